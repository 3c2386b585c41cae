"""The ensemble energy of inputs that each cover a part of one graph."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..errors import InputError
from ..limits import MAX_BANDS
from ..progress import advance, progress
from ..resources import map_threads
from ..settings import Settings
from ..signals.signals import Signals
from ..spectral.bank import frame_polynomials
from ..spectral.energy import Energy, Spectra, pool_energies
from ..spectral.estimation import FEWEST_MOMENTS, estimate_energy, resolving, white_noise_energy
from ..spectral.frame import Frame
from ..spectral.recurrence import no_polynomials
from ..spectral.sharing import Piece, Span, batches, run_together
from .bands import wavelength_frame

_BATCH = 256
_MOST_INPUTS = 64
_PILOT_SIGNALS = 16
_ROOM_FOR_COHORT = 1.25
"""Moments resolve somewhat finer bands than asked for, since a cohort's may lie elsewhere."""


def ensemble_energy(
    inputs: Sequence[Signals],
    settings: Settings,
    frame: Frame | None = None,
    shares: Sequence[float] | None = None,
    n_moments: int | None = None,
) -> Energy:
    """Each signal counts alike, unless ``shares`` say what each input counts for.

    With a ``frame``, the moments resolve that one instead of one yet to be designed.
    """
    ensemble = _Ensemble(inputs, settings, shares)
    if settings.exact:
        return ensemble.exact()
    everything = dict(enumerate(ensemble.columns))
    if n_moments:
        return ensemble.measure(everything, n_moments)
    if settings.band_edges:
        frame = wavelength_frame(ensemble.whole, settings.band_edges)
    if frame is not None:
        fit = frame_polynomials(ensemble.whole, frame, settings.tolerance, settings.max_order)
        return ensemble.measure(everything, max(FEWEST_MOMENTS, fit.order))
    n_bands = math.ceil(_ROOM_FOR_COHORT * (settings.bands or 7) / settings.energy_fraction)
    pilot = ensemble.pilot()
    energy = resolving(partial(ensemble.measure, pilot or everything), min(n_bands, MAX_BANDS))
    return ensemble.measure(everything, energy.n_moments or 0) if pilot else energy


class _Ensemble:
    def __init__(
        self, inputs: Sequence[Signals], settings: Settings, shares: Sequence[float] | None
    ) -> None:
        self.inputs, self.settings = inputs, settings
        self.columns = [_design_columns(signals, settings) for signals in inputs]
        self.counted = [
            np.array([signals.rows[column].any() for column in columns])
            for signals, columns in zip(inputs, self.columns, strict=True)
        ]
        counts = np.array([counted.sum() for counted in self.counted])
        if not counts.any():
            raise InputError(
                f"{inputs[0].source.name}: every signal is zero or constant on the graph. Check"
                " that the data cover it."
            )
        self.shares = counts if shares is None else np.where(counts > 0, shares, 0)
        self.weights = self.shares / np.maximum(counts, 1)
        first = inputs[0].graph
        self.whole = first.whole
        self.noise_graph = first if len(inputs) == 1 else self.whole

    def pilot(self) -> dict[int, np.ndarray]:
        """A few signals from all over, on which to find how many moments all need; or none."""
        usable = [
            (index, column)
            for index, (columns, counted) in enumerate(zip(self.columns, self.counted, strict=True))
            for column in columns[counted]
        ]
        chosen: dict[int, list[int]] = {}
        if len(usable) > 2 * _PILOT_SIGNALS:
            for index, column in usable[:: -(-len(usable) // _PILOT_SIGNALS)]:
                chosen.setdefault(index, []).append(column)
        return {index: np.array(columns) for index, columns in chosen.items()}

    def measure(self, chosen: dict[int, np.ndarray], n_moments: int) -> Energy:
        indices, spectra = list(chosen), []
        with progress("Measuring the spectrum", sum(map(len, chosen.values()))):
            for start in range(0, len(indices), _MOST_INPUTS):
                counts = {n: len(chosen[n]) for n in indices[start : start + _MOST_INPUTS]}
                for batch in batches(counts, _BATCH):
                    spectra.append(self._spectra(batch, chosen, n_moments))
                    advance(len(spectra[-1].weights))
        total = sum(
            float(spectrum.weights @ spectrum.values[..., 0].sum(axis=1)) for spectrum in spectra
        )
        for spectrum in spectra:
            spectrum.weights[:] /= total
        settings = self.settings
        noise = partial(
            white_noise_energy, self.noise_graph, settings.precision, settings.random_seed
        )
        return Energy(spectra, self.whole.kind, noise)

    def exact(self) -> Energy:
        """Inputs that cover the same vertices share an eigendecomposition."""
        groups: dict[object, list[int]] = {}
        for index in np.flatnonzero(self.shares).tolist():
            groups.setdefault((self.inputs[index].graph, self.weights[index]), []).append(index)
        energies = [
            estimate_energy(
                self.inputs[group[0]].graph,
                np.vstack([self.inputs[index].rows[self.columns[index]] for index in group]).T,
                exact=True,
            )
            for group in groups.values()
        ]
        return pool_energies(energies, [self.shares[group].sum() for group in groups.values()])

    def _spectra(self, batch: list[Span], chosen: dict[int, np.ndarray], n_moments: int) -> Spectra:
        def piece(span: Span) -> tuple[Piece, float]:
            signals, graph = self.inputs[span[0]], self.inputs[span[0]].graph
            return Piece(graph, graph.inside, signals.rows[chosen[span[0]][span[1]]].T), graph.lmax

        pieces, bounds = zip(*map_threads(piece, batch), strict=True)
        coefficients, precision = no_polynomials(n_moments), self.settings.precision
        filtered = run_together(self.whole, pieces, max(bounds), coefficients, precision)
        moments = np.concatenate([part.moments[..., :n_moments] for part in filtered])
        energies = moments[..., 0].sum(axis=1)
        weights = np.repeat(
            [self.weights[i] for i, _ in batch], [len(part.moments) for part in filtered]
        )
        unit = np.divide(weights, energies, out=np.zeros_like(energies), where=energies > 0)
        return Spectra(max(bounds), moments, unit)


def _design_columns(signals: Signals, settings: Settings) -> np.ndarray:
    count = len(signals.rows)
    if not signals.is_series or (settings.design_volumes or count) >= count:
        return np.arange(count)
    random = np.random.default_rng(settings.random_seed)
    return np.sort(random.choice(count, settings.design_volumes, replace=False))
