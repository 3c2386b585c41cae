"""Designs a frame for an ensemble's energy."""

from dataclasses import replace

import numpy as np

from .chebyshev import from_angle, to_angle
from .energy import Energy, pool_energies
from .errors import InputError, warn
from .estimation import MOMENTS_PER_BAND
from .frame import Frame, bspline_frame, meyer_frame, sosks57
from .kernels import EQUAL_ENERGY_GAMMA
from .limits import check_band_count
from .warp import Warp

_PUBLISHED_BANDS = 100
_SHARE_TOLERANCE = 0.02
_MOST_ITERATIONS = 300


def design_frame(
    energy: Energy,
    n_bands: int | None = None,
    design: str = "equal-energy",
    *,
    energy_fraction: float = 1.0,
    noise_floor: float | None = None,
    merge_lowest: int = 20,
    merge_top: float = 0.01,
) -> Frame:
    """A Parseval frame of ``n_bands`` bands (default 7, or 5 for ``merged``).

    ``design`` is ``equal-energy``, ``published``, ``merged``, ``spectrum`` or ``uniform``. With
    an ``energy_fraction`` below 1 the bands share that much and one more takes the rest.
    ``noise_floor`` is the fraction of lmax above which the signals are taken to be white noise;
    that noise is subtracted first. In ``merged``, band 1 is the ``merge_lowest`` first SOSKS57
    kernels and the last band holds ``merge_top`` of the energy.
    """
    count = default_band_count(design) if n_bands is None else n_bands
    check_band_count(count)
    if not 0 < energy_fraction <= 1:
        raise InputError(f"The energy fraction must lie in (0, 1], not {energy_fraction}.")
    if energy_fraction < 1 and design not in ("equal-energy", "published"):
        raise InputError("An energy fraction needs the equal-energy or the published design.")
    ensemble = energy.collapsed() if noise_floor is None else _above_noise(energy, noise_floor)
    targets = np.full(count, energy_fraction / count)
    if energy_fraction < 1:
        targets = np.append(targets, 1 - energy_fraction)

    if design == "equal-energy":
        frame = _equal_energy(ensemble, targets)
    elif design == "published":
        frame = _published(ensemble, targets)
    elif design == "spectrum":
        frame = _published(energy.white_noise, targets)
    elif design == "merged":
        frame = _merged(ensemble, count, merge_lowest, merge_top)
    elif design == "uniform":
        frame = meyer_frame(count, energy.lmax)
    else:
        raise InputError(
            f"Unknown design {design!r}."
            " Choose equal-energy, published, merged, spectrum or uniform."
        )
    return replace(
        frame, design=design, laplacian=energy.laplacian, energy_fraction=energy_fraction
    )


def default_band_count(design: str) -> int:
    return 5 if design == "merged" else 7


def _equal_energy(energy: Energy, targets: np.ndarray) -> Frame:
    """Move one knot per band edge until the shares measured from the moments meet the targets."""
    count = len(targets)
    prototype = meyer_frame(count, energy.lmax, EQUAL_ENERGY_GAMMA)
    # Narrower bands than this could not be measured, and would need a huge polynomial order.
    narrowest = min(0.5 * MOMENTS_PER_BAND / (energy.n_moments or 8192), 0.5 * np.pi / count)
    goals = np.cumsum(targets)[:-1]
    levels = goals.copy()
    angles = to_angle(energy.quantiles(levels), energy.lmax)
    best, best_shares, best_miss, damping = prototype, targets, np.inf, 0.7
    for _ in range(_MOST_ITERATIONS):
        angles = _spread(angles, narrowest)
        warp = Warp.through(from_angle(angles, 1.0), np.arange(1, count) / count, "pchip-angle")
        frame = replace(prototype, warp=warp)
        shares = energy.in_bands(frame)
        miss = np.abs(shares / targets - 1).max()
        if miss < best_miss:
            best, best_shares, best_miss = frame, shares, miss
        else:
            damping = max(0.9 * damping, 0.05)
        if miss < 1e-4:
            break
        levels = np.clip(levels + damping * (goals - np.cumsum(shares)[:-1]), 0, 1)
        angles = to_angle(energy.quantiles(levels), energy.lmax)
    if best_miss > _SHARE_TOLERANCE:
        warn(
            "The energy sits on too few eigenvalues to be split evenly: the bands hold"
            f" {', '.join(f'{share:.1%}' for share in best_shares)} of it."
            " Use fewer bands or more signals."
        )
    return best


