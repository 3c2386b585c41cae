"""Groups that differ in something else than their true maps: coverage, noise, covariates."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bids_trees import ASEG, SIDES, SPACE, describe
from scipy import ndimage
from synthetic import AFFINE, SHAPE, save_volume, smooth_volume, table

import neurograph_frames as ngf

QUICK = {"band_edges": [25, 14], "permutations": 300}


def rows_of(volumes, **columns):
    files = [nib.Nifti1Image(np.asarray(values, np.float32), AFFINE) for values in volumes]
    ids = [f"p{number:02d}" for number in range(len(files))]
    return pd.DataFrame({"participant_id": ids, "file": files} | columns)


def two_groups(change, count=12):
    """Group b has group a's own maps, changed."""
    volumes = [smooth_volume(seed) + 2 * smooth_volume(99) for seed in range(count)]
    return rows_of([*volumes, *map(change, volumes)], group=np.repeat(["a", "b"], count))


def cut(values, slices=4):
    return np.where(np.arange(SHAPE[2]) < slices, np.nan, values)


def test_one_mask_takes_away_a_difference_in_the_field_of_view(blob, tmp_path, no_figures):
    rows = two_groups(cut)
    with pytest.warns(ngf.AnalysisWarning, match="also differ in coverage"):
        result = ngf.group_analysis(blob, rows, group_by="group", **QUICK)
    assert np.abs(result.tests.query("contrast == 'b - a'")["effect"]).max() < 1e-5
    lost = (blob.voxels[:, 2] < 4).mean()
    assert result.quality["mask_cost"].tolist() == pytest.approx([0] * 12 + [lost / 12] * 12)
    mask = nib.load(result.save(tmp_path / "out") / "mean_desc-cohort_mask.nii.gz").get_fdata()
    assert mask.sum() == pytest.approx((1 - lost) * blob.n_vertices)
    # Each map on its own coverage does differ.
    energies = ngf.SubbandTransformer(blob, frame=result.frame, features=["energy"])
    by_group = energies.fit_transform(list(rows["file"])).reshape(2, 12, -1).mean(axis=1)
    assert not np.allclose(*by_group, rtol=0.02)


@pytest.mark.parametrize("slices", [[4], [5, 5]])
def test_a_person_with_a_tiny_field_of_view_does_not_shrink_the_mask(blob, slices):
    volumes = [smooth_volume(seed) for seed in range(6)]
    volumes[: len(slices)] = map(cut, volumes, slices)
    result = ngf.group_analysis(blob, rows_of(volumes), **QUICK)
    alone = ngf.group_analysis(blob, rows_of(volumes[3:]), **QUICK)
    assert not result.quality["mask_cost"].any()
    assert np.allclose(result.measures["li"][9:], alone.measures["li"], atol=1e-5)


