"""Prototype kernels on [0, 1]. Their squares sum to one; beyond 1 the last takes over."""

import numpy as np
from scipy.interpolate import BSpline

PUBLISHED_GAMMA = 2.73
EQUAL_ENERGY_GAMMA = 3.0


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
    if not len(position):
        return np.zeros((count, 0))
    margin = degree + 1
    shifts = np.arange(-margin, count + 2 * margin)
    knots = np.arange(len(shifts) + margin) + shifts[0] - margin / 2
    x = np.minimum(position * (count - 1), count - 1 + margin / 2)
    splines = BSpline.design_matrix(x, knots, degree).tocoo()
    squares = np.zeros((count, len(position)))
    np.add.at(squares, (np.clip(shifts[splines.col], 0, count - 1), splines.row), splines.data)
    return np.sqrt(squares)
