"""A Parseval frame: prototype kernels, warped and perhaps merged."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..limits import check_band_count
from .chebyshev import from_angle
from .kernels import PUBLISHED_GAMMA, bspline_kernels, meyer_kernels
from .warp import Warp, multiresolution_warp


@dataclass(frozen=True, repr=False)
class Frame:
    """A set of bands that together lose nothing: the squares of their kernels sum to one.

    A kernel says how much of each eigenvalue a band passes, and ``frame(eigenvalues)`` has shape
    (n_bands, n). Frames come from ``design_frame``, ``wavelength_frame`` and ``load_frame``.

    Attributes
    ----------
    n_bands : int
        With the residual band that an energy fraction adds.
    lmax : float
        Past this eigenvalue the last kernel is 1, so a frame also fits a longer spectrum.
    design : str
        How the bands were placed.
    shape : float
        γ of Meyer-type kernels, or the degree of B-splines.
    laplacian : str or None
        The kind of operator that it was designed for.

    Examples
    --------
    >>> import numpy as np
    >>> import neurograph_frames as ngf
    >>> frame = ngf.meyer_frame(4, lmax=2)
    >>> np.square(frame([0.1, 0.7, 1.9])).sum(axis=0).round(6)
    array([1., 1., 1.])
    """

    prototype: str
    n_kernels: int
    lmax: float
    shape: float
    """γ of Meyer-type kernels, or the degree of B-splines."""
    warp: Warp | None = None
    merge_starts: tuple[int, ...] | None = None
    """The first kernel of each band, where bands merge several."""
    design: str = "prototype"
    laplacian: str | None = None
    """The operator it was designed for, whose eigenvalues have units of their own."""
    energy_fraction: float = 1.0

    def __post_init__(self) -> None:
        check_band_count(self.n_kernels)
        if not (math.isfinite(self.lmax) and self.lmax > 0):
            raise InputError(f"lmax must be a positive number, not {self.lmax}.")
        if self.prototype not in ("meyer", "bspline"):
            raise InputError(f"Unknown prototype {self.prototype!r}.")
        if self.prototype == "meyer" and not 1 < self.shape < 100:
            raise InputError(f"gamma must lie between 1 and 100, not {self.shape}.")
        if self.prototype == "bspline" and self.shape not in range(2, 16):
            raise InputError(f"The B-spline degree must be from 2 to 15, not {self.shape}.")
        starts = self.merge_starts
        if starts is not None and (
            starts[:1] != (0,) or list(starts) != sorted(set(starts) & set(range(self.n_kernels)))
        ):
            raise InputError("Merged bands must start at kernel 0 and follow in order.")

    def __repr__(self) -> str:
        return f"<Frame: {self.n_bands} bands, {self.design}>"

    def __call__(self, eigenvalues: ArrayLike) -> np.ndarray:
        position = self.warped(eigenvalues) / self.lmax
        if self.prototype == "meyer":
            kernels = meyer_kernels(position, self.n_kernels, self.shape)
        else:
            kernels = bspline_kernels(position, self.n_kernels, int(self.shape))
        if self.merge_starts is None:
            return kernels
        return np.sqrt(np.add.reduceat(kernels**2, self.merge_starts))

    @property
    def n_bands(self) -> int:
        """The number of bands, counting the residual one that an energy fraction adds."""
        return self.n_kernels if self.merge_starts is None else len(self.merge_starts)

    def squared(self, eigenvalues: ArrayLike) -> np.ndarray:
        return self(eigenvalues) ** 2

    def warped(self, eigenvalues: ArrayLike) -> np.ndarray:
        """The warp T(λ), from [0, lmax] onto itself."""
        position = np.maximum(np.ravel(np.asarray(eigenvalues, float)) / self.lmax, 0)
        return self.lmax * (position if self.warp is None else self.warp(position))

    def edges(self) -> np.ndarray:
        """n_bands + 1 eigenvalues: 0, those where half the weight has passed a band, and lmax."""
        return np.array(_edges(self))


def last_band_alone_from(frame: Frame) -> float:
    """An eigenvalue from which all other kernels are 0. Smooth maps' frames have a low one."""
    probes = from_angle(np.linspace(0, np.pi, 2**6 + 1), frame.lmax)
    return float(probes[~frame(probes)[:-1].any(axis=0)].min(initial=np.inf))


@lru_cache(maxsize=32)
def _edges(frame: Frame) -> tuple[float, ...]:
    grid = from_angle(np.linspace(0, np.pi, 2**15 + 1), frame.lmax)
    grid = grid[grid <= last_band_alone_from(frame)]
    passed = 1 - np.cumsum(frame.squared(grid), axis=0)[:-1]
    return 0.0, *(np.interp(0.5, row, grid) for row in passed), frame.lmax


def meyer_frame(n_bands: int, lmax: float, gamma: float = PUBLISHED_GAMMA) -> Frame:
    """Make smooth bands of equal width, which ignore the signals.

    Parameters
    ----------
    n_bands : int
        The number of bands.
    lmax : float
        The end of the spectrum, such as ``graph.lmax``.
    gamma : float
        How far neighbouring bands overlap. The default is the paper's.

    Returns
    -------
    Frame

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> ngf.meyer_frame(3, lmax=2, gamma=3).edges().round(2)
    array([0.  , 0.67, 1.33, 2.  ])
    """
    return Frame("meyer", n_bands, lmax, gamma)


def bspline_frame(n_bands: int, lmax: float, degree: int = 3) -> Frame:
    """Make many evenly spaced, overlapping bands, to see a spectrum in detail.

    Parameters
    ----------
    n_bands : int
        The number of bands.
    lmax : float
        The end of the spectrum, such as ``graph.lmax``.
    degree : int
        That of the B-splines which are the kernels' squares.

    Returns
    -------
    Frame

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> ngf.bspline_frame(100, lmax=2).n_bands
    100
    """
    return Frame("bspline", n_bands, lmax, degree)


def sosks57(
    n_bands: int = 57, n_lower: int = 20, pivot: float | None = None, lmax: float = 2.0
) -> Frame:
    """Make the paper's bands for white matter, which are narrow at the coarse end and wide beyond.

    Parameters
    ----------
    n_bands : int
        The number of bands.
    n_lower : int
        How many of them lie below the pivot.
    pivot : float, optional
        The eigenvalue where narrow bands give way to wide ones; by default lmax / 20.
    lmax : float
        The end of the spectrum.

    Returns
    -------
    Frame

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> ngf.sosks57().n_bands
    57
    """
    pivot = lmax / 20 if pivot is None else pivot
    if not (0 < n_lower < n_bands and 0 < pivot < lmax):
        raise InputError("n_lower must lie between 0 and n_bands, and pivot between 0 and lmax.")
    return Frame("bspline", n_bands, lmax, 3, multiresolution_warp(pivot / lmax, n_lower / n_bands))
