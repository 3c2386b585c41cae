"""Input that cannot give a true answer is put right or refused, and sound input is not."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from boxes import AFFINE, CONTRAST, GRAPH, QUICK, SHAPE, compared, image, noise, patch, people
from scipy.integrate import quad
from scipy.spatial.transform import Rotation
from synthetic import save_gifti, sphere, twin_spheres

import neurograph_frames as ngf
from neurograph_frames.people.matching import read_people

GROUPS = ["control", "patient"] * 6


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def write(tmp_path, random):
    def write(name, values=None, **sidecar):
        (file := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        image(noise(random) if values is None else values).to_filename(file)
        if sidecar:
            file.with_suffix(".json").write_text(json.dumps(sidecar))
        return file

    return write


def uptake(random, count, spread):
    anatomy, gains = 1 + 0.1 * noise(random), np.exp(spread * random.normal(size=count))
    return np.array([gain * (anatomy + 0.03 * noise(random)) for gain in gains])


def test_counts_are_compared_only_once_their_scale_is_decided(random):
    maps = 8000 * uptake(random, 32, 0.3)
    groups = maps[:16], maps[16:] * (1 - 0.15 * patch(20))
    with pytest.raises(ngf.InputError, match=r"raw counts.*normalize='mean'"):
        compared(*groups)
    assert "The map was lower in patient" in compared(*groups, normalize="mean").findings[CONTRAST]
    assert CONTRAST in compared(*groups, normalize="none").findings
    controls = ngf.group_analysis(GRAPH, people(maps[:8]), **QUICK)
    with pytest.raises(ngf.InputError, match="raw counts"):
        ngf.deviations(controls, image(maps[9]))


@pytest.mark.parametrize(("level", "spread"), [(1.3, 0.3), (55, 0.3), (2.5, 0.1), (1400, 0.04)])
def test_suvr_flow_thickness_and_t1_are_not_taken_for_counts(random, level, spread):
    maps = level * uptake(random, 12, spread)
    assert CONTRAST in compared(maps[:6], maps[6:]).findings


@pytest.mark.parametrize(
    ("units", "cause"), [(["kBq/mL"], "in kBq/mL, so the dose"), (["SUV", "SUVR"], "other units")]
)
def test_stated_units(random, write, units, cause):
    maps = enumerate(uptake(random, 12, 0.05))
    files = [write(f"sub-{n}_pet.nii", one, Units=units[n % len(units)]) for n, one in maps]
    rows = pd.DataFrame({"participant_id": range(12), "file": files, "group": GROUPS})
    with pytest.raises(ngf.InputError, match=cause):
        ngf.group_analysis(GRAPH, rows, group_by="group", **QUICK)
    ngf.group_analysis(
        GRAPH, rows, group_by="group", reference_region=image(patch(20) > 0.5), **QUICK
    )


def test_decay_is_corrected_to_the_injection(random, write):
    starts, durations, truth = [60, 360, 1560], [300, 1200, 2400], 100 + 5 * noise(random)
    left = [
        quad(lambda t: 0.5 ** ((t - 40) / (20.364 * 60)), start, start + length)[0] / length
        for start, length in zip(starts, durations, strict=True)
    ]
    facts = {"FrameTimesStart": starts, "FrameDuration": durations, "InjectionStart": 40}
    frames, facts = truth[..., None] * left, facts | {"ImageDecayCorrected": False}
    for missing in "auto", None:
        file = write("a_pet.nii", frames, TracerRadionuclide="11C", **facts)
        signals = ngf.read_signals(GRAPH, file, ngf.Settings(missing_value=missing))
        values = (signals.values + signals.band0())[:, 0]
        assert values == pytest.approx(truth[tuple(GRAPH.voxels.T)], rel=1e-3)
    with pytest.raises(ngf.InputError, match="TracerRadionuclide"):
        ngf.read_signals(GRAPH, write("b_pet.nii", frames, **facts))


@pytest.mark.parametrize(
    ("code", "degrees", "shift", "is_refused"),
    [(1, 0, 0, False), (1, 0, 1, True), (1, 12, 0, True), (2, 12, 1, True), (4, 0, 0, False)],
)
def test_real_maps_in_scanner_space(data, fsaverage5, code, degrees, shift, is_refused):
    turn = Rotation.from_euler("x", degrees, degrees=True).as_matrix()
    move = nib.affines.from_matvec(turn, shift * np.array([6, 15, 12]))
    for name in (
        "cohorts/faces/sub-01_con",
        "cohorts/language/10_zstat",
        "pet/D1_SCH23390_hc13_kaller",
    ):
        given = nib.load(data / f"{name}.nii.gz")
        moved = nib.Nifti1Image(given.get_fdata(dtype="f4"), move @ given.affine)
        moved.set_sform(moved.affine, code)
        moved.set_qform(moved.affine, code)
        if is_refused:
            with pytest.raises(
                ngf.InputError, match=r"not in the graph's space.*ignore_space=True"
            ):
                ngf.read_signals(fsaverage5, moved)
        ngf.read_signals(fsaverage5, moved, ngf.Settings(ignore_space=is_refused))


def test_a_map_cut_at_zero_or_with_nan_below_its_threshold(random):
    values = noise(random)
    for cut in values.clip(0), np.minimum(noise(random, 0), 0):
        with pytest.raises(ngf.InputError, match="cut at 0"):
            ngf.read_signals(GRAPH, image(cut))
    with pytest.raises(ngf.InputError, match="thresholded"):
        ngf.read_signals(GRAPH, image(np.where(abs(values) > 0.5, values, np.nan)))
    inside = np.indices(SHAPE)[1] < 9
    for sound in abs(values), values**2, 1 / (1 + np.exp(-5 * values)), 3 + 0.3 * values:
        assert ngf.read_signals(GRAPH, image(sound * inside)).covered.mean() == 0.75


def test_copies_are_refused_even_after_rounding(random):
    maps = [1 + 0.1 * noise(random) for _ in range(8)]
    for copy in maps[2], np.round(maps[2] * 20_000) / 20_000:
        with pytest.raises(ngf.InputError, match=r"1 pair \[image3 = image9\]"):
            ngf.group_analysis(GRAPH, people([*maps, copy]), **QUICK)
    ngf.group_analysis(GRAPH, people([*maps, 1000 * maps[2] + noise(random)]), **QUICK)


def test_voxel_sizes_must_not_follow_the_groups(random):
    coarse = AFFINE @ nib.affines.from_matvec(2 * np.eye(3), [0.5] * 3)
    rows = people([noise(random) for _ in range(24)], group=["control"] * 12 + ["patient"] * 12)

    def with_coarse(numbers):
        small = {
            n: nib.Nifti1Image(rows["file"][n].dataobj[::2, ::2, ::2], coarse) for n in numbers
        }
        files = [small.get(n, file) for n, file in enumerate(rows["file"])]
        return rows.assign(file=files, scanner=["old" if n in small else "new" for n in rows.index])

    mostly = with_coarse([0, 1, *range(14, 24)])
    for table in with_coarse(range(12, 24)), mostly:
        with pytest.raises(ngf.InputError, match="the voxel size differs too"):
            ngf.group_analysis(GRAPH, table, group_by="group", **QUICK)
    ngf.group_analysis(GRAPH, mostly, group_by="group", covariates="scanner", **QUICK)
    ngf.group_analysis(GRAPH, with_coarse(range(0, 24, 2)), group_by="group", **QUICK)
    with pytest.raises(ngf.InputError, match="voxels of 8 mm and the controls of 4"):
        ngf.deviations(ngf.group_analysis(GRAPH, rows[:8], **QUICK), mostly["file"][20])


@pytest.mark.parametrize("name", ["lh.inflated", "lh.sphere.reg", "L.very_inflated.32k.surf.gii"])
def test_a_distorted_surface_is_no_anatomy(tmp_path, name):
    if name.endswith(".gii"):
        save_gifti(tmp_path / name, *twin_spheres()["L"])
    else:
        nib.freesurfer.write_geometry(tmp_path / name, *sphere(200, 100))
    with pytest.raises(ngf.InputError, match="its mm are not the cortex's"):
        ngf.surface_graph(tmp_path / name)


@pytest.mark.parametrize(
    "kinds",
    [
        ("trc-FDG", "trc-PIB"),
        ("stat-t", "stat-z"),
        ("contrast-a", "contrast-b"),
        ("space-A", "space-B"),
        ("task-a", "task-b"),
    ],
)
def test_a_person_s_maps_of_two_kinds_are_compared_and_never_merged(write, kinds):
    files = [write(f"sub-{n}_{kind}_map.nii") for n in range(7) for kind in kinds]
    rows, entity = pd.DataFrame({"participant_id": range(7)}), kinds[0].partition("-")[0]
    with pytest.raises(ngf.InputError, match=f"{kinds[0]} and {kinds[1]}"):
        ngf.group_analysis(GRAPH, files, table=rows, **QUICK)
    first, second = sorted(kind.partition("-")[2] for kind in kinds)
    result = ngf.group_analysis(GRAPH, files, table=rows, within=entity, **QUICK)
    assert list(result.findings) == [f"{second} - {first}"]


def test_people_with_other_tracers_need_a_covariate(write):
    tracers = ["FBB", "FBB", "FBP", "FBP"] * 3
    files = [write(f"sub-{n}_trc-{tracer}_map.nii") for n, tracer in enumerate(tracers)]
    rows = pd.DataFrame({"participant_id": range(12), "group": GROUPS, "age": range(12)})
    model = {"table": rows, "group_by": "group", **QUICK}
    with pytest.raises(ngf.InputError, match="differ in their tracer"):
        ngf.group_analysis(GRAPH, files, covariates="age", **model)
    ngf.group_analysis(GRAPH, files, covariates="trc", **model)


@pytest.mark.parametrize(
    ("ids", "name"),
    [
        ([f"{group}{n}" for group in ("AD", "nAD") for n in range(1, 5)], "smw{}.nii"),
        ([f"{group}{n}" for group in ("con", "mci") for n in range(1, 5)], "s8mwp1{}.nii"),
        ([f"LAB_SCN{letter}{n}" for n, letter in enumerate("ABCDEFGH")], "{}_con.nii"),
        ([f"LAB_SCN{letter}{n}" for n, letter in enumerate("ABCDEFGH")], "sub-{}_con.nii"),
    ],
)
def test_each_id_finds_its_own_file(write, ids, name):
    names = [name.format(one.replace("_", "") if "sub-" in name else one) for one in ids]
    rows = pd.DataFrame({"participant_id": ids})
    design = ngf.group_analysis(GRAPH, list(map(write, names)), table=rows, **QUICK).design
    assert dict(zip(design["participant_id"], design["file"], strict=True)) == dict(
        zip(ids, names, strict=True)
    )


def test_a_running_number_never_wins_against_the_scans_names(write):
    labels = [f"sub-{n:02d}" for n in (3, 1, 2, 6, 4, 5)]
    files = [write(f"{label}_con.nii") for label in labels]
    rows = pd.DataFrame({"id": range(1, 7), "bids_id": labels, "rank": [2, 1, 4, 3, 6, 5]})
    with pytest.raises(ngf.InputError, match="column bids_id fits"):
        ngf.group_analysis(GRAPH, files, table=rows, **QUICK)
    result = ngf.group_analysis(
        GRAPH, files, table=rows.rename(columns={"bids_id": "participant_id"}), **QUICK
    )
    with pytest.raises(ngf.InputError, match="column bids_id fits"):
        result.refit(rows)
    result.refit(rows.assign(bids_id=sorted(labels)), permutations=20)


def test_refusals_name_what_lost_a_group(write):
    files = [write(f"p{n}/stats/con.nii") for n in range(12)]
    rows = pd.DataFrame({"participant_id": [f"p{n}" for n in range(12)], "group": GROUPS})
    rows["duration"] = [None if group == "control" else n for n, group in enumerate(GROUPS)]
    with pytest.raises(ngf.InputError, match=r"6 people \[p0, .* with no duration"):
        ngf.group_analysis(GRAPH, files, table=rows, group_by="group", covariates="duration")
    with pytest.raises(ngf.InputError, match=r"6 files \[p0/stats/con.nii, p2/.* with no row"):
        ngf.group_analysis(GRAPH, files, table=rows.dropna(), group_by="group")


def test_every_language_map_passes_with_the_scanner_s_code(data, fsaverage5):
    for file in data.glob("cohorts/language/*_zstat.nii.gz"):
        stored = nib.load(file)
        coded = nib.Nifti1Image(stored.get_fdata(dtype="f4"), stored.affine)
        coded.set_sform(stored.affine, "scanner")
        assert ngf.read_signals(fsaverage5, coded).values.any()


def test_a_map_in_steps_is_not_thresholded(random):
    accuracy = 2.5 * np.round(2 * noise(random) / noise(random).std())
    assert ngf.read_signals(GRAPH, image(accuracy)).values.any()
    with pytest.raises(ngf.InputError, match="thresholded"):
        ngf.read_signals(GRAPH, image(accuracy * (np.abs(accuracy) > 5)))
    assert ngf.read_signals(GRAPH, image(accuracy * (accuracy > 5)), missing_value=None)


def test_results_do_not_inherit_a_qform_that_is_mirrored(random, tmp_path):
    stored = image(noise(random))
    stored.set_qform(np.diag([-1, 1, 1, 1]) @ AFFINE, "aligned")
    nib.save(nib.Nifti1Image(stored.dataobj, None, stored.header), tmp_path / "a.nii")
    with pytest.warns(ngf.AnalysisWarning, match="mirror images"):
        (file,) = ngf.smooth_image(
            GRAPH, tmp_path / "a.nii", 2, output=tmp_path / "b.nii", flip_unoriented=False
        )
    header = nib.load(file).header
    assert np.allclose(header.get_qform(), AFFINE) and np.allclose(header.get_sform(), AFFINE)


def test_one_file_s_first_letter_is_no_prefix_of_spm_s(write):
    ids = [f"MCI0{number}" for number in range(1, 7)]
    files = [write(f"{'a' * (person == 'MCI03')}{person}.nii") for person in ids]
    _, joined = read_people(GRAPH, files, pd.DataFrame({"participant_id": ids}))
    assert joined.left_out == {"MCI03": "no image", "aMCI03.nii": "no row"}


def test_a_column_of_twins_is_no_rival_of_the_ids(write):
    rows = pd.DataFrame({"id": range(1, 5), "twin": ["sub-02", "sub-01", "sub-04", "sub-03"]})
    files = [write(f"sub-0{number}_con.nii") for number in rows["id"]]
    sources, joined = read_people(GRAPH, files, rows)
    assert [source.stem[5] for source in sources] == joined.ids == [*"1234"]
