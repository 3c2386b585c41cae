"""A known effect is planted, and the sentence must have its side, sign, place and scale."""

import html
import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bids_trees import SIDES
from nilearn.image import resample_img
from synthetic import AFFINE, SHAPE, random_adjacency, save_volume, smooth_volume, table

import neurograph_frames as ngf
from neurograph_frames.wording.effect_shape import two_peaks

QUICK = {"band_edges": [25, 14], "permutations": 300}
WORLD = nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))


def patch(points, centre, fwhm):
    return np.exp(-4 * np.log(2) * np.square(points - centre).sum(axis=-1) / fwhm**2)


def cohort(added, count=24):
    """Every second person is a patient, and gets what is added."""
    volumes = [smooth_volume(seed) + added * (seed % 2) for seed in range(count)]
    files = [nib.Nifti1Image(values.astype(np.float32), AFFINE) for values in volumes]
    groups = ["control", "patient"] * (count // 2)
    return pd.DataFrame({"participant_id": range(count), "file": files, "group": groups})


@pytest.mark.parametrize(("sign", "word", "x"), [(1, "higher", 12), (-1, "lower", -12)])
def test_a_patch_is_named_with_its_sign_and_place(blob, sign, word, x):
    rows = cohort(2 * sign * patch(WORLD, [x, -45, -33], 8))
    result = ngf.group_analysis(blob, rows, group_by="group", **QUICK)
    text, comparison = result.findings["patient - control"], "contrast == 'patient - control'"
    where, _, side = result.answers["patient - control"].values()
    assert where.startswith(f"The map was {word} in patient than in control over")
    assert f"around x, y, z = {x}, −45".replace("-", "−") in where
    lead, other = ("right", "left") if x > 0 else ("left", "right")
    assert side.startswith(
        f"The map was {word} in patient than in control, more so on the {lead} than on the {other}"
    )
    assert f"map was {'lower' if sign > 0 else 'higher'}" not in text and "two scales" not in text
    foci = result.foci.query(comparison).groupby("image").first()
    assert foci["effect"]["map"] * sign > 0.5 and foci["p_study"]["map"] < 0.01
    # Higher on the right and lower on the left are the same asymmetry, which is listed on the left.
    assert foci["x"]["asymmetry"] == -12 and foci["effect"]["asymmetry"] < 0
    assert (result.foci.query(f"{comparison} and image == 'map'")["effect"] * sign > 0).all()
    effect = result.effect_image("patient - control", alpha=0.05).get_fdata()
    assert np.abs(effect).max() == pytest.approx(2, abs=0.2) and where.count("x, y, z") == 1
    # TFCE has a chance of error of its own, and gives one of these a speck on the other side.
    assert np.count_nonzero(effect[np.sign(WORLD[..., 0]) != np.sign(x)]) <= 2


@pytest.fixture(scope="module")
def faces(data, fsaverage5):
    files = sorted((data / "cohorts/faces").glob("sub-*_con.nii.gz"))
    signals = (
        ngf.read_signals(fsaverage5, file, ngf.Settings(missing_value="auto")) for file in files
    )
    maps = np.full((40, fsaverage5.n_vertices), np.nan)
    for column, person in zip(maps, signals, strict=True):
        column[person.covered] = (person.values + person.band0())[:, 0]
    return maps


@pytest.mark.parametrize(("fwhm", "height", "basis"), [(16, 5, "focus"), (30, 12, "whole map")])
def test_a_patch_in_real_maps_has_its_wavelength(fsaverage5, faces, fwhm, height, basis):
    centre = np.linalg.norm(fsaverage5.positions - [-58, -20, 2], axis=1).argmin()
    point = 1.0 * (np.arange(fsaverage5.n_vertices) == centre)[:, None]
    shape = ngf.smooth(fsaverage5, point, fwhm**2 / (16 * np.log(2)))[:, 0]
    added = height * np.nanmedian(faces.std(axis=0)[shape > shape.max() / 2]) * shape / shape.max()
    files = [ngf.to_image(fsaverage5, face + added * (n % 2)) for n, face in enumerate(faces)]
    rows = pd.DataFrame({"participant_id": range(40), "file": files, "group": ["a", "b"] * 20})
    result = ngf.group_analysis(fsaverage5, rows, group_by="group", band_edges=40, permutations=100)
    focus, effect = (
        rows.query("contrast == 'b - a'").iloc[0] for rows in (result.foci, result.effects)
    )
    assert np.linalg.norm(focus[["x", "y", "z"]] - fsaverage5.positions[centre]) < 6
    assert effect["basis"] == basis and effect["ci_low"] < 3.56 * fwhm < effect["ci_high"]
    stated = re.search(r"patch about (\d+) mm wide", result.findings["b - a"])
    assert int(stated[1]) == pytest.approx(fwhm, rel=0.25)


def test_a_side_that_is_lower_as_a_whole_is_found_in_the_levels(blob):
    result = ngf.group_analysis(blob, cohort(-0.5 * (SIDES < 0)), group_by="group", **QUICK)
    tests = result.level_tests.query("contrast == 'patient - control'").set_index("measure")
    assert tests["effect"]["level_difference"] == pytest.approx(-0.5, abs=0.05)
    assert (
        "left side's mean, relative to the right's, was lower in patient"
        in result.findings["patient - control"]
    )
    first = smooth_volume(0)[tuple(blob.voxels.T)]
    wanted = first.mean(), first[blob.sides > 0].mean() - first[blob.sides < 0].mean()
    assert result.levels.iloc[0][["level", "level_difference"]].tolist() == pytest.approx(
        wanted, abs=1e-6
    )


def test_an_effect_that_is_everywhere_is_not_likened_to_a_patch(blob):
    rows = cohort(2 + patch(WORLD, [12, -45, -33], 8))
    result = ngf.group_analysis(blob, rows, group_by="group", **QUICK)
    text = result.findings["patient - control"]
    assert "has a wavelength of" in text and "a patch" not in text
    assert "(100 % of all voxels)" in text and "not how far it reaches" in text
    # Its spectrum has a dip, of which the figure says no more than the sentence.
    assert two_peaks(result.scales.query("contrast == 'patient - control'"), blob, fewest_modes=0)
    titles = [ax.get_title() for ax in result.plot_summary("patient - control").axes]
    (title,) = [title for title in titles if title.startswith("Scale")]
    assert " mm (" in title and "two scales" not in title + text


def test_an_atlas_leaves_the_whole_graph_s_p_and_naming_a_measure_spares_the_others(blob, tmp_path):
    volumes = [smooth_volume(seed) * np.where(SIDES < 0, 1.15, 1) for seed in range(14)]
    images = [nib.Nifti1Image(values.astype(np.float32), AFFINE) for values in volumes]
    atlas = save_volume(
        tmp_path / "atlas.nii", np.broadcast_to(1 + np.arange(SHAPE[1])[:, None] // 2, SHAPE)
    )
    names = "".join(f"{n}\tslab{n}\t{'back' if n < 4 else 'front'}\n" for n in range(1, 7))
    (tmp_path / "atlas.tsv").write_text(f"index\tname\tnetwork\n{names}")
    plain = ngf.group_analysis(blob, images, **QUICK)
    parted = plain.refit(regions=atlas, permutations=300)
    assert {"back network", "slab2"} < set(parted.tests["region"])
    assert parted.tests.query("region == 'all'")["p_fwe"].tolist() == plain.tests["p_fwe"].tolist()
    named = plain.refit(measures="li", permutations=300)
    assert named.level_tests.empty and named.foci["p_study"].isna().all()
    assert np.allclose(named.tests["p_study"], plain.tests["p_fwe"])
    assert (plain.tests["p_study"] > plain.tests["p_fwe"]).any()


def test_a_null_result_gives_what_it_rules_out_and_all_ways_say_the_same(run, blob_file, tmp_path):
    files = [save_volume(tmp_path / f"in/{n}.nii", smooth_volume(n)) for n in range(10)]
    printed = run("group", blob_file, *files, "--bands", 2, "-o", tmp_path / "out").out
    result = ngf.load_results(tmp_path / "out")
    bound = result.tests[["ci_low", "ci_high"]].abs().max(axis=None)
    answers, page = result.answers["mean"], (tmp_path / "out/report.html").read_text()
    assert answers["side"].startswith("No difference between the sides was found")
    assert f"±{bound:.2g} in LI" in answers["side"]
    for text in answers.values():
        assert "The data rule out" in text and text in " ".join(printed.split())
        assert text in html.unescape(page)
    for file in (tmp_path / "out").glob("*tstat.nii.gz"):
        assert nib.load(file).header.get_intent()[:2] == ("t test", (9.0,))


def test_a_region_of_a_connectome_is_named():
    names = [f"{side}_r{number}" for side in "LR" for number in range(15)]
    graph = ngf.matrix_graph(random_adjacency(0, 30, 0.2), regions=pd.DataFrame({"name": names}))
    values = np.random.default_rng(0).normal(size=(30, 30, 1))
    values[15:, 18] += 4
    rows = pd.DataFrame(
        {"participant_id": range(30), "file": list(values), "group": np.repeat(["a", "b"], 15)}
    )
    result = ngf.group_analysis(
        graph, rows, group_by="group", bands=3, permutations=300, means=True
    )
    assert result.findings["b - a"].startswith("The map was higher in b than in a, in R_r3.")
    assert "L_r3 and R_r3" in set(result.foci.query("image == 'asymmetry'")["place"])
    assert "more so on the right than on the left, in L_r3 and R_r3" in result.findings["b - a"]
    assert "right side was higher than the left, in L_r3 and R_r3" in result.findings["mean b"]
    assert result.effects.query("contrast == 'b - a'")["band"].between(1, 3).all()


def symmetric(file):
    """The volume on a grid that is centred on x = 0, averaged with its reflection."""
    grid = nib.affines.from_matvec(3 * np.eye(3), [-78, -111, -60])
    image = nib.load(file)
    filled = nib.Nifti1Image(np.nan_to_num(image.get_fdata()), image.affine)
    values = resample_img(filled, grid, (53, 63, 50), "nearest").get_fdata()
    both = np.where(values == 0, np.nan, values)
    return nib.Nifti1Image(np.float32(both + both[::-1]) / 2, grid)


@pytest.mark.parametrize("name", ["language", "faces"])
def test_symmetric_volumes_give_no_finding_of_laterality(data, fsaverage5, name):
    folder = data / "cohorts" / name
    images = [symmetric(folder / file) for file in table(folder / "files.tsv")["file"]]
    result = ngf.group_analysis(fsaverage5, images, band_edges=[60, 30], permutations=300)
    on_mesh = result.measures.groupby("band")["li_mesh_mirror"]
    assert (on_mesh.mean() / on_mesh.sem()).abs().max() > 3, "the mesh's mirror alone is misled"
    assert result.tests["effect"].abs().max() < 1e-3 and result.measures["li"].abs().max() < 1e-3
    assert result.answers["mean"]["side"].startswith("No difference between the sides")
    sided = result.level_tests.query("measure != 'level'")
    assert min(result.tests["p_fwe"].min(), sided["p_fwe"].min()) > 0.5
    assert (
        "asymmetry" not in {*result.foci["image"], *result.peaks["image"]}
        and not result.exploratory
    )
    assert not any(part.any() for part in result.image("mean", 1).data.parts.values())


def test_what_was_not_named_beforehand_is_not_denied():
    graph, images = ngf.simulate_cohort()
    result = ngf.group_analysis(graph, images, measures="level", **QUICK)
    assert result.answers["mean"]["side"] == "The two sides were not compared."
    rows = pd.DataFrame({"participant_id": result.quality["participant_id"], "z": list("ab") * 4})
    answers = result.refit(rows, group_by="z", measures="map", permutations=300).answers["b - a"]
    assert answers["where"].startswith("No difference was found at any one place.")
    assert answers["scale"] == "The spectrum was not among the measures that were named beforehand."
    assert answers["side"] == "The two sides were not compared."


@pytest.mark.parametrize(
    ("energy", "error", "peaks"),
    [
        ([1, 9, 2, 1, 8, 2], 1, [64, 8]),
        ([1, 9, 6, 5, 8, 2], 4, []),
        ([1, 4, 9, 5, 2, 1], 0.1, []),
        ([1, 9, 2, 0, 1, 0], 0.1, []),
        ([1, 9, 8, 7, 5, 6], 0.1, []),
        ([5, 0, 9, 8, 7, 7], 0.1, []),
    ],
)
def test_two_scales_are_named_only_if_both_are_clear(fsaverage5, energy, error, peaks):
    spectrum = pd.DataFrame({"wavelength_mm": [128, 64, 32, 16, 8, 4], "effect_energy": energy})
    bounds = {"ci_low": np.subtract(energy, error), "ci_high": np.add(energy, error)}
    assert two_peaks(spectrum.assign(**bounds), fsaverage5) == peaks


def test_a_band_that_holds_hardly_a_mode_is_no_trough(blob, fsaverage5):
    energy, lengths = np.array([9, 0, 8, 1]), [128, 64, 32, 16]
    bounds = {"ci_low": energy - 0.5, "ci_high": energy + 0.5}
    spectrum = pd.DataFrame({"wavelength_mm": lengths, "effect_energy": energy, **bounds})
    assert two_peaks(spectrum, fsaverage5) == [128, 32] and two_peaks(spectrum, blob) == []


def test_a_sentence_says_which_band_stands_out_and_in_which_a_region_holds(blob, tmp_path):
    """The left has a fine pattern at the very front, and a wide patch at the back."""
    is_front, checks = WORLD[..., 1] > -42, (-1) ** np.indices(SHAPE).sum(axis=0)
    added = 6 * checks * (WORLD[..., 1] > -38) * (SIDES < 0) + 2 * patch(WORLD, [-12, -57, -33], 14)
    noise = np.random.default_rng(0).standard_normal((24, *SHAPE))
    files = [nib.Nifti1Image(smooth_volume(n) + noise[n] + added, AFFINE) for n in range(24)]
    atlas = save_volume(tmp_path / "slabs.nii", 1 + is_front)
    result = ngf.group_analysis(blob, files, regions=atlas, measures="li", **QUICK)
    assert re.match(
        "The left side varied more .* in bands? .*3 .wave", result.answers["mean"]["side"]
    )
    text, tests = result.further_findings["mean"], result.tests
    assert text.startswith("The left side varied more from place to place than the right in band 3")
    word, band = re.search(r"as it is (\w+) in band (\d)", text).groups()
    effects = tests.query("region == 'all'")["effect"].to_numpy()
    assert word == ("stronger" if effects[int(band) - 1] > effects.mean() else "weaker")
    assert tests["p_bands"][int(band) - 1] == tests["p_bands"].min() < 0.05
    assert re.search(r"this holds in region 2 and region 1 \(but in bands? [12]", text)
