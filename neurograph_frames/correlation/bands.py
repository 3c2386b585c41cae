"""The part of a graph on which maps are compared, and its bands."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..graphs.graph import Graph
from ..graphs.wavelengths import radius_of, wavelengths_of
from ..measures.bands import wavelength_frame
from ..spectral.filtering import decompose
from ..spectral.frame import Frame

_N_EDGES, _LONGEST, _SHORTEST = 4, 2.5, 5 / 16
"""The outer edges' wavelengths over the graph's radius: 150 and 19 mm on a human cortex."""
_TOLERANCE, _LEAST_SHARE = 2e-3, 0.01


@dataclass(frozen=True)
class SharedBands:
    """Arrays by band have the whole map first, and then the bands from coarse to fine."""

    graph: Graph
    frame: Frame
    wavelengths: np.ndarray
    """In the middle of each band; NaN on a network."""

    @classmethod
    def on(cls, graph: Graph, inside: np.ndarray, adapted: Frame) -> "SharedBands":
        """Take five bands an octave apart, or as the grid allows; on a network the ``adapted``."""
        if (scale := wavelengths_of(graph)) is not None:
            longest, shortest = _LONGEST * radius_of(graph), _SHORTEST * radius_of(graph)
            finest = np.fmax(scale.shortest, scale.of(graph.lmax / 1.5))
            if longest > 2 * (shortest := max(shortest, 1.3 * float(finest))):
                edges = np.geomspace(longest, shortest, _N_EDGES)
                step = np.sqrt(edges[0] / edges[1])
                middles = np.append(edges * step, edges[-1] / step)
                return cls(graph.restrict(inside), wavelength_frame(graph, edges), middles)
        return cls(graph.restrict(inside), adapted, np.full(adapted.n_bands, np.nan))

    @cached_property
    def labels(self) -> dict[str, np.ndarray]:
        """The columns that name the whole map and each band in a table."""
        bands = np.append(np.nan, np.arange(self.frame.n_bands) + 1)
        return {"band": bands, "wavelength_mm": np.append(np.nan, self.wavelengths)}

    def centred(self, maps: np.ndarray) -> np.ndarray:
        """Take each connected part's mean out of maps (n_vertices, n)."""
        return self.graph.remove_mean(maps)[0]

    def parts(self, centred: np.ndarray) -> np.ndarray:
        """Split maps into parts that sum to them, (1 + n_bands, n_vertices, n).

        A map's ``products`` with another's part are those of the two maps in that band.
        """
        parts = decompose(self.graph, self.frame, centred, additive=True, tolerance=_TOLERANCE)
        return np.concatenate([centred[None], parts])

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Give the inner products by area of the columns of two arrays (..., n_vertices, n)."""
        return np.asarray((first.mT * self.graph.mass) @ second)


def is_tail(energies: np.ndarray) -> np.ndarray:
    """Mark the finest bands, if together they hold next to nothing of an effect's ``energies``.

    What a very smooth map has there comes from the mask's edge, where any other map has it too.
    """
    from_fine_end = np.cumsum(energies[:0:-1])[::-1]
    return np.append(False, from_fine_end < _LEAST_SHARE * energies[0])
