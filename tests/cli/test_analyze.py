"""``ngf`` from end to end."""

import json
import shutil
import subprocess

import nibabel as nib
import numpy as np
import pytest
from nilearn import datasets, surface
from scipy import io
from synthetic import (
    AFFINE,
    SHAPE,
    at_vertices,
    ellipsoid,
    random_adjacency,
    save_volume,
    smooth_volume,
    table,
    write_maps,
)

import neurograph_frames as ngf
from neurograph_frames.pipelines import maps as analysis
from neurograph_frames.reports import writing
from neurograph_frames.results.result import Outputs


def shares(folder):
    return table(folder / "energy.tsv").groupby("band")["fraction"].mean().to_numpy()


def test_hcp_task_maps_on_the_suit_mask(run, data, tmp_path, monkeypatch):
    graph_file, out = tmp_path / "g.npz", tmp_path / "out"
    maps = sorted((data / "cerebellum/hcp_tasks").glob("*.nii.gz"))
    stems = [file.name.removesuffix(".nii.gz") for file in maps]
    run(
        "graph",
        "cerebellum",
        "--mask",
        data / "cerebellum/tpl-SUIT_res-2_gmcmask.nii.gz",
        "-o",
        graph_file,
    )
    graph = ngf.load_graph(graph_file)
    with monkeypatch.context() as patched:
        # The second run compares the sides.
        patched.setattr(analysis, "laterality_outputs", lambda *_: Outputs())
        run("analyze", graph_file, *maps, "--missing-value", "none", "-o", out)
    energy = np.array(
        [
            [
                np.square(nib.load(out / f"{stem}_desc-band0{band}_map.nii.gz").get_fdata()).sum()
                for band in range(1, 8)
            ]
            for stem in stems
        ]
    )
    assert (energy / energy.sum(axis=1, keepdims=True)).mean(axis=0) == pytest.approx(
        [1 / 7] * 7, rel=0.02
    )
    assert np.allclose(table(out / "energy.tsv")["energy"], energy.ravel(), rtol=1e-5)

    run("reconstruct", out, "-o", tmp_path / "again")
    for file, stem in zip(maps, stems, strict=True):
        given = at_vertices(graph, file)
        again = at_vertices(graph, tmp_path / f"again/{stem}_desc-reconstructed_map.nii.gz")
        assert np.abs(again - given).max() < 1e-3 * np.abs(given).max()

    run("analyze", graph_file, *maps, "--bands", 5, "--missing-value", "none", "-o", out)
    li = table(out / "laterality.tsv").set_index("source")["li"]
    assert len(li["HCP_MO_LH_vs_REST"]) == 5
    assert (li["HCP_MO_LH_vs_REST"] > 0).all() and (li["HCP_MO_RH_vs_REST"] < 0).all()
    out = tmp_path / "motor"
    run("analyze", graph_file, *(m for m in maps if "MO_" in m.name), "--bands", 5, "-o", out)
    li = table(out / "laterality.tsv").groupby("source")["li"].mean()
    assert li["HCP_MO_LH_vs_REST"] > 0.3 and li["HCP_MO_RH_vs_REST"] < -0.3


@pytest.mark.parametrize("fraction", [1, 0.7])
@pytest.mark.parametrize("inputs", ["fmri/rest_*.mgz", "pet/*.nii.gz"])
def test_real_cortical_signals_get_equal_shares(
    run, data, fsaverage5, tmp_path, monkeypatch, inputs, fraction
):
    # These two steps would take half the time, and have no bearing on the shares.
    monkeypatch.setattr(analysis, "laterality_outputs", lambda *_: Outputs())
    monkeypatch.setattr(writing, "write_volumes", lambda *_: [])
    graph = ngf.save_graph(fsaverage5, tmp_path / "g.npz")
    run(
        "analyze",
        graph,
        *sorted(data.glob(inputs)),
        "--energy-fraction",
        fraction,
        "-o",
        tmp_path / "out",
    )
    wanted = [fraction / 7] * 7 + [1 - fraction] * (fraction < 1)
    assert shares(tmp_path / "out") == pytest.approx(wanted, rel=0.02)
    assert (np.diff(table(tmp_path / "out/bands.tsv")["wavelength_mm"]) < 0).all()


