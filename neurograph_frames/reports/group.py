"""The report's section on one cohort: findings and one figure, then where, then the evidence."""

import textwrap
from pathlib import Path

import numpy as np
import pandas as pd

from ..graphs.kinds import GRAPH_KINDS
from ..graphs.storage import shared_graph
from ..group.facts import CohortFacts
from ..group.outputs import mean_map_stem
from ..group.regions import WHOLE
from ..io.energies import load_energy
from ..io.records import Record, load_record
from .condensing import warnings_of
from .effects import plot_effects, plot_regions
from .findings import ALPHA, cohort_findings, in_reading_order, size_unit
from .methods import cohort_methods_text
from .page import Section
from .pictures import Painter
from .spectra import plot_people
from .statistics import plot_event_locked, plot_networks
from .wording import Scales

_MOST_CONTRASTS_DRAWN = 4
_IMAGES = {
    "laterality": (
        "",
        "the laterality image; red is where the effect exceeds that at the mirror image",
    ),
    "map": ("map", "the signed band maps"),
}
_FIRST_RELEASE = (
    "These results are from version 0.1, whose LI includes the template's asymmetry. Run the group"
    " level again before you rely on a mean."
)


def cohort_section(record: Record, flatmap: Path | None) -> Section:
    graph, facts = shared_graph(record.path("graph.npz")), CohortFacts.of(record)
    title = GRAPH_KINDS[record.graph["kind"]].title
    section = Section(
        f"{title}: {facts.shared_title or f'{facts.n_participants} participants'}",
        warnings_of(record),
        cohort_methods_text(record),
    )
    painter, (measures, tests) = Painter(record, graph, section, flatmap), _tables(record)
    clusters, unit = record.table("clusters.tsv"), size_unit(graph)
    section.findings = cohort_findings(tests, clusters, facts, painter.scales, unit)
    if section.findings:
        section.caveats += _caveats(facts, tests)
    else:
        section.findings = [
            (
                "",
                [
                    f"Nothing was tested in these {facts.n_participants} participant(s); see"
                    " the warnings."
                ],
            )
        ]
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
        if (quality := record.table("quality.tsv")) is not None:
            flagged_first = quality.sort_values("flags", kind="stable")
            section.add_table(flagged_first, "How each input compares with the cohort")
        painter.add_frame_checks()
        if (warps := record.table("warps.tsv")) is not None:
            section.add_figure(
                plot_people(warps, load_energy(record.path("moments.npz"))),
                "Each participant's running total of energy, and its largest distance from the"
                " cohort's and from white noise's.",
            )
    return section


def headline(folder: Path) -> list[str]:
    """The findings, for the terminal."""
    record = load_record(folder)
    unit = size_unit(shared_graph(record.path("graph.npz")))
    given = _tables(record)[1], record.table("clusters.tsv"), CohortFacts.of(record)
    found = cohort_findings(*given, Scales(record.table("bands.tsv")), unit)
    return [
        "\n".join(
            [
                f"{name}:",
                *(textwrap.fill(f"- {line}", 100, subsequent_indent="  ") for line in lines),
            ]
        )
        for name, lines in found
    ]


def _tables(record: Record) -> tuple[pd.DataFrame, pd.DataFrame]:
    measures, tests = record.table("measures.tsv"), record.table("tests.tsv")
    if measures is None or tests is None:
        measures, tests = record.table("indices.tsv"), record.table("laterality.tsv")
        assert measures is not None and tests is not None
        return measures.assign(region=WHOLE), tests.assign(measure="li", region=WHOLE)
    return measures, tests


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
    section, explored = painter.section, None
    section.add_heading(
        "Where", "t inside the clusters with corrected p < 0.05, in the bands that have any."
    )
    for name in in_reading_order(facts)[:_MOST_CONTRASTS_DRAWN] if clusters is not None else ():
        for image, (start, what) in _IMAGES.items():
            t = painter.bands(facts.contrasts[name], f"{start}tstat")
            logp = painter.bands(facts.contrasts[name], f"{start}clusterlogp")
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
    means = painter.bands(mean_map_stem(painter.record.prefix), "map")
    painter.draw(means, f"The mean band maps of the {facts.n_participants} participants.")
    if explored:
        painter.offer_viewer(*explored)
    elif means is not None:
        painter.offer_viewer(means[:, 0], f"the mean map of {painter.scales.label(1)}")


def _add_evidence(painter: Painter, tests: pd.DataFrame, clusters: pd.DataFrame | None) -> None:
    section, record, bands = painter.section, painter.record, painter.scales.bands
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
    if (networks := record.table("networks.tsv")) is not None:
        caption = "Seed maps with significant laterality, by network: the mean over participants."
        section.add_figure(plot_networks(networks, bands=bands), caption)
    if (curves := record.table("eventlocked.tsv")) is not None:
        caption = (
            "Energy around events: change from baseline, ± one standard error over participants."
        )
        section.add_figure(plot_event_locked(curves, bands=bands), caption)
