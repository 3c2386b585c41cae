"""Recognises a volume that was never brought to the template that it is read in.

No clue is enough by itself: many files in MNI space carry the scanner's code, for one.
"""

import nibabel as nib
import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..graphs.graph import Graph
from ..io.images.image import Image
from ..io.images.mni_brain import coarse_brain
from ..io.images.volumes import Grid
from ..io.names import space_label

_SCANNER = 1
_TILT_DEGREES = 1.0
_MISFIT, _MISFIT_IN_ALL = 0.06, 0.22
"""Shares of the brain. Real maps in MNI space that exceed the first both ways stay under 0.19."""
_BRAIN_SIZES = 0.5, 3.0


def check_registered(graph: Graph, image: Image) -> None:
    """Refuse a volume of which two clues say that it is not in the graph's template space."""
    grid, space = image.canvas, str(graph.details.get("space"))
    is_template = space.upper().startswith(("MNI", "IXI549", "SUIT"))
    if not (isinstance(grid, Grid) and is_template) or space_label(image.name):
        return
    clues = []
    if max(grid.header.get("sform_code") or 0, grid.header.get("qform_code") or 0) == _SCANNER:
        clues.append("its header says scanner space")
    if (tilt := np.degrees(nib.affines.obliquity(grid.affine).max())) > _TILT_DEGREES:
        clues.append(f"its grid is tilted by {tilt:.0f}°")
    if len(clues) == 1 and _lies_beside_the_brain(image, grid):
        clues.append("its brain does not lie on the template's")
    if len(clues) > 1:
        raise InputError(
            f"it is not in the graph's space, {space}: {' and '.join(clues)}."
            " Normalize it, or give --transform. If it is registered, give --ignore-space."
        )


def _lies_beside_the_brain(image: Image, grid: Grid) -> bool:
    """Whether it both misses the brain and reaches beyond it. A slab or a head does only one."""
    values = np.nan_to_num(next(image.read(slice(None)))[0].astype(float))
    has_signal = values != 0
    if values.any() and values.min() >= -0.2 * values.max():
        # Uptake and intensity are not masked, so the head is what is bright.
        has_signal = values > 0.4 * values[values > values.mean() / 8].mean()
    brain, coarse = coarse_brain()
    size = has_signal.sum() * grid.voxel_sizes.prod() / (brain.sum() * coarse.voxel_sizes.prod())
    if not _BRAIN_SIZES[0] < size < _BRAIN_SIZES[1]:
        return False
    core = coarse.to_world(np.argwhere(ndimage.binary_erosion(brain)))
    points = grid.to_world(grid.voxels(np.flatnonzero(has_signal)[::7]))
    around = ndimage.binary_dilation(brain).ravel(order="F")
    missed, beyond = _share_outside(core, has_signal, grid), _share_outside(points, around, coarse)
    return min(missed, beyond) > _MISFIT and missed + beyond > _MISFIT_IN_ALL


def _share_outside(points: np.ndarray, mask: np.ndarray, grid: Grid) -> float:
    elements = grid.elements(np.rint(grid.to_voxels(points)))
    return float(1 - np.mean(mask[elements] & (elements >= 0)))
