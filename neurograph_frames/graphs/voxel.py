"""Graphs of neighbouring voxels, such as the cerebellum's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.names import space_label, spaces_differ
from ..io.templates import CEREBELLUM_SPACE
from ..io.transforms import Step
from .building import graph_builder, source_names
from .graph import Graph
from .masks import CEREBELLUM_LABELS, mask_anatomy, open_grid
from .neighbors import half_offsets, neighbor_pairs, one_way_matrix


@graph_builder
def voxel_graph(
    mask: Any,
    *,
    labels: Sequence[int] | None = None,
    threshold: float | None = None,
    like: Any = None,
    transforms: Sequence[Step] = (),
    neighbors: int = 26,
    laplacian: str = "normalized",
    midline: float | str = "auto",
    ignore_space: bool = False,
) -> Graph:
    """Unit edges between neighbouring voxels of a mask, numbered with the first axis fastest.

    ``mask`` is a binary mask, a probability map (voxels above ``threshold``, default 0.5), a
    label image (``labels``; by default 8 and 47 of FreeSurfer's) or a CIFTI file (its
    cerebellum). It is resampled to the grid of ``like``, through any ``transforms``: pairs of a
    file and whether to invert it. Without those, two different space labels are refused unless
    ``ignore_space``. ``midline`` is the world x that parts left from right, or ``"mask"`` for the
    plane between FreeSurfer's left and right label, else through the mask's centre. ``"auto"`` is
    x = 0, unless such labels contradict it.
    """
    if not (transforms or ignore_space):
        check_same_space(mask, like)
    if transforms and like is None:
        raise InputError("A transform needs a grid to bring the mask to. Give --like.")
    offsets = half_offsets(neighbors, (6, 18, 26))
    grid = None if like is None else open_grid(like)
    anatomy = mask_anatomy(mask, labels, threshold, grid, transforms, midline, CEREBELLUM_LABELS)
    pairs = list(neighbor_pairs(anatomy.voxels, offsets))
    one_way = one_way_matrix(pairs, np.ones(sum(len(i) for i, _ in pairs)), len(anatomy.voxels))
    details = {
        "kind": "cerebellum",
        "sources": source_names(mask),
        "space": voxel_space(like, *([] if transforms else [mask])),
        "voxel_size": anatomy.canvas.voxel_sizes.round(3).tolist(),
        "labels": labels and list(labels),
        "threshold": threshold,
        "neighbors": neighbors,
        "midplane": list(anatomy.midplane),
    }
    return Graph.on_anatomy(anatomy, one_way + one_way.T, laplacian, details)


def voxel_space(*sources: Any) -> str | None:
    """The space of the voxels, by the last of the files' names that states one."""
    stated = [label for name in source_names(*sources) if (label := space_label(name))]
    # A CIFTI file is named after its surface, but its voxels are in MNI space.
    return {"fsLR": CEREBELLUM_SPACE}.get(stated[-1], stated[-1]) if stated else None


def check_same_space(mask: Any, image: Any) -> None:
    own, wanted = voxel_space(mask), voxel_space(image)
    if spaces_differ(own, wanted):
        raise InputError(
            f"{source_names(mask)[0]} is in space {own} and {source_names(image)[0]} in {wanted}."
            " Give --transform, or --ignore-space if the labels mean the same."
        )
