"""What is measured of each map, band and region. A new measure is a function and a row below."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..stats.comparison import Comparison
from ..stats.sides import Sides, laterality_index, ratio, shape_index


@dataclass(frozen=True)
class Place:
    """One map in one region, which marks vertices of the whole graph. None is everywhere."""

    comparison: Comparison
    plain: Sides
    """The map's own bands on all that it covers, without its mirror image."""
    region: np.ndarray | None

    def vertices_of(self, sides: Sides) -> np.ndarray | None:
        return None if self.region is None else np.flatnonzero(self.region[sides.graph.inside])

    @cached_property
    def side_energies(self) -> np.ndarray:
        sides = self.comparison.sides
        if sides is None:
            return np.full((2, len(self.comparison.bands)), np.nan)
        return sides.energies(self.vertices_of(sides))


def li(place: Place) -> np.ndarray:
    return laterality_index(place.side_energies)


def li_uncorrected(place: Place) -> np.ndarray:
    sides = place.comparison.sides
    if sides is None or not sides.is_corrected:
        return li(place)
    return laterality_index(place.plain.energies(place.vertices_of(place.plain)))


def abs_li(place: Place) -> np.ndarray:
    return np.asarray(np.abs(li(place)))


def homotopy(place: Place) -> np.ndarray:
    sides = place.comparison.sides
    return li(place) if sides is None else sides.homotopy(place.vertices_of(sides))


def energy(place: Place) -> np.ndarray:
    found = place.vertices_of(place.plain)
    own = slice(None) if found is None else found
    mass = place.plain.graph.mass[own]
    return ratio(place.plain.power[0][:, own] @ mass, mass.sum())


def fraction(place: Place) -> np.ndarray:
    energies = energy(place)
    return ratio(energies, energies.sum())


def li_shape(place: Place) -> np.ndarray:
    return shape_index(place.side_energies)


def _fisher_z(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.arctanh(np.clip(values, -1 + 1e-7, 1 - 1e-7)))


def _logarithm(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.log(np.where(values > 0, values, np.nan)))


@dataclass(frozen=True)
class Measure:
    compute: Callable[[Place], np.ndarray]
    """One value for each band."""
    words: str
    """What a sentence calls it."""
    description: str
    for_tests: Callable[[np.ndarray], np.ndarray] | None = np.asarray
    """The scale on which it is tested; None if it is only listed."""
    is_signed: bool = False
    """Whether 0 means no effect, so that its mean is tested too."""


MEASURES = {
    "li": Measure(
        li, "LI", "(left − right) / (left + right), corrected by the mirror.", is_signed=True
    ),
    "li_uncorrected": Measure(li_uncorrected, "uncorrected LI", "LI without the mirror.", None),
    "abs_li": Measure(abs_li, "the size of LI", "The size of LI, whichever side leads."),
    "homotopy": Measure(
        homotopy, "homotopy", "The correlation of the band with its mirror image's.", _fisher_z
    ),
    "energy": Measure(energy, "energy", "The mean squared coefficient.", _logarithm),
    "fraction": Measure(fraction, "the share of energy", "The band's part of the energy."),
    "li_shape": Measure(
        li_shape, "LI of shape", "LI after scaling each side to unit energy.", None
    ),
}
