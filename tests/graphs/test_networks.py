"""Connectomes: named regions, their signals, and directed connections."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic import dense_laplacian, random_adjacency, table

import neurograph_frames as ngf

NAMES = [f"area{number}_{side}" for number in range(20) for side in "LR"]


@pytest.fixture(scope="module")
def network():
    return ngf.matrix_graph(random_adjacency(0, 40, 0.3), regions=pd.DataFrame({"name": NAMES}))


@given(st.integers(0, 1000))
def test_the_directed_operator_is_chung_s(seed):
    random = np.random.default_rng(seed)
    weights = random.random((12, 12)) * (random.random((12, 12)) < 0.3) + np.roll(np.eye(12), 1, 1)
    np.fill_diagonal(weights, 0)
    walk = weights / weights.sum(axis=1, keepdims=True)
    values, vectors = np.linalg.eig(walk.T)
    root = np.sqrt(np.abs(vectors[:, np.abs(values - 1).argmin()].real))
    half = root[:, None] * walk / root
    found = ngf.matrix_graph(weights, directed=True).laplacian.toarray()
    assert np.allclose(found, np.eye(12) - (half + half.T) / 2, atol=1e-6)
    symmetric = ngf.matrix_graph(weights + weights.T, directed=True).laplacian.toarray()
    assert np.allclose(symmetric, dense_laplacian(weights + weights.T), atol=1e-6)


def test_signals_are_matched_by_name_in_tables_and_parcellated_cifti(network, tmp_path):
    values = pd.Series(np.random.default_rng(0).standard_normal(40) * np.tile([3, 1], 20), NAMES)
    shuffled = values.sample(frac=1, random_state=0)
    shuffled.to_frame("z").to_csv(tmp_path / "long.tsv", sep="\t", index_label="name")
    shuffled.to_frame().T.to_csv(tmp_path / "wide.csv", index=False)
    parcels = nib.cifti2.ParcelsAxis.from_brain_models(
        [
            (name, nib.cifti2.BrainModelAxis.from_surface([number], 40, "CortexLeft"))
            for number, name in enumerate(shuffled.index)
        ]
    )
    image = nib.Cifti2Image(shuffled.to_numpy()[None], (nib.cifti2.ScalarAxis(["z"]), parcels))
    nib.save(image, tmp_path / "z.pscalar.nii")
    for name in "long.tsv", "wide.csv", "z.pscalar.nii":
        signals = ngf.read_signals(network, tmp_path / name)
        assert np.allclose((signals.values + signals.band0())[:, 0], values, atol=1e-5)
    assert ngf.laterality(network, ngf.meyer_frame(2, 2), signals.values)["li"].mean() > 0.3


def test_a_group_on_parcels(run, network, tmp_path):
    (tmp_path / "in").mkdir()
    for seed in range(10):
        values = np.random.default_rng(seed).standard_normal(40) * np.tile([1, 3], 20)
        pd.DataFrame([values], columns=NAMES).to_csv(tmp_path / f"in/s{seed}.csv", index=False)
    graph, out = ngf.save_graph(network, tmp_path / "g.npz"), tmp_path / "out"
    run("group", graph, *tmp_path.glob("in/*"), "--bands", 2, "-o", out)
    assert (table(out / "tests.tsv").query("measure == 'li'")["t"] < -4).all()


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ({"name": NAMES[:-2]}, "38 regions and the matrix has 40"),
        ({"name": NAMES, "side": ["R", "L"] * 20}, "swapped.*area0_L"),
        ({"name": NAMES, "mirror": NAMES}, "opposite sides"),
        ({"name": NAMES, "x": [9, -9] * 20, "y": 0, "z": 0}, "left regions lie to the right"),
        ({"name": ["a"] * 40}, "repeats"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(rows, cause):
    with pytest.raises(ngf.InputError, match=cause):
        ngf.matrix_graph(random_adjacency(0, 40, 0.3), regions=pd.DataFrame(rows))


def test_the_real_connectome_and_its_series(run, data, tmp_path):
    folder, graph, out = data / "graphs/connectome", tmp_path / "g.npz", tmp_path / "out"
    # AAL2 alternates left and right. The names are placeholders.
    names = [f"r{number}_{side}" for number in range(47) for side in "LR"]
    pd.DataFrame({"name": names}).to_csv(tmp_path / "regions.tsv", sep="\t", index=False)
    options = ["--regions", tmp_path / "regions.tsv", "--directed"]
    run("graph", "matrix", folder / "DTI_CM.mat", *options, "-o", graph)
    series = folder / "TC_rsfMRI_REST1_LR.mat"
    run("analyze", graph, series, "--signal-type", "timeseries", "--bands", 3, "-o", out)
    rows = table(out / "laterality.tsv")
    assert rows["corrected"].all() and rows["li"].abs().max() < 0.3
    assert rows["homotopy"].is_monotonic_decreasing and rows["homotopy"][0] > 0.3
    assert len(table(out / "energy.tsv")) == 3 * 1200
