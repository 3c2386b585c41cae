"""What belongs to no band: a map's level, its left − right difference, the conventional index."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..graphs.anatomy import LEFT, RIGHT
from ..graphs.graph import Graph
from .band_measures import MEASURES, Measure
from .sides import compared_graph, compared_vertices, laterality_index, ratio, side_weights, weaker

_THRESHOLDS = np.arange(20) / 20
"""Of the conventional index, as shares of the region's highest value."""
_FEW_NEGATIVE = 0.02
_FEWEST_ABOVE = 5
"""The thresholds end once a side has fewer vertices above them."""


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
        " thresholds up to the region's highest value with the threshold as weight, while each"
        " side had five vertices above it",
    ),
}
SEED_LI = "seed_li"
_OF_SEEDS = {
    SEED_LI: Level(
        "the LI of seed pairs", "the mean LI of a network's seeds and their mirror images"
    )
}


def measures_and_levels() -> dict[str, Measure | Level]:
    """Every entry of both tables as they are now, with any that a program has added."""
    return {**MEASURES, **LEVELS, **_OF_SEEDS}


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
    part, mirror, levels = compared_graph(graph), graph.whole.anatomy.mirror, []
    if part is not None:
        kept = part.inside[graph.inside]
        mirrored = None
        if mirror.is_valid:
            mirrored = mirror.matrix[part.inside][:, graph.inside] @ values
            if reflection is not None:
                mirrored = np.where(np.isnan(reflection[kept]), mirrored, reflection[kept])
    for region in regions:
        mass = graph.mass * (1 if region is None else region[graph.inside])
        difference = index = np.nan
        if part is not None:
            vertices = compared_vertices(part, region)
            if samples := _samples(part, vertices, values[kept], mirrored):
                difference = samples[0].mean - samples[1].mean
                index = _conventional_index(*samples)
        levels.append([ratio(values @ mass, mass.sum()), difference, index])
    return dict(zip(LEVELS, np.array(levels, float).T[..., None], strict=True))


def has_both_signs(negative_share: float) -> bool:
    """Whether maps are statistics or contrasts. Thickness and uptake have one sign."""
    return bool(_FEW_NEGATIVE < negative_share < 1 - _FEW_NEGATIVE)


def conventional_index(graph: Graph, versions: np.ndarray) -> float:
    """Give a whole map's index, from its values and any reflection of them, with NaN for missing.

    With two mirrors it is the smaller of their two, and 0 if they differ in sign.
    """
    covered = np.isfinite(versions[0])
    part, (values, *reflections) = graph.restrict(covered), versions[:, covered]
    indices = [
        measure_levels(part, values, [None], reflection)["conventional_li"]
        for reflection in (None, *reflections)
    ]
    return float(weaker(indices[0], indices[-1]).item())


@dataclass(frozen=True)
class _Sample:
    """One side's values in a region, taken on the anatomy of one or both sides."""

    values: np.ndarray
    weights: np.ndarray
    """By area. They sum to 1."""
    n_copies: int

    @property
    def mean(self) -> float:
        return float(self.values @ self.weights)

    def above(self, thresholds: np.ndarray) -> np.ndarray:
        """Give the weighted sum of the values above each threshold, and their number: (2, n)."""
        steps = np.searchsorted(thresholds, self.values)
        totals = [
            np.bincount(steps, weights, len(thresholds) + 1)[:0:-1].cumsum()[::-1]
            for weights in (self.values * self.weights, None)
        ]
        return np.array([totals[0], totals[1] / self.n_copies])


def _samples(
    graph: Graph, vertices: np.ndarray | None, values: np.ndarray, mirrored: np.ndarray | None
) -> list[_Sample]:
    """Give the left and the right data of a region; nothing if it cannot give both."""
    halves, samples = side_weights(graph, vertices), []
    for side in LEFT, RIGHT:
        pieces = [
            (source[inside][weights > 0], weights[weights > 0])
            for half, (inside, weights) in halves.items()
            if (source := values if half == side else mirrored) is not None
        ]
        if not pieces:
            return []
        joined, shares = map(np.concatenate, zip(*pieces, strict=True))
        samples.append(_Sample(joined, shares / len(pieces), len(pieces)))
    return samples


def _conventional_index(left: _Sample, right: _Sample) -> float:
    """The weighted mean of Wilke and Schmithorst (2006), without their bootstrap."""
    if not (highest := max(left.values.max(), right.values.max())) > 0:
        return np.nan
    sums, counts = np.stack([side.above(_THRESHOLDS * highest) for side in (left, right)], axis=1)
    weights = _THRESHOLDS * (counts.min(axis=0) >= _FEWEST_ABOVE)
    indices = laterality_index(sums)
    # Someone so lateralized that the other side has nothing must not drop out of the cohort.
    return float(np.average(indices, weights=weights) if weights.any() else indices[0])
