"""What the controls lead one to expect of a map and its asymmetry, at each width of smoothing.

``norms`` are fitted at every vertex. Of each control's z against the others, only ``statistics``
are kept, among which ``ranking`` places a person's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..graphs.anatomy import LEFT
from ..graphs.graph import Graph
from ..inference.foci import mirrored_maps, painted
from ..inference.widths import Width, smoothing_widths
from ..model.regression import LEAST_PRESENT
from ..spectral.filtering import smooth
from .norms import Norm, fit_norm
from .ranking import Ranking, centre_and_scale
from .statistics import (
    FOCAL,
    KINDS,
    NORMAL_IQR,
    SAMPLED_VERTICES,
    discount,
    spread_of,
    strengths_of,
)

_SPIKE = 4.0
"""Robust standard deviations from the controls' median, beyond the person's own level."""


@dataclass(frozen=True)
class Departure:
    """One person less what is expected. Each image is (n_widths, n_vertices of its part)."""

    effects: dict[str, np.ndarray]
    z: dict[str, np.ndarray]
    spreads: dict[str, float]


@dataclass(frozen=True)
class Reference:
    graph: Graph
    widths: list[Width]
    parts: dict[str, Graph]
    """Where each image lies: the map, and with a valid mirror its asymmetry."""
    bounds: dict[str, np.ndarray]
    """The controls' median and robust standard deviation at each vertex of each image."""
    norms: dict[str, list[Norm]]
    strengths: dict[str, np.ndarray]
    """Each control's statistics against the others, by kind: (n_controls, n_images, n_widths)."""
    spreads: np.ndarray
    """(n_controls, n_images): of each one's unsmoothed z. It is 1 for a typical one."""

    @classmethod
    def of(cls, graph: Graph, maps: np.ndarray, regressors: np.ndarray) -> "Reference":
        """Fit the controls' maps (n, n_vertices), one width at a time to spare memory."""
        widths, norms = smoothing_widths(graph, 4), dict[str, list[Norm]]()
        parts, bounds, strengths, spreads = {}, {}, [], []
        images = ("map", "asymmetry") if graph.anatomy.mirror.is_valid else ("map",)
        for image in images:
            values = _map_or_asymmetry(graph, image, maps)
            if not (inside := np.isfinite(values).mean(axis=0) >= LEAST_PRESENT).any():
                continue
            parts[image], norms[image], values = graph.restrict(inside), [], values[:, inside]
            bounds[image] = _median_and_spread(values)
            by_width: list[dict[str, np.ndarray]] = []
            for width in widths:
                norm, z = fit_norm(regressors, _smoothed(parts[image], values, width))
                if not by_width:
                    # The first width is no smoothing, and only the others are capped.
                    values = _without_spikes(values, bounds[image])
                    spreads.append(spread_of(z))
                norms[image].append(norm)
                by_width.append(strengths_of(z, spreads[-1]))
            strengths.append(by_width)
        by_kind = {
            kind: np.moveaxis(np.array([[s[kind] for s in row] for row in strengths]), 2, 0)
            for kind in KINDS
        }
        return cls(graph, widths, parts, bounds, norms, by_kind, np.transpose(spreads))

    @property
    def largest_z(self) -> np.ndarray:
        """Each control's largest |z| without the discount, (n_controls, n_images, n_widths)."""
        return np.asarray(self.strengths[FOCAL] * discount(self.spreads)[..., None])

    def scores(self, kind: str) -> np.ndarray:
        """Give each control's deviation of one kind, in the units in which a person's is ranked."""
        middle, unit = centre_and_scale(self.strengths[kind])
        return np.asarray(((self.strengths[kind] - middle) / unit).max(axis=(1, 2)))

    def without(self, number: int, values: np.ndarray, regressors: np.ndarray) -> "Reference":
        """Take out one control, given their map and regressors."""
        norms = {
            image: [
                n.without(regressors, v[0])
                for n, v in zip(self.norms[image], by_width, strict=True)
            ]
            for image, by_width in self._smoothed_images(values[None])
        }
        strengths = {kind: np.delete(s, number, 0) for kind, s in self.strengths.items()}
        spreads = np.delete(self.spreads, number, 0)
        return replace(self, norms=norms, strengths=strengths, spreads=spreads)

    def departures(
        self, maps: np.ndarray, regressors: np.ndarray, is_capped: bool = True
    ) -> Iterator[Departure]:
        """Hold maps (n, n_vertices) against the norms. They are smoothed together."""
        smoothed = dict(self._smoothed_images(maps, is_capped))
        for row, traits in enumerate(regressors):
            effects, z = {}, {}
            for image, by_width in smoothed.items():
                pairs = zip(self.norms[image], by_width, strict=True)
                both = np.array([norm.deviation(traits, values[row]) for norm, values in pairs])
                effects[image], z[image] = both.swapaxes(0, 1)
            yield Departure(effects, z, {image: float(spread_of(z[image][:1])[0]) for image in z})

    def rankings(self, departure: Departure) -> dict[str, Ranking]:
        """Place a person among the controls, by each kind of statistic."""
        by_image = [strengths_of(z, departure.spreads[image]) for image, z in departure.z.items()]
        return {
            kind: Ranking.of(controls, np.array([strengths[kind] for strengths in by_image]))
            for kind, controls in self.strengths.items()
        }

    def on_graph(
        self, images: dict[str, np.ndarray], widths: slice = slice(None)
    ) -> dict[str, np.ndarray]:
        """Put images on the whole graph. On the right, an asymmetry is right less left."""
        return {
            image: painted(
                self.graph, part.inside, images[image][widths], None if image == "map" else -1
            )
            for image, part in self.parts.items()
        }

    def _smoothed_images(
        self, maps: np.ndarray, is_capped: bool = True
    ) -> Iterator[tuple[str, list[np.ndarray]]]:
        for image, part in self.parts.items():
            unsmoothed = _map_or_asymmetry(self.graph, image, maps)[:, part.inside]
            capped = _without_spikes(unsmoothed, self.bounds[image]) if is_capped else unsmoothed
            yield image, [unsmoothed, *(_smoothed(part, capped, w) for w in self.widths[1:])]


def _map_or_asymmetry(graph: Graph, image: str, maps: np.ndarray) -> np.ndarray:
    if image == "map":
        return maps
    difference = maps - mirrored_maps(graph, maps).astype(maps.dtype)
    difference[:, graph.sides != LEFT] = np.nan
    return np.asarray(difference)


def _median_and_spread(values: np.ndarray) -> np.ndarray:
    low, middle, high = pd.DataFrame(values).quantile([0.25, 0.5, 0.75]).to_numpy(np.float32)
    spread = (high - low) / NORMAL_IQR
    # Few controls can agree by chance, and most may have the very same value.
    return np.array([middle, np.maximum(spread, np.median(spread) or np.nanstd(values) or 1)])


def _without_spikes(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Cap extremes before smoothing, so that a vessel's artefact cannot pass for a wide patch."""
    middle, spread = bounds
    vertices = slice(None, None, max(1, len(middle) // SAMPLED_VERTICES))
    levels = pd.DataFrame((values[:, vertices] - middle[vertices]) / spread[vertices]).median(
        axis=1
    )
    centre = middle + levels.to_numpy(np.float32)[:, None] * spread
    return np.asarray(np.clip(values, centre - _SPIKE * spread, centre + _SPIKE * spread))


def _smoothed(part: Graph, values: np.ndarray, width: Width) -> np.ndarray:
    can_smooth = width.tau and part.n_edges and np.isfinite(values).any()
    return smooth(part, values.T, width.tau).T if can_smooth else values
