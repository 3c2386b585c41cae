"""What all figures share."""

import threading
from collections.abc import Callable
from functools import cache, wraps
from string import ascii_lowercase
from typing import Any, ParamSpec, TypeVar

import numpy as np
from anyascii import anyascii
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.ft2font import FT2Font

from ..wording.quantities import Scales

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

COLUMN, WIDE_COLUMN, PAGE = 3.5, 5.0, 7.2
"""A journal's widths for one column, one and a half, and two, in inches."""
LEFTWARD, RIGHTWARD = "#b2182b", "#2166ac"
DIVERGING, SEQUENTIAL = "RdBu_r", "YlOrRd"
"""For quantities that have a sign, and for those that have none."""
LETTER: dict[str, Any] = {"weight": "bold", "fontsize": 9}
LI_LABEL = "LI  (+ left, − right)"

_STYLE: dict[Any, Any] = {"font.size": 7, "axes.titlesize": 7, "figure.dpi": 150}
_STYLE |= {"axes.linewidth": 0.6, "lines.linewidth": 1.1, "lines.markersize": 3.5}
_STYLE |= {"axes.labelpad": 2.5, "axes.titlepad": 3, "path.simplify": True}
# Text stays text, and a rerun gives the same bytes.
_STYLE |= {"svg.fonttype": "none", "svg.hashsalt": "neurograph", "svg.image_inline": True}
_STYLE |= {"savefig.bbox": None, "image.composite_image": False}
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.56, 0.1, 0.46, 0.24
"""Inches around each panel."""
_LEGEND = 0.14
"""Inches for each row of a legend."""
_TIGHT_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small", "borderaxespad": 0.05}
_TIGHT_LEGEND |= {"columnspacing": 0.8, "handlelength": 1.1, "handletextpad": 0.3}

_drawing = threading.RLock()
"""Matplotlib's fonts and settings are the whole process's."""


def styled(draw: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Draw with a journal's type and lines, unless on axes that the user gave."""

    @wraps(draw)
    def in_style(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Returned:
        has_axes = any(isinstance(value, Axes) for value in (*args, *kwargs.values()))
        with _drawing, rc_context({} if has_axes else _STYLE):
            return draw(*args, **kwargs)

    return in_style


def panel(ax: Axes | None, size: tuple[float, float] = (COLUMN, 2.3)) -> Axes:
    """The given axes, or those of a new figure that needs no display."""
    if ax is None:
        ax = small_ticks(Figure(figsize=size, layout="constrained").subplots())
    ax.spines[["top", "right"]].set_visible(False)
    ax.locator_params(axis="y", nbins=5)
    return ax


def small_ticks(ax: Axes) -> Axes:
    """Ticks are made only as they are drawn, when ``styled`` no longer holds."""
    ax.tick_params(labelsize=6, width=0.6, length=2.5, pad=1.5)
    return ax


def panels(
    count: int, columns: int = 3, height: float = 2.1, legend: int = 0, **more: Any
) -> list[Axes]:
    """Axes in a grid, with room for so many rows of a ``legend`` above them.

    The margins are fixed, since a layout engine would draw everything twice more.
    """
    columns = min(columns, count)
    rows, width = -(-count // columns), PAGE if columns > 1 else COLUMN
    tall = height * rows + _LEGEND * legend
    margins = {
        "left": _LEFT / width,
        "right": 1 - _RIGHT / width,
        "bottom": _BELOW / tall,
        "top": 1 - (_ABOVE + _LEGEND * legend) / tall,
        "wspace": (_LEFT + _RIGHT) / (width / columns - _LEFT - _RIGHT),
        "hspace": (_BELOW + _ABOVE) / (height - _BELOW - _ABOVE),
    }
    figure = Figure(figsize=(width, tall))
    axes = figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins, **more).ravel()
    for spare in axes[count:]:
        spare.remove()
    for index, ax in enumerate(axes[:count]):
        add_letter(ax, panel_letter(index, count))
    return [panel(small_ticks(ax)) for ax in axes[:count]]


def panel_letter(index: int, count: int) -> str:
    """A lone panel has none."""
    return ascii_lowercase[index : index + 1] if count > 1 else ""


def add_letter(ax: Axes, letter: str) -> None:
    """Write it above the left margin."""
    figure, corner = figure_of(ax), ax.get_position()
    width, height = figure.get_size_inches()
    figure.text(corner.x0 - (_LEFT - 0.06) / width, corner.y1 + 0.08 / height, letter, **LETTER)


def legend_above(ax: Axes, columns: int = 3) -> None:
    """Outside the panel, where it covers no data."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **_TIGHT_LEGEND)


def legend_on_top(ax: Axes, columns: int = 4) -> None:
    """One panel's legend for the whole figure, above the panels' titles."""
    entries = ax.get_legend_handles_labels()
    figure_of(ax).legend(*entries, loc="upper center", ncols=columns, **_TIGHT_LEGEND)


def band_axis(ax: Axes, bands: np.ndarray, scales: Scales, most: int = 10) -> None:
    shown = bands[:: -(-len(bands) // most)]
    ax.set_xticks(shown, scales.ticks(shown))
    ax.set_xlabel("band, and wavelength in mm" if scales.wavelength(1) else "band (coarse to fine)")


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def band_colors(n_bands: int) -> np.ndarray:
    return np.asarray(colormaps["turbo"](np.linspace(0.06, 0.94, n_bands)))


def plain(text: object, longest: int = 44) -> str:
    """A label that Matplotlib will not take for mathematics, shortened in the middle.

    Letters that the font lacks are spelled in Latin ones, or all would be drawn as the same box.
    """
    label = str(text)
    if not label.isascii():
        known = _letters_of(findfont(FontProperties()))
        label = "".join(letter if ord(letter) in known else anyascii(letter) for letter in label)
    if len(label) > longest:
        label = f"{label[: longest // 2]}…{label[-longest // 2 :]}"
    return label.replace("$", r"\$")


@cache
def _letters_of(font_file: str) -> frozenset[int]:
    return frozenset(FT2Font(font_file).get_charmap())
