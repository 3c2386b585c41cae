"""Which of a person's inputs are independent repeats of one map."""

from collections.abc import Sequence
from itertools import chain

from ..errors import InputError, named, warn
from ..people.participants import FILE_COLUMNS, People
from .options import NO_REPEATS

RepeatSets = list[list[list[int]]]
"""For each person and condition, its repeats; and for each of those, the inputs to average."""


def repeat_sets(people: People, cells: Sequence[tuple[str, str]], column: str | None) -> RepeatSets:
    """Sort inputs by a column. Without one, rows are repeats if no column tells any apart."""
    members: dict[tuple[str, str], list[int]] = {}
    for number, cell in enumerate(cells):
        members.setdefault(cell, []).append(number)
    if column is None:
        files = set(chain(*FILE_COLUMNS))
        others = [v for t in people.tables for k, v in t.columns.items() if k not in files]
        are_alike = all(
            len(rows) > 1 and all(len({values[row] for row in rows}) == 1 for values in others)
            for rows in members.values()
        )
        return [[[row] for row in rows] for rows in members.values()] if are_alike else []
    if column == NO_REPEATS:
        return []
    labels = people.table_with(column).filled(column)
    sets = {
        cell: [
            [row for row in rows if labels[row] == label]
            for label in sorted({labels[r] for r in rows})
        ]
        for cell, rows in members.items()
    }
    lacking = sorted({person for (person, _), repeats in sets.items() if len(repeats) < 2})
    if all(len(repeats) < 2 for repeats in sets.values()):
        raise InputError(
            f"Nobody has maps with two values of {column}. Give --repeats the column that tells a"
            " person's independent runs or halves apart."
        )
    if lacking:
        warn(f"With only one {column}, and so not in the tests of band measures: {named(lacking)}.")
    return list(sets.values())
