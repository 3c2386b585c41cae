"""Figures of result tables."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .style import (
    DIVERGING,
    LEFTWARD,
    LI_LABEL,
    RIGHTWARD,
    band_colors,
    figure_of,
    panel,
    panels,
    plain,
)

_MOST_LABELLED_ROWS = 60
_MOST_PANELS = 12


def plot_laterality(table: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """LI of each map and band, from a laterality table. A dot marks adjusted p < 0.05."""
    first = table[table["band"] == 1]
    li = table["li"].to_numpy().reshape(len(first), -1)
    significant = (table["p_adjusted"] < 0.05).to_numpy().reshape(li.shape)
    ax = panel(ax, (8.5, 1.2 + 0.24 * np.clip(len(li), 3, _MOST_LABELLED_ROWS)))
    bands = np.arange(1, li.shape[1] + 1)
    image = ax.imshow(
        li,
        DIVERGING,
        vmin=-1,
        vmax=1,
        aspect="auto",
        extent=(0.5, bands[-1] + 0.5, len(li) - 0.5, -0.5),
    )
    rows, columns = np.nonzero(significant)
    ax.scatter(columns + 1, rows, s=9 if len(li) <= _MOST_LABELLED_ROWS else 3, color="black")
    shown = np.arange(0, len(li), -(-len(li) // _MOST_LABELLED_ROWS))
    ax.set_yticks(
        shown, [plain(label) for label in _row_labels(first).iloc[shown]], fontsize="small"
    )
    ax.set(xlabel="band (coarse to fine)", xticks=bands[:: -(-len(bands) // 20)])
    figure_of(ax).colorbar(image, ax=ax, label=LI_LABEL, aspect=max(8, min(len(li), 40)))
    return figure_of(ax)


def plot_networks(table: pd.DataFrame) -> Figure:
    """The share of seed maps with significant laterality, by band, for each network."""
    networks = list(table.groupby("network", sort=False))[: 2 * _MOST_PANELS]
    axes = panels(len(networks), 4, (2.85, 2.4), sharey=True)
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
        ax.set(title=plain(network), xlabel="band", xticks=shares.index, ylim=(0, 100))
    axes[0].set_ylabel("seeds (%)")
    axes[0].legend(fontsize="small", loc="upper left")
    return figure_of(axes[0])


def plot_event_locked(table: pd.DataFrame) -> Figure:
    """Each band's change after onsets, with its standard error; a panel for each trial type."""
    several = "source" in table and table["source"].nunique() > 1
    curves = list(
        table.groupby(["source", "trial_type"] if several else ["trial_type"], sort=False)
    )[:_MOST_PANELS]
    axes = panels(len(curves), size=(3.8, 3.2) if len(curves) > 2 else (5.6, 3.4), sharey=True)
    for ax, (names, rows) in zip(axes, curves, strict=True):
        for (band, line), color in zip(
            rows.groupby("band"), band_colors(rows["band"].max()), strict=True
        ):
            ax.fill_between(
                line["lag"],
                line["change"] - line["sem"],
                line["change"] + line["sem"],
                color=color,
                alpha=0.18,
                lw=0,
            )
            ax.plot(line["lag"], line["change"], color=color, label=f"band {band}")
        ax.axvline(0, color="0.6", lw=0.8)
        ax.set_title("\n".join(map(plain, names)), fontsize="medium")
        ax.set_xlabel("time from onset (s)")
    axes[0].set_ylabel("energy change (%)")
    axes[0].legend(frameon=False, fontsize="small", loc="upper right")
    return figure_of(axes[0])


def plot_group_laterality(table: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Each participant's LI by band, with the mean and its standard error for each ``group``."""
    ax = ax or panels(1, size=(7.5, 3.5))[0]
    groups = list(table.groupby("group")) if "group" in table else [("all", table)]
    width = 0.6 / len(groups)
    for index, (name, rows) in enumerate(groups):
        shift, color = (index - (len(groups) - 1) / 2) * width, f"C{index}"
        jitter = np.random.default_rng(0).uniform(-width / 4, width / 4, len(rows))
        ax.scatter(rows["band"] + shift + jitter, rows["li"], s=10, color=color, alpha=0.4, lw=0)
        summary = rows.groupby("band")["li"].agg(["mean", "sem", "size"])
        label = f"{plain(name)} (n = {summary['size'].max()})"
        ax.errorbar(
            summary.index + shift,
            summary["mean"],
            summary["sem"],
            fmt="o",
            color=color,
            label=label,
        )
    ax.axhline(0, color="0.6", lw=0.8)
    ax.set(xlabel="band (coarse to fine)", ylabel=LI_LABEL, xticks=np.unique(table["band"]))
    ax.legend(frameon=False)
    return figure_of(ax)


def _row_labels(rows: pd.DataFrame) -> pd.Series:
    if "seed" in rows:
        return rows["seed"]
    numbers = rows["volume"].astype("Int64").astype(str)
    if "source" not in rows:
        return numbers
    return rows["source"].where(
        ~rows["source"].duplicated(keep=False), rows["source"] + " " + numbers
    )
