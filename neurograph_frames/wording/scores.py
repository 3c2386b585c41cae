"""Scores, dominance and accuracy in sentences."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from .quantities import listing, number, p_phrase

_CALLS = {
    "typical": "This person is lateralized as the cohort is (typical)",
    "reversed": "This person is lateralized the other way from the cohort (reversed)",
    "undecided": "It is undecided whether this person is lateralized as the cohort is",
}


def index_in_words(index: float) -> str:
    figure = _figure(index)
    return figure if figure == "0.00" else f"{figure} ({'left' if index > 0 else 'right'}ward)"


def person_scores(scores: pd.DataFrame, rulers: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    """Tell one person's rows of ``scores.tsv``: their dominance, and each comparison's map."""
    for name, rows in scores.groupby("contrast", sort=False):
        kind, terms = rulers[name]["kind"], rulers[name]["terms"]
        if kind == "mean":
            for _, row in rows[rows["image"] == "asymmetry"].iterrows():
                yield _dominance(row, rulers[name]["conventional_li"])
            continue
        row = rows.iloc[0]
        subject = "Their map" if row["image"] == "map" else "Their asymmetry"
        if kind == "groups":
            yield (
                f"{subject} scores {_estimate(row)} on the difference {terms[0]} − {terms[1]},"
                f" where 0 is the mean of {terms[1]} and 1 that of {terms[0]}"
                f" ({p_phrase([row['p']])} for so high a score in {terms[1]}). That is a test of"
                " its own."
            )
        else:
            yield (
                f"{subject} scores {_estimate(row)} on the slope with {terms[0]}, in units of"
                f" {terms[0]} above the cohort's mean."
            )


def _dominance(row: pd.Series, cohort_index: float | None) -> str:
    score = (
        f"{_estimate(row)} on the cohort's asymmetry, where 1 is the cohort's, 0 is symmetric and"
        " −1 its mirror image"
    )
    if pd.isna(row["dominance"]):
        text = f"This person scores {score}. To call their dominance takes repeated runs."
    else:
        is_weaker = row["dominance"] == "typical" and row["ci_high"] < 1
        text = (
            f"{_CALLS[row['dominance']]}{', but less so' if is_weaker else ''}: they score {score}."
        )
    if row["score"] < 0:
        text += " The score is no part of the test for a deviation."
    if pd.notna(row["conventional_li"]):
        text += f" Their conventional index is {index_in_words(row['conventional_li'])}"
        text += (
            "." if cohort_index is None else f", and the cohort's {index_in_words(cohort_index)}."
        )
    return text


def cohort_scores(scores: pd.DataFrame, accuracy: pd.DataFrame, predictor: str | None) -> list[str]:
    """Tell one contrast's rows of ``scores.tsv`` and ``accuracy.tsv``."""
    sentences = []
    for _, row in accuracy.iterrows():
        claim = {
            "auc": "tell the groups apart with a cross-validated AUC of",
            "r": f"follow {predictor} with a cross-validated r of",
            "reliability": "have, in a single repeat, a reliability of",
        }[row["statistic"]]
        sentences.append(f"Scores on the {row['image']} {claim} {_estimate(row, 'estimate')}.")
    if (calls := scores["dominance"].value_counts()).sum():
        counts = [f"{calls[call]} {call}" for call in _CALLS if call in calls]
        sentences.append(f"By their intervals, the people's dominance is: {listing(counts)}.")
    return sentences


def _estimate(row: pd.Series, column: str = "score") -> str:
    estimate, low, high = map(_figure, row[[column, "ci_low", "ci_high"]])
    return estimate if pd.isna(row["ci_low"]) else f"{estimate} (95 % interval {low} to {high})"


def _figure(value: float) -> str:
    return number(value) if abs(value) >= 9.995 else f"{value:z.2f}".replace("-", "−")
