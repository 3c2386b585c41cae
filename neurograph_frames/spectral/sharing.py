"""Lets signals with different holes share one pass of the recurrence.

Each is filtered by the operator of its own part of the graph. Those operators differ from the
whole graph's only in and beside the holes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import sparse

from ..resources import available_memory, map_threads
from .bank import LANES, FilterBank, Route
from .laplacian import ROOM_FOR_PARTS, Laplacian
from .low_modes import add_low_modes
from .recurrence import check_recurrence, run_recurrence
from .terms import doubled_operator

_RUNG = 1.5
_BATCH_BYTES = 2**28


_known_changes: WeakKeyDictionary[Laplacian, dict[tuple[float, str], sparse.coo_array]]
_known_changes = WeakKeyDictionary()


@dataclass(frozen=True)
class Piece:
    """Signals, shape (graph.n_vertices, n), on the graph of some of a whole graph's vertices."""

    graph: Laplacian
    inside: np.ndarray
    """Marks those vertices in the whole graph."""
    signals: np.ndarray
    n_alike: float = LANES
    """How many signals the graph has in the whole job, which decides what pays on it."""


@dataclass(frozen=True)
class Filtered:
    bands: np.ndarray
    """(n_polynomials, n_vertices, n_signals), on the piece's own vertices."""
    moments: np.ndarray
    """(n_signals, n_parts, n_moments), on the interval from 0 to ``lmax``, if they were wanted."""
    lmax: float


def filter_pieces(
    whole: Laplacian, pieces: Sequence[Piece], bank: FilterBank, precision: str
) -> list[Filtered]:
    graphs = list(dict.fromkeys(piece.graph for piece in pieces))
    # A few fixed intervals let graphs share a pass, yet keep each result its own graph's alone.
    rungs = dict(zip(graphs, map_threads(lambda g: _rung(whole, g.lmax), graphs), strict=True))
    wanted = dict.fromkeys((piece.graph, piece.n_alike) for piece in pieces)
    routes = {(graph, count): bank.route(graph, rungs[graph], count) for graph, count in wanted}
    keys = [(rungs[piece.graph], routes[piece.graph, piece.n_alike]) for piece in pieces]
    results: dict[int, Filtered] = {}
    for key in dict.fromkeys(keys):
        chosen = [index for index, piece_key in enumerate(keys) if piece_key == key]
        filtered = _along(whole, [pieces[index] for index in chosen], bank, *key, precision)
        results |= zip(chosen, filtered, strict=True)
    return [results[index] for index in range(len(pieces))]


def _along(
    whole: Laplacian,
    pieces: Sequence[Piece],
    bank: FilterBank,
    lmax: float,
    route: Route,
    precision: str,
) -> list[Filtered]:
    def run(inputs: Sequence[Piece], series: np.ndarray) -> list[Filtered]:
        return run_together(whole, inputs, lmax, series, precision, with_moments=False)

    def shortfall(eigenvalues: np.ndarray) -> np.ndarray:
        terms = chebvander(2 * eigenvalues / lmax - 1, route.fit.order)
        return np.asarray(bank.kernels(eigenvalues) - route.fit.coefficients @ terms.T)

    if short := route.thinned:
        passed = zip(pieces, run(pieces, short.low_pass), strict=True)
        filtered = run([replace(p, signals=f.bands[0]) for p, f in passed], short.coefficients)
        for piece, result in zip(pieces, filtered, strict=True):
            for band in np.flatnonzero(short.constants):
                result.bands[band] += result.bands.dtype.type(short.constants[band]) * piece.signals
        return filtered
    filtered = run(pieces, route.fit.coefficients)
    if not route.cutoff:
        return filtered
    for graph in dict.fromkeys(piece.graph for piece in pieces):
        alike = [
            (p.signals, f.bands) for p, f in zip(pieces, filtered, strict=True) if p.graph is graph
        ]
        add_low_modes(graph, route.cutoff, shortfall, *zip(*alike, strict=True))
    return filtered


