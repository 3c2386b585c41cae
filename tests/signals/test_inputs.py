"""Images as labs have them: the clean file's result, or a refusal that names the file."""

import gzip
import itertools

import h5py
import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn import datasets
from nilearn.surface import SurfaceImage
from scipy import io
from synthetic import (
    AFFINE,
    SHAPE,
    at_vertices,
    itk_text,
    mif_bytes,
    save_gifti,
    save_volume,
    smooth_volume,
    table,
    twin_spheres,
    write_maps,
)

import neurograph_frames as ngf
from neurograph_frames.io.images.image import Volumes
from neurograph_frames.io.images.opening import open_one
from neurograph_frames.signals.inputs import sources_from

VALUES = np.rint(200 * smooth_volume(0)).clip(-100, 100) + 100
TURN = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.3, -0.2, 0.1), [4, -7, 3])


def read(graph, image, **options):
    signals = ngf.read_signals(graph, image, **options)
    return signals.values + signals.band0()


def ramp(points):
    """Linear, so that trilinear sampling must give it exactly."""
    return points @ [1.0, 0.3, -0.5]


def ramp_image(affine, to_graph=None, shape=(64, 64, 64)):
    world = nib.affines.apply_affine(
        affine if to_graph is None else to_graph @ affine, np.moveaxis(np.indices(shape), 0, -1)
    )
    return nib.Nifti1Image(ramp(world), affine)


@pytest.fixture
def twins(tmp_path):
    return ngf.surface_graph(
        *(save_gifti(tmp_path / f"{s}.surf.gii", *mesh) for s, mesh in twin_spheres(200).items())
    )


@given(
    st.permutations(range(3)),
    st.lists(st.sampled_from([1, -1]), min_size=3, max_size=3),
    st.sampled_from(["u1", "i2", "u2", "i4", "f4", "f8"]),
    st.sampled_from("<>"),
    st.sampled_from([nib.Nifti1Image, nib.Nifti2Image]),
    st.sampled_from([".nii", ".nii.gz", ".NII", ".NII.GZ"]),
)
def test_any_storage_gives_the_same_bands_in_world_space(
    blob, tmp_path_factory, axes, flips, dtype, order, kind, extension
):
    turned = nib.Nifti1Image(VALUES, AFFINE).as_reoriented(np.column_stack([axes, flips]))
    image = kind(
        turned.get_fdata().astype(dtype),
        turned.affine,
        kind.header_class(endianness=order),
        dtype=dtype,
    )
    folder, frame = tmp_path_factory.mktemp("stored"), ngf.meyer_frame(3, 1)
    (folder / f"a{extension}").write_bytes(
        (gzip.compress if "z" in extension.lower() else bytes)(image.to_bytes())
    )
    signals = ngf.read_signals(blob, folder / f"a{extension}")
    written = write_maps(signals, ngf.decompose(blob, frame, signals.values)[..., 0].T, folder)
    expected = ngf.decompose(
        blob, frame, blob.remove_mean(VALUES[tuple(blob.voxels.T)][:, None])[0]
    )
    assert np.allclose(at_vertices(blob, written), expected[..., 0].T, atol=1e-4)


def test_scaled_nan_slope_singleton_mgz_and_mif_files_agree(blob, tmp_path):
    scaled = nib.Nifti1Image(((VALUES - 3) * 4).astype("i2"), AFFINE)
    header = scaled.header.copy()
    for name, slope, stored in (
        ("scaled", 0.25, scaled.dataobj),
        ("nan", np.nan, VALUES.astype("i2")),
    ):
        header["scl_slope"], header["scl_inter"], header["vox_offset"] = slope, 3, 352
        (tmp_path / f"{name}.nii").write_bytes(header.binaryblock + bytes(4) + stored.tobytes("F"))
    save_volume(tmp_path / "one.nii", VALUES[..., None])
    nib.save(nib.MGHImage(VALUES, AFFINE), tmp_path / "a.mgz")
    nib.save(nib.Nifti1Pair(VALUES, AFFINE), tmp_path / "pair.img")
    (tmp_path / "a.mif").write_bytes(mif_bytes((VALUES - 1) / 2, more="scaling: 1,2\n"))
    for name in "scaled.nii", "nan.nii", "one.nii", "a.mgz", "pair.hdr", "a.mif":
        assert np.allclose(read(blob, tmp_path / name), VALUES[tuple(blob.voxels.T)][:, None]), name


