"""A simulated lab's folder, with every file that the manual's commands name."""

import gzip
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pipeline_trees as trees
from bids_trees import describe
from scipy import io
from scipy.spatial import Delaunay
from synthetic import (
    itk_text,
    mif_bytes,
    random_adjacency,
    save_gifti,
    save_volume,
    sphere,
    twin_spheres,
)

IDS = [f"sub-{number:02d}" for number in range(1, 9)]
HIPPOCAMPUS = "den-0p5mm_label-hipp"
AFFINE, SHAPE = trees.grid(trees.MNI, 7.0)
POINTS = trees.in_mni(trees.MNI, AFFINE, SHAPE)


def small_template(folder):
    """Stands in for fsaverage5's files, so that the commands are quick."""
    surfaces = {s: save_gifti(folder / f"{s}.surf.gii", *own) for s, own in twin_spheres().items()}
    return lambda _template, side: (surfaces[side], None, None)


def write_lab(lab):
    random = np.random.default_rng(0)
    people = pd.DataFrame({"participant_id": IDS, "diagnosis": ["control", "patient"] * 4})
    people = people.assign(
        age=random.integers(20, 70, 8),
        sex=list("ffmmfmmf"),
        side=[None, "L", None, "R"] * 2,
        score=random.random(8),
    )

    def volume(name, *more):
        # Smooth maps would sit on a sphere's first few modes, and need very long filters.
        noise = random.standard_normal((*SHAPE, *more))
        return save_volume(lab / name, 5 + noise, AFFINE, tr=2 if more else None).relative_to(lab)

    files = [volume(f"maps/{person}_con.nii.gz") for person in IDS]
    for name in "patient", "patients/sub-20", "sub-01_con", "zstat", "receptors/a", "receptors/b":
        volume(f"{name}.nii.gz")
    volume("bold.nii.gz", 30)
    twice = pd.concat(
        [people.assign(file=files), people.assign(file=[volume(f"more/{p}.nii") for p in IDS])]
    )
    tables = {
        "people": people,
        "scores": people,
        "raw/participants": people,
        "controls": people.assign(file=files),
        "pet": people.assign(file=files),
        "thickness": people.assign(**_write_thickness(lab, random)),
        "patients": pd.DataFrame({"participant_id": ["sub-20"], "age": 50}),
        "tasks": twice.assign(task=np.repeat(["verbs", "fingers"], 8)),
        "halves": twice.assign(half=np.repeat([1, 2], 8)),
        "runs": pd.DataFrame(
            {"participant_id": "sub-20", "file": ["patient.nii.gz", "zstat.nii.gz"]}
        ),
        "events": pd.DataFrame({"onset": [10, 30], "duration": 1, "trial_type": "tap"}),
        "regions": pd.DataFrame({"name": [f"r{n}_{side}" for side in "LR" for n in range(15)]}),
    }
    describe(lab / "raw", "raw").joinpath("dataset_description.json").write_text('{"Name": "raw"}')
    for name, rows in tables.items():
        rows.to_csv(lab / f"{name}.tsv", sep="\t", index=False)
    io.savemat(lab / "connectome.mat", {"A": random_adjacency(0, 30, 0.3)})
    _write_anatomy(lab)
    _write_diffusion(lab, random)
    _write_hippocampus(lab, random)
    _write_pipelines(lab, random)
    return lab


def _write_thickness(lab, random):
    (lab / "fsaverage5/surf").mkdir(parents=True)
    for side, (points, faces) in zip(("lh", "rh"), twin_spheres().values(), strict=True):
        for name in (
            f"{side}.white",
            f"{side}.sphere.reg",
            f"fsaverage5/surf/{side}.sphere.left_right",
        ):
            own = points if "white" in name else sphere(600, 100)[0]
            nib.freesurfer.write_geometry(lab / name, own, faces)
        rows = "".join(f"{vertex} 0 0 0 0\n" for vertex in range(580))
        (lab / f"{side}.cortex.label").write_text(f"#!ascii label\n580\n{rows}")
        for name in ["", *(f".{person}" for person in IDS)]:
            nib.freesurfer.write_morph_data(lab / f"{side}{name}.thickness", 2 + random.random(600))
        colours, names = np.array([[1, 2, 3, 0], [4, 5, 6, 0]]), ["front", "back"]
        nib.freesurfer.write_annot(
            lab / f"{side}.aparc.annot", 1 * (points[:, 1] < 0), colours, names
        )
    return {
        f"file_{s}": [f"{s[0]}h.{person}.thickness" for person in IDS] for s in ("left", "right")
    }


