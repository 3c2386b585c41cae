"""fMRI cleaning, seeds, events and PET. The runs here are simulated unless they come from data."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn import signal
from scipy.interpolate import CubicSpline
from synthetic import AFFINE, SHAPE, at_vertices, ellipsoid, save_volume, smooth_volume, table

import neurograph_frames as ngf
from neurograph_frames.errors import held_warnings
from neurograph_frames.measures.events import read_onsets
from neurograph_frames.signals.cleaning import read_confounds

MOTION = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
FRAMES = {"FrameTimesStart": [0, 60, 180], "FrameDuration": [60, 120, 300]}


def cleaned(signals):
    return (signals.values + signals.band0() - signals.temporal_mean[:, None]).T


def confounds_table(count):
    columns = [*MOTION, "csf", "white_matter", "global_signal"]
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((count, 9)), columns=columns)
    frame["framewise_displacement"] = [np.nan, *np.where(np.arange(1, count) == 20, 0.9, 0.1)]
    frame["non_steady_state_outlier00"] = (np.arange(count) == 0) * 1
    return frame


def save_table(path, frame):
    frame.to_csv(path, sep="\t", index=False, na_rep="n/a")
    return path


@pytest.fixture
def bold(tmp_path):
    return save_volume(tmp_path / "in/bold.nii.gz", 100 + smooth_volume(0, 80), tr=2)


def test_cleaning_equals_nilearn_on_the_data_themselves(blob, bold, tmp_path):
    frame = confounds_table(80)
    settings = ngf.Settings(high_pass=0.01, low_pass=0.1, fd_threshold=0.5)
    signals = ngf.read_signals(
        blob, bold, settings, confounds=save_table(tmp_path / "c.tsv", frame)
    )
    kept = np.setdiff1d(np.arange(1, 80), 20)
    assert signals.volumes.tolist() == kept.tolist()
    series = at_vertices(blob, bold).T
    expected = signal.clean(
        series[1:] - series[kept].mean(axis=0),
        detrend=False,
        standardize=None,
        sample_mask=kept - 1,
        confounds=frame.iloc[1:, :8].to_numpy(),
        high_pass=0.01,
        low_pass=0.1,
        t_r=2,
    )
    assert np.allclose(cleaned(signals), expected - expected.mean(axis=0), atol=1e-5)


def test_a_planted_confound_is_removed(blob, tmp_path):
    frame = confounds_table(80)
    values = smooth_volume(0, 80) * 0.01 + smooth_volume(1)[..., None] * frame["csf"].to_numpy()
    signals = ngf.read_signals(
        blob,
        save_volume(tmp_path / "b.nii", values),
        confounds=save_table(tmp_path / "c.tsv", frame),
    )
    assert signals.values.std() < 0.02 * values.std()


def test_old_and_new_fmriprep_confounds(data, tmp_path):
    for file in (data / "layouts/confounds").glob("*.tsv"):
        frame = table(file)
        chosen = read_confounds(str(file), len(frame), ngf.Settings(confound_columns=["trans_x*"]))
        assert len(chosen.names) == 4 and np.isfinite(chosen.regressors).all()
        assert chosen.censored.sum() == frame.filter(like="non_steady").shape[1]
    new = confounds_table(30)
    old = new.set_axis(
        [
            "X",
            "Y",
            "Z",
            "RotX",
            "RotY",
            "RotZ",
            "CSF",
            "WhiteMatter",
            "GlobalSignal",
            "FramewiseDisplacement",
            "NonSteadyStateOutlier00",
        ],
        axis=1,
    )
    first, second = (
        read_confounds(str(save_table(tmp_path / "c.tsv", f)), 30, ngf.Settings(fd_threshold=0.5))
        for f in (new, old)
    )
    assert np.array_equal(first.regressors, second.regressors) and np.array_equal(
        first.censored, second.censored
    )
    assert first.regressors.shape == (30, 8)


def test_wrong_row_counts_and_total_censoring_are_refused(blob, bold, tmp_path):
    with pytest.raises(ngf.InputError, match=r"c\.tsv.*79 rows for 80"):
        ngf.read_signals(blob, bold, confounds=save_table(tmp_path / "c.tsv", confounds_table(79)))
    with pytest.raises(ngf.InputError, match="censored"):
        ngf.read_signals(
            blob,
            bold,
            ngf.Settings(fd_threshold=0.01),
            confounds=save_table(tmp_path / "c.tsv", confounds_table(80)),
        )


@pytest.mark.parametrize(
    ("step", "unit", "sidecar", "expected"),
    [
        (2, "sec", None, 2),
        (800, "msec", None, 0.8),
        (2, "sec", 1.5, 1.5),
        (1, "unknown", None, None),
        (2000, "sec", None, None),
        (2, "sec", 2000, None),
    ],
)
def test_tr_comes_from_the_sidecar_then_the_header_and_never_a_default(
    blob, bold, step, unit, sidecar, expected
):
    image = nib.load(bold)
    image.header.set_xyzt_units("mm", unit)
    image.header["pixdim"][4] = step
    nib.save(nib.Nifti1Image(image.get_fdata(), None, image.header), bold)
    if sidecar:
        bold.with_name("bold.json").write_text(json.dumps({"RepetitionTime": sidecar}))
    if expected:
        assert ngf.read_signals(blob, bold).details["tr"] == pytest.approx(expected)
    else:
        with pytest.raises(ngf.InputError, match="repetition time"):
            ngf.read_signals(blob, bold, ngf.Settings(high_pass=0.01))


def test_censored_volumes_keep_their_numbers_through_to_reconstruction(
    run, blob, blob_file, bold, tmp_path
):
    out = tmp_path / "out"
    run("analyze", blob_file, bold, "--dummy-scans", 3, "--bands", 3, "-o", out)
    assert "--write-timeseries" in run.fails("reconstruct", out, "-o", tmp_path / "again")
    run(
        "analyze",
        blob_file,
        bold,
        "--dummy-scans",
        3,
        "--bands",
        3,
        "--write-timeseries",
        "-o",
        out,
    )
    assert table(out / "energy.tsv")["volume"].unique().tolist() == list(range(3, 80))
    series, rms = (
        at_vertices(blob, out / f"bold_desc-band02_{kind}.nii.gz") for kind in ("timeseries", "map")
    )
    assert np.isnan(series[:, :3]).all() and np.allclose(
        np.sqrt(np.mean(series[:, 3:] ** 2, axis=1)), rms
    )
    assert "p" not in table(out / "laterality.tsv")
    run("reconstruct", out, "-o", tmp_path / "again")
    again = tmp_path / "again/bold_desc-reconstructed_timeseries.nii.gz"
    assert np.allclose(at_vertices(blob, again)[:, 3:], at_vertices(blob, bold)[:, 3:], atol=1e-3)
    assert nib.load(again).header.get_zooms()[3] == 2


def test_design_volumes_follow_the_seed(run, blob_file, bold, tmp_path):
    frames = []
    for seed in 1, 1, 2:
        run(
            "analyze",
            blob_file,
            bold,
            "--design-volumes",
            20,
            "--random-seed",
            seed,
            "--bands",
            3,
            "-o",
            tmp_path / "out",
        )
        frames.append(ngf.load_frame(tmp_path / "out/frame.json"))
    assert frames[0] == frames[1] != frames[2]
    assert ngf.load_energy(tmp_path / "out/moments.npz").n_signals == 20


def test_a_response_planted_in_one_band_appears_there_at_its_lag(run, blob, blob_file, tmp_path):
    frame, onsets = ngf.meyer_frame(4, blob.lmax), np.arange(20, 370, 40)
    values = smooth_volume(0, 200, sigma=0)
    middle = ngf.decompose(
        blob,
        frame,
        np.random.default_rng(1).standard_normal((blob.n_vertices, len(onsets))),
        additive=True,
    )[1]
    values[(*blob.voxels.T[..., None], (onsets + 10) // 2)] += 4 * middle
    events = pd.DataFrame(
        {"onset": [*onsets, *(onsets + 15)], "trial_type": ["go"] * 9 + ["rest"] * 9}
    )
    run(
        "analyze",
        blob_file,
        save_volume(tmp_path / "in/b.nii", values, tr=2),
        "--events",
        save_table(tmp_path / "e.tsv", events),
        "--dummy-scans",
        3,
        "--frame",
        ngf.save_frame(frame, tmp_path / "f.json"),
        "-o",
        tmp_path / "out",
    )
    curves = table(tmp_path / "out/eventlocked.tsv")
    peak = curves.loc[curves["change"].idxmax()]
    assert (peak["trial_type"], peak["band"], peak["lag"], peak["n"]) == ("go", 2, 10, 9)
    assert peak["ci_low"] > 100
    assert (
        curves.query("trial_type == 'go' and (lag != 10 or band == 4)")["change"].abs().max()
        < 0.15 * peak["change"]
    )


def test_seed_maps_are_correlations_and_their_li_is_painted_on_parcels(
    run, data, fsaverage5, tmp_path
):
    rest, out = sorted(data.glob("fmri/rest_*.mgz")), tmp_path / "out"
    seeds = sorted(data.glob("cortex/fsaverage5/*.annot"))
    signals = ngf.read_signals(fsaverage5, rest, seeds=seeds)
    series = np.vstack([nib.load(file).get_fdata()[:, 0, 0] for file in rest])[
        fsaverage5.anatomy.elements[signals.covered]
    ]
    labels = nib.freesurfer.read_annot(seeds[0])[0]
    course = series[
        np.append(labels, np.zeros(10242))[fsaverage5.anatomy.elements[signals.covered]] == 3
    ].mean(axis=0)
    expected = [np.corrcoef(course, row)[0, 1] for row in series[::200]]
    assert np.allclose((signals.values + signals.band0())[::200, 2], expected, atol=1e-5)

    run(
        "analyze",
        ngf.save_graph(fsaverage5, tmp_path / "g.npz"),
        *rest,
        "--seeds",
        *seeds,
        "--bands",
        3,
        "-o",
        out,
    )
    rows, networks = table(out / "laterality.tsv"), table(out / "networks.tsv")
    assert (
        networks.groupby("band")["n_seeds"].sum().tolist() == [100] * 3
        and networks["network"].nunique() == 7
    )
    visual = rows.query("network == 'Vis' and band == 3")
    assert networks.query("network == 'Vis' and band == 3")[
        "share_significant"
    ].item() == pytest.approx((visual["p"] < 0.05).mean())
    painted = nib.load(out / "rest_fsaverage5_hemi-L_desc-band02_seedli.func.gii").agg_data()
    assert np.median(painted[labels == 3]) == pytest.approx(
        rows.query("seed == '7Networks_LH_Vis_3' and band == 2")["li"].item()
    )


@pytest.mark.parametrize(("window", "weights"), [(None, [60, 120, 300]), ((120, 240), [0, 60, 60])])
def test_dynamic_pet_is_a_duration_weighted_suvr(blob, tmp_path, window, weights):
    values = 5 + smooth_volume(0, 3)
    pet, region = (
        save_volume(tmp_path / "tau.nii", values, sidecar=FRAMES),
        save_volume(tmp_path / "ref.nii", ~ellipsoid()),
    )
    signals = ngf.read_signals(blob, pet, ngf.Settings(pet_window=window), reference_region=region)
    mean = np.average(values, axis=3, weights=weights)
    assert np.allclose(
        (signals.values + signals.band0())[:, 0],
        mean[tuple(blob.voxels.T)] / mean[~ellipsoid()].mean(),
    )


@pytest.mark.parametrize(
    ("frames", "sidecar", "window", "cause"),
    [
        (4, FRAMES, None, "4 frame.*3 frame start"),
        (3, None, None, "FrameTimesStart"),
        (3, FRAMES | {"FrameDuration": [60, 180, 480]}, None, "overlap"),
        (3, FRAMES, (400, 900), "does not hold the window"),
    ],
)
def test_frame_times_that_do_not_fit_are_refused(blob, tmp_path, frames, sidecar, window, cause):
    pet = save_volume(tmp_path / "sub-1_pet.nii", np.ones((*SHAPE, frames)), sidecar=sidecar)
    with pytest.raises(ngf.InputError, match=cause):
        ngf.read_signals(blob, pet, ngf.Settings(pet_window=window))


@given(st.sets(st.integers(0, 79), min_size=1, max_size=10), st.booleans())
def test_no_censored_value_affects_the_result(blob, tmp_path_factory, some, is_filtered):
    """Censoring is mirrored in time, where nilearn's own interpolation passes volumes over."""
    folder, bad = tmp_path_factory.getbasetemp(), sorted(some | {79 - t for t in some})
    filters = {"high_pass": 0.01, "low_pass": 0.1} if is_filtered else {}
    results = []
    for spike in 0, 50:
        frame, values = confounds_table(80).iloc[:, :-1], smooth_volume(0, 80)
        frame["framewise_displacement"] = np.isin(np.arange(80), bad) * 1.0
        frame.loc[bad, MOTION] += spike
        frame.loc[0, "csf"] = np.nan
        frame.loc[[t for t in bad if t], "csf"] += spike
        values[:4] = 3
        values[..., bad] += spike * smooth_volume(1)[..., None]
        values[7, 5, 4, bad] = np.nan if spike else 0
        signals = ngf.read_signals(
            blob,
            nib.Nifti1Image(values, AFFINE),
            ngf.Settings(fd_threshold=0.5, tr=2, **filters),
            confounds=save_table(folder / "censored.tsv", frame),
        )
        results.append(signals.values)
    assert np.array_equal(*results)


