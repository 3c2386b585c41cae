"""Graphs of the cortical surface."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..io.images.opening import file_names, name_of
from ..io.images.surfaces import Mesh, Vertices, read_mesh
from ..io.images.vertex_masks import read_vertex_mask
from ..io.names import (
    HEMISPHERE_WORDS,
    parse_entities,
    space_label,
    split_extension,
    split_hemisphere,
)
from ..io.templates import fsaverage5_mask, surface_files
from .anatomy import LEFT, RIGHT, SurfaceAnatomy, triangle_areas
from .building import graph_builder, source_names
from .graph import Graph
from .mesh import beltrami_operator, edge_adjacency, is_degenerate, stiffness_cap
from .mirror import matching_spheres

_SLIT_RINGS = 2
_STRUCTURES = {"hipp": "hippocampus", "dentate": "dentate gyrus"}

_Hemisphere = tuple[Any, Any, Any]
"""A surface, a mask or None, and a pial surface or None."""


class UnfitSpheres(InputError):
    """The graph could be built without them."""


@graph_builder
def surface_graph(
    left: Any = None,
    right: Any = None,
    *,
    left_mask: Any = None,
    right_mask: Any = None,
    left_pial: Any = None,
    right_pial: Any = None,
    template: str | None = None,
    laplacian: str = "beltrami",
    reference_area: float | None = None,
    mirror_spheres: Sequence[Any] | None = None,
    unfolded: Any = None,
) -> Graph:
    """Make a graph of the cortex or the hippocampus, with one piece for each hemisphere.

    Parameters
    ----------
    left, right : path, GiftiImage or nilearn mesh, optional
        The midthickness surfaces, or the white ones if pial surfaces are given. A ``PolyMesh`` as
        ``left`` gives both. One template given as both is reflected for the other side.
    left_mask, right_mask : path, image or array of shape (n_mesh_vertices,), optional
        Non-zero on the cortex, and zero on the medial wall, which is cut away.
    left_pial, right_pial : path, GiftiImage or nilearn mesh, optional
        The graph then lies halfway, and volumes are sampled between the white and pial surface.
    template : {"fsaverage5", "fsaverage6", "fsaverage", "fsLR"}, optional
        In place of surfaces. All but fsaverage5 come from TemplateFlow.
    laplacian : {"beltrami", "normalized", "combinatorial"}
        "beltrami" measures along the surface in mm; the others count the mesh's edges.
    reference_area : float, optional
        Scale each hemisphere to this area in mm², to compare brains of different size.
    mirror_spheres : pair of paths or meshes, optional
        The left and right sphere that tell each vertex's mirror image: FreeSurfer's
        ``sphere.left_right``, or a person's spheres as registered to fsaverage or fsLR. Template
        meshes need none; a native mesh without them gets the uncorrected laterality index.
    unfolded : path or mesh, optional
        The same vertices laid flat, as in HippUnfold's ``space-unfold``. Maps are drawn on it too.

    Returns
    -------
    Graph

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> ngf.surface_graph(template="fsaverage5").n_components
    2
    """
    if isinstance(getattr(getattr(left, "mesh", left), "parts", None), dict):
        parts = getattr(left, "mesh", left).parts
        left, right = parts.get("left"), parts.get("right") if right is None else right
    hemispheres = {"L": (left, left_mask, left_pial), "R": (right, right_mask, right_pial)}
    if (template is None) == (left is None and right is None):
        raise InputError("Give either surfaces (--left, --right) or a template.")
    if template is not None:
        if left_pial is not None or right_pial is not None:
            raise InputError("A template has its own pial surfaces. Leave yours out.")
        for side, (_, mask, _) in hemispheres.items():
            surface, own_mask, pial = surface_files(template, side)
            hemispheres[side] = surface, own_mask if mask is None else mask, pial
    anatomy = _joined({side: files for side, files in hemispheres.items() if files[0] is not None})
    if mirror_spheres is not None:
        anatomy = _with_spheres(anatomy, mirror_spheres)
    if unfolded is not None:
        anatomy = _with_flat(anatomy, unfolded)
    areas = _hemisphere_areas(anatomy)
    if reference_area is not None:
        if laplacian != "beltrami" or not reference_area > 0:
            raise InputError("A reference area must be positive, and needs the beltrami Laplacian.")
        anatomy = replace(anatomy, area_scale=tuple(reference_area / (area or 1) for area in areas))
    details = {
        "kind": "cortex",
        "sources": source_names(*hemispheres["L"], *hemispheres["R"], *(mirror_spheres or ())),
        "template": template,
        "space": "MNI" if template else surface_space(left, right),
        "area_mm2": [round(area) for area in areas],
        "reference_area": reference_area,
    } | _as_hippunfold_names(left, right)
    if laplacian == "beltrami":
        details["stiffness_cap"] = cap = stiffness_cap(*beltrami_operator(anatomy))
        weights, mass = beltrami_operator(anatomy, cap)
        return Graph.on_anatomy(anatomy, weights, laplacian, details, mass)
    edges = edge_adjacency(anatomy.faces, len(anatomy.elements))
    return Graph.on_anatomy(anatomy, edges, laplacian, details)


def _with_spheres(anatomy: SurfaceAnatomy, files: Sequence[Any]) -> SurfaceAnatomy:
    if isinstance(files, str) or len(files) != 2 or len(anatomy.canvas.counts) != 2:
        raise InputError("--mirror-spheres needs a left and a right sphere, and both surfaces.")
    spheres = read_mesh(files[0], "L"), read_mesh(files[1], "R")
    try:
        return replace(
            anatomy,
            spheres=matching_spheres(anatomy.hemisphere("L"), anatomy.hemisphere("R"), spheres),
        )
    except InputError as error:
        name = " and ".join(source_names(*files)) or "--mirror-spheres"
        raise UnfitSpheres(f"{name}: {error.message}") from error


def _with_flat(anatomy: SurfaceAnatomy, source: Any) -> SurfaceAnatomy:
    """Both sides are unfolded alike, so either one's file serves."""
    name = next(iter(source_names(source)), "--unfolded")
    points = read_mesh(source, split_hemisphere(split_extension(name)[0])[1] or "L").coordinates
    if set(anatomy.canvas.counts.values()) != {len(points)}:
        raise InputError(
            f"{name}: it has {len(points):,} vertices, unlike the surfaces. Give the same density."
        )
    thin, short, long = np.argsort(extent := np.ptp(points, axis=0))
    if extent[thin] > 0.1 * extent[short]:
        raise InputError(f"{name}: it is not flat. Give the surface in space-unfold.")
    flat = (points - points.mean(axis=0))[:, [long, short]].astype(np.float32)
    return replace(anatomy, flat=np.tile(flat, (len(anatomy.canvas.counts), 1)))


