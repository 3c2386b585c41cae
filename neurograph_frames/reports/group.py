"""The group report, drawn from the written results alone."""

import math
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ..errors import held_warnings
from ..graphs.storage import load_graph
from ..io.energies import load_energy
from ..io.files import PathLike
from ..io.frames import load_frame
from ..io.records import Record, load_record
from ..spectral.energy import Energy
from .analysis import GRAPH_TITLES, add_band_images, add_frame, condensed, frame_facts
from .methods import cohort_methods_text
from .page import Section, write_page
from .spectra import plot_warps
from .statistics import plot_event_locked, plot_group_laterality, plot_networks
from .style import figure_of, panels


def write_group_report(
    record_files: Sequence[PathLike], path: PathLike, title: str, failures: Sequence[str] = ()
) -> Path:
    with held_warnings():
        sections = [_section(load_record(file)) for file in record_files]
    return write_page(path, title, sections, failures)


def _section(record: Record) -> Section:
    graph, frame = load_graph(record.path("graph.npz")), load_frame(record.path("frame.json"))
    energy, context = load_energy(record.path("moments.npz")), record.context
    section = Section(
        f"{GRAPH_TITLES[record.graph['kind']]}: {context['shared_title']}",
        {"Participants": str(context["n_participants"])} | frame_facts(record.path("frame.json")),
        condensed(record.warnings, []),
        cohort_methods_text(record),
    )
    indices, tests = record.table("indices.tsv"), record.table("laterality.tsv")
    if indices is not None and tests is not None and indices["li"].notna().any():
        section.add_heading("Laterality")
        section.add_figure(
            plot_group_laterality(indices),
            "Each participant's LI, with the mean ± one standard error.",
        )
        _add_tests(section, tests)
    if (networks := record.table("networks.tsv")) is not None:
        section.add_figure(
            plot_networks(networks),
            "Seed maps with significant laterality, by network: the mean over participants.",
        )
    add_frame(section, record, frame, energy)
    if (warps := record.table("warps.tsv")) is not None:
        section.add_figure(
            _plot_participants(warps, energy),
            "Each participant's warp, and its largest distance from the cohort's and from the"
            " spectrum-adapted one.",
        )
    section.add_table(
        pd.DataFrame(context["coverage"]), "Each input's coverage of its graph", folded=True
    )

    def add_images(stem: str, suffix: str, caption: str, **scale: float) -> None:
        files = [record.images(stem, band, suffix) for band in range(1, frame.n_bands + 1)]
        add_band_images(section, graph, files, caption, **scale)

    if context["shares_space"]:
        section.add_heading(
            "Group images", "In t images, a red place has more energy than its mirror image."
        )
        add_images(record.prefix.rstrip("_"), "map", "Mean subband maps.")
        for name, stem in context["contrasts"].items():
            if not name.startswith("mean "):
                add_images(stem, "tstat", f"Contrast '{name}': t.")
                caption = f"Contrast '{name}': −log10 of the corrected p, where p < 0.05."
                add_images(stem, "logp", caption, limit=3, least=-math.log10(0.05))
    if (curves := record.table("eventlocked.tsv")) is not None:
        section.add_heading("Energy around events")
        section.add_figure(
            plot_event_locked(curves),
            "Change from baseline, ± one standard error over participants.",
        )
    return section


def _add_tests(section: Section, tests: pd.DataFrame) -> None:
    found = tests[tests["p_fwe"] < 0.05]
    if tests.empty:
        section.add_table(tests, "Nothing was tested; see the warnings")
        return
    verdict = "Significant" if len(found) else "Nothing is significant"
    section.add_table(found, f"{verdict} after correction over bands")
    section.add_table(tests, "All tests", folded=True)


def _plot_participants(warps: pd.DataFrame, cohort: Energy) -> Figure:
    curves, distances = panels(2, size=(4.6, 3.0))
    for number, (_, rows) in enumerate(warps.groupby("participant_id")):
        curves.plot(
            rows["eigenvalue"],
            rows["cumulative_energy"],
            color="0.7",
            lw=0.7,
            label=None if number else "participants",
        )
    plot_warps({"cohort": cohort, "spectrum-adapted": cohort.white_noise}, curves)
    each = warps.groupby("participant_id").first()
    distances.scatter(each["warp_to_spectrum"], each["warp_to_cohort"], s=14)
    distances.set(
        xlabel="distance from spectrum-adapted",
        ylabel="distance from cohort",
        xlim=(0, 1),
        ylim=(0, None),
    )
    return figure_of(curves)