@pytest.mark.parametrize("n_volumes", [None, 30], ids=["map", "series"])
def test_the_sides_are_compared_beside_a_residual_band(run, tmp_path, n_volumes):
    apart, half = ellipsoid(), SHAPE[0] // 2
    apart[half - 1 : -half + 1] = False
    graph = ngf.save_graph(
        ngf.voxel_graph(save_volume(tmp_path / "mask.nii", apart)), tmp_path / "g.npz"
    )
    values = smooth_volume(0, n_volumes)
    values[:half] = 3 * values[::-1][:half]
    file, out = save_volume(tmp_path / "in/left.nii", values), tmp_path / "out"
    run("analyze", graph, file, "--bands", 3, "--energy-fraction", 0.7, "-o", out)
    li = table(out / "laterality.tsv").set_index("band")["li"]
    # Three times the amplitude is nine times the energy.
    assert li.to_dict() == pytest.approx(dict.fromkeys([1, 2, 3, 4], (9 - 1) / (9 + 1)), abs=1e-4)


def test_cifti_goes_through_both_graphs_and_workbench_reads_the_results(
    run, data, fslr, mni_cerebellum, tmp_path
):
    bold = next((data / "fmri").glob("*.dtseries.nii"))
    stem, source = bold.name.split(".")[0], nib.load(bold)
    for name, graph in ("CORTEX", fslr), ("CEREBELLUM", mni_cerebellum):
        out = tmp_path / name
        run(
            "analyze",
            ngf.save_graph(graph, tmp_path / "g.npz"),
            bold,
            "--bands",
            3,
            "--write-timeseries",
            "--maps",
            "additive",
            "-o",
            out,
        )
        run("reconstruct", out, "-o", tmp_path / f"{name}-again")
        again = nib.load(
            tmp_path / f"{name}-again/{stem}_desc-reconstructed_timeseries.dtseries.nii"
        )
        inside = np.char.find(source.header.get_axis(1).name, name) >= 0
        assert (
            again.header.get_axis(1).name.tolist()
            == source.header.get_axis(1).name[inside].tolist()
        )
        assert again.header.get_axis(0).step == 2
        known = np.isfinite(again.get_fdata())
        assert known.mean() > 0.9
        assert np.allclose(
            again.get_fdata()[known], source.get_fdata()[:, inside][known], rtol=1e-4, atol=0.01
        )
    maps = sorted((data / "cortex/fsLR32k").glob("neurovault*"))
    signals = ngf.read_signals(fslr, maps)
    gifti = write_maps(signals, np.ones((signals.graph.n_vertices, 2)), tmp_path)
    if not shutil.which("wb_command"):
        pytest.skip("needs Connectome Workbench")
    for file in (*gifti, *tmp_path.glob("C*/*band01*.nii")):
        told = subprocess.run(
            ["wb_command", "-file-information", file], capture_output=True, text=True, check=True
        )
        assert (
            "Cerebellum"
            if "CEREBELLUM" in str(file)
            else "CortexRight"
            if "hemi-R" in file.name
            else "CortexLeft"
        ) in told.stdout
        assert not told.stderr


def test_volumes_are_sampled_between_white_and_pial_as_by_nilearn(data, fsaverage5):
    meshes, image = datasets.load_fsaverage("fsaverage5"), data / "pet/Template_FBB_pos.nii.gz"
    theirs = surface.vol_to_surf(
        image,
        meshes["pial"].parts["left"],
        inner_mesh=meshes["white_matter"].parts["left"],
        depth=np.linspace(0.1, 0.9, 5),
    )
    signals, left = ngf.read_signals(fsaverage5, image), fsaverage5.sides == 1
    assert np.allclose(
        (signals.values + signals.band0())[left, 0],
        theirs[fsaverage5.anatomy.elements[left]],
        atol=1e-4,
    )


def test_offset_and_axis_order_change_no_band(run, blob, blob_file, left_map, tmp_path):
    image = nib.load(left_map)
    variants = {
        "offset": nib.Nifti1Image(image.get_fdata() + 1e4, AFFINE),
        "turned": image.as_reoriented([[1, -1], [2, 1], [0, -1]]),
    }
    run("analyze", blob_file, left_map, "--bands", 3, "-o", tmp_path / "left")
    for name, variant in variants.items():
        nib.save(variant, tmp_path / f"in/{name}.nii")
        run("analyze", blob_file, tmp_path / f"in/{name}.nii", "--bands", 3, "-o", tmp_path / name)
        for band in 1, 2, 3:
            plain, varied = (
                tmp_path / f"{n}/{n}_desc-band0{band}_map.nii.gz" for n in ("left", name)
            )
            assert np.allclose(at_vertices(blob, plain), at_vertices(blob, varied), atol=1e-5)
            assert np.array_equal(nib.load(varied).affine, variant.affine)


