"""Which files the BIDS App joins, and which participants it pools."""

import json
import shutil

import nibabel as nib
import numpy as np
import pytest
from bids_trees import ASEG, SPACE, add_run, describe, participant_rows, small_cohort
from synthetic import AFFINE, ellipsoid, itk_text, save_volume, smooth_volume, table

import neurograph_frames as ngf
from neurograph_frames.errors import AnalysisWarning
from neurograph_frames.model.options import Model
from neurograph_frames.model.study import read_traits

CEREBELLUM = ["--graph", "cerebellum", "--bands", 2, "--tolerance", 0.01]
GROUP = ["group", "--permutations", 20]


def test_a_session_with_its_own_anatomy_borrows_no_other_s(app, tmp_path):
    root = describe(tmp_path / "fmriprep", "fMRIPrep")
    add_run(root, "sub-1_ses-b_task-x", space="T1w")
    save_volume(root / "sub-1/ses-a/anat/sub-1_ses-a_desc-aseg_dseg.nii.gz", ASEG)
    command = [root, tmp_path / "out", "participant", "--dry-run", *CEREBELLUM]
    save_volume(root / "sub-1/ses-a/anat/sub-1_ses-a_desc-preproc_T1w.nii.gz", ASEG)
    assert "ses-a_desc-aseg" in app(*command).out
    save_volume(root / "sub-1/ses-b/anat/sub-1_ses-b_desc-preproc_T1w.nii.gz", ASEG)
    assert "anatomical images of their own" in app.fails(*command)


def test_each_session_keeps_its_fod_beside_a_dataset_with_other_anatomy(app, tmp_path):
    root, prep, recon, pet = (
        describe(tmp_path / name, name) for name in ("fmriprep", "qsiprep", "qsirecon", "petprep")
    )
    for dataset, session in (root, "a"), (prep, "a"), (pet, "c"):
        save_volume(
            dataset / f"sub-1/ses-{session}/anat/sub-1_ses-{session}_desc-preproc_T1w.nii", ASEG
        )
    save_volume(prep / "sub-1/ses-a/anat/sub-1_ses-a_space-ACPC_desc-aseg_dseg.nii", ASEG)
    save_volume(prep / "sub-1/ses-a/dwi/sub-1_ses-a_space-ACPC_desc-preproc_dwi.nii", ASEG)
    (prep / "sub-1/ses-a/anat/sub-1_ses-a_from-anat_to-ACPC_xfm.txt").write_text(
        itk_text(np.eye(4))
    )
    add_run(root, "sub-1_ses-b_task-x", space="T1w")
    for session in "ab":
        name = f"sub-1_ses-{session}_space-ACPC_param-fod_label-WM_dwimap.nii"
        save_volume(recon / f"sub-1/ses-{session}/dwi" / name, ASEG)
    command = [root, tmp_path / "out", "participant", "--dry-run", "--graph", "whitematter"]
    assert "ses-b_space-ACPC_param-fod" in app(*command, "-d", prep, recon, pet).out


def test_a_further_dataset_does_not_replace_the_main_one_s_runs(app, tmp_path):
    root, other = small_cohort(tmp_path, 1), describe(tmp_path / "older", "fMRIPrep")
    add_run(other, "sub-01_task-tap_run-01", space="MNI152NLin6Asym")
    save_volume(other / "sub-01/anat/sub-01_space-MNI152NLin6Asym_desc-aseg_dseg.nii.gz", ASEG)
    shown = app(root, tmp_path / "out", "participant", "--dry-run", *CEREBELLUM, "-d", other)
    assert "older" not in shown.out and "No confounds table" in shown.err


def test_a_template_s_cohort_is_part_of_its_transform_s_label(app, tmp_path):
    root = describe(tmp_path / "fmriprep", "fMRIPrep")
    add_run(root, "sub-1_task-x", space="MNIPediatricAsym_cohort-2")
    aseg = save_volume(root / "sub-1/anat/sub-1_desc-aseg_dseg.nii.gz", ASEG)
    name = "sub-1_from-T1w_to-MNIPediatricAsym+2_mode-image_xfm.txt"
    aseg.with_name(name).write_text(itk_text(np.eye(4)))
    assert name in app(root, tmp_path / "out", "participant", "--dry-run", *CEREBELLUM).out


def test_single_echoes_are_left_out_unless_a_filter_names_them(app, tmp_path):
    root, filters = small_cohort(tmp_path, 1), tmp_path / "filters.json"
    add_run(root, "sub-01_task-tap_run-01_echo-2")
    command = [root, tmp_path / "out", "participant", "--dry-run", *CEREBELLUM]
    for query, expected in ({"desc": "preproc"}, False), ({"echo": 2}, True):
        filters.write_text(json.dumps({"bold": query}))
        assert ("echo-2" in app(*command, "--bids-filter-file", filters).out) is expected


def test_an_own_mask_in_an_off_centre_space_is_parted_at_its_centre(app, tmp_path):
    root, out = describe(tmp_path / "fmriprep", "fMRIPrep"), tmp_path / "out"
    shifted, half = nib.affines.from_matvec(np.eye(3), [3, 0, 0]) @ AFFINE, smooth_volume(0, 9)
    name = "sub-1/func/sub-1_task-x_space-T1w_desc-preproc_bold.nii.gz"
    save_volume(root / name, half + half[::-1], shifted)
    mask = save_volume(tmp_path / "mask.nii", ellipsoid(), shifted)
    app(root, out, "participant", *CEREBELLUM, "--cerebellum-mask", mask)
    assert table(next(out.glob("sub-1/func/*cerebellum_laterality.tsv")))["li"].abs().max() < 1e-4


