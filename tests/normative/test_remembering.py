"""Results remember how their people were treated and modelled."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from boxes import AFFINE, GRAPH, QUICK, SHAPE, XYZ, compared, image, noise, patch, people

import neurograph_frames as ngf

RANDOM = np.random.default_rng(0)
AGES = np.linspace(20, 80, 30)


def scan(age=50):
    return 10 + noise(RANDOM) - 0.04 * (age - 50)


@pytest.fixture(scope="module")
def controls():
    rows = people([scan(age) for age in AGES], age=AGES, sex=["F", "M"] * 15)
    return ngf.group_analysis(GRAPH, rows, predictors="age", covariates="sex", **QUICK)


def test_a_person_is_adjusted_as_the_controls_were(controls):
    old = people([scan(80) for _ in range(10)], 100, age=80, sex="f")
    deviations = ngf.deviations(controls, old)
    assert (deviations.deviations["p"] < 0.05).sum() <= 1
    assert "adjusted for age and sex" in deviations.findings["sub-100"]
    assert ngf.deviations(controls, old, covariates="age").deviations.equals(deviations.deviations)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"sex": "F"}, "adjusted for age, which is not given"),
        ({"age": 50, "sex": "female"}, "their sex is female, and the controls' is F or M"),
        ({"age": 600, "sex": "F"}, r"age \(600\) lies far outside"),
    ],
)
def test_what_is_missing_or_unlike_the_controls_is_named(controls, columns, message):
    with pytest.raises(ngf.InputError, match=message):
        ngf.deviations(controls, people([scan()], 100, **columns))


def test_other_units_are_refused_unless_they_are_meant(controls):
    rows = people([1000 * scan()], 100, age=50, sex="F")
    with pytest.raises(ngf.InputError, match="times the controls'"):
        ngf.deviations(controls, rows)
    assert ngf.deviations(controls, rows, normalize="none").deviations["p"][0] < 0.05


def test_a_cavity_deviates_and_a_gap_is_not_normal(controls):
    cavity = patch(22) > 0.5
    maps = [np.where(cavity, filling, scan()) for filling in (0, np.nan)]
    deviations = ngf.deviations(controls, people(maps, 100, age=50, sex="F"))
    assert "lower than expected on the left" in deviations.findings["sub-100"]
    assert "could explain" not in deviations.findings["sub-100"]
    gap = deviations.deviations.iloc[1]
    assert np.isnan(gap["p"]) and gap["gap_size"] == pytest.approx(64 * cavity.sum())
    assert "cannot be called normal" in deviations.findings["sub-101"]
    assert "No deviation" not in deviations.findings["sub-101"]


def test_patients_are_no_controls_unasked_even_after_another_model():
    cohort = compared([scan() for _ in range(20)], [scan() for _ in range(6)])
    for reference in cohort, cohort.refit(permutations=10):
        with pytest.raises(ngf.InputError, match="controls must name the healthy ones"):
            ngf.deviations(reference, image(scan()))
        deviations = ngf.deviations(reference, image(scan()), controls="control")
        assert deviations.deviations["n_controls"][0] == 20
    everyone = cohort.refit(covariates="group", permutations=10)
    deviations = ngf.deviations(everyone, people([scan()], 100, group="patient"))
    assert deviations.deviations["n_controls"][0] == 26


def test_a_normalization_is_kept(tmp_path):
    doses = RANDOM.uniform(1, 50, 22)
    rows = people([dose * scan() for dose in doses])
    cohort = ngf.group_analysis(GRAPH, rows, normalize="mean", **QUICK)
    assert cohort.levels["level"].tolist() == pytest.approx([1] * 22)
    later = ngf.group_analysis(GRAPH, rows, normalize="none", **QUICK).refit(normalize="mean")
    assert np.allclose(later.measures["energy"], cohort.measures["energy"], rtol=1e-4)
    person = scan()
    deviations = ngf.deviations(cohort.refit(permutations=10), people([person, 900 * person], 100))
    assert np.allclose(*(deviations.image(p).get_fdata() for p in deviations.findings), atol=1e-2)
    with pytest.raises(ngf.InputError, match="divided by their means"):
        ngf.deviations(cohort, image(person), normalize="none")


def test_the_reference_region_must_be_the_controls():
    low, high = image(XYZ[..., 2] < 8), image(XYZ[..., 2] > 28)
    rows, person = people([scan() for _ in range(8)]), image(scan())
    plain = ngf.group_analysis(GRAPH, rows, **QUICK)
    divided = ngf.group_analysis(GRAPH, rows, reference_region=low, **QUICK)
    assert ngf.deviations(divided, person, reference_region=low).deviations["spread"][0] < 2
    for reference, region, message in (
        (divided, None, "Give the same one"),
        (divided, high, "is not the controls'"),
        (plain, low, "were not divided"),
    ):
        with pytest.raises(ngf.InputError, match=message):
            ngf.deviations(reference, person, reference_region=region)


def test_a_run_gets_the_controls_cleaning(run, tmp_path):
    graph, runs, tables = ngf.save_graph(GRAPH, tmp_path / "g.npz"), [], []
    (folder := tmp_path / "in").mkdir()
    for number in range(7):
        motion, values = RANDOM.normal(size=30), 100 + RANDOM.normal(size=(*SHAPE, 30))
        runs.append(folder / f"sub-{number}_bold.nii")
        tables.append(folder / f"sub-{number}.tsv")
        nib.Nifti1Image(np.float32(values + 9 * patch(20)[..., None] * motion), AFFINE).to_filename(
            runs[-1]
        )
        pd.DataFrame({"motion": motion}).to_csv(tables[-1], sep="\t", index=False)
    out = tmp_path / "controls"
    run("group", graph, *runs[1:], "--confounds", *tables[1:], "--bands", 2, "-o", out)
    command = "deviations", out, runs[0], "-o", tmp_path / "one"
    assert "were cleaned of motion" in run.fails(*command)
    run(*command, "--confounds", tables[0])
    assert np.abs(ngf.load_results(tmp_path / "one").image("sub-0").get_fdata()[4, 6, 5]) < 3


def test_another_model_keeps_the_families_and_repeats():
    rows = people([noise(RANDOM) for _ in range(24)], half=[1, 2] * 12, family=np.arange(24) // 4)
    rows["participant_id"] = np.arange(24) // 2
    cohort = ngf.group_analysis(GRAPH, rows, blocks="family", repeats="half", **QUICK)
    scores = pd.DataFrame({"participant_id": range(12), "score": RANDOM.normal(size=12)})
    kept, stated, dropped = (
        cohort.refit(scores, predictors="score", permutations=200, **options)
        for options in (
            {},
            {"blocks": "family", "repeats": "half"},
            {"blocks": "none", "repeats": "none"},
        )
    )
    assert kept.level_tests.equals(stated.level_tests) and kept.repeats is not None
    assert dropped.repeats is None and "family" not in dropped.design
    assert dropped.level_tests["df"].max() > kept.level_tests["df"].max()
