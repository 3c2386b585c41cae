"""The report's section on one cohort: findings and one figure, then where, then the evidence."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..core.group import IMAGE_SUFFIXES, mean_map_stem
from ..core.results import Result
from ..graphs.kinds import GRAPH_KINDS
from ..group.facts import CohortFacts
from ..group.regions import WHOLE
from .effects import plot_effects, plot_regions
from .findings import ALPHA, cohort_findings, cohort_tables, in_reading_order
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
_FIRST_RELEASE = (
    "These results are from version 0.1, whose LI includes the template's asymmetry. Run the group"
    " level again before you rely on a mean."
)


def cohort_section(result: Result, flatmap: Path | None) -> Section:
    facts, title = CohortFacts.of(result.record), GRAPH_KINDS[result.record.graph["kind"]].title
    section = Section(
        f"{title}: {facts.shared_title or f'{facts.n_participants} participants'}",
        warnings_of(result),
        cohort_methods_text(result),
        cohort_findings(result),
    )
    painter, clusters = Painter(result, section, flatmap), result.table("clusters")
    measures, tests = cohort_tables(result)
    if section.findings:
        section.caveats += _caveats(facts, tests)
    else:
        nothing = f"Nothing was tested in these {facts.n_participants} participant(s)"
        section.findings = [("", [f"{nothing}; see the warnings."])]
    if measures["li"].notna().any():
        section.add_figure(
            plot_effects(measures, tests, facts, painter.scales),
            "Each participant (dots), with means and their 95 % intervals. A star marks"
            " corrected p < 0.05.",
        )
    section.place_warnings()
    if facts.shares_space and painter.can_draw:
        _add_places(painter, facts, clusters)
    _add_evidence(painter, tests, clusters)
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


def _caveats(facts: CohortFacts, tests: pd.DataFrame) -> list[str]:
    families = tests.groupby(["measure", "contrast"]).ngroups
    caveats = []
    if families > 1:
        caveats.append(
            f"p is corrected within each measure and contrast, not across the {families} that were"
            " tested. Decide beforehand which of them is your question."
        )
    means = tests[(tests["measure"] == "li") & tests["contrast"].str.startswith("mean")]
    if "ci_low" not in tests:
        caveats.append(_FIRST_RELEASE)
    elif not facts.is_corrected:
        caveats.append("LI is uncorrected here, so a mean LI includes the anatomy's own asymmetry.")
    elif ((means["p_fwe"] < ALPHA) & (means["effect"].abs() < 0.05)).any():
        caveats.append(
            "Where people share most of their pattern, as in PET or thickness, a mean LI below 0.05"
            " may come from registration. Differences between people do not suffer from that."
        )
    return caveats


def _add_places(painter: Painter, facts: CohortFacts, clusters: pd.DataFrame | None) -> None:
    section, result, explored = painter.section, painter.result, None
    section.add_heading(
        "Where", "t inside the clusters with corrected p < 0.05, in the bands that have any."
    )
    for name in in_reading_order(facts)[:_MOST_CONTRASTS_DRAWN] if clusters is not None else ():
        for image, what in _IMAGES.items():
            stem, start = facts.contrasts[name], IMAGE_SUFFIXES[image]
            t = result.band_maps(stem, f"{start}tstat")
            logp = result.band_maps(stem, f"{start}clusterlogp")
            if t is None or logp is None or clusters is None:
                continue
            own = clusters[
                (clusters["contrast"] == name)
                & (clusters["image"] == image)
                & (clusters["p_fwe"] < ALPHA)
            ]
            if own.empty:
                section.add_text(f"{name}: no cluster is significant in {what.partition(';')[0]}.")
                continue
            best = own.loc[own["mass"].idxmax()]
            painter.draw(
                np.where(logp > -np.log10(ALPHA), t, np.nan),
                f"{name}: t of {what}.",
                bands=sorted(set(own["band"])),
                limit=float(own["peak_t"].abs().max()),
                through=best[["x", "y", "z"]].to_numpy(float),
            )
            explored = explored or (
                t[:, best["band"] - 1],
                f"t of the {image} image for {name}, {painter.scales.label(best['band'])}",
            )
    means = result.band_maps(mean_map_stem(result.record.prefix), "map")
    painter.draw(means, f"The mean band maps of the {facts.n_participants} participants.")
    if explored:
        painter.offer_viewer(*explored)
    elif means is not None:
        painter.offer_viewer(means[:, 0], f"the mean map of {painter.scales.label(1)}")


def _add_evidence(painter: Painter, tests: pd.DataFrame, clusters: pd.DataFrame | None) -> None:
    section, result, bands = painter.section, painter.result, painter.scales.bands
    section.add_heading("Evidence")
    found = tests[tests["p_fwe"] < ALPHA]
    if len(regional := found[found["region"] != WHOLE]):
        section.add_figure(
            plot_regions(tests, regional, painter.scales),
            "t by region and band. A dot marks corrected p < 0.05.",
        )
    if len(found):
        section.add_table(found, "Tests with corrected p < 0.05", folded=len(found) > 14)
    if clusters is not None and len(sure := clusters[clusters["p_fwe"] < ALPHA]):
        section.add_table(sure, "Clusters with corrected p < 0.05", folded=len(sure) > 8)
    section.add_table(tests, "All tests", folded=True)
    if (networks := result.table("networks")) is not None:
        caption = "Seed maps with significant laterality, by network: the mean over participants."
        section.add_figure(plot_networks(networks, bands=bands), caption)
    if (curves := result.table("eventlocked")) is not None:
        caption = (
            "Energy around events: change from baseline, ± one standard error over participants."
        )
        section.add_figure(plot_event_locked(curves, bands=bands), caption)
