"""Single people against controls: the arithmetic, the error rate, and the sentences."""

import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from bids_trees import SIDES, small_cohort
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats
from synthetic import AFFINE, SHAPE, random_adjacency, save_volume, smooth_volume, table

import neurograph_frames as ngf
from neurograph_frames.interfaces import Deviations
from neurograph_frames.normative.controls import fit_controls
from neurograph_frames.normative.norms import fit_norm

QUICK = {"band_edges": [20], "permutations": 1}
WORLD = nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))


def patch(x, fwhm=9):
    return np.exp(-4 * np.log(2) * np.square(WORLD - [x, -45, -33]).sum(axis=-1) / fwhm**2)


def scan(seed, age=40):
    """Simulated uptake, which falls with age in one place."""
    return 10 + smooth_volume(seed) - (age - 40) / 20 * patch(-9)


def rows_of(volumes, ages=40, ids=None):
    files = [nib.Nifti1Image(np.float32(values), AFFINE) for values in volumes]
    ids = ids or [f"p{number}" for number in range(len(files))]
    return pd.DataFrame({"participant_id": ids, "file": files, "age": ages})


AGES = np.linspace(20, 60, 39)
CONTROLS = rows_of(map(scan, range(39), AGES), AGES, [f"c{number}" for number in range(39)])


@pytest.fixture(scope="module")
def controls(blob):
    return ngf.group_analysis(blob, CONTROLS, **QUICK)


@given(st.integers(0, 10**6), st.integers(10, 40))
def test_z_is_that_of_a_prediction_interval(seed, count):
    random = np.random.default_rng(seed)
    regressors = np.column_stack([np.ones(count), random.normal(size=(count, 2))])
    values = random.standard_t(4, (count, 1))
    norm, each = fit_norm(regressors, values)
    fitted = sm.OLS(values, regressors).fit()
    t = fitted.get_influence().resid_studentized_external
    assert each[:, 0] == pytest.approx(
        stats.norm.ppf(stats.t.cdf(t, count - 4)), abs=0.02, rel=0.01
    )
    others = fit_norm(regressors[1:], values[1:])[0]
    for reduced in others, norm.without(regressors[0], values[0]):
        assert reduced.deviation(regressors[0], values[0])[1] == pytest.approx(each[0], abs=1e-5)


def test_holes_in_the_controls_count_for_nothing():
    values = np.random.default_rng(0).normal(5, 1, (40, 1))
    holed = np.where(np.arange(40)[:, None] < 4, np.nan, values)
    with_holes, without = (
        fit_norm(np.ones((len(sample), 1)), sample)[0] for sample in (holed, values[4:])
    )
    z, right = (norm.deviation(np.ones(1), np.array([8.0]))[1] for norm in (with_holes, without))
    assert z == pytest.approx(right, abs=0.01)


@pytest.mark.parametrize(("x", "side"), [(-12, "left"), (12, "right")])
@pytest.mark.parametrize(("sign", "word"), [(-1, "lower"), (1, "higher")])
def test_a_patch_is_found_on_its_side(controls, x, side, sign, word):
    deviations = ngf.deviations(
        controls, rows_of([scan(100) + 2 * sign * patch(x)]), covariates="age"
    )
    assert deviations.deviations.iloc[0][["p", "p_map", "p_asymmetry"]].tolist() == [1 / 40] * 3
    foci, text = deviations.foci.groupby("image").first(), deviations.findings["p0"]
    assert foci["side"].tolist() == [side] * 2 and foci["x"].tolist() == [-12, x]
    assert foci["z_score"]["map"] * sign > 4 and foci["z_score"]["asymmetry"] * sign * x < 0
    place = f"around x, y, z = {x}, -45, -33 mm".replace("-", "−")
    assert f"The map is {word} than expected on the {side}, {place}" in text
    assert f"The {side} side is {word} than expected from the" in text and text.count(place) == 2
    z = deviations.image("p0", width=0).get_fdata()
    assert WORLD[np.unravel_index((sign * z).argmax(), SHAPE)][0] == x
    assert foci["size"].tolist() == pytest.approx([np.pi / 6 * 9**3] * 2, rel=0.5)
    li = deviations.measures.query("measure == 'li'")
    assert (li["z_score"] * x < 0).all() and ((li["percentile"] - 50) * x < -300).all()


def test_a_map_that_is_almost_the_controls_mean_does_not_deviate(controls):
    mean = np.mean([file.get_fdata() for file in CONTROLS["file"]], axis=0)
    result = ngf.deviations(controls, rows_of([mean + 0.02 * patch(9)]))
    assert result.deviations["p"][0] > 0.5 and result.foci.empty


