"""The anatomy that voxel maps are drawn over: the MNI152 template that nilearn ships."""

from functools import cache

import numpy as np
from scipy import ndimage

from ..graphs.anatomy import VoxelAnatomy
from ..graphs.graph import Graph
from ..io.opening import open_volume
from ..io.templates import nilearn_file
from ..io.volumes import Grid

_MOSTLY = 0.9


def lies_on_template(graph: Graph) -> bool:
    """By its space label; without one, if it has the template's midline and lies in its brain."""
    if not isinstance(graph.anatomy, VoxelAnatomy):
        return False
    if space := graph.details.get("space"):
        return str(space).upper().startswith(("MNI152", "MNI305", "SUIT")) or space == "MNI"
    if graph.anatomy.midplane != (1, 0, 0, 0) or graph.anatomy.is_folded:
        return False
    return bool((template_at(graph.positions) > 0).mean() > _MOSTLY)


def template_at(points: np.ndarray) -> np.ndarray:
    """Brightness from 0 to 1 at world points of shape (…, 3); 0 outside the brain."""
    volume, grid = _template()
    voxels = np.moveaxis(grid.to_voxels(points), -1, 0)
    return np.asarray(ndimage.map_coordinates(volume, voxels, np.float32, order=1) / 255)


@cache
def _template() -> tuple[np.ndarray, Grid]:
    image, grid = open_volume(nilearn_file("mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"))
    values = image.gather(dtype=np.float32)[0]
    return (values * (255 / values.max())).astype(np.uint8).reshape(grid.shape, order="F"), grid