def noisy_halves(signal, noises):
    random, count = np.random.default_rng(0), len(noises)
    volumes = [
        signal(person) + noise * random.standard_normal(SHAPE)
        for person, noise in enumerate(noises)
        for _ in range(2)
    ]
    return rows_of(volumes, participant_id=np.arange(2 * count) // 2, half=[1, 2] * count)


def test_repeats_give_the_measures_of_the_maps_without_their_noise(blob):
    def signal(person):
        return smooth_volume(person) * np.where(SIDES < 0, 2, 1)

    truth = ngf.group_analysis(blob, rows_of(map(signal, range(24))), **QUICK)
    rows = noisy_halves(signal, [0.1, 0.3] * 12).assign(group=["a", "a", "b", "b"] * 12)
    plain = ngf.group_analysis(blob, rows, group_by="group", **QUICK)
    freed = plain.refit(group_by="group", repeats="half", permutations=300)
    fine, between = "band == 3", "contrast == 'b - a' and measure in ('li', 'energy', 'fraction')"
    wanted = truth.measures.query(fine)[["li", "energy"]].mean()
    assert plain.measures.query(fine)["li"].mean() < 0.5 * wanted["li"]
    assert freed.tests.query(f"{fine} and contrast == 'mean'")["effect"].item() == pytest.approx(
        wanted["li"], abs=0.05
    )
    assert freed.measures.query(fine)["energy"].mean() == pytest.approx(wanted["energy"], rel=0.1)
    assert plain.tests.query(between).groupby("measure")["p_fwe"].min().max() < 0.01
    assert "Unequal noise" in plain.findings["b - a"]
    assert (
        not (freed.evidence["p"] < 0.05).any()
        and "No difference was found" in freed.findings["b - a"]
    )
    share = 1 - wanted["energy"] / plain.measures.query(fine)["energy"].mean()
    assert freed.repeats.query(fine)["noise_share"].item() == pytest.approx(share, abs=0.03)


def test_noise_alone_has_no_energy_and_rows_that_nothing_tells_apart_are_repeats(blob):
    rows = noisy_halves(lambda _: 0, [1] * 12).drop(columns="half")
    with pytest.warns(ngf.AnalysisWarning, match="taken as independent repeats"):
        freed = ngf.group_analysis(blob, rows, **QUICK)
    plain = ngf.group_analysis(blob, rows, repeats="none", **QUICK)
    assert abs(freed.measures["energy"].mean()) < 0.03 * plain.measures["energy"].mean()
    assert freed.tests["t"].isna().all() and plain.repeats is None


def test_the_app_takes_a_contrast_s_runs_as_repeats(app, blob, tmp_path):
    root, out = describe(tmp_path / "glm", "nilearn"), tmp_path / "out"
    rows = noisy_halves(smooth_volume, [0.2] * 4)
    for row in rows.itertuples():
        name = f"sub-{row.participant_id}_task-a_run-{row.half}_space-{SPACE}_contrast-go_stat-z"
        values = row.file.get_fdata()
        save_volume(
            root / f"sub-{row.participant_id}/{name}_statmap.nii", cut(values, 3 * (row.Index < 4))
        )
    mask = ["--cerebellum-mask", save_volume(tmp_path / "mask.nii", ASEG != 0)]
    app(root, out, "participant", "--graph", "cerebellum", *mask, "--band-edges", 25, 14)
    app(root, out, "group")
    rows["file"] = sorted(root.rglob("*statmap.nii"))
    loose, ours = ngf.group_analysis(blob, rows, repeats="half", **QUICK), ngf.load_results(out)
    assert loose.quality["mask_cost"].sum() > 0.1
    for result in ours, ours.refit():
        assert np.allclose(result.measures["energy"], loose.measures["energy"], rtol=1e-4)
    assert np.allclose(
        table(out / "group/cerebellum_repeats.tsv")["noise_share"],
        loose.repeats["noise_share"],
        atol=1e-4,
    )


@pytest.mark.parametrize(
    ("change", "check"),
    [
        (lambda values: ndimage.gaussian_filter(values, 0.7), "smoothness"),
        (lambda values: 1.5 * values, "overall scale"),
    ],
)
def test_a_difference_between_the_scans_is_named_beside_the_finding(blob, change, check):
    result = ngf.group_analysis(blob, two_groups(change), group_by="group", **QUICK)
    (energy,) = (s for s in result.further_findings["b - a"].split("explain it") if "(energy)" in s)
    answer = result.answers["b - a"]["scale"]
    assert check in energy and check in answer and "could explain it" in answer


def test_three_groups_get_a_joint_test(blob):
    volumes = [smooth_volume(seed) * (1 + (seed % 3 == 2)) for seed in range(24)]
    result = ngf.group_analysis(
        blob, rows_of(volumes, site=list("abc") * 8), group_by="site", **QUICK
    )
    energy = result.tests.query("measure == 'energy' and band == 3").set_index("contrast")
    assert energy["f"]["site"] == pytest.approx(np.square(energy["t"].dropna()).mean())
    assert (
        energy["p_study"]["site"] < 0.01
        and "differed between a, b and c" in result.findings["site"]
    )
    assert result.findings["b - a"].startswith("No difference")


def test_a_design_that_cannot_work_says_so_before_any_image_is_read(blob, run, blob_file, tmp_path):
    rows = pd.DataFrame({"participant_id": range(6), "group": list("aaabbb")})
    rows["file"] = [tmp_path / f"in/{number}.nii" for number in range(6)]
    for file in rows["file"]:
        save_volume(file, np.full(SHAPE, np.nan))
    with (
        pytest.warns(ngf.AnalysisWarning, match=r"'b - a' cannot reach p < 0.05.*below 0.1,"),
        pytest.raises(ngf.InputError, match="coverage is only"),
    ):
        ngf.group_analysis(blob, rows, group_by="group")
    visits = pd.concat([rows.assign(visit=1, age=30), rows.assign(visit=2, age=31)])
    visits["file"] = [nib.Nifti1Image(smooth_volume(n), AFFINE) for n in range(12)]
    with pytest.raises(ngf.InputError, match="age changes within people"):
        ngf.group_analysis(blob, visits, within="visit", covariates="age")


def test_verb_generation_is_as_rightward_in_fine_bands_as_in_coarse_ones(data):
    folder = data / "cohorts/cerebellum"
    rows = table(folder / "files.tsv").query("task == 'VerbGen'")
    rows = rows.assign(file=[folder / name for name in rows["file"]])
    result = ngf.group_analysis(
        ngf.voxel_graph(folder / "mask.nii.gz"), rows, repeats="half", permutations=500
    )
    li, tests = result.measures.groupby("band")["li"].mean(), result.tests.set_index("band")
    assert [li[2], li[7]] == pytest.approx([-0.42, -0.40], abs=0.05)
    assert tests["effect"][7] == pytest.approx(-0.40, abs=0.05) and tests["ci_high"][2] < -0.3
    assert result.repeats["noise_share"].iloc[[0, -1]].tolist() == pytest.approx(
        [0.14, 0.76], abs=0.06
    )
