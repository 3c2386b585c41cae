"""The report's section on one analysis: findings, the input beside its bands, then the evidence."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..graphs.kinds import graph_title
from ..plotting.brains import plot_graph
from ..plotting.painting import Painting
from ..plotting.tables import plot_laterality
from ..resources import map_threads
from ..results.record import Record
from ..results.result import Result
from ..wording.methods import methods_text
from ..wording.quantities import warnings_of
from .file_guide import file_guide
from .map_findings import describe_maps, has_seed_pairs
from .page import Drawing, Section
from .painter import Painter
from .shown_maps import ShownMap, shown_maps

_NO_TEST = (
    "These sentences describe the maps, and are no test. Whether one person is unusual needs"
    " controls (ngf deviations), and claims about people in general need a cohort (ngf group)."
)


def analysis_section(result: Result, flatmap: Path | None) -> Section:
    record, table = result.record, result.table("laterality")
    title = graph_title(record.graph)
    section = Section(
        f"{title}: {record.context['title']}" if "title" in record.context else title,
        warnings_of(result),
        methods_text(result),
    )
    painter, maps = Painter(result, section, flatmap), shown_maps(result, table)
    section.findings = list(describe_maps(result, table, maps))
    if table is not None and not has_seed_pairs(table):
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


def _add_bands(painter: Painter, maps: list[ShownMap]) -> None:
    painter.section.add_heading("The input and its bands", "Each has a colour scale of its own.")
    for number, shown in enumerate(maps):
        is_series = shown.item["details"]["signal_type"] == "timeseries"
        bands = painter.result.band_maps(shown.stem, "map", shown.volume)
        what = ": its mean, and each band's RMS over time" if is_series else ""
        if paintings := painter.by_band(bands, is_signed=not is_series, units=shown.units):
            if (values := shown.input_values()) is not None:
                paintings.insert(0, Painting(values, "input", units=shown.units))
            painter.add_maps("bands", shown.name, paintings, f"{shown.name}{what}.")
        if number == 0 and bands is not None:
            label = painter.scales.label(shown.leading_band)
            painter.offer_viewer(bands[:, shown.leading_band - 1], f"{label} of {shown.name}")


def _add_laterality(painter: Painter, table: pd.DataFrame, maps: list[ShownMap]) -> None:
    section, bands = painter.section, painter.scales.bands
    section.add_heading(
        "Left against right",
        "LI runs from −1 (all energy on the right) to +1 (all on the left). Homotopy is the"
        " correlation between a band and its mirror image.",
    )
    draw = partial(plot_laterality, table, bands=bands)
    if table["li"].notna().any():
        dots = " A dot marks a seed pair's p < 0.05." if has_seed_pairs(table) else ""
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
    if has_seed_pairs(table):
        painter.add_networks("Seed pairs with p < 0.05, by network. Chance alone gives 5 %.")
    section.add_table(table, "Laterality table", folded=True)


def _excess_by_band(painter: Painter, shown: ShownMap) -> list[Painting]:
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
