"""The one figure that tells a contrast's result: its effect, its extent and its scales."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ..cohort.regions import WHOLE
from ..graphs.anatomy import LEFT, SurfaceAnatomy
from ..model.regression import ALPHA
from ..results.cohort_images import extent_name, focus_name
from ..results.cohort_record import CohortFacts
from ..results.result import Result
from ..wording.answers import MOST_REGIONS
from ..wording.claims import contrast_title
from ..wording.effect_shape import EffectShape, effect_shape
from ..wording.quantities import Scales, millimetres
from ..wording.regions_reached import by_sign, main_regions, point_of
from .brains import picture_height, view_of
from .effects import draw_spectrum, draw_tests
from .painting import ABOVE, BELOW, Painting, colour_scale, paint
from .style import LI_LABEL, WIDE_COLUMN, add_letter, panel, panel_letter, plain, small_ticks
from .views import View

_MOST_MARKED = {"map": 4, "asymmetry": 2}
_CHART, _LINE, _NARROWEST, _TALLEST = 1.42, 0.125, 1.45, 2.5
"""Inches: a chart's height, a line of text's, and a brain's least width and greatest height."""


@dataclass(frozen=True)
class Summary:
    result: Result
    contrast: str

    @cached_property
    def facts(self) -> CohortFacts:
        return CohortFacts.of(self.result.record)

    @property
    def is_mean(self) -> bool:
        return bool(self.facts.questions[self.contrast]["kind"] == "mean")

    @cached_property
    def marked(self) -> pd.DataFrame:
        """The peaks of the regions that the answers name first, with the ``number`` of each."""
        peaks, chosen = self._rows("peaks"), list[pd.Series]()
        for image, limit in _MOST_MARKED.items() if len(peaks) else ():
            parts = zip(MOST_REGIONS, by_sign(peaks[peaks["image"] == image]), strict=False)
            regions = [main_regions(rows, most) for most, (_, rows) in parts]
            # A rise and a fall each get a mark, before either gets a second.
            in_turn = [rows for turn in zip_longest(*regions) for rows in turn if rows is not None]
            chosen += [row for rows in in_turn for _, row in rows.iterrows()][:limit]
        return pd.DataFrame(chosen).assign(number=range(1, len(chosen) + 1))

    @cached_property
    def paintings(self) -> dict[str, Painting]:
        """The effect on the map, and on the left side its asymmetry, in one colour scale."""
        graph, paintings = self.result.graph, dict[str, Painting]()
        titles = {"map": contrast_title(self.contrast, self.facts), "asymmetry": "Left − right"}
        if graph.anatomy.positions is None:
            return paintings
        stem = self.facts.contrasts[self.contrast]
        for image, title in titles.items():
            if not (effect := self.result.image(focus_name(stem, image, "effect", 0))):
                continue
            is_drawn = (graph.sides == LEFT) | (image == "map")
            logp = self.result.image(extent_name(stem, image))
            is_reached = is_drawn & (logp[0] > -np.log10(ALPHA) if logp else False)
            is_tested = not self.result.record.is_outdated and (
                image != "map" or not self._is_baseline
            )
            peaks = self._marked_in(image)
            paintings[image] = Painting(
                np.where(is_drawn, effect[0], np.nan),
                title,
                is_signed=image != "map" or not self.is_mean,
                outlined=is_reached if is_tested else None,
                marks={
                    str(row.number): np.array([row.x, row.y, row.z]) for row in peaks.itertuples()
                },
                units=self.facts.effect_units(self.contrast),
            )
        if len(paintings) < len(titles) or self._is_baseline:
            return paintings
        limit = max(colour_scale(painting)[1] for painting in paintings.values())
        return {image: replace(painting, limit=limit) for image, painting in paintings.items()}

    @property
    def is_empty(self) -> bool:
        return not self.paintings and self._rows("scales").empty and self._laterality.empty

    def caption(self) -> str:
        parts, units = [], "RMS over time" if self.facts.is_series else "own units"
        views = {image: view.caption for image, view in self._views.items()}
        if "map" in views:
            parts.append(f"The effect in the maps' {units}, unsmoothed ({views['map']}).")
        if "asymmetry" in views:
            where = f" ({views['asymmetry']})" if views["asymmetry"] != views.get("map") else ""
            blue = (
                "higher on the right"
                if self.is_mean
                else "more negative on the left than on the right"
            )
            parts.append(f"Its left − right difference, drawn on the left{where}; blue is {blue}.")
        if len(self._rows("scales")):
            spectrum = (
                "The spectrum of the effect itself, not of its left − right difference, less what"
                " noise adds; grey is its 95 % interval."
            )
            if self._rows("effects")["wavelength_mm"].notna().any() and not self._shape.peaks:
                spectrum += " Green marks its wavelength, with that one's 95 % interval."
            if self._shape.has_dip:
                spectrum += " The spectrum has a dip, and does not tell one scale from two."
            parts.append(spectrum)
        if len(self._laterality):
            parts.append(
                f"{'The' if self.is_mean else 'The effect on the'} laterality index in the cohort's"
                " own bands, with 95 % intervals; ∗ marks a finding."
            )
        lettered = (f"({letter}) {part}" for letter, part in zip("abcd", parts, strict=False))
        text = " ".join(lettered if len(parts) > 1 else parts)
        if len(self.marked) and self.paintings:
            text += (
                " Outlines mark each finding's extent (corrected p < 0.05), the rest is paler, and"
                " numbers mark the peaks of its main regions where these views show them."
            )
        elif any(painting.outlined is not None for painting in self.paintings.values()):
            text += " No place has a finding, so none is outlined: the pale colours may be noise."
        rows = self._laterality
        if len(rows) and ((rows["p_fwe"] < ALPHA) & ~(rows["p_study"] < ALPHA)).any():
            text += " † is exploratory: it does not pass the correction over the whole study."
        return f"{contrast_title(self.contrast, self.facts)}. {text}"

    def figure(self) -> Figure:
        """Draw the brains, the list of their marks, and beneath those the charts."""
        views, lines, charts = self._views, self._lines(), []
        if not self._rows("scales").empty:
            charts.append(self._draw_spectrum)
        if not self._laterality.empty:
            charts.append(self._draw_laterality)
        widths = np.array([view.shade.shape[1] / len(view.shade) for view in views.values()])
        widths = np.maximum(WIDE_COLUMN * widths / widths.sum(), _NARROWEST)
        widths *= WIDE_COLUMN / widths.sum(initial=1e-9)
        heights = [
            min(picture_height(*pair), _TALLEST)
            for pair in zip(views.values(), widths, strict=True)
        ]
        tall = max(heights) + ABOVE + BELOW if views else 0.0
        n_rows, count = -(-len(lines) // 2), len(views) + len(charts)
        height = tall + _LINE * n_rows + (_CHART if charts else _LINE)
        figure = Figure(figsize=(WIDE_COLUMN, height))
        for index, (image, painting) in enumerate(self.paintings.items()):
            cell = Bbox.from_bounds(widths[:index].sum(), height - tall, widths[index], tall)
            paint(
                figure, cell, self.result.graph, views[image], painting, panel_letter(index, count)
            )
        for number, line in enumerate(lines):
            column, row = divmod(number, n_rows)
            place = 0.02 + column / 2, 1 - (tall + _LINE * (row + 0.5)) / height
            figure.text(*place, line, va="center", fontsize=5.5)
        for column, draw in enumerate(charts):
            width = WIDE_COLUMN / len(charts)
            box = np.array([column * width + 0.56, 0.44, width - 0.72, _CHART - 0.7])
            ax = figure.add_axes(tuple(box / ([WIDE_COLUMN, height] * 2)))
            draw(panel(small_ticks(ax)))
            add_letter(ax, panel_letter(len(views) + column, count))
        return figure

    def _draw_spectrum(self, ax: Axes) -> None:
        effect = next((row for _, row in self._rows("effects").iterrows()), None)
        draw_spectrum(ax, self._rows("scales"), None if self._shape.peaks else effect)
        ax.set_title(self._about_scale(effect), fontsize=6.5)

    def _draw_laterality(self, ax: Axes) -> None:
        draw_tests(ax, self._laterality, Scales(self.result.table("bands")))
        ax.set_ylabel(LI_LABEL if self.is_mean else "effect on LI")
        ax.set_title("Laterality by scale", fontsize=6.5)

    @cached_property
    def _laterality(self) -> pd.DataFrame:
        """The whole graph's tests of LI. Results without ``p_study`` have no findings to mark."""
        tests = self._rows("tests")
        if "p_study" not in tests:
            return pd.DataFrame()
        li_tests = tests[(tests["measure"] == "li") & (tests["region"] == WHOLE)]
        return li_tests if li_tests["ci_low"].notna().any() else li_tests[:0]

    def _lines(self) -> list[str]:
        lines = []
        for _, peak in self.marked.iterrows():
            words = [] if peak["image"] == "map" else ["L − R:"]
            if pd.notna(peak["place"]):
                words.append(plain(peak["place"], 38 - 7 * len(words)))
            if pd.notna(peak["x"]):
                words.append(f"({point_of(peak)})")
            lines.append(f"{peak['number']}  {' '.join(words)}")
        return lines

    @cached_property
    def _views(self) -> dict[str, View]:
        return {image: self._view(image) for image in self.paintings}

    def _view(self, image: str) -> View:
        graph, peaks = self.result.graph, self._marked_in(image)
        peak = peaks.iloc[0][["x", "y", "z"]].to_numpy(float) if len(peaks) else None
        view = view_of(graph, self.paintings[image].values[:, None], peak)
        is_half = image == "asymmetry" and isinstance(graph.anatomy, SurfaceAnatomy)
        return view.left_half() if is_half else view

    def _marked_in(self, image: str) -> pd.DataFrame:
        return self.marked[self.marked["image"] == image] if len(self.marked) else self.marked

    def _rows(self, name: str) -> pd.DataFrame:
        table = self.result.table(name)
        return pd.DataFrame() if table is None else table[table["contrast"] == self.contrast]

    @cached_property
    def _is_baseline(self) -> bool:
        """Whether this is a mean map of one sign, where it is no news that it is not 0."""
        return self.is_mean and (self.facts.is_series or self.facts.has_baseline)

    @cached_property
    def _shape(self) -> EffectShape:
        if (effects := self._rows("effects")).empty:
            return EffectShape()
        spectrum, foci, peaks = map(self._rows, ("scales", "foci", "peaks"))
        return effect_shape(effects.iloc[0], spectrum, foci, peaks, self.result.graph)

    def _about_scale(self, effect: pd.Series | None) -> str:
        start = "Scale of (a)" if self.paintings else "Scale"
        if effect is None or pd.isna(effect["wavelength_mm"]):
            return start
        if self._shape.peaks:
            return f"{start}: near {' and '.join(map(millimetres, self._shape.peaks))} mm"
        middle, low, high = (millimetres(effect[n]) for n in ("wavelength_mm", "ci_low", "ci_high"))
        if effect["basis"] == "focus":
            start += ", at its focus"
        title = f"{start}: {middle} mm ({low}–{high})"
        return f"{title}, or two scales" if self._shape.has_dip else title
