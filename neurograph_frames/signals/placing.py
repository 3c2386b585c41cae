"""Files that do not say where their values lie: bare vectors, and images without an orientation."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import sparse

from ..errors import InputError, held_warnings, warn
from ..graphs.anatomy import VoxelAnatomy
from ..graphs.graph import Graph
from ..io.images.image import Image
from ..io.images.matrices import Rows
from ..io.images.opening import ImageLike
from ..io.images.volumes import UNVERIFIED, Grid
from ..settings import Settings
from .sampling import open_for

_CLEARLY = 6.0
"""Standard errors by which one order must make neighbours more alike than the other."""
_SIGNALS = 8


def open_placed(graph: Graph, source: "ImageLike | Image", settings: Settings) -> Image:
    """Open an image for a graph, as the settings say that it lies."""
    with held_warnings() as messages:
        image = open_for(graph.anatomy, source, settings.variable)
    if (
        settings.flip_unoriented is None
        and isinstance(image.canvas, Grid)
        and not image.is_oriented
    ):
        stated = "".join(nib.aff2axcodes(image.canvas.affine))
        raise InputError(
            f"{image.name}: it does not store which side is left, or says so in two opposite ways."
            f" Check a known landmark. If its axes run towards {stated}, give --no-flip-unoriented;"
            " if it is the mirror image of that, --flip-unoriented."
        )
    if settings.flip_unoriented:
        messages = [text for text in messages if image.is_oriented or UNVERIFIED not in text]
        image = _flipped(image)
    warn(*messages)
    is_vector = isinstance(image.canvas, Rows) and image.canvas.size == graph.n_vertices
    if is_vector and isinstance(graph.anatomy, VoxelAnatomy):
        return _in_its_order(graph, graph.anatomy, image, settings.row_order)
    return image


def _flipped(image: Image) -> Image:
    name, grid = Path(image.name).name, image.canvas
    if image.is_oriented or not isinstance(grid, Grid):
        warn(f"{name} states its orientation, so --flip-unoriented left it as it is.")
        return image
    warn(f"{name} stores no orientation, and its left and right were swapped, as you asked.")
    return replace(image, canvas=Grid(grid.shape, np.diag([-1, 1, 1, 1]) @ grid.affine))


def _in_its_order(graph: Graph, anatomy: VoxelAnatomy, image: Image, order: str) -> Image:
    """Rows in NumPy's order become a volume, so that the results cannot be misread in turn."""
    vertices = np.lexsort(anatomy.voxels.T[::-1])
    if order == "auto" and (np.diff(vertices) > 0).all():
        order = "graph"
    if order == "auto":
        values = next(image.read(slice(None)))[:_SIGNALS].astype(float)
        edges = sparse.triu(graph.adjacency, 1, format="coo")
        gain = _likeness(values[:, np.argsort(vertices)], edges) - _likeness(values, edges)
        lead = gain[np.abs(gain).argmax()] * np.sqrt(edges.nnz / 2)
        if not abs(lead) > _CLEARLY:
            raise InputError(
                f"{image.name}: it does not say where its rows lie, and its values do not show it."
                " Give images. Or give --row-order numpy for data[mask], or --row-order graph if"
                " the first axis runs fastest, as in MATLAB and in our own results."
            )
        order = "numpy" if lead > 0 else "graph"
        taken = "NumPy's order" if order == "numpy" else "the graph's order (first axis fastest)"
        warn(
            f"{Path(image.name).name} does not say where its rows lie. They were read in {taken},"
            " as neighbours are more alike so; left and right are unverified. Give images, or"
            " --row-order."
        )
    if order == "graph":
        return image
    rows = np.full(anatomy.canvas.size, -1)
    rows[anatomy.elements[vertices]] = np.arange(len(vertices))

    def read(elements: np.ndarray | slice) -> Iterator[np.ndarray]:
        for block in image.read(rows[elements]):
            yield np.where(rows[elements] >= 0, block, np.nan)

    return replace(image, canvas=anatomy.canvas, read=read)


def _likeness(values: np.ndarray, edges: sparse.coo_array) -> np.ndarray:
    """Give the correlation between neighbours of the values, and of their sizes."""
    correlations = []
    for rows in (centred := _standardized(values)), _standardized(np.abs(centred)):
        correlations.append(np.mean([np.mean(one[edges.row] * one[edges.col]) for one in rows]))
    return np.array(correlations)


def _standardized(values: np.ndarray) -> np.ndarray:
    known = np.ma.masked_invalid(values)
    centred = known - known.mean(axis=1, keepdims=True)
    return np.asarray((centred / centred.std(axis=1, keepdims=True)).filled(0))