def test_a_filter_bridges_censored_volumes_with_a_spline(blob, bold, tmp_path):
    frame, bad = confounds_table(80).iloc[:, :-1], [20, 59]
    frame["framewise_displacement"] = np.isin(np.arange(80), bad) * 1.0
    settings = ngf.Settings(low_pass=0.1, fd_threshold=0.5, confound_columns="none")
    signals = ngf.read_signals(
        blob, bold, settings, confounds=save_table(tmp_path / "c.tsv", frame)
    )
    kept = np.setdiff1d(np.arange(80), bad)
    bridged = CubicSpline(kept, at_vertices(blob, bold).T[kept])(np.arange(80))
    expected = signal.butterworth(bridged, 0.5, low_pass=0.1)[kept]
    assert np.allclose(cleaned(signals), expected - expected.mean(axis=0), atol=1e-4)


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_volumes_of_zeros_count_as_censored(blob, tmp_path, dtype):
    values = smooth_volume(0, 20)
    values[..., [4, 11]] = 0
    nib.Nifti1Image(values, AFFINE, dtype=dtype).to_filename(tmp_path / "errts.nii")
    with pytest.warns(ngf.AnalysisWarning, match="2 volume.* are 0"):
        signals = ngf.read_signals(blob, tmp_path / "errts.nii")
    assert signals.volumes.tolist() == [t for t in range(20) if t not in (4, 11)]


