"""A model applied to a cohort: its people's values in the model's columns, and its contrasts."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd

from ..errors import InputError, named, warn
from ..io.tables.cells import column_key
from ..io.tables.table import Table
from ..limits import MOST_LEVELS
from ..measures.band_measures import MEASURES
from ..measures.levels import LEVELS, SEED_LI
from ..measures.sides import mean_of_known
from ..people.columns import Trait, read_categories, read_covariate, read_quantity
from ..people.ids import in_order
from ..people.participants import FILE_COLUMNS, People
from ..resources import require_memory
from .contrasts import Contrast, Roster, Traits, make_contrasts
from .direction import subtraction_orders
from .options import FOCUS_IMAGES, NO_BLOCKS, NO_REPEATS, Model
from .regression import ALPHA

Cell = tuple[str, str]
"""A participant and a level of the factor within people, which is empty if there is none."""
RepeatSets = list[list[list[int]]]
"""For each person and condition, its repeats; and for each of those, the inputs to average."""
_BYTES_PER_SIGN, _BYTES_PER_PERMUTATION = 16, 512
"""The signs are copied as floats, and each family keeps every permutation's maximum."""


@dataclass(frozen=True)
class Study:
    model: Model
    cells: list[Cell]
    """One for each input."""
    roster: Roster
    contrasts: list[Contrast]
    repeats: RepeatSets
    lacking: Mapping[str, str]
    """Who is left out for lack of a value, and in which column."""

    @property
    def levels(self) -> pd.DataFrame:
        return self.roster.levels

    @property
    def traits(self) -> Traits:
        return self.roster.traits

    @property
    def strata(self) -> list[str]:
        """For each input, its group and level in words."""
        groups = {p: traits.get(self.model.group_by or "", "") for p, traits in self.traits.items()}
        return [f"{groups.get(person, '')} {level}".strip() for person, level in self.cells]

    @property
    def compares(self) -> bool:
        return any(contrast.kind != "mean" for contrast in self.contrasts)

    @property
    def asked(self) -> list[Contrast]:
        """The contrasts that get images. Beside a comparison, means get them only on request."""
        has_means = self.model.means or not self.compares
        return [contrast for contrast in self.contrasts if has_means or contrast.kind != "mean"]

    def least_p(self, contrast: Contrast) -> float:
        return max(contrast.least_p, 1 / (self.model.permutations + 1))

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """Average repeats, from (n_inputs, n) to (n_people, n_levels, n)."""
        return _by_cell(self._cell_numbers, self.levels.shape, values)

    def inputs_of(self, people: np.ndarray, level: int) -> list[np.ndarray]:
        """Find some people's inputs at one level. Both are numbered as in ``levels``."""
        return [
            np.flatnonzero(self._cell_numbers == n * self.levels.shape[1] + level) for n in people
        ]

    @cached_property
    def _cell_numbers(self) -> np.ndarray:
        return _cell_numbers_of(self.cells, self.levels)


def _cell_numbers_of(cells: Sequence[Cell], levels: pd.DataFrame) -> np.ndarray:
    """Each input's number among all pairs of a person and a level."""
    people, within = map(list, zip(*cells, strict=True))
    rows, columns = levels.index.get_indexer(people), levels.columns.get_indexer(within)
    return np.asarray(rows * levels.shape[1] + columns)


def _by_cell(places: np.ndarray, shape: tuple[int, int], values: np.ndarray) -> np.ndarray:
    if np.array_equal(places, np.arange(math.prod(shape))):
        return values.reshape(*shape, -1)
    means = np.full((math.prod(shape), values.shape[1]), np.nan, values.dtype)
    means[places] = values
    members = np.split(np.argsort(places, kind="stable"), np.cumsum(counts := np.bincount(places)))
    for place in np.flatnonzero(counts > 1):
        means[place] = mean_of_known(values[members[place]])
    return means.reshape(*shape, -1)


