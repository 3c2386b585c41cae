"""The equal-energy design: one knot at each band edge, moved until the measured shares fit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import integrate, optimize

from ..errors import warn
from .chebyshev import from_angle, to_angle
from .energy import Energy
from .estimation import MOMENTS_PER_BAND, MOST_MOMENTS
from .frame import Frame, meyer_frame
from .kernels import EQUAL_ENERGY_GAMMA
from .warp import Warp

_MOST_STEPS = 100
_PATIENCE = 8
_MOST_BANDS_TO_POLISH = 16
_MOST_BANDS_AT_FULL_WIDTH = 8
_CONVERGED, _CLOSE, _ACCEPTABLE = 1e-4, 5e-3, 0.02
"""Relative errors of the worst share."""
_LEAST_WIDTH, _LEAST_WIDTH_OF_ONE = 0.03, 0.125
"""The logarithm of a band's longest wavelength over its shortest. One map's energy at a single
eigenvalue is chance, which an ensemble averages out."""
_LEAST_GAP_OF_ONE = 0.0022
"""As an angle. Polynomials within the default cap on their order can follow no narrower band."""
_WIDE_ENOUGH = 0.02
"""As an angle. Far up the spectrum a band this wide holds many eigenvalues, at any wavelength."""


def equal_energy_frame(
    energy: Energy, targets: np.ndarray, has_residual: bool, is_single: bool
) -> Frame:
    count = len(targets)
    prototype = meyer_frame(count, energy.lmax, EQUAL_ENERGY_GAMMA)
    # Narrower bands than this could not be measured, and would need a huge polynomial order.
    gap = 0.5 * min(MOMENTS_PER_BAND / (energy.n_moments or MOST_MOMENTS), np.pi / count)
    if is_single:
        gap = max(gap, _LEAST_GAP_OF_ONE)
    spread = _spreader(gap, _LEAST_WIDTH_OF_ONE if is_single else _LEAST_WIDTH, count)

    def frame_with(edges: np.ndarray) -> Frame:
        angles, levels = spread(edges), np.arange(1, count) / count
        if has_residual:
            # The residual is far wider than the last band, whose tail must not follow it.
            end = min(1.75 * angles[-1] - 0.75 * angles[-2], (angles[-1] + np.pi) / 2)
            angles, levels = np.append(angles, end), np.append(levels, 1 - 0.5 / count)
        return replace(prototype, warp=Warp.through(from_angle(angles, 1.0), levels, "pchip-angle"))

    def errors(edges: np.ndarray) -> np.ndarray:
        return np.asarray(energy.in_bands(frame_with(edges)) / targets - 1)

    quantiles, tried = np.cumsum(targets)[:-1], []
    for step in range(_MOST_STEPS):
        edges = to_angle(energy.quantiles(quantiles), energy.lmax)
        misses = errors(edges)
        tried.append((np.abs(misses).max(), step, edges))
        if min(tried)[0] < _CONVERGED or step - min(tried)[1] > _PATIENCE:
            break
        quantiles = np.clip(quantiles - 0.7 * np.cumsum(misses * targets)[:-1], 0, 1)
    miss, _, edges = min(tried)
    if miss > _CLOSE and count <= _MOST_BANDS_TO_POLISH:
        # Where single eigenvalues show, quantiles jump, and only the true slopes lead on.
        start = spread(edges)
        fit = optimize.least_squares(
            errors, start, ftol=1e-3, x_scale=start, diff_step=1e-4, max_nfev=20
        )
        if np.abs(fit.fun).max() < miss:
            miss, edges = np.abs(fit.fun).max(), fit.x
    frame = frame_with(edges)
    if miss > _ACCEPTABLE:
        shares = ", ".join(f"{share:.1%}" for share in energy.in_bands(frame))
        warn(
            f"The energy sits on too few eigenvalues to be split evenly: the bands hold {shares}"
            " of it. Narrower bands would only part neighbouring eigenvalues, which means nothing."
            " Use fewer bands or more signals."
        )
    return frame


def _spreader(gap: float, width: float, n_bands: int) -> Callable[[np.ndarray], np.ndarray]:
    """Moves edges apart until no band is narrower than ``gap``, or than ``width`` in proportion."""
    grid = np.linspace(0, 1, 4097) ** 2 * np.pi
    crowding = min(1, _MOST_BANDS_AT_FULL_WIDTH / n_bands)
    least = np.maximum(gap, crowding * np.minimum(width * grid, _WIDE_ENOUGH))
    # In this coordinate the narrowest band allowed is 1 wide everywhere.
    room = integrate.cumulative_trapezoid(1 / least, grid, initial=0)

    def spread(angles: np.ndarray) -> np.ndarray:
        offsets = np.arange(1, len(angles) + 1)
        slack = np.interp(angles, grid, room) - offsets
        rising = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
        return np.interp(np.clip(rising, 0, room[-1] - offsets[-1] - 1) + offsets, room, grid)

    return spread
