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


def shuffled_maxima(
    design: Design, responses: Iterable[np.ndarray], seed: int
) -> np.ndarray | None:
    """Give the largest |t| over blocks of columns, in each shuffle of the people's labels.

    What the other regressors leave of the responses is shuffled (Freedman and Lane, 1983). A family
    moves as one. A balanced design lets no skew through, and gives None.
    """
    weights, members = effect_weights(design), np.unique(design.units, return_inverse=True)[1]
    summing = sparse.csr_array((np.ones(len(members)), (members, np.arange(len(members)))))
    averaging, by_unit = sparse.diags_array(1 / summing.sum(axis=1)) @ summing, summing @ weights
    size = by_unit @ by_unit
    if size < 1e-9 * (weights @ weights) or abs((by_unit**3).sum()) < _BALANCED * size**1.5:
        return None
    model = linalg.orth(design.matrix / np.maximum(np.linalg.norm(design.matrix, axis=0), 1e-300))
    groups = averaging @ (1.0 * (design.groups[:, None] == np.unique(design.groups)))
    basis = linalg.orth(np.column_stack([groups, by_unit / np.sqrt(size)]), 1e-8)
    # HC2, as in the fit: each squared residual counts by this.
    shares = by_unit**2 / size / np.maximum(1 - np.square(basis).sum(axis=1), 1e-3)
    sizes, turn = np.linalg.eigh(basis.T @ (shares[:, None] * basis))
    basis = basis @ turn
    factors = [
        by_unit / np.sqrt(size),
        shares,
        *basis.T,
        *(2 * shares * basis.T - sizes[:, None] * basis.T),
    ]
    orders = np.random.default_rng(seed).random((N_SHUFFLES, len(by_unit))).argsort(axis=1)
    effects, squares, *fitted = np.array(factors, np.float32)[:, orders]

    def largest(response: np.ndarray) -> np.ndarray:
        check_cancelled()
        values = np.where(np.isnan(response), np.nan_to_num(mean_of_known(response)), response)
        values = values.astype(float)
        rest = (
            values
            - model @ (model.T @ values)
            + np.outer(weights, weights @ values) / (weights @ weights)
        )
        rest = averaging @ rest
        rest = np.nan_to_num(ratio(rest, np.linalg.norm(rest, axis=0))).astype(np.float32)
        variance = squares @ np.square(rest)
        for along, weighted in zip(fitted[: len(sizes)], fitted[len(sizes) :], strict=True):
            variance -= (along @ rest) * (weighted @ rest)
        return np.asarray((np.square(effects @ rest) / np.maximum(variance, 1e-9)).max(axis=1))

    maxima = np.zeros(N_SHUFFLES)
    for response in (block for block in responses if block.size):
        pieces = np.array_split(response, -(-response.shape[1] // _COLUMNS_AT_ONCE), axis=1)
        maxima = np.max([maxima, *map_threads(largest, pieces)], axis=0)
    return np.asarray(np.sqrt(maxima))


def excess_of_shuffles(scores: np.ndarray, flipped: np.ndarray, shuffled: np.ndarray) -> np.ndarray:
    """Give the factor by which each score must be lowered, for the flips' p to be the larger one.

    The rarest shuffles are too few to say, so the factor stays what it is at p = 0.01.
    """
    shares = np.linspace(0.5, 0.99, 50)
    by_flips, by_shuffles = (np.quantile(maxima, shares) for maxima in (flipped, shuffled))
    factors = by_shuffles / np.maximum(by_flips, 1e-9)
    return np.asarray(np.maximum(np.interp(scores, by_shuffles, factors), 1))
