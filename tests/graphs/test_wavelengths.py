import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.surface import InMemoryMesh
from scipy.spatial.transform import Rotation
from synthetic import at_vertices, ellipsoid, random_adjacency, save_volume, sphere, table

import neurograph_frames as ngf
from neurograph_frames.graphs.plane_waves import waves_centred_on
from neurograph_frames.graphs.wavelengths import wavelengths_of
from neurograph_frames.measures.bands import band_table
from neurograph_frames.spectral.bank import frame_polynomials

OBLIQUE = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.5, 0.3, -0.4) * [1, 2, 3])


def plane_waves(graph, mm, count):
    """Cosines and sines, along directions that are spread evenly."""
    directions = Rotation.random(random_state=0).apply(sphere(count, 1.0)[0])
    phases = 2 * np.pi / mm * graph.positions @ directions.T
    return np.hstack([np.cos(phases), np.sin(phases)])


@pytest.mark.parametrize("laplacian", ["normalized", "combinatorial"])
@pytest.mark.parametrize("weighted", [False, True])
def test_eigenvalues_are_the_rayleigh_quotients_of_plane_waves(laplacian, weighted):
    mask = nib.Nifti1Image(ellipsoid() * 1.0, OBLIQUE)
    if weighted:
        peaks = np.random.default_rng(0).normal([1, 0, 0], 0.3, (*mask.shape, 3))
        graph = ngf.odf_graph(mask, peaks=nib.Nifti1Image(peaks, OBLIQUE), laplacian=laplacian)
    else:
        graph = ngf.voxel_graph(mask, laplacian=laplacian)
    for mm in 8, 15, 40, 300:
        waves = plane_waves(graph, mm, 500)
        if laplacian == "normalized":
            waves *= np.sqrt(graph.degree)[:, None]
        quotient = np.sum(waves * (graph.laplacian @ waves)) / np.sum(waves**2)
        assert wavelengths_of(graph).eigenvalues(mm) == pytest.approx(quotient, rel=1e-3)
        assert wavelengths_of(graph).of(quotient) == pytest.approx(mm, rel=1e-3)


@pytest.mark.parametrize("laplacian", ["beltrami", "normalized", "combinatorial"])
def test_a_sphere_s_harmonics_have_their_known_wavelengths(laplacian):
    graph = ngf.surface_graph(InMemoryMesh(*sphere(900, 30)), laplacian=laplacian)
    eigenvalues = np.linalg.eigvalsh(graph.laplacian.toarray())
    for degree in 2, 4, 6:
        wavelength = wavelengths_of(graph).of(eigenvalues[degree**2 : (degree + 1) ** 2].mean())
        assert wavelength == pytest.approx(
            2 * np.pi * 30 / np.sqrt(degree * (degree + 1)), rel=0.03
        )


@given(st.floats(0.1, 8), st.sampled_from([6, 18, 26]), st.floats(1, 1e4))
def test_wavelengths_and_eigenvalues_are_inverses(size, neighbors, stretch):
    mask = nib.Nifti1Image(np.ones((5, 4, 3)), np.diag([size, size, 2 * size, 1]))
    graph = ngf.voxel_graph(mask, neighbors=neighbors)
    scale = wavelengths_of(graph)
    mm = scale.shortest * np.array([1, stretch, 2 * stretch])
    eigenvalues = scale.eigenvalues(mm)
    assert graph.lmax >= eigenvalues[0] >= eigenvalues[1] > eigenvalues[2] > 0
    assert scale.of(eigenvalues) == pytest.approx(mm)


def test_the_curve_ends_at_its_first_maximum():
    graph = ngf.voxel_graph(nib.Nifti1Image(np.ones((4, 4, 4)), np.diag([3, 3, 3, 1])), neighbors=6)
    scale = wavelengths_of(graph)
    # sin(x)/x is least at x = 4.4934, where it is −0.21723.
    assert scale.shortest == pytest.approx(2 * np.pi * 3 / 4.4934, rel=2e-3)
    assert np.isnan(scale.of([-1, 0, 1.217, 1.218, np.nan])).tolist() == [1, 1, 0, 1, 1]
    assert np.isnan(scale.eigenvalues([-5, 0, 0.999 * scale.shortest])).all()
    assert scale.eigenvalues(np.inf) == 0
    assert wavelengths_of(ngf.Graph(random_adjacency(0))) is None