def test_an_asymmetry_keeps_its_side_in_someone_who_is_higher_all_over(controls):
    deviations = ngf.deviations(controls, rows_of([scan(100) + 3 - 2 * patch(-12)]))
    assert deviations.foci.query("image == 'asymmetry'")["side"].iloc[0] == "left"


def test_people_like_the_controls_are_rarely_flagged_and_age_is_adjusted(controls):
    ages = np.linspace(20, 60, 80)
    deviations = ngf.deviations(
        controls, rows_of(map(scan, range(100, 180), ages), ages), covariates="age"
    )
    p = deviations.deviations["p"]
    assert (p < 0.05).mean() < 0.09 and 0.4 < p.mean() < 0.6
    assert (deviations.deviations["n_doubts"] > 0).mean() < 0.1
    stated = pd.concat([deviations.foci, deviations.diffuse]).query("p_study < 0.05")
    assert set(stated["participant_id"]) == set(deviations.deviations["participant_id"][p < 0.05])
    old_brain = rows_of([scan(100, 60), scan(100, 60)], [60, 20])
    assert (
        ngf.deviations(controls, old_brain, covariates="age").deviations["p"] < 0.05
    ).tolist() == [False, True]


@pytest.mark.parametrize(
    ("values", "age", "message"),
    [
        (2 * scan(100), 40, "times the controls', as in other units"),
        (1.15 * scan(100), 40, "differs from the controls' in overall scale (+1"),
        (ndimage.gaussian_filter(scan(100), 1.2), 40, "differs from the controls' in smoothness"),
        (np.where(WORLD[..., 2] < -36, np.nan, scan(100)), 40, "has no data on"),
        (scan(3, AGES[3]), AGES[3], "The control c3 has this very map, and was left out"),
    ],
)
def test_what_could_pass_for_disease_is_said(controls, values, age, message):
    with pytest.warns(ngf.AnalysisWarning) as caught:
        deviations = ngf.deviations(controls, rows_of([values], age), covariates="age")
    assert message in deviations.findings["p0"] and any(
        message in str(warning.message) for warning in caught
    )
    assert ("Something else could explain" in deviations.findings["p0"]) == (
        deviations.deviations["p"][0] < 0.05
    )


def test_a_control_is_compared_with_the_others_alone(blob, controls):
    others = ngf.group_analysis(blob, CONTROLS[1:], frame=controls.frame, permutations=1)
    left_out, other = (
        ngf.deviations(cohort, CONTROLS[:1], covariates="age") for cohort in (controls, others)
    )
    assert left_out.deviations["n_controls"][0] == 38
    assert np.allclose(
        *(result.image("c0", width=2).get_fdata() for result in (left_out, other)), atol=0.02
    )


def test_normalizing_takes_the_units_away(controls):
    rows = rows_of([gain * (scan(100) - 2 * patch(12)) for gain in (1, 1000)])
    deviations = ngf.deviations(controls, rows, normalize="mean")
    assert np.allclose(
        *(deviations.image(person).get_fdata() for person in ("p0", "p1")), atol=1e-2
    )
    z = deviations.measures.pivot(
        index=["measure", "band"], columns="participant_id", values="z_score"
    )
    assert (
        np.allclose(z["p0"], z["p1"], atol=1e-2) and "other units" not in deviations.findings["p1"]
    )
    with pytest.raises(ngf.InputError, match="has both signs"):
        ngf.deviations(controls, rows_of([smooth_volume(0)]), normalize="mean")


def test_few_controls_and_an_odd_one_are_named(blob):
    few = ngf.group_analysis(blob, CONTROLS[:12], **QUICK)
    with pytest.warns(ngf.AnalysisWarning, match="12 controls p cannot fall below 0.077"):
        deviations = ngf.deviations(few, rows_of([scan(100) - 5 * patch(12)]))
    assert (
        deviations.findings["p0"].startswith("Nothing can be concluded") and deviations.foci.empty
    )
    odd = ngf.group_analysis(
        blob, pd.concat([CONTROLS, rows_of([scan(99) + 4 * patch(12)])]), **QUICK
    )
    with pytest.warns(ngf.AnalysisWarning, match=r"raise the bar: 1 person \[p0\]"):
        ngf.deviations(odd, nib.Nifti1Image(scan(100), AFFINE))
    with pytest.raises(ngf.InputError, match="The controls have no sex"):
        ngf.deviations(few, rows_of([scan(100)]), covariates="sex")


