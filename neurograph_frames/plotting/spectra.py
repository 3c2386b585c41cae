"""Figures of energy, warps and kernels. Each draws on ``ax`` if given, and returns the figure."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..spectral.chebyshev import from_angle
from ..spectral.energy import Energy
from ..spectral.frame import Frame
from .style import band_colors, figure_of, legend_above, panel, panels, plain, styled

_LOG_AXIS_BELOW = 0.02


@styled
def plot_energy(energy: Energy, ax: Axes | None = None) -> Figure:
    """Draw where the signals' energy lies in the spectrum, beside where white noise's does.

    Parameters
    ----------
    energy : Energy
        From ``estimate_energy``. A result has its own ``plot_frame``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> values = ngf.read_signals(graph, images).values
    >>> figure = ngf.plot_energy(ngf.estimate_energy(graph, values))
    """
    ax = panel(ax)
    edges = _eigenvalue_axis(ax, energy.lmax, float(energy.quantiles(0.15)), energy.laplacian, 41)
    for ensemble, label, color in (
        (energy, "signal energy", "C0"),
        (energy.white_noise, "eigenvalues", "0.45"),
    ):
        shares = np.diff([0, *ensemble.cumulative(edges[1:])])
        ax.stairs(100 * shares, edges, fill=True, alpha=0.55, color=color, label=label)
    ax.set_ylabel("share (%)")
    legend_above(ax)
    return figure_of(ax)


@styled
def plot_warps(
    warps: Mapping[str, Frame | Energy] | Frame | Energy, ax: Axes | None = None
) -> Figure:
    """Draw how frames stretch the spectrum, or the running total of ensembles' energy.

    Parameters
    ----------
    warps : Frame, Energy, or a dict of frames and energies
        One curve for each, under its label.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> values = ngf.read_signals(graph, images).values
    >>> energy = ngf.estimate_energy(graph, values)
    >>> figure = ngf.plot_warps({"maps": energy, "white noise": energy.white_noise})
    """
    ax, warps = panel(ax), _labelled(warps)
    first = next(iter(warps.values()))
    low = first.edges()[1] if isinstance(first, Frame) else float(first.quantiles(0.15))
    grid = _eigenvalue_axis(
        ax, max(item.lmax for item in warps.values()), low, first.laplacian, 600
    )
    for number, (label, item) in enumerate(warps.items()):
        curve = item.warped(grid) / item.lmax if isinstance(item, Frame) else item.cumulative(grid)
        ax.plot(grid, np.minimum(curve, 1), "--" if number % 2 else "-", label=plain(label))
    ax.set(ylabel="share below λ", ylim=(0, 1.02))
    legend_above(ax)
    return figure_of(ax)


@styled
def plot_kernels(frame: Frame, ax: Axes | None = None) -> Figure:
    """Draw which part of the spectrum each band passes, from coarse (blue) to fine (red).

    Parameters
    ----------
    frame : Frame
        The bands. A result has its own ``plot_frame``.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> figure = ngf.plot_kernels(ngf.meyer_frame(4, lmax=2))
    """
    ax = panel(ax)
    grid = _eigenvalue_axis(ax, frame.lmax, frame.edges()[1], frame.laplacian, 700)
    for kernel, color in zip(frame(grid), band_colors(frame.n_bands), strict=True):
        ax.fill_between(grid, kernel, color=color, alpha=0.15, lw=0)
        ax.plot(grid, kernel, color=color, lw=1)
    ax.set(ylabel="kernel", ylim=(0, 1.05))
    return figure_of(ax)


def plot_frame(frame: Frame, energy: Energy, profile: pd.DataFrame | None) -> Figure:
    """Draw the spectrum, the warp and the kernels; and any ``profile.tsv``."""
    axes = panels(3, height=1.9) if profile is None else panels(4, columns=2, height=1.9)
    energy = energy.collapsed()
    plot_energy(energy, axes[0])
    plot_warps({"frame": frame, "signals": energy, "white noise": energy.white_noise}, axes[1])
    plot_kernels(frame, axes[2])
    if profile is not None:
        colors = band_colors(frame.n_bands)[profile["band"] - 1]
        axes[3].bar(profile["kernel"], 100 * profile["share"], color=colors)
        axes[3].set(xlabel="narrow kernel", ylabel="share (%)")
    return figure_of(axes[0])


def plot_people(warps: pd.DataFrame, cohort: Energy) -> Figure:
    """Draw each participant's cumulative energy and its distances, from ``warps.tsv``."""
    curves, distances = panels(2)
    for number, (_, rows) in enumerate(warps.groupby("participant_id")):
        label = None if number else "participants"
        curves.plot(rows["eigenvalue"], rows["cumulative_energy"], color="0.7", lw=0.7, label=label)
    plot_warps({"cohort": cohort, "white noise": cohort.white_noise}, curves)
    each = warps.groupby("participant_id").first()
    distances.scatter(each["warp_to_spectrum"], each["warp_to_cohort"], s=8)
    distances.set(
        xlabel="distance from white noise",
        ylabel="distance from cohort",
        xlim=(0, 1),
        ylim=(0, None),
    )
    return figure_of(curves)


def _labelled(warps: Mapping[str, Frame | Energy] | Frame | Energy) -> Mapping[str, Frame | Energy]:
    if isinstance(warps, Frame):
        return {"frame": warps}
    if isinstance(warps, Energy):
        return {"signals": warps}
    return dict(warps)


def _eigenvalue_axis(
    ax: Axes, lmax: float, low: float, laplacian: str | None, count: int
) -> np.ndarray:
    """Points to draw at. The axis is logarithmic if what matters, near ``low``, would be lost."""
    ax.set_xlabel("eigenvalue λ" + (" (mm⁻²)" if laplacian == "beltrami" else ""))
    if low < _LOG_AXIS_BELOW * lmax:
        grid = np.geomspace(max(low / 8, 1e-8 * lmax), lmax, count)
        ax.set_xscale("log")
        ax.minorticks_off()
        ax.xaxis.set_major_formatter("{x:g}")
    else:
        grid = (
            np.linspace(0, lmax, count)
            if count < 100
            else from_angle(np.linspace(0, np.pi, count), lmax)
        )
    ax.set_xlim(grid[0], lmax)
    return grid
