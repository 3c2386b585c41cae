"""Writes tables and describes images, each with its JSON sidecar."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .._version import __version__
from .names import sidecar_path
from .tables import write_tsv
from .text import write_json

COLUMNS = {
    "source": "The input's name, without extension and hemisphere.",
    "volume": "The volume, map or seed within the input, from 0; n/a for a whole series.",
    "band": "The band, from 1 (coarsest).",
    "kernel": "The SOSKS57 kernel, from 1.",
    "energy": "The sum of squared coefficients, weighted by vertex area on a mesh.",
    "mean_energy": "That sum per unit of area, or per vertex: measures.tsv's energy.",
    "fraction": "The band's part of the volume's energy; n/a for a skipped volume.",
    "lambda_low": "The eigenvalue at the band's lower half-power edge (mm⁻² on a mesh).",
    "lambda_high": "The eigenvalue at the band's upper half-power edge (mm⁻² on a mesh).",
    "share": "The band's measured share of the ensemble's energy.",
    "is_residual": "Whether the band holds what lies beyond the energy fraction.",
    "wavelength_mm": "The wavelength that is typical of the band's energy; n/a if no wave is so"
    " fine.",
    "wavelength_long_mm": "The wavelength at the lower edge; n/a for the first band.",
    "wavelength_short_mm": "The wavelength at the upper edge; n/a if no wave is so fine.",
    "energy_left": "The left data's mean squared coefficient, on both sides' anatomy.",
    "energy_right": "The right data's mean squared coefficient, on both sides' anatomy.",
    "li": "(left − right) / (left + right). Positive is leftward.",
    "li_uncorrected": "LI of the band maps as they are, with the anatomy's own asymmetry.",
    "homotopy": "The correlation of the band's coefficients with its mirror image's.",
    "corrected": "False where there is no sound mirror, and so no li.",
    "measure": "The column of measures.tsv that was tested.",
    "region": "The region; 'all' is the whole graph.",
    "place": "The peak's place in words; without a side if it stands for its mirror image too.",
    "coverage": "The share of the graph where the input has data.",
    "spectrum_distance": "The RMS gap between its log band energies and the cohort's median.",
    "pattern_r": "The correlation of its pattern with the mean of the others'.",
    "mirrored_r": "The same for its mirror image.",
    "flags": "How it stands out from the cohort.",
    "li_shape": "The same index after scaling each side to unit total energy.",
    "p": "Two-sided p-value, not corrected.",
    "own_side": "How far a seed's map leans to the seed's own side, in units of LI.",
    "seed": "The parcel whose connectivity map this is.",
    "network": "The network that the seed belongs to.",
    "n_seeds": "The number of the network's seeds whose mirror image has data.",
    "share_significant": "The share of seed pairs with p < 0.05; chance alone gives 0.05.",
    "share_left": "The share of seed pairs that are significantly leftward.",
    "share_right": "The share of seed pairs that are significantly rightward.",
    "trial_type": "The kind of event.",
    "lag": "The time since the onset.",
    "n": "The number of trials, or in a group table of participants.",
    "change": "The mean change in band energy from the time before the onset.",
    "sem": "The standard error of the change.",
    "ci_low": "The lower end of the change's 95 % interval.",
    "ci_high": "The upper end of the change's 95 % interval.",
    "part": "The hemisphere, where no edge joins the two.",
    "mode": "The eigenmode, from 0; also its volume in the image.",
    "eigenvalue": "The eigenvalue (mm⁻² on a mesh).",
    "contrast": "'mean' tests LI against 0; 'B - A' tests group B against group A.",
    "effect": "The mean LI or the difference in LI, adjusted for covariates.",
    "t": "The t beyond any margin, or a weaker one by a second mirror or a region alone.",
    "p_fwe": "p corrected over bands by the maximum statistic.",
    "df": "The degrees of freedom of t, by Satterthwaite's rule.",
    "d": "The effect in standard deviations between a group's people, before any adjustment; for a"
    " slope, per standard deviation of the predictor.",
    "f": "In a joint test, the mean of t² over all pairs of groups or conditions.",
    "p_study": "p corrected over all that the run tests for this question; n/a if exploratory.",
    "p_bands": "p for this band's effect against the bands' mean effect, corrected over bands.",
    "t_volume_mirror": "t when the volume is reflected, not the mesh; 0 if that leaves under 1 % of"
    " the effect. p is the weaker one's.",
    "margin": "The effect that the error of a mesh's mirror could give; t counts what exceeds it.",
    "fwhm": "The width of smoothing at which t is largest at the peak; n/a on a network.",
    "width": "The number of that width, from 0 for none.",
    "unsmoothed": "The effect at the peak without smoothing, in the map's units.",
    "max_t": "The most extreme t anywhere in the focus, at any width.",
    "effect_energy": "The mean square of the effect's map in the band, less the noise's part.",
    "standardized": "How many of the draws' standard deviations the effect lies above their mean.",
    "check": "What was compared: coverage, smoothness, voxel_size or scale.",
    "ratio": "The factor by which it differs; for a slope, per standard deviation.",
    "differs": "Whether p < 0.05, and the ratio is over 2 % from 1.",
    "noise_share": "The share of one repeat's energy that the others do not have.",
    "mask_cost": "The share of the graph that the cohort's mask lost through this input.",
    "participant_id": "The participant.",
    "group": "The participant's value in the grouping column.",
    "cumulative_energy": "The share of the participant's energy below the eigenvalue.",
    "warp_to_cohort": "The largest gap between the participant's cumulative energy and the"
    " cohort's.",
    "warp_to_spectrum": "The largest gap between that curve and the one of white noise.",
}
_UNITS = {
    "the input's units squared": ("energy", "mean_energy", "energy_left", "energy_right"),
    "mm": (
        *("wavelength_mm", "wavelength_long_mm", "wavelength_short_mm", "fwhm"),
        *("x", "y", "z"),
    ),
    "s": ("lag",),
    "percent of the mean baseline": ("change", "sem", "ci_low", "ci_high"),
}


def write_table(
    path: Path,
    table: pd.DataFrame,
    description: str,
    sources: Sequence[str],
    own: Mapping[str, str] | None = None,
    **more: object,
) -> list[Path]:
    """Write a table and its sidecar. A column not in ``own`` or ``COLUMNS`` is a BIDS entity.

    Those are described one level down, where PyBIDS does not take them for the file's own.
    """
    columns: dict[str, Any] = {}
    for name in table:
        if own and name in own:
            columns[name] = {"Description": own[name]}
        elif name in COLUMNS:
            unit = next((unit for unit, names in _UNITS.items() if name in names), None)
            columns[name] = {"Description": COLUMNS[name]} | ({"Units": unit} if unit else {})
        else:
            columns.setdefault("EntityColumns", {})[name] = f"The inputs' BIDS {name}."
    return describe([write_tsv(path, table)], description, sources, **columns, **more)


def describe(
    paths: Sequence[Path], description: str, sources: Sequence[str], **more: object
) -> list[Path]:
    """Write each file's sidecar; returns the files and their sidecars."""
    stated = {key: value for key, value in more.items() if value is not None}
    content = {"Description": description, "Sources": [*sources], "Version": __version__, **stated}
    return [*paths, *(write_json(sidecar_path(path), content) for path in paths)]
