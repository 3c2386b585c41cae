"""The frame that the settings ask for, and what is told of its bands."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._version import __version__
from ..errors import InputError
from ..graphs.anatomy import VoxelAnatomy
from ..graphs.graph import Graph
from ..graphs.plane_waves import waves_centred_on
from ..graphs.wavelengths import Wavelengths, wavelengths_of
from ..io.frames import frame_content
from ..settings import Settings, check_given_frame
from ..spectral.bank import FilterBank
from ..spectral.design import design_frame, frame_with_edges
from ..spectral.energy import Energy
from ..spectral.frame import Frame

_STEPS = 4096
_MARGIN = 0.1
"""Of a band's width, on a log scale: its stated wavelength is not moved closer to an edge."""


@dataclass(frozen=True)
class Bands:
    """A frame, and what was measured of it on an ensemble's energy."""

    frame: Frame
    facts: dict[str, Any]
    """The content of ``frame.json``."""
    tables: dict[str, pd.DataFrame]
    """``bands`` and, for merged kernels, ``profile``."""


def wavelength_frame(graph: Graph, edges: ArrayLike) -> Frame:
    """Make bands that part at given wavelengths, so that studies can share their scales.

    Parameters
    ----------
    graph : Graph
        A graph of voxels or a mesh.
    edges : array of shape (n_bands − 1,)
        The wavelengths between neighbouring bands, in mm, in any order.

    Returns
    -------
    Frame

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> ngf.wavelength_frame(graph, [40, 20])
    <Frame: 3 bands, wavelengths>
    """
    scale, lengths = wavelengths_of(graph), np.sort(np.asarray(edges, float).ravel())[::-1]
    if scale is None:
        raise InputError(
            "--band-edges needs a graph of voxels or a mesh. Use --bands on a network."
        )
    eigenvalues = scale.eigenvalues(lengths)
    if not len(lengths) or not (np.diff([0, *eigenvalues, graph.lmax]) > 0).all():
        raise InputError(
            f"--band-edges must differ from each other and exceed {scale.shortest:.1f} mm, the"
            " shortest wavelength on this graph."
        )
    return replace(
        frame_with_edges(eigenvalues, graph.lmax), design="wavelengths", laplacian=graph.kind
    )


def frame_for(graph: Graph | None, energy: Energy, settings: Settings) -> Frame:
    if settings.band_edges:
        if graph is None:
            raise InputError("--band-edges needs the graph. Give graph_file.")
        return wavelength_frame(graph, settings.band_edges)
    details = graph.details if graph else {}
    return design_frame(
        energy,
        settings.bands,
        settings.design or details.get("default_design", "equal-energy"),
        energy_fraction=settings.energy_fraction,
        noise_floor=settings.noise_floor,
        merge_lowest=settings.merge_lowest,
        merge_top=settings.merge_top,
    )


def band_centres(frame: Frame, energy: Energy) -> np.ndarray:
    """The eigenvalue in the middle of each band's energy."""
    edges = frame.edges()
    below = energy.cumulative(edges)
    return np.clip(energy.quantiles((below[:-1] + below[1:]) / 2), edges[:-1], edges[1:])


def _mean_eigenvalues(frame: Frame, energy: Energy) -> np.ndarray:
    """Each band's Rayleigh quotient. A mesh's spectrum has too long a tail for a mean."""
    edges, steps = frame.edges(), (np.arange(_STEPS) + 0.5) / _STEPS
    eigenvalues = energy.quantiles(steps)
    weights = frame.squared(eigenvalues)
    total = weights.sum(axis=1)
    means = np.where(
        total > 1, weights @ eigenvalues / np.maximum(total, 1), band_centres(frame, energy)
    )
    return np.clip(means, edges[:-1], edges[1:])


def _stated_eigenvalues(graph: Graph | None, frame: Frame, energy: Energy) -> np.ndarray:
    """On voxels, a plane wave at a band's mean eigenvalue could fall in the next coarser band."""
    if energy.laplacian == "beltrami":
        return band_centres(frame, energy)
    stated = _mean_eigenvalues(frame, energy)
    if graph is not None and isinstance(graph.anatomy, VoxelAnatomy) and frame.n_bands > 2:
        edges, inner = frame.edges()[1:-1], stated[1:-1]
        highest = edges[:-1] ** _MARGIN * edges[1:] ** (1 - _MARGIN)
        stated[1:-1] = np.maximum(inner, np.minimum(waves_centred_on(graph, inner), highest))
    return stated


def band_table(graph: Graph | None, frame: Frame, energy: Energy) -> pd.DataFrame:
    edges, shares = frame.edges(), energy.in_bands(frame).clip(0)
    band = np.arange(1, frame.n_bands + 1)
    table = pd.DataFrame(
        {"band": band, "lambda_low": edges[:-1], "lambda_high": edges[1:], "share": shares}
    )
    if frame.energy_fraction < 1:
        table["is_residual"] = band == frame.n_bands
    scale = wavelengths_of(graph) if graph else None
    if scale is None and energy.laplacian == "beltrami":
        scale = Wavelengths(2 * np.pi / np.sqrt(energy.lmax))
    if scale is not None:
        table["wavelength_mm"] = scale.of(_stated_eigenvalues(graph, frame, energy))
        table["wavelength_long_mm"] = scale.of(edges[:-1])
        table["wavelength_short_mm"] = scale.of(edges[1:])
    return table


def design_bands(
    graph: Graph | None, energy: Energy, settings: Settings, fixed_frame: Frame | None = None
) -> Bands:
    """Design the frame that the settings ask for, or take a ``fixed_frame``, and measure it."""
    check_given_frame(fixed_frame, settings)
    frame = fixed_frame or frame_for(graph, energy, settings)
    return measure_bands(graph, frame, energy, settings, fixed_frame is None)


def measure_bands(
    graph: Graph | None, frame: Frame, energy: Energy, settings: Settings, designed_here: bool
) -> Bands:
    """Find each band's share of the energy and its wavelength, and the filters' accuracy."""
    energy = energy.collapsed()
    fit = FilterBank(frame, settings.tolerance, settings.max_order).accuracy(graph, energy.lmax)
    bands = band_table(graph, frame, energy)
    measured = {
        "energy_shares": bands["share"].tolist(),
        "order": fit.order,
        "tightness_error": fit.tightness_error,
        "kernel_error": fit.kernel_error,
        "tolerance": settings.tolerance,
        "n_moments": energy.n_moments,
        "designed_here": designed_here,
        "version": __version__,
    }
    tables = {"bands": bands}
    if frame.merge_starts is not None:
        profile = band_table(graph, replace(frame, merge_starts=None), energy)
        profile = tables["profile"] = profile.rename(columns={"band": "kernel"})
        profile.insert(1, "band", np.searchsorted(frame.merge_starts, profile["kernel"]))
    return Bands(frame, frame_content(frame) | measured, tables)
