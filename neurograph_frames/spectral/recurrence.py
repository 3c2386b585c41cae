"""Runs the Chebyshev recurrence on blocks of signals, one block to a thread."""

import math
import threading
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..errors import InputError
from ..resources import (
    available_memory,
    check_cancelled,
    map_threads,
    require_memory,
    thread_count,
)
from .laplacian import Laplacian, rounding_floor
from .sweep import CHUNK, sweep
from .transfer import gather, scatter

PRECISIONS = ("float32", "float64")

_WIDTHS = (1, 4, 16, 32, 64)
_ROW_BYTES = 256
_WORKSPACE_BYTES = 2**28
_MOMENT_TERMS_PER_PASS = 8
_FILTER_TERMS_PER_PASS = 8
_SHORT_ORDER = 40
"""Below this order, mapping memory for many terms costs more than sharing passes saves."""


@dataclass(frozen=True)
class _Part:
    """2H on one part of a graph, with its vertices reordered so that neighbours lie close."""

    layout: tuple[np.ndarray, np.ndarray, np.ndarray]
    """The vertices in ascending order, their rows in a block, and the roots of their masses."""
    components: np.ndarray
    null_vector: np.ndarray
    matrix: tuple[np.ndarray, np.ndarray, np.ndarray]
    lag: int


_prepared: WeakKeyDictionary[Laplacian, dict[str, list[_Part]]] = WeakKeyDictionary()
_preparing = threading.Lock()


def chebyshev_moments(
    graph: Laplacian, signals: np.ndarray, n_moments: int, remove_null: bool, precision: str
) -> np.ndarray:
    """μₖ = ⟨f, Tₖ(H)f⟩, shape (n_signals, n_parts, n_moments)."""
    parts = _parts(graph, precision)
    n_terms = n_moments // 2
    require_memory(16 * signals.shape[1] * len(parts) * n_moments, "Keeping the moments")
    moments = np.zeros((signals.shape[1], len(parts), 2 * n_terms + 1))

    def run(task: tuple[int, slice]) -> None:
        part, columns = parts[task[0]], task[1]
        ring, scale, zeroth = _load(part, signals[:, columns], 2, remove_null)
        if not zeroth.any():
            return
        dots = _recur(part, ring, np.zeros((0, n_terms + 1)))[0][:n_terms, :, : len(scale)]
        found = np.vstack([zeroth, (2 * dots - [dots[0, 0], zeroth]).reshape(2 * n_terms, -1)])
        moments[columns, task[0]] = (found * scale**2).T

    map_threads(run, _tasks(parts, signals.shape[1], 2, _ROW_BYTES))
    return moments[..., :n_moments]


def apply_polynomials(
    graph: Laplacian, coefficients: np.ndarray, signals: np.ndarray, precision: str
) -> np.ndarray:
    """Σₖ coefficients[j, k]·Tₖ(H)f, shape (n_polynomials, n_vertices, n_signals)."""
    parts = _parts(graph, precision)
    shape = (len(coefficients), *signals.shape)
    require_memory(math.prod(shape) * np.dtype(precision).itemsize, f"A result of shape {shape}")
    result = np.zeros(shape, precision)
    n_slots = 2 if coefficients.shape[1] <= _SHORT_ORDER else _FILTER_TERMS_PER_PASS

    def run(task: tuple[int, slice]) -> None:
        part, columns = parts[task[0]], task[1]
        ring, scale, zeroth = _load(part, signals[:, columns], n_slots, remove_null=False)
        if zeroth.any():
            scatter(_recur(part, ring, coefficients)[1], scale, *part.layout, result, columns.start)

    # With many arrays in a pass, only half rows keep the wavefront in cache.
    row_bytes = _ROW_BYTES if n_slots == 2 else _ROW_BYTES // 2
    map_threads(run, _tasks(parts, signals.shape[1], n_slots + len(coefficients), row_bytes))
    return result


