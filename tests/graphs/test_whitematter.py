import shutil
import subprocess

import nibabel as nib
import numpy as np
import pytest
from dipy.core.geometry import cart2sphere
from dipy.data import default_sphere
from dipy.reconst import shm
from scipy import ndimage
from scipy.sparse import csgraph
from sklearn.metrics import roc_auc_score
from synthetic import at_vertices, save_volume, table
from threadpoolctl import threadpool_limits

import neurograph_frames as ngf
from neurograph_frames.graphs.odfs import _lobes
from neurograph_frames.io.images.opening import open_volume

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")


@pytest.fixture(scope="module")
def diffusion(data):
    return data / "diffusion"


@pytest.fixture(scope="module")
def wholebrain(diffusion):
    return ngf.odf_graph(
        diffusion / "wholebrain_fa.nii.gz",
        peaks=diffusion / "wholebrain_peaks.nii.gz",
        threshold=0.25,
    )


def in_world_order(graph):
    order = np.lexsort(graph.positions.round(1).T)
    return graph.adjacency[order][:, order].toarray()


def amplitudes(coefficients, directions=default_sphere):
    return shm.sh_to_sf(
        coefficients, directions, sh_order_max=8, basis_type="tournier07", legacy=False
    )


def largest_strong_share(graph, mask):
    strong = np.bincount(csgraph.connected_components(graph.adjacency > 1e-3)[1]).max()
    return strong / np.bincount(ndimage.label(mask, np.ones((3, 3, 3)))[0][mask]).max()


def atom_axes(graph, vertices):
    """Each heat atom's longest axis, and how much longer it is than the next."""
    impulses = np.arange(graph.n_vertices)[:, None] == vertices
    for vertex, atom in zip(vertices, ngf.smooth(graph, impulses * 1.0, 2).T, strict=True):
        offsets = graph.positions - graph.positions[vertex]
        spread, axes = np.linalg.eigh(offsets.T * np.maximum(atom, 0) @ offsets)
        yield axes[:, -1], np.sqrt(spread[-1] / max(spread[-2], 1e-12))


@pytest.mark.parametrize("neighbors", [26, 98])
@pytest.mark.parametrize("name", ["crop_fod.nii.gz", "crop_fod.mif", "crop_fod_restrided.mif.gz"])
def test_weights_match_the_dss_toolbox(diffusion, reference, name, neighbors):
    mask = diffusion / ("crop_mask.mif.gz" if ".mif" in name else "crop_mask.nii.gz")
    with pytest.warns(ngf.AnalysisWarning, match=r"alpha = 0.9 shatters.*\d%.*would choose"):
        graph = ngf.odf_graph(mask, diffusion / name, neighbors=neighbors, alpha=0.9)
    theirs = table(reference / f"crop_odf_weights_{neighbors}.tsv").to_numpy()
    index = {tuple(voxel): vertex for vertex, voxel in enumerate(graph.voxels)}
    ours = graph.adjacency[
        [index[tuple(r[:3])] for r in theirs], [index[tuple(r[3:6])] for r in theirs]
    ]
    assert np.corrcoef(ours, theirs[:, 6])[0, 1] >= 0.995


@pytest.mark.parametrize("basis", ["mrtrix", "dipy", "descoteaux07"])
def test_basis_and_axis_order_do_not_change_the_graph(diffusion, basis):
    image = nib.load(diffusion / "crop_fod.nii.gz")
    expected = ngf.odf_graph(diffusion / "crop_mask.nii.gz", image)
    stored = image.as_reoriented([[2, -1], [0, 1], [1, -1]])
    if basis != "mrtrix":
        axes = stored.affine[:3, :3] / nib.affines.voxel_sizes(stored.affine)
        in_world = type(default_sphere)(xyz=default_sphere.vertices @ axes.T)
        values = shm.sf_to_sh(
            amplitudes(stored.get_fdata(), in_world),
            default_sphere,
            sh_order_max=8,
            basis_type="descoteaux07",
            legacy=basis == "dipy",
        )
        stored = nib.Nifti1Image(values, stored.affine)
    graph = ngf.odf_graph(diffusion / "crop_mask.nii.gz", stored, basis=basis)
    assert np.allclose(in_world_order(graph), in_world_order(expected), atol=1e-3)


