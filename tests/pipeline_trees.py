"""A simulated head, written under the names and in the formats of each pipeline.

Everything is defined in MNI space. Each other space is turned and shifted against it by more than
the size of the planted foci, and SimpleITK writes the transforms between them.
"""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import SimpleITK as sitk
from bids_trees import describe
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation
from synthetic import mif_bytes, save_gifti, save_volume, twin_spheres

MNI = "MNI152NLin2009cAsym"
LPS = np.diag([-1.0, -1, 1, 1])
FOCI = {"cerebellum": [-18, -58, -38], "cortex": [-57, -10, 17], "whitematter": [25, 0, 0]}
N_VOLUMES = 16


def rigid(degrees, shift):
    return from_matvec(Rotation.from_euler("xyz", degrees, degrees=True).as_matrix(), shift)


_WARP = from_matvec(np.array([[1.04, 0, 0], [0, 0.95, 0.06], [0, 0, 1]]), [2, -4, 3])
_T1W = np.linalg.inv(_WARP @ rigid([8, -4, 6], [9, -20, 14]))
TO_MNI = {
    MNI: np.eye(4),
    "T1w": np.linalg.inv(_T1W),
    "fsnative": np.linalg.inv(_T1W) @ rigid([0, 3, -5], [-8, 10, 6]),
    "boldref": np.linalg.inv(_T1W) @ rigid([4, 0, 3], [5, -9, 12]),
    "ACPC": np.linalg.inv(_T1W) @ rigid([-6, 3, -7], [-10, 4, -9]),
}