def _write_anatomy(lab):
    for name in "aseg", "boldref", "sub-01_task-rest_space-T1w_boldref":
        save_volume(lab / f"{name}.nii.gz", trees.aseg(POINTS), AFFINE)
    affine, shape = trees.grid(trees.MNI, 4.0)
    points, ribbon = trees.in_mni(trees.MNI, affine, shape), 0
    for (side, (own, faces)), label in zip(twin_spheres().items(), (3, 42), strict=True):
        centre = own.mean(axis=0)
        for name, scale in ("white", 0.6), ("pial", 1):
            save_gifti(
                lab / f"sub-01_hemi-{side}_{name}.surf.gii", centre + scale * (own - centre), faces
            )
        ribbon += label * (trees.near(points, centre, 29) & ~trees.near(points, centre, 19))
    save_volume(lab / "sub-01_desc-aseg_dseg.nii.gz", ribbon, affine)


def _write_diffusion(lab, random):
    inside, directions = np.isin(trees.aseg(POINTS), [2, 41]), sphere(30, 1.0)[0]
    save_volume(lab / "mask.nii.gz", inside, AFFINE)
    save_volume(lab / "fa.nii.gz", inside * random.uniform(0.3, 0.8, SHAPE), AFFINE)
    save_volume(lab / "peaks.nii.gz", np.ones((*SHAPE, 3)) * [1, 0, 0], AFFINE)
    (lab / "wmfod.mif").write_bytes(mif_bytes(np.ones((*SHAPE, 6)) * [1, 0, 0, 0.2, 0, 0], AFFINE))
    signal = np.exp(-np.append(0, 0.5 + 1.5 * directions[:, 0] ** 2))
    save_volume(lab / "dwi.nii.gz", np.ones((*SHAPE, 31)) * signal, AFFINE)
    np.savetxt(lab / "dwi.bval", [[0] + [1000] * 30])
    np.savetxt(lab / "dwi.bvec", np.vstack([[0, 0, 0], directions]).T)
    (lab / "bold_to_dwi.txt").write_text(itk_text(np.eye(4)))
    flipped = nib.Nifti1Image(1.0 * inside, AFFINE).as_reoriented([[0, -1], [1, -1], [2, 1]])
    fib = {"dimension": np.array(SHAPE, np.int32), "voxel_size": np.full(3, 7, np.float32)}
    fib |= {
        "trans": flipped.affine.T,
        "fa0": flipped.get_fdata().ravel("F") * random.uniform(0.5, 1, inside.size),
    }
    fib["dir0"] = np.tile([[1.0], [0], [0]], inside.size)
    io.savemat(lab / "sub-01.fib", fib, format="4", appendmat=False)
    for name in "sub-01", "sub-01_space-T1w_model-gqi_dwimap":
        (lab / f"{name}.fib.gz").write_bytes(gzip.compress((lab / "sub-01.fib").read_bytes()))


def _write_hippocampus(lab, random):
    flat = np.indices((10, 20)).reshape(2, -1).T * [0.5, 1.5] + random.uniform(0, 0.01, (200, 2))
    faces = Delaunay(flat).simplices
    rolled = np.column_stack([25 + 4 * np.cos(flat[:, 0]), flat[:, 1], 4 * np.sin(flat[:, 0])])
    for space, points in ("canonical", rolled), ("unfold", np.column_stack([flat, np.zeros(200)])):
        save_gifti(
            lab / f"tpl-avg_space-{space}_{HIPPOCAMPUS}_midthickness.surf.gii", points, faces
        )
    save_gifti(lab / "subfields.label.gii", 1 + (flat[:, 0] > 2))
    for person, side in ((person, side) for person in IDS for side in "LR"):
        name = f"hippunfold/{person}/surf/{person}_hemi-{side}_{HIPPOCAMPUS}_thickness.shape.gii"
        save_gifti(lab / name, 1 + random.random(200))


def _write_pipelines(lab, random):
    root = trees.fmriprep(lab / "derivatives", 24.1, ["T1w"])
    for run in root.rglob("*_bold.nii.gz"):
        trees.write(run, "T1w", lambda points: random.normal(trees.bold(points), 3))
    (motion,) = root.rglob("*confounds_timeseries.tsv")
    pd.read_table(motion).assign(framewise_displacement=0.1).to_csv(motion, sep="\t", index=False)
    trees.qsiprep(lab, root / "sub-01/anat/sub-01_desc-preproc_T1w.nii.gz")
    pet = trees.petprep(lab / "derivatives", {"sub-01": [0, -30, -30]})
    for sidecar in pet.rglob("*_pet.json"):
        sidecar.write_text('{"FrameTimesStart": [4800, 5400], "FrameDuration": [600, 600]}')
    name = f"sub-01/sub-01_task-tap_space-{trees.MNI}_contrast-tap_stat-effect_statmap.nii.gz"
    (glm := describe(lab / "derivatives/nilearn_glm", "nilearn") / name).parent.mkdir()
    shutil.copy(lab / "zstat.nii.gz", glm)
