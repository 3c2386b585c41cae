"""A graph: an operator, the anatomy its vertices lie in, and a record of how it was built."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..spectral.laplacian import Laplacian
from .anatomy import LEFT, RIGHT, Anatomy, SurfaceAnatomy, VoxelAnatomy
from .mesh import beltrami_operator


class Graph(Laplacian):
    """A graph from a symmetric, non-negative adjacency matrix, dense or sparse.

    ``laplacian`` is ``normalized`` or ``combinatorial``. Read ``adjacency``, ``laplacian``,
    ``lmax``, ``n_vertices``, ``n_components``, ``mass``, ``sides`` and, where they apply,
    ``voxels`` and ``positions``.
    """

    cut_from: tuple[Anatomy, np.ndarray]
    """The anatomy before any ``restrict``, and which of its vertices this graph has."""
    _restricted: "tuple[np.ndarray, Graph] | None"

    def __init__(self, adjacency: Any, laplacian: str = "normalized") -> None:
        super().__init__(adjacency, laplacian)
        self._place(Anatomy.abstract(self.n_vertices), {"kind": "matrix"})

    @classmethod
    def on_anatomy(
        cls,
        anatomy: Anatomy,
        adjacency: Any,
        laplacian: str,
        details: dict[str, Any],
        mass: np.ndarray | None = None,
        lmax: float | None = None,
    ) -> "Graph":
        graph = cls.__new__(cls)
        Laplacian.__init__(graph, adjacency, laplacian, mass, lmax)
        graph._place(anatomy, details)
        return graph

    def __repr__(self) -> str:
        return (
            f"<{self.details['kind']} Graph: {self.n_vertices:,} vertices, {self.n_edges:,} edges>"
        )

    @property
    def n_edges(self) -> int:
        return int(self.adjacency.nnz + np.count_nonzero(self.adjacency.diagonal())) // 2

    @property
    def voxels(self) -> np.ndarray:
        """Each vertex's indices in the graph's grid, shape (n_vertices, 3)."""
        if not isinstance(self.anatomy, VoxelAnatomy):
            raise AttributeError("Only voxel graphs have voxels.")
        return self.anatomy.voxels

    @property
    def positions(self) -> np.ndarray:
        """World coordinates in mm, RAS+, shape (n_vertices, 3)."""
        if not isinstance(self.anatomy, VoxelAnatomy | SurfaceAnatomy):
            raise AttributeError("A graph from a matrix has no positions.")
        return self.anatomy.positions

    @property
    def sides(self) -> np.ndarray:
        """1 for a left vertex, −1 for a right one, and 0 for neither."""
        return self.anatomy.sides

    @cached_property
    def parts(self) -> np.ndarray:
        """0 for the left and 1 for the right if no edge joins the sides, else all 0."""
        left, right = (np.unique(self.components[self.sides == side]) for side in (LEFT, RIGHT))
        if len(left) and len(right) and not np.isin(left, right).any():
            return np.isin(self.components, left, invert=True).astype(np.int8)
        return np.zeros(self.n_vertices, np.int8)

    def restrict(self, keep: ArrayLike) -> "Graph":
        """The graph on the vertices where the boolean array ``keep`` is true."""
        mask = np.asarray(keep)
        if mask.dtype != bool or mask.shape != (self.n_vertices,) or not mask.any():
            raise InputError(f"keep must be {self.n_vertices} booleans, some of them true.")
        if mask.all():
            return self
        # Inputs in a row mostly cover the same vertices, so the last result is kept.
        if self._restricted is None or not np.array_equal(self._restricted[0], mask):
            self._restricted = mask.copy(), self._subgraph(mask)
        return self._restricted[1]

    def _subgraph(self, mask: np.ndarray) -> "Graph":
        anatomy = self.anatomy.subset(mask)
        if self.kind == "beltrami" and isinstance(anatomy, SurfaceAnatomy):
            # Cutting single cotangent edges could leave negative eigenvalues; triangles cannot.
            adjacency, mass = beltrami_operator(anatomy)
        else:
            adjacency, mass = self.adjacency[mask][:, mask], None
        subgraph = Graph.on_anatomy(anatomy, adjacency, self.kind, self.details, mass)
        whole, covered = self.cut_from[0], self.cut_from[1].copy()
        covered[covered.copy()] = mask
        subgraph.cut_from = whole, covered
        return subgraph

    def describe(self) -> dict[str, Any]:
        """The graph's size, and how it was built."""
        return {
            "kind": self.details["kind"],
            "laplacian": self.kind,
            "vertices": self.n_vertices,
            "edges": self.n_edges,
            "left_vertices": int((self.sides == LEFT).sum()),
            "right_vertices": int((self.sides == RIGHT).sum()),
            "components": self.n_components,
            "isolated_vertices": int((self.degree == 0).sum()),
            "lmax": self.lmax,
        } | self.details

    def _place(self, anatomy: Anatomy, details: dict[str, Any]) -> None:
        if len(anatomy.elements) != self.n_vertices:
            raise ValueError("the anatomy and the adjacency matrix differ in size")
        self.anatomy = anatomy
        self.details = details
        self.cut_from = anatomy, np.ones(self.n_vertices, bool)
        self._restricted = None
