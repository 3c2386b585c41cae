"""The mirror: an interpolation matrix that swaps a map's left and right."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..errors import InputError
from ..io.images.surfaces import Mesh, is_sheet
from ..io.images.volumes import Grid
from .interpolation import heaviest_columns, interpolation_matrix
from .spheres import barycentric_matrix, fsaverage_spheres, through_fsaverage, unit_vectors

Plane = tuple[float, ...]
"""A unit normal pointing right, and the plane's distance from the origin along it."""

BY_NUMBER = "corresponding vertices"

_WHOLE = 1 - 1e-6
_FARTHEST = 0.22
"""How far a reflected vertex may lie from its counterpart: the median, in hemisphere radii."""
_ROUNDNESS = 0.05


@dataclass(frozen=True, eq=False)
class Mirror:
    """``matrix @ values`` is a map's mirror image. A vertex that has none has an empty row."""

    matrix: sparse.csr_array
    method: str
    """How the sides were matched, in words for a methods section."""
    is_valid: bool = True
    """Whether it matches like with like, and so can take the anatomy's asymmetry out of LI."""

    def compared(self, covered: np.ndarray) -> np.ndarray:
        """The covered vertices whose mirror image has data too."""
        beside_hole = self.matrix @ ~covered > 0
        has_image = np.diff(self.matrix.indptr) > 0
        return np.asarray(covered & ~beside_hole & (has_image | (not self.is_valid)))

    def of_known(self, maps: np.ndarray) -> np.ndarray:
        """The mirror image of maps (n_vertices, n) that hold NaN, from whatever is known."""
        known = np.isfinite(maps)
        reach = self.matrix @ known.astype(maps.dtype)
        return np.asarray(
            self.matrix @ np.where(known, maps, 0) / np.where(reach > 0, reach, np.nan)
        )

    @cached_property
    def partners(self) -> np.ndarray:
        """The vertex nearest to each one's mirror image, or −1."""
        return heaviest_columns(self.matrix)

    def nearest(self, maps: np.ndarray) -> np.ndarray:
        """The mirror image of maps that must not be blended, such as p-values."""
        mirrored = maps[self.partners]
        mirrored[self.partners < 0] = np.nan
        return mirrored

    def among(self, elements: np.ndarray) -> "Mirror":
        """A mirror of some elements, for those whose image lies wholly among them."""
        return Mirror(_whole_rows(self.matrix[elements][:, elements]), self.method, self.is_valid)


def no_mirror(n_vertices: int) -> Mirror:
    return Mirror(sparse.csr_array((n_vertices, n_vertices)), "none", is_valid=False)


def paired_mirror(partners: np.ndarray, method: str, is_valid: bool = True) -> Mirror:
    """From each vertex's partner, or −1."""
    rows = np.flatnonzero(partners >= 0)
    entries = np.ones(len(rows)), (rows, partners[rows])
    return Mirror(sparse.csr_array(entries, shape=(len(partners),) * 2), method, is_valid)


def voxel_mirror(grid: Grid, elements: np.ndarray, plane: Plane) -> sparse.csr_array:
    """Trilinear, since the nearest voxel would shift every mirror image the same way."""
    reflected = reflect(grid.to_world(grid.voxels(elements)), plane)
    return _whole_rows(interpolation_matrix(grid, reflected)[:, elements])


def surface_mirror(left: Mesh, right: Mesh, spheres: np.ndarray | None) -> Mirror:
    """For all vertices of two meshes, left first. ``spheres`` are from ``matching_spheres``."""
    n_left = len(left.coordinates)
    if spheres is not None:
        directions = unit_vectors(spheres.astype(float))
        matrix = _between_spheres(left, right, directions[:n_left], directions[n_left:])
        return Mirror(matrix, "barycentric interpolation between registration spheres")
    if n_left == len(right.coordinates):
        by_number = paired_mirror(np.roll(np.arange(2 * n_left), n_left), BY_NUMBER)
        if _mismatch(left, right, right.coordinates) < _FARTHEST:
            return by_number
    if registered := fsaverage_spheres(left, right):
        matrix = _between_spheres(left, right, *registered)
        if _mismatch(left, right, matrix[:n_left, n_left:] @ right.coordinates) < _FARTHEST:
            return Mirror(matrix, "the package's registration of fsaverage's two hemispheres")
    if n_left == len(right.coordinates) and _share_vertices(left, right):
        return by_number
    plane = bisecting_plane(left.coordinates, right.coordinates)
    nearest = [
        offset + KDTree(other.coordinates).query(reflect(mesh.coordinates, plane))[1]
        for mesh, other, offset in ((left, right, n_left), (right, left, 0))
    ]
    return paired_mirror(np.concatenate(nearest), "the nearest reflected vertex", is_valid=False)


