"""Compiled copies between the caller's signals and the recurrence's reordered blocks.

Vertex ``vertices[i]`` is row ``places[i]`` of a block. The vertices ascend, so that the caller's
array is passed through in order, whatever its layout.
"""

import math

import numpy as np

from .compiling import compiled


@compiled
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
    block, and its largest magnitude as given and as left.
    """
    width = signals.shape[1]
    given, left, squares = np.zeros(width), np.zeros(width), np.zeros(width)
    amounts = np.zeros((components.max() + 1, width))
    for i in range(len(vertices)):
        values, own = signals[vertices[i]], amounts[components[i]]
        weight = root_mass[i] * null_vector[i]
        for lane in range(width):
            given[lane] = max(given[lane], abs(values[lane]))
            own[lane] += weight * values[lane]
    heaviest, scale = root_mass.max(), np.empty(width)
    for lane in range(width):
        scale[lane] = math.ldexp(1.0, max(math.frexp(given[lane] * heaviest)[1], -1000))
    inverse = 1 / scale
    for i in range(len(vertices)):
        values, own, row = signals[vertices[i]], amounts[components[i]], block[places[i]]
        weight, along = root_mass[i], null_vector[i]
        for lane in range(width):
            value = weight * values[lane] - along * own[lane]
            left[lane] = max(left[lane], abs(value))
            row[lane] = value * inverse[lane]
            squares[lane] += np.float64(row[lane]) * np.float64(row[lane])
    return scale, squares, given, left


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
