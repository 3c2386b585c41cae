"""From a binary mask, probability map, label image or CIFTI file to a set of voxels."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from ..errors import InputError, warn
from ..io.files import naming_file
from ..io.images.cifti import Greyordinates, mask_values
from ..io.images.opening import open_one, open_volume
from ..io.images.volumes import Grid
from ..io.templates import CEREBELLUM_LABELS
from ..io.transforms import Step, pull_points
from ..limits import MAX_VERTICES, check_limit
from .anatomy import VoxelAnatomy
from .interpolation import grid_coordinates
from .midline import find_midplane

WHITE_MATTER_LABELS = (2, 41, 77, 251, 252, 253, 254, 255)
"""FreeSurfer's. The first of each is the left label, and the second the right."""

_STRUCTURES = CEREBELLUM_LABELS, WHITE_MATTER_LABELS
_VERMIS = 172
"""PETSurfer's segmentation takes it out of the two halves of the cerebellum."""
_LEAST_GRADES = 20
_MOST_ALIKE = 0.4


def mask_anatomy(
    mask: Any,
    labels: Sequence[int] | np.ndarray | None = None,
    threshold: float | None = None,
    grid: Grid | None = None,
    transforms: Sequence[Step] = (),
    midline: float | str = 0.0,
    structure: Sequence[int] = (),
) -> VoxelAnatomy:
    """The voxels of a mask, on its own grid or resampled to ``grid``.

    ``structure`` gives the labels to take from a FreeSurfer-coded image if none were chosen.
    """
    labels = [] if labels is None else list(np.ravel(labels).tolist())
    name, own_grid, values = _mask_values(mask, bool(labels) or threshold is not None)
    grid = grid or own_grid
    with naming_file(name):
        if not labels and threshold is None:
            threshold = _half_of_scale(name, values, own_grid)
        if not labels and threshold is None and (present := _freesurfer_labels(values)):
            vermis = [_VERMIS] if structure is CEREBELLUM_LABELS else []
            labels = [label for label in (*structure, *vermis) if label in present]
            if not labels:
                raise InputError(
                    "it is a FreeSurfer-coded label image. Choose from it with --labels, or"
                    " --reference-labels for SUVR."
                )

        def voxels_of(chosen: Sequence[int] | None) -> np.ndarray:
            field, level = _membership(values, chosen, threshold)
            inside = np.flatnonzero(_resampled(field, own_grid, grid, transforms) > level)
            if not len(inside):
                raise InputError(
                    "no voxel is selected. Check the labels and the threshold, and that the mask"
                    " is in the space of the image it is resampled to."
                )
            check_limit(len(inside), MAX_VERTICES, "voxels", "Use a coarser grid (--like).")
            return inside

        anatomy = VoxelAnatomy(grid, voxels_of(labels))
        halves = None
        if midline in ("auto", "mask") and (pair := _side_labels(values, labels or ())):
            carry = _affine_onto(anatomy, own_grid, transforms)
            # The whole of each label, since the grid may cut more off one than off the other.
            places = (np.flatnonzero(np.rint(values) == label) for label in pair)
            left, right = (apply_affine(carry, own_grid.voxels(place)) for place in places)
            halves = left, right
        return replace(anatomy, midplane=find_midplane(midline, anatomy.positions, halves))


def open_grid(source: Any) -> Grid:
    """The voxel grid of a volume or of a CIFTI file."""
    image = open_one(source)
    with naming_file(image.name):
        return (
            image.canvas.grid if isinstance(image.canvas, Greyordinates) else open_volume(source)[1]
        )


def _mask_values(mask: Any, by_value: bool) -> tuple[str, Grid, np.ndarray]:
    image = open_one(mask)
    if isinstance(image.canvas, Grid):
        return image.name, image.canvas, np.nan_to_num(image.single_map(), posinf=0, neginf=0)
    if not isinstance(image.canvas, Greyordinates):
        raise InputError(
            f"{image.name}: it is not a volume. Give a NIfTI, MGH, .mif or CIFTI mask."
        )
    with naming_file(image.name):
        grid = image.canvas.grid
    canvas = image.canvas
    stored = (
        np.nan_to_num(image.single_map())
        if by_value and image.n_volumes == 1
        else mask_values(image)
    )
    is_labelled = by_value and bool(image.label_names)
    inside = (
        np.flatnonzero(canvas.voxels[:, 0] >= 0) if is_labelled else canvas.inside("CEREBELLUM")
    )
    values = np.zeros(grid.size)
    values[grid.elements(canvas.voxels[inside])] = 1 if stored is None else stored[inside]
    return image.name, grid, values


