"""Label images are held against their tables, each other and the graph."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from bids_trees import SIDES
from scipy import ndimage
from synthetic import SHAPE, at_vertices, ellipsoid, save_volume

import neurograph_frames as ngf
from neurograph_frames.cohort.regions import read_regions

FRONT = np.indices(SHAPE)[1] > 5
LABELS = ellipsoid() * (SIDES != 0) * (1 + (SIDES > 0) + 2 * FRONT)
NAMES = ["Lback", "Rback", "Lfront", "Rfront"]


def regions_of(graph, *files):
    return {k: v for k, v in read_regions(graph, files, False).items() if v is not None}


def atlas(folder, names, first=1, labels=LABELS):
    rows = pd.DataFrame({"name": names}, range(first, first + len(names)))
    rows.to_csv(folder / "atlas.tsv", sep="\t", index_label="index")
    return save_volume(folder / "atlas.nii", labels)


def test_a_table_that_counts_from_zero(blob, tmp_path):
    with pytest.warns(ngf.AnalysisWarning, match="atlas.tsv counts from 0 to 3"):
        found = regions_of(blob, file := atlas(tmp_path, NAMES, first=0))
    assert list(found) == ["back", "front"]
    assert np.array_equal(found["front"], at_vertices(blob, file) > 2)
    assert list(regions_of(blob, atlas(tmp_path, ["Background", *NAMES], 0))) == ["back", "front"]
    with pytest.warns(ngf.AnalysisWarning, match="no name for 2 label"):
        regions_of(blob, atlas(tmp_path, NAMES[:2]))
    with pytest.raises(ngf.InputError, match="swapped: its region Rfront lies on the left"):
        regions_of(blob, atlas(tmp_path, NAMES[::-1]))
    assert "hand" in regions_of(blob, atlas(tmp_path, ["right_hand", "left_hand", *NAMES[2:]]))
    rows = pd.DataFrame({"id": [3, 4, 1, 2], "name": NAMES[2:] + NAMES[:2]})
    rows.to_csv(tmp_path / "atlas.tsv", sep="\t")
    assert np.array_equal(regions_of(blob, file)["front"], found["front"])


def test_a_real_region_zero(blob, fsaverage5, tmp_path):
    assert list(regions_of(blob, atlas(tmp_path, NAMES, 0, LABELS - 1))) == ["back", "front"]
    with pytest.warns(ngf.AnalysisWarning, match="Lback of atlas.nii was left out"):
        regions_of(blob, atlas(tmp_path, NAMES, 0, (LABELS - 1).clip(0)))
    y, files = fsaverage5.anatomy.mesh.coordinates[:, 1].reshape(2, -1), []
    for side, own in zip(("lh", "rh"), y, strict=True):
        files.append(tmp_path / f"{side}.parts.annot")
        colours = np.array([[255, 0, 0, 0], [0, 255, 0, 0]])
        nib.freesurfer.write_annot(files[-1], np.digitize(own, [-60, 0]) - 1, colours, ["a", "b"])
    found, y = regions_of(fsaverage5, *files), fsaverage5.positions[:, 1]
    assert np.array_equal(found["a"], (y >= -60) & (y < 0)) and np.array_equal(found["b"], y >= 0)


def test_masks_stay_apart_unless_they_are_two_sides_of_one_region(blob, tmp_path):
    masks = {"front": FRONT, "most": np.indices(SHAPE)[1] < 8, "l": SIDES < 0, "r": SIDES > 0}
    files = {
        name: save_volume(tmp_path / f"{name}.nii", mask * np.ones(SHAPE))
        for name, mask in masks.items()
    }
    found = regions_of(blob, files["front"], files["most"])
    assert list(found) == ["1 (front)", "1 (most)"]
    assert np.array_equal(found["1 (front)"], at_vertices(blob, files["front"]))
    assert np.array_equal(regions_of(blob, files["l"], files["r"])["1"], blob.sides != 0)


def test_a_probability_map_in_whole_percentages_is_no_atlas(blob, data, mni_cerebellum, tmp_path):
    percent = np.rint(100 * ndimage.gaussian_filter(1.0 * (LABELS == 1), 1.5))
    with pytest.raises(ngf.InputError, match="as probabilities do"):
        regions_of(blob, save_volume(tmp_path / "p.nii", percent))
    real = nib.load(next(data.glob("cerebellum/tpl-MNI152NLin6AsymC_*")))
    as_bytes = np.rint(real.get_fdata() / real.get_fdata().max() * 255)
    with pytest.raises(ngf.InputError, match="as probabilities do"):
        regions_of(mni_cerebellum, nib.Nifti1Image(as_bytes, real.affine))
    cubes = 1 + np.ravel_multi_index(np.indices(SHAPE) // 2, SHAPE)
    assert len(regions_of(blob, save_volume(tmp_path / "fine.nii", cubes))) > 50


def test_a_table_for_several_spaces_is_pointed_out(blob, tmp_path):
    file = atlas(tmp_path, NAMES).rename(tmp_path / "atlas_space-MNI_dseg.nii")
    with pytest.warns(ngf.AnalysisWarning, match="atlas.tsv is its table.*MNI_dseg.tsv"):
        assert list(regions_of(blob, file)) == ["1", "2", "3", "4"]
