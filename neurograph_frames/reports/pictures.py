"""What the reports of analyses and of cohorts share: pictures of maps, and numerical checks."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core.results import Result
from .brains import draw_maps, plot_maps
from .flatmap import flatmap_view
from .page import Section
from .spectra import plot_energy, plot_kernels, plot_warps
from .style import band_colors, figure_of, panels
from .viewer import viewer_page
from .wording import Scales

_MOST_BANDS_DRAWN = 11


class Painter:
    """Adds a result's images to a section. It adds nothing for a graph without positions."""

    def __init__(self, result: Result, section: Section, flatmap: Path | None) -> None:
        self.result, self.graph, self.section = result, result.graph, section
        self.scales, self.n_bands = Scales(result.table("bands")), result.bands.frame.n_bands
        self.can_draw = self.graph.anatomy.positions is not None
        self._flat = flatmap_view(self.graph, flatmap)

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
        result, section = self.result, self.section
        frame, facts, energy = result.bands.frame, result.bands.facts, result.energy.collapsed()
        shares = facts["energy_shares"][: -1 if facts["energy_fraction"] < 1 else None]
        section.add_text(
            f"The {facts['n_bands']} bands ({facts['design']} design) each hold"
            f" {min(shares):.1%} to {max(shares):.1%} of the energy. The filters are polynomials"
            f" of order {facts['order']:,}, and keep the energy to within"
            f" {facts['tightness_error']:.1e}."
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
        if (profile := result.table("profile")) is not None:
            (ax,) = panels(1, size=(7.5, 2.6))
            colors = band_colors(frame.n_bands)[profile["band"] - 1]
            ax.bar(profile["kernel"], 100 * profile["share"], color=colors)
            ax.set(xlabel="SOSKS57 kernel", ylabel="share (%)")
            section.add_figure(
                figure_of(ax), "The energy profile, coloured by the band that each kernel joins."
            )
        if self.scales.bands is not None:
            section.add_table(self.scales.bands, "Each band's edges and measured share")
        if "alpha" in result.record.graph:
            section.add_text(
                "In white matter a wavelength is an average over fibres and directions."
            )