@pytest.mark.parametrize("strides", ["-1,2,3,4", "3,-2,4,1", "-4,-3,-2,-1"])
@pytest.mark.parametrize("datatype", ["float64be", "int16le", "bit"])
def test_mif_equals_mrconvert(diffusion, tmp_path, strides, datatype):
    if not shutil.which("mrconvert"):
        pytest.skip("needs MRtrix3")
    source = nib.load(diffusion / "crop_fod.nii.gz")
    save_volume(tmp_path / "in.nii", source.get_fdata()[..., :3] * 100, source.affine)
    for command in (
        f"in.nii a.mif -strides {strides} -datatype {datatype}",
        "a.mif b.nii -datatype float32 -strides 1,2,3,4",
    ):
        subprocess.run(["mrconvert", "-quiet", *command.split()], cwd=tmp_path, check=True)
    (image, grid), theirs = open_volume(tmp_path / "a.mif"), nib.load(tmp_path / "b.nii")
    assert np.allclose(grid.affine, theirs.affine, atol=1e-4)
    assert np.allclose(
        image.gather().T.reshape(theirs.shape, order="F"), theirs.get_fdata(), atol=1e-5
    )


def test_default_alpha_keeps_real_graphs_connected(diffusion, wholebrain):
    mask = diffusion / "fibercup_mask.nii.gz"
    fibercup = ngf.odf_graph(mask, diffusion / "fibercup_fod.nii.gz")
    assert largest_strong_share(fibercup, nib.load(mask).get_fdata() > 0) >= 0.95
    assert (
        largest_strong_share(
            wholebrain, nib.load(diffusion / "wholebrain_fa.nii.gz").get_fdata() > 0.25
        )
        >= 0.95
    )


@pytest.mark.parametrize("source", ["fod", "dwi", "dwi stored LAS, bvecs as columns"])
def test_fibercup_atoms_stretch_along_the_bundles(diffusion, tmp_path, source):
    mask, fod = diffusion / "fibercup_mask.nii.gz", diffusion / "fibercup_fod.nii.gz"
    dwi, bval, bvec = (
        diffusion / f"fibercup_b2000_dwi.{end}" for end in ("nii.gz", "bval", "bvec")
    )
    if "LAS" in source:
        # In FSL's convention, flipping the first axis leaves the vectors as they are.
        dwi = nib.load(dwi).as_reoriented([[0, -1], [1, 1], [2, 1]])
        np.savetxt(tmp_path / "bvec", np.loadtxt(bvec).T)
        bvec = tmp_path / "bvec"
    graph = (
        ngf.odf_graph(mask, fod)
        if source == "fod"
        else ngf.odf_graph(mask, dwi=dwi, bval=bval, bvec=bvec)
    )
    bundles = default_sphere.vertices[amplitudes(at_vertices(graph, fod)).argmax(axis=1)]
    # A flipped axis would go unseen in bundles that run along the grid.
    diagonal = np.flatnonzero(np.abs(bundles[:, 0] * bundles[:, 1]) > 0.4)[::8]
    axes, stretch = zip(*atom_axes(graph, diagonal), strict=True)
    assert np.median(np.abs(np.sum(axes * bundles[diagonal], axis=1))) > np.cos(np.radians(15))
    assert np.median(stretch) > 2


def test_edges_follow_fibres_on_an_oblique_anisotropic_grid():
    affine = nib.affines.from_matvec(
        nib.eulerangles.euler2mat(0.5, 0.3, -0.4) * [1, 2, 3], [0, 0, 0]
    )
    fibre = affine[:3, :3] @ [2, 1, 0]
    peaks = nib.Nifti1Image(np.tile(fibre, (9, 9, 9, 1)), affine)
    graph = ngf.odf_graph(nib.Nifti1Image(np.ones((9, 9, 9)), affine), peaks=peaks, alpha=0.9)
    centre = graph.n_vertices // 2
    step = graph.voxels[graph.adjacency[[centre]].toarray().argmax()] - graph.voxels[centre]
    assert np.abs(step).tolist() == [2, 1, 0] and step[0] * step[1] > 0


