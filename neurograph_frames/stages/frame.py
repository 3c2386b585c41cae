"""The stage that designs a frame, or takes a given one, and measures it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from .._version import __version__
from ..io.files import PathLike
from ..io.frames import frame_content, load_frame
from ..io.text import write_json
from ..settings import Settings
from ..spectral.design import design_frame
from ..spectral.energy import Energy
from ..spectral.filtering import interval_polynomials
from ..spectral.frame import Frame
from .inputs import shared_graph
from .sidecars import write_table


def make_frame(
    graph_file: PathLike | None,
    energy: Energy,
    given: PathLike | None,
    settings: Settings,
    prefix: str,
    folder: Path,
) -> list[Path]:
    """Returns ``frame.json``, then ``bands.tsv``, then the other results."""
    if given is not None:
        frame = load_frame(given)
    else:
        details = shared_graph(graph_file).details if graph_file else {}
        frame = design_frame(
            energy,
            settings.bands,
            settings.design or details.get("default_design", "equal-energy"),
            energy_fraction=settings.energy_fraction,
            noise_floor=settings.noise_floor,
            merge_lowest=settings.merge_lowest,
            merge_top=settings.merge_top,
        )
    fits = [
        interval_polynomials(frame, lmax, settings.tolerance, settings.max_order)
        for lmax in sorted({spectra.lmax for spectra in energy.spectra})
    ]
    bands = band_table(frame, energy)
    measured = {
        "energy_shares": bands["share"].tolist(),
        "order": max(fit.order for fit in fits),
        "tightness_error": max(fit.tightness_error for fit in fits),
        "kernel_error": max(fit.kernel_error for fit in fits),
        "tolerance": settings.tolerance,
        "n_moments": energy.n_moments,
        "designed_here": given is None,
        "version": __version__,
    }
    files = [
        write_json(folder / f"{prefix}frame.json", frame_content(frame) | measured),
        *write_table(
            folder / f"{prefix}bands.tsv", bands, "The frame's bands, coarse to fine.", []
        ),
    ]
    if frame.merge_starts is not None:
        profile = band_table(replace(frame, merge_starts=None), energy).rename(
            columns={"band": "kernel"}
        )
        profile.insert(1, "band", np.searchsorted(frame.merge_starts, profile["kernel"]))
        files += write_table(
            folder / f"{prefix}profile.tsv", profile, "The energy in each SOSKS57 kernel.", []
        )
    return files


def band_table(frame: Frame, energy: Energy) -> pd.DataFrame:
    edges, shares = frame.edges(), energy.in_bands(frame)
    band = np.arange(1, frame.n_bands + 1)
    table = pd.DataFrame(
        {"band": band, "lambda_low": edges[:-1], "lambda_high": edges[1:], "share": shares}
    )
    if frame.energy_fraction < 1:
        table["is_residual"] = band == frame.n_bands
    if energy.laplacian == "beltrami":
        below = energy.cumulative(edges)
        middle = np.clip(energy.quantiles((below[:-1] + below[1:]) / 2), edges[:-1], edges[1:])
        for name, eigenvalues in ("", middle), ("_long", edges[:-1]), ("_short", edges[1:]):
            table[f"wavelength{name}_mm"] = (
                2 * np.pi / np.sqrt(np.where(eigenvalues > 0, eigenvalues, np.nan))
            )
    return table
