"""The manual's examples run, and what is generated from the code is current."""

import json
import re
import runpy
import shlex
import shutil
import sys
from functools import partial
from glob import glob
from pathlib import Path

import boutiques
import pytest
from manual_lab import small_template, write_lab
from matplotlib import pyplot

from neurograph_frames import save_graph, surface_graph, voxel_graph
from neurograph_frames.cli import app, ngf
from neurograph_frames.demo import script as demo
from neurograph_frames.demo.simulated import write_uptake_maps
from neurograph_frames.graphs import surface

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FIGURES = ROOT / "docs/guides/figures.md"
PARSERS = {"ngf": ngf, "neurograph-frames": app}


def blocks(page):
    return re.findall(r"```(bash|python)\n(.*?)```", page.read_text(), re.DOTALL)


def commands(page):
    """Each line of shell, and whether it says that it needs a network or a cluster."""
    text = "".join(text for language, text in blocks(page) if language == "bash")
    for line in filter(None, text.replace("\\\n", " ").splitlines()):
        yield shlex.split(line, comments=True), bool(re.search("# needs (a network|Slurm)", line))


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    return write_lab(tmp_path_factory.mktemp("lab"))


@pytest.mark.parametrize(
    "page", [own for own in PAGES if [*commands(own)]], ids=lambda own: own.stem
)
def test_every_command_in_the_manual_runs_or_says_what_it_needs(
    page, lab, tmp_path, monkeypatch, no_figures
):
    monkeypatch.chdir(shutil.copytree(lab, tmp_path / "lab"))
    if page.stem == "tutorial":
        monkeypatch.setattr(demo, "write_uptake_maps", partial(write_uptake_maps, n_people=8))
    else:
        monkeypatch.setattr(surface, "surface_files", small_template(tmp_path))
    # What other pages, or the commands that need a network, would have made.
    save_graph(voxel_graph("aseg.nii.gz"), "cerebellum.npz")
    save_graph(surface_graph(template="fsaverage5"), "cortex.npz")
    for words, is_marked in commands(page):
        if is_marked and words[0] not in PARSERS:
            continue
        program, given = (
            PARSERS[words[0]],
            [own for w in words[1:] for own in sorted(glob(w)) or [w]],
        )
        program.build_parser().parse_args(given)
        quick = ["--permutations", "20"] * ("group" in given) + ["--nprocs", "1"] * (program is app)
        assert is_marked or program.main(given + quick) == 0, words


def test_the_python_examples_run_and_leave_no_file_unasked(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in blocks(PAGES[0]) + blocks(ROOT / "docs/python.md") + blocks(FIGURES):
        if language == "python":
            exec(text, names)
    pyplot.close("all")
    assert names["accuracy"] > 0.9 and names["finest"].shape[-1] == 3
    assert "The left side varied more" in capsys.readouterr().out
    assert [file.name for file in tmp_path.iterdir()] == ["summary.svg"]


@pytest.mark.parametrize(
    ("script", "saved"),
    [
        ("docs/make_reference.py commands", "docs/commands.md"),
        ("docs/make_reference.py api", "docs/api.md"),
        ("containers/make_boutiques.py", "containers/boutiques.json"),
    ],
)
def test_generated_files_are_current(script, saved, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", script.split())
    runpy.run_path(ROOT / sys.argv[0], run_name="__main__")
    assert capsys.readouterr().out == (ROOT / saved).read_text(), "run `make generated`"


def test_the_boutiques_descriptor_makes_a_command_that_parses():
    descriptor = str(ROOT / "containers/boutiques.json")
    boutiques.validate(descriptor)
    invocation = {
        "bids_dir": "in",
        "output_dir": "out",
        "analysis_level": "group",
        "bands": 5,
        "graph": ["cortex"],
        "dry_run": True,
    }
    line = boutiques.execute("simulate", descriptor, "-i", json.dumps(invocation)).shell_command
    args = app.build_parser().parse_args(shlex.split(line)[1:])
    assert {name: getattr(args, name) for name in invocation} == invocation


def test_the_architecture_page_names_files_and_functions_that_exist():
    text = (ROOT / "docs/architecture.md").read_text()
    places = re.findall(r"`([\w/]+(?:\.py|/))(?:: (\w+))?`", text)
    assert len(places) > 40
    for path, name in places:
        if path in ("figures/", "logs/", "neurograph_frames/"):
            continue
        file = (
            ROOT / path
            if path.startswith(("tests", "benchmarks"))
            else ROOT / "neurograph_frames" / path
        )
        assert file.exists(), path
        assert not name or re.search(rf"^(def|class) {name}\b", file.read_text(), re.M), name
