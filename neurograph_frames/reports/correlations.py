"""The report's section on a comparison of maps: the answer beside the maps, then the tables."""

from functools import partial

from matplotlib.figure import Figure

from ..correlation.comparing import EFFECT_IMAGE
from ..graphs.kinds import graph_title
from ..model.mirroring import about_mirroring
from ..plotting.correlations import MOST_LINES, plot_comparison, plot_coupling, plot_references
from ..plotting.painting import Painting
from ..results.result import Result
from ..wording.correlations import (
    by_strength,
    correlation_findings,
    correlation_methods,
    effect_title,
)
from ..wording.quantities import warnings_of
from .page import Drawing, Section

_MOST_PANELS = 24


def correlation_section(result: Result) -> Section:
    record, table = result.record, result.table("correlations")
    assert table is not None
    section = Section(
        graph_title(record.graph),
        warnings_of(result),
        correlation_methods(result),
        folds_details=True,
    )
    references, findings = by_strength(table), correlation_findings(result)
    if flip_by := record.context["effect"]["facts"]["flip_by"]:
        section.add_text(f"Mirrored: {about_mirroring(flip_by)}.")
    caption = (
        "Their correlation over the whole map (all) and by band, with 95 % intervals over people. A"
        " filled dot is a finding: it passes both tests, corrected over references and bands."
    )
    if result.graph.anatomy.positions is not None:
        leading = "the other effect" if "other" in record.context else "the reference that leads"
        caption = f"(a) The effect, and (b) {leading}, where they were compared. (c) {caption}"
    if len(references) > MOST_LINES:
        caption += f" The first {MOST_LINES} of {len(references)} references are drawn."
    summary = Drawing("summary", "", partial(_plot_summary, result))
    section.add_answers(findings.title, findings.answers, (summary, lambda: caption))
    section.place_warnings()
    with section.folded("Every correlation"):
        if len(references) > 1:
            section.add_figure(
                Drawing("references", "", partial(plot_references, references[:_MOST_PANELS])),
                "Each reference's r (dots), and its partial r given the others (crosses).",
            )
        shown = table.drop(columns="contrast").dropna(axis=1, how="all")
        section.add_table(shown.rename(columns={"p_fwe": "p, corrected"}), "n/a is the whole map")
    if (coupling := result.table("coupling")) is not None:
        with section.folded("Coupling"):
            section.add_figure(
                Drawing("coupling", "", partial(plot_coupling, coupling)),
                "The mean correlation of the two maps, less each cohort's model. A filled dot is a"
                " finding.",
            )
            section.add_table(
                coupling.rename(columns={"p_fwe": "p, corrected"}), "n/a is the whole map"
            )
    section.guide = [("correlations.tsv", "every correlation, with its interval and both p")]
    if coupling is not None:
        section.guide.append(("coupling.tsv", "the likeness of a person's two maps, by band"))
    section.place_guide()
    return section


def _plot_summary(result: Result) -> Figure:
    context, table, paintings = result.record.context, result.table("correlations"), []
    assert table is not None
    references = by_strength(table)
    if result.graph.anatomy.positions is not None:
        name, effect, other = (
            references[0]["reference"].iloc[0],
            context["effect"],
            context.get("other"),
        )
        shown = [(EFFECT_IMAGE, effect_title(effect), effect["units"])]
        title, units = (effect_title(other), other["units"]) if other else (name, "")
        shown.append((context["images"][name], title, units))
        for image, title, units in shown:
            if values := result.image(image):
                paintings.append(Painting(values[0], title, units=units))
    return plot_comparison(result.graph, paintings, references)
