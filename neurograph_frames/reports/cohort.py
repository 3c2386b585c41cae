"""The report's section on one cohort: each contrast's answers and figure; the rest is folded."""

from functools import partial
from pathlib import Path

import numpy as np

from ..graphs.kinds import graph_title
from ..model.description import PEOPLE, description_paragraphs
from ..model.mirroring import about_mirroring, affected_side
from ..model.regression import ALPHA
from ..plotting.effects import plot_effects, plot_slopes
from ..plotting.painting import Painting
from ..plotting.scores import plot_scores
from ..plotting.spectra import plot_people
from ..plotting.summary import Summary
from ..results.cohort_images import mask_name, mean_map_stem
from ..results.cohort_record import CohortFacts, in_reading_order
from ..results.result import Result
from ..results.side_names import side_names
from ..wording.claims import contrast_title
from ..wording.contrast_tests import cohort_tables
from ..wording.findings import HOW_CORRECTED, ContrastFindings, cohort_findings
from ..wording.methods import cohort_methods_text
from ..wording.quantities import SIZE_UNITS, about_places, warnings_of, without_names
from ..wording.scores import cohort_scores
from .file_guide import file_guide
from .page import Drawing, Section
from .painter import Painter
from .regions import add_regions

_MOST_CONTRASTS_DRAWN = 4
_FOCUS_COLUMNS = ["contrast", "image", "place", "x", "y", "z", "p_study", "effect", "ci_low"]
_FOCUS_COLUMNS += ["ci_high", "fwhm", "size", "t", "n", "p_fwe"]
_PEAK_COLUMNS = [
    "contrast",
    "image",
    "place",
    "side",
    "size",
    "share",
    "x",
    "y",
    "z",
    "effect",
    "p",
]


def cohort_section(result: Result, flatmap: Path | None) -> Section:
    facts, title = CohortFacts.of(result.record), graph_title(result.record.graph)
    section = Section(
        f"{title}: {facts.shared_title or f'{facts.n_participants} participants'}",
        without_names(warnings_of(result), result),
        cohort_methods_text(result),
        folds_details=True,
    )
    painter, findings = Painter(result, section, flatmap), cohort_findings(result)
    if not findings:
        nothing = f"Nothing was tested in these {facts.n_participants} participant(s)"
        section.findings = [("", [f"{nothing}; see the warnings."])]
    if facts.flip_by:
        section.add_text(f"Mirrored: {about_mirroring(facts.flip_by)}.")
    contrasts = [name for name in in_reading_order(facts) if name in facts.contrasts]
    summaries = _add_answers(painter, facts, findings)
    section.place_warnings()
    _add_further_findings(section, findings)
    _add_places(painter, summaries)
    _add_scores(painter, facts, contrasts)
    with section.folded("The measures person by person, and all tests"):
        _add_evidence(painter, facts, contrasts)
    if facts.shares_space:
        with section.folded("The mean maps, band by band"):
            _add_mean_maps(painter, facts)
    _add_comparability(painter, facts)
    _add_plan(section, facts, result)
    section.guide = file_guide(result, contrasts)
    section.place_guide()
    if affected_side(facts.flip_by):
        section.rename_in_figures(_side_labels(facts))
    with section.folded("Quality and numerical checks"):
        if (quality := result.table("quality")) is not None:
            section.add_text(
                f"{quality['flags'].notna().sum():,} of {len(quality):,} inputs stand out from the"
                f" cohort. {result.record.prefix}quality.tsv says which and how, and what each cost"
                " the mask."
            )
        painter.add_frame_checks()
        if (warps := result.table("warps")) is not None:
            painter.add(
                "warps",
                "",
                partial(plot_people, warps, result.energy),
                "Each participant's running total of energy, and its largest distance from the"
                " cohort's and from white noise's.",
            )
    return section


def _side_labels(facts: CohortFacts) -> dict[str, str]:
    """Give what figures call the sides, where those are the affected one and the other."""
    left, right = side_names(facts, "ipsi", "contra").values()
    return {
        "^L$": left,
        "^R$": right,
        "L − R:|Left − right": f"{left} − {right}",
        r"\+ left, − right": f"+ {left}, − {right}",
        "left minus right": f"{left} minus {right}",
    }


