"""A frame's filters, in the two forms in which they can be applied."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .chebyshev import Kernels, fit_polynomials
from .filtering import interval_polynomials
from .frame import Frame
from .resolvent import Expansion, squeezed

_SHIFTS = 5
_LONGEST_EXPANSION = 2048


@dataclass(frozen=True)
class FilterBank:
    """The kernels and then, if wanted, their squares, so that one recurrence serves both."""

    frame: Frame
    tolerance: float
    max_order: int
    with_squares: bool = False

    def polynomials(self, lmax: float) -> np.ndarray:
        fits = [
            interval_polynomials(self.frame, lmax, self.tolerance, self.max_order, squared)
            for squared in (False, True)[: 1 + self.with_squares]
        ]
        return _stacked([fit.coefficients for fit in fits])

    def expansion(self, lmax: float) -> Expansion | None:
        """The shortest one for the resolvent, with a shift among the bands' edges."""
        return _shortest_expansion(self, lmax)


@lru_cache(maxsize=8)
def _shortest_expansion(bank: FilterBank, lmax: float) -> Expansion | None:
    frame, edges, found = bank.frame, bank.frame.edges(), []
    wanted: list[tuple[Kernels, bool]] = [(frame, True), (frame.squared, False)]
    for shift in np.geomspace(edges[1], edges[-2], _SHIFTS):
        fits = [
            fit_polynomials(
                squeezed(kernels, shift, lmax), 1.0, bank.tolerance, _LONGEST_EXPANSION, tight
            )
            for kernels, tight in wanted[: 1 + bank.with_squares]
        ]
        if max(fit.error for fit in fits) <= bank.tolerance:
            found.append(Expansion(shift, _stacked([fit.coefficients for fit in fits])))
    return min(found, key=lambda one: one.coefficients.size, default=None)


def _stacked(coefficients: list[np.ndarray]) -> np.ndarray:
    length = max(each.shape[1] for each in coefficients)
    return np.vstack([np.pad(each, ((0, 0), (0, length - each.shape[1]))) for each in coefficients])