def plan_study(people: People, model: Model, strict: bool = True) -> Study:
    """Read the model's columns and make its contrasts. This is quick.

    With ``strict``, a comparison that was asked for and cannot be made is an error.
    """
    _check_measures(model)
    within = [""] * len(people.ids)
    if model.within:
        within = _read_levels(people.table_with(model.within), model.within, strict)
    cells = list(zip(people.ids, within, strict=True))
    levels = level_table(cells)
    varying = {
        name: values
        for name in (model.covariates if model.within else ())
        if (values := _varying_covariate(people.table_with(name), name, cells, levels)) is not None
    }
    traits, lacking = read_traits(people, model, strict, varying)
    compared = {model.within: set(within)} if model.within else {}
    if model.group_by:
        compared[model.group_by] = {str(values[model.group_by]) for values in traits.values()}
    orders = subtraction_orders(people, model, compared, strict)
    roster = Roster(levels, traits, _block_numbers(people, model.blocks, levels), varying, orders)
    if strict:
        _check_losses(people, model, roster, lacking)
    contrasts = make_contrasts(model, roster, strict)
    n_units = int(roster.units.max()) + 1
    n_permutations = min(model.permutations, 2 ** min(n_units - 1, 62))
    require_memory(
        n_permutations * (_BYTES_PER_SIGN * n_units + _BYTES_PER_PERMUTATION * len(contrasts)),
        "The number of --permutations",
    )
    repeats = _repeat_sets(people, cells, model.repeats)
    study = Study(model, cells, roster, contrasts, repeats, lacking)
    untestable = [n for n in model.measures if n in MEASURES and not MEASURES[n].parts]
    if study.repeats and untestable:
        raise InputError(
            f"Repeats cannot free {untestable[0]} of noise, so it would not be tested. Name other"
            " --measures, or give --repeats none."
        )
    for contrast in contrasts:
        if (least := study.least_p(contrast)) >= ALPHA:
            cause = "--permutations" if least > contrast.least_p else "people or blocks"
            warn(
                f"The contrast '{contrast.name}' cannot reach p < 0.05: with so few {cause}, p"
                f" cannot fall below {least:.2g}, whatever the data."
            )
    return study


def _check_measures(model: Model) -> None:
    tested = [name for name, measure in MEASURES.items() if measure.for_tests]
    known = [*tested, *LEVELS, *FOCUS_IMAGES, "spectrum", SEED_LI]
    if unknown := [name for name in model.measures if name not in known]:
        raise InputError(f"--measures takes {', '.join(known)}; not {unknown[0]!r}.")


def _check_losses(people: People, model: Model, roster: Roster, lacking: Mapping[str, str]) -> None:
    """If a column has one value left only since people were lost, blame what lost them."""
    reasons: dict[str, list[str]] = {}
    for name, reason in {**people.left_out, **{p: f"no {c}" for p, c in lacking.items()}}.items():
        reasons.setdefault(reason, []).append(name)
    for name in model.between if reasons else ():
        values = {traits[name] for traits in roster.traits.values()}
        if len(values) == 1 and name not in roster.varying:
            losses = "; ".join(
                f"{named(names, 'file' if reason == 'no row' else 'person')} with {reason}"
                for reason, names in reasons.items()
            )
            raise InputError(
                f"Everyone who is left has the {name} {values.pop()}. Left out were {losses}. Fill"
                " in what they lack, or spell their ids as their files do; a covariate that one"
                " group cannot have must be left out."
            )


def _varying_covariate(
    table: Table, name: str, cells: Sequence[Cell], levels: pd.DataFrame
) -> np.ndarray | None:
    """A covariate's regressors by person and level, if it changes between anyone's levels."""
    column = pd.Series(read_covariate(table, name))
    if column.isna().all():
        return None
    if not pd.api.types.is_numeric_dtype(column):
        column = pd.get_dummies(column, drop_first=True, dtype=float).mask(column.isna())
    by_input = column.to_numpy(float).reshape(len(cells), -1)
    values = _by_cell(_cell_numbers_of(cells, levels), levels.shape, by_input)
    highest, lowest = np.fmax.reduce(values, axis=1), np.fmin.reduce(values, axis=1)
    changes = highest - lowest > 1e-9 * np.abs(highest)
    return values if changes.any() else None


def _block_numbers(people: People, blocks: str | None, levels: pd.DataFrame) -> np.ndarray:
    """Number the blocks by their first members. Someone without one is a block alone."""
    if blocks is None or blocks == NO_BLOCKS:
        return np.arange(len(levels))
    table, rows = people.table_with(blocks), _rows_of(people)
    column = read_categories(table, blocks)
    labels = [
        _one_value(table, blocks, column, rows[person]) or (person,) for person in levels.index
    ]
    if len(set(labels)) == len(labels):
        warn(f"No two people share a value of {blocks}, so --blocks had no effect.")
    return np.asarray(pd.factorize(pd.Series(labels))[0])


