"""How one test of a contrast is put into words: its claim, place, evidence and caveats."""

import math
from dataclasses import dataclass

import pandas as pd

from ..graphs.anatomy import Anatomy, RegionAnatomy
from ..graphs.region_words import in_words
from ..inference.places import SIDE_NAMES
from ..inference.scan_differences import could_explain, differences
from ..io.tables.region_names import split_sides
from ..measures.band_measures import MEASURES
from ..measures.levels import measures_and_levels
from ..results.cohort_record import CohortFacts
from ..results.side_names import in_side_words
from .quantities import coordinates, listing, millimetres, number, p_phrase

_SUBJECTS = {
    "asymmetry": "the left side's value, relative to the right's,",
    "level_difference": "the left side's mean, relative to the right's,",
    "conventional_li": "the left side's share of the high values (conventional index)",
    "li": "the left side's variation, relative to the right's (LI),",
    "li_uncorrected": "the left side's variation, relative to the right's (uncorrected LI),",
    "seed_li": "the left side's variation, relative to the right's (LI),",
    "abs_li": "the imbalance of variation between the sides (size of LI)",
    "homotopy": "the likeness of the two sides (homotopy)",
    "energy": "the map's variation (energy)",
    "fraction": "the band's share of the map's variation",
}
_SIDE_CLAIMS = {
    "asymmetry": ("the {} side was higher than the {}", "left − right"),
    "level_difference": ("the {} side's mean was higher than the {}'s", "left − right"),
    "conventional_li": (
        "the {} side held more of the high values than the {}",
        "conventional index",
    ),
    "li": ("the {} side varied more from place to place than the {}", "LI"),
    "seed_li": ("the {} side varied more from place to place than the {}", "LI"),
}
_OF_SERIES = {
    "map": "the signal's fluctuation",
    "level": "the signal's mean fluctuation",
    "asymmetry": "the fluctuation on the left, relative to the right,",
    "level_difference": "the left side's mean fluctuation, relative to the right's,",
}
"""A time series' map is its RMS over time."""
_OPEN_TO_NOISE = (
    "li",
    "li_uncorrected",
    "seed_li",
    "abs_li",
    "homotopy",
    "energy",
    "fraction",
    "conventional_li",
)


@dataclass(frozen=True)
class Evidence:
    """An estimate with its 95 % interval and p, any of which may be lacking."""

    what: str
    estimate: float
    ci_low: float = math.nan
    ci_high: float = math.nan
    p: float = math.nan

    @classmethod
    def of(cls, what: str, test: pd.Series, p: str = "p_study") -> "Evidence":
        return cls(what, *map(float, test[["effect", "ci_low", "ci_high", p]]))

    @property
    def cells(self) -> tuple[str, str, str]:
        """What it is, the estimate and its interval, and p."""
        size = "" if math.isnan(self.estimate) else number(self.estimate)
        if not math.isnan(self.ci_low):
            size += f" ({number(self.ci_low)} to {number(self.ci_high)})"
        return self.what, size, "" if math.isnan(self.p) else p_phrase([self.p])

    def __str__(self) -> str:
        return f"{self.what}: {', '.join(filter(None, self.cells[1:]))}"


