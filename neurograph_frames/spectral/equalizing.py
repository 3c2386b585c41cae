"""The equal-energy design: one knot at each band edge, moved until the measured shares fit."""

from dataclasses import replace

import numpy as np
from scipy import optimize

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
_CONVERGED, _CLOSE, _ACCEPTABLE = 1e-4, 5e-3, 0.02
"""Relative errors of the worst share."""


def equal_energy_frame(energy: Energy, targets: np.ndarray, has_residual: bool) -> Frame:
    count = len(targets)
    prototype = meyer_frame(count, energy.lmax, EQUAL_ENERGY_GAMMA)
    # Narrower bands than this could not be measured, and would need a huge polynomial order.
    gap = 0.5 * min(MOMENTS_PER_BAND / (energy.n_moments or MOST_MOMENTS), np.pi / count)

    def frame_with(edges: np.ndarray) -> Frame:
        angles, levels = _spread(edges, gap), np.arange(1, count) / count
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
        found = errors(edges)
        tried.append((np.abs(found).max(), step, edges))
        if min(tried)[0] < _CONVERGED or step - min(tried)[1] > _PATIENCE:
            break
        quantiles = np.clip(quantiles - 0.7 * np.cumsum(found * targets)[:-1], 0, 1)
    miss, _, edges = min(tried)
    if miss > _CLOSE and count <= _MOST_BANDS_TO_POLISH:
        # Where single eigenvalues show, quantiles jump, and only the true slopes lead on.
        start = _spread(edges, gap)
        fit = optimize.least_squares(errors, start, x_scale=start, diff_step=1e-4, max_nfev=20)
        if np.abs(fit.fun).max() < miss:
            miss, edges = np.abs(fit.fun).max(), fit.x
    frame = frame_with(edges)
    if miss > _ACCEPTABLE:
        shares = ", ".join(f"{share:.1%}" for share in energy.in_bands(frame))
        warn(
            f"The energy sits on too few eigenvalues to be split evenly: the bands hold {shares}"
            " of it. Use fewer bands or more signals."
        )
    return frame


def _spread(angles: np.ndarray, gap: float) -> np.ndarray:
    """Nearby angles that rise by at least ``gap`` from 0 to π."""
    offsets = gap * np.arange(1, len(angles) + 1)
    slack = angles - offsets
    rising = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    return np.clip(rising, 0, np.pi - offsets[-1] - gap) + offsets