def test_rounded_affines_are_not_resampled_and_the_source_s_header_is_kept(blob, tmp_path):
    image = nib.Nifti1Image(VALUES, AFFINE + np.pad(np.full((3, 4), 2e-5), ((0, 1), (0, 0))))
    image.header.set_qform(AFFINE, 1)
    image.header.set_sform(image.affine, 4)
    image.header.set_xyzt_units("mm", "msec")
    signals = ngf.read_signals(blob, image)
    assert np.allclose(
        (signals.values + signals.band0())[:, 0], VALUES[tuple(blob.voxels.T)], rtol=0, atol=1e-9
    )
    header = nib.load(write_maps(signals, signals.values, tmp_path)).header
    assert header.get_data_dtype() == np.float32
    assert all(
        np.array_equal(header[key], image.header[key])
        for key in ("qform_code", "sform_code", "srow_x", "xyzt_units")
    )


def test_oblique_images_of_another_voxel_size_go_through_the_affines(blob):
    affine = TURN @ nib.affines.from_matvec(np.diag([-2, 2.5, 2]), [60, -120, -100])
    assert np.allclose(read(blob, ramp_image(affine))[:, 0], ramp(blob.positions), atol=1e-4)


def itk_h5(path, matrix, shift):
    """An affine after a constant warp, as ANTs stores them."""
    lps = np.diag([-1, -1, 1, 1]) @ matrix @ np.diag([-1, -1, 1, 1])
    pieces = [
        ("CompositeTransform", None, None),
        ("AffineTransform", [*lps[:3, :3].ravel(), *lps[:3, 3]], [0, 0, 0]),
        (
            "DisplacementFieldTransform",
            np.tile(shift * [-1, -1, 1], 27),
            [3, 3, 3, *[-200] * 3, *[200] * 3, *np.eye(3).ravel()],
        ),
    ]
    with h5py.File(path, "w") as file:
        for index, (kind, parameters, fixed) in enumerate(pieces):
            group = file.create_group(f"TransformGroup/{index}")
            group["TransformType"] = [f"{kind}_double_3_3".encode()]
            if parameters is not None:
                group["TransformParameters"], group["TransformFixedParameters"] = (
                    np.array(parameters, float),
                    np.array(fixed, float),
                )


@pytest.mark.parametrize("form", ["text", "inverse", "binary", "chain", "h5", "fsl"])
def test_transforms_bring_an_image_to_the_graph(blob, tmp_path, form):
    affine, file = (
        nib.affines.from_matvec(np.diag([2, 2.5, 2]), [-60, -120, -100]),
        tmp_path / "xfm.mat",
    )
    image, steps = ramp_image(affine, np.linalg.inv(TURN)), [(file, form == "inverse")]
    shift = nib.affines.from_matvec(np.eye(3), [3.0, -2, 5])
    if form in ("text", "inverse"):
        file.write_text(itk_text(np.linalg.inv(TURN) if form == "inverse" else TURN))
    elif form == "binary":
        numbers = [float(word) for word in itk_text(TURN).splitlines()[3].split()[1:]]
        io.savemat(
            file,
            {"AffineTransform_double_3_3": np.array(numbers)[:, None], "fixed": np.zeros((3, 1))},
            format="4",
        )
    elif form == "chain":
        file.write_text(itk_text(TURN @ np.linalg.inv(shift)))
        (tmp_path / "then.txt").write_text(itk_text(shift))
        steps.append((tmp_path / "then.txt", False))
    elif form == "h5":
        itk_h5(tmp_path / "xfm.h5", TURN @ np.linalg.inv(shift), shift[:3, 3])
        steps = [(tmp_path / "xfm.h5", False)]
    else:
        # FLIRT works in voxel mm, with x reversed in right-handed images.
        def to_flirt(grid, length):
            sizes = nib.affines.voxel_sizes(grid)
            return nib.affines.from_matvec(
                np.diag(sizes * [-1, 1, 1]), [(length - 1) * sizes[0], 0, 0]
            ) @ np.linalg.inv(grid)

        np.savetxt(
            file,
            to_flirt(AFFINE, SHAPE[0]) @ np.linalg.inv(TURN) @ np.linalg.inv(to_flirt(affine, 64)),
        )
    assert np.allclose(read(blob, image, transforms=steps)[:, 0], ramp(blob.positions), atol=1e-3)


