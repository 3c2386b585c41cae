"""Views of meshes: the cortex from the side, the midline and beneath; small sheets; flatmaps."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..graphs.anatomy import SurfaceAnatomy
from ..graphs.mesh import edge_adjacency
from ..io.images.surfaces import is_sheet
from ..resources import cached_on_first, map_threads
from .raster import rasterize
from .views import View

_PIXELS, _MARGIN = 420, 10
"""Along a hemisphere: 300 to the inch where it is drawn largest."""
_LONGEST_SHEET_MM = 70
_GYRUS, _SULCUS = 0.86, 0.68
_EMPTY = np.array([-1, -1, -1, 0, 0, 0, np.nan, 0], np.float32)
"""A pixel of a shot has three vertices, their weights, its light and its grey."""


def flat_view(vertices: np.ndarray, flat: np.ndarray, faces: np.ndarray) -> View:
    """A flat mesh, each of whose points shows one of a graph's ``vertices``."""
    screen = np.column_stack([np.zeros(len(flat)), flat[:, :2]])
    scale = 1.5 * _PIXELS / np.ptp(screen[np.unique(faces)], axis=0).max()
    return _view([[_shot(screen * scale, faces)]], vertices, "SUIT flatmap")


@cached_on_first()
def surface_view(anatomy: SurfaceAnatomy) -> View:
    """Each hemisphere from the side, the midline and beneath, with its folds opened a little."""
    if anatomy.flat is not None or _is_small_sheet(anatomy):
        return _sheet_view(anatomy)
    points, faces = unfolded(anatomy), anatomy.mesh.faces
    normals = _vertex_normals(points, faces)
    sunken = np.einsum("vi,vi->v", anatomy.mesh.coordinates - points, normals)
    greys = np.empty(len(points))
    for span in map(anatomy.canvas.span, anatomy.canvas.counts):
        # Triangles may turn either way, and the normals must point outward.
        turn = np.sign(np.vdot(points[span] - points[span].mean(axis=0), normals[span]))
        normals[span] *= turn
        outward = turn * sunken[span]
        greys[span] = np.where(outward > np.median(outward), _GYRUS, _SULCUS)
    scale = _PIXELS / np.ptp(points[np.unique(faces)], axis=0)[1:].max()

    # Triangles that face away are skipped, if they all turn alike so that we can tell.
    turns = sparse.csr_array((np.ones(faces.size), (faces.ravel(), np.roll(faces, 1, 1).ravel())))
    hidden = -0.3 if turns.nnz > 0.999 * faces.size else -np.inf

    def shoot(task: tuple[int, str]) -> np.ndarray:
        (row, side), span = task, anatomy.canvas.span(task[1])
        x = 1 if side == "R" else -1
        # Toward the eye, to the right, and up. Beneath, the front points outward as it does above.
        axes = np.array(
            [np.diag([x, x, 1]), np.diag([-x, -x, 1]), [[0, 0, -1], [0, x, 0], [x, 0, 0]]][row]
        )
        side_faces = faces[(faces[:, 0] >= span.start) & (faces[:, 0] < span.stop)]
        facing = normals @ axes[0]
        return _shot(
            scale * points @ axes.T,
            side_faces[facing[side_faces].max(axis=1) > hidden],
            facing,
            greys,
        )

    sides = list(anatomy.canvas.counts)
    shots = map_threads(shoot, [(row, side) for row in range(3) for side in sides])
    rows = [shots[start : start + len(sides)] for start in range(0, len(shots), len(sides))]
    return _view(rows, _vertices(anatomy), "lateral, medial and ventral views")


