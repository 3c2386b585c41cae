"""`ngf group`, `group_analysis` and the App's group level, from files to results."""

import json
import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bids_trees import ASEG, SIDES, SPACE, describe
from scipy import stats
from synthetic import AFFINE, SHAPE, save_volume, smooth_volume, table

import neurograph_frames as ngf

QUICK = ["--bands", 3, "--permutations", 200]
WORLD = nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))
FOCUS = np.array([-12, -45, -33])


def volume(seed, has_ripple=False):
    """Smooth noise, with or without a fine ripple on the left."""
    near = np.exp(-np.square(WORLD - FOCUS).sum(axis=-1) / 100)
    return smooth_volume(seed) + has_ripple * near * np.cos(np.pi * WORLD[..., 1] / 3)


@pytest.fixture
def people(tmp_path):
    """Twelve people, whose task b adds the ripple in patients."""
    rows = [
        {
            "participant_id": f"sub-{number:02d}",
            "task": task,
            "group": "patient" if number % 2 else "control",
            "age": 20 + number**2 % 17,
            "file": save_volume(
                tmp_path / f"in/sub-{number:02d}_task-{task}.nii",
                volume(2 * number + (task == "b"), task == "b" and number % 2),
            ).name,
        }
        for number in range(12)
        for task in "ab"
    ]
    return pd.DataFrame(rows)


def saved(rows, tmp_path):
    rows.to_csv(tmp_path / "in/files.tsv", sep="\t", index=False)
    return tmp_path / "in/files.tsv"


def test_a_planted_interaction_is_found_at_its_scale_and_place(run, blob_file, people, tmp_path):
    out, model = tmp_path / "out", ["--group-by", "group", "--within", "task"]
    run("group", blob_file, "--table", saved(people, tmp_path), *model, "--bands", 3, "-o", out)
    asked, tests = "contrast == '(b - a) x (patient - control)'", table(out / "tests.tsv")
    li = tests.query(f"measure == 'li' and {asked}").set_index("band")
    assert li["t"].idxmax() == 3 and li["p_fwe"][3] < 0.01
    measures = (
        table(out / "measures.tsv")
        .query("band == 3")
        .pivot(index="participant_id", columns="task", values="li")
    )
    change = (measures["b"] - measures["a"]).to_numpy()
    assert li["t"][3] == pytest.approx(
        stats.ttest_ind(change[1::2], change[::2], equal_var=False).statistic, 1e-4
    )
    t = np.nan_to_num(ngf.load_results(out).image("(b - a) x (patient - control)", 3).get_fdata())
    assert np.linalg.norm(WORLD.reshape(-1, 3)[t.argmax()] - FOCUS) < 9
    assert not list(out.glob("*cluster*")) and not list(out.glob("*band0?_*logp*"))
    assert all((out / file).with_suffix(".json").exists() for file in out.glob("*.tsv"))


def test_order_grids_and_threads_change_nothing(blob, people, tmp_path):
    rows = people.query("task == 'b'").assign(file=lambda r: [tmp_path / "in" / f for f in r.file])
    holed = volume(99)
    holed[:, :, :3] = 0
    rows.iloc[0, -1] = save_volume(tmp_path / "in/holed.nii", holed)
    with ngf.limit_resources(1):
        in_order = ngf.group_analysis(blob, rows, group_by="group", bands=3, permutations=100)
    flipped = nib.load(rows.iloc[-1, -1]).as_reoriented(np.array([[0, -1], [1, 1], [2, 1]]))
    rows = rows.assign(file=[*rows["file"][:-1], flipped])[::-1]
    with ngf.limit_resources(3):
        other = ngf.group_analysis(blob, rows, group_by="group", bands=3, permutations=100)
    pd.testing.assert_frame_equal(in_order.tests, other.tests)
    pd.testing.assert_frame_equal(in_order.foci, other.foci)
    assert 0.7 < in_order.quality["coverage"][0] < 0.9
    assert np.count_nonzero(in_order.effect_image("mean").get_fdata()) == blob.n_vertices


def test_regions_pool_their_two_sides(blob, tmp_path):
    labels = np.where(WORLD[..., 1] < -45, 1, 3) + (SIDES > 0) * np.ones(SHAPE) * (SIDES != 0)
    atlas = save_volume(tmp_path / "atlas.nii", labels * (SIDES != 0))
    (tmp_path / "atlas.tsv").write_text(
        "index\tname\n1\tback_L\n2\tback_R\n3\tfront_L\n4\tfront_R\n"
    )
    gain = 1 + 2 * (labels == 1) * (WORLD[..., 1] < -50)
    images = [nib.Nifti1Image(smooth_volume(seed) * gain, AFFINE) for seed in range(10)]
    result = ngf.group_analysis(blob, images, regions=atlas, bands=2, permutations=600)
    li = result.measures.groupby("region")["li"].mean()
    assert li.index.tolist() == ["all", "back", "front"]
    assert li["back"] > li["all"] > 0.2 > abs(li["front"])


