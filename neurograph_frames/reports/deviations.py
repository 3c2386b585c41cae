"""What was found in single people: their sentences, a page for each, and an index."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..cohort.regions import WHOLE
from ..graphs.anatomy import LEFT, RIGHT
from ..graphs.kinds import graph_title
from ..measures.band_measures import MEASURES
from ..model.regression import ALPHA
from ..normative.comparison import z_name
from ..normative.reference import too_few_controls
from ..plotting.brains import draw_maps, view_of
from ..plotting.painting import Painting
from ..plotting.style import band_axis, figure_of, panels
from ..results.result import Result
from ..wording.methods import deviation_methods_text
from ..wording.quantities import (
    SIZE_UNITS,
    Paragraphs,
    Scales,
    coordinates,
    listing,
    millimetres,
    number,
    p_phrase,
    rounded,
    warnings_of,
)
from .page import Drawing, Section, write_page

_RESEARCH = "For research only. This is no diagnosis, and no medical device."
_MOST_FOCI = 3
_Z_LIMIT = 5.0
_ON = {"left": " on the left", "right": " on the right", "both": " on both sides", "midline": ""}
_PLACE = ["side_x", "side_y", "side_z"]


def deviation_findings(result: Result) -> Paragraphs:
    return [(row.participant_id, _sentences(result, row)) for row in _people(result)]


def person_sections(result: Result) -> list[Section]:
    return [_person_section(result, row, _sentences(result, row)) for row in _people(result)]


def write_deviation_reports(result: Result, folder: Path) -> list[Path]:
    """Write ``report.html``, which is the index, and a page for each person."""
    context, pages, rows = result.record.context, [], []
    for row in _people(result):
        person, sentences = row.participant_id, _sentences(result, row)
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
        rows.append((person, row.p, row.p_map, row.p_asymmetry, row.n_doubts, finding))
    table = pd.DataFrame(
        rows, columns=["person", "p", "p map", "p asymmetry", "warnings", "finding"]
    )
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
        _table(result, "controls"), "The controls, each against the others", folded=True
    )
    index.place_guide()
    index.guide = [
        ("deviations.tsv", "each person's p"),
        ("foci.tsv", "where they deviate, with the side, name and size"),
    ]
    index_files = write_page(
        folder / "report.html", "Deviations", [index], introduction=_RESEARCH, results_at="./"
    )
    return index_files + pages


def _table(result: Result, name: str, person: str | None = None) -> pd.DataFrame:
    table = result.table(name)
    assert table is not None
    return table if person is None else table[table["participant_id"] == person]


def _people(result: Result) -> Iterator[pd.Series]:
    return (row for _, row in _table(result, "deviations").iterrows())


def _sentences(result: Result, row: pd.Series) -> list[str]:
    context, person = result.record.context, row.participant_id
    adjusted = f", adjusted for {listing(context['covariates'])}" if context["covariates"] else ""
    parts = [
        f"{image} {p_phrase([row[f'p_{image}']])}"
        for image in ("map", "asymmetry")
        if pd.notna(row[f"p_{image}"])
    ]
    gap = []
    if row.get("gap_size", 0):
        unit = SIZE_UNITS.get(type(result.graph.anatomy), "region(s)")
        gap = [
            f"This scan has no data over about {rounded(row.gap_size):,.0f} {unit} around"
            f" {row.gap_place}, where all controls have: a lesion, or a small field of view."
        ]
    if pd.isna(row.p):
        return [
            *gap,
            f"So it cannot be called normal. The rest was held against {row.n_controls}"
            f" controls{adjusted}: {', '.join(parts)}.",
        ]
    evidence = f"{row.n_controls} controls{adjusted}: {p_phrase([row.p])} ({', '.join(parts)})"
    if too_few_controls(row.n_controls):
        return [f"Nothing can be concluded from only {evidence}."]
    if row.p >= ALPHA:
        further = round(row.p * (row.n_controls + 1)) - 1
        text = f"No deviation was found from {evidence}. That does not rule one out."
        if row.p < 2 * ALPHA:
            text += f" Only {further} control(s) deviate more, so look at the images."
        if any(row[["p_map", "p_asymmetry"]] < ALPHA):
            text += " The map or its asymmetry alone passes, but p allows for having tried both."
        return [text]
    verdict = f"This scan deviates from {evidence}."
    if context["notes"][person]:
        verdict += " Something else could explain this: see the messages."
    foci = _table(result, "foci", person).query("p_study < @ALPHA")
    about_foci = [_about_focus(result, focus) for _, focus in foci.head(_MOST_FOCI).iterrows()]
    if len(foci) > _MOST_FOCI:
        about_foci.append(f"foci.tsv has {len(foci) - _MOST_FOCI} more.")
    return [verdict, *about_foci, *gap]


def _about_focus(result: Result, focus: pd.Series) -> str:
    is_map, side, rises = focus["image"] == "map", focus["side"], focus["z_score"] > 0
    # An asymmetry is listed as left less right. Told from the right, its sign turns round.
    turn = -1 if not is_map and side == "right" else 1
    more = "higher" if rises == (turn > 0) else "lower"
    if is_map:
        claim = f"The map is {more} than expected{_ON[side]}"
    else:
        this, other = ("left", "right") if turn > 0 else ("right", "left")
        claim = f"The {this} side is {more} than expected from the {other}"
    places = [] if pd.isna(focus["x"]) else [coordinates(focus[_PLACE])]
    name = focus.get("side_place", focus["side_region"])
    if pd.notna(name):
        places.append(f"({name})" if places else name)
    unit = SIZE_UNITS.get(type(result.graph.anatomy), "region(s)")
    smoothed = "" if pd.isna(focus["fwhm"]) else f" by {millimetres(focus['fwhm'])} mm"
    smoothed = f" when smoothed{smoothed}" if focus["width"] else ""
    text = (
        f"{claim}, around {' '.join(places)}, over about {focus['size']:,.0f} {unit}: by"
        f" {number(abs(focus['unsmoothed']))} at the peak; z = {number(turn * focus['z_score'])}"
        f"{smoothed}, {p_phrase([focus['p_study']])}."
    )
    return f"{text} Either side could be the cause." if side == "either" else text


def _person_section(result: Result, row: pd.Series, sentences: list[str]) -> Section:
    context, person = result.record.context, row.participant_id
    traits = [
        f"{k} {v:g}" if isinstance(v, float) else f"{k} {v}"
        for k, v in context["traits"][person].items()
    ]
    title = ", ".join([graph_title(result.record.graph), *traits])
    section = Section(title, context["notes"][person], deviation_methods_text(result, brief=True))
    section.findings = [("", sentences)]
    section.prefix = f"{context['stems'][person]}_"
    if result.graph.anatomy.positions is not None:
        section.add_figure(
            Drawing("summary", person, partial(_plot_z, result, person)),
            "z against the controls: blue is lower than expected, or lower than the mirror image."
            " Healthy people have patches of colour too; only the foci above are findings.",
        )
    measures, scales = _table(result, "measures", person), Scales(result.table("bands"))
    section.add_figure(
        Drawing("measures", person, partial(_plot_measures, measures, scales)),
        "Each band's measures among the controls. Grey holds 95 % of them; these are not corrected"
        " for their number.",
    )
    return section


def _plot_z(result: Result, person: str) -> Figure:
    """The asymmetry is drawn on one side alone: that of the first focus."""
    graph, context, foci = result.graph, result.record.context, _table(result, "foci", person)
    width, widths = (int(foci["width"].iloc[0]) if len(foci) else 0) or 2, context["widths"]
    side = RIGHT if len(foci) and foci["side"].iloc[0] == "right" else LEFT
    paintings = []
    for image, n in ("map", 0), ("map", width), ("asymmetry", width):
        if z_image := result.image(z_name(context["stems"][person], image), n):
            smoothing = f"{widths[n]:g} mm" if widths[n] else f"width {n}" if n else "unsmoothed"
            z = np.where((graph.sides == side) | (image == "map"), z_image[0], np.nan)
            paintings.append(Painting(z, f"{image}, {smoothing}", _Z_LIMIT, is_signed=True))
    peak = foci.iloc[0][_PLACE].to_numpy(float) if len(foci) else None
    return draw_maps(graph, paintings, view_of(graph, paintings[0].values[:, None], peak))


def _plot_measures(measures: pd.DataFrame, scales: Scales) -> Figure:
    whole = measures[(measures["region"] == WHOLE) & measures["band"].notna()]
    names = [name for name in ("energy", "li", "homotopy") if name in set(whole["measure"])]
    axes = panels(max(len(names), 1), height=1.6)
    for ax, name in zip(axes, names, strict=False):
        rows = whole[whole["measure"] == name]
        ax.axhspan(-1.96, 1.96, color="0.92")
        ax.plot(rows["band"].to_numpy(int), rows["z_score"], "o-", color="#24507f")
        reach = max(3.5, 1.15 * rows["z_score"].abs().max())
        ax.set(title=MEASURES[name].words, ylabel="z", ylim=(-reach, reach))
        band_axis(ax, rows["band"].to_numpy(int), scales, most=4)
    return figure_of(axes[0])
