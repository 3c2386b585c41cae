PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable
# Numba's kernels, where no line can be traced.
COMPILED := */sweep.py,*/transfer.py,*/lanes.py,*/flipping.py,*/cortex_shell.py

.PHONY: demo test lint docs generated bench test-lowest test-install test-container test-slurm

demo: .venv/installed
	$(BIN)/ngf demo demo

test: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/python -m slipcover --source neurograph_frames --skip-covered \
		--omit '$(COMPILED)' -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

generated: .venv/installed
	$(BIN)/python docs/make_reference.py commands > docs/commands.md
	$(BIN)/python docs/make_reference.py api > docs/api.md
	$(BIN)/python containers/make_boutiques.py > containers/boutiques.json

bench: .venv/installed-dev
	$(INSTALL) '.[benchmarks]'
	$(BIN)/python benchmarks/jobs.py build/benchmarks --once cifti pet demo
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/large.py build/benchmarks
	$(BIN)/python benchmarks/ribbon.py
	$(BIN)/python benchmarks/deviations.py speed
	$(BIN)/python benchmarks/compare.py speed

# Every dependency at the lower bound that pyproject.toml gives it.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	sed -n 's/^    "\(.*\)>=\(.*\)",$$/\1==\2/p' pyproject.toml > build/lowest/pins.txt
	build/lowest/bin/pip install --quiet --constraint build/lowest/pins.txt --editable '.[dev]'
	OPENBLAS_NUM_THREADS=1 build/lowest/bin/pytest --numprocesses auto --maxprocesses 4

test-install test-container test-slurm: .venv/installed-dev
	$(BIN)/pytest -m system tests/system/$(subst -,_,$@).py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	touch $@ .venv/installed
