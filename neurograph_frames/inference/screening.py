"""The largest |t| under sign flips in a model with many regressors, at a cost in proportion.

A flip's effect takes one sum, and its variance two for each regressor. So every effect is computed,
and the variance only where the effect could give that permutation's largest |t|. The variance is
taken to vary as a scaled χ², whose mean and degrees of freedom come from a few flips. That screen
is set to lose one maximum in a thousand at most, which the next largest then replaces.
"""

import numpy as np
from scipy import special

from ..model.regression import Fit
from ..resources import check_cancelled, map_threads
from .permutation import Permutations

_PILOT, _PERMUTATIONS_AT_ONCE, _COLUMNS_AT_ONCE, _PAIRS_AT_ONCE = 32, 625, 512, 2048
_RARE = 1e-3


def screened_maxima(permutations: Permutations, fitted: Fit, reached: np.ndarray) -> np.ndarray:
    """Give each permutation's largest |t| over a fit's columns, or else what it has ``reached``."""
    if not (is_tested := np.isfinite(fitted.error)).any():
        return reached
    assert fitted.flips is not None
    flips, variances = fitted.flips, fitted.flipped(permutations.signs[:_PILOT])[1]
    means = variances.mean(axis=0)
    scatter = np.quantile((variances.var(axis=0) / means**2)[is_tested], 0.9)
    freedom = min(2 / max(scatter, 1e-9), np.nanmedian(fitted.usual_freedom))
    lowest = special.chdtri(freedom + 1, 1 - _RARE)
    n_regressors = fitted.design.matrix.shape[1]
    directions = np.where(np.arange(1, flips.factors.shape[1]) <= n_regressors, -1, 1)
    directions, batches = directions.astype(np.float32), _batches(flips.pattern, is_tested)

    def run(block: slice) -> np.ndarray:
        signs = permutations.signs[block][:, fitted.design.units].astype(np.float32)
        largest = np.square(reached[block], dtype=np.float32)
        for columns in batches:
            check_cancelled()
            residuals = flips.residuals[columns].astype(np.float32)
            factors = flips.factors[flips.pattern[columns[0]]].astype(np.float32)
            effects = np.square(signs @ (residuals * factors[0]).T)
            # Given so large a t, the variance is its mean times χ² over this sum.
            bars = largest * lowest / (freedom + largest)
            rows, places = np.nonzero(effects > np.outer(bars, means[columns]))
            for start in range(0, len(rows), _PAIRS_AT_ONCE):
                row, place = (part[start : start + _PAIRS_AT_ONCE] for part in (rows, places))
                sums = (signs[row] * residuals[place]) @ factors[1:].T
                variance = np.maximum(1 + np.square(sums) @ directions, np.finfo(np.float32).eps)
                np.maximum.at(largest, row, effects[row, place] / variance)
        return np.asarray(np.sqrt(largest))

    starts = range(0, len(permutations), _PERMUTATIONS_AT_ONCE)
    return np.concatenate(map_threads(run, [slice(n, n + _PERMUTATIONS_AT_ONCE) for n in starts]))


def _batches(pattern: np.ndarray, is_tested: np.ndarray) -> list[np.ndarray]:
    """Part the columns by who has data in them. The first few raise the maxima for the others."""
    columns = np.random.default_rng(0).permutation(np.flatnonzero(is_tested))
    batches: list[np.ndarray] = []
    for kind in np.argsort(-np.bincount(pattern[columns]), kind="stable"):
        alike = columns[pattern[columns] == kind]
        ends = [8, 32, 128, *range(_COLUMNS_AT_ONCE, len(alike), _COLUMNS_AT_ONCE)]
        batches += np.split(alike, ends if not batches else ends[3:])
    return [batch for batch in batches if len(batch)]
