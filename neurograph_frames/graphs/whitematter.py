"""White-matter graphs, whose edges are strong along the fibres (Abramian et al. 2021)."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from ..errors import InputError, warn
from ..io.files import PathLike
from ..io.images.fib import read_fib
from ..io.images.opening import open_volume
from ..io.transforms import Step
from ..resources import require_memory
from .anatomy import VoxelAnatomy
from .building import graph_builder, source_names
from .fibres import anisotropic_voxels, fib_grid
from .graph import Graph
from .masks import WHITE_MATTER_LABELS, mask_anatomy
from .neighbors import half_offsets, neighbor_pairs, one_way_matrix
from .odfs import Odfs, fib_odfs, gqi_odfs, harmonic_odfs, peak_odfs
from .voxel import check_same_space, voxel_space

STRONG_WEIGHT = 1e-3

_ALPHAS = np.arange(90, 0, -1) / 100
_WANTED_CONNECTION = 0.98
_SHATTERED_BELOW = 0.95
_SMALLEST_WEIGHT = 1e-280


@graph_builder
def odf_graph(
    mask: Any = None,
    odf: Any = None,
    *,
    basis: str = "mrtrix",
    peaks: Any = None,
    dwi: Any = None,
    bval: PathLike | None = None,
    bvec: PathLike | None = None,
    fib: PathLike | None = None,
    like: Any = None,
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
    """Build a graph of white-matter voxels whose edges are strong along the fibres.

    Give one of ``odf``, ``peaks``, ``fib``, or ``dwi`` with ``bval`` and ``bvec``. The graph lies
    on that file's grid.

    Parameters
    ----------
    mask : path or nibabel image
        A binary mask, a probability map or a label image. With ``fib`` it may be left out, and
        the voxels whose anisotropy exceeds ``threshold`` are taken.
    odf : path or nibabel image, optional
        Even spherical harmonics, shape (x, y, z, n_coefficients).
    basis : {"mrtrix", "dipy", "descoteaux07"}
        The basis of ``odf``.
    peaks : path or nibabel image, optional
        Fibre directions in world axes, shape (x, y, z, 3 × n_peaks).
    dwi : path or nibabel image, optional
        Diffusion-weighted volumes, shape (x, y, z, n_volumes), to be fitted with GQI.
    bval, bvec : path, optional
        The gradients of ``dwi`` in FSL's format, with b in s/mm².
    fib : path, optional
        DSI Studio's ``.fib.gz``, ``.fib`` or ``.fz``.
    like : path or nibabel image, optional
        An image on the grid of ``fib``, which says where a file without a ``trans`` matrix lies.
        A mask on that grid does as well.
    labels : sequence of int, optional
        The mask's labels to take. By default FreeSurfer's white matter.
    threshold : float, optional
        Voxels above this value are taken. The default is 0.5 for a probability map, and 0.6 of
        Otsu's threshold for the anisotropy in ``fib``.
    transforms : sequence of (path, bool)
        Files that lead from the mask's space to the graph's, each with whether to invert it.
    neighbors : {26, 98}
        How many neighbours a voxel can have.
    alpha : float or "auto"
        The alignment, between 0 and 1, below which edges fade. ``"auto"`` takes the highest up
        to 0.9 that keeps the graph about as connected as its mask.
    beta : float
        How steeply they fade.
    split_hemispheres : bool
        Leave out the edges between left and right.
    laplacian : {"normalized", "combinatorial"}
        The graph's operator.
    midline : "auto", "mask" or float
        The plane that parts left from right, as in ``voxel_graph``.
    ignore_space : bool
        Accept files whose names state different spaces.

    Returns
    -------
    Graph
        With weights between 0 and 1, ``voxels`` of shape (n_vertices, 3) and ``positions`` in
        mm. ``details`` has the α that was used.

    Examples
    --------
    Where all fibres run along x, the middle voxel's strongest edge does too.

    >>> import numpy as np
    >>> import neurograph_frames as ngf
    >>> import nibabel as nib
    >>> mask = nib.Nifti1Image(np.ones((5, 5, 5)), np.eye(4))
    >>> peaks = nib.Nifti1Image(np.tile([1.0, 0, 0], (5, 5, 5, 1)), np.eye(4))
    >>> graph = ngf.odf_graph(mask, peaks=peaks)
    >>> strongest = graph.adjacency[[62]].toarray().argmax()
    >>> abs(graph.voxels[strongest] - graph.voxels[62]).tolist()
    [1, 0, 0]
    """
    sources = [source for source in (odf, peaks, dwi, fib) if source is not None]
    if len(sources) != 1 or {dwi is None} != {bval is None, bvec is None}:
        raise InputError(
            "Give exactly one of --odf, --peaks, --fib, or --dwi with --bval and --bvec."
        )
    if mask is None and (fib is None or labels is not None or transforms):
        raise InputError("Give --mask. Only --fib works without, and with no labels or transform.")
    if like is not None and fib is None:
        raise InputError("--like goes only with --fib. Other files have a grid of their own.")
    if not (alpha == "auto" or 0 < float(alpha) < 1) or not beta > 0:
        raise InputError("alpha must be auto or lie between 0 and 1, and beta must be positive.")
    if not ignore_space:
        check_same_space(sources[0], like)
    if not (transforms or ignore_space):
        check_same_space(mask, sources[0])
        check_same_space(mask, like)
    offsets = half_offsets(neighbors, (26, 98))
    about_fib: dict[str, Any] = {}
    if fib is None:
        image, grid = open_volume(sources[0])
        name = image.name
    else:
        fibres = read_fib(fib)
        grid, about_fib["placed_by"] = fib_grid(fibres, like, mask, bool(transforms))
        name = fibres.name
    if mask is None:
        # Without a position, x = 0 means nothing.
        midline = "mask" if midline == "auto" and about_fib["placed_by"] == "none" else midline
        anatomy, about_fib["anisotropy_threshold"] = anisotropic_voxels(
            fibres, grid, threshold, midline
        )
    else:
        anatomy = mask_anatomy(
            mask, labels, threshold, grid, transforms, midline, WHITE_MATTER_LABELS
        )
    require_memory(48 * neighbors * len(anatomy.elements), "Building this graph")
    if fib is not None:
        odfs, odf_source = fib_odfs(fibres, grid, anatomy.elements), "DSI Studio fibres"
        del fibres
    elif bval is not None and bvec is not None:
        odfs, odf_source = gqi_odfs(image, grid, anatomy.elements, bval, bvec), "GQI"
    elif peaks is not None:
        odfs, odf_source = peak_odfs(image, anatomy.elements), "peaks"
    else:
        odfs, odf_source = harmonic_odfs(image, grid, anatomy.elements, basis), f"{basis} harmonics"

    anatomy, weights = _alignment(anatomy, odfs, offsets, split_hemispheres, name)
    del odfs
    chosen, connection = _choose_alpha(weights, alpha, beta)
    weights.data = edge_weights(weights.data, chosen, beta)
    weights = weights + weights.T
    details = {
        "kind": "whitematter",
        "sources": source_names(mask, *sources),
        "space": voxel_space(like, *sources),
        "voxel_size": grid.voxel_sizes.round(3).tolist(),
        "odf_source": odf_source,
        "neighbors": neighbors,
        "midplane": list(anatomy.midplane),
        "alpha": chosen,
        "alpha_chosen_from_data": alpha == "auto",
        "beta": beta,
        "connected_share": round(connection, 4),
        "split_hemispheres": split_hemispheres,
        "default_design": "merged",
    } | about_fib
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
