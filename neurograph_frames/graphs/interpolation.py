"""Trilinear sampling of a grid, as a sparse matrix."""

from itertools import product

import numpy as np
from scipy import sparse

from ..io.volumes import Grid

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
    beyond = voxels - corner
    rows, columns, weights = [], [], []
    for offset in product((0, 1), repeat=3):
        weight = np.where(offset, beyond, 1 - beyond).prod(axis=1)
        elements = grid.elements(corner + offset)
        used = np.flatnonzero((weight > 0) & (elements >= 0))
        rows.append(used)
        columns.append(elements[used])
        weights.append(weight[used])
    entries = np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array(entries, shape=(len(points), grid.size))


def heaviest_columns(weights: sparse.csr_array) -> np.ndarray:
    """The column that weighs most in each row, or −1: the nearest neighbour."""
    rows = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
    order, found = np.argsort(weights.data, kind="stable"), np.full(weights.shape[0], -1)
    found[rows[order]] = weights.indices[order]
    return found