def _recur(
    part: _Part, ring: np.ndarray, coefficients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The terms' inner products, (n_terms, 2, width), and the polynomials of ``ring[0]``."""
    n_bands, order = coefficients.shape[0], coefficients.shape[1] - 1
    n_slots, n_rows, width = ring.shape
    per_pass = n_slots if n_bands else _MOMENT_TERMS_PER_PASS
    bands = _aligned_zeros((n_bands, n_rows, width), ring.dtype)
    np.multiply(coefficients[:, :1, None].astype(ring.dtype), ring[0], out=bands)
    dots = np.zeros((order, 2, width))
    for first in range(1, order + 1, per_pass):
        check_cancelled()
        terms = np.arange(first, min(first + per_pass, order + 1))
        weights = np.zeros((n_bands, n_slots), ring.dtype)
        weights[:, terms % n_slots] = coefficients[:, terms]
        found = dots[first - 1 : terms[-1]]
        sweep(*part.matrix, part.lag, ring, first, found, weights, bands, (0,) * width)
    # The first term's mean square is at most 1, and no term of a sound recurrence is longer.
    if not (dots[-1, 1] <= 2 * n_rows).all():
        raise InputError("The recurrence diverged: lmax is too low. Build the graph again.")
    return dots, bands


def _load(
    part: _Part, signals: np.ndarray, n_slots: int, remove_null: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A ring that starts with the signals, the powers of two taken from them, and their energy."""
    if signals.dtype not in (np.float32, np.float64):
        signals = signals.astype(float)
    shape = n_slots, len(part.components), _width_for(signals.shape[1])
    ring = _aligned_zeros(shape, part.matrix[2].dtype)
    scale, zeroth, given, left = gather(
        signals, *part.layout, part.components, part.null_vector * remove_null, ring[0]
    )
    if remove_null:
        empty = np.flatnonzero(left <= rounding_floor(signals.dtype) * given)
        ring[0][:, empty], zeroth[empty] = 0, 0
    return ring, scale, zeroth


def _tasks(
    parts: list[_Part], n_signals: int, n_arrays: int, row_bytes: int
) -> list[tuple[int, slice]]:
    """Blocks as wide as memory allows, but narrow enough to give every thread one."""
    itemsize = parts[0].matrix[2].itemsize
    column_bytes = n_arrays * itemsize * max(len(part.components) for part in parts)
    budget = min(_WORKSPACE_BYTES, available_memory() // (4 * thread_count()))
    widest = min(row_bytes // itemsize, max(budget // column_bytes, 1))
    fair_share = math.ceil(n_signals / math.ceil(thread_count() / len(parts)))
    width = min(_width_for(min(fair_share, _WIDTHS[-1])), max(w for w in _WIDTHS if w <= widest))
    return [
        (index, slice(start, start + width))
        for start in range(0, n_signals, width)
        for index in range(len(parts))
    ]


def _width_for(n_columns: int) -> int:
    return min(width for width in _WIDTHS if width >= n_columns)


def _aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Rows that straddle cache lines would cost a second load each."""
    n_bytes = math.prod(shape) * dtype.itemsize
    raw = np.zeros(n_bytes + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + n_bytes].view(dtype).reshape(shape)


def _parts(graph: Laplacian, precision: str) -> list[_Part]:
    if precision not in PRECISIONS:
        raise InputError(f"Unknown precision {precision!r}. Choose float32 or float64.")
    with _preparing:
        known = _prepared.setdefault(graph, {})
        if precision not in known:
            known[precision] = _prepare(graph, precision)
    return known[precision]


def _prepare(graph: Laplacian, precision: str) -> list[_Part]:
    doubled = graph.laplacian
    doubled.data *= 4 / graph.lmax
    # Fibre weights reach 1e-200. Far below rounding they change nothing, and cost time.
    doubled.data[np.abs(doubled.data) < 1e-3 * np.finfo(precision).eps] = 0
    doubled = (doubled - 2 * sparse.eye_array(graph.n_vertices, format="csr")).astype(precision)
    order = reverse_cuthill_mckee(doubled, symmetric_mode=True)
    return [
        _extract_part(graph, doubled, order[graph.parts[order] == label])
        for label in range(graph.parts.max() + 1)
    ]


def _extract_part(graph: Laplacian, doubled: sparse.csr_array, vertices: np.ndarray) -> _Part:
    matrix = doubled[vertices][:, vertices]
    matrix.sort_indices()
    row_chunks = (
        np.repeat(np.arange(len(vertices), dtype=np.int32), np.diff(matrix.indptr)) // CHUNK
    )
    places = np.argsort(vertices)
    ascending = vertices[places].astype(np.intp)
    return _Part(
        layout=(ascending, places, np.sqrt(graph.mass[ascending])),
        components=graph.components[ascending],
        null_vector=graph.null_space.data[ascending],
        matrix=(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data),
        lag=int(np.abs(row_chunks - matrix.indices // CHUNK).max(initial=1)),
    )
