"""A run answers the question that was asked, briefly, and in the direction that was meant."""

import json
import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from browser import first_screen
from synthetic import table

import neurograph_frames as ngf
from neurograph_frames.cli.ngf import main

QUICK = {"band_edges": [20], "permutations": 100}


@pytest.fixture(scope="module")
def simulated():
    graph, images = ngf.simulate_cohort(12)
    return ngf.group_analysis(graph, images, **QUICK)


def contrast_of(result, groups, **model):
    rows = pd.DataFrame({"participant_id": result.quality["participant_id"], "group": groups})
    refitted = result.refit(rows, group_by="group", permutations=50, **model)
    return refitted, next(iter(refitted.findings))


def test_the_controls_are_subtracted(simulated, tmp_path):
    ordered = pd.Categorical(["early", "late"] * 6, ["late", "early"], ordered=True)
    assert contrast_of(simulated, ordered)[1] == "early - late"
    assert contrast_of(simulated, ["AD", "CN"] * 6)[1] == "AD - CN"
    assert contrast_of(simulated, ["drug", "Placebo"] * 6)[1] == "drug - Placebo"
    plain, name = contrast_of(simulated, ["AD", "nAD"] * 6)
    chosen, other = contrast_of(simulated, ["AD", "nAD"] * 6, controls="nad")
    assert (name, other) == ("nAD - AD", "AD - nAD")
    effects = [r.effect_image(n).get_fdata() for r, n in ((plain, name), (chosen, other))]
    assert np.allclose(effects[0], -effects[1], atol=1e-6) and effects[0].any()
    again = ngf.load_results(chosen.save(tmp_path / "out")).refit(group_by="group", permutations=50)
    assert list(again.findings) == ["AD - nAD"]
    with pytest.raises(ngf.InputError, match="Choose from AD, nAD"):
        contrast_of(simulated, ["AD", "nAD"] * 6, controls="HC")


def test_a_sidecar_s_levels_give_the_order(simulated, tmp_path):
    rows = pd.DataFrame({"participant_id": simulated.quality["participant_id"], "dx": [1, 2] * 6})
    rows.to_csv(tmp_path / "people.tsv", sep="\t", index=False)
    (tmp_path / "people.json").write_text(json.dumps({"dx": {"Levels": {"2": "well", "1": "ill"}}}))
    result = simulated.refit(tmp_path / "people.tsv", group_by="dx", permutations=50)
    assert list(result.findings) == ["1 - 2"]


def test_means_beside_a_comparison_stay_in_the_tables_until_they_are_asked_for(simulated):
    plain = contrast_of(simulated, ["a", "b"] * 6)[0]
    full = contrast_of(simulated, ["a", "b"] * 6, means=True)[0]
    assert list(plain.findings) == ["b - a"] and set(plain.effects["contrast"]) == {"b - a"}
    assert list(full.findings) == ["b - a", "mean a", "mean b", "mean"]
    assert plain.tests["p_fwe"].equals(full.tests["p_fwe"])
    assert plain.answers["b - a"] == full.answers["b - a"]
    images = [result.effect_image("mean a").get_fdata() for result in (plain, full)]
    assert np.array_equal(*images) and images[0].any()


def test_two_groups_with_covariates_fit_one_screen(data, tmp_path, capsys):
    """Real face maps, of which half have lost signal in the left parietal lobe."""
    rows, random = table(data / "cohorts/faces/files.tsv"), np.random.default_rng(0)
    rows = rows.assign(dx=["AD", "CN"] * 20, age=random.normal(70, 6, 40), sex=list("FFMM") * 10)
    for row in rows.itertuples():
        image = nib.load(data / "cohorts/faces" / row.file)
        world = nib.affines.apply_affine(image.affine, np.moveaxis(np.indices(image.shape), 0, -1))
        loss = (
            0.6 * np.exp(-np.square(world - [-46, -64, 32]).sum(axis=-1) / 500) * (row.dx == "AD")
        )
        values = (image.get_fdata() - loss).astype(np.float32)
        nib.save(nib.Nifti1Image(values, image.affine), tmp_path / row.file.removesuffix(".gz"))
        (tmp_path / row.file.replace(".nii.gz", ".json")).write_text('{"Units": "% signal"}')
    rows.assign(file=rows["file"].str.removesuffix(".gz")).to_csv(tmp_path / "t.csv", index=False)
    out, model = tmp_path / "out", ["--group-by", "dx", "--covariates", "age", "sex"]
    options = ["--table", str(tmp_path / "t.csv"), "--permutations", "500", "-o", str(out)]
    assert main(["group", *model, *options]) == 0
    printed = capsys.readouterr()
    assert len((printed.out + printed.err).split()) <= 400
    assert sum(file.is_file() for file in out.rglob("*")) <= 250
    assert re.findall("^- (Where|At what scale|On which side):", printed.out, re.M) == [
        "Where",
        "At what scale",
        "On which side",
    ]
    where, scale, side = ngf.load_results(out).answers["AD - CN"].values()
    assert re.match(
        r"The map was lower in AD than in CN .* in the (left )?inferior parietal", where
    )
    assert "right" not in where and "wavelength" in scale
    assert "lower in AD than in CN, more so on the left than on the right" in side
    assert (out / "figures/summary.svg").read_text().count(">% signal<") == 2
    assert (out / "volumes/contrast-ADVsCN_desc-extent_maplogp.nii.gz").exists()
    for width, height in (1280, 720), (390, 844):
        figure, *answers = first_screen(out / "report.html", width, height, tmp_path)
        assert len(answers) == 3 and all(box["bottom"] <= height for box in (figure, *answers))
        assert all(box["left"] >= figure["right"] for box in answers) == (width > 1000)


def test_faces_lie_in_the_fusiform_gyrus(data, fsaverage5):
    result = ngf.group_analysis(
        fsaverage5, data / "cohorts/faces/files.tsv", band_edges=40, permutations=200
    )
    assert "fusiform gyrus" in result.answers["mean"]["where"].partition("below 0")[0]


def test_verb_generation_lies_in_the_right_crus(data):
    folder = data / "cohorts/cerebellum"
    rows = table(folder / "files.tsv").query("task == 'VerbGen'")
    rows = rows.assign(file=[folder / name for name in rows["file"]])
    result = ngf.group_analysis(ngf.voxel_graph(folder / "mask.nii.gz"), rows, **QUICK)
    where, _, side = result.answers["mean"].values()
    assert re.match(r"The map was above 0 .*? in (the )?right Crus I", where)
    assert re.match("The right side was higher than the left .* in Crus I", side)
