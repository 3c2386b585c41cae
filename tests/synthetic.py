"""Simulated inputs and independent oracles for the tests."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip
from scipy import ndimage, sparse, spatial

from neurograph_frames.io.images.image import Volumes

SHAPE = (15, 11, 9)
AFFINE = nib.affines.from_matvec(3 * np.eye(3), [-21, -60, -45])


def ellipsoid():
    offsets = np.indices(SHAPE).T - (np.array(SHAPE) - 1) / 2
    return (np.square(offsets / [6.6, 4.6, 3.6]).sum(axis=-1) < 1).T


def smooth_volume(seed, n_volumes=None, sigma=1.0):
    noise = np.random.default_rng(seed).standard_normal((*SHAPE, n_volumes or 1))
    volumes = ndimage.gaussian_filter(noise, (sigma, sigma, sigma, 0)).astype(np.float32)
    return volumes if n_volumes else volumes[..., 0]


def save_volume(path, values, affine=AFFINE, tr=None, sidecar=None):
    image = nib.Nifti1Image(np.asarray(values, np.float32), affine)
    if tr:
        image.header.set_xyzt_units("mm", "sec")
        image.header["pixdim"][4] = tr
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    content = image.to_bytes()
    is_packed = str(path).endswith(".gz")
    Path(path).write_bytes(igzip.compress(content, 1, mtime=0) if is_packed else content)
    if sidecar:
        Path(str(path).split(".nii")[0] + ".json").write_text(json.dumps(sidecar))
    return Path(path)


def at_vertices(graph, path):
    """A volume's values at a voxel graph's vertices, looked up in world space."""
    image = nib.load(path)
    voxels = np.rint(nib.affines.apply_affine(np.linalg.inv(image.affine), graph.positions))
    return image.get_fdata()[tuple(voxels.astype(int).T)]


def table(path):
    return pd.read_csv(path, sep="\t")


def dense_laplacian(adjacency, kind="normalized"):
    weights = np.asarray(adjacency.toarray() if sparse.issparse(adjacency) else adjacency, float)
    degree = weights.sum(axis=1)
    if kind == "combinatorial":
        return np.diag(degree) - weights
    root = np.sqrt(np.where(degree > 0, degree, 1))
    return np.diag(degree > 0) - weights / root / root[:, None]


def random_adjacency(seed, size=60, density=0.08):
    random = np.random.default_rng(seed)
    upper = np.triu(
        random.uniform(0.1, 2, (size, size)) * (random.random((size, size)) < density), 1
    )
    upper[0, 1] = 1
    return upper + upper.T


def sphere(count, radius=30.0, centre=(0, 0, 0)):
    """Evenly spread points, and their triangles."""
    index = np.arange(count) + 0.5
    z, turn = 1 - 2 * index / count, np.pi * (1 + 5**0.5) * index
    points = np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]
    )
    return radius * points + centre, spatial.ConvexHull(points).simplices


def save_gifti(path, *arrays, structure=None):
    """Values, or with coordinates and triangles a mesh."""
    is_mesh = arrays[0].ndim == 2
    intents = ["pointset", "triangle"] if is_mesh else ["none"] * len(arrays)
    darrays = [
        nib.gifti.GiftiDataArray(
            array.astype(np.int32 if intent == "triangle" else np.float32), intent
        )
        for array, intent in zip(arrays, intents, strict=True)
    ]
    meta = nib.gifti.GiftiMetaData({"AnatomicalStructurePrimary": structure} if structure else {})
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    nib.save(nib.GiftiImage(darrays=darrays, meta=meta), path)
    return Path(path)


def twin_spheres(count=600):
    """A left hemisphere and its mirror image."""
    points, faces = sphere(count, 30, (-35, 0, 0))
    return {"L": (points, faces), "R": (points * [-1, 1, 1], faces[:, ::-1])}


def itk_text(matrix):
    """An ITK transform that maps points of the target to the source by a RAS matrix."""
    lps = np.diag([-1, -1, 1, 1]) @ matrix @ np.diag([-1, -1, 1, 1])
    numbers = " ".join(map(str, [*lps[:3, :3].ravel(), *lps[:3, 3]]))
    return (
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
        f"Parameters: {numbers}\nFixedParameters: 0 0 0\n"
    )


def mif_bytes(values, affine=AFFINE, datatype="Float32LE", more="", file="."):
    sizes = nib.affines.voxel_sizes(affine)
    rows = "".join(f"transform: {', '.join(map(str, row))}\n" for row in (affine / [*sizes, 1])[:3])
    header = (
        f"mrtrix image\ndim: {','.join(map(str, values.shape))}\n"
        f"vox: {','.join(map(str, [*sizes, 1][: values.ndim]))}\n"
        f"layout: {','.join(f'+{axis}' for axis in range(values.ndim))}\n"
        f"datatype: {datatype}\n{rows}{more}file: {file} 1024\nEND\n"
    )
    return header.encode().ljust(1024, b"\0") + values.astype("<f4").tobytes("F")


def write_maps(signals, maps, folder):
    """Write maps in their input's format, as the subband maps are."""
    volumes = Volumes(maps.T, maps.shape[1])
    files = signals.placement.write(folder / "written", signals.covered, volumes)
    return files if len(files) > 1 else files[0]