@pytest.fixture(scope="module", params=[2, 3], ids=["2 mm", "3 mm"])
def cerebellum(data, request):
    """A graph, and the energy of the task maps on it."""
    (mask,) = (data / "cerebellum").glob(f"tpl-SUIT_res-{request.param}_gmcmask*")
    graph = ngf.voxel_graph(mask)
    maps = [at_vertices(graph, path) for path in (data / "cerebellum/hcp_tasks").glob("*.nii*")]
    return graph, ngf.estimate_energy(graph, np.nan_to_num(np.column_stack(maps)))


def misplaced_waves(graph, frame, stated):
    """The stated wavelengths from 10 to 40 mm whose waves have their largest share elsewhere."""
    bands = np.flatnonzero((stated >= 10) & (stated <= 40))
    assert len(bands) >= 3
    waves = np.hstack([plane_waves(graph, stated[band], 16) for band in bands])
    energy = np.square(ngf.decompose(graph, frame, graph.remove_mean(waves)[0])).sum(axis=1)
    shares = (energy / energy.sum(axis=0)).reshape(frame.n_bands, len(bands), -1).mean(axis=2)
    return stated[bands[shares.argmax(axis=0) != bands]].tolist()


@pytest.mark.parametrize("n_bands", [5, 6, 7])
def test_a_plane_wave_falls_in_the_band_of_its_wavelength(cerebellum, n_bands):
    graph, energy = cerebellum
    frame = ngf.design_frame(energy, n_bands=n_bands)
    stated = band_table(graph, frame, energy)["wavelength_mm"].to_numpy()
    assert not misplaced_waves(graph, frame, stated)


@pytest.mark.parametrize("edges", [[45, 30, 22, 15, 10], [36, 26, 18, 12]])
def test_it_does_so_in_bands_fixed_in_mm(cerebellum, edges):
    graph, energy = cerebellum
    frame = ngf.wavelength_frame(graph, edges)
    stated = band_table(graph, frame, energy)["wavelength_mm"].to_numpy()
    assert not misplaced_waves(graph, frame, stated)
    assert (stated[:-1] > edges).all() and (stated[1:] < edges).all()


def test_centring_a_wave_removes_most_of_its_offset_in_a_dense_eigendecomposition():
    mask = np.random.default_rng(0).random((26, 16, 10)) > 0.6
    graph = ngf.voxel_graph(nib.Nifti1Image(mask * 1.0, np.diag([2, 2, 2, 1])))
    eigenvalues, modes = np.linalg.eigh(graph.laplacian.toarray())
    scale = wavelengths_of(graph)

    def median_of(mm):
        energy = np.square(modes.T @ graph.remove_mean(plane_waves(graph, mm, 100))[0]).sum(axis=1)
        return scale.of(np.interp(0.5, energy.cumsum() / energy.sum(), eigenvalues))

    for mm in 16, 24:
        centred = scale.of(waves_centred_on(graph, scale.eigenvalues(mm)))
        assert abs(median_of(centred) - mm) < (median_of(mm) - mm) / 4


def test_bands_fixed_in_mm_part_there_on_any_grid(run, tmp_path):
    for size in 2, 3:
        affine = nib.affines.from_matvec(size * np.eye(3), [-29, -80, -60])
        mask = save_volume(tmp_path / f"in/mask{size}.nii", np.ones([60 // size] * 3), affine)
        y = size * np.indices([60 // size] * 3)[1]
        wave = save_volume(tmp_path / f"in/wave{size}.nii", np.cos(2 * np.pi * y / 20), affine)
        run("graph", "cerebellum", "--mask", mask, "-o", tmp_path / "g.npz")
        run("analyze", tmp_path / "g.npz", wave, "--band-edges", 14, 30, "-o", tmp_path / f"{size}")
        bands = table(tmp_path / f"{size}/bands.tsv")
        assert bands["wavelength_short_mm"][:2].tolist() == pytest.approx([30, 14], rel=0.01)
        assert bands["share"][1] > 0.8 and bands["wavelength_mm"][1] == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize("name", ["Template_FBB_pos", "5HT1a_way_hc36_savli"])
def test_one_pet_map_gets_no_sliver_of_a_band(data, fsaverage5, name):
    fitted = ngf.SubbandTransformer(fsaverage5, missing_value=None).fit(data / f"pet/{name}.nii.gz")
    bands = fitted.bands_
    assert frame_polynomials(fsaverage5, fitted.frame_, 1e-3, 20_000).order < 20_000
    assert (bands["wavelength_long_mm"] / bands["wavelength_short_mm"]).min() >= 1.1
