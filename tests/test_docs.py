"""The manual's examples run, and what is generated from the code is current."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import boutiques
import pytest
from matplotlib import pyplot
from synthetic import table

from neurograph_frames.cli import app, ngf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PARSERS = {"ngf": ngf, "neurograph-frames": app}


def blocks(page):
    return re.findall(r"```(bash|python)\n(.*?)```", page.read_text(), re.DOTALL)


def commands(text):
    lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines())
    return [words for words in lines if words and words[0] in PARSERS]


def test_the_tutorial_runs(tmp_path, monkeypatch, no_figures):
    monkeypatch.chdir(tmp_path)
    for _, text in blocks(ROOT / "docs/tutorial.md"):
        for words in commands(text):
            assert PARSERS[words[0]].main(words[1:]) == 0, words
    clusters = table(tmp_path / "pet/clusters.tsv").query("contrast == 'patient - control'")
    assert clusters["p_fwe"].min() < 0.05


def test_the_python_examples_run_and_leave_no_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in blocks(PAGES[0]) + blocks(ROOT / "docs/python.md"):
        if language == "python":
            exec(text, names)
    pyplot.close("all")
    assert names["accuracy"] > 0.9 and names["finest"].shape[-1] == 3
    assert "The left side was more variable" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())


def test_every_command_in_the_manual_parses():
    shown = [
        words
        for page in PAGES
        for language, text in blocks(page)
        if language == "bash"
        for words in commands(text)
    ]
    assert len(shown) > 15
    for words in shown:
        PARSERS[words[0]].build_parser().parse_args(words[1:])


@pytest.mark.parametrize(
    ("script", "saved"),
    [
        ("docs/make_reference.py commands", "docs/commands.md"),
        ("docs/make_reference.py api", "docs/api.md"),
        ("containers/make_boutiques.py", "containers/boutiques.json"),
    ],
)
def test_generated_files_are_current(script, saved):
    made = subprocess.run(
        [sys.executable, *script.split()], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert made.stdout == (ROOT / saved).read_text(), "run `make generated`"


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