def _as_hippunfold_names(*surfaces: Any) -> dict[str, str]:
    name = next(iter(source_names(*surfaces)), "")
    entities = parse_entities(name)
    if (structure := _STRUCTURES.get(entities.get("label", ""))) is None:
        return {}
    if entities.get("space", "").startswith("unfold"):
        raise InputError(
            f"{name}: it is unfolded, so its mm are not the tissue's. Give the folded surface, and"
            " this one to --unfolded."
        )
    return {"structure": structure, "space": entities.get("space", "T1w")}


def _as_two_sides(points: list[np.ndarray], depths: list[np.ndarray]) -> None:
    """Reflect one of two copies of a template, so that the left one lies on the left."""
    x = points[0][:, 0]
    is_right = x.mean() >= 0
    overlap = max(0, -(x if is_right else -x).min())
    shift = np.array([overlap if is_right else -overlap, 0, 0])
    points[:] = [side + shift for side in points]
    for arrays in points, depths:
        arrays[not is_right] = arrays[not is_right] * [-1, 1, 1]
    warn(
        f"One surface was given for both sides. It was taken for the"
        f" {'right' if is_right else 'left'} one, and reflected for the other."
    )


def surface_space(*surfaces: Any) -> str | None:
    """A participant's surfaces lie in their anatomy, even where the label names a template mesh."""
    for name in source_names(*surfaces):
        if name.startswith("sub-"):
            label = space_label(name)
            return "T1w" if label is None or label.startswith("fs") else label
    return None


def read_anatomical_mesh(source: Any, side: str) -> Mesh:
    mesh = read_mesh(source, side)
    if mesh.distortion:
        raise InputError(
            f"{name_of(source, 'The surface')}: it is marked as {mesh.distortion}, so its mm are"
            " not the cortex's. Give the midthickness, white or pial surface. Spheres go to"
            " --mirror-spheres."
        )
    return mesh


