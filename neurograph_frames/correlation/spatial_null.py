"""How well other maps of the same smoothness would fit an effect. It needs no sphere.

A reference is replaced by a Gaussian field that has its energy in each of fifteen narrow bands,
and there also its likeness to its own mirror image and to the other references. Such a field's
product with the effect is normal, with a variance that follows from the two spectra, so no field
is drawn. That variance gives the correlation its effective degrees of freedom, as in Clifford,
Richardson and Hémon (1989). Where a field that is smooth in space would give a larger variance
(``euclidean_fields``), that one is taken.

References
----------
Clifford, Richardson and Hémon (1989). Assessing the significance of the correlation between two
    spatial processes. Biometrics 45, 123–134.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..graphs.wavelengths import radius_of, wavelengths_of
from ..spectral.design import frame_with_edges
from ..spectral.filtering import decompose
from ..spectral.frame import Frame
from .bands import SharedBands
from .euclidean_fields import EuclideanFields

_N_COARSE, _N_FINE, _N_PROBES, _N_MAXIMA, _TOLERANCE = 8, 6, 64, 10_000, 0.01
_LONGEST, _LOWEST_ON_NETWORK = 3.0, 0.05
"""The first edge: as a wavelength over the graph's radius, or over the largest eigenvalue."""
_HIGHEST = 1.3
"""The last edge, over the median of the operator's diagonal."""


@dataclass(frozen=True)
class Smoothness:
    """What the null keeps of some references."""

    spectra: np.ndarray
    in_space: np.ndarray | None
    """``EuclideanFields.weights``; None on a network."""


@dataclass(frozen=True)
class SpatialNull:
    bands: SharedBands
    seed: int

    def smoothness(self, centred: np.ndarray) -> Smoothness:
        fields = self._fields
        return Smoothness(self._spectra(centred), fields.weights(centred) if fields else None)

    def _spectra(self, maps: np.ndarray) -> np.ndarray:
        """Give the products of maps, and with their mirror images: (2, n_narrow_bands, n, n)."""
        graph, mirror = self.bands.graph, self.bands.graph.whole.anatomy.mirror
        swap = mirror.matrix[graph.inside][:, graph.inside] * mirror.is_valid
        narrow = self._filtered(maps)
        mirrored = self.bands.products(narrow, np.array([swap @ band for band in narrow]))
        return np.array([self.bands.products(narrow, narrow), (mirrored + mirrored.mT) / 2])

    def covariance(self, effect_parts: np.ndarray, references: Smoothness) -> np.ndarray:
        """Give that of the effect's products with fields like the ``references``.

        It takes ``SharedBands.parts`` of the effect, and gives the shape (n_parts, n_references,
        n_parts, n_references).
        """
        effect = self._spectra(effect_parts.T)
        densities = references.spectra / self._n_modes[:, None, None]
        covariance = np.einsum("mkab,mkrs->arbs", effect, densities)
        if self._fields is None or references.in_space is None:
            return np.asarray(covariance)
        # Fields in space have no symmetry, so they are held against the spectra without it.
        along_graph = np.einsum("kaa,krr->ar", effect[0], densities[0]).clip(1e-300)
        in_space = self._fields.variances(effect_parts) @ references.in_space.T
        factors = np.sqrt(np.maximum(in_space / along_graph, 1))
        return np.asarray(covariance * factors * factors[..., None, None])

    def p_values(self, r: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the p of correlations with this null ``covariance``, and p corrected over them."""
        variance = np.nan_to_num(np.diag(covariance)).clip(1e-12)
        freedom = np.maximum(1 / variance - 1, 1)
        p = 2 * special.stdtr(freedom, -np.abs(r) * np.sqrt(freedom / np.maximum(1 - r**2, 1e-12)))
        sizes, turn = np.linalg.eigh(
            np.nan_to_num(covariance) / np.sqrt(np.outer(variance, variance))
        )
        normal = np.random.default_rng(self.seed).standard_normal((_N_MAXIMA, len(r)))
        maxima = np.sort(np.abs(normal * np.sqrt(sizes.clip(0)) @ turn.T).max(axis=1))
        n_as_large = _N_MAXIMA - np.searchsorted(maxima, -special.ndtri(p / 2))
        return p, np.maximum((n_as_large + 1) / (_N_MAXIMA + 1), p)

    def _filtered(self, maps: np.ndarray) -> np.ndarray:
        return decompose(self.bands.graph, self._frame, maps, tolerance=_TOLERANCE)

    @cached_property
    def _fields(self) -> EuclideanFields | None:
        graph = self.bands.graph
        return None if wavelengths_of(graph.whole) is None else EuclideanFields(graph, self.seed)

    @cached_property
    def _frame(self) -> Frame:
        graph, lowest = self.bands.graph.whole, _LOWEST_ON_NETWORK * self.bands.graph.lmax
        if (scale := wavelengths_of(graph)) is not None:
            lowest = min(float(scale.eigenvalues(_LONGEST * radius_of(graph))), lowest)
        # Half of the modes lie above the operator's usual diagonal. A smooth map's spectrum falls
        # steeply there and counts as flat in each band, so those bands are equally narrow.
        highest = np.clip(_HIGHEST * np.median(graph.diagonal), 8 * lowest, 0.8 * graph.lmax)
        coarse = np.geomspace(lowest, highest / 4, _N_COARSE, endpoint=False)
        fine = np.linspace(highest / 4, highest, _N_FINE)
        return frame_with_edges(np.append(coarse, fine), graph.lmax)

    @cached_property
    def _n_modes(self) -> np.ndarray:
        """The energy that white noise has in each narrow band."""
        graph = self.bands.graph
        noise = np.random.default_rng(self.seed).choice([-1.0, 1.0], (graph.n_vertices, _N_PROBES))
        narrow = self._filtered(self.bands.centred(noise / np.sqrt(graph.mass)[:, None]))
        energy = np.einsum("kvn,kvn,v->k", narrow, narrow, graph.mass) / _N_PROBES
        # A coarse band of a small graph may hold no mode.
        return np.asarray(np.maximum(energy, 1e-3))
