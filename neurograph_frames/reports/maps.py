"""The report's section on one analysis: findings, the input beside its bands, then the evidence."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import held_warnings
from ..graphs.anatomy import LEFT
from ..graphs.kinds import graph_title
from ..measures.bands import band_centres
from ..measures.laterality import NO_MIRROR
from ..measures.sides import smooth_to_scale
from ..model.regression import ALPHA
from ..plotting.brains import plot_graph
from ..plotting.painting import Painting
from ..plotting.tables import plot_laterality
from ..resources import map_threads
from ..results.record import Record
from ..results.result import Result
from ..settings import FILTER_SETTINGS
from ..spectral.filtering import reconstruct
from ..wording.methods import methods_text
from ..wording.quantities import Scales, coordinates, listing, span, warnings_of
from .file_guide import file_guide
from .page import Drawing, Section
from .painter import Painter

_MOST_MAPS_DRAWN = 3
_LATERAL = 0.2
"""The size of LI from which the field calls a map lateralized."""
_NO_TEST = (
    "These sentences describe the maps, and are no test. Whether one person is unusual needs"
    " controls (ngf deviations), and claims about people in general need a cohort (ngf group)."
)
_MOST_SEEDS_NAMED = 3


def analysis_section(result: Result, flatmap: Path | None) -> Section:
    record, table = result.record, result.table("laterality")
    title = graph_title(record.graph)
    section = Section(
        f"{title}: {record.context['title']}" if "title" in record.context else title,
        warnings_of(result),
        methods_text(result),
    )
    painter, maps = Painter(result, section, flatmap), _shown_maps(result, table)
    section.findings = list(_findings(result, table, maps))
    if table is not None and not _has_seed_pairs(table):
        section.caveats.append(_NO_TEST)
    if painter.can_draw:
        _add_bands(painter, maps)
    if table is not None:
        _add_laterality(painter, table, maps)
    if result.table("eventlocked") is not None:
        section.add_heading("Energy around events")
        painter.add_events("trials")
    section.guide = file_guide(result, [])
    section.place_guide()
    with section.folded("Numerical checks: inputs, bands and graph"):
        section.add_table(_inputs_table(record), "Inputs and their coverage of the graph")
        painter.add_frame_checks()
        section.add_text(_graph_summary(record.graph))
        section.add_figure(
            Drawing("graph", "", partial(plot_graph, result.graph), result.graph),
            "Degrees, and how heat spreads from single vertices. In white matter it should stretch"
            " along the tracts; if not, check the basis and the axes.",
        )
    return section


def analysis_findings(result: Result) -> list[tuple[str, list[str]]]:
    """Say what the report's first paragraphs say: what each is about, and its sentences."""
    table = result.table("laterality")
    with held_warnings():
        return list(_findings(result, table, _shown_maps(result, table)))


@dataclass
class _Map:
    """One map of an input, or one whole time series."""

    result: Result
    item: dict[str, Any]
    volume: int
    rows: pd.DataFrame | None
    """Its part of the laterality table."""
    _smoothed: dict[int, np.ndarray] = field(default_factory=dict)

    @property
    def stem(self) -> str:
        return str(self.item["source"]["stem"])

    @property
    def name(self) -> str:
        details = self.item["details"]
        if details["signal_type"] == "timeseries" or details["n_volumes"] == 1:
            return self.stem
        names = details["volume_names"]
        return f"{self.stem}, {names[self.volume] if names else f'volume {self.volume}'}"

    @property
    def leading_band(self) -> int:
        """The one whose sides differ most."""
        if self.rows is None or self.rows["li"].isna().all():
            return 1
        return int(self.rows["band"][self.rows["li"].abs().idxmax()])

    @cached_property
    def laterality(self) -> np.ndarray | None:
        if self.result.graph.anatomy.positions is None:
            return None
        return self.result.band_maps(self.stem, "laterality", self.volume)

    def smooth_laterality(self, band: int) -> np.ndarray:
        """Smooth one band's image, from 1, to its scale."""
        assert self.laterality is not None
        if band not in self._smoothed:
            image, centre = self.laterality[:, [band - 1]], self._centres[band - 1]
            self._smoothed[band] = smooth_to_scale(self.result.graph, image, centre)[:, 0]
        return self._smoothed[band]

    @cached_property
    def _centres(self) -> np.ndarray:
        return band_centres(self.result.bands.frame, self.result.energy.collapsed())

    def input_values(self) -> np.ndarray | None:
        """Rebuild the input on the graph from its bands. Of a time series, give its mean."""
        kind, result = self.item["details"]["signal_type"], self.result
        bands = result.band_maps(self.stem, "map", self.volume, first=0)
        if bands is None or kind == "seeds":
            return None
        if kind == "timeseries":
            return bands[:, 0]
        if result.settings.maps == "additive":
            return np.asarray(bands.sum(axis=1))
        values, covered = bands[:, 0].copy(), np.isfinite(bands).all(axis=1)
        part, coefficients = result.graph.restrict(covered), bands[covered, 1:].T[..., None]
        options = {name: getattr(result.settings, name) for name in FILTER_SETTINGS}
        values[covered] += reconstruct(part, result.bands.frame, coefficients, **options)[:, 0]
        return values


