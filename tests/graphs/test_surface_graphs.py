import nibabel as nib
import numpy as np
import pytest
from synthetic import save_gifti, sphere, table, twin_spheres

import neurograph_frames as ngf


@pytest.fixture
def twins(tmp_path):
    return [
        save_gifti(tmp_path / f"{side}.surf.gii", *mesh) for side, mesh in twin_spheres().items()
    ]


def test_eigenvalues_match_the_published_ones(data, reference):
    mask = data / "cortex/fsLR32k/L.atlasroi.32k_fs_LR.shape.gii"
    graph = ngf.surface_graph(reference / "eigenmodes_lh.surf.gii", left_mask=mask)
    ours, theirs = (
        ngf.eigenmodes(graph, 50)[0][0],
        np.loadtxt(reference / "eigenmodes_lh_eigenvalues.txt"),
    )
    assert ours[0] < 1e-10
    assert ours[1:] == pytest.approx(theirs[1:], rel=0.01)


def test_a_sphere_has_its_known_spectrum_and_modes_are_written(run, tmp_path):
    mesh = save_gifti(tmp_path / "ball.surf.gii", *sphere(4000, 50))
    run("graph", "cortex", "--left", mesh, "-o", tmp_path / "ball.npz")
    run("eigenmodes", tmp_path / "ball.npz", "-k", 25, "-o", tmp_path / "modes")
    degree = np.repeat(np.arange(5), 2 * np.arange(5) + 1)
    eigenvalues = table(tmp_path / "modes/ball_eigenvalues.tsv")["eigenvalue"]
    assert eigenvalues.tolist() == pytest.approx(degree * (degree + 1) / 50**2, rel=0.01, abs=1e-10)
    modes = np.array(
        nib.load(tmp_path / "modes/ball_hemi-L_desc-eigenmodes_map.func.gii").agg_data()
    )
    assert (
        np.linalg.lstsq(sphere(4000)[0], modes[1:4].T)[1].max() < 1e-3 * np.square(modes[1]).sum()
    )


def test_area_scaling_makes_spectra_of_two_sizes_equal(tmp_path):
    meshes = [save_gifti(tmp_path / f"{r}.surf.gii", *sphere(500, r)) for r in (20, 40)]
    small, large = (ngf.eigenmodes(ngf.surface_graph(m, reference_area=5000), 9)[0] for m in meshes)
    assert np.allclose(small, large, atol=1e-8)


def test_edge_operator_has_one_edge_for_each_side_of_a_triangle(twins):
    graph = ngf.surface_graph(*twins, laplacian="normalized")
    assert graph.n_edges == 2 * (3 * 600 - 6) and set(graph.adjacency.data) == {1}


def test_slivers_of_a_native_mesh_do_not_inflate_lmax(data):
    assert ngf.surface_graph(data / "cortex/native/wm_lh.gii").lmax < 120


def test_freesurfer_files_give_the_template(data, fsaverage5):
    folder = data / "cortex/fsaverage5"
    graph = ngf.surface_graph(
        folder / "lh.white",
        left_pial=folder / "lh.pial",
        left_mask=folder / "fsaverage5_10k_cortex-lh_mask.txt",
    )
    template = fsaverage5.positions[fsaverage5.sides == 1]
    shared = {*map(tuple, graph.positions.round(2))} & {*map(tuple, template.round(2))}
    assert len(shared) > 0.97 * graph.n_vertices


def test_the_template_is_whole_but_for_its_medial_wall(data, fsaverage5):
    assert fsaverage5.n_vertices - fsaverage5.n_edges + len(fsaverage5.anatomy.faces) == 2
    cortex = np.concatenate(
        [np.loadtxt(file) for file in sorted(data.glob("cortex/fsaverage5/*mask.txt"))]
    )
    assert np.isin(np.flatnonzero(cortex), fsaverage5.anatomy.elements).mean() > 0.98


def test_the_c_ras_offset_is_applied_once(tmp_path):
    points, faces = sphere(100)
    volume = {
        "head": [2, 0, 20],
        "valid": "1  # volume info valid",
        "filename": "x",
        "volume": [256] * 3,
    }
    volume |= {
        "voxelsize": [1] * 3,
        "xras": [-1, 0, 0],
        "yras": [0, 0, -1],
        "zras": [0, 1, 0],
        "cras": [4, -9, 2],
    }
    nib.freesurfer.write_geometry(tmp_path / "lh.white", points, faces, volume_info=volume)
    converted = nib.load(save_gifti(tmp_path / "lh.surf.gii", points, faces))
    converted.darrays[0].meta.update(VolGeomC_R="4", VolGeomC_A="-9", VolGeomC_S="2")
    in_scanner = nib.GiftiImage.from_bytes(converted.to_bytes())
    in_scanner.darrays[0].data = in_scanner.darrays[0].data + volume["cras"]
    in_scanner.darrays[0].coordsys.dataspace = 1
    for source in tmp_path / "lh.white", converted, in_scanner:
        assert np.allclose(ngf.surface_graph(source).positions, points + volume["cras"], atol=1e-4)


def test_degenerate_triangles_and_unused_vertices_are_repaired(tmp_path):
    points, faces = sphere(300)
    clean = ngf.surface_graph(save_gifti(tmp_path / "a.surf.gii", points, faces))
    damaged = save_gifti(
        tmp_path / "b.surf.gii", np.vstack([points, [0, 0, 0]]), np.vstack([faces, [1, 1, 2]])
    )
    with pytest.warns(ngf.AnalysisWarning, match="1 degenerate.*1 unused"):
        repaired = ngf.surface_graph(damaged)
    assert abs(repaired.laplacian - clean.laplacian).max() == 0


def test_swapped_surfaces_are_refused(twins, tmp_path):
    with pytest.raises(ngf.InputError, match="swapped"):
        ngf.surface_graph(*twins[::-1])
    unnamed = [file.rename(tmp_path / f"{n}.surf.gii") for n, file in enumerate(twins)]
    with pytest.raises(ngf.InputError, match="to the right of"):
        ngf.surface_graph(*unnamed[::-1])


def test_a_mask_for_one_hemisphere_alone_is_refused(twins):
    with pytest.raises(ngf.InputError, match="both hemispheres"):
        ngf.surface_graph(*twins, left_mask=np.ones(len(nib.load(twins[0]).darrays[0].data)))


def test_a_restricted_mesh_keeps_a_non_negative_spectrum(twins):
    graph = ngf.surface_graph(*twins)
    part = graph.restrict(np.random.default_rng(0).random(graph.n_vertices) < 0.8)
    assert np.linalg.eigvalsh(part.laplacian.toarray())[0] > -1e-12


def test_mirror_vertices_lie_opposite(fsaverage5, fslr):
    for graph in fsaverage5, fslr:
        opposite = graph.anatomy.mirror.of_known(graph.positions)
        assert np.nanmedian(np.linalg.norm(opposite * [-1, 1, 1] - graph.positions, axis=1)) < 5
    numbers = fslr.anatomy.elements[:, None] % 32492.0
    assert (fslr.anatomy.mirror.of_known(numbers) == numbers).mean() > 0.99