def test_graph_smoothing_finds_a_thin_activation_better_than_any_gaussian():
    shape, random = (32, 32, 8), np.random.default_rng(0)
    x, y, z = np.indices(shape)
    along_x, along_y = np.abs(y - 16) < 6, np.abs(x - 16) < 6
    peaks = np.zeros((*shape, 6))
    peaks[along_x, 0] = peaks[along_y, 4] = 1
    graph = ngf.odf_graph(
        nib.Nifti1Image((along_x | along_y) * 1.0, np.eye(4)),
        peaks=nib.Nifti1Image(peaks, np.eye(4)),
    )
    active, voxels = ((y == 16) & (z == 4)) | ((x == 14) & (z == 2)), tuple(graph.voxels.T)
    noisy = active[..., None] + random.standard_normal((*shape, 8))

    def area(maps):
        return np.mean([roc_auc_score(active[voxels], column) for column in maps.T])

    gaussian = max(
        area(ndimage.gaussian_filter(noisy, (s, s, s, 0))[voxels])
        for s in (0, 0.4, 0.6, 0.8, 1, 1.5, 2)
    )
    assert area(ngf.smooth(graph, noisy[voxels], 4)) > gaussian + 0.05


def test_whole_brain_graph_runs_on_real_maps(run, data, wholebrain, tmp_path):
    maps = data / "fmri/spmMotor.nii.gz", data / "pet/Template_FBB_pos.nii.gz"
    run("analyze", ngf.save_graph(wholebrain, tmp_path / "wm.npz"), *maps, "-o", tmp_path / "out")
    frame = ngf.load_frame(tmp_path / "out/frame.json")
    assert (frame.design, frame.n_bands) == ("merged", 5)
    profile = table(tmp_path / "out/profile.tsv").groupby("band")["share"].sum()
    assert profile.tolist() == pytest.approx(table(tmp_path / "out/bands.tsv")["share"], abs=1e-6)
    motor = table(tmp_path / "out/laterality.tsv").iloc[0]
    assert motor["li"] < 0 and motor["corrected"]


def test_hemispheres_can_be_split_and_voxels_without_an_odf_are_left_out():
    affine = nib.affines.from_matvec(np.eye(3), [-4, 0, 0])
    odfs, mask = np.zeros((9, 5, 5, 6)), nib.Nifti1Image(np.ones((9, 5, 5)), affine)
    odfs[..., 0] = 1
    odfs[0, 0, 0], odfs[1, 0, 0] = np.nan, 0
    with pytest.warns(ngf.AnalysisWarning, match="2 of the mask's 225"):
        graph = ngf.odf_graph(mask, nib.Nifti1Image(odfs, affine), split_hemispheres=True)
    assert (graph.n_vertices, graph.n_components) == (198, 2)
    with pytest.raises(ngf.InputError, match="5 volumes fit no"):
        ngf.odf_graph(mask, nib.Nifti1Image(odfs[..., :5], affine))


def test_a_peak_s_lobe_has_dipy_s_harmonics_at_its_direction():
    peaks = np.vstack([np.random.default_rng(1).normal(size=(50, 3)), 2 * np.eye(3)])
    length, polar, azimuth = cart2sphere(*peaks.T)
    wanted, _, degree = shm.real_sh_tournier(8, polar, azimuth, legacy=False)
    wanted *= length[:, None] * np.exp(-degree * (degree + 1) * np.radians(10) ** 2 / 2)
    assert np.allclose(_lobes(peaks[None]), wanted, rtol=0, atol=1e-10)


def test_lobes_do_not_depend_on_the_threads_of_blas():
    peaks, lobes = np.random.default_rng(0).normal(size=(1, 8000, 3)), []
    for threads in 1, 2:
        with threadpool_limits(threads):
            lobes.append(_lobes(peaks))
    assert np.array_equal(*lobes)


def test_harmonics_and_peaks_are_not_taken_for_each_other():
    mask, random = nib.Nifti1Image(np.ones((4, 4, 4)), np.eye(4)), np.random.default_rng(0)
    with pytest.raises(ngf.InputError, match="Use odf"):
        ngf.odf_graph(mask, peaks=nib.Nifti1Image(random.random((4, 4, 4, 45)), np.eye(4)))
    with pytest.raises(ngf.InputError, match="use peaks"):
        ngf.odf_graph(mask, nib.Nifti1Image(random.standard_normal((4, 4, 4, 15)), np.eye(4)))
