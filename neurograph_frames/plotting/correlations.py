"""Draws an effect beside a reference, and their correlation by wavelength."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ..graphs.graph import Graph
from ..model.regression import ALPHA
from ..wording.quantities import millimetres
from .brains import picture_height, view_of
from .painting import ABOVE, BELOW, Painting, paint
from .style import (
    WIDE_COLUMN,
    add_letter,
    figure_of,
    panel,
    panel_letter,
    panels,
    plain,
    small_ticks,
)

MOST_LINES = 5
_CHART, _TALLEST = 1.9, 2.2
"""Inches."""


def plot_comparison(
    graph: Graph, paintings: Sequence[Painting], references: Sequence[pd.DataFrame]
) -> Figure:
    """Draw any two maps side by side, above the first few references' rows of the table."""
    tall, width = 0.0, WIDE_COLUMN / 2
    if paintings:
        view = view_of(graph, paintings[0].values[:, None])
        tall = min(picture_height(view, width), _TALLEST) + ABOVE + BELOW
    figure = Figure(figsize=(WIDE_COLUMN, height := tall + _CHART))
    for index, painting in enumerate(paintings):
        cell = Bbox.from_bounds(index * width, _CHART, width, tall)
        paint(figure, cell, graph, view, painting, panel_letter(index, 3))
    box = np.array([0.56, 0.42, WIDE_COLUMN - 2.1, _CHART - 0.62]) / ([WIDE_COLUMN, height] * 2)
    ax, shown = panel(small_ticks(figure.add_axes(tuple(box)))), references[:MOST_LINES]
    for index, rows in enumerate(shown):
        _draw_reference(ax, rows, 0.1 * (index - (len(shown) - 1) / 2), f"C{index}")
    _label_parts(ax, shown[0])
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=6, handlelength=1)
    add_letter(ax, panel_letter(len(paintings), len(paintings) + 1))
    return figure


def plot_references(references: Sequence[pd.DataFrame]) -> Figure:
    """Give each reference a panel, with its partial correlation too."""
    axes = panels(len(references), columns=4, height=1.6, sharey=True)
    for ax, rows in zip(axes, references, strict=True):
        _draw_reference(ax, rows, 0, "C0")
        ax.plot(np.arange(len(rows)) + 0.25, rows["partial_r"], "x", color="C1", mew=0.8)
        _label_parts(ax, rows)
        ax.set_title(plain(rows["reference"].iloc[0], 22))
    return figure_of(axes[0])


def plot_coupling(table: pd.DataFrame) -> Figure:
    """Draw ``coupling.tsv``: r within a person, and between two."""
    (ax,) = panels(1)
    within = table.assign(r=table["r_own"], ci_low=np.nan, ci_high=np.nan, reference="one person")
    _draw_reference(ax, within, 0, "C0")
    ax.plot(table["r_others"].to_numpy(), "x", color="0.4", label="two people")
    _label_parts(ax, table)
    ax.legend(frameon=False, fontsize=6)
    return figure_of(ax)


def _draw_reference(ax: Axes, rows: pd.DataFrame, shift: float, colour: str) -> None:
    """A finding's dot is filled."""
    places, r = np.arange(len(rows)) + shift, rows["r"].to_numpy(float)
    ax.vlines(places, rows["ci_low"], rows["ci_high"], colour, lw=0.7)
    ax.plot(places[1:], r[1:], color=colour, lw=0.8, label=plain(rows["reference"].iloc[0], 26))
    fills = np.where(rows["p_fwe"] < ALPHA, colour, "white")
    ax.scatter(places, r, 14, fills, edgecolors=colour, lw=0.8, zorder=3)


def _label_parts(ax: Axes, rows: pd.DataFrame) -> None:
    bands = rows.iloc[1:]
    has_mm = bands["wavelength_mm"].notna().all()
    names = map(millimetres, bands["wavelength_mm"]) if has_mm else map(str, range(1, len(rows)))
    ax.set_xticks(range(len(rows)), ["all", *names])
    ax.axhline(0, color="0.6", lw=0.6, zorder=0)
    ax.set(xlabel="wavelength (mm)" if has_mm else "band (coarse to fine)", ylabel="r")
