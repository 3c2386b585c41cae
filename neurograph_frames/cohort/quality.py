"""Names the inputs that stand out from their cohort. Nobody is dropped."""

import numpy as np
import pandas as pd

from ..errors import named, warn
from ..graphs.graph import Graph
from ..io.scratch import Scratch, in_blocks
from ..measures.sides import mean_of_known
from ..model.study import Study
from ..resources import map_threads
from .mask import mask_costs
from .measurements import Measurements

_LOW_COVERAGE = 0.8
"""Of the cohort's median, on either side."""
_FEWEST_TO_COMPARE = 6
_FAR = 4.0
"""Robust standard deviations from the median."""

_KEPT = (
    " Nobody was dropped: see quality.tsv, and to drop some give --from a --table of the others."
)
_FLAGS = {
    "low coverage": "Low coverage",
    "no laterality": (
        "Left out of the tests of laterality, as too few places have data on both sides"
    ),
    "outlying strength": "Far stronger or weaker than the others, as if in other units",
    "outlying spectrum": "An outlying spectrum, as from other smoothing or from noise",
    "outlying pattern": "An outlying pattern, as from failed registration or a reversed contrast",
    "mirrored pattern": "More like the cohort's mirror image than the cohort; check left and right",
}


def quality_table(measured: Measurements, study: Study, graph: Graph | None) -> pd.DataFrame:
    """Compare each input with the others at its level."""
    inputs, levels = measured.inputs, np.array([level for _, level in study.cells])
    shares = np.array([list(facts.coverage.values()) for facts in inputs], float)
    single = "single/" if measured.repeats else ""
    energy = measured.measures[f"{single}energy"][:, 0]
    logs = np.log(np.where(energy > 0, energy, np.nan))
    flags = pd.DataFrame(False, range(len(inputs)), list(_FLAGS))
    flags["low coverage"] = (shares < _LOW_COVERAGE * np.median(shares, axis=0)).any(axis=1)
    flags["no laterality"] = np.isnan(measured.measures[f"{single}li_uncorrected"][:, 0]).all(
        axis=1
    )
    distance, likeness, mirrored = np.full((3, len(inputs)), np.nan)
    for level in np.unique(levels):
        rows = np.flatnonzero((levels == level) & np.isfinite(logs).all(axis=1))
        if len(rows) < _FEWEST_TO_COMPARE:
            continue
        strength = logs[rows].mean(axis=1)
        shape = logs[rows] - strength[:, None]
        distance[rows] = np.sqrt(np.square(shape - np.median(shape, axis=0)).mean(axis=1))
        flags.loc[rows, "outlying strength"] = _above(strength, 2.0) | _above(-strength, 2.0)
        flags.loc[rows, "outlying spectrum"] = _above(distance[rows], 0.3)
        if graph is not None:
            likeness[rows], mirrored[rows] = _likeness(measured.images, rows, graph)
            flags.loc[rows, "outlying pattern"] = _above(-likeness[rows], 0.1)
            gain = mirrored[rows] - likeness[rows]
            flags.loc[rows, "mirrored pattern"] = _above(gain, 0.02) & (gain > 0)
    people = np.array([person for person, _ in study.cells])
    raised = [flag for flag in _FLAGS if flags[flag].any()]
    last = next((flag for flag in reversed(raised) if flag != "no laterality"), None)
    for flag in raised:
        remedy = _KEPT if flag == last else ""
        warn(f"{_FLAGS[flag]}: {named(sorted(people[flags[flag]]))}.{remedy}")
    return pd.DataFrame(
        {
            "participant_id": people,
            "source": [facts.stem for facts in inputs],
            "coverage": shares[:, 0],
            "spectrum_distance": distance,
            "pattern_r": likeness,
            "mirrored_r": mirrored,
            "flags": [", ".join(flags.columns[row]) or None for row in flags.to_numpy()],
            "mask_cost": mask_costs(measured.covered, measured.mask),
        }
    ).sort_values(["participant_id", "source"], ignore_index=True)


def _above(values: np.ndarray, least: float) -> np.ndarray:
    """Far above the median, and by at least so much, since a uniform cohort has little spread."""
    if not np.isfinite(values).any():
        return np.zeros(len(values), bool)
    excess = values - np.nanmedian(values)
    return np.asarray(excess > max(_FAR * 1.4826 * np.nanmedian(np.abs(excess)), least))


def _likeness(images: np.ndarray, rows: np.ndarray, graph: Graph) -> np.ndarray:
    """Some patterns' correlations with the mean of the others, as they are and mirrored: (2, n)."""
    patterns = Scratch(is_brief=True).empty((len(rows), graph.n_vertices))
    total, count = np.zeros((2, graph.n_vertices), np.float32)
    for block in in_blocks(len(rows), images[0, 0].size):
        pattern = images[rows[block], 0].sum(axis=1)
        pattern = pattern / np.sqrt(np.nanmean(np.square(pattern), axis=1, keepdims=True))
        patterns[block] = pattern
        total += np.nansum(pattern, axis=0)
        count += np.isfinite(pattern).sum(axis=0)
    mirror = graph.anatomy.mirror

    def correlations(pattern: np.ndarray) -> tuple[float, float]:
        others = count - np.isfinite(pattern)
        rest = (total - np.nan_to_num(pattern)) / np.where(others > 0, others, np.nan)
        flipped = mirror.of_known(pattern[:, None])[:, 0] if mirror.is_valid else pattern * np.nan
        return _correlation(pattern, rest), _correlation(flipped, rest)

    return np.array(map_threads(correlations, list(patterns))).T


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    both = np.isfinite(first + second)
    a, b = (values[both] - mean_of_known(values[both]) for values in (first, second))
    return float(a @ b / (np.sqrt((a @ a) * (b @ b)) or np.nan))
