"""Meshes whose two sides share their vertices, and HippUnfold's files."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation
from synthetic import save_gifti, save_volume, smooth_volume, sphere

import neurograph_frames as ngf
from neurograph_frames.plotting.meshes import surface_view

TEMPLATE = "cohorts/hippocampus/tpl-avg_space-{}_den-0p5mm_label-hipp_midthickness.surf.gii"


def partners(graph):
    return graph.anatomy.mirror.nearest(np.arange(graph.n_vertices) * 1.0)


def turned(points, degrees):
    middle = points.mean(axis=0)
    return Rotation.from_euler("x", degrees, True).apply(points - middle) + middle


def test_a_sheet_and_a_closed_shape_that_lie_askew(tmp_path):
    flat = np.random.default_rng(0).uniform(0, [6, 30], (300, 2))
    flat = np.vstack([flat, [[x, y] for x in (0, 6) for y in range(31)]])
    roll = np.column_stack([25 + 4 * np.cos(flat[:, 0]), flat[:, 1], 4 * np.sin(flat[:, 0])])
    ball, faces = sphere(300, 1)
    shapes = {
        "sheet": (roll, Delaunay(flat).simplices),
        "closed": (ball * [4, 12, 6] + [20, 0, 0], faces),
    }
    for points, triangles in shapes.values():
        left = turned(points * [-1, 1, 1], 30), triangles[:, ::-1]
        graph = ngf.surface_graph(left, (points, triangles))
        assert graph.anatomy.mirror.is_valid
        assert np.array_equal(partners(graph), np.roll(np.arange(graph.n_vertices), len(points)))
    points = shapes["closed"][0]
    assert not ngf.surface_graph(
        (points - [40, 0, 0], faces), (points, faces)
    ).anatomy.mirror.is_valid
    names = (
        f"sub-1_hemi-{side}_space-T1w_den-2mm_label-dentate_midthickness.surf.gii" for side in "LR"
    )
    sides = [
        save_gifti(tmp_path / n, roll * [x, 1, 1], shapes["sheet"][1])
        for n, x in zip(names, (-1, 1), strict=True)
    ]
    assert ngf.surface_graph(*sides).details["structure"] == "dentate gyrus"


@pytest.fixture(scope="module")
def hippocampus(data):
    folded, flat = (data / TEMPLATE.format(space) for space in ("canonical", "unfold"))
    return ngf.surface_graph(folded, folded, unfolded=flat)


def test_one_template_serves_both_sides(hippocampus, tmp_path):
    graph = ngf.load_graph(ngf.save_graph(hippocampus, tmp_path / "g.npz"))
    assert (graph.positions[:, 0] * graph.sides < 0).all() and graph.anatomy.mirror.is_valid
    assert np.array_equal(graph.anatomy.flat, hippocampus.anatomy.flat)
    seen = surface_view(graph.anatomy).vertices
    for half in np.array_split(seen, 2):
        left, right = np.array_split(half, 2, axis=1)
        assert (graph.sides[left[left >= 0]] == 1).all() and (
            graph.sides[right[right >= 0]] == -1
        ).all()
        front, back = (
            graph.positions[seen[seen >= 0], 1].mean() for seen in np.array_split(half, 2)
        )
        assert front > back + 5
    assert len(np.unique(np.array_split(seen, 2)[1])) > 0.6 * graph.n_vertices
    with pytest.raises(ngf.InputError, match="no scan does"):
        ngf.read_signals(graph, save_volume(tmp_path / "a.nii", smooth_volume(0)))


def test_a_loss_in_one_subfield_of_the_real_cohort(data, hippocampus):
    folder = data / "cohorts/hippocampus"
    rows, (subfields,) = pd.read_table(folder / "files.tsv"), folder.glob("*subfields.label.gii")
    in_ca1, files = nib.load(subfields).agg_data() == 2, []
    for number, row in rows.iterrows():
        left, right = (
            nib.load(folder / row[f"file_{side}"]).agg_data() for side in ("left", "right")
        )
        both = np.concatenate([left, right - 0.4 * in_ca1 * (number % 2)])
        files.append(ngf.to_image(hippocampus, both[hippocampus.anatomy.elements]))
    rows = rows[["participant_id"]].assign(file=files, group=["control", "patient"] * 11)
    quick = {
        "band_edges": [10],
        "permutations": 200,
        "tolerance": 0.02,
        "measures": ["map", "level"],
    }
    result = ngf.group_analysis(hippocampus, rows, group_by="group", regions=subfields, **quick)
    assert set(result.measures["region"]) == {"all", "Sub", "CA1", "CA2", "CA3", "CA4"}
    assert "corrected" not in result.measures and result.measures["homotopy"].mean() > 0.3
    focus = result.foci.query("contrast == 'patient - control' and image == 'map'").iloc[0]
    assert focus["region"] == "CA1" and focus["x"] > 0 and focus["effect"] < 0
