"""Diffuse deviations beside focal ones, in simulated maps: the joint p, and what is said."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from boxes import GRAPH, SHAPE, XYZ, image, noise, patch, people
from hypothesis import given
from hypothesis import strategies as st
from synthetic import random_adjacency

import neurograph_frames as ngf
from neurograph_frames.interfaces import Deviations
from neurograph_frames.normative.ranking import joint_p, p_values
from neurograph_frames.normative.reference import Reference
from neurograph_frames.normative.statistics import extreme_rms

QUICK = {"band_edges": [20], "permutations": 1}
SLABS = 1 + np.digitize(XYZ[..., 1], [14, 30])
"""Three regions from back to front, each on both sides."""
ON = {"left": XYZ[..., 0] < 0, "right": XYZ[..., 0] > 0, "both": True}


def scan(seed):
    return 50 + noise(np.random.default_rng(seed), 0.7)


def slab(number, side):
    return ON[side] & (number == SLABS)


@pytest.fixture(scope="module")
def controls():
    return ngf.group_analysis(
        GRAPH, people(list(map(scan, range(30)))), regions=image(SLABS), **QUICK
    )


@pytest.fixture(scope="module")
def healthy(controls):
    return ngf.deviations(controls, people(list(map(scan, range(100, 160))), 100))


def compared(controls, values):
    result = ngf.deviations(controls, people([values], 100))
    return result, result.deviations.iloc[0], result.findings["sub-100"]


def test_the_extreme_tenth_has_both_signs_and_leaves_out_holes():
    z = np.concatenate([[3, -4], np.ones(18), np.full(50, np.nan)])
    assert extreme_rms(z) == pytest.approx(np.sqrt(12.5))
    assert extreme_rms(np.full(5, np.nan)) == 0


@given(st.integers(0, 10**6), st.integers(20, 45), st.booleans())
def test_the_joint_p_is_exact_whoever_is_the_person(seed, count, has_ties):
    scores = np.random.default_rng(seed).standard_t(3, (count, 2)) @ [[1, 20], [0, 50]]
    scores = scores.round() if has_ties else scores
    p = np.array([joint_p(np.roll(scores, -1 - n, axis=0)) for n in range(count)])
    ranks = np.arange(1, count + 1) / count
    assert (np.sort(p) >= ranks - 1e-12).all()
    assert has_ties or np.sort(p) == pytest.approx(ranks)
    assert (p >= (scores[None] >= scores[:, None]).mean(axis=1).min(axis=1)).all()
    assert joint_p(scores * [1024, 1]) == p[-1]


@pytest.mark.parametrize("person", [[30, -1], [-1, 30]])
def test_the_most_extreme_by_one_statistic_can_pass_among_30(person):
    scores = np.random.default_rng(0).normal(size=(30, 2))
    scores[0] = 5, 5
    assert joint_p(np.vstack([scores, person])) == 1 / 31
    assert joint_p(np.vstack([scores, np.minimum(person, 5.1)])) == 2 / 31


@pytest.mark.parametrize("side", ON)
@pytest.mark.parametrize(("sign", "word", "region"), [(-1, "lower", 3), (1, "higher", 1)])
def test_a_wide_change_is_diffuse_with_its_sign_place_and_side(controls, side, sign, word, region):
    result, row, text = compared(controls, scan(100) + 1.5 * sign * slab(region, side))
    assert row["p"] == row["p_diffuse"] == 1 / 31 and row["kind"] in ("diffuse", "both")
    (_, part), *others = result.diffuse.query("image == 'map'").iterrows()
    assert not others and part["side"] == side and sign * part["z_score"] > 2
    assert (
        part["places"].startswith(f"region {region} (")
        and slab(region, side)[
            (part[["side_x", "side_y", "side_z"]].to_numpy(float) == XYZ).all(axis=-1)
        ]
    )
    where = " on both sides" if side == "both" else f", mainly on the {side}"
    assert f"The map is {word} than expected{where}, in " in text
    assert f"Its main regions: region {region} (" in text
    assert set(result.diffuse["side"]) <= {side, "either"}


def test_a_mirror_image_gives_the_other_side():
    maps = [scan(100) - 1.5 * slab(3, "left"), *map(scan, range(30))]
    texts = []
    for person, *others in maps, [values[::-1] for values in maps]:
        controls = ngf.group_analysis(GRAPH, people(others), regions=image(SLABS), **QUICK)
        texts.append(re.search("The map is .*?%\\)", compared(controls, person)[2])[0])
    assert "mainly on the left" in texts[0] and texts[0].replace("left", "right") == texts[1]


def test_a_change_on_both_sides_is_not_laid_to_one(controls):
    maps = [scan(seed) - slab(3, "both") for seed in range(100, 120)]
    result = ngf.deviations(controls, people(maps, 100))
    of_map = result.diffuse.query("image == 'map'")
    assert len(of_map) >= 18 and set(of_map["side"]) <= {"both", "either"}
    assert (of_map["z_score"] < 0).all()


def test_a_rise_here_and_a_loss_there_are_both_told(controls):
    text = compared(controls, scan(100) + 1.5 * slab(1, "both") - 1.5 * slab(3, "both"))[2]
    for word, region in ("higher", 1), ("lower", 3):
        assert re.search(f"{word} than expected on both sides[^:]*:[^:]*: region {region} ", text)


@pytest.mark.parametrize("depth", [8, 30])
def test_a_small_lesion_is_focal_however_deep(controls, depth):
    result, row, text = compared(controls, scan(100) - depth * patch(10))
    assert row["p"] == row["p_focal"] == 1 / 31 and row["kind"] == "focal" and result.diffuse.empty
    assert "The deviation is focal" in text and "extreme tenth" not in text
    assert ("though not without the foci" in text) == (row["p_diffuse"] < 0.05)


def test_a_lesion_does_not_hide_a_wide_change_elsewhere(controls):
    _, row, text = compared(controls, scan(100) - 12 * patch(8, (22, 4, 20)) + slab(3, "both"))
    assert row["kind"] == "both" and "both focal and diffuse" in text
    assert "lower than expected on the right, around" in text and "higher than expected on" in text


def test_a_spread_that_hides_from_the_focal_test_is_found():
    """Controls have spikes, as from vessels, and the person is a little off in many regions."""
    random, names = np.random.default_rng(0), [f"a{n}_{side}" for n in range(100) for side in "LR"]
    graph = ngf.matrix_graph(random_adjacency(0, 200, 0.05), regions=pd.DataFrame({"name": names}))
    maps = random.normal(size=(41, 200))
    maps[np.arange(1, 41), np.arange(40)] += 6
    controls = ngf.group_analysis(graph, list(maps[1:]), bands=2, permutations=1)
    result = ngf.deviations(controls, maps[0] * np.where(np.arange(200) < 40, 1, 1.9))
    row = result.deviations.iloc[0]
    assert row["p_focal"] > 0.05 > row["p"] and row["kind"] == "diffuse"
    assert "The deviation is diffuse." in result.findings["image1"]
    assert re.search(r"Its main regions: a\d+_[LR] ", result.findings["image1"])


def test_each_p_is_calibrated():
    """The rate holds over cohorts of controls, so many are dealt. People differ in their noise."""
    random, ones, rows = np.random.default_rng(0), np.ones((30, 1)), []
    graph = ngf.voxel_graph(image(np.abs(XYZ - [0, 22, 18]).max(axis=-1) < 12))
    for _ in range(40):
        maps = random.normal(size=(60, graph.n_vertices)) * random.lognormal(0, 0.2, (60, 1))
        reference = Reference.of(graph, maps[:30], ones)
        for departure in reference.departures(maps[30:], ones):
            rows.append(p_values(reference.rankings(departure), {"map": 0, "asymmetry": 1}))
    p = pd.DataFrame(rows)
    assert p.shape == (1200, 5) and (p < 0.05).mean().between(0.015, 0.05).all()
    assert p.mean().between(0.47, 0.56).all()


def test_a_kind_is_stated_just_where_p_passes(healthy):
    assert healthy.deviations["kind"].notna().equals(healthy.deviations["p"] < 0.05)


def test_no_deviation_is_never_said_against_appearances_without_a_reason(healthy):
    cleared = healthy.deviations.query("p >= 0.05").set_index("participant_id")
    passes_alone = (cleared.filter(regex="^p_") < 0.05).any(axis=1)
    assert passes_alone.any()
    for person, row in cleared.iterrows():
        text = healthy.findings[person]
        assert ("Taken alone" in text) == passes_alone[person]
        assert (f"which {row['n_reaching']} of the 30 controls" in text) == (row["largest_z"] >= 3)
    person = cleared.index[0]
    images = [healthy.image(person, i, w) for i in ("map", "asymmetry") for w in range(5)]
    largest = max(np.abs(z.get_fdata()).max() for z in images)
    assert cleared["largest_z"].iloc[0] == pytest.approx(largest, rel=1e-4)


def test_a_check_that_differs_is_explained_beside_no_deviation(controls):
    _, row, text = compared(controls, 50 + 0.5 * np.random.default_rng(0).normal(size=SHAPE))
    assert row["p"] > 0.05 and "does differ in smoothness, but that check is no part of p" in text


def test_the_scan_is_blamed_only_if_its_checks_differ(controls):
    noisier = compared(controls, scan(100) + 1.5 * np.random.default_rng(0).normal(size=SHAPE))[2]
    assert "in smoothness, and that alone can cause a diffuse deviation" in noisier
    maps = [scan(seed) - slab(3, "both") for seed in range(100, 110)]
    thinned = ngf.deviations(controls, people(maps, 100))
    differs = thinned.checks.groupby("participant_id")["differs"].any()
    assert (thinned.deviations["p_diffuse"] < 0.05).all() and differs.mean() <= 0.3
    for person, text in thinned.findings.items():
        assert bool(re.search("can cause|could explain|scanner", text)) == differs[person]


def test_the_command_and_the_node_show_it(run, controls, tmp_path):
    folder, file = controls.save(tmp_path / "controls"), tmp_path / "sub-100.nii"
    image(scan(100) - 1.5 * slab(3, "right")).to_filename(file)
    claim = "The map is lower than expected, mainly on the right"
    assert claim in " ".join(run("deviations", folder, file, "-o", tmp_path / "out").out.split())
    (tmp_path / "node").mkdir()
    node = Deviations(record_file=folder / "cohort.json", in_files=[file]).run(
        cwd=tmp_path / "node"
    )
    for output in tmp_path / "out", Path(node.outputs.record_file).parent:
        assert ngf.load_results(output).findings == ngf.deviations(folder, file).findings
        for page in "sub-100.html", "report.html":
            assert claim in (output / page).read_text()


def test_a_folder_of_0_3_draws_and_claims_no_diffuse_test(run, tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "fixtures/version3/results.zip") as archive:
        archive.extractall(tmp_path)
    saved = ngf.load_results(tmp_path / "deviations")
    assert saved.diffuse is None and saved.plot_summary() and saved.plot_measures()
    folder = saved.save(tmp_path / "again")
    for page in "sub-30.html", "report.html":
        assert "diffuse" not in (folder / page).read_text().replace(str(tmp_path), "")
