"""The report's section on one cohort: findings and one figure, then where, then the evidence."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..core.group_images import IMAGE_SUFFIXES, focus_name, mask_name, mean_map_stem
from ..core.results import Result
from ..graphs.kinds import graph_title
from ..group.facts import CohortFacts
from ..group.permutation import ALPHA
from ..group.plan import plan_paragraphs
from ..group.regions import WHOLE
from .brains import plot_maps
from .effects import plot_effects, plot_regions, plot_spectrum
from .findings import cohort_findings, cohort_tables, in_reading_order
from .methods import cohort_methods_text
from .page import Section
from .pictures import Painter
from .spectra import plot_people
from .statistics import plot_event_locked, plot_networks
from .wording import warnings_of

_MOST_CONTRASTS_DRAWN = 4
_IMAGES = {
    "laterality": "the laterality image; red is where the effect exceeds that at the mirror image",
    "map": "the signed band maps",
}
_FOCUS_IMAGES = {
    "map": "the effect on the map",
    "asymmetry": "the effect on each place less its mirror image",
}
_FIRST_RELEASE = (
    "These results are from version 0.1, whose LI includes the template's asymmetry. Run the group"
    " level again before you rely on a mean."
)


def cohort_section(result: Result, flatmap: Path | None) -> Section:
    facts, title = CohortFacts.of(result.record), graph_title(result.record.graph)
    section = Section(
        f"{title}: {facts.shared_title or f'{facts.n_participants} participants'}",
        warnings_of(result),
        cohort_methods_text(result),
        cohort_findings(result).together,
    )
    painter, clusters = Painter(result, section, flatmap), result.table("clusters")
    measures, tests = cohort_tables(result)
    if section.findings:
        section.caveats += _caveats(tests)
    else:
        nothing = f"Nothing was tested in these {facts.n_participants} participant(s)"
        section.findings = [("", [f"{nothing}; see the warnings."])]
    if measures["li"].notna().any():
        section.add_figure(
            plot_effects(measures, tests, facts, painter.scales),
            "Each participant (dots), with means and their 95 % intervals. A star marks"
            " p < 0.05, corrected over that measure's bands.",
        )
    section.place_warnings()
    _add_plan(section, facts, result.table("design"))
    _add_foci(painter, facts)
    _add_evidence(painter, tests)
    if facts.shares_space:
        with section.folded("Band by band: clusters and mean maps"):
            _add_clusters(painter, facts, clusters)
    _add_comparability(painter, facts)
    with section.folded("Quality and numerical checks"):
        if (quality := result.table("quality")) is not None:
            flagged_first = quality.sort_values("flags", kind="stable")
            section.add_table(flagged_first, "How each input compares with the cohort")
        painter.add_frame_checks()
        if (warps := result.table("warps")) is not None:
            section.add_figure(
                plot_people(warps, result.energy),
                "Each participant's running total of energy, and its largest distance from the"
                " cohort's and from white noise's.",
            )
    return section


def _caveats(tests: pd.DataFrame) -> list[str]:
    if "p_study" in tests:
        return [
            "A finding's p is corrected over all that was tested for its question: for differences,"
            " for the two sides, or for the mean map. Intervals are not corrected, and an effect at"
            " a peak is likely to be overstated."
        ]
    return [] if "ci_low" in tests else [_FIRST_RELEASE]


def _add_plan(section: Section, facts: CohortFacts, design: pd.DataFrame | None) -> None:
    if design is None:
        return
    section.add_heading("Who and what was tested")
    section.add_lists(plan_paragraphs(facts.plan))
    section.add_table(design.dropna(axis=1, how="all"), "Each person, file and weight", folded=True)


def _add_foci(painter: Painter, facts: CohortFacts) -> None:
    section, result, explored = painter.section, painter.result, None
    foci, scales, effects = (result.table(name) for name in ("foci", "scales", "effects"))
    if foci is None or scales is None or effects is None or foci.empty:
        return
    section.add_heading(
        "Where, and at what scale",
        "A focus is a place where the map, or its left − right difference, shows the effect at some"
        " width of smoothing. Trust its peak: smoothing makes the outline wider than the effect.",
    )
    # Among comparisons, that the mean map is not 0 is no news.
    is_shown = (foci["image"] == "asymmetry") | (len(facts.questions) == 1)
    is_shown |= foci["contrast"].map(lambda name: facts.questions[name]["kind"] != "mean")
    names = [name for name in in_reading_order(facts) if name in set(foci[is_shown]["contrast"])]
    for name in names[:_MOST_CONTRASTS_DRAWN]:
        for image, own in foci[is_shown & (foci["contrast"] == name)].groupby("image"):
            named = facts.contrasts[name], image
            effect, logp = (
                result.image(focus_name(*named, "effect", 0)),
                result.image(focus_name(*named, "logp")),
            )
            if not (effect and logp and painter.can_draw):
                continue
            inside = np.where(logp[0] > -np.log10(ALPHA), effect[0], np.nan)
            maps, what = np.column_stack([effect[0], inside]), _FOCUS_IMAGES[image]
            limit = float(np.nanpercentile(np.abs(inside), 99))
            peak = own.iloc[0][["x", "y", "z"]].to_numpy(float)
            figure = plot_maps(result.graph, maps, ["effect", "foci"], limit=limit, through=peak)
            section.add_figure(figure, f"{name}: {what}, unsmoothed, and inside the foci.")
            explored = explored or (effect[0], f"the effect on the {image} for {name}")
        for _, effect_row in effects[
            (effects["contrast"] == name) & effects["band"].notna()
        ].iterrows():
            if facts.questions[name]["kind"] != "mean" or len(facts.questions) == 1:
                caption = (
                    f"{name}: the spectrum of the effect on the map, without the noise's part, and"
                    " its 95 % interval. Red marks its wavelength, with that one's interval."
                )
                section.add_figure(
                    plot_spectrum(scales[scales["contrast"] == name], effect_row), caption
                )
    if explored:
        painter.offer_viewer(*explored)
    section.add_table(foci.dropna(axis=1, how="all"), "Foci", folded=len(foci) > 8)


def _add_comparability(painter: Painter, facts: CohortFacts) -> None:
    section, result = painter.section, painter.result
    checks, repeats, quality = (result.table(name) for name in ("checks", "repeats", "quality"))
    if checks is None or quality is None:
        return
    section.add_heading("Coverage, noise and likeness of the scans")
    mask = result.image(mask_name(result.record.prefix))
    if mask is None or facts.mask_share is None:
        section.add_text("Each map was measured on its own coverage.")
    else:
        section.add_text(f"The cohort's mask holds {facts.mask_share:.1%} of the graph.")
    if mask and painter.can_draw and not mask[0].all():
        figure = plot_maps(
            result.graph, np.where(mask[0], np.nan, 1)[:, None], ["left out"], limit=1
        )
        section.add_figure(figure, "What the mask leaves out, for lack of data.")
    if len(costly := quality[quality["mask_cost"] > 0].sort_values("mask_cost", ascending=False)):
        caption = "Who cost what: each input's share of the graph that the mask lost"
        shown = costly[["participant_id", "source", "coverage", "mask_cost"]]
        section.add_table(shown, caption, folded=len(costly) > 8)
    if repeats is not None:
        section.add_table(repeats, "Each band's share of noise, and the reliability of one repeat")
    if len(checks):
        caption = (
            "How the maps in each contrast differ in coverage, smoothness, voxel size and scale"
        )
        section.add_table(checks, caption, folded=not checks["differs"].any())


def _add_clusters(painter: Painter, facts: CohortFacts, clusters: pd.DataFrame | None) -> None:
    section, result = painter.section, painter.result
    if clusters is not None and len(sure := clusters[clusters["p_fwe"] < ALPHA]):
        section.add_text(
            "A band-pass filter rings, so a cluster can lie beside an effect, with the opposite"
            " sign. It is confirmed only if the unfiltered maps agree."
        )
        section.add_table(sure, "Clusters with corrected p < 0.05", folded=len(sure) > 8)
        # Results of this version have foci to show the places.
        for (name, image), own in (
            () if "confirmed" in sure else sure.groupby(["contrast", "image"])
        ):
            stem, start = facts.contrasts[name], IMAGE_SUFFIXES[image]
            t, logp = (result.band_maps(stem, start + end) for end in ("tstat", "clusterlogp"))
            if t is not None and logp is not None:
                shown = np.where(logp > -np.log10(ALPHA), t, np.nan)
                painter.draw(
                    shown, f"{name}: t of {_IMAGES[image]}.", bands=sorted(set(own["band"]))
                )
    means = result.band_maps(mean_map_stem(result.record.prefix), "map")
    painter.draw(means, f"The mean band maps of the {facts.n_participants} participants.")


def _add_evidence(painter: Painter, tests: pd.DataFrame) -> None:
    section, result, bands = painter.section, painter.result, painter.scales.bands
    section.add_heading("Evidence")
    found = tests[tests["p_fwe"] < ALPHA]
    if len(regional := found[(found["region"] != WHOLE) & found["t"].notna()]):
        section.add_figure(
            plot_regions(tests, regional, painter.scales),
            "t by region and band. A dot marks corrected p < 0.05.",
        )
    if len(found):
        section.add_table(found, "Tests with p_fwe < 0.05", folded=len(found) > 14)
    section.add_table(tests, "All tests of the measures", folded=True)
    if (levels := result.table("level_tests")) is not None:
        section.add_table(levels, "All tests of the maps' levels", folded=True)
    if (networks := result.table("networks")) is not None:
        caption = (
            "Seed maps whose own p, which can be too small, is below 0.05: the mean by network."
        )
        section.add_figure(plot_networks(networks, bands=bands), caption)
    if (curves := result.table("eventlocked")) is not None:
        caption = (
            "Energy around events: change from baseline, ± one standard error over participants."
        )
        section.add_figure(plot_event_locked(curves, bands=bands), caption)
