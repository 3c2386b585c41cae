"""Seed connectivity maps from a parcellation."""

import numpy as np

from .labels import Parcels


def seed_maps(series: np.ndarray, parcels: Parcels) -> np.ndarray:
    """Pearson's r, (n_parcels, n_vertices), from a zero-mean series (n_volumes, n_vertices)."""
    courses = np.array(
        [
            series[:, parcels.membership == parcel].mean(axis=1, dtype=np.float64)
            for parcel in range(len(parcels.names))
        ]
    )
    products = courses.astype(series.dtype) @ series
    lengths = np.sqrt(np.einsum("tv,tv->v", series, series, dtype=np.float64))
    scale = np.outer(np.linalg.norm(courses, axis=1), lengths)
    return np.divide(products, scale, out=np.zeros_like(scale), where=scale > 0)
