import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from synthetic import (
    AFFINE,
    at_vertices,
    save_gifti,
    save_volume,
    smooth_volume,
    sphere,
    table,
    twin_spheres,
)

import neurograph_frames as ngf


def spheres(tmp_path, meshes):
    return ngf.surface_graph(
        *(save_gifti(tmp_path / f"{side}.surf.gii", *mesh) for side, mesh in meshes.items())
    )


def test_index_and_image_follow_their_formulas(run, blob, blob_file, left_map, tmp_path):
    run("analyze", blob_file, left_map, "--bands", 3, "-o", tmp_path / "out")
    rows, x = table(tmp_path / "out/laterality.tsv"), blob.positions[:, 0]
    power = np.array(
        [at_vertices(blob, tmp_path / f"out/left_desc-band0{b}_map.nii.gz") ** 2 for b in (1, 2, 3)]
    )
    left, right = power[:, x < 0].mean(axis=1), power[:, x > 0].mean(axis=1)
    assert rows["li"].tolist() == pytest.approx((left - right) / (left + right), abs=1e-5)
    assert rows["li"].min() > 0.3
    left, right = left / left.sum(), right / right.sum()
    assert rows["li_shape"].tolist() == pytest.approx((left - right) / (left + right), abs=1e-5)
    band, image = (
        nib.load(tmp_path / f"out/left_desc-band02_{kind}.nii.gz").get_fdata()
        for kind in ("map", "laterality")
    )
    total = rows["energy_left"][1] + rows["energy_right"][1]
    assert np.allclose(image, (band**2 - band[::-1] ** 2) / total, atol=1e-4)


def test_a_mirrored_map_on_a_mirrored_mesh_negates_li(tmp_path):
    meshes = {"L": sphere(500, 30, (-40, 0, 0)), "R": sphere(700, 34, (40, 0, 0))}
    mirrored = {new: (meshes[old][0] * [-1, 1, 1], meshes[old][1]) for new, old in ("LR", "RL")}
    graph = spheres(tmp_path, meshes)
    values = ngf.smooth(graph, np.random.default_rng(0).standard_normal((1200, 1)), 8)
    frame = ngf.meyer_frame(4, 0.1)
    original = ngf.laterality(graph, frame, values)
    other = ngf.laterality(spheres(tmp_path, mirrored), frame, np.roll(values, -500, axis=0))
    assert original["li_uncorrected"].abs().max() > 0.05
    assert np.allclose(original["li_uncorrected"], -other["li_uncorrected"], atol=1e-5)


def test_an_asymmetry_planted_at_one_wavelength_is_found_in_its_band_and_place(run, tmp_path):
    graph = spheres(tmp_path, twin_spheres(3000))
    values = ngf.smooth(graph, np.random.default_rng(0).standard_normal((6000, 1)), 1)[:, 0]
    distance = np.linalg.norm(graph.positions - [-65, 0, 0], axis=1)
    values += 1.5 * np.exp(-((distance / 22) ** 2)) * np.sin(2 * np.pi * graph.positions[:, 1] / 12)
    files = [
        save_gifti(tmp_path / f"in/{side}h.ripple.func.gii", half)
        for side, half in zip("lr", np.split(values, 2), strict=True)
    ]
    frame = ngf.save_frame(ngf.meyer_frame(5, 1.0), tmp_path / "frame.json")
    out = tmp_path / "out"
    run("analyze", ngf.save_graph(graph, tmp_path / "g.npz"), *files, "--frame", frame, "-o", out)
    bands, rows = table(out / "bands.tsv"), table(out / "laterality.tsv")
    (index,) = np.flatnonzero(
        (bands["wavelength_short_mm"] < 12) & (bands["wavelength_long_mm"] > 12)
    )
    assert rows["li"].idxmax() == index and rows["li"][index] > 0.3 and "p" not in rows
    image = nib.load(out / f"ripple_hemi-L_desc-band0{index + 1}_laterality.func.gii").agg_data()
    assert distance[image.argmax()] < 15


def test_the_motor_map_is_rightward_on_fsaverage5(data, fsaverage5):
    signals = ngf.read_signals(fsaverage5, data / "fmri/spmMotor.nii.gz")
    frame = ngf.design_frame(ngf.estimate_energy(signals.graph, signals.values, resolve_bands=5), 5)
    assert ngf.laterality(signals.graph, frame, signals.values)["li"][0] < -0.5


