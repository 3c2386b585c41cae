"""The BIDS App on each pipeline's simulated output: a planted focus must come out in its place."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pipeline_trees as trees
import pytest
from bids_trees import describe
from nibabel.affines import apply_affine
from pipeline_trees import FOCI, MNI, TO_MNI
from synthetic import save_gifti, table, twin_spheres

import neurograph_frames as ngf
from neurograph_frames.bids.datasets import find_datasets
from neurograph_frames.io.templates import fsaverage5_file

QUICK = ["participant", "--bands", 2, "--tolerance", 0.02, "--maps", "additive"]


def result(out, pattern):
    (file,) = out.rglob(pattern)
    return file


def record(out, kind):
    return json.loads(result(out, f"*label-{kind}_analysis.json").read_text())


def check_focus(out, kind, space):
    """The strongest result lies within a voxel of the focus. Returns the graph's MNI positions."""
    graph = ngf.load_graph(result(out, f"*label-{kind}_graph.npz"))
    strength, focus = 0, FOCI[kind.replace("ribbon", "cortex")]
    for band in table(result(out, f"*label-{kind}_bands.tsv"))["band"]:
        files = sorted(out.rglob(f"*label-{kind}_desc-band0{band}_map.*ii*"))
        if kind == "cortex":
            values = np.concatenate([nib.load(file).agg_data() for file in files])
            strength = strength + values[graph.anatomy.elements]
        else:
            (image,) = map(nib.load, files)
            voxels = np.rint(apply_affine(np.linalg.inv(image.affine), graph.positions))
            strength = strength + image.get_fdata()[tuple(voxels.astype(int).T)]
    positions = apply_affine(TO_MNI[space], graph.positions)
    assert np.linalg.norm(positions[np.nanargmax(strength)] - focus) < 5
    indices = table(result(out, f"*label-{kind}_laterality.tsv"))
    indices = indices["li_uncorrected" if kind == "ribbon" else "li"]
    # White matter's first band is little more than one left-right slope, as strong on either side.
    assert (-np.sign(focus[0]) * indices[int(kind == "whitematter") :] > 0.3).all()
    return positions


def check_cerebellum(positions):
    truth = np.isin(trees.aseg(trees.in_mni(MNI, *trees.grid(MNI))), [8, 47]).sum()
    inside = np.isin(trees.aseg(positions), [8, 47]).sum()
    assert 2 * inside / (truth + len(positions)) > 0.9


@pytest.mark.parametrize("version", [20.2, 23.2, 24.1, 25.2])
def test_fmriprep_s_default_output(app, tmp_path, version):
    root, out = trees.fmriprep(tmp_path, version), tmp_path / "out"
    app(root, out, *QUICK, "--graph", "cerebellum", *["cortex"] * (version == 24.1))
    check_cerebellum(check_focus(out, "cerebellum", MNI))
    assert record(out, "cerebellum")["inputs"][0]["details"]["confounds"]
    if version == 24.1:
        check_focus(out, "cortex", MNI)


@pytest.mark.parametrize(
    ("version", "space", "wall"),
    [
        (20.2, "T1w", "lh.cortex.label"),
        (23.2, "boldref", "sub-01_hemi-L_thickness.shape.gii"),
        (25.2, "T1w", "sub-01_hemi-L_desc-cortex_mask.label.gii"),
    ],
)
def test_native_meshes_lose_their_medial_wall(app, tmp_path, version, space, wall):
    root, out = trees.fmriprep(tmp_path, version, [space]), tmp_path / "out"
    if version == 23.2:
        # Another reconstruction's label would fit any mesh that is large enough.
        other = twin_spheres(500)["L"]
        nib.freesurfer.write_geometry(root / "sourcedata/freesurfer/sub-01/surf/lh.white", *other)
    app(root, out, *QUICK, "--graph", "cortex")
    assert len(check_focus(out, "cortex", "T1w")) == 2 * (~trees.medial_wall("L")).sum()
    assert wall in record(out, "cortex")["graph"]["sources"]


