"""Figures of a cohort's effects."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from ..group.facts import CohortFacts
from ..group.permutation import ALPHA
from ..group.regions import WHOLE
from ..stats.measures import MEASURES
from .findings import in_reading_order
from .style import DIVERGING, LI_LABEL, band_axis, figure_of, legend_above, panel, panels, plain
from .wording import Scales, millimetres

_MOST_REGIONS = 30


def plot_effects(
    measures: pd.DataFrame, tests: pd.DataFrame, facts: CohortFacts, scales: Scales
) -> Figure:
    """LI, and beside it the other measure with the clearest effect, or else homotopy."""
    rows, whole = measures[measures["region"] == WHOLE], tests[tests["region"] == WHOLE]
    others = whole[(whole["measure"] != "li") & (whole["p_fwe"] < ALPHA) & whole["t"].notna()]
    second = others.loc[others["t"].abs().idxmax()] if len(others) else None
    first = next((n for n in in_reading_order(facts) if n in facts.contrasts), "mean")
    shown = [("li", first)]
    if second is not None:
        shown.append((second["measure"], second["contrast"]))
    elif "homotopy" in rows and rows["homotopy"].notna().any():
        shown.append(("homotopy", first))
    axes = panels(len(shown), size=(5.7, 3.9), legend=True)
    for ax, (measure, contrast) in zip(axes, shown, strict=True):
        label, colours = _colouring(rows, facts, contrast)
        is_logged = measure == "energy" and not facts.has_repeats
        values = np.log(rows[measure].where(rows[measure] > 0)) if is_logged else rows[measure]
        draw_people(ax, rows.assign(value=values, colour=colours), scales, label)
        words = MEASURES[measure].words.removeprefix("the ")
        ax.set_ylabel(LI_LABEL if measure == "li" else "log " * is_logged + words)
        own = whole[
            (whole["measure"] == measure)
            & (whole["contrast"] == contrast)
            & (whole["p_fwe"] < ALPHA)
        ]
        ax.scatter(
            own["band"],
            [0.97] * len(own),
            marker="*",
            color="black",
            transform=ax.get_xaxis_transform(),
        )
        if measure != "energy":
            ax.axhline(0, color="0.6", lw=0.8, zorder=0)
        ax.margins(y=0.1)
    return figure_of(axes[0])


def draw_people(
    ax: Axes, rows: pd.DataFrame, scales: Scales, title: str = "", interval: bool = True
) -> None:
    """Each ``value`` by ``band``, with the mean and its interval or SEM by ``colour``."""
    groups = list(rows.groupby("colour", observed=True))
    width = 0.7 / max(len(groups), 1)
    for index, (name, own) in enumerate(groups):
        shift, color = (index - (len(groups) - 1) / 2) * width, f"C{index}"
        jitter = np.random.default_rng(0).uniform(-width / 3, width / 3, len(own))
        ax.scatter(own["band"] + shift + jitter, own["value"], s=10, color=color, alpha=0.35, lw=0)
        summary = own.groupby("band")["value"].agg(["mean", "sem", "count"])
        factor = special.stdtrit(np.maximum(summary["count"] - 1, 1), 0.975) if interval else 1
        ax.errorbar(
            summary.index + shift,
            summary["mean"],
            factor * summary["sem"],
            fmt="o",
            color=color,
            mec="white",
            label=f"{plain(f'{title} {name}'.strip(), 24)} (n = {summary['count'].max()})",
        )
    band_axis(ax, np.unique(rows["band"]), scales)
    legend_above(ax)


def plot_regions(tests: pd.DataFrame, found: pd.DataFrame, scales: Scales) -> Figure:
    """t of the measure and contrast with the clearest regional effect, in its clearest regions."""
    best = found.loc[found["t"].abs().idxmax()]
    own = tests[(tests["measure"] == best["measure"]) & (tests["contrast"] == best["contrast"])]
    t, p = (own.pivot(index="region", columns="band", values=name) for name in ("t", "p_fwe"))
    clearest = set(t.abs().max(axis=1).nlargest(_MOST_REGIONS).index)
    order = [region for region in own["region"].unique() if region in clearest]
    t, p, limit = t.loc[order], p.loc[order], t.abs().max(axis=None)
    ax = panel(None, (8.0, 1.6 + 0.24 * len(t)))
    extent = 0.5, t.shape[1] + 0.5, len(t) - 0.5, -0.5
    image = ax.imshow(t, DIVERGING, vmin=-limit, vmax=limit, aspect="auto", extent=extent)
    rows, columns = np.nonzero(p.to_numpy() < ALPHA)
    ax.scatter(columns + 1, rows, s=9, color="black")
    ax.set_yticks(range(len(t)), [plain(name) for name in t.index], fontsize="small")
    ax.set_title(plain(f"{best['measure']}, {best['contrast']}"))
    band_axis(ax, t.columns.to_numpy(), scales)
    figure_of(ax).colorbar(image, ax=ax, label="t")
    return figure_of(ax)


def plot_spectrum(scales: pd.DataFrame, effect: pd.Series) -> Figure:
    """Draw one contrast's rows of ``scales.tsv``, and its wavelength with the interval."""
    (ax,), has_mm = panels(1, size=(6.5, 3.0)), scales["wavelength_mm"].notna().all()
    place = scales["wavelength_mm" if has_mm else "band"]
    ax.fill_between(place, scales["ci_low"], scales["ci_high"], color="C0", alpha=0.2, lw=0)
    ax.plot(place, scales["effect_energy"], "o-", color="C0")
    ax.axhline(0, color="0.6", lw=0.8, zorder=0)
    if has_mm:
        ax.set_xscale("log")
        ax.set_xticks(place, list(map(millimetres, place)), fontsize="small")
        ax.minorticks_off()
        ax.invert_xaxis()
        if pd.notna(effect["wavelength_mm"]):
            ax.axvspan(effect["ci_low"], effect["ci_high"], color="C3", alpha=0.12, lw=0)
            ax.axvline(effect["wavelength_mm"], color="C3")
    ax.set(xlabel="wavelength (mm)" if has_mm else "band (coarse to fine)", ylabel="effect energy")
    return figure_of(ax)


def _colouring(rows: pd.DataFrame, facts: CohortFacts, contrast: str) -> tuple[str, pd.Series]:
    """What sets people apart in a contrast. A predictor is shown by thirds."""
    kind = facts.questions.get(contrast, {}).get("kind")

    def trait(name: str) -> pd.Series:
        return rows["participant_id"].map(
            {person: own[name] for person, own in facts.traits.items()}
        )

    if kind == "predictor" and trait(contrast).nunique() >= 3:
        values, label = trait(contrast).astype(float), contrast
        thirds = pd.qcut(values, 3, duplicates="drop")
        ends = values.groupby(thirds, observed=False).agg(["min", "max"]).to_numpy()
        colours = thirds.cat.rename_categories(
            [f"{a:.3g}–{b:.3g}" + " " * n for n, (a, b) in enumerate(ends)]
        )
    elif facts.group_by and kind != "within":
        colours, label = trait(facts.group_by), ""
    else:
        return "", rows[facts.within] if facts.within else pd.Series("all", rows.index)
    return label, colours.astype(str) + ", " + rows[facts.within] if facts.within else colours