def test_a_hole_makes_neither_fine_energy_nor_laterality(run, blob_file, tmp_path):
    half = smooth_volume(1, sigma=2)
    whole = 100 + (half + half[::-1]) / half.std()
    holed = whole.copy()
    holed[:5, :, :4] = np.nan
    files = [
        save_volume(tmp_path / f"in/{name}.nii", values)
        for name, values in (("whole", whole), ("holed", holed))
    ]
    frame = ngf.save_frame(ngf.meyer_frame(2, 1), tmp_path / "frame.json")
    output = run("analyze", blob_file, *files, "--frame", frame, "-o", tmp_path / "out")
    assert "holed has a coverage of" in output.err and "right 100.0%" in output.err
    fine = table(tmp_path / "out/energy.tsv").query("band == 2")["fraction"].tolist()
    assert fine[1] < 1.5 * fine[0]
    assert table(tmp_path / "out/laterality.tsv")["li"].abs().max() < 1e-4
    assert np.isnan(nib.load(tmp_path / "out/holed_desc-band01_map.nii.gz").get_fdata()[4, 5, 3])


@pytest.mark.parametrize(("n_missing", "bound"), [(1, 0.01), (60, 1e-4)])
def test_a_hole_in_a_symmetric_series_makes_no_laterality(run, tmp_path, n_missing, bound):
    half = smooth_volume(1, 12)
    values = half + half[::-1]
    values[:5].reshape(-1, 12)[200 : 200 + n_missing] = 0
    graph = ngf.voxel_graph(nib.Nifti1Image(np.ones(values.shape[:3]), AFFINE))
    file, out = save_volume(tmp_path / "in/run.nii", values), tmp_path / "out"
    run("analyze", ngf.save_graph(graph, tmp_path / "g.npz"), file, "--bands", 3, "-o", out)
    assert table(out / "laterality.tsv")["li"].abs().max() < bound
    image = nib.load(out / "run_desc-band01_laterality.nii.gz").get_fdata()
    assert np.isnan(image).sum() == 2 * n_missing


def test_the_function_agrees_with_the_table_where_data_are_missing(run, blob, blob_file, tmp_path):
    values = smooth_volume(2)
    values[:5, :, :4] = np.nan
    file, out = save_volume(tmp_path / "in/holed.nii", values), tmp_path / "out"
    run("analyze", blob_file, file, "--bands", 3, "-o", out)
    signals, frame = ngf.read_signals(blob, file), ngf.load_frame(out / "frame.json")
    rows = ngf.laterality(signals.graph, frame, signals.values + signals.band0())
    assert np.allclose(rows["li"], table(out / "laterality.tsv")["li"], atol=1e-4)
    image = nib.load(out / "holed_desc-band01_laterality.nii.gz").get_fdata()
    assert np.isnan(image[-5, 5, 3]) and np.allclose(image, -image[::-1], equal_nan=True)


def test_scattered_holes_make_no_laterality(tmp_path):
    graph, random = spheres(tmp_path, twin_spheres()), np.random.default_rng(0)
    values = np.tile(random.normal(size=600), 2)
    values[:600][random.random(600) < 0.1] = np.nan
    out = ngf.analyze(graph, ngf.to_image(graph, values), tmp_path / "out", bands=3)
    assert table(out / "laterality.tsv")["li"].abs().max() < 1e-4


def test_a_symmetric_volume_on_a_mesh_has_no_side_in_any_way_in(fsaverage5, tmp_path):
    half = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(40, 48, 37)), 1.5)
    affine = nib.affines.from_matvec(4 * np.eye(3), [-78, -112, -60])
    symmetric = nib.Nifti1Image(np.float32(half + half[::-1]), affine)
    leftward = nib.Nifti1Image(
        np.float32(half * np.where(np.arange(40) < 20, 3, 1)[:, None, None]), affine
    )
    frame = ngf.wavelength_frame(fsaverage5, [80, 40])
    result = ngf.load_results(ngf.analyze(fsaverage5, [symmetric, leftward], tmp_path, frame=frame))
    li = result.laterality["li"].to_numpy().reshape(2, 3)
    assert np.abs(li[0]).max() < 1e-3 and li[1].min() > 0.5
    assert result.laterality["li_uncorrected"][:3].abs().max() > 0.01
    assert result.measures["li"].tolist() == result.laterality["li"].tolist()
    features = ngf.SubbandTransformer(fsaverage5, features="li", frame=frame)
    assert np.allclose(features.fit_transform([symmetric, leftward]), li, atol=1e-3)
