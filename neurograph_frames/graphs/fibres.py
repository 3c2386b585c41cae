"""Where a DSI Studio file lies, and which of its voxels are white matter."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..io.files import naming_file
from ..io.images.fib import Fib
from ..io.images.volumes import Grid
from ..limits import MAX_VERTICES, check_limit
from .anatomy import VoxelAnatomy
from .masks import open_grid
from .midline import find_midplane

_SHARE_OF_OTSU = 0.6
"""Where DSI Studio's own tracking stops by default."""


def fib_grid(fib: Fib, like: Any, mask: Any, mask_is_elsewhere: bool) -> tuple[Grid, str]:
    """The grid, and what gave its position: ``trans``, ``like``, ``mask`` or ``none``."""
    name = Path(fib.name).name
    if like is None and fib.affine is not None:
        return fib.grid(), "trans"
    if like is None and mask is None:
        warn(
            f"Left and right are unverified: {name} does not say where it lies. Its axes were"
            " taken as LPS and its middle as the origin, so other images will not line up with"
            " the graph. Give --like an image on the grid of the diffusion data."
        )
        return fib.grid(), "none"
    if like is None and mask_is_elsewhere:
        raise InputError(
            f"{fib.name}: it does not say where it lies, so the mask cannot be brought to it. Give"
            " --like an image on the grid of the diffusion data."
        )
    placed_by = "mask" if like is None else "like"
    grid = fib.grid(open_grid(mask if like is None else like))
    if fib.affine is None:
        warn(
            f"Left and right are unverified: {name} does not say where it lies. It was placed on"
            f" the grid of {'the mask' if like is None else '--like'}, with the axes that DSI"
            " Studio and QSIRecon write (LPS). If another program wrote it, check a known landmark."
        )
    elif not np.allclose(grid.affine, fib.affine, atol=0.01):
        warn(
            f"Left and right are unverified: the trans of {name} disagrees with --like, which was"
            " used. Check that the image belongs to this file."
        )
    return grid, placed_by


def anisotropic_voxels(
    fib: Fib, grid: Grid, threshold: float | None, midline: float | str
) -> tuple[VoxelAnatomy, float]:
    """The voxels whose anisotropy exceeds the threshold, and that threshold."""
    from dipy.segment.threshold import otsu

    values = fib.anisotropy()
    if threshold is None:
        threshold = _SHARE_OF_OTSU * (float(otsu(values)) if np.ptp(values) else values.max())
    inside = np.flatnonzero(values > threshold)
    with naming_file(fib.name):
        if not len(inside):
            raise InputError(
                f"no voxel's anisotropy exceeds {threshold:g}; the largest is {values.max():.3g}."
                " Lower --threshold."
            )
        check_limit(len(inside), MAX_VERTICES, "voxels", "Raise --threshold, or give --mask.")
    anatomy = VoxelAnatomy(grid, inside)
    midplane = find_midplane(midline, anatomy.positions, None)
    return replace(anatomy, midplane=midplane), float(threshold)
