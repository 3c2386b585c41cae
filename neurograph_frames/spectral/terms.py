"""The terms of the Chebyshev recurrence: their operator, their moments and their bound.

With H = 2L/lmax − I, the terms of a signal f are tₖ = Tₖ(H)f, and tₖ = 2H·tₖ₋₁ − tₖ₋₂.
"""

import numpy as np
from scipy import sparse

from ..errors import InputError
from .laplacian import Laplacian


def doubled_operator(graph: Laplacian, lmax: float, precision: str) -> sparse.csr_array:
    """2H, which takes one term of the recurrence to the next."""
    doubled = graph.laplacian
    doubled.data *= 4 / lmax
    # Fibre weights reach 1e-200. Far below rounding they change nothing, and cost time.
    doubled.data[np.abs(doubled.data) < 1e-3 * np.finfo(precision).eps] = 0
    return (doubled - 2 * sparse.eye_array(graph.n_vertices, format="csr")).astype(precision)


def moments_from_products(zeroth: np.ndarray, products: np.ndarray) -> np.ndarray:
    """From ⟨t₀, t₀⟩, and ⟨tₖ, tₖ₋₁⟩ and ⟨tₖ, tₖ⟩ for each k from 1; the axes come out reversed."""
    later = (2 * products - [products[0, 0], zeroth]).reshape(-1, *zeroth.shape)
    return np.concatenate([zeroth[None], later]).T


def check_bounded(last_squares: np.ndarray, first_squares: np.ndarray | float) -> None:
    """No term of a stable recurrence is longer than its first."""
    if not (last_squares <= 2 * first_squares).all():
        raise InputError(
            "The recurrence diverged: lmax is too low, or the filter is too long for float32."
            " Build the graph again, or use a smaller tau, fewer bands or float64 precision."
        )
