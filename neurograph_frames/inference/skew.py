"""Allows for skewed measures, which sign flips cannot imitate.

A small group that misses a measure's rare high values has both a low mean and a small spread. So t
leans away from the long tail, unless the groups are alike in size and spread.

Tables lower |t| by the skewness term of Johnson (1978) before it is ranked among the sign flips. An
image has too few people for the skew at each vertex. So a second null distribution of its largest
|t| is made by 500 shuffles of the reduced model's residuals (Freedman and Lane, 1983; see Winkler
et al., 2014), and a focus must pass both. Neither step can lower a p.

References
----------
Freedman and Lane (1983). A nonstochastic interpretation of reported significance levels.
    Journal of Business and Economic Statistics 1, 292–298.
Johnson (1978). Modified t tests and confidence intervals for asymmetrical populations.
    Journal of the American Statistical Association 73, 536–544.
Winkler, Ridgway, Webster, Smith and Nichols (2014). Permutation inference for the general
    linear model. NeuroImage 92, 381–397.
"""

from collections.abc import Iterable

import numpy as np
from scipy import linalg, sparse

from ..measures.sides import mean_of_known, ratio
from ..model.regression import Design, effect_weights
from ..resources import check_cancelled, map_threads

_MOST_SKEW = 0.7
_CRITICAL_T = 2.0
N_SHUFFLES = 500
_BALANCED = 0.02
"""Of the data's skew: what may reach the effect. With 8 against 40 it is a quarter."""
_COLUMNS_AT_ONCE = 512


def skew_corrected_t(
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
    """Estimate the effect's skewness in each region. Groups and bands share one, as n is small."""
    known, sizes = np.isfinite(response), np.linalg.norm(design.matrix, axis=0)
    inverse = np.linalg.pinv(design.matrix / sizes) / sizes[:, None]
    filled = np.where(known, response, np.nan_to_num(mean_of_known(response)))
    squares = np.square(residuals := known * (filled - design.matrix @ (inverse @ filled)))
    members = design.groups[:, None] == np.unique(design.groups)
    variances = members @ ratio(members.T @ squares, members.T @ (1.0 * known))

    def by_region(values: np.ndarray) -> np.ndarray:
        return mean_of_known(np.moveaxis(values.reshape(*values.shape[:-1], -1, n_bands), -1, 0))

    shape = by_region(mean_of_known(np.where(known, ratio(residuals**3, variances**1.5), np.nan)))
    spreads = np.nan_to_num(by_region(ratio(variances, squares.mean(axis=0))))
    weights = (design.contrast @ inverse)[:, None] * np.sqrt(spreads)
    return np.nan_to_num(shape * ratio((weights**3).sum(axis=0), (weights**2).sum(axis=0) ** 1.5))


class Shuffles:
    """Shuffles of the people's labels, of what the other regressors leave of the responses.

    That is Freedman and Lane's scheme. A family moves as one.
    """

    def __init__(self, design: Design, seed: int, count: int = N_SHUFFLES) -> None:
        self._weights, self.count = effect_weights(design), count
        summing = unit_sums(design.units)
        self._averaging = sparse.diags_array(1 / summing.sum(axis=1)) @ summing
        by_unit = summing @ self._weights
        by_unit /= np.linalg.norm(by_unit)
        sizes = np.maximum(np.linalg.norm(design.matrix, axis=0), 1e-300)
        self._model = linalg.orth(design.matrix / sizes)
        groups = self._averaging @ (1.0 * (design.groups[:, None] == np.unique(design.groups)))
        basis = linalg.orth(np.column_stack([groups, by_unit]), 1e-8)
        # HC2, as in the fit: each squared residual counts by this.
        shares = by_unit**2 / np.maximum(1 - np.square(basis).sum(axis=1), 1e-3)
        sizes, turn = np.linalg.eigh(basis.T @ (shares[:, None] * basis))
        along = (basis @ turn).T
        weighted = (2 * shares - sizes[:, None]) * along
        orders = np.random.default_rng(seed).random((count, len(by_unit))).argsort(axis=1)
        self._effects, self._squares, self._along, self._weighted = (
            factor.astype(np.float32)[..., orders] for factor in (by_unit, shares, along, weighted)
        )

    @staticmethod
    def are_needed(design: Design) -> bool:
        """A balanced design lets no skew through."""
        weights = effect_weights(design)
        by_unit = unit_sums(design.units) @ weights
        size = by_unit @ by_unit
        is_between = size >= 1e-9 * (weights @ weights)
        return bool(is_between and abs((by_unit**3).sum()) >= _BALANCED * size**1.5)

    def t(self, response: np.ndarray) -> np.ndarray:
        """Give t in each shuffle, (count, n_columns)."""
        pieces = np.array_split(response, -(-response.shape[1] // _COLUMNS_AT_ONCE), axis=1)
        return np.hstack(map_threads(self._t_of_piece, pieces))

    def maxima(self, responses: Iterable[np.ndarray]) -> np.ndarray:
        """Give each shuffle's largest |t| over blocks of columns."""
        largest = [np.abs(self.t(block)).max(axis=1) for block in responses if block.size]
        return np.asarray(np.max([np.zeros(self.count), *largest], axis=0))

    def _t_of_piece(self, response: np.ndarray) -> np.ndarray:
        check_cancelled()
        values = np.where(np.isnan(response), np.nan_to_num(mean_of_known(response)), response)
        values, weights = values.astype(float), self._weights
        rest = values - self._model @ (self._model.T @ values)
        rest = self._averaging @ (rest + np.outer(weights, weights @ values) / (weights @ weights))
        rest = np.nan_to_num(ratio(rest, np.linalg.norm(rest, axis=0))).astype(np.float32)
        variance = self._squares @ np.square(rest)
        for along, weighted in zip(self._along, self._weighted, strict=True):
            variance -= (along @ rest) * (weighted @ rest)
        return np.asarray(self._effects @ rest / np.sqrt(np.maximum(variance, 1e-9)))


def unit_sums(units: np.ndarray) -> sparse.csr_array:
    """Give the matrix that sums each unit's rows."""
    members = np.unique(units, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(members)), (members, np.arange(len(members)))))


def excess_of_shuffles(scores: np.ndarray, flipped: np.ndarray, shuffled: np.ndarray) -> np.ndarray:
    """Give the factor by which each score must be lowered, for the flips' p to be the larger one.

    The rarest shuffles are too few to say, so the factor stays what it is at p = 0.01.
    """
    shares = np.linspace(0.5, 0.99, 50)
    by_flips, by_shuffles = (np.quantile(maxima, shares) for maxima in (flipped, shuffled))
    factors = by_shuffles / np.maximum(by_flips, 1e-9)
    return np.asarray(np.maximum(np.interp(scores, by_shuffles, factors), 1))
