"""The compiled inner loop: several terms of the Chebyshev recurrence in one pass over memory."""

import numpy as np
from numba import uint64

from ..compiling import compiled
from .lanes import (
    fma,
    fma_by_row,
    load,
    load_listed,
    multiply,
    prefetch,
    splat,
    spread,
    store,
    subtract,
)

CHUNK = 64
"""Rows per step of the wavefront, and per partial sum in the signals' own precision."""


@compiled
def sweep(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    lane_indptr: np.ndarray,
    lane_indices: np.ndarray,
    lane_data: np.ndarray,
    lag: int,
    ring: np.ndarray,
    slots: np.ndarray,
    is_start: bool,
    dots: np.ndarray,
    weights: np.ndarray,
    bands: np.ndarray,
    width: tuple[int, ...],
    group: tuple[int, ...],
    wide: tuple[int, ...],
) -> None:
    """Compute some terms of tₖ = 2H·tₖ₋₁ − tₖ₋₂; from t₁ = H·t₀ on, if this ``is_start``.

    The two sets of arrays hold 2H, as ``interleave`` leaves it: the rows that all lanes share, and
    those with a value for each lane. A ``group`` of rows, ``width`` lanes each, is ``wide`` lanes.
    ``slots`` say where in the ``ring`` the two earlier terms lie, and then each new one, of shape
    (n, width). Any ``dots[i]`` receive ⟨tₖ, tₖ₋₁⟩ and ⟨tₖ, tₖ⟩. At the end each ``bands[j]`` gains
    Σ weights[j, s]·ring[s].

    No edge spans more than ``lag`` chunks, so each term can follow the last at that distance,
    while the rows it needs are still in cache.
    """
    n_kept, n = weights.shape[1], ring.shape[1] // len(group)
    n_terms, per_chunk = len(slots) - 2, CHUNK // len(group)
    n_chunks = (n + per_chunk - 1) // per_chunk
    partial = np.empty((2, len(width)), ring.dtype)
    zero, half = splat(0, ring, wide), splat(0.5, ring, wide)
    for front in range(n_chunks + lag * (n_terms - 1)):
        for step in range(n_terms):
            chunk = front - step * lag
            if chunk < 0 or chunk >= n_chunks:
                continue
            start, stop = uint64(chunk * per_chunk), uint64(min(n, (chunk + 1) * per_chunk))
            older, last = uint64(slots[step] * n), uint64(slots[step + 1] * n)
            new, is_first = uint64(slots[step + 2] * n), is_start and step == 0
            last_row = last * uint64(len(group))
            # While it computes, each step fetches one band's share of the next accumulation.
            due = uint64(step * n + max(front - (n_terms - 1) * lag, 0) * per_chunk) - start
            for rows in range(start, stop):
                if step < len(bands):
                    prefetch(bands, due + rows, wide)
                # The later steps' rows were made a moment ago, and are in cache.
                if step == 0:
                    prefetch(ring, last + rows + uint64((lag + 1) * per_chunk), wide)
                    prefetch(ring, older + rows + uint64(per_chunk), wide)
                total = zero
                for entry in range(indptr[rows], indptr[rows + uint64(1)]):
                    neighbors = load_listed(ring, last_row, indices, entry, width, group)
                    total = fma(spread(load(data, entry, group), width), neighbors, total)
                for entry in range(lane_indptr[rows], lane_indptr[rows + uint64(1)]):
                    neighbors = load_listed(ring, last_row, lane_indices, entry, width, group)
                    total = fma(load(lane_data, entry, wide), neighbors, total)
                if is_first:
                    total = multiply(half, total)
                else:
                    total = subtract(total, load(ring, older + rows, wide))
                store(ring, new + rows, total)
            if len(dots):
                cross = square = splat(0, ring, width)
                for rows in range(start, stop):
                    total = load(ring, new + rows, wide)
                    cross = fma_by_row(total, load(ring, last + rows, wide), cross)
                    square = fma_by_row(total, total, square)
                store(partial, 0, cross)
                store(partial, 1, square)
                for lane in range(len(width)):
                    dots[step, 0, lane] += partial[0, lane]
                    dots[step, 1, lane] += partial[1, lane]
            if step < n_terms - 1 or not len(bands):
                continue
            for rows in range(start, stop):
                for band in range(len(bands)):
                    total = load(bands, uint64(band * n) + rows, wide)
                    for slot in range(n_kept):
                        value = load(ring, uint64(slot * n) + rows, wide)
                        total = fma(splat(weights[band, slot], ring, wide), value, total)
                    store(bands, uint64(band * n) + rows, total)


@compiled
def interleave(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """CSR arrays whose entries serve ``size`` consecutive rows at once. ``data`` is (nnz, k).

    Shorter rows are filled up with zeros, which leave their sums as they are.
    """
    n = len(indptr) - 1
    starts = np.zeros((n + size - 1) // size + 1, np.uint32)
    for number in range(len(starts) - 1):
        longest = 0
        for row in range(number * size, min(n, (number + 1) * size)):
            longest = max(longest, int(indptr[row + 1]) - int(indptr[row]))
        starts[number + 1] = starts[number] + longest
    columns = np.empty(starts[-1] * size, np.uint32)
    values = np.zeros((len(columns), data.shape[1]), data.dtype)
    for row in range((len(starts) - 1) * size):
        entry, end = np.int64(indptr[min(row, n)]), np.int64(indptr[min(row + 1, n)])
        for place in range(
            starts[row // size] * size + row % size, starts[row // size + 1] * size, size
        ):
            columns[place] = indices[entry] if entry < end else row
            for lane in range(data.shape[1] if entry < end else 0):
                values[place, lane] = data[entry, lane]
            entry += 1
    return starts, columns, values
