"""The edge graph and the Laplace–Beltrami operator of a triangle mesh."""

import numpy as np
from scipy import sparse

from .anatomy import LEFT, SurfaceAnatomy, triangle_areas

_FLATTEST = 1e-4
"""A triangle is degenerate when its area is below this share of its longest edge squared."""

STIFFEST_IN_MEDIANS = 8.0
"""No vertex is left stiffer than this. It is the cap of graphs that state none."""
_LOWER_CAPS = (2.5, 3.0, 4.0, 6.0)
_MOST_ADDED_AREA = 5e-4


def is_degenerate(coordinates: np.ndarray, faces: np.ndarray) -> np.ndarray:
    corners = coordinates[faces]
    longest = np.square(corners - np.roll(corners, 1, axis=1)).sum(axis=2).max(axis=1)
    return np.asarray(triangle_areas(coordinates, faces) <= _FLATTEST * longest)


def edge_adjacency(faces: np.ndarray, n_vertices: int) -> sparse.csr_array:
    ends = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    directed = sparse.csr_array((np.ones(faces.size), ends), shape=(n_vertices, n_vertices))
    return (directed + directed.T).sign()


def beltrami_operator(
    anatomy: SurfaceAnatomy, cap: float = STIFFEST_IN_MEDIANS
) -> tuple[sparse.csr_array, np.ndarray]:
    return Triangles(anatomy).operator(np.ones(len(anatomy.elements), bool), cap)


def stiffness_cap(weights: sparse.csr_array, mass: np.ndarray) -> float:
    """Choose the lowest cap that hardly adds to an operator's area.

    A few tiny triangles set lmax, and every filter takes time in proportion to its root.
    """
    most = (1 + _MOST_ADDED_AREA) * mass.sum()
    fitting = (cap for cap in _LOWER_CAPS if _raised(weights, mass, cap).sum() <= most)
    return next(fitting, STIFFEST_IN_MEDIANS)


def _raised(weights: sparse.csr_array, mass: np.ndarray, cap: float) -> np.ndarray:
    """The mass at which no vertex is stiffer than ``cap`` medians."""
    stiffness, used = weights.sum(axis=1), mass > 0
    if not used.any():
        return mass
    ceiling = cap * np.median(stiffness[used] / mass[used])
    return np.where(used, np.maximum(mass, stiffness / ceiling), np.median(mass[used]))


class Triangles:
    """What each triangle adds to the Laplace–Beltrami operator, for any part of a mesh."""

    def __init__(self, anatomy: SurfaceAnatomy) -> None:
        self._faces, size = anatomy.faces, len(anatomy.elements)
        corners = anatomy.positions[self._faces]
        self._areas = triangle_areas(anatomy.positions, self._faces)
        dots = (np.roll(corners, 1, axis=1) - corners) * (np.roll(corners, 2, axis=1) - corners)
        self._cotangents = dots.sum(axis=2) / (4 * self._areas[:, None])
        self._scale = np.where(anatomy.sides == LEFT, *anatomy.area_scale)
        starts, ends = (np.roll(self._faces, step, axis=1).astype(np.int64) for step in (1, 2))
        keys = np.minimum(starts, ends) * size + np.maximum(starts, ends)
        edges, self._edge_facing = np.unique(keys.ravel(), return_inverse=True)
        upper = sparse.csr_array(
            (np.arange(1, len(edges) + 1), np.divmod(edges, size)), (size, size)
        )
        self._edge_numbers = upper + upper.T

    def operator(self, inside: np.ndarray, cap: float) -> tuple[sparse.csr_array, np.ndarray]:
        """Cotangent weights and lumped mass, the mass raised where slivers would inflate lmax."""
        kept = inside[self._faces[:, 0]] & inside[self._faces[:, 1]] & inside[self._faces[:, 2]]
        by_edge = np.bincount(self._edge_facing, (self._cotangents * kept[:, None]).ravel())
        numbers = self._edge_numbers[inside][:, inside]
        indices, starts = numbers.indices.astype(np.int32), numbers.indptr.astype(np.int32)
        weights = sparse.csr_array((by_edge[numbers.data - 1], indices, starts), numbers.shape)
        thirds = np.repeat(self._areas * kept / 3, 3)
        mass = (np.bincount(self._faces.ravel(), thirds, len(inside)) * self._scale)[inside]
        return weights, _raised(weights, mass, cap)
