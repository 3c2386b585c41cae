"""Estimates ensemble energy, from Chebyshev moments or from an eigendecomposition."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..limits import MAX_ORDER, check_band_count, check_limit
from .chebyshev import to_angle
from .eigen import eigendecomposition
from .energy import Energy, Spectra
from .laplacian import Laplacian, is_rounding_error
from .recurrence import chebyshev_moments

MOMENTS_PER_BAND = 10.0
"""A band is resolved when its width, as an angle, times the number of moments reaches this."""

_FEWEST_MOMENTS = 512
MOST_MOMENTS = 8192
_PILOT_SIGNALS = 16
_PROBES = 32


def estimate_energy(
    graph: Laplacian,
    signals: ArrayLike,
    *,
    exact: bool = False,
    n_moments: int | None = None,
    resolve_bands: int = 12,
    remove_null: bool = True,
    precision: str = "float32",
    seed: int = 0,
) -> Energy:
    """The ensemble energy of ``signals``, shape (n_vertices, n_signals).

    Each signal loses its null-space part (unless ``remove_null`` is off) and counts with unit
    norm; one with nothing left is skipped. Without ``n_moments``, moments are added until
    ``resolve_bands`` bands of equal energy are resolved. ``exact`` uses a dense
    eigendecomposition instead. ``seed`` fixes the probes behind ``Energy.white_noise``.
    """
    array = graph.check_signals(signals)
    check_band_count(resolve_bands)
    if exact:
        return _exact_energy(graph, array, remove_null)

    def measure(columns: np.ndarray, count: int) -> Energy:
        moments = chebyshev_moments(graph, columns, count, remove_null, precision)
        spectra = Spectra(graph.lmax, moments, _unit_weights(moments[..., 0].sum(axis=1)))
        return Energy([spectra], graph.kind, lambda: _white_noise(graph, precision, seed))

    if n_moments is not None:
        if n_moments < 2:
            raise InputError(f"n_moments must be 2 or more, not {n_moments}.")
        check_limit(n_moments, 2 * MAX_ORDER, "moments", "Ask for fewer.")
        return _not_empty(measure(array, n_moments))

    count = _FEWEST_MOMENTS
    stride = -(-array.shape[1] // _PILOT_SIGNALS)
    for columns in [array[:, ::stride], array] if stride > 2 else [array]:
        energy = measure(columns, count)
        while count < MOST_MOMENTS and not _resolves(energy, count, resolve_bands):
            count *= 2
            energy = measure(columns, count)
    return _not_empty(energy)


def random_probes(n_vertices: int, count: int, seed: int) -> np.ndarray:
    """White noise of ±1, which estimates traces with the least variance."""
    return np.random.default_rng(seed).integers(0, 2, (n_vertices, count), np.int8) * 2 - 1


@lru_cache(maxsize=1)
def _white_noise(graph: Laplacian, precision: str, seed: int) -> Energy:
    probes = random_probes(graph.n_vertices, _PROBES, seed) / np.sqrt(graph.mass)[:, None]
    return estimate_energy(
        graph, probes, n_moments=_FEWEST_MOMENTS, precision=precision
    ).collapsed()


def _resolves(energy: Energy, n_moments: int, n_bands: int) -> bool:
    if not energy.n_signals:
        return True
    edges = to_angle(energy.quantiles(np.arange(1, n_bands) / n_bands), energy.lmax)
    return bool(np.diff([0, *edges, np.pi]).min() * n_moments >= MOMENTS_PER_BAND)


def _exact_energy(graph: Laplacian, signals: np.ndarray, remove_null: bool) -> Energy:
    eigenvalues, eigenvectors, parts = eigendecomposition(graph)
    vectors = signals * np.sqrt(graph.mass)[:, None]
    if remove_null:
        vectors -= graph.null_space @ (graph.null_space.T @ vectors)
        vectors[:, is_rounding_error(vectors, signals)] = 0
    energies = np.square(vectors.T @ eigenvectors)
    by_part = energies[:, None, :] * (parts == np.arange(parts.max() + 1)[:, None])
    spectra = Spectra(graph.lmax, by_part, _unit_weights(energies.sum(axis=1)), eigenvalues)
    flat = (np.arange(graph.n_vertices) >= graph.n_components).astype(float)
    white = Spectra(graph.lmax, flat[None, None], np.array([1 / flat.sum()]), eigenvalues)
    return _not_empty(Energy([spectra], graph.kind, lambda: Energy([white], graph.kind, None)))


def _unit_weights(energies: np.ndarray) -> np.ndarray:
    counted = energies > 0
    return np.divide(1, energies * counted.sum(), out=np.zeros_like(energies), where=counted)


def _not_empty(energy: Energy) -> Energy:
    if not energy.n_signals:
        raise InputError("Every signal is zero or constant on the graph. Check the input and mask.")
    return energy
