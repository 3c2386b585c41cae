"""The Chebyshev recurrence in plain SciPy: the oracle of the compiled kernel."""

import numpy as np
from scipy import sparse

from neurograph_frames.spectral.laplacian import Laplacian, is_rounding_error
from neurograph_frames.spectral.terms import doubled_operator, moments_from_products


def run_plainly(
    graph: Laplacian,
    lmax: float,
    coefficients: np.ndarray,
    signals: np.ndarray,
    remove_null: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """With H = 2L/lmax − I and tₖ = Tₖ(H)f: the sums Σₖ coefficients[j, k]·tₖ, and ⟨f, tₖ⟩.

    The sums have shape (n_polynomials, n_vertices, n_signals). The moments come two to a term,
    with shape (n_signals, n_parts, 2·order + 1).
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
        previous, term = term, (doubled @ term) * (0.5 if k == 1 else 1) - previous
        products.append([by_part @ (term * previous), by_part @ term**2])
        for total, coefficient in zip(sums, coefficients[:, k], strict=True):
            total += coefficient * term
    moments = moments_from_products(zeroth, np.array(products))
    return sums / root_mass, moments
