"""A cohort is measured once, and a new model fitted to it equals a fresh run."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bids_trees import ASEG, SIDES, small_cohort
from synthetic import save_volume, smooth_volume

import neurograph_frames as ngf

QUICK = ["--permutations", 100]
MODEL = ["--group-by", "group", "--covariates", "age", *QUICK]


@pytest.fixture
def people(tmp_path):
    rows = []
    for number in range(10):
        values = smooth_volume(number) * np.where(SIDES < 0, 1 + number % 2, 1)
        values[:, :, : 2 * (number == 3)] = np.nan
        file = save_volume(tmp_path / f"in/sub-{number}.nii", values)
        rows.append([f"sub-{number}", "ab"[number % 2], 20 + number**2 % 7, str(file)])
    return pd.DataFrame(rows, columns=["participant_id", "group", "age", "file"])


def saved(rows, path):
    rows.to_csv(path, sep="\t", index=False)
    return path


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.glob("[!.]*")}


def test_from_gives_the_files_of_a_fresh_run_without_the_images(run, blob_file, people, tmp_path):
    file, atlas = saved(people, tmp_path / "people.tsv"), save_volume(tmp_path / "atlas.nii", ASEG)
    model = [*MODEL, "--regions", atlas]
    run("group", blob_file, "--table", file, "--bands", 3, *QUICK, "-o", tmp_path / "first")
    fresh = run("group", blob_file, "--table", file, "--bands", 3, *model, "-o", tmp_path / "fresh")
    shutil.rmtree(tmp_path / "in")
    again = "--from", tmp_path / "first", "--table", file
    again = run("group", *again, *model, "-o", tmp_path / "again")
    assert again.out.splitlines()[:-1] == fresh.out.splitlines()[:-1] and again.err == fresh.err
    # The cohort's file keeps the two tables apart.
    actual, other = (contents(tmp_path / name) | {"cohort.npz": 0} for name in ("again", "fresh"))
    assert actual == other


def test_a_new_table_joins_by_person_in_any_order(blob, people, tmp_path, no_figures):
    model = {"group_by": "group", "predictors": "age", "permutations": 100}
    fresh = ngf.group_analysis(blob, people, bands=3, **model)
    first = ngf.group_analysis(blob, list(people["file"]), bands=3, permutations=10)
    columns = people.drop(columns="file").iloc[::-1]
    for result in first, ngf.load_results(first.save(tmp_path / "out")):
        again = result.refit(columns, **model)
        pd.testing.assert_frame_equal(again.tests, fresh.tests)
        assert again.findings == fresh.findings
    with pytest.warns(ngf.AnalysisWarning, match="no row for them.*sub-9"):
        assert set(first.refit(columns.iloc[1:], **model).tests["n"]) == {9, 5, 4}


def test_loaded_results_are_those_that_were_saved(blob, people, tmp_path, no_figures):
    result = ngf.group_analysis(blob, people, group_by="group", bands=3, permutations=300)
    loaded = ngf.load_results(result.save(tmp_path / "out"))
    pd.testing.assert_frame_equal(loaded.tests, result.tests, rtol=1e-6, check_dtype=False)
    assert (loaded.findings, loaded.settings) == (result.findings, result.settings)
    actual, other = (analysis.image("b - a", 2).get_fdata() for analysis in (loaded, result))
    assert np.array_equal(actual, other) and actual.any()
    assert contents(loaded.save(tmp_path / "copy")) == contents(tmp_path / "out")


def test_from_refuses_what_needs_the_images_and_keeps_its_source(run, blob_file, people, tmp_path):
    first, other = tmp_path / "first", ["-o", tmp_path / "other"]
    run("group", blob_file, *people["file"], "--bands", 3, *QUICK, "-o", first)
    before = contents(first)
    assert "other --bands" in run.fails("group", "--from", first, "--bands", 4, *other)
    assert "other graph" in run.fails("group", blob_file, "--from", first, *other)
    assert "Choose another" in run.fails("group", "--from", first, "-o", first)
    assert "Give --table" in run.fails("group", "--from", first, "--group-by", "group", *other)
    assert contents(first) == before
    (first / "cohort.npz").unlink()
    assert "lost their cohort.npz" in run.fails("group", "--from", first, *other)


def test_the_app_s_cohort_can_be_refitted(app, tmp_path):
    root, out = small_cohort(tmp_path, 4), tmp_path / "out"
    app(root, out, "participant", "--graph", "cerebellum", "--bands", 2)
    app(root, out, "group")
    ages = pd.DataFrame({"participant_id": [1, 2, 3, 4], "age": [20, 50, 30, 25]})
    again = ngf.load_results(out).refit(ages, predictors="age")
    file = saved(ages, tmp_path / "participants.tsv")
    app(root, out, "group", "--participants-file", file, "--predictors", "age")
    assert np.allclose(again.tests["t"], ngf.load_results(out).tests["t"], atol=1e-5)


def test_an_analysis_loads_with_its_images(blob, left_map, tmp_path, no_figures):
    result = ngf.load_results(ngf.analyze(blob, left_map, tmp_path / "out", bands=2))
    written = nib.load(tmp_path / "out/left_desc-band02_map.nii.gz").get_fdata()
    assert np.array_equal(result.image("left", 2).get_fdata(), written)
    with pytest.raises(ngf.InputError, match="volume 1"):
        result.image("left", 2, volume=1)
    assert "left side holds more" in result.findings["left"] and result.eventlocked is None


def test_a_new_table_s_rows_find_their_own_maps(blob, people):
    other = [
        save_volume(file.replace("/in/", "/later/"), smooth_volume(90 + number))
        for number, file in enumerate(people["file"])
    ]
    for inputs in people, list(people["file"]):
        with pytest.raises(ngf.InputError, match="no measured map of this person has the file"):
            ngf.group_analysis(blob, inputs, bands=2, permutations=9).refit(
                people.assign(file=other)
            )
    later = people.assign(file=other, visit=2, age=people["age"] + np.arange(10) + 1)
    both = pd.concat([people.assign(visit=1), later])
    first, short = (
        ngf.group_analysis(blob, both, bands=2, permutations=9),
        people.drop(columns="file"),
    )
    assert len(first.refit(short, permutations=9).quality) == 20
    assert len(first.refit(short.assign(visit=2.0), permutations=9).quality) == 10