def test_a_loose_scrubbed_run_keeps_its_volume_numbers(blob, tmp_path):
    file = save_volume(
        tmp_path / "sub-1_task-x_space-A_desc-denoised_bold.nii", smooth_volume(0, 4)
    )
    outliers = tmp_path / "sub-1_task-x_outliers.tsv"
    outliers.write_text("framewise_displacement\n0\n1\n0\n0\n1\n0\n")
    assert ngf.read_signals(blob, file).volumes.tolist() == [0, 2, 3, 5]
    outliers.write_text("framewise_displacement\n0\n1\n0\n")
    with pytest.raises(ngf.InputError, match="lists 3 and keeps 2"):
        ngf.read_signals(blob, file)


def test_fsl_s_three_columns_and_trial_types_that_look_alike(tmp_path):
    (tmp_path / "left.txt").write_text("0 0 0\n10.5\t2  1\n30 2 1\n")
    assert {k: v.tolist() for k, v in read_onsets(tmp_path / "left.txt").items()} == {
        "left": [10.5, 30]
    }
    kinds = ["Go-left", "go_left", "gain 1.5", "gain 15", "-1", "1", "stop"]
    events = pd.DataFrame({"onset": [*range(6), np.nan], "trial_type": kinds})
    with held_warnings() as said:
        assert len(read_onsets(save_table(tmp_path / "e.tsv", events))) == 6
    assert len(said) == 2 and "without an onset" in said[0] and "'Go-left' and 'go_left'" in said[1]


