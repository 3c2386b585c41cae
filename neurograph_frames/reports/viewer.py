"""One map in an interactive viewer, as a page that needs no network."""

import base64
import re
from functools import cache
from importlib import resources

import nibabel as nib
import numpy as np
from isal import igzip
from matplotlib import colormaps
from matplotlib.colors import to_hex

from ..errors import muted_libraries
from ..graphs.anatomy import SurfaceAnatomy, VoxelAnatomy
from ..graphs.graph import Graph
from ..io.images.mni_brain import template_at
from ..plotting.meshes import unfolded
from ..plotting.style import DIVERGING
from ..plotting.views import lies_on_template
from .page import render

_MOST_MESH_VERTICES = 90_000
"""A native mesh would add tens of megabytes."""
_CONTEXT_MM = 10
_HOVER = (
    "%{intensity:.3g} at x, y, z = %{customdata[0]:.0f}, %{customdata[1]:.0f},"
    " %{customdata[2]:.0f} mm<extra></extra>"
)


def viewer_page(graph: Graph, values: np.ndarray) -> str | None:
    """None where there is no viewer for this anatomy, or nothing to show."""
    anatomy, shown = graph.anatomy, np.nan_to_num(values).astype(np.float32)
    if not shown.any():
        return None
    limit = float(np.percentile(np.abs(shown[shown != 0]), 99.5))
    if isinstance(anatomy, SurfaceAnatomy) and anatomy.canvas.size <= _MOST_MESH_VERTICES:
        return _of_surface(anatomy, shown, limit)
    if not isinstance(anatomy, VoxelAnatomy):
        return None
    with muted_libraries():
        page = _of_voxels(graph, anatomy, shown, limit)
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
    vertices = anatomy.vertices_at(
        anatomy.canvas.elements(np.rint(anatomy.canvas.to_voxels(world)).astype(int))
    )
    behind = template_at(world) if lies_on_template(graph) else (vertices >= 0).astype(np.float32)
    view = view_img(
        nib.Nifti1Image(np.where(vertices >= 0, values[vertices], 0), affine),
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
    """Plotly's own script draws it, since importing nilearn's plots takes seconds."""
    everywhere = np.zeros(anatomy.canvas.size, np.float32)
    everywhere[anatomy.elements] = values
    steps = np.linspace(0, 1, 11)
    arrays = {"intensity": everywhere, "customdata": anatomy.mesh.coordinates.astype("<f4")}
    arrays |= dict(zip("xyz", unfolded(anatomy).T.astype("<f4"), strict=True))
    arrays |= dict(zip("ijk", anatomy.mesh.faces.T.astype("<u4"), strict=True))
    mesh = {name: _typed(array) for name, array in arrays.items()} | {
        "type": "mesh3d",
        "colorscale": [[step, to_hex(colormaps[DIVERGING](step))] for step in steps],
        "cmin": -limit,
        "cmax": limit,
        "lighting": {"ambient": 0.7, "diffuse": 0.35, "specular": 0},
        "hovertemplate": _HOVER,
    }
    return render("surface.html", mesh=mesh, script=_plotly_script())


def _typed(array: np.ndarray) -> dict[str, str]:
    content, shape = base64.b64encode(array.tobytes()).decode(), ",".join(map(str, array.shape))
    return {"dtype": array.dtype.str[1:], "bdata": content, "shape": shape}


@cache
def _plotly_script() -> str:
    script = (resources.files("plotly") / "package_data" / "plotly.min.js").read_bytes()
    return base64.b64encode(igzip.compress(script, 3, mtime=0)).decode()
