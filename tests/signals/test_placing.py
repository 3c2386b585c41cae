"""Files that leave open where their values lie, or that say it in their names alone."""

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from synthetic import AFFINE, at_vertices, ellipsoid, save_gifti, save_volume, smooth_volume

import neurograph_frames as ngf
from neurograph_frames.graphs.interpolation import interpolation_matrix
from neurograph_frames.io.images.volumes import Grid

Array = nib.gifti.GiftiDataArray


def values_of(graph, source, transforms=(), **options):
    signals = ngf.read_signals(graph, source, ngf.Settings(**options), transforms=transforms)
    values = np.full(graph.n_vertices, np.nan)
    values[signals.covered] = (signals.values + signals.band0())[:, 0]
    return values


def test_a_bare_vector_in_either_order(run, blob, blob_file, tmp_path):
    right = at_vertices(blob, save_volume(tmp_path / "a.nii", volume := smooth_volume(0)))
    np.save(tmp_path / "numpy.npy", volume[ellipsoid()])
    np.save(tmp_path / "graph.npy", right)
    for name in "numpy", "graph":
        with pytest.warns(ngf.AnalysisWarning, match=f"(?i){name}'s order.*more alike so"):
            assert np.allclose(values_of(blob, tmp_path / f"{name}.npy"), right, atol=1e-6)
    noise = smooth_volume(0, sigma=0)
    np.save(tmp_path / "noise.npy", noise[ellipsoid()])
    with pytest.raises(ngf.InputError, match=r"do not show it.*row_order='numpy'"):
        values_of(blob, tmp_path / "noise.npy")
    words = [tmp_path / "noise.npy", "--row-order", "numpy", "--bands", 2, "-o", tmp_path / "out"]
    assert "order" not in run("analyze", blob_file, *words).err
    run("reconstruct", tmp_path / "out", "-o", tmp_path / "again")
    again = nib.load(next((tmp_path / "again").glob("*.nii*"))).get_fdata()
    assert np.allclose(again, noise * ellipsoid(), atol=0.02)


def test_mirrored_analyze_images(blob, tmp_path):
    right = at_vertices(blob, oriented := save_volume(tmp_path / "a.nii", smooth_volume(0)))
    stored = nib.Spm2AnalyzeImage(smooth_volume(0), np.diag([-1, 1, 1, 1]) @ AFFINE)
    nib.save(stored, tmp_path / "b.img")
    with pytest.raises(ngf.InputError, match="towards LAS, give flip_unoriented=False"):
        values_of(blob, tmp_path / "b.img")
    with pytest.warns(ngf.AnalysisWarning, match="unverified"):
        as_stored = values_of(blob, tmp_path / "b.img", flip_unoriented=False)
    assert np.allclose(as_stored, blob.anatomy.mirror.matrix @ right, atol=1e-6)
    for file, said in (tmp_path / "b.img", "were swapped"), (oriented, "left it as it is"):
        with pytest.warns(ngf.AnalysisWarning, match=said):
            assert np.allclose(values_of(blob, file, flip_unoriented=True), right, atol=1e-6)


@pytest.fixture
def thickness():
    return np.random.default_rng(0).normal(2.5, 0.3, (2, 10242)).astype(np.float32)


def test_cat12_s_surface_files(fsaverage5, thickness, tmp_path):
    files, right = [], thickness.ravel()[fsaverage5.anatomy.elements]
    for side, own in zip("LR", thickness, strict=True):
        mesh = fsaverage5.anatomy.hemisphere(side)
        arrays = Array(mesh.faces, "triangle"), Array(np.float32(mesh.coordinates), "pointset")
        files.append(tmp_path / f"s15.{side.lower()}h.thickness.resampled.one.gii")
        nib.GiftiImage(darrays=[*arrays, Array(own)]).to_filename(files[-1])
    assert np.allclose(values_of(fsaverage5, files), right, atol=1e-5)
    merged = save_gifti(tmp_path / "s15.mesh.thickness.resampled.one.gii", thickness.ravel())
    assert np.allclose(values_of(fsaverage5, merged), right, atol=1e-5)
    head, _, tail = merged.read_text().partition("<Data>")
    head = head.replace("GZipBase64Binary", "ExternalFileBinary")
    head = head.replace('ExternalFileName=""', 'ExternalFileName="one.dat"')
    merged.write_text(f"{head}<Data></Data>{tail.partition('</Data>')[2]}")
    thickness.tofile(tmp_path / "one.dat")
    assert np.allclose(values_of(fsaverage5, merged), right, atol=1e-5)


