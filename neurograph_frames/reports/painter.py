"""What the reports of analyses and of cohorts share: pictures of maps, and numerical checks."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..plotting.brains import draw_maps
from ..plotting.flatmap import flatmap_view
from ..plotting.painting import Painting
from ..plotting.spectra import plot_frame
from ..plotting.tables import plot_event_locked, plot_networks
from ..plotting.views import View
from ..results.result import Result
from ..wording.quantities import Scales, about_long_waves, span
from .page import Drawing, Section
from .viewer import viewer_page

_MOST_BANDS_DRAWN = 11

Paintings = Sequence[Painting] | Callable[[], Sequence[Painting]]
"""Costly ones are made only as they are drawn."""


class Painter:
    """Adds a result's figures to a section. A graph without positions gets no maps."""

    def __init__(self, result: Result, section: Section, flatmap: Path | None) -> None:
        self.result, self.graph, self.section = result, result.graph, section
        self.scales, self.n_bands = Scales(result.table("bands")), result.bands.frame.n_bands
        self.can_draw, self._flatmap = self.graph.anatomy.positions is not None, flatmap
        section.prefix = result.record.prefix
        tables = (result.table(name) for name in ("bands", "scales"))
        lengths = [
            n for table in tables if table is not None for n in table.get("wavelength_mm", ())
        ]
        section.caveats += about_long_waves(lengths, self.graph)

    @cached_property
    def flat(self) -> View | None:
        return flatmap_view(self.graph, self._flatmap)

    def add(self, kind: str, subject: str, draw: Callable[[], Figure], caption: str) -> None:
        self.section.add_figure(Drawing(kind, subject, draw), caption)

    def add_maps(self, kind: str, subject: str, paintings: Paintings, caption: str) -> None:
        if self.can_draw and paintings:
            self.add(kind, subject, partial(self._draw, paintings, None), caption)
            self.add_flatmap(kind, subject, paintings)

    def add_flatmap(self, kind: str, subject: str, paintings: Paintings) -> None:
        if self.flat is not None:
            draw = partial(self._draw, paintings, self.flat)
            self.add(kind, f"{subject} flatmap".strip(), draw, "The same on the SUIT flatmap.")

    def by_band(
        self,
        maps: np.ndarray | None,
        is_signed: bool,
        bands: Sequence[int] | None = None,
        limit: float | None = None,
        units: str = "",
    ) -> list[Painting]:
        """Prepare some ``bands`` of maps (n_vertices, n_bands), or all."""
        chosen = list(bands or range(1, self.n_bands + 1))[:_MOST_BANDS_DRAWN]
        if maps is None:
            return []
        return [
            Painting(maps[:, n - 1], self.scales.label(n), limit, is_signed, units=units)
            for n in chosen
        ]

    def offer_viewer(self, values: np.ndarray, what: str) -> None:
        self.section.add_viewer(partial(viewer_page, self.graph, values), f"Explore {what}")

    def add_networks(self, caption: str) -> None:
        self._add_table_figure("networks", "networks", plot_networks, caption)

    def add_events(self, units: str) -> None:
        caption = f"The change from baseline. Shading is ± one standard error over {units}."
        self._add_table_figure("events", "eventlocked", plot_event_locked, caption)

    def add_frame_checks(self) -> None:
        result, section = self.result, self.section
        facts, profile = result.bands.facts, result.table("profile")
        shares = facts["energy_shares"][: -1 if facts["energy_fraction"] < 1 else None]
        section.add_text(
            f"The {facts['n_bands']} bands ({facts['design']} design) each hold"
            f" {span(shares, '.1%')} of the energy. The filters keep the energy"
            f" to within {facts['tightness_error']:.1e}."
        )
        caption = (
            "The energy spectrum, its running total, and the kernels from coarse (blue) to fine"
            " (red)."
        )
        if profile is not None:
            caption += (
                " Last, the energy in each narrow kernel, coloured by the band that it joins."
            )
        self.add(
            "frame", "", partial(plot_frame, result.bands.frame, result.energy, profile), caption
        )
        if self.scales.bands is not None:
            section.add_table(self.scales.bands, "Each band's edges and measured share")
        if "alpha" in result.record.graph:
            section.add_text(
                "In white matter a wavelength is an average over fibres and directions."
            )

    def _draw(self, paintings: Paintings, view: View | None) -> Figure:
        return draw_maps(self.graph, paintings() if callable(paintings) else paintings, view)

    def _add_table_figure(
        self, kind: str, name: str, plot: Callable[..., Figure], caption: str
    ) -> None:
        table: pd.DataFrame | None = self.result.table(name)
        if table is not None:
            self.add(kind, "", partial(plot, table, bands=self.scales.bands), caption)