def test_no_overlap_and_other_spaces_are_refused(run, blob_file, tmp_path):
    far = save_volume(
        tmp_path / "in/far.nii", VALUES, nib.affines.from_matvec(3 * np.eye(3), [15, -60, -45])
    )
    assert "far.nii: its coverage is only" in run.fails(
        "analyze", blob_file, far, "-o", tmp_path / "out"
    )
    assert not (tmp_path / "out").exists()
    graph = ngf.voxel_graph(save_volume(tmp_path / "tpl-SUIT_mask.nii", np.ones(SHAPE)))
    other = save_volume(tmp_path / "sub-1_space-MNI152Lin_stat.nii", VALUES)
    with pytest.raises(ngf.InputError, match="space MNI152Lin and the graph in SUIT"):
        ngf.read_signals(graph, other)
    assert ngf.read_signals(graph, other, ngf.Settings(ignore_space=True)).covered.mean() > 0.99


@pytest.mark.parametrize("fault", ["no forms", "mirrored forms", "analyze"])
def test_unverifiable_sides_need_a_decision_that_the_report_tells(run, tmp_path, fault):
    file = tmp_path / ("in/a.img" if fault == "analyze" else "in/a.nii")
    file.parent.mkdir()
    image = (nib.AnalyzeImage if fault == "analyze" else nib.Nifti1Image)(VALUES, None)
    if fault == "mirrored forms":
        image.header.set_sform(AFFINE, 2)
        image.header.set_qform(np.diag([-1, 1, 1, 1]) @ AFFINE, 1)
    nib.save(image, file)
    graph = ngf.voxel_graph(nib.Nifti1Image(np.ones(SHAPE), nib.load(file).affine))
    saved = ngf.save_graph(graph, tmp_path / "g.npz")
    assert "--no-flip-unoriented" in run.fails("analyze", saved, file, "-o", tmp_path / "out")
    output = run(
        "analyze",
        saved,
        file,
        "--no-flip-unoriented",
        "--bands",
        2,
        "-o",
        tmp_path / "out",
    )
    assert "Left and right are unverified" in output.err
    assert "Left and right are unverified" in (tmp_path / "out/report.html").read_text()


def test_real_odd_volumes(data, mni_cerebellum):
    afni = data / "odd_files/saccade.I_C.MNI.nii.gz"
    assert not ngf.read_signals(mni_cerebellum, afni).is_series
    stored, signals = (
        at_vertices(mni_cerebellum, afni)[:, 0],
        ngf.read_signals(mni_cerebellum, afni),
    )
    assert np.allclose(read(mni_cerebellum, afni), stored[signals.covered])
    assert not stored[~signals.covered].all(axis=1).any()
    holed = data / "odd_files/motor_lips_nan.nii.gz"
    assert np.array_equal(
        ngf.read_signals(mni_cerebellum, holed).covered,
        np.isfinite(at_vertices(mni_cerebellum, holed)),
    )


def test_a_field_of_view_that_cuts_the_graph_is_missing_data(blob, tmp_path):
    slab = nib.Nifti1Image(VALUES, AFFINE).slicer[:, :, 3:]
    filled = smooth_volume(0, 5)
    filled[:, :, :3] = 0
    for image, settings in (
        (slab, None),
        (nib.Nifti1Image(filled, AFFINE), None),
        (nib.Nifti1Image(filled[..., 0], AFFINE), ngf.Settings(missing_value=0)),
        (nib.Nifti1Image(filled[..., 0], AFFINE), None),
    ):
        assert np.array_equal(
            ngf.read_signals(blob, image, settings).covered, blob.voxels[:, 2] >= 3
        )
    with pytest.warns(ngf.AnalysisWarning, match="missing_value=0"):
        ngf.read_signals(
            blob, nib.Nifti1Image(filled[..., 0], AFFINE), ngf.Settings(missing_value=None)
        )


def test_a_cifti_file_is_written_back_as_nibabel_reads_it(data, tmp_path):
    source = nib.load(next(data.glob("fmri/*.dtseries.nii")))
    image = open_one(source.get_filename())
    volumes = Volumes(image.gather(), image.n_volumes, image.is_series, image.tr)
    written = nib.load(image.canvas.write(tmp_path / "again", volumes)[0])
    assert all(written.header.get_axis(axis) == source.header.get_axis(axis) for axis in (0, 1))
    assert np.array_equal(written.get_fdata(), source.get_fdata())


