"""The compiled inner loop: several terms of the Chebyshev recurrence in one pass over memory."""

import numpy as np
from numba import uint64

from .compiling import compiled
from .lanes import fma, load, prefetch, splat, store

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
    first: int,
    dots: np.ndarray,
    weights: np.ndarray,
    bands: np.ndarray,
    width: tuple[int, ...],
) -> None:
    """Compute terms ``first``, ``first + 1``, … of tₖ = 2H·tₖ₋₁ − tₖ₋₂, one per row of ``dots``.

    The two sets of CSR arrays hold 2H: the rows that all lanes share, and those with a value for
    each lane. Term k lives in ``ring[k % len(ring)]``, of shape (n, width).
    ``dots[i]`` receives ⟨tₖ, tₖ₋₁⟩ and ⟨tₖ, tₖ⟩. Each ``bands[j]`` gains Σ weights[j, s]·ring[s].

    No edge spans more than ``lag`` chunks, so each term can follow the last at that distance,
    while the rows it needs are still in cache.
    """
    n_slots, n = ring.shape[:2]
    n_terms = len(dots)
    n_chunks = (n + CHUNK - 1) // CHUNK
    partial = np.empty((2, len(width)), ring.dtype)
    zero, minus = splat(0, ring, width), splat(-1, ring, width)
    for front in range(n_chunks + lag * (n_terms - 1)):
        for step in range(n_terms):
            chunk = front - step * lag
            if chunk < 0 or chunk >= n_chunks:
                continue
            start, stop = uint64(chunk * CHUNK), uint64(min(n, (chunk + 1) * CHUNK))
            term = first + step
            new = uint64(term % n_slots * n)
            last = uint64((term - 1) % n_slots * n)
            older = uint64((term - 2) % n_slots * n)
            gain = splat(0.5 if term == 1 else 1.0, ring, width)
            cross, square = zero, zero
            # While it computes, each step fetches one band's share of the next accumulation.
            due = uint64(step * n + max(front - (n_terms - 1) * lag, 0) * CHUNK) - start
            for row in range(start, stop):
                if step < len(bands):
                    prefetch(bands, due + row, width)
                prefetch(ring, last + row + uint64((lag + 1) * CHUNK), width)
                total = zero
                for entry in range(indptr[row], indptr[row + uint64(1)]):
                    neighbor = load(ring, last + indices[entry], width)
                    total = fma(splat(data[entry], ring, width), neighbor, total)
                for entry in range(lane_indptr[row], lane_indptr[row + uint64(1)]):
                    neighbor = load(ring, last + lane_indices[entry], width)
                    total = fma(load(lane_data, entry, width), neighbor, total)
                total = fma(gain, total, fma(minus, load(ring, older + row, width), zero))
                store(ring, new + row, total)
                cross = fma(total, load(ring, last + row, width), cross)
                square = fma(total, total, square)
            store(partial, 0, cross)
            store(partial, 1, square)
            for lane in range(len(width)):
                dots[step, 0, lane] += partial[0, lane]
                dots[step, 1, lane] += partial[1, lane]
            if step < n_terms - 1:
                continue
            for row in range(start, stop):
                for band in range(len(bands)):
                    total = load(bands, uint64(band * n) + row, width)
                    for slot in range(n_slots):
                        value = load(ring, uint64(slot * n) + row, width)
                        total = fma(splat(weights[band, slot], ring, width), value, total)
                    store(bands, uint64(band * n) + row, total)