def test_a_saved_frame_and_graph_give_the_same_maps_for_new_images(
    run, blob, blob_file, left_map, tmp_path
):
    new = save_volume(tmp_path / "in/new.nii", smooth_volume(5))
    run("analyze", blob_file, left_map, "--bands", 4, "-o", tmp_path / "first")
    frame_file = tmp_path / "first/frame.json"
    run(
        "analyze",
        tmp_path / "first/graph.npz",
        new,
        "--frame",
        frame_file,
        "-o",
        tmp_path / "second",
    )
    assert ngf.load_frame(tmp_path / "second/frame.json") == ngf.load_frame(frame_file)
    expected = ngf.decompose(blob, ngf.load_frame(frame_file), ngf.read_signals(blob, new).values)
    assert np.allclose(
        at_vertices(blob, tmp_path / "second/new_desc-band03_map.nii.gz"),
        expected[2, :, 0],
        atol=1e-6,
    )
    assert "already designed" in run.fails(
        "analyze", blob_file, new, "--frame", frame_file, "--bands", 6, "-o", tmp_path / "x"
    )


def test_every_result_has_a_sidecar_and_the_contract_s_columns(run, blob_file, left_map, tmp_path):
    out = tmp_path / "out"
    run("analyze", blob_file, left_map, "--bands", 3, "--exact", "--design", "uniform", "-o", out)
    columns = ["source", "volume", "band", "energy", "fraction", "mean_energy"]
    assert list(table(out / "energy.tsv")) == columns
    assert list(table(out / "laterality.tsv"))[:8] == [
        "source",
        "band",
        "energy_left",
        "energy_right",
        "li",
        "li_shape",
        "volume",
        "li_uncorrected",
    ]
    frame = json.loads((out / "frame.json").read_text())
    assert frame["energy_shares"] == pytest.approx(shares(out), abs=1e-3)
    assert frame["order"] > 0 and frame["tightness_error"] <= 1e-3
    for file in (*out.glob("*.tsv"), *out.glob("*.nii.gz")):
        sidecar = json.loads((out / f"{file.name.split('.')[0]}.json").read_text())
        assert sidecar["Sources"] == ["left.nii.gz"] and sidecar["Settings"]["bands"] == 3
        assert sidecar["Version"] == ngf.__version__
        assert file.suffix != ".tsv" or set(table(file)) <= set(sidecar)
    for file, word in (
        (blob_file, "vertices"),
        (out, "analysis"),
        (out / "frame.json", "uniform"),
        (out / "moments.npz", "moments"),
        (left_map, "RAS"),
    ):
        assert word in run("info", file).out


@pytest.mark.parametrize("extension", [".mat", ".npy", ".tsv"])
def test_matrix_signals_go_out_as_they_came(run, tmp_path, extension):
    signals, file = (
        np.random.default_rng(0).standard_normal((60, 3)),
        tmp_path / f"signals{extension}",
    )
    save, load = {
        ".mat": (
            lambda: io.savemat(file, {"Y": signals}),
            lambda path: io.loadmat(path, spmatrix=False)["signals"],
        ),
        ".npy": (lambda: np.save(file, signals), np.load),
        ".tsv": (lambda: np.savetxt(file, signals, delimiter="\t"), np.loadtxt),
    }[extension]
    save()
    io.savemat(tmp_path / "A.mat", {"A": random_adjacency(0)})
    run(
        "graph",
        "matrix",
        tmp_path / "A.mat",
        "--laplacian",
        "combinatorial",
        "-o",
        tmp_path / "g.npz",
    )
    run("analyze", tmp_path / "g.npz", file, "--bands", 3, "-o", tmp_path / "out")
    run("reconstruct", tmp_path / "out", "-o", tmp_path / "again")
    assert np.allclose(
        load(tmp_path / f"again/signals_desc-reconstructed_map{extension}"), signals, atol=3e-3
    )


