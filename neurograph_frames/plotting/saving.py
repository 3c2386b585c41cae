"""Turns a figure into the picture on a page, and into files for a paper."""

import base64
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..errors import muted_libraries
from ..io.files import writing
from .png import png_bytes
from .style import styled

_PRINT_DPI, _SCREEN_DPI = 300, 150


@dataclass(frozen=True)
class Picture:
    """A figure as a page shows it."""

    data: str
    """A PNG file in base 64."""
    width: int
    files: tuple[Path, ...] = ()


@styled
def picture_of(figure: Figure, base: Path | None = None) -> Picture:
    """Draw a figure. With a ``base``, also write that name as SVG and as PNG."""
    dpi, files = _PRINT_DPI if base else _SCREEN_DPI, []
    figure.set(dpi=dpi, facecolor="white")
    # A user's own label may have letters that the font lacks.
    with muted_libraries():
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        if base is not None:
            files = [base.with_name(base.name + ending) for ending in (".svg", ".png")]
            with writing(files[0]) as stream:
                figure.savefig(stream, format="svg", dpi=dpi, metadata={"Date": None})
            with writing(files[1]) as stream:
                stream.write(png_bytes(np.asarray(image), dpi))
            image = image.reduce(_PRINT_DPI // _SCREEN_DPI)
    shown = base64.b64encode(png_bytes(np.asarray(image), _SCREEN_DPI)).decode()
    return Picture(shown, image.width, tuple(files))
