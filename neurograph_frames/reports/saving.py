"""Turns a figure into the picture on a page, and into files for a paper."""

import base64
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..errors import muted_libraries
from ..io.files import writing
from .lettering import StampingRenderer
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
    figure.set_dpi(_PRINT_DPI if base else _SCREEN_DPI)
    figure.set_facecolor("white")
    renderer, files = StampingRenderer(*FigureCanvasAgg(figure).get_width_height(), figure.dpi), []
    # A user's own label may have letters that the font lacks.
    with muted_libraries():
        renderer.clear()
        figure.draw(renderer)
        image = Image.fromarray(np.asarray(renderer.buffer_rgba())).convert("RGB")
        if base is not None:
            text = io.BytesIO()
            figure.savefig(text, format="svg", dpi=_PRINT_DPI, metadata={"Date": None})
            printed = png_bytes(np.asarray(image), _PRINT_DPI)
            for ending, content in (".svg", text.getvalue()), (".png", printed):
                files.append(base.with_name(base.name + ending))
                with writing(files[-1]) as stream:
                    stream.write(content)
            image = image.reduce(_PRINT_DPI // _SCREEN_DPI)
    shown = png_bytes(np.asarray(image), _SCREEN_DPI)
    return Picture(base64.b64encode(shown).decode(), image.width, tuple(files))
