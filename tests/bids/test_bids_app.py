"""The BIDS App on trees with the real pipelines' names."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from bids import BIDSLayout
from bids_trees import ASEG, SIDES, SPACE, add_run, describe, small_cohort
from processes import exit_code, started
from synthetic import (
    AFFINE,
    SHAPE,
    ellipsoid,
    itk_text,
    mif_bytes,
    save_gifti,
    save_volume,
    smooth_volume,
    table,
    twin_spheres,
)

import neurograph_frames as ngf
from neurograph_frames.cli.app import main
from neurograph_frames.reports import page
from neurograph_frames.resources import available_cpus

QUICK = ["--bands", 2, "--tolerance", 0.01]


def expected(prefix, stems, extension, tables=("bands", "energy", "laterality")):
    """The names of one two-band analysis's results."""
    names = {
        f"{prefix}_{name}" for name in ("analysis.json", "frame.json", "graph.npz", "moments.npz")
    }
    names |= {
        f"{prefix}_{name}{end}" for name in (*tables, "measures") for end in (".tsv", ".json")
    }
    images = [
        "band00_map",
        *(f"band0{band}_{kind}" for band in (1, 2) for kind in ("map", "laterality")),
    ]
    return names | {
        f"{stem}_desc-{image}{end}"
        for stem in stems
        for image in images
        for end in (extension, ".json")
    }


def listed(folder):
    return {file.name for file in folder.iterdir() if not file.name.startswith(".")}


def from_listing(root, listing, keep, strip=""):
    """Every listed file, as a placeholder that would be refused if it were read."""
    for line in listing.read_text().splitlines():
        path = root / line.removeprefix(strip)
        if "." in path.name and keep(line):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("{}" if path.suffix == ".json" else "placeholder")
    return root


def fill(root, pattern, source):
    files = list(root.rglob(pattern))
    assert files, pattern
    for file in files:
        source(file) if callable(source) else shutil.copyfile(source, file)


def first_volumes(data, side, count):
    return (
        nib.load(data / f"fmri/rest_fsaverage5.{side.lower()}h.mgz").get_fdata()[:, 0, 0, :count].T
    )


def record(folder, pattern):
    (file,) = folder.rglob(f"{pattern}_analysis.json")
    return json.loads(file.read_text())


def test_fmriprep_20(app, data, tmp_path):
    layouts, out = data / "layouts", tmp_path / "out"
    root = from_listing(
        tmp_path / "fmriprep",
        layouts / "bids-examples/ds000001-fmriprep_listing.txt",
        lambda line: "sub-10" in line and "run-2" not in line and "run-3" not in line,
        "ds000001-fmriprep/",
    )
    shutil.copyfile(
        layouts / "bids-examples/ds000001-fmriprep/dataset_description.json",
        root / "dataset_description.json",
    )
    atlas = nib.load(data / "cerebellum/Atlas_ROIs.2.nii.gz").slicer[::2, ::2, ::2]
    fill(root, "*res-2_desc-aparcaseg_dseg.nii.gz", atlas.to_filename)
    fill(
        root,
        "*res-2_desc-brain_mask.nii.gz",
        nib.Nifti1Image(np.ones(atlas.shape), atlas.affine).to_filename,
    )
    fill(
        root,
        "*desc-preproc_bold.nii.gz",
        lambda file: save_volume(
            file, np.random.default_rng(0).random((*atlas.shape, 30)), atlas.affine
        ),
    )
    fill(
        root, "*confounds_timeseries.tsv", layouts / "confounds/test_desc-confounds_regressors.tsv"
    )
    for side in "LR":
        fill(
            root,
            f"*fsaverage5_hemi-{side}_bold.func.gii",
            lambda file, side=side: save_gifti(file, *first_volumes(data, side, 30)),
        )
    app(
        root,
        out,
        "participant",
        "--graph",
        "cerebellum",
        "cortex",
        "-d",
        layouts / "bids-examples/ds001",
        *QUICK,
        "--events",
        layouts
        / "bids-examples/ds001/sub-10/func/sub-10_task-balloonanalogrisktask_run-01_events.tsv",
    )
    task, tables = (
        "sub-10_task-balloonanalogrisktask",
        ("bands", "energy", "laterality", "eventlocked"),
    )
    volume, mesh = f"space-{SPACE}_res-2_label-cerebellum", "space-fsaverage5_label-cortex"
    assert listed(out / "sub-10/func") == expected(
        f"{task}_{volume}", [f"{task}_run-1_{volume}"], ".nii.gz", tables
    ) | expected(
        f"{task}_{mesh}", [f"{task}_run-1_hemi-{side}_{mesh}" for side in "LR"], ".func.gii", tables
    )
    assert listed(out) == {"dataset_description.json", "README", "logs", "sub-10", "sub-10.html"}
    methods = (out / "logs/CITATION.md").read_text()
    assert "2 bands" in methods and "white_matter" in methods and "Signal-adapted" in methods


