"""Chains of ITK and FSL transforms, applied to points."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ..errors import InputError, muted_libraries, warn
from . import itk
from .files import PathLike, reading
from .images.opening import open_volume
from .images.volumes import Grid
from .names import split_extension
from .text import read_text

Step = tuple[str | np.ndarray, bool | str]
"""A transform file or matrix, and whether to invert it; or an image, and ``LEVEL`` or ``TILT``."""
TransformLike = PathLike | np.ndarray | tuple[PathLike | np.ndarray, bool | str]

LEVEL, TILT = "level", "tilt"
"""To and from the space that an image is in once QSIPrep has dropped its header's rotation."""


def pull_points(
    points: np.ndarray, steps: Sequence[Step], moving: Grid | None, reference: Grid | None
) -> np.ndarray:
    """Where points of the reference lie in the moving image, in world mm.

    ``steps`` lead from the moving image to the reference, as when resampling one onto the other.
    """
    grids = (moving, reference) if len(steps) == 1 else (None, None)
    for file, how in reversed(as_steps(steps)):
        for piece in _directed_pieces(file, how, grids):
            if isinstance(piece, itk.Warp):
                points = piece.move(points)
            else:
                points = nib.affines.apply_affine(piece, points)
    return points


def as_steps(transforms: Any) -> list[tuple[Any, bool | str]]:
    """From files, 4 × 4 matrices or nitransforms' affines, alone or paired with a direction."""
    steps = []
    for item in transforms if isinstance(transforms, list | tuple) else [transforms]:
        source, how = item if isinstance(item, list | tuple) and len(item) == 2 else (item, False)
        if not isinstance(source, str | os.PathLike):
            source = np.asarray(getattr(source, "matrix", source))
            if source.shape != (4, 4):
                raise InputError("A transform must be a file or a 4 × 4 matrix. Save a warp first.")
        steps.append((source, how))
    return steps


def is_linear(path: Path) -> bool:
    """Whether the name alone shows that the file holds no warp."""
    return split_extension(path)[1] not in (".h5", ".nii", ".nii.gz")


def _directed_pieces(file: Any, how: bool | str, grids: Sequence[Grid | None]) -> list[itk.Piece]:
    if isinstance(file, np.ndarray):
        return [np.linalg.inv(file) if how else file]
    if how in (LEVEL, TILT):
        tilt = _tilt(open_volume(file)[1])
        return [tilt if how == LEVEL else np.linalg.inv(tilt)]
    with (
        reading(file, "an ITK or FSL transform") as path,
        muted_libraries(),
    ):
        if not how:
            return _pieces(path, *grids)
        pieces = _pieces(path, *reversed(grids))
        matrices = [piece for piece in pieces if isinstance(piece, np.ndarray)]
        if len(matrices) < len(pieces):
            raise InputError("a warp cannot be inverted here. Give its inverse's own file.")
        return [np.linalg.inv(matrix) for matrix in reversed(matrices)]


def _pieces(path: Path, moving: Grid | None, reference: Grid | None) -> list[itk.Piece]:
    if split_extension(path)[1] == ".h5":
        return itk.h5_pieces(path)
    if not is_linear(path):
        return itk.nifti_pieces(path)
    with path.open("rb") as stream:
        start = stream.read(16)
    if b"\0\0" in start or start.startswith(b"MATLAB"):
        return itk.matlab_pieces(path)
    text = read_text(path)
    if "Insight Transform" in text:
        return itk.text_pieces(text)
    from nitransforms.io import fsl

    if np.loadtxt(text.splitlines()).shape != (4, 4):
        raise ValueError("it is no 4 × 4 matrix")
    if moving is None or reference is None:
        raise InputError(
            "an FSL matrix works alone, and on voxel graphs. Convert it to ITK's format."
        )
    if split_extension(path)[1] != ".mat":
        warn(
            f"{path.name} was read as FLIRT's matrix. NiftyReg's looks the same and means something"
            " else: convert such a one to ITK's format."
        )
    matrix = fsl.FSLLinearTransform.from_string(text)
    return [matrix.to_ras(moving=_blank(moving), reference=_blank(reference))]


def _tilt(grid: Grid) -> np.ndarray:
    """From the levelled space to the image's. They share its right, front, lowest voxel."""
    turn = nib.orientations.ornt_transform(
        nib.io_orientation(grid.affine), nib.orientations.axcodes2ornt("LPS")
    )
    lps = grid.affine @ nib.orientations.inv_ornt_aff(turn, grid.shape)
    level = nib.affines.from_matvec(np.diag(nib.affines.voxel_sizes(lps) * [-1, -1, 1]), lps[:3, 3])
    return np.asarray(lps @ np.linalg.inv(level))


def _blank(grid: Grid) -> Any:
    return nib.Nifti1Image(np.broadcast_to(np.uint8(0), grid.shape), grid.affine)
