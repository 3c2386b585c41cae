import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.surface import InMemoryMesh
from scipy import sparse, spatial
from scipy.sparse import csgraph
from synthetic import itk_text, save_gifti, save_volume, sphere

import neurograph_frames as ngf
from neurograph_frames.graphs.cortex_shell import Barrier
from neurograph_frames.graphs.ribbon import ribbon_graph
from neurograph_frames.io.images.surfaces import Mesh

AFFINE = nib.affines.from_matvec(np.eye(3), [-17.5, -9, -9])
WORLD = nib.affines.apply_affine(AFFINE, np.moveaxis(np.indices((36, 19, 19)), 0, -1))
BALLS = {"left": ((-8.2, 0, 0), 5, 8), "right": ((7.2, 0, 0), 4.5, 7)}
"""Hollow balls that almost touch: centre, white radius and pial radius. The left is larger."""


def balls(shift=(0, 0, 0)):
    return {
        side + kind: InMemoryMesh(*sphere(800, radius, np.add(centre, shift)))
        for side, (centre, *radii) in BALLS.items()
        for kind, radius in zip(["", "_pial"], radii, strict=True)
    }


def ribbon_labels(cortex=(3, 42)):
    labels = np.zeros(WORLD.shape[:3], np.int16)
    for (centre, white, pial), grey, inner in zip(BALLS.values(), cortex, (2, 41), strict=True):
        radius = np.linalg.norm(WORLD - centre, axis=-1)
        labels[radius < pial] = grey
        labels[radius < white] = inner
    return nib.Nifti1Image(labels, AFFINE)


def hits(start, end, triangles):
    """How many triangles a segment meets, by solving for the point where it meets each plane."""
    a, b, c = triangles.transpose(1, 0, 2)
    system = np.stack([b - a, c - a, np.broadcast_to(start - end, a.shape)], axis=-1)
    solvable = np.abs(np.linalg.det(system)) > 1e-14
    u, v, t = np.linalg.solve(system[solvable], (start - a)[solvable, :, None])[..., 0].T
    return int(np.sum((u > 0) & (v > 0) & (u + v < 1) & (t > 0) & (t < 1)))


def crossed(points, pairs, meshes):
    triangles = np.vstack([np.asarray(points, float)[faces] for points, faces in meshes])
    centres = triangles.mean(axis=1)
    radii = np.linalg.norm(triangles - centres[:, None], axis=2).max(axis=1)
    starts, ends = points[pairs.T]
    middles, halves = (starts + ends) / 2, np.linalg.norm(ends - starts, axis=1) / 2
    near = spatial.KDTree(centres, balanced_tree=False).query_ball_point(
        middles, radii.max() + halves
    )
    near = (
        nearby[np.linalg.norm(centres[nearby] - middle, axis=1) <= radii[nearby] + half]
        for nearby, middle, half in zip(
            (np.array(n, int) for n in near), middles, halves, strict=True
        )
    )
    segments = zip(starts, ends, near, strict=True)
    return np.array([hits(start, end, triangles[nearby]) > 0 for start, end, nearby in segments])


def unpruned(graph):
    volume = np.zeros(graph.anatomy.canvas.shape)
    volume[tuple(graph.voxels.T)] = 1
    return ngf.voxel_graph(nib.Nifti1Image(volume, graph.anatomy.canvas.affine))


def edges(adjacency):
    return np.column_stack(sparse.triu(adjacency).nonzero())


@pytest.fixture(scope="module")
def twins():
    return ribbon_graph(ribbon_labels(), **balls())


@given(st.integers(0, 10**6), st.sampled_from([0.1, 2, 30]))
def test_crossings_equal_a_search_of_all_triangles(seed, length):
    random = np.random.default_rng(seed)
    points, faces = sphere(300, 10)
    points *= random.uniform(0.7, 1.3, (300, 1))
    starts = random.normal(0, 7, (40, 3))
    ends = starts + random.normal(0, length, (40, 3))
    expected = [hits(start, end, points[faces]) for start, end in zip(starts, ends, strict=True)]
    assert Barrier(Mesh(points, faces)).crossings(starts, ends).tolist() == expected


