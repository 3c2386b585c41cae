"""The figure of a cohort's tests in regions, by band."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..model.regression import ALPHA
from ..wording.claims import words_for
from ..wording.quantities import Scales
from .style import DIVERGING, PAGE, band_axis, figure_of, panel, plain, small_ticks

MOST_REGIONS = 30


def plot_regions_by_band(rows: pd.DataFrame, scales: Scales) -> Figure:
    """Draw one measure and contrast's t in its clearest regions."""
    rows = rows.assign(is_finding=rows.get("p_study", np.nan) < ALPHA)
    t, p, findings = (
        rows.pivot(index="region", columns="band", values=name)
        for name in ("t", "p_fwe", "is_finding")
    )
    clearest = set(t.abs().max(axis=1).dropna().nlargest(MOST_REGIONS).index)
    order = [region for region in rows["region"].unique() if region in clearest]
    t, p, limit = t.loc[order], p.loc[order], t.abs().max(axis=None)
    ax = panel(None, (PAGE, 0.9 + 0.13 * len(t)))
    extent = 0.5, t.shape[1] + 0.5, len(t) - 0.5, -0.5
    image = ax.imshow(t, DIVERGING, vmin=-limit, vmax=limit, aspect="auto", extent=extent)
    down, across = np.nonzero(p.to_numpy() < ALPHA)
    is_finding = findings.loc[order].to_numpy(bool)[down, across]
    faces, edges = (
        np.where(is_black, "black", "white").tolist() for is_black in (is_finding, ~is_finding)
    )
    ax.scatter(across + 1, down, s=9, color=faces, edgecolors=edges, lw=0.4)
    ax.set_facecolor("0.8")
    ax.set_yticks(range(len(t)), [plain(name) for name in t.index])
    ax.set_title(words_for(rows["measure"].iloc[0]).removeprefix("the "))
    band_axis(ax, t.columns.to_numpy(int), scales)
    small_ticks(figure_of(ax).colorbar(image, ax=ax, label="t").ax)
    return figure_of(ax)