def grid(space, size=5.0, tilt=0):
    """An affine and a shape that hold the head."""
    shape = (np.array([165, 200, 175]) // size).astype(int)
    centre = apply_affine(np.linalg.inv(TO_MNI[space]), [0, -18, 8])
    voxels = from_matvec(size * np.eye(3), -size * (shape - 1) / 2)
    return rigid([tilt, 0, 0], centre) @ voxels, tuple(shape)


def in_mni(space, affine, shape):
    return apply_affine(TO_MNI[space] @ affine, np.moveaxis(np.indices(shape), 0, -1))


def near(points, centre, radii):
    return np.square((points - centre) / radii).sum(axis=-1) < 1


def aseg(points):
    left = points[..., 0] < 0
    cerebellum = near(points, [0, -58, -38], [36, 20, 16]) * np.where(left, 8, 47)
    return cerebellum + near(points, [0, 0, 0], [40, 14, 14]) * np.where(left, 2, 41)


def foci(points):
    return sum(np.exp(-np.square(points - at).sum(axis=-1) / 72) for at in FOCI.values())


def bold(points):
    random = np.random.default_rng(0)
    noise = 0.05 * random.standard_normal((*points.shape[:3], N_VOLUMES))
    return 100 + noise + 10 * foci(points)[..., None] * random.standard_normal(N_VOLUMES)


def whole(points):
    return np.ones(points.shape[:3])


def write(path, space, content, sidecar=None, **sampling):
    affine, shape = grid(space, **sampling)
    values = content(in_mni(space, affine, shape))
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".mgz":
        nib.MGHImage(values.astype("i4"), affine).as_reoriented(
            [[0, -1], [2, 1], [1, -1]]
        ).to_filename(path)
        return path
    return save_volume(path, values, affine, sidecar=sidecar)


def pulling(start, end):
    """What a transform from ``start`` to ``end`` does to points: the end's go to the start."""
    return np.linalg.inv(TO_MNI[start]) @ TO_MNI[end]


def itk_affine(matrix):
    lps = LPS @ matrix @ LPS
    return sitk.AffineTransform(lps[:3, :3].ravel().tolist(), lps[:3, 3].tolist())


def itk_euler(matrix, centre=(3.0, 20.0, 9.0)):
    lps, transform = LPS @ matrix @ LPS, sitk.Euler3DTransform()
    transform.SetCenter(centre)
    transform.SetMatrix(lps[:3, :3].ravel().tolist(), 1e-5)
    transform.SetTranslation((apply_affine(lps, centre) - centre).tolist())
    return transform


def itk_composite(matrix):
    """A warp and then an affine, as ANTs stores them. A linear warp has a known result."""
    points = np.moveaxis(np.indices((5, 5, 5)), 0, -1) * 100.0 - 200
    shifts = apply_affine(LPS @ _WARP @ LPS, points) - points
    field = sitk.GetImageFromArray(shifts.transpose(2, 1, 0, 3), isVector=True)
    field.SetOrigin([-200] * 3)
    field.SetSpacing([100] * 3)
    affine = itk_affine(matrix @ np.linalg.inv(_WARP))
    return sitk.CompositeTransform([affine, sitk.DisplacementFieldTransform(field)])


def write_transforms(stem, first, second, extension):
    build = itk_composite if extension == ".h5" else itk_affine
    for start, end in (first, second), (second, first):
        path = f"{stem}_from-{start}_to-{end}_mode-image_xfm{extension}"
        sitk.WriteTransform(build(pulling(start, end)), path)


def medial_wall(side):
    points = twin_spheres()[side][0]
    return np.abs(points[:, 0]) < 12


def anatomy(root, version, subject="sub-01", tilt=0):
    """What the sMRIPrep of an fMRIPrep version writes, and FreeSurfer's folder."""
    anat = root / subject / "anat"
    recon = (root.parent if version < 21 else root / "sourcedata") / "freesurfer" / subject
    for name in "desc-preproc_T1w", "desc-brain_mask":
        write(anat / f"{subject}_{name}.nii.gz", "T1w", whole, size=8, tilt=tilt)
    if not 23.2 <= version < 25.2:
        write(anat / f"{subject}_desc-aseg_dseg.nii.gz", "T1w", aseg, size=3, tilt=tilt)
    write(recon / "mri/aseg.mgz", "fsnative", aseg, size=3)
    write_transforms(anat / subject, "T1w", MNI, ".h5")
    write_transforms(anat / subject, "T1w", "fsnative", ".txt")
    (recon / "surf").mkdir()
    (recon / "label").mkdir()
    for side, (points, faces) in twin_spheres().items():
        stem, centre, own = f"{anat / subject}_hemi-{side}", points.mean(axis=0), f"{side.lower()}h"
        for name, scale in ("smoothwm" if version < 21 else "white", 0.95), ("pial", 1.05):
            placed = apply_affine(_T1W, centre + scale * (points - centre))
            save_gifti(f"{stem}_{name}.surf.gii", placed, faces)
        nib.freesurfer.write_geometry(recon / f"surf/{own}.white", points, faces)
        cortex = ~medial_wall(side)
        rows = "".join(f"{vertex} 0 0 0 0\n" for vertex in np.flatnonzero(cortex))
        (recon / f"label/{own}.cortex.label").write_text(f"#!ascii label\n{cortex.sum()}\n{rows}")
        if version > 21:
            save_gifti(f"{stem}_thickness.shape.gii", cortex * (2.5 + foci(points)))
        if version >= 25.2:
            save_gifti(f"{stem}_desc-cortex_mask.label.gii", cortex * 1.0)
    return anat


def confounds(path, count=N_VOLUMES):
    columns = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
    values = np.random.default_rng(1).standard_normal((count, 6))
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(values, columns=columns).to_csv(path, sep="\t", index=False)
    return path


def fmriprep(folder, version, spaces=(MNI,), tilt=0):
    root = describe(folder / "fmriprep", "fMRIPrep")
    anatomy(root, version, tilt=tilt)
    run = f"sub-01_task-tap_run-{'1' if version < 21 else '01'}"
    func = root / "sub-01/func"
    confounds(func / f"{run}_desc-confounds_timeseries.tsv")
    for space in spaces:
        stem = run if space == "boldref" else f"{run}_space-{space}"
        write(func / f"{stem}_desc-preproc_bold.nii.gz", space, bold, {"RepetitionTime": 2})
        write(func / f"{stem}_desc-brain_mask.nii.gz", space, whole)
        if version < 21:
            write(func / f"{stem}_desc-aseg_dseg.nii.gz", space, aseg)
    name = "scanner_to-T1w_mode-image" if version < 21 else "boldref_to-T1w_mode-image_desc-coreg"
    sitk.WriteTransform(itk_affine(pulling("boldref", "T1w")), func / f"{run}_from-{name}_xfm.txt")
    return root


def petprep(folder, references):
    """Uptake of 4, but 2 in each participant's own reference region, given by its centre."""
    root = describe(folder / "petprep", "PETPrep")
    times = {"FrameTimesStart": [0, 600], "FrameDuration": [600, 600], "Units": "Bq/mL"}
    for subject, centre in references.items():

        def uptake(points, centre=centre):
            mean = np.where(near(points, centre, 18), 2, 4 + 4 * foci(points))
            return mean[..., None] * [0.5, 1.5]

        def gtm(points):
            return np.where(
                np.isin(aseg(points), [8, 47]) & (np.abs(points[..., 0]) < 5), 172, aseg(points)
            )

        anat = anatomy(root, 25.1, subject)
        write(anat / f"{subject}_seg-gtm_dseg.nii.gz", "T1w", gtm, size=3)
        mask = anat / f"{subject}_label-pons_desc-ref_mask.nii.gz"
        write(mask, "T1w", lambda points, centre=centre: near(points, centre, 8), size=3)
        for space in MNI, "T1w":
            name = f"{subject}/pet/{subject}_trc-tau_space-{space}_desc-preproc_pet.nii.gz"
            write(root / name, space, uptake, times)
    return root


def xcpd(folder, preprocessed, series, outliers, is_censored=True, n_dummy=0):
    """``series`` and ``outliers`` cover the volumes that are left after the dummy scans."""
    root = describe(folder / "xcpd", "xcp_d")
    description = json.loads((root / "dataset_description.json").read_text())
    description["DatasetLinks"] = {"preprocessed": str(preprocessed)}
    (root / "dataset_description.json").write_text(json.dumps(description))
    run = root / "sub-01/func/sub-01_task-tap_run-01"
    kept = ~outliers if is_censored else slice(None)
    for desc in "denoised", "denoisedSmoothed":
        path = run.with_name(f"{run.name}_space-{MNI}_desc-{desc}_bold.nii.gz")
        write(path, MNI, lambda points: series(points)[..., kept], {"RepetitionTime": 2})
    flags = pd.DataFrame({"framewise_displacement": outliers.astype(int)})
    flags.to_csv(f"{run}_outliers.tsv", sep="\t", index=False)
    quality = pd.DataFrame({"sub": ["01"], "num_dummy_volumes": [n_dummy]})
    quality.to_csv(f"{run}_space-{MNI}_desc-linc_qc.tsv", sep="\t", index=False)
    return root


def qsiprep(folder, t1w, is_old=False):
    """QSIPrep's and QSIRecon's folders, for the T1w image at ``t1w``."""
    prep, recon = (describe(folder / name, name) for name in ("qsiprep", "qsirecon"))
    stored = nib.load(t1w).as_reoriented([[0, -1], [1, -1], [2, 1]])
    level = stored.affine.copy()
    level[:3, :3] = np.diag(np.multiply(stored.header.get_zooms(), [-1, -1, 1]))
    acpc_to_anat = level @ np.linalg.inv(stored.affine) @ pulling("T1w", "ACPC")
    own, acpc = ("T1wNative", "T1wACPC") if is_old else ("anat", "ACPC")
    stem = prep / "sub-01/anat/sub-01"
    label = "" if is_old else "_space-ACPC"
    write(stem.with_name(f"sub-01{label}_desc-aseg_dseg.nii.gz"), "ACPC", aseg, size=3)
    write(stem.with_name(f"sub-01{label}_desc-preproc_T1w.nii.gz"), "ACPC", whole, size=8)
    for start, end, matrix in (own, acpc, acpc_to_anat), (acpc, own, np.linalg.inv(acpc_to_anat)):
        sitk.WriteTransform(itk_euler(matrix), f"{stem}_from-{start}_to-{end}_mode-image_xfm.mat")
    affine, shape = grid("ACPC")
    fod = np.zeros((*shape, 6))
    fod[..., 0] = 1
    nested = describe(recon / "derivatives/qsirecon-MRtrix3", "qsirecon") / "sub-01/dwi"
    nested.mkdir(parents=True)
    name = (
        f"sub-01_space-{'T1w' if is_old else 'ACPC'}_model-msmtcsd_param-fod_label-WM_dwimap.mif.gz"
    )
    (nested / name).write_bytes(mif_bytes(fod, affine))
    return prep, recon
