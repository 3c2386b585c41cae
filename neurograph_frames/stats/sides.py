"""The two sets of vertices that laterality compares."""

import numpy as np

from ..graphs.anatomy import LEFT, RIGHT
from ..graphs.graph import Graph

_FEWEST_VERTICES = 10


def compared_sides(graph: Graph, covered: np.ndarray) -> np.ndarray | None:
    """The side of each covered vertex, or None if one side has too few to compare.

    Where data are missing, their mirror image is left out too: the sides stay the same anatomy.
    """
    mirror = graph.anatomy.mirror
    comparable = (graph.degree != 0) & ((mirror < 0) | covered[mirror])
    sides = np.where(comparable, graph.sides, 0)[covered]
    return sides if min((sides == LEFT).sum(), (sides == RIGHT).sum()) >= _FEWEST_VERTICES else None


def side_weights(graph: Graph, sides: np.ndarray) -> np.ndarray:
    """Each vertex's size (its area, or 1) on its own side: (2, n_vertices), left first."""
    return np.array([graph.mass * (sides == side) for side in (LEFT, RIGHT)])


def side_means(graph: Graph, sides: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Means over the last axis, weighted by size: (2, …), left first."""
    weights = side_weights(graph, sides)
    return np.moveaxis(values @ (weights / weights.sum(axis=1, keepdims=True)).T, -1, 0)