def test_a_connectome_names_the_region_on_the_deviant_side():
    names = [f"area{number}_{side}" for number in range(15) for side in "LR"]
    graph = ngf.matrix_graph(random_adjacency(0, 30, 0.3), regions=pd.DataFrame({"name": names}))
    maps = list(np.random.default_rng(0).normal(size=(41, 30)))
    controls = ngf.group_analysis(graph, maps[1:], bands=2, permutations=1)
    text = ngf.deviations(controls, maps[0] - 12 * (np.arange(30) == 7)).findings["image1"]
    assert "lower than expected on the right, around area3_R" in text
    assert "right side is lower than expected from the left, around area3_R" in text


def test_the_command_the_node_and_python_agree(run, blob, tmp_path):
    ids = [f"sub-{number:02d}" for number in range(26)]
    volumes = [scan(n, 20 + n) - 2 * patch(12) * (n == 25) for n in range(26)]
    files = [
        save_volume(tmp_path / f"in/{p}_pet.nii", v) for p, v in zip(ids, volumes, strict=True)
    ]
    people, out = tmp_path / "people.tsv", tmp_path / "out"
    pd.DataFrame({"participant_id": ids, "age": range(20, 46)}).to_csv(
        people, sep="\t", index=False
    )
    folder = ngf.group_analysis(blob, files[:24], **QUICK).save(tmp_path / "controls")
    shown = run(
        "deviations", folder, *files[24:], "--table", people, "--covariates", "age", "-o", out
    )
    assert "lower than expected on the right" in shown.out and "no image" not in shown.err
    assert (table(out / "deviations.tsv")["p"] < 0.05).tolist() == [False, True]
    page = (out / "sub-25.html").read_text()
    assert "For research only" in page and "against 24 controls" in page
    assert 'href="sub-25.html"' in (out / "report.html").read_text()
    direct, saved = (
        ngf.deviations(folder, files[24:], people, covariates="age"),
        ngf.load_results(out),
    )
    assert direct.findings == saved.findings
    assert np.allclose(
        *(result.image("sub-25", "asymmetry", 3).get_fdata() for result in (direct, saved))
    )
    inputs = {"in_files": files[24:], "table": people, "covariates": ["age"]}
    (tmp_path / "node").mkdir()
    node = Deviations(record_file=folder / "cohort.json", **inputs).run(cwd=tmp_path / "node")
    assert ngf.load_results(node.outputs.record_file).findings == saved.findings
    assert "another command" in run.fails("group", folder / "graph.npz", *files, "-o", out)
    assert "are not a cohort's" in run.fails("deviations", out, files[0], "-o", tmp_path / "x")


def test_the_app_compares_the_others_with_the_controls(app, tmp_path):
    root, out = small_cohort(tmp_path, 8), tmp_path / "out"
    rows = {"participant_id": sorted(folder.name for folder in root.glob("sub-*"))}
    people = pd.DataFrame(rows | {"group": ["control"] * 6 + ["patient"] * 2})
    people.to_csv(tmp_path / "people.tsv", sep="\t", index=False)
    app(root, out, "participant", "--graph", "cerebellum", "--bands", 2)
    model = ["--participants-file", tmp_path / "people.tsv", "--group-by", "group"]
    shown = app(root, out, "group", *model, "--controls", "control", "--permutations", 20)
    (folder,) = out.glob("group/*_deviations")
    assert str(folder / "report.html") in shown.out
    deviations, again = ngf.load_results(folder), ngf.deviations(out, controls="control")
    assert deviations.deviations["participant_id"].tolist() == rows["participant_id"][6:]
    assert (
        deviations.findings == again.findings and (deviations.deviations["n_controls"] == 6).all()
    )
    assert deviations.deviations["p_diffuse"].notna().all()
    assert "diffuse p = " in (folder / f"{rows['participant_id'][6]}.html").read_text()
    people.assign(side=[None] * 6 + ["L", "R"]).to_csv(
        tmp_path / "people.tsv", sep="\t", index=False
    )
    app(root, out, "group", *model, "--flip-by", "side=R", "--permutations", 20)
    mirrored = table(min(out.glob("group/*design.tsv")))["mirrored"]
    assert mirrored[:6].sum() == 3 and mirrored[6:].tolist() == [0, 1]


def test_a_version_1_folder_opens(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "fixtures/deviations1.zip") as archive:
        archive.extractall(tmp_path)
    saved = ngf.load_results(tmp_path)
    assert "lower than expected on the right" in saved.findings["p0"]
    assert saved.image("p0", width=1).get_fdata()[SIDES[:, 0, 0] > 0].min() < -4


