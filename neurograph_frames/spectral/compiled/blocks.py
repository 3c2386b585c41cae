"""Runs the compiled recurrence on blocks of signals, one block to a thread."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...progress import advance, progress
from ...resources import available_memory, check_cancelled, map_threads, thread_count
from ..laplacian import Laplacian, rounding_floor
from ..terms import check_bounded, moments_from_products
from .layout import Matrix, Part, aligned_zeros, parts_of
from .sweep import sweep
from .transfer import gather, scatter

_ROWS_AT_ONCE = {1: 16, 4: 8, 16: 4, 32: 2}
"""For each width of a block, in float32. A lone row would leave the core waiting for its sum."""
_WIDTHS = tuple(_ROWS_AT_ONCE)
_ROW_BYTES = 128
"""Wider rows would push the wavefront out of cache."""
_WORKSPACE_BYTES = 2**28
_TERMS_PER_PASS = 8
_SHORT_ORDER = 40
"""Below this order, mapping memory for many terms costs more than sharing passes saves."""


def run_in_blocks(
    graph: Laplacian,
    lmax: float,
    coefficients: np.ndarray,
    signals: np.ndarray,
    remove_null: bool,
    precision: str,
    with_moments: bool = True,
    changes: Sequence[sparse.coo_array] = (),
) -> tuple[np.ndarray, np.ndarray]:
    """With H = 2L/lmax − I and tₖ = Tₖ(H)f: the sums Σₖ coefficients[j, k]·tₖ, and ⟨f, tₖ⟩.

    The sums have shape (n_polynomials, n_vertices, n_signals). The moments come two to a term,
    with shape (n_signals, n_parts, 2·order + 1), or without them (n_signals, n_parts, 0).
    ``changes`` holds a matrix for each signal, which is added to 2H for that signal.
    """
    parts = parts_of(graph, lmax, precision)
    n_bands, n_terms = coefficients.shape
    result = np.zeros((n_bands, *signals.shape), precision)
    n_moments = 2 * n_terms - 1 if with_moments else 0
    moments = np.zeros((signals.shape[1], len(parts), n_moments))
    stride = max(1, int(np.gcd.reduce(np.flatnonzero(coefficients.any(axis=0)))))
    if not n_bands:
        n_kept, n_slots = 0, 2
    elif stride > 1:
        n_kept, n_slots = _TERMS_PER_PASS, _TERMS_PER_PASS + 2
    else:
        n_kept = n_slots = _TERMS_PER_PASS if n_terms > _SHORT_ORDER else 2

    def run(task: tuple[int, slice]) -> None:
        number, columns = task
        part = parts[number]
        ring, scale, zeroth = _load(part, signals[:, columns], n_slots, remove_null)
        if not zeroth.any():
            return
        matrix = part.matrix_with(
            changes[columns], ring.shape[2], _group(ring.shape[2], ring.dtype)
        )
        dots, bands = _recur(matrix, ring, coefficients, n_kept, stride, with_moments)
        if with_moments:
            moments[columns, number] = moments_from_products(zeroth, dots[..., : len(scale)])
            moments[columns, number] *= scale[:, None] ** 2
        if n_bands:
            scatter(bands, scale, *part.layout, result, columns.start)

    tasks = _tasks(parts, signals.shape[1], n_slots + n_bands)
    with progress("Filtering", len(tasks) * (n_terms - 1)):
        map_threads(run, tasks)
    return result, moments


def _recur(
    matrix: Matrix,
    ring: np.ndarray,
    coefficients: np.ndarray,
    n_kept: int,
    stride: int,
    with_dots: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The terms' inner products, (n_terms, 2, width), and the polynomials of ``ring[0]``.

    Every ``stride``-th term waits in the first ``n_kept`` slots, until those are full and are added
    to the bands. The others take turns in two more.
    """
    n_bands, order = coefficients.shape[0], coefficients.shape[1] - 1
    _, n_rows, width = ring.shape
    terms = np.arange(order + 1)
    is_kept = (terms % stride == 0) & bool(n_kept)
    slots = np.where(is_kept, terms // stride % max(n_kept, 1), n_kept + terms % 2)
    slots, per_pass = np.append(0, slots), n_kept or _TERMS_PER_PASS
    bands = aligned_zeros((n_bands, n_rows, width), ring.dtype)
    np.multiply(coefficients[:, :1, None].astype(ring.dtype), ring[0], out=bands)
    dots, size = np.zeros((order, 2, width)), _group(width, ring.dtype)
    sizes = [(0,) * n for n in (width, size, width * size)]
    kept, per_filling = terms[is_kept][1:], n_kept * stride or order
    weights = np.zeros((-(-order // per_filling), n_bands, n_kept), ring.dtype)
    weights[(kept - 1) // per_filling, :, slots[kept + 1]] = coefficients[:, kept].T
    for start in range(0, order, per_pass):
        check_cancelled()
        stop = min(start + per_pass, order)
        is_due = stop == order or stop % per_filling == 0
        added = weights[start // per_filling], bands if is_due else bands[:0]
        pass_dots = dots[start : stop if with_dots or stop == order else start]
        sweep(*matrix, ring, slots[start : stop + 2], start == 0, pass_dots, *added, *sizes)
        advance(stop - start)
    # The first term's mean square is at most 1, and no term of a stable recurrence is longer.
    check_bounded(dots[-1, 1], n_rows)
    return dots, bands


def _load(
    part: Part, signals: np.ndarray, n_slots: int, remove_null: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A ring that starts with the signals, the powers of two taken from them, and their energy."""
    if signals.dtype not in (np.float32, np.float64):
        signals = signals.astype(float)
    width = _width_for(signals.shape[1])
    n_rows = len(part.components) + -len(part.components) % _group(width, part.matrix.dtype)
    ring = aligned_zeros((n_slots, n_rows, width), part.matrix.dtype)
    scale, zeroth, peak_before, peak_after = gather(
        signals, *part.layout, part.components, part.null_vector * remove_null, ring[0]
    )
    if remove_null:
        empty = np.flatnonzero(peak_after <= rounding_floor(signals.dtype) * peak_before)
        ring[0][:, empty], zeroth[empty] = 0, 0
    return ring, scale, zeroth


def _tasks(parts: list[Part], n_signals: int, n_arrays: int) -> list[tuple[int, slice]]:
    """Blocks as wide as memory allows, but narrow enough to give every thread one."""
    itemsize = parts[0].matrix.dtype.itemsize
    column_bytes = n_arrays * itemsize * max(len(part.components) for part in parts)
    budget = min(_WORKSPACE_BYTES, available_memory() // (4 * thread_count()))
    widest = min(_ROW_BYTES // itemsize, max(budget // column_bytes, 1))
    fair_share = math.ceil(n_signals / math.ceil(thread_count() / len(parts)))
    width = min(_width_for(min(fair_share, _WIDTHS[-1])), max(w for w in _WIDTHS if w <= widest))
    return [
        (index, slice(start, start + width))
        for start in range(0, n_signals, width)
        for index in range(len(parts))
    ]


def _group(width: int, dtype: np.dtype) -> int:
    return _ROWS_AT_ONCE[width] * 4 // dtype.itemsize


def _width_for(n_columns: int) -> int:
    return min(width for width in _WIDTHS if width >= n_columns)
