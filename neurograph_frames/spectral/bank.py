"""A frame's filters, as polynomials on any interval."""

from dataclasses import dataclass

import numpy as np

from .filtering import interval_polynomials
from .frame import Frame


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
        longest = max(fit.order for fit in fits)
        return np.vstack(
            [np.pad(fit.coefficients, ((0, 0), (0, longest - fit.order))) for fit in fits]
        )