def test_rays_through_corners_and_sides_count_once():
    corners = 3.0 * np.vstack([np.eye(3), -np.eye(3)])
    octahedron = Barrier(Mesh(corners, spatial.ConvexHull(corners).simplices))
    points = np.mgrid[-4:5, -4:5, -4:5].reshape(3, -1).T
    points = points[np.abs(points).sum(axis=1) != 3]
    assert np.array_equal(octahedron.encloses(points), np.abs(points).sum(axis=1) < 3)


def test_a_sulcus_thinner_than_a_voxel_parts_its_banks():
    def horseshoe(thickness, gap, x):
        """A tube about the x axis, bent until its ends are ``gap`` radians apart."""
        turn, around = np.meshgrid(
            np.linspace(gap / 2, 2 * np.pi - gap / 2, 40), np.arange(16) * np.pi / 8, indexing="ij"
        )
        radius = 5.5 + thickness * np.cos(around)
        points = np.stack(
            [x + thickness * np.sin(around), radius * np.cos(turn), radius * np.sin(turn)], axis=-1
        )
        ring = np.arange(640).reshape(40, 16)
        after = np.roll(ring, -1, axis=1)
        walls = [(ring[:-1], after[:-1], ring[1:]), (after[:-1], after[1:], ring[1:])]
        lids = [(end[0], end[k], end[k + 1]) for end in ring[[0, -1]] for k in range(1, 15)]
        faces = np.vstack([*(np.stack(wall, -1).reshape(-1, 3) for wall in walls), lids])
        return InMemoryMesh(points.reshape(-1, 3), faces)

    surfaces = {
        side + kind: horseshoe(*size, x)
        for side, x in [("left", -6), ("right", 6)]
        for kind, size in [("", (1.1, 0.9)), ("_pial", (3, 0.04))]
    }
    x, y, z = np.moveaxis(WORLD + np.array([0, 0, 0.5]), -1, 0)
    tube = np.hypot(abs(x) - 6, np.hypot(y, z) - 5.5)
    affine = nib.affines.from_matvec(np.eye(3), AFFINE[:3, 3] + [0, 0, 0.5])
    graph = ribbon_graph(nib.Nifti1Image(1.0 * (tube < 3) * (tube > 1.1), affine), **surfaces)
    nearby = edges(unpruned(graph).adjacency)
    is_kept = graph.adjacency[nearby[:, 0], nearby[:, 1]] > 0
    _, y, z = graph.positions[nearby].T
    across = (y[0] > 0) & (z[0] * z[1] < 0)
    assert across.sum() > 100 and not is_kept[across].any()
    meshes = [(mesh.coordinates, mesh.faces) for mesh in surfaces.values()]
    assert np.array_equal(is_kept[::5], ~crossed(graph.positions, nearby[::5], meshes))
    assert graph.details["edges_removed"] == (~is_kept).sum() and graph.n_components == 2


def test_hemispheres_are_apart_and_on_their_own_sides(twins, tmp_path):
    graph = ngf.load_graph(ngf.save_graph(twins, tmp_path / "graph.npz"))
    in_left = np.linalg.norm(graph.positions - BALLS["left"][0], axis=1) < 8
    assert np.array_equal(graph.sides, np.where(in_left, 1, -1))
    assert (graph.n_components, unpruned(graph).n_components) == (2, 1)
    assert np.array_equal(graph.parts, ~in_left) and graph.details["kind"] == "ribbon"


