"""What the benchmarks share: the data folder, timing and tables."""

import os
import re
import subprocess
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from neurograph_frames import AnalysisWarning
from neurograph_frames.io.files import open_unpacked

# Notes about the real inputs would bury the tables.
warnings.simplefilter("ignore", AnalysisWarning)

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("NGF_TEST_DATA", ROOT.parent / "shared")).resolve() / "data"


def require(*folders):
    if lacking := [name for name in folders if not (DATA / name).exists()]:
        sys.exit(
            f"This needs real data that {DATA} lacks: {', '.join(lacking)}. Set NGF_TEST_DATA to"
            " the folder that holds data/; docs/validation.md lists the sources."
        )


def fill(name, table):
    """Print a table, and put it wherever the manual has ``<!-- name -->``."""
    print(table, flush=True)
    place = re.compile(rf"(<!-- {name} -->\n\n)(\|.*\n)*")
    for page in (ROOT / "docs").glob("*.md"):
        if place.search(text := page.read_text()):
            page.write_text(place.sub(lambda match: match[1] + table, text))


def medians(*functions, repeats=5):
    """Each function's median seconds. They take turns, so that a busy spell hits all alike."""
    seconds = np.empty((repeats, len(functions)))
    for row in seconds:
        for index, function in enumerate(functions):
            start = time.perf_counter()
            function()
            row[index] = time.perf_counter() - start
    return np.median(seconds, axis=0)


def time_command(module, *words, profile=None, **environment):
    """Give the seconds and peak GB of a command of ``cli.<module>``, in a process of its own.

    With a ``profile``, the seconds of its steps are written to that file.
    """
    # A small process stands between, or the child would inherit this process's own peak.
    launcher = (
        "import os, sys; _, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1],"
        " sys.argv[1:]), 0); print(usage.ru_maxrss); sys.exit(status != 0)"
    )
    if profile:
        main = ROOT / "benchmarks/profiled.py", profile, module
    else:
        main = (
            "-c",
            f"import sys; from neurograph_frames.cli.{module} import main; sys.exit(main())",
        )
    command = [sys.executable, "-c", launcher, sys.executable, *map(str, [*main, *words])]
    # As after an installation, Python keeps its bytecode.
    environment |= {"PYTHONPATH": ROOT, "PYTHONDONTWRITEBYTECODE": "", "NGF_PROGRESS": ""}
    start = time.perf_counter()
    process = subprocess.run(
        command,
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=os.environ | {name: str(value) for name, value in environment.items()},
    )
    assert process.returncode == 0, process.stderr
    return time.perf_counter() - start, int(process.stdout.split()[-1]) / 2**20


def step_seconds(work):
    """The time in each kind of Nipype node under a work folder."""
    from nipype.pipeline.engine.utils import load_resultfile

    seconds = Counter()
    for file in work.rglob("result_*.pklz"):
        step = file.stem.split("_")[1].rstrip("0123456789")
        seconds[step] += load_resultfile(file).runtime.duration
    return seconds


def reading_seconds(files):
    """The time to merely unpack some files."""
    start = time.perf_counter()
    for file in files:
        with open_unpacked(file) as stream:
            while stream.read(2**22):
                pass
    return time.perf_counter() - start


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def percent(share):
    return f"{100 * share:.1f} %"