def _repeat_sets(
    people: People, cells: Sequence[tuple[str, str]], column: str | None
) -> RepeatSets:
    """Find which of a person's inputs are independent repeats, by a column.

    Without one, rows are repeats if no column tells any apart.
    """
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


def _rows_of(people: People) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, person in enumerate(people.ids):
        rows.setdefault(person, []).append(row)
    return rows


def level_table(cells: Sequence[Cell]) -> pd.DataFrame:
    """Mark who (rows) has which level (columns). Sorted, so that no result depends on order."""
    people, levels = (
        sorted({p for p, _ in cells}, key=in_order),
        sorted({level for _, level in cells}),
    )
    present = set(cells)
    return pd.DataFrame(
        [[(p, level) in present for level in levels] for p in people], people, levels
    )


def read_traits(
    people: People, model: Model, strict: bool = True, varying: Collection[str] = ()
) -> tuple[Traits, dict[str, str]]:
    """Find each person's values. Those who lack one are left out; also returns what they lack."""
    tables = {name: people.table_with(name) for name in model.between}
    columns = {name: read_categories(tables[name], name) for name in filter(None, [model.group_by])}
    columns |= {name: read_quantity(tables[name], name) for name in model.predictors}
    columns |= {name: read_covariate(tables[name], name) for name in model.covariates}
    rows = _rows_of(people)
    by_person = {
        label: {n: _one_value(tables[n], n, columns[n], person_rows, n in varying) for n in columns}
        for label, person_rows in rows.items()
    }
    for name, table in tables.items():
        if strict and all(values[name] is None for values in by_person.values()):
            raise InputError(f"{table.path}: column {name} is empty. Fill it in, or leave it out.")
    traits = {label: values for label, values in by_person.items() if None not in values.values()}
    path = next(iter([*tables.values(), *people.tables])).path
    if strict and not traits:
        raise InputError(f"{path}: nobody has all of {', '.join(columns)}. Leave some out.")
    lacking = {
        label: " and ".join(name for name, value in by_person[label].items() if value is None)
        for label in sorted(rows.keys() - traits.keys(), key=in_order)
    }
    if lacking:
        warn(f"Left out of the tests, for lack of values in {path.name}: {named(lacking)}.")
    groups = {values[model.group_by] for values in traits.values()} if model.group_by else ()
    if len(groups) > MOST_LEVELS:
        raise InputError(
            f"{path}: column {model.group_by} has {len(groups)} different values. Give it to"
            " --predictors or --covariates, or group by another."
        )
    return traits, lacking


def _read_levels(table: Table, within: str, strict: bool) -> list[str]:
    levels = table.filled(within)
    if not strict:
        return levels
    if None in (known := read_categories(table, within)):
        raise InputError(
            f"{table.path}: line {table.lines[known.index(None)]} has no {within}. Fill it in, or"
            " remove the row."
        )
    if column_key(within) in ("participant_id", "region", "band", *MEASURES, *LEVELS):
        raise InputError(
            f"{table.path}: the results have a column {within} of their own. Rename it."
        )
    if len(set(levels)) > MOST_LEVELS:
        raise InputError(
            f"{table.path}: column {within} has {len(set(levels))} different values, and each two"
            f" would be compared. Give --within a column with at most {MOST_LEVELS}."
        )
    return levels


def _one_value(
    table: Table, name: str, column: Sequence[Trait], rows: Sequence[int], may_vary: bool = False
) -> Trait:
    filled = {row: value for row in rows if (value := column[row]) is not None}
    if len(set(filled.values())) <= 1:
        return next(iter(filled.values()), None)
    if isinstance(column[min(filled)], str):
        if may_vary:
            return min(map(str, filled.values()))
        lines = " and ".join(str(line) for line in sorted(table.lines[row] for row in filled))
        raise InputError(
            f"{table.path}: {name} differs between lines {lines}, which are one person's. For a"
            " column that varies within people, use --within."
        )
    if not may_vary:
        warn(f"{name} differs between some people's rows, and each person's mean was used.")
    return math.fsum(map(float, filled.values())) / len(filled)
