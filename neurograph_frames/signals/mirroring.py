"""Reads an image with its left and right exchanged."""

from collections.abc import Sequence
from dataclasses import replace

import nibabel as nib
import numpy as np
from scipy import sparse

from ..errors import InputError
from ..graphs.anatomy import LEFT, RIGHT, Anatomy, SurfaceAnatomy, VoxelAnatomy
from ..graphs.mirror import bisecting_plane
from ..io.images.image import Canvas
from ..io.images.volumes import Grid
from ..io.transforms import Step
from .sampling import Sampler, make_sampler

_OFF_CENTRE_MM, _UPRIGHT = 3.0, 0.995


def mirrored_sampler(canvas: Canvas, anatomy: Anatomy, transforms: Sequence[Step] = ()) -> Sampler:
    """Reflect a volume in the midplane, before it is sampled. Others go by the graph's mirror."""
    if isinstance(canvas, Grid) and (plane := _midplane(anatomy)) is not None:
        normal = np.array(plane[:3])
        turn = np.eye(3) - 2 * np.outer(normal, normal)
        reflection = nib.affines.from_matvec(turn, 2 * plane[3] * normal)
        return make_sampler(canvas, anatomy, [*transforms, (reflection, False)])
    if not anatomy.mirror.is_valid:
        raise InputError(
            "it cannot be mirrored, since this graph's two sides do not match. Use a template's"
            " graph, or leave out --flip-by."
        )
    sampler = make_sampler(canvas, anatomy, transforms)
    return replace(sampler, weights=sparse.csr_array(anatomy.mirror.matrix @ sampler.weights))


def _midplane(anatomy: Anatomy) -> Sequence[float] | None:
    """One person's folds have no mirror plane."""
    if isinstance(anatomy, VoxelAnatomy):
        return None if anatomy.is_folded else anatomy.midplane
    return (
        (1.0, 0.0, 0.0, 0.0)
        if isinstance(anatomy, SurfaceAnatomy) and is_centred(anatomy)
        else None
    )


def is_centred(anatomy: SurfaceAnatomy) -> bool:
    """Whether x = 0 parts a mesh whose sides are alike."""
    if not anatomy.mirror.is_valid or len(set(anatomy.canvas.counts.values())) > 1:
        return False
    plane = bisecting_plane(*(anatomy.positions[anatomy.sides == side] for side in (LEFT, RIGHT)))
    return plane[0] > _UPRIGHT and abs(plane[3]) < _OFF_CENTRE_MM
