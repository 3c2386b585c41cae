"""The one figure that tells a contrast's result: its effect, its foci and its scales."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ..cohort.regions import WHOLE
from ..graphs.anatomy import LEFT, SurfaceAnatomy
from ..model.regression import ALPHA
from ..results.cohort_images import focus_name
from ..results.cohort_record import CohortFacts
from ..results.result import Result
from ..wording.claims import contrast_title
from ..wording.effect_shape import EffectShape, effect_shape
from ..wording.quantities import Scales, coordinates, millimetres
from .brains import picture_height, view_of
from .effects import draw_spectrum, draw_tests
from .painting import ABOVE, BELOW, Painting, paint
from .style import LI_LABEL, PAGE, panel, plain, small_ticks
from .views import View

_MOST_FOCI = {"map": 5, "asymmetry": 3}
_BRAINS, _CHART, _LINE = 4.3, 1.5, 0.125
"""Inches: the brains' width, a chart's height, and that of a line of text."""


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

    @property
    def has_finding(self) -> bool:
        return bool(len(self.foci) and (self.foci["p_study"] < ALPHA).any())

    @cached_property
    def foci(self) -> pd.DataFrame:
        """The strongest of each image, with the ``number`` that marks them."""
        foci = self._rows("foci")
        if foci.empty:
            return foci
        images = ["asymmetry"] if self._is_baseline else ["map", "asymmetry"]
        chosen = pd.concat([foci[foci["image"] == name].head(_MOST_FOCI[name]) for name in images])
        return chosen.assign(number=range(1, len(chosen) + 1))

    @cached_property
    def paintings(self) -> dict[str, Painting]:
        """The effect on the map, and on the left side its asymmetry."""
        graph, paintings = self.result.graph, dict[str, Painting]()
        titles = {"map": contrast_title(self.contrast, self.facts), "asymmetry": "Left − right"}
        if graph.anatomy.positions is None:
            return paintings
        stem = self.facts.contrasts[self.contrast]
        for image, title in titles.items():
            effect = self.result.image(focus_name(stem, image, "effect", 0))
            if not (effect and (logp := self.result.image(focus_name(stem, image, "logp")))):
                continue
            is_drawn = (graph.sides == LEFT) | (image == "map")
            foci, is_tested = self._foci_of(image), image != "map" or not self._is_baseline
            marks = {str(row.number): np.array([row.x, row.y, row.z]) for row in foci.itertuples()}
            paintings[image] = Painting(
                np.where(is_drawn, effect[0], np.nan),
                title,
                is_signed=image != "map" or not self.is_mean,
                outlined=is_drawn & (logp[0] > -np.log10(ALPHA)) if is_tested else None,
                marks=marks,
            )
        return paintings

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
            parts.append(
                f"Its left − right difference, drawn on the left{where}; blue is higher on the"
                " right."
            )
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
        if len(self.foci):
            text += " The list names the strongest foci."
        if len(self.paintings) > (1 if self._is_baseline else 0):
            text += (
                f" {'In (b), foci' if self._is_baseline else 'Foci'} are outlined (corrected"
                " p < 0.05 at some width of smoothing, which widens them), the rest is paler, and"
                " dots mark the peaks that these views show."
            )
        marked = [rows for rows in (self.foci, self._laterality) if "p_study" in rows]
        if any(((rows["p_fwe"] < ALPHA) & ~(rows["p_study"] < ALPHA)).any() for rows in marked):
            text += " † is exploratory: it does not pass the correction over the whole study."
        return f"{contrast_title(self.contrast, self.facts)}. {text}"

    def figure(self) -> Figure:
        views = self._views
        shapes = np.array([view.shade.shape[1] / len(view.shade) for view in views.values()])
        widths = np.maximum(_BRAINS * shapes / shapes.sum(), 1.45) if views else shapes
        tall = max(map(picture_height, views.values(), widths), default=0) + ABOVE + BELOW
        charts = []
        if not self._rows("scales").empty:
            charts.append(self._draw_spectrum)
        if not self._laterality.empty:
            charts.append(self._draw_laterality)
        lines, top = self._lines(), max(tall, _CHART * len(charts)) + _LINE
        n_rows = -(-len(lines) // 2)
        height, left = top + _LINE * n_rows, 0.0
        letters = iter("abcd" if len(self.paintings) + len(charts) > 1 else [""])
        figure = Figure(figsize=(PAGE, height))

        def write(x: float, y: float, text: str, **style: object) -> None:
            figure.text(x, height - y, text, transform=figure.dpi_scale_trans, va="center", **style)  # type: ignore[arg-type]

        for (image, painting), width in zip(self.paintings.items(), widths, strict=True):
            cell = Bbox.from_bounds(left, height - tall, width, tall)
            paint(figure, cell, self.result.graph, views[image], painting)
            write(left + 0.02, 0.11, next(letters), weight="bold", fontsize=9)
            left += width
        for row, draw in enumerate(charts):
            bottom = height - _CHART * (row + 1) + 0.4
            box = left + 0.62, bottom, PAGE - left - 0.72, _CHART - 0.64
            draw(panel(small_ticks(figure.add_axes(tuple(np.divide(box, [PAGE, height] * 2))))))
            write(left + 0.1, _CHART * row + 0.11, next(letters), weight="bold", fontsize=9)
        for number, line in enumerate(lines):
            column, row = divmod(number, n_rows)
            write(0.1 + column * PAGE / 2, top + _LINE * row, line, fontsize=6)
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
        for _, row in self.foci.iterrows():
            is_pair, name = row["image"] != "map", row.get("place", row["region"])
            words = ["L − R:"] if is_pair else []
            if pd.notna(name):
                words.append(plain(name, 48))
            if pd.notna(row["x"]):
                point = coordinates(row[["x", "y", "z"]], is_pair)
                words.append(f"({point.removeprefix('x, y, z = ').removesuffix(' mm')})")
            mark = "" if row["p_study"] < ALPHA else " †"
            lines.append(f"{row['number']}  {' '.join(words)}{mark}")
        if not lines and self.facts.widths and not self.is_mean:
            return ["No focus passed the correction."]
        return lines

    @cached_property
    def _views(self) -> dict[str, View]:
        return {image: self._view(image) for image in self.paintings}

    def _view(self, image: str) -> View:
        graph, foci = self.result.graph, self._foci_of(image)
        peak = foci.iloc[0][["x", "y", "z"]].to_numpy(float) if len(foci) else None
        view = view_of(graph, self.paintings[image].values[:, None], peak)
        is_half = image == "asymmetry" and isinstance(graph.anatomy, SurfaceAnatomy)
        return view.left_half() if is_half else view

    def _foci_of(self, image: str) -> pd.DataFrame:
        return self.foci[self.foci["image"] == image] if len(self.foci) else self.foci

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
        return effect_shape(
            effects.iloc[0], self._rows("scales"), self._rows("foci"), self.result.graph
        )

    def _about_scale(self, effect: pd.Series | None) -> str:
        start = "Scale of (a)" if self.paintings else "Scale"
        if effect is None or pd.isna(effect["wavelength_mm"]):
            return start
        if self._shape.peaks:
            return f"{start}: near {' and '.join(map(millimetres, self._shape.peaks))} mm"
        middle, low, high = (millimetres(effect[n]) for n in ("wavelength_mm", "ci_low", "ci_high"))
        if effect["basis"] == "focus":
            start += ", at its first focus"
        title = f"{start}: {middle} mm ({low}–{high})"
        return f"{title}, or two scales" if self._shape.has_dip else title
