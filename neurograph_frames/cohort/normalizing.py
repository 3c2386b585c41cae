"""Divides each map by its own mean, which takes out a dose or a scanner's gain."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..io.scratch import Scratch, in_blocks


def can_be_normalized(values: np.ndarray) -> bool:
    """Whether its mean can serve as its unit: whether little of it cancels, as in PET."""
    return bool(abs(np.nansum(values)) > 0.8 * np.nansum(np.abs(values)))


def mean_of_map(values: np.ndarray, sizes: np.ndarray, person: str) -> float:
    """Give a map's mean, by area or volume, where it is not NaN."""
    if not can_be_normalized(values):
        raise InputError(
            f"The map of {person} has both signs, so its mean is no unit. Leave out --normalize,"
            " which is for maps such as PET."
        )
    known = np.isfinite(values)
    return float(np.average(values[known], weights=sizes[known]))


def normalized(
    maps: np.ndarray, sizes: np.ndarray, mask: np.ndarray | None, people: Sequence[str]
) -> np.ndarray:
    """Divide ``CohortInputs.maps`` by their means in a mask. Those that have been stay the same."""
    inside = slice(None) if mask is None else mask
    means = np.array(
        [
            mean_of_map(versions[0, inside], sizes[inside], p)
            for versions, p in zip(maps, people, strict=True)
        ]
    )
    if np.allclose(means, 1, rtol=0, atol=1e-9):
        return maps
    divided = Scratch().empty(maps.shape, float)
    for rows in in_blocks(len(maps), maps[0].size):
        divided[rows] = maps[rows] / means[rows, None, None]
    return divided
