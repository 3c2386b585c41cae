"""Designs a frame for an ensemble's energy."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..limits import check_band_count
from .chebyshev import from_angle, to_angle
from .energy import Energy, pool_energies
from .equalizing import equal_energy_frame
from .frame import Frame, bspline_frame, meyer_frame, sosks57
from .kernels import EQUAL_ENERGY_GAMMA
from .warp import Warp

_PUBLISHED_BANDS = 100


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
    """Design bands of spatial scale for some signals, by default so that each holds equal energy.

    Parameters
    ----------
    energy : Energy
        Where the signals' energy lies, from ``estimate_energy``.
    n_bands : int, optional
        By default 7, or 5 for the merged design.
    design : {"equal-energy", "published", "merged", "spectrum", "uniform"}
        "published" is the paper's recipe, and "merged" its frame for white matter. The last two
        ignore the signals.
    energy_fraction : float
        Below 1, the bands divide this share of the energy and one more band takes the rest.
    noise_floor : float, optional
        Take the signals for white noise above this fraction of lmax, and subtract that first.
    merge_lowest : int
        For "merged": the number of SOSKS57 kernels in band 1.
    merge_top : float
        For "merged": the share of the energy in the last band.

    Returns
    -------
    Frame

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> values = ngf.read_signals(graph, images).values
    >>> energy = ngf.estimate_energy(graph, values)
    >>> energy.in_bands(ngf.design_frame(energy, n_bands=4)).round(2)
    array([0.25, 0.25, 0.25, 0.25])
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
        frame = equal_energy_frame(ensemble, targets, energy_fraction < 1, energy.n_signals == 1)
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


def frame_with_edges(edges: np.ndarray, lmax: float) -> Frame:
    """Meyer-type kernels that cross at the given rising eigenvalues, all below ``lmax``."""
    count, angles = len(edges) + 1, to_angle(edges, lmax)
    # The last band may be far wider than its neighbour, whose tail must not follow it.
    end = min(1.75 * angles[-1] - 0.75 * np.append(0, angles)[-2], (angles[-1] + np.pi) / 2)
    levels = np.append(np.arange(1, count), count - 0.5) / count
    warp = Warp.through(from_angle(np.append(angles, end), 1.0), levels, "pchip-angle")
    return replace(meyer_frame(count, lmax, EQUAL_ENERGY_GAMMA), warp=warp)


def default_band_count(design: str) -> int:
    return 5 if design == "merged" else 7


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

    first = lowest + middle
    last = first + int(np.abs(below[first:-1] - (1 - top)).argmin())
    # The most even split has the least sum of squared shares. Best[end] is that up to kernel `end`.
    best: dict[int, tuple[float, tuple[int, ...]]] = {lowest: (0.0, (0, lowest))}
    for _ in range(middle):
        best = {
            end: min(
                (cost + (below[end] - below[start]) ** 2, (*starts, end))
                for start, (cost, starts) in best.items()
                if start < end
            )
            for end in range(min(best) + 1, last + 1)
        }
    return replace(fine, merge_starts=best[last][1])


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
