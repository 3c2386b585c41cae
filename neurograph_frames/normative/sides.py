"""The side to which a deviation is laid. These are rules, and no tests."""

import numpy as np

from ..graphs.anatomy import LEFT, RIGHT
from ..graphs.graph import Graph
from ..inference.foci import mirrored_maps
from ..inference.places import SIDE_NAMES
from ..measures.sides import mean_of_known
from .statistics import UNUSUAL_Z

_CLEAR_LEAD = 1.0
"""In z: how much further one side must depart for an asymmetry to be laid to it."""
_WHOLE_SIDE = 2.0
"""In z: how much further one side's median must depart for the other's to be the person's level."""
_MOSTLY = 0.75
"""Of a diffuse deviation's size. If no side holds this much, it lies on both."""
_CLEAR_ASYMMETRY = 3.0
"""In z. It is above what is merely unusual, since the vertices were chosen for being extreme."""


def side_of_asymmetry(
    graph: Graph, vertices: np.ndarray, sign: float, of_map: np.ndarray
) -> tuple[str, float, float]:
    """Lay an asymmetry to the side that clearly departs further from the person's usual z.

    ``vertices`` are on the left, ``sign`` is that of left less right, and ``of_map`` is the map's
    z. Gives left, right or either, and how far the left and the right depart.
    """
    nearer, further = sorted(
        (float(np.nanmedian(of_map[graph.sides == side])) for side in (LEFT, RIGHT)), key=abs
    )
    is_whole_side = abs(further) - abs(nearer) >= _WHOLE_SIDE
    centred = of_map - (nearer if is_whole_side else (nearer + further) / 2)
    left, right = _here_and_opposite(graph, centred, vertices)
    is_clear = abs(left + right) >= max(_CLEAR_LEAD, abs(left - right) / 2)
    side = "left" if (left + right) * sign > 0 else "right"
    return side if is_clear else "either", left, right


def side_of_extremes(
    graph: Graph, vertices: np.ndarray, of_map: np.ndarray, of_asymmetry: np.ndarray | None
) -> str | None:
    """Say on which side a map's extreme ``vertices`` lie: left, right, both or either.

    ``of_map`` is the map's z, and ``of_asymmetry`` that of each place less its mirror image, at
    this width and wider ones. Both are signed so that the deviation is positive.

    Noise alone often puts most extremes of a smooth map on one side. So a side is named only if it
    holds most of them, their mirror images depart under half as far, and the difference between the
    two is unusual among the controls. None if only one side has data.
    """
    if not {LEFT, RIGHT} <= set(graph.sides[np.isfinite(of_map)]):
        return None
    sizes, sides = graph.anatomy.sizes[vertices], graph.sides[vertices]
    left, right = (sizes @ (sides == side) for side in (LEFT, RIGHT))
    if not left + right:
        return SIDE_NAMES[0]
    if max(left, right) < _MOSTLY * (left + right):
        return "both"
    if of_asymmetry is None:
        return "either"
    side = LEFT if left > right else RIGHT
    vertices = vertices[sides == side]
    here, opposite = _here_and_opposite(graph, of_map, vertices)
    if opposite < here / 2 and (mean_of_known(of_asymmetry.T[vertices]) >= _CLEAR_ASYMMETRY).any():
        return SIDE_NAMES[side]
    return "both" if opposite >= UNUSUAL_Z else "either"


def _here_and_opposite(graph: Graph, z: np.ndarray, vertices: np.ndarray) -> tuple[float, float]:
    opposite = mirrored_maps(graph, z[None])[0]
    return float(mean_of_known(z[vertices])), float(mean_of_known(opposite[vertices]))
