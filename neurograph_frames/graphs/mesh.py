"""The edge graph and the Laplace–Beltrami operator of a triangle mesh."""

import numpy as np
from scipy import sparse

from .anatomy import LEFT, SurfaceAnatomy, triangle_areas

_FLATTEST = 1e-4
"""A triangle is degenerate when its area is below this share of its longest edge squared."""

_STIFFEST_IN_MEDIANS = 8


def is_degenerate(coordinates: np.ndarray, faces: np.ndarray) -> np.ndarray:
    corners = coordinates[faces]
    longest = np.square(corners - np.roll(corners, 1, axis=1)).sum(axis=2).max(axis=1)
    return np.asarray(triangle_areas(coordinates, faces) <= _FLATTEST * longest)


def edge_adjacency(faces: np.ndarray, n_vertices: int) -> sparse.csr_array:
    return _over_opposite_edges(faces, np.ones(faces.shape), n_vertices).sign()


def beltrami_operator(anatomy: SurfaceAnatomy) -> tuple[sparse.csr_array, np.ndarray]:
    """Cotangent weights and lumped mass, the mass raised where slivers would inflate lmax."""
    faces, n_vertices = anatomy.faces, len(anatomy.elements)
    corners, areas = anatomy.positions[faces], triangle_areas(anatomy.positions, faces)
    dots = ((np.roll(corners, 1, axis=1) - corners) * (np.roll(corners, 2, axis=1) - corners)).sum(
        2
    )
    weights = _over_opposite_edges(faces, dots / (4 * areas[:, None]), n_vertices)
    mass = np.bincount(faces.ravel(), np.repeat(areas / 3, 3), n_vertices)
    mass = mass * np.where(anatomy.sides == LEFT, *anatomy.area_scale)
    stiffness, used = weights.sum(axis=1), mass > 0
    if used.any():
        ceiling = _STIFFEST_IN_MEDIANS * np.median(stiffness[used] / mass[used])
        mass = np.where(used, np.maximum(mass, stiffness / ceiling), np.median(mass[used]))
    return weights, mass


def _over_opposite_edges(faces: np.ndarray, values: np.ndarray, size: int) -> sparse.csr_array:
    """Each corner's value, summed onto the edge that faces it."""
    ends = np.roll(faces, 1, axis=1).ravel(), np.roll(faces, 2, axis=1).ravel()
    directed = sparse.csr_array((values.ravel(), ends), shape=(size, size))
    return directed + directed.T
