"""Chebyshev expansions of kernels on [0, lmax]."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..errors import InputError
from ..limits import MAX_ORDER, check_limit
from ..resources import thread_count

Kernels = Callable[[np.ndarray], np.ndarray]
"""Maps n eigenvalues to an array of shape (n_kernels, n)."""

_FREE_WEIGHT = 1e-6


@dataclass(frozen=True)
class Polynomials:
    """Chebyshev coefficients, shape (n_kernels, order + 1), and the errors they reach."""

    coefficients: np.ndarray
    tightness_error: float
    kernel_error: float

    @classmethod
    def stacked(cls, fits: Sequence["Polynomials"]) -> "Polynomials":
        """Join several, so that one recurrence serves them all."""
        longest = max(fit.order for fit in fits)
        rows = [np.pad(fit.coefficients, ((0, 0), (0, longest - fit.order))) for fit in fits]
        tightness, kernels = np.max([(f.tightness_error, f.kernel_error) for f in fits], axis=0)
        return cls(np.vstack(rows), float(tightness), float(kernels))

    @property
    def order(self) -> int:
        return self.coefficients.shape[1] - 1

    @property
    def error(self) -> float:
        return max(self.tightness_error, self.kernel_error)


def to_angle(eigenvalues: np.ndarray, lmax: float) -> np.ndarray:
    """The coordinate, from 0 to π, in which polynomials resolve the spectrum evenly."""
    return 2 * np.arcsin(np.sqrt(np.clip(eigenvalues / lmax, 0, 1)))


def from_angle(angles: np.ndarray, lmax: float) -> np.ndarray:
    return lmax * np.sin(angles / 2) ** 2


def expand(kernels: Kernels, lmax: float, n_terms: int) -> np.ndarray:
    """The first Chebyshev coefficients of each kernel, shape (n_kernels, n_terms)."""
    return _transform(kernels(nodes(lmax, 4 * n_terms)))[:, :n_terms]


def quadrature(moments: np.ndarray, lmax: float) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, and weights that sum any kernel there as the moments sum its ``expand``."""
    points = nodes(lmax, 4 * len(moments))
    weights = fft.dct(moments, type=1, n=len(points)) / (len(points) - 1)
    weights[[0, -1]] /= 2
    return points, weights


def fit_polynomials(
    kernels: Kernels,
    lmax: float,
    tolerance: float,
    max_order: int,
    tight: bool = True,
    above: float = 0.0,
) -> Polynomials:
    """The lowest order that follows each kernel, and keeps ΣP² = 1 if ``tight``, to a tolerance.

    That holds from the eigenvalue ``above`` on. Below it the polynomials only stay moderate.
    """
    if not 0 < tolerance < 1 or max_order < 1:
        raise InputError("The tolerance must lie between 0 and 1, and the order be 1 or more.")
    check_limit(max_order, MAX_ORDER, "polynomial terms", "Lower the cap on the order.")

    def truncated(order: int) -> Polynomials:
        counted = int((points >= above).sum())
        series = _freed(coefficients[:, : order + 1], values, counted)
        fitted = at_nodes(series, len(points))[:, :counted]
        n_tight = len(series) if tight else 0
        errors = errors_of(fitted, values[:, :counted], (order + 1) / (len(points) - 1), n_tight)
        return Polynomials(series, *errors)

    low, high = 0, min(64, max_order)
    while True:
        values = kernels(points := nodes(lmax, 16 * high))
        coefficients = _transform(values)
        best = truncated(high)
        if best.error <= tolerance:
            break
        if high == max_order:
            return best
        low, high = high, min(2 * high, max_order)
    while high - low > max(1, high // 100):
        trial = truncated((low + high) // 2)
        if trial.error <= tolerance:
            best, high = trial, trial.order
        else:
            low = trial.order
    return best


def damped_cumulative(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Angles, and the energy below each. Jackson's damping keeps the curve rising."""
    count = moments.shape[-1]
    k = np.arange(1, count)
    step = np.pi / (count + 1)
    damping = ((count - k + 1) * np.cos(k * step) + np.sin(k * step) / np.tan(step)) / (count + 1)
    angles = np.linspace(0, np.pi, 4 * count + 1)
    sines = fft.dst((-1.0) ** k * damping * moments[..., 1:] / k, type=1, n=len(angles) - 2)
    cumulative = moments[..., :1] * angles
    cumulative[..., 1:-1] += sines
    return angles, cumulative / np.pi


def nodes(lmax: float, at_least: int) -> np.ndarray:
    """Chebyshev extrema, from lmax down to 0."""
    intervals = max(4096, 1 << (at_least - 1).bit_length())
    return from_angle(np.linspace(np.pi, 0, intervals + 1), lmax)


def _transform(values: np.ndarray) -> np.ndarray:
    coefficients = fft.dct(values, type=1, workers=thread_count()) / (values.shape[1] - 1)
    coefficients[:, 0] /= 2
    return np.asarray(coefficients)


def at_nodes(coefficients: np.ndarray, count: int) -> np.ndarray:
    """The values of polynomials at so many ``nodes``."""
    doubled = fft.dct(coefficients, type=1, n=count, workers=thread_count())
    return np.asarray(doubled + coefficients[:, :1]) / 2


def _freed(coefficients: np.ndarray, values: np.ndarray, counted: int) -> np.ndarray:
    """Refit truncated series by least squares in which only the first nodes count in full."""
    (_, n_terms), count = coefficients.shape, values.shape[1]
    if counted == count:
        return coefficients
    spared = (1 - _FREE_WEIGHT) * (np.arange(count) >= counted)
    sums, k = fft.dct(spared, type=1) / (2 * (count - 1)), np.arange(n_terms)
    norms = np.where(k > 0, 0.5, 1.0)
    products = np.diag(norms) - (sums[k[:, None] + k] + sums[np.abs(k[:, None] - k)]) / 2
    pull = _transform(spared * (at_nodes(coefficients, count) - values))[:, :n_terms] * norms
    return np.asarray(coefficients + np.linalg.solve(products, pull.T).T)


def errors_of(
    fitted: np.ndarray, wanted: np.ndarray, terms_per_node: float, n_tight: int
) -> tuple[float, float]:
    """How far the first ``n_tight`` polynomials' squares are from 1, and all from their kernels."""
    # Between the nodes a polynomial can exceed its sampled maximum by at most this factor.
    slack = 1 / np.cos(np.pi * terms_per_node)
    total = np.square(fitted[:n_tight]).sum(axis=0) if n_tight else 1
    return float(slack * np.max(np.abs(total - 1))), float(np.abs(fitted - wanted).max())