@cached_on_first()
def unfolded(anatomy: SurfaceAnatomy) -> np.ndarray:
    """Give the mesh's points with its folds opened a little."""
    points = anatomy.mesh.coordinates
    neighbors = edge_adjacency(anatomy.mesh.faces, len(points))
    average = sparse.diags_array(1 / np.maximum(neighbors.sum(axis=1), 1)) @ neighbors
    for _ in range(min(len(points) // 600, 250)):
        points = average @ points
    return points


def _is_small_sheet(anatomy: SurfaceAnatomy) -> bool:
    return np.ptp(anatomy.positions[:, 1]) < _LONGEST_SHEET_MM and is_sheet(anatomy.mesh.faces)


def _sheet_view(anatomy: SurfaceAnatomy) -> View:
    """Each side from above, with the front at the top; and below, unfolded or else from beneath."""
    rows: list[list[np.ndarray]] = [[], []]
    for side in anatomy.canvas.counts:
        mesh, span = anatomy.hemisphere(side), anatomy.canvas.span(side)
        above = mesh.coordinates[:, [2, 0, 1]]
        second = above * [-1, 1, 1]
        if anatomy.flat is not None:
            along, across = anatomy.flat[span].T
            # Turned as the folded side is, so that the two can be compared at a glance.
            sheet = [
                axis * np.sign(axis @ (above[:, n] - above[:, n].mean()))
                for axis, n in ((across, 1), (along, 2))
            ]
            second = np.column_stack([0 * along, *sheet])
        for row, points in zip(rows, (above, second), strict=True):
            scale = _PIXELS / np.ptp(points[:, 1:], axis=0).max()
            shot = _shot(scale * points, mesh.faces, _vertex_normals(points, mesh.faces)[:, 0])
            shot[..., :3] += span.start * (shot[..., :3] >= 0)
            row.append(shot)
    lower = "from beneath" if anatomy.flat is None else "unfolded"
    return _view(rows, _vertices(anatomy), f"from above, and {lower}, with the front at the top")


def _vertices(anatomy: SurfaceAnatomy) -> np.ndarray:
    return anatomy.vertices_at(np.arange(anatomy.canvas.size))


def _shot(
    screen: np.ndarray,
    faces: np.ndarray,
    facing: np.ndarray | None = None,
    greys: np.ndarray | None = None,
) -> np.ndarray:
    """Draw triangles whose points are given in pixels, as (toward the eye, right, up)."""
    used = screen[faces.ravel()]
    width, height = np.ptp(used, axis=0)[1:].astype(int) + 1
    corners, weights = rasterize(screen - used.min(axis=0), faces, (height, width))
    light = np.ones(len(screen)) if facing is None else 0.6 + 0.4 * np.abs(facing)
    of_points = light, np.full(len(screen), _GYRUS) if greys is None else greys
    blended = [
        np.einsum("hwc,hwc->hw", values.astype(np.float32)[corners], weights)
        for values in of_points
    ]
    shot = np.dstack([corners.astype(np.float32), weights, *blended])
    shot[corners[..., 0] < 0] = _EMPTY
    return shot[::-1]


def _view(rows: Sequence[Sequence[np.ndarray]], vertices: np.ndarray, caption: str) -> View:
    """Lay out shots in equal columns. ``vertices`` are the graph's at each point of the mesh."""
    width = max(shot.shape[1] for row in rows for shot in row) + 2 * _MARGIN
    heights = [max(map(len, row)) + 2 * _MARGIN for row in rows]
    whole = np.tile(_EMPTY, (sum(heights), width * len(rows[0]), 1))
    for row, top, height in zip(rows, np.cumsum(heights) - heights, heights, strict=True):
        for column, shot in enumerate(row):
            y, x = top + (height - len(shot)) // 2, column * width + (width - shot.shape[1]) // 2
            whole[y : y + len(shot), x : x + shot.shape[1]] = shot
    corners, weights = np.append(vertices, -1)[whole[..., :3].astype(int)], whole[..., 3:6]
    nearest = np.take_along_axis(corners, weights.argmax(axis=2)[..., None], 2)[..., 0]
    return View(nearest, whole[..., 6].copy(), caption, whole[..., 7], corners, weights)


def _vertex_normals(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    a, b, c = points[faces.T]
    along = np.repeat(np.cross(b - a, c - a), 3, axis=0).T
    normals = np.column_stack([np.bincount(faces.ravel(), axis, len(points)) for axis in along])
    return np.asarray(normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12))
