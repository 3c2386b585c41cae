"""The demo's inputs, and the commands that a user would run on them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from ..errors import InputError
from ..graphs.anatomy import SurfaceAnatomy
from ..io.files import copy_file, write_text
from ..io.images.image import Volumes
from ..results.record import load_record
from ..results.result import SavedResult
from ..wording.answers import WAVES_PER_PATCH
from ..wording.quantities import Paragraphs, coordinates
from .simulated import (
    PATCH_CENTRE,
    PATCH_FWHM,
    motor_map,
    template_head,
    write_cohort,
    write_reference_maps,
    write_uptake_maps,
)

_MARKER = "ABOUT.txt"
_ABOUT = f"""\
Made by `ngf demo`.

motor/   A real contrast that nilearn ships: left against right button presses. The two hemispheres
         respond alike with opposite signs, so homotopy is negative. The mask is an
         approximate cerebellum, drawn on the MNI grey-matter template.
pet/     Simulated PET maps of 12 patients and 12 controls. The patients have a patch of extra
         uptake, {PATCH_FWHM} mm wide, in the left temporal lobe at x, y, z = {PATCH_CENTRE} mm.
         Of two simulated receptor maps, one is dense in that patch.
cohort/  Simulated BOLD, PET and fibre orientations on template anatomy, for the BIDS App.
"""

Script = dict[str, list[list[str]]]
"""Commands under their headings."""


def write_demo(folder: Path, n_participants: int) -> Script:
    """Write the inputs, unless they are there, and give the commands to run on them."""
    if folder.is_dir() and any(folder.iterdir()) and not (folder / _MARKER).exists():
        raise InputError(f"{folder}: it holds other files. Give a new or empty folder.")
    if not (folder / _MARKER).exists():
        write_text(folder / _MARKER, _ABOUT)
    _write_once(folder / "motor", _write_motor)
    lines = {
        "A real motor map on the cortex": [
            "ngf graph cortex --template fsaverage5 -o @cortex.npz",
            "ngf analyze @cortex.npz @motor/left_vs_right_hand.nii.gz --bands 4 -o @motor/results",
        ]
    }
    if n_participants:
        _write_once(folder / "pet/maps", write_uptake_maps)
        _write_once(folder / "pet/receptors", write_reference_maps)
        _write_once(folder / "cohort", partial(write_cohort, n_participants=n_participants))
        if len(list(folder.glob("cohort/fmriprep/sub-*/"))) != n_participants:
            raise InputError(f"{folder}: it holds a demo of another size. Give a new folder.")
        lines["Simulated patients against controls"] = [
            "ngf group @cortex.npz --table @pet/maps/files.tsv --group-by group --bands 5"
            " --permutations 1000 -o @pet/results"
        ]
        receptors = sorted(
            f"@pet/receptors/{file.name}" for file in folder.glob("pet/receptors/*.gii")
        )
        lines["Their difference against two simulated receptor maps"] = [
            f"ngf compare @pet/results {' '.join(receptors)} -o @pet/comparison"
        ]
        lines[f"The BIDS App on a simulated cohort of {n_participants}"] = [
            "neurograph-frames @cohort/fmriprep @cohort/results participant"
            " --graph cerebellum whitematter --bands 5 -d @cohort/raw @cohort/qsirecon",
            "neurograph-frames @cohort/petprep @cohort/results participant --graph cortex"
            " --bands 5",
            "neurograph-frames @cohort/fmriprep @cohort/results group --group-by group"
            " --permutations 1000 -d @cohort/raw",
        ]
    return {
        title: [
            [str(folder / w[1:]) if w[0] == "@" else w for w in line.split()] for line in commands
        ]
        for title, commands in lines.items()
    }


def _write_once(folder: Path, write: Callable[[Path], object]) -> None:
    """Leave inputs that are there as they are, since a user may have changed them."""
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        with TemporaryDirectory(prefix=".ngf-", dir=folder.parent) as work:
            write(Path(work, folder.name))
            Path(work, folder.name).rename(folder)


def _write_motor(folder: Path) -> None:
    head = template_head(3)
    head.grid.write(folder / "approximate_cerebellum_mask", Volumes([head.cerebellum], 1))
    copy_file(motor_map(), folder / "left_vs_right_hand.nii.gz")


def planted_and_found(folder: Path) -> Paragraphs:
    """Set what the simulated patients were given beside what their comparison found."""
    result, waves = (
        SavedResult(load_record(folder / "pet/results")),
        WAVES_PER_PATCH[SurfaceAnatomy],
    )
    foci, effects = result.table("foci"), result.table("effects")
    assert foci is not None and effects is not None
    comparison = "contrast == 'patient - control'"
    focus, effect = (
        foci.query(f"{comparison} and image == 'map'").iloc[0],
        effects.query(comparison).iloc[0],
    )
    middle, low, high = (effect[name] / waves for name in ("wavelength_mm", "ci_low", "ci_high"))
    lines = [
        f"Planted: a patch at {coordinates(PATCH_CENTRE)}, {PATCH_FWHM} mm wide.",
        f"Found: a focus at {coordinates(focus[['x', 'y', 'z']])} ({focus['place']}),"
        f" {middle:.0f} mm wide (95 % interval {low:.0f} to {high:.0f}).",
        f"The figure is {folder / 'pet/results/figures/summary.png'}",
    ]
    return [("The simulated patients", lines)]
