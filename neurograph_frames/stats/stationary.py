"""The single-map test of laterality, against a stationary Gaussian field of the map's spectrum."""

import numpy as np
from scipy import fft, sparse, special

from ..graphs.anatomy import LEFT, RIGHT, VoxelAnatomy
from ..graphs.graph import Graph
from ..resources import cached_on_first
from ..spectral.chebyshev import damped_cumulative, expand, from_angle, shortened, to_angle
from ..spectral.estimation import random_probes
from ..spectral.frame import Frame
from ..spectral.recurrence import apply_polynomials, chebyshev_moments
from .sides import Sides, ratio, side_weights

_PROBES = 16
_FILTERED_PROBES = 16
_FILTERED_PROBES_IF_APART = 4
_LONGEST_PROBE = 512
"""Terms. The density of modes is smooth, so probes need not resolve the narrowest band."""
_PROBE_ERROR = 0.08
"""Of a band's squared kernel. It moves the corrections less than another seed would."""
_LEAST_INDEPENDENCE = 0.4
_UNEVEN_DEGREES = 1.5
"""By this much a map's autocorrelation overstated ν in simulations with random fibres."""
_FIBRE_MARGIN = 1.5
"""Without it, up to 14 % of smooth null maps were rejected on real fibres."""
_SMALLEST_TESTED_SHARE = 1e-5
"""Below this share of a map's energy, a band holds the filters' leakage from other bands."""


