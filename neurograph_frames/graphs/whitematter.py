"""White-matter graphs, whose edges are strong along the fibres (Abramian et al. 2021)."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from ..errors import InputError, warn
from ..io.files import PathLike
from ..io.opening import open_volume
from ..io.transforms import Step
from ..resources import require_memory
from .anatomy import VoxelAnatomy
from .building import graph_builder, source_names
from .graph import Graph
from .masks import WHITE_MATTER_LABELS, mask_anatomy
from .neighbors import half_offsets, neighbor_pairs, one_way_matrix
from .odfs import Odfs, gqi_odfs, harmonic_odfs, peak_odfs
from .voxel import check_same_space, voxel_space

STRONG_WEIGHT = 1e-3

_ALPHAS = np.arange(90, 0, -1) / 100
_WANTED_CONNECTION = 0.98
_SHATTERED_BELOW = 0.95
_SMALLEST_WEIGHT = 1e-280


@graph_builder
def odf_graph(
    mask: Any,
    odf: Any = None,
    *,
    basis: str = "mrtrix",
    peaks: Any = None,
    dwi: Any = None,
    bval: PathLike | None = None,
    bvec: PathLike | None = None,
    labels: Sequence[int] | None = None,
    threshold: float | None = None,
    transforms: Sequence[Step] = (),
    neighbors: int = 98,
    alpha: float | str = "auto",
    beta: float = 50.0,
    split_hemispheres: bool = False,
    laplacian: str = "normalized",
    midline: float | str = "auto",
    ignore_space: bool = False,
) -> Graph:
    """A graph of the voxels in ``mask``, on the diffusion image's grid, weighted by their ODFs.

    Give one of ``odf`` (spherical harmonics in ``basis``), ``peaks``, or ``dwi`` with ``bval``
    and ``bvec``. ``alpha`` and ``beta`` are the sigmoid's threshold and steepness; ``"auto"``
    takes the highest α up to 0.9 that keeps the graph about as connected as its mask. The other
    arguments are those of ``voxel_graph``.
    """
    sources = [source for source in (odf, peaks, dwi) if source is not None]
    if len(sources) != 1 or {dwi is None} != {bval is None, bvec is None}:
        raise InputError("Give exactly one of --odf, --peaks, or --dwi with --bval and --bvec.")
    if not (alpha == "auto" or 0 < float(alpha) < 1) or not beta > 0:
        raise InputError("alpha must be auto or lie between 0 and 1, and beta must be positive.")
    if not (transforms or ignore_space):
        check_same_space(mask, sources[0])
    offsets = half_offsets(neighbors, (26, 98))
    image, grid = open_volume(sources[0])
    anatomy = mask_anatomy(mask, labels, threshold, grid, transforms, midline, WHITE_MATTER_LABELS)
    require_memory(48 * neighbors * len(anatomy.elements), "Building this graph")
    if bval is not None and bvec is not None:
        odfs = gqi_odfs(image, grid, anatomy.elements, bval, bvec)
    elif peaks is not None:
        odfs = peak_odfs(image, anatomy.elements)
    else:
        odfs = harmonic_odfs(image, grid, anatomy.elements, basis)

    anatomy, weights = _alignment(anatomy, odfs, offsets, split_hemispheres, image.name)
    del odfs
    chosen, connection = _choose_alpha(weights, alpha, beta)
    weights.data = edge_weights(weights.data, chosen, beta)
    weights = weights + weights.T
    details = {
        "kind": "whitematter",
        "sources": source_names(mask, *sources),
        "space": voxel_space(*sources),
        "voxel_size": grid.voxel_sizes.round(3).tolist(),
        "odf_source": f"{basis} harmonics"
        if odf is not None
        else "peaks"
        if dwi is None
        else "GQI",
        "neighbors": neighbors,
        "midplane": list(anatomy.midplane),
        "alpha": chosen,
        "alpha_chosen_from_data": alpha == "auto",
        "beta": beta,
        "connected_share": round(connection, 4),
        "split_hemispheres": split_hemispheres,
        "default_design": "merged",
    }
    return Graph.on_anatomy(anatomy, weights, laplacian, details)


def edge_weights(alignment: np.ndarray, alpha: float, beta: float) -> np.ndarray:
    """x·h(x), the sigmoid written in log-odds so that its powers cannot overflow."""
    weights = alignment * special.expit(beta * (special.logit(alignment) - special.logit(alpha)))
    weights[weights < _SMALLEST_WEIGHT] = 0
    return np.asarray(weights)


def _alignment(
    anatomy: VoxelAnatomy, odfs: Odfs, offsets: np.ndarray, split: bool, name: str
) -> tuple[VoxelAnatomy, sparse.csr_array]:
    """The voxels that have an ODF, and x = q(i→j) + q(j→i) once for each pair of neighbours."""
    with np.errstate(invalid="ignore"):
        along = odfs.cone_means(offsets @ anatomy.canvas.affine[:3, :3].T, 2 * len(offsets))
    usable = np.isfinite(along).all(axis=0) & along.any(axis=0)
    if usable.mean() < 0.25:
        raise InputError(
            f"{name}: only {usable.mean():.0%} of the mask has an ODF. Check that the two are in"
            " one space, and that the mask is white matter."
        )
    if not usable.all():
        warn(
            f"{(~usable).sum():,} of the mask's {len(usable):,} voxels have no"
            " ODF and were left out."
        )
    keep = usable & (anatomy.sides != 0) if split else usable
    anatomy, along = anatomy.subset(keep), along[:, keep]
    pairs = list(neighbor_pairs(anatomy.voxels, offsets))
    if split:
        same_side = (anatomy.sides[i] == anatomy.sides[j] for i, j in pairs)
        pairs = [(i[same], j[same]) for (i, j), same in zip(pairs, same_side, strict=True)]
    strongest = np.zeros(along.shape[1])
    for means, ends in zip(along, pairs, strict=True):
        for end in ends:
            strongest[end] = np.maximum(strongest[end], means[end])
    along /= 2 * np.where(strongest > 0, strongest, np.inf)
    sums = np.concatenate([q[i] + q[j] for q, (i, j) in zip(along, pairs, strict=True)])
    return anatomy, one_way_matrix(pairs, np.minimum(sums, 1), len(strongest))


def _choose_alpha(
    alignment: sparse.csr_array, alpha: float | str, beta: float
) -> tuple[float, float]:
    """α, and the least share of a main piece of the mask that strong edges hold together."""
    pieces = csgraph.connected_components(alignment, directed=False)[1]
    sizes = np.bincount(pieces)
    main = np.flatnonzero(sizes >= sizes.max() / 4)
    levels = np.linspace(0, 1, 2**16)

    def connection(trial: float) -> float:
        weakest = levels[np.argmax(edge_weights(levels, trial, beta) > STRONG_WEIGHT)]
        fragments = csgraph.connected_components(alignment >= weakest, directed=False)[1]
        return float(min(np.bincount(fragments[pieces == p]).max() / sizes[p] for p in main))

    def best() -> float:
        index = bisect_left(_ALPHAS, True, key=lambda a: connection(a) >= _WANTED_CONNECTION)
        return float(_ALPHAS[min(index, len(_ALPHAS) - 1)])

    chosen = best() if alpha == "auto" else float(alpha)
    reached = connection(chosen)
    if reached < _SHATTERED_BELOW:
        remedy = "Check the ODFs." if alpha == "auto" else f"--alpha auto would choose {best():g}."
        warn(
            f"alpha = {chosen:g} shatters the graph: its largest component at weight >"
            f" {STRONG_WEIGHT:g} holds {reached:.1%} of the mask's own. {remedy}"
        )
    return chosen, reached
