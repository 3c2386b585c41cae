"""The stage that measures the ensemble's energy."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io.energies import save_energy
from ..io.files import PathLike
from ..io.frames import load_frame
from ..limits import MAX_BANDS
from ..settings import Settings
from ..signals.signals import Signals
from ..spectral.energy import pool_energies
from ..spectral.estimation import estimate_energy
from ..spectral.filtering import frame_polynomials
from .inputs import batches, by_coverage, load_inputs

_BATCH = 256
_ROOM_FOR_COHORT = 1.25
"""Moments resolve somewhat finer bands than asked for, since a cohort's may lie elsewhere."""


def measure_energy(
    graph_file: PathLike,
    signal_files: Sequence[PathLike],
    frame_file: PathLike | None,
    settings: Settings,
    folder: Path,
) -> Path:
    """With ``frame_file``, the moments resolve that frame instead of one yet to be designed."""
    inputs = load_inputs(graph_file, signal_files)
    chosen = [_design_columns(signals, settings) for signals in inputs]
    n_bands = math.ceil(_ROOM_FOR_COHORT * (settings.bands or 7) / settings.energy_fraction)
    energies = []
    for group in by_coverage([signals.covered for signals in inputs]):
        graph, n_moments = inputs[group[0]].graph, None
        if frame_file is not None:
            frame = load_frame(frame_file)
            n_moments = max(
                512, frame_polynomials(graph, frame, settings.tolerance, settings.max_order).order
            )
        counts = {index: len(chosen[index]) for index in group}
        for batch in batches(counts, sum(counts.values()) if settings.exact else _BATCH):
            rows = np.vstack([inputs[index].rows[chosen[index][part]] for index, part in batch])
            if not rows.any():
                continue
            energy = estimate_energy(
                graph,
                rows.T,
                exact=settings.exact,
                n_moments=n_moments,
                resolve_bands=min(n_bands, MAX_BANDS),
                precision=settings.precision,
                seed=settings.random_seed,
            )
            energies.append(energy)
            n_moments = energy.n_moments
    if not energies:
        raise InputError(
            f"{inputs[0].source.files[0]}: every signal is zero or constant on the graph."
            " Check that the data cover it."
        )
    return save_energy(
        pool_energies(energies, [e.n_signals for e in energies]), folder / "moments.npz"
    )


def _design_columns(signals: Signals, settings: Settings) -> np.ndarray:
    count = len(signals.rows)
    if not signals.is_series or (settings.design_volumes or count) >= count:
        return np.arange(count)
    random = np.random.default_rng(settings.random_seed)
    return np.sort(random.choice(count, settings.design_volumes, replace=False))
