"""Refuses maps that were thresholded: the edges of their clusters would pass for fine detail."""

import numpy as np

from ..errors import InputError
from ..graphs.graph import Graph
from .missing import Background, looks_thresholded

_REMEDY = (
    "Give the unthresholded map. If it is meant as it is, say what its zeros are: --missing-value"
    " none for data, or --missing-value 0 for what was not measured."
)
_FEWEST_VALUES = 100
_MUCH_CUT = 0.1
_LOW_RIM = 0.7
_SPECKLED = 0.5


def check_unthresholded(
    graph: Graph,
    covered: np.ndarray,
    values: np.ndarray,
    stored: np.ndarray,
    background: Background,
) -> None:
    """Look at a map's ``values`` where it covers the graph, and at the ``stored`` ones around."""
    known = stored[np.isfinite(stored) & (stored != 0)]
    is_count = len(known) and known.min() == 1 < known.max() and not (known % 1).any()
    if background.is_measurement or is_count:
        return
    if len(known) < _FEWEST_VALUES:
        has_gap = False
    else:
        # One sign above a floor, with NaN around it, may be a measurement within its mask.
        is_masked = np.isnan(stored).mean() > _MUCH_CUT and known.min() < 0 < known.max()
        has_gap = is_masked and looks_thresholded(known, background.image.step)
    if background.was_thresholded or has_gap:
        raise InputError(
            f"it looks thresholded, as its values stop abruptly some way from 0. {_REMEDY}"
        )
    sizes = np.zeros(graph.n_vertices)
    sizes[covered] = np.abs(values)
    if background.share_of_zeros > _MUCH_CUT and _is_cut_at_zero(graph, sizes, known):
        raise InputError(f"it looks cut at 0, as a map of positive effects alone is. {_REMEDY}")


def _is_cut_at_zero(graph: Graph, sizes: np.ndarray, known: np.ndarray) -> bool:
    """Whether values of one sign run straight down to 0, where a mask would end at any height."""
    if len(known) < _FEWEST_VALUES or known.min() < 0 < known.max():
        return False
    known = np.abs(known)
    low, lowest = (np.mean(known < share * np.quantile(known, 0.9)) for share in (0.2, 0.02))
    # Probabilities and smoothed edges fade out instead, and so crowd just above 0.
    if low < 0.05 or not 0.02 * low < lowest < 0.25 * low:
        return False
    is_rim = (sizes > 0) & (abs(graph.adjacency) @ (sizes == 0) > 0)
    if not is_rim.any():
        return False
    is_low = np.median(sizes[is_rim]) < _LOW_RIM * np.median(sizes[sizes > 0])
    return bool(is_low or is_rim.sum() > _SPECKLED * np.count_nonzero(sizes) > 0)
