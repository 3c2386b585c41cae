"""Where signals' energy lies in the spectrum, in a form that answers for any kernel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .chebyshev import Kernels, damped_cumulative, expand, from_angle, quadrature, to_angle
from .frame import Frame, last_band_alone_from


@dataclass(frozen=True)
class Spectra:
    """The spectra of some signals on one graph."""

    lmax: float
    values: np.ndarray
    """(n_signals, n_parts, n): Chebyshev moments, or the energy at each of ``eigenvalues``."""
    weights: np.ndarray
    """What each signal's values count for in the ensemble; 0 for a skipped signal."""
    eigenvalues: np.ndarray | None = None

    @cached_property
    def ensemble(self) -> np.ndarray:
        return np.einsum("s,spk->k", self.weights, self.values)

    @cached_property
    def density(self) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues, and the ensemble's energy at each, for trying many frames."""
        if self.eigenvalues is not None:
            return self.eigenvalues, self.ensemble
        return quadrature(self.ensemble, self.lmax)

    def in_bands(self, frame: Frame) -> np.ndarray:
        eigenvalues, energy = self.density
        is_last = eigenvalues > last_band_alone_from(frame)
        shares = frame.squared(eigenvalues[~is_last]) @ energy[~is_last]
        shares[-1] += energy[is_last].sum()
        return np.asarray(shares)

    def response(self, kernels: Kernels) -> np.ndarray:
        """The matrix (n, n_kernels) that turns ``values`` into energies."""
        if self.eigenvalues is not None:
            return kernels(self.eigenvalues).T
        return expand(kernels, self.lmax, self.values.shape[-1]).T

    def cumulative(self, eigenvalues: np.ndarray) -> np.ndarray:
        if self.eigenvalues is not None:
            below = np.searchsorted(self.eigenvalues, eigenvalues, side="right")
            return np.asarray(np.concatenate([[0], np.cumsum(self.ensemble)])[below])
        return np.interp(to_angle(eigenvalues, self.lmax), *damped_cumulative(self.ensemble))


class Energy:
    """How some signals' energy is spread from coarse to fine, from ``estimate_energy``.

    Each signal counts alike, whatever its strength.

    Attributes
    ----------
    lmax : float
        The end of the spectrum.
    n_signals, n_skipped : int
        The signals that count, and those that were zero or constant.
    laplacian : str
        The kind of operator that it was measured with.

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> values = ngf.read_signals(graph, images).values
    >>> energy = ngf.estimate_energy(graph, values)
    >>> energy.per_signal(ngf.meyer_frame(3, graph.lmax)).shape
    (3, 8)
    """

    def __init__(
        self, spectra: Sequence[Spectra], laplacian: str, white_noise: Callable[[], "Energy"] | None
    ) -> None:
        self.spectra = tuple(spectra)
        self.laplacian = laplacian
        self._white_noise = white_noise

    def __repr__(self) -> str:
        basis = "exact" if self.n_moments is None else f"{self.n_moments:,} moments"
        return f"<Energy of {self.n_signals:,} signal(s), {basis}>"

    @cached_property
    def white_noise(self) -> "Energy":
        """The energy of white noise on the same graphs: the distribution of their eigenvalues."""
        return self if self._white_noise is None else self._white_noise()

    @property
    def lmax(self) -> float:
        return max(spectra.lmax for spectra in self.spectra)

    @property
    def n_signals(self) -> int:
        """The signals that count, without the skipped ones."""
        return sum(int(np.count_nonzero(spectra.weights)) for spectra in self.spectra)

    @property
    def n_skipped(self) -> int:
        return sum(len(spectra.weights) for spectra in self.spectra) - self.n_signals

    @property
    def n_moments(self) -> int | None:
        """The most moments behind the estimate; None if it is exact."""
        counts = [s.values.shape[-1] for s in self.spectra if s.eigenvalues is None]
        return max(counts, default=None)

    def in_bands(self, frame: Frame) -> np.ndarray:
        """The ensemble's share of energy in each band, shape (n_bands,)."""
        return np.sum([spectra.in_bands(frame) for spectra in self.spectra], axis=0)

    def per_signal(self, frame: Frame) -> np.ndarray:
        """Each signal's own band energies, not normalized: (n_bands, n_signals + n_skipped)."""
        return np.vstack([s.values.sum(axis=1) @ s.response(frame.squared) for s in self.spectra]).T

    def cumulative(self, eigenvalues: ArrayLike) -> np.ndarray:
        """The share of energy at or below each eigenvalue."""
        points = np.asarray(eigenvalues, float)
        return np.sum([spectra.cumulative(points) for spectra in self.spectra], axis=0)

    def quantiles(self, shares: ArrayLike) -> np.ndarray:
        """The eigenvalues below which the given shares of energy lie."""
        angles, cumulative = self._rising_cumulative
        return from_angle(np.interp(np.asarray(shares, float), cumulative, angles), self.lmax)

    def collapsed(self) -> "Energy":
        """The same ensemble without its single signals, one spectrum for each kind of graph."""
        sums: dict[tuple[float, int], np.ndarray] = {}
        exact = []
        for spectra in self.spectra:
            if spectra.eigenvalues is None:
                key = spectra.lmax, len(spectra.ensemble)
                sums[key] = sums.get(key, 0) + spectra.ensemble
            else:
                exact.append(replace(spectra, values=spectra.ensemble[None, None], weights=_ONE))
        merged = [Spectra(lmax, total[None, None], _ONE) for (lmax, _), total in sums.items()]
        return Energy(merged + exact, self.laplacian, self._white_noise)

    @cached_property
    def _rising_cumulative(self) -> tuple[np.ndarray, np.ndarray]:
        angles = np.linspace(0, np.pi, 4 * (self.n_moments or 8192) + 1)
        return angles, np.maximum.accumulate(self.cumulative(from_angle(angles, self.lmax)))


_ONE = np.ones(1)


def pool_energies(energies: Sequence[Energy], weights: ArrayLike | None = None) -> Energy:
    """Join the energies of several ensembles, such as participants, to design one frame for all.

    Parameters
    ----------
    energies : sequence of Energy
        They may come from different graphs with one kind of Laplacian.
    weights : array of shape (n_energies,), optional
        What each counts for; by default all alike.

    Returns
    -------
    Energy

    Examples
    --------
    >>> import numpy as np
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> values = ngf.read_signals(graph, images).values
    >>> halves = [ngf.estimate_energy(graph, half) for half in np.hsplit(values, 2)]
    >>> ngf.pool_energies(halves).n_signals
    8
    """
    kinds = {energy.laplacian for energy in energies}
    if len(kinds) != 1:
        raise InputError(
            f"Energies to pool must share one kind of Laplacian; got {sorted(kinds) or 'none'}."
        )
    shares = np.ones(len(energies)) if weights is None else np.asarray(weights, float)
    shares = shares / shares.sum()
    spectra = [
        replace(member, weights=member.weights * share)
        for energy, share in zip(energies, shares, strict=True)
        for member in energy.spectra
    ]
    return Energy(spectra, kinds.pop(), partial(_pooled_noise, list(energies), shares))


def _pooled_noise(energies: Sequence[Energy], shares: np.ndarray) -> Energy:
    return pool_energies([energy.white_noise for energy in energies], shares).collapsed()
