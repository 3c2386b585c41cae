"""What is measured of a map in each band and region. A new measure is a function and a row."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .decomposition import Comparison
from .sides import Sides, compared_vertices, laterality_index, ratio, shape_index, weaker


@dataclass(frozen=True)
class MapInRegion:
    """One map's bands in one region, which marks vertices of the whole graph. None is all."""

    comparison: Comparison
    plain: Sides
    """The map's own bands on all that it covers, without its mirror image."""
    region: np.ndarray | None

    def vertices_of(self, sides: Sides) -> np.ndarray | None:
        return None if self.region is None else np.flatnonzero(self.region[sides.graph.inside])

    @cached_property
    def side_energies(self) -> np.ndarray:
        sides = self.comparison.sides
        if sides is None or not sides.is_corrected:
            return np.full((2, len(self.comparison.bands)), np.nan)
        return sides.energies(compared_vertices(sides.graph, self.region))

    @cached_property
    def uncorrected_energies(self) -> np.ndarray:
        sides = self.comparison.sides
        if sides is None:
            return np.full((2, len(self.comparison.bands)), np.nan)
        # Without a valid mirror, these are the map's own bands where both sides have data.
        sides = self.plain if sides.is_corrected else sides
        return sides.energies(self.vertices_of(sides))

    @cached_property
    def covariances(self) -> np.ndarray:
        sides = self.comparison.sides
        if sides is None:
            return np.full((3, len(self.comparison.bands)), np.nan)
        return sides.homotopy_parts(compared_vertices(sides.graph, self.region))


def li(bands: MapInRegion) -> np.ndarray:
    return laterality_index(bands.side_energies)


def li_uncorrected(bands: MapInRegion) -> np.ndarray:
    return laterality_index(bands.uncorrected_energies)


def abs_li(bands: MapInRegion) -> np.ndarray:
    return np.asarray(np.abs(li(bands)))


def homotopy(bands: MapInRegion) -> np.ndarray:
    spread = np.sqrt(np.maximum(bands.covariances[1:], 0).prod(axis=0))
    return np.asarray(np.clip(ratio(bands.covariances[0], spread), -1, 1))


def energy(bands: MapInRegion) -> np.ndarray:
    vertices = bands.vertices_of(bands.plain)
    inside = slice(None) if vertices is None else vertices
    mass = bands.plain.graph.mass[inside]
    return ratio(bands.plain.power[0][:, inside] @ mass, mass.sum())


def fraction(bands: MapInRegion) -> np.ndarray:
    energies = energy(bands)
    return ratio(energies, energies.sum())


def li_shape(bands: MapInRegion) -> np.ndarray:
    return shape_index(bands.side_energies)


def _index_parts(energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return energies[0] - energies[1], energies[0] + energies[1]


def _fisher_z(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.arctanh(np.clip(values, -1 + 1e-7, 1 - 1e-7)))


def _logarithm(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.log(np.where(values > 0, values, np.nan)))


@dataclass(frozen=True)
class Measure:
    compute: Callable[[MapInRegion], np.ndarray]
    """Gives one value for each band."""
    words: str
    """What a sentence calls it."""
    definition: str
    """For sidecars and the methods."""
    for_tests: Callable[[np.ndarray], np.ndarray] | None = np.asarray
    """Brings it to the scale on which it is tested; None if it is only listed."""
    scale: str = ""
    """What that scale is called, if it is not the measure's own."""
    is_signed: bool = False
    """Whether 0 means no effect, so that its mean is tested too."""
    needs_mirror: bool = True
    parts: Callable[[MapInRegion], tuple[np.ndarray, np.ndarray]] | None = None
    """It as a quotient of two sums of products, which repeats can then free of noise."""


MEASURES = {
    "li": Measure(
        li,
        "LI",
        "(left − right) / (left + right), corrected by the mirror",
        is_signed=True,
        parts=lambda bands: _index_parts(bands.side_energies),
    ),
    "li_uncorrected": Measure(
        li_uncorrected,
        "uncorrected LI",
        "LI without the mirror",
        None,
        parts=lambda bands: _index_parts(bands.uncorrected_energies),
    ),
    "abs_li": Measure(abs_li, "the size of LI", "LI's absolute value, whichever side leads"),
    "homotopy": Measure(
        homotopy,
        "homotopy",
        "the correlation of a band with its mirror image",
        _fisher_z,
        "Fisher's z",
        parts=lambda bands: (bands.covariances[0], bands.covariances[1:].mean(axis=0)),
    ),
    "energy": Measure(
        energy,
        "energy",
        "the mean squared coefficient",
        _logarithm,
        "log energy",
        needs_mirror=False,
        parts=lambda bands: (energy(bands), np.ones(())),
    ),
    "fraction": Measure(
        fraction,
        "the share of energy",
        "a band's part of the map's energy",
        needs_mirror=False,
        parts=lambda bands: (energy(bands), energy(bands).sum()),
    ),
    "li_shape": Measure(li_shape, "LI of shape", "LI after scaling each side to unit energy", None),
}


SIDED = "li", "li_shape"
"""The measures whose sign says which side leads, and which both mirrors must agree on."""


def measure_by_both_mirrors(
    comparison: Comparison, regions: Collection[np.ndarray | None] = (None,)
) -> dict[str, np.ndarray]:
    """Take every measure of one map, with a side only as far as a second mirror agrees."""
    measures = measure_map(comparison, regions)
    if comparison.reflected is not None:
        second = measure_map(replace(comparison, sides=comparison.reflected), regions, SIDED)
        measures |= {name: weaker(measures[name], second[name]) for name in SIDED}
        measures["abs_li"] = np.abs(measures["li"])
    return measures


def measure_map(
    comparison: Comparison,
    regions: Iterable[np.ndarray | None] = (None,),
    names: Iterable[str] = MEASURES,
) -> dict[str, np.ndarray]:
    """Take the measures of one map, each of shape (n_regions, n_bands)."""
    plain = comparison.uncorrected()
    parts = [MapInRegion(comparison, plain, region) for region in regions]
    return {name: np.array([MEASURES[name].compute(part) for part in parts]) for name in names}


def measure_parts(
    shared: Comparison, regions: Iterable[np.ndarray | None]
) -> dict[str, np.ndarray]:
    """Take each measure's ``parts``, of shape (n_regions, 2, n_bands), where it has any."""
    places = [MapInRegion(shared, shared.uncorrected(), region) for region in regions]
    return {
        name: np.array([np.broadcast_arrays(*measure.parts(place)) for place in places])
        for name, measure in MEASURES.items()
        if measure.parts
    }
