"""``ngf demo``: runs the commands that a user would, and shows each."""

import shlex
from pathlib import Path

from ..demo.anatomy import motor_map, template_head
from ..demo.cohort import write_cohort
from ..errors import InputError
from ..io.files import copy_file, write_text
from ..io.image import Volumes
from . import app, ngf

_MARKER = "ABOUT.txt"
_ABOUT = """\
Made by `ngf demo`.

motor/   A real contrast that nilearn ships (left against right button presses) on an approximate
         cerebellum, drawn on the MNI grey-matter template.
cohort/  Simulated BOLD, PET and fibre orientations on template anatomy.
"""


def run_demo(folder: Path, n_participants: int, inputs_only: bool) -> int:
    if folder.is_dir() and any(folder.iterdir()) and not (folder / _MARKER).exists():
        raise InputError(f"{folder}: it holds other files. Give a new or empty folder.")
    write_text(folder / _MARKER, _ABOUT)
    head, motor, cohort = template_head(3), folder / "motor", folder / "cohort"
    (mask,) = head.grid.write(motor / "approximate_cerebellum_mask", Volumes([head.cerebellum], 1))
    contrast = copy_file(motor_map(), motor / "left_vs_right_hand.nii.gz")
    if n_participants:
        write_cohort(cohort, n_participants)
    if inputs_only:
        print(f"Inputs in {folder}")
        return 0
    status = _run(
        "A real motor map on an approximate cerebellum",
        ["ngf", "graph", "cerebellum", "--mask", mask, "-o", motor / "cerebellum.npz"],
        [
            "ngf",
            "analyze",
            motor / "cerebellum.npz",
            contrast,
            "--bands",
            4,
            "--missing-value",
            0,
            "-o",
            motor / "results",
        ],
    )
    if status or not n_participants:
        return status
    fmriprep, petprep, qsirecon, raw, results = (
        cohort / name for name in ("fmriprep", "petprep", "qsirecon", "raw", "results")
    )
    return _run(
        f"A simulated cohort of {n_participants}",
        [
            "neurograph-frames",
            fmriprep,
            results,
            "participant",
            "--graph",
            "cerebellum",
            "whitematter",
            "--bands",
            5,
            "-d",
            raw,
            qsirecon,
        ],
        ["neurograph-frames", petprep, results, "participant", "--graph", "cortex", "--bands", 5],
        [
            "neurograph-frames",
            fmriprep,
            results,
            "group",
            "--group-by",
            "group",
            "--permutations",
            1000,
            "-d",
            raw,
        ],
    )


def _run(title: str, *commands: list[object]) -> int:
    print(f"# {title}")
    for command in commands:
        words = [str(word) for word in command]
        print(f"$ {shlex.join(words)}", flush=True)
        if status := (ngf.main if words[0] == "ngf" else app.main)(words[1:]):
            return status
    return 0
