"""Lets filters that change only at the coarse end skip most of their terms.

Keeping every s-th Chebyshev coefficient, times s, repeats a polynomial's shape s times along the
angle. A short low-pass filter first takes out what the repeats would pass. The recurrence still
makes every term, but adding one to each band costs as much again, and few are added here.
"""

from dataclasses import dataclass

import numpy as np

from .chebyshev import Kernels, at_nodes, errors_of, expand, nodes

_STRIDES = (2, 3, 4, 6, 8)
_SHORTEST = 96
_ADDING = 0.14
"""The cost of adding a term to one band, over that of making it."""
_LENGTHS = (1.0, 1.03, 1.06, 1.12)
"""Over the plain polynomials', since thinning adds a small error of its own."""


@dataclass(frozen=True, eq=False)
class Thinned:
    """The filters are ``constants`` plus ``coefficients``' polynomials after the ``low_pass``."""

    low_pass: np.ndarray
    coefficients: np.ndarray
    constants: np.ndarray


def thinned(
    kernels: Kernels, lmax: float, order: int, tolerance: float, n_tight: int
) -> Thinned | None:
    """Find a cheaper form of kernels that need polynomials of some ``order``, if there is one.

    The squares of the first ``n_tight`` must sum to 1.
    """
    if order < _SHORTEST:
        return None
    wanted = kernels(nodes(lmax, 16 * order))
    (n_bands, count), constants = wanted.shape, np.rint(wanted[:, :1])
    varies = np.abs(wanted - constants).max(axis=0) > tolerance / 10
    edge = np.pi * (1 - varies.argmax() / (count - 1))
    gaps = {stride: 2 * np.pi / stride - 2 * edge for stride in _STRIDES}
    passes = {s: _low_pass(np.pi / s, gap, tolerance / 40) for s, gap in gaps.items() if gap > 0}

    def cost(stride: int) -> float:
        extra = 1.5 * passes[stride].size + 0.05 * order if stride > 1 else 0
        return extra + order * (1 + _ADDING * n_bands / stride)

    if (stride := min([1, *passes], key=cost)) == 1:
        return None
    series = expand(lambda x: kernels(x) - constants, lmax, 4 * order)
    series *= stride * (np.arange(4 * order) % stride == 0)
    for length in _LENGTHS:
        kept = series[:, : int(length * order) // stride * stride + stride + 1]
        approximated = constants + at_nodes(passes[stride], count) * at_nodes(kept, count)
        if max(errors_of(approximated, wanted, kept.shape[1] / count, n_tight)) <= tolerance:
            return Thinned(passes[stride], kept, constants[:, 0])
    return None


def _low_pass(middle: float, gap: float, ripple: float) -> np.ndarray:
    """Kaiser's windowed filter, which falls from 1 to 0 across a ``gap`` around an angle."""
    decibels = -20 * np.log10(ripple)
    order = int(min((decibels - 8) / (4.57 * gap), 10_000)) + 2
    k, window = np.arange(order + 1), np.kaiser(2 * order + 1, 0.1102 * (decibels - 8.7))[order:]
    ideal = np.where(k > 0, 2, 1) * middle / np.pi * np.sinc(k * middle / np.pi)
    return np.asarray((-1.0) ** k * ideal * window)[None]
