"""What a cohort's tables and sentences claim, against planted truths."""

import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from boxes import CONTRAST, GRAPH, QUICK, SHAPE, XYZ, compared, image, noise, patch, people
from nilearn.surface import InMemoryMesh
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator
from synthetic import sphere, table

import neurograph_frames as ngf


@pytest.fixture
def random():
    return np.random.default_rng(0)


def first_focus(result):
    return result.foci.query("contrast == @CONTRAST and image == 'map'").iloc[0]


def test_a_uniform_shift_is_within_the_interval_and_is_no_patch(random):
    misses = 0
    for _ in range(8):
        maps = np.array([noise(random) for _ in range(32)])
        result = compared(maps[:16], maps[16:] + 0.8, measures=["map", "spectrum"])
        focus, text = first_focus(result), result.findings[CONTRAST]
        misses += not focus["ci_low"] <= 0.8 <= focus["ci_high"]
        assert "a patch" not in text and "could explain" not in text
        assert not focus["size"] < 0.3 * GRAPH.anatomy.sizes.sum()
    assert misses <= 1


@pytest.mark.parametrize(("effect", "height"), [(1.0 * (patch(16) >= 0.5), 5), (patch(24), 1.6)])
def test_a_focus_has_the_size_of_the_patch(random, effect, height):
    maps = np.array([noise(random, 0.5) for _ in range(40)])
    result = compared(maps[:20], maps[20:] + height * effect, measures="map")
    assert 0.6 < first_focus(result)["size"] / (64 * (effect >= 0.5).sum()) < 1.6
    stated = re.search(r"over ([\d,]+) mm³", result.findings[CONTRAST])[1].replace(",", "")
    assert 0.6 < int(stated) / (64 * (effect >= 0.5).sum()) < 2.5


def test_skewed_maps_give_a_small_group_no_false_foci(random):
    graph, hits = ngf.voxel_graph(image(np.ones((8, 6, 6))), midline="mask"), 0
    for seed in range(30):
        burden = np.exp(1.5 * random.normal(size=(48, 1, 1, 1)))
        maps = 1 + burden * (1 + 0.3 * random.normal(size=(48, 8, 6, 6))).clip(0)
        rows = people(maps, group=["control"] * 40 + ["patient"] * 8)
        options = {"measures": "map", "random_seed": seed, "bands": 2, "permutations": 200}
        result = ngf.group_analysis(graph, rows, group_by="group", **options)
        hits += len(result.foci.query("contrast == @CONTRAST and image == 'map'")) > 0
    assert hits <= 3


def test_a_lesion_is_not_its_own_confound_but_smoothing_and_gain_are_named(random):
    anatomy = 1 + 0.1 * noise(random)
    maps = np.array([anatomy + 0.03 * noise(random) for _ in range(40)])
    lesioned = maps[20:] - 0.3 * anatomy * patch(34)
    result = compared(maps[:20], lesioned)
    assert "could explain" not in result.findings[CONTRAST] and not result.checks["differs"].any()
    blurred = ndimage.gaussian_filter(lesioned, (0, 0.7, 0.7, 0.7))
    for patients, check in (blurred, "smoothness"), (1.2 * maps[20:], "scale"):
        result = compared(maps[:20], patients, normalize="none")
        assert result.checks.query("differs")["check"].tolist() == [check]
        assert "could explain" in result.findings[CONTRAST]


def test_another_pattern_is_not_put_down_to_a_gain(random):
    maps = np.array([noise(random) for _ in range(40)])
    tasks = maps[:20] + 6 * patch(20), 0.7 * maps[20:] + 3 * patch(20)[::-1]
    assert "could explain" not in compared(*tasks).findings[CONTRAST]
    gained = compared(tasks[0], 2 * (maps[20:] + 6 * patch(20)))
    assert "overall scale" in gained.findings[CONTRAST]