def test_fmriprep_25_with_cifti_and_the_template_cache(app, data, tmp_path, monkeypatch):
    root = describe(
        from_listing(
            tmp_path / "fmriprep",
            data / "layouts/fmriprep/ds005_outputs.txt",
            lambda line: "run-01" not in line,
        ),
        "fMRIPrep",
    )
    bold, out = next((data / "fmri").glob("*.dtseries.nii")), tmp_path / "out"
    shutil.copyfile(bold, root / "sub-01/func" / bold.name)
    (
        root / "sub-01/func/sub-01_task-mixedgamblestask_run-02_desc-confounds_timeseries.tsv"
    ).unlink()
    command = [
        root,
        out,
        "participant",
        "--graph",
        "cerebellum",
        "cortex",
        "-d",
        f"raw={data / 'layouts/bids-examples/ds005'}",
        *QUICK,
    ]
    assert "ngf fetch" in app.fails(*command, "--dry-run")
    cache = tmp_path / "templateflow/tpl-fsLR"
    cache.mkdir(parents=True)
    for side in "LR":
        shutil.copyfile(
            data / f"cortex/fsLR32k/fs_LR.32k.{side}.midthickness.surf.gii",
            cache / f"tpl-fsLR_den-32k_hemi-{side}_midthickness.surf.gii",
        )
        shutil.copyfile(
            data / f"cortex/fsLR32k/{side}.atlasroi.32k_fs_LR.shape.gii",
            cache / f"tpl-fsLR_hemi-{side}_den-32k_desc-nomedialwall_dparc.label.gii",
        )
    assert "run-02_events.tsv" in app(*command, "--dry-run").out and not out.exists()
    app(*command)
    task, tables = "sub-01_task-mixedgamblestask", ("bands", "energy", "laterality", "eventlocked")
    assert listed(out / "sub-01/func") == set().union(
        *(
            expected(
                f"{task}_space-fsLR_den-91k_label-{kind}",
                [f"{task}_run-02_space-fsLR_den-91k_label-{kind}"],
                ".dscalar.nii",
                tables,
            )
            for kind in ("cerebellum", "cortex")
        )
    )


def test_petprep_with_sessions_and_real_frame_times(app, data, tmp_path):
    root, out = describe(tmp_path / "petprep", "PETPrep"), tmp_path / "out"
    image = nib.load(data / "pet/5HT1a_way_hc36_savli.nii.gz")
    for session in "baseline", "rescan":
        sidecar = json.loads(
            (
                data
                / (
                    f"layouts/bids-examples/pet002/sub-01/ses-{session}/pet/sub-01_ses-{session}_pet.json"
                )
            ).read_text()
        )
        frames = image.get_fdata()[..., None] * np.linspace(1, 2, len(sidecar["FrameDuration"]))
        name = f"sub-01_ses-{session}_trc-DASB_space-MNI152NLin6Asym_desc-preproc_pet.nii.gz"
        save_volume(
            root / f"sub-01/ses-{session}/pet" / name, frames, image.affine, sidecar=sidecar
        )
    cache = tmp_path / "templateflow/tpl-MNI152NLin6Asym"
    cache.mkdir(parents=True)
    shutil.copyfile(
        data / "cerebellum/Atlas_ROIs.2.nii.gz",
        cache / "tpl-MNI152NLin6Asym_res-02_atlas-HCP_dseg.nii.gz",
    )
    region = [
        "--reference-region",
        data / "cerebellum/Atlas_ROIs.2.nii.gz",
        "--reference-labels",
        8,
        47,
    ]
    app(
        root,
        out,
        "participant",
        "--session-id",
        "ses-rescan",
        "--pet-window",
        1200,
        3000,
        *region,
        *QUICK,
    )
    scan = "sub-01_ses-rescan_trc-DASB"
    cerebellum, mesh = (
        f"{scan}_space-MNI152NLin6Asym_label-cerebellum",
        "space-fsaverage5_label-cortex",
    )
    assert listed(out / "sub-01") == {"ses-rescan"}
    assert listed(out / "sub-01/ses-rescan/pet") == expected(
        cerebellum, [cerebellum], ".nii.gz"
    ) | expected(f"{scan}_{mesh}", [f"{scan}_hemi-{side}_{mesh}" for side in "LR"], ".func.gii")
    means = nib.load(out / f"sub-01/ses-rescan/pet/{cerebellum}_desc-band00_map.nii.gz").get_fdata()
    assert np.nanmean(means[means != 0]) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("label", ["ACPC", "T1w"])
