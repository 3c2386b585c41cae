"""The reference region that turns PET uptake into SUVR."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import sparse

from ..errors import InputError, warn
from ..graphs.masks import mask_anatomy
from ..io.image import Image
from ..io.names import space_label
from ..io.surfaces import Vertices
from ..io.transforms import Step
from .coverage import interpolate, other_space
from .sampling import make_sampler


def reference_weights(
    image: Image, region: str, labels: Sequence[int] | None, transforms: Sequence[Step] = ()
) -> sparse.csr_array:
    """Samples the image at each voxel of the region, to which any ``transforms`` lead from it."""
    if isinstance(image.canvas, Vertices):
        raise InputError("SUVR needs PET as a volume or CIFTI. Give that, or scale it beforehand.")
    wanted = space_label(region)
    if not transforms and (own := other_space(image, wanted)):
        raise InputError(
            f"it is in space {own} and {Path(region).name} in {wanted}. Give a region in its space."
        )
    return make_sampler(image.canvas, mask_anatomy(region, labels), transforms).weights


def reference_uptake(weights: sparse.csr_array, data: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The region's mean in each map."""
    covered, values = interpolate(weights, data, valid)
    if covered.mean() < 0.5 or not (values.mean(axis=1) > 0).all():
        raise InputError(
            f"it covers {covered.mean():.0%} of the reference region, or has no positive uptake"
            " there. Check that the region is in its space."
        )
    if covered.mean() < 0.9:
        warn(f"Only {covered.mean():.0%} of the reference region has data.")
    return np.asarray(values.mean(axis=1))
