"""A second null for voxel graphs with uneven weights: a field that is stationary in space.

A smooth image is far from stationary on such a graph. Its fine bands hold the graph's own
irregularities, which differ between the sides.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, optimize, special

from ..graphs.anatomy import LEFT, RIGHT, VoxelAnatomy
from ..graphs.graph import Graph
from ..resources import map_threads
from ..spectral.recurrence import apply_polynomials

_WIDTHS = (0.0, 0.7, 1.2, 2.0, 3.5, 7.0)
"""Standard deviations of the Gaussians, in voxels."""
_LAGS = (1, 2, 3, 5, 8, 13)
_PADDING = 16
_FIELDS = 120
_FIELDS_FOR_VARIOGRAMS = 20


class SpatialNull:
    """Simulates sums of Gaussian-smoothed noises, weighted to have each map's variogram."""

    def __init__(self, graph: Graph, sides: np.ndarray, polynomials: np.ndarray, seed: int) -> None:
        assert isinstance(graph.anatomy, VoxelAnatomy)
        self._graph, self._anatomy, self._sides = graph, graph.anatomy, sides
        self._polynomials, self._seed = polynomials, seed
        self._pairs = _pairs_by_lag(graph.anatomy)
        noises = self._noises(np.arange(_FIELDS_FOR_VARIOGRAMS // 2), np.eye(len(_WIDTHS)))
        variograms = np.array([self._variogram(noise) for noise in noises.T])
        self._variograms = variograms.reshape(-1, len(_WIDTHS), len(self._pairs)).mean(axis=0).T

    @staticmethod
    def is_needed(graph: Graph) -> bool:
        return isinstance(graph.anatomy, VoxelAnatomy) and bool(np.ptp(graph.adjacency.data))

    def p_values(self, maps: Sequence[np.ndarray], energy: np.ndarray) -> np.ndarray:
        """Two-sided p, (n_maps, n_bands), from each side's energy, (2, n_maps, n_bands)."""
        amplitudes = np.array([self._amplitudes(values) for values in maps])
        # Filtering is linear, so many maps can share the filtered noises of each width.
        basis, mix = np.eye(len(_WIDTHS)), amplitudes
        if len(maps) < len(_WIDTHS):
            basis, mix = amplitudes, np.eye(len(maps))
        draws = np.split(np.arange(_FIELDS // 2), len(basis))
        products = np.concatenate([self._products(some, basis) for some in draws], axis=2)
        left, right = np.einsum("sbfij,mi,mj->smbf", products, mix, mix)
        with np.errstate(invalid="ignore", divide="ignore"):
            simulated = np.log(left / right)
            # All maps share these fields, so the spread is raised by its own standard error.
            spread = simulated.std(axis=2, ddof=1) * (1 + (2 * _FIELDS) ** -0.5)
            t = (np.log(energy[0] / energy[1]) - simulated.mean(axis=2)) / spread
        return np.asarray(2 * special.stdtr(_FIELDS - 1, -np.abs(t)))

    def _amplitudes(self, values: np.ndarray) -> np.ndarray:
        variogram = self._variogram(values)
        if not variogram.all():
            return np.zeros(len(_WIDTHS))
        # Long lags are measured loosely, and matter least to the fine bands.
        weights = 1 / np.square(_LAGS[: len(variogram)])
        relative = self._variograms * (weights * variogram.max() / variogram)[:, None]
        return np.asarray(np.sqrt(optimize.nnls(relative, weights, maxiter=1000)[0]))

    def _variogram(self, values: np.ndarray) -> np.ndarray:
        return np.array(
            [np.square(values[i] - values[j], dtype=float).mean() for i, j in self._pairs]
        )

    def _products(self, draws: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Mean products of coefficients: (2 sides, n_bands, n_fields, n_basis, n_basis)."""
        noises = self._noises(draws, basis)
        bands = apply_polynomials(self._graph, self._polynomials, noises, "float32")

        def means(values: np.ndarray) -> np.ndarray:
            fields = values.reshape(len(values), -1, len(basis)).astype(float)
            return np.asarray(np.einsum("vfi,vfj->fij", fields, fields) / len(values))

        return np.array([[means(band[self._sides == s]) for band in bands] for s in (LEFT, RIGHT)])

    def _noises(self, draws: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Two centred fields for each draw and each row of ``basis``, the row varying fastest."""

        def mixed(draw: int) -> np.ndarray:
            noises = _smoothed_noises(self._anatomy, np.random.default_rng([self._seed, draw]))
            return self._graph.remove_mean(np.vstack(basis @ noises).T)[0].astype(np.float32)

        return np.hstack(map_threads(mixed, draws.tolist()))


def _pairs_by_lag(anatomy: VoxelAnatomy) -> list[tuple[np.ndarray, np.ndarray]]:
    pairs: list[tuple[np.ndarray, np.ndarray]] = []
    for lag in _LAGS:
        shifted = np.vstack([anatomy.voxels + lag * step for step in np.eye(3, dtype=int)])
        ends = anatomy.vertices_at(anatomy.canvas.elements(shifted))
        if pairs and not (ends >= 0).any():
            break
        pairs.append((np.flatnonzero(ends >= 0) % len(anatomy.voxels), ends[ends >= 0]))
    return pairs


def _smoothed_noises(anatomy: VoxelAnatomy, random: np.random.Generator) -> np.ndarray:
    """Independent fields of unit variance at the vertices: (2, n_widths, n_vertices)."""
    voxels, sizes = anatomy.voxels - anatomy.voxels.min(axis=0), anatomy.canvas.voxel_sizes
    shape = [fft.next_fast_len(length + _PADDING) for length in voxels.max(axis=0)]
    x, y, z = np.ix_(*map(fft.fftfreq, shape, sizes / sizes.min()))
    squared, fields = (x**2 + y**2 + z**2).astype(np.float32), []
    for width in _WIDTHS:
        gain = np.exp(-2 * (np.pi * width) ** 2 * squared)
        spectrum = random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        field = fft.ifftn(spectrum * gain, norm="ortho")[tuple(voxels.T)]
        fields.append(field / np.sqrt(np.square(gain).mean()))
    return np.array([np.real(fields), np.imag(fields)])
