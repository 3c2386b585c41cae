"""Interpolation between spherical meshes, and the spheres on which fsaverage's two sides meet."""

from functools import cache
from importlib import resources

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..io.images.surfaces import Mesh, load_gifti
from ..io.templates import fsaverage5_file

_CANDIDATES = (4, 32, 256)
_ON_A_CORNER = 1e-4
_FSAVERAGE5 = 10_242
_LONGEST_EDGE = 2.0
"""In median edges. A mesh that is numbered unlike fsaverage has far longer ones on its sphere."""


def barycentric_matrix(sphere: Mesh, points: np.ndarray) -> sparse.csr_array:
    """Samples a mesh on the unit sphere at unit vectors: shape (n_points, n_vertices)."""
    corners = sphere.coordinates[sphere.faces]
    duals = np.cross(np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1))
    tree = KDTree(corners.mean(axis=1))
    triangles, weights = np.zeros(len(points), int), np.zeros((len(points), 3))
    waiting = np.arange(len(points))
    for count in _CANDIDATES:
        for block in np.array_split(waiting, len(waiting) * count // 2**20 + 1):
            near = tree.query(points[block], min(count, len(corners)))[1]
            shares = np.einsum("pcij,pj->pci", duals[near], points[block])
            total = shares.sum(axis=2, keepdims=True)
            shares = np.divide(shares, total, out=np.full_like(shares, -1), where=total != 0)
            best = np.arange(len(block)), shares.min(axis=2).argmax(axis=1)
            triangles[block], weights[block] = near[best], shares[best]
        waiting = waiting[weights[waiting].min(axis=1) < -_ON_A_CORNER]
    weights[weights < _ON_A_CORNER] = 0
    # A point in a gap of the mesh has no value.
    weights[waiting] = 0
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
    entries = weights.ravel(), sphere.faces[triangles].ravel(), 3 * np.arange(len(points) + 1)
    matrix = sparse.csr_array(entries, shape=(len(points), len(sphere.coordinates)))
    matrix.eliminate_zeros()
    return matrix


def unit_vectors(points: np.ndarray) -> np.ndarray:
    return np.asarray(points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-12))


@cache
def fsaverage5_sphere(side: str) -> Mesh:
    """FreeSurfer's own sphere, to which a person's ``sphere.reg`` is registered."""
    points, faces = load_gifti(fsaverage5_file("sphere", side)).agg_data()
    return Mesh(unit_vectors(points.astype(float)), faces)


@cache
def fsaverage5_right_on_left() -> np.ndarray:
    """Where each right vertex lies on the left sphere. ``tools/register_sides.py`` made this."""
    with (resources.files(__package__) / "fsaverage5_right_on_left.npy").open("rb") as stream:
        return unit_vectors(np.load(stream).astype(float))


def through_fsaverage(right: np.ndarray) -> np.ndarray:
    """Points of fsaverage's right sphere, at their mirror image on the left one."""
    sampling = barycentric_matrix(fsaverage5_sphere("R"), right)
    return unit_vectors(sampling @ fsaverage5_right_on_left())


def fsaverage_spheres(left: Mesh, right: Mesh) -> tuple[np.ndarray, np.ndarray] | None:
    """Matching spheres for two meshes that are numbered as fsaverage is, at any density."""
    on_left = _at_density(fsaverage5_sphere("L").coordinates, left)
    on_right = _at_density(fsaverage5_right_on_left(), right)
    return None if on_left is None or on_right is None else (on_left, on_right)


def _at_density(coarse: np.ndarray, mesh: Mesh) -> np.ndarray | None:
    """Each density keeps the vertices of the last, and adds one in the middle of each edge."""
    count = len(mesh.coordinates)
    if count not in [10 * 4**level + 2 for level in range(3, 8)]:
        return None
    edges = np.column_stack([mesh.faces.ravel(), np.roll(mesh.faces, 1, axis=1).ravel()])
    keys = np.unique(edges.min(axis=1).astype(np.int64) * count + edges.max(axis=1))
    halvings, remaining = [], np.column_stack(np.divmod(keys, count))
    while count > _FSAVERAGE5:
        fewer = (count - 2) // 4 + 2
        links = remaining[(remaining[:, 0] < fewer) & (remaining[:, 1] >= fewer)]
        links = links[np.argsort(links[:, 1], kind="stable")]
        if not np.array_equal(links[:, 1], np.repeat(np.arange(fewer, count), 2)):
            return None
        count, remaining = fewer, links[:, 0].reshape(-1, 2)
        halvings.append(remaining)
    points = coarse[:count]
    for ends in reversed(halvings):
        points = np.vstack([points, unit_vectors(points[ends].sum(axis=1))])
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    return points if lengths.max() < _LONGEST_EDGE * np.median(lengths) else None
