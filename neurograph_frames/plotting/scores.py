"""Draws each person's score on a contrast's effect."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.cohort_record import CohortFacts
from .style import figure_of, panels, plain

_MOST_DOTS = 2000
_CALLS = {"typical": "C0", "reversed": "C3", "undecided": "0.5"}


def plot_scores(scores: pd.DataFrame, accuracy: pd.DataFrame, facts: CohortFacts) -> Figure:
    """Draw one contrast's rows of ``scores.tsv``, with a panel for each image."""
    contrast, by_image = scores["contrast"].iloc[0], scores.groupby("image", sort=False)
    statistics = accuracy[accuracy["statistic"] != "reliability"].set_index("image")
    axes, predictor = panels(by_image.ngroups), facts.predictor_of(contrast)
    for ax, (image, rows) in zip(axes, by_image, strict=True):
        traits = pd.DataFrame(
            [facts.traits[person] for person in rows["participant_id"]], rows.index
        )
        title = f"The {image}"
        if image in statistics.index:
            name, *values = statistics.loc[image, ["statistic", "estimate", "ci_low", "ci_high"]]
            figures = "{:z.2f} ({:z.2f} to {:z.2f})".format(*values).replace("-", "−")
            title += f": {'AUC' if name == 'auc' else name} {figures}"
        if predictor:
            _draw_dots(ax, traits[predictor], rows["score"], "C0")
            ax.set_xlabel(plain(predictor, 30))
        elif image in statistics.index:
            _draw_groups(ax, rows["score"], traits[facts.group_by])
        else:
            _draw_in_order(ax, rows)
        ax.set(title=title, ylabel="score")
        ax.axhline(0, color="0.6", lw=0.6, zorder=0)
    return figure_of(axes[0])


def _draw_dots(ax: Axes, x: np.ndarray, scores: pd.Series, colour: str) -> None:
    ax.scatter(x, scores, 8, colour, alpha=0.6, lw=0, rasterized=len(scores) > _MOST_DOTS)


def _draw_groups(ax: Axes, scores: pd.Series, groups: pd.Series) -> None:
    names = []
    for place, (name, members) in enumerate(scores.groupby(groups)):
        jitter = np.random.default_rng(0).uniform(-0.15, 0.15, len(members))
        _draw_dots(ax, place + jitter, members, f"C{place}")
        ax.hlines(members.mean(), place - 0.25, place + 0.25, "black")
        names.append(f"{plain(name, 20)} (n = {len(members)})")
    ax.set_xticks(range(len(names)), names)
    ax.set_xlim(-0.6, len(names) - 0.4)


def _draw_in_order(ax: Axes, rows: pd.DataFrame) -> None:
    rows, places = rows.sort_values("score"), np.arange(len(rows)) + 1
    colours = [_CALLS.get(call, "0.3") for call in rows["dominance"]]
    if rows["ci_low"].notna().any():
        ax.vlines(places, rows["ci_low"], rows["ci_high"], colours, lw=0.6)
    ax.scatter(places, rows["score"], 8, colours, lw=0, rasterized=len(rows) > _MOST_DOTS)
    ax.set(xlabel="people, in order of their scores", xticks=[])
