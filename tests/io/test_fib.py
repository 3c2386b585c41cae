"""DSI Studio's files. The small ones are simulated, and written by SciPy."""

import gzip
import io
import struct
import tracemalloc

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat
from synthetic import sphere

import neurograph_frames as ngf
from neurograph_frames.io.images.fib import read_fib, standard_directions

SHAPE, SIZES = (9, 8, 7), np.array([2.0, 2.5, 3.0])
LPS = nib.affines.from_matvec(np.diag(SIZES * [-1, -1, 1]), [7, 30, -11])
TILTED = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.3, 0.2, -0.25)) @ LPS
TABLE = sphere(200, 1.0)[0]
RANDOM = np.random.default_rng(0)
INDEX = RANDOM.integers(len(TABLE), size=(2, *SHAPE))
INSIDE = np.indices(SHAPE).T @ [1, 2, 3] > 8
STRENGTH = np.stack([RANDOM.integers(*ends, SHAPE) for ends in [(150, 256), (0, 150)]])
STRENGTH = STRENGTH * INSIDE.T / 256


def matrices(affine=LPS, directions="index", masked=False):
    content = {"dimension": np.array(SHAPE, np.int32), "voxel_size": SIZES.astype(np.float32)}
    if affine is not None:
        content["trans"] = affine.T.astype(np.float32)
    kept = INSIDE.ravel() if masked else slice(None)
    for n in range(2):
        strength, index = STRENGTH[n].ravel("F")[kept], INDEX[n].ravel("F")[kept]
        content[f"fa{n}"] = strength.astype(np.float32)
        if masked:
            content[f"fa{n}"] = np.rint(256 * (strength - strength.min())).astype(np.uint8)
            content |= {f"fa{n}.slope": 1 / 256, f"fa{n}.inter": strength.min()}
        if directions == "index":
            content |= {f"index{n}": index.astype(np.int16), "odf_vertices": TABLE.T}
        else:
            content[f"dir{n}"] = TABLE[index].T.astype(np.float32)
    if masked:
        content |= {"mask": INSIDE.reshape(SHAPE[2], -1).T.astype(np.uint8), "version": 202504}
    return content | {"odf0": np.ones((100, 50), np.float32), "report": "Simulated."}


def packed(content):
    stream = io.BytesIO()
    savemat(stream, {name: m for name, m in content.items() if m is not None}, format="4")
    return stream.getvalue()


def save(path, content):
    raw = content if isinstance(content, bytes) else packed(content)
    path.write_bytes(raw if path.suffix == ".fib" else gzip.compress(raw, 1))
    return path


def mask_image(affine=LPS):
    return nib.Nifti1Image(INSIDE.T * 1.0, affine)


def assert_equals_world_peaks(graph, affine):
    world = (TABLE[INDEX] * STRENGTH[..., None]) @ (affine[:3, :3] / SIZES).T
    peaks = nib.Nifti1Image(np.concatenate(world, axis=-1), affine)
    expected = ngf.odf_graph(mask_image(affine), peaks=peaks)
    assert np.allclose(graph.positions, expected.positions, atol=1e-3)
    assert abs(graph.adjacency - expected.adjacency).max() < 1e-3


def unverified(graph):
    return any("Left and right are unverified" in note for note in graph.details["warnings"])


@pytest.mark.parametrize("name", ["a.fib", "a.fib.gz", "a.fz"])
@pytest.mark.parametrize("directions", ["index", "dir"])
def test_every_storage_gives_the_graph_of_the_same_peaks(tmp_path, name, directions):
    graph = ngf.odf_graph(fib=save(tmp_path / name, matrices(TILTED, directions, name == "a.fz")))
    assert_equals_world_peaks(graph, TILTED)
    assert graph.details["placed_by"] == "trans" and not unverified(graph)


@pytest.mark.parametrize("given_as", ["like", "mask"])
@pytest.mark.parametrize("stand_in", [None, [16, 17.5, 0], [24, 20, 0]])
def test_an_image_places_a_file_that_has_no_position(tmp_path, given_as, stand_in):
    """The last stand-in is that of a larger grid, which was then cropped."""
    corner = stand_in and nib.affines.from_matvec(LPS[:3, :3], stand_in)
    path = save(tmp_path / "a.fib.gz", matrices(corner))
    image = mask_image(TILTED).as_reoriented([[2, -1], [0, -1], [1, 1]])
    graph = ngf.odf_graph(fib=path, **{given_as: image})
    assert_equals_world_peaks(graph, TILTED)
    assert graph.details["placed_by"] == given_as and unverified(graph)
    with pytest.raises(ngf.InputError, match=r"a.fib.gz: it has 9 × 8 × 7 voxels.*like"):
        ngf.odf_graph(fib=path, **{given_as: image.slicer[1:]})


