"""What a cohort's tests found, in plain sentences.

A finding passes ``p_study``. What passes only ``p_fwe`` is exploratory, and stands apart.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..cohort.regions import WHOLE
from ..graphs.anatomy import SurfaceAnatomy, VoxelAnatomy
from ..measures.band_measures import MEASURES
from ..measures.levels import SEED_LI
from ..model.regression import ALPHA
from ..resources import cached_on_first
from ..results.cohort_record import CohortFacts, in_reading_order
from ..results.result import Result
from .claims import Phrasing, capital, contrast_title, region_in_words, words_for
from .effect_shape import effect_shape, significant_map_foci
from .quantities import Scales, listing, millimetres, number, p_phrase, rounded, span

Paragraphs = list[tuple[str, list[str]]]
"""What each is about, and its sentences."""

_MOST_FINDINGS, _MOST_ASIDE, _MOST_PLACES = 5, 3, 3
SIZE_UNITS: dict[type, str] = {SurfaceAnatomy: "mm²", VoxelAnatomy: "mm³"}
WAVES_PER_PATCH: dict[type, float] = {SurfaceAnatomy: 3.56, VoxelAnatomy: 2.62}
"""A Gaussian patch's geometric mean wavelength over its FWHM, in two and in three dimensions."""
_ORDER = ("map", "asymmetry", "level_difference", "level", "li", "conventional_li")
"""Among equally significant results, those in the map's own units come first."""
HOW_CORRECTED = (
    "A finding's p is corrected over all tests of its kind: of differences and slopes, of the mean"
    " sides, or of the mean map. The three kinds are corrected apart."
)
_OF_ONE_PLACE = "level", "energy", "fraction"
_TABLES = ("level_tests", "foci", "scales", "effects", "checks")
_COLUMNS = ["band", "n", "effect", "ci_low", "ci_high", "t", "f", "p_fwe", "p_study", "p_bands"]


@dataclass(frozen=True)
class Findings:
    stated: Paragraphs
    exploratory: Paragraphs
    titles: dict[str, str]
    """Each contrast in words."""

    @property
    def together(self) -> Paragraphs:
        heading = "{}, exploratory (p is not corrected across measures and contrasts)"
        stated = [(self.titles[name], lines) for name, lines in self.stated]
        return stated + [(heading.format(self.titles[n]), lines) for n, lines in self.exploratory]


@cached_on_first()
def cohort_findings(result: Result) -> Findings:
    """Describe each contrast, the comparisons that were asked for first."""
    facts = CohortFacts.of(result.record)
    findings = Findings([], [], {name: contrast_title(name, facts) for name in facts.questions})
    if result.record.is_outdated:
        findings.stated.extend((name, [_outdated(result)]) for name in in_reading_order(facts))
        return findings
    tables = {name: result.table(name) for name in _TABLES}
    tables |= {"tests": cohort_tables(result)[1]}
    for name in in_reading_order(facts):
        question = _Question(name, result, facts, tables)
        if question.was_tested:
            findings.stated.append((name, question.findings()))
            if aside := question.exploratory():
                findings.exploratory.append((name, aside))
    return findings


def _outdated(result: Result) -> str:
    has_maps = result.record.path("cohort.npz").name in result.record.files
    remedy = "Fit the model again with `ngf group --from`" if has_maps else "Run the analysis again"
    return (
        f"These results are from version {result.record.version}, some of whose tests were wrong,"
        f" so no finding is stated. Their tables are as they were saved. {remedy}."
    )


