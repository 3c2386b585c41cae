"""Eigenpairs: all of them for small graphs, or the lowest few for any."""

from functools import lru_cache

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, SuperLU, eigsh, splu

from ..errors import InputError
from ..limits import MAX_EXACT_VERTICES, check_limit
from ..resources import require_memory
from .laplacian import Laplacian

_MOST_VERTICES_KEPT = 4096
"""Their eigenvectors take 128 MB."""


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
    return np.clip(eigenvalues[order], 0, graph.lmax), eigenvectors[:, order], graph.parts[order]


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
        Each has unit energy on each part.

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
    nearby, shift = reverse_cuthill_mckee(matrix, symmetric_mode=True), 1e-6 * graph.lmax
    for part, size in enumerate(sizes):
        inside = nearby[graph.parts[nearby] == part]
        own, start = matrix[inside][:, inside], np.random.default_rng(0).standard_normal(size)
        inverse = LinearOperator(own.shape, factored(own, shift).solve, dtype=float)
        values, vectors = eigsh(own, count, sigma=-shift, v0=start, OPinv=inverse)
        order = np.argsort(values)
        signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(count)])
        eigenvalues[part], modes[inside] = np.maximum(values[order], 0), (vectors * signs)[:, order]
    return eigenvalues, modes / np.sqrt(graph.mass)[:, None]


def factored(matrix: sparse.csr_array, shift: float) -> SuperLU:
    """Factor a symmetric matrix plus a shift. It is slow unless neighbours already lie close."""
    shifted = sparse.csc_array(matrix + shift * sparse.eye_array(matrix.shape[0]))
    return splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
