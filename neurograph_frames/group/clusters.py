"""Cluster-mass inference over a graph's edges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from ..resources import map_threads, thread_count
from .extremes import Extremes
from .permutation import Draws, Family
from .regression import Fit

CLUSTER_FORMING_P = 0.001
"""Two-sided."""

_MARKS_AT_ONCE = 2**22
"""Vertices times draws. Labelling has a cost for each call, which more draws at once spread."""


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
    """One contrast on one kind of image. Every maximum is taken over all of its bands.

    They are added from the finest, whose large maxima spare the draws most work in the others.

    A cluster is a connected set of vertices whose t passes the threshold with one sign. Its mass
    is t's excess over the threshold, summed by area or volume.
    """

    def __init__(self, draws: Draws, n_bands: int, least_p: float = 0.0) -> None:
        self.draws, self.n_bands, self.least_p = draws, n_bands, least_p
        self.t: list[np.ndarray] = []
        self.freedom: list[np.ndarray] = []
        self.clusters: list[Cluster] = []
        self.largest_t, self._largest_mass = np.zeros((2, len(draws)))

    def add_band(
        self, found: Fit, t: np.ndarray, null: Extremes, edges: sparse.csr_array, sizes: np.ndarray
    ) -> None:
        """Cluster a band's ``t``, which is the fit's own or a weaker one, and its draws' points.

        ``null`` started from ``largest_t``. ``edges`` are the adjacency matrix's upper triangle.
        """
        field = _Field(edges, sizes, cluster_thresholds(found))
        self.clusters[:0] = field.clusters(np.nan_to_num(t), self.n_bands - len(self.t))
        self.t.insert(0, t)
        self.freedom.insert(0, found.freedom)
        step = max(1, _MARKS_AT_ONCE // len(t))
        batch = (null.draws // step).astype(np.min_scalar_type(len(self.draws)))
        order, ends = np.argsort(batch, kind="stable"), np.cumsum(np.bincount(batch))

        def run(batches: list[np.ndarray]) -> None:
            marks = np.zeros(min(step, len(self.draws)) * len(t), np.int32)
            for own in batches:
                draws = null.draws[own]
                label, masses = field.label(draws % step, null.columns[own], null.t[own], marks)
                np.maximum.at(self._largest_mass, draws, masses[label])

        filled = [own for own in np.split(order, ends) if len(own)]
        count = min(thread_count(), len(filled))
        map_threads(run, [filled[start::count] for start in range(count)])
        self.largest_t = null.largest

    def vertex_p(self) -> np.ndarray:
        """(n_bands, n_vertices), corrected by the largest t."""
        return Family(self.draws, self.largest_t, self.least_p).p_fwe(np.abs(self.t))

    def cluster_p(self) -> np.ndarray:
        masses = np.array([cluster.mass for cluster in self.clusters])
        return Family(self.draws, self._largest_mass, self.least_p).p_fwe(masses)


def cluster_thresholds(found: Fit) -> np.ndarray:
    """Give the |t| above which each vertex joins a cluster."""
    freedoms, which = np.unique(np.nan_to_num(found.usual_freedom, nan=1).round(2), False, True)
    return np.asarray(special.stdtrit(freedoms, 1 - CLUSTER_FORMING_P / 2)[which], np.float32)


@dataclass(frozen=True)
class _Field:
    """Finds the clusters of many t images at once, as the components of one sparse graph."""

    edges: sparse.csr_array
    sizes: np.ndarray
    threshold: np.ndarray

    def clusters(self, t: np.ndarray, band: int) -> Sequence[Cluster]:
        if not len(vertex := np.flatnonzero(np.abs(t) > self.threshold)):
            return []
        label = self.label(0 * vertex, vertex, t[vertex], np.zeros(len(t), np.int32))[0]
        members = np.split(vertex[np.argsort(label, kind="stable")], np.cumsum(np.bincount(label)))
        excess = (np.abs(t) - self.threshold) * self.sizes
        return [
            Cluster(band, own, own[np.abs(t[own]).argmax()], self.sizes[own].sum(), excess[own])
            for own in members[:-1]
        ]

    def label(
        self, image: np.ndarray, vertex: np.ndarray, t: np.ndarray, marks: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give each passing point's cluster, and each cluster's mass.

        ``marks`` are zeros for all the images' vertices, and are left so: new ones would be slow.
        """
        count, offsets = len(vertex), image * len(self.sizes)
        marks[offsets + vertex] = signed = np.copysign(np.arange(1, count + 1), t).astype(np.int32)
        near = self.edges[vertex]
        start = np.repeat(np.arange(count), np.diff(near.indptr))
        end = marks[offsets[start] + near.indices] * np.sign(signed)[start] - 1
        marks[offsets + vertex] = 0
        starts = np.searchsorted(np.flatnonzero(end >= 0), near.indptr)
        links = sparse.csr_array((np.ones(starts[-1]), end[end >= 0], starts), (count, count))
        label = csgraph.connected_components(links, directed=False)[1]
        return label, np.bincount(label, (np.abs(t) - self.threshold[vertex]) * self.sizes[vertex])
