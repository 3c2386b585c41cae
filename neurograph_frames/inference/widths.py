"""The widths of smoothing at which images are searched: the scale space of ``foci``.

Smoothing is by the heat kernel exp(−τL). Each τ is matched to a Gaussian's FWHM.
"""

import math
from dataclasses import dataclass

from ..graphs.graph import Graph
from ..graphs.wavelengths import radius_of, wavelengths_of

_WIDTHS = (2 / 15, 4 / 15, 8 / 15, 16 / 15)
"""FWHM over the graph's radius: 8, 16, 32 and 64 mm on a human cortex."""
_STEPS = (0.25, 0.5, 1.0, 2.0)
"""On a network, how many edges heat crosses on average."""
_FWHM = math.sqrt(8 * math.log(2))


@dataclass(frozen=True)
class Width:
    fwhm: float
    """In mm; NaN on a network."""
    tau: float


def smoothing_widths(graph: Graph, count: int = 3) -> list[Width]:
    """Choose no smoothing, and some widths in proportion to the graph."""
    if (scale := wavelengths_of(graph)) is None:
        step = graph.diagonal.mean()
        return [Width(0, 0), *(Width(math.nan, n / step) for n in _STEPS[:count])]
    widths = [Width(0, 0)]
    for fwhm in (float(f"{share * radius_of(graph):.2g}") for share in _WIDTHS[:count]):
        # Heat and a Gaussian must damp a long wave alike.
        wavelength = max(4 * fwhm, 2 * scale.shortest)
        damping = (2 * math.pi * fwhm / _FWHM / wavelength) ** 2 / 2
        widths.append(Width(fwhm, damping / float(scale.eigenvalues(wavelength))))
    return widths
