"""The package as users get it, installed in a clean environment outside the checkout."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.system
ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_package_runs_the_demo_and_the_bids_app(tmp_path, route):
    def run(*words):
        subprocess.run(list(map(str, words)), cwd=tmp_path, check=True)

    source = f"git+{ROOT.as_uri()}"
    if route == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
        (source,) = tmp_path.glob("*.whl")
    run(sys.executable, "-m", "venv", "env")
    run("env/bin/pip", "install", "--quiet", source)
    run("env/bin/ngf", "demo", "demo", "--participants", 1)
    run(
        "env/bin/neurograph-frames",
        "demo/cohort/fmriprep",
        "out",
        "participant",
        "--graph",
        "cerebellum",
    )
    assert (tmp_path / "demo/cohort/results/group.html").exists()
    assert "data:image/png" in (tmp_path / "out/sub-01.html").read_text()