def test_qsiprep_and_qsirecon_are_joined_by_their_transforms(app, data, tmp_path, label):
    """The FOD's space is the BOLD's turned half round, so that a skipped transform swaps sides."""
    layouts, out, root = (
        data / "layouts",
        tmp_path / "out",
        describe(tmp_path / "fmriprep", "fMRIPrep"),
    )
    fod, mask = (nib.load(data / f"diffusion/fibercup_{name}.nii.gz") for name in ("fod", "mask"))
    centred, half_turn = (
        nib.affines.from_matvec(3 * np.eye(3), [-94.5, -94.5, -3]),
        np.diag([-1.0, -1, 1, 1]),
    )
    values = np.random.default_rng(0).standard_normal((*mask.shape, 20))
    values[32:] *= 3
    save_volume(
        root / "sub-PNC/func/sub-PNC_task-rest_space-T1w_desc-preproc_bold.nii.gz", values, centred
    )
    qsirecon = from_listing(
        tmp_path / "qsirecon", layouts / "qsirecon/mrtrix_singleshell_ss3t_noact_outputs.txt", bool
    )
    fill(
        qsirecon,
        "*label-WM_dwimap.mif.gz",
        lambda file: file.write_bytes(mif_bytes(fod.get_fdata(), centred)),
    )
    qsiprep = from_listing(
        tmp_path / "qsiprep",
        layouts / "qsiprep/dsdti_topup_outputs.txt",
        lambda line: label == "ACPC" and ".h5" not in line,
    )
    command = [
        root,
        out,
        "participant",
        "--graph",
        "whitematter",
        "--bands",
        3,
        "--tolerance",
        0.01,
        "-d",
        qsirecon,
    ]
    if label == "ACPC":
        fill(
            qsirecon,
            "*space-T1w*",
            lambda file: file.rename(file.with_name(file.name.replace("space-T1w", "space-ACPC"))),
        )
        assert "No transform on disk" in app.fails(*command)
    spaces = "from-anat_to-ACPC" if label == "ACPC" else "from-T1wNative_to-T1wACPC"
    anat = qsiprep / "sub-PNC/anat"
    save_volume(
        anat / f"sub-PNC_{'space-ACPC_' * (label == 'ACPC')}desc-aseg_dseg.nii.gz",
        mask.get_fdata() * np.where(np.arange(64) < 32, 2, 41)[:, None, None],
        centred,
    )
    (anat / (f"sub-PNC_{spaces}_mode-image_xfm.mat")).write_text(itk_text(half_turn))
    app(*command, qsiprep)
    stem = f"sub-PNC_task-rest_space-{label}_label-whitematter"
    assert expected(stem, [stem], ".nii.gz") < listed(out / "sub-PNC/func")
    assert table(out / f"sub-PNC/func/{stem}_laterality.tsv")["li"].min() > 0.5


