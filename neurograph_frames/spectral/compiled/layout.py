"""A graph's operator as the compiled recurrence wants it: by part, with neighbours lying close."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..laplacian import Laplacian
from ..terms import doubled_operator
from .sweep import CHUNK, interleave

_MOST_BYTES_KEPT = 2**23


class Matrix(NamedTuple):
    """The first arguments of ``sweep``."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray
    lane_indptr: np.ndarray
    lane_indices: np.ndarray
    lane_data: np.ndarray
    lag: int

    def in_groups(self, size: int) -> "Matrix":
        """From plain CSR arrays."""
        shared = interleave(self.indptr, self.indices, self.data, size)
        by_lane = interleave(self.lane_indptr, self.lane_indices, self.lane_data, size)
        return Matrix._make((*shared, *by_lane, self.lag))


@dataclass(frozen=True)
class Part:
    """2H on vertices that no edge leaves."""

    layout: tuple[np.ndarray, np.ndarray, np.ndarray]
    """The vertices in ascending order, their rows in a block, and the roots of their masses."""
    rows: np.ndarray
    """The row of each of the graph's vertices, or −1 if it lies in another part."""
    components: np.ndarray
    null_vector: np.ndarray
    matrix: sparse.csr_array
    lag: int
    _unchanged: dict[int, Matrix] = field(default_factory=dict)

    def matrix_with(self, changes: Sequence[sparse.coo_array], width: int, group: int) -> Matrix:
        """Many short runs would each spend as long on grouping the rows as on their terms."""
        if changes:
            return self._changed(changes, width).in_groups(group)
        if (matrix := self._unchanged.get(group)) is None:
            matrix = self._changed((), width).in_groups(group)
            if matrix.data.nbytes <= _MOST_BYTES_KEPT:
                self._unchanged[group] = matrix
        return matrix

    def _changed(self, changes: Sequence[sparse.coo_array], width: int) -> Matrix:
        """Only the rows that some lane changes, those in and beside holes, get values by lane."""
        size, whole = self.matrix.shape[0], self.matrix
        # A map and its mirror images share one change.
        distinct, keys, amounts = {id(change): change for change in changes}, [], []
        for change in distinct.values():
            rows, columns = self.rows[change.row], self.rows[change.col]
            flat = (rows * size + columns)[rows >= 0]
            # Keys that ascend are looked up several times faster.
            order = np.argsort(flat)
            keys.append(flat[order])
            amounts.append(change.data[rows >= 0][order])
        is_changed = np.zeros(size, bool)
        for lane_keys in keys:
            is_changed[lane_keys // size] = True
        counts = np.diff(whole.indptr)
        moved = np.repeat(is_changed, counts) if keys else slice(0)
        kept = ~moved if isinstance(moved, np.ndarray) else slice(None)
        whole_keys = np.repeat(np.flatnonzero(is_changed) * size, counts[is_changed])
        whole_keys += whole.indices[moved]
        entries = _union(whole_keys, keys)
        shared = np.zeros(len(entries))
        shared[np.searchsorted(entries, whole_keys)] = whole.data[moved]
        by_lane = aligned_zeros((len(entries), width), whole.dtype)
        by_lane[:] = shared[:, None]
        for name, lane_keys, amount in zip(distinct, keys, amounts, strict=True):
            places = np.searchsorted(entries, lane_keys)
            lanes = [lane for lane, change in enumerate(changes) if id(change) == name]
            by_lane[places[:, None], lanes] = (shared[places] + amount)[:, None]
        rows, columns = np.divmod(entries, size)
        return Matrix(
            _starts(counts * ~is_changed),
            whole.indices[kept].astype(np.uint32),
            whole.data[kept, None],
            _starts(np.bincount(rows, minlength=size)),
            columns.astype(np.uint32),
            by_lane,
            max(self.lag, _lag(rows, columns)),
        )


_prepared: WeakKeyDictionary[Laplacian, dict[tuple[float, str], list[Part]]] = WeakKeyDictionary()
_preparing = threading.Lock()
_MOST_KEPT = 3


def parts_of(graph: Laplacian, lmax: float, precision: str) -> list[Part]:
    with _preparing:
        known = _prepared.setdefault(graph, {})
        if (lmax, precision) not in known:
            if len(known) == _MOST_KEPT:
                del known[next(iter(known))]
            doubled = doubled_operator(graph, lmax, precision)
            order = reverse_cuthill_mckee(doubled, symmetric_mode=True)
            known[lmax, precision] = [
                _extract_part(graph, doubled, order[graph.parts[order] == label])
                for label in range(graph.parts.max() + 1)
            ]
        return known[lmax, precision]


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Rows that straddle cache lines would cost a second load each."""
    n_bytes = math.prod(shape) * dtype.itemsize
    raw = np.zeros(n_bytes + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + n_bytes].view(dtype).reshape(shape)


def _extract_part(graph: Laplacian, doubled: sparse.csr_array, vertices: np.ndarray) -> Part:
    matrix = doubled[vertices][:, vertices]
    matrix.sort_indices()
    places, rows = np.argsort(vertices), np.full(graph.n_vertices, -1)
    ascending, rows[vertices] = vertices[places].astype(np.intp), np.arange(len(vertices))
    entry_rows = np.repeat(np.arange(len(vertices), dtype=np.int32), np.diff(matrix.indptr))
    return Part(
        layout=(ascending, places, np.sqrt(graph.mass[ascending])),
        rows=rows,
        components=graph.components[ascending],
        null_vector=graph.null_space.data[ascending],
        matrix=matrix,
        lag=_lag(entry_rows, matrix.indices),
    )


def _union(ascending: np.ndarray, others: Sequence[np.ndarray]) -> np.ndarray:
    """Quick where the others add little, as a cut rarely gives a graph a new edge."""
    padded = np.append(ascending, -1)
    new = [keys[padded[np.searchsorted(ascending, keys)] != keys] for keys in others]
    return np.unique(np.concatenate([ascending, *new])) if any(map(len, new)) else ascending


def _lag(rows: np.ndarray, columns: np.ndarray) -> int:
    return int(np.abs(rows // CHUNK - columns // CHUNK).max(initial=1))


def _starts(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.uint32)
