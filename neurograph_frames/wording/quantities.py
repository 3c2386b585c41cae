"""Bands, ranges, p-values and warnings in words."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..graphs.anatomy import SurfaceAnatomy, VoxelAnatomy
from ..graphs.graph import Graph
from ..graphs.kinds import about_coordinates
from ..measures.levels import measures_and_levels
from ..results.cohort_record import CohortFacts
from ..results.result import Result

Paragraphs = list[tuple[str, list[str]]]
"""What each is about, and its sentences."""
SIZE_UNITS: dict[type, str] = {SurfaceAnatomy: "mm²", VoxelAnatomy: "mm³"}

_HEADINGS = {
    "participant_id": "participant",
    "li": "LI",
    "li_shape": "LI of shape",
    "li_uncorrected": "uncorrected LI",
    "ci_low": "95 % interval from",
    "ci_high": "to",
    "p_fwe": "p, in its measure",
    "p_study": "p, whole study",
    "p_bands": "p, bands differ",
    "fwhm": "smoothing (mm)",
    "max_t": "largest t",
    "t_volume_mirror": "t, volume reflected",
    "pattern_r": "likeness to the others",
    "mirrored_r": "likeness when mirrored",
    "wavelength_mm": "wavelength (mm)",
    "wavelength_long_mm": "from (mm)",
    "wavelength_short_mm": "to (mm)",
    "lambda_low": "λ from",
    "lambda_high": "λ to",
    "is_residual": "holds the rest",
    "is_odd": "odd",
}


@dataclass(frozen=True)
class Scales:
    """Names a frame's bands, with their wavelengths where the graph has any."""

    bands: pd.DataFrame | None = None
    """``bands.tsv``."""

    def wavelength(self, band: int) -> str:
        """Such as ``34 mm``; ``< 6 mm`` for a band that is finer than any wave on the grid."""
        if self.bands is None or "wavelength_mm" not in self.bands or band > len(self.bands):
            return ""
        up_to_band = self.bands.sort_values("band").iloc[:band]
        if np.isfinite(middle := up_to_band["wavelength_mm"].iloc[-1]):
            return f"{millimetres(middle)} mm"
        known = up_to_band[["wavelength_mm", "wavelength_long_mm"]].min(axis=None)
        return f"< {millimetres(known)} mm" if np.isfinite(known) else ""

    def label(self, band: int) -> str:
        return ", ".join(filter(None, [f"band {band}", self.wavelength(band)]))

    def ticks(self, bands: Iterable[int]) -> list[str]:
        return [f"{band}\n{self.wavelength(band)}".removesuffix("mm").strip() for band in bands]

    def phrase(self, bands: Iterable[int]) -> str:
        """Such as ``bands 1–3 and 5 (wavelengths 140 mm to 45 mm and 20 mm)``."""
        numbers = np.unique(list(bands))
        runs = [
            (run[0], run[-1]) for run in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
        ]
        named = listing([str(a) if a == b else f"{a}–{b}" for a, b in runs])
        plural = "s" if len(numbers) > 1 else ""
        if not self.wavelength(numbers[0]):
            return f"band{plural} {named}"
        lengths = [
            self.wavelength(a)
            if a == b
            else f"{self.wavelength(a).removesuffix(' mm')} to {self.wavelength(b)}"
            for a, b in runs
        ]
        return f"band{plural} {named} (wavelength{plural} {listing(lengths)})"


def about_long_waves(wavelengths: Iterable[float], graph: Graph) -> list[str]:
    """Explain a wavelength that is longer than the anatomy, if there is one."""
    known = [length for length in wavelengths if np.isfinite(length)]
    if not known or graph.anatomy.positions is None:
        return []
    longest, length = max(known), np.ptp(graph.positions, axis=0).max()
    if not longest > length:
        return []
    folds = ", along the folds" if isinstance(graph.anatomy, SurfaceAnatomy) else ""
    text = (
        f"A wavelength is measured from crest to crest{folds}, so it can be longer than this"
        f" anatomy ({millimetres(length)} mm): {millimetres(longest)} mm means one slow rise"
        " from end to end."
    )
    return [text]


def about_places(result: Result) -> list[str]:
    """Say which space any foci's coordinates are in."""
    foci = result.table("foci")
    has_places = foci is not None and foci["x"].notna().any()
    return [about_coordinates(result.record.graph)] if has_places else []