def matching_spheres(left: Mesh, right: Mesh, spheres: tuple[Mesh, Mesh]) -> np.ndarray:
    """Unit vectors for all vertices, left first, that coincide where the two sides correspond.

    No header says whether spheres are registered to each other, to fsLR or to fsaverage. The
    anatomy does: only the right reading brings a vertex near its counterpart's reflection.
    """
    on_left, on_right = (
        _on_unit_sphere(sphere, mesh) for sphere, mesh in zip(spheres, (left, right), strict=True)
    )
    readings = on_right, on_right * [-1, 1, 1], through_fsaverage(on_right)
    mismatches = [
        _mismatch(left, right, right.coordinates[KDTree(reading).query(on_left)[1]])
        for reading in readings
    ]
    if min(mismatches) > _FARTHEST:
        raise InputError(
            "these spheres do not bring the two hemispheres onto each other. Give FreeSurfer's"
            " sphere.left_right, or this person's spheres as registered to fsaverage or fsLR."
        )
    return np.vstack([on_left, readings[int(np.argmin(mismatches))]]).astype(np.float32)


def bisecting_plane(left: np.ndarray, right: np.ndarray) -> Plane:
    """The plane halfway between the centres of two sets of points."""
    start, end = left.mean(axis=0), right.mean(axis=0)
    length = np.linalg.norm(end - start)
    normal = (end - start) / length if length > 1 else np.array([1.0, 0, 0])
    return (*normal.tolist(), float(normal @ (start + end) / 2))


def reflect(points: np.ndarray, plane: Plane) -> np.ndarray:
    return np.asarray(points - 2 * np.outer(points @ plane[:3] - plane[3], plane[:3]))


def _share_vertices(left: Mesh, right: Mesh) -> bool:
    """Whether one template's numbering serves both sides, however they lie in the scanner.

    A sheet's rim pins its numbering down. A closed surface could be numbered from any pole, so it
    must be the other's mirror image, but for a small turn.
    """
    left_faces, right_faces = (np.unique(np.sort(mesh.faces), axis=0) for mesh in (left, right))
    if not np.array_equal(left_faces, right_faces):
        return False
    if is_sheet(left.faces):
        return True
    reflected, target = (mesh.coordinates - mesh.coordinates.mean(axis=0) for mesh in (left, right))
    reflected = reflected * [-1, 1, 1] / np.linalg.norm(reflected)
    turn, left_over = Rotation.align_vectors(target / np.linalg.norm(target), reflected)
    return bool(turn.magnitude() < np.pi / 4 and left_over < _FARTHEST)


def _on_unit_sphere(sphere: Mesh, mesh: Mesh) -> np.ndarray:
    points = sphere.coordinates
    if len(points) != len(mesh.coordinates):
        raise InputError(
            f"a sphere has {len(points):,} vertices and its surface {len(mesh.coordinates):,}."
            " Give the spheres of this mesh."
        )
    # Readers add the scan's offset to FreeSurfer's spheres as to its other surfaces.
    design = np.column_stack([2 * points, np.ones(len(points))])
    centred = points - np.linalg.lstsq(design, np.square(points).sum(axis=1))[0][:3]
    radii = np.linalg.norm(centred, axis=1)
    if radii.std() > _ROUNDNESS * radii.mean():
        raise InputError("one of them is not a sphere. Give a file such as lh.sphere.reg.")
    return unit_vectors(centred)


def _between_spheres(
    left: Mesh, right: Mesh, left_sphere: np.ndarray, right_sphere: np.ndarray
) -> sparse.csr_array:
    from_right = barycentric_matrix(Mesh(right_sphere, right.faces), left_sphere)
    from_left = barycentric_matrix(Mesh(left_sphere, left.faces), right_sphere)
    return sparse.block_array([[None, from_right], [from_left, None]], format="csr")


def _mismatch(left: Mesh, right: Mesh, counterparts: np.ndarray) -> float:
    points = left.coordinates
    reflected = reflect(points, bisecting_plane(points, right.coordinates))
    distance = np.median(np.linalg.norm(reflected - counterparts, axis=1))
    return float(distance / np.sqrt(points.var(axis=0).sum()))


def _whole_rows(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix = sparse.csr_array(sparse.diags_array((matrix.sum(axis=1) > _WHOLE) * 1.0) @ matrix)
    matrix.eliminate_zeros()
    return matrix