def test_own_surfaces_and_anatomy_from_another_session(app, tmp_path):
    root, random = describe(tmp_path / "fmriprep", "fMRIPrep"), np.random.default_rng(0)
    for side, mesh in twin_spheres(300).items():
        save_gifti(root / f"sub-1/ses-a/anat/sub-1_ses-a_hemi-{side}_midthickness.surf.gii", *mesh)
        save_gifti(
            root / f"sub-1/ses-b/func/sub-1_ses-b_task-x_hemi-{side}_space-fsnative_bold.func.gii",
            *random.random((9, 300)),
        )
    add_run(root, "sub-1_ses-b_task-x", space="T1w")
    save_volume(root / "sub-1/anat/sub-1_desc-aseg_dseg.nii.gz", ASEG)
    assert "skipped for whitematter" in app(root, tmp_path / "out", "participant", *QUICK).err
    assert record(tmp_path / "out", "*cortex")["graph"]["vertices"] == 600
    assert record(tmp_path / "out", "*cerebellum")["graph"]["vertices"] == ellipsoid().sum()


def test_filters_and_what_is_said_when_nothing_matches(app, tmp_path):
    root, out, filters = small_cohort(tmp_path, 1), tmp_path / "out", tmp_path / "filters.json"
    add_run(root, "sub-01_task-tap_run-02")
    command = [root, out, "participant", "--graph", "cerebellum", "--dry-run"]
    filters.write_bytes('{"Bold": {"Run": "2", "acquisition": null}}'.encode("utf-16"))
    shown = app(*command, "--bids-filter-file", filters).out
    assert "run-02" in shown and "run-01" not in shown
    filters.write_text('{"bold": {"runn": 2}}')
    assert "'runn'" in app.fails(*command, "--bids-filter-file", filters)
    message = app.fails(*command, "--space", "T1w")
    assert f"space {SPACE}" in message and "--output-spaces" in message
    assert "Found: 01" in app.fails(*command, "--participant-label", "7")
    shutil.rmtree(root / "sub-01/anat")
    assert "--cifti-output" in app.fails(*command)
    assert (
        "graph mask"
        in app(*command, "--cerebellum-mask", save_volume(tmp_path / "mask.nii", ellipsoid())).out
    )
    assert "input folder" in app.fails(root, root, "participant")


def test_one_failure_spares_the_others_and_a_rerun_redoes_only_what_changed(app, tmp_path):
    root, out = small_cohort(tmp_path, 3), tmp_path / "out"
    command = [root, out, "participant", "--graph", "cerebellum", *QUICK]
    cut, link = (next(root.glob(f"sub-0{number}/func/*.nii.gz")) for number in (2, 3))
    whole = cut.read_bytes()
    cut.write_bytes(whole[:-500])
    link.unlink()
    link.symlink_to("unfetched")
    message = app.fails(*command)
    assert "truncated" in message and "datalad get" in message
    assert (
        "truncated" in (out / "sub-02.html").read_text()
        and "datalad get" in (out / "sub-03.html").read_text()
    )
    assert "truncated" in (out / "logs/crash-sub-02.txt").read_text()
    (out / "sub-02.html").unlink()
    app(*command, "--reports-only")
    assert "truncated" in (out / "sub-02.html").read_text()

    def stamps(pattern):
        return {file: file.stat().st_mtime_ns for file in out.glob(pattern)}

    first, signals = stamps("**/sub-01*.*"), stamps("../out_work/**/sub-01/*/signals/*.npz")
    assert first and signals
    cut.write_bytes(whole)
    app(*command, "--participant-label", "01", "02")
    assert stamps("**/sub-01*.*") == first
    assert "truncated" not in (out / "sub-02.html").read_text()
    assert not (out / "logs/crash-sub-02.txt").exists()
    app(*command, "--participant-label", "01", "--bands", 3)
    assert stamps("../out_work/**/sub-01/*/signals/*.npz") == signals and list(
        out.glob("sub-01/func/*band03*")
    )


def test_the_cache_follows_our_version():
    from neurograph_frames.interfaces import DesignFrame

    assert DesignFrame().inputs.version == ngf.__version__
    assert (
        DesignFrame().inputs.get_hashval()[1] != DesignFrame(version="0.0").inputs.get_hashval()[1]
    )


