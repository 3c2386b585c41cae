"""The extent is TFCE's, and is listed region by region."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from synthetic import AFFINE, SHAPE, smooth_volume

import neurograph_frames as ngf
from neurograph_frames.inference.extent import enhanced

QUICK = {"band_edges": [20], "permutations": 300}
WORLD = nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))
CONTRAST = "patient - control"


def compared(graph, added, seed=0, count=24, **options):
    maps = [smooth_volume(100 * seed + n) + added * (n % 2) for n in range(count)]
    files = [nib.Nifti1Image(values.astype(np.float32), AFFINE) for values in maps]
    groups = ["control", "patient"] * (count // 2)
    rows = pd.DataFrame({"participant_id": range(count), "file": files, "group": groups})
    return ngf.group_analysis(graph, rows, group_by="group", **QUICK | options)


def test_tfce_is_the_integral_over_thresholds(blob):
    t, wanted, step = 3 * smooth_volume(0) / smooth_volume(0).std(), np.zeros(SHAPE), 0.01
    inside = np.zeros(SHAPE, bool)
    inside[tuple(blob.voxels.T)] = True
    for sign in 1, -1:
        for height in np.arange(step / 2, np.abs(t).max(), step):
            clusters = ndimage.label(inside & (sign * t > height), np.ones((3, 3, 3)))[0]
            sizes = np.bincount(clusters.ravel())[clusters] * (clusters > 0)
            wanted += sign * np.sqrt(sizes) * height**2 * step
    values = enhanced(blob, t[tuple(blob.voxels.T)][None])[0]
    assert values == pytest.approx(wanted[tuple(blob.voxels.T)], rel=0.02, abs=0.2)


def test_a_weak_wide_effect_is_outlined_as_far_as_it_goes_and_listed_by_region(blob):
    is_raised = (WORLD[..., 0] < 0) & (WORLD[..., 1] < -45)
    atlas = nib.Nifti1Image(np.int16(1 + (WORLD[..., 2] > -33)), AFFINE)
    result = compared(blob, 1.8 * smooth_volume(0).std() * is_raised, regions=atlas)
    effect = result.effect_image(CONTRAST, alpha=0.05).get_fdata()
    in_graph = result.effect_image(CONTRAST).get_fdata() != 0
    assert (effect[is_raised & in_graph] > 0).mean() > 0.9 and (
        effect[~is_raised] != 0
    ).mean() < 0.03
    peaks = result.peaks.query("image == 'map'").set_index("place")
    for label in 1, 2:
        region = in_graph & (atlas.get_fdata() == label) & (WORLD[..., 0] < 0)
        row, reached = peaks.loc[f"left region {label}"], region & (effect != 0)
        assert row["size"] == pytest.approx(reached.sum() * abs(np.linalg.det(AFFINE)))
        assert row["share"] == pytest.approx(reached.sum() / region.sum())
        assert row["effect"] == pytest.approx(effect[region].max(), rel=1e-5)
        assert row[["x", "y", "z"]].tolist() == WORLD[region][effect[region].argmax()].tolist()


def test_a_small_focus_that_tfce_misses_keeps_its_outline(fsaverage5):
    random, vertex = (
        np.random.default_rng(0),
        np.linalg.norm(fsaverage5.positions - [40, -50, -19], axis=1).argmin(),
    )
    maps = ngf.smooth(fsaverage5, random.normal(size=(fsaverage5.n_vertices, 24)), 20.0)
    maps[vertex, 1::2] += 5 * maps[vertex].std()
    files = [ngf.to_image(fsaverage5, values) for values in maps.T]
    rows = pd.DataFrame({"participant_id": range(24), "file": files, "group": ["a", "b"] * 12})
    result = ngf.group_analysis(fsaverage5, rows, group_by="group", band_edges=60, permutations=300)
    (peak,) = result.peaks.query("image == 'map'").itertuples()
    assert peak.place == "right fusiform gyrus" and peak.p == result.foci["p_study"].iloc[0]
    assert result.answers["b - a"]["where"].endswith("in the right fusiform gyrus.")


def test_without_a_finding_there_is_no_extent_and_a_side_needs_its_own(blob):
    assert compared(blob, 0).peaks.empty
    bump = np.exp(-np.square(np.abs(WORLD) - [12, 45, 33]).sum(axis=-1) / 60)
    result = compared(blob, 2 * bump)
    assert set(result.peaks["image"]) == {"map"}
    assert result.effect_image(CONTRAST, alpha=0.05).get_fdata()[bump > 0.9].all()
    assert result.answers[CONTRAST]["side"].startswith("Neither side was found")


def test_what_is_ruled_out_is_more_than_a_hidden_effect(blob):
    """An effect that is too weak to be found is not denied."""
    height = 0.4 * smooth_volume(0).std()
    for seed in range(3):
        result = compared(blob, height * (WORLD[..., 1] > -42), seed, count=10, measures="map")
        assert (result.bounds.query("image == 'map'")["bound"] > height).all()
