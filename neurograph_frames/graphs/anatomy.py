"""Where a graph's vertices lie: their place in an image, their side and their mirror image."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from ..io.image import Canvas
from ..io.matrices import Rows
from ..io.surfaces import Mesh, Vertices
from ..io.volumes import Grid

LEFT, RIGHT = 1, -1
"""The values of ``sides``. 0 marks the midline, or a vertex without a position."""

MIDLINE_MM = 0.01
# Settles ties between equally near vertices in world space, not by storage order.
_TIE_BREAK_MM = np.array([1e-3, 2.1e-3, 4.3e-3])


@dataclass(frozen=True, eq=False)
class Anatomy:
    """Vertices as elements of a canvas. This base class knows no positions."""

    canvas: Canvas
    elements: np.ndarray

    def __post_init__(self) -> None:
        if (
            self.elements.ndim != 1
            or self.elements.dtype.kind != "i"
            or not (self.elements.min() >= 0 and self.elements.max() < self.canvas.size)
        ):
            raise ValueError("vertices lie outside their image")

    @classmethod
    def abstract(cls, n_vertices: int) -> "Anatomy":
        return Anatomy(Rows(n_vertices, ".npy"), np.arange(n_vertices))

    @cached_property
    def sides(self) -> np.ndarray:
        return np.zeros(len(self.elements), np.int8)

    @cached_property
    def mirror(self) -> np.ndarray:
        """Each vertex's counterpart on the other side, or −1."""
        return np.full(len(self.elements), -1)

    def subset(self, keep: np.ndarray) -> Self:
        return replace(self, elements=self.elements[keep])

    def vertices_at(self, elements: np.ndarray) -> np.ndarray:
        """The vertex at each element of the canvas, or −1. Element −1 gives −1."""
        order = np.argsort(self.elements)
        found = order[np.searchsorted(self.elements, elements, sorter=order) % len(order)]
        return np.where(self.elements[found] == elements, found, -1)

    def state(self) -> dict[str, Any]:
        return {"kind": "abstract", "size": self.canvas.size, "elements": self.elements}


@dataclass(frozen=True, eq=False)
class VoxelAnatomy(Anatomy):
    """Vertices that are voxels, with the plane that parts left from right."""

    canvas: Grid
    midplane: tuple[float, ...] = (1.0, 0.0, 0.0, 0.0)
    """A unit normal pointing right, and the plane's distance from the origin along it."""

    @cached_property
    def voxels(self) -> np.ndarray:
        return self.canvas.voxels(self.elements)

    @cached_property
    def positions(self) -> np.ndarray:
        return self.canvas.to_world(self.voxels)

    @cached_property
    def sides(self) -> np.ndarray:
        rightward = self.positions @ self.midplane[:3] - self.midplane[3]
        return np.select([rightward < -MIDLINE_MM, rightward > MIDLINE_MM], [LEFT, RIGHT], 0)

    @cached_property
    def mirror(self) -> np.ndarray:
        reflected = reflect(self.positions, self.midplane) + _TIE_BREAK_MM
        found = self.vertices_at(
            self.canvas.elements(np.rint(self.canvas.to_voxels(reflected)).astype(int))
        )
        return np.where((found >= 0) & (self.sides[found] * self.sides == -1), found, -1)

    def state(self) -> dict[str, Any]:
        grid = self.canvas
        return {
            "kind": "voxels",
            "elements": self.elements,
            "grid": {"shape": grid.shape, "affine": grid.affine, "header": grid.header},
            "midplane": self.midplane,
        }


