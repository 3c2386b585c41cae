"""The null distribution of an image's maximum statistic: the largest |t| in each permutation.

A vertex whose |t| exceeds the 95th percentile of these maxima is significant with the family-wise
error held at 5 %. t is that of ``model.regression``, under sign flips of the null model's
residuals.

References
----------
Nichols and Holmes (2002). Nonparametric permutation tests for functional neuroimaging: a
    primer with examples. Human Brain Mapping 15, 1–25.
"""

import numpy as np

from ..model.regression import Fit
from ..resources import cached_on_first, check_cancelled, map_threads, thread_count
from .permutation import Permutations
from .screening import screened_maxima

_MOST_PERMUTATIONS_AT_ONCE, _VALUES_AT_ONCE = 2560, 2**18
_MOST_TABLED = 10
"""Regressors, beyond which the compiled loop's bounds cost more than they save."""
_UNLIKELY = 4.5
"""Standard deviations that a signed sum passes in under one permutation of 100,000."""
_USUAL_T, _ROUNDING = 3.5, 1e-4
_NEVER = 8.0
"""Standard deviations that it passes in under one flip of 10¹³, by Hoeffding's inequality."""


def null_maxima(
    permutations: Permutations,
    fitted: Fit,
    second: Fit | None = None,
    order: np.ndarray | None = None,
    reached: np.ndarray | None = None,
) -> np.ndarray:
    """Give each permutation's largest |t| over the columns of a fit: the max-t null distribution.

    With a ``second`` mirror's fit, the statistic is ``confirmed_t``. It is quicker in an ``order``
    of the columns that keeps neighbours together, and if it may start from the maxima ``reached``
    in other columns.
    """
    start = (
        np.zeros(len(permutations), np.float32) if reached is None else reached.astype(np.float32)
    )
    if second is None and fitted.design.matrix.shape[1] > _MOST_TABLED:
        return screened_maxima(permutations, fitted, start)
    from .flipping import TILE, scan_tiles

    count, codes = (
        len(fitted.n),
        _sign_codes(permutations, np.unique(fitted.design.units).tobytes()),
    )
    columns = np.arange(count) if order is None else order
    # The last tile repeats a column, which changes no maximum.
    columns = np.pad(columns, (0, -count % TILE), "edge").reshape(-1, TILE)
    by_tile = np.zeros((len(columns), 3, TILE), np.float32)
    if second is not None:
        by_tile[:, 0], by_tile[:, 1] = leads(fitted, second)[:, columns]
        by_tile[:, 2] = np.abs(by_tile[:, 0])
    tiles = _tiled(fitted, second, columns)

    def run(block: np.ndarray) -> np.ndarray:
        check_cancelled()
        largest = start[block]
        scan_tiles(*tiles, by_tile, np.take(codes, block, axis=1), largest)
        return np.asarray(largest)

    n_blocks = max(
        -(-len(permutations) // _MOST_PERMUTATIONS_AT_ONCE),
        min(thread_count(), len(permutations) // 256),
    )
    return np.concatenate(map_threads(run, np.array_split(np.arange(len(permutations)), n_blocks)))


def plain_maxima(permutations: Permutations, fitted: Fit, second: Fit | None = None) -> np.ndarray:
    """``null_maxima`` from every t: its specification, and enough for a few columns."""
    sizes = (
        np.abs(fitted.null_t(signs)) if second is None else confirmed_t(fitted, second, signs)
        for signs in permutations.blocks(len(fitted.n))
    )
    return np.concatenate([block.max(axis=1) for block in sizes])


def confirmed_t(fitted: Fit, second: Fit, signs: np.ndarray) -> np.ndarray:
    """Give the |t| that both mirrors confirm under some sign flips, (n_permutations, n_columns).

    That is the smaller of their two |t|, each with its ``leads`` added, or 0 if they differ in
    sign.
    """
    t_first, t_second = (
        np.array([fitted.null_t(signs), second.null_t(signs)]) + leads(fitted, second)[:, None]
    )
    return np.asarray(
        np.maximum(np.minimum(t_first, t_second), -np.maximum(t_first, t_second)).clip(0)
    )


def leads(fitted: Fit, second: Fit) -> np.ndarray:
    """Give the lead that the stronger mirror's t has in the data, which each permutation keeps.

    One mirror may have a bias, and then the other decides alone.
    """
    both = np.array([fitted.t, second.t])
    weaker = np.where(np.abs(both[0]) < np.abs(both[1]), *both)
    return np.asarray(np.nan_to_num(both - weaker), np.float32)


def _tiled(fitted: Fit, second: Fit | None, columns: np.ndarray) -> tuple[np.ndarray, ...]:
    """Make the first arguments of ``scan_tiles``, for tiles of ``columns``."""
    from .flipping import BITS, TABLES, TILE

    assert fitted.flips is not None
    (count, _), n_units = columns.shape, len(np.unique(fitted.design.units))
    shape = fitted.flips.factors.shape[1], n_units + -n_units % (BITS * TABLES), TILE
    tiles, others = (
        np.zeros((n, *shape), np.float32) for n in (count, 0 if second is None else count)
    )
    n_bounds = 1 + fitted.design.matrix.shape[1]
    units = np.empty((count, n_bounds, 2), np.float32)
    bounds = np.empty((count, n_bounds, 2, TILE), np.float32)

    def fill(block: slice) -> None:
        terms = tiles[block]
        terms[:, :, :n_units] = _terms_by_unit(fitted, columns[block])
        if second is not None:
            others[block, :, :n_units] = _terms_by_unit(second, columns[block])
        products = np.einsum("tjrl,tkrl->jktl", terms[:, :n_bounds], terms[:, :n_bounds]).astype(
            float
        )
        bounds[block] = _variance_bounds(products)
        # A sum may wrap around on its way, but must end within 16 bits. Each row is off by a step.
        steps = _NEVER * np.sqrt(np.einsum("jjtl->tjl", products).max(axis=2)) / 2**14.9 + 1e-9
        units[block] = steps[..., None] * [1, min(n_units, _NEVER * np.sqrt(n_units))]

    step = max(1, _VALUES_AT_ONCE // (len(fitted.design.units) * TILE))
    map_threads(fill, [slice(start, start + step) for start in range(0, count, step)])
    return tiles, others, bounds, units


def _terms_by_unit(fitted: Fit, columns: np.ndarray) -> np.ndarray:
    """Give a fit's terms with one row for each unit, since its members' signs flip together."""
    assert fitted.flips is not None
    terms, units = fitted.flips.terms(columns), fitted.design.units
    if (np.diff(units) > 0).all():
        return terms
    order = np.argsort(units, kind="stable")
    return np.add.reduceat(terms[:, :, order], np.unique(units[order], True)[1], axis=2)


@cached_on_first(4)
def _sign_codes(permutations: Permutations, units: bytes) -> np.ndarray:
    """Each permutation's place in each table of sums."""
    from .flipping import BITS, TABLES

    bits = permutations.signs[:, np.frombuffer(units, np.intp)] < 0
    bits = np.pad(bits, ((0, 0), (0, -bits.shape[1] % (BITS * TABLES))))
    ways = np.packbits(bits.reshape(len(bits), -1, TABLES, BITS), axis=3, bitorder="little")[..., 0]
    return np.ascontiguousarray((ways + (np.arange(TABLES, dtype=np.uint8) << BITS)).swapaxes(0, 1))


def _variance_bounds(products: np.ndarray) -> np.ndarray:
    """Bound how far the sums that are still to come can lower a permutation's variance.

    It takes the terms' ``products`` (n_terms, n_terms, n_tiles, TILE). Before each sum, and after
    the last, the bound is a + b·effect², which gives (n_tiles, n_terms, 2, TILE).
    A sum is a multiple of the effect, plus a rest that is hardly ever ``_UNLIKELY``. A plain mean
    has no rest, and its bound is sure.
    """
    alongs = products[1:, 0] / np.where(products[0, 0] > 0, products[0, 0], 1)
    rests, bounds = products[1:, 1:] - alongs[:, None] * products[1:, 0], []
    for done in range(len(products)):
        along, rest = alongs[done:], rests[done:, done:]
        mixed = _UNLIKELY * np.sqrt(np.einsum("j...,jk...,k...->...", along, rest, along).clip(0))
        # The largest eigenvalue of the rests' covariance is at most its Frobenius norm.
        widest = np.sqrt(np.square(rest).sum(axis=(0, 1)))
        fixed = np.trace(rest) + (_UNLIKELY**2 - 1) * widest + mixed * _USUAL_T
        bounds.append([fixed + _ROUNDING, np.square(along).sum(axis=0) + mixed / _USUAL_T])
    return np.array(bounds, np.float32).transpose(2, 0, 1, 3)
