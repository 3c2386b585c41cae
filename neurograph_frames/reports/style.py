"""What all figures share."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .wording import Scales

LEFTWARD, RIGHTWARD = "#b2182b", "#2166ac"
DIVERGING = "RdBu_r"
LI_LABEL = "LI  (+ left, − right)"

_LEFT, _RIGHT, _BELOW, _ABOVE = 0.8, 0.1, 0.68, 0.42
"""Inches around each panel."""
_LEGEND = 0.25
_TIGHT_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small", "borderaxespad": 0.05}
_TIGHT_LEGEND |= {"columnspacing": 0.8, "handlelength": 1.1, "handletextpad": 0.3}


def panel(ax: Axes | None, size: tuple[float, float] = (5.0, 3.2)) -> Axes:
    """The given axes, or those of a new figure that needs no display."""
    if ax is None:
        ax = Figure(figsize=size, layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    ax.locator_params(axis="y", nbins=5)
    return ax


def panels(
    count: int,
    columns: int = 3,
    size: tuple[float, float] = (3.8, 3.1),
    legend: bool = False,
    **more: Any,
) -> list[Axes]:
    """Axes in a grid with fixed margins; a layout engine would draw everything twice more."""
    columns = min(columns, count)
    rows = -(-count // columns)
    width, height = size[0] * columns, size[1] * rows
    margins = {
        "left": _LEFT / width,
        "right": 1 - _RIGHT / width,
        "bottom": _BELOW / height,
        "top": 1 - (_ABOVE + _LEGEND * legend) / height,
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


def legend_above(ax: Axes) -> None:
    """Outside the panel, where it covers no data."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, **_TIGHT_LEGEND)


def legend_on_top(ax: Axes) -> None:
    """One panel's legend for the whole figure, above the panels' titles."""
    entries = ax.get_legend_handles_labels()
    figure_of(ax).legend(*entries, loc="upper center", ncols=4, **_TIGHT_LEGEND)


def band_axis(ax: Axes, bands: np.ndarray, scales: Scales, most: int = 10) -> None:
    shown = bands[:: -(-len(bands) // most)]
    ax.set_xticks(shown, scales.ticks(shown), fontsize="small")
    ax.set_xlabel("band and wavelength" if scales.wavelength(1) else "band (coarse to fine)")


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
