"""A new measure, or a new kind of graph, reaches every way in from its one table."""

from dataclasses import replace

import numpy as np
import pytest
from bids_trees import SIDES, small_cohort
from synthetic import ellipsoid, save_volume, smooth_volume, table

import neurograph_frames as ngf
from neurograph_frames.graphs.kinds import GRAPH_KINDS
from neurograph_frames.measures.band_measures import MEASURES, Measure


def peak(bands):
    found = bands.vertices_of(bands.plain)
    return bands.plain.power[0][:, slice(None) if found is None else found].max(axis=1, initial=0)


def test_a_new_measure(run, app, blob, blob_file, tmp_path, monkeypatch):
    monkeypatch.setitem(MEASURES, "peak", Measure(peak, "the peak", "the largest square"))
    rows = ["participant_id\tgroup\tfile"]
    for number in range(12):
        save_volume(tmp_path / f"in/{number}.nii", smooth_volume(number) * (1 + 3 * (number % 2)))
        rows.append(f"p{number:02d}\t{'ab'[number % 2]}\t{number}.nii")
    (people := tmp_path / "in/people.tsv").write_text("\n".join(rows))
    options = ["--band-edges", 20, "-o", out := tmp_path / "out"]
    run("group", blob_file, "--table", people, "--group-by", "group", *options)
    assert table(out / "tests.tsv").query("measure == 'peak'")["t"].min() > 2
    assert "the peak (the largest square)" in (out / "report.html").read_text()
    assert "The largest square." in (out / "measures.json").read_text()

    first, settings = tmp_path / "in/0.nii", ngf.Settings(band_edges=20)
    one = ngf.load_results(ngf.analyze(blob, first, tmp_path / "one", settings))
    wanted = [np.square(one.image("0", band).get_fdata()).max() for band in (1, 2)]
    bands = ngf.SubbandTransformer(blob, features="peak", settings=settings)
    grouped = table(out / "measures.tsv")["peak"][:2]
    for found in one.measures["peak"], bands.fit_transform([first])[0], grouped:
        assert np.allclose(found, wanted, rtol=1e-4)

    root = small_cohort(tmp_path, 3)
    app(root, tmp_path / "app", "participant", "--graph", "cerebellum", "--bands", 2)
    app(root, tmp_path / "app", "group")
    assert table(tmp_path / "app/group/cerebellum_measures.tsv")["peak"].min() > 0


def test_a_new_kind_of_graph(run, app, left_map, tmp_path, monkeypatch):
    row = {"title": "Thalamus", "recipe": "segmentation", "labels": (10, 49), "app_options": ()}
    kind = replace(GRAPH_KINDS["cerebellum"], **row, methods=lambda _: "We joined the thalami")
    monkeypatch.setitem(GRAPH_KINDS, "thalamus", kind)
    root, labels = small_cohort(tmp_path, 1), ellipsoid() * np.where(SIDES < 0, 10, 49)
    aseg = save_volume(next(root.rglob("*aseg_dseg.nii.gz")), labels)
    run("graph", "thalamus", "--mask", aseg, "--labels", 10, 49, "-o", tmp_path / "g.npz")
    run("analyze", tmp_path / "g.npz", left_map, "--bands", 2, "-o", tmp_path / "loose")
    app(root, tmp_path / "app", "participant", "--graph", "thalamus", "--bands", 2)
    for page in "loose/report.html", "app/sub-01.html":
        text = (tmp_path / page).read_text()
        assert "Thalamus" in text and "We joined the thalami" in text
    (file,) = (tmp_path / "app").rglob("*label-thalamus_laterality.tsv")
    assert table(file)["li"].min() == pytest.approx(0.38, abs=0.15)
