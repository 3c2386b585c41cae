"""Maps or a time series, masks and templates: a file is read as it was meant."""

import bz2
import gzip
import json
import time
import zipfile
from importlib import util
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, sparse
from synthetic import (
    AFFINE,
    SHAPE,
    ellipsoid,
    save_gifti,
    save_volume,
    smooth_volume,
    twin_spheres,
    write_maps,
)

import neurograph_frames as ngf
from neurograph_frames.errors import held_warnings
from neurograph_frames.graphs.masks import mask_anatomy
from neurograph_frames.io import templates
from neurograph_frames.io.images.matrices import read_adjacency
from neurograph_frames.io.images.opening import open_one
from neurograph_frames.io.images.vertex_masks import read_vertex_mask
from neurograph_frames.io.matlab import read_variables
from neurograph_frames.io.names import space_label, spaces_differ
from neurograph_frames.signals.inputs import sources_from

STACK = smooth_volume(0, 4)


def read(graph, image, **settings):
    with held_warnings() as said:
        signals = ngf.read_signals(graph, image, ngf.Settings(**settings))
    return signals, " ".join(said)


@pytest.mark.parametrize(
    ("name", "tr", "intent", "sidecar", "kind", "is_guess"),
    [
        ("all.nii", 2, "z score", None, "maps", False),
        ("all.nii", 2, "z score", {"RepetitionTime": 2}, "maps", True),
        ("all.nii", 0, None, None, "maps", True),
        ("all.mgz", 0, None, None, "maps", True),
        ("all_cope1.nii", 2, None, None, "maps", True),
        ("all.nii", 1, None, None, "timeseries", True),
        ("all.nii", None, None, None, "timeseries", True),
        ("rest.mgz", 0, None, None, "timeseries", True),
        ("all.nii", 2, None, None, "timeseries", False),
        ("all.mgz", 2, None, None, "timeseries", False),
        ("all.nii", 0, None, {"TR": 2}, "timeseries", False),
        ("sub-1_bold.nii", 0, "z score", None, "timeseries", False),
    ],
)
def test_several_volumes(blob, tmp_path, name, tr, intent, sidecar, kind, is_guess):
    image = (nib.MGHImage if name.endswith("mgz") else nib.Nifti1Image)(STACK, AFFINE)
    if name.endswith("mgz"):
        image.header["tr"] = 1000 * tr
    elif tr is not None:
        image.header.set_xyzt_units("mm", "sec")
        image.header.set_intent(intent or "none")
        image.header["pixdim"][4] = tr
    image.to_filename(tmp_path / name)
    if sidecar:
        (tmp_path / "all.json").write_text(json.dumps(sidecar))
    signals, said = read(blob, tmp_path / name)
    assert (signals.details["signal_type"], "--signal-type" in said) == (kind, is_guess)
    assert read(blob, tmp_path / name, dummy_scans=1)[0].is_series


def test_maps_that_we_wrote_are_read_as_maps(blob, tmp_path):
    maps, _ = read(blob, save_volume(tmp_path / "a.nii", STACK, tr=2), signal_type="maps")
    again, said = read(blob, write_maps(maps, maps.values, tmp_path))
    assert np.allclose(again.values + again.band0(), maps.values, atol=1e-6) and not said


@pytest.mark.parametrize(("intent", "is_series"), [("t test", False), ("time series", True)])
def test_a_gifti_file_s_intent_counts(intent, is_series):
    arrays = [nib.gifti.GiftiDataArray(np.ones(9, "f4"), intent) for _ in range(3)]
    image = open_one(nib.GiftiImage(darrays=arrays))
    assert (image.is_series, image.is_guess) == (is_series, False)


def afni_head(**attributes):
    blocks = []
    for name, value in attributes.items():
        if isinstance(value, str):
            kind, count, text = "string", len(value) + 1, f"'{value}~"
        else:
            kind = "float" if isinstance(value[0], float) else "integer"
            count, text = len(value), " " + " ".join(map(str, value))
        blocks.append(f"\ntype = {kind}-attribute\nname = {name}\ncount = {count}\n{text}\n")
    return "".join(blocks)


@pytest.mark.parametrize(
    ("ending", "pack"), [("", bytes), (".gz", gzip.compress), (".bz2", bz2.compress)]
)
def test_an_afni_bucket_of_mixed_types(blob, tmp_path, ending, pack):
    """Stored from front to back, top to bottom and right to left, with no matrix in the header."""
    whole = np.rint(STACK[..., 0] * 1000)
    stored = [
        v[::-1, ::-1, ::-1].transpose(1, 2, 0)
        for v in (whole.astype(">i2"), STACK[..., 1].astype(">f4"))
    ]
    head, brik = tmp_path / "stats+tlrc.HEAD", tmp_path / f"stats+tlrc.BRIK{ending}"
    brik.write_bytes(pack(b"".join(volume.tobytes("F") for volume in stored)))
    head.write_text(
        afni_head(
            DATASET_RANK=[3, 2],
            DATASET_DIMENSIONS=list(stored[0].shape),
            ORIENT_SPECIFIC=[3, 5, 0],
            ORIGIN=[30.0, -21.0, -21.0],
            DELTA=[3.0, -3.0, 3.0],
            BRICK_TYPES=[1, 3],
            BRICK_FLOAT_FACS=[0.001, 0.0],
            BYTEORDER_STRING="MSB_FIRST",
            BRICK_LABS="go#0_Coef~go#0_Tstat",
        )
    )
    (source,) = sources_from([brik, head])
    signals, _ = read(blob, source.files)
    assert (source.stem, signals.details["volume_names"]) == (
        "stats+tlrc",
        ["go#0_Coef", "go#0_Tstat"],
    )
    assert np.allclose(
        signals.values + signals.band0(), STACK[tuple(blob.voxels.T)][:, :2], atol=1e-3
    )


