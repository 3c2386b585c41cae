"""A contrast's three answers: where, at what scale, and on which side.

Each states what passed ``p_study``, with its size, or else what the data rule out.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..cohort.regions import WHOLE
from ..graphs.anatomy import SurfaceAnatomy, VoxelAnatomy
from ..graphs.kinds import graph_title
from ..measures.band_measures import SIDED
from ..measures.levels import LEVELS, SEED_LI
from ..model.regression import ALPHA
from ..results.side_names import side_names
from .claims import Evidence, capital, words_for
from .contrast_tests import Claim, ContrastTests
from .effect_shape import effect_shape
from .quantities import SIZE_UNITS, listing, millimetres, number
from .regions_reached import by_sign, point_of, where_phrase

WHERE, SCALE, SIDE = "Where", "At what scale", "On which side"
KEYS = {WHERE: "where", SCALE: "scale", SIDE: "side"}
MOST_REGIONS = 4, 2
"""Named for an extent's leading sign, and for the other."""
WAVES_PER_PATCH: dict[type, float] = {SurfaceAnatomy: 3.56, VoxelAnatomy: 2.62}
"""A Gaussian patch's geometric mean wavelength over its FWHM, in two and in three dimensions."""
_BOUNDED_WIDTH = 2
_OF_SIDES = {
    *("li", "li_uncorrected", "abs_li", "homotopy", SEED_LI, *SIDED),
    *(name for name, level in LEVELS.items() if level.is_sided),
}
_OF_NO_SIDE = {"abs_li", "homotopy"}
"""They compare the sides, and name neither."""
_NEITHER = "Neither side was found to show more of an effect than the other."


@dataclass
class Answer:
    question: str
    sentences: list[str] = field(default_factory=list)
    evidence: list[Evidence] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    """Those of the tables that it states."""
    has_finding: bool = False

    def state(self, sentences: list[str], evidence: Evidence, caveats: list[str]) -> None:
        """Add a finding. A caveat that it shares with an earlier one moves behind both."""
        earlier = [sentence for sentence in self.sentences if sentence not in caveats]
        self.sentences, self.has_finding = [*earlier, *sentences, *caveats], True
        self.evidence.append(evidence)


def three_answers(tests: ContrastTests) -> list[Answer]:
    if (least := tests.facts.questions[tests.name].get("least_p", 0)) >= ALPHA:
        reason = (
            "This test cannot reach p < 0.05: with so few people or permutations, p cannot fall"
            f" below {least:.2g}, whatever the data."
        )
        return [Answer(WHERE, [reason]), *(Answer(q, ["Nor can this."]) for q in (SCALE, SIDE))]
    where = _where(tests)
    return [where, _scale(tests, where.has_finding), _side(tests)]


def _where(tests: ContrastTests) -> Answer:
    answer = Answer(WHERE)
    if tests.is_baseline:
        answer.sentences.append(
            "The maps have one sign throughout, so it is no news where their mean is not 0. To ask"
            " where, compare groups or conditions."
        )
        return answer
    _state_extent(answer, tests, "map")
    if answer.has_finding:
        return answer
    _state_first(answer, tests, {"level"})
    if reason := _why_untested(tests, "map"):
        answer.sentences.append(reason)
    elif answer.has_finding:
        answer.sentences.append("No one place stands out.")
    elif (tests.effects["p_study"] < ALPHA).any():
        answer.sentences.append("No place stands out, though the map as a whole shows an effect.")
    else:
        answer.sentences.append(f"No {_effect_noun(tests)} was found at any one place.")
    if not answer.has_finding:
        bounds = [_whole_bound(answer, tests, "level", "in the map's mean")]
        _rule_out(answer, tests, [*bounds, _local_bound(tests, "map")])
    return answer


def _scale(tests: ContrastTests, is_located: bool) -> Answer:
    answer = Answer(SCALE)
    effect = next((row for _, row in tests.effects.iterrows()), None)
    has_effect = effect is not None and (is_located or effect["p_study"] < ALPHA)
    if effect is not None and has_effect and pd.notna(effect["band"]):
        _state_wavelength(answer, tests, effect)
        return answer
    if has_effect:
        answer.sentences.append("The effect is too uncertain to give its scale.")
    _state_first(answer, tests, set(tests.tests["measure"]) - _OF_SIDES - {"level"})
    if not answer.sentences:
        reason = _why_untested(tests, "spectrum")
        answer.sentences.append(reason or f"No {_effect_noun(tests)} was found at any scale.")
    if not answer.has_finding:
        if _why_untested(tests, "spectrum"):
            bound = _whole_bound(answer, tests, "energy", "in any band")
        else:
            largest = np.sqrt(max(tests.rows("scales")["ci_high"].max(), 0))
            bound = largest, "(root mean square) in any band"
        _rule_out(answer, tests, [bound])
    return answer