@pytest.mark.parametrize("kind", ["aparc", "a2009s", "plain", "stored otherwise"])
def test_every_kind_of_mask_gives_the_same_graph(twins, kind):
    mask = {
        "aparc": ribbon_labels((1024, 2035)),
        "a2009s": ribbon_labels((11101, 12175)),
        "plain": nib.Nifti1Image(np.isin(ribbon_labels().dataobj, [3, 42]) * 0.9, AFFINE),
        "stored otherwise": ribbon_labels().as_reoriented([[2, -1], [0, 1], [1, -1]]),
    }[kind]
    graph = ribbon_graph(mask, **balls())
    order = np.lexsort(graph.positions.T)
    assert np.allclose(graph.positions[order], twins.positions)
    assert np.array_equal(graph.sides[order], twins.sides)
    assert (graph.adjacency[order][:, order] != twins.adjacency).nnz == 0


def test_a_transform_carries_mask_and_surfaces_alike(twins, tmp_path):
    move = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.2, -0.1, 0.3), [30, -12, 7])
    like = nib.Nifti1Image(np.zeros(WORLD.shape[:3]), move @ AFFINE)
    (tmp_path / "move.txt").write_text(itk_text(np.linalg.inv(move)))
    graph = ribbon_graph(
        ribbon_labels(), **balls(), like=like, transforms=[(tmp_path / "move.txt", False)]
    )
    assert np.array_equal(graph.sides, twins.sides)
    assert (graph.adjacency != twins.adjacency).nnz == 0
    (tmp_path / "flip.txt").write_text(itk_text(np.diag([-1.0, 1, 1, 1])))
    with pytest.raises(ngf.InputError, match="left hemisphere lies to the right"):
        flip = [(tmp_path / "flip.txt", False)]
        ribbon_graph(ribbon_labels(), **balls(), like=ribbon_labels(), transforms=flip)


def test_voxel_size_takes_every_second_voxel(twins):
    graph = ribbon_graph(ribbon_labels(), **balls(), voxel_size=2)
    assert np.array_equal(graph.positions, twins.positions[(twins.voxels % 2 == 0).all(axis=1)])


def test_freesurfer_surfaces_get_their_c_ras(twins, tmp_path):
    centre = np.array([3.0, -20, 14])
    volume = {"head": [2, 0, 20], "valid": "1", "filename": "orig.mgz", "volume": [256] * 3}
    volume |= {"voxelsize": [1] * 3, "xras": [-1, 0, 0], "yras": [0, 0, -1], "zras": [0, 1, 0]}
    files = {}
    for name, mesh in balls(-centre).items():
        files[name] = tmp_path / f"{name[0]}h.{'pial' if 'pial' in name else 'white'}"
        nib.freesurfer.write_geometry(
            files[name], mesh.coordinates, mesh.faces, volume_info=volume | {"cras": centre}
        )
    assert (ribbon_graph(ribbon_labels(), **files).adjacency != twins.adjacency).nnz == 0
    with pytest.raises(ngf.InputError, match=r"surfaces miss it: only 0%.* 2\d mm.*c_ras"):
        ribbon_graph(ribbon_labels(), **balls(-centre))


def test_unusable_surfaces_and_options_are_named(tmp_path):
    good, moved = balls(), balls((0, 5, 0))
    points, faces = sphere(20_000, 8, BALLS["left"][0])
    named = {
        name: save_gifti(tmp_path / f"sub-1_{name}.surf.gii", mesh.coordinates, mesh.faces)
        for name, mesh in good.items()
    }
    template = save_volume(tmp_path / "sub-1_space-MNI152NLin6Asym_bold.nii", WORLD[..., 0], AFFINE)
    swapped = {name: good[other] for name, other in zip(good, np.roll(list(good), 2), strict=True)}
    for change, cause in [
        (swapped, "does not lie to the left"),
        ({"left": good["left_pial"], "left_pial": good["left"]}, "Swap the two"),
        ({"right": good["right_pial"]}, "the same surface"),
        ({"right": moved["right"], "right_pial": moved["right_pial"]}, "mask's right voxels"),
        ({"left_pial": InMemoryMesh(points, faces[1:])}, "left pial surface: .*holes"),
        ({"left_pial": InMemoryMesh(np.random.default_rng(0).permutation(points), faces)}, "damag"),
        ({"left_pial": None}, "left pial surface is missing"),
        ({"labels": [3]}, "in the right cortex"),
        ({"midline": 6.0}, "other hemisphere's side"),
        ({"voxel_size": 0}, "positive"),
        ({"voxel_size": 1e-3}, "needs .* GB"),
        ({"voxel_size": 2, "like": template}, "not both"),
        (named | {"like": template}, "surfaces are in space T1w"),
    ]:
        with pytest.raises(ngf.InputError, match=cause):
            ribbon_graph(ribbon_labels(), **good | change)
    with pytest.warns(ngf.AnalysisWarning, match=r"Only 7\d% of the mask's"):
        ribbon_graph(ribbon_labels(), **balls((0, 1.2, 0)))


