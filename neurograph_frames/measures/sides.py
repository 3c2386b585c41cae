"""The two sides' energies: each side's data, measured on both sides' anatomy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..graphs.anatomy import LEFT, RIGHT
from ..graphs.graph import Graph
from ..resources import cached_on_first
from ..spectral.filtering import smooth

_FEWEST_VERTICES = 10

_SMOOTHING = 0.5
"""τλ at a band's centre. Squared coefficients ripple at its wavelength; this evens it out."""
_LEAST_PART = 0.1
"""A parcel that only spills over the midline has too little there to count as a second side."""


@dataclass(frozen=True)
class Sides:
    """A map's bands beside those of its mirror image, on the vertices that have both.

    Arrays have shape (2, n_bands, n_vertices), the map first. For a time series they are means
    over time. Without a valid mirror they hold the map alone, and the energies are uncorrected.
    """

    graph: Graph
    power: np.ndarray
    coefficients: np.ndarray
    product: np.ndarray | None
    """The two coefficients multiplied, (n_bands, n_vertices)."""

    @classmethod
    def of_map(cls, graph: Graph, coefficients: np.ndarray) -> "Sides":
        exact = coefficients.astype(float)
        return cls(graph, exact**2, exact, exact[0] * exact[1] if len(exact) == 2 else None)

    @classmethod
    def shared_by(cls, graph: Graph, repeats: np.ndarray) -> "Sides":
        """Multiply different repeats (n, 2, n_bands, n_vertices), in place of squaring each.

        Independent noise then averages to 0, where a square would count it as energy.
        """
        count, total = len(repeats), repeats.sum(axis=0)

        def crossed(first: int | slice, second: int | slice) -> np.ndarray:
            alike = (repeats[:, first] * repeats[:, second]).sum(axis=0)
            return np.asarray((total[first] * total[second] - alike) / (count * (count - 1)))

        product = crossed(0, 1) if len(total) == 2 else None
        # A product of means would bring the noise back, so no level is taken out.
        return cls(graph, crossed(slice(None), slice(None)), 0 * total, product)

    @property
    def is_corrected(self) -> bool:
        return self.product is not None

    @cached_property
    def whole_energies(self) -> np.ndarray:
        return self.energies(None)

    def energies(self, region: np.ndarray | None) -> np.ndarray:
        """The left and the right data's mean squared coefficient, (2, n_bands).

        A ``region`` is an array of vertices. Where it has one side alone, that side's anatomy
        serves for both.
        """
        halves = side_weights(self.graph, region)
        means = {
            side: self.power[..., vertices] @ weights
            for side, (vertices, weights) in halves.items()
        }
        if self.is_corrected and means:
            # On the right, the map holds the right data and its mirror image the left.
            return np.asarray(np.mean([mean[::side] for side, mean in means.items()], axis=0))
        if len(means) == 2:
            return np.array([means[LEFT][0], means[RIGHT][0]])
        return np.full((2, self.power.shape[1]), np.nan)

    def homotopy_parts(self, region: np.ndarray | None = None) -> np.ndarray:
        """The map's covariance with its mirror image, and the two variances: (3, n_bands)."""
        halves = side_weights(self.graph, region)
        if self.product is None or not halves or (region is not None and len(region) < 6):
            return np.full((3, self.power.shape[1]), np.nan)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.asarray(
                np.mean([values[..., vertices] @ w for vertices, w in halves.values()], axis=0)
            )

        levels = mean(self.coefficients)
        return np.vstack([mean(self.product) - levels.prod(axis=0), mean(self.power) - levels**2])

    def image(self) -> np.ndarray:
        """(c² − mirrored c²) / (E_left + E_right) on the whole graph: (n_bands, n_whole)."""
        total = self.whole_energies.sum(axis=0)
        return np.asarray(self.excess() / np.where(total > 0, total, 1)[:, None])

    def excess(self) -> np.ndarray:
        """c² − mirrored c² on the whole graph: (n_bands, n_whole)."""
        inside, mirror = self.graph.inside, self.graph.whole.anatomy.mirror
        power = np.full((len(inside), self.power.shape[1]), np.nan)
        power[inside] = (self.power[0] - self.power[1] if self.is_corrected else self.power[0]).T
        difference = power - mirror.of_known(power)
        if self.is_corrected:
            difference = np.where(np.isnan(difference), power, difference / 2)
        return np.asarray(difference.T)


