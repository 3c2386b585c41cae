"""The real cohorts, the graphs that they cover, and mirror images made without our own mirror."""

from functools import cache

import nibabel as nib
import numpy as np
import pandas as pd
from harness import DATA
from nilearn import datasets
from nilearn.image import resample_img
from nilearn.surface import InMemoryMesh
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import ConvexHull

import neurograph_frames as ngf

SPHERES = [DATA / f"cortex/fsaverage5/{side}h.sphere.left_right" for side in "lr"]
COARSE = 2562
AUTO = ngf.Settings(missing_value="auto")


@cache
def graph_named(name):
    atlas, fslr = DATA / "cerebellum/Atlas_ROIs.2.nii.gz", DATA / "cortex/fsLR32k"
    match name:
        case "fsaverage5":
            return ngf.surface_graph(template="fsaverage5", mirror_spheres=SPHERES)
        case "fsaverage5, default mirror":
            return ngf.surface_graph(template="fsaverage5")
        case "fsLR":
            return ngf.surface_graph(
                *(fslr / f"fs_LR.32k.{side}.midthickness.surf.gii" for side in "LR"),
                left_mask=fslr / "L.atlasroi.32k_fs_LR.shape.gii",
                right_mask=fslr / "R.atlasroi.32k_fs_LR.shape.gii",
            )
        case "cerebellum":
            return ngf.voxel_graph(atlas, labels=[8, 47])
        case "cerebellum, 3 mm":
            grid = nib.affines.from_matvec(3 * np.eye(3), [-63, -99, -72])
            coarse = resample_img(atlas, grid, (43, 30, 28), "nearest")
            return ngf.voxel_graph(coarse, labels=[8, 47])
        case "fsaverage4":
            return _fsaverage4()
        case "hippocampus":
            (template,) = DATA.glob("cohorts/hippocampus/*canonical*.surf.gii")
            return ngf.surface_graph(template, template)
        case "its own mask":
            return ngf.voxel_graph(DATA / "cohorts/cerebellum/mask.nii.gz")
        case "white matter":
            folder = DATA / "diffusion"
            return ngf.odf_graph(
                folder / "wholebrain_fa.nii.gz",
                peaks=folder / "wholebrain_peaks.nii.gz",
                threshold=0.25,
            )
    raise KeyError(name)


def _fsaverage4():
    """The first quarter of fsaverage5's vertices, which is the next coarser mesh."""
    meshes, fine, masks = datasets.load_fsaverage("fsaverage5"), graph_named("fsaverage5"), {}
    surfaces = {}
    for number, side in enumerate(("left", "right")):
        faces = ConvexHull(meshes["sphere"].parts[side].coordinates[:COARSE]).simplices
        middle = np.mean(
            [meshes[name].parts[side].coordinates for name in ("pial", "white_matter")], 0
        )
        surfaces[side] = InMemoryMesh(middle[:COARSE], faces)
        masks[f"{side}_mask"] = np.isin(np.arange(COARSE) + 10_242 * number, fine.anatomy.elements)
    return ngf.surface_graph(**surfaces, **masks)


def on_fsaverage4(left, right):
    """Values of fsaverage5's hemispheres as an image on the coarser mesh."""
    graph = graph_named("fsaverage4")
    return ngf.to_image(
        graph, np.concatenate([left[:COARSE], right[:COARSE]])[graph.anatomy.elements]
    )


def people(cohort):
    """The cohort's table, with each row's input under ``file``."""
    folder = DATA / "cohorts" / cohort
    table = pd.read_table(folder / "files.tsv")
    if "file" in table:
        return table.assign(file=[folder / name for name in table["file"]])
    pairs = zip(table.pop("file_left"), table.pop("file_right"), strict=True)
    return table.assign(file=[(folder / left, folder / right) for left, right in pairs])


def flipped_volume(path):
    """The same numbers, each at the opposite x."""
    image = nib.load(path)
    return nib.Nifti1Image(image.get_fdata(dtype="float32"), np.diag([-1, 1, 1, 1]) @ image.affine)


def values_of(graph, image):
    """An input's values on the graph's vertices, NaN where it has none."""
    signals = ngf.read_signals(graph, image, ngf.Settings(missing_value="auto", ignore_space=True))
    values = np.full(graph.n_vertices, np.nan)
    values[signals.covered] = (signals.values + signals.band0())[:, 0]
    return values


def on_mesh(graph, file):
    """An input's values on every vertex of both hemispheres, NaN where it has none."""
    signals = ngf.read_signals(graph, file, AUTO)
    values = np.full(sum(graph.anatomy.canvas.counts.values()), np.nan)
    values[graph.anatomy.elements[signals.covered]] = (signals.values + signals.band0())[:, 0]
    return values


def through_spheres(values):
    """Mirror (n_vertices, n_maps) on fsaverage5 through FreeSurfer's left–right registration."""
    left, right = (nib.freesurfer.read_geometry(path)[0] for path in SPHERES)
    on_left, on_right = np.split(values, 2)
    return np.vstack([_resampled(on_right, right, left), _resampled(on_left, left, right)])


def _resampled(values, sphere, points):
    """With its centre, a sphere falls into one tetrahedron for each triangle."""
    known = np.isfinite(values)
    columns = np.hstack([np.nan_to_num(values), known, np.ones((len(values), 1))])
    field = LinearNDInterpolator(
        np.vstack([sphere, [0, 0, 0]]), np.vstack([columns, 0 * columns[0]])
    )
    interpolated = field(0.99 * points)
    total, weight = np.split(interpolated[:, :-1] / interpolated[:, -1:], 2, axis=1)
    return total / np.where(weight > 0.5, weight, np.nan)


def originals_and_mirrored(graph, files):
    """Each input as a list of images, and the same list with left and right exchanged."""
    if graph.kind != "beltrami":
        return list(files), [flipped_volume(file) for file in files]
    values = np.column_stack([on_mesh(graph, file) for file in files])
    is_paired = len(values) != 2 * 10_242
    mirrored = np.roll(values, len(values) // 2, axis=0) if is_paired else through_spheres(values)
    return [
        [ngf.to_image(graph, column[graph.anatomy.elements]) for column in maps.T]
        for maps in (values, mirrored)
    ]
