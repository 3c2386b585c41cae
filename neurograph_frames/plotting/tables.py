"""Figures of result tables."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..model.regression import ALPHA
from ..wording.quantities import Scales
from .style import (
    DIVERGING,
    LEFTWARD,
    PAGE,
    RIGHTWARD,
    band_axis,
    band_colors,
    figure_of,
    legend_on_top,
    panel,
    panels,
    plain,
    small_ticks,
    styled,
)

_MOST_LABELLED_ROWS = 60
_MOST_PANELS = 12


@styled
def plot_laterality(table: pd.DataFrame, bands: pd.DataFrame | None) -> Figure:
    """Draw each map's laterality index by band. A dot marks a seed pair with p < 0.05."""
    keys = [name for name in ("source", "volume") if name in table]
    maps = table.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
    cells, numbers = (maps, table["band"].to_numpy() - 1), np.arange(1, table["band"].max() + 1)
    li, p = np.full((2, maps.max() + 1, len(numbers)), np.nan)
    li[cells], p[cells] = table["li"], table["p"] if "own_side" in table else np.nan
    first, significant = table.iloc[np.unique(maps, return_index=True)[1]], p < ALPHA
    ax = panel(None, (PAGE, 0.8 + 0.13 * np.clip(len(li), 3, _MOST_LABELLED_ROWS)))
    image = ax.imshow(
        li,
        DIVERGING,
        vmin=-1,
        vmax=1,
        aspect="auto",
        extent=(0.5, numbers[-1] + 0.5, len(li) - 0.5, -0.5),
    )
    rows, columns = np.nonzero(significant)
    ax.scatter(columns + 1, rows, s=5 if len(li) <= _MOST_LABELLED_ROWS else 3, color="black")
    shown = np.arange(0, len(li), -(-len(li) // _MOST_LABELLED_ROWS))
    ax.set_yticks(shown, [plain(label) for label in _row_labels(first).iloc[shown]])
    band_axis(ax, numbers, Scales(bands))
    scale = figure_of(ax).colorbar(
        image, ax=ax, label="LI (+ left)", aspect=max(8, min(len(li), 40))
    )
    small_ticks(scale.ax)
    return figure_of(ax)


@styled
def plot_networks(table: pd.DataFrame, bands: pd.DataFrame | None) -> Figure:
    """Draw the share of each network's seed pairs that are significantly lateral, by band."""
    networks = list(table.groupby("network", sort=False))[: 2 * _MOST_PANELS]
    axes = panels(len(networks), 3, 1.7, legend=1, sharey=True)
    for ax, (network, rows) in zip(axes, networks, strict=True):
        shares = 100 * rows.groupby("band")[["share_left", "share_right"]].mean()
        ax.bar(shares.index, shares["share_left"], color=LEFTWARD, label="leftward")
        ax.bar(
            shares.index,
            shares["share_right"],
            bottom=shares["share_left"],
            color=RIGHTWARD,
            label="rightward",
        )
        ax.set(title=plain(network, 30), ylim=(0, 100))
        band_axis(ax, shares.index.to_numpy(), Scales(bands), 4)
    axes[0].set_ylabel("seed pairs (%)")
    legend_on_top(axes[0])
    return figure_of(axes[0])


@styled
def plot_event_locked(table: pd.DataFrame, bands: pd.DataFrame | None) -> Figure:
    """Draw how each band's energy changes after events, with a panel for each trial type."""
    several = "source" in table and table["source"].nunique() > 1
    curves = list(
        table.groupby(["source", "trial_type"] if several else ["trial_type"], sort=False)
    )[:_MOST_PANELS]
    columns = 3 if len(curves) == 1 else 6
    axes = panels(len(curves), legend=-(-table["band"].max() // columns) + several, sharey=True)
    for ax, (names, rows) in zip(axes, curves, strict=True):
        colors = band_colors(rows["band"].max())
        for band, line in rows.sort_values("lag").groupby("band"):
            color = colors[band - 1]
            ax.fill_between(
                line["lag"],
                line["change"] - line["sem"],
                line["change"] + line["sem"],
                color=color,
                alpha=0.18,
                lw=0,
            )
            ax.plot(line["lag"], line["change"], color=color, label=Scales(bands).label(band))
        ax.axvline(0, color="0.6", lw=0.8)
        ax.set_title(
            "\n".join(plain(name, 32) for name in names), fontsize="small" if several else "medium"
        )
        ax.set_xlabel("time from onset (s)")
    axes[0].set_ylabel("energy change (%), ± SE")
    legend_on_top(axes[0], columns)
    return figure_of(axes[0])


def _row_labels(rows: pd.DataFrame) -> pd.Series:
    if "seed" in rows:
        return rows["seed"]
    if "volume" not in rows:
        return rows["source"]
    numbers = rows["volume"].astype("Int64").astype(str)
    if "source" not in rows:
        return numbers
    return rows["source"].where(
        ~rows["source"].duplicated(keep=False), rows["source"] + " " + numbers
    )
