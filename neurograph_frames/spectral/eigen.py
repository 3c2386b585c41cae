"""Eigenpairs: all of them for small graphs, or the lowest few for any."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh

from ..errors import InputError
from ..limits import MAX_EXACT_VERTICES, check_limit
from ..resources import require_memory
from .laplacian import Laplacian


def check_exact_size(graph: Laplacian) -> None:
    largest = int(np.bincount(graph.parts).max())
    remedy = "Drop --exact: moments give the same energies."
    check_limit(largest, MAX_EXACT_VERTICES, "vertices in an eigendecomposition", remedy)
    require_memory(8 * (graph.n_vertices**2 + 3 * largest**2), "An exact eigendecomposition")


def eigendecomposition(graph: Laplacian) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ascending eigenvalues, orthonormal eigenvectors in columns, and the part each lies on."""
    check_exact_size(graph)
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
    for part, size in enumerate(sizes):
        inside = np.flatnonzero(graph.parts == part)
        values, vectors = eigsh(
            sparse.csc_array(matrix[inside][:, inside]),
            count,
            sigma=-1e-6 * graph.lmax,
            v0=np.random.default_rng(0).standard_normal(size),
        )
        order = np.argsort(values)
        signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(count)])
        eigenvalues[part], modes[inside] = np.maximum(values[order], 0), (vectors * signs)[:, order]
    return eigenvalues, modes / np.sqrt(graph.mass)[:, None]