def test_no_region_is_named_for_its_neighbour_s_effect(random):
    anatomy = 1 + 0.1 * noise(random)
    maps = np.array([anatomy + 0.03 * noise(random) for _ in range(40)])
    slabs = 1 + np.indices(SHAPE)[1] // 4
    result = compared(maps[:20], maps[20:] * np.where(slabs == 1, 0.7, 1), regions=image(slabs))
    tests = pd.concat([result.tests, result.level_tests]).query("contrast == @CONTRAST")
    assert set(tests.query("p_fwe < 0.05")["region"]) == {"all", "1"}
    rough = maps[20:] + 0.05 * (slabs == 1) * random.normal(size=(20, *SHAPE))
    tests = compared(maps[:20], rough, regions=image(slabs)).tests.query("contrast == @CONTRAST")
    energy = tests.query("measure == 'energy'").set_index(["region", "band"])
    assert energy["p_study"]["1", 3] < 0.05 < energy["p_fwe"]["2", 3]
    thin = compared(maps[:20], maps[20:], regions=image(np.indices(SHAPE)[1] == 6))
    assert thin.tests.query("region == '1' and band == 1")["p"].isna().all()
    speck = np.zeros(SHAPE)
    speck[2, 2, 2] = 1
    maps[:, 1:4, 1:4, 1:4][:, speck[1:4, 1:4, 1:4] == 0] = np.nan
    assert len(compared(maps[:20], maps[20:], regions=image(speck), band_edges=[8]).level_tests)


def test_naming_the_level_does_not_hide_the_mean_s_foci(random):
    maps = [noise(random) + 4 * patch(16) for _ in range(14)]
    result = ngf.group_analysis(GRAPH, people(maps), measures=["map", "level"], **QUICK)
    assert "was above 0 over" in result.findings["mean"]


def published_index(values, inside):
    sides, weights, indices = [values[inside & (s * XYZ[..., 0] > 0)] for s in (-1, 1)], [], []
    for threshold in np.arange(20) / 20 * values[inside].max():
        left, right = (side[side > threshold] for side in sides)
        if min(len(left), len(right)) < 5:
            break
        weights.append(threshold)
        indices.append((left.sum() - right.sum()) / (left.sum() + right.sum()))
    return np.average(indices, weights=weights)


def test_the_conventional_index_is_the_published_one_for_everyone_or_no_one(random):
    strong = [noise(random) + np.where(XYZ[..., 0] < 0, 3.5, 2.5) for _ in range(6)]
    maps, front = [*strong, *(noise(random) + 0.5 for _ in range(6))], XYZ[..., 1] > 24
    result = ngf.group_analysis(GRAPH, people(maps), regions=image(front), **QUICK)
    for (_, rows), inside in zip(
        result.levels.groupby("region", sort=False), [True, front], strict=True
    ):
        wanted = [published_index(values, inside & np.ones(SHAPE, bool)) for values in maps]
        assert rows["conventional_li"].tolist() == pytest.approx(wanted, abs=1e-5)
    assert (result.level_tests.query("measure == 'conventional_li'")["n"] == 12).all()
    uptake = ngf.group_analysis(GRAPH, people([10 + values for values in maps]), **QUICK)
    assert uptake.levels["conventional_li"].isna().all()


def test_groups_that_share_too_little_are_not_compared(random):
    back, front = (
        [np.where(seen, 10 + noise(random), np.nan) for _ in range(6)]
        for seen in (XYZ[..., 1] < 28, XYZ[..., 1] >= 20)
    )
    with pytest.raises(ngf.InputError, match="too little coverage in common"):
        compared(back, front)


