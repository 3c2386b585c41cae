"""The plane that parts a voxel graph's left from its right."""

import math

import numpy as np

from ..errors import InputError, warn
from .anatomy import MIDLINE_MM
from .mirror import bisecting_plane

_CLEARLY_BETTER = 0.02
"""The share of labelled voxels by which a plane must beat x = 0 to replace it unasked."""
_LEAST_RIGHTWARD = 0.8

Halves = tuple[np.ndarray, np.ndarray]
"""World positions of the voxels that are labelled left, and right."""


def find_midplane(
    midline: float | str, positions: np.ndarray, halves: Halves | None
) -> tuple[float, ...]:
    """``VoxelAnatomy.midplane`` for a world x, ``"mask"`` or ``"auto"``."""
    if midline not in ("auto", "mask"):
        if isinstance(midline, str) or not math.isfinite(midline):
            raise InputError(f"--midline must be auto, mask or a number, not {midline!r}.")
        return _at_x(midline)
    plane = None if halves is None else bisecting_plane(*halves)
    if plane is not None and plane[0] < -_LEAST_RIGHTWARD:
        raise InputError(
            "its left label lies to the right of its right one, so left and right are swapped in"
            " its header or its labels. Mend it; --midline 0 trusts the header."
        )
    if halves is None or plane is None or plane[0] < _LEAST_RIGHTWARD:
        if midline == "auto":
            return _at_x(0)
        centre = positions[:, 0].mean()
        warn(
            f"Left and right were parted at the mask's centre, x = {centre:.1f} mm. That holds"
            " only if it covers both sides alike and the head is straight. An aseg gives a better"
            " midline."
        )
        return _at_x(centre)
    if midline == "auto":
        at_zero = _misplaced(halves, _at_x(0))
        if at_zero < _misplaced(halves, plane) + _CLEARLY_BETTER:
            return _at_x(0)
        warn(
            f"x = 0 would put {at_zero:.0%} of the labelled voxels on the wrong side, so left and"
            " right were parted between the labels. --midline sets this."
        )
    return plane


def _at_x(x: float) -> tuple[float, ...]:
    return 1.0, 0.0, 0.0, float(x)


def _misplaced(halves: Halves, plane: tuple[float, ...]) -> float:
    left, right = (points @ plane[:3] - plane[3] for points in halves)
    return float((np.concatenate([left, -right]) > MIDLINE_MM).mean())
