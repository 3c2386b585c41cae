"""Estimates ensemble energy, from Chebyshev moments or from an eigendecomposition."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..limits import MAX_ORDER, check_band_count, check_limit
from ..resources import cached_on_first
from .chebyshev import to_angle
from .eigen import eigendecomposition
from .energy import Energy, Spectra
from .laplacian import Laplacian, is_rounding_error
from .recurrence import chebyshev_moments

MOMENTS_PER_BAND = 10.0
"""A band is resolved when its width, as an angle, times the number of moments reaches this."""

FEWEST_MOMENTS = 512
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
    """Measure how signals' energy is spread from coarse to fine, to design bands for them.

    Parameters
    ----------
    graph : Graph
        The graph that the signals lie on.
    signals : array of shape (n_vertices, n_signals)
        Each counts alike, whatever its strength. A constant one is skipped.
    exact : bool
        Use a dense eigendecomposition, on a small graph, in place of Chebyshev moments.
    n_moments : int, optional
        The resolution. By default moments are added until it suffices for ``resolve_bands``.
    resolve_bands : int
        The number of equal-energy bands that must be told apart.
    remove_null : bool
        Leave out each signal's part at eigenvalue 0.
    precision : {"float32", "float64"}
        The arithmetic.
    seed : int
        Fixes the random probes behind ``Energy.white_noise``.

    Returns
    -------
    Energy

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> values = ngf.read_signals(graph, images).values
    >>> ngf.estimate_energy(graph, values).n_signals
    8
    """
    array = graph.check_signals(signals)
    check_band_count(resolve_bands)
    if exact:
        return _exact_energy(graph, array, remove_null)

    def measure(columns: np.ndarray, count: int) -> Energy:
        moments = chebyshev_moments(graph, columns, count, remove_null, precision)
        spectra = Spectra(graph.lmax, moments, _unit_weights(moments[..., 0].sum(axis=1)))
        return Energy([spectra], graph.kind, partial(white_noise_energy, graph, precision, seed))

    if n_moments is not None:
        if n_moments < 2:
            raise InputError(f"n_moments must be 2 or more, not {n_moments}.")
        check_limit(n_moments, 2 * MAX_ORDER, "moments", "Ask for fewer.")
        return _not_empty(measure(array, n_moments))

    count = FEWEST_MOMENTS
    if (stride := -(-array.shape[1] // _PILOT_SIGNALS)) > 2:
        count = resolving(partial(measure, array[:, ::stride]), resolve_bands).n_moments or count
    return _not_empty(resolving(partial(measure, array), resolve_bands, count))


def resolving(
    measure: Callable[[int], Energy], n_bands: int, count: int = FEWEST_MOMENTS
) -> Energy:
    """The energy from as many moments as it takes to resolve bands of equal energy."""
    while (energy := measure(count)).n_signals and count < MOST_MOMENTS:
        edges = to_angle(energy.quantiles(np.arange(1, n_bands) / n_bands), energy.lmax)
        needed = MOMENTS_PER_BAND / max(np.diff([0, *edges, np.pi]).min(), 1e-9)
        if needed <= count:
            break
        # Too few moments blur the bands wider, and far too few by at least a factor of two.
        count = min(1 << int(needed).bit_length() + (needed > 4 * count), MOST_MOMENTS)
    return energy


def random_probes(n_vertices: int, count: int, seed: int) -> np.ndarray:
    """White noise of ±1, which estimates traces with the least variance."""
    return np.random.default_rng(seed).integers(0, 2, (n_vertices, count), np.int8) * 2 - 1


@cached_on_first()
def white_noise_energy(graph: Laplacian, precision: str, seed: int) -> Energy:
    probes = random_probes(graph.n_vertices, _PROBES, seed) / np.sqrt(graph.mass)[:, None]
    return estimate_energy(graph, probes, n_moments=FEWEST_MOMENTS, precision=precision).collapsed()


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
    return _not_empty(Energy([spectra], graph.kind, partial(Energy, [white], graph.kind, None)))


def _unit_weights(energies: np.ndarray) -> np.ndarray:
    counted = energies > 0
    return np.divide(1, energies * counted.sum(), out=np.zeros_like(energies), where=counted)


def _not_empty(energy: Energy) -> Energy:
    if not energy.n_signals:
        raise InputError("Every signal is zero or constant on the graph. Check the input and mask.")
    return energy