@pytest.mark.parametrize(
    ("right", "wrong"),
    [(b'IndexOffset="3"', b'IndexOffset="2"'), (b'NumberOfVertices="3"', b'NumberOfVertices="2"')],
)
def test_cifti_structures_that_do_not_add_up_are_refused(tmp_path, right, wrong):
    left, other = (
        nib.cifti2.BrainModelAxis.from_mask(np.ones(3), name)
        for name in ("CortexLeft", "CortexRight")
    )
    image = nib.Cifti2Image(np.ones((1, 6)), (nib.cifti2.ScalarAxis(["map"]), left + other))
    file = tmp_path / "odd.dscalar.nii"
    file.write_bytes(image.to_bytes().replace(right, wrong))
    with pytest.raises(ngf.InputError, match=r"odd.dscalar.nii.*structure"):
        open_one(file)


def test_real_odd_cifti_files(data, fslr, tmp_path):
    thickness = read(fslr, data / "odd_files/fs_LR.32k.LR.thickness.dscalar.nii")
    assert 2 < np.median(thickness) < 3
    source = nib.load(data / "odd_files/Conte69.MyelinAndCorrThickness.32k_fs_LR.dscalar.nii")
    signals = ngf.read_signals(fslr, source.get_filename())
    written = nib.load(write_maps(signals, signals.values + signals.band0(), tmp_path))
    ours, theirs = (image.header.get_axis(1) for image in (written, source))
    places = {key: index for index, key in enumerate(zip(theirs.name, theirs.vertex, strict=True))}
    assert np.allclose(
        written.get_fdata(),
        source.get_fdata()[:, [places[key] for key in zip(ours.name, ours.vertex, strict=True)]],
        atol=1e-5,
    )
    with pytest.raises(ngf.InputError, match=r"91282.*CIFTI-1.*wb_command -file-convert"):
        ngf.read_signals(fslr, data / "odd_files/91282_Greyordinates.dscalar.nii")


@pytest.mark.parametrize(
    "pattern",
    [
        "x_hemi-{S}_stat.func.gii",
        "{s}h.x.func.gii",
        "x.{s}h.mgz",
        "x.{S}.shape.gii.gz",
        "{s}h.x",
        "tap_lh.{S}.FUNC.GII",
    ],
)
def test_hemispheres_pair_up_by_name_in_any_order(twins, tmp_path, pattern):
    values, files = np.random.default_rng(0).random((2, 200), np.float32), []
    for side, row in zip("LR", values, strict=True):
        file = tmp_path / pattern.format(S=side, s=side.lower())
        if ".gii" in file.name.lower():
            content = save_gifti(tmp_path / "plain.gii", row).read_bytes()
            file.write_bytes(gzip.compress(content) if file.suffix == ".gz" else content)
        elif file.suffix == ".mgz":
            nib.save(nib.MGHImage(row[:, None, None], np.eye(4)), file)
        else:
            nib.freesurfer.write_morph_data(file, row)
        files.insert(0, file)
    assert np.allclose(read(twins, files)[:, 0], values.ravel())


def test_a_name_that_marks_both_sides_needs_the_file_s_own_word(twins, tmp_path):
    values = np.random.default_rng(0).random((2, 200), np.float32)
    with pytest.raises(ngf.InputError, match=r"L_hand_rh.*which hemisphere"):
        ngf.read_signals(twins, save_gifti(tmp_path / "bare/L_hand_rh.func.gii", values[1]))
    files = [
        save_gifti(tmp_path / f"L_hand_{mark}.func.gii", row, structure=structure)
        for mark, structure, row in zip(
            ("lh", "rh"), ("CortexLeft", "CortexRight"), values, strict=True
        )
    ]
    (source,) = sources_from(files[::-1])
    assert source.stem == "L_hand" and np.allclose(read(twins, source.files)[:, 0], values.ravel())


@pytest.mark.parametrize(("folders", "count"), [(("sub-01", "sub-02"), 2), (("lh", "rh"), 1)])
def test_hemispheres_of_two_people_are_not_paired(tmp_path, folders, count):
    files = [
        save_gifti(tmp_path / folder / f"{mark}.x.func.gii", np.zeros(9))
        for folder, mark in zip(folders, ("lh", "rh"), strict=True)
    ]
    assert len(sources_from(files)) == count


