"""A symmetric brain has no laterality, whatever the anatomy under it."""

import runpy
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats
from synthetic import AFFINE, SHAPE, ellipsoid, save_gifti, smooth_volume, sphere, table

import neurograph_frames as ngf
from neurograph_frames.graphs.spheres import fsaverage5_right_on_left

FLIP = np.diag([-1, 1, 1, 1])


def lopsided(shift=0.0):
    """The blob with a bite out of its left side, on a grid that may be off centre."""
    mask = ellipsoid()
    mask[:4, :5] = False
    return nib.Nifti1Image(mask * 1.0, nib.affines.from_matvec(np.eye(3), [shift, 0, 0]) @ AFFINE)


def with_random_fibres(mask):
    peaks = np.random.default_rng(0).normal(0, 1, (*SHAPE, 3))
    peaks[:7, ..., 1] += 2
    return ngf.odf_graph(mask, peaks=nib.Nifti1Image(peaks, mask.affine), neighbors=26)


def sampled(graph, image):
    voxels = nib.affines.apply_affine(np.linalg.inv(image.affine), graph.positions)
    return ndimage.map_coordinates(np.nan_to_num(image.get_fdata()), voxels.T, order=1)


def both_ways(graph, image):
    """An image on a voxel graph, as it is and with x reversed."""
    flipped = nib.Nifti1Image(image.get_fdata(), FLIP @ image.affine)
    return np.column_stack([sampled(graph, image), sampled(graph, flipped)])


def indices(graph, pair, n_bands=5):
    """LI of a map, of its mirror image, and of their sum: (3, n_bands)."""
    maps = np.column_stack([pair, pair.sum(axis=1)])
    frame = ngf.design_frame(ngf.estimate_energy(graph, maps, resolve_bands=n_bands), n_bands)
    rows = ngf.laterality(graph, frame, maps)
    return (rows[name].to_numpy().reshape(3, -1) for name in ("li", "li_uncorrected"))


@given(st.integers(0, 1000))
def test_li_is_odd_under_mirroring_on_an_asymmetric_graph(seed):
    graph = with_random_fibres(lopsided())
    pair = both_ways(graph, nib.Nifti1Image(smooth_volume(seed), AFFINE))
    rows = ngf.laterality(graph, ngf.meyer_frame(3, 2), np.column_stack([pair, pair.sum(axis=1)]))
    given_, mirrored, symmetric = rows["li"].to_numpy().reshape(3, -1)
    assert np.abs(given_ + mirrored).max() < 1e-4 and np.abs(symmetric).max() < 1e-4
    assert rows["homotopy"][-3:].min() > 0.9999


def test_energies_follow_their_formula_under_a_dense_decomposition():
    graph, frame = (
        with_random_fibres(nib.Nifti1Image(ellipsoid() * 1.0, AFFINE)),
        ngf.meyer_frame(3, 2),
    )
    pair = both_ways(graph, nib.Nifti1Image(smooth_volume(0), AFFINE))
    eigenvalues, modes = np.linalg.eigh(graph.laplacian.toarray())
    weights = modes.T @ graph.remove_mean(pair)[0]
    bands = np.einsum("vm,bm,ms->sbv", modes, frame(eigenvalues.clip(0)), weights)
    left, right = (np.square(bands[..., graph.sides == side]).mean(axis=2) for side in (1, -1))
    rows = ngf.laterality(graph, frame, pair[:, :1])
    assert np.allclose(rows["energy_left"], (left[0] + right[1]) / 2, rtol=0.02)
    assert np.allclose(rows["energy_right"], (right[0] + left[1]) / 2, rtol=0.02)
    sided = bands[..., graph.sides != 0]
    homotopy = [np.corrcoef(sided[:, band])[0, 1] for band in range(3)]
    assert rows["homotopy"].tolist() == pytest.approx(homotopy, abs=0.01)


@pytest.mark.parametrize("name", ["SUIT", "HCP", "off centre", "white matter"])
def test_real_volumes(name, data, mni_cerebellum):
    image = nib.load(data / "pet/Template_FBB_pos.nii.gz")
    if name == "SUIT":
        graph = ngf.voxel_graph(data / "cerebellum/tpl-SUIT_res-3_gmcmask.nii.gz")
        image = nib.load(data / "cerebellum/hcp_tasks/HCP_MO_LH_vs_REST.nii.gz")
    elif name == "white matter":
        fa, peaks = (data / f"diffusion/wholebrain_{kind}.nii.gz" for kind in ("fa", "peaks"))
        graph = ngf.odf_graph(fa, peaks=peaks, threshold=0.4, neighbors=26)
    elif name == "off centre":
        atlas = nib.load(data / "cerebellum/Atlas_ROIs.2.nii.gz")
        moved = nib.affines.from_matvec(np.eye(3), [0.5, 0, 0]) @ atlas.affine
        graph = ngf.voxel_graph(nib.Nifti1Image(atlas.get_fdata(), moved), labels=[8, 47])
    else:
        graph = mni_cerebellum
    (direct, mirrored, symmetric), uncorrected = indices(graph, both_ways(graph, image), 4)
    assert np.abs(symmetric).max() < 0.005 < np.abs(uncorrected[2]).max()
    assert np.abs(direct + mirrored).max() < 0.01 < np.abs(direct).max()


