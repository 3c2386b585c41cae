"""What was found in single people against controls, as sentences."""

from collections.abc import Iterator

import pandas as pd

from ..cohort.regions import WHOLE
from ..cohort.scan_checks import CHECKS
from ..model.regression import ALPHA
from ..normative.ranking import too_few_controls
from ..results.result import Result
from .quantities import (
    SIZE_UNITS,
    Paragraphs,
    coordinates,
    listing,
    millimetres,
    number,
    p_phrase,
    rounded,
)
from .scores import person_scores

PEAK = ["side_x", "side_y", "side_z"]
SHOWN_MEASURES = "energy", "li", "homotopy"

_MOST_PLACES = 3
"""Sentences on where a person deviates. More would not fit on a sheet."""
_STRIKING_Z = 3.0
_WIDE_SPREAD = 1.5
_ON = {"left": " on the left", "right": " on the right", "both": " on both sides", "midline": ""}
_DIFFUSELY_ON = _ON | {
    "left": ", mainly on the left",
    "right": ", mainly on the right",
    "either": ", on one side or both",
}
_KINDS = {"focal": "focal", "diffuse": "diffuse", "both": "both focal and diffuse"}
_ALONE = {
    "focal": "the focal test",
    "diffuse": "the diffuse test",
    "map": "the map",
    "asymmetry": "the asymmetry",
}


def deviation_findings(result: Result) -> Paragraphs:
    return [
        (
            row.participant_id,
            person_sentences(result, row) + score_sentences(result, row.participant_id),
        )
        for row in people_of(result)
    ]


def score_sentences(result: Result, person: str) -> list[str]:
    scores = rows_of(result, "scores", person)
    return list(person_scores(scores, result.record.context["rulers"])) if len(scores) else []


def rows_of(result: Result, name: str, person: str | None = None) -> pd.DataFrame:
    """Get a table, or one person's rows. It is empty where the results have no such table."""
    table = result.table(name)
    if table is None:
        return pd.DataFrame()
    return table if person is None else table[table["participant_id"] == person]


def people_of(result: Result) -> Iterator[pd.Series]:
    return (row for _, row in rows_of(result, "deviations").iterrows())


def shown_measures(result: Result, person: str) -> pd.DataFrame:
    """Select the measures that a person's page draws."""
    measures = rows_of(result, "measures", person)
    is_whole = (measures["region"] == WHOLE) & measures["band"].notna()
    return measures[is_whole & measures["measure"].isin(SHOWN_MEASURES)]


def stated_extremes(result: Result, person: str) -> pd.DataFrame:
    """Select the rows of a diffuse deviation that are told: the map's, or else its asymmetry's."""
    diffuse = rows_of(result, "diffuse", person)
    if diffuse.empty or "map" not in set(diffuse["image"]):
        return diffuse
    return diffuse[diffuse["image"] == "map"]


def person_sentences(result: Result, row: pd.Series) -> list[str]:
    """Give the verdict on one row of ``deviations.tsv``, and then where the person deviates."""
    context = result.record.context
    adjusted = f", adjusted for {listing(context['covariates'])}" if context["covariates"] else ""
    parts = ", ".join(f"{name} {p_phrase([p])}" for name, p in _single_p(row).items())
    gap = []
    if row.get("gap_size", 0):
        gap = [
            f"This scan has no data over about {_size(result, rounded(row.gap_size))} around"
            f" {row.gap_place}, where all controls have: a lesion, or a small field of view."
        ]
    if pd.isna(row.p):
        return [
            *gap,
            f"So it cannot be called normal. The rest was held against {row.n_controls}"
            f" controls{adjusted}: {parts}.",
        ]
    evidence = f"{row.n_controls} controls{adjusted}: {p_phrase([row.p])} ({parts})"
    if too_few_controls(row.n_controls):
        return [f"Nothing can be concluded from only {evidence}."]
    if row.p >= ALPHA:
        verdict = f"No deviation was found from {evidence}. That does not rule one out."
        return [" ".join([verdict, *_despite_appearances(result, row)])]
    verdict = " ".join([f"This scan deviates from {evidence}.", *_about_kind(result, row)])
    return [verdict, *_about_places(result, row.participant_id), *gap]


def _single_p(row: pd.Series) -> dict[str, float]:
    return {name: row[f"p_{name}"] for name in _ALONE if pd.notna(row.get(f"p_{name}"))}


def _differing_checks(result: Result, person: str) -> list[str]:
    checks = rows_of(result, "checks", person)
    return [CHECKS[name] for name in checks.loc[checks["differs"].astype(bool), "check"]]


