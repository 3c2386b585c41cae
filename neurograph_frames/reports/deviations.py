"""Single people against controls: a page for each, and an index."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..graphs.anatomy import LEFT, RIGHT
from ..graphs.kinds import graph_title
from ..measures.band_measures import MEASURES
from ..model.regression import ALPHA
from ..normative.person import z_name
from ..plotting.brains import draw_maps, view_of
from ..plotting.painting import Painting
from ..plotting.style import band_axis, figure_of, panels
from ..results.result import Result
from ..wording.deviations import (
    PEAK,
    SHOWN_MEASURES,
    people_of,
    person_sentences,
    rows_of,
    score_sentences,
    shown_measures,
    stated_extremes,
)
from ..wording.methods import deviation_methods_text
from ..wording.quantities import (
    Scales,
    warnings_of,
)
from .page import Drawing, Section, write_page

_RESEARCH = "For research only. This is no diagnosis, and no medical device."
_Z_LIMIT = 5.0
_IN_INDEX = "p", "p_focal", "p_diffuse", "p_map", "p_asymmetry", "kind"


def person_sections(result: Result) -> list[Section]:
    return [
        _person_section(result, row, person_sentences(result, row)) for row in people_of(result)
    ]


def write_deviation_reports(result: Result, folder: Path) -> list[Path]:
    """Write ``report.html``, which is the index, and a page for each person."""
    context, pages, rows = result.record.context, [], []
    for row in people_of(result):
        person, sentences = row.participant_id, person_sentences(result, row)
        page = folder / f"{context['stems'][person]}.html"
        title = f"{person} against {row.n_controls} controls"
        section = _person_section(result, row, sentences)
        pages += write_page(
            page, title, [section], introduction=_RESEARCH, is_sheet=True, results_at="./"
        )
        if row.p < ALPHA:
            finding = sentences[1]
        elif pd.isna(row.p):
            finding = sentences[0]
        else:
            finding = "Nothing found."
            if (row.filter(regex="^p_") < ALPHA).any():
                finding = "Nothing found, once all that was tried is allowed for."
        numbers = {name.replace("_", " "): row[name] for name in _IN_INDEX if name in row}
        rows.append({"person": person, **numbers, "warnings": row.n_doubts, "finding": finding})
    table = pd.DataFrame(rows)
    count, chance = int((table["p"] < ALPHA).sum()), round(ALPHA * len(table), 1)
    summary = f"{count} of {len(table)} people deviate from the {context['n_controls']} controls."
    if len(table) > 1:
        summary += f" Each p is for one person, so chance alone gives about {chance:g}."
    index = Section(
        graph_title(result.record.graph), warnings_of(result), deviation_methods_text(result)
    )
    index.findings = [("", [summary])]
    links = {person: f"{stem}.html" for person, stem in context["stems"].items()}
    index.add_table(table.sort_values("p", kind="stable"), "The most deviant first", links=links)
    index.place_warnings()
    index.add_table(
        rows_of(result, "controls"), "The controls, each against the others", folded=True
    )
    index.place_guide()
    index.guide = [
        ("deviations.tsv", "each person's p"),
        ("foci.tsv", "where they deviate, with the side, name and size"),
    ]
    if result.table("diffuse") is not None:
        index.guide.append(("diffuse.tsv", "the side and main regions of a diffuse deviation"))
    if len(scores := rows_of(result, "scores")):
        index.guide.append(("scores.tsv", "their scores on the cohort's effects, and dominance"))
        index.add_table(
            scores.dropna(axis=1, how="all"), "Scores, each a test of its own", folded=True
        )
    index_files = write_page(
        folder / "report.html", "Deviations", [index], introduction=_RESEARCH, results_at="./"
    )
    return index_files + pages


def _person_section(result: Result, row: pd.Series, sentences: list[str]) -> Section:
    context, person = result.record.context, row.participant_id
    traits = [
        f"{k} {v:g}" if isinstance(v, float) else f"{k} {v}"
        for k, v in context["traits"][person].items()
    ]
    title = ", ".join([graph_title(result.record.graph), *traits])
    section = Section(title, context["notes"][person], deviation_methods_text(result, brief=True))
    section.findings = [("", sentences + score_sentences(result, person))]
    section.prefix = f"{context['stems'][person]}_"
    if result.graph.anatomy.positions is not None:
        section.add_figure(
            Drawing("summary", person, partial(_plot_z, result, person)),
            "z against the controls: blue is lower than expected, or lower than the mirror image."
            " Healthy people have patches of colour too; only what is stated above is a finding.",
        )
    measures, scales = shown_measures(result, person), Scales(result.table("bands"))
    section.add_figure(
        Drawing("measures", person, partial(_plot_measures, measures, scales)),
        "Each band's measures among the controls. Grey holds 95 % of them; these are not corrected"
        " for their number.",
    )
    return section


def _plot_z(result: Result, person: str) -> Figure:
    """The asymmetry is drawn on one side alone: that of the first finding."""
    graph, context = result.graph, result.record.context
    tables = stated_extremes(result, person), rows_of(result, "foci", person)
    first = next((table.iloc[0] for table in tables if len(table)), None)
    width, widths = (0 if first is None else int(first["width"])) or 2, context["widths"]
    side = RIGHT if first is not None and first["side"] == "right" else LEFT
    paintings = []
    for image, n in ("map", 0), ("map", width), ("asymmetry", width):
        if z_image := result.image(z_name(context["stems"][person], image), n):
            smoothing = f"{widths[n]:g} mm" if widths[n] else f"width {n}" if n else "unsmoothed"
            z = np.where((graph.sides == side) | (image == "map"), z_image[0], np.nan)
            paintings.append(Painting(z, f"{image}, {smoothing}", _Z_LIMIT, is_signed=True))
    peak = None if first is None else first[PEAK].to_numpy(float)
    return draw_maps(graph, paintings, view_of(graph, paintings[0].values[:, None], peak))


def _plot_measures(measures: pd.DataFrame, scales: Scales) -> Figure:
    names = [name for name in SHOWN_MEASURES if name in set(measures["measure"])]
    axes = panels(max(len(names), 1), height=1.6)
    for ax, name in zip(axes, names, strict=False):
        rows = measures[measures["measure"] == name]
        ax.axhspan(-1.96, 1.96, color="0.92")
        ax.plot(rows["band"].to_numpy(int), rows["z_score"], "o-", color="#24507f")
        reach = max(3.5, 1.15 * rows["z_score"].abs().max())
        ax.set(title=MEASURES[name].words, ylabel="z", ylim=(-reach, reach))
        band_axis(ax, rows["band"].to_numpy(int), scales, most=4)
    return figure_of(axes[0])
