"""Refuses a cohort whose maps cannot give a true answer: copies, raw counts, unlike voxels."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..errors import InputError, named
from ..io.scratch import in_blocks
from ..model.regression import ALPHA, fit
from ..model.study import Study
from .inputs import CohortInputs, InputFacts
from .normalizing import can_be_normalized

OTHER_VOXELS = 1.1
"""The ratio of voxel sizes from which interpolation alone changes the finer bands."""

_ACTIVITY = re.compile(r"bq|ci/|counts?\b|cnts|\bcps\b|\bcc/s", re.IGNORECASE)
_COUNTS_FROM = 300
"""SUVR, binding, thickness and blood flow all lie far below this."""
_DOSE_SPREAD = 0.1
"""Relaxation times are as large as counts, but differ far less between people."""
_SCALE_REMEDY = (
    "Give --normalize mean to divide each map by its own mean, or for SUVR analyse the cohort's"
    " images with --reference-region. If the scales are meant as they are, give --normalize none."
)
_SAMPLED_VERTICES = 300
_COPY = 0.01
"""Of the usual distance between two maps. Saving one in another format moves it by less."""


def check_comparable(inputs: CohortInputs, study: Study) -> None:
    if inputs.maps.size:
        _check_copies(inputs)
    _check_voxel_sizes(inputs.facts, study)
    if study.compares and study.model.normalize is None:
        check_scales(inputs.facts, inputs.maps)


def check_units(units: Iterable[str | None]) -> None:
    """Refuse to compare maps whose stated units differ, or follow the dose."""
    stated = {re.sub(r"\s", "", str(unit)).casefold(): str(unit) for unit in units if unit}
    for unit in filter(_ACTIVITY.search, stated.values()):
        raise InputError(
            f"The maps are in {unit}, so the dose and the body's weight would pass for an effect,"
            f" or hide one. {_SCALE_REMEDY}"
        )
    if len(stated := {key: unit for key, unit in stated.items() if key != "n/a"}) > 1:
        raise InputError(
            f"The maps' sidecars give other units: {' and '.join(stated.values())}. Convert them."
            " If the units mean the same, give --normalize none."
        )


def check_scales(facts: Sequence[InputFacts], maps: np.ndarray) -> None:
    """``check_units``, and recognise raw counts in maps whose sidecars name no unit."""
    details = [one.treatment.get("details", {}) for one in facts if one.is_map]
    check_units(one.units for one in facts if one.is_map)
    if not maps.size or len(details) < len(facts) or any(one.units for one in facts):
        return
    if not can_be_normalized(sample := _sample(maps)):
        return
    levels = np.log(np.abs(np.nan_to_num(sample)).mean(axis=1).clip(1e-300))
    # From the mean absolute deviation, which few people give more surely than the median.
    spread = 1.25 * np.mean(np.abs(levels - np.median(levels)))
    is_pet = any(entry.get("signal_type") == "pet" for entry in details)
    if (level := np.exp(np.median(levels))) > _COUNTS_FROM and (is_pet or spread > _DOSE_SPREAD):
        raise InputError(
            f"The maps look like raw counts: their means lie near {level:,.0f}, and differ by"
            f" {spread:.0%} between people. A dose or a scanner's gain would pass for an effect, or"
            f" hide one. {_SCALE_REMEDY}"
        )


def _sample(maps: np.ndarray) -> np.ndarray:
    step = max(1, maps.shape[2] // _SAMPLED_VERTICES)
    return np.vstack([maps[rows, 0, ::step] for rows in in_blocks(len(maps), maps[0].size)])


def _check_copies(inputs: CohortInputs) -> None:
    sample = np.nan_to_num(_sample(inputs.maps))
    # Maps with few values, as lesions are, can agree in a sample and differ elsewhere.
    rows = np.flatnonzero([len(np.unique(values)) > 10 for values in sample])
    if len(rows) < 2:
        return
    values = sample[rows] - np.median(sample[rows], axis=0)
    sizes, pairs = np.square(values).sum(axis=1), []
    for some in in_blocks(len(rows), len(rows)):
        squares = sizes[some, None] + sizes - 2 * values[some] @ values.T
        # One map in other units must not make all the others look alike.
        bound = _COPY**2 * np.median(sizes) + 1e-12 * sizes[some, None]
        one, other = np.nonzero(squares <= bound)
        pairs += [(a, b) for a, b in zip(one + some.start, other, strict=True) if a < b]
    stems = [inputs.facts[row].stem for row in rows]
    copies = [f"{stems[a]} = {stems[b]}" for a, b in pairs if _agree(inputs.maps, rows[a], rows[b])]
    if copies:
        raise InputError(
            f"Copies of one map would count as independent: {named(copies, 'pair')}. Find the right"
            " files, or leave those out."
        )


def _agree(maps: np.ndarray, one: int, other: int) -> bool:
    """Whether two maps are the same at every vertex, but for rounding."""
    first, second = np.nan_to_num(maps[[one, other], 0])
    return bool(np.abs(first - second).max() <= 0.005 * np.ptp(first))


def _check_voxel_sizes(facts: Sequence[InputFacts], study: Study) -> None:
    sizes = np.log([[one.voxel_size or np.nan] for one in facts])
    if not np.isfinite(sizes).all() or np.ptp(sizes) < np.log(OTHER_VOXELS):
        return
    for contrast in (contrast for contrast in study.contrasts if contrast.kind != "mean"):
        response = contrast.response(study.by_cell(sizes))
        # A size may be the same within each group, and must still get a t.
        fitted = fit(
            contrast.design, response + 1e-4 * np.sin(np.arange(len(response)) ** 2)[:, None]
        )
        change = abs(fitted.effect[0] * contrast.design.step)
        if fitted.p[0] < ALPHA and change > np.log(OTHER_VOXELS):
            raise InputError(
                f"In the contrast '{contrast.name}' the voxel size differs too, by"
                f" {np.expm1(change):.0%}, and would pass for an effect. Smooth all maps to one"
                " resolution and resample them to the coarsest grid. Or, if each group has both"
                " sizes, give --covariates the column that tells them apart."
            )
