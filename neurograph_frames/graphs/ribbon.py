"""Graphs of the cortex's voxels, in which the two banks of a sulcus are not neighbours."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize, special

from ..errors import InputError, warn
from ..io.files import naming_file
from ..io.images.volumes import Grid
from ..io.names import spaces_differ
from ..io.transforms import Step, as_steps, pull_points
from ..resources import require_memory
from .anatomy import LEFT, RIGHT, VoxelAnatomy
from .building import graph_builder, source_names
from .cortex_shell import Shell, read_shell
from .graph import Graph
from .masks import mask_anatomy, open_grid
from .midline import find_midplane
from .mirror import bisecting_plane
from .neighbors import Pairs, half_offsets, neighbor_pairs, unit_adjacency
from .surface import surface_space
from .voxel import check_same_space, voxel_space

CORTEX_LABELS = (3, 42, *range(1000, 3000), *range(11100, 11176), *range(12100, 12176))
"""FreeSurfer's: of the ribbon and aseg, of aparc+aseg, and of aparc.a2009s+aseg."""

# Of a real ribbon's or aseg's voxels, 90 % or more lie between its surfaces. A shift of 1 mm
# leaves 80 %, one of 3 mm 54 %, and a mirror image 47 %.
_POOR_FIT, _NO_FIT = 0.8, 0.6
_MOST_BEYOND_MIDLINE = 0.05
_MIDLINE_SOFTNESS_MM = 0.5
_RESAMPLING_BYTES_PER_VOXEL = 128