@pytest.fixture(scope="module")
def surfaces(data):
    return {
        side + kind: data / f"person/fmriprep/sub-0001_hemi-{side[0].upper()}_{name}.surf.gii"
        for side in ("left", "right")
        for kind, name in [("", "smoothwm"), ("_pial", "pial")]
    }


@pytest.fixture(scope="module")
def meshes(surfaces):
    return {name: nib.load(path).agg_data() for name, path in surfaces.items()}


@pytest.fixture(scope="module")
def person(data, surfaces):
    return ribbon_graph(data / "person/freesurfer/ribbon.mgz", **surfaces, voxel_size=2)


@pytest.fixture(scope="module")
def whole(person):
    return unpruned(person)


def test_real_edges_are_removed_if_and_only_if_they_cross_a_surface(person, whole, meshes):
    random = np.random.default_rng(0)
    kept = random.choice(edges(person.adjacency), 2000)
    removed = random.choice(edges(whole.adjacency - person.adjacency), 500)
    crosses = crossed(person.positions, np.vstack([kept, removed]), meshes.values())
    assert not crosses[:2000].any() and crosses[2000:].all()


def test_each_real_hemisphere_hangs_together(person, data):
    image = nib.load(data / "person/freesurfer/ribbon.mgz")
    labels = np.asarray(image.dataobj)[::2, ::2, ::2]
    for side, label in (1, 3), (-1, 42):
        assert (labels[tuple(person.voxels[person.sides == side].T)] == label).all()
        largest = np.bincount(person.components[person.sides == side]).max()
        # Of all the ribbon's voxels, including those that the graph leaves out.
        assert largest >= 0.95 * (labels == label).sum()
    assert person.parts.max() == 1 and person.details["space"] == "T1w"


def test_real_atoms_leak_less_to_the_opposite_bank(person, whole, meshes):
    (white, faces), (pial, _) = meshes["left"], meshes["left_pial"]
    middle = (white + pial) / 2
    i, j = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
    paths = sparse.csr_array((np.linalg.norm(middle[i] - middle[j], axis=1), (i, j)))
    left = np.flatnonzero(person.sides == 1)
    nearest = spatial.KDTree(middle).query(person.positions[left])[1]
    seeds = np.random.default_rng(0).choice(len(left), 64, replace=False)
    along = csgraph.dijkstra(paths, indices=nearest[seeds], limit=15)[:, nearest].T
    # The opposite bank is within 6 mm through space, and over 15 mm away along the cortex.
    direct = spatial.distance.cdist(person.positions[left], person.positions[left[seeds]])
    opposite = (direct < 6) & np.isinf(along)
    impulses = 1.0 * (np.arange(person.n_vertices)[:, None] == left[seeds])
    ours, plain = (
        (atoms[left] * opposite).sum(axis=0) / atoms.sum(axis=0)
        for atoms in (ngf.smooth(graph, impulses, 2) for graph in (person, whole))
    )
    assert (plain > 0.01).sum() > 10 and (ours < plain)[plain > 0.01].all()
    assert ours.mean() < plain.mean() / 2