class Phrasing:
    def __init__(
        self, name: str, facts: CohortFacts, anatomy: Anatomy, checks: pd.DataFrame | None
    ) -> None:
        self.facts, self.partners = facts, _partners(anatomy)
        self.is_slope = facts.predictor_of(name) is not None
        self.kind, self.terms = facts.questions[name]["kind"], facts.questions[name]["terms"]
        names = (
            [f"{b} - {a}" for a in self.terms for b in self.terms]
            if self.kind == "joint"
            else [name]
        )
        self.checks = pd.DataFrame()
        if checks is not None:
            self.checks = (
                checks[checks["contrast"].isin(names)].sort_values("p").drop_duplicates("check")
            )

    def place(self, focus: pd.Series) -> str:
        """An asymmetry is listed on the left, but is as much about its mirror image."""
        region = "" if pd.isna(focus["region"]) else focus["region"]
        is_pair = focus["image"] != "map"
        if is_pair and region in self.partners:
            region = f"the pair {region} and {self.partners[region]}"
        if pd.isna(focus["x"]):
            return str(region)
        point = coordinates(focus[["x", "y", "z"]], on_both_sides=is_pair)
        if not self.partners and pd.notna(focus.get("place")):
            return f"{point} ({focus['place']})"
        return f"{point} in {region}" if region else point

    def sided(self, text: str) -> str:
        return in_side_words(text, self.facts)

    def scope(self) -> str:
        return f"in {self.terms[0]}, " if self.kind == "mean" and self.terms else ""

    def claim(self, name: str, sign: float) -> str:
        terms, subject = self.terms, _SUBJECTS.get(name, words_for(name))
        if self.facts.is_series:
            subject = _OF_SERIES.get(name, subject)
        subject = self.sided(subject)
        if self.kind == "mean":
            if name in _SIDE_CLAIMS:
                is_fluctuation = self.facts.is_series and name in _OF_SERIES
                claim = (
                    "the {} side fluctuated more than the {}"
                    if is_fluctuation
                    else _SIDE_CLAIMS[name][0]
                )
                sides = ("left", "right") if sign > 0 else ("right", "left")
                return self.scope() + self.sided(claim.format(*sides))
            return f"{self.scope()}{subject} was {'above' if sign > 0 else 'below'} 0"
        more = "higher" if sign > 0 else "lower"
        if self.kind == "joint":
            return f"{subject} differed between {listing(terms)}"
        if self.kind == "predictor":
            return f"{subject} was {more} with greater {terms[0]}"
        if self.kind == "slopes":
            subject = f"the difference {terms[3]} in {subject}" if terms[3] else subject
            rise = "rose more, or fell less," if sign > 0 else "fell more, or rose less,"
            return f"{subject} {rise} with {terms[2]} in {terms[0]} than in {terms[1]}"
        if self.kind == "interaction":
            subject = f"the difference {terms[0]} in {subject}"
            if terms[1] in self.facts.predictors:
                return f"{subject} was {more} with greater {terms[1]}"
            terms = self._groups_of(terms[1])
        return f"{subject} was {more} in {terms[0]} than in {terms[1]}"

    def _groups_of(self, name: str) -> list[str]:
        groups = {str(traits[self.facts.group_by or ""]) for traits in self.facts.traits.values()}
        return next([b, a] for a in groups for b in groups if f"{b} - {a}" == name)

    def scale(self, name: str) -> str:
        scale = MEASURES[name].scale if name in MEASURES and not self.facts.has_repeats else ""
        return scale and f" in {scale}"

    def evidence(self, name: str, row: pd.Series, p: str) -> str:
        tail = f"n = {row['n']:.0f}, {p_phrase([row[p]])}"
        if self.kind == "joint":
            return f"mean t² of the pairs {row['f']:.1f}, {tail}"
        if self.kind == "mean":
            what = self.sided(_SIDE_CLAIMS[name][1]) if name in _SIDE_CLAIMS else "mean"
        else:
            what = "slope" if self.is_slope else "difference"
        text = f"{what} {number(row['effect'])}{self.scale(name)}"
        if pd.notna(row["ci_low"]):
            text += f" (95 % interval {number(row['ci_low'])} to {number(row['ci_high'])})"
        if row.get("width"):
            width = "" if pd.isna(row["fwhm"]) else f" by {millimetres(row['fwhm'])} mm"
            text += f" when smoothed{width}"
        return f"{text}, {tail}"

    def caveats(self, name: str) -> list[str]:
        """Say what else could have caused a finding in a measure, level or image."""
        sentences = []
        if len(self.checks):
            causes = could_explain(name, self.facts.mask_share is not None)
            confounds = self.checks[
                self.checks["differs"].astype(bool) & self.checks["check"].isin(causes)
            ]
            if len(confounds):
                named = differences(confounds)
                sentences.append(f"The maps also differ in {named}, which could explain it.")
        if name in _OPEN_TO_NOISE and self.kind != "mean" and not self.facts.has_repeats:
            sentences.append("Unequal noise or smoothing could cause this.")
        return sentences

    def sentence(self, name: str, text: str) -> str:
        return " ".join([capital(f"{text}."), *self.caveats(name)])


def contrast_title(name: str, facts: CohortFacts) -> str:
    """Put a contrast into words, for a heading."""
    terms = facts.questions[name]["terms"]
    match facts.questions[name]["kind"]:
        case "mean":
            return f"The mean in {terms[0]}" if terms else "The cohort's mean"
        case "groups" | "within":
            return f"The difference {terms[0]} − {terms[1]}"
        case "predictor":
            return f"The slope with {terms[0]}"
        case "joint":
            return f"Any difference by {name}"
        case "slopes":
            subject = f" of {terms[3]}" if terms[3] else ""
            return f"The slope{subject} with {terms[2]}, {terms[0]} − {terms[1]}"
    return f"How the difference {terms[0]} changes with {terms[1]}".replace(" - ", " − ")


def region_in_words(name: str, is_sided: bool) -> str:
    """A region of one side that is compared with the other stands for its mirror image too."""
    ((bare, side),) = split_sides([name])
    if not side:
        return in_words(name)
    sided = name if in_words(bare) == bare else f"{SIDE_NAMES[side]} {in_words(bare)}"
    return f"{sided} with its mirror image" if is_sided else sided


def words_for(name: str) -> str:
    described = measures_and_levels()
    return described[name].words if name in described else f"the {name}"


def _partners(anatomy: Anatomy) -> dict[str, str]:
    if not isinstance(anatomy, RegionAnatomy):
        return {}
    return {
        name: anatomy.names[other]
        for name, other in zip(anatomy.names, anatomy.partners, strict=True)
    }


def capital(text: str) -> str:
    return text[0].upper() + text[1:]