def _side(tests: ContrastTests) -> Answer:
    answer = Answer(SIDE)
    _state_extent(answer, tests, "asymmetry")
    # Beside places, only the sides as wholes add something that is as plain.
    names = _OF_SIDES & LEVELS.keys() if answer.has_finding else _OF_SIDES - _OF_NO_SIDE
    _state_first(answer, tests, names)
    if answer.has_finding:
        return answer
    _state_first(answer, tests, _OF_NO_SIDE)
    if answer.has_finding:
        if any(map(tests.facts.asks_for, ("li", "asymmetry", "level_difference"))):
            answer.sentences.insert(0, _NEITHER)
        return answer
    is_tested = tests.tests["measure"].isin(_OF_SIDES) & tests.tests["p_study"].notna()
    if not is_tested.any() and (_why_untested(tests, "asymmetry") or not tests.facts.is_corrected):
        reason = "" if tests.facts.is_corrected else ", for lack of a valid mirror"
        answer.sentences.append(f"The two sides were not compared{reason}.")
        return answer
    if tests.kind == "mean":
        answer.sentences.append("No difference between the sides was found.")
    else:
        answer.sentences.append(_NEITHER)
    bounds = [
        _whole_bound(
            answer,
            tests,
            "level_difference",
            tests.say.sided("in left − right over the whole sides"),
        ),
        _local_bound(tests, "asymmetry"),
        _whole_bound(answer, tests, "li", "in LI in any band"),
    ]
    _rule_out(answer, tests, bounds)
    return answer


def _state_first(answer: Answer, tests: ContrastTests, names: set[str]) -> None:
    """State the surest finding among some measures and levels, and any of its opposite sign."""
    claims = [claim for claim in tests.findings if claim.name in names]
    for claim in [claim for claim in claims if claim.name == claims[0].name]:
        answer.state(claim.brief, claim.evidence, tests.say.caveats(claim.name))
        answer.claims.append(claim)


def _state_extent(answer: Answer, tests: ContrastTests, image: str) -> None:
    anatomy, foci = tests.result.graph.anatomy, tests.rows("foci", image)
    for most, (sign, peaks) in zip(MOST_REGIONS, by_sign(tests.rows("peaks", image)), strict=False):
        passing = foci[(foci["p_study"] < ALPHA) & (sign * foci["t"] > 0)]
        claim = tests.say.claim(image, sign)
        if image == "asymmetry" and tests.kind != "mean":
            claim, peaks = _on_affected_side(tests, sign, peaks)
        size, has_size = tests.size(peaks["size"].sum()), type(anatomy) in SIZE_UNITS
        if has_size and image == "map":
            share = _percent(peaks["size"].sum() / anatomy.sizes.sum())
            size += f" ({share} of {_whole(tests.result.record.graph)})"
        text = f"{claim} over {size}" if has_size or len(peaks) > most else claim.removesuffix(",")
        if len(passing) and pd.isna(passing["size"].iloc[0]):
            sentences = [capital(f"{text}."), "No place stands out for sure from the rest."]
        else:
            sentences = [capital(f"{text}, {where_phrase(peaks, most, has_size)}.")]
        answer.state(sentences, _at_peak(tests, passing, peaks), tests.say.caveats(image))


def _on_affected_side(
    tests: ContrastTests, sign: int, peaks: pd.DataFrame
) -> tuple[str, pd.DataFrame]:
    """Say which side shows more of the effect, if that is known for most of an asymmetry."""
    for side, other, direction in ("left", "right", sign), ("right", "left", -sign):
        regions = peaks[peaks["side"] == side_names(tests.facts)[side]]
        if 2 * regions["size"].sum() > peaks["size"].sum():
            claim = tests.say.claim("map", direction)
            more = tests.say.sided(f"more so on the {side} than on the {other}")
            return f"{claim}, {more},", regions
    return tests.say.claim("asymmetry", sign), peaks


def _at_peak(tests: ContrastTests, foci: pd.DataFrame, peaks: pd.DataFrame) -> Evidence:
    """Give the strongest focus's effect. Without a focus, the extent's own has no interval."""
    peak = (foci if len(foci) else peaks).iloc[0]
    what = "peak" if peak["image"] == "map" else tests.say.sided("left − right")
    what += f" at {peak['place'] if pd.isna(peak['x']) else point_of(peak)}"
    if foci.empty:
        return Evidence(what, peak["effect"], p=peak["p"])
    if peak["width"]:
        what += ", smoothed" + ("" if pd.isna(peak["fwhm"]) else f" {millimetres(peak['fwhm'])} mm")
    return Evidence.of(what, peak)


