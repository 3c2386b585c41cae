"""Applies a frame or the heat kernel to signals."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..errors import InputError
from ..limits import MAX_ORDER
from ..resources import cached_on_first, map_threads
from .bank import LANES, FilterBank, check_frame_fits
from .frame import Frame
from .laplacian import Laplacian
from .recurrence import apply_polynomials
from .sharing import Piece, filter_pieces

DEFAULT_TOLERANCE = 1e-3
DEFAULT_MAX_ORDER = 20_000

_BLOCK = 64
_LEAST_REACH = 1e-3
_HEAT_TOLERANCE = 1e-6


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
    """Split signals into bands of spatial scale.

    Parameters
    ----------
    graph : Graph
        The graph that the signals lie on.
    frame : Frame
        The bands.
    signals : array of shape (n_vertices, n_signals)
        In the graph's vertex order, as from ``read_signals`` or ``from_masker``.
    additive : bool
        Return maps that sum to the signal. By default their squares sum to its energy.
    tolerance : float
        The largest error of the polynomial filters.
    max_order : int
        A cap on their order, and so on the time.
    precision : {"float32", "float64"}
        The arithmetic.

    Returns
    -------
    array of shape (n_bands, n_vertices, n_signals)
        Coarse to fine, in the signals' units.

    Examples
    --------
    >>> import numpy as np
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> values = ngf.read_signals(graph, images).values
    >>> bands = ngf.decompose(graph, ngf.meyer_frame(3, graph.lmax), values, additive=True)
    >>> np.allclose(bands.sum(axis=0), values, atol=0.01)
    True
    """
    bank = FilterBank(frame, tolerance, max_order, (2 if additive else 1,))
    return _filtered(graph, bank, graph.check_signals(signals), precision)


def reconstruct(
    graph: Laplacian,
    frame: Frame,
    bands: ArrayLike,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    max_order: int = DEFAULT_MAX_ORDER,
    precision: str = "float32",
) -> np.ndarray:
    """Put signals together again from their bands.

    Parameters
    ----------
    graph : Graph
        The graph that they were decomposed on.
    frame : Frame
        The bands that they were decomposed in.
    bands : array of shape (n_bands, n_vertices, n_signals)
        From ``decompose``, not additive. Set a band to 0 to filter it out.
    tolerance : float
        The largest error of the polynomial filters.
    max_order : int
        A cap on their order, and so on the time.
    precision : {"float32", "float64"}
        The arithmetic.

    Returns
    -------
    array of shape (n_vertices, n_signals)

    Examples
    --------
    >>> import numpy as np
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> values = ngf.read_signals(graph, images).values
    >>> frame = ngf.meyer_frame(3, graph.lmax)
    >>> again = ngf.reconstruct(graph, frame, ngf.decompose(graph, frame, values))
    >>> np.allclose(again, values, atol=0.01)
    True
    """
    array = np.asarray(bands)
    if array.ndim != 3 or len(array) != frame.n_bands:
        raise InputError(
            f"Bands must have shape ({frame.n_bands}, {graph.n_vertices}, n_signals),"
            f" not {array.shape}."
        )
    total = np.zeros(array.shape[1:], precision)
    for number, band in enumerate(array):
        bank = FilterBank(frame, tolerance, max_order, only=number)
        total += _filtered(graph, bank, graph.check_signals(band), precision)[0]
    return total


def atoms(graph: Laplacian, frame: Frame, vertices: ArrayLike) -> np.ndarray:
    """Show what each band makes of a single bright vertex, and so how far it reaches.

    Parameters
    ----------
    graph : Graph
        Any graph.
    frame : Frame
        The bands.
    vertices : array of int, of shape (n,)
        The vertices to light up, from 0.

    Returns
    -------
    array of shape (n_bands, n_vertices, n)

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> ngf.atoms(graph, ngf.meyer_frame(3, graph.lmax), [100]).shape == (3, graph.n_vertices, 1)
    True
    """
    return decompose(graph, frame, impulses(graph, vertices))


def impulses(graph: Laplacian, vertices: ArrayLike) -> np.ndarray:
    centres = np.atleast_1d(vertices)
    if centres.dtype.kind not in "iu" or ((centres < 0) | (centres >= graph.n_vertices)).any():
        raise InputError(f"Vertices must be whole numbers from 0 to {graph.n_vertices - 1}.")
    return (np.arange(graph.n_vertices)[:, None] == centres).astype(np.float32)


def smooth(
    graph: Laplacian, signals: ArrayLike, tau: float, *, precision: str = "float32"
) -> np.ndarray:
    """Smooth signals by letting them spread along the edges, as heat would.

    Each result is a weighted mean of the vertices that have data. So a constant stays constant, and
    NaN stays NaN and spreads nowhere.

    Parameters
    ----------
    graph : Graph
        What to smooth along.
    signals : array of shape (n_vertices, n_signals)
        They may hold NaN.
    tau : float
        The time τ in the kernel exp(−τλ). On a cortex graph the FWHM is about 3.33·√τ mm.
    precision : {"float32", "float64"}
        The arithmetic.

    Returns
    -------
    array of shape (n_vertices, n_signals)

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> values = ngf.read_signals(graph, images).values
    >>> bool(ngf.smooth(graph, values, tau=4).std() < values.std())
    True
    """
    if not 0 < tau < np.inf:
        raise InputError(f"tau must be a positive number, not {tau}.")
    checked = graph.check_signals(signals, allow_missing=True)
    heat = _heat_coefficients(tau, graph.lmax)
    result = np.empty(checked.shape, precision)

    def smooth_block(start: int) -> None:
        values = checked[:, start : start + _BLOCK]
        known = None if np.isfinite(values).all() else np.isfinite(values)
        values = values if known is None else np.where(known, values, 0)
        # Only deviations are filtered, so that the error does not scale with a baseline.
        count = len(values) if known is None else np.maximum(known.sum(axis=0), 1)
        level = (values.sum(axis=0, dtype=np.float64) / count).astype(
            np.result_type(values, precision)
        )
        if known is None:
            deviations, reach = values - level, _whole_reach(graph, tau, precision)
            total = apply_polynomials(graph, heat, deviations, precision)[0]
        else:
            deviations = (values - level) * known
            masks = known[:, :1] if (known == known[:, :1]).all() else known
            both = apply_polynomials(graph, heat, np.hstack([deviations, masks]), precision)[0]
            total, reach = np.hsplit(both, [values.shape[1]])
        # Where almost no heat arrives the quotient would be rounding error: lean on the input.
        self_weight = np.maximum(_LEAST_REACH - reach, 0)
        faint = self_weight.any(axis=1)
        total[faint] += self_weight[faint] * deviations[faint]
        total /= reach + self_weight
        if known is not None:
            total[~known] = np.nan
        np.add(total, level, out=result[:, start : start + _BLOCK])

    map_threads(smooth_block, range(0, checked.shape[1], _BLOCK))
    return result


def _filtered(
    graph: Laplacian, bank: FilterBank, signals: np.ndarray, precision: str
) -> np.ndarray:
    check_frame_fits(graph, bank.frame)
    piece = Piece(graph, np.ones(graph.n_vertices, bool), signals, max(signals.shape[1], LANES))
    return filter_pieces(graph, [piece], bank, precision)[0].bands


@cached_on_first()
def _whole_reach(graph: Laplacian, tau: float, precision: str) -> np.ndarray:
    """Kept, since a long run is smoothed a few volumes at a time."""
    ones = np.ones((graph.n_vertices, 1), precision)
    if graph.kind != "normalized":
        return ones
    return np.asarray(
        apply_polynomials(graph, _heat_coefficients(tau, graph.lmax), ones, precision)[0]
    )


def _heat_coefficients(tau: float, lmax: float) -> np.ndarray:
    """The series of exp(−τλ), in Bessel functions. Its terms' sizes sum to 1, at λ = 0."""
    half = tau * lmax / 2
    # They fall like a Gaussian of variance ``half``.
    k = np.arange(int(min(6 * np.sqrt(half) + 10, MAX_ORDER)) + 1)
    sizes = np.where(k > 0, 2, 1) * special.ive(k, half)
    is_enough = 1 - np.cumsum(sizes) <= _HEAT_TOLERANCE
    if not is_enough.any():
        raise InputError(f"tau = {tau:g} is too large for this graph. Use a smaller one.")
    return np.asarray((-1.0) ** k * sizes)[None, : max(2, is_enough.argmax() + 1)]
