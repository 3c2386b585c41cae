"""Paints one map on a view, with its title and colour scale. Axes would be slow to draw."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import allow_rasterization
from matplotlib.figure import Figure
from matplotlib.image import BboxImage
from matplotlib.lines import Line2D
from matplotlib.transforms import Affine2D, Bbox, TransformedBbox

from ..graphs.anatomy import LEFT, RIGHT
from ..graphs.graph import Graph
from ..wording.quantities import number
from .png import png_bytes
from .style import DIVERGING, LETTER, SEQUENTIAL, plain
from .views import View

ABOVE, BELOW = 0.22, 0.28
"""Inches for the title and for the scale."""
_LETTERS_TO_THE_INCH = 17
_MARK = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": "black", "lw": 0.5}
_DOT: dict[str, Any] = {"marker": "o", "ms": 2.2, "mfc": "black", "mec": "white", "mew": 0.4}
_LETTER_BOX = {"facecolor": "white", "edgecolor": "none", "pad": 0.5, "alpha": 0.8}
_PALE = 0.6
_IN_SIGHT = 0.05
"""Of the graph's length: how far from a place its mark may stand."""


@dataclass(frozen=True)
class Painting:
    values: np.ndarray
    title: str
    limit: float | None = None
    is_signed: bool = False
    """Whether 0 is the middle of its scale, even if all its values are positive."""
    is_blended: bool = True
    outlined: np.ndarray | None = None
    marks: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Labels, each with its place in mm."""
    has_scale: bool = True
    units: str = ""


class _Pixels(BboxImage):
    """Picks the nearest pixels itself, in a tenth of the time of Matplotlib's resampling."""

    def make_image(self, renderer: Any, magnification: float = 1.0, unsampled: bool = False) -> Any:
        box, pixels = self.get_window_extent(renderer), np.asarray(self.get_array())
        lengths = np.rint(np.multiply(box.size[::-1], magnification)).clip(1).astype(int)
        rows, columns = (
            ((np.arange(n) + 0.5) * m / n).astype(int)
            for n, m in zip(lengths, pixels.shape, strict=False)
        )
        return pixels.take(rows[::-1], 0).take(columns, 1), box.x0, box.y0, Affine2D()

    @allow_rasterization
    def draw(self, renderer: Any) -> None:
        """In an SVG file, pack the pixels here too: Matplotlib's way takes most of its time."""
        if not hasattr(renderer, "writer"):
            return super().draw(renderer)
        box, dpi = self.get_window_extent(renderer), renderer.image_dpi
        content = png_bytes(self.make_image(renderer, dpi / 72)[0][::-1], dpi)
        place = {"x": box.x0, "y": renderer.height - box.y1, "width": box.width}
        stated = {name: f"{size:.3f}" for name, size in (place | {"height": box.height}).items()}
        stated["xlink:href"] = f"data:image/png;base64,{base64.b64encode(content).decode()}"
        renderer.writer.element("image", attrib=stated, preserveAspectRatio="none")


