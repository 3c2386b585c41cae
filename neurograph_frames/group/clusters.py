"""Cluster-mass inference over a graph's edges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from ..resources import check_cancelled, map_threads
from .permutation import Draws, Family
from .regression import Fit

CLUSTER_FORMING_P = 0.001
"""Two-sided."""

_BLOCKS_AT_ONCE = 4
"""Labelling has a cost for each call, which more draws at once spread."""


@dataclass(frozen=True)
class Cluster:
    band: int
    vertices: np.ndarray
    peak: int
    size: float
    masses: np.ndarray
    """What each of its vertices adds to its mass."""

    @property
    def mass(self) -> float:
        return float(self.masses.sum())

    def centre(self, positions: np.ndarray) -> np.ndarray:
        """Its vertex nearest to its centre of mass. A wide cluster's peak may lie at its rim."""
        own = positions[self.vertices]
        return np.asarray(own[np.linalg.norm(own - self.masses @ own / self.mass, axis=1).argmin()])


class ClusterTest:
    """One contrast on one kind of image. Give it each band; every maximum is taken over them all.

    A cluster is a connected set of vertices whose t passes the threshold with one sign. Its mass
    is t's excess over the threshold, summed by area or volume.
    """

    def __init__(self, draws: Draws, least_p: float = 0.0) -> None:
        self.draws, self.least_p = draws, least_p
        self.t: list[np.ndarray] = []
        self.freedom: list[np.ndarray] = []
        self.clusters: list[Cluster] = []
        self._largest = np.zeros((2, len(draws)))

    def add_band(
        self, found: Fit, t: np.ndarray, adjacency: sparse.csr_array, sizes: np.ndarray
    ) -> None:
        """Cluster a band's ``t``, which is the fit's own or a weaker one."""
        self.t.append(t)
        self.freedom.append(found.freedom)
        field = _Field(adjacency, sizes, found)
        self.clusters += field.clusters(np.nan_to_num(t), len(self.t))

        def run(signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            check_cancelled()
            return field.maxima(found.null_t(signs))

        blocks = self.draws.blocks(len(t) // _BLOCKS_AT_ONCE)
        self._largest = np.maximum(self._largest, np.hstack(map_threads(run, blocks)))

    def vertex_p(self) -> np.ndarray:
        """(n_bands, n_vertices), corrected by the largest t."""
        return Family(self.draws, self._largest[0], self.least_p).p_fwe(np.abs(self.t))

    def cluster_p(self) -> np.ndarray:
        masses = np.array([cluster.mass for cluster in self.clusters])
        return Family(self.draws, self._largest[1], self.least_p).p_fwe(masses)


class _Field:
    """Finds the clusters of many t images at once, as the components of one sparse graph."""

    def __init__(self, adjacency: sparse.csr_array, sizes: np.ndarray, found: Fit) -> None:
        self.edges, self.sizes = sparse.triu(adjacency, 1, format="csr"), sizes
        freedoms, which = np.unique(np.nan_to_num(found.usual_freedom, nan=1).round(2), False, True)
        bars = special.stdtrit(freedoms, 1 - CLUSTER_FORMING_P / 2)
        self.threshold = bars[which].astype(found.terms.dtype)

    def maxima(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        strength, largest = np.abs(t), np.zeros(len(t))
        image, _, label, masses = self._label(t, strength)
        np.maximum.at(largest, image, masses[label])
        return strength.max(axis=1), largest

    def clusters(self, t: np.ndarray, band: int) -> Sequence[Cluster]:
        _, vertex, label, _ = self._label(t[None], np.abs(t)[None])
        members = np.split(vertex[np.argsort(label, kind="stable")], np.cumsum(np.bincount(label)))
        excess = (np.abs(t) - self.threshold) * self.sizes
        return [
            Cluster(band, own, own[np.abs(t[own]).argmax()], self.sizes[own].sum(), excess[own])
            for own in members
            if len(own)
        ]

    def _label(self, t: np.ndarray, strength: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each passing point's image, vertex and cluster, and each cluster's mass."""
        points = np.flatnonzero(strength > self.threshold)
        image, vertex = np.divmod(points, t.shape[1])
        if not len(points):
            return image, vertex, points, np.zeros(0)
        near = self.edges[vertex]
        start = np.repeat(np.arange(len(points)), np.diff(near.indptr))
        wanted = image[start] * t.shape[1] + near.indices
        end = np.minimum(np.searchsorted(points, wanted), len(points) - 1)
        values = t.ravel()[points]
        joined = (points[end] == wanted) & (values[start] * values[end] > 0)
        links = sparse.csr_array(
            (np.ones(joined.sum(), bool), (start[joined], end[joined])), (len(points),) * 2
        )
        label = csgraph.connected_components(links, directed=False)[1]
        excess = (np.abs(values) - self.threshold[vertex]) * self.sizes[vertex]
        return image, vertex, label, np.bincount(label, excess)
