"""The paper's simulated signals."""

import numpy as np

from ..errors import InputError
from .laplacian import Laplacian


def simulate_signals(
    graph: Laplacian, n_signals: int, density: float, steps: int, seed: int = 0
) -> np.ndarray:
    """Simulate smooth signals by spreading random spikes along the edges, as the paper does.

    Parameters
    ----------
    graph : Graph
        Any graph.
    n_signals : int
        The number of signals.
    density : float
        The share of the vertices that start with a spike.
    steps : int
        How often the spikes spread to their neighbours. More steps give smoother signals.
    seed : int
        Fixes the random draw.

    Returns
    -------
    array of shape (n_vertices, n_signals)

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> ngf.simulate_signals(graph, 5, density=0.2, steps=2).shape == (graph.n_vertices, 5)
    True
    """
    if not 0 < density <= 1 or steps < 0 or n_signals < 1:
        raise InputError("Give a density in (0, 1], 0 or more steps and 1 or more signals.")
    seeds = np.arange(graph.n_vertices) < max(1, round(density * graph.n_vertices))
    signals = np.random.default_rng(seed).permuted(np.tile(seeds[:, None], n_signals), axis=0)
    result = signals.astype(float)
    for _ in range(steps):
        result = graph.adjacency @ result
    return result
