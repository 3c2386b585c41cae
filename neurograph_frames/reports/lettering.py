"""A renderer that sets each label once. Lettering takes half of a figure's drawing time."""

from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.transforms import Affine2D

_MOST_KEPT = 2048
_Font = tuple[FontProperties, str]
"""With the file that it stands for, which Matplotlib's settings can change."""


class StampingRenderer(RendererAgg):
    """Stamps labels on whole pixels, from pictures that all figures share."""

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: Any
    ) -> tuple[float, float, float]:
        return _extent(s, _font(prop), ismath, self.dpi)

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        if ismath or gc.get_forced_alpha():
            return super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
        pixels, left, bottom = _stamp(s, _font(prop), angle, tuple(gc.get_rgb()), self.dpi)
        # Text is placed from the top, and an image from the bottom.
        self.draw_image(gc, round(x) + left, round(self.height - y) + bottom, pixels)


def _font(prop: FontProperties) -> _Font:
    return prop.copy(), findfont(prop)


@lru_cache(_MOST_KEPT)
def _extent(text: str, font: _Font, is_math: Any, dpi: float) -> tuple[float, float, float]:
    return RendererAgg(1, 1, dpi).get_text_width_height_descent(text, font[0], is_math)


@lru_cache(_MOST_KEPT)
def _stamp(
    text: str, font: _Font, angle: float, colour: tuple[float, ...], dpi: float
) -> tuple[np.ndarray, int, int]:
    """Give a label's pixels from the bottom up, and their corner as seen from its origin."""
    (width, height, _), em = _extent(text, font, False, dpi), font[0].get_size() * dpi / 72
    box = [(x, y) for x in (-em, width + em) for y in (-em, max(height, em) + em)]
    corners = Affine2D().rotate_deg(angle).transform(box).astype(int)
    (left, bottom), (right, top) = corners.min(axis=0).tolist(), corners.max(axis=0).tolist()
    sheet = RendererAgg(right - left, top - bottom, dpi)
    gc = sheet.new_gc()
    gc.set_foreground(colour, isRGBA=True)  # type: ignore[arg-type]
    sheet.draw_text(gc, -left, top, text, font[0], angle)
    pixels = np.asarray(sheet.buffer_rgba())[::-1]
    rows, columns = (np.flatnonzero(pixels[..., 3].any(axis=axis)) for axis in (1, 0))
    if not len(rows):
        return pixels[:1, :1].copy(), 0, 0
    inked = pixels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    return inked.copy(), left + int(columns[0]), bottom + int(rows[0])
