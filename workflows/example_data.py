"""What the studies run on when they are given no data: the inputs of ``ngf demo``."""

from pathlib import Path

from neurograph_frames.cli import ngf


def simulated_cohort(output: Path, participants: int) -> Path:
    print("No data were given, so this runs on a simulated cohort.")
    folder = output / "simulated"
    command = ["demo", folder, "--participants", participants, "--inputs-only"]
    if status := ngf.main(list(map(str, command))):
        raise SystemExit(status)
    return folder / "cohort"
