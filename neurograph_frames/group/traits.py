"""The columns of a table that describe people: groups, predictors and covariates."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError, warn
from ..io.names import sidecar_path
from ..io.tables import Table
from ..io.text import lookup, read_json
from .model import Model, Traits

MOST_LEVELS = 8


def read_traits(table: Table, rows: Mapping[str, Sequence[int]], model: Model) -> Traits:
    """``rows`` lists each participant's rows. Those who lack a value are named, and left out."""
    columns = {name: categories(table, name) for name in filter(None, [model.group_by])}
    columns |= {name: _predictor(table, name) for name in model.predictors}
    columns |= {name: _covariate(table, name) for name in model.covariates}
    found = {
        label: {name: _one_value(table, name, column, own) for name, column in columns.items()}
        for label, own in rows.items()
    }
    if not any(rows.values()):
        raise InputError(
            f"{table.path}: it lists none of {next(iter(rows))}, …. Check its"
            " participant_id column."
        )
    for name in columns:
        if all(values[name] is None for values in found.values()):
            raise InputError(f"{table.path}: column {name} is empty. Fill it in, or leave it out.")
    traits = {label: values for label, values in found.items() if None not in values.values()}
    if not traits:
        raise InputError(f"{table.path}: nobody has all of {', '.join(columns)}. Leave some out.")
    if lacking := [label for label in rows if label not in traits]:
        warn(
            f"Left out of the tests, for lack of values in {table.path.name}: {', '.join(lacking)}."
        )
    if (
        model.group_by
        and (count := len({t[model.group_by] for t in traits.values()})) > MOST_LEVELS
    ):
        raise InputError(
            f"{table.path}: column {model.group_by} has {count} different values. Give it to"
            " --predictors or --covariates, or group by another."
        )
    return traits


def _one_value(table: Table, name: str, column: list[Any], rows: Sequence[int]) -> Any:
    given = {row: column[row] for row in rows if column[row] is not None}
    if len(set(given.values())) <= 1:
        return next(iter(given.values()), None)
    if isinstance(column[min(given)], str):
        lines = " and ".join(str(table.lines[row]) for row in given)
        raise InputError(
            f"{table.path}: {name} differs between lines {lines}, which are one person's. For a"
            " column that varies within people, use --within."
        )
    warn(f"{name} differs between some people's rows, and each person's mean was used.")
    return sum(given.values()) / len(given)


def _predictor(table: Table, name: str) -> list[Any]:
    if any(table.text(name)) and not table.is_numeric(name):
        raise InputError(f"{table.path}: column {name} holds no numbers. Give it to --group-by.")
    return [None if math.isnan(value) else value for value in table.numbers(name).tolist()]


def _covariate(table: Table, name: str) -> list[Any]:
    """Numbers, unless the table's sidecar lists the column's ``Levels``."""
    sidecar = sidecar_path(table.path)
    entry = lookup(read_json(sidecar), name) if sidecar.exists() else None
    if not table.is_numeric(name) or (isinstance(entry, dict) and lookup(entry, "Levels")):
        return categories(table, name)
    values = _predictor(table, name)
    known = set(values) - {None}
    if len(known) > 2 and known <= set(range(MOST_LEVELS + 1)):
        warn(
            f"The covariate {name} was taken as a quantity. If its numbers are codes, list them"
            f" under Levels in {sidecar.name}."
        )
    return values


def categories(table: Table, name: str) -> list[Any]:
    cells = table.text(name)
    spellings: dict[str, str] = {}
    for line, cell in zip(table.lines, cells, strict=True):
        if cell is not None and (first := spellings.setdefault(cell.casefold(), cell)) != cell:
            raise InputError(
                f"{table.path}: column {name} has both {first!r} and, on line {line}, {cell!r}."
                " Spell it one way."
            )
    return cells
