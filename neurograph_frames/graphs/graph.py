"""A graph: an operator, the anatomy its vertices lie in, and a record of how it was built."""

import hashlib
from collections import deque
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..resources import available_memory
from ..spectral.laplacian import ROOM_FOR_PARTS, Laplacian
from .anatomy import LEFT, RIGHT, Anatomy, SurfaceAnatomy, VoxelAnatomy
from .mesh import STIFFEST_IN_MEDIANS, Triangles

_KEPT_BYTES, _BYTES_PER_ENTRY = 2**29, 16


class Graph(Laplacian):
    """Vertices joined by weighted edges. Its spectrum defines what coarse and fine mean.

    Brain graphs come from ``voxel_graph``, ``surface_graph``, ``odf_graph``, ``ribbon_graph``,
    ``matrix_graph`` and ``load_graph``.

    Parameters
    ----------
    adjacency : array of shape (n_vertices, n_vertices)
        Symmetric weights of 0 or more, dense or sparse.
    laplacian : {"normalized", "combinatorial"}
        The operator whose eigenvalues measure how quickly a signal varies along the edges.

    Attributes
    ----------
    n_vertices, n_components : int
        The number of vertices, and of pieces that no edge joins.
    adjacency, laplacian : sparse array of shape (n_vertices, n_vertices)
        The weights, and the operator.
    kind : str
        Of the operator: "normalized", "combinatorial" or, on a mesh, "beltrami".
    lmax : float
        An upper bound on the eigenvalues; in mm⁻² for "beltrami".
    mass : array of shape (n_vertices,)
        Each vertex's area in mm² for "beltrami", else 1.

    Examples
    --------
    >>> import numpy as np
    >>> import neurograph_frames as ngf
    >>> ring = np.roll(np.eye(10), 1, axis=0)
    >>> ngf.Graph(ring + ring.T)
    <matrix Graph: 10 vertices, 10 edges>
    """

    _cut_from: "tuple[Graph, np.ndarray] | None" = None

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
        if self.anatomy.positions is None:
            raise AttributeError("This graph from a matrix has no positions.")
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
        """Keep only some vertices, such as those that have data.

        Parameters
        ----------
        keep : boolean array of shape (n_vertices,)
            True for the vertices to keep.

        Returns
        -------
        Graph
        """
        mask = np.asarray(keep)
        if mask.dtype != bool or mask.shape != (self.n_vertices,) or not mask.any():
            raise InputError(f"keep must be {self.n_vertices} booleans, some of them true.")
        if mask.all():
            return self
        inside = self.inside.copy()
        inside[self.inside] = mask
        return self.whole._part(inside)

    @property
    def whole(self) -> "Graph":
        """The graph before any ``restrict``."""
        return self if self._cut_from is None else self._cut_from[0]

    @property
    def inside(self) -> np.ndarray:
        """Marks this graph's vertices among those of ``whole``."""
        return np.ones(self.n_vertices, bool) if self._cut_from is None else self._cut_from[1]

    def _part(self, inside: np.ndarray) -> "Graph":
        """Inputs often cover the same vertices, so a part that is still in use is shared."""
        key = hashlib.sha256(np.packbits(inside).tobytes()).digest()
        if (part := self._parts.get(key)) is None:
            anatomy = self.anatomy.subset(inside)
            if self.kind == "beltrami" and isinstance(anatomy, SurfaceAnatomy):
                # Cutting single cotangent edges could leave negative eigenvalues; triangles cannot.
                adjacency, mass = self._triangles.operator(inside, stiffness_cap_of(self))
            else:
                adjacency, mass = self.adjacency[inside][:, inside], None
            part = Graph.on_anatomy(anatomy, adjacency, self.kind, self.details, mass)
            part._cut_from = self, inside
            part._bounds, part._key = self._bounds, key
            part = self._parts.setdefault(key, part)
        if part not in list(self._recent_parts):
            self._recent_parts.append(part)
        return part

    @cached_property
    def _recent_parts(self) -> deque["Graph"]:
        """Keeps parts alive from one stage to the next, as far as memory allows."""
        size = _BYTES_PER_ENTRY * (self.adjacency.nnz + 4 * self.n_vertices)
        return deque(maxlen=max(1, min(_KEPT_BYTES, available_memory() // 8) // size))

    @cached_property
    def _triangles(self) -> Triangles:
        assert isinstance(self.anatomy, SurfaceAnatomy)
        return Triangles(self.anatomy)

    @property
    def lmax(self) -> float:
        """An upper bound on the eigenvalues, the same on every run."""
        # Python 3.11's cached_property would let only one thread at a time bound any graph.
        if self._key not in self._bounds:
            is_cut_mesh = self.kind == "beltrami" and self._cut_from is not None
            enough = 0.99 * ROOM_FOR_PARTS * self.whole.lmax if is_cut_mesh else 0.0
            self._bounds[self._key] = self._spectral_bound(enough)
        return self._bounds[self._key]

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_parts", "_recent_parts")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _parts=WeakValueDictionary())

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
            "mirror": self.anatomy.mirror.method if self.anatomy.mirror.is_valid else None,
        } | self.details

    def _place(self, anatomy: Anatomy, details: dict[str, Any]) -> None:
        if len(anatomy.elements) != self.n_vertices:
            raise ValueError("the anatomy and the adjacency matrix differ in size")
        self.anatomy = anatomy
        self.details = details
        self._parts: WeakValueDictionary[bytes, Graph] = WeakValueDictionary()
        self._key, self._bounds = b"", dict[bytes, float]()
        """The lmax of every part so far, which outlives the part."""


def stiffness_cap_of(graph: Graph) -> float:
    """The cap that a mesh's operator was built with, and that its parts must share."""
    return float(graph.details.get("stiffness_cap", STIFFEST_IN_MEDIANS))
