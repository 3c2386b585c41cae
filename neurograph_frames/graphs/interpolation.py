"""Trilinear sampling of a grid, as a sparse matrix."""

import numpy as np
from scipy import sparse

from ..io.images.volumes import Grid

_ROUNDING_VOXELS = 2e-3


def grid_coordinates(grid: Grid, points: np.ndarray) -> np.ndarray:
    """World points as voxel coordinates. Points that miss the centres by rounding snap to them."""
    voxels = grid.to_voxels(points)
    on_centres = (np.abs(voxels - np.rint(voxels)) < _ROUNDING_VOXELS).all(axis=0)
    return np.where(on_centres, np.rint(voxels), voxels)


def interpolation_matrix(grid: Grid, points: np.ndarray) -> sparse.csr_array:
    """Shape (n_points, grid.size). Rows sum to less than 1 where the grid ends."""
    voxels = np.clip(grid_coordinates(grid, points), -2, max(grid.shape) + 1)
    corner = np.floor(voxels).astype(int)
    weights, columns, stride = np.ones((1, len(points))), np.zeros((1, len(points)), int), 1
    for below, beyond, length in zip(corner.T, (voxels - corner).T, grid.shape, strict=True):
        both = np.array([below, below + 1])[:, None]
        shares = np.array([1 - beyond, beyond])[:, None] * ((both >= 0) & (both < length))
        weights, columns = np.vstack(weights * shares), np.vstack(columns + stride * both)
        stride *= length
    used = weights.T > 0
    starts = np.append(0, used.sum(axis=1).cumsum())
    return sparse.csr_array((weights.T[used], columns.T[used], starts), (len(points), grid.size))


def heaviest_columns(weights: sparse.csr_array) -> np.ndarray:
    """The column that weighs most in each row, or −1: the nearest neighbour."""
    rows = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
    order, heaviest = np.argsort(weights.data, kind="stable"), np.full(weights.shape[0], -1)
    heaviest[rows[order]] = weights.indices[order]
    return heaviest