def run_together(
    whole: Laplacian,
    pieces: Sequence[Piece],
    lmax: float,
    coefficients: np.ndarray,
    precision: str,
    with_moments: bool = True,
) -> list[Filtered]:
    """One pass for all the pieces. ``lmax`` must bound the spectrum of each."""
    ends = np.cumsum([piece.signals.shape[1] for piece in pieces])
    spans = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
    check_recurrence(coefficients, (whole.n_vertices, int(ends[-1])), precision)
    if all(piece.graph is pieces[0].graph for piece in pieces):
        signals = np.hstack([p.signals for p in pieces]) if pieces[1:] else pieces[0].signals
        bands, moments = run_recurrence(
            pieces[0].graph, lmax, coefficients, signals, precision, with_moments=with_moments
        )
        return [Filtered(bands[..., span], moments[span], lmax) for span in spans]

    change_of = _changes(whole, pieces, lmax, precision)
    # The pass weighs vertices by the whole graph's areas, which are larger beside a hole.
    gains = [np.sqrt(piece.graph.mass / whole.mass[piece.inside]) for piece in pieces]
    rows = np.zeros((ends[-1], whole.n_vertices), precision)
    for piece, span, gain in zip(pieces, spans, gains, strict=True):
        rows[span, piece.inside] = piece.signals.T * gain
    changes = [change_of[piece.graph] for piece in pieces for _ in range(piece.signals.shape[1])]
    bands, moments = run_recurrence(
        whole, lmax, coefficients, rows.T, precision, with_moments=with_moments, changes=changes
    )

    def cut_out(index: int) -> Filtered:
        taken = np.compress(pieces[index].inside, bands[..., spans[index]], axis=1)
        taken /= gains[index].astype(precision)[:, None]
        return Filtered(taken, moments[spans[index]], lmax)

    return map_threads(cut_out, range(len(pieces)))


def _rung(whole: Laplacian, lmax: float) -> float:
    if lmax <= whole.lmax:
        return whole.lmax
    lowest = ROOM_FOR_PARTS * whole.lmax
    bound = lowest * _RUNG ** max(0, math.ceil(math.log(lmax / lowest, _RUNG) - 1e-9))
    return min(bound, 2.0) if whole.kind == "normalized" else bound


def _changes(
    whole: Laplacian, pieces: Sequence[Piece], lmax: float, precision: str
) -> dict[Laplacian, sparse.coo_array]:
    """Kept for as long as a piece's graph lives, since each step needs them again."""
    key = lmax, precision
    if new := {p.graph: p for p in pieces if key not in _known_changes.setdefault(p.graph, {})}:
        whole_operator = doubled_operator(whole, lmax, precision).astype(float)
        changes = map_threads(
            lambda piece: _change(whole_operator, piece, lmax, precision), list(new.values())
        )
        for graph, change in zip(new, changes, strict=True):
            _known_changes[graph][key] = change
    return {piece.graph: _known_changes[piece.graph][key] for piece in pieces}


def _change(
    whole_operator: sparse.csr_array, piece: Piece, lmax: float, precision: str
) -> sparse.coo_array:
    """What turns the whole graph's 2H into the piece's. Its sum with the former is exact."""
    matrix = doubled_operator(piece.graph, lmax, precision)
    counts = np.zeros(len(piece.inside) + 1, matrix.indptr.dtype)
    counts[1:][piece.inside] = np.diff(matrix.indptr)
    columns = np.flatnonzero(piece.inside).astype(counts.dtype)[matrix.indices]
    spread = sparse.csr_array(
        (matrix.data.astype(float), columns, np.cumsum(counts)), whole_operator.shape
    )
    return (spread - whole_operator).tocoo()


Span = tuple[int, slice]
"""The index of an input, and some of its columns."""


def batches(counts: dict[int, int], width: int) -> Iterator[list[Span]]:
    """Cut inputs with the given numbers of columns into batches of ``width`` columns."""
    batch: list[Span] = []
    room = width
    for index, count in counts.items():
        start = 0
        while start < count:
            stop = min(start + room, count)
            batch.append((index, slice(start, stop)))
            room, start = room - (stop - start), stop
            if not room:
                yield batch
                batch, room = [], width
    if batch:
        yield batch


def batch_width(graph: Laplacian, n_arrays: int, precision: str) -> int:
    """How many signals fit in a batch, if each takes ``n_arrays`` of the graph's size."""
    column_bytes = n_arrays * graph.n_vertices * np.dtype(precision).itemsize
    fitting = max(1, min(_BATCH_BYTES, available_memory() // 6) // column_bytes)
    return min(256, 1 << fitting.bit_length() - 1)
