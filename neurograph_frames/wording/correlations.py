"""What a comparison of maps found: which references an effect follows, and at what scale."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..model.mirroring import about_mirroring
from ..model.regression import ALPHA
from ..results.cohort_record import CohortFacts
from ..results.result import Result
from .answers import Answer
from .claims import Evidence, contrast_title
from .findings import ContrastFindings
from .methods import graph_sentence
from .quantities import Scales, listing, number

_MOST_NAMED = 3
_FOLLOWS, _SCALE, _COUPLED = "What does it follow", "At what scale", "Are a person's maps coupled"


def effect_title(about: Mapping[str, Any]) -> str:
    """Name a contrast by what a comparison's record keeps of it."""
    return contrast_title(about["contrast"], CohortFacts(**about["facts"]))


def by_strength(table: pd.DataFrame) -> list[pd.DataFrame]:
    """Part ``correlations.tsv`` by reference: first those credited, then those with a finding."""

    def rank(rows: pd.DataFrame) -> tuple[bool, bool, float]:
        passing = _passing(rows)
        return (
            _credited(rows).empty,
            passing.empty,
            -(passing if len(passing) else rows)["r"].abs().max(),
        )

    return sorted((rows for _, rows in table.groupby("reference", sort=False)), key=rank)


def correlation_findings(result: Result) -> ContrastFindings:
    context, table = result.record.context, result.table("correlations")
    assert table is not None
    title = f"{effect_title(context['effect'])} (n = {context['effect']['n']})"
    if other := context.get("other"):
        title += f", against {_lowered(effect_title(other))} of other results (n = {other['n']})"
        table = table.assign(reference="the other effect")
    answers = _about_references(by_strength(table), context["effect"])
    if (coupling := result.table("coupling")) is not None:
        answers.append(_about_coupling(coupling))
    return ContrastFindings(title, answers)


def _passing(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["p_fwe"] < ALPHA]


