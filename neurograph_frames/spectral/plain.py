"""The Chebyshev recurrence in plain SciPy.

It says what the compiled kernel computes, is its oracle in the tests, and takes over where the
kernel cannot be built.
"""

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..resources import check_cancelled
from .laplacian import Laplacian, is_rounding_error


def run_plainly(
    graph: Laplacian,
    lmax: float,
    coefficients: np.ndarray,
    signals: np.ndarray,
    remove_null: bool,
    precision: str,
    with_moments: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """With H = 2L/lmax − I and tₖ = Tₖ(H)f: the sums Σₖ coefficients[j, k]·tₖ, and ⟨f, tₖ⟩.

    The sums have shape (n_polynomials, n_vertices, n_signals). The moments come two to a term,
    with shape (n_signals, n_parts, 2·order + 1), or without them (n_signals, n_parts, 0).
    """
    doubled, root_mass = doubled_operator(graph, lmax, "float64"), np.sqrt(graph.mass)[:, None]
    by_part = sparse.csr_array(graph.parts == np.arange(graph.parts.max() + 1)[:, None]) * 1.0
    term = signals * root_mass
    if remove_null:
        term -= graph.null_space @ (graph.null_space.T @ term)
        term[:, is_rounding_error(term, signals)] = 0
    previous, zeroth, products = np.zeros_like(term), by_part @ term**2, []
    sums = coefficients[:, :1, None] * term
    for k in range(1, coefficients.shape[1]):
        check_cancelled()
        previous, term = term, (doubled @ term) * (0.5 if k == 1 else 1) - previous
        products.append([by_part @ (term * previous), by_part @ term**2])
        for total, coefficient in zip(sums, coefficients[:, k], strict=True):
            total += coefficient * term
    check_bounded(products[-1][1], zeroth)
    moments = moments_from_products(zeroth, np.array(products))
    return (sums / root_mass).astype(precision), moments[..., : None if with_moments else 0]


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
    """No term of a sound recurrence is longer than its first."""
    if not (last_squares <= 2 * first_squares).all():
        raise InputError(
            "The recurrence diverged: lmax is too low, or the filter is too long for float32."
            " Build the graph again, or use a smaller tau, fewer bands or float64 precision."
        )
