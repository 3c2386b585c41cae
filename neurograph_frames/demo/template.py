"""Approximate regions drawn on the MNI templates. Good for a demonstration, not for a study."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from ..io.opening import open_volume
from ..io.templates import nilearn_file
from ..io.volumes import Grid


def motor_map() -> Path:
    """A real contrast, left against right button presses (NeuroVault image 10426)."""
    return nilearn_file("image_10426.nii.gz")


@dataclass(frozen=True)
class Head:
    """Tissue probabilities on a grid that is symmetric about x = 0, one value for each voxel."""

    grid: Grid
    positions: np.ndarray
    grey: np.ndarray
    white: np.ndarray

    @property
    def brain(self) -> np.ndarray:
        return np.asarray(self.grey + self.white > 0.3)

    @property
    def below_tentorium(self) -> np.ndarray:
        """An ellipsoid under a sloping roof, behind the brainstem."""
        x, y, z = self.positions.T
        inside = (x / 58) ** 2 + ((y + 62) / 32) ** 2 + ((z + 36) / 32) ** 2 < 1
        roof = -6 - 0.38 * np.abs(x) + 0.35 * np.minimum(y + 55, 0)
        return np.asarray(inside & (z < roof) & ((y < -46) | (np.abs(x) > 16)))

    @property
    def cerebellum(self) -> np.ndarray:
        return np.asarray(self.below_tentorium & (self.grey > 0.4))

    @property
    def cerebral_white(self) -> np.ndarray:
        return np.asarray((self.white > 0.6) & ~self.below_tentorium & (self.positions[:, 2] > -12))


def template_head(voxel_size: float) -> Head:
    half = np.ceil(np.array([72, 90, 78]) / voxel_size).astype(int)
    affine = nib.affines.from_matvec(np.eye(3) * voxel_size, [0, -18, 6] - half * voxel_size)
    grid = Grid(tuple(2 * half + 1), affine)
    positions = grid.to_world(grid.voxels(np.arange(grid.size)))

    def tissue(name: str) -> np.ndarray:
        image, fine = open_volume(
            nilearn_file(f"mni_icbm152_{name}_tal_nlin_sym_09a_converted.nii.gz")
        )
        volume = image.gather(dtype=np.float32).reshape(fine.shape, order="F")
        blurred = ndimage.uniform_filter(volume / volume.max(), int(voxel_size) | 1)
        return np.asarray(ndimage.map_coordinates(blurred, fine.to_voxels(positions).T, order=1))

    return Head(grid, positions, tissue("gm"), tissue("wm"))
