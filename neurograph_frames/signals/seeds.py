"""Seed connectivity maps: of each parcel of an atlas, and of that parcel's mirror image."""

from dataclasses import dataclass, replace

import numpy as np

from ..graphs.graph import Graph
from .labels import Parcels

_LEAST_MIRRORED = 0.5
"""The share of a parcel whose mirror image must have data."""


@dataclass(frozen=True)
class SeedRun:
    """A cleaned run, with the time courses of its seeds and of their mirror images."""

    series: np.ndarray
    """(n_volumes, n_vertices), without its mean over time."""
    courses: np.ndarray
    """(n_volumes, n_seeds)."""
    mirrored_courses: np.ndarray
    """The same; all 0 for a seed whose mirror image has no data."""
    sides: np.ndarray
    """Each seed's: 1 for left, −1 for right, and 0 if it lies on both."""

    @classmethod
    def of(cls, graph: Graph, series: np.ndarray, parcels: Parcels) -> "SeedRun":
        mirror = graph.whole.anatomy.mirror
        matrix = mirror.matrix[graph.inside][:, graph.inside]
        has_image = mirror.compared(graph.inside)[graph.inside] & mirror.is_valid
        courses, mirrored = np.zeros((2, len(series), len(parcels.names)))
        sides = np.zeros(len(parcels.names), int)
        for seed in range(len(parcels.names)):
            inside = parcels.membership == seed
            courses[:, seed] = series[:, inside].mean(axis=1, dtype=np.float64)
            sides[seed] = round(graph.sides[inside].mean())
            if has_image[inside].mean() >= _LEAST_MIRRORED:
                weights = matrix[inside & has_image].mean(axis=0)
                mirrored[:, seed] = series[:, weights != 0] @ weights[weights != 0]
        return cls(series, courses, mirrored, sides)

    @property
    def has_pair(self) -> np.ndarray:
        return np.asarray(self.mirrored_courses.any(axis=0))

    def at(self, vertices: np.ndarray) -> "SeedRun":
        """Keep some vertices. The seeds stay as they were."""
        return self if vertices.all() else replace(self, series=self.series[:, vertices])


def correlation_maps(series: np.ndarray, courses: np.ndarray) -> np.ndarray:
    """Pearson's r, (n_seeds, n_vertices), of a series and courses that have no mean over time."""
    products = courses.T.astype(series.dtype) @ series
    lengths = np.sqrt(np.einsum("tv,tv->v", series, series, dtype=np.float64))
    scale = np.outer(np.linalg.norm(courses, axis=0), lengths)
    return np.divide(products, scale, out=np.zeros_like(scale), where=scale > 0)