@pytest.mark.parametrize(
    "pattern", ["{who}/{s}h_L_hand.func.gii", "{who}/{S}H/{s}h.x.gii", "{who}/{s}h/x.func.gii"]
)
def test_each_person_s_hemispheres_find_each_other(tmp_path, pattern):
    files = [
        save_gifti(
            tmp_path / pattern.format(who=who, S=side[0], s=side[0].lower()),
            np.zeros(9),
            structure=f"Cortex{side}",
        )
        for side in ("Left", "Right")
        for who in "ab"
    ]
    pairs = [source.files for source in sources_from(files)]
    assert pairs == [list(map(str, files[::2])), list(map(str, files[1::2]))]


def test_template_data_are_refused_on_a_participant_s_own_surfaces(tmp_path):
    graph = ngf.surface_graph(
        *(
            save_gifti(tmp_path / f"sub-1_hemi-{side}_space-fsLR_midthickness.surf.gii", *mesh)
            for side, mesh in twin_spheres(200).items()
        )
    )
    file = save_volume(tmp_path / "sub-1_space-MNI152NLin6Asym_stat.nii", smooth_volume(0))
    with pytest.raises(ngf.InputError, match="the graph in T1w"):
        ngf.read_signals(graph, file)


def test_seeds_in_another_space_are_refused(tmp_path):
    graph = ngf.voxel_graph(save_volume(tmp_path / "space-T1w_mask.nii", np.ones(SHAPE)))
    series = save_volume(tmp_path / "space-anat_bold.nii", smooth_volume(0, 9))
    seeds = save_volume(tmp_path / "tpl-MNI152NLin6Asym_dseg.nii", np.ones(SHAPE))
    with pytest.raises(ngf.InputError, match=r"dseg.nii is in space MNI"):
        ngf.read_signals(graph, series, seeds=seeds)


@pytest.mark.parametrize(
    "setting", [{"pet_window": (0, 60)}, {"reference_labels": [8]}, {"high_pass": 0.01}]
)
def test_a_setting_without_effect_draws_a_warning(blob, left_map, setting):
    with pytest.warns(ngf.AnalysisWarning, match="had no effect on left"):
        ngf.read_signals(blob, left_map, ngf.Settings(**setting))


def test_a_loaded_image_keeps_its_sidecar(blob, tmp_path, no_figures):
    times = {"FrameTimesStart": [0, 60], "FrameDuration": [60, 180]}
    values = smooth_volume(0, 2)
    image = nib.load(save_volume(tmp_path / "in/scan.nii", values, sidecar=times))
    mean = (values @ [0.25, 0.75])[tuple(blob.voxels.T)]
    assert np.allclose(read(blob, image)[:, 0], mean, atol=1e-6)
    out = ngf.analyze(blob, image, tmp_path / "out", ngf.Settings(bands=2))
    assert len(table(out / "energy.tsv")) == 2


def test_a_pair_of_gifti_images_in_memory_is_one_input(twins, tmp_path, no_figures):
    random = np.random.default_rng(0)
    pair = [
        nib.load(save_gifti(tmp_path / f"{n}.gii", gain * random.random(200), structure=structure))
        for n, (structure, gain) in enumerate((("CortexRight", 1), ("CortexLeft", 3)))
    ]
    out = ngf.analyze(twins, pair, tmp_path / "out", ngf.Settings(bands=2))
    assert table(out / "laterality.tsv")["li"].gt(0.5).tolist() == [True, True]


def test_a_nilearn_surface_image_is_read(fsaverage5):
    values = np.random.default_rng(0).random((2, 10242))
    image = SurfaceImage(
        datasets.load_fsaverage("fsaverage5")["pial"], {"right": values[1], "left": values[0]}
    )
    assert np.allclose(read(fsaverage5, image)[:, 0], values.ravel()[fsaverage5.anatomy.elements])