def test_group_level_and_valid_bids(app, tmp_path):
    root, out = small_cohort(tmp_path, 7), tmp_path / "out"
    add_run(root, "sub-01_task-tap_run-02", 99, left_gain=1.5)
    app(root, out, "participant", "--graph", "cerebellum", "--write-timeseries", *QUICK)
    moved = root.rename(tmp_path / "moved")
    app(moved, out, "group", "--permutations", 500)
    tests, indices = (table(out / f"group/cerebellum_{name}.tsv") for name in ("tests", "measures"))
    tests = tests.query("measure == 'li'")
    assert (
        tests["n"].tolist() == [7, 7]
        and set(tests["task"]) == {"tap"}
        and (tests["p_fwe"] < 0.05).all()
    )
    assert tests["effect"].tolist() == pytest.approx(indices.groupby("band")["li"].mean(), abs=1e-6)
    assert tests["effect"].between(0.2, 0.45).all()
    assert table(out / "group/cerebellum_eventlocked.tsv")["n"].max() == 7
    (frame,) = (out / "group").glob("*_frame.json")
    shares = [
        ngf.load_energy(file).in_bands(ngf.load_frame(frame))
        for file in out.glob("sub-*/func/*moments.npz")
    ]
    assert np.mean(shares, axis=0) == pytest.approx([0.5, 0.5], abs=1e-3)
    t = nib.load(next((out / "group").glob("*contrast-mean_desc-band02_tstat.nii.gz"))).get_fdata()
    assert np.nanmean(t[:7][ellipsoid()[:7]]) > 2 and np.allclose(t, -t[::-1], equal_nan=True)
    assert "--high-pass" in app.fails(moved, out, "group", "--high-pass", 0.01)

    layout = BIDSLayout(out, validate=False, is_derivative=True)
    files = layout.get(subject="01", run=2, desc="band01", suffix="map", extension=".nii.gz")
    assert files[0].get_metadata()["Sources"][0].startswith("bids:fmriprep:sub-01/func/")
    validator = subprocess.run(
        [Path(sys.executable).with_name("bids-validator-deno"), out, "--json"],
        capture_output=True,
        text=True,
    )
    assert [
        issue
        for issue in json.loads(validator.stdout)["issues"]["issues"]
        if issue["severity"] == "error"
    ] == []


def test_network_shares_of_a_cohort_follow_the_label_table(app, tmp_path):
    root, out = small_cohort(tmp_path, 2), tmp_path / "out"
    seeds = save_volume(tmp_path / "atlas/parcels.nii.gz", ASEG)
    random = np.random.default_rng(0)
    network = (SIDES < 0) * random.choice([0, 3], SHAPE)
    for file, gain in zip(sorted(root.glob("sub-*/func/*bold.nii.gz")), (1, 0), strict=True):
        course = gain * random.standard_normal(100)
        save_volume(file, random.standard_normal((*SHAPE, 100)) + network[..., None] * course)
    for left in "west", "port":
        (tmp_path / "atlas/parcels.tsv").write_text(
            f"index\tname\tnetwork\n8\ta\t{left}\n47\tb\tother\n"
        )
        app(root, out, "participant", "--graph", "cerebellum", "--seeds", seeds, *QUICK)
        app(root, out, "group")
        shares = table(out / "group/cerebellum_networks.tsv")
        assert shares["network"].tolist() == [left, left, "other", "other"]
        # Voxel by voxel, the left network is a fine pattern. One of two people has it, and each
        # seed is the other's mirror image.
        assert shares.query("band == 2")["share_left"].tolist() == [0.5, 0.5]
        assert (shares["n"] == 2).all()


