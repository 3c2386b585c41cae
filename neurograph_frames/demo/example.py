"""A tiny simulated cohort, for examples and first trials."""

from typing import Any

import nibabel as nib
import numpy as np
from scipy import ndimage

from ..graphs.graph import Graph
from ..graphs.voxel import voxel_graph

_SHAPE = (21, 11, 9)
_LEFT_GAIN = 1.8


def simulate_cohort(n_people: int = 8, seed: int = 0) -> tuple[Graph, list[Any]]:
    """Simulate a small graph and a map for each of a few people, to try things on.

    The graph is an ellipsoid of 4 mm voxels in the cerebellum's place. Each map is smooth noise
    that is stronger on the left.

    Parameters
    ----------
    n_people : int
        The number of maps.
    seed : int
        Fixes the noise.

    Returns
    -------
    graph : Graph
    images : list of nibabel.Nifti1Image

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort(3)
    >>> len(images), images[0].shape
    (3, (21, 11, 9))
    """
    offsets = np.moveaxis(np.indices(_SHAPE), 0, -1) - (np.array(_SHAPE) - 1) / 2
    inside = np.square(offsets / [9.6, 4.6, 3.6]).sum(axis=-1) < 1
    affine = nib.affines.from_matvec(4 * np.eye(3), [-40, -82, -50])
    noise = np.random.default_rng(seed).standard_normal((n_people, *_SHAPE))
    gain = np.where(offsets[..., 0] < 0, _LEFT_GAIN, 1)
    maps = 5 * gain * ndimage.gaussian_filter(noise, (0, 1, 1, 1), mode="wrap")
    images = [nib.Nifti1Image(values.astype(np.float32), affine) for values in maps]
    return voxel_graph(nib.Nifti1Image(inside.astype(np.uint8), affine)), images
