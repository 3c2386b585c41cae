"""Scores are leave-one-out projections, with intervals and calls that hold a planted truth."""

import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.image import resample_to_img
from sklearn.metrics import roc_auc_score
from synthetic import AFFINE, SHAPE, smooth_volume

import neurograph_frames as ngf
from neurograph_frames.inference.accuracy import auc
from neurograph_frames.inference.ruler import fit_ruler

QUICK = {"band_edges": [20], "permutations": 200}
WORLD = nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))
LEFT_PATCH = np.exp(-np.square(WORLD - [-12, -45, -33]).sum(axis=-1) / 80)


def image(values):
    return nib.Nifti1Image(values.astype(np.float32), AFFINE)


def ruler_of(maps, dose, covariates, units, areas):
    blocks = [(block, maps[:, block]) for block in (slice(0, 20), slice(20, None))]
    return fit_ruler(lambda: blocks, areas, dose, covariates, units)


@given(st.integers(0, 10**6), st.sampled_from([1, 3]))
def test_a_member_is_scored_by_a_model_fitted_without_their_family(seed, family):
    random, dose = np.random.default_rng(seed), 1.0 * (np.arange(24) % 2)
    covariates, areas = np.column_stack([np.ones(24), random.normal(size=24)]), random.random(50)
    maps = np.outer(dose, random.normal(size=50)) + covariates @ random.normal(size=(2, 50))
    maps, units = maps + 0.1 * random.normal(size=maps.shape), random.permutation(24) // family
    ruler, matrix = (
        ruler_of(maps, dose, covariates, units, areas),
        np.column_stack([dose, covariates]),
    )
    for person in range(0, 24, 5):
        others = units != units[person]
        effect, *baseline = np.linalg.lstsq(matrix[others], maps[others])[0]
        wanted = (maps[person] - covariates[person] @ baseline) * effect @ areas
        assert ruler.scores[person] == pytest.approx(wanted / (ruler.effect**2 @ areas), abs=0.02)


def test_in_much_noise_controls_still_score_0_and_the_others_1():
    random, dose, means = np.random.default_rng(0), 1.0 * (np.arange(30) < 10), []
    for _ in range(60):
        maps = 0.4 * dose[:, None] + random.normal(size=(30, 1500))
        ruler = ruler_of(maps, dose, np.ones((30, 1)), np.arange(30), np.ones(1500))
        new = ruler.score(np.array([[0], [0.4]]) + random.normal(size=(2, 1500)), np.ones((2, 1)))
        means.append([ruler.scores[10:].mean(), ruler.scores[:10].mean(), *new])
    assert np.mean(means, axis=0) == pytest.approx([0, 1, 0, 1], abs=0.04)


def test_with_shuffled_labels_the_auc_is_a_half_and_its_interval_holds_that():
    random, is_case, estimates = np.random.default_rng(0), np.arange(30) < 15, []
    for _ in range(200):
        maps = random.normal(size=(30, 60))
        scores = ruler_of(maps, 1.0 * is_case, np.ones((30, 1)), np.arange(30), np.ones(60)).scores
        estimates.append(auc(scores, is_case, 30))
    area, low, high = np.transpose(estimates)
    assert area[-1] == pytest.approx(roc_auc_score(is_case, scores))
    assert abs(area.mean() - 0.5) < 0.03 and ((low <= 0.5) & (high >= 0.5)).mean() >= 0.9


def test_new_people_are_scored_as_the_model_adjusts(blob, tmp_path):
    ages, is_patient = np.arange(40) * 7 % 40, np.arange(40) % 2

    def scan(seed, severity, age):
        return image(smooth_volume(seed) - LEFT_PATCH * (2 * severity + age / 20))

    rows = pd.DataFrame({"participant_id": range(40), "age": ages})
    rows["file"] = list(map(scan, range(40), is_patient, ages))
    rows["group"] = np.where(is_patient, "patient", "control")
    cohort = ngf.group_analysis(blob, rows, group_by="group", covariates="age", **QUICK)
    members = cohort.scores.query("image == 'map'")
    assert members["score"].groupby(is_patient).mean().tolist() == pytest.approx([0, 1], abs=0.05)
    assert cohort.accuracy.query("image == 'map'")["ci_low"].item() > 0.75
    assert "AUC 1.00" in cohort.plot_scores().axes[0].get_title()
    people = {"old": (0, 39), "half": (0.5, 2), "severe": (2, 20)}
    table = pd.DataFrame({"participant_id": list(people), "age": [a for _, a in people.values()]})
    table["file"] = [scan(100 + n, *person) for n, person in enumerate(people.values())]
    result = ngf.deviations(cohort, table, controls="control")
    scores = result.scores.query("contrast == 'patient - control' and image == 'map'")
    assert dict(zip(scores["participant_id"], scores["score"], strict=True)) == pytest.approx(
        {"old": 0, "half": 0.5, "severe": 2}, abs=3 * members["score"][is_patient == 0].std()
    )
    assert "where 0 is the mean of control and 1 that of patient" in result.findings["severe"]
    assert "on the difference patient" in (result.save(tmp_path / "a") / "severe.html").read_text()
    inside = ngf.deviations(cohort, controls="control").scores
    inside = inside.query("contrast == 'patient - control' and image == 'map'")
    assert inside["score"].tolist() == pytest.approx(members["score"][is_patient == 1].tolist())