def _half_of_scale(name: str, values: np.ndarray, grid: Grid) -> float | None:
    """The threshold for probabilities in whole percent or in bytes; None for any other mask.

    Labels are the same from one voxel to the next, and probabilities seldom are.
    """
    top = values.max()
    scale = 100 if 50 < top <= 100 else 255 if 230 <= top <= 255 else None
    if scale is None or (values % 1).any() or len(np.unique(values)) < _LEAST_GRADES:
        return None
    volume = np.where((values > 0) & (values < top), values, np.nan).reshape(grid.shape, order="F")
    steps = np.concatenate([np.diff(volume, axis=axis).ravel() for axis in range(3)])
    if np.sum(steps == 0) >= _MOST_ALIKE * np.isfinite(steps).sum():
        return None
    warn(
        f"{Path(name).name} was read as probabilities from 0 to {scale}, and the voxels above"
        f" {scale / 2:g} were taken. --threshold sets this."
    )
    return scale / 2


def _freesurfer_labels(values: np.ndarray) -> set[float]:
    """The labels present, if they are FreeSurfer's; an atlas numbered from 1 has its own."""
    present = set(np.unique(values.round(2)).tolist())
    is_coded = any(present >= set(labels[:2]) for labels in _STRUCTURES)
    return (
        present
        if is_coded and 1 not in present and all(label % 1 == 0 for label in present)
        else set()
    )


def _side_labels(values: np.ndarray, chosen: Sequence[int]) -> Sequence[int] | None:
    """FreeSurfer's left and right label, of the chosen structure if it has them."""
    present = _freesurfer_labels(values)
    pairs = [labels[:2] for labels in _STRUCTURES if present >= set(labels[:2])]
    return min(pairs, key=set(chosen).isdisjoint, default=None)


def _affine_onto(anatomy: VoxelAnatomy, mask_grid: Grid, transforms: Sequence[Step]) -> np.ndarray:
    """From the mask's voxels to the graph's world: of a warp, the nearest affine."""
    points = np.vstack([anatomy.positions, anatomy.positions[0] + np.eye(3)])
    pulled = mask_grid.to_voxels(pull_points(points, transforms, mask_grid, anatomy.canvas))
    fit = np.linalg.lstsq(np.column_stack([pulled, np.ones(len(points))]), points)[0]
    return np.vstack([fit.T, [0, 0, 0, 1]])


def _membership(
    values: np.ndarray, labels: Sequence[int] | None, threshold: float | None
) -> tuple[np.ndarray, float]:
    """A field that can be interpolated, and the level above which a voxel belongs."""
    whole = np.rint(values)
    # Most of a mask is background.
    marked = np.flatnonzero(values)
    is_whole = np.allclose(values.flat[marked], whole.flat[marked], rtol=0, atol=0.01)
    present = set(np.unique(whole.flat[marked]).tolist()) - {0}
    if labels:
        if threshold is not None or not is_whole:
            raise InputError("labels need an image of whole numbers, and no threshold.")
        if absent := [label for label in labels if label not in present]:
            raise InputError(f"it has no voxel with label {absent}. Check its lookup table.")
        return np.isin(whole, labels).astype(float), 0.5
    if threshold is not None and 0 < threshold < 1 and values.max() >= 100:
        warn(
            f"The mask's values reach {values.max():g}, so a threshold of {threshold:g} takes"
            " nearly all that is above 0. Give it in the mask's own units."
        )
    if is_whole and threshold is not None:
        return (whole > threshold).astype(float), 0.5
    if is_whole:
        if len(present) > 1:
            warn(
                f"The mask has {len(present)} different values, and all above 0 were taken."
                " See --labels and --threshold."
            )
        return (whole > 0).astype(float), 0.5
    if threshold is None and values.max() > 1.1:
        raise InputError(
            f"its values reach {values.max():g}, so it is no probability. Give --threshold."
        )
    return values, 0.5 if threshold is None else threshold


def _resampled(
    field: np.ndarray, mask_grid: Grid, grid: Grid, transforms: Sequence[Step]
) -> np.ndarray:
    if grid is mask_grid and not transforms:
        return field
    points = pull_points(
        grid.to_world(grid.voxels(np.arange(grid.size))), transforms, mask_grid, grid
    )
    volume = field.reshape(mask_grid.shape, order="F")
    coordinates = grid_coordinates(mask_grid, points).T
    # Rounded, so that a value exactly on the level falls the same way on both sides of the brain.
    return np.round(ndimage.map_coordinates(volume, coordinates, order=1, mode="grid-constant"), 9)
