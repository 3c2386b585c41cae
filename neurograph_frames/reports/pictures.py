"""What the reports of analyses and of cohorts share: pictures of maps, and numerical checks."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..graphs.graph import Graph
from ..io.energies import load_energy
from ..io.frames import load_frame
from ..io.records import Record
from ..io.text import read_json
from ..signals.written import read_written
from .brains import draw_maps, plot_maps
from .flatmap import flatmap_view
from .page import Section
from .spectra import plot_energy, plot_kernels, plot_warps
from .style import band_colors, figure_of, panels
from .viewer import viewer_page
from .wording import Scales

_MOST_BANDS_DRAWN = 11


class Painter:
    """Adds a record's images to a section. It adds nothing for a graph without positions."""

    def __init__(
        self, record: Record, graph: Graph, section: Section, flatmap: Path | None
    ) -> None:
        self.record, self.graph, self.section = record, graph, section
        self.scales = Scales(record.table("bands.tsv"))
        self.n_bands = read_json(record.path("frame.json"))["n_bands"]
        self.can_draw = graph.anatomy.positions is not None
        self._flat = flatmap_view(graph, flatmap)

    def bands(self, stem: str, suffix: str, volume: int = 0, first: int = 1) -> np.ndarray | None:
        """One volume of each band's image, (n_vertices, n_bands); None if they were not written."""
        files = [self.record.images(stem, band, suffix) for band in range(first, self.n_bands + 1)]
        if not all(files):
            return None
        return np.column_stack([read_written(self.graph, f, volume + 1)[0][-1] for f in files])

    def draw(
        self,
        maps: np.ndarray | None,
        caption: str,
        beside: np.ndarray | None = None,
        bands: Sequence[int] | None = None,
        limit: float | None = None,
        through: np.ndarray | None = None,
    ) -> None:
        """Some ``bands`` of the maps, or all, after any input that stands ``beside`` them."""
        if maps is None or not self.can_draw:
            return
        chosen = list(bands or range(1, self.n_bands + 1))[:_MOST_BANDS_DRAWN]
        shown, titles = maps[:, np.array(chosen) - 1], [self.scales.label(band) for band in chosen]
        if beside is not None:
            shown, titles = np.column_stack([beside, shown]), ["input", *titles]
        self.section.add_figure(
            plot_maps(self.graph, shown, titles, limit=limit, through=through), caption
        )
        if self._flat is not None:
            figure = draw_maps(self.graph, self._flat, shown, titles, limit)
            self.section.add_figure(figure, "The same on the SUIT flatmap.")

    def offer_viewer(self, values: np.ndarray, what: str) -> None:
        if page := viewer_page(self.graph, values):
            self.section.add_viewer(page, f"Explore {what}")

    def add_frame_checks(self) -> None:
        record, section = self.record, self.section
        frame, energy = (
            load_frame(record.path("frame.json")),
            load_energy(record.path("moments.npz")).collapsed(),
        )
        facts = read_json(record.path("frame.json"))
        shares = facts["energy_shares"][: -1 if facts["energy_fraction"] < 1 else None]
        section.add_text(
            f"The {facts['n_bands']} bands ({facts['design']} design) each hold"
            f" {min(shares):.1%} to"
            f" {max(shares):.1%} of the energy. The filters are polynomials of order"
            f" {facts['order']:,}, and keep the energy to within {facts['tightness_error']:.1e}."
        )
        spectrum, warps, kernels = panels(3)
        plot_energy(energy, spectrum)
        plot_warps({"frame": frame, "signals": energy, "white noise": energy.white_noise}, warps)
        plot_kernels(frame, kernels)
        section.add_figure(
            figure_of(spectrum),
            "The energy spectrum, its running total, and the kernels from coarse (blue) to"
            " fine (red).",
        )
        if (profile := record.table("profile.tsv")) is not None:
            (ax,) = panels(1, size=(7.5, 2.6))
            colors = band_colors(frame.n_bands)[profile["band"] - 1]
            ax.bar(profile["kernel"], 100 * profile["share"], color=colors)
            ax.set(xlabel="SOSKS57 kernel", ylabel="share (%)")
            section.add_figure(
                figure_of(ax), "The energy profile, coloured by the band that each kernel joins."
            )
        if self.scales.bands is not None:
            section.add_table(self.scales.bands, "Each band's edges and measured share")
        if "alpha" in record.graph:
            section.add_text(
                "In white matter a wavelength is an average over fibres and directions."
            )
