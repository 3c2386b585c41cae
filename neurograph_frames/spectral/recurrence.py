"""The Chebyshev recurrence: polynomials of a graph's operator, and the moments that come free."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..resources import require_memory
from .laplacian import Laplacian

PRECISIONS = ("float32", "float64")


def chebyshev_moments(
    graph: Laplacian, signals: np.ndarray, n_moments: int, remove_null: bool, precision: str
) -> np.ndarray:
    """μₖ = ⟨f, Tₖ(H)f⟩, shape (n_signals, n_parts, n_moments)."""
    _, moments = run_recurrence(
        graph, graph.lmax, no_polynomials(n_moments), signals, precision, remove_null=remove_null
    )
    return moments[..., :n_moments]


def apply_polynomials(
    graph: Laplacian, coefficients: np.ndarray, signals: np.ndarray, precision: str
) -> np.ndarray:
    """Σₖ coefficients[j, k]·Tₖ(H)f, shape (n_polynomials, n_vertices, n_signals)."""
    return run_recurrence(graph, graph.lmax, coefficients, signals, precision, with_moments=False)[
        0
    ]


def no_polynomials(n_moments: int) -> np.ndarray:
    """Coefficients for a run that is after its moments alone."""
    return np.zeros((0, n_moments // 2 + 1))


def check_recurrence(coefficients: np.ndarray, shape: tuple[int, ...], precision: str) -> None:
    """Refuse an unknown precision, and signals of a ``shape`` whose results exceed the memory."""
    if precision not in PRECISIONS:
        raise InputError(f"Unknown precision {precision!r}. Choose float32 or float64.")
    result = len(coefficients), *shape
    require_memory(math.prod(result) * np.dtype(precision).itemsize, f"A result of shape {result}")
    require_memory(32 * shape[1] * coefficients.shape[1], "Keeping the moments")


def run_recurrence(
    graph: Laplacian,
    lmax: float,
    coefficients: np.ndarray,
    signals: np.ndarray,
    precision: str,
    *,
    remove_null: bool = False,
    with_moments: bool = True,
    changes: Sequence[sparse.coo_array] = (),
) -> tuple[np.ndarray, np.ndarray]:
    """The polynomials and moments of ``run_in_blocks``, once they are known to fit in memory."""
    # Numba is slow to import, and many commands filter nothing.
    from .compiled.blocks import run_in_blocks

    check_recurrence(coefficients, signals.shape, precision)
    return run_in_blocks(
        graph, lmax, coefficients, signals, remove_null, precision, with_moments, changes
    )
