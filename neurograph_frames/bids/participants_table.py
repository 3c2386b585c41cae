"""Groups and covariates from ``participants.tsv``."""

import math
from collections.abc import Sequence
from typing import Any

from ..errors import InputError, warn
from ..io.files import PathLike
from ..io.names import sidecar_path
from ..io.tables import Table, read_table
from ..io.text import lookup, read_json

_MOST_LEVELS = 8


def read_design(
    path: PathLike, labels: Sequence[str], group_by: str | None, covariates: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """For each participant with all values: ``group`` (if asked for) and ``covariates``."""
    table = read_table(path, required=("participant_id",))
    rows = _rows_by_label(table, labels)
    groups = _categories(table, group_by) if group_by else None
    columns = {name: _covariate(table, name) for name in covariates}
    design: dict[str, dict[str, Any]] = {}
    for label, row in rows.items():
        values = {name: column[row] for name, column in columns.items()}
        given = [*values.values(), *([groups[row]] if groups else [])]
        if not any(
            value is None or (isinstance(value, float) and math.isnan(value)) for value in given
        ):
            design[label] = {"covariates": values} | ({"group": groups[row]} if groups else {})
    if not design:
        raise InputError(
            f"{path}: it has complete values for none of sub-{labels[0]}, …. Check its"
            " participant_id column."
        )
    if lacking := [label for label in labels if label not in design]:
        warn(
            f"Left out of the tests, for lack of values in {table.path.name}:"
            f" sub-{', sub-'.join(lacking)}."
        )
    levels = {item.get("group") for item in design.values()}
    if len(levels) > _MOST_LEVELS:
        raise InputError(
            f"{path}: column {group_by} has {len(levels)} different values. Give it to"
            " --covariates, or group by another."
        )
    return design


def _rows_by_label(table: Table, labels: Sequence[str]) -> dict[str, int]:
    """Spreadsheets drop ``sub-`` and leading zeros, and people change case; an exact match wins."""

    def loose(label: str) -> str:
        return label.casefold().lstrip("0") if label.isdecimal() else label.casefold()

    written = [
        (cell or "")[4:] if (cell or "").lower().startswith("sub-") else cell or ""
        for cell in table.text("participant_id")
    ]
    rows = {}
    for label in labels:
        exact = [row for row, cell in enumerate(written) if cell == label]
        near = [
            row
            for row, cell in enumerate(written)
            if cell and loose(cell) == loose(label) and cell not in labels
        ]
        rivals = [other for other in labels if loose(other) == loose(label)]
        if len(exact + near) > 1 or (near and len(rivals) > 1):
            lines = " and ".join(str(table.lines[row]) for row in exact + near)
            raise InputError(
                f"{table.path}: sub-{label} is ambiguous (line {lines})."
                " Give each participant one row, named in full."
            )
        if exact or near:
            rows[label] = (exact + near)[0]
    return rows


def _covariate(table: Table, name: str) -> list[Any]:
    """Numbers, unless the table's sidecar lists the column's ``Levels``."""
    sidecar = sidecar_path(table.path)
    entry = lookup(read_json(sidecar), name) if sidecar.exists() else None
    if not table.is_numeric(name) or (isinstance(entry, dict) and lookup(entry, "Levels")):
        return _categories(table, name)
    values: list[float] = table.numbers(name).tolist()
    known = {value for value in values if not math.isnan(value)}
    if len(known) > 2 and known <= set(range(_MOST_LEVELS + 1)):
        warn(
            f"The covariate {name} was taken as a quantity. If its numbers are codes, list them"
            f" under Levels in {sidecar.name}."
        )
    return values


def _categories(table: Table, name: str) -> list[Any]:
    cells = table.text(name)
    spellings: dict[str, str] = {}
    for line, cell in zip(table.lines, cells, strict=True):
        if cell is not None and (first := spellings.setdefault(cell.casefold(), cell)) != cell:
            raise InputError(
                f"{table.path}: column {name} has both {first!r} and, on line {line}, {cell!r}."
                " Spell it one way."
            )
    return cells