def _despite_appearances(result: Result, row: pd.Series) -> Iterator[str]:
    """Say why there is no finding, for each thing on the page that looks like one."""
    person = row.participant_id
    if row.p < 2 * ALPHA:
        further = round(row.p * (row.n_controls + 1)) - 1
        yield f"Only {further} control(s) deviate more, so look at the images."
    if passing := [_ALONE[name] for name, p in _single_p(row).items() if p < ALPHA]:
        yield f"Taken alone, {listing(passing)} would pass, but p allows for all that was tried."
    elif len(rows_of(result, "foci", person)):
        yield "What foci.tsv lists passes in one image alone, but p allows for all that was tried."
    if row.get("largest_z", 0) >= _STRIKING_Z:
        text = (
            f"Its largest |z| is {row.largest_z:.1f}, which {row.n_reaching} of the"
            f" {row.n_controls} controls also reach somewhere."
        )
        if (row.n_reaching + 1) / (row.n_controls + 1) < ALPHA <= row.p_focal:
            text += (
                " The focal test weighs it against the spread of this map's z, and against the"
                " controls' at the same width."
            )
        yield text
    if row.spread >= _WIDE_SPREAD and row.get("p_diffuse", 0) >= ALPHA:
        yield (
            f"Its z is spread {row.spread:.1f} times as widely as expected, but"
            f" {round(row.p_diffuse * (row.n_controls + 1)) - 1} control(s) deviate as diffusely."
        )
    if differing := _differing_checks(result, person):
        yield f"The scan does differ in {listing(differing)}, but that check is no part of p."
    if (shown_measures(result, person)["z_score"].abs() >= _STRIKING_Z).any():
        yield "A band measure lies far out, but those are not corrected, and no part of p."


def _about_kind(result: Result, row: pd.Series) -> Iterator[str]:
    kind, person = row.get("kind"), row.participant_id
    if kind == "focal" and row.p_diffuse < ALPHA:
        yield (
            "The deviation is focal, and may reach further: the diffuse test passes too, though not"
            " without the foci."
        )
    elif kind in _KINDS:
        yield f"The deviation is {_KINDS[kind]}."
    if kind in ("diffuse", "both") and (differing := _differing_checks(result, person)):
        yield (
            f"The scan differs from the controls' in {listing(differing)}, and that alone can cause"
            " a diffuse deviation."
        )
    if result.record.context["notes"][person]:
        yield "Something else could explain this: see the messages."


def _about_places(result: Result, person: str) -> list[str]:
    """A diffuse deviation comes first, since any foci are then its peaks or lie beside it."""
    sentences = [
        _about_extremes(result, part) for _, part in stated_extremes(result, person).iterrows()
    ]
    foci, room = (
        rows_of(result, "foci", person).query("p_study < @ALPHA"),
        _MOST_PLACES - len(sentences),
    )
    sentences += [_about_focus(result, focus) for _, focus in foci.head(room).iterrows()]
    if len(foci) > room:
        sentences.append(f"foci.tsv has {len(foci) - room} more.")
    return sentences


def _about_extremes(result: Result, part: pd.Series) -> str:
    claim, z = _claim(part, _DIFFUSELY_ON)
    text = (
        f"{claim}, in {100 * part['share']:.0f} % of the most extreme tenth of z (about"
        f" {_size(result, rounded(part['size']))}): mean z = {number(z)}{_smoothing(part)},"
        f" {p_phrase([part['p_study']])}."
    )
    if pd.notna(part["places"]):
        text += f" Its main regions: {listing(part['places'].split('; '))}."
    elif pd.notna(part["side_x"]):
        text += f" Its peak is at {coordinates(part[PEAK])}."
    if part["image"] == "asymmetry" and part["side"] != "either":
        # A loss on both sides is seldom equal, and its asymmetry may be all that passes.
        text += " This compares the sides, and the other may be affected too."
    return text + _either_side(part)


def _about_focus(result: Result, focus: pd.Series) -> str:
    claim, z = _claim(focus, _ON)
    places = [] if pd.isna(focus["x"]) else [coordinates(focus[PEAK])]
    name = focus.get("side_place", focus["side_region"])
    if pd.notna(name):
        places.append(f"({name})" if places else name)
    return (
        f"{claim}, around {' '.join(places)}, over about {_size(result, focus['size'])}: by"
        f" {number(abs(focus['unsmoothed']))} at the peak; z = {number(z)}{_smoothing(focus)},"
        f" {p_phrase([focus['p_study']])}.{_either_side(focus)}"
    )


def _claim(row: pd.Series, sides: dict[str, str]) -> tuple[str, float]:
    """Say what is higher or lower and on which side, and give z with that sign."""
    is_map, side = row["image"] == "map", row["side"]
    # An asymmetry is listed as left less right. Told from the right, its sign turns round.
    z = -row["z_score"] if not is_map and side == "right" else row["z_score"]
    more = "higher" if z > 0 else "lower"
    if is_map:
        return f"The map is {more} than expected{sides.get(side, '')}", z
    this, other = ("right", "left") if side == "right" else ("left", "right")
    return f"The {this} side is {more} than expected from the {other}", z


def _either_side(row: pd.Series) -> str:
    is_open = row["image"] == "asymmetry" and row["side"] == "either"
    return " Either side could be the cause." if is_open else ""


def _smoothing(row: pd.Series) -> str:
    if not row["width"]:
        return ""
    return " when smoothed" + ("" if pd.isna(row["fwhm"]) else f" by {millimetres(row['fwhm'])} mm")


def _size(result: Result, size: float) -> str:
    return f"{size:,.0f} {SIZE_UNITS.get(type(result.graph.anatomy), 'region(s)')}"