def paint(
    figure: Figure, cell: Bbox, graph: Graph, view: View, painting: Painting, letter: str = ""
) -> None:
    """Fill a cell that is given in inches."""
    bottom, top, name = colour_scale(painting)
    colours, values = colormaps[name](np.arange(256), bytes=True), painting.values
    levels = view.at_pixels((values - bottom) * 256 / ((top - bottom) or 1), painting.is_blended)
    has_value = ~np.isnan(levels)
    steps = np.where(has_value, levels, 0).clip(0, 255).astype(np.uint8)
    if painting.outlined is None:
        pixels = view.coloured(np.take(colours, steps, axis=0), has_value)
    else:
        # An outline alone does not say which side of it is the inside.
        is_inside = view.at_pixels(painting.outlined) > 0.5
        both = np.vstack([255 - (255 - colours) * _PALE, colours]).astype(np.uint8)
        pixels = view.coloured(np.take(both, steps + 256 * is_inside, axis=0), has_value)
        pixels[view.border(is_inside), :3] = 20
    room = Bbox.from_bounds(cell.x0, cell.y0 + BELOW, cell.width, cell.height - ABOVE - BELOW)
    aspect = len(pixels) / pixels.shape[1]
    picture = room.shrunk(0.96, 1).shrunk_to_aspect(aspect).anchored("N", room)
    middle, inches = (cell.x0 + cell.x1) / 2, figure.dpi_scale_trans
    scale = Bbox.from_bounds(middle - 0.25, picture.y0 - 0.12, 0.5, 0.06)
    boxes = [(picture, pixels)]
    if painting.has_scale:
        boxes.append((scale, colours[None]))
    for box, data in boxes:
        image = _Pixels(TransformedBbox(box, inches))
        image.set_data(data)
        figure.add_artist(image)
    write = partial(figure.text, transform=inches, va="center", ha="center")
    longest = int(_LETTERS_TO_THE_INCH * cell.width)
    write(middle, picture.y1 + 0.1, plain(painting.title, longest - (3 if letter else 0)))
    write(cell.x0 + 0.06, picture.y1 + 0.1, letter, **LETTER)
    if painting.has_scale:
        low = ("≤" if (values < bottom).any() else "") + number(bottom, 3)
        high = ("≥" if (values > top).any() else "") + number(top, 3)
        write(scale.x0 - 0.03, scale.y0 + 0.025, low, ha="right", fontsize="small")
        write(scale.x1 + 0.03, scale.y0 + 0.025, high, ha="left", fontsize="small")
        write(middle, scale.y0 - 0.08, plain(painting.units, longest), fontsize="small")
    seen = np.unique(graph.sides[view.shown_vertices[::7]])
    for initial, side, x in ("L", LEFT, picture.x0), ("R", RIGHT, picture.x1):
        if side in seen:
            edge = "left" if side == LEFT else "right"
            write(x, picture.y1 - 0.06, initial, color="0.2", bbox=_LETTER_BOX, ha=edge)
    for label, (across, down) in _places_in_sight(graph, view, painting.marks).items():
        x, y = picture.x0 + across * picture.width, picture.y1 - down * picture.height
        figure.add_artist(Line2D([x], [y], transform=inches, **_DOT))
        # Toward the middle of its own side, so that it cannot be taken for the other's.
        write(x + 0.06 * np.sign(0.25 - across % 0.5), y + 0.07, label, fontsize=6, bbox=_MARK)


def colour_scale(painting: Painting) -> tuple[float, float, str]:
    """Choose its two ends and its colour map."""
    known = painting.values[np.isfinite(painting.values)]
    sizes = np.abs(known[known != 0])
    top = painting.limit or (float(np.percentile(sizes, 99.5)) if len(sizes) else 1.0)
    if not painting.limit and painting.outlined is not None and painting.outlined.any():
        # A small focus would otherwise be one flat colour.
        top = max(
            top, float(np.percentile(np.abs(np.nan_to_num(painting.values[painting.outlined])), 90))
        )
    if painting.is_signed or not len(sizes) or (known < 0).any():
        return -top, top, DIVERGING
    # A map that sits on a baseline, as thickness does, would otherwise be all one colour.
    is_raised = not painting.limit and 0 < known.min() < top
    return float(np.percentile(sizes, 0.5)) if is_raised else 0.0, top, SEQUENTIAL


def _places_in_sight(
    graph: Graph, view: View, marks: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Find where the picture shows each place best, as shares of its width and height."""
    if not marks or not len(view.shown):
        return {}
    vertices, spots = view.shown_vertices, dict[str, np.ndarray]()
    length, dimness = np.ptp(graph.positions, axis=0).max(), 1 - view.shade.ravel()[view.shown]
    for label, place in marks.items():
        apart = np.linalg.norm(graph.positions - place, axis=1) / length
        apart[graph.sides != graph.sides[apart.argmin()]] += _IN_SIGHT / 2
        best = (apart[vertices] + dimness * _IN_SIGHT).argmin()
        spot = (np.divmod(view.shown[best], view.shade.shape[1]) / np.array(view.shade.shape))[::-1]
        is_free = all(np.linalg.norm(spot - other) > 0.04 for other in spots.values())
        if apart[vertices[best]] < _IN_SIGHT and is_free:
            spots[label] = spot
    return spots
