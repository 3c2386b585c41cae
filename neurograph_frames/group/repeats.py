"""Independent repeats of a map: which inputs they are, and measures without their noise."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import pandas as pd

from ..errors import InputError, named, warn
from ..stats.sides import mean_of_known, ratio
from .model import NO_REPEATS
from .participants import FILE_COLUMNS, People

RepeatSets = list[list[list[int]]]
"""For each person and condition, its repeats; and for each of those, the inputs to average."""

_LEAST_SIGNAL = 2
"""Standard errors above 0 that a group's denominator needs, before a quotient is tested."""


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
            [row for row in rows if labels[row] == own] for own in sorted({labels[r] for r in rows})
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


def quotients(top: np.ndarray, bottom: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Give each person (first axis) a value, such that a group's mean is its quotient of means.

    One person's denominator can be near 0 or below, and dividing by it would bring the noise
    back. So each gets the group's quotient, plus what they add to it to first order.
    """
    bottom = np.where(np.isnan(top), np.nan, bottom)
    values = np.full_like(top, np.nan)
    for group in np.unique(groups):
        above, below = top[groups == group], bottom[groups == group]
        mean, count = mean_of_known(below), np.isfinite(below).sum(axis=0)
        error = np.sqrt(ratio(mean_of_known(np.square(below - mean)), count - 1))
        mean = np.where(mean > _LEAST_SIGNAL * error, mean, np.nan)
        quotient = mean_of_known(above) / mean
        values[groups == group] = quotient + (above - quotient * below) / mean
    return values


def reliability(values: np.ndarray, sets: RepeatSets) -> np.ndarray:
    """Give the intraclass correlation ICC(1) of single repeats' values (n_inputs, n_bands)."""
    owners = [number for number, repeats in enumerate(sets) for _ in repeats]
    singles = [values[rows].mean(axis=0) for repeats in sets for rows in repeats]
    people = pd.DataFrame(singles).groupby(owners)
    within = people.var().mean()
    between = people.mean().var() - within * (1 / people.count().replace(0, np.nan)).mean()
    return ratio(between.to_numpy(), (between + within).to_numpy())