def test_the_group_level_follows_filters_and_keeps_other_cohorts(app, tmp_path):
    root, out, filters = small_cohort(tmp_path, 3), tmp_path / "out", tmp_path / "filters.json"
    for number in 1, 2, 3:
        add_run(root, f"sub-0{number}_task-tap_run-02", number, left_gain=1 / 1.5)
        add_run(root, f"sub-0{number}_ses-b_task-rest", 9 + number)
    app(root, out, "participant", *CEREBELLUM)
    assert "no group results" in app.fails(root, out, "group", "--reports-only")
    for run, sign in (1, 1), (2, -1):
        filters.write_text(json.dumps({"bold": {"run": run}}))
        app(root, out, *GROUP, "--bids-filter-file", filters)
        li = table(out / "group/cerebellum_tests.tsv").query("measure == 'li'")
        assert (sign * li["effect"] > 0.15).all()
    app(root, out, *GROUP, "--session-label", "b")
    rows = table(out / "group/cerebellum_tests.tsv").fillna("")
    assert set(zip(rows["task"], rows["ses"], strict=True)) == {("tap", ""), ("rest", "b")}
    assert "participants in session(s) b were" in (out / "logs/CITATION.md").read_text()

    next(root.glob("sub-01/func/*run-01*.nii.gz")).write_text("damaged")
    app.fails(root, out, *GROUP, "--bands", 3)
    rows = table(out / "group/cerebellum_tests.tsv").fillna("").query("ses == ''")
    assert rows.groupby("task")["band"].max().to_dict() == {"rest": 3, "tap": 2}
    assert "from an earlier run" in (out / "group.html").read_text()


def test_participants_who_were_analysed_unalike_are_not_pooled_silently(app, tmp_path):
    root, out = small_cohort(tmp_path, 2), tmp_path / "out"
    participants = [root, out, "participant", *CEREBELLUM]
    seeds = save_volume(tmp_path / "atlas/parcels.nii.gz", ASEG)
    app(*participants, "--dummy-scans", 2)
    assert "--dummy-scans 2, not 0" in app.fails(root, out, *GROUP, "--dummy-scans", 0)
    assert "--seeds None, not parcels" in app.fails(root, out, *GROUP, "--seeds", seeds)

    second = [*participants, "--dummy-scans", 2, "--participant-label", "02"]
    app(*second, "--seeds", seeds)
    assert "--seeds parcels.nii.gz, not None" in app.fails(root, out, *GROUP)

    (root / "sub-02/func/sub-02_task-tap_run-01_desc-confounds_timeseries.tsv").write_text(
        "drift\n" + "\n".join(map(str, range(30)))
    )
    app(*second)
    assert "differ in their confounds" in app(root, out, *GROUP).err
    methods = (out / "logs/CITATION.md").read_text()
    assert "For sub-01: " in methods and "For sub-02: " in methods
    assert (
        "No statistical test" in methods
        and "Nothing was tested" in (out / "group.html").read_text()
    )


def test_a_cohort_that_is_split_by_space_is_told_so(app, tmp_path):
    root, out = small_cohort(tmp_path, 2), tmp_path / "out"
    for file in list(root.glob("sub-02/*/*")):
        shutil.move(file, file.with_name(file.name.replace(SPACE, "MNI152NLin6Asym")))
    app(root, out, "participant", *CEREBELLUM)
    assert "lacks 1 person [sub-02]" in app(root, out, *GROUP, "--dry-run").err


def test_the_sidecar_says_whether_numbers_are_codes(tmp_path):
    file = tmp_path / "participants.tsv"
    file.write_text("participant_id\tsite\nsub-a\t1\nsub-b\t2\nsub-c\t3\n")

    def site():
        return read_traits(participant_rows(file, "abc"), Model(covariates=["site"]))[0]["sub-b"]

    with pytest.warns(AnalysisWarning, match="taken for codes of 3 categories"):
        assert site() == {"site": "2"}
    (tmp_path / "participants.json").write_text('{"site": {"Units": "km"}}')
    assert site() == {"site": 2.0}
    (tmp_path / "participants.json").write_text('{"site": {"Levels": {"1": "x", "2": "y"}}}')
    assert site() == {"site": "2"}


def test_graphs_are_built_again_when_their_mask_changes(app, tmp_path):
    root, out, mask = small_cohort(tmp_path, 2), tmp_path / "out", tmp_path / "mask.nii"
    for voxels in ellipsoid(), ellipsoid() * (np.arange(9) > 2):
        app(root, out, "participant", *CEREBELLUM, "--cerebellum-mask", save_volume(mask, voxels))
        sizes = [ngf.load_graph(file).n_vertices for file in out.glob("sub-*/func/*graph.npz")]
        assert sizes == [voxels.sum()] * 2


def test_the_group_level_takes_lobules_by_that_word(app, tmp_path, monkeypatch):
    root, out = small_cohort(tmp_path, 2), tmp_path / "out"
    atlas = save_volume(tmp_path / "atlas.nii", ellipsoid() * (1 + (np.arange(9) > 3)))
    monkeypatch.setattr("neurograph_frames.cohort.regions.cerebellum_lobules", lambda _: str(atlas))
    app(root, out, "participant", *CEREBELLUM)
    app(root, out, *GROUP, "--regions", "lobules")
    assert table(out / "group/cerebellum_measures.tsv")["region"].nunique() == 3