def test_a_real_afni_series_is_read_as_nibabel_reads_it():
    file = Path(nib.__file__).parent / "tests/data/example4d+orig.HEAD"
    theirs = nib.load(file)
    for ours in open_one(file), open_one(theirs):
        assert (ours.is_series, ours.tr) == (True, 3) and np.allclose(
            ours.canvas.affine, theirs.affine
        )
        assert np.array_equal(ours.gather().T, theirs.get_fdata().reshape(-1, 3, order="F"))


@pytest.mark.parametrize("extension", [".mgh", ".nii.gz"])
def test_folded_overlays_are_unfolded(fsaverage5, tmp_path, extension):
    values = np.random.default_rng(0).random((2, 10242), np.float32)
    kind = nib.MGHImage if extension == ".mgh" else nib.Nifti1Image
    files = [tmp_path / f"{side}.sig{extension}" for side in ("lh", "rh")]
    for file, row in zip(files, values, strict=True):
        kind(row.reshape(1707, 1, 6, order="F"), np.eye(4)).to_filename(file)
    (source,) = sources_from(files)
    signals, _ = read(fsaverage5, source.files)
    assert np.allclose(
        (signals.values + signals.band0())[:, 0], values.ravel()[fsaverage5.anatomy.elements]
    )


def test_a_loaded_gzipped_series_is_unpacked_once(tmp_path):
    values = np.random.default_rng(0).random((20, 20, 20, 300))
    nib.Nifti1Image(values, AFFINE, dtype="i2").to_filename(file := tmp_path / "run.nii.gz")
    seconds = []
    for load in nib.load(file).get_fdata, open_one(nib.load(file)).gather:
        start = time.process_time()
        result = load()
        seconds.append(time.process_time() - start)
    assert np.allclose(result.T, values.reshape(-1, 300, order="F"), atol=1e-4)
    assert seconds[1] < 10 * seconds[0] + 0.2


