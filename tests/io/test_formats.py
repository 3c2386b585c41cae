"""Stored files keep opening, and damaged ones end in our own error."""

import io
import json
import resource
import sys
import zipfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import mif_bytes, smooth_volume

import neurograph_frames as ngf
from neurograph_frames.io.files import reading
from neurograph_frames.io.images.opening import open_one

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "version1"
ODD_VALUES = st.sampled_from(
    [
        None,
        -1,
        0,
        1e308,
        10**12,
        float("nan"),
        "x",
        "",
        [],
        [1],
        {},
        True,
        {"__array__": "array1.npy"},
    ]
)


def use_graph(path):
    graph = ngf.load_graph(path)
    graph.describe()
    return ngf.smooth(graph, np.ones((graph.n_vertices, 1)), 1 / graph.lmax)


READERS = {
    "voxels.npz": use_graph,
    "surface.npz": use_graph,
    "matrix.npz": use_graph,
    "moments.npz": lambda path: ngf.load_energy(path).in_bands(ngf.meyer_frame(3, 2)),
    "frame.json": lambda path: ngf.load_frame(path)([0, 1]),
    "merged.json": lambda path: ngf.load_frame(path)([0, 1]),
    "image.mif": lambda path: open_one(path).gather(),
}


def original(name):
    return (
        mif_bytes(smooth_volume(0, 2)[:3, :3, :3])
        if name == "image.mif"
        else (VERSION_1 / name).read_bytes()
    )


@contextmanager
def little_memory():
    """Let the process take 128 MB more than it has. Only Linux enforces that."""
    if sys.platform != "linux":
        yield
        return
    limits = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(
        resource.RLIMIT_DATA, (psutil.Process().memory_info().data + 2**27, limits[1])
    )
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, limits)


@cache
def read_sound(folder, name):
    """A first reading loads libraries and kernels, which take memory of their own."""
    (folder / name).write_bytes(original(name))
    READERS[name](folder / name)


def survives(folder, name, content):
    """Reads, or is refused; either way in little memory."""
    read_sound(folder, name)
    (folder / name).unlink()
    (folder / name).write_bytes(content)
    try:
        with np.errstate(all="ignore"), little_memory():
            READERS[name](folder / name)
    except ngf.InputError as error:
        return "not enough memory" not in error.message
    return True


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on memory")
def test_a_sound_file_that_memory_cannot_hold_is_not_called_damaged(tmp_path, monkeypatch):
    def bulky(path):
        with reading(path, "a frame"):
            np.empty(2**32, np.uint8)

    read_sound(tmp_path, "frame.json")
    with little_memory(), pytest.raises(ngf.InputError, match=r"frame\.json: there is not enough"):
        bulky(tmp_path / "frame.json")
    monkeypatch.setitem(READERS, "frame.json", bulky)
    assert not survives(tmp_path, "frame.json", original("frame.json"))


def with_members(content, change):
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(packed, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(member, old.read(member)))
    return packed.getvalue()


def overwritten(content, edits):
    changed = bytearray(content)
    for place, byte in edits:
        changed[place % len(changed)] = byte
    return bytes(changed)


def with_one_odd_value(text, draw):
    root = node = json.loads(text)
    while True:
        key = draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (
            isinstance(node[key], dict | list) and node[key] and draw(st.booleans() | st.just(True))
        ):
            node[key] = draw(ODD_VALUES)
            return json.dumps(root).encode()
        node = node[key]


def test_version_1_files_open_with_their_meaning():
    voxels, surface, matrix = (
        ngf.load_graph(VERSION_1 / f"{name}.npz") for name in ("voxels", "surface", "matrix")
    )
    assert (voxels.n_vertices, voxels.n_edges, voxels.positions[0].tolist()) == (24, 128, [3, 0, 0])
    assert voxels.sides[:4].tolist() == [-1, -1, 1, 1]
    assert (
        surface.mass.sum() == pytest.approx(2 * 4 * 3**0.5 * 100)
        and surface.sides.tolist() == [1] * 6 + [-1] * 6
    )
    assert matrix.laplacian.toarray().tolist() == [[2, -2, 0], [-2, 5, -3], [0, -3, 3]]
    frame, energy = (
        ngf.load_frame(VERSION_1 / "frame.json"),
        ngf.load_energy(VERSION_1 / "moments.npz"),
    )
    assert energy.n_signals == 8 and energy.in_bands(frame) == pytest.approx([1 / 3] * 3, abs=1e-3)
    assert energy.white_noise.in_bands(frame).sum() == pytest.approx(1)
    merged = ngf.load_frame(VERSION_1 / "merged.json")
    assert merged([0.05])[:, 0].tolist() == pytest.approx([1, 0, 0, 0, 0])


@pytest.mark.parametrize("name", ["voxels.npz", "moments.npz", "frame.json"])
def test_a_newer_version_is_refused_clearly(tmp_path, name):
    def newer(_, content):
        return content.replace(b'"format_version": 1', b'"format_version": 99')

    (tmp_path / name).write_bytes(
        with_members(original(name), newer) if ".npz" in name else newer(name, original(name))
    )
    with pytest.raises(ngf.InputError, match=f"{name}.*newer release.*Upgrade"):
        READERS[name](tmp_path / name)


def test_a_pickle_in_a_graph_file_is_not_loaded(tmp_path):
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}]), allow_pickle=True)
    (tmp_path / "g.npz").write_bytes(
        with_members(original("matrix.npz"), lambda n, c: pickled.getvalue() if ".npy" in n else c)
    )
    with pytest.raises(ngf.InputError, match="not real numbers"):
        ngf.load_graph(tmp_path / "g.npz")


EDITS = st.lists(
    st.tuples(
        st.integers(0, 10**5) | st.integers(0, 260), st.integers(0, 255) | st.sampled_from(b"09-,.")
    ),
    min_size=1,
    max_size=4,
)


@pytest.mark.parametrize("name", READERS)
@settings(max_examples=120)
@given(EDITS, st.none() | st.integers(0, 5000))
def test_damaged_bytes(tmp_path_factory, name, edits, length):
    assert survives(
        tmp_path_factory.getbasetemp(), name, overwritten(original(name), edits)[:length]
    )


@pytest.mark.parametrize("name", [name for name in READERS if ".npz" in name])
@settings(max_examples=120)
@given(EDITS, st.integers(1, 8))
def test_damaged_arrays_behind_valid_checksums(tmp_path_factory, name, edits, number):
    content = with_members(
        original(name),
        lambda member, c: overwritten(c, edits) if member == f"array{number}.npy" else c,
    )
    assert survives(tmp_path_factory.getbasetemp(), name, content)


@pytest.mark.parametrize("name", [name for name in READERS if ".mif" not in name])
@settings(max_examples=150)
@given(st.data())
def test_odd_values_in_valid_json(tmp_path_factory, name, source):
    def change(member, content):
        return with_one_odd_value(content, source.draw) if ".json" in member else content

    content = (
        with_members(original(name), change) if ".npz" in name else change(name, original(name))
    )
    assert survives(tmp_path_factory.getbasetemp(), name, content)
