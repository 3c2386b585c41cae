"""What the studies run on when they are given no data: the inputs of ``ngf demo``."""

import subprocess
import sys
from pathlib import Path


def simulated_cohort(output: Path, participants: int) -> Path:
    print("No data were given, so this runs on a simulated cohort.")
    folder = output / "simulated"
    command = ["demo", folder, "--participants", participants, "--inputs-only"]
    subprocess.run([sys.executable, "-m", "neurograph_frames", *map(str, command)], check=True)
    return folder / "cohort"
