"""Simulated inputs of full size, on real anatomy, for the benchmarks of whole jobs."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
from cohorts import graph_named, on_mesh, people
from harness import DATA
from scipy import ndimage

from neurograph_frames.io.images.image import Volumes
from neurograph_frames.io.images.opening import open_one

N_VOLUMES = 1200


def mixtures(patterns):
    """Volumes that are random mixtures of some patterns."""
    random = np.random.default_rng(0)
    return (random.standard_normal(len(patterns), np.float32) @ patterns for _ in range(N_VOLUMES))


def write_cifti_run(folder):
    """Mixtures of a real run's volumes."""
    real = open_one(next(DATA.glob("fmri/*.dtseries.nii")))
    values = real.gather(dtype=np.float32)
    volumes = (values.mean(axis=0) + volume for volume in mixtures(values - values.mean(axis=0)))
    return real.canvas.write(folder / "bold", Volumes(volumes, N_VOLUMES, True, 0.72))[0]


def write_pet_scans(root, count=60):
    """Real amyloid templates, each with smooth noise of its own, as PETPrep lays them out."""
    templates = sorted(DATA.glob("pet/Template_*"))
    for number in range(count):
        image, label = nib.load(templates[number % len(templates)]), f"sub-{number:02d}"
        noise = np.random.default_rng(number).standard_normal(image.shape, np.float32)
        values = image.get_fdata(dtype="float32") * (1 + ndimage.gaussian_filter(noise, 1.5))
        file = root / label / f"pet/{label}_space-MNI152NLin6Asym_desc-preproc_pet.nii.gz"
        file.parent.mkdir(parents=True, exist_ok=True)
        nib.save(nib.Nifti1Image(values, image.affine), file)
    description = {"Name": "Simulated", "BIDSVersion": "1.8.0", "DatasetType": "derivative"}
    (root / "dataset_description.json").write_text(json.dumps(description))
    return root


def write_biobank(folder, counts):
    """Mixtures of the real face maps on fsaverage5, one in a hundred with a hole of its own.

    Returns a table for each of the ``counts`` of people.
    """
    graph, random = graph_named("fsaverage5, default mirror"), np.random.default_rng(0)
    real = np.nan_to_num([on_mesh(graph, file) for file in people("faces")["file"]])
    mean, rows = real.mean(axis=0), []
    folder.mkdir(parents=True, exist_ok=True)
    for number in range(max(counts)):
        values = mean + random.normal(0, len(real) ** -0.5, len(real)) @ (real - mean)
        if number % 100 == 0:
            is_near = np.linalg.norm(graph.positions - random.choice(graph.positions), axis=1) < 12
            values[graph.anatomy.elements[is_near]] = np.nan
        rows.append([f"sub-{number:05d}", *(f"{side}h.{number:05d}.mgh" for side in "lr")])
        for name, half in zip(rows[-1][1:], np.split(values.astype(np.float32), 2), strict=True):
            nib.save(nib.MGHImage(half[:, None, None], np.eye(4)), folder / name)
    table = pd.DataFrame(rows, columns=["participant_id", "file_left", "file_right"])
    for count in counts:
        table.head(count).to_csv(folder / f"first{count}.tsv", sep="\t", index=False)
    return [folder / f"first{count}.tsv" for count in counts]