def test_a_spike_in_one_control_does_not_hide_a_wide_patch(blob):
    spiked = rows_of([scan(99) + 30 * patch(12, 2)], ids=["c99"])
    controls = ngf.group_analysis(blob, pd.concat([CONTROLS[:24], spiked]), **QUICK)
    reference = fit_controls(
        controls._result, controls._result.cohort.people, [*range(25)], [], "none"
    )
    widest = reference.reference.strengths["focal"][:, 0, -1]
    assert widest[-1] < widest[:-1].max()


@pytest.mark.parametrize(("x", "side"), [(-1, "left"), (1, "right")])
def test_the_loss_of_a_whole_side_is_laid_to_it(controls, x, side):
    deviations = ngf.deviations(controls, rows_of([scan(100) - 2.0 * (WORLD[..., 0] * x > 0)]))
    assert set(deviations.foci.query("p_study < 0.05")["side"]) == {side}
    assert f"The {side} side is lower" in deviations.findings["p0"]


def test_lesions_on_both_sides_are_not_called_one_sided(controls):
    maps = [2 * patch(-12) + 2 * patch(12), 2 * patch(0, 14), 2 * patch(-12) - 2 * patch(12)]
    deviations = ngf.deviations(
        controls, rows_of([scan(100) - lesion for lesion in maps]), covariates="age"
    )
    sides = deviations.foci.groupby(["participant_id", "image"])["side"].agg(set)
    assert sides["p0", "map"] == {"left", "right"} and sides["p1", "map"] == {"both"}
    assert sides["p2", "asymmetry"] == {"either"} and "Either side" in deviations.findings["p2"]


def test_a_category_keeps_its_sign(blob):
    rows = CONTROLS.assign(apoe=np.resize(["E4+", "E4-"], 39))
    controls = ngf.group_analysis(blob, rows, **QUICK)
    people = rows_of(map(scan, range(100, 104))).assign(apoe=["E4+", "E4-", "E4+", "E4-"])
    for rows in people, people.assign(apoe=people["apoe"].str.lower()):
        traits = ngf.deviations(controls, rows, covariates="apoe")._result.record.context["traits"]
        assert [row["apoe"] for row in traits.values()] == people["apoe"].tolist()


def test_holes_that_patients_share_hide_nothing_in_another(blob):
    holed = [np.where(patch(12) > 0.1, np.nan, scan(n)) for n in range(100, 104)]
    patients = rows_of([scan(104) - 2 * patch(12), *holed]).assign(group="patient")
    rows = pd.concat([CONTROLS.assign(group="control"), patients])
    cohort = ngf.group_analysis(blob, rows, group_by="group", **QUICK)
    deviations = ngf.deviations(cohort, controls="control").findings
    assert (
        "lower than expected on the right" in deviations["p0"] and "has no data" in deviations["p1"]
    )


def test_a_blank_scan_is_not_called_normal(controls):
    with pytest.warns(ngf.AnalysisWarning, match="empty or constant"):
        deviations = ngf.deviations(controls, rows_of([scan(100), np.full(SHAPE, 10.0)]))
    assert list(deviations.findings) == ["p0"]
    with pytest.raises(ngf.InputError, match="empty or constant"):
        ngf.deviations(controls, rows_of([np.full(SHAPE, 10.0)]))


def test_patients_numbered_as_the_controls_do_not_lend_them_their_ages(blob):
    controls = ngf.group_analysis(blob, CONTROLS[:24].drop(columns="age"), **QUICK)
    with pytest.raises(ngf.InputError, match="The controls have no age"):
        ngf.deviations(controls, CONTROLS[:20], covariates="age")


def test_a_saved_result_names_a_numbered_region(blob, tmp_path):
    labels = save_volume(tmp_path / "labels.nii", 1.0 + (WORLD[..., 1] > -54))
    controls = ngf.group_analysis(blob, CONTROLS, regions=labels, **QUICK)
    deviations = ngf.deviations(controls, rows_of([scan(100) - 2 * patch(12)]))
    assert "mm (right region 2)," in deviations.findings["p0"]
    assert ngf.load_results(deviations.save(tmp_path / "out")).findings == deviations.findings


def test_an_asymmetry_s_place_has_a_side_only_where_that_is_known(controls, tmp_path):
    named = controls.refit(regions=save_volume(tmp_path / "all.nii", 1 + (WORLD[..., 1] > -36)))
    foci = ngf.deviations(named, rows_of([scan(100) - 2 * patch(12)])).foci.groupby("image").first()
    assert foci["place"].tolist() == ["region 1", "right region 1"]
    assert foci["side_place"].tolist() == ["right region 1"] * 2