def test_what_is_used_and_said_without_freesurfer_s_folder(app, tmp_path):
    root, out = trees.fmriprep(tmp_path, 24.1, [MNI, "T1w"]), tmp_path / "out"
    moved = shutil.move(root / "sourcedata/freesurfer", tmp_path / "subjects")
    command = [root, out, *QUICK, "--graph", "cerebellum"]
    assert "aseg.mgz" in app(*command, "--dry-run", "-d", moved).out
    assert "ngf fetch" in app.fails(*command)
    cached = tmp_path / f"templateflow/tpl-{MNI}/tpl-{MNI}_res-02_seg-aseg_dseg.nii.gz"
    trees.write(cached, MNI, trees.aseg, size=3)
    app(*command)
    check_cerebellum(check_focus(out, "cerebellum", MNI))
    assert "template's cerebellum" in " ".join(record(out, "cerebellum")["warnings"])
    for file in root.rglob("*thickness*"):
        file.unlink()
    assert "medial wall" in app(root, out, *QUICK, "--graph", "cortex", "--dry-run").err


def test_a_participant_s_mask_and_seeds_lie_in_their_t1w(app, tmp_path):
    root, out = trees.fmriprep(tmp_path, 24.1), tmp_path / "out"
    mask = trees.write(tmp_path / "own/sub-01_desc-suit_dseg.nii.gz", "T1w", trees.aseg, size=3)
    seeds = trees.write(
        tmp_path / "own/sub-01_desc-spot_mask.nii.gz",
        "T1w",
        lambda points: trees.near(points, FOCI["cerebellum"], 7),
        size=3,
    )
    app(root, out, *QUICK, "--graph", "cerebellum", "--cerebellum-mask", mask, "--seeds", seeds)
    graph = ngf.load_graph(result(out, "*graph.npz"))
    check_cerebellum(graph.positions)
    bands = [nib.load(file).get_fdata() for file in out.rglob("*desc-band0?_map.nii.gz")]
    close = trees.near(graph.positions, FOCI["cerebellum"], 8)
    assert sum(bands)[tuple(graph.voxels[close].T)].min() > 0.95
    with pytest.raises(ngf.InputError, match="is in space T1w"):
        ngf.voxel_graph(mask, like=result(root, "*preproc_bold.nii.gz"))


def test_petprep_s_default_output_with_each_person_s_reference_mask(app, tmp_path):
    root = trees.petprep(tmp_path, {"sub-01": [0, 30, 40], "sub-02": [30, -50, 40]})
    shutil.rmtree(root / "sourcedata/freesurfer/sub-02")
    first, out = result(root, "sub-01*ref_mask.nii.gz"), tmp_path / "out"
    command = [root, out, *QUICK, "--graph", "cerebellum", "--reference-region"]
    app(*command, first)
    for subject, source in ("sub-01", "aseg.mgz"), ("sub-02", "sub-02_seg-gtm_dseg.nii.gz"):
        check_cerebellum(check_focus(out / subject, "cerebellum", MNI))
        assert record(out / subject, "cerebellum")["graph"]["sources"] == [source]
        suvr = sum(nib.load(f).get_fdata() for f in (out / subject).rglob("*band0?_map.nii.gz"))
        assert np.median(suvr[suvr != 0]) == pytest.approx(2, abs=0.02)
    assert app(*command, "pons", "--dry-run").out == app(*command, first, "--dry-run").out
    result(root, "sub-02*ref_mask.nii.gz").unlink()
    assert "no sub-02_label-pons" in app.fails(*command, first, "--dry-run")
    assert "found: pons" in app.fails(*command, "cerebellum", "--dry-run")
    with pytest.raises(ngf.InputError, match=r"ref_mask.nii.gz in T1w"):
        graph = ngf.load_graph(result(out / "sub-01", "*graph.npz"))
        ngf.read_signals(graph, result(root, f"sub-01*{MNI}*pet.nii.gz"), reference_region=first)


@pytest.mark.parametrize("is_old", [False, True])
def test_qsiprep_and_qsirecon_with_an_oblique_t1w(app, tmp_path, is_old):
    root, out = trees.fmriprep(tmp_path, 24.1, ["T1w"], tilt=10), tmp_path / "out"
    others = trees.qsiprep(tmp_path, result(root, "*preproc_T1w.nii.gz"), is_old)
    command = [root, out, *QUICK, "--graph", "whitematter", "--bands", 3, "-d", *others]
    app(*command)
    check_focus(out, "whitematter", "ACPC")
    shutil.rmtree(root / "sub-01/anat")
    assert "oblique" in app(*command, "--dry-run").err


