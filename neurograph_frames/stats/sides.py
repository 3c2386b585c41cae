"""The two sets of vertices that laterality compares."""

import numpy as np

from ..graphs.anatomy import LEFT, RIGHT
from ..graphs.graph import Graph

_FEWEST_VERTICES = 10


def compared_sides(graph: Graph) -> np.ndarray | None:
    """Each vertex's side, or None if one side has too few vertices or the graph is lopsided."""
    sides = np.where(graph.degree != 0, graph.sides, 0)
    return sides if _has_both(sides) and balanced_vertices(graph).all() else None


def balanced_vertices(graph: Graph) -> np.ndarray:
    """What is left when the mirror image of all that ``restrict`` cut away is cut too.

    Filters respond to a hole's edge, so only equal holes leave the sides comparable. If that
    leaves one side too few vertices, nothing is left.
    """
    whole, covered = graph.cut_from
    keep = covered.copy()
    # A nearest vertex need not be mutual, so one cut can call for another.
    while not keep.all() and (lone := keep & (whole.mirror >= 0) & ~keep[whole.mirror]).any():
        keep &= ~lone
    return np.asarray(keep[covered] & _has_both(whole.sides[keep]))


def side_weights(graph: Graph, sides: np.ndarray) -> np.ndarray:
    """Each vertex's size (its area, or 1) on its own side: (2, n_vertices), left first."""
    return np.array([graph.mass * (sides == side) for side in (LEFT, RIGHT)])


def side_means(graph: Graph, sides: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Means over the last axis, weighted by size: (2, …), left first."""
    weights = side_weights(graph, sides)
    return np.moveaxis(values @ (weights / weights.sum(axis=1, keepdims=True)).T, -1, 0)


def _has_both(sides: np.ndarray) -> bool:
    return bool(min((sides == LEFT).sum(), (sides == RIGHT).sum()) >= _FEWEST_VERTICES)