def _about_p(facts: CohortFacts) -> str:
    text = (
        f"{HOW_CORRECTED} A focus's interval allows for the search; the others are not corrected."
    )
    if any(question["exhaustive"] for question in facts.questions.values()):
        return text
    least = 1 / (facts.permutations + 1)
    return f"{text} With {facts.permutations:,} permutations, p cannot fall below {least:.2g}."


def _add_answers(
    painter: Painter, facts: CohortFacts, findings: dict[str, ContrastFindings]
) -> list[Summary]:
    """Give each contrast its answers, and the first few their figure. Returns those drawn."""

    def rank(name: str) -> tuple[bool, bool, bool]:
        """Among comparisons, one that found something leads."""
        kind = facts.questions[name]["kind"]
        return kind == "mean", kind == "joint", kind != "mean" and not findings[name].has_finding

    section, drawn = painter.section, list[Summary]()
    for name in sorted(findings, key=rank):
        summary, figure = Summary(painter.result, name), None
        if name in facts.contrasts and not summary.is_empty:
            drawing = Drawing("summary", name, summary.figure)
            if not drawn or (len(drawn) < _MOST_CONTRASTS_DRAWN and findings[name].has_finding):
                figure = drawing, summary.caption
                drawn.append(summary)
            else:
                section.add_figure(drawing, summary.caption, is_shown=False)
        section.add_answers(findings[name].title, findings[name].answers, figure)
    return drawn


def _add_further_findings(section: Section, findings: dict[str, ContrastFindings]) -> None:
    further = [(one.title, one.further) for one in findings.values() if one.further]
    exploratory = [(one.title, one.exploratory) for one in findings.values() if one.exploratory]
    if further:
        with section.folded("Findings in the measures, in full"):
            section.add_lists(further)
    if exploratory:
        with section.folded("Exploratory results"):
            section.add_text("Their p is not corrected across measures and contrasts.")
            section.add_lists(exploratory)


def _add_places(painter: Painter, summaries: list[Summary]) -> None:
    section, result = painter.section, painter.result
    foci, peaks = result.table("foci"), result.table("peaks")
    if foci is None or not CohortFacts.of(result.record).widths:
        return
    unit = SIZE_UNITS.get(type(painter.graph.anatomy), "regions")
    with section.folded("Regions, peaks and foci"):
        for sentence in about_places(result):
            section.add_text(sentence)
        if peaks is not None and len(peaks):
            shown = peaks[_PEAK_COLUMNS].dropna(axis=1, how="all")
            section.add_table(shown, f"What each finding covers, with sizes in {unit}")
        section.add_text(
            "A focus is a place where the map, or its left − right difference, shows the effect at"
            " some width of smoothing. Its size is taken at half its height, without what smoothing"
            " adds. Within that area, the peak of another sample can lie elsewhere."
        )
        if len(foci):
            shown = foci.reindex(columns=_FOCUS_COLUMNS).dropna(axis=1, how="all")
            section.add_table(shown, f"Foci, with their peaks in mm and sizes in {unit}")
        else:
            section.add_text("No focus passed the correction.")
        for summary in (summary for summary in summaries if summary.paintings):
            painter.add_flatmap("summary", summary.contrast, list(summary.paintings.values()))
        if summaries and (first := summaries[0].paintings.get("map")):
            painter.offer_viewer(first.values, f"{first.title[0].lower()}{first.title[1:]}")


def _add_scores(painter: Painter, facts: CohortFacts, contrasts: list[str]) -> None:
    section, scores, accuracy = painter.section, *map(painter.result.table, ("scores", "accuracy"))
    if scores is None or accuracy is None or scores.empty:
        return
    with section.folded("How far each person shows the effect"):
        for name in [name for name in contrasts if name in set(scores["contrast"])]:
            rows, statistics = (table[table["contrast"] == name] for table in (scores, accuracy))
            sentences = cohort_scores(rows, statistics, facts.predictor_of(name))
            caption = (
                f"{contrast_title(name, facts)}: each person's map, projected on the effect in the"
                " others. Brackets and bars are 95 % intervals."
            )
            if rows["dominance"].notna().any():
                caption += " Blue is typical dominance, red reversed, and grey undecided."
            drawing = Drawing("scores", name, partial(plot_scores, rows, statistics, facts))
            is_shown = sum(d.kind == "scores" for d in section.drawings) < _MOST_CONTRASTS_DRAWN
            section.add_figure(drawing, caption, is_shown)
            if sentences:
                section.add_lists([(contrast_title(name, facts), sentences)])