class StationaryNull:
    """Under the null, E_left / E_right is about F(ν, ν).

    With w = K²·S, S the map's energy per mode, a side has ν = (Σw)² / Σw² over its modes. Random
    probes on the whole graph give the density of modes and the corrections to ν, for all maps.
    """

    def __init__(self, graph: Graph, frame: Frame, order: int, seed: int) -> None:
        self._graph, self._n_moments = graph, max(order, 128)
        self._borders = from_angle(np.linspace(0, np.pi, 2 * self._n_moments + 1), graph.lmax)
        self._squared_kernels = frame.squared((self._borders[1:] + self._borders[:-1]) / 2)
        self._weights = np.array([weights for _, weights in side_weights(graph).values()])
        per_area = 1 / np.sqrt(graph.mass)[:, None]
        # The anatomy's part in LI depends on whether noise is white per area or per vertex.
        models = (True, False) if np.ptp(graph.mass) else (True,)
        self._modes = np.array([self._modes_by_side(seed, by_area) for by_area in models])
        self._windows = _windows(self._modes[0].sum(axis=0))

        count = _FILTERED_PROBES_IF_APART if graph.parts.any() else _FILTERED_PROBES
        noise = np.random.default_rng(seed).standard_normal((graph.n_vertices, count)) * per_area
        covariances = expand(frame.squared, graph.lmax, min(order, _LONGEST_PROBE) + 1)
        covariances = shortened(covariances, _PROBE_ERROR)
        bands = apply_polynomials(graph, covariances, _on_each_side(graph, noise), "float32")
        left, right = np.split(bands.swapaxes(1, 2), 2, axis=1)
        self._independence = self._share_not_in_common(left**2, right**2)
        power = np.square(left + right)
        self._own_bunching = _bunching(
            *(np.mean(power**n, axis=1) @ self._weights.T for n in (1, 2))
        )

    def p_values(self, sides: Sides, moments: np.ndarray, lmax: float) -> np.ndarray:
        """Two-sided p for each band of a map, whose moments lie on the interval to ``lmax``."""
        graph, energy = sides.graph, sides.whole_energies
        if not moments[0] > 0 or (_has_fibres(graph) and not sides.is_corrected):
            return np.full(energy.shape[1], np.nan)
        modes, expected = self.effective_modes(moments, lmax)
        modes = modes * graph.mass.sum() / self._graph.mass.sum()
        weights = np.array([weights for _, weights in side_weights(graph).values()])
        if sides.is_corrected:
            # Interpolation blurs the mirror image, and what it loses cannot cancel the anatomy.
            own, mirrored = sides.power @ weights.sum(axis=0)
            uncancelled = np.fmax(ratio(own - mirrored, own + mirrored), 0)
            modes, expected = np.array([modes.mean(axis=0)] * 2), uncancelled * expected
        bunching = _bunching(*(sides.power[0] ** n @ weights.T for n in (1, 2)))
        # Energy bunched alike on both sides, as along a mask's edge, varies more than a stationary
        # field's. A focus on one side alone is the effect sought, so the lesser bunching counts.
        excess = np.fmax(np.fmin(*(bunching / self._own_bunching).T), 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            nominal = (2 / modes).sum(axis=0)
            inflation = excess * self._independence + 1 / _PROBES + expected.var(axis=0) / nominal
            freedom = modes / inflation
            if _has_fibres(graph):
                in_space = _modes_in_space(graph, sides.coefficients[0].sum(axis=0))
                freedom = np.minimum(freedom, in_space / excess / _UNEVEN_DEGREES) / _FIBRE_MARGIN
            freedom = np.maximum(freedom, 0.5)
            quotient = energy[0] / energy[1] / np.exp(expected.mean(axis=0))
            tails = special.fdtr(*freedom, quotient), special.fdtr(*freedom[::-1], 1 / quotient)
        tested = energy.sum(axis=0) > _SMALLEST_TESTED_SHARE * energy.sum()
        return np.where(tested, np.minimum(2 * np.minimum(*tails), 1), np.nan)

    def effective_modes(self, moments: np.ndarray, lmax: float) -> tuple[np.ndarray, np.ndarray]:
        """ν, shape (2, n_bands), and each noise model's uncorrected log(E_left / E_right)."""
        energy = self._in_cells(moments[: self._n_moments] / moments[0], lmax)
        sums, squares = np.stack(
            [self._weight_sums(energy, modes) for modes in self._modes], axis=2
        )
        sizes = [self._graph.mass[self._graph.sides == side].sum() for side in (LEFT, RIGHT)]
        with np.errstate(invalid="ignore", divide="ignore"):
            return sums[:, 0] ** 2 / squares[:, 0], np.log(sums[0] / sums[1] * sizes[1] / sizes[0])

    def _weight_sums(self, energy: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """Σw and Σw² over each side's modes: (2, 2 sides, n_bands)."""
        per_mode = energy @ self._windows / np.maximum(modes.sum(axis=0) @ self._windows, 1e-100)
        spectrum = np.exp(self._windows @ np.log(np.clip(per_mode, 1e-100, 1e100)))
        return np.array([(spectrum**n * modes) @ self._squared_kernels.T**n for n in (1, 2)])

    def _modes_by_side(self, seed: int, per_area: bool) -> np.ndarray:
        """The number of modes in each cell, (2 sides, n_cells)."""
        graph, count = self._graph, min(self._n_moments, 2 * _LONGEST_PROBE)
        means = _probe_moments(graph, seed, per_area, 1 << (count - 1).bit_length())
        return np.array([self._in_cells(mean[:count], graph.lmax) for mean in means])

    def _in_cells(self, moments: np.ndarray, lmax: float) -> np.ndarray:
        below = np.interp(to_angle(self._borders, lmax), *damped_cumulative(moments))
        return np.asarray(np.maximum(np.diff(below), 0))

    def _share_not_in_common(self, from_left: np.ndarray, from_right: np.ndarray) -> np.ndarray:
        """Atoms that cross the midline raise both sides together, so the difference varies less."""
        left, right = self._weights
        kept = (from_left @ (left - right) + from_right @ (right - left)).sum(axis=1)
        total = ((from_left + from_right) @ (left + right)).sum(axis=1)
        return np.maximum(kept / np.where(total > 0, total, 1), _LEAST_INDEPENDENCE)


@cached_on_first(2)
def _probe_moments(graph: Graph, seed: int, per_area: bool, count: int) -> np.ndarray:
    """Each side's, which serve every frame on this graph."""
    probes = random_probes(graph.n_vertices, _PROBES, seed)
    probes = probes / np.sqrt(graph.mass)[:, None] if per_area else probes
    if graph.parts.any():
        return np.asarray(chebyshev_moments(graph, probes, count, True, "float32").mean(axis=0))
    moments = chebyshev_moments(graph, _on_each_side(graph, probes), count, True, "float32")
    return np.asarray(moments.reshape(2, -1, count).mean(axis=1))


def _on_each_side(graph: Graph, probes: np.ndarray) -> np.ndarray:
    return np.hstack([probes * (graph.sides == side)[:, None] for side in (LEFT, RIGHT)])


def holm(p: np.ndarray) -> np.ndarray:
    """Holm's adjustment along each row. NaN is no test."""
    order = np.argsort(p, axis=1)
    remaining = np.isfinite(p).sum(axis=1, keepdims=True) - np.arange(p.shape[1])
    stepped = np.maximum.accumulate(np.take_along_axis(p, order, axis=1) * remaining, axis=1)
    return np.take_along_axis(np.minimum(stepped, 1), np.argsort(order, axis=1), axis=1)


def _has_fibres(graph: Graph) -> bool:
    """A smooth image's fine bands then hold the graph's irregularities, unequal on its sides."""
    return isinstance(graph.anatomy, VoxelAnatomy) and bool(np.ptp(graph.adjacency.data))


def _modes_in_space(graph: Graph, values: np.ndarray) -> float:
    """A side's independent values, from the autocorrelation r of a map on its voxel grid.

    Fibres spread a smooth image over many of the graph's modes, which then vary together.
    Half of the measured Σr² is sampling noise, and each side has half of the voxels.
    """
    voxels = graph.voxels - graph.voxels.min(axis=0)
    volume = np.zeros([fft.next_fast_len(size) for size in voxels.max(axis=0) + 1], np.float32)
    volume[tuple(voxels.T)] = values / np.abs(values).max()
    lagged = fft.irfftn(np.abs(fft.rfftn(volume)) ** 2, volume.shape)
    return float(len(values) / np.square(lagged / lagged.flat[0]).sum())


def _bunching(second: np.ndarray, fourth: np.ndarray) -> np.ndarray:
    """1 for an even Gaussian field."""
    return ratio(fourth, 3 * second**2)


def _windows(modes: np.ndarray) -> sparse.csr_array:
    """Triangles over the cells, summing to 1. The one around mode N spans about 4√N modes."""
    position = np.sqrt(np.cumsum(modes) - modes / 2) / 2
    knots = position[np.unique(position.astype(int), return_index=True)[1]]
    place = np.interp(position, knots, np.arange(len(knots)))
    below, cells = place.astype(int), np.arange(len(modes))
    above = np.minimum(below + 1, len(knots) - 1)
    weights = np.concatenate([1 - (place - below), place - below])
    return sparse.csr_array((weights, (np.tile(cells, 2), np.concatenate([below, above]))))
