"""Pictures of a graph's anatomy, as the vertex seen at each pixel. Colouring one is a lookup."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from ..graphs.anatomy import VoxelAnatomy
from ..graphs.graph import Graph
from ..io.images.mni_brain import template_at
from ..resources import cached_on_first
from ..wording.quantities import number

_PIXELS = 360
_MARGIN = 8
_CONTEXT_MM = 10
_NO_DATA, _BRIGHTEST = 0.72, 0.97

_MOSTLY = 0.9
_SLICES_KEPT = 24
"""People who share a graph have their maps drawn at few different levels."""
_OF_PIXELS = "vertices", "shade", "backdrop", "corners", "weights"

Point = tuple[float, ...]


@dataclass(frozen=True)
class View:
    """The left side is always on the left."""

    vertices: np.ndarray
    """The nearest vertex at each pixel, or −1."""
    shade: np.ndarray
    """Brightness from 0 to 1, or NaN for the background."""
    caption: str
    backdrop: np.ndarray | None = None
    """The anatomy's grey level at each pixel, which shows wherever there is no value."""
    corners: np.ndarray | None = None
    """On a mesh: the three vertices around each pixel, whose values ``weights`` blend."""
    weights: np.ndarray | None = None

    @cached_property
    def shown(self) -> np.ndarray:
        """The numbers of the pixels that have a vertex."""
        return np.flatnonzero((self.vertices >= 0) & ~np.isnan(self.shade))

    @cached_property
    def shown_vertices(self) -> np.ndarray:
        return np.asarray(self.vertices.ravel()[self.shown])

    def at_pixels(self, values: np.ndarray, is_blended: bool = True) -> np.ndarray:
        """Give a map's value at each pixel that is ``shown``."""
        singles = values.astype(np.float32)
        if self.corners is None or not is_blended:
            return np.asarray(singles[self.shown_vertices])
        blended = self._blend @ np.append(np.float32("nan"), singles[: self._blend.shape[1] - 1])
        lacking = np.flatnonzero(np.isnan(blended))
        blended[lacking] = singles[self.shown_vertices[lacking]]
        return np.asarray(blended)

    def coloured(self, colours: np.ndarray, has_value: np.ndarray) -> np.ndarray:
        """The picture in RGBA bytes, from those of the pixels that are ``shown``."""
        pixels, lit = self._bare.copy(), (colours * self._light >> 8).astype(np.uint8)
        pixels.view(np.uint32).ravel()[self.shown[has_value]] = lit.view(np.uint32)[:, 0][has_value]
        return pixels

    def border(self, is_inside: np.ndarray) -> np.ndarray:
        """Mark the edge of some of the pixels that are ``shown``."""
        field = np.zeros(self.vertices.shape, np.int8)
        field.ravel()[self.shown] = np.where(is_inside, 1, -1)
        return (field > 0) & ndimage.binary_dilation(field < 0, iterations=2)

    def left_half(self) -> "View":
        """Of a mesh whose two sides stand side by side."""
        arrays = {name: getattr(self, name) for name in _OF_PIXELS}
        middle = self.vertices.shape[1] // 2
        return replace(
            self,
            **{k: array[:, :middle].copy() for k, array in arrays.items() if array is not None},
        )

    @cached_property
    def _blend(self) -> sparse.csr_array:
        """Its first column is for corners that are no vertex."""
        assert self.corners is not None and self.weights is not None
        weights, corners = (
            array.reshape(-1, 3).take(self.shown, 0).ravel()
            for array in (self.weights, self.corners)
        )
        shape = len(self.shown), corners.max(initial=-1) + 2
        return sparse.csr_array((weights, corners + 1, np.arange(0, len(corners) + 1, 3)), shape)

    @cached_property
    def _light(self) -> np.ndarray:
        """What multiplies each channel of the pixels that are ``shown``, in 256ths."""
        light = (256 * self.shade.ravel()[self.shown]).astype(np.uint16)
        return np.column_stack([light, light, light, np.full_like(light, 256)])

    @cached_property
    def _bare(self) -> np.ndarray:
        grey = _BRIGHTEST * self.shade * (_NO_DATA if self.backdrop is None else self.backdrop)
        level = (255 * np.where(np.isnan(grey), 1, grey)).astype(np.uint8)
        return np.dstack([level, level, level, np.full_like(level, 255)])


