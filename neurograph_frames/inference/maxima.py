"""What an image's test needs of its draws: each one's largest |t|."""

import numpy as np

from ..model.regression import Fit
from ..resources import cached_on_first, check_cancelled, map_threads, thread_count
from ..spectral.recurrence import can_compile
from .permutation import Draws

_MOST_DRAWS_AT_ONCE, _VALUES_AT_ONCE = 2560, 2**18
_UNLIKELY = 4.5
"""Standard deviations that a signed sum passes in under one draw of 100,000."""
_USUAL_T, _ROUNDING = 3.5, 1e-4
_NEVER = 8.0
"""Standard deviations that it passes in under one draw of 10¹³, by Hoeffding's inequality."""


def null_maxima(
    draws: Draws,
    found: Fit,
    second: Fit | None = None,
    order: np.ndarray | None = None,
    reached: np.ndarray | None = None,
) -> np.ndarray:
    """Give each draw's largest |t|. With a ``second`` mirror's fit, |t| is what both bear out.

    It is quicker in an ``order`` of the columns that keeps neighbours together, and if it may start
    from what each draw has ``reached`` elsewhere.
    """
    start = np.zeros(len(draws), np.float32) if reached is None else reached.astype(np.float32)
    if not can_compile():
        return np.asarray(np.maximum(plain_maxima(draws, found, second), start))
    from .flipping import TILE, scan_tiles

    count, codes = len(found.n), _codes(draws, np.unique(found.design.units).tobytes())
    columns = np.arange(count) if order is None else order
    # The last tile repeats a column, which changes no maximum.
    columns = np.pad(columns, (0, -count % TILE), "edge").reshape(-1, TILE)
    by_tile = np.zeros((len(columns), 3, TILE), np.float32)
    if second is not None:
        by_tile[:, 0], by_tile[:, 1] = leads(found, second)[:, columns]
        by_tile[:, 2] = np.abs(by_tile[:, 0])
    tiles = _tiled(found, second, columns)

    def run(some: np.ndarray) -> np.ndarray:
        check_cancelled()
        largest = start[some]
        scan_tiles(*tiles, by_tile, np.take(codes, some, axis=1), largest)
        return np.asarray(largest)

    n_blocks = max(-(-len(draws) // _MOST_DRAWS_AT_ONCE), min(thread_count(), len(draws) // 256))
    return np.concatenate(map_threads(run, np.array_split(np.arange(len(draws)), n_blocks)))


def plain_maxima(draws: Draws, found: Fit, second: Fit | None = None) -> np.ndarray:
    """``null_maxima`` from every t: its specification, and its stand-in without a compiler."""
    sizes = (
        np.abs(found.null_t(signs)) if second is None else agreed_t(found, second, signs)
        for signs in draws.blocks(len(found.n))
    )
    return np.concatenate([block.max(axis=1) for block in sizes])


def agreed_t(one: Fit, other: Fit, signs: np.ndarray) -> np.ndarray:
    """Give the |t| that both mirrors bear out in some draws, (n_draws, n_columns)."""
    first, second = np.array([one.null_t(signs), other.null_t(signs)]) + leads(one, other)[:, None]
    return np.asarray(np.maximum(np.minimum(first, second), -np.maximum(first, second)).clip(0))


def leads(one: Fit, other: Fit) -> np.ndarray:
    """Give the lead that the stronger mirror's t has in the data, which each draw keeps.

    One mirror may have a bias, and then the other decides alone.
    """
    both = np.array([one.t, other.t])
    weaker = np.where(np.abs(both[0]) < np.abs(both[1]), *both)
    return np.asarray(np.nan_to_num(both - weaker), np.float32)


def _tiled(found: Fit, second: Fit | None, columns: np.ndarray) -> tuple[np.ndarray, ...]:
    """Make the first arguments of ``scan_tiles``, for tiles of ``columns``."""
    from .flipping import BITS, TABLES, TILE

    assert found.flips is not None
    (count, _), n_units = columns.shape, len(np.unique(found.design.units))
    shape = found.flips.factors.shape[1], n_units + -n_units % (BITS * TABLES), TILE
    tiles, others = (np.zeros((n, *shape), np.float32) for n in (count, count * bool(second)))
    n_bounds = 1 + found.design.matrix.shape[1]
    units = np.empty((count, n_bounds, 2), np.float32)
    bounds = np.empty((count, n_bounds, 2, TILE), np.float32)

    def fill(some: slice) -> None:
        own = tiles[some]
        own[:, :, :n_units] = _by_unit(found, columns[some])
        if second is not None:
            others[some, :, :n_units] = _by_unit(second, columns[some])
        products = np.einsum("tjrl,tkrl->jktl", own[:, :n_bounds], own[:, :n_bounds]).astype(float)
        bounds[some] = _least_variances(products)
        # A sum may wrap around on its way, but must end within 16 bits. Each row is off by a step.
        steps = _NEVER * np.sqrt(np.einsum("jjtl->tjl", products).max(axis=2)) / 2**14.9 + 1e-9
        units[some] = steps[..., None] * [1, min(n_units, _NEVER * np.sqrt(n_units))]

    step = max(1, _VALUES_AT_ONCE // (len(found.design.units) * TILE))
    map_threads(fill, [slice(start, start + step) for start in range(0, count, step)])
    return tiles, others, bounds, units


def _by_unit(found: Fit, columns: np.ndarray) -> np.ndarray:
    """Give a fit's terms with one row for each unit, since its members' signs flip together."""
    assert found.flips is not None
    terms, units = found.flips.terms(columns), found.design.units
    if (np.diff(units) > 0).all():
        return terms
    order = np.argsort(units, kind="stable")
    return np.add.reduceat(terms[:, :, order], np.unique(units[order], True)[1], axis=2)


@cached_on_first(4)
def _codes(draws: Draws, units: bytes) -> np.ndarray:
    """Each draw's place in each table of sums."""
    from .flipping import BITS, TABLES

    bits = draws.signs[:, np.frombuffer(units, np.intp)] < 0
    bits = np.pad(bits, ((0, 0), (0, -bits.shape[1] % (BITS * TABLES))))
    ways = np.packbits(bits.reshape(len(bits), -1, TABLES, BITS), axis=3, bitorder="little")[..., 0]
    return np.ascontiguousarray((ways + (np.arange(TABLES, dtype=np.uint8) << BITS)).swapaxes(0, 1))


def _least_variances(products: np.ndarray) -> np.ndarray:
    """Bound how far the sums that are still to come can lower a draw's variance.

    It takes the terms' ``products`` (n_terms, n_terms, n_tiles, TILE). Before each sum, and after
    the last, the bound is a + b·effect², which gives (n_tiles, n_terms, 2, TILE).
    A sum is a multiple of the effect, plus a rest that is hardly ever ``_UNLIKELY``. A plain mean
    has no rest, and its bound is sure.
    """
    alongs = products[1:, 0] / np.where(products[0, 0] > 0, products[0, 0], 1)
    rests, found = products[1:, 1:] - alongs[:, None] * products[1:, 0], []
    for done in range(len(products)):
        along, rest = alongs[done:], rests[done:, done:]
        mixed = _UNLIKELY * np.sqrt(np.einsum("j...,jk...,k...->...", along, rest, along).clip(0))
        # The largest eigenvalue of the rests' covariance is at most its Frobenius norm.
        widest = np.sqrt(np.square(rest).sum(axis=(0, 1)))
        fixed = np.trace(rest) + (_UNLIKELY**2 - 1) * widest + mixed * _USUAL_T
        found.append([fixed + _ROUNDING, np.square(along).sum(axis=0) + mixed / _USUAL_T])
    return np.array(found, np.float32).transpose(2, 0, 1, 3)