def table_in_words(table: pd.DataFrame) -> pd.DataFrame:
    """Put words in place of the names of columns and measures."""
    if "measure" in table:
        described = measures_and_levels()
        words = {name: measure.words.removeprefix("the ") for name, measure in described.items()}
        table = table.assign(measure=table["measure"].replace(words))
    headings = _HEADINGS | ({} if "measure" in table else {"p_fwe": "p, in its image"})
    return table.rename(columns=lambda name: headings.get(name, str(name).replace("_", " ")))


def millimetres(value: float) -> str:
    return f"{value:.0f}" if value >= 9.95 else f"{value:.1f}".removesuffix(".0")


def number(value: float, figures: int = 2) -> str:
    """A few significant figures, without an exponent at ordinary sizes."""
    text = f"{value:,.0f}" if 99.5 <= abs(value) < 1e6 else f"{value:.{figures}g}"
    return text.replace("-", "−")


def rounded(value: float) -> float:
    """To two significant figures, which is all that a size is known to."""
    return float(f"{value:.2g}")


def listing(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def span(values: Iterable[float], form: str = ".2f") -> str:
    """From the weakest to the strongest."""
    ordered = sorted(values, key=abs) if len({np.sign(v) for v in values}) == 1 else sorted(values)
    ends = dict.fromkeys(format(value, form) for value in (ordered[0], ordered[-1]))
    return " to ".join(ends).replace("-", "−")


def p_phrase(values: Sequence[float]) -> str:
    """A bound on several values is rounded up, so that it holds."""
    worst = max(values)
    if worst < 1e-4:
        return "p < 0.0001"
    step = 10.0 ** (np.floor(np.log10(worst)) - 1)
    if len(values) == 1:
        # Rounding must not carry a p that passes up to the threshold.
        return f"p = {worst:.{3 if 0.0495 <= worst < 0.05 else 2}g}"
    return f"p ≤ {np.ceil(worst / step - 1e-6) * step:.2g}"


def coordinates(point: Iterable[float], on_both_sides: bool = False) -> str:
    x, y, z = (round(axis) for axis in point)
    return f"x, y, z = {f'±{abs(x)}' if on_both_sides else x}, {y}, {z} mm".replace("-", "−")


def warnings_of(result: Result, skip: Sequence[str] = ()) -> list[str]:
    """List its warnings. Of many that differ only in the input and figures, one stands for all."""
    record, stems = result.record, [item["source"]["stem"] for item in result.record.inputs]
    if record.is_cohort and (quality := result.table("quality")) is not None:
        stems = quality["source"].tolist()
    names = re.compile(
        "|".join([*map(re.escape, sorted(stems, key=len, reverse=True)), r"[\d.,]+"])
    )
    alike: dict[str, list[str]] = {}
    for message in (message for message in record.warnings if message not in skip):
        alike.setdefault(names.sub("", message), []).append(message)
    lines = []
    for first, *others in alike.values():
        many = f"{first} (And {len(others)} like it, listed in {record.file.name}.)"
        lines += [first, *others] if len(others) < 3 else [many]
    return lines


def without_names(messages: Iterable[str], result: Result) -> list[str]:
    """Take people and their files out of messages, so that a cohort's report can be published."""
    design = result.table("design")
    cells = [] if design is None else design.filter(["participant_id", "source", "file"]).stack()
    names = {cell for cell in cells if isinstance(cell, str)}
    traits = CohortFacts.of(result.record).traits.values()
    levels = {str(value) for values in traits for value in values.values()}
    # These are also figures, words or groups, and are names only where a message puts an input.
    ambiguous = {name for name in names if name.isdecimal() or len(name) == 1 or name in levels}
    short, known = (
        "|".join(map(re.escape, sorted(kind, key=len, reverse=True))) or "(?!)"
        for kind in (ambiguous, names - ambiguous)
    )
    # Other names take their whole file name along.
    pattern = re.compile(
        rf"^(?:{short})(?=:| (?:is|has|was|holds) )"
        rf"|(?:(?<=nothing in )|(?<=effect on )|(?<=time of ))(?:{short})(?!\w)"
        rf"|(?<!\S)\S*?(?:(?<![^\W_])(?:{known})(?![^\W_])|sub-[^\W_]*\d)(?:\S*\w)?"
    )
    plain = (pattern.sub("one input", re.sub(r" \[.*?\](?=[\s.,:]|$)", "", m)) for m in messages)
    return list(dict.fromkeys(re.sub("^one input", "One input", text) for text in plain))