@pytest.fixture(scope="module")
def lateralized(blob):
    planted = np.array([-1, 0, 0.4, *np.full(21, 24.6 / 21)])
    files = [image(smooth_volume(n) + 2 * LEFT_PATCH * planted[n // 2]) for n in range(48)]
    rows = pd.DataFrame({"participant_id": np.arange(48) // 2, "run": [1, 2] * 24, "file": files})
    return planted, ngf.group_analysis(blob, rows, repeats="run", **QUICK)


def test_dominance_is_called_from_the_interval(lateralized):
    planted, cohort = lateralized
    scores = cohort.scores.query("image == 'asymmetry'")
    assert ((scores["ci_low"] < planted) & (planted < scores["ci_high"])).mean() > 0.9
    assert scores["dominance"].tolist() == ["reversed", "undecided", *["typical"] * 22]
    assert (scores["conventional_li"][3:] > 0.2).all()
    assert cohort.accuracy.query("statistic == 'reliability'")["estimate"].min() > 0.8


def test_a_new_person_s_dominance_needs_repeats(lateralized, tmp_path):
    left = [smooth_volume(seed) + 2 * LEFT_PATCH for seed in (100, 101)]
    people = {
        "left": left,
        "right": [values[::-1] for values in left],
        "weak": [values - 1.2 * LEFT_PATCH for values in left],
        "both": [(values + values[::-1]) / 2 for values in left],
        "once": left[:1],
    }
    rows = [{"participant_id": p, "file": image(values)} for p in people for values in people[p]]
    result = ngf.deviations(lateralized[1], pd.DataFrame(rows))
    scores = result.scores.query("image == 'asymmetry'").set_index("participant_id")
    assert scores["score"]["right"] == pytest.approx(-scores["score"]["left"], rel=1e-4)
    assert abs(scores["score"]["both"]) < 1e-4 and scores["score"]["left"] == pytest.approx(
        1, abs=0.2
    )
    assert re.search(
        r"as the cohort is \(typical\): .* index is 0\.\d+ \(leftward", result.findings["left"]
    )
    assert re.search(r"\(reversed\): .* index is −0\.\d+ \(rightward", result.findings["right"])
    assert "(typical), but less so" in result.findings["weak"]
    assert "takes repeated runs" in result.findings["once"] and pd.isna(scores["dominance"]["once"])
    again = ngf.load_results(result.save(tmp_path / "out"))
    assert again.findings == result.findings


def test_a_member_is_left_out_of_the_ruler_that_scores_them_again(blob):
    files = [image(smooth_volume(n) + 0.5 * LEFT_PATCH) for n in range(12)]
    cohort = ngf.group_analysis(blob, files, **QUICK)
    without = ngf.group_analysis(blob, files[1:], **QUICK)
    scores = [ngf.deviations(result, files[0]).scores["score"] for result in (cohort, without)]
    assert len(scores[0]) == 2 and scores[0].tolist() == pytest.approx(scores[1].tolist())


def test_a_reflected_language_map_changes_its_sign_on_the_mesh(data, fsaverage5, tmp_path):
    first, *others = sorted(data.glob("cohorts/language/*_zstat.nii.gz"))
    cohort, original = (
        ngf.group_analysis(fsaverage5, others, band_edges=40, permutations=300),
        nib.load(first),
    )
    reflected = nib.Nifti1Image(original.get_fdata(), np.diag([-1, 1, 1, 1]) @ original.affine)
    values, other = (
        original.get_fdata(),
        resample_to_img(reflected, original, "nearest").get_fdata(),
    )
    symmetric = nib.Nifti1Image(np.where(values * other, (values + other) / 2, 0), original.affine)
    scores = ngf.deviations(cohort, [first, reflected, symmetric]).scores
    scores = scores.query("image == 'asymmetry'").set_index("participant_id")
    plain, turned, neither = (scores.loc[name] for name in ("10_zstat", "image2", "image3"))
    assert plain["score"] > 0.2 and turned["score"] == pytest.approx(-plain["score"], rel=0.05)
    assert abs(neither["score"]) < 0.03
    alone = ngf.load_results(ngf.analyze(fsaverage5, first, tmp_path / "out", band_edges=40))
    assert alone.levels["conventional_li"].item() == pytest.approx(
        plain["conventional_li"], abs=0.03
    )
    assert "The conventional index of its high values is" in alone.findings["10_zstat"]