@dataclass(frozen=True, eq=False)
class SurfaceAnatomy(Anatomy):
    """Vertices of one or two hemispheres, whose meshes are joined, left first, in ``mesh``."""

    canvas: Vertices
    mesh: Mesh
    half_thickness: np.ndarray | None = None
    """The vector from each mesh vertex to the pial surface, and from the white surface to it."""
    area_scale: tuple[float, ...] = (1.0, 1.0)
    spheres: np.ndarray | None = None

    @cached_property
    def positions(self) -> np.ndarray:
        return np.asarray(self.mesh.coordinates[self.elements])

    @cached_property
    def faces(self) -> np.ndarray:
        """The triangles that lie wholly in the graph, as its vertex numbers."""
        faces = self.vertices_at(np.arange(self.canvas.size))[self.mesh.faces]
        return np.asarray(faces[(faces >= 0).all(axis=1)])

    @cached_property
    def sides(self) -> np.ndarray:
        return np.where(self.elements < self.canvas.counts.get("L", 0), LEFT, RIGHT)

    @cached_property
    def mirror(self) -> np.ndarray:
        if len(np.unique(self.sides)) < 2:
            return np.full(len(self.elements), -1)
        left, right = (self.mesh.coordinates[self.canvas.span(side)] for side in "LR")
        plane = bisecting_plane(*(self.positions[self.sides == s] for s in (LEFT, RIGHT)))
        # In fsLR vertex i mirrors vertex i. In fsaverage the two lie centimetres apart.
        if (
            len(left) == len(right)
            and np.median(np.linalg.norm(reflect(left, plane) - right, axis=1)) < 10
        ):
            return self.vertices_at((self.elements + len(left)) % self.canvas.size)
        mirror = np.empty(len(self.elements), int)
        for side in LEFT, RIGHT:
            own, other = self.sides == side, np.flatnonzero(self.sides == -side)
            mirror[own] = other[
                KDTree(self.positions[other]).query(reflect(self.positions[own], plane))[1]
            ]
        return mirror

    def hemispheres(self) -> tuple[Mesh, Mesh]:
        """The whole left and right mesh, each numbered from 0."""
        points, faces, split = self.mesh.coordinates, self.mesh.faces, self.canvas.counts["L"]
        is_left = faces[:, 0] < split
        return Mesh(points[:split], faces[is_left]), Mesh(points[split:], faces[~is_left] - split)

    def state(self) -> dict[str, Any]:
        return {
            "kind": "surface",
            "elements": self.elements,
            "counts": self.canvas.counts,
            "coordinates": self.mesh.coordinates,
            "faces": self.mesh.faces,
            "half_thickness": self.half_thickness,
            "area_scale": self.area_scale,
            "spheres": self.spheres,
        }


def anatomy_from_state(state: dict[str, Any]) -> Anatomy:
    elements = state["elements"]
    if state["kind"] == "abstract":
        return Anatomy(Rows(int(state["size"]), ".npy"), elements)
    if state["kind"] == "voxels":
        midplane = np.array(state["midplane"], float).reshape(4)
        return VoxelAnatomy(Grid(**state["grid"]), elements, tuple(midplane.tolist()))
    canvas, mesh = Vertices(state["counts"]), Mesh(state["coordinates"], state["faces"])
    if (
        state["kind"] != "surface"
        or canvas.size != len(mesh.coordinates)
        or not set(canvas.counts) <= set("LR")
    ):
        raise ValueError("unknown anatomy")
    scale = np.array(state["area_scale"], float).reshape(2)
    return SurfaceAnatomy(canvas, elements, mesh, state["half_thickness"], tuple(scale.tolist()), state.get("spheres"))


def matching_vertices(anatomy: Anatomy, other: Anatomy) -> np.ndarray:
    """For each vertex of ``anatomy``, the vertex of ``other`` in the same place, or −1."""
    if isinstance(anatomy, VoxelAnatomy) and isinstance(other, VoxelAnatomy):
        nearest = np.rint(other.canvas.to_voxels(anatomy.positions)).astype(int)
        return other.vertices_at(other.canvas.elements(nearest))
    if anatomy.canvas.size != other.canvas.size:
        return np.full(len(anatomy.elements), -1)
    return other.vertices_at(anatomy.elements)


def bisecting_plane(left: np.ndarray, right: np.ndarray) -> tuple[float, ...]:
    """The plane halfway between the centres of two sets of points."""
    start, end = left.mean(axis=0), right.mean(axis=0)
    length = np.linalg.norm(end - start)
    normal = (end - start) / length if length > 1 else np.array([1.0, 0, 0])
    return (*normal.tolist(), float(normal @ (start + end) / 2))


def reflect(points: np.ndarray, plane: tuple[float, ...]) -> np.ndarray:
    return np.asarray(points - 2 * np.outer(points @ plane[:3] - plane[3], plane[:3]))
