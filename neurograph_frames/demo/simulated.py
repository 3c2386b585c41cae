"""A simulated cohort on template anatomy, laid out as fMRIPrep, PETPrep and QSIRecon write it.

Patients' PET has a patch of extra uptake in the left temporal lobe. In the BOLD runs a
cerebellar and a white-matter spot respond to each tap. The fibres are invented.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

from ..graphs.graph import Graph
from ..graphs.odfs import real_harmonics
from ..graphs.surface import surface_graph
from ..io.files import write_text
from ..io.images.image import Volumes
from ..io.images.opening import open_volume
from ..io.images.surfaces import Vertices
from ..io.images.volumes import Grid
from ..io.names import HEMISPHERES
from ..io.tables.table import write_tsv
from ..io.templates import nilearn_file
from ..io.text import write_json
from ..spectral.filtering import impulses, smooth

_TR = 2.0
_N_VOLUMES = 64
_ONSETS = np.arange(8.0, 110, 24)
_ACPC_SHIFT = np.array([0.0, 10.0, -5.0])
PATCH_CENTRE, PATCH_FWHM = (-62, -24, -12), 20
"""Of the patients' extra uptake, in mm."""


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


def write_cohort(root: Path, n_participants: int, seed: int = 0) -> None:
    """Writes the datasets ``raw``, ``fmriprep``, ``petprep`` and ``qsirecon`` under ``root``."""
    random = np.random.default_rng(seed)
    head, cortex = template_head(5), surface_graph(template="fsaverage5")
    labels = [f"sub-{number:02d}" for number in range(1, n_participants + 1)]
    groups = ["patient" if number % 2 else "control" for number in range(n_participants)]
    for name in "raw", "fmriprep", "petprep", "qsirecon":
        kind = (
            {"DatasetType": "raw"}
            if name == "raw"
            else {"DatasetType": "derivative", "GeneratedBy": [{"Name": f"simulated {name}"}]}
        )
        write_json(
            root / name / "dataset_description.json",
            {"Name": f"Simulated {name} data", "BIDSVersion": "1.10.0"} | kind,
        )
    ages = random.integers(60, 85, n_participants)
    write_tsv(
        root / "raw/participants.tsv",
        pd.DataFrame({"participant_id": labels, "group": groups, "age": ages}),
    )
    write_tsv(
        root / "raw/task-tap_events.tsv",
        pd.DataFrame({"onset": _ONSETS, "duration": 2.0, "trial_type": "tap"}),
    )
    noises, fibres = [], _fanning_fibres(head)
    for label in labels:
        _write_bold(root / "fmriprep" / label, head, random)
        _write_fod(root / "qsirecon" / label, head, fibres)
        noises.append(random.standard_normal((cortex.n_vertices, 3)))
    for label, uptake in zip(labels, _uptakes(cortex, groups, noises), strict=True):
        write_surface_pet(root / "petprep" / label, cortex, uptake)


def write_uptake_maps(folder: Path, n_people: int = 24, seed: int = 1) -> None:
    """A pair of hemispheres for each person, and ``files.tsv`` for ``ngf group``."""
    random, cortex, rows = np.random.default_rng(seed), surface_graph(template="fsaverage5"), []
    groups = ["control" if number % 2 else "patient" for number in range(n_people)]
    drawn = (
        (random.standard_normal((cortex.n_vertices, 3)), random.integers(60, 85)) for _ in groups
    )
    noises, ages = zip(*drawn, strict=True)
    for number, uptake in enumerate(_uptakes(cortex, groups, noises)):
        label, whole = f"sub-{number + 1:02d}", np.full(cortex.anatomy.canvas.size, np.nan)
        whole[cortex.anatomy.elements] = uptake
        left, right = cortex.anatomy.canvas.write(
            folder / f"{label}_simulated", Volumes([whole], 1)
        )
        rows.append((label, groups[number], ages[number], left.name, right.name))
    columns = ["participant_id", "group", "age", "file_left", "file_right"]
    write_tsv(folder / "files.tsv", pd.DataFrame(rows, columns=columns))


def write_reference_maps(folder: Path, seed: int = 7) -> None:
    """Two receptor maps: one is dense where the patients have their patch, and one is not."""
    cortex = surface_graph(template="fsaverage5")
    noise = smooth(cortex, np.random.default_rng(seed).standard_normal((cortex.n_vertices, 2)), 15)
    related, unrelated = (2 + 0.1 * noise / noise.std()).T
    for name, values in ("related", related + 2 * _patch(cortex)), ("unrelated", unrelated):
        whole = np.full(cortex.anatomy.canvas.size, np.nan)
        whole[cortex.anatomy.elements] = values
        cortex.anatomy.canvas.write(folder / f"simulated_{name}", Volumes([whole], 1))


