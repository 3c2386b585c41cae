"""Results hold no unused column and no absolute path, and a group's can be published."""

import gzip
import json
import re
import shutil
import signal
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from bids_trees import ASEG, SPACE, small_cohort
from synthetic import itk_text, save_volume, smooth_volume

import neurograph_frames as ngf
from neurograph_frames.cli.ngf import main
from neurograph_frames.wording.quantities import without_names

IDS = [f"sub-Q{n}7" for n in range(12)]
SECRETS = {"name": "Roe, Jane", "born": "1961-04-07", "status": "seropositive"}
QUICK = "--band-edges", 20, "--tolerance", 0.05
MODEL = "--group-by", "group", "--covariates", "age", "--permutations", 50


def contents(file):
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            return b"".join(map(archive.read, archive.namelist()))
    return gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()


def leaks(files, words):
    codes = "utf-8", "utf-16-le", "utf-32-le"
    read = {file.name: contents(file) for file in files if file.is_file()}
    assert read
    return {(w, n) for n, own in read.items() for w in words for c in codes if w.encode(c) in own}


def check(folder, tmp_path):
    files = [file for file in folder.rglob("*") if file.name != "dataset_description.json"]
    assert leaks(files, [*SECRETS.values(), str(tmp_path.parent), "StMarys"]) == set()


def check_publishable(folder, page):
    images = [file for file in folder.rglob("*") if re.search("_desc-|svg$|png$", file.name)]
    assert len(images) > 10 and leaks([page, *images], ["sub-"]) == set()


@pytest.fixture
def clinic(tmp_path):
    folder = tmp_path / "StMarys clinic"
    for number, person in enumerate(IDS):
        values = smooth_volume(number) * (1 + 30 * (number == 3))
        values[:, : 3 * (number == 4)] = np.nan
        save_volume(folder / f"maps/{person}_con.nii", values)
    people = {"participant_id": [*IDS, "sub-Q999"], "group": [*"ab" * 6, "a"], **SECRETS}
    people["age"] = [*range(50, 61), None, 62]
    pd.DataFrame(people).to_csv(folder / "people.tsv", sep="\t", index=False)
    files = [f"{folder}/maps/{person}_con.nii" for person in IDS]
    pd.DataFrame(people).head(12).assign(file=files).to_csv(folder / "files.csv", index=False)
    save_volume(folder / "atlas.nii", ASEG)
    (folder / "atlas.tsv").write_text("index\tname\n8\tone\n")
    (folder / "same.txt").write_text(itk_text(np.eye(4)))
    return folder


@pytest.mark.parametrize("way", ["join", "files", "pattern", "nipype", "chunks"])
def test_a_cohort_from_the_command(way, run, blob_file, clinic, tmp_path):
    maps, table = sorted(clinic.glob("maps/*")), ("--table", clinic / "people.tsv")
    pattern = clinic / "maps/{participant_id}_con.nii"
    given = {
        "join": [*maps, *table, "--regions", clinic / "atlas.nii"],
        "files": ["--table", clinic / "files.csv", "--transform", clinic / "same.txt"],
        "pattern": [pattern, *table],
        "nipype": [pattern, *table, "-w", tmp_path / "work"],
        "chunks": [*maps, *table, "-w", tmp_path / "work", "--chunk-size", 7, "--nprocs", 1],
    }[way]
    said = run("group", blob_file, *given, *MODEL, *QUICK, "-o", out := tmp_path / "out").err
    assert IDS[3] in said and IDS[11] in said
    check(out, tmp_path)
    check_publishable(out, out / "report.html")


def test_figures_and_what_is_made_from_results(run, blob, blob_file, clinic, tmp_path, monkeypatch):
    out, table = tmp_path / "out", clinic / "people.tsv"
    rows = pd.read_csv(clinic / "files.csv")
    options = {"band_edges": 20, "permutations": 50}
    result = ngf.group_analysis(blob, rows, **options)
    result.save(out / "python")
    assert "age" in result.refit(predictors="age", permutations=50).findings
    refit = "group", "--from", out / "python", *MODEL, "-o", out / "refit"
    assert "no column group: saved results keep only" in run.fails(*refit)
    run(*refit, "--table", table)
    patient = save_volume(clinic / "sub-Q999_con.nii", smooth_volume(99))
    monkeypatch.undo()
    for words in (
        ["group", "--from", out / "refit", *MODEL[:2], *MODEL[4:], "-o", out / "drawn"],
        ["deviations", out / "python", patient, "--table", table, "-o", out / "patient"],
    ):
        assert main(list(map(str, words))) == 0
    check(out, tmp_path)
    assert list(out.glob("drawn/figures/*.svg"))
    check_publishable(out / "drawn", out / "drawn/report.html")


