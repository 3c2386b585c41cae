"""Eigenpairs: all of them for small graphs, or the lowest few for any."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import ArpackError, LinearOperator, SuperLU, eigsh, splu

from ..errors import InputError
from ..limits import MAX_EXACT_VERTICES, check_limit
from ..resources import require_memory
from .laplacian import Laplacian

_MOST_VERTICES_KEPT = 4096
"""Their eigenvectors take 128 MB."""
_MOST_VERTICES_DENSE = 200


def check_exact_size(graph: Laplacian) -> None:
    largest = int(np.bincount(graph.parts).max())
    remedy = "Drop --exact: moments give the same energies."
    check_limit(largest, MAX_EXACT_VERTICES, "vertices in an eigendecomposition", remedy)
    require_memory(8 * (graph.n_vertices**2 + 3 * largest**2), "An exact eigendecomposition")


def eigendecomposition(graph: Laplacian) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ascending eigenvalues, orthonormal eigenvectors in columns, and the part each lies on.

    The latest small graph's are kept, since several sets of signals are often compared on one.
    """
    check_exact_size(graph)
    return (_solved if graph.n_vertices <= _MOST_VERTICES_KEPT else _solved.__wrapped__)(graph)


@lru_cache(maxsize=1)
def _solved(graph: Laplacian) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    matrix = graph.laplacian
    eigenvalues = np.empty(graph.n_vertices)
    eigenvectors = np.zeros(matrix.shape)
    for part in range(graph.parts.max() + 1):
        inside = np.flatnonzero(graph.parts == part)
        eigenvalues[inside], eigenvectors[np.ix_(inside, inside)] = linalg.eigh(
            matrix[inside][:, inside].toarray(), overwrite_a=True, driver="evd"
        )
    order = np.argsort(eigenvalues, kind="stable")
    arrays = np.clip(eigenvalues[order], 0, graph.lmax), eigenvectors[:, order], graph.parts[order]
    for shared in arrays:
        shared.flags.writeable = False
    return arrays


def eigenmodes(graph: Laplacian, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Compute the smoothest patterns that a graph has, for each hemisphere if the two are apart.

    Parameters
    ----------
    graph : Graph
        Any graph.
    count : int
        The number of modes.

    Returns
    -------
    eigenvalues : array of shape (n_parts, count)
        Rising, with the left hemisphere first; in mm⁻² on a mesh.
    modes : array of shape (n_vertices, count)
        Each has unit energy on each part, and its largest value is positive. Every piece that
        no edge joins to the rest has one mode of eigenvalue 0, the largest piece first.

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> eigenvalues, modes = ngf.eigenmodes(graph, 4)
    >>> modes.shape == (graph.n_vertices, 4)
    True
    """
    sizes = np.bincount(graph.parts)
    if not 0 < count < sizes.min():
        raise InputError(f"Ask for between 1 and {sizes.min() - 1:,} eigenmodes, not {count:,}.")
    require_memory(32 * count * int(sizes.max()), f"Computing {count} eigenmodes")
    matrix = graph.laplacian
    eigenvalues = np.empty((len(sizes), count))
    modes = np.zeros((graph.n_vertices, count))
    nearby = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    for part in range(len(sizes)):
        inside = nearby[graph.parts[nearby] == part]
        pieces, n_members = np.unique(graph.components[inside], return_counts=True)
        null = graph.null_space[inside][:, pieces[np.argsort(-n_members, kind="stable")[:count]]]
        values, vectors = _lowest_above_null(matrix[inside][:, inside], null, count, graph.lmax)
        eigenvalues[part] = np.append(np.zeros(null.shape[1]), np.maximum(values, 0))
        modes[inside] = np.hstack([null.toarray(), vectors])
        inside = np.sort(inside)
        modes[inside] = _with_positive_peaks(modes[inside] / np.sqrt(graph.mass[inside])[:, None])
    return eigenvalues, modes


def _lowest_above_null(
    matrix: sparse.csr_array, null: sparse.csr_array, total: int, lmax: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rising eigenpairs that fill the null vectors up to a total."""
    size, count = matrix.shape[0], total - null.shape[1]
    if not count:
        return np.zeros(0), np.zeros((size, 0))
    if size > min(max(_MOST_VERTICES_DENSE, 4 * total), MAX_EXACT_VERTICES):
        # ARPACK can give up where dozens of eigenvalues are equal.
        with suppress(ArpackError):
            return _by_lanczos(matrix, null, count, 1e-6 * lmax)
    remedy = "Check the graph for pieces that are barely joined."
    check_limit(size, MAX_EXACT_VERTICES, "vertices in an eigendecomposition", remedy)
    require_memory(32 * size**2, f"Computing {total} eigenmodes")
    lifted = matrix.toarray() + null @ (2 * lmax * null.T.toarray())
    values, vectors = linalg.eigh(lifted, overwrite_a=True, driver="evd")
    return values[:count], vectors[:, :count]


def _by_lanczos(
    matrix: sparse.csr_array, null: sparse.csr_array, count: int, shift: float
) -> tuple[np.ndarray, np.ndarray]:
    factors = factored(matrix, shift)
    values, vectors = lowest_beside([null], factors, shift, count)
    # Lanczos can pass over copies of a repeated eigenvalue, so look among the rest for a lower one.
    for seed in range(1, count):
        (value,), vector = lowest_beside([null, vectors], factors, shift, 1, seed=seed)
        if value + shift > (values.max() + shift) * (1 - 1e-9):
            break
        highest = values.argmax()
        values[highest], vectors[:, highest] = value, vector[:, 0]
    order = np.argsort(values)
    return values[order], vectors[:, order]


def _with_positive_peaks(modes: np.ndarray) -> np.ndarray:
    """Where symmetry makes peaks equal, the first vertex decides, and not rounding."""
    sizes = np.abs(modes)
    peaks = (sizes >= (1 - 1e-6) * sizes.max(axis=0)).argmax(axis=0)
    return np.asarray(modes * np.sign(modes[peaks, np.arange(len(peaks))]))


def lowest_beside(
    known: Sequence[np.ndarray | sparse.csr_array],
    factors: SuperLU,
    shift: float,
    count: int,
    tolerance: float = 0,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Solve a ``factored`` matrix for its lowest eigenpairs, apart from the ``known`` vectors."""
    pairs = [(vectors, vectors.T) for vectors in known]

    def rest(vector: np.ndarray) -> np.ndarray:
        for columns, rows in pairs:
            vector = vector - columns @ (rows @ vector)
        return vector

    inverse = LinearOperator(
        factors.shape, lambda vector: rest(factors.solve(rest(vector))), dtype=float
    )
    start = inverse @ np.random.default_rng(seed).standard_normal(factors.shape[0])
    values, vectors = eigsh(inverse, count, which="LA", v0=start, tol=tolerance)
    return 1 / values - shift, vectors


def factored(matrix: sparse.csr_array, shift: float) -> SuperLU:
    """Factor a symmetric matrix plus a shift. It is slow unless neighbours already lie close."""
    shifted = sparse.csc_array(matrix + shift * sparse.eye_array(matrix.shape[0]))
    return splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
