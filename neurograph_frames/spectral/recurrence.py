"""The Chebyshev recurrence: polynomials of a graph's operator, and the moments that come free."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from ..errors import InputError, warn
from ..resources import limit_resources, require_memory
from .laplacian import Laplacian
from .plain import run_plainly

PRECISIONS = ("float32", "float64")

Runner = Callable[..., tuple[np.ndarray, np.ndarray]]


def chebyshev_moments(
    graph: Laplacian, signals: np.ndarray, n_moments: int, remove_null: bool, precision: str
) -> np.ndarray:
    """μₖ = ⟨f, Tₖ(H)f⟩, shape (n_signals, n_parts, n_moments)."""
    run = choose_runner(no_polynomials(n_moments), signals.shape, precision)
    moments = run(graph, graph.lmax, no_polynomials(n_moments), signals, remove_null, precision)[1]
    return moments[..., :n_moments]


def apply_polynomials(
    graph: Laplacian, coefficients: np.ndarray, signals: np.ndarray, precision: str
) -> np.ndarray:
    """Σₖ coefficients[j, k]·Tₖ(H)f, shape (n_polynomials, n_vertices, n_signals)."""
    run = choose_runner(coefficients, signals.shape, precision)
    return run(graph, graph.lmax, coefficients, signals, False, precision, False)[0]


def no_polynomials(n_moments: int) -> np.ndarray:
    """Coefficients for a run that is after its moments alone."""
    return np.zeros((0, n_moments // 2 + 1))


def choose_runner(coefficients: np.ndarray, shape: tuple[int, ...], precision: str) -> Runner:
    """``run_in_blocks`` or ``run_plainly``, once the work is known to fit in memory."""
    if precision not in PRECISIONS:
        raise InputError(f"Unknown precision {precision!r}. Choose float32 or float64.")
    result = len(coefficients), *shape
    require_memory(math.prod(result) * np.dtype(precision).itemsize, f"A result of shape {result}")
    require_memory(32 * shape[1] * coefficients.shape[1], "Keeping the moments")
    if not can_compile():
        return run_plainly
    from .compiled.blocks import run_in_blocks

    return run_in_blocks


def can_compile() -> bool:
    """Tell whether the compiled kernels work here, and warn if not."""
    if fault := compiler_fault():
        warn(
            f"The compiled kernel could not be built ({fault}), so plain SciPy is used. The"
            " results are the same, but many times slower. Check Numba's installation."
        )
    return not fault


@cache
def compiler_fault() -> str:
    """What goes wrong in a trial of the compiled recurrence, if anything."""
    try:
        from .compiled.blocks import run_in_blocks

        pair = Laplacian(np.array([[0.0, 1], [1, 0]]), lmax=2.0)
        # Each width of a block is compiled apart, and nearly every job needs this one.
        with limit_resources(threads=1):
            run_in_blocks(pair, 2.0, np.ones((1, 2)), np.eye(2, 32), False, "float32")
    except Exception as error:
        return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
    return ""
