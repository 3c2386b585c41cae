"""Graphs of neighbouring voxels, such as the cerebellum's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.images.volumes import Grid
from ..io.names import space_label, spaces_differ
from ..io.templates import CEREBELLUM_LABELS, CEREBELLUM_SPACE, cerebellar_cortex
from ..io.transforms import as_steps
from .building import graph_builder, source_names
from .graph import Graph
from .masks import mask_anatomy, open_grid
from .neighbors import half_offsets, neighbor_pairs, unit_adjacency

_TEMPLATE_MM = 2.0


@graph_builder
def voxel_graph(
    mask: Any = None,
    *,
    template: str | None = None,
    labels: Sequence[int] | None = None,
    threshold: float | None = None,
    like: Any = None,
    transforms: Sequence[Any] = (),
    neighbors: int = 26,
    laplacian: str = "normalized",
    midline: float | str = "auto",
    ignore_space: bool = False,
) -> Graph:
    """Make a graph that joins the neighbouring voxels of a mask, such as the cerebellum's.

    Vertices are numbered with the image's first axis fastest, which is not nilearn's order.

    Parameters
    ----------
    mask : path or nibabel image, optional
        A binary mask, a probability map, a label image, or a CIFTI file (its cerebellum).
    template : {"MNI152NLin6Asym", "MNI152NLin2009cAsym", "SUIT"}, optional
        In place of a mask: this template's cerebellar cortex at 2 mm, from TemplateFlow.
    labels : sequence of int, optional
        The labels to take. By default 8 and 47 of a FreeSurfer-coded image.
    threshold : float, optional
        Take the voxels above this; by default 0.5 of a probability.
    like : path or nibabel image, optional
        Resample the mask to this image's grid.
    transforms : sequence, optional
        From the mask's space to that of ``like``, as for ``read_signals``.
    neighbors : {6, 18, 26}
        Whether voxels that share a face, an edge too, or a corner too are joined.
    laplacian : {"normalized", "combinatorial"}
        The operator whose spectrum defines scale.
    midline : float, "auto" or "mask"
        The world x in mm that parts left from right. "mask" is the plane between FreeSurfer's
        labels, else through the mask's centre. "auto" is 0, unless such labels contradict it.
    ignore_space : bool
        Accept a mask and a ``like`` image whose names state different spaces.

    Returns
    -------
    Graph

    Examples
    --------
    >>> import numpy as np
    >>> import neurograph_frames as ngf
    >>> import nibabel as nib
    >>> ngf.voxel_graph(nib.Nifti1Image(np.ones((3, 3, 3)), np.eye(4)), neighbors=6, midline=1)
    <cerebellum Graph: 27 vertices, 54 edges>
    """
    if (mask is None) == (template is None) or (template and (labels is not None or threshold)):
        raise InputError("Give either --mask, or --template without labels or a threshold.")
    if template is not None:
        mask, labels = cerebellar_cortex(template)
    transforms = as_steps(transforms)
    if not (transforms or ignore_space):
        check_same_space(mask, like)
    if transforms and like is None:
        raise InputError("A transform needs a grid to bring the mask to. Give --like.")
    offsets = half_offsets(neighbors, (6, 18, 26))
    grid = None if like is None else open_grid(like)
    if template is not None and grid is None:
        grid = _at_least(open_grid(mask), _TEMPLATE_MM)
    anatomy = mask_anatomy(mask, labels, threshold, grid, transforms, midline, CEREBELLUM_LABELS)
    pairs = list(neighbor_pairs(anatomy.voxels, offsets))
    adjacency = unit_adjacency(pairs, len(anatomy.elements))
    details = {
        "kind": "cerebellum",
        "sources": source_names(mask),
        "space": voxel_space(like, *([] if transforms else [mask])),
        "voxel_size": anatomy.canvas.voxel_sizes.round(3).tolist(),
        "template": template,
        "labels": None if labels is None else [int(label) for label in labels],
        "threshold": threshold,
        "neighbors": neighbors,
        "midplane": list(anatomy.midplane),
    }
    return Graph.on_anatomy(anatomy, adjacency, laplacian, details)


def _at_least(grid: Grid, size: float) -> Grid | None:
    """In place of a finer grid, one of this voxel size that is symmetric about x = 0."""
    if grid.voxel_sizes.min() > 0.99 * size:
        return None
    corners = grid.to_world(np.array([[0, 0, 0], grid.shape]))
    low, high = np.floor(corners.min(axis=0) / size), np.ceil(corners.max(axis=0) / size)
    affine = np.diag([size, size, size, 1.0])
    affine[:3, 3] = size * low
    return Grid(tuple(high - low + 1), affine)


def voxel_space(*sources: Any) -> str | None:
    """The space of the voxels, by the last of the files' names that states one."""
    stated = [label for name in source_names(*sources) if (label := space_label(name))]
    # A CIFTI file is named after its surface, but its voxels are in MNI space.
    return {"fsLR": CEREBELLUM_SPACE}.get(stated[-1], stated[-1]) if stated else None


def check_same_space(mask: Any, image: Any) -> None:
    space, wanted = voxel_space(mask), voxel_space(image)
    if spaces_differ(space, wanted):
        raise InputError(
            f"{source_names(mask)[0]} is in space {space} and {source_names(image)[0]} in {wanted}."
            " Give --transform, or --ignore-space if the labels mean the same."
        )
