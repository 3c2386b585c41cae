"""A frame's kernels as filters, and the quickest way to apply them within a tolerance."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..errors import InputError, warn
from .chebyshev import Polynomials, fit_polynomials, to_angle
from .frame import Frame
from .laplacian import Laplacian
from .low_modes import cutoffs, has_low_modes
from .thinning import Thinned, thinned

LANES = 16
"""Fewer signals than this take about as long to filter."""
_TERMS_BY_WIDTH = 15.0
"""About the plain polynomials' order, times the narrowest band's width as an angle."""
_LONGEST_BESIDE_MODES = 512


@dataclass(frozen=True, eq=False)
class Route:
    """How a bank is applied on one interval of eigenvalues."""

    fit: Polynomials
    cutoff: float = 0.0
    """The modes below this eigenvalue are filtered exactly, and the polynomials hold above it."""
    thinned: Thinned | None = None


@dataclass(frozen=True)
class FilterBank:
    frame: Frame
    tolerance: float
    max_order: int
    powers: tuple[int, ...] = (1,)
    """1 stands for the kernels and 2 for their squares. One recurrence serves both."""
    only: int | None = None
    """One band, from 0, in place of all."""

    @property
    def rows(self) -> slice:
        return slice(None) if self.only is None else slice(self.only, self.only + 1)

    def kernels(self, eigenvalues: np.ndarray) -> np.ndarray:
        return np.vstack([self.frame(eigenvalues) ** power for power in self.powers])[self.rows]

    def polynomials(self, lmax: float) -> Polynomials:
        """Those of the plain recurrence."""
        return _fitted(self.frame, self.powers, lmax, self.tolerance, self.max_order, 0.0)

    def route(self, graph: Laplacian | None, lmax: float, n_signals: float = LANES) -> Route:
        """Choose by cost, for a graph that has so many signals in all."""
        narrowest = np.diff(to_angle(self.frame.edges(), lmax))[:-1].min()
        order = _TERMS_BY_WIDTH / max(narrowest, 1e-9)
        if graph and (route := self._with_modes(graph, lmax, n_signals, order)):
            return route
        if (plain := self.polynomials(lmax)).error > self.tolerance:
            if graph and (route := self._with_modes(graph, lmax, n_signals, np.inf)):
                return route
            warn(
                f"The cap of {self.max_order:,} on the polynomial order stopped the error at"
                f" {plain.error:.1e}, above the tolerance of {self.tolerance:g}."
                " Raise --max-order or use fewer bands."
            )
        return _route(self, lmax, 0.0, self.max_order)

    def _with_modes(
        self, graph: Laplacian, lmax: float, n_signals: float, order: float
    ) -> Route | None:
        """The cheapest route beside low modes, if it costs less than polynomials of an order."""
        best, least = 0.0, n_signals * order
        for cutoff, cost in cutoffs(graph, lmax):
            # Only an order that could win is sought.
            room = min(self.max_order, _LONGEST_BESIDE_MODES, (least - cost) / n_signals)
            if room >= 16:
                most = 1 << int(room).bit_length() - 1
                fit = _fitted(self.frame, self.powers, lmax, self.tolerance, most, cutoff)
                if fit.error <= self.tolerance:
                    best, least, longest = cutoff, cost + n_signals * fit.order, most
        return _route(self, lmax, best, longest) if best and has_low_modes(graph, best) else None

    def accuracy(self, graph: Laplacian | None, lmax: float) -> Polynomials:
        """The plain polynomials; or if the cap stops those short, what stands in for them."""
        plain = self.polynomials(lmax)
        return plain if plain.error <= self.tolerance else self.route(graph, lmax).fit


def frame_polynomials(
    graph: Laplacian, frame: Frame, tolerance: float, max_order: int
) -> Polynomials:
    check_frame_fits(graph, frame)
    return FilterBank(frame, tolerance, max_order).polynomials(graph.lmax)


def check_frame_fits(graph: Laplacian, frame: Frame) -> None:
    if frame.laplacian not in (None, graph.kind):
        raise InputError(
            f"The frame was designed for a {frame.laplacian} Laplacian and the graph has a"
            f" {graph.kind} one, so their eigenvalues do not compare. Design a frame on this graph."
        )


@lru_cache(maxsize=32)
def _route(bank: FilterBank, lmax: float, cutoff: float, max_order: int) -> Route:
    fit = _fitted(bank.frame, bank.powers, lmax, bank.tolerance, max_order, cutoff)
    fit = replace(fit, coefficients=fit.coefficients[bank.rows])
    if cutoff or bank.only is not None or fit.error > bank.tolerance:
        return Route(fit, cutoff)
    n_tight = bank.frame.n_bands if bank.powers[0] == 1 else 0
    return Route(fit, 0.0, thinned(bank.kernels, lmax, fit.order, bank.tolerance, n_tight))


@lru_cache(maxsize=64)
def _fitted(
    frame: Frame,
    powers: tuple[int, ...],
    lmax: float,
    tolerance: float,
    max_order: int,
    above: float,
) -> Polynomials:
    kinds = [(frame, True) if power == 1 else (frame.squared, False) for power in powers]
    return Polynomials.stacked(
        [
            fit_polynomials(kernels, lmax, tolerance, max_order, tight, above)
            for kernels, tight in kinds
        ]
    )