@cached_on_first()
def _compared(graph: Graph) -> np.ndarray:
    return graph.whole.anatomy.mirror.compared(graph.inside)


def compared_graph(graph: Graph) -> Graph | None:
    """The part of a graph whose mirror image it has too; None if that leaves a side too little.

    Filters respond to a hole's edge, so only equal holes leave the sides comparable.
    """
    whole = graph.whole
    keep = _compared(graph)
    # A small network has few vertices to begin with.
    fewest = min(_FEWEST_VERTICES, max(2, int(np.count_nonzero(whole.sides)) // 4))
    if _smaller_side(whole.sides[keep]) < fewest:
        return None
    part = whole.restrict(keep)
    return part if _smaller_side(part.sides[part.degree != 0]) >= fewest else None


def compared_vertices(graph: Graph, region: np.ndarray | None) -> np.ndarray | None:
    """Find a region of the whole graph among a compared graph's vertices. None is all."""
    if region is None:
        return None
    return np.flatnonzero(on_both_sides(graph.whole, region)[graph.inside])


def on_both_sides(graph: Graph, region: np.ndarray) -> np.ndarray:
    """Join a region of one side with its mirror image.

    An interpolating mirror blurs, so on one side alone the map would always beat its mirror image.
    """
    mirror, sides = graph.anatomy.mirror, graph.sides[region]
    if not mirror.is_valid or _smaller_side(sides) > _LEAST_PART * len(sides):
        return region
    return np.asarray(region | (region[mirror.partners] & (mirror.partners >= 0)))


def side_weights(
    graph: Graph, region: np.ndarray | None = None
) -> dict[int, tuple[np.ndarray | slice, np.ndarray]]:
    """For each side that a region has: where to look, and weights by area that sum to 1."""
    return _weights_of_whole(graph) if region is None else _weights_in(graph, region)


@cached_on_first()
def _weights_of_whole(graph: Graph) -> dict[int, tuple[np.ndarray | slice, np.ndarray]]:
    return _weights_in(graph, None)


def _weights_in(
    graph: Graph, region: np.ndarray | None
) -> dict[int, tuple[np.ndarray | slice, np.ndarray]]:
    vertices = slice(None) if region is None else region
    sizes = {
        s: graph.mass[vertices] * (graph.sides[vertices] == s) * (graph.degree[vertices] != 0)
        for s in (LEFT, RIGHT)
    }
    least = 0 if region is None else _LEAST_PART * sum(size.sum() for size in sizes.values())
    return {
        side: (vertices, size / size.sum()) for side, size in sizes.items() if size.sum() > least
    }


def smooth_to_scale(graph: Graph, images: np.ndarray, centre: float) -> np.ndarray:
    """Smooth images (n_vertices, n) to the scale of the band around the eigenvalue ``centre``."""
    return smooth(graph, images, tau_of_scale(graph, centre))


def tau_of_scale(graph: Graph, centre: float) -> float:
    return _SMOOTHING / max(centre, 1e-5 * graph.lmax)


def laterality_index(energies: np.ndarray) -> np.ndarray:
    """LI from the left and the right energy, along the first axis. Positive is leftward."""
    return ratio(energies[0] - energies[1], energies[0] + energies[1])


def weaker(estimate: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Give what two estimates agree on: the smaller one, and 0 if their signs differ."""
    return np.asarray(np.clip(estimate, np.fmin(other, 0), np.fmax(other, 0)))


def shape_index(energies: np.ndarray) -> np.ndarray:
    """LI after scaling each side to unit energy over its bands, the last axis."""
    return laterality_index(ratio(energies, energies.sum(axis=-1, keepdims=True)))


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan))


def mean_of_known(values: np.ndarray) -> np.ndarray:
    """The mean over the first axis without NaN; NaN where nothing is known."""
    return ratio(np.nansum(values, axis=0), np.isfinite(values).sum(axis=0))


def _smaller_side(sides: np.ndarray) -> int:
    return int(min((sides == LEFT).sum(), (sides == RIGHT).sum()))