def test_a_real_map_on_fslr(data, fslr):
    graph = fslr.restrict(np.diff(fslr.anatomy.mirror.matrix.indptr) > 0)
    values = sampled(graph, nib.load(data / "fmri/spmMotor.nii.gz"))
    pair = np.column_stack([values, np.roll(values, graph.n_vertices // 2)])
    (direct, mirrored, symmetric), uncorrected = indices(graph, pair, 3)
    assert np.abs(symmetric).max() < 1e-4 < np.abs(uncorrected[2]).max()
    assert np.abs(direct + mirrored).max() < 1e-4 and direct[0] < -0.3


def test_our_registration_lies_near_freesurfer_s_and_is_what_its_script_makes(data, fsaverage5):
    spheres = [data / f"cortex/fsaverage5/{side}h.sphere.left_right" for side in "lr"]
    theirs = ngf.surface_graph(template="fsaverage5", mirror_spheres=spheres)
    images = [graph.anatomy.mirror.of_known(graph.positions) for graph in (fsaverage5, theirs)]
    assert 0 < np.nanmedian(np.linalg.norm(np.subtract(*images), axis=1)) < 1
    made = runpy.run_path(str(Path(__file__).parents[2] / "tools/register_sides.py"))["register"]()
    assert np.abs(made - fsaverage5_right_on_left()).max() < 1e-3


def test_the_flip_test_on_an_asymmetric_graph_with_a_shared_pattern():
    graph, random = with_random_fibres(lopsided()), np.random.default_rng(0)
    people = [smooth_volume(0) + 0.4 * smooth_volume(seed) for seed in range(1, 41)]
    maps = np.hstack(
        [
            both_ways(graph, nib.Nifti1Image(volume + volume[::-1] * 0.9, AFFINE))
            for volume in people
        ]
    )
    rows = ngf.laterality(graph, ngf.design_frame(ngf.estimate_energy(graph, maps), 4), maps)
    rates = {}
    for name in "li", "li_uncorrected":
        both = rows[name].to_numpy().reshape(40, 2, 4)
        cohorts = both[np.arange(40), random.integers(0, 2, (1000, 40))]
        rates[name] = (stats.ttest_1samp(cohorts, 0, axis=1).pvalue.min(axis=1) < 0.05 / 4).mean()
    assert 0.02 <= rates["li"] <= 0.08 and rates["li_uncorrected"] > 0.9


def test_meshes_without_spheres_have_no_li(run, tmp_path):
    meshes = {"L": sphere(500, 30, (-40, 0, 0)), "R": sphere(600, 30, (40, 0, 0))}
    graph = ngf.surface_graph(
        *(save_gifti(tmp_path / f"{s}.surf.gii", *m) for s, m in meshes.items())
    )
    files = [
        save_gifti(tmp_path / f"in/{side.lower()}h.wave.gii", np.sin(points[:, 1] / 5))
        for side, (points, _) in meshes.items()
    ]
    out = tmp_path / "out"
    printed = run(
        "analyze", ngf.save_graph(graph, tmp_path / "g.npz"), *files, "--bands", 2, "-o", out
    )
    rows = table(out / "laterality.tsv")
    assert rows["li_uncorrected"].notna().all() and not rows["corrected"].any()
    assert rows[["li", "li_shape", "homotopy"]].isna().all(axis=None)
    assert "no valid mirror" in printed.err
    assert "no valid mirror" in (out / "report.html").read_text()


def test_spheres_that_do_not_fit_are_refused(data):
    surfaces = [data / f"cortex/fsLR32k/fs_LR.32k.{side}.midthickness.surf.gii" for side in "LR"]
    spheres = [data / f"cortex/fsaverage5/{side}h.sphere.left_right" for side in "lr"]
    with pytest.raises(ngf.InputError, match="spheres of this mesh"):
        ngf.surface_graph(*surfaces, mirror_spheres=spheres)
    with pytest.raises(ngf.InputError, match="not a sphere"):
        ngf.surface_graph(*surfaces, mirror_spheres=surfaces)
