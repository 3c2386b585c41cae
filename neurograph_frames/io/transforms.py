"""ITK and FSL transforms, read by nitransforms and applied to points."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from scipy import ndimage

from ..errors import InputError
from .files import reading
from .names import split_extension
from .text import read_text
from .volumes import Grid

Step = tuple[str, bool]
"""A transform file, and whether to use its inverse."""


def pull_points(
    points: np.ndarray, steps: Sequence[Step], moving: Grid, reference: Grid | None
) -> np.ndarray:
    """Where points of the reference lie in the moving image, in world mm.

    ``steps`` lead from the moving image to the reference, as when resampling one onto the other.
    """
    for file, inverse in reversed(steps):
        grids = (moving, reference) if len(steps) == 1 else (None, None)
        with (
            reading(file, "an ITK or FSL transform") as path,
            warnings.catch_warnings(action="ignore"),
        ):
            if inverse and not is_linear(path):
                raise InputError("a warp cannot be inverted here. Give its inverse's own file.")
            for piece in _pieces(path, *(grids[::-1] if inverse else grids)):
                if isinstance(piece, np.ndarray):
                    matrix = np.linalg.inv(piece) if inverse else piece
                    points = nib.affines.apply_affine(matrix, points)
                else:
                    points = _displaced(points, piece)
    return points


def is_linear(path: Path) -> bool:
    return split_extension(path)[1] not in (".h5", ".nii", ".nii.gz")


def _pieces(path: Path, moving: Grid | None, reference: Grid | None) -> list[Any]:
    """Matrices and displacement images in RAS, in the order in which they act on points."""
    from nitransforms.io import fsl, itk

    if split_extension(path)[1] == ".h5":
        stored = itk.ITKCompositeH5.from_filename(path)
        return [item.to_ras() if hasattr(item, "to_ras") else item for item in reversed(stored)]
    if not is_linear(path):
        field = nib.Nifti1Image.from_filename(path)
        if field.shape[3:] != (1, 3):
            raise InputError("only ITK's warps are read. Convert it, or resample with applywarp.")
        return [itk.ITKDisplacementsField.from_image(field)]
    with path.open("rb") as stream:
        if b"\0\0" in stream.read(16):
            stream.seek(0)
            return [itk.ITKLinearTransform.from_binary(stream).to_ras()]
    text = read_text(path)
    if "Insight Transform" in text:
        if text.count("\nTransform:") != 1 or not ("Affine" in text or "MatrixOffset" in text):
            raise InputError("it must hold one affine. Convert it with ConvertTransformFile.")
        return [itk.ITKLinearTransform.from_string(text).to_ras()]
    matrix = fsl.FSLLinearTransform.from_string(text)
    if moving is None or reference is None:
        raise InputError(
            "an FSL matrix works alone, and on voxel graphs. Convert it to ITK's format."
        )
    return [matrix.to_ras(moving=_blank(moving), reference=_blank(reference))]


def _displaced(points: np.ndarray, field: Any) -> np.ndarray:
    """As in ITK: linear interpolation, and no displacement outside the field."""
    voxels = nib.affines.apply_affine(np.linalg.inv(field.affine), points).T
    shifts = np.moveaxis(np.asarray(field.dataobj), -1, 0)
    return points + np.column_stack([ndimage.map_coordinates(s, voxels, order=1) for s in shifts])


def _blank(grid: Grid) -> Any:
    return nib.Nifti1Image(np.broadcast_to(np.uint8(0), grid.shape), grid.affine)
