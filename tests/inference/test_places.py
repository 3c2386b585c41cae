"""Places are named by the user's regions, a standard atlas, or their position."""

import nibabel as nib
import numpy as np
import pytest
from synthetic import twin_spheres

import neurograph_frames as ngf
from neurograph_frames.graphs.region_words import in_words
from neurograph_frames.inference.places import standard_names

LANDMARKS = {
    "fusiform gyrus": [40, -50, -19],
    "precentral gyrus": [38, -18, 60],
    "superior temporal cortex": [62, -14, 0],
    "pericalcarine cortex": [10, -84, 6],
    "precuneus": [6, -60, 38],
    "insula": [38, 4, -2],
    "pars opercularis": [52, 14, 14],
    "supramarginal gyrus": [58, -36, 38],
}


@pytest.mark.parametrize("side", [1, -1])
def test_landmarks_have_their_names_on_either_template_and_side(fsaverage5, fslr, side):
    for graph in fsaverage5, fslr:
        for name, point in LANDMARKS.items():
            vertex = np.linalg.norm(graph.positions * [side, 1, 1] - point, axis=1).argmin()
            assert standard_names(graph).of_vertices[vertex] == name


def test_lobules_agree_with_another_atlas_of_the_cerebellum(data, mni_cerebellum):
    atlas = nib.load(data / "cerebellum/atl-Anatom_space-SUIT_dseg.nii.gz")
    voxels = nib.affines.apply_affine(np.linalg.inv(atlas.affine), mni_cerebellum.positions)
    labels = np.asarray(atlas.dataobj)[tuple(np.rint(voxels).astype(int).T)]
    names = standard_names(mni_cerebellum).of_vertices
    wanted = {"lobule VI": [5, 7], "Crus I": [8, 10], "Crus II": [11, 13], "lobule IX": [23, 25]}
    for name, codes in wanted.items():
        assert (names[np.isin(labels, codes)] == name).mean() > 0.75, name


def test_unknown_anatomy_gets_no_names(blob):
    assert standard_names(blob) is None
    assert standard_names(ngf.surface_graph(*twin_spheres().values())) is None


@pytest.mark.parametrize(
    ("label", "words"),
    [
        (
            "7Networks_Default_pCunPCC_2",
            "precuneus and posterior cingulate parcel 2 of the default network",
        ),
        ("17Networks_SomMotB_3", "parcel 3 of the somatomotor network B"),
        ("DorsAttn network", "dorsal attention network"),
        ("ctx-superiortemporal", "superior temporal cortex"),
        ("I_IV", "lobule I–IV"),
        ("12", "region 12"),
        ("my_region", "my_region"),
    ],
)
def test_labels_are_put_into_words(label, words):
    assert in_words(label) == words


@pytest.mark.parametrize(
    ("label", "words"),
    [
        ("rostralmiddlefrontal", "rostral middle frontal cortex"),
        ("parsorbitalis", "pars orbitalis"),
    ],
)
def test_a_cached_atlas_comes_before_the_one_in_mni_space(
    fsaverage5, tmp_path, monkeypatch, label, words
):
    assert "in MNI space" in standard_names(fsaverage5).source
    (folder := tmp_path / "templateflow/tpl-fsaverage").mkdir(parents=True)
    for side in "LR":
        image = nib.GiftiImage()
        for key, name in enumerate(["unknown", label, "cuneus"]):
            image.labeltable.labels.append(entry := nib.gifti.GiftiLabel(key))
            entry.label = name
        labels = 1 + (fsaverage5.anatomy.hemisphere(side).coordinates[:, 1] < 0)
        image.add_gifti_data_array(nib.gifti.GiftiDataArray(labels.astype(np.int32), "label"))
        name = f"tpl-fsaverage_hemi-{side}_den-10k_atlas-Desikan2006_seg-aparc_dseg.label.gii"
        nib.save(image, folder / name)
    names = standard_names(fsaverage5)
    assert "Desikan" in names.source and "MNI" not in names.source
    assert np.array_equal(
        names.of_vertices, np.where(fsaverage5.positions[:, 1] < 0, "cuneus", words)
    )