def _state_wavelength(answer: Answer, tests: ContrastTests, effect: pd.Series) -> None:
    subject = "The mean map" if tests.kind == "mean" else "The effect"
    # At a focus, the spectrum's own test is not what shows the effect.
    p = effect["p_study"] if effect["p_study"] < ALPHA else np.nan
    if effect["basis"] == "focus":
        subject = "At its strongest focus, the effect"
    if pd.isna(effect["wavelength_mm"]):
        count = tests.result.bands.frame.n_bands
        sentences = [f"{subject} is centred on band {effect['band']:.1f} of {count}."]
        evidence = Evidence("band, from coarse to fine", effect["band"], p=p)
    else:
        sentences = [f"{subject} has a wavelength of {millimetres(effect['wavelength_mm'])} mm."]
        sentences.append(_about_shape(tests, effect))
        middle, low, high = effect[["wavelength_mm", "ci_low", "ci_high"]]
        evidence = Evidence("wavelength in mm", middle, low, high, p)
    answer.state(sentences, evidence, tests.say.caveats("map"))


def _about_shape(tests: ContrastTests, effect: pd.Series) -> str:
    """Say how to picture a wavelength."""
    graph = tests.result.graph
    shape = effect_shape(effect, tests.rows("scales"), tests.foci, tests.rows("peaks"), graph)
    if shape.peaks:
        return f"That averages two scales, near {listing(list(map(millimetres, shape.peaks)))} mm."
    if shape.is_widespread or tests.is_baseline:
        return "That is how it varies from place to place, and not how far it reaches."
    if shape.has_dip:
        return "Its spectrum has a dip, and does not tell one scale from two."
    patch = millimetres(effect["wavelength_mm"] / WAVES_PER_PATCH[type(graph.anatomy)])
    return f"That is the scale of a patch about {patch} mm wide."


def _why_untested(tests: ContrastTests, name: str) -> str:
    """Say why the map, its asymmetry or its spectrum can give no finding, if so."""
    if tests.kind == "joint":
        return "The pairs of this joint test answer that."
    if not tests.facts.widths:
        return "Each person's map lies in a space of its own, so that was not tested."
    if not tests.facts.asks_for(name):
        return f"The {name} was not among the measures that were named beforehand."
    if name == "spectrum" and tests.facts.is_series:
        return "Time series have no mean pattern to give a wavelength."
    if tests.effects.empty if name == "spectrum" else tests.rows("bounds", name).empty:
        return "Too few people have data in the same places to test that."
    return ""


def _effect_noun(tests: ContrastTests) -> str:
    if tests.kind == "predictor":
        return f"relation to {tests.name}"
    nouns = {"mean": "departure from 0", "interaction": "interaction", "slopes": "interaction"}
    return nouns.get(tests.kind, "difference")


_Bound = tuple[float, str] | None
"""The size that is ruled out, and in what."""


def _whole_bound(answer: Answer, tests: ContrastTests, name: str, words: str) -> _Bound:
    """Bound a measure or level over the whole graph, and show the test that sets the bound."""
    table = tests.tests
    rows = table[(table["measure"] == name) & (table["region"] == WHOLE)].dropna(subset="ci_low")
    if rows.empty:
        return None
    ends = rows[["ci_low", "ci_high"]].abs().max(axis=1)
    widest, what = rows.loc[ends.idxmax()], tests.say.sided(words_for(name).removeprefix("the "))
    if pd.notna(widest["band"]):
        what += f"{tests.say.scale(name)}, band {widest['band']:.0f}"
        if len(rows) < tests.result.bands.frame.n_bands:
            words += " that was tested"
    answer.evidence.append(Evidence.of(what, widest))
    return ends.max(), f"{tests.say.scale(name)} {words}".strip()


def _local_bound(tests: ContrastTests, image: str) -> _Bound:
    if _why_untested(tests, image):
        return None
    row = tests.rows("bounds", image).iloc[_BOUNDED_WIDTH]
    width = "" if pd.isna(row["fwhm"]) else f" by {millimetres(row['fwhm'])} mm"
    return row["bound"], f"at any place when smoothed{width}"


def _rule_out(answer: Answer, tests: ContrastTests, bounds: list[_Bound]) -> None:
    sizes = [f"±{number(size)} {words}" for size, words in filter(None, bounds)]
    if sizes:
        effects = "means" if tests.kind == "mean" else "differences"
        effects = "slopes" if tests.say.is_slope else effects
        answer.sentences.append(f"The data rule out {effects} beyond {listing(sizes)}.")


def _whole(graph: dict[str, Any]) -> str:
    """Any mask of voxels makes a graph of the cerebellum's kind."""
    return "all voxels" if graph["kind"] == "cerebellum" else f"the {graph_title(graph).lower()}"


def _percent(share: float) -> str:
    return f"{100 * share:.{0 if share >= 0.095 else 1}f} %" if share >= 0.001 else "under 0.1 %"