def test_surface_files_that_do_not_fit(run, twins, tmp_path):
    graph, values = ngf.save_graph(twins, tmp_path / "g.npz"), np.random.default_rng(0).random(200)
    for name, row, structure, cause in (
        ("lh.short.gii", values[:150], None, "150 vertices and the graph's mesh 200"),
        ("lh.swapped.gii", values, "CortexRight", "left and right are swapped"),
        ("unnamed.gii", values, None, "which hemisphere"),
    ):
        message = run.fails(
            "analyze",
            graph,
            save_gifti(tmp_path / "in" / name, row, structure=structure),
            "-o",
            tmp_path / "out",
        )
        assert name in message and cause in message
    output = run(
        "analyze",
        graph,
        save_gifti(tmp_path / "in/one.gii", values, structure="CortexRight"),
        "--bands",
        2,
        "-o",
        tmp_path / "out",
    )
    assert "no laterality" in output.err
    assert {file.name for file in (tmp_path / "out").glob("*band01*.gii")} == {
        "one_hemi-R_desc-band01_map.func.gii"
    }


def test_shared_stems_and_odd_characters_overwrite_nothing(run, blob, blob_file, tmp_path):
    names = ["a/map.nii", "b/map.nii", "b/MAP.nii.gz", "é + ü/=cmd <b>x$_$.nii"]
    files = [
        save_volume(tmp_path / "in" / name, smooth_volume(seed)) for seed, name in enumerate(names)
    ]
    out = tmp_path / "öut put+"
    run("analyze", blob_file, *files, "--bands", 2, "--maps", "additive", "-o", out)
    stems = table(out / "energy.tsv")["source"].unique()
    assert stems[-1] == "'=cmd <b>x$_$"
    for stem, file in zip(stems, files, strict=True):
        total = sum(
            at_vertices(blob, out / f"{stem.lstrip(chr(39))}_desc-band0{band}_map.nii.gz")
            for band in range(3)
        )
        assert np.allclose(total, at_vertices(blob, file), atol=1e-5)
    assert "<b>" not in (out / "report.html").read_text()
    assert "given twice" in run.fails("analyze", blob_file, files[0], files[0], "-o", out)


def damaged_files(folder):
    whole = nib.Nifti1Image(smooth_volume(0, 4), AFFINE)
    packed, huge = gzip.compress(whole.to_bytes()), nib.Nifti2Header()
    huge.set_data_shape((700, 700, 700, 40_000))
    huge.set_sform(AFFINE, 1)
    contents = {
        "cut.nii": (whole.to_bytes()[:-9], "truncated"),
        "cut.nii.gz": (packed[:-200], "truncated"),
        "flipped.nii.gz": (packed[:-6] + bytes([packed[-6] ^ 1]) + packed[-5:], "damaged"),
        "empty.nii": (b"", "empty"),
        "text.nii": (b"hello " * 100, "not an image"),
        "broken.gii": (b"<GIFTI", "damaged"),
        "pointer.nii.gz": (b"/annex/objects/MD5E-s1--0.nii.gz\n", "datalad get"),
        "huge.nii.gz": (gzip.compress(huge.binaryblock + bytes(400)), "claims"),
        "elsewhere.mif": (mif_bytes(VALUES, file="cut.nii"), "another file"),
        "complex.nii": (nib.Nifti1Image(VALUES.astype("c8"), AFFINE).to_bytes(), "complex"),
    }
    for name, (content, _) in contents.items():
        (folder / name).write_bytes(content)
    (folder / "link.nii.gz").symlink_to(".git/annex/objects/nowhere")
    np.save(folder / "pickle.npy", np.array([{}, {}]), allow_pickle=True)
    more = {
        "link.nii.gz": "datalad get",
        "absent.nii": "no such file",
        "pickle.npy": "not real numbers",
    }
    return itertools.chain(((name, cause) for name, (_, cause) in contents.items()), more.items())


def test_damaged_files_are_named_with_the_cause(run, blob_file, tmp_path):
    (tmp_path / "in").mkdir()
    for name, cause in damaged_files(tmp_path / "in"):
        message = run.fails("analyze", blob_file, tmp_path / "in" / name, "-o", tmp_path / "out")
        assert name in message and cause in message, message


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--bands", 10_000], "limit of 256"),
        (["--max-order", 10**7], "limit of 100,000"),
        (["--energy-fraction", 70], "at most 1"),
        (["--mem", "0.001"], "--mem"),
    ],
)
def test_settings_beyond_the_limits_are_refused(run, blob_file, left_map, tmp_path, options, cause):
    assert cause in run.fails("analyze", blob_file, left_map, *options, "-o", tmp_path / "out")