@graph_builder
def ribbon_graph(
    mask: Any,
    *,
    left: Any,
    left_pial: Any,
    right: Any,
    right_pial: Any,
    labels: Sequence[int] | None = None,
    threshold: float | None = None,
    like: Any = None,
    voxel_size: float | None = None,
    transforms: Sequence[Step] = (),
    mask_transforms: Sequence[Step] = (),
    neighbors: int = 26,
    laplacian: str = "normalized",
    midline: float | str = "mask",
    ignore_space: bool = False,
) -> Graph:
    """Build a graph of the cortex's voxels that follows its folds.

    The vertices are the mask's voxels whose centres lie between the white and the pial surface.
    Neighbours are joined unless the line between them crosses a surface or the midline.

    Parameters
    ----------
    mask : path or nibabel image
        FreeSurfer's ribbon, aseg or aparc+aseg, a binary mask or a probability map. It must
        cover both hemispheres.
    left, left_pial, right, right_pial : path, GiftiImage or nilearn mesh
        Each hemisphere's closed white and pial surface, in mm, in the space of the mask.
    labels : sequence of int, optional
        The labels to take. By default FreeSurfer's cortex: 3, 42 and the aparc ranges.
    threshold : float, optional
        Voxels above this value are taken. For a probability map the default is 0.5.
    like : path or nibabel image, optional
        An image whose grid the graph takes. By default it has the mask's.
    voxel_size : float, optional
        Instead of ``like``: the side in mm of cubic voxels along the mask's axes.
    transforms : sequence of (path, bool)
        Files that lead from the space of the mask and surfaces to that of ``like``, each with
        whether to invert it.
    mask_transforms : sequence, optional
        From the mask's space to that of the surfaces, if the two differ.
    neighbors : {6, 18, 26}
        How many neighbours a voxel can have.
    laplacian : {"normalized", "combinatorial"}
        The graph's operator.
    midline : "mask", "auto" or float
        The plane that parts left from right: the one that best parts the hemispheres, x = 0
        unless they contradict it, or a world x in mm. Voxels that reach across it are left out,
        so that none counts for the wrong side.
    ignore_space : bool
        Accept files whose names state different spaces.

    Returns
    -------
    Graph
        With unit weights, ``voxels`` of shape (n_vertices, 3) and ``positions`` in mm.
        ``details`` counts the voxels and edges that were left out.

    Examples
    --------
    Two hollow balls stand for the hemispheres.

    >>> import numpy as np
    >>> import neurograph_frames as ngf
    >>> import nibabel as nib
    >>> from nibabel.gifti import GiftiDataArray, GiftiImage
    >>> from scipy.spatial import ConvexHull
    >>> rays = np.random.default_rng(0).normal(size=(500, 3))
    >>> rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    >>> def ball(x, radius):
    ...     points = GiftiDataArray(np.float32(radius * rays + [x, 0, 0]), "pointset")
    ...     faces = GiftiDataArray(ConvexHull(rays).simplices, "triangle")
    ...     return GiftiImage(darrays=[points, faces])
    >>> x, y, z = np.mgrid[-20:21, -10:11, -10:11]
    >>> radius = np.sqrt((abs(x) - 10) ** 2 + y**2 + z**2)
    >>> affine = nib.affines.from_matvec(np.eye(3), [-20, -10, -10])
    >>> mask = nib.Nifti1Image(1.0 * (abs(radius - 7.5) < 1.5), affine)
    >>> graph = ngf.ribbon_graph(
    ...     mask, left=ball(-10, 6), left_pial=ball(-10, 9), right=ball(10, 6),
    ...     right_pial=ball(10, 9),
    ... )
    >>> graph.n_components
    2
    """
    surfaces = left, left_pial, right, right_pial
    if transforms and like is None:
        raise InputError("A transform needs a grid to bring the mask to. Give --like.")
    if like is not None and voxel_size is not None:
        raise InputError("Give either --like or --voxel-size, not both.")
    if not (transforms or ignore_space):
        check_same_space(mask, like)
        _check_surface_space(surfaces, like)
    offsets = half_offsets(neighbors, (6, 18, 26))
    shells = {LEFT: read_shell(left, left_pial, "L"), RIGHT: read_shell(right, right_pial, "R")}
    if shells[LEFT].points[:, 0].mean() >= shells[RIGHT].points[:, 0].mean():
        raise InputError(
            f"{shells[LEFT].name}: this left surface does not lie to the left of the right one."
            " Check which hemisphere each surface is."
        )

    grid = None if like is None else open_grid(like)
    if voxel_size is not None:
        grid = _cubic_grid(open_grid(mask), voxel_size)
    steps = [*as_steps(mask_transforms), *as_steps(transforms)]
    anatomy = mask_anatomy(mask, labels, threshold, grid, steps, structure=CORTEX_LABELS)
    require_memory(48 * neighbors * len(anatomy.elements), "Building this graph")
    # The voxels go to the surfaces, since a warp can be followed in this direction only.
    points = anatomy.positions
    if transforms:
        points = pull_points(points, transforms, open_grid(mask), anatomy.canvas)
    with naming_file(next(iter(source_names(mask)), "the mask")):
        hemispheres = _hemispheres(points, shells)
    anatomy = replace(anatomy, midplane=_midplane(anatomy, hemispheres, midline), is_folded=True)
    beyond = _beyond_midline(anatomy, hemispheres)
    keep = (hemispheres != 0) & ~beyond
    anatomy = anatomy.subset(keep)

    nearby = list(neighbor_pairs(anatomy.voxels, offsets))
    pairs = _within_cortex(nearby, points[keep], hemispheres[keep], shells)
    adjacency = unit_adjacency(pairs, len(anatomy.elements))
    details = {
        "kind": "ribbon",
        "sources": source_names(mask, *surfaces),
        "space": voxel_space(like)
        if transforms
        else voxel_space(like, mask) or surface_space(*surfaces),
        "voxel_size": anatomy.canvas.voxel_sizes.round(3).tolist(),
        "labels": None if labels is None else [int(label) for label in labels],
        "threshold": threshold,
        "neighbors": neighbors,
        "midplane": list(anatomy.midplane),
        "mask_voxels": len(keep),
        "voxels_outside_surfaces": int((hemispheres == 0).sum()),
        "voxels_beyond_midline": int(beyond.sum()),
        "edges_removed": sum(len(i) for i, _ in nearby) - adjacency.nnz // 2,
    }
    return Graph.on_anatomy(anatomy, adjacency, laplacian, details)


def _check_surface_space(surfaces: Sequence[Any], like: Any) -> None:
    """An aseg's name states no space, and it would fit its surfaces on any grid."""
    space, wanted = surface_space(*surfaces), voxel_space(like)
    if spaces_differ(space, wanted):
        raise InputError(
            f"The surfaces are in space {space} and {source_names(like)[0]} in {wanted}. Give"
            " --transform, or --ignore-space if the labels mean the same."
        )


def _cubic_grid(grid: Grid, size: float) -> Grid:
    """The same view and axes. The first centre stays, so whole multiples need no interpolation."""
    if not 0 < size < math.inf:
        raise InputError(f"--voxel-size must be a positive number of mm, not {size}.")
    steps = size / grid.voxel_sizes
    shape = np.ceil(np.round(grid.shape / steps, 3))
    require_memory(_RESAMPLING_BYTES_PER_VOXEL * shape.prod(), f"A grid of {size:g} mm")
    return Grid(tuple(np.maximum(shape, 1)), grid.affine * [*steps, 1])