def test_odd_people_are_named_and_kept(blob):
    shared = 3 * smooth_volume(100, sigma=1.5)
    volumes = [shared + smooth_volume(seed) for seed in range(14)]
    volumes[0][:, :6] = np.nan
    volumes[1] = volumes[1][::-1]
    volumes[2] = volumes[2] + np.random.default_rng(0).normal(0, 0.4, SHAPE)
    volumes[3] = -volumes[3]
    rows = pd.DataFrame({"participant_id": list("abcdefghijklmn")})
    rows["file"] = [nib.Nifti1Image(values, AFFINE) for values in volumes]
    with pytest.warns(ngf.AnalysisWarning, match=r"Low coverage: 1 person \[a\]"):
        result = ngf.group_analysis(blob, rows, bands=3, permutations=20)
    flags = result.quality["flags"].fillna("").tolist()
    expected = ["low coverage", "mirrored pattern", "outlying spectrum", "outlying pattern"]
    assert all(word in flag for word, flag in zip(expected, flags, strict=False))
    assert not any(flags[4:]) and (result.tests["n"] == 14).all()


def test_a_bad_table_is_refused_and_earlier_results_stay(run, blob_file, people, tmp_path):
    command = ["group", blob_file, *QUICK, "-o", tmp_path / "out", "--table"]
    run(*command, saved(people[:8], tmp_path))
    before = (tmp_path / "out/tests.tsv").read_bytes()
    for change, options, cause in [
        (lambda r: r.replace("sub-03_task-a.nii", "gone.nii"), [], r"line 8.*gone.nii"),
        (lambda r: pd.concat([r, r[:1]]), [], r"line.*26"),
        (lambda r: r, ["--group-by", "grup"], "grup"),
        (
            lambda r: r.assign(twice=2 * r.age),
            ["--predictors", "age", "twice"],
            "cannot be estimated",
        ),
        (lambda r: r.assign(site=None), ["--covariates", "site"], "site"),
        (lambda r: r.assign(group=r.task), ["--group-by", "group"], "--within"),
        (lambda r: r.drop(columns="file"), [], "file"),
    ]:
        assert re.search(cause, run.fails(*command, saved(change(people), tmp_path), *options))
        assert (tmp_path / "out/tests.tsv").read_bytes() == before


def test_a_one_sided_mask_is_refused(people, tmp_path):
    graph = ngf.voxel_graph(nib.Nifti1Image(1.0 * (ASEG == 8), AFFINE))
    with pytest.raises(ngf.InputError, match="one-sided"):
        ngf.group_analysis(graph, saved(people, tmp_path))


def test_the_app_gives_the_numbers_of_ngf_group(run, app, people, tmp_path):
    root, out = describe(tmp_path / "glm", "nilearn"), tmp_path / "out"
    mask, people = save_volume(tmp_path / "mask.nii", ASEG != 0), people[:12]
    for row in people.itertuples():
        name = f"{row.participant_id}_task-{row.task}_space-{SPACE}_contrast-go_stat-z_statmap.nii"
        save_volume(root / row.participant_id / name, nib.load(tmp_path / "in" / row.file).dataobj)
    people[::2][["participant_id", "group", "age"]].to_csv(
        root / "participants.tsv", sep="\t", index=False
    )
    model = ["--group-by", "group", "--predictors", "age", "--within", "task", "--permutations", 99]
    app(root, out, "participant", "--graph", "cerebellum", "--cerebellum-mask", mask, "--bands", 3)
    app(root, out, "group", *model)
    run("graph", "cerebellum", "--mask", mask, "-o", tmp_path / "g.npz")
    loose = tmp_path / "loose"
    run(
        "group",
        tmp_path / "g.npz",
        "--table",
        saved(people, tmp_path),
        *model,
        "--bands",
        3,
        "-o",
        loose,
    )
    ours, theirs = table(loose / "tests.tsv"), table(out / "group/cerebellum_tests.tsv")
    assert ours["contrast"].equals(theirs["contrast"]) and set(theirs["map_contrast"]) == {"go"}
    assert np.allclose(ours["t"], theirs["t"], atol=0.02)
    frame = next(out.glob("group/*frame.json"))
    run(
        "group",
        tmp_path / "g.npz",
        "--table",
        saved(people, tmp_path),
        *model,
        "--frame",
        frame,
        "-o",
        loose,
    )
    for name in "tests", "measures", "foci":
        ours, theirs = table(loose / f"{name}.tsv"), table(out / f"group/cerebellum_{name}.tsv")
        pd.testing.assert_frame_equal(ours, theirs[ours.columns], rtol=1e-4, atol=1e-6)


def test_verb_generation_is_rightward_and_differs_from_finger_sequences(run, data, tmp_path):
    folder, graph, out = data / "cohorts/cerebellum", tmp_path / "g.npz", tmp_path / "out"
    run("graph", "cerebellum", "--mask", folder / "mask.nii.gz", "-o", graph)
    model = ["--within", "task", "--bands", 5, "--permutations", 500]
    run("group", graph, "--table", folder / "files.tsv", *model, "-o", out)
    li = table(out / "tests.tsv").query("measure == 'li'").set_index(["contrast", "band"])
    assert (li.loc["mean VerbGen", "t"] < -2).all()
    assert (li.loc["VerbGen - FingerSeq", "p_fwe"][[4, 5]] < 0.05).all()
    assert json.loads((out / "cohort.json").read_text())["context"]["n_participants"] == 24
