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
    laplacian = ngf.matrix_graph(weights, directed=True).laplacian.toarray()
    assert np.allclose(laplacian, np.eye(12) - (half + half.T) / 2, atol=1e-6)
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


def values_of(graph, source):
    signals = ngf.read_signals(graph, source)
    return (signals.values + signals.band0())[:, 0]


def test_names_beat_positions_wherever_a_table_keeps_them(network, tmp_path):
    values = pd.Series(np.random.default_rng(0).standard_normal(40), NAMES)
    mixed, folder = values.sort_values(), tmp_path
    mixed.to_csv(folder / "series.csv")
    mixed.to_csv(folder / "headerless.csv", header=False)
    mixed.to_frame("value").to_csv(folder / "r.txt", sep=" ", index_label=False, quoting=2)
    mixed.to_frame("value").to_csv(folder / "r.tsv", sep="\t", index_label=False)
    mixed.to_frame("value").to_excel(folder / "book.xlsx")
    values.reset_index(drop=True).sort_values().to_frame("value").to_csv(folder / "numbered.csv")
    sided = {"label": mixed.index.str[:-2], "hemi": mixed.index.str[-1], "v": mixed.to_numpy()}
    pd.DataFrame(sided).to_csv(folder / "sided.csv")
    for source in [*folder.iterdir(), mixed]:
        assert np.allclose(values_of(network, source), values, atol=1e-5), source
    mixed.rename(lambda name: f"other {name}").to_csv(folder / "others.csv")
    with pytest.raises(ngf.InputError, match="none of the graph's"):
        values_of(network, folder / "others.csv")
    with pytest.warns(ngf.AnalysisWarning, match="such as area3_L, and has others, such as aera3"):
        values_of(network, mixed.rename({"area3_L": "aera3_L"}))


def test_a_matrix_is_read_by_its_labels_or_from_one_triangle(network, tmp_path):
    weights, regions = random_adjacency(0, 40, 0.3), pd.DataFrame({"name": NAMES})
    labelled = pd.DataFrame(weights, NAMES, NAMES)
    labelled.sort_index().to_csv(tmp_path / "node.tsv", sep="\t", index_label="Node")
    labelled.sort_index().sort_index(axis=1).to_csv(tmp_path / "header.csv", index=False)
    labelled.sort_index(axis=1).to_excel(tmp_path / "book.xlsx")
    pd.DataFrame(weights).to_csv(tmp_path / "counted.csv")
    pd.DataFrame(weights).to_csv(tmp_path / "counted_columns.csv", index=False)
    np.savetxt(tmp_path / "upper.csv", np.triu(weights), delimiter=",", header="tck2connectome")
    for matrix in [*tmp_path.iterdir(), np.where(np.tri(40) > 0, weights, np.nan), labelled[::-1]]:
        graph = ngf.matrix_graph(matrix, regions=regions)
        assert np.allclose(graph.adjacency.toarray(), weights), matrix
    assert ngf.matrix_graph(tmp_path / "book.xlsx").anatomy.names == NAMES
    sided = pd.DataFrame({"label": [name[:-2] for name in NAMES], "hemisphere": ["L", "R"] * 20})
    assert ngf.matrix_graph(weights, regions=sided).anatomy.names == NAMES
    with pytest.raises(ngf.InputError, match="lacks the matrix's region area9_R"):
        ngf.matrix_graph(labelled[::-1], regions=regions.replace("area9_R", "other_R"))


def test_sides_without_a_separator_need_their_twin():
    names = [
        "Lthal",
        "Rthal",
        "amygL",
        "amygR",
        "LeftPut",
        "RightPut",
        "Lingual",
        "V1 (L)",
        "V1 (R)",
    ]
    with pytest.warns(ngf.AnalysisWarning, match="such as Lingual, name no side"):
        graph = ngf.matrix_graph(1 - np.eye(9), regions=pd.DataFrame({"name": names}))
    assert graph.sides.tolist() == [1, -1, 1, -1, 1, -1, 0, 1, -1]
    assert graph.anatomy.partners.tolist() == [1, 0, 3, 2, 5, 4, 6, 8, 7]


def test_positions_give_the_sides_and_partners_that_names_do_not(data):
    rows, folder = [], data / "cortex/fsaverage5"
    for side in "lh", "rh":
        labels, _, names = nib.freesurfer.read_annot(folder / f"{side}.schaefer-100_mics.annot")
        points = nib.freesurfer.read_geometry(folder / f"{side}.pial")[0]
        rows += [(names[k].decode(), *points[labels == k].mean(axis=0)) for k in range(1, 51)]
    regions, weights = pd.DataFrame(rows, columns=["name", *"xyz"]), 1 - np.eye(100)
    with pytest.warns(ngf.AnalysisWarning, match="do not face each other"):
        by_place = ngf.matrix_graph(weights, regions=regions)
    for names in regions[["name"]], regions[["name"]].replace("7Networks_", "", regex=True):
        with pytest.raises(ngf.InputError, match="numbers each side's parcels apart"):
            ngf.matrix_graph(weights, regions=names)
    nameless = ngf.matrix_graph(weights, regions=regions.assign(name=[f"n{n}" for n in range(100)]))
    assert nameless.sides.tolist() == [1] * 50 + [-1] * 50

    def gaps(graph):
        paired, centres = graph.anatomy.partners >= 0, regions[[*"xyz"]].to_numpy()
        return np.linalg.norm(centres * [-1, 1, 1] - centres[graph.anatomy.partners], axis=1)[
            paired
        ]

    assert len(gaps(by_place)) >= 80
    assert gaps(by_place).max() < 25 and gaps(nameless).max() < 25


def test_frames_whose_labels_name_no_regions_and_labels_in_another_style(tmp_path):
    weights = random_adjacency(0, 40, 0.3)
    for labels in ["Vis", "DMN"] * 20, pd.MultiIndex.from_product([range(20), [*"ab"]]):
        graph = ngf.matrix_graph(pd.DataFrame(weights, labels, labels) > 0)
        assert np.array_equal(graph.adjacency.toarray(), weights > 0)
    styled = [f"{name[-1]}H_{name[:-2]}" for name in NAMES]
    turned = pd.DataFrame(weights, styled, styled).iloc[::-1, ::-1]
    graph = ngf.matrix_graph(turned, regions=pd.DataFrame({"name": NAMES}))
    assert np.allclose(graph.adjacency.toarray(), weights)
    blank = pd.DataFrame(np.where(np.tri(40) > 0, np.nan, weights))
    blank.to_excel(tmp_path / "a.xlsx", index=False, header=False)
    with pytest.raises(ngf.InputError, match="may have lost an empty row"):
        ngf.matrix_graph(tmp_path / "a.xlsx")
