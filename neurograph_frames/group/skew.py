"""Allows for skewed measures, which sign flips cannot imitate.

A small group that misses a measure's rare high values has both a low mean and a small spread. So
t leans away from the long tail, unless the groups are alike in size and spread.
"""

import numpy as np

from ..stats.sides import mean_of_known, ratio
from .regression import Design

_MOST_SKEW = 0.7
_CRITICAL_T = 2.0


def strength_without_skew(
    t: np.ndarray, design: Design, response: np.ndarray, n_bands: int
) -> np.ndarray:
    """Lower |t| by Johnson's correction where skew favours its sign; never raise it.

    The expansion fails far out, so the correction grows no further beyond the critical t.
    """
    skew = _skew_of_effect(design, response, n_bands).repeat(n_bands)
    lean = np.where(skew * t < 0, np.minimum(np.abs(skew), _MOST_SKEW), 0)
    excess = lean * (2 * np.square(np.minimum(np.abs(t), _CRITICAL_T)) + 1) / 6
    return np.asarray(np.maximum(np.abs(t) - excess, 0))


def _skew_of_effect(design: Design, response: np.ndarray, n_bands: int) -> np.ndarray:
    """For each region. A few people show little of a shape, so its groups and bands share one."""
    known, sizes = np.isfinite(response), np.linalg.norm(design.matrix, axis=0)
    inverse = np.linalg.pinv(design.matrix / sizes) / sizes[:, None]
    filled = np.where(known, response, np.nan_to_num(mean_of_known(response)))
    squares = np.square(residuals := known * (filled - design.matrix @ (inverse @ filled)))
    members = design.groups[:, None] == np.unique(design.groups)
    own = members @ ratio(members.T @ squares, members.T @ (1.0 * known))

    def by_region(values: np.ndarray) -> np.ndarray:
        return mean_of_known(np.moveaxis(values.reshape(*values.shape[:-1], -1, n_bands), -1, 0))

    shape = by_region(mean_of_known(np.where(known, ratio(residuals**3, own**1.5), np.nan)))
    spreads = np.nan_to_num(by_region(ratio(own, squares.mean(axis=0))))
    weights = (design.contrast @ inverse)[:, None] * np.sqrt(spreads)
    return np.nan_to_num(shape * ratio((weights**3).sum(axis=0), (weights**2).sum(axis=0) ** 1.5))
