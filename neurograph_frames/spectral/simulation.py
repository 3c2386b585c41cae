"""The paper's simulated signals."""

import numpy as np

from ..errors import InputError
from .laplacian import Laplacian


def simulate_signals(
    graph: Laplacian, n_signals: int, density: float, steps: int, seed: int = 0
) -> np.ndarray:
    """Aⁿp for n = ``steps``, where p is 1 at a random fraction ``density`` of the vertices."""
    if not 0 < density <= 1 or steps < 0 or n_signals < 1:
        raise InputError("Give a density in (0, 1], 0 or more steps and 1 or more signals.")
    seeds = np.arange(graph.n_vertices) < max(1, round(density * graph.n_vertices))
    signals = np.random.default_rng(seed).permuted(np.tile(seeds[:, None], n_signals), axis=0)
    result = signals.astype(float)
    for _ in range(steps):
        result = graph.adjacency @ result
    return result
