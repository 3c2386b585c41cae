"""Where a graph's vertices lie: their place in an image, their side and their mirror image."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..io.images.image import Canvas
from ..io.images.matrices import Rows
from ..io.images.surfaces import Mesh, Vertices
from ..io.images.volumes import Grid
from .mirror import Mirror, Plane, no_mirror, paired_mirror, surface_mirror, voxel_mirror

LEFT, RIGHT = 1, -1
"""The values of ``sides``. 0 marks the midline, or a vertex without a position."""

MIDLINE_MM = 0.01
_LEAST_MIRRORED = 0.25
"""A mask with less of its mirror image inside it is too lopsided for the two to be compared."""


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

    @property
    def positions(self) -> np.ndarray | None:
        return None

    @cached_property
    def sides(self) -> np.ndarray:
        return np.zeros(len(self.elements), np.int8)

    @cached_property
    def mirror(self) -> Mirror:
        return no_mirror(len(self.elements))

    @property
    def sizes(self) -> np.ndarray:
        """Each vertex's area in mm² or volume in mm³; 1 where it has neither."""
        return np.ones(len(self.elements))

    def subset(self, keep: np.ndarray) -> Self:
        return replace(self, elements=self.elements[keep])

    def vertices_at(self, elements: np.ndarray) -> np.ndarray:
        """The vertex at each element of the canvas, or −1. Element −1 gives −1."""
        # Zeros take no memory until they are written.
        from_one = np.zeros(self.canvas.size + 1, np.intp)
        from_one[self.elements] = np.arange(1, len(self.elements) + 1)
        return np.asarray(from_one[np.minimum(elements, self.canvas.size)] - 1)

    def state(self) -> dict[str, Any]:
        return {"kind": "abstract", "size": self.canvas.size, "elements": self.elements}


@dataclass(frozen=True, eq=False)
class VoxelAnatomy(Anatomy):
    """Vertices that are voxels, with the plane that parts left from right."""

    canvas: Grid
    midplane: Plane = (1.0, 0.0, 0.0, 0.0)
    is_folded: bool = False
    """Whether the voxels follow one person's cortical folds, which a reflection does not match."""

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
    def mirror(self) -> Mirror:
        matrix = voxel_mirror(self.canvas, self.elements, self.midplane)
        is_valid = not self.is_folded and matrix.sum() >= _LEAST_MIRRORED * len(self.elements)
        return Mirror(matrix, "reflection in the midplane", bool(is_valid))

    @property
    def sizes(self) -> np.ndarray:
        return np.full(len(self.elements), abs(np.linalg.det(self.canvas.affine[:3, :3])))

    def state(self) -> dict[str, Any]:
        grid = self.canvas
        return {
            "kind": "voxels",
            "elements": self.elements,
            "grid": {"shape": grid.shape, "affine": grid.affine, "header": grid.header},
            "midplane": self.midplane,
            "is_folded": self.is_folded,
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
    """Each mesh vertex as a unit vector, in one frame for both sides, if spheres were given."""
    flat: np.ndarray | None = None
    """Each mesh vertex on the unfolded sheet, (n, 2), if that was given. It is only drawn on."""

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
    def mirror(self) -> Mirror:
        if len(np.unique(self.sides)) < 2:
            return no_mirror(len(self.elements))
        return surface_mirror(self.hemisphere("L"), self.hemisphere("R"), self.spheres).among(
            self.elements
        )

    @property
    def sizes(self) -> np.ndarray:
        thirds = np.repeat(triangle_areas(self.positions, self.faces) / 3, 3)
        return np.bincount(self.faces.ravel(), thirds, len(self.elements))

    def hemisphere(self, side: str) -> Mesh:
        """The whole mesh of ``L`` or ``R``, numbered from 0."""
        span, faces = self.canvas.span(side), self.mesh.faces
        on_side = (faces[:, 0] >= span.start) & (faces[:, 0] < span.stop)
        return Mesh(self.mesh.coordinates[span], faces[on_side] - span.start)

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
        } | ({} if self.flat is None else {"flat": self.flat})


@dataclass(frozen=True, eq=False)
class RegionAnatomy(Anatomy):
    """Vertices that are named regions. The fields have an entry for each row of the canvas."""

    names: list[str]
    region_sides: np.ndarray
    partners: np.ndarray
    centres: np.ndarray | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if {len(self.names), len(self.region_sides), len(self.partners)} != {self.canvas.size}:
            raise ValueError("its regions do not fit its vertices")

    @property
    def positions(self) -> np.ndarray | None:
        return None if self.centres is None else self.centres[self.elements]

    @cached_property
    def sides(self) -> np.ndarray:
        return np.asarray(self.region_sides[self.elements])

    @cached_property
    def mirror(self) -> Mirror:
        return paired_mirror(self.partners, "each region's partner").among(self.elements)

    def state(self) -> dict[str, Any]:
        regions = {
            name: getattr(self, name) for name in ("names", "region_sides", "partners", "centres")
        }
        return super().state() | regions | {"kind": "regions"}


def anatomy_from_state(state: dict[str, Any]) -> Anatomy:
    elements = state["elements"]
    if state["kind"] == "abstract":
        return Anatomy(Rows(int(state["size"]), ".npy"), elements)
    if state["kind"] == "regions":
        regions = (state[name] for name in ("names", "region_sides", "partners", "centres"))
        return RegionAnatomy(Rows(int(state["size"]), ".npy"), elements, *regions)
    if state["kind"] == "voxels":
        midplane = np.array(state["midplane"], float).reshape(4)
        is_folded = bool(state.get("is_folded"))
        return VoxelAnatomy(Grid(**state["grid"]), elements, tuple(midplane.tolist()), is_folded)
    canvas, mesh = Vertices(state["counts"]), Mesh(state["coordinates"], state["faces"])
    if (
        state["kind"] != "surface"
        or canvas.size != len(mesh.coordinates)
        or not set(canvas.counts) <= set("LR")
    ):
        raise ValueError("unknown anatomy")
    scale = tuple(np.array(state["area_scale"], float).reshape(2).tolist())
    spheres = None if state.get("spheres") is None else state["spheres"].reshape(canvas.size, 3)
    flat = None if state.get("flat") is None else state["flat"].reshape(canvas.size, 2)
    return SurfaceAnatomy(canvas, elements, mesh, state["half_thickness"], scale, spheres, flat)


def matching_vertices(anatomy: Anatomy, other: Anatomy) -> np.ndarray:
    """For each vertex of ``anatomy``, the vertex of ``other`` in the same place, or −1."""
    if isinstance(anatomy, VoxelAnatomy) and isinstance(other, VoxelAnatomy):
        nearest = np.rint(other.canvas.to_voxels(anatomy.positions)).astype(int)
        return other.vertices_at(other.canvas.elements(nearest))
    if anatomy.canvas.size != other.canvas.size:
        return np.full(len(anatomy.elements), -1)
    return other.vertices_at(anatomy.elements)


def triangle_areas(coordinates: np.ndarray, faces: np.ndarray) -> np.ndarray:
    a, b, c = coordinates[faces.T]
    return np.asarray(np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2)