@pytest.mark.parametrize("on_nipype", [False, True])
def test_single_inputs(on_nipype, run, blob_file, clinic, tmp_path):
    bold, out = save_volume(clinic / "bold.nii", 9 + smooth_volume(0, 40), tr=2), tmp_path / "out"
    pd.DataFrame({"motion": np.sin(range(40))}).to_csv(clinic / "motion.tsv", index=False)
    (clinic / "events.tsv").write_text("onset\tduration\n20\t1\n40\t1\n")
    more = [*QUICK, "--confounds", clinic / "motion.tsv", "--transform", clinic / "same.txt"]
    more += ["-w", tmp_path / "work"] * on_nipype
    events = "--events", clinic / "events.tsv", "--write-timeseries"
    run("analyze", blob_file, bold, *more, *events, "-o", out / "run")
    run("analyze", blob_file, bold, *more, "--seeds", clinic / "atlas.nii", "-o", out / "seeds")
    run("reconstruct", out / "run", "-o", out / "again")
    run("smooth", blob_file, bold, "--tau", 1, "-o", out / "smooth.nii")
    run("graph", "cerebellum", "--mask", clinic / "atlas.nii", "-o", out / "graph.npz")
    run("eigenmodes", out / "graph.npz", "-k", 2, "-o", out)
    check(out, tmp_path)


def test_the_app_and_its_datasets_after_a_move(app, clinic, tmp_path):
    root, out = small_cohort(clinic, 8), tmp_path / "out"
    people = {"participant_id": [f"sub-0{n}" for n in range(1, 9)], "group": [*"aaaaaabb"]}
    pd.DataFrame(people | SECRETS).to_csv(root / "participants.tsv", sep="\t", index=False)
    events = shutil.copy(root / "task-tap_events.tsv", clinic / "events.tsv")
    mask = save_volume(clinic / f"space-{SPACE}_mask.nii", ASEG > 0)
    given = "--graph", "cerebellum", "--events", events, "--cerebellum-mask", mask
    app(root, out, "participant", *given, *QUICK)
    root = root.rename(clinic / "moved")
    app(root, out, "group", "--group-by", "group", "--controls", "a", "--permutations", 50)
    assert list(out.glob("group/*_eventlocked.tsv")) and list(out.glob("group/*_deviations/*"))
    check(out, tmp_path)
    shutil.rmtree(next(out.glob("group/*_deviations")))
    check_publishable(out / "group", out / "group.html")
    links = json.loads((out / "dataset_description.json").read_text())["DatasetLinks"]
    assert str(clinic) in links.values()


def test_rows_that_a_forgotten_column_told_apart_never_become_repeats(blob, clinic, tmp_path):
    rows = {"participant_id": np.arange(12) // 2, "drug": ["on", "off"] * 6}
    rows = pd.DataFrame(rows | {"file": sorted(clinic.glob("maps/*"))})
    saved = ngf.group_analysis(blob, rows, bands=2, permutations=50).save(tmp_path / "out")
    loaded = ngf.load_results(saved)
    assert loaded.refit(permutations=50).repeats is None
    assert "on - off" in loaded.refit(rows, within="drug", permutations=50).findings


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_job_that_is_ended_leaves_no_hidden_maps(number, tmp_path):
    script = f"""
import os, pathlib, signal
from neurograph_frames.results.working_folder import working_folder
signal.signal({number.value}, signal.SIG_DFL)
with working_folder(pathlib.Path({str(tmp_path)!r}), None) as work:
    (work / "cohort.npz").write_text("everyone")
    os.kill(os.getpid(), {number.value})
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (-number, "") and not list(tmp_path.iterdir())


@pytest.mark.parametrize("ids", [[f"10030{n}" for n in range(6)], ["AD", "HC", *"BCDE"]])
def test_ids_that_are_also_numbers_or_groups(blob, tmp_path, ids):
    files = [save_volume(tmp_path / f"{id_}.nii", smooth_volume(n)) for n, id_ in enumerate(ids)]
    rows = pd.DataFrame({"participant_id": ids, "file": files, "group": ["AD", "HC"] * 3})
    with pytest.warns(ngf.AnalysisWarning):
        result = ngf.group_analysis(blob, rows, group_by="group", bands=2, missing_value=-9)
    shown = " ".join(without_names(result.warnings, result._result))
    assert shown.count("matches nothing in") == shown.count("matches nothing in one input.") == 1
    assert "'mean AD'" in shown