@pytest.mark.parametrize("space", ["fsaverageSym", "onavg", "fsaverage", "MNI152NLin6Asym"])
def test_a_surface_s_space_is_checked(fsaverage5, thickness, tmp_path, space):
    names = (tmp_path / f"sub-1_hemi-{side}_space-{space}_statmap.func.gii" for side in "LR")
    files = list(map(save_gifti, names, thickness))
    if space in ("fsaverageSym", "onavg"):
        with pytest.raises(ngf.InputError, match=f"in space {space} and the graph in fsaverage"):
            values_of(fsaverage5, files)
    else:
        assert np.isfinite(values_of(fsaverage5, files)).all()


def test_a_small_patch_of_impossible_zeros(fsaverage5, thickness):
    values = thickness.ravel()[fsaverage5.anatomy.elements]
    lesion = np.linalg.norm(fsaverage5.positions - [-55, -10, 25], axis=1) < 8
    image = ngf.to_image(fsaverage5, np.where(lesion, 0, values))
    with pytest.warns(ngf.AnalysisWarning, match=f"0 in {lesion.sum()} place"):
        assert np.array_equal(np.isnan(values_of(fsaverage5, image, missing_value="auto")), lesion)
    with pytest.warns(ngf.AnalysisWarning, match="which counts as data"):
        assert np.isfinite(values_of(fsaverage5, image, missing_value=None)).all()
    for own in values - 2.5, np.random.default_rng(0).poisson(4, len(values)):
        image = ngf.to_image(fsaverage5, np.where(lesion, 0, own))
        assert np.isfinite(values_of(fsaverage5, image, missing_value="auto")[lesion]).all()


def test_niftyreg_s_fields_and_positions_that_pass_for_displacements(blob, tmp_path):
    affine, shift = nib.affines.from_matvec(4 * np.eye(3), [-40, -80, -64]), np.array([6.0, 4, 2])
    world = nib.affines.apply_affine(affine, np.moveaxis(np.indices((20, 20, 20)), 0, -1))
    ramp = nib.Nifti1Image(world @ [1, 10, 100], affine)

    def moved(vectors, name, kind):
        field = nib.Nifti1Image(np.float32(vectors[:, :, :, None]), affine)
        field.header.set_intent("vector", name=name)
        field.header["intent_p1"] = kind
        nib.save(field, tmp_path / "field.nii")
        return values_of(blob, ramp, [tmp_path / "field.nii"], precision="float64")

    for kind, vectors in enumerate([world + shift, 0 * world + shift]):
        found = moved(vectors, "NREG_TRANS", kind)
        assert np.allclose(found, (blob.positions + shift) @ [1, 10, 100], atol=0.01)
    with pytest.raises(ngf.InputError, match="control points"):
        moved(world, "NREG_TRANS", 2)
    with pytest.raises(ngf.InputError, match="holds positions"):
        moved(world + shift, "", 0)


@given(st.integers(0, 999))
def test_interpolation_is_scipy_s_also_where_the_grid_ends(seed):
    random = np.random.default_rng(seed)
    volume, voxels = random.normal(size=(4, 5, 3)), random.uniform(-2, 6, (200, 3))
    grid = Grid(volume.shape, AFFINE)
    found = interpolation_matrix(grid, grid.to_world(voxels)) @ volume.ravel(order="F")
    wanted = ndimage.map_coordinates(volume, voxels.T, order=1, mode="grid-constant")
    assert np.allclose(found, wanted)
