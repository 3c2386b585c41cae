"""What earlier releases saved keeps opening."""

import re
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from bids_trees import SIDES, small_cohort
from synthetic import ellipsoid, smooth_volume, table

import neurograph_frames as ngf

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(params=["results1.zip", "version2/results.zip"])
def results(request, tmp_path):
    """What a release wrote for simulated data: the App's two levels, and the `ngf` commands."""
    with zipfile.ZipFile(FIXTURES / request.param) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_the_group_level_runs_on_its_results_and_writes_its_files_and_columns(app, results):
    root, out = small_cohort(results, 4), results / "out"
    before = {
        file.name: file.read_text() if file.suffix == ".tsv" else ""
        for file in out.glob("group/[!.]*")
        if not re.search(r"cluster|band\d+_(logp|maplogp|maptstat)|_laterality|_indices", file.name)
    }
    app(root, out, "group", "--reports-only")
    assert "Cerebellum" in (out / "group.html").read_text()
    app(root, out, "participant", "--reports-only")
    old = table(out / "group/cerebellum_indices.tsv")
    app(root, out, "group", "--permutations", 50)
    for name, text in before.items():
        assert (out / "group" / name).exists()
        if text:
            assert set(text.split("\n")[0].split("\t")) <= set(table(out / "group" / name))
    # This mask is symmetric, so the correction changes nothing.
    assert np.allclose(table(out / "group/cerebellum_measures.tsv")["li"], old["li"], atol=0.01)


def test_its_analysis_folder_is_described_and_reconstructed(run, results):
    assert "2" in run("info", results / "analysis/frame.json").out
    run("reconstruct", results / "analysis", "-o", results / "again")
    (file,) = (results / "again").glob("*.nii*")
    gain = np.where(SIDES < 0, 2, 1) if (results / "group").exists() else 1
    given = smooth_volume(0) * ellipsoid() * gain
    assert np.allclose(nib.load(file).get_fdata(), given, atol=2e-3)


def test_its_graphs_get_a_mirror():
    for name in "voxels", "surface":
        graph = ngf.load_graph(FIXTURES / f"version1/{name}.npz")
        opposite = graph.anatomy.mirror.nearest(graph.sides * 1.0)
        assert np.array_equal(opposite, -graph.sides)


def test_version_2_graphs_open_with_their_meaning():
    network = ngf.load_graph(FIXTURES / "version2/network.npz")
    assert network.anatomy.names == ["a_L", "b_L", "b_R", "a_R"]
    assert (network.anatomy.mirror.matrix @ np.arange(4)).tolist() == [3, 2, 1, 0]
    mesh = ngf.load_graph(FIXTURES / "version2/spheres.npz")
    assert mesh.anatomy.mirror.is_valid and mesh.sides.tolist() == [1] * 60 + [-1] * 80
    opposite = mesh.anatomy.mirror.of_known(mesh.positions)
    assert np.abs(opposite * [-1, 1, 1] - mesh.positions).max() < 3


def test_its_folders_load_are_saved_again_and_say_why_they_cannot_be_refitted(results):
    analysis = ngf.load_results(results / "analysis")
    assert (
        analysis.laterality["li"].tolist()
        == table(results / "analysis/laterality.tsv")["li"].tolist()
    )
    assert analysis.findings and analysis.image(analysis.energy["source"][0], 1).get_fdata().any()
    assert ngf.load_results(analysis.save(results / "copy")).laterality.equals(analysis.laterality)
    for folder in filter(Path.exists, [results / "out", results / "group"]):
        cohort = ngf.load_results(folder)
        copy = cohort.save(folder.with_suffix(".copy"))
        assert ngf.load_results(copy).tests.equals(cohort.tests)
        assert "∗ marks a finding." not in (copy / "report.html").read_text()
        assert len(cohort.tests) and len(cohort.measures) and "mean" in cohort.findings
        assert cohort.image("mean", 1).get_fdata().any()
        with pytest.raises(ngf.InputError, match="did not keep each person's map"):
            cohort.refit()


def test_a_version_1_cohort_file_is_refitted(tmp_path):
    with zipfile.ZipFile(FIXTURES / "cohort1.zip") as archive:
        archive.extractall(tmp_path)
    saved = ngf.load_results(tmp_path)
    again = saved.refit(group_by="group", permutations=100)
    assert np.allclose(again.tests["effect"], saved.tests["effect"], atol=1e-3, equal_nan=True)
    # Without the repeats the stored maps are measured anew. The left was made twice as strong.
    li = saved.refit(repeats="none", permutations=100).measures.query("band == 2")["li"]
    assert li.mean() == pytest.approx(0.55, abs=0.1)


@pytest.mark.parametrize("name", ["results1.zip", "version2/results.zip", "version3/results.zip"])
def test_every_table_of_every_release_loads(name, tmp_path):
    with zipfile.ZipFile(FIXTURES / name) as archive:
        archive.extractall(tmp_path)
    patterns = "*cohort.json", "analysis.json", "*_analysis.json", "comparison.json"
    loaded = set()
    for record in (file for pattern in patterns for file in tmp_path.rglob(pattern)):
        result, prefix = ngf.load_results(record), record.name.rpartition("_")[0]
        for file in record.parent.glob(f"{prefix}*.tsv"):
            kind, saved = file.stem.removeprefix(f"{prefix}_"), table(file)
            assert getattr(result, kind)[saved.columns].shape == saved.shape, file.name
            loaded.add(kind)
        assert result.findings
    assert ("clusters" in loaded) == (name != "results1.zip")


def test_a_cohort_of_0_3_states_nothing_until_it_is_refitted_and_still_serves(tmp_path):
    with zipfile.ZipFile(FIXTURES / "version3/results.zip") as archive:
        archive.extractall(tmp_path)
    saved = ngf.load_results(tmp_path / "group")
    assert "no finding is stated" in saved.findings["patient - control"] and not saved.exploratory
    assert saved.image("patient - control", 1, "map").get_fdata().any() and saved.plot_summary()
    again = saved.refit(group_by="group", covariates="age", permutations=200)
    assert again.design["family"].nunique() == 15 and again.clusters is None
    assert np.allclose(again.tests["effect"], saved.tests["effect"], atol=2e-3)
    assert again.levels["conventional_li"].notna().all()
    assert ngf.load_results(again.save(tmp_path / "new")).foci["x"][0] == again.foci["x"][0]
    found = ngf.deviations(saved, controls="control")
    assert all("adjusted for age" in text for text in found.findings.values())
