"""Compiled copies between the caller's signals and the recurrence's reordered blocks.

Vertex ``vertices[i]`` is row ``places[i]`` of a block. The vertices ascend, so that the caller's
array is passed through in order, whatever its layout.
"""

import math
from functools import cache
from typing import Any, cast

import numpy as np
from numba import from_dtype, types

from ..compiling import compiled


def gather(
    signals: np.ndarray,
    vertices: np.ndarray,
    places: np.ndarray,
    root_mass: np.ndarray,
    components: np.ndarray,
    null_vector: np.ndarray,
    block: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Fill ``block`` with √mass × signal, less its part along each component's ``null_vector``.

    Returns, for each signal: the power of two that it was divided by, its squared norm in the
    block, and its largest magnitude before and after that part is removed.
    """
    summary = np.zeros((5, signals.shape[1]))
    amounts = np.zeros((components.max() + 1, signals.shape[1]))
    others = vertices, places, root_mass, components, null_vector, block, amounts, summary
    kinds = tuple((array.dtype, array.ndim) for array in others)
    _gather_for(signals.dtype, kinds)(signals, *others, root_mass.max())
    return summary[0], summary[1], summary[2], summary[3]


@cache
def _gather_for(signals: np.dtype, others: tuple[tuple[np.dtype, int], ...]) -> Any:
    """One version reads every layout of signals, since each would take a second to compile."""
    any_layout = types.Array(from_dtype(signals), 2, "A", readonly=True, aligned=False)
    contiguous = (types.Array(from_dtype(dtype), n_axes, "C") for dtype, n_axes in others)
    return cast(Any, _gather).compile((any_layout, *contiguous, types.float64))


@compiled
def _gather(
    signals: np.ndarray,
    vertices: np.ndarray,
    places: np.ndarray,
    root_mass: np.ndarray,
    components: np.ndarray,
    null_vector: np.ndarray,
    block: np.ndarray,
    amounts: np.ndarray,
    summary: np.ndarray,
    heaviest: float,
) -> None:
    scale, squares, peak_before, peak_after, inverse = (
        summary[0],
        summary[1],
        summary[2],
        summary[3],
        summary[4],
    )
    width = signals.shape[1]
    for i in range(len(vertices)):
        values, amount = signals[vertices[i]], amounts[components[i]]
        weight = root_mass[i] * null_vector[i]
        for lane in range(width):
            peak_before[lane] = max(peak_before[lane], abs(values[lane]))
            amount[lane] += weight * values[lane]
    for lane in range(width):
        scale[lane] = math.ldexp(1.0, max(math.frexp(peak_before[lane] * heaviest)[1], -1000))
        inverse[lane] = 1 / scale[lane]
    for i in range(len(vertices)):
        values, amount, row = signals[vertices[i]], amounts[components[i]], block[places[i]]
        weight, along = root_mass[i], null_vector[i]
        for lane in range(width):
            value = weight * values[lane] - along * amount[lane]
            peak_after[lane] = max(peak_after[lane], abs(value))
            row[lane] = value * inverse[lane]
            squares[lane] += np.float64(row[lane]) * np.float64(row[lane])


@compiled
def scatter(
    bands: np.ndarray,
    scale: np.ndarray,
    vertices: np.ndarray,
    places: np.ndarray,
    root_mass: np.ndarray,
    result: np.ndarray,
    start: int,
) -> None:
    """Undo ``gather``'s order and scaling, into the columns of ``result`` from ``start`` on."""
    for band in range(len(bands)):
        for i in range(len(vertices)):
            row, target = bands[band, places[i]], result[band, vertices[i], start:]
            weight = 1 / root_mass[i]
            for lane in range(len(scale)):
                target[lane] = row[lane] * scale[lane] * weight