def _shown_maps(result: Result, table: pd.DataFrame | None) -> list[_Map]:
    """Choose all the maps if they are few, else those whose sides differ most."""
    items = {item["source"]["stem"]: item for item in result.record.inputs}
    if table is None:
        return [_Map(result, item, 0, None) for item in items.values()][:_MOST_MAPS_DRAWN]
    keys = [table["source"], table["volume"].fillna(0).astype(int)]
    maps = [
        _Map(result, items[s], volume, rows)
        for (s, volume), rows in table.groupby(keys, sort=False)
    ]
    if len(maps) > _MOST_MAPS_DRAWN:
        strength = table["li"].abs().groupby(keys, sort=False).mean()
        maps = [
            maps[number] for number in np.argsort(-strength.fillna(0).to_numpy(), kind="stable")
        ]
    return maps[:_MOST_MAPS_DRAWN]


def _findings(
    result: Result, table: pd.DataFrame | None, maps: list[_Map]
) -> Iterator[tuple[str, list[str]]]:
    if table is None:
        count = len(result.record.inputs)
        yield "", [f"{count:,} input(s) were split into bands. There are no two sides to compare."]
        return
    if not result.graph.anatomy.mirror.is_sound:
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


def _has_seed_pairs(table: pd.DataFrame) -> bool:
    return "own_side" in table


def _about_seeds(rows: pd.DataFrame, scales: Scales) -> Iterator[str]:
    if not _has_seed_pairs(rows):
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


def _about_map(shown: _Map) -> Iterator[str]:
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
    if "homotopy" in rows and rows["homotopy"].notna().any():
        known = rows["homotopy"].dropna()
        yield f"The two sides' patterns {_likeness(known)}: homotopy {span(known)}."


def _likeness(homotopy: pd.Series) -> str:
    level = homotopy.median()
    if abs(level) < 0.1 and homotopy.min() < 0 < homotopy.max():
        return "have little in common"
    likeness = "alike" if level > 0 else "opposite"
    return f"are weakly {likeness}" if abs(level) < 0.3 else f"are {likeness}"


def _add_bands(painter: Painter, maps: list[_Map]) -> None:
    painter.section.add_heading("The input and its bands", "Each has a colour scale of its own.")
    for number, shown in enumerate(maps):
        is_series = shown.item["details"]["signal_type"] == "timeseries"
        bands = painter.result.band_maps(shown.stem, "map", shown.volume)
        what = ": its mean, and each band's RMS over time" if is_series else ""
        if paintings := painter.by_band(bands, is_signed=not is_series):
            if (values := shown.input_values()) is not None:
                paintings.insert(0, Painting(values, "input"))
            painter.add_maps("bands", shown.name, paintings, f"{shown.name}{what}.")
        if number == 0 and bands is not None:
            label = painter.scales.label(shown.leading_band)
            painter.offer_viewer(bands[:, shown.leading_band - 1], f"{label} of {shown.name}")


def _add_laterality(painter: Painter, table: pd.DataFrame, maps: list[_Map]) -> None:
    section, bands = painter.section, painter.scales.bands
    section.add_heading(
        "Left against right",
        "LI runs from −1 (all energy on the right) to +1 (all on the left). Homotopy is the"
        " correlation between a band and its mirror image.",
    )
    draw = partial(plot_laterality, table, bands=bands)
    if table["li"].notna().any():
        dots = " A dot marks a seed pair's p < 0.05." if _has_seed_pairs(table) else ""
        painter.add("laterality", "", draw, f"LI by band.{dots}")
    for shown in maps:
        caption = (
            f"{shown.name}: where a place has more energy than its mirror image, and by how much."
            " Smoothed to each band's scale."
        )
        if shown.laterality is not None:
            paintings = partial(_excess_by_band, painter, shown)
            painter.add_maps("laterality", shown.name, paintings, caption)
    for stem in dict.fromkeys(shown.stem for shown in maps):
        seeds = painter.by_band(painter.result.band_maps(stem, "seedli"), is_signed=True, limit=1)
        caption = f"{stem}: each seed pair's LI on the seed's parcel; red is leftward."
        painter.add_maps("laterality", f"{stem} seeds", seeds, caption)
    if _has_seed_pairs(table):
        painter.add_networks("Seed pairs with p < 0.05, by network. Chance alone gives 5 %.")
    section.add_table(table, "Laterality table", folded=True)


def _excess_by_band(painter: Painter, shown: _Map) -> list[Painting]:
    smoothed = map_threads(shown.smooth_laterality, range(1, painter.n_bands + 1))
    return painter.by_band(np.column_stack(smoothed).clip(0), is_signed=False)


def _inputs_table(record: Record) -> pd.DataFrame:
    rows = [
        {
            "input": item["source"]["stem"],
            "read as": item["details"]["signal_type"],
            "volumes": item["details"]["n_volumes"],
            "censored": item["details"].get("n_censored", 0),
            "skipped": item["details"]["n_skipped"],
        }
        | {
            "coverage" if side == "all" else side: f"{share:.1%}"
            for side, share in item["details"]["coverage"].items()
            if share is not None
        }
        for item in record.inputs
    ]
    return pd.DataFrame(rows)


def _graph_summary(graph: dict[str, Any]) -> str:
    text = (
        f"{graph['vertices']:,} vertices ({graph['left_vertices']:,} left,"
        f" {graph['right_vertices']:,} right), {graph['edges']:,} edges,"
        f" {graph['components']:,} connected component(s); λmax = {graph['lmax']:g}."
    )
    if "alpha" in graph:
        text += (
            f" With α = {graph['alpha']:g}, strong edges hold {graph['connected_share']:.1%}"
            " of the mask together."
        )
    return text
