"""How large a mean asymmetry a mesh's mirror can give by itself.

The mirror matches the two hemispheres only to within a few mm, and everyone shares that error.
Where a pattern is steep, it gives a difference that a test against 0 would find. So a mean side
that has no second mirror to confirm it must exceed a margin.

That makes it a minimum-effect test: ``Tested.t`` is (|effect| − margin) / error, or 0 within the
margin, and is held against the usual permutations. The margin is this package's own heuristic, the
assumed error times the gradient of the cohort's mean pattern.
"""

import numpy as np

from ..cohort.measurements import Measurements
from ..graphs.anatomy import SurfaceAnatomy
from ..graphs.graph import Graph
from ..graphs.wavelengths import radius_of
from ..measures.levels import SEED_LI
from ..measures.sides import mean_of_known, ratio
from ..spectral.filtering import smooth
from .widths import smoothing_widths

_SHIFT = 1 / 20
"""The mirror's error over the graph's radius: 3 mm on a human cortex."""
UNCANCELLED = 1 / 3
"""What is left of that error's effect in a mean over a wide area, where its directions vary."""
_DISAGREEMENT = 0.05
"""How far standard mirrors disagree about a cohort's LI. It serves where no pattern is at hand."""


def needs_margin(graph: Graph, measured: Measurements) -> bool:
    return isinstance(graph.anatomy, SurfaceAnatomy) and measured.maps.shape[1] == 1


def image_margin(graph: Graph, pattern: np.ndarray, tau: float = 0.0) -> np.ndarray:
    """Give what the mirror's error makes of a cohort's pattern, in an image smoothed by ``tau``.

    That is the error times the slope of the pattern's symmetric part, smoothed by at least the
    first width of the foci.
    """
    mirrored = graph.anatomy.mirror.of_known(pattern[:, None])[:, 0]
    symmetric, least = mean_of_known(np.array([pattern, mirrored])), smoothing_widths(graph)[1].tau
    slope = _slope(graph, symmetric, least)
    if tau > least:
        # Wide smoothing flattens a crest, but not all that the error did on its two flanks.
        flanks = smooth(graph, slope[:, None], tau)[:, 0]
        slope = np.fmax(_slope(graph, symmetric, tau), UNCANCELLED * flanks)
    return np.asarray(_SHIFT * radius_of(graph) * np.nan_to_num(slope))


def _slope(graph: Graph, pattern: np.ndarray, tau: float) -> np.ndarray:
    """The largest gradient of a smoothed pattern at or beside each vertex, per mm."""
    values, edges = smooth(graph, pattern[:, None], tau)[:, 0], graph.adjacency.tocoo()
    lengths = np.linalg.norm(graph.positions[edges.row] - graph.positions[edges.col], axis=1)
    squares = np.square(ratio(values[edges.row] - values[edges.col], lengths))
    rows, known = edges.row[np.isfinite(squares)], squares[np.isfinite(squares)]
    mean = ratio(np.bincount(rows, known, len(values)), np.bincount(rows, minlength=len(values)))
    # On average an edge sees half of the gradient's square.
    slope = np.sqrt(2 * mean)
    # The error may land a vertex where the pattern is steeper, as beside the medial wall.
    steepest = slope.copy()
    np.fmax.at(steepest, edges.row, slope[edges.col])
    return np.asarray(steepest)


def mean_pattern(measured: Measurements, name: str, band: int = 0) -> np.ndarray:
    """Average over the inputs what a sided measure compares, at each vertex."""
    total, count = np.zeros((2, measured.maps.shape[2]))
    for rows in measured.blocks():
        values = measured.masked_maps(rows)
        if name == "li":
            values = np.square(measured.images[rows, 0, band], dtype=float)
        elif name == "conventional_li":
            # A value counts once for itself, and by the sum of the thresholds that it passes.
            values = values.clip(0) ** 3
        total, count = total + np.nansum(values, axis=0), count + np.isfinite(values).sum(axis=0)
    return ratio(total, count)


def table_margins(graph: Graph, measured: Measurements, name: str) -> np.ndarray:
    """Give a sided measure's margin in each region and band, as its tests are ordered."""
    n_bands = measured.n_bands if name in ("li", SEED_LI) else 1
    # Several maps of one input leave their mean band map, which says nothing of their energy.
    has_power = all(facts.is_map or facts.is_series for facts in measured.inputs)
    if name == SEED_LI:
        return np.array(_DISAGREEMENT)
    if not measured.maps.size or (name == "li" and not has_power):
        margins = np.full((len(measured.regions), n_bands), _DISAGREEMENT)
        if name == "level_difference":
            margins *= np.sqrt(np.nansum(mean_of_known(measured.measures["energy"][:, 0])).clip(0))
        margins[1:] /= UNCANCELLED
        return margins.ravel()
    margins = np.empty((len(measured.regions), n_bands))
    for band in range(n_bands):
        pattern = mean_pattern(measured, name, band)
        weights = measured.membership * (graph.mass * np.isfinite(pattern))
        areas = weights.sum(axis=1)
        margin = ratio(weights @ image_margin(graph, pattern), areas)
        if name == "li":
            margin = ratio(margin, 2 * mean_of_known(measured.measures["energy"][..., band]))
        elif name == "conventional_li":
            margin = ratio(margin, 2 * ratio(weights @ np.nan_to_num(pattern), areas))
        # Less cancels in a smaller region.
        margins[:, band] = margin * UNCANCELLED * np.cbrt(ratio(areas[0], areas))
    return margins.ravel()
