"""What left and right are called, once people's affected sides were brought together."""

import re

import pandas as pd

from ..model.mirroring import affected_side
from .cohort_record import CohortFacts


def side_names(
    facts: CohortFacts, affected: str = "ipsilateral", other: str = "contralateral"
) -> dict[str, str]:
    """Give the word for ``left`` and for ``right``."""
    names = {1: (affected, other), -1: (other, affected), 0: ("left", "right")}
    return dict(zip(("left", "right"), names[affected_side(facts.flip_by)], strict=True))


def in_side_words(text: str, facts: CohortFacts) -> str:
    """Speak of the affected side and the other, in a text that holds no word of the user's."""
    if not affected_side(facts.flip_by):
        return text
    names = side_names(facts, "affected side", "other side")
    return re.sub(r"\b(left|right)\b(?: side)?", lambda match: names[match[1]], text)


def with_side_names(tables: dict[str, pd.DataFrame], facts: CohortFacts) -> dict[str, pd.DataFrame]:
    """Rename the sides of the places in a cohort's tables."""
    if not affected_side(facts.flip_by):
        return tables
    names, renamed = side_names(facts), {}

    def rename(words: object) -> object:
        is_text = isinstance(words, str)
        return re.sub(r"^(left|right)\b", lambda m: names[m[1]], str(words)) if is_text else words

    for name in "foci", "peaks":
        columns = tables[name].filter(["place", "side"])
        renamed[name] = tables[name].assign(**{key: columns[key].map(rename) for key in columns})
    return tables | renamed
