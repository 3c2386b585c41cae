"""Reads an image at a graph's vertices, and finds which of them it has data for."""

from pathlib import Path

import numpy as np
from scipy import sparse

from ..errors import InputError, warn
from ..graphs.anatomy import LEFT, RIGHT, SurfaceAnatomy, VoxelAnatomy
from ..graphs.graph import Graph
from ..io.images.cifti import Greyordinates
from ..io.images.image import Image
from ..io.images.volumes import Grid
from ..io.names import mesh_label, space_label, spaces_differ
from ..resources import require_memory

_ENOUGH_WEIGHT = 0.5
"""A vertex is covered when at least this share of what it is interpolated from has data."""

BLOCK = 64
_APART = ("canonical", "unfold", "unfolded")


class TooLittleCoverage(InputError):
    """Raised for an input with data on less of the graph than ``min_coverage``."""


def compact(weights: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
    """The weights over just the elements that they use, and those elements."""
    needed, columns = np.unique(weights.indices, return_inverse=True)
    shape = weights.shape[0], len(needed)
    return sparse.csr_array((weights.data, columns, weights.indptr), shape), needed


def present_volumes(data: np.ndarray) -> np.ndarray:
    """The volumes that have any data. One that is all NaN counts as censored."""
    return np.flatnonzero([np.isfinite(volume).any() for volume in data])


def elements_with_data(data: np.ndarray, volumes: np.ndarray, is_series: bool) -> np.ndarray:
    """Finite throughout and, in a time series, not constant, as the filling outside a slab is."""
    low, high = np.full((2, data.shape[1]), [[np.inf], [-np.inf]])
    for volume in volumes:
        np.minimum(low, data[volume], out=low)
        np.maximum(high, data[volume], out=high)
    finite = np.isfinite(low) & np.isfinite(high)
    return finite & (high > low) if is_series else finite


def interpolate(
    weights: sparse.csr_array, data: np.ndarray, valid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The covered vertices, and their values (n_volumes, n_covered) from valid elements alone."""
    reach = weights @ valid.astype(float)
    covered = reach >= _ENOUGH_WEIGHT - 1e-9
    if len(data) == 1:
        means = (weights @ np.where(valid, data[0], 0))[covered] / reach[covered]
        return covered, means[None].astype(data.dtype, copy=False)
    means = (
        sparse.diags_array(1 / reach[covered]) @ weights[covered] @ sparse.diags_array(valid * 1.0)
    )
    means.eliminate_zeros()
    require_memory(data.nbytes + len(data) * means.shape[0] * data.itemsize, "Resampling")
    if means.nnz == means.shape[0]:
        return covered, np.take(data, means.indices, axis=1)
    values = np.empty((len(data), means.shape[0]), data.dtype)
    for start in range(0, len(data), BLOCK):
        values[start : start + BLOCK] = (means @ data[start : start + BLOCK].T).T
    return covered, values


def coverage_shares(graph: Graph, covered: np.ndarray) -> dict[str, float | None]:
    regions = {
        "all": np.ones_like(covered),
        "left": graph.sides == LEFT,
        "right": graph.sides == RIGHT,
    }
    return {name: float(covered[r].mean()) if r.any() else None for name, r in regions.items()}


def check_coverage(graph: Graph, covered: np.ndarray, least: float, stem: str) -> None:
    shares = coverage_shares(graph, covered)
    sides = ", ".join(
        f"{n} {share:.1%}" for n, share in shares.items() if n != "all" and share is not None
    )
    figures = f"{covered.mean():.1%} of the graph" + (f" ({sides})" if sides else "")
    if covered.mean() < least:
        raise TooLittleCoverage(
            f"its coverage is only {figures}; the rest is outside the image, NaN, or constant over"
            " time. Check that it is in the graph's space, or lower --min-coverage."
        )
    if covered.mean() < 0.98:
        warn(f"{stem} has a coverage of {figures}. The rest is treated as missing.")


def other_space(image: Image, wanted: str | None) -> str | None:
    """The space of an image's voxels, if it is known not to be the ``wanted`` one."""
    if isinstance(image.canvas, Greyordinates):
        # Its label names the surface. Its voxels are in a template, whichever that is.
        is_standard = space_label(image.name) == "fsLR"
        return "MNI" if is_standard and wanted in ("T1w", "anat", "ACPC") else None
    image_space = space_label(image.name)
    return (
        image_space
        if isinstance(image.canvas, Grid) and spaces_differ(image_space, wanted)
        else None
    )


def check_space(graph: Graph, image: Image, remedy: str = "give --transform") -> None:
    wanted, image_space = graph.details.get("space"), None
    if isinstance(image.canvas, Grid) and wanted in _APART and not space_label(image.name):
        raise InputError(
            f"the graph lies in HippUnfold's space {wanted}, and no scan does. Give maps on its"
            " surface, or build the graph from the person's own surfaces."
        )
    if isinstance(image.canvas, Grid) or isinstance(graph.anatomy, VoxelAnatomy):
        image_space = other_space(image, wanted)
    elif isinstance(graph.anatomy, SurfaceAnatomy) and (stated := mesh_label(image.name)):
        wanted, remedy = _mesh_of(graph, graph.anatomy), "build the graph from the data's mesh"
        image_space = stated if wanted not in (None, stated) else None
    if image_space:
        raise InputError(
            f"{Path(image.name).name} is in space {image_space} and the graph in {wanted}. Use data"
            f" in the graph's space, {remedy}, or give --ignore-space if the labels mean the same."
        )


def _mesh_of(graph: Graph, anatomy: SurfaceAnatomy) -> str | None:
    """Several templates have the same number of vertices, so that number does not tell."""
    names = [f"tpl-{graph.details.get('template')}", *graph.details.get("sources", [])[:1]]
    if stated := next(filter(None, map(mesh_label, names)), None):
        return stated
    has_both = len(anatomy.canvas.counts) == 2
    is_registered = has_both and anatomy.spheres is None and "fsaverage" in anatomy.mirror.method
    return "fsaverage" if is_registered else None
