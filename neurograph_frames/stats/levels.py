"""What belongs to no band: a map's level, its left − right difference, the conventional index."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..graphs.graph import Graph
from .measures import MEASURES, Measure
from .sides import Sides, compared_graph, laterality_index, ratio

_THRESHOLDS = (np.arange(20) + 0.5) / 20
_TOP = 0.99
"""The quantile of a map's positive values at which the conventional index's thresholds end."""
_LEAST_NEGATIVE = 0.05
"""A statistic map has both signs. Thickness and uptake do not, and get no conventional index."""


@dataclass(frozen=True)
class Level:
    words: str
    definition: str
    is_sided: bool = True


LEVELS = {
    "level": Level("the map's mean", "the mean of the map's values, by area or volume", False),
    "level_difference": Level("left minus right", "the left side's mean less the right side's"),
    "conventional_li": Level(
        "the conventional index",
        "(left − right) / (left + right) of the summed values above a threshold, averaged over 20"
        " thresholds with the threshold as weight",
    ),
}


def measures_and_levels() -> dict[str, Measure | Level]:
    """Every entry of both tables as they are now, with any that a program has added."""
    return {**MEASURES, **LEVELS}


def measure_levels(
    graph: Graph,
    values: np.ndarray,
    regions: Iterable[np.ndarray | None],
    reflection: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Take the levels of a map on a graph, each of shape (n_regions, 1).

    As for LI, each side's values are taken on both sides' anatomy: through the graph's mirror,
    or through a ``reflection`` where that has a value.
    """
    part, mirror, found = compared_graph(graph), graph.whole.anatomy.mirror, []
    is_statistic = _LEAST_NEGATIVE < (values < 0).mean() < 1 - _LEAST_NEGATIVE
    if part is not None:
        kept = part.inside[graph.inside]
        both = [values[kept]]
        if mirror.is_sound:
            everywhere = np.zeros(graph.whole.n_vertices)
            everywhere[graph.inside] = values
            other = (mirror.matrix @ everywhere)[part.inside]
            own = other if reflection is None else reflection[kept]
            both.append(np.where(np.isnan(own), other, own))
        maps, bars = np.array(both)[:, None], np.zeros(0)
        if is_statistic:
            bars = _THRESHOLDS * (np.quantile(maps[maps > 0], _TOP) if (maps > 0).any() else 0)
        layers = np.empty((len(maps), 1 + len(bars), part.n_vertices))
        layers[:, :1] = maps
        np.multiply(maps, maps > bars[:, None], out=layers[:, 1:])
        sides = Sides(part, layers, layers, layers[0] if mirror.is_sound else None)
    for region in regions:
        mass = graph.mass * (1 if region is None else region[graph.inside])
        difference = index = np.nan
        if part is not None:
            means = sides.energies(None if region is None else np.flatnonzero(region[part.inside]))
            difference, indices = means[0, 0] - means[1, 0], laterality_index(means[:, 1:])
            if is_statistic:
                index = ratio(np.nan_to_num(indices) @ bars, np.isfinite(indices) @ bars).item()
        found.append([ratio(values @ mass, mass.sum()), difference, index])
    return dict(zip(LEVELS, np.array(found, float).T[..., None], strict=True))
