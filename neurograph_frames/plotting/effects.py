"""Figures of a cohort's effects."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from ..cohort.regions import WHOLE
from ..measures.band_measures import MEASURES
from ..model.regression import ALPHA
from ..results.cohort_record import CohortFacts, in_reading_order
from ..results.result import Result
from ..wording.claims import contrast_title
from ..wording.contrast_tests import cohort_tables
from ..wording.quantities import Scales, millimetres, number, p_phrase
from .style import LI_LABEL, band_axis, figure_of, legend_above, legend_on_top, panels, plain

_MOST_DOTS = 2000
"""More would make an SVG file slow to write and to edit, and become one picture in it."""


def plot_effects(result: Result) -> Figure:
    """Draw LI, and beside it the other measure with the clearest effect, or else homotopy."""
    facts, scales = CohortFacts.of(result.record), Scales(result.table("bands"))
    rows, whole = (table[table["region"] == WHOLE] for table in cohort_tables(result))
    slopes = [name for name, question in facts.questions.items() if question["kind"] == "predictor"]
    named = [name for name in in_reading_order(facts) if name not in slopes] or ["mean"]
    named.sort(key=lambda name: facts.questions.get(name, {}).get("kind") != "joint")
    whole = whole[whole["contrast"].isin(named)]
    others = whole[(whole["measure"] != "li") & (whole["p_fwe"] < ALPHA) & whole["t"].notna()]
    passing = set(whole["contrast"][(whole["measure"] == "li") & (whole["p_fwe"] < ALPHA)])
    shown = [("li", min(named, key=lambda name: name not in passing))]
    if len(others):
        shown.append(tuple(others.loc[others["t"].abs().idxmax(), ["measure", "contrast"]]))
    elif "homotopy" in rows and rows["homotopy"].notna().any():
        shown.append(("homotopy", shown[0][1]))
    colours = [groups_of(rows, facts, contrast) for _, contrast in shown]
    axes = panels(
        len(shown), height=2.4, legend=(max(groups.nunique() for groups in colours) + 1) // 2
    )
    for ax, (measure, contrast), colour in zip(axes, shown, colours, strict=True):
        values, label = _as_tested(rows, measure, facts)
        draw_people(ax, rows.assign(value=values, colour=colour), scales)
        ax.set_ylabel(label)
        tests = whole[(whole["measure"] == measure) & (whole["contrast"] == contrast)]
        if len(tests):
            _draw_stars(ax, tests)
            pad = 5 + 9 * -(-len(ax.containers) // 2)
            ax.set_title(plain(contrast_title(contrast, facts)), loc="left", pad=pad)
        if measure != "energy":
            ax.axhline(0, color="0.6", lw=0.6, zorder=0)
        ax.margins(y=0.12)
    return figure_of(axes[0])


def draw_tests(ax: Axes, tests: pd.DataFrame, scales: Scales) -> None:
    """Draw one measure's effect and interval in each band."""
    margin = (tests["ci_high"] - tests["effect"]).clip(lower=0)
    ax.errorbar(tests["band"], tests["effect"], margin, fmt="o", color="0.2", ms=2.5, lw=0.7)
    ax.axhline(0, color="0.6", lw=0.6, zorder=0)
    ax.margins(y=0.25)
    ax.yaxis.set_major_formatter(lambda value, _: number(round(value, 12)))
    band_axis(ax, tests["band"].to_numpy(int), scales)
    _draw_stars(ax, tests)


def _draw_stars(ax: Axes, tests: pd.DataFrame) -> None:
    """Mark the bands that pass."""
    passing = tests[tests["p_fwe"] < ALPHA]
    for _, row in passing.iterrows():
        mark = "∗" if row.get("p_study", 1) < ALPHA else "†"
        ax.text(row["band"], 1, mark, transform=ax.get_xaxis_transform(), ha="center", va="top")


