"""One contrast's rows of a cohort's tables, and a claim for each measure that passes."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..cohort.regions import WHOLE
from ..measures.levels import SEED_LI
from ..model.regression import ALPHA
from ..results.cohort_record import CohortFacts
from ..results.result import Result
from .claims import Evidence, Phrasing, capital, region_in_words, words_for
from .quantities import SIZE_UNITS, Scales, listing, p_phrase, rounded

_MOST_PLACES = 3
_ORDER = ("map", "asymmetry", "level_difference", "level", "conventional_li", "li")
"""Among equally significant results, those in the map's own units come first."""
_OF_ONE_PLACE = "level", "energy", "fraction"
_COLUMNS = ["band", "n", "effect", "ci_low", "ci_high", "t", "f", "p_fwe", "p_study", "p_bands"]


def cohort_tables(result: Result) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the measures and the tests. Version 0.1 had those of whole-graph LI alone."""
    measures, tests = result.table("measures"), result.table("tests")
    if measures is None or tests is None:
        measures, tests = result.table("indices"), result.table("laterality")
        assert measures is not None and tests is not None
        return measures.assign(region=WHOLE), tests.assign(measure="li", region=WHOLE)
    return measures, tests


@dataclass(frozen=True)
class Claim:
    """One sign of one measure, level or image."""

    name: str
    evidence: Evidence
    brief: list[str]
    """Its sentences, without the evidence."""
    in_full: str


class ContrastTests:
    def __init__(self, result: Result, name: str, facts: CohortFacts) -> None:
        self.result, self.name, self.facts = result, name, facts
        self.kind, self.scales = facts.questions[name]["kind"], Scales(result.table("bands"))
        measures = cohort_tables(result)[1]
        tests = [measures[measures["contrast"] == name], self.rows("level_tests")]
        self.tests = pd.concat(
            [rows for rows in tests if len(rows)] or tests[:1], ignore_index=True
        )
        self.tests[[column for column in _COLUMNS if column not in self.tests]] = np.nan
        self.foci, self.effects = self.rows("foci"), self.rows("effects")
        self.say = Phrasing(name, facts, result.graph.anatomy, result.table("checks"))

    def rows(self, table_name: str, image: str | None = None) -> pd.DataFrame:
        if (table := self.result.table(table_name)) is None:
            return pd.DataFrame()
        rows = table[table["contrast"] == self.name]
        return rows if image is None else rows[rows["image"] == image]

    @property
    def was_tested(self) -> bool:
        return bool(self.tests["p_fwe"].notna().any() or len(self.foci) or len(self.effects))

    @property
    def is_baseline(self) -> bool:
        """Whether this is a mean map of one sign, where it is no news that it is not 0."""
        return self.kind == "mean" and (self.facts.is_series or self.facts.has_baseline)

    def size(self, amount: float) -> str:
        if unit := SIZE_UNITS.get(type(self.result.graph.anatomy)):
            return f"{rounded(amount):,.0f} {unit}"
        return f"{amount:,.0f} region{'' if round(amount) == 1 else 's'}"

    @cached_property
    def findings(self) -> list[Claim]:
        """The measures and levels that pass ``p_study``, the surest first."""
        return self._in_order(self._about_tests("p_study"))

    @cached_property
    def exploratory(self) -> list[Claim]:
        """What passes ``p_fwe`` alone. Of a mean, only its sides are of interest."""
        stated = {claim.name for claim in self.findings}
        claims = self._in_order([*self._exploratory_foci(), *self._about_tests("p_fwe", stated)])
        return [c for c in claims if self.kind != "mean" or c.name not in ("map", "level")]

    def _in_order(self, claims: Iterable[Claim]) -> list[Claim]:
        order = {name: place for place, name in enumerate(_ORDER)}
        # Below ten permutations' worth, the order of p is chance.
        floor = max(10 / (self.facts.permutations + 1), 0.002)

        def rank(claim: Claim) -> tuple[float, int, float]:
            p = claim.evidence.p
            return max(p, floor), order.get(claim.name, len(order)), p

        return sorted(claims, key=rank)

    def _exploratory_foci(self) -> Iterator[Claim]:
        if self.foci.empty:
            return
        foci = self.foci[(self.foci["p_fwe"] < ALPHA) & ~(self.foci["p_study"] < ALPHA)]
        for (image, sign), alike in foci.groupby(["image", np.sign(foci["t"])], sort=False):
            best = alike.iloc[0]
            claim = f"{self.say.claim(image, sign)} around {self.say.place(best)}"
            text = f"{claim}: {self.say.evidence(image, best, 'p_fwe')}"
            if len(alike) > 1:
                text += f"; foci.tsv has {len(alike) - 1} more"
            evidence = Evidence.of("peak", best, "p_fwe")
            yield Claim(image, evidence, [capital(f"{claim}.")], self.say.sentence(image, text))

    def _about_tests(self, p: str, stated: Collection[str] = ()) -> Iterator[Claim]:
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
            text, what = (
                self.say.claim(name, sign),
                self.say.sided(words_for(name).removeprefix("the ")),
            )
            if whole.empty:
                text += f" in {regions.pop(0)}"
            brief = self._in_brief(text, rows[rows["region"] == best["region"]])
            if pd.notna(best["band"]):
                text += f" in {self.scales.phrase([int(best['band'])])}"
                what += f"{self.say.scale(name)}, band {best['band']:.0f}"
            text += f": {self.say.evidence(name, best, p)}{self._about_bands(best, p)}"
            if regions:
                named = regions[: _MOST_PLACES - 1]
                if len(regions) > len(named):
                    named.append(f"{len(regions) - len(named)} more")
                text += (
                    f"; by region, {'this' if len(whole) else 'it also'} holds in {listing(named)}"
                )
            yield Claim(name, Evidence.of(what, best, p), brief, self.say.sentence(name, text))

    def _in_brief(self, claim: str, passing: pd.DataFrame) -> list[str]:
        if passing["band"].isna().all():
            return [capital(f"{claim}.")]
        sentences = [capital(f"{claim} in {self.scales.phrase(passing['band'].astype(int))}.")]
        p_bands = self.tests.loc[self.tests["measure"] == passing["measure"].iloc[0], "p_bands"]
        if passing["p_bands"].notna().any() and p_bands.min() >= ALPHA:
            sentences.append("There is no sign that the bands differ in this.")
        return sentences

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


def _other_bands(passing: pd.Series, stated: float) -> str:
    """Name the bands in which a region passes, unless the sentence's own band is among them."""
    if pd.isna(stated) or (passing == stated).any():
        return ""
    return f" (but in {Scales().phrase(passing.astype(int))})"
