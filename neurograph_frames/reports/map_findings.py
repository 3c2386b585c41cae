"""What an analysis of single maps or seeds found, in plain sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..errors import held_warnings
from ..graphs.anatomy import LEFT
from ..measures.laterality import NO_MIRROR
from ..model.regression import ALPHA
from ..results.result import Result
from ..wording.quantities import Scales, coordinates, listing, span
from ..wording.scores import index_in_words
from .shown_maps import ShownMap, shown_maps

_LATERAL = 0.2
"""The size of LI from which the field calls a map lateralized."""
_MOST_SEEDS_NAMED = 3


def analysis_findings(result: Result) -> list[tuple[str, list[str]]]:
    """Say what the report's first paragraphs say: what each is about, and its sentences."""
    table = result.table("laterality")
    with held_warnings():
        return list(describe_maps(result, table, shown_maps(result, table)))


def describe_maps(
    result: Result, table: pd.DataFrame | None, maps: list[ShownMap]
) -> Iterator[tuple[str, list[str]]]:
    """Put a laterality table into paragraphs: on each input's seeds, or on the shown maps."""
    if table is None:
        count = len(result.record.inputs)
        yield "", [f"{count:,} input(s) were split into bands. There are no two sides to compare."]
        return
    if not result.graph.anatomy.mirror.is_valid:
        yield "", [f"{NO_MIRROR} li_uncorrected includes the anatomy's own asymmetry."]
        return
    if "seed" in table:
        for source, rows in table.groupby("source", sort=False):
            yield source, list(_about_seeds(rows, Scales(result.table("bands"))))
        return
    keys = [table["source"], table["volume"].fillna(0)]
    if (count := table.groupby(keys).ngroups) > len(maps):
        left, right = (
            (sign * table["li"] >= _LATERAL).groupby(keys).any().sum() for sign in (1, -1)
        )
        sentences = [
            f"Of {count:,} maps, {left:,} have an LI of at least {_LATERAL} in some band, and"
            f" {right:,} of at most −{_LATERAL}.",
            f"The {len(maps)} of the {count:,} whose sides differ most are described here.",
        ]
        yield "All maps", sentences
    for shown in maps:
        yield shown.name, list(_about_map(shown))


def has_seed_pairs(table: pd.DataFrame) -> bool:
    return "own_side" in table


def _about_seeds(rows: pd.DataFrame, scales: Scales) -> Iterator[str]:
    if not has_seed_pairs(rows):
        yield "These seeds were not measured with their mirror images. Run the analysis again."
        return
    if (tested := rows.dropna(subset="p")).empty:
        yield "No seed was tested: that takes 40 volumes, and data at the seed's mirror image."
        return
    is_significant, count = tested["p"] < ALPHA, tested["seed"].nunique()
    left, right = (
        span(
            (100 * (is_significant & (sign * tested["li"] > 0)).groupby(tested["band"]).mean()),
            ".0f",
        )
        for sign in (1, -1)
    )
    yield (
        f"Of {count:,} seeds, each with its mirror image, {left} % were leftward and {right} %"
        " rightward in a band at p < 0.05, over this run's segments. Chance alone gives 2.5 % each."
    )
    passing = tested[tested["p"] < ALPHA / len(tested)].sort_values("p").drop_duplicates("seed")
    named = [
        f"{row.seed} ({'left' if row.li > 0 else 'right'}ward in {scales.label(row.band)}: LI"
        f" {span([row.li])})"
        for row in passing.head(_MOST_SEEDS_NAMED).itertuples()
    ]
    if len(passing) > len(named):
        named.append(f"{len(passing) - len(named)} more")
    left_over = listing(named) or "none"
    yield f"After correction over seeds and bands (Bonferroni), that leaves {left_over}."


def _about_map(shown: ShownMap) -> Iterator[str]:
    rows, scales = shown.rows, Scales(shown.result.table("bands"))
    if rows is None or rows["li"].isna().all():
        yield "It is constant, and has no bands to compare."
        return
    lateral, lead = (
        rows[rows["li"].abs() >= _LATERAL],
        rows[rows["band"] == shown.leading_band].iloc[0],
    )
    for sign, part in lateral.groupby(np.sign(lateral["li"])):
        stronger, weaker = ("left", "right") if sign > 0 else ("right", "left")
        yield (
            f"The {stronger} side holds more energy than the {weaker} in"
            f" {scales.phrase(part['band'])}:"
            f" LI {span(part['li'])}."
        )
    if lateral.empty:
        yield (
            f"No band's LI reaches ±{_LATERAL}. The largest is {span([lead['li']])}, in"
            f" {scales.phrase([shown.leading_band])}."
        )
    elif shown.laterality is not None:
        graph, side = shown.result.graph, LEFT * np.sign(lead["li"])
        excess = np.nan_to_num(shown.smooth_laterality(shown.leading_band))
        peak = np.where(graph.sides == side, excess, -np.inf)
        yield (
            f"In band {shown.leading_band} the excess peaks around"
            f" {coordinates(graph.positions[peak.argmax()])}."
        )
    if (levels := shown.result.table("levels")) is not None:
        is_shown = (levels["source"] == shown.stem) & (levels["volume"] == shown.volume)
        for index in levels.loc[is_shown, "conventional_li"].dropna():
            yield f"The conventional index of its high values is {index_in_words(index)}."
    if "homotopy" in rows and rows["homotopy"].notna().any():
        known = rows["homotopy"].dropna()
        yield f"The two sides' patterns {_likeness(known)}: homotopy {span(known)}."


def _likeness(homotopy: pd.Series) -> str:
    level = homotopy.median()
    if abs(level) < 0.1 and homotopy.min() < 0 < homotopy.max():
        return "have little in common"
    likeness = "alike" if level > 0 else "opposite"
    return f"are weakly {likeness}" if abs(level) < 0.3 else f"are {likeness}"