def write_surface_pet(folder: Path, cortex: Graph, uptake: np.ndarray) -> None:
    whole = np.full(cortex.anatomy.canvas.size, np.nan)
    whole[cortex.anatomy.elements] = uptake
    for side, values in zip(HEMISPHERES, np.split(whole, 2), strict=True):
        base = folder / "pet" / f"{folder.name}_trc-tau_hemi-{side}_space-fsaverage5_pet"
        Vertices({side: len(values)}).write(base, Volumes([values], 1))


def _uptakes(cortex: Graph, groups: Sequence[str], noises: Sequence[np.ndarray]) -> np.ndarray:
    """Each person's map, from three columns of noise that are smoothed to three scales."""
    columns = np.transpose(noises)
    scales = (smooth(cortex, noise, tau).T for noise, tau in zip(columns, (60, 15, 3), strict=True))
    uptakes = 1.2 + 0.06 * sum(
        field / field.std(axis=1, keepdims=True, dtype=float) for field in scales
    )
    return np.asarray(uptakes + np.outer(np.equal(groups, "patient"), _patch(cortex)))


def _patch(cortex: Graph) -> np.ndarray:
    """A Gaussian along the cortex."""
    centre = np.linalg.norm(cortex.positions - PATCH_CENTRE, axis=1).argmin()
    shape = smooth(cortex, impulses(cortex, [centre]), PATCH_FWHM**2 / (16 * np.log(2)))[:, 0]
    return np.asarray(1.2 * shape / shape.max())


def _write_bold(folder: Path, head: Head, random: np.random.Generator) -> None:
    run, grid = folder / "func" / f"{folder.name}_task-tap", head.grid
    since = _TR * np.arange(_N_VOLUMES)[:, None] - _ONSETS
    response = np.exp(-(((since - 6) / 3) ** 2)).sum(axis=1)
    active = _spot(head.positions, np.array([22, -54, -24]), 9) + _spot(
        head.positions, np.array([-26, -18, 34]), 9
    )
    motion = np.cumsum(random.normal(0, 0.02, (_N_VOLUMES, 6)), axis=0)
    volumes = []
    for level, drift in zip(response, motion[:, 0], strict=True):
        noise = ndimage.gaussian_filter(random.standard_normal(grid.shape), 0.9).ravel(order="F")
        volumes.append(
            head.brain
            * np.rint(
                (600 + 300 * head.grey) * (1 + 0.05 * drift) + 60 * noise + 70 * level * active
            )
        )
    grid.write(
        Path(f"{run}_space-T1w_desc-preproc_bold"),
        Volumes(volumes, _N_VOLUMES, is_series=True, tr=_TR),
    )
    write_json(f"{run}_space-T1w_desc-preproc_bold.json", {"RepetitionTime": _TR})
    confounds = pd.DataFrame(
        motion, columns=[f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
    )
    write_tsv(f"{run}_desc-confounds_timeseries.tsv", confounds)
    left = head.positions[:, 0] < 0
    aseg = np.select(
        [head.cerebellum, head.cerebral_white], [np.where(left, 8, 47), np.where(left, 2, 41)]
    )
    aseg[head.positions[:, 0] == 0] = 0
    grid.write(folder / "anat" / f"{folder.name}_desc-aseg_dseg", Volumes([aseg], 1))


def _fanning_fibres(head: Head) -> np.ndarray:
    """The harmonics, (n, n_voxels), of fibres that fan out from the thalamus."""
    harmonics, degree = real_harmonics(head.positions[head.brain] - [0.1, -18, 0], 4)
    fibres = np.zeros((len(degree), head.grid.size))
    fibres[:, head.brain] = (harmonics * np.exp(-degree * (degree + 1) / 30)).T
    return fibres


def _write_fod(folder: Path, head: Head, fibres: np.ndarray) -> None:
    """In an ACPC space that is shifted against T1w."""
    affine = head.grid.affine.copy()
    affine[:3, 3] += _ACPC_SHIFT
    base = folder / "dwi" / f"{folder.name}_space-ACPC_model-simulated_param-fod_label-WM_dwimap"
    Grid(head.grid.shape, affine).write(base, Volumes(fibres, len(fibres)))
    # ITK maps points of the target back to the source, in LPS.
    x, y, z = _ACPC_SHIFT * [1, 1, -1]
    write_text(
        folder / "anat" / f"{folder.name}_from-anat_to-ACPC_mode-image_xfm.txt",
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
        f"Parameters: 1 0 0 0 1 0 0 0 1 {x} {y} {z}\nFixedParameters: 0 0 0\n",
    )


def _spot(positions: np.ndarray, centre: np.ndarray, width: float) -> np.ndarray:
    return np.asarray(np.exp(-np.square(positions - centre).sum(axis=1) / (2 * width**2)))


def motor_map() -> Path:
    """A real contrast, left against right button presses (NeuroVault image 10426)."""
    return nilearn_file("image_10426.nii.gz")


@cache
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