def test_matlab_73_matrices(tmp_path):
    dense, graph = np.arange(12.0).reshape(4, 3), sparse.csc_array(np.triu(np.ones((4, 4)), 1))
    with h5py.File(file := tmp_path / "a.mat", "w", userblock_size=512) as content:
        content["signals"], content["note"] = dense.T, np.ones((4, 1), "u2")
        content["A/data"], content["A/ir"], content["A/jc"] = (
            graph.data,
            graph.indices,
            graph.indptr,
        )
        content["A"].attrs["MATLAB_sparse"] = 4
        for name, kind in ("signals", "double"), ("A", "double"), ("note", "char"):
            content[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with file.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert np.array_equal(open_one(file).gather(), dense.T)
    assert np.array_equal(read_adjacency(file)[0].toarray(), graph.toarray())


@pytest.mark.parametrize(
    ("name", "word"),
    [
        ("a.nrrd", "NRRD"),
        ("a.vmp", "BrainVoyager"),
        ("IM0001", "DICOM"),
        ("lh.a.niml.dset", "SUMA"),
    ],
)
def test_a_format_that_is_not_read_is_named(blob, tmp_path, name, word):
    (tmp_path / name).write_bytes(b"x" * 128 + (b"DICM" if word == "DICOM" else b"") + bytes(400))
    with pytest.raises(ngf.InputError, match=f"{name}.*{word}.*Convert") as caught:
        ngf.read_signals(blob, tmp_path / name)
    assert "damaged" not in str(caught.value)


def test_inputs_of_one_name_are_told_apart_by_their_folders(tmp_path):
    names = [f"{who}.feat/stats/cope1.nii.gz" for who in ("s10", "s2")]
    sources = sources_from([save_volume(tmp_path / name, STACK[..., 0]) for name in names])
    assert [source.stem for source in sources] == ["s10_cope1", "s2_cope1"]
    assert [source.citations for source in sources] == [[name] for name in names]


@given(st.sampled_from(["u1", "i2"]), st.integers(48, 200))
def test_labels_that_a_scale_factor_moved_are_found(tmp_path_factory, dtype, top):
    labels = ellipsoid() * np.where(np.arange(15) < 7, 8, 47)[:, None, None] * 1.0
    labels[0, 0, 0] = top + 1e-9
    file = tmp_path_factory.getbasetemp() / "scaled_labels.nii"
    nib.Nifti1Image(labels, AFFINE, dtype=dtype).to_filename(file)
    found = mask_anatomy(file, np.array([8, 47])).elements
    assert np.array_equal(found, np.flatnonzero(ellipsoid().ravel("F")))


@pytest.mark.parametrize("scale", [100, 255])
def test_probabilities_in_whole_numbers_are_cut_at_one_half(scale):
    chance = ndimage.gaussian_filter(ellipsoid() * 1.0, 1)
    stored = np.rint(scale * chance / chance.max()).astype("u1")
    with pytest.warns(ngf.AnalysisWarning, match="threshold sets this"):
        assert (
            ngf.voxel_graph(nib.Nifti1Image(stored, AFFINE)).n_vertices
            == (stored > scale / 2).sum()
        )


def test_a_hundred_labels_are_not_taken_for_percentages():
    x, y, z = np.indices((15, 15, 12)) // 3
    labels = (1 + x + 5 * y + 25 * z).astype("u1")
    assert ngf.voxel_graph(nib.Nifti1Image(labels, AFFINE)).n_vertices == labels.size


def test_a_cifti_mask_s_values_count(tmp_path):
    random, models = np.random.default_rng(0), nib.cifti2.BrainModelAxis
    cortex = models.from_mask(np.ones(50), "CortexLeft")
    axis = cortex + models.from_mask(np.ones(SHAPE), "CerebellumLeft", AFFINE)
    wall = np.arange(50) < 9

    def saved(values):
        image = nib.Cifti2Image(values[None], (nib.cifti2.ScalarAxis(["x"]), axis))
        image.to_filename(tmp_path / "x.dscalar.nii")
        return tmp_path / "x.dscalar.nii"

    mask = np.concatenate([~wall, ellipsoid().ravel()]) * 1.0
    assert np.array_equal(read_vertex_mask(saved(mask), "L", 50) > 0, ~wall)
    assert np.array_equal(
        mask_anatomy(saved(mask)).elements, np.flatnonzero(ellipsoid().ravel("F"))
    )
    data = random.normal(size=len(mask))
    assert (read_vertex_mask(saved(data), "L", 50) > 0).all()
    assert len(mask_anatomy(saved(data)).elements) == np.prod(SHAPE)


def test_a_space_is_its_whole_name():
    one, two, bare = (
        space_label(f"sub-1_space-MNIInfant{c}_bold.nii") for c in ("_cohort-1", "_cohort-2", "")
    )
    assert spaces_differ(one, two) and not spaces_differ(one, one) and not spaces_differ(one, bare)
    assert space_label("sub-1_desc-ref_mask.nii.gz") == "T1w" and not space_label("sub-1_con.nii")


def test_fsaverage6_has_a_pial_surface_and_no_medial_wall(tmp_path):
    for side, (points, faces) in twin_spheres().items():
        stem = tmp_path / f"templateflow/tpl-fsaverage/tpl-fsaverage_hemi-{side}_den-41k"
        save_gifti(f"{stem}_white.surf.gii", points, faces)
        save_gifti(f"{stem}_pial.surf.gii", 1.05 * points, faces)
        labels = np.digitize(np.abs(points[:, 0]), [8, 12, 40]).astype("i4")
        image = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(labels, "label")])
        for key, name in enumerate(["unknown", "corpuscallosum", "precuneus", "insula"]):
            image.labeltable.labels.append(nib.gifti.GiftiLabel(key))
            image.labeltable.labels[-1].label = name
        image.to_filename(f"{stem}_atlas-Desikan2006_seg-aparc_dseg.label.gii")
    graph = ngf.surface_graph(template="fsaverage6")
    assert graph.n_vertices == 2 * (labels > 1).sum() and graph.anatomy.half_thickness.any()


def test_every_template_file_is_fetched_and_is_templateflow_s(monkeypatch, tmp_path):
    with pytest.raises(ngf.InputError, match="ngf fetch"):
        templates.cerebellum_lobules("SUIT")
    asked = []
    monkeypatch.setattr(templates, "templateflow_file", lambda name: asked.append(name) or tmp_path)
    templates.fetch_templates()
    fetched = set(asked)
    for space in (*templates.CEREBELLUM_TEMPLATES, "SUIT"):
        templates.cerebellum_lobules(space)
    for space in templates.CEREBELLUM_TEMPLATES:
        templates.cerebellum_atlas(space)
    for template in templates.SURFACE_TEMPLATES:
        for side in "LR":
            templates.surface_files(template, side)
    assert set(asked) == fetched
    (package,) = util.find_spec("templateflow").submodule_search_locations
    with zipfile.ZipFile(Path(package) / "conf/templateflow-skel.zip") as skeleton:
        assert fetched <= {Path(name).name for name in skeleton.namelist()}


def test_matlab_73_variables_keep_their_shapes_and_order(tmp_path):
    shapes = {"a": (1, 5), "b": (5, 1), "c": (5, 2), "d": (1, 1)}
    with h5py.File(file := tmp_path / "a.mat", "w", userblock_size=512) as content:
        for name, shape in shapes.items():
            content[name] = np.ones(shape).T
            content[name].attrs["MATLAB_class"] = np.bytes_("double")
    with file.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert [(name, m.shape) for name, m in read_variables(file).items()] == list(shapes.items())
