"""The report of one or more analyses, drawn from their written results alone."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import held_warnings
from ..graphs.graph import Graph
from ..graphs.storage import load_graph
from ..io.energies import load_energy
from ..io.files import PathLike
from ..io.frames import load_frame
from ..io.records import Record, load_record
from ..io.text import read_json
from ..signals.written import read_written
from ..spectral.energy import Energy
from ..spectral.frame import Frame
from .brains import plot_graph, plot_maps
from .methods import methods_text
from .page import Section, write_page
from .spectra import plot_energy, plot_kernels, plot_warps
from .statistics import plot_event_locked, plot_laterality, plot_networks
from .style import band_colors, figure_of, panels

GRAPH_TITLES = {
    "cerebellum": "Cerebellum",
    "cortex": "Cortex",
    "whitematter": "White matter",
    "matrix": "Graph",
}

_MOST_INPUTS_DRAWN = 3
_MOST_BANDS_DRAWN = 12


def write_analysis_report(
    record_files: Sequence[PathLike], path: PathLike, title: str, failures: Sequence[str] = ()
) -> Path:
    # What reading the results would warn about is in the records already.
    with held_warnings():
        sections = [_section(load_record(file)) for file in record_files]
    return write_page(path, title, sections, failures)


def frame_facts(frame_file: Path) -> dict[str, str]:
    frame = read_json(frame_file)
    shares = frame["energy_shares"][: -1 if frame["energy_fraction"] < 1 else None]
    return {
        "Frame": f"{frame['n_bands']} bands, {frame['design']}",
        "Energy per band": f"{min(shares):.1%} to {max(shares):.1%}",
        "Polynomial order": f"{frame['order']:,}",
        "Tightness error": f"{frame['tightness_error']:.1e}",
    }


def add_frame(section: Section, record: Record, frame: Frame, energy: Energy) -> None:
    section.add_heading("Energy and frame")
    spectrum, warps, kernels = panels(3)
    plot_energy(energy, spectrum)
    plot_warps(
        {"this frame": frame, "cumulative energy": energy, "spectrum-adapted": energy.white_noise},
        warps,
    )
    plot_kernels(frame, kernels)
    section.add_figure(
        figure_of(spectrum),
        "The energy spectrum, the warp, and the kernels from coarse (blue) to fine (red).",
    )
    if (profile := record.table("profile.tsv")) is not None:
        (ax,) = panels(1, size=(7.5, 2.6))
        ax.bar(
            profile["kernel"],
            100 * profile["share"],
            color=band_colors(frame.n_bands)[profile["band"] - 1],
        )
        ax.set(xlabel="SOSKS57 kernel", ylabel="share (%)")
        section.add_figure(
            figure_of(ax), "The energy profile, coloured by the band that each kernel joins."
        )
    if (bands := record.table("bands.tsv")) is not None:
        section.add_table(bands, "Each band's edges and measured share")


def add_band_images(
    section: Section,
    graph: Graph,
    files: list[list[Path]],
    caption: str,
    limit: float | None = None,
    least: float = -np.inf,
) -> None:
    """The first volume of each band's image, if there are any and the graph has an anatomy."""
    if all(files) and hasattr(graph, "positions"):
        maps = np.column_stack(
            [read_written(graph, band, 1)[0][0] for band in files[:_MOST_BANDS_DRAWN]]
        )
        section.add_figure(
            plot_maps(graph, np.where(maps >= least, maps, np.nan), limit=limit), caption
        )


def _section(record: Record) -> Section:
    graph, frame = load_graph(record.path("graph.npz")), load_frame(record.path("frame.json"))
    energy = load_energy(record.path("moments.npz"))
    title = GRAPH_TITLES.get(record.graph["kind"], "Graph")
    facts = {"Inputs": f"{len(record.inputs):,}", "Signals in the design": f"{energy.n_signals:,}"}
    section = Section(
        f"{title}: {record.context['title']}" if "title" in record.context else title,
        facts | frame_facts(record.path("frame.json")),
        condensed(record.warnings, [item["source"]["stem"] for item in record.inputs]),
        methods_text(record),
    )
    section.add_table(
        _inputs_table(record), "Inputs and their coverage of the graph", len(record.inputs) > 8
    )
    add_frame(section, record, frame, energy)
    drawn = record.inputs[:_MOST_INPUTS_DRAWN]

    def add_images(suffix: str, what: str) -> None:
        for item in drawn:
            stem, details = item["source"]["stem"], item["details"]
            which = {"timeseries": ", over the whole series"}.get(details["signal_type"], "")
            if not which and details["n_volumes"] > 1 and suffix != "seedli":
                which = f", first of {details['n_volumes']} maps"
            files = [record.images(stem, band, suffix) for band in range(1, frame.n_bands + 1)]
            add_band_images(
                section,
                graph,
                files,
                f"{what} of {stem}{which}.",
                limit=1 if suffix == "seedli" else None,
            )

    if hasattr(graph, "positions"):
        more = (
            f" The first {len(drawn)} inputs are drawn; all are written."
            if len(drawn) < len(record.inputs)
            else ""
        )
        section.add_heading(
            "Subband maps", "A time series is shown as its RMS. Grey is missing." + more
        )
        add_images("map", "Bands")
    if (table := record.table("laterality.tsv")) is not None:
        section.add_heading(
            "Laterality",
            "The single-map test assumes a stationary field. Time series are not tested. In the"
            " images, a red place has more energy than its mirror image.",
        )
        section.add_figure(plot_laterality(table), "LI by band. A dot marks adjusted p < 0.05.")
        section.add_table(table, "Laterality table", folded=True)
        add_images("laterality", "Laterality images")
        add_images("seedli", "LI on each parcel (red is leftward) for the seeds")
    if (table := record.table("networks.tsv")) is not None:
        section.add_figure(
            plot_networks(table), "Seed maps with significant laterality, by network."
        )
    if (table := record.table("eventlocked.tsv")) is not None:
        section.add_heading("Energy around events")
        section.add_figure(
            plot_event_locked(table), "Change from baseline, ± one standard error over trials."
        )
    section.add_heading("Graph", _graph_summary(record.graph))
    section.add_figure(
        plot_graph(graph),
        "Degrees, and heat-kernel atoms on the anatomy. In white matter atoms should stretch"
        " along the tracts; if not, check the basis and the axes.",
    )
    return section


def condensed(warnings: Sequence[str], stems: Sequence[str]) -> list[str]:
    """Of many warnings that differ only in the input and the figures, one stands for all."""
    names = re.compile(
        "|".join([*map(re.escape, sorted(stems, key=len, reverse=True)), r"[\d.,]+"])
    )
    alike: dict[str, list[str]] = {}
    for message in warnings:
        alike.setdefault(names.sub("", message), []).append(message)
    return [
        line
        for group in alike.values()
        for line in (
            group
            if len(group) <= 3
            else [f"{group[0]} (And {len(group) - 1} like it, listed in analysis.json.)"]
        )
    ]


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
