"""What the benchmarks share: the data folder, timing and tables."""

import os
import time
import warnings
from pathlib import Path

import numpy as np

from neurograph_frames import AnalysisWarning

# Notes about the real inputs would bury the tables.
warnings.simplefilter("ignore", AnalysisWarning)

DATA = Path(os.environ.get("NGF_TEST_DATA", Path(__file__).parents[2] / "shared")) / "data"


def medians(*functions, repeats=5):
    """Each function's median seconds. They take turns, so that a busy spell hits all alike."""
    seconds = np.empty((repeats, len(functions)))
    for row in seconds:
        for index, function in enumerate(functions):
            start = time.perf_counter()
            function()
            row[index] = time.perf_counter() - start
    return np.median(seconds, axis=0)


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