def slice_view(
    anatomy: VoxelAnatomy, through: np.ndarray, on_template: bool, radius: float = np.inf
) -> View:
    """An axial slice above a coronal one, through a point and out to ``radius`` mm from it."""
    pad = max(anatomy.canvas.voxel_sizes.max(), _CONTEXT_MM * on_template)
    low = np.maximum(anatomy.positions.min(axis=0) - pad, through - radius)
    high = np.minimum(anatomy.positions.max(axis=0) + pad, through + radius)
    box = tuple(low), tuple(high)
    slices, greys = zip(
        *(_slice(anatomy, *box, axis, through[axis], on_template) for axis in (2, 1)), strict=True
    )
    vertices = np.vstack(slices)
    y, z = (number(round(axis), 3) for axis in through[1:])
    caption = f"axial z = {z} mm above coronal y = {y} mm"
    if not on_template:
        return View(vertices, np.where(vertices >= 0, _BRIGHTEST, np.nan), caption)
    grey = np.vstack(greys)
    shade = np.where((vertices >= 0) | (grey > 0.2), 1.0, np.nan)
    return View(vertices, shade, f"{caption}, over the MNI152 template", grey)


@cached_on_first(_SLICES_KEPT)
def _slice(
    anatomy: VoxelAnatomy, low: Point, high: Point, axis: int, level: float, on_template: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Cut a box across an axis. Gives each pixel's vertex, and the template's grey."""
    step, vertical = np.subtract(high, low).max() / _PIXELS, 3 - axis
    across, up = np.arange(low[0], high[0], step), np.arange(high[vertical], low[vertical], -step)
    points = np.full((len(up), len(across), 3), level, float)
    points[..., 0], points[..., vertical] = across, up[:, None]
    voxels = np.rint(anatomy.canvas.to_voxels(points)).astype(int)
    vertices = anatomy.vertices_at(anatomy.canvas.elements(voxels))
    grey = np.pad(template_at(points), _MARGIN) if on_template else None
    return np.pad(vertices, _MARGIN, constant_values=-1), grey


def points_view(positions: np.ndarray) -> View:
    """Regions as discs, seen from above."""
    low, high = positions[:, :2].min(axis=0), positions[:, :2].max(axis=0)
    extent = max((high - low).max(), 1e-6)
    radius, step = extent / 30, extent / _PIXELS
    across, up = np.meshgrid(
        np.arange(low[0] - 2 * radius, high[0] + 2 * radius, step),
        np.arange(high[1] + 4 * radius, low[1] - 2 * radius, -step),
    )
    distance, nearest = KDTree(positions[:, :2]).query(np.stack([across, up], axis=-1))
    shade = np.select([distance < 0.8 * radius, distance < radius], [1.0, 0.6], np.nan)
    return View(np.where(distance < radius, nearest, -1), shade, "seen from above")


def lies_on_template(graph: Graph) -> bool:
    """By its space label; without one, if it has the template's midline and lies in its brain."""
    if not isinstance(graph.anatomy, VoxelAnatomy):
        return False
    if space := graph.details.get("space"):
        return (
            str(space).upper().startswith(("MNI152", "MNI305", "SUIT", "IXI549")) or space == "MNI"
        )
    if graph.anatomy.midplane != (1, 0, 0, 0) or graph.anatomy.is_folded:
        return False
    return bool((template_at(graph.positions) > 0).mean() > _MOSTLY)
