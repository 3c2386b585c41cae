"""The single-map test of laterality, against a stationary Gaussian field of its spectrum."""

import numpy as np
from scipy import sparse, special

from ..graphs.anatomy import LEFT, RIGHT
from ..graphs.graph import Graph
from ..resources import map_threads
from ..spectral.chebyshev import damped_cumulative, expand, from_angle
from ..spectral.estimation import random_probes
from ..spectral.frame import Frame
from ..spectral.recurrence import apply_polynomials, chebyshev_moments
from .sides import side_means, side_weights

_PROBES = 32
_FILTERED_PROBES = 16
_FILTERED_PROBES_IF_APART = 4
_LEAST_INDEPENDENCE = 0.4
_SMALLEST_TESTED_SHARE = 1e-5
"""Below this share of a map's energy, a band holds the filters' leakage from other bands."""


class StationaryNull:
    """Under the null, E_left / E_right over its expected value is about F(ν_left, ν_right).

    With w = K²·S, S the map's energy per mode, a side has ν = (Σw)² / Σw² over its modes. Random
    probes on each side give its density of modes, and the corrections to ν.
    """

    def __init__(
        self, graph: Graph, sides: np.ndarray, frame: Frame, order: int, seed: int
    ) -> None:
        self._graph, self._sides, self._n_moments = graph, sides, max(order, 128)
        on_side = [(sides == side)[:, None] for side in (LEFT, RIGHT)]
        per_area = 1 / np.sqrt(graph.mass)[:, None]
        noise = random_probes(graph.n_vertices, _PROBES, seed)
        # On an uneven mesh noise may be white per area or per vertex, and a map does not say which.
        models = [noise * per_area, noise] if np.ptp(graph.mass) else [noise]
        # The sides take a thread each, as one side's probes are a single block.
        moments = [
            map_threads(self._mean_moments, [model * side for side in on_side]) for model in models
        ]
        angles, self._modes = _density(np.array(moments))
        self._squared_kernels = frame.squared(from_angle(angles, graph.lmax))

        count = _FILTERED_PROBES_IF_APART if graph.parts.any() else _FILTERED_PROBES
        noise = np.random.default_rng(seed).standard_normal((graph.n_vertices, count)) * per_area
        covariances = expand(frame.squared, graph.lmax, order + 1)
        left, right = map_threads(
            lambda probes: apply_polynomials(graph, covariances, probes, "float32").swapaxes(1, 2),
            [noise * side for side in on_side],
        )
        self._independence = self._share_not_in_common(left**2, right**2)
        power = np.square(left + right)
        self._own_bunching = _bunching(
            *(side_means(graph, sides, power**n).mean(axis=2) for n in (1, 2))
        )

    def effective_modes(self, signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ν, shape (2, n_maps, n_bands), and each noise model's expected log(E_left / E_right)."""
        moments = self._moments(signals)
        energy = _density(moments / np.where(moments[:, :1] > 0, moments[:, :1], 1))[1]
        sizes = side_weights(self._graph, self._sides).sum(axis=1)
        sums, squares = np.stack(
            [self._weight_sums(energy, modes) for modes in self._modes], axis=2
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            return sums[:, 0] ** 2 / squares[:, 0], np.log(sums[0] / sums[1] * sizes[1] / sizes[0])

    def p_values(self, signals: np.ndarray, energy: np.ndarray, bunching: np.ndarray) -> np.ndarray:
        """Two-sided p, (n_maps, n_bands), from ``band_statistics`` of the signals' coefficients."""
        modes, expected = self.effective_modes(signals)
        # Energy bunched alike on both sides, as along a mask's edge, varies more than a stationary
        # field's. A focus on one side alone is the effect sought, so the lesser bunching counts.
        excess = np.fmax(np.fmin(*(bunching / self._own_bunching[:, None])), 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            nominal = (2 / modes).sum(axis=0)
            inflation = excess * self._independence + 1 / _PROBES + expected.var(axis=0) / nominal
            freedom = np.maximum(modes / inflation, 0.5)
            ratio = energy[0] / energy[1] / np.exp(expected.mean(axis=0))
            tails = special.fdtr(*freedom, ratio), special.fdtr(*freedom[::-1], 1 / ratio)
        total = energy.sum(axis=0)
        tested = total > _SMALLEST_TESTED_SHARE * total.sum(axis=1, keepdims=True)
        return np.where(tested, np.minimum(2 * np.minimum(*tails), 1), np.nan)

    def _weight_sums(self, energy: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """Σw and Σw² over each side's modes: (2, 2 sides, n_maps, n_bands)."""
        windows = _windows(self._modes[0].sum(axis=0))
        per_mode = energy @ windows / np.maximum(modes.sum(axis=0) @ windows, 1e-100)
        spectrum = np.exp(np.log(np.clip(per_mode, 1e-100, 1e100)) @ windows.T)
        return np.array(
            [
                spectrum**n @ (self._squared_kernels**n * modes[:, None]).swapaxes(1, 2)
                for n in (1, 2)
            ]
        )

    def _mean_moments(self, probes: np.ndarray) -> np.ndarray:
        return np.asarray(self._moments(probes).mean(axis=0))

    def _moments(self, signals: np.ndarray) -> np.ndarray:
        return chebyshev_moments(self._graph, signals, self._n_moments, True, "float32").sum(axis=1)

    def _share_not_in_common(self, from_left: np.ndarray, from_right: np.ndarray) -> np.ndarray:
        """Atoms that cross the midline raise both sides together, so the difference varies less."""
        left, right = side_weights(self._graph, self._sides)
        kept = (from_left @ (left - right) + from_right @ (right - left)).sum(axis=1)
        total = ((from_left + from_right) @ (left + right)).sum(axis=1)
        return np.maximum(kept / np.where(total > 0, total, 1), _LEAST_INDEPENDENCE)


def band_statistics(
    graph: Graph, sides: np.ndarray, power: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each side's energy per unit size, and how bunched it is: 1 for an even Gaussian field."""
    energy = side_means(graph, sides, power)
    return energy, _bunching(energy, side_means(graph, sides, power**2))


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's adjustment along each row. NaN is no test."""
    order = np.argsort(p, axis=1)
    remaining = np.isfinite(p).sum(axis=1, keepdims=True) - np.arange(p.shape[1])
    stepped = np.maximum.accumulate(np.take_along_axis(p, order, axis=1) * remaining, axis=1)
    return np.take_along_axis(np.minimum(stepped, 1), np.argsort(order, axis=1), axis=1)


def _bunching(second: np.ndarray, fourth: np.ndarray) -> np.ndarray:
    return np.asarray(fourth / np.where(second > 0, 3 * second**2, np.nan))


def _density(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centres of narrow cells of angle, and the energy in each."""
    angles, cumulative = damped_cumulative(moments)
    return angles[1::2], np.maximum(np.diff(cumulative[..., ::2]), 0)


def _windows(modes: np.ndarray) -> sparse.csr_array:
    """Triangles over the cells, summing to 1. The one around mode N spans about 4√N modes."""
    position = np.sqrt(np.cumsum(modes) - modes / 2) / 2
    knots = position[np.unique(position.astype(int), return_index=True)[1]]
    place = np.interp(position, knots, np.arange(len(knots)))
    below, cells = place.astype(int), np.arange(len(modes))
    above = np.minimum(below + 1, len(knots) - 1)
    weights = np.concatenate([1 - (place - below), place - below])
    return sparse.csr_array((weights, (np.tile(cells, 2), np.concatenate([below, above]))))
