"""Keeps a long list of warnings readable."""

import re
from collections.abc import Sequence

from ..io.records import Record


def warnings_of(record: Record) -> list[str]:
    stems = [item["source"]["stem"] for item in record.inputs]
    if not stems and (quality := record.table("quality.tsv")) is not None:
        stems = quality["source"].tolist()
    return condensed(record.warnings, stems, "analysis.json" if record.inputs else "cohort.json")


def condensed(warnings: Sequence[str], stems: Sequence[str], listed_in: str) -> list[str]:
    """Of many warnings that differ only in the input and the figures, one stands for all."""
    names = re.compile(
        "|".join([*map(re.escape, sorted(stems, key=len, reverse=True)), r"[\d.,]+"])
    )
    alike: dict[str, list[str]] = {}
    for message in warnings:
        alike.setdefault(names.sub("", message), []).append(message)
    return [
        line
        for first, *others in alike.values()
        for line in (
            [first, *others]
            if len(others) < 3
            else [f"{first} (And {len(others)} like it, listed in {listed_in}.)"]
        )
    ]
