"""Simulated cohorts in a box of voxels that is symmetric about x = 0."""

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

import neurograph_frames as ngf

SHAPE, AFFINE = (20, 12, 10), nib.affines.from_matvec(4 * np.eye(3), [-38, 0, 0])
GRAPH = ngf.voxel_graph(nib.Nifti1Image(np.ones(SHAPE, "u1"), AFFINE))
XYZ = nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))
QUICK = {"band_edges": [40, 20], "permutations": 200}
CONTRAST = "patient - control"


def noise(random, width=1.0):
    values = ndimage.gaussian_filter(random.normal(size=SHAPE), width, mode="wrap")
    return values / values.std()


def patch(fwhm, centre=(-22, 24, 20)):
    return 0.5 ** (4 * np.square(XYZ - centre).sum(axis=-1) / fwhm**2)


def image(values):
    return nib.Nifti1Image(np.float32(values), AFFINE)


def people(maps, first=0, **columns):
    ids = [f"sub-{first + n:02d}" for n in range(len(maps))]
    return pd.DataFrame({"participant_id": ids, "file": list(map(image, maps)), **columns})


def compared(controls, patients, **options):
    groups = ["control"] * len(controls) + ["patient"] * len(patients)
    rows = people([*controls, *patients], group=groups)
    return ngf.group_analysis(GRAPH, rows, group_by="group", **QUICK | options)