def test_without_a_mirror_no_side_leads_but_groups_are_compared(random):
    graph = ngf.surface_graph(
        InMemoryMesh(*sphere(400, 30, (-40, 0, 0))), InMemoryMesh(*sphere(500, 34, (40, 0, 0)))
    )
    gains = np.where(graph.sides > 0, np.repeat([2, 6], 8)[:, None], 1)
    maps = [ngf.to_image(graph, gain * random.normal(size=900)) for gain in gains]
    rows = pd.DataFrame({"participant_id": range(16), "file": maps, "group": np.arange(16) // 8})
    result = ngf.group_analysis(
        graph, rows, group_by="group", bands=2, permutations=500, means=True
    )
    assert result.measures[["li", "abs_li"]].isna().all(axis=None)
    means = pd.concat([result.tests, result.level_tests]).query("contrast == 'mean'")
    assert set(means["measure"]) == {"level"}
    assert "for lack of a valid mirror" in result.findings["mean"]
    assert (result.tests.query("measure == 'li_uncorrected'")["p_study"] < 0.05).all()
    with pytest.raises(ngf.InputError, match="li_uncorrected needs none"):
        ngf.SubbandTransformer(graph, 2, features="li").fit_transform(maps)


def carried(values, start, end):
    """Barycentric: with its centre, a sphere falls into one tetrahedron for each triangle."""
    columns = np.column_stack([values, np.ones(len(values))])
    field = LinearNDInterpolator(
        np.vstack([start, [0, 0, 0]]), np.vstack([columns, 0 * columns[0]])
    )
    fields = field(0.99 * end)
    return fields[:, :-1] / fields[:, -1:]


def test_thickness_has_sides_until_it_is_made_symmetric_through_other_spheres(data, fsaverage5):
    folder = data / "cohorts/thickness"
    rows = table(folder / "files.tsv").head(70)
    left, right = (
        np.column_stack([nib.load(folder / file).get_fdata().ravel() for file in rows[column]])
        for column in ("file_left", "file_right")
    )
    left, right = (np.where(side > 0, side, np.nan) for side in (left, right))
    spheres = [
        nib.freesurfer.read_geometry(data / f"cortex/fsaverage5/{side}h.sphere.left_right")[0]
        for side in "lr"
    ]
    real = np.vstack([left, right])
    symmetric = (real + np.vstack([carried(right, *spheres[::-1]), carried(left, *spheres)])) / 2
    results = [
        ngf.group_analysis(
            fsaverage5,
            [
                ngf.to_image(fsaverage5, person_map[fsaverage5.anatomy.elements])
                for person_map in maps.T
            ],
            band_edges=[200, 80],
            permutations=200,
        )
        for maps in (real, symmetric)
    ]
    assert "side was higher than" in results[0].findings["mean"]
    assert results[1].answers["mean"]["side"].startswith("No difference between the sides")
    sided = results[1].tests
    assert (sided["ci_low"] < 0).all() and (sided["ci_high"] > 0).all()


def test_a_mean_asymmetry_of_volumes_has_the_size_that_the_volumes_hold(fsaverage5, random):
    affine = nib.affines.from_matvec(4 * np.eye(3), [-78, -112, -60])
    half = ndimage.gaussian_filter(random.normal(size=(40, 48, 37)), 1.5)
    pattern = 1 + 0.15 * (half + half[::-1]) / half.std()
    pattern[20:] += 0.03
    maps = [pattern + 0.01 * random.normal(size=half.shape) for _ in range(10)]
    images = [nib.Nifti1Image(np.float32(values), affine) for values in maps]
    result = ngf.group_analysis(fsaverage5, images, band_edges=[60], permutations=200)
    foci = result.foci.query("image == 'asymmetry'")
    assert len(foci) and foci["effect"].between(-0.04, 0).all()
    parts = result.effect_image("mean", "asymmetry").data.parts
    assert np.abs(parts["left"]).max() < 0.05


@pytest.mark.parametrize("is_gain", [True, False])
def test_only_a_gain_between_conditions_is_put_down_to_scale(random, is_gain):
    back, front = (8 * np.exp(-(((XYZ[..., 1] - y) / 8) ** 2)) for y in (8, 40))
    first = [back + noise(random) for _ in range(12)]
    second = [1.6 * ((back if is_gain else front) + noise(random)) for _ in range(12)]
    rows = people(first + second).assign(
        participant_id=[f"p{n}" for n in range(12)] * 2, task=["a"] * 12 + ["b"] * 12
    )
    result = ngf.group_analysis(GRAPH, rows, within="task", **QUICK)
    assert result.checks.set_index("check")["differs"]["scale"] == is_gain