OLD_TABLE = {
    "Labels": ["frameStart", "frameEnd"],
    "Units": ["min", "min"],
    "Values": [[0, 1], [1, 3], [3, 8]],
}


@pytest.mark.parametrize(
    ("sidecar", "window", "weights", "warning"),
    [
        ({"Time": {"FrameTimes": OLD_TABLE}}, None, [60, 120, 300], None),
        (
            {"FrameTimesStart": [0, 60, 180], "FrameTimesEnd": [60, 180, 480]},
            None,
            [60, 120, 300],
            None,
        ),
        (
            {"Modality": "PT", "VolumeTiming": [0, 60, 120], "AcquisitionDuration": 60},
            (30, 180),
            [1, 2, 2],
            "injection is unknown",
        ),
        (FRAMES | {"InjectionStart": -3000}, (3000, 3180), [60, 120, 0], "from the injection"),
        (FRAMES | {"InjectionStart": 60}, (60, 240), [0, 60, 120], "from the injection"),
        (FRAMES | {"InjectionStart": -3000}, (0, 180), [60, 120, 0], "3000 to 3180 s after"),
    ],
)
def test_pet_s_clock(blob, tmp_path, sidecar, window, weights, warning):
    values = 5 + smooth_volume(0, 3)
    pet = save_volume(tmp_path / "tau.nii", values, sidecar=sidecar)
    with held_warnings() as said:
        signals = ngf.read_signals(blob, pet, ngf.Settings(pet_window=window))
    mean = np.average(values, axis=3, weights=weights)[tuple(blob.voxels.T)]
    assert np.allclose((signals.values + signals.band0())[:, 0], mean)
    assert warning in said[0] if warning else not said


@pytest.mark.parametrize("missing_value", [None, "auto"])
@pytest.mark.parametrize(("empty", "weights"), [(0, [60, 120, 300]), (1, [60, 0, 300])])
def test_an_empty_frame_counts_only_before_the_tracer(
    blob, tmp_path, empty, weights, missing_value
):
    values = 5 + smooth_volume(0, 3)
    values[..., empty] = 0
    pet = save_volume(tmp_path / "tau.nii", values, sidecar=FRAMES)
    signals = ngf.read_signals(blob, pet, ngf.Settings(missing_value=missing_value))
    mean = np.average(values, axis=3, weights=weights)[tuple(blob.voxels.T)]
    assert np.allclose((signals.values + signals.band0())[:, 0], mean)