def _credited(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the findings that the other references do not account for."""
    passing = _passing(rows)
    return passing[(passing["p_partial"] < ALPHA) & (passing["partial_r"] * passing["r"] > 0)]


def _about_references(references: list[pd.DataFrame], effect: Mapping[str, Any]) -> list[Answer]:
    follows, scale = Answer(_FOLLOWS), Answer(_SCALE)
    passing = [rows for rows in references if len(_passing(rows))]
    credited = (
        passing if len(references) == 1 else [rows for rows in passing if len(_credited(rows))]
    )
    for rows in credited[:_MOST_NAMED]:
        findings, name = _passing(rows) if len(references) == 1 else _credited(rows), _name(rows)
        best = _strongest(findings)
        beyond = ", beyond what the other references explain" if len(references) > 1 else ""
        direction = _direction(best["r"], effect["sign"])
        sentence = f"{_subject([findings])} is {direction} where {name} is higher{beyond}."
        follows.state([sentence], _evidence(best), [])
        if len(references) > 1:
            follows.evidence.append(
                Evidence("given the others", best["partial_r"], p=best["p_partial"])
            )
        _state_scale(scale, rows, findings, best)
    if len(credited) > _MOST_NAMED:
        follows.sentences.append(
            f"Beyond the others, it also follows {_names(credited[_MOST_NAMED:])}."
        )
    if shared := passing[len(credited) :]:
        best = _strongest(shared[0])
        sentences = [
            f"{_subject(shared)} {'also ' if credited else ''}correlates {_with_whom(shared)}."
        ]
        owner = "it" if len(shared) == 1 else "any one of them"
        sentences.append(
            f"The other references could explain that, so it is not credited to {owner}."
        )
        follows.state(sentences, _evidence(best), [])
        if not credited:
            _state_scale(scale, shared[0], _passing(shared[0]), best)
    if not passing:
        _state_nothing(follows, scale, pd.concat(references), effect["least_p"])
    return [follows, scale]


def _strongest(rows: pd.DataFrame) -> pd.Series:
    passing = _passing(rows)
    return passing.iloc[int(passing["r"].abs().argmax())]


def _subject(references: list[pd.DataFrame]) -> str:
    """What holds in a band can have the other sign over the whole map."""

    def is_overall(rows: pd.DataFrame) -> bool:
        passing = _passing(rows)
        return bool((passing["band"].isna() & (passing["r"] * _strongest(rows)["r"] > 0)).any())

    return "The effect" if all(map(is_overall, references)) else "At some scales, the effect"


def _with_whom(references: list[pd.DataFrame]) -> str:
    """Name references by the sign of their strongest finding."""
    phrases = []
    for sign, word in (1, "positively"), (-1, "negatively"):
        if alike := [rows for rows in references if sign * _strongest(rows)["r"] > 0]:
            phrases.append(f"{word} with {_names(alike)}")
    return ", and ".join(phrases)


def _direction(r: float, sign: int) -> str:
    """A loss that is smaller somewhere is less negative there, and not more positive."""
    if r * sign < 0:
        return "less positive" if sign > 0 else "less negative"
    return "more positive" if r > 0 else "more negative"


def _state_scale(answer: Answer, rows: pd.DataFrame, stated: pd.DataFrame, best: pd.Series) -> None:
    """Name the bands among the findings that were ``stated`` of a reference's ``rows``."""
    findings = stated.dropna(subset="band")
    scales, name = (
        Scales(rows.dropna(subset="band").assign(wavelength_long_mm=float("nan"))),
        _name(rows),
    )
    alike, opposed = (findings[sign * findings["r"] * best["r"] > 0] for sign in (1, -1))
    if alike.empty:
        sentences = [f"With {name}, that holds over the whole map, and in no one band for sure."]
    else:
        sentences = [f"With {name}, that holds in {scales.phrase(alike['band'].astype(int))}."]
    if len(opposed):
        sentences.append(f"It is the other way in {scales.phrase(opposed['band'].astype(int))}.")
    strongest = best if alike.empty else alike.loc[alike["r"].abs().idxmax()]
    answer.state(sentences, _evidence(strongest), [])


def _state_nothing(follows: Answer, scale: Answer, table: pd.DataFrame, least_p: float) -> None:
    if least_p >= ALPHA:
        follows.sentences.append(f"With so few people, p cannot fall below {least_p:.2g}.")
        scale.sentences.append("So nothing can be found in any band.")
        return
    names = list(dict.fromkeys(table["reference"]))
    subject = names[0] if len(names) == 1 else f"any of the {len(names)} references"
    follows.sentences.append(f"The effect was not found to follow {subject}.")
    scale.sentences.append("No band has a finding.")
    for answer, rows in (
        (follows, table[table["band"].isna()]),
        (scale, table.dropna(subset="band")),
    ):
        if (rows := rows.dropna(subset=["r", "p"])).empty:
            continue
        largest = rows.loc[rows["r"].abs().idxmax()]
        answer.evidence.append(_evidence(largest))
        if largest["p"] < ALPHA:
            reason = "passes only before correction for all that was tried"
        elif largest["p_space"] >= ALPHA:
            reason = "is no more than other maps of the same smoothness give"
        else:
            reason = "is no more than chance gives in so many people"
        scope = "over the whole map" if answer is follows else "in a band"
        answer.sentences.append(f"The largest r {scope}, {number(largest['r'])}, {reason}.")


def _about_coupling(table: pd.DataFrame) -> Answer:
    answer, passing = Answer(_COUPLED), _passing(table)
    best = table.loc[table["p_fwe"].idxmin()]
    people = f"In the {best['n']:.0f} people whose id is in both, a person's two maps"
    if passing.empty:
        answer.sentences.append(f"{people} were not found to be more alike than two people's.")
    else:
        bands = passing["band"].dropna().astype(int)
        scales = Scales(table.dropna(subset="band").assign(wavelength_long_mm=float("nan")))
        where = f"in {scales.phrase(bands)}" if len(bands) else "over the whole map"
        answer.sentences.append(f"{people} are more alike than two people's, {where}.")
        answer.has_finding = True
    answer.evidence.append(
        Evidence(f"r within a person, {_part(best)}", best["r_own"], p=best["p_fwe"])
    )
    answer.evidence.append(Evidence("r between people", best["r_others"]))
    return answer


def _evidence(row: pd.Series) -> Evidence:
    r, low, high, p = row[["r", "ci_low", "ci_high", "p_fwe"]]
    return Evidence(f"r with {row['reference']}, {_part(row)}", r, low, high, p)


def _part(row: pd.Series) -> str:
    return "whole map" if pd.isna(row["band"]) else f"band {row['band']:.0f}"


def _name(rows: pd.DataFrame) -> str:
    return str(rows["reference"].iloc[0])


def _names(references: list[pd.DataFrame]) -> str:
    names = list(map(_name, references[: _MOST_NAMED + 1]))
    if len(references) > len(names):
        names[-1] = f"{len(references) - _MOST_NAMED} more"
    return listing(names)


def _lowered(text: str) -> str:
    return text[0].lower() + text[1:]


def correlation_methods(result: Result) -> str:
    record, context, table = result.record, result.record.context, result.table("correlations")
    assert table is not None
    facts, count = CohortFacts(**context["effect"]["facts"]), len(context["images"])
    others = f"{count} reference map{'s' if count > 1 else ''}"
    if other := context.get("other"):
        others = f"{_lowered(effect_title(other))} in a second analysis ({other['n']} participants)"
    adjusted = f", adjusted for {listing(list(facts.covariates))}" if facts.covariates else ""
    sentences = [
        f"With neurograph_frames {record.version}, {_lowered(effect_title(context['effect']))}"
        f" ({context['effect']['n']} participants{adjusted}) was correlated with {others}, by area"
        f" or volume, where all had data ({context['share']:.0%} of the graph).",
        graph_sentence(record.graph),
        "Each connected part's mean was set aside, and r was taken over the whole map and in"
        f" {result.bands.frame.n_bands} bands of a Parseval frame, with an interval from a"
        " jackknife over participants.",
    ]
    if facts.flip_by:
        sentences.append(
            f"Some participants' maps were mirrored: {about_mirroring(facts.flip_by)}."
        )
    if other:
        sentences.append(
            "The same jackknife took out the bias from any participants that the two share, and"
            " gave the test over people, corrected over the bands by Bonferroni's rule."
        )
    else:
        sentences.append(
            "The test over people fitted the cohort's model to each participant's product with the"
            " reference, and flipped the signs of its residuals (Davidson and Flachaire, 2008; up"
            f" to {facts.permutations:,} permutations)."
        )
    sentences.append(
        "The spatial test held r against that of Gaussian fields with the reference's spectrum and"
        " mirror symmetry, through its effective degrees of freedom (Clifford et al., 1989). p was"
        " the larger of the two, after each was corrected over the references and bands."
    )
    if table["wavelength_mm"].notna().any():
        sentences.append(
            "Where fields with the reference's variogram in space gave r the larger variance, that"
            " was taken."
        )
    if table["p"].isna().any():
        sentences.append(
            "The finest bands were not tested if they held under 1 % of an effect's variance."
        )
    if count > 1:
        sentences.append(
            "A correlation was credited to one reference only if what the others left of it passed"
            " both tests too."
        )
    if result.table("coupling") is not None:
        sentences.append(
            "Coupling was the mean correlation of a participant's two residual maps, tested by"
            " shuffling who was paired with whom (Weinstein et al., 2021)."
        )
    return " ".join(sentences)
