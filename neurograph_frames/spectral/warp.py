"""Monotone maps of the spectrum. A Parseval frame stays Parseval under any of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..errors import InputError
from .chebyshev import to_angle

_INTERPOLATIONS = ("linear", "pchip", "pchip-angle")


@dataclass(frozen=True)
class Warp:
    """A map of [0, 1] onto itself through knots, continued past 1 as the identity."""

    knots: tuple[float, ...]
    values: tuple[float, ...]
    interpolation: str

    def __post_init__(self) -> None:
        knots, values = np.array(self.knots, float), np.array(self.values, float)
        if not (
            self.interpolation in _INTERPOLATIONS
            and knots.ndim == 1
            and knots.shape == values.shape
            and len(knots) >= 2
            and (knots[0], knots[-1], values[0], values[-1]) == (0, 1, 0, 1)
            and (np.diff(knots) > 0).all()
            and (np.diff(values) >= 0).all()
        ):
            raise InputError("A warp must rise from (0, 0) to (1, 1).")
        object.__setattr__(self, "knots", tuple(knots.tolist()))
        object.__setattr__(self, "values", tuple(values.tolist()))

    @classmethod
    def through(cls, knots: np.ndarray, values: np.ndarray, interpolation: str) -> "Warp":
        """The warp through (0, 0), the given inner points and (1, 1)."""
        inner = (knots > 1e-12) & (knots < 1 - 1e-12)
        rising = np.maximum.accumulate(np.clip(values[inner], 0, 1))
        return cls((0.0, *knots[inner], 1.0), (0.0, *rising, 1.0), interpolation)

    def __call__(self, position: np.ndarray) -> np.ndarray:
        warped = self._curve(self._abscissa(np.clip(position, 0, 1)))
        return np.where(position > 1, position, np.clip(warped, 0, 1))

    def _abscissa(self, position: np.ndarray) -> np.ndarray:
        return to_angle(position, 1.0) if self.interpolation == "pchip-angle" else position

    @cached_property
    def _curve(self) -> Callable[..., Any]:
        knots = self._abscissa(np.array(self.knots))
        if self.interpolation == "linear":
            return partial(np.interp, xp=knots, fp=self.values)
        return PchipInterpolator(knots, self.values)


def multiresolution_warp(pivot: float, share: float, smoothing: float = 0.05) -> Warp:
    """The map that sends ``pivot`` to ``share``, with the corner of its inverse averaged out."""
    half = min(smoothing / 2, share, 1 - share)
    values = share + np.linspace(-half, half, 101)
    slope_below, slope_above = pivot / share, (1 - pivot) / (1 - share)
    # A moving average turns a corner into this parabola and leaves the straight parts alone.
    bend = (slope_above - slope_below) * (values - share + half) ** 2 / (4 * half)
    return Warp.through(slope_below * values + bend, values, "linear")
