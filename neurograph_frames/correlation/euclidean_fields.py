"""Random fields that are smooth in space, as scanned volumes are, and not along the graph.

Such a field owes its finest bands to the anatomy: to the folds that cut through it, and to the
edge of the mask. Any two of them are therefore more alike there than their spectra suggest. A
field is taken as white noise plus noise smoothed at several widths, weighted to fit a variogram.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import fft, optimize, sparse
from scipy.spatial.distance import cdist

from ..graphs.graph import Graph
from ..graphs.wavelengths import radius_of

_STEP, _N_WIDTHS, _N_ORIGINS, _N_LAGS = 1 / 20, 8, 200, 24
"""The grid's step is a share of the graph's radius: 3 mm on a human cortex."""


@dataclass(frozen=True)
class EuclideanFields:
    graph: Graph
    seed: int

    def weights(self, maps: np.ndarray) -> np.ndarray:
        """Give each map's variance at each width, white noise first: (n_maps, 1 + n_widths)."""
        positions = self._positions
        origins = np.random.default_rng(self.seed).permutation(len(maps))[:_N_ORIGINS]
        distances = cdist(positions[origins], positions).ravel()
        edges = np.geomspace(self._widths[0], 2 * self._widths[-1], _N_LAGS)
        pairs = np.flatnonzero((distances > 0) & (distances < edges[-1]))
        lags = np.searchsorted(edges, distances[pairs])
        counts = np.bincount(lags)

        def by_lag(values: np.ndarray) -> np.ndarray:
            return np.bincount(lags, values)[counts > 0] / counts[counts > 0]

        lengths = np.sqrt(by_lag(distances[pairs] ** 2))
        model = 1 - np.exp(-np.square(lengths[:, None] / self._widths) / 2)
        model = np.column_stack([np.ones(len(model)), model])
        weights = []
        for values in maps.T:
            variogram = by_lag(np.subtract.outer(values[origins], values).ravel()[pairs] ** 2) / 2
            # Short lags decide the fine bands, so the fit is of relative errors.
            scale = np.maximum(variogram, 1e-6 * variogram.max() + 1e-300)
            weights.append(optimize.nnls(model / scale[:, None], variogram / scale)[0])
        return np.array(weights)

    def variances(self, parts: np.ndarray) -> np.ndarray:
        """Give the variance of each part's product with a field of each width, and variance 1."""
        weighted, (spread, shape) = parts * self.graph.mass, self._grid
        power = np.abs(fft.fftn((weighted @ spread).reshape(-1, *shape), axes=(1, 2, 3))) ** 2
        variances = [np.square(weighted).sum(axis=1)]
        for width in self._widths / self._widths[0]:
            lags = [np.minimum(np.arange(size), size - np.arange(size)) for size in shape]
            gains = [fft.fft(np.exp(-np.square(lag / width) / 2)).real / len(lag) for lag in lags]
            variances.append((power @ gains[2] @ gains[1] @ gains[0]).clip(0))
        return np.column_stack(variances)

    @property
    def _positions(self) -> np.ndarray:
        return np.asarray(self.graph.whole.anatomy.positions)[self.graph.inside]

    @cached_property
    def _widths(self) -> np.ndarray:
        """Of the Gaussian covariances, in mm. The first is the grid's step too."""
        return radius_of(self.graph.whole) * np.geomspace(_STEP, 0.6, _N_WIDTHS)

    @cached_property
    def _grid(self) -> tuple[sparse.csr_array, tuple[int, ...]]:
        """The trilinear weights of each vertex on a grid, padded so that little wraps around."""
        points = (self._positions - self._positions.min(axis=0)) / self._widths[0]
        corners, padding = points.astype(int), int(2 * self._widths[-1] / self._widths[0])
        shape = tuple(fft.next_fast_len(int(size) + padding) for size in corners.max(axis=0))
        offsets = np.array(list(product((0, 1), repeat=3)))[:, None]
        weights = (1 - np.abs(corners + offsets - points)).prod(axis=2)
        cells = np.ravel_multi_index(tuple((corners + offsets).reshape(-1, 3).T), shape)
        places = np.tile(np.arange(len(points)), len(offsets)), cells
        return sparse.csr_array((weights.ravel(), places), (len(points), np.prod(shape))), shape
