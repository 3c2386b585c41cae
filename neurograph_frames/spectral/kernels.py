"""Prototype kernels on [0, 1], and monotone warps of the spectrum, which keep a frame tight."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, PchipInterpolator

from ..errors import InputError
from .chebyshev import to_angle

PUBLISHED_GAMMA = 2.73
EQUAL_ENERGY_GAMMA = 3.0

_INTERPOLATIONS = ("linear", "pchip", "pchip-angle")


def meyer_kernels(position: np.ndarray, count: int, gamma: float) -> np.ndarray:
    """Uniform Meyer-type kernels, shape (count, n)."""
    flat = 1 / (count * gamma - count - gamma + 3)
    transition = (gamma - 1) * flat
    # Transitions lie end to end, so at most two kernels are non-zero at any point.
    passed = np.clip((position - flat) / transition, 0, count - 1)
    falling = np.minimum(passed.astype(int), count - 2)
    x = passed - falling
    angle = np.pi / 2 * np.clip(np.square(x * x) * (35 - x * (84 - x * (70 - 20 * x))), 0, 1)
    kernels, points = np.zeros((count, len(position))), np.arange(len(position))
    kernels[falling, points], kernels[falling + 1, points] = (
        np.sin(np.pi / 2 - angle),
        np.sin(angle),
    )
    return kernels


def bspline_kernels(position: np.ndarray, count: int, degree: int) -> np.ndarray:
    """Square roots of shifted B-splines, shape (count, n). Outer shifts join the end kernels."""
    margin = degree + 1
    shifts = np.arange(-margin, count + 2 * margin)
    knots = np.arange(len(shifts) + margin) + shifts[0] - margin / 2
    x = np.minimum(position * (count - 1), count - 1 + margin / 2)
    splines = BSpline.design_matrix(x, knots, degree).tocoo()
    squares = np.zeros((count, len(position)))
    np.add.at(squares, (np.clip(shifts[splines.col], 0, count - 1), splines.row), splines.data)
    return np.sqrt(squares)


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
        knots, inside = np.array(self.knots), np.clip(position, 0, 1)
        if self.interpolation == "pchip-angle":
            knots, inside = to_angle(knots, 1.0), to_angle(inside, 1.0)
        if self.interpolation == "linear":
            warped = np.interp(inside, knots, self.values)
        else:
            warped = PchipInterpolator(knots, self.values)(inside)
        return np.where(position > 1, position, np.clip(warped, 0, 1))


def multiresolution_warp(pivot: float, share: float, smoothing: float = 0.05) -> Warp:
    """The map that sends ``pivot`` to ``share``, with the corner of its inverse averaged out."""
    half = min(smoothing / 2, share, 1 - share)
    values = share + np.linspace(-half, half, 101)
    slope_below, slope_above = pivot / share, (1 - pivot) / (1 - share)
    # A moving average turns a corner into this parabola and leaves the straight parts alone.
    bend = (slope_above - slope_below) * (values - share + half) ** 2 / (4 * half)
    return Warp.through(slope_below * values + bend, values, "linear")
