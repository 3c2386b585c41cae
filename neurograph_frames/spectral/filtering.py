"""Applies a frame or the heat kernel to signals."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, warn
from ..limits import MAX_ORDER
from ..resources import map_threads
from .chebyshev import Polynomials, fit_polynomials
from .frame import Frame
from .laplacian import Laplacian
from .recurrence import apply_polynomials

DEFAULT_TOLERANCE = 1e-3
DEFAULT_MAX_ORDER = 20_000

_BLOCK = 64
_LEAST_REACH = 1e-3


def decompose(
    graph: Laplacian,
    frame: Frame,
    signals: ArrayLike,
    *,
    additive: bool = False,
    tolerance: float = DEFAULT_TOLERANCE,
    max_order: int = DEFAULT_MAX_ORDER,
    precision: str = "float32",
) -> np.ndarray:
    """Band coefficients Kⱼ(L)f, shape (n_bands, n_vertices, n_signals). They keep f's energy.

    With ``additive``, the maps Kⱼ²(L)f instead, which sum to f. The polynomial order is the
    lowest that meets ``tolerance``.
    """
    polynomials = frame_polynomials(graph, frame, tolerance, max_order, additive)
    return apply_polynomials(
        graph, polynomials.coefficients, graph.check_signals(signals), precision
    )


def reconstruct(
    graph: Laplacian,
    frame: Frame,
    bands: ArrayLike,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    max_order: int = DEFAULT_MAX_ORDER,
    precision: str = "float32",
) -> np.ndarray:
    """The signals Σ Kⱼ(L)cⱼ, shape (n_vertices, n_signals), from their band coefficients."""
    array = np.asarray(bands)
    if array.ndim != 3 or len(array) != frame.n_bands:
        raise InputError(
            f"Bands must have shape ({frame.n_bands}, {graph.n_vertices}, n_signals),"
            f" not {array.shape}."
        )
    polynomials = frame_polynomials(graph, frame, tolerance, max_order)
    total = np.zeros(array.shape[1:], precision)
    for coefficients, band in zip(polynomials.coefficients, array, strict=True):
        total += apply_polynomials(graph, coefficients[None], graph.check_signals(band), precision)[
            0
        ]
    return total


def atoms(graph: Laplacian, frame: Frame, vertices: ArrayLike) -> np.ndarray:
    """Each kernel's response to an impulse at each vertex: (n_bands, n_vertices, len(vertices))."""
    return decompose(graph, frame, impulses(graph, vertices))


def impulses(graph: Laplacian, vertices: ArrayLike) -> np.ndarray:
    centres = np.atleast_1d(vertices)
    if centres.dtype.kind not in "iu" or ((centres < 0) | (centres >= graph.n_vertices)).any():
        raise InputError(f"Vertices must be whole numbers from 0 to {graph.n_vertices - 1}.")
    return (np.arange(graph.n_vertices)[:, None] == centres).astype(np.float32)


def smooth(
    graph: Laplacian, signals: ArrayLike, tau: float, *, precision: str = "float32"
) -> np.ndarray:
    """Signals smoothed by the heat kernel exp(−τλ), shape (n_vertices, n_signals).

    Each result is a weighted mean: it is divided by the kernel's response to the vertices that
    have data. So a constant stays constant under any Laplacian, and NaN stays NaN and spreads
    nowhere.
    """
    if not 0 < tau < np.inf:
        raise InputError(f"tau must be a positive number, not {tau}.")
    given, heat = (
        graph.check_signals(signals, allow_missing=True),
        _heat_coefficients(tau, graph.lmax),
    )
    whole_reach = _whole_reach(graph, tau, precision)
    result = np.empty(given.shape, precision)

    def smooth_block(start: int) -> None:
        values, reach, known = given[:, start : start + _BLOCK], whole_reach, None
        if not np.isfinite(values).all():
            known = np.isfinite(values)
            uniform = (known == known[:, :1]).all()
            reach = apply_polynomials(graph, heat, known[:, :1] if uniform else known, precision)[0]
            values = np.where(known, values, 0)
        # Only deviations are filtered, so that the error does not scale with a baseline.
        count = len(values) if known is None else np.maximum(known.sum(axis=0), 1)
        level = (values.sum(axis=0, dtype=np.float64) / count).astype(
            np.result_type(values, precision)
        )
        deviations = values - level if known is None else (values - level) * known
        total = apply_polynomials(graph, heat, deviations, precision)[0]
        # Where almost no heat arrives the quotient would be rounding error: lean on the own value.
        own = np.maximum(_LEAST_REACH - reach, 0)
        faint = own.any(axis=1)
        total[faint] += own[faint] * deviations[faint]
        total /= reach + own
        if known is not None:
            total[~known] = np.nan
        np.add(total, level, out=result[:, start : start + _BLOCK])

    map_threads(smooth_block, range(0, given.shape[1], _BLOCK))
    return result


def frame_polynomials(
    graph: Laplacian, frame: Frame, tolerance: float, max_order: int, additive: bool = False
) -> Polynomials:
    if frame.laplacian not in (None, graph.kind):
        raise InputError(
            f"The frame was designed for a {frame.laplacian} Laplacian and the graph has a"
            f" {graph.kind} one, so their eigenvalues do not compare. Design a frame on this graph."
        )
    return interval_polynomials(frame, graph.lmax, tolerance, max_order, additive)


def interval_polynomials(
    frame: Frame, lmax: float, tolerance: float, max_order: int, additive: bool = False
) -> Polynomials:
    polynomials = _fitted(frame, lmax, tolerance, max_order, additive)
    if polynomials.error > tolerance:
        warn(
            f"The cap of {max_order:,} on the polynomial order stopped the error at"
            f" {polynomials.error:.1e}, above the tolerance of {tolerance:g}."
            " Raise --max-order or use fewer bands."
        )
    return polynomials


@lru_cache(maxsize=16)
def _fitted(
    frame: Frame, lmax: float, tolerance: float, max_order: int, additive: bool
) -> Polynomials:
    kernels = frame.squared if additive else frame
    return fit_polynomials(kernels, lmax, tolerance, max_order, tight=not additive)


@lru_cache(maxsize=1)
def _whole_reach(graph: Laplacian, tau: float, precision: str) -> np.ndarray:
    """Kept, since a long run is smoothed a few volumes at a time."""
    ones = np.ones((graph.n_vertices, 1))
    return np.asarray(
        apply_polynomials(graph, _heat_coefficients(tau, graph.lmax), ones, precision)[0]
    )


@lru_cache(maxsize=4)
def _heat_coefficients(tau: float, lmax: float) -> np.ndarray:
    heat = fit_polynomials(lambda x: np.exp(-tau * x)[None], lmax, 1e-6, MAX_ORDER, tight=False)
    if heat.error > 1e-6:
        raise InputError(f"tau = {tau:g} is too large for this graph. Use a smaller one.")
    return heat.coefficients