def test_an_asymmetry_planted_in_patients_pet_is_found_in_its_band_and_place(app, tmp_path):
    root, out, random = (
        describe(tmp_path / "petprep", "PETPrep"),
        tmp_path / "out",
        np.random.default_rng(0),
    )
    x, y, z = np.indices(SHAPE)
    focus = np.exp(-((x - 3) ** 2 + (y - 5) ** 2 + (z - 4) ** 2) / 10)
    rows = ["participant_id\tdiagnosis\tage"]
    for number in range(16):
        uptake = 1.2 + smooth_volume(number) + 0.35 * (number % 2) * focus * np.cos(np.pi * y)
        save_volume(
            root / f"sub-{number}/pet/sub-{number}_trc-tau_space-{SPACE}_desc-preproc_pet.nii.gz",
            uptake,
        )
        rows.append(
            f"sub-{number}\t{['control', 'patient'][number % 2]}\t{random.integers(60, 80)}"
        )
    (root / "participants.tsv").write_text("\n".join(rows))
    app(
        root,
        out,
        "participant",
        "--graph",
        "cerebellum",
        "--cerebellum-mask",
        save_volume(tmp_path / "m.nii", ellipsoid()),
        "--bands",
        3,
        "--tolerance",
        0.01,
    )
    app(
        root,
        out,
        "group",
        "--group-by",
        "diagnosis",
        "--covariates",
        "age",
        "--permutations",
        500,
        "--means",
    )
    tests = table(out / "group/cerebellum_tests.tsv").query("measure == 'li'")
    tests = tests.query("contrast == 'patient - control'")
    assert tests.query("p_fwe < 0.05")["band"].tolist() == [3] and tests["effect"].iloc[2] > 0.2
    (file,) = (out / "group").glob("*contrast-patientVsControl_desc-band03_tstat.nii.gz")
    t = np.nan_to_num(nib.load(file).get_fdata()) * (SIDES < 0)
    assert t.max() > 5 and focus.flat[t.argmax()] > 0.2
    assert np.array_equal(
        nib.load(next((out / "group").glob("*group-patient_desc-band01_map.nii.gz"))).affine, AFFINE
    )


@pytest.mark.skipif(available_cpus() < 2, reason="workers need two CPUs")
def test_workers_write_what_one_process_does_and_draw_its_figures(app, tmp_path):
    root, alone, shared = small_cohort(tmp_path, 3), tmp_path / "alone", tmp_path / "shared"
    for options in ["participant", "--graph", "cerebellum", *QUICK], ["group"]:
        app(root, alone, *options)
        assert main([*map(str, [root, shared, *options]), "--nprocs", "2"]) == 0
    written = [*alone.glob("sub-*/func/sub-*"), *alone.glob("group/*.tsv")]
    files = [file.relative_to(alone) for file in written]
    assert len(files) > 30 and Path("group/cerebellum_tests.tsv") in files
    for file in files:
        assert (shared / file).read_bytes() == (alone / file).read_bytes(), file
    for label in "01", "02":
        assert (shared / f"sub-{label}.html").read_text().count("data:image/png") >= 4


def test_parallel_jobs_share_an_output_folder(tmp_path):
    root, out = small_cohort(tmp_path, 2), tmp_path / "out"
    command = [root, out, "participant", "--graph", "cerebellum", *QUICK, "--nprocs", 1]
    jobs = [started(main, [*command, "--participant-label", label]) for label in ("01", "02")]
    assert [exit_code(job) for job in jobs] == [0, 0]
    assert len(listed(out / "sub-01/func")) == len(listed(out / "sub-02/func")) > 10
    assert json.loads((out / "dataset_description.json").read_text())["DatasetType"] == "derivative"


def test_nothing_phones_home(app, tmp_path, monkeypatch):
    attempts = []
    monkeypatch.setattr("socket.getaddrinfo", lambda *args, **_: attempts.append(args) or [])
    monkeypatch.setattr("socket.socket.connect", lambda *args: attempts.append(args))
    app(
        small_cohort(tmp_path, 1),
        tmp_path / "out",
        "participant",
        "--graph",
        "cerebellum",
        "--write-graph",
        *QUICK,
    )
    assert not attempts and (tmp_path / "out_work/participants.dot").exists()


def test_a_further_analysis_joins_the_page_and_redraws_no_other(app, tmp_path, monkeypatch):
    root, out, drawn = small_cohort(tmp_path, 1), tmp_path / "out", []
    monkeypatch.setattr(page, "draw_blocks", lambda sections, _: drawn.extend(sections) or [])
    add_run(root, "sub-01_task-rest")
    for task in "tap", "rest":
        app(root, out, "participant", "--graph", "cerebellum", "--task-id", task, *QUICK)
    titles = [section.title for section in drawn]
    assert len(titles) == 2 and "task-tap" in titles[0] and "task-rest" in titles[1]
    assert all(f"<h2>{title}</h2>" in (out / "sub-01.html").read_text() for title in titles)
    shutil.copytree(out / "sub-01/func", out / "sub-01/old/func")
    app(root, out, "participant", "--reports-only")
    assert (out / "sub-01.html").read_text().count(f"<h2>{titles[0]}</h2>") == 2