def _add_plan(section: Section, facts: CohortFacts, result: Result) -> None:
    if not facts.plan:
        return
    plan = dict(description_paragraphs(facts.plan))
    plan[PEOPLE] = without_names(plan[PEOPLE], result)
    with section.folded("Who and what was tested"):
        section.add_lists(list(plan.items()))
        if not result.record.is_outdated:
            section.add_text(" ".join([_about_p(facts), *section.caveats]))
        section.add_text(
            f"This page names nobody. {result.record.prefix}design.tsv lists each person, file and"
            f" weight, and {result.record.file.name} has the warnings with names."
        )


def _add_comparability(painter: Painter, facts: CohortFacts) -> None:
    section, result = painter.section, painter.result
    checks, repeats, quality = (result.table(name) for name in ("checks", "repeats", "quality"))
    if checks is None or quality is None:
        return
    with section.folded("Coverage, noise and likeness of the scans"):
        mask = result.image(mask_name(result.record.prefix))
        if mask is None or facts.mask_share is None:
            section.add_text("Each map was measured on its own coverage.")
        else:
            section.add_text(f"The cohort's mask holds {facts.mask_share:.1%} of the graph.")
        if mask and not mask[0].all():
            left_out = Painting(np.where(mask[0], np.nan, 1), "left out", 1, has_scale=False)
            painter.add_maps("mask", "", [left_out], "What the mask leaves out, for lack of data.")
        if repeats is not None:
            caption = "Each band's share of noise, and the reliability of one repeat"
            section.add_table(repeats, caption)
        if len(checks):
            section.add_table(
                checks,
                "How each contrast's maps differ in coverage, smoothness, voxel size and scale",
            )


def _add_mean_maps(painter: Painter, facts: CohortFacts) -> None:
    means = painter.result.band_maps(mean_map_stem(painter.result.record.prefix), "map")
    caption = f"The mean band maps of the {facts.n_participants} participants."
    painter.add_maps(
        "bands", "mean", painter.by_band(means, not facts.is_series, units=facts.units), caption
    )


def _add_evidence(painter: Painter, facts: CohortFacts, contrasts: list[str]) -> None:
    section, result = painter.section, painter.result
    measures, tests = cohort_tables(result)
    for name in (name for name in contrasts if facts.questions[name]["kind"] == "predictor"):
        painter.add(
            "slopes",
            name,
            partial(plot_slopes, result, name),
            f"Each participant against {name}. Lines are least squares without the model's other"
            " columns, and shading is their 95 % interval. p is the model's, over the whole"
            " study.",
        )
    if measures["li"].notna().any():
        painter.add(
            "measures",
            "",
            partial(plot_effects, result),
            "Each participant (dots), with means and their 95 % intervals (bars). ∗ marks a"
            " finding for the contrast that is named above, and † an exploratory result: p < 0.05"
            " corrected over that measure's bands alone. Homotopy is the correlation of a band with"
            " its mirror image.",
        )
    add_regions(painter, tests, facts, contrasts)
    if len(passing := tests[tests["p_fwe"] < ALPHA]):
        caption = "Tests that pass within their measure; a finding also passes over the whole study"
        section.add_table(passing, caption, folded=len(passing) > 14)
    section.add_table(tests, "All tests of the measures", folded=True)
    if (levels := result.table("level_tests")) is not None:
        section.add_table(levels, "All tests of the maps' levels", folded=True)
    painter.add_networks(
        "The share of seed pairs with p < 0.05 in their own run: the participants' mean. Chance"
        " alone gives 5 %."
    )
    painter.add_events("participants")
