"""FSL's ``.bval`` and ``.bvec`` files."""

from typing import Any

import numpy as np

from ...errors import InputError
from ..files import reading
from ..text import read_text


def read_gradients(bval: Any, bvec: Any, n_volumes: int) -> tuple[np.ndarray, np.ndarray]:
    """b-values (n,) and unit vectors (n, 3), whether the files list them as rows or as columns."""
    values, vectors = _numbers(bval).ravel(), np.nan_to_num(_numbers(bvec))
    if vectors.shape == (3, n_volumes):
        vectors = vectors.T
    for path, fits in (bval, len(values) == n_volumes), (bvec, vectors.shape == (n_volumes, 3)):
        if not fits:
            raise InputError(
                f"{path}: it does not list one entry for each of the {n_volumes} volumes."
                " Give the FSL-style file of this image."
            )
    if not (np.isfinite(values).all() and 100 < values.max() < 1e5):
        raise InputError(f"{bval}: its b-values reach {values.max():g}. Give them in s/mm².")
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return values, vectors / np.where(lengths > 0, lengths, 1)


def _numbers(path: Any) -> np.ndarray:
    if isinstance(path, np.ndarray | list):
        return np.atleast_2d(np.asarray(path, float))
    lines = read_text(path).splitlines()
    with reading(path, "a table of numbers"):
        return np.loadtxt(lines, ndmin=2)