def _hemispheres(points: np.ndarray, shells: dict[int, Shell]) -> np.ndarray:
    """LEFT or RIGHT for a point in that cortex alone, else 0. Refuses surfaces that do not fit."""
    hemispheres = LEFT * shells[LEFT].holds(points) + RIGHT * shells[RIGHT].holds(points)
    # Each half is judged alone, or one good hemisphere would hide the other.
    plane = bisecting_plane(shells[LEFT].points, shells[RIGHT].points)
    is_left = points @ plane[:3] < plane[3]
    halves = {"left": (LEFT, is_left), "right": (RIGHT, ~is_left)}
    fit, word = min(
        (float(np.mean(hemispheres[half] != 0)), word)
        for word, (_, half) in halves.items()
        if half.any()
    )
    finding = f"{fit:.0%} of the mask's {word} voxels lie between the white and the pial surface"
    if fit < _NO_FIT:
        centre = np.vstack([shell.points for shell in shells.values()]).mean(axis=0)
        raise InputError(
            f"the surfaces miss it: only {finding}, and its centre is"
            f" {np.linalg.norm(points.mean(axis=0) - centre):.0f} mm from theirs. Give a mask of"
            " the cortex alone, and the same person's surfaces in its space. Surfaces converted"
            " from FreeSurfer may lack its c_ras offset: use mris_convert --to-scanner."
        )
    for name, (side, _) in halves.items():
        if not (hemispheres == side).any():
            raise InputError(
                f"none of its voxels lies in the {name} cortex. Give a mask, labels and grid that"
                " cover both hemispheres."
            )
    if fit < _POOR_FIT:
        warn(
            f"Only {finding}; the rest were left out. Check that the surfaces are aligned with"
            " the mask, and that it holds only cortex."
        )
    return np.asarray(hemispheres)


def _midplane(
    anatomy: VoxelAnatomy, hemispheres: np.ndarray, midline: float | str
) -> tuple[float, ...]:
    halves = anatomy.positions[hemispheres == LEFT], anatomy.positions[hemispheres == RIGHT]
    between = bisecting_plane(*halves)
    if between[0] < 0:
        raise InputError(
            "On the graph's grid the left hemisphere lies to the right. Check the transforms."
        )
    plane = find_midplane(midline, anatomy.positions, halves)
    return _along_fissure(plane, halves) if plane == between else plane


def _along_fissure(
    plane: tuple[float, ...], halves: tuple[np.ndarray, np.ndarray]
) -> tuple[float, ...]:
    """The plane, turned and shifted by logistic regression so that fewer voxels reach across it."""
    points = np.vstack(halves)
    centre, scale = points.mean(axis=0), points.std(axis=0).max()
    normal = np.array(plane[:3])
    along = np.linalg.svd(normal[None])[2][1:]
    sign = np.repeat([-1, 1], [len(half) for half in halves]) / _MIDLINE_SOFTNESS_MM
    margins = sign * (points @ normal - plane[3])
    moves = sign[:, None] * np.column_stack(
        [(points - centre) @ along.T / scale, np.ones(len(points))]
    )

    def loss(change: np.ndarray) -> tuple[float, np.ndarray]:
        moved = margins + moves @ change
        # The small penalty holds the plane still where no voxel lies near it.
        return (
            np.logaddexp(0, -moved).sum() + change @ change / 2,
            change - special.expit(-moved) @ moves,
        )

    change = optimize.minimize(loss, np.zeros(3), jac=True).x
    tilt = change[:2] @ along / scale
    fitted = np.append(normal + tilt, plane[3] + tilt @ centre - change[2])
    return tuple((fitted / np.linalg.norm(fitted[:3])).tolist())


def _beyond_midline(anatomy: VoxelAnatomy, hemispheres: np.ndarray) -> np.ndarray:
    """The voxels of one hemisphere that the plane would count for the other."""
    beyond = anatomy.sides * hemispheres == -1
    share = beyond.sum() / np.count_nonzero(hemispheres)
    if share > _MOST_BEYOND_MIDLINE:
        raise InputError(
            f"The midline puts {share:.0%} of the cortex on the other hemisphere's side. Give"
            " --midline mask, or check that the images' headers have x running left to right."
        )
    return np.asarray(beyond)


def _within_cortex(
    nearby: list[Pairs], points: np.ndarray, hemispheres: np.ndarray, shells: dict[int, Shell]
) -> list[Pairs]:
    """The pairs in one hemisphere that no surface parts."""
    pairs = []
    for i, j in nearby:
        joined = hemispheres[i] == hemispheres[j]
        # Both shells, since the pial surfaces overlap in places.
        for shell in shells.values():
            joined[joined] = ~shell.is_crossed(points[i[joined]], points[j[joined]])
        pairs.append((i[joined], j[joined]))
    return pairs