@pytest.mark.parametrize("is_censored", [True, False])
def test_xcpd_s_runs_keep_the_clock_of_their_events(app, tmp_path, is_censored):
    prep, out = trees.fmriprep(tmp_path, 24.1), tmp_path / "out"
    onsets, n_dummy, count = np.array([16, 36, 56]), 3, 37
    outliers = np.isin(np.arange(count), [1, 2, 12])

    def series(points):
        values = np.random.default_rng(0).standard_normal((*points.shape[:3], count)) * 0.01
        values[..., (onsets + 4) // 2 - n_dummy] += 5 * trees.foci(points)[..., None]
        values[..., outliers] += 1e3 * (points[..., :1] > 0)
        return values

    root = trees.xcpd(tmp_path, prep, series, outliers, is_censored, n_dummy)
    if not is_censored:
        result(root, "*linc_qc.tsv").unlink()
        trees.confounds(result(prep, "*confounds_timeseries.tsv"), count + n_dummy)
    joined = result(root, "*desc-denoised_bold.nii.gz")
    shutil.copyfile(joined, joined.with_name(joined.name.replace("_run-01", "")))
    raw = describe(prep / "sourcedata/raw", "scanner")
    pd.DataFrame({"onset": onsets}).to_csv(raw / "task-tap_events.tsv", sep="\t", index=False)
    printed = app(root, out, *QUICK, "--graph", "cerebellum", "--event-window", 4, 10).err
    assert "sub-01_task-tap_bold: it joins runs" in printed
    check_cerebellum(check_focus(out, "cerebellum", MNI))
    curve = table(result(out, "*eventlocked.tsv")).groupby("lag")["change"].mean()
    assert curve.idxmax() == 4
    volumes = table(result(out, "*energy.tsv"))["volume"].unique()
    assert volumes.tolist() == (n_dummy + np.flatnonzero(~outliers)).tolist()
    (source,) = (item["source"] for item in record(out, "cerebellum")["inputs"])
    assert "confounds" not in source and not record(out, "cerebellum")["warnings"]


def test_nilearn_s_contrasts_are_analyses_of_their_own(app, tmp_path):
    prep, root, out = (
        trees.fmriprep(tmp_path, 24.1),
        describe(tmp_path / "glm", "nilearn"),
        tmp_path / "out",
    )

    def effect(points, side):
        noise = 0.01 * np.random.default_rng(0).standard_normal(points.shape[:3])
        return (1 + noise + trees.foci(points * [side, 1, 1])) * (points[..., 2] > -47)

    for contrast, side, stats in ("left", 1, "effect t z p"), ("right", -1, "effect F z"):
        for stat in stats.split():
            name = f"sub-01_task-tap_space-{MNI}_contrast-{contrast}_stat-{stat}_statmap.nii.gz"
            trees.write(root / "sub-01" / name, MNI, lambda p, side=side: effect(p, side))
    trees.write(
        root / f"sub-01/sub-01_task-tap_space-{MNI}_stat-rsquared_statmap.nii.gz", MNI, trees.whole
    )
    printed = app(root, out, *QUICK, "--graph", "cerebellum", "-d", prep).err
    assert "sub-01_task-tap_run-01_bold: only the further dataset" in printed
    sides = {}
    for file in out.glob("sub-01/func/*analysis.json"):
        content = json.loads(file.read_text())
        entities = content["context"]["entities"]
        indices = table(str(file).replace("analysis.json", "laterality.tsv"))["li"]
        sides[entities["contrast"], entities["stat"]] = indices.mean().round()
        assert 0.7 < content["inputs"][0]["details"]["coverage"]["all"] < 0.95
    assert sides == {("left", "effect"): 1, ("right", "z"): -1}


def test_fitlins_s_combined_contrasts_stand_for_their_runs(app, tmp_path):
    prep, root, out = (
        trees.fmriprep(tmp_path, 24.1),
        describe(tmp_path / "fit", "FitLins"),
        tmp_path / "out",
    )
    for node, run in ("run", "_run-1"), ("run", "_run-2"), ("subject", ""):
        for stat in "effect", "z":
            name = f"sub-01_task-tap{run}_space-{MNI}_contrast-go_stat-{stat}_statmap.nii.gz"
            trees.write(root / f"node-{node}/sub-01" / name, MNI, lambda p: trees.foci(p) + 0.1)
    trees.write(root / "node-dataset/contrast-go_stat-effect_statmap.nii.gz", MNI, trees.whole)
    command = [root, out, *QUICK, "--graph", "cerebellum", "-d", prep]
    assert "run-1_contrast-go_statmap" in app(*command).err
    check_focus(out, "cerebellum", MNI)
    assert len(record(out, "cerebellum")["inputs"]) == 1
    (tmp_path / "filters.json").write_text('{"statmap": {"node": "run", "stat": "z"}}')
    shown = app(*command, "--dry-run", "--bids-filter-file", tmp_path / "filters.json").out
    assert "run-2_space" in shown and "stat-effect" not in shown and "node-subject" not in shown


def test_smriprep_s_thickness(app, tmp_path):
    root, out = describe(tmp_path / "smriprep", "sMRIPrep"), tmp_path / "out"
    trees.anatomy(root, 24.1)
    app(root, out, *QUICK)
    check_focus(out / "sub-01/anat", "cortex", "T1w")
    beside_bold = [trees.fmriprep(tmp_path, 24.1), out, *QUICK, "--graph", "cortex", "--dry-run"]
    assert "sub-01/anat/sub-01_label" not in app(*beside_bold).out
    (tmp_path / "filters.json").write_text('{"thickness": {}}')
    shown = app(*beside_bold, "--bids-filter-file", tmp_path / "filters.json").out
    assert "sub-01/anat/sub-01_label" in shown


def test_the_best_registration_sphere_is_chosen(app, tmp_path):
    root = trees.fmriprep(tmp_path, 24.1, ["T1w"])
    command = [root, tmp_path / "out", *QUICK, "--graph", "cortex", "--dry-run"]
    assert "sphere" not in app(*command).out.replace(tmp_path.name, "")
    for name in (
        ("sub-01/anat/sub-01_hemi-{S}_space-fsLR_desc-msmsulc_sphere.surf.gii"),
        ("sub-01/anat/sub-01_hemi-{S}_space-fsLR_desc-reg_sphere.surf.gii"),
        ("sourcedata/freesurfer/sub-01/surf/{s}h.sphere.reg"),
        ("sub-01/anat/sub-01_hemi-{S}_desc-reg_sphere.surf.gii"),
        ("sub-01/anat/sub-01_hemi-{S}_space-fsaverage_desc-reg_sphere.surf.gii"),
    ):
        for side, mesh in twin_spheres().items():
            save_gifti(tmp_path / "any.gii", *mesh).rename(
                root / name.format(S=side, s=side.lower())
            )
        shown = app(*command).out
        assert str(root / name.format(S="R", s="r")) in shown.partition("mirror_spheres")[2]


def test_a_native_mesh_is_mirrored_through_its_spheres(app, fsaverage5, tmp_path):
    """fsaverage5 with a symmetric map, its vertices shuffled and its right half bent."""
    root, random = describe(tmp_path / "smriprep", "sMRIPrep"), np.random.default_rng(0)
    for number, side in enumerate("LR"):
        points, faces = nib.load(fsaverage5_file("white", side)).agg_data()
        order, stem = random.permutation(len(points)), root / f"sub-01/anat/sub-01_hemi-{side}"
        is_cortex = np.isin(number * len(points) + order, fsaverage5.anatomy.elements)
        points, faces = points[order], np.argsort(order)[faces]
        bent = points + number * np.outer(12 * np.sin(points[:, 2] / 20), [0, 1, 0])
        sphere = nib.load(fsaverage5_file("sphere", side)).agg_data()[0][order]
        save_gifti(f"{stem}_midthickness.surf.gii", bent, faces)
        save_gifti(f"{stem}_space-fsaverage_desc-reg_sphere.surf.gii", sphere, faces)
        save_gifti(f"{stem}_thickness.shape.gii", is_cortex * (2.5 + np.sin(points[:, 1] / 12)))

    def laterality(out):
        app(root, out, *QUICK)
        return table(result(out, "*_laterality.tsv")), list(out.rglob("*_laterality.func.gii"))

    rows, images = laterality(tmp_path / "with")
    assert rows["li"].abs().max() < 0.02 and rows["homotopy"].min() > 0.95 and images
    for file in list(root.rglob("*sphere*")):
        file.unlink()
    rows, images = laterality(tmp_path / "without")
    assert rows["li"].isna().all() and rows["li_uncorrected"].notna().all() and not images


def test_the_ribbon_graph_comes_from_the_participant_s_surfaces(app, tmp_path):
    root, out = trees.fmriprep(tmp_path, 24.1, ["T1w"]), tmp_path / "out"

    def between_the_surfaces(points):
        return np.abs(np.linalg.norm(np.abs(points) - [35, 0, 0], axis=-1) - 30) < 1.4

    trees.write(
        root / "sub-01/anat/sub-01_desc-ribbon_mask.nii.gz", "T1w", between_the_surfaces, size=1.5
    )
    app(root, out, *QUICK, "--graph", "ribbon")
    check_focus(out, "ribbon", "T1w")


def test_fitlins_names_no_space_and_repeats_a_single_run_in_its_next_node(app, tmp_path):
    prep, root, out = trees.fmriprep(tmp_path, 24.1), tmp_path / "fit", tmp_path / "out"
    for node, task in ("runLevel", "_task-tap"), ("subjectLevel", ""):
        name = f"node-{node}/sub-01/sub-01{task}_contrast-go_stat-effect_statmap.nii.gz"
        trees.write(root / name, MNI, lambda p: trees.foci(p) + 0.1)
    (root / "node-runLevel/sub-01/sub-01_task-tap_design.tsv").write_text("go\n1\n")
    pipeline = {"Name": "FitLins", "Parameters": {"space": MNI}}
    description = {
        "Name": "Fitlins output",
        "BIDSVersion": "1.1.0",
        "PipelineDescription": pipeline,
    }
    (root / "dataset_description.json").write_text(json.dumps(description))
    app(root, out, *QUICK, "--graph", "cerebellum", "-d", prep)
    check_focus(out, "cerebellum", MNI)
    (only,) = record(out, "cerebellum")["inputs"]
    assert only["source"]["uris"][0].startswith("bids:fitlins:node-subjectLevel")
    # The maps alone, where both nodes keep the task in the name.
    (root / "node-runLevel/sub-01/sub-01_task-tap_design.tsv").unlink()
    (file,) = root.glob("node-subjectLevel/sub-01/*.nii.gz")
    file.rename(file.with_name(file.name.replace("_contrast", "_task-tap_contrast")))
    shown = app(root, out, *QUICK, "--graph", "cerebellum", "-d", prep, "--dry-run").out
    assert "node-subjectLevel" in shown and "node-runLevel" not in shown


def test_nilearn_counts_vertices_for_a_density(app, tmp_path):
    root = describe(tmp_path / "glm", "nilearn")
    for side in "LR":
        name = f"sub-01_hemi-{side}_space-fsaverage_den-10242_contrast-go_stat-z_statmap.gii"
        save_gifti(root / "sub-01" / name, np.ones(10242))
    assert "template: fsaverage5" in app(root, tmp_path / "out", *QUICK, "--dry-run").out


def test_a_raw_link_that_leads_to_a_derivative_is_passed_over(tmp_path):
    root, other = describe(tmp_path / "data", "fMRIPrep"), describe(tmp_path / "other", "XCP-D")
    (raw := root / "sourcedata/raw").mkdir(parents=True)
    (raw / "dataset_description.json").write_text('{"Name": "raw"}')
    for link in root, other:
        content = {"DatasetType": "derivative", "DatasetLinks": {"raw": str(link)}}
        (root / "dataset_description.json").write_text(json.dumps(content))
        assert [dataset.root for dataset in find_datasets(root, [], None)] == [root, raw]
