import warnings

import nibabel as nib
import numpy as np
import pytest
from scipy import io, spatial
from synthetic import AFFINE, SHAPE, ellipsoid, itk_text, save_volume

import neurograph_frames as ngf


def test_cerebellum_graph_equals_the_authors_edge_for_edge(data):
    graph = ngf.voxel_graph(data / "graphs/cerebellum_probseg.nii.gz", threshold=0)
    theirs = io.loadmat(data / "graphs/A_cerebellum.mat", spmatrix=False)["A"]
    assert (graph.n_vertices, graph.n_edges) == (4465, 42487)
    assert (graph.adjacency != theirs).nnz == 0


def test_labels_and_cifti_give_the_same_cerebellum(data, mni_cerebellum):
    cifti = ngf.voxel_graph(next((data / "fmri").glob("*.dtseries.nii")))
    unlabelled = ngf.voxel_graph(data / "cerebellum/Atlas_ROIs.2.nii.gz")
    assert mni_cerebellum.n_vertices == 8709 + 9144
    for graph in cifti, unlabelled:
        assert np.array_equal(graph.positions, mni_cerebellum.positions)
    left = ngf.voxel_graph(data / "cerebellum/Atlas_ROIs.2.nii.gz", labels=[8])
    assert (left.sides == 1).mean() > 0.95


def test_a_probability_map_is_resampled_like_an_image(data, mni_cerebellum):
    fine = data / "cerebellum/tpl-MNI152NLin6AsymC_label-GMc_probseg.nii.gz"
    graph = ngf.voxel_graph(fine, like=data / "cerebellum/Atlas_ROIs.2.nii.gz")
    assert graph.n_vertices == pytest.approx((nib.load(fine).get_fdata() > 0.5).sum() / 8, rel=0.02)
    assert (
        len({*map(tuple, graph.voxels)} & {*map(tuple, mni_cerebellum.voxels)})
        > 0.75 * graph.n_vertices
    )


@pytest.mark.parametrize(("neighbors", "radius"), [(6, 1.1), (18, 1.5), (26, 1.8)])
def test_edges_join_exactly_the_near_voxels(neighbors, radius):
    mask = np.random.default_rng(0).random(SHAPE) < 0.5
    graph = ngf.voxel_graph(nib.Nifti1Image(mask.astype(np.uint8), AFFINE), neighbors=neighbors)
    distance = spatial.distance_matrix(graph.voxels, graph.voxels)
    assert np.array_equal(graph.adjacency.toarray(), (distance > 0) & (distance < radius))


def test_islands_and_isolated_voxels_are_reported_and_go_to_band_zero(tmp_path):
    mask = ellipsoid()
    mask[0, 0, 0] = mask[-1, -1, -2:] = True
    with pytest.warns(ngf.AnalysisWarning, match="2 island.*1 of them isolated"):
        graph = ngf.voxel_graph(save_volume(tmp_path / "mask.nii", mask))
    signals = ngf.read_signals(
        graph, nib.Nifti1Image(np.random.default_rng(0).random(SHAPE), AFFINE)
    )
    assert signals.values[0, 0] == 0 and signals.band0()[0, 0] > 0


def test_an_off_centre_brain_is_noticed_and_its_labels_find_the_midline(tmp_path):
    labels = ellipsoid() * np.select([np.arange(15) < 7, np.arange(15) > 7], [8, 47])[:, None, None]
    turned = nib.affines.from_matvec(nib.eulerangles.euler2mat(z=0.2), [2, 0, 0]) @ AFFINE
    file = save_volume(tmp_path / "aseg.nii", labels, turned)
    with pytest.warns(ngf.AnalysisWarning, match="parted between the labels"):
        unasked = ngf.voxel_graph(file)
    for graph in unasked, ngf.voxel_graph(file, labels=[47, 8], midline="mask"):
        assert np.array_equal(graph.sides == 1, labels[tuple(graph.voxels.T)] == 8)
    with pytest.raises(ngf.InputError, match="left and right are swapped"):
        ngf.voxel_graph(save_volume(tmp_path / "flipped.nii", labels[::-1]))


def test_an_off_centre_mask_without_labels_is_parted_at_its_centre_on_request(blob, tmp_path):
    shifted = nib.affines.from_matvec(np.eye(3), [7, 0, 0]) @ AFFINE
    file = save_volume(tmp_path / "mask.nii", ellipsoid(), shifted)
    with pytest.warns(ngf.AnalysisWarning, match="midline='mask'"):
        ngf.voxel_graph(file)
    with pytest.warns(ngf.AnalysisWarning, match="x = 7.0 mm"):
        assert np.array_equal(ngf.voxel_graph(file, midline="mask").sides, blob.sides)


def test_the_midline_comes_from_whole_labels_whatever_is_chosen_or_in_view(data):
    atlas = data / "cerebellum/Atlas_ROIs.2.nii.gz"
    roll = nib.affines.from_matvec(nib.eulerangles.euler2mat(y=0.17), [0, 0, 0])
    slab = nib.Nifti1Image(
        np.zeros((70, 60, 20)), roll @ nib.affines.from_matvec(2 * np.eye(3), [-70, -110, -28])
    )
    whole = ngf.voxel_graph(atlas, midline="mask").anatomy.midplane
    assert whole[0] > 0.99 and abs(whole[3]) < 2
    for options in {"like": slab}, {"labels": [8]}:
        with warnings.catch_warnings(action="ignore"):
            graph = ngf.voxel_graph(atlas, midline="mask", **options)
        assert graph.anatomy.midplane == pytest.approx(whole, abs=1e-6)


def test_a_template_atlas_is_parted_at_zero(mni_cerebellum):
    assert np.array_equal(mni_cerebellum.sides, -np.sign(mni_cerebellum.positions[:, 0]))


def test_a_mask_in_another_space_than_its_grid_is_refused(run, tmp_path):
    mask = save_volume(tmp_path / "sub-1_space-T1w_mask.nii", ellipsoid())
    like = save_volume(tmp_path / "sub-1_space-MNI152NLin6Asym_boldref.nii", ellipsoid())
    command = ["graph", "cerebellum", "--mask", mask, "--like", like, "-o", tmp_path / "g.npz"]
    assert "is in space T1w" in run.fails(*command)
    run(*command, "--ignore-space")
    before = ngf.load_graph(tmp_path / "g.npz").positions
    (tmp_path / "xfm.txt").write_text(itk_text(nib.affines.from_matvec(np.eye(3), [0, -3, 0])))
    run(*command, "--transform", tmp_path / "xfm.txt")
    assert np.allclose(ngf.load_graph(tmp_path / "g.npz").positions - before, [0, 3, 0])


def test_a_probability_threshold_on_a_map_in_bytes_draws_a_warning(tmp_path):
    with pytest.warns(ngf.AnalysisWarning, match="reach 255"):
        ngf.voxel_graph(save_volume(tmp_path / "p.nii", 255 * ellipsoid()), threshold=0.5)


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        (np.zeros(SHAPE), {}, "no voxel"),
        (ellipsoid() * 3, {"labels": [4]}, "no voxel with label"),
        (ellipsoid() * 37.5, {}, "Give threshold"),
        (np.ones((*SHAPE, 2)), {}, "2 volumes"),
        (ellipsoid(), {"midline": np.nan}, "midline must"),
    ],
)
def test_unusable_masks_are_refused_by_name(tmp_path, values, options, cause):
    with pytest.raises(ngf.InputError, match=f"mask.nii.*{cause}"):
        ngf.voxel_graph(save_volume(tmp_path / "mask.nii", values), **options)
