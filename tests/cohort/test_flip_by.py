"""People who are affected on either side are pooled by mirroring some."""

import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from synthetic import AFFINE, SHAPE, save_volume, smooth_volume, table

import neurograph_frames as ngf

QUICK = {"band_edges": [20], "permutations": 200}
WORLD = nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices(SHAPE), 0, -1))
LEFT_PATCH = np.exp(-np.square(WORLD - [-12, -45, -33]).sum(axis=-1) / 60)


def cohort(volumes, **columns):
    files = [nib.Nifti1Image(np.float32(values), AFFINE) for values in volumes]
    return pd.DataFrame({"participant_id": range(len(files)), "file": files, **columns})


def test_reflected_volumes_that_are_named_give_the_original_s_findings(data, fsaverage5):
    files = [nib.load(file) for file in sorted(data.glob("cohorts/language/*_zstat.nii.gz"))]
    turned = [nib.Nifti1Image(f.get_fdata(), np.diag([-1, 1, 1, 1]) @ f.affine) for f in files]
    rows = pd.DataFrame({"participant_id": range(22), "turned": ["no", "yes"] * 11})
    mixed = [pair[n % 2] for n, pair in enumerate(zip(files, turned, strict=True))]
    original = ngf.group_analysis(fsaverage5, rows.assign(file=files), **QUICK)
    pooled = ngf.group_analysis(fsaverage5, rows.assign(file=mixed), flip_by="turned=yes", **QUICK)
    assert pooled.findings == original.findings and "left side" in original.findings["mean"]
    assert np.allclose(pooled.measures["li"], original.measures["li"], atol=1e-3)


@pytest.mark.parametrize(("value", "x"), [("R", -12), ("left", 12)])
def test_findings_speak_of_the_affected_side(run, blob_file, tmp_path, value, x):
    """Everyone's left is normally higher at the back, which must not become a finding."""
    sides, normal = ["L", "R"] * 8 + [None] * 16, (WORLD[..., 0] < 0) * (WORLD[..., 1] < -54)
    lesions = {"L": LEFT_PATCH, "R": LEFT_PATCH[::-1], None: 0}
    files = [
        save_volume(tmp_path / f"in/{n}.nii", smooth_volume(n) + normal - 2 * lesions[side])
        for n, side in enumerate(sides)
    ]
    rows = pd.DataFrame({"participant_id": range(32), "file": files, "side": sides})
    rows.assign(group=np.repeat(["stroke", "control"], 16)).to_csv(tmp_path / "t.csv", index=False)
    atlas, out = save_volume(tmp_path / "atlas.nii", 1 + (WORLD[..., 1] < -54)), tmp_path / "out"
    model = "--group-by", "group", "--flip-by", f"side={value}", "--regions", atlas
    run(
        "group",
        blob_file,
        "--table",
        tmp_path / "t.csv",
        *model,
        "--bands",
        2,
        "-o",
        out,
        "-w",
        tmp_path / "work",
    )
    result = ngf.load_results(out)
    where, _, side = result.answers["stroke - control"].values()
    assert re.match(
        r"The map was lower in stroke than in control .* in the ipsilateral region 1\.", where
    )
    assert (
        "lower in stroke than in control, more so on the affected side than on the other side"
        in side
    )
    words = [result.findings, result.further_findings, result.evidence["what"].tolist()]
    assert not re.search(r"\b(left|right)\b", str(words) + (out / "peaks.tsv").read_text())
    assert table(out / "peaks.tsv")["x"][0] == x and "higher in stroke" not in where
    labels = {
        label.get_text(): label.get_position()[0] for label in result.plot_summary().texts[::-1]
    }
    assert "L" not in labels and (labels["ipsi"] < labels["contra"]) == (x < 0)
    assert result.refit(group_by="group").findings == result.findings
    with pytest.raises(ngf.InputError, match="needs a run on the images"):
        result.refit(flip_by="side=x")
    with pytest.raises(ngf.InputError, match="one person's left and right"):
        ngf.deviations(result, controls="control")


def test_maps_on_a_mesh_go_by_its_mirror(fsaverage5):
    random, is_left = np.random.default_rng(0), fsaverage5.sides > 0
    near = np.linalg.norm(np.abs(fsaverage5.positions) - [58, 20, 2], axis=1) < 15
    maps = [random.normal(size=len(near)) + 2 * near * (is_left == n % 2) for n in range(12)]
    rows = pd.DataFrame({"participant_id": range(12), "side": ["right", "left"] * 6})
    rows["file"] = [ngf.to_image(fsaverage5, values) for values in maps]
    result = ngf.group_analysis(fsaverage5, rows, flip_by="side=R", **QUICK)
    assert result.answers["mean"]["side"].startswith(
        "The affected side was higher than the other side"
    )
    assert set(result.peaks.query("image == 'map' and effect > 0")["side"]) == {"ipsilateral"}


@pytest.mark.parametrize(
    ("flip_by", "message"),
    [("side", "such as side=R"), ("side=B", "one of L, R"), ("hand=R", "no column 'hand'")],
)
def test_what_names_nobody_is_refused(blob, flip_by, message):
    rows = cohort(map(smooth_volume, range(6)), side=["L", "R"] * 3)
    with pytest.raises(ngf.InputError, match=message):
        ngf.group_analysis(blob, rows, flip_by=flip_by, **QUICK)


def test_codes_that_hide_who_has_no_side_are_refused(blob):
    rows = cohort(map(smooth_volume, range(6)), side=[0, 1, 2] * 2)
    with pytest.raises(ngf.InputError, match="Write L or R"):
        ngf.group_analysis(blob, rows, flip_by="side=2", **QUICK)


def test_the_design_lists_who_was_mirrored(blob):
    rows = cohort(map(smooth_volume, range(8)), side=["L", "R", "L", "R", *[None] * 4])
    mirrored = ngf.group_analysis(blob, rows, flip_by="side=R", **QUICK).design["mirrored"]
    assert mirrored[:4].tolist() == [0, 1, 0, 1] and mirrored[4:].sum() == 2