def _spread(angles: np.ndarray, gap: float) -> np.ndarray:
    """Nearby angles that rise by at least ``gap`` from 0 to π."""
    offsets = gap * np.arange(1, len(angles) + 1)
    slack = angles - offsets
    rising = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    return np.clip(rising, 0, np.pi - offsets[-1] - gap) + offsets


def _published(energy: Energy, targets: np.ndarray) -> Frame:
    """The paper's recipe: warp by the cumulative energy itself."""
    if energy.n_moments is None:
        knots, cumulative = _exact_points(energy)
    else:
        splines = bspline_frame(_PUBLISHED_BANDS, energy.lmax)
        midpoints = (np.arange(2**14) + 0.5) / 2**14
        knots = np.cumsum(splines.squared(energy.lmax * midpoints).mean(axis=1))
        cumulative = np.cumsum(energy.in_bands(splines))
    values = np.interp(cumulative, [0, *np.cumsum(targets)], np.linspace(0, 1, len(targets) + 1))
    warp = Warp.through(knots, values, "pchip")
    return replace(meyer_frame(len(targets), energy.lmax), warp=warp)


def _exact_points(energy: Energy) -> tuple[np.ndarray, np.ndarray]:
    """Each distinct eigenvalue over lmax, and the cumulative energy averaged over its repeats."""
    eigenvalues = np.concatenate(
        [s.eigenvalues for s in energy.spectra if s.eigenvalues is not None]
    )
    order = np.argsort(eigenvalues, kind="stable")
    cumulative = np.cumsum(np.concatenate([s.ensemble for s in energy.spectra])[order])
    positions = eigenvalues[order] / energy.lmax
    group = np.concatenate([[0], np.cumsum(np.diff(positions) > 1e-10)])
    repeats = np.bincount(group)
    return np.bincount(group, positions) / repeats, np.bincount(group, cumulative) / repeats


def _merged(energy: Energy, n_bands: int, lowest: int, top: float) -> Frame:
    fine = sosks57(lmax=2.0 if energy.laplacian == "normalized" else energy.lmax)
    middle = n_bands - 2
    if not (middle >= 1 and 1 <= lowest < fine.n_kernels - middle and 0 < top < 1):
        raise InputError(
            "The merged design needs 3 or more bands that fit in SOSKS57's 57 kernels, and a top"
            f" share between 0 and 1; got {n_bands} bands, {lowest} lowest kernels and {top}."
        )
    below = np.concatenate([[0], np.cumsum(energy.in_bands(fine))])

    def nearest(level: float, first: int, last: int) -> int:
        return first + int(np.abs(below[first : last + 1] - level).argmin())

    last = nearest(1 - top, lowest + middle, fine.n_kernels - 1)
    starts = [0, lowest]
    for remaining in range(middle, 1, -1):
        level = below[starts[-1]] + (below[last] - below[starts[-1]]) / remaining
        starts.append(nearest(level, starts[-1] + 1, last - remaining + 1))
    return replace(fine, merge_starts=(*starts, last))


def _above_noise(energy: Energy, start: float) -> Energy:
    """The ensemble less the white noise that explains its energy above ``start`` × lmax."""
    if not 0 < start < 1:
        raise InputError(f"The noise floor starts at a fraction of lmax in (0, 1), not {start}.")
    white = energy.white_noise
    signal_above, noise_above = (
        1 - float(e.cumulative(start * energy.lmax)) for e in (energy, white)
    )
    if noise_above < 1e-4 or signal_above > 0.95 * noise_above:
        raise InputError(
            f"Above {start} × lmax there are too few eigenvalues, or the signals are nothing but"
            " white noise. Move the noise floor or leave it out."
        )
    level = signal_above / noise_above
    return pool_energies([energy, white], [1, -level]).collapsed()
