"""A mesh's lowest modes, which are filtered exactly so that the polynomials can be short.

Smooth maps have their coarse bands among the first few dozen modes. A polynomial that parts those
needs thousands of terms, and one that need only be right above them a few dozen. With V the modes,
the filter K is then p(L)f + V(K(λ) − p(λ))Vᵀf.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import ArpackError

from ..resources import available_memory, cached_on_first, map_threads, serial_blas
from .chebyshev import Kernels
from .eigen import factored, lowest_beside
from .laplacian import Laplacian

_FEWEST, _MOST = 8, 300
_FACTORING, _EACH_MODE = 20_000, 900
"""The time that these take, in terms of the recurrence for one signal."""
_VERTICES_PER_MODE = 8
_BYTES_PER_MODE = 64
"""For each vertex, in the solver."""


@dataclass(frozen=True)
class _Modes:
    """Without the null space."""

    eigenvalues: np.ndarray
    vectors: np.ndarray


def cutoffs(graph: Laplacian, lmax: float) -> Iterator[tuple[float, float]]:
    """Offer rising eigenvalues, each with the cost of the modes below it.

    Only a surface has sparse factors, and a number of modes that its area foretells (Weyl's law).
    """
    if graph.kind != "beltrami":
        return
    area, size = np.bincount(graph.parts, graph.mass).max(), np.bincount(graph.parts).max()
    fitting = available_memory() / 4 / (_BYTES_PER_MODE * graph.n_vertices)
    for cutoff in lmax * 2.0 ** np.arange(-24, -3):
        count = area * cutoff / (4 * np.pi)
        if _FEWEST <= count <= min(_MOST, size / _VERTICES_PER_MODE, fitting):
            yield float(cutoff), _FACTORING + _EACH_MODE * count


def has_low_modes(graph: Laplacian, cutoff: float) -> bool:
    """Solve for the modes below a cutoff, and tell whether every one of them was found."""
    return _modes_below(graph, cutoff) is not None


@serial_blas()
def add_low_modes(
    graph: Laplacian,
    cutoff: float,
    shortfall: Kernels,
    signals: Sequence[np.ndarray],
    filtered: Sequence[np.ndarray],
) -> None:
    """Add to some signals' ``filtered`` bands what the polynomials fell short by."""
    modes, dtype = _modes_below(graph, cutoff), filtered[0].dtype
    assert modes is not None
    root_mass, null = np.sqrt(graph.mass)[:, None], graph.null_space
    weighted, ends = np.hstack(signals) * root_mass, np.cumsum([s.shape[1] for s in signals])
    amounts, shapes = modes.vectors.T @ weighted, (modes.vectors / root_mass).astype(dtype)
    constant = (null @ (null.T @ weighted) / root_mass).astype(dtype)
    gains = shortfall(np.append(0, modes.eigenvalues))

    def add(band: int) -> None:
        missing = shapes @ (gains[band, 1:, None] * amounts).astype(dtype)
        missing += dtype.type(gains[band, 0]) * constant
        for bands, correction in zip(filtered, np.hsplit(missing, ends[:-1]), strict=True):
            bands[band] += correction

    map_threads(add, range(len(gains)))


@cached_on_first(2)
def _modes_below(graph: Laplacian, cutoff: float) -> _Modes | None:
    matrix = graph.laplacian
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)

    def solve(part: int) -> _Modes | None:
        vertices = order[graph.parts[order] == part]
        block, null = matrix[vertices][:, vertices], graph.null_space[vertices]
        # A shifted matrix has as many negative pivots as it has eigenvalues below the shift.
        count = int((factored(block, -cutoff).U.diagonal() < 0).sum())
        count -= len(np.unique(graph.components[vertices]))
        if count < 1:
            return _Modes(np.zeros(0), np.zeros((graph.n_vertices, 0)))
        shift, everywhere = cutoff / 8, np.zeros((graph.n_vertices, count))
        eigenvalues, vectors = lowest_beside([null], factored(block, shift), shift, count, 1e-10)
        everywhere[vertices] = vectors
        return _Modes(eigenvalues, everywhere) if eigenvalues.max() < cutoff else None

    try:
        with serial_blas():
            by_part = map_threads(solve, range(graph.parts.max() + 1))
    except (ArpackError, RuntimeError):
        return None
    pairs = [(modes.eigenvalues, modes.vectors) for modes in by_part if modes]
    return _Modes(*map(np.hstack, zip(*pairs, strict=True))) if all(by_part) else None