def cohort_tables(result: Result) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the measures and the tests. Version 0.1 had those of whole-graph LI alone."""
    measures, tests = result.table("measures"), result.table("tests")
    if measures is None or tests is None:
        measures, tests = result.table("indices"), result.table("laterality")
        assert measures is not None and tests is not None
        return measures.assign(region=WHOLE), tests.assign(measure="li", region=WHOLE)
    return measures, tests


@dataclass(frozen=True)
class _Claim:
    """One sign of one measure, level or image."""

    name: str
    p: float
    text: str


class _Question:
    def __init__(
        self, name: str, result: Result, facts: CohortFacts, tables: dict[str, pd.DataFrame | None]
    ) -> None:
        def contrast_rows(table_name: str) -> pd.DataFrame:
            table = tables[table_name]
            return pd.DataFrame() if table is None else table[table["contrast"] == name]

        self.graph, self.facts, self.question = result.graph, facts, facts.questions[name]
        self.kind, self.terms = self.question["kind"], self.question["terms"]
        self.scales, self.anatomy = Scales(result.table("bands")), type(result.graph.anatomy)
        tests = [
            table for table in (contrast_rows("tests"), contrast_rows("level_tests")) if len(table)
        ]
        self.tests = pd.concat(tests or [contrast_rows("tests")], ignore_index=True)
        self.tests[[column for column in _COLUMNS if column not in self.tests]] = np.nan
        self.foci, self.effects = contrast_rows("foci"), contrast_rows("effects")
        self.spectrum = contrast_rows("scales")
        self.say = Phrasing(name, facts, result.graph.anatomy, tables["checks"])
        self.is_aside = self.kind == "mean" and len(facts.questions) > 1

    @property
    def was_tested(self) -> bool:
        return bool(self.tests["p_fwe"].notna().any() or len(self.foci) or len(self.effects))

    def findings(self) -> list[str]:
        claims = self._significant_claims
        if self.kind == "mean":
            sentences = self._stated([claim for claim in claims if self._is_sided(claim.name)])
            return sentences + self._about_mean_map(claims)
        return self._stated(claims)

    def exploratory(self) -> list[str]:
        stated = {claim.name for claim in self._significant_claims} - {"map", "asymmetry"}
        claims = self._claims("p_fwe", stated)
        shown = [
            claim.text for claim in claims if self.kind != "mean" or self._is_sided(claim.name)
        ]
        return shown[:_MOST_ASIDE]

    def _stated(self, claims: list[_Claim]) -> list[str]:
        most = _MOST_ASIDE if self.is_aside else _MOST_FINDINGS
        sentences = [claim.text for claim in claims[:most]]
        if self.kind != "mean" and (scale := self._about_scale()):
            after = [n for n, claim in enumerate(claims[:most], 1) if claim.name == "map"]
            sentences.insert(min([*after, len(sentences)]), scale)
        if others := list(dict.fromkeys(words_for(claim.name) for claim in claims[most:])):
            sentences.append(f"The tables have further findings, on {listing(others)}.")
        return sentences or [self._about_nothing()]

    @cached_property
    def _significant_claims(self) -> list[_Claim]:
        return self._claims("p_study")

    def _claims(self, p: str, stated: Collection[str] = ()) -> list[_Claim]:
        """What passes ``p``, apart from the measures that were ``stated`` already."""
        claims = [*self._about_foci(p), *self._about_tests(p, stated)]
        order = {name: place for place, name in enumerate(_ORDER)}
        # Below ten permutations' worth, the order of p is chance.
        floor = max(10 / (self.facts.permutations + 1), 0.002)
        return sorted(claims, key=lambda c: (max(c.p, floor), order.get(c.name, len(order)), c.p))

    def _is_sided(self, name: str) -> bool:
        return name not in ("map", "level", "spectrum")

    def _about_foci(self, p: str) -> Iterator[_Claim]:
        if self.foci.empty:
            return
        passing = self.foci[self.foci[p] < ALPHA]
        if passing.empty:
            return
        if self.kind != "mean":
            passing = passing[
                [not self._repeats_map(row, passing) for _, row in passing.iterrows()]
            ]
        if p != "p_study":
            passing = passing[~(passing["p_study"] < ALPHA)]
        for (image, sign), foci in passing.groupby(["image", np.sign(passing["t"])], sort=False):
            best, *others = (row for _, row in foci.iterrows())
            claim, evidence = self.say.claim(image, sign), self.say.evidence(image, best, p)
            if pd.isna(best["size"]):
                text = (
                    f"{claim} over much of the anatomy, and no place stands out for sure. At the"
                    f" peak, {self.say.place(best)}: {evidence}"
                )
                yield _Claim(image, best[p], self.say.sentence(image, text))
                continue
            size = f"{rounded(best['size']):,.0f} {SIZE_UNITS.get(self.anatomy, 'region(s)')}"
            text = f"{claim} around {self.say.place(best)}: {evidence}, over about {size}"
            text += " at half its height"
            named = [
                self.say.place(row).removeprefix("x, y, z = ") for row in others[: _MOST_PLACES - 1]
            ]
            if (more := len(foci) - _MOST_PLACES) > 0:
                named.append(f"at {more} more foci" if more > 1 else "at one more focus")
            if others:
                text += f"; likewise around {' and '.join(named)}"
            yield _Claim(image, best[p], self.say.sentence(image, text))

    def _repeats_map(self, focus: pd.Series, passing: pd.DataFrame) -> bool:
        """Whether an asymmetry only echoes a focus of the map, which says more: its side."""
        maps = passing[passing["image"] == "map"]
        if focus["image"] == "map":
            return False
        if self.say.partners:
            sides = maps["region"].map({focus["region"]: 1, self.say.partners[focus["region"]]: -1})
            return bool((sides * maps["t"] * focus["t"] > 0).any())
        apart = np.column_stack(
            [maps["x"].abs() - abs(focus["x"]), maps[["y", "z"]] - focus[["y", "z"]]]
        )
        is_near = np.linalg.norm(apart.astype(float), axis=1) < self.facts.widths[-1]
        return bool(
            (is_near & (np.sign(maps["t"] * maps["x"] * focus["x"]) == np.sign(focus["t"]))).any()
        )

    def _about_tests(self, p: str, stated: Collection[str]) -> Iterator[_Claim]:
        passing = self.tests[(self.tests[p] < ALPHA) & ~self.tests["measure"].isin(stated)]
        if passing.empty:
            return
        signs = np.sign(passing["t"].astype(float)).fillna(0)
        for (name, sign), rows in passing.groupby(["measure", signs], sort=False):
            rows = rows.assign(size=-rows["t"].abs().fillna(rows["f"])).sort_values([p, "size"])
            whole, parts = rows[rows["region"] == WHOLE], rows[rows["region"] != WHOLE]
            best, is_sided = (whole if len(whole) else parts).iloc[0], name not in _OF_ONE_PLACE
            regions = [
                ("the seeds of the " if name == SEED_LI else "")
                + region_in_words(str(region), is_sided)
                + _other_bands(region_rows["band"], best["band"])
                for region, region_rows in parts.groupby("region", sort=False)
            ]
            text = self.say.claim(name, sign)
            if whole.empty:
                text += f" in {regions.pop(0)}"
            if pd.notna(best["band"]):
                text += f" in {self.scales.phrase([int(best['band'])])}"
            text += f": {self.say.evidence(name, best, p)}{self._about_bands(best, p)}"
            if regions:
                named = regions[: _MOST_PLACES - 1]
                if len(regions) > len(named):
                    named.append(f"{len(regions) - len(named)} more")
                text += (
                    f"; by region, {'this' if len(whole) else 'it also'} holds in {listing(named)}"
                )
            yield _Claim(name, best[p], self.say.sentence(name, text))

    def _about_bands(self, best: pd.Series, p: str) -> str:
        """A significant band shows power. It is the effect's scale only if others differ."""
        if pd.isna(best["p_bands"]):
            return ""
        rows = self.tests[
            (self.tests["measure"] == best["measure"]) & (self.tests["region"] == WHOLE)
        ]
        sign = np.sign(best["effect"])
        passes = rows[
            (rows[p] < ALPHA) & (np.sign(rows["t"]) == sign) & (rows["band"] != best["band"])
        ]
        text = (
            f"; it also holds in {self.scales.phrase(passes['band'].astype(int))}"
            if len(passes)
            else ""
        )
        if (least := rows["p_bands"].min()) >= ALPHA:
            return f"{text}; there is no sign that the bands differ"
        above = sign * (rows["effect"] - rows["effect"].mean())
        odd = above[rows["p_bands"] == least].abs().idxmax()
        band = int(rows["band"][odd])
        where = f"band {band}" if band == best["band"] else self.scales.phrase([band])
        text += f"; the bands differ, as it is {'stronger' if above[odd] > 0 else 'weaker'} in"
        text += f" {where} than on average ({p_phrase([least])} over the bands)"
        if self.kind == "mean" and not self.facts.has_repeats:
            text += ", though noise dilutes LI in fine bands"
        return text

    def _about_scale(self) -> str:
        if not len(self.effects):
            return ""
        row = self.effects.iloc[0]
        is_located = not significant_map_foci(self.foci).empty
        if not (row["p_study"] < ALPHA or is_located):
            return ""
        if row["basis"] == "focus" and is_located:
            start = "At its first focus, the effect"
        elif self.kind == "mean":
            start = "The mean map"
        elif is_located:
            start = "The effect on the map"
        else:
            start = "There was an effect on the map as a whole, which"
        if pd.isna(row["band"]):
            text = f"{start} was too uncertain to give its scale"
        elif pd.isna(row["wavelength_mm"]):
            text = f"{start} was centred on band {row['band']:.1f} of {len(self.scales.bands)}"  # type: ignore[arg-type]
        else:
            middle, low, high = (
                millimetres(row[name]) for name in ("wavelength_mm", "ci_low", "ci_high")
            )
            text = f"{start} had a wavelength of {middle} mm (95 % interval {low} to {high})"
            text += self._about_shape(row)
        if is_located:
            return f"{text}."
        return self.say.sentence("map", f"{text} (n = {row['n']}, {p_phrase([row['p_study']])})")

    def _about_shape(self, effect: pd.Series) -> str:
        """Say how to picture a wavelength."""
        shape = effect_shape(effect, self.spectrum, self.foci, self.graph)
        if shape.peaks:
            lengths = listing(list(map(millimetres, shape.peaks)))
            return f", which averages two scales, near {lengths} mm"
        if shape.covered:
            return (
                ", which is how it varies from place to place and not how far it reaches: its"
                f" foci cover {100 * shape.covered:.0f} % of the anatomy"
            )
        if shape.has_dip:
            return ", though its spectrum has a dip, and does not tell one scale from two"
        if shape.is_shifted:
            return ", which is how it varies from place to place and not how far it reaches"
        patch = millimetres(effect["wavelength_mm"] / WAVES_PER_PATCH[self.anatomy])
        return f", as a single patch about {patch} mm wide has"

    def _about_mean_map(self, claims: list[_Claim]) -> list[str]:
        """Name the mean map's foci, unless it sits on a baseline."""
        on_map = [claim.text for claim in claims if claim.name == "map"]
        if self.is_aside or self.facts.has_baseline or self.facts.is_series or not on_map:
            return []
        return [*on_map, *filter(None, [self._about_scale()])]

    def _about_nothing(self) -> str:
        is_mean, named = self.kind == "mean", self.facts.measures
        whole = self.tests[(self.tests["region"] == WHOLE) & self.tests["p_fwe"].notna()]
        if is_mean and len(whole):
            whole = whole[[self._is_sided(name) for name in whole["measure"]]]
        if is_mean and whole.empty and not (self.facts.is_corrected and "asymmetry" in named):
            reason = "" if self.facts.is_corrected else ", for lack of a valid mirror"
            return capital(f"{self.say.scope()}the two sides were not compared{reason}.")
        sizes = whole["n"] if len(whole) or not len(self.effects) else self.effects["n"]
        count = f"n = {span(sizes.dropna().tolist() or [self.facts.n_tested], '.0f')}"
        if (least := self.question.get("least_p", 0)) >= ALPHA:
            return (
                f"This test cannot reach p < 0.05: with {count}, and these permutations, p cannot"
                f" fall below {least:.2g}, whatever the data."
            )
        what = {
            "mean": "difference between the sides",
            "predictor": f"relation to {self.terms[0] if self.terms else ''}",
        }.get(self.kind, "interaction" if self.kind in ("interaction", "slopes") else "difference")
        among = f" in {listing(list(map(words_for, named)))}" if named else ""
        ruled_out = self._about_bounds(whole)
        return capital(f"{self.say.scope()}no {what} was found{among} ({count}){ruled_out}.")

    def _about_bounds(self, whole: pd.DataFrame) -> str:
        """Say how large an effect the intervals of the whole graph's tests rule out."""
        if self.kind == "joint":
            return "; the pairs say what is ruled out"
        bounds = []
        for name, rows in whole.dropna(subset="ci_low").groupby("measure", sort=False):
            if name not in ("li", "level", "level_difference", *self.facts.measures):
                continue
            bound = number(rows[["ci_low", "ci_high"]].abs().max(axis=None))
            text = f"±{bound}{self.say.scale(name)} in {words_for(name)}"
            if name in MEASURES:
                is_complete = self.scales.bands is None or len(rows) == len(self.scales.bands)
                text += " in any band" if is_complete else " in any band that was tested"
            bounds.append(text)
        if not bounds:
            return ""
        slopes = f"slopes, for each unit of {listing(self.terms)},"
        effects = {"mean": "means", "predictor": slopes}.get(self.kind, "differences")
        return f"; the 95 % intervals rule out {effects} beyond {listing(bounds)}"


def _other_bands(passing: pd.Series, stated: float) -> str:
    """Name the bands in which a region passes, unless the sentence's own band is among them."""
    if pd.isna(stated) or (passing == stated).any():
        return ""
    return f" (but in {Scales().phrase(passing.astype(int))})"
