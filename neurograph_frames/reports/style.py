"""What all figures share."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

LEFTWARD, RIGHTWARD = "#b2182b", "#2166ac"
DIVERGING = "RdBu_r"
LI_LABEL = "LI  (+ left, − right)"

_LEFT, _RIGHT, _BELOW, _ABOVE = 0.8, 0.1, 0.52, 0.42
"""Inches around each panel."""


def panel(ax: Axes | None, size: tuple[float, float] = (5.0, 3.2)) -> Axes:
    """The given axes, or those of a new figure that needs no display."""
    if ax is None:
        ax = Figure(figsize=size, layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    ax.locator_params(axis="y", nbins=5)
    return ax


def panels(
    count: int, columns: int = 3, size: tuple[float, float] = (3.8, 3.1), **more: Any
) -> list[Axes]:
    """Axes in a grid with fixed margins; a layout engine would draw everything twice more."""
    columns = min(columns, count)
    rows = -(-count // columns)
    width, height = size[0] * columns, size[1] * rows
    margins = {
        "left": _LEFT / width,
        "right": 1 - _RIGHT / width,
        "bottom": _BELOW / height,
        "top": 1 - _ABOVE / height,
        "wspace": (_LEFT + _RIGHT) / (size[0] - _LEFT - _RIGHT),
        "hspace": (_BELOW + _ABOVE) / (size[1] - _BELOW - _ABOVE),
    }
    axes = (
        Figure(figsize=(width, height))
        .subplots(rows, columns, squeeze=False, gridspec_kw=margins, **more)
        .ravel()
    )
    for spare in axes[count:]:
        spare.remove()
    return [panel(ax) for ax in axes[:count]]


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def band_colors(n_bands: int) -> np.ndarray:
    return np.asarray(colormaps["turbo"](np.linspace(0.06, 0.94, n_bands)))


def plain(text: object, longest: int = 44) -> str:
    """A label that Matplotlib will not take for mathematics, shortened in the middle."""
    label = str(text)
    if len(label) > longest:
        label = f"{label[: longest // 2]}…{label[-longest // 2 :]}"
    return label.replace("$", r"\$")
