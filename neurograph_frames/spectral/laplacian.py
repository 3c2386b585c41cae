"""The symmetric positive semi-definite operator whose spectrum is analysed."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.sparse import csgraph

from ..errors import InputError
from ..limits import MAX_VERTICES, check_limit

KINDS = ("normalized", "combinatorial", "beltrami")

# From a random start, 100 Lanczos steps miss the top eigenvalue by over 1 % with a chance
# below 1e-5, at any size within the limits (Kuczyński and Woźniakowski 1992).
_LANCZOS_STEPS = 100
_LANCZOS_MARGIN = 1.01
_POWER_STEPS = 7
ROOM_FOR_PARTS = 1.08
"""Holes raise a mesh's lmax a little, and nearly always by less than this."""


class Laplacian:
    """A weighted graph's Laplacian, with its null space and a bound on its spectrum."""

    def __init__(
        self,
        adjacency: Any,
        kind: str = "normalized",
        mass: np.ndarray | None = None,
        lmax: float | None = None,
    ) -> None:
        if kind not in KINDS:
            raise InputError(f"Unknown Laplacian {kind!r}. Choose from {', '.join(KINDS)}.")
        if (kind == "beltrami") != (mass is not None):
            raise InputError("The Laplace–Beltrami operator needs a mesh: use surface_graph.")
        self.kind = kind
        self.adjacency = _symmetric(checked_weights(adjacency, allow_negative=kind == "beltrami"))
        self.n_vertices: int = self.adjacency.shape[0]
        self.mass = np.ones(self.n_vertices) if mass is None else mass
        self._known_lmax = lmax

    @cached_property
    def degree(self) -> np.ndarray:
        return np.asarray(self.adjacency.sum(axis=1))

    @cached_property
    def components(self) -> np.ndarray:
        """The connected component of each vertex."""
        return connected_components(self.adjacency)

    @property
    def n_components(self) -> int:
        return int(self.components.max()) + 1

    @cached_property
    def parts(self) -> np.ndarray:
        """Labels 0, 1, … of vertex sets that no edge joins. Energy is kept apart for each."""
        return np.zeros(self.n_vertices, np.int8)

    @property
    def laplacian(self) -> sparse.csr_array:
        """The operator as a sparse matrix. For a mesh it acts on √mass × signal."""
        inverse = 1 / self._root_weight
        scaled = sparse.csr_array(
            (inverse[self.adjacency.indices], self.adjacency.indices, self.adjacency.indptr),
            shape=self.adjacency.shape,
        )
        scaled.data *= self.adjacency.data
        scaled.data *= np.repeat(inverse, np.diff(self.adjacency.indptr))
        return sparse.diags_array(self.diagonal, format="csr") - scaled

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self.degree / self._root_weight / self._root_weight

    @cached_property
    def lmax(self) -> float:
        """An upper bound on the eigenvalues, the same on every run."""
        return self._spectral_bound()

    def _spectral_bound(self, good_enough: float = 0.0) -> float:
        """A quick, sure bound if that is ``good_enough``, and else a close one."""
        if self._known_lmax is not None:
            return self._known_lmax
        top = self._power_bound() if good_enough else math.inf
        if top > good_enough:
            top = self._largest_ritz_value() * _LANCZOS_MARGIN
        # Three digits, rounded up, hide the last bits that differ between machines.
        digits = 2 - math.floor(math.log10(top))
        bound = round(math.ceil(top * 10.0**digits) / 10.0**digits, digits)
        return min(bound, 2.0) if self.kind == "normalized" else bound

    @cached_property
    def null_space(self) -> sparse.csr_array:
        """Orthonormal null vectors, shape (n_vertices, n_components)."""
        norms = np.sqrt(np.bincount(self.components, self._root_weight**2))
        values = self._root_weight / norms[self.components]
        return sparse.csr_array((values, self.components, np.arange(self.n_vertices + 1)))

    def remove_mean(self, signals: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The signals less each component's mean and null-space part, and the two amounts.

        The amounts have shape (2, n_components, n_signals). A signal that has only rounding
        error left comes back as exactly zero.
        """
        checked = self.check_signals(signals)
        rest = checked.astype(np.float64, order="C")
        averaging, projecting, shape = self._mean_operators
        means = averaging @ rest
        rest -= means[self.components]
        null_parts = projecting @ rest
        rest -= shape * null_parts[self.components]
        rest[:, is_rounding_error(rest, checked)] = 0
        return rest, np.stack([means, null_parts])

    def mean_maps(self, amounts: np.ndarray) -> np.ndarray:
        """Band 0: what ``remove_mean`` took away, shape (n_vertices, n_signals)."""
        means, null_parts = np.take(amounts, self.components, axis=1)
        return np.asarray(means + self._mean_operators[2] * null_parts)

    @cached_property
    def _mean_operators(self) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
        """What gives each component's mean, and its null part; and that part's shape."""
        members, root_mass = self.null_space.T.tocsr(), np.sqrt(self.mass)
        sizes = np.diff(members.indptr)
        averaging, projecting = (
            sparse.csr_array((values, members.indices, members.indptr), members.shape)
            for values in (np.repeat(1 / sizes, sizes), members.data * root_mass[members.indices])
        )
        return averaging, projecting, (self.null_space.data / root_mass)[:, None]

    def check_signals(self, signals: ArrayLike, allow_missing: bool = False) -> np.ndarray:
        array = np.asarray(signals)
        if array.ndim != 2 or array.shape[0] != self.n_vertices or not array.shape[1]:
            raise InputError(
                f"Signals must have shape ({self.n_vertices}, n_signals), not {array.shape}."
                " Pass one signal as signal[:, None]."
            )
        if array.dtype.kind not in "biuf" or not (
            allow_missing or np.isfinite([array.min(), array.max()]).all()
        ):
            raise InputError(
                "Signals must be finite real numbers. Leave missing vertices out with"
                " graph.restrict, or read images with read_signals."
            )
        return array

    @cached_property
    def _root_weight(self) -> np.ndarray:
        """W in L = W⁻¹(D − A)W⁻¹, which is also the unnormalized null vector."""
        if self.kind == "normalized":
            return np.sqrt(np.where(self.degree > 0, self.degree, 1.0))
        return np.sqrt(self.mass)

    def _power_bound(self) -> float:
        """Collatz and Wielandt's, on |L|. It is close where a few stiff vertices set the top."""
        matrix, vector = abs(self.adjacency), 1 / self._root_weight
        for _ in range(_POWER_STEPS):
            image = (matrix @ vector + self.degree * vector) / self._root_weight**2
            top, vector = (image / vector).max(), image / image.max() + 1e-12
        return float(top)

    def _largest_ritz_value(self) -> float:
        # Three digits are wanted, so single precision will do. Tiny weights would be slow in it.
        matrix, unit = self.laplacian, float(self.diagonal.max())
        matrix.data = np.where(np.abs(matrix.data) > 1e-12 * unit, matrix.data / unit, 0).astype(
            np.float32
        )
        vector = np.random.default_rng(0).standard_normal(self.n_vertices).astype(np.float32)
        vector /= np.linalg.norm(vector)
        previous = np.zeros_like(vector)
        alphas, betas = [], [0.0]
        for _ in range(min(_LANCZOS_STEPS, 2 * self.n_vertices)):
            image = matrix @ vector
            alphas.append(float(image @ vector))
            image -= alphas[-1] * vector + betas[-1] * previous
            betas.append(float(np.linalg.norm(image)))
            if betas[-1] <= 1e-6 * max(alphas):
                break
            previous, vector = vector, image / betas[-1]
        return unit * float(linalg.eigvalsh_tridiagonal(alphas, betas[1:-1])[-1])


def connected_components(adjacency: sparse.csr_array) -> np.ndarray:
    # On a symmetric matrix "strong" gives the same answer, without a transposed copy.
    return np.asarray(csgraph.connected_components(adjacency, connection="strong")[1])


def is_rounding_error(remainder: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """For each column, whether ``remainder`` is nothing but the rounding of ``signals``."""
    floor = rounding_floor(signals.dtype)
    return _largest_magnitude(remainder) <= floor * _largest_magnitude(signals)


def rounding_floor(dtype: np.dtype) -> float:
    return 2e-7 if dtype == np.float32 else 1e-11


def _largest_magnitude(columns: np.ndarray) -> np.ndarray:
    return np.maximum(columns.max(axis=0), -columns.min(axis=0).astype(float))


def checked_weights(adjacency: Any, allow_negative: bool = False) -> sparse.csr_array:
    shape = np.shape(adjacency)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"An adjacency matrix must be square, not of shape {shape}.")
    check_limit(shape[0], MAX_VERTICES, "vertices", "Use a coarser grid or mesh.")
    if np.iscomplexobj(adjacency):
        raise InputError("The adjacency matrix is complex. Give real weights.")
    matrix = sparse.csr_array(adjacency, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise InputError("The adjacency matrix holds NaN or infinity. Set absent edges to 0.")
    if not allow_negative and (matrix.data < 0).any():
        raise InputError("The adjacency matrix has negative weights. Threshold or rescale it.")
    if matrix.nnz == np.count_nonzero(matrix.diagonal()):
        raise InputError("The graph has no edges. Check the mask, threshold or matrix.")
    return matrix


def _symmetric(matrix: sparse.csr_array) -> sparse.csr_array:
    """The matrix, with asymmetry at the level of rounding averaged out."""
    mirror = matrix.T.tocsr()
    if np.array_equal(mirror.indices, matrix.indices) and np.array_equal(mirror.data, matrix.data):
        return matrix
    if abs(matrix - mirror).max() > 1e-6 * abs(matrix).max():
        raise InputError(
            "The adjacency matrix is not symmetric. For an undirected graph, pass (A + A.T) / 2;"
            " for a directed one, give --directed."
        )
    return (matrix + mirror) / 2
