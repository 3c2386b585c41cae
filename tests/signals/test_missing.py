"""What was not measured must not count as data, however it is stored."""

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic import AFFINE, at_vertices, ellipsoid, save_gifti, smooth_volume, twin_spheres

import neurograph_frames as ngf
from neurograph_frames.errors import held_warnings
from neurograph_frames.signals.inputs import sources_from
from neurograph_frames.signals.missing import looks_thresholded

AUTO = ngf.Settings(missing_value="auto")


def read(graph, image, settings=AUTO):
    with held_warnings() as said:
        signals = ngf.read_signals(graph, image, settings)
    return signals, " ".join(said)


def cut_map(offset=0.0):
    """Zero outside the blob, in its lowest slices, and at one voxel deep inside."""
    volume = (offset + smooth_volume(0)) * ellipsoid()
    volume[:, :, :3] = volume[7, 5, 5] = 0
    return volume


@pytest.mark.parametrize("offset", [0, 2.5])
@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_zeros_that_join_the_background_are_missing(blob, tmp_path, offset, dtype):
    nib.Nifti1Image(cut_map(offset), AFFINE, dtype=dtype).to_filename(path := tmp_path / "z.nii")
    for image in path, nib.load(path):
        signals, said = read(blob, image)
        # The zero deep inside is data, unless all other values are far from it.
        impossible = (blob.voxels == [7, 5, 5]).all(axis=1) & bool(offset)
        assert np.array_equal(signals.covered, (blob.voxels[:, 2] >= 3) & ~impossible)
        assert ("exactly 0" in said) == bool(offset) and "thresholded" not in said


def test_a_scale_factor_does_not_hide_the_missing_value(blob, tmp_path):
    nib.Nifti1Image(cut_map(), AFFINE, dtype="i2").to_filename(path := tmp_path / "z.nii")
    assert nib.load(path).get_fdata()[0, 0, 0] != 0
    signals, _ = read(blob, path, ngf.Settings(missing_value=0))
    assert np.array_equal(signals.covered, cut_map()[tuple(blob.voxels.T)] != 0)
    assert "exactly 0" in read(blob, path, ngf.Settings(missing_value=None))[1]
    assert "-999 matches nothing" in read(blob, path, ngf.Settings(missing_value=-999))[1]


@pytest.mark.parametrize("tail", [np.abs, np.positive])
def test_a_thresholded_map_is_read_only_once_its_zeros_are_explained(blob, tail):
    volume = smooth_volume(0)
    volume[tail(volume) < volume.std()] = 0
    with pytest.raises(ngf.InputError, match=r"looks thresholded.*missing_value='none'"):
        read(blob, image := nib.Nifti1Image(volume, AFFINE))
    assert ngf.read_signals(blob, image, ngf.Settings(missing_value="none")).covered.all()


@given(st.integers(0, 999), st.floats(1, 3), st.floats(1e-3, 1e3))
def test_a_threshold_is_told_from_a_quantity_that_is_never_near_zero(seed, level, unit):
    z = np.random.default_rng(seed).normal(0.3, 1.5, 20_000)
    assert looks_thresholded(unit * z[z > level]) and looks_thresholded(unit * z[abs(z) > level])
    assert not looks_thresholded(unit * z) and not looks_thresholded(unit * (5 * level + 5 + z))


@pytest.mark.parametrize("has_wall", [True, False])
def test_zeros_that_join_the_medial_wall_are_missing(tmp_path, has_wall):
    meshes = twin_spheres()
    height = meshes["L"][0][:, 2]
    masks = {"left_mask": height > -25, "right_mask": height > -25} if has_wall else {}
    files = (save_gifti(tmp_path / f"{side}.surf.gii", *mesh) for side, mesh in meshes.items())
    graph = ngf.surface_graph(*files, **masks)
    values = np.random.default_rng(0).normal(0, 0.3, len(height)) * (height > -15)
    values[height.argmax()] = 0
    signals, _ = read(graph, [save_gifti(tmp_path / f"{s}.func.gii", values) for s in "LR"])
    assert np.array_equal(signals.covered, graph.positions[:, 2] > -15)


def test_smoothing_leaves_the_background_out(blob, tmp_path):
    volume = cut_map(2.5)
    holed = np.where(np.arange(volume.shape[2]) < 3, np.nan, volume)
    holed[7, 5, 5] = np.nan
    auto, plain = (
        at_vertices(
            blob,
            ngf.smooth_image(
                blob, nib.Nifti1Image(v, AFFINE), 2, tmp_path / f"{m}.nii", missing_value=m
            )[0],
        )
        for v, m in ((volume, "auto"), (holed, None))
    )
    assert np.allclose(auto, np.nan_to_num(plain))


def test_real_maps_are_not_taken_for_thresholded(data):
    patterns = "cohorts/*/*1_*.gz", "cohorts/th*/*00_*.mgh", "cerebellum/hcp_tasks/*MO*", "pet/*a_*"
    files = [file for pattern in patterns for file in sorted(data.glob(pattern))[-4:]]
    assert len(files) >= 10
    for file in files:
        values = nib.load(file).get_fdata()
        assert not looks_thresholded(values[np.isfinite(values) & (values != 0)]), file


def test_hemispheres_resampled_to_a_template_pair_up(tmp_path):
    files = [tmp_path / f"32_{side}2fsaverage5_20.mgh" for side in ("rh", "lh")]
    for file in files:
        nib.MGHImage(np.ones((50, 1, 1), np.float32), np.eye(4)).to_filename(file)
    (source,) = sources_from(files)
    assert (source.stem, len(source.files)) == ("32_2fsaverage5_20", 2)
