"""Filters a few signals on a fine mesh through a sparse factorization.

Coarse bands lie in a tiny part of such a mesh's spectrum, and need thousands of terms
in λ. In y = λ / (λ + σ) they need a few hundred, each of which costs one solve with L + σ.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import splu

from ..resources import check_cancelled, map_threads
from .chebyshev import Kernels, damped_cumulative, from_angle, to_angle
from .laplacian import Laplacian
from .plain import moments_from_products


@dataclass(frozen=True)
class Expansion:
    """Chebyshev coefficients in y, on the interval from 0 to 1."""

    shift: float
    coefficients: np.ndarray


def squeezed(kernels: Kernels, shift: float, lmax: float) -> Kernels:
    """The kernels as functions of y."""
    return lambda y: kernels(np.minimum(shift * y / np.maximum(1 - y, 1e-12), lmax))


def run_by_solves(
    graph: Laplacian, expansion: Expansion, signals: np.ndarray, lmax: float, n_moments: int
) -> tuple[np.ndarray, np.ndarray]:
    """The sums and the moments of ``run_plainly``. The moments resolve no more than the sums do."""
    coefficients, root_mass = expansion.coefficients, np.sqrt(graph.mass)[:, None]
    shifted = graph.laplacian / expansion.shift + sparse.eye_array(graph.n_vertices)
    sums = np.empty((len(coefficients), *signals.shape))

    def run(part: int) -> np.ndarray:
        own = graph.parts == part
        # The matrix is positive definite, so no pivoting need spoil the order that keeps it sparse.
        solve = splu(
            sparse.csc_array(shifted[own][:, own]),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        ).solve
        term = signals[own] * root_mass[own]
        previous, zeroth, products = np.zeros_like(term), np.square(term).sum(axis=0), []
        total = coefficients[:, :1, None] * term
        for k in range(1, coefficients.shape[1]):
            check_cancelled()
            previous, term = term, (term - 2 * solve(term)) * (1 if k == 1 else 2) - previous
            products.append([(term * previous).sum(axis=0), np.square(term).sum(axis=0)])
            for band, coefficient in zip(total, coefficients[:, k], strict=True):
                band += coefficient * term
        sums[:, own] = total / root_mass[own]
        return moments_from_products(zeroth, np.array(products))

    in_y = np.stack(map_threads(run, range(graph.parts.max() + 1)), axis=1)
    return sums, _moments_in_eigenvalues(in_y, expansion.shift, lmax, n_moments)


def _moments_in_eigenvalues(in_y: np.ndarray, shift: float, lmax: float, count: int) -> np.ndarray:
    """The energy's running total is moved onto an even grid of the other variable's angles."""
    borders = from_angle(np.linspace(np.pi, 0, 2 * fft.next_fast_len(count) + 1), lmax)
    wanted = to_angle(borders / (borders + shift), 1.0)
    wanted[0] = np.pi
    angles, below = damped_cumulative(in_y)
    moved = np.apply_along_axis(lambda row: np.interp(wanted, angles, row), -1, below)
    return np.asarray(fft.dct(-np.diff(moved), type=2)[..., :count] / 2)