def test_the_all_zero_traffic_signal_is_skipped_and_counted(run, data, tmp_path):
    run("graph", "matrix", data / "graphs/A_alameda.mat", "-o", tmp_path / "g.npz")
    output = run(
        "analyze",
        tmp_path / "g.npz",
        data / "graphs/signal_set_alameda.mat",
        "--variable",
        "Y_am",
        "-o",
        tmp_path / "out",
    )
    assert "skipped 1 signal" in output.err
    assert table(tmp_path / "out/energy.tsv")["fraction"].isna().sum() == 7


def test_smooth_leaves_the_outside_and_constants_alone(run, blob, blob_file, tmp_path):
    values = smooth_volume(0, 3, sigma=0) + 500
    values[..., 1] = 7
    values[7, 5, 4, 2] = np.nan
    file = save_volume(
        tmp_path / "in.nii",
        values[::-1],
        nib.Nifti1Image(values, AFFINE).as_reoriented([[0, -1], [1, 1], [2, 1]]).affine,
        tr=1.5,
    )
    run("smooth", blob_file, file, "--tau", 2, "-o", tmp_path / "out.nii.gz")
    image = nib.load(tmp_path / "out.nii.gz")
    result, inside = image.get_fdata()[::-1], np.zeros(SHAPE, bool)
    inside[tuple(blob.voxels.T)] = True
    assert np.array_equal(result[~inside], values[~inside]) and (result[..., 1] == 7).all()
    assert result[inside, 0].std() < 0.5 * values[inside, 0].std() and np.isnan(result).sum() == 1
    assert image.header.get_zooms()[3] == 1.5
    assert "inputs never change" in run.fails("smooth", blob_file, file, "--tau", 2, "-o", file)
    assert "inputs never change" in run.fails(
        "smooth", blob_file, file, "--tau", 2, "-o", tmp_path / "in.nii.gz"
    )


def test_smooth_spreads_no_missing_value_and_keeps_frame_times(run, blob_file, tmp_path):
    values, times = np.full((*SHAPE, 2), 5.0), {"FrameTimesStart": [0, 9], "FrameDuration": [9, 9]}
    values[:6], values[9, 5, 4], values[-1, -1] = 0, np.nan, np.nan
    command = ["smooth", blob_file, save_volume(tmp_path / "in.nii", values, sidecar=times)]
    command += ["--tau", 2, "-o", tmp_path / "out.nii"]
    assert "--missing-value 0" in run(*command, "--missing-value", "none").err
    run(*command)
    assert np.allclose(nib.load(tmp_path / "out.nii").get_fdata(), values, equal_nan=True)
    assert json.loads((tmp_path / "out.json").read_text()).items() >= times.items()


def test_smooth_on_a_surface_and_on_cifti(run, data, fslr, tmp_path):
    graph, file = (
        ngf.save_graph(fslr, tmp_path / "g.npz"),
        next((data / "fmri").glob("*.dtseries.nii")),
    )
    run("smooth", graph, file, "--tau", 4, "-o", tmp_path / "s.dtseries.nii")
    assert ".dtseries.nii" in run.fails(
        "smooth", graph, file, "--tau", 4, "-o", tmp_path / "s.dscalar.nii"
    )
    before, after = (nib.load(path).get_fdata() for path in (file, tmp_path / "s.dtseries.nii"))
    assert np.array_equal(before[:, 59412:], after[:, 59412:])
    assert after[:, :59412].std(axis=0).mean() < 0.8 * before[:, :59412].std(axis=0).mean()
    run(
        "smooth",
        graph,
        *(data / "cortex/fsLR32k").glob("neurovault*"),
        "--tau",
        4,
        "-o",
        tmp_path / "map.func.gii",
    )
    assert len(list(tmp_path.glob("map_hemi-?.func.gii"))) == 2


def test_python_analyze_takes_a_graph_and_an_image_in_memory(blob, left_map, tmp_path, no_figures):
    folder = ngf.analyze(
        blob, nib.load(left_map), tmp_path / "out", ngf.Settings(bands=3, maps="additive")
    )
    total = sum(at_vertices(blob, file) for file in folder.glob("*_map.nii.gz"))
    assert np.allclose(total, at_vertices(blob, left_map), atol=1e-5)


def test_every_exported_name_resolves():
    assert all(getattr(ngf, name).__doc__ for name in ngf.__all__)