def plot_slopes(result: Result, predictor: str) -> Figure:
    """Draw each person against a predictor: the map's mean, and the clearest band."""
    facts, scales = CohortFacts.of(result.record), Scales(result.table("bands"))
    rows, tests = (table[table["region"] == WHOLE] for table in cohort_tables(result))
    shown: list[tuple[pd.Series, str, str]] = []
    value = "fluctuation (RMS)" if facts.is_series else "the map's value"

    def of(name: str, **columns: object) -> pd.DataFrame:
        if (table := result.table(name)) is None:
            return pd.DataFrame()
        wanted = pd.Series(columns | {"contrast": predictor})
        return table[(table[wanted.index] == wanted).all(axis=1)]

    if (levels := result.table("levels")) is not None:
        whole_levels = levels[levels["region"] == WHOLE]
        title = _with_p("mean of the whole map", of("level_tests", measure="level", region=WHOLE))
        shown.append((whole_levels.set_index("participant_id")["level"], value, title))
    if len(tests := tests[(tests["contrast"] == predictor) & tests["t"].notna()]):
        best = tests.loc[tests["t"].abs().idxmax()]
        band_rows = rows[rows["band"] == best["band"]].set_index("participant_id")
        title = _with_p(scales.label(int(best["band"])), tests.loc[[best.name]])
        shown.append((*_as_tested(band_rows, best["measure"], facts), title))
    people = pd.DataFrame.from_dict(facts.traits, "index")
    groups = people[facts.group_by] if facts.group_by else pd.Series("", people.index)
    axes = panels(len(shown), legend=-(-groups.nunique() // 4) if facts.group_by else 0)
    for ax, (values, label, title) in zip(axes, shown, strict=True):
        points = pd.DataFrame({"x": people[predictor], "y": values.groupby(level=0).mean()})
        for index, (group, members) in enumerate(points.dropna().astype(float).groupby(groups)):
            ax.scatter(
                members["x"], members["y"], 7, f"C{index}", alpha=0.6, lw=0, label=plain(group, 20)
            )
            _draw_line(ax, members["x"].to_numpy(), members["y"].to_numpy(), f"C{index}")
        ax.set(xlabel=plain(predictor, 30), ylabel=label, title=title)
    if facts.group_by:
        legend_on_top(axes[0])
    return figure_of(axes[0])


def _with_p(title: str, tests: pd.DataFrame) -> str:
    """Add the first test's p over the whole study, since a chance slope can look convincing."""
    p = next(iter(tests.get("p_study", ())), np.nan)
    return title if np.isnan(p) else f"{title}: {p_phrase([p])}"


def _draw_line(ax: Axes, x: np.ndarray, y: np.ndarray, color: str) -> None:
    """Draw the least-squares line, with its 95 % interval."""
    if len(x) < 3 or not np.ptp(x):
        return
    centred, along = x - x.mean(), np.linspace(x.min(), x.max()) - x.mean()
    slope = centred @ y / (centred @ centred)
    variance = np.square(y - y.mean() - slope * centred).sum() / (len(x) - 2)
    error = np.sqrt(variance * (1 / len(x) + along**2 / (centred @ centred)))
    line, half = y.mean() + slope * along, special.stdtrit(len(x) - 2, 0.975) * error
    ax.fill_between(along + x.mean(), line - half, line + half, color=color, alpha=0.2, lw=0)
    ax.plot(along + x.mean(), line, color=color)


def _as_tested(rows: pd.DataFrame, measure: str, facts: CohortFacts) -> tuple[pd.Series, str]:
    """A measure's values and their label. Energy is tested, and drawn, as its logarithm."""
    if measure == "energy" and not facts.has_repeats:
        return np.log(rows[measure].where(rows[measure] > 0)), "log energy"
    label = LI_LABEL if measure == "li" else MEASURES[measure].words.removeprefix("the ")
    return rows[measure], label


def draw_people(ax: Axes, rows: pd.DataFrame, scales: Scales, interval: bool = True) -> None:
    """Each ``value`` by ``band``, with the mean and its interval or SEM by ``colour``."""
    groups = list(rows.groupby("colour", observed=True))
    width = 0.7 / max(len(groups), 1)
    for index, (name, members) in enumerate(groups):
        shift, color = (index - (len(groups) - 1) / 2) * width, f"C{index}"
        jitter = np.random.default_rng(0).uniform(-width / 3, width / 3, len(members))
        ax.scatter(
            members["band"] + shift + jitter,
            members["value"],
            s=5,
            color=color,
            alpha=0.35,
            lw=0,
            rasterized=len(members) > _MOST_DOTS,
        )
        summary = members.groupby("band")["value"].agg(["mean", "sem", "count"])
        factor = special.stdtrit(np.maximum(summary["count"] - 1, 1), 0.975) if interval else 1
        ax.errorbar(
            summary.index + shift,
            summary["mean"],
            factor * summary["sem"],
            fmt="o",
            color=color,
            mec="black",
            mew=0.5,
            ecolor="black",
            elinewidth=0.7,
            label=f"{plain(name, 20)} (n = {summary['count'].max()})",
        )
    band_axis(ax, np.unique(rows["band"]), scales)
    legend_above(ax, 2)


def draw_spectrum(ax: Axes, scales: pd.DataFrame, effect: pd.Series | None) -> None:
    """Draw one contrast's rows of ``scales.tsv``, and any wavelength with its interval."""
    has_mm = scales["wavelength_mm"].notna().all()
    place = scales["wavelength_mm" if has_mm else "band"]
    ax.fill_between(place, scales["ci_low"], scales["ci_high"], color="0.3", alpha=0.2, lw=0)
    ax.plot(place, scales["effect_energy"], "o-", color="0.2", ms=2.5)
    ax.axhline(0, color="0.6", lw=0.6, zorder=0)
    if has_mm:
        ax.set_xscale("log")
        ax.set_xticks(place[::2], list(map(millimetres, place[::2])))
        ax.minorticks_off()
        ax.invert_xaxis()
        if effect is not None and pd.notna(effect["wavelength_mm"]):
            ax.axvspan(effect["ci_low"], effect["ci_high"], color="C2", alpha=0.15, lw=0)
            ax.axvline(effect["wavelength_mm"], color="C2")
    ax.yaxis.set_major_formatter(lambda value, _: number(value))
    ax.set(
        xlabel="wavelength (mm)" if has_mm else "band (coarse to fine)", ylabel="effect's energy"
    )


def groups_of(rows: pd.DataFrame, facts: CohortFacts, contrast: str = "") -> pd.Series:
    """Name each row's group and condition, as far as they set people apart in a contrast."""
    if not facts.group_by or facts.questions.get(contrast, {}).get("kind") == "within":
        return rows[facts.within] if facts.within else pd.Series("all", rows.index)
    groups = rows["participant_id"].map(
        {person: traits[facts.group_by] for person, traits in facts.traits.items()}
    )
    return groups + ", " + rows[facts.within] if facts.within else groups
