"""The manual's examples run, and what is generated from the code is current."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import boutiques
import pytest

from neurograph_frames.cli import app, ngf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PARSERS = {"ngf": ngf, "neurograph-frames": app}


def blocks(page):
    return re.findall(r"```(bash|python)\n(.*?)```", page.read_text(), re.DOTALL)


def commands(text):
    lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines())
    return [words for words in lines if words and words[0] in PARSERS]


def test_the_tutorial_and_the_readme_s_python_run(tmp_path, monkeypatch, no_figures):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in blocks(ROOT / "docs/tutorial.md") + [
        b for b in blocks(PAGES[0]) if b[0] == "python"
    ]:
        if language == "python":
            exec(text, names)
        for words in commands(text) if language == "bash" else ():
            assert PARSERS[words[0]].main(words[1:]) == 0, words
    assert names["table"]["li"][0] > 0 and (tmp_path / "bands.png").exists()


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