def test_doubts_about_left_and_right_are_stated(tmp_path):
    graph = ngf.odf_graph(fib=save(tmp_path / "a.fib", matrices(None)))
    assert unverified(graph) and graph.details["placed_by"] == "none"
    assert (graph.sides[graph.voxels[:, 0] == 8] == 1).all()
    assert (graph.sides[graph.voxels[:, 0] == 0] == -1).all()
    with pytest.raises(ngf.InputError, match="mask cannot be brought to it"):
        ngf.odf_graph(mask_image(), fib=tmp_path / "a.fib", transforms=[("any.txt", False)])
    assert unverified(ngf.odf_graph(fib=save(tmp_path / "b.fib", matrices(LPS * [-1, 1, 1, 1]))))
    path = save(tmp_path / "c.fib", matrices())
    assert unverified(ngf.odf_graph(fib=path, like=mask_image(TILTED)))
    assert not unverified(ngf.odf_graph(fib=path, like=mask_image()))


def test_the_mask_is_the_file_s_anisotropy_unless_one_is_given(tmp_path):
    path = save(tmp_path / "a.fib", matrices())
    assert ngf.odf_graph(fib=path, threshold=0.8).n_vertices == (STRENGTH[0] > 0.8).sum()
    assert ngf.odf_graph(mask_image().slicer[4:], fib=path).n_vertices == INSIDE.T[4:].sum()
    for arguments, cause in [
        ({"fib": path, "threshold": 2}, "Lower threshold"),
        ({"fib": path, "labels": [2]}, "Give mask"),
        ({"peaks": mask_image()}, "Give mask"),
        ({"fib": path, "peaks": mask_image()}, "exactly one"),
        ({"mask": mask_image(), "peaks": mask_image(), "like": mask_image()}, "only with fib"),
    ]:
        with pytest.raises(ngf.InputError, match=cause):
            ngf.odf_graph(**arguments)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 203001}, "version, 203001, is newer"),
        ({"fa0": None}, "lacks fa0"),
        ({"index1": None}, "neither index1 nor dir1"),
        ({"odf_vertices": TABLE[:20].T}, "index0 names directions"),
        ({"fa1": np.ones(100)}, "fa1 has 100 values"),
        ({"fa0.slope": 2.0}, "scaling of its fa0"),
        ({"dimension": np.array([30000, 30000, 30000])}, "exceed the limit"),
        ({"dimension": np.array([300, 300, 300])}, "fit neither"),
        ({"dimension": np.array([9, -8, 7])}, "three whole numbers"),
        ({"voxel_size": np.zeros(3)}, "voxel_size"),
        ({"trans": LPS}, "row by row"),
        ({"trans": np.zeros((4, 4))}, "singular"),
    ],
)
def test_unusable_content_is_named(tmp_path, change, cause):
    with pytest.raises(ngf.InputError, match=f"a.fib.gz: .*{cause}"):
        ngf.odf_graph(fib=save(tmp_path / "a.fib.gz", matrices() | change))


def test_damage_and_bulk_take_little_memory(tmp_path):
    def header(name, rows, columns):
        return struct.pack("<5I", 10, rows, columns, 0, len(name) + 1) + name + b"\0"

    sound = packed(matrices())
    ngf.odf_graph(fib=save(tmp_path / "a.fib", sound))
    bulky = save(tmp_path / "bulky.fib.gz", header(b"odf1", 2**13, 2**12) + bytes(2**27) + sound)
    cut = tmp_path / "cut.fib.gz"
    cut.write_bytes(gzip.compress(sound)[:-6])
    damaged = {
        cut: "truncated",
        save(tmp_path / "b.fib.gz", header(b"fa0", 2**31, 2**31) + sound): "header claims",
        save(tmp_path / "c.fib.gz", sound + header(b"fa2", 999, 99) + bytes(10**6)): "fa2 claims",
        save(tmp_path / "d.fib.gz", sound[:2000]): "'fa0' ends early",
        save(tmp_path / "e.fib.gz", mask_image().to_bytes()): "not a DSI Studio",
    }
    tracemalloc.start()
    try:
        assert ngf.odf_graph(fib=bulky).n_vertices == INSIDE.sum()
        for path, cause in damaged.items():
            with pytest.raises(ngf.InputError, match=f"{path.name}: .*{cause}"):
                ngf.odf_graph(fib=path)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


