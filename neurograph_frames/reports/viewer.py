"""One map in nilearn's interactive viewers, as a page that needs no network."""

import re

import nibabel as nib
import numpy as np

from ..errors import muted_libraries
from ..graphs.anatomy import SurfaceAnatomy, VoxelAnatomy
from ..graphs.graph import Graph
from .style import DIVERGING
from .views import lies_on_template, template_at, unfolded

_MOST_MESH_VERTICES = 90_000
"""A native mesh would add tens of megabytes."""
_CONTEXT_MM = 10


def viewer_page(graph: Graph, values: np.ndarray) -> str | None:
    """None where there is no viewer for this anatomy, or nothing to show."""
    anatomy, shown = graph.anatomy, np.nan_to_num(values).astype(np.float32)
    if not shown.any():
        return None
    limit = float(np.percentile(np.abs(shown[shown != 0]), 99.5))
    with muted_libraries():
        if isinstance(anatomy, VoxelAnatomy):
            page = _of_voxels(graph, anatomy, shown, limit)
        elif isinstance(anatomy, SurfaceAnatomy) and anatomy.canvas.size <= _MOST_MESH_VERTICES:
            page = _of_surface(anatomy, shown, limit)
        else:
            return None
    page = re.sub(r"<link\b[^>]*\bhref=\"https?:[^>]*>", "", page)
    # nilearn names its elements at random, and a rerun must give the same bytes.
    for number, name in enumerate(
        dict.fromkeys(re.findall(r"[0-9a-f]{8}(?:-?[0-9a-f]{4}){3}-?[0-9a-f]{12}", page))
    ):
        page = page.replace(name, f"view{number}")
    return page


def _of_voxels(graph: Graph, anatomy: VoxelAnatomy, values: np.ndarray, limit: float) -> str:
    from nilearn.plotting import view_img

    step, points = float(anatomy.canvas.voxel_sizes.min()), anatomy.positions
    margin = step * np.ceil(_CONTEXT_MM / step)
    affine = nib.affines.from_matvec(step * np.eye(3), points.min(axis=0) - margin)
    shape = np.rint((np.ptp(points, axis=0) + 2 * margin) / step).astype(int) + 1
    world = nib.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))
    found = anatomy.vertices_at(
        anatomy.canvas.elements(np.rint(anatomy.canvas.to_voxels(world)).astype(int))
    )
    behind = template_at(world) if lies_on_template(graph) else (found >= 0).astype(np.float32)
    view = view_img(
        nib.Nifti1Image(np.where(found >= 0, values[found], 0), affine),
        nib.Nifti1Image(behind, affine),
        cut_coords=tuple(points[np.abs(values).argmax()]),
        threshold=1e-6 * limit,
        vmax=limit,
        cmap=DIVERGING,
        black_bg=False,
        dim=0,
        resampling_interpolation="nearest",
    )
    return str(view.html)


def _of_surface(anatomy: SurfaceAnatomy, values: np.ndarray, limit: float) -> str:
    from nilearn.plotting import view_surf

    everywhere = np.zeros(anatomy.canvas.size, np.float32)
    everywhere[anatomy.elements] = values
    mesh = unfolded(anatomy.mesh.coordinates, anatomy.mesh.faces), anatomy.mesh.faces
    return str(view_surf(mesh, everywhere, cmap=DIVERGING, vmax=limit, colorbar_fontsize=12).html)
