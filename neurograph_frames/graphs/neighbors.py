"""Neighbourhoods on a voxel grid."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import sparse

from ..errors import InputError

Pairs = tuple[np.ndarray, np.ndarray]


def half_offsets(neighbors: int, allowed: tuple[int, ...]) -> np.ndarray:
    """One of each two opposite offsets in a neighbourhood of 6, 18, 26 or 98."""
    if neighbors not in allowed:
        raise InputError(f"Choose {' or '.join(map(str, allowed))} neighbours, not {neighbors}.")
    longest_squared = {6: 1, 18: 2, 26: 3, 98: 12}[neighbors]
    return np.array(
        [
            offset
            for offset in product(range(-2, 3), repeat=3)
            if offset > (0, 0, 0)
            and math.gcd(*offset) == 1
            and np.dot(offset, offset) <= longest_squared
        ]
    )


def neighbor_pairs(voxels: np.ndarray, offsets: np.ndarray) -> Iterator[Pairs]:
    """For each offset, the vertices that have a neighbour there, and those neighbours."""
    shifted = voxels - voxels.min(axis=0) + 2
    lookup = np.full(shifted.max(axis=0) + 3, -1, np.int32, order="F")
    lookup[tuple(shifted.T)] = np.arange(len(voxels))
    strides = np.cumprod([1, *lookup.shape[:2]])
    flat, places = lookup.ravel(order="F"), shifted @ strides
    for offset in offsets:
        neighbors = flat[places + offset @ strides]
        starts = np.flatnonzero(neighbors >= 0).astype(np.int32)
        yield starts, neighbors[starts]


def one_way_matrix(pairs: list[Pairs], values: np.ndarray, size: int) -> sparse.csr_array:
    """Each edge once; ``values`` follow the pairs end to end."""
    ends = tuple(np.concatenate(end) for end in zip(*pairs, strict=True))
    return sparse.csr_array((values, ends), shape=(size, size))


def unit_adjacency(pairs: list[Pairs], size: int) -> sparse.csr_array:
    one_way = one_way_matrix(pairs, np.ones(sum(len(starts) for starts, _ in pairs)), size)
    return one_way + one_way.T
