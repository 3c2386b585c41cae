"""Writes tables and describes images, each with its JSON sidecar."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .._version import __version__
from .files import PathLike
from .names import sidecar_path
from .publishing import link_or_copy
from .tables import write_tsv
from .text import read_json, write_json

_SQUARED = "the input's units squared"
_PERCENT = "percent of the mean baseline"

COLUMNS: dict[str, tuple[str, str | None]] = {
    "source": ("The input's name, without extension and hemisphere.", None),
    "volume": ("The volume, map or seed within the input, from 0; n/a for a whole series.", None),
    "band": ("The band, from 1 (coarsest).", None),
    "kernel": ("The SOSKS57 kernel, from 1.", None),
    "energy": ("The sum of squared coefficients, weighted by vertex area on a mesh.", _SQUARED),
    "fraction": ("The band's part of the volume's energy; n/a for a skipped volume.", None),
    "lambda_low": ("The eigenvalue at the band's lower half-power edge (mm⁻² on a mesh).", None),
    "lambda_high": ("The eigenvalue at the band's upper half-power edge (mm⁻² on a mesh).", None),
    "share": ("The band's measured share of the ensemble's energy.", None),
    "is_residual": ("Whether the band holds what lies beyond the energy fraction.", None),
    "wavelength_mm": (
        "The wavelength that is typical of the band's energy; n/a if no wave is so fine.",
        "mm",
    ),
    "wavelength_long_mm": ("The wavelength at the lower edge; n/a for the first band.", "mm"),
    "wavelength_short_mm": ("The wavelength at the upper edge; n/a if no wave is so fine.", "mm"),
    "energy_left": ("The left data's mean squared coefficient, on both sides' anatomy.", _SQUARED),
    "energy_right": (
        "The right data's mean squared coefficient, on both sides' anatomy.",
        _SQUARED,
    ),
    "li": ("(left − right) / (left + right). Positive is leftward.", None),
    "li_uncorrected": ("LI of the band maps as they are, with the anatomy's own asymmetry.", None),
    "homotopy": ("The correlation of the band's coefficients with its mirror image's.", None),
    "corrected": (
        "False where there is no sound mirror, so that li is the uncorrected index.",
        None,
    ),
    "measure": ("The column of measures.tsv that was tested.", None),
    "region": ("The region; 'all' is the whole graph.", None),
    "image": (
        "'laterality' for the laterality image, on the left side; 'map' for the band map.",
        None,
    ),
    **{
        axis: (f"RAS {axis} of the cluster's vertex nearest its centre of mass.", "mm")
        for axis in "xyz"
    },
    **{f"peak_{axis}": (f"RAS {axis} of the cluster's most extreme t.", "mm") for axis in "xyz"},
    "size": ("The cluster's area in mm², volume in mm³, or number of regions.", None),
    "mass": ("The excess of |t| over the threshold of p = 0.001, summed by size.", None),
    "peak_t": ("The most extreme t. In a laterality image, positive is leftward.", None),
    "coverage": ("The share of the graph where the input has data.", None),
    "spectrum_distance": (
        "The RMS gap between its log band energies and the cohort's median.",
        None,
    ),
    "pattern_r": ("The correlation of its pattern with the mean of the others'.", None),
    "mirrored_r": ("The same for its mirror image.", None),
    "flags": ("How it stands out from the cohort.", None),
    "li_shape": ("The same index after scaling each side to unit total energy.", None),
    "p": ("Two-sided p-value, not adjusted; n/a for a time series.", None),
    "p_adjusted": ("p after Holm's adjustment over the map's bands.", None),
    "seed": ("The parcel whose connectivity map this is.", None),
    "network": ("The network that the seed belongs to.", None),
    "n_seeds": ("The number of seeds in the network.", None),
    "share_significant": ("The share of seed maps with p_adjusted < 0.05.", None),
    "share_left": ("The share of seed maps that are significantly leftward.", None),
    "share_right": ("The share of seed maps that are significantly rightward.", None),
    "trial_type": ("The kind of event.", None),
    "lag": ("The time since the onset.", "s"),
    "n": ("The number of trials, or in a group table of participants.", None),
    "change": ("The mean change in band energy from the time before the onset.", _PERCENT),
    "sem": ("The standard error of the change.", _PERCENT),
    "ci_low": ("The lower end of the change's 95 % interval.", _PERCENT),
    "ci_high": ("The upper end of the change's 95 % interval.", _PERCENT),
    "part": ("The hemisphere, where no edge joins the two.", None),
    "mode": ("The eigenmode, from 0; also its volume in the image.", None),
    "eigenvalue": ("The eigenvalue (mm⁻² on a mesh).", None),
    "contrast": ("'mean' tests LI against 0; 'B - A' tests group B against group A.", None),
    "effect": ("The mean LI or the difference in LI, adjusted for covariates.", None),
    "t": ("The effect's t statistic.", None),
    "p_fwe": ("p corrected over bands by the maximum statistic.", None),
    "participant_id": ("The participant.", None),
    "group": ("The participant's value in the grouping column.", None),
    "cumulative_energy": ("The share of the participant's energy below the eigenvalue.", None),
    "warp_to_cohort": (
        "The largest gap between the participant's cumulative energy and the cohort's.",
        None,
    ),
    "warp_to_spectrum": ("The largest gap between that curve and the one of white noise.", None),
}


def write_table(
    path: Path,
    table: pd.DataFrame,
    description: str,
    sources: Sequence[str],
    own: Mapping[str, str] | None = None,
) -> list[Path]:
    """A table and its sidecar. A column in neither ``own`` nor ``COLUMNS`` is a BIDS entity.

    Those are described one level down, where PyBIDS does not take them for the file's own.
    """
    columns: dict[str, Any] = {}
    for name in table:
        if own and name in own:
            columns[name] = {"Description": own[name]}
        elif name in COLUMNS:
            text, units = COLUMNS[name]
            columns[name] = {"Description": text} | ({"Units": units} if units else {})
        else:
            columns.setdefault("EntityColumns", {})[name] = f"The inputs' BIDS {name}."
    return describe([write_tsv(path, table)], description, sources, **columns)


def describe(
    paths: Sequence[Path], description: str, sources: Sequence[str], **more: Any
) -> list[Path]:
    """Write each file's sidecar; returns the files and their sidecars."""
    content = {"Description": description, "Sources": list(sources), "Version": __version__}
    content |= {key: value for key, value in more.items() if value is not None}
    return [*paths, *(write_json(sidecar_path(path), content) for path in paths)]


def gather(
    files: Sequence[PathLike], folder: Path, sources: list[str], settings: dict[str, Any]
) -> list[Path]:
    """The files in one folder. Their sidecars gain the whole analysis's sources and settings."""
    gathered = []
    for file in map(Path, files):
        content = read_json(file) if file.suffix == ".json" else {}
        if "Sources" in content:
            content |= {"Sources": content["Sources"] or sources, "Settings": settings}
            gathered.append(write_json(folder / file.name, content))
        else:
            gathered.append(link_or_copy(file, folder / file.name))
    return gathered