def _joined(hemispheres: dict[str, _Hemisphere]) -> SurfaceAnatomy:
    with_pial = {pial is not None for _, _, pial in hemispheres.values()}
    if len(with_pial) > 1:
        raise InputError("Give a pial surface for both hemispheres or for neither.")
    if len({mask is None for _, mask, _ in hemispheres.values()}) > 1:
        raise InputError("Give a mask for both hemispheres or for neither.")
    counts: dict[str, int] = {}
    points, depths, faces, inside = [], [], [], []
    for side, (surface, mask, pial) in hemispheres.items():
        white = read_anatomical_mesh(surface, side)
        outer = white if pial is None else read_anatomical_mesh(pial, side)
        if outer.coordinates.shape != white.coordinates.shape:
            raise InputError(
                f"{pial}: it has other vertices than {surface}. Give one subject's pair."
            )
        middle = Mesh(np.nan_to_num((white.coordinates + outer.coordinates) / 2), white.faces)
        cortex = _cortex_mask(mask, side, len(middle.coordinates))
        if file_names(mask) == file_names(fsaverage5_mask(side)):
            cortex = _without_slits(cortex, middle)
        valid_faces, cortex = _repaired(middle, cortex, side)
        faces.append(valid_faces + sum(counts.values()))
        counts[side] = len(cortex)
        points.append(middle.coordinates)
        depths.append(np.nan_to_num(outer.coordinates - middle.coordinates))
        inside.append(cortex)
    if len(points) == 2 and np.array_equal(points[0], points[1]):
        _as_two_sides(points, depths)
    if len(points) == 2 and points[0][:, 0].mean() > points[1][:, 0].mean() + 10:
        raise InputError(
            f"{hemispheres['L'][0]}: this left surface lies to the right of the right one. Swap"
            " them."
        )
    return SurfaceAnatomy(
        Vertices(counts),
        np.flatnonzero(np.concatenate(inside)),
        Mesh(np.vstack(points), np.vstack(faces).astype(np.int32)),
        np.vstack(depths).astype(np.float32) if True in with_pial else None,
    )


def _cortex_mask(mask: Any, side: str, n_vertices: int) -> np.ndarray:
    if mask is None:
        return np.ones(n_vertices, bool)
    if isinstance(mask, np.ndarray):
        name, values = "the mask", mask
    else:
        name, values = (
            name_of(mask, "the mask"),
            read_vertex_mask(mask, side, n_vertices),
        )
    if values.shape != (n_vertices,) or not (values > 0).any():
        raise InputError(
            f"{name}: it has {values.size:,} values, {(values > 0).sum():,} of them in the cortex,"
            f" for a mesh of {n_vertices:,} vertices. Give the mask of this mesh."
        )
    return np.asarray(values > 0)


def _without_slits(cortex: np.ndarray, mesh: Mesh) -> np.ndarray:
    """A flat map is also slit open to lie flat. Shrinking and regrowing the wall closes those."""
    neighbors, wall = edge_adjacency(mesh.faces, len(cortex)), ~cortex
    for _ in range(_SLIT_RINGS):
        wall = wall & (neighbors @ ~wall == 0)
    for _ in range(_SLIT_RINGS):
        wall = neighbors @ wall > 0
    return np.asarray(~wall)


def _repaired(mesh: Mesh, cortex: np.ndarray, side: str) -> tuple[np.ndarray, np.ndarray]:
    """The triangles that have an area, and the cortical vertices that one of them uses."""
    flat = is_degenerate(mesh.coordinates, mesh.faces)
    faces = mesh.faces[~flat]
    unused = int((cortex & (np.bincount(faces.ravel(), minlength=len(cortex)) == 0)).sum())
    if flat.any() or unused:
        warn(
            f"The {HEMISPHERE_WORDS[side]} mesh was repaired: {flat.sum():,} degenerate triangle(s)"
            f" and {unused:,} unused vertices were left out."
        )
    used = np.bincount(faces[cortex[faces].all(axis=1)].ravel(), minlength=len(cortex)) > 0
    if not used.any():
        raise InputError(f"No triangle of the {HEMISPHERE_WORDS[side]} mesh lies in its mask.")
    return faces, used


def _hemisphere_areas(anatomy: SurfaceAnatomy) -> list[float]:
    areas = triangle_areas(anatomy.positions, anatomy.faces)
    return [
        float(areas[anatomy.sides[anatomy.faces[:, 0]] == side].sum()) for side in (LEFT, RIGHT)
    ]
