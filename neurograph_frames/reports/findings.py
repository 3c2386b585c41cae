"""What a cohort's tests found, in plain sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..core.results import Result
from ..graphs.anatomy import SurfaceAnatomy, VoxelAnatomy
from ..group.facts import CohortFacts
from ..group.regions import WHOLE
from ..stats.measures import MEASURES
from .wording import Scales, coordinates, listing, p_phrase, span

ALPHA = 0.05

_MOST_REGIONS = 3
_SIZE_UNITS: dict[type, str] = {SurfaceAnatomy: "mm²", VoxelAnatomy: "mm³"}


def cohort_findings(result: Result) -> list[tuple[str, list[str]]]:
    """Give each contrast's name and sentences, the comparisons that were asked for first."""
    tests, clusters = cohort_tables(result)[1], result.table("clusters")
    facts, scales = CohortFacts.of(result.record), Scales(result.table("bands"))
    found, unit = [], _SIZE_UNITS.get(type(result.graph.anatomy), "region(s)")
    for name in in_reading_order(facts):
        rows = tests[(tests["contrast"] == name) & tests["t"].notna()]
        if rows.empty:
            continue
        question = _Question(name, facts, scales)
        sentences = list(question.about_tables(rows))
        if clusters is not None:
            sentences += question.about_clusters(clusters[clusters["contrast"] == name], unit)
        found.append((name, sentences))
    return found


def cohort_tables(result: Result) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the measures and the tests. Version 0.1 had those of whole-graph LI alone."""
    measures, tests = result.table("measures"), result.table("tests")
    if measures is None or tests is None:
        measures, tests = result.table("indices"), result.table("laterality")
        assert measures is not None and tests is not None
        return measures.assign(region=WHOLE), tests.assign(measure="li", region=WHOLE)
    return measures, tests


def in_reading_order(facts: CohortFacts) -> list[str]:
    def rank(name: str) -> tuple[bool, bool]:
        question = facts.questions[name]
        return question["kind"] == "mean", not question["terms"]

    return sorted(facts.questions, key=rank)


class _Question:
    def __init__(self, name: str, facts: CohortFacts, scales: Scales) -> None:
        self.kind, self.terms = facts.questions[name]["kind"], facts.questions[name]["terms"]
        self.scales = scales

    def about_tables(self, rows: pd.DataFrame) -> Iterator[str]:
        significant, count, quiet = rows[rows["p_fwe"] < ALPHA], int(rows["n"].max()), []
        for measure in rows["measure"].unique():
            own = significant[significant["measure"] == measure]
            whole = own[own["region"] == WHOLE]
            for sign, part in whole.groupby(np.sign(whole["t"])):
                claim = f"{self._claim(measure, sign)} in {self.scales.phrase(part['band'])}"
                yield _sentence(f"{claim}: {self._evidence(measure, part, count)}")
            if len(regions := own[own["region"] != WHOLE]):
                yield self._about_regions(measure, regions)
            elif whole.empty:
                quiet.append(measure)
        if quiet:
            yield self._about_nothing(quiet, rows[rows["measure"].isin(quiet)], count)

    def about_clusters(self, clusters: pd.DataFrame, unit: str) -> Iterator[str]:
        # That a band map's mean is not zero is rarely news; the table and the figures have it.
        for image in ["laterality"] if self.kind == "mean" else ["laterality", "map"]:
            own = clusters[(clusters["image"] == image) & (clusters["p_fwe"] < ALPHA)]
            if own.empty:
                continue
            best = own.loc[own["mass"].idxmax()]
            # A laterality cluster is listed on the left, but is as much about its mirror image.
            place = (
                best["region"]
                if "region" in best
                else coordinates(best[["x", "y", "z"]], on_both_sides=image == "laterality")
            )
            claim = self._claim("li" if image == "laterality" else "map", np.sign(best["peak_t"]))
            of = f"the strongest of {len(own)} clusters" if len(own) > 1 else "one cluster"
            yield _sentence(
                f"locally, {claim} around {place} in {self.scales.phrase([best['band']])}: {of},"
                f" {best['size']:,.0f} {unit}, corrected {p_phrase([best['p_fwe']])}"
            )

    def _claim(self, measure: str, sign: float) -> str:
        if self.kind == "mean":
            sides = ("left", "right")[:: int(sign)]
            scope = f"in {self.terms[0]}, " if self.terms else ""
            if measure != "li":
                return f"{scope}{MEASURES[measure].words} was {'above' if sign > 0 else 'below'} 0"
            return "{}the {} side held more energy than the {}".format(scope, *sides)
        words = MEASURES[measure].words if measure in MEASURES else "the band's signal"
        more = ("more leftward", "more rightward") if measure == "li" else ("higher", "lower")
        if self.kind == "predictor":
            return f"{words} was {more[int(sign < 0)]} with greater {self.terms[0]}"
        if self.kind == "interaction":
            how = "positively" if sign > 0 else "negatively"
            return f"the difference {self.terms[0]} in {words} varied {how} with {self.terms[1]}"
        return f"{words} was {more[int(sign < 0)]} in {self.terms[0]} than in {self.terms[1]}"

    def _evidence(self, measure: str, rows: pd.DataFrame, count: int) -> str:
        mean, scale = f"mean {MEASURES[measure].words}", MEASURES[measure].scale
        what = {"mean": mean, "predictor": "slope"}.get(self.kind, "difference")
        effect = f"{what} {span(rows['effect'], '.2g')}{scale and f' in {scale}'}"
        if len(rows) == 1 and "ci_low" in rows:
            low, high = (span([rows[end].iloc[0]], ".2g") for end in ("ci_low", "ci_high"))
            effect += f" (95 % interval {low} to {high})"
        t = span(rows["t"], ".1f")
        return f"{effect}, t = {t}, corrected {p_phrase(rows['p_fwe'].tolist())}, n = {count}"

    def _about_regions(self, measure: str, rows: pd.DataFrame) -> str:
        best = rows.loc[rows["t"].abs().sort_values(ascending=False).index].drop_duplicates(
            "region"
        )
        parts = []
        for sign, part in best.groupby(np.sign(best["t"]), sort=False):
            named = [
                f"{row.region} ({self.scales.label(row.band)}, t = {span([row.t], '.1f')})"
                for row in part.head(_MOST_REGIONS).itertuples()
            ]
            named += [f"{len(part) - _MOST_REGIONS} more"] * (len(part) > _MOST_REGIONS)
            parts.append(f"{self._claim(measure, sign)} in {listing(named)}")
        return _sentence("by region, " + "; ".join(parts))

    def _about_nothing(self, measures: list[str], rows: pd.DataFrame, count: int) -> str:
        least = f"smallest corrected {p_phrase([rows['p_fwe'].min()])}, n = {count}"
        if self.kind == "mean" and measures == ["li"]:
            scope = f"in {self.terms[0]}, " if self.terms else ""
            return _sentence(
                f"{scope}no band differed significantly between the sides as wholes ({least})"
            )
        words = listing([MEASURES[name].words for name in measures])
        return _sentence(f"no band showed a significant effect on {words} ({least})")


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