@given(st.lists(st.tuples(st.integers(0, 240), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_changed_header_gives_a_graph_or_a_refusal(tmp_path_factory, changes):
    raw = bytearray(packed(matrices()))
    for place, value in changes:
        raw[place] = value
    path = save(tmp_path_factory.getbasetemp() / "changed.fib", bytes(raw))
    try:
        assert np.isfinite(ngf.odf_graph(fib=path).adjacency.data).all()
    except ngf.InputError as error:
        assert "changed.fib" in str(error)


@pytest.fixture(scope="module")
def neonate(data):
    return ngf.odf_graph(fib=data / "diffusion/dHCP_neonate.fib.gz", threshold=0.25)


def atom_axis(graph, point):
    """The longest axis of the heat atoms at the seven vertices nearest to a point."""
    distances = np.linalg.norm(graph.positions - point, axis=1)
    seeds = np.argsort(distances)[:7]
    assert distances[seeds].max() < 2
    atoms = ngf.smooth(graph, 1.0 * (np.arange(graph.n_vertices)[:, None] == seeds), 2)
    spread = 0
    for seed, atom in zip(seeds, atoms.T, strict=True):
        offsets = graph.positions - graph.positions[seed]
        spread += offsets.T * np.maximum(atom, 0) @ offsets
    return np.linalg.eigh(spread)[1][:, -1]


@pytest.mark.parametrize(
    ("point", "axis"),
    [((0, 17, -3), 0), ((0, -3, 10), 0), ((0, -20, 4), 0), ((-14, -7, -1), 2), ((14, -7, -1), 2)],
    ids=["genu", "callosal body", "splenium", "left capsule", "right capsule"],
)
def test_neonatal_atoms_follow_the_known_bundles(neonate, point, axis):
    assert abs(atom_axis(neonate, point)[axis]) > np.cos(np.radians(35))


@pytest.mark.parametrize("side", [-1, 1])
def test_oblique_neonatal_bundles_are_not_mirrored(neonate, side):
    # The forceps major runs outward and back, and the corticospinal tract outward and up.
    for point, course in [((9, -25, 5), (1, -1, 0)), ((10, -8, -10), (1, 0, 1.5))]:
        mirror = np.array([side, 1, 1])
        found = atom_axis(neonate, point * mirror)
        along = course * mirror / np.linalg.norm(course)
        assert abs(found @ along) > np.cos(np.radians(30)) > abs(found * [-1, 1, 1] @ along)


def test_the_neonatal_file_lies_where_scipy_says(neonate, data):
    with gzip.open(data / "diffusion/dHCP_neonate.fib.gz") as stream:
        stored = loadmat(io.BytesIO(stream.read()))
    voxels = np.argwhere(stored["fa0"].reshape(stored["dimension"][0], order="F") > 0.25)
    expected = nib.affines.apply_affine(stored["trans"].T, voxels)
    assert np.array_equal(np.unique(expected, axis=0), np.unique(neonate.positions, axis=0))
    # Anatomy alone: the brainstem leaves the head below and behind the brain's middle.
    assert neonate.positions[neonate.positions[:, 2] < -40, 1].mean() < -15


def test_the_standard_directions_are_those_that_a_real_file_lists(data, tmp_path):
    real = read_fib(data / "diffusion/dHCP_neonate.fib.gz")
    assert np.allclose(standard_directions().ravel(), real.matrices["odf_vertices"], atol=1e-6)
    content = matrices(LPS)
    listed = save(tmp_path / "a.fz", content | {"odf_vertices": standard_directions().T})
    unlisted = save(tmp_path / "b.fz", content | {"odf_vertices": None})
    assert np.allclose(*(read_fib(file).peaks(np.arange(504)) for file in (listed, unlisted)))
