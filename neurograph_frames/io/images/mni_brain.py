"""The brain of the MNI152 template, as nilearn ships it."""

from functools import cache

import numpy as np
from scipy import ndimage

from ..templates import nilearn_file
from .opening import open_volume
from .volumes import Grid

_STEP_MM = 4


def template_at(points: np.ndarray) -> np.ndarray:
    """Brightness from 0 to 1 at world points of shape (…, 3); 0 outside the brain."""
    volume, grid = _template()
    voxels = np.moveaxis(grid.to_voxels(points), -1, 0)
    return np.asarray(ndimage.map_coordinates(volume, voxels, np.float32, order=1) / 255)


@cache
def coarse_brain() -> tuple[np.ndarray, Grid]:
    """Give the brain as a mask with 4 mm voxels."""
    volume, grid = _template()
    mask = volume[::_STEP_MM, ::_STEP_MM, ::_STEP_MM] > 50
    return mask, Grid(mask.shape, grid.affine @ np.diag([_STEP_MM] * 3 + [1]))


@cache
def _template() -> tuple[np.ndarray, Grid]:
    image, grid = open_volume(nilearn_file("mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"))
    values = image.gather(dtype=np.float32)[0]
    return (values * (255 / values.max())).astype(np.uint8).reshape(grid.shape, order="F"), grid
