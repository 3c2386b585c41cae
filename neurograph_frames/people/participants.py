"""A cohort's people: whose each input is, and what tables say about it."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from operator import eq
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd

from ..errors import InputError, named, warn
from ..io.files import naming_file
from ..io.names import parse_entities, sidecar_path
from ..io.tables.cells import column_key
from ..io.tables.table import PERSON_COLUMNS, ROW_NAMES, Table, TableLike, as_table
from ..io.text import lookup, read_json
from ..limits import MOST_LEVELS
from .ids import Key, check_id_column, ids_in, people_named, person_key

FILE_COLUMNS = (("file",), ("file_left", "file_right"))
NO_TABLE = "the list of images"
BY_NAME = "joined by the id in their names"
_VERSION = "kind_of_row"


@dataclass(frozen=True)
class People:
    """Each input's participant, and tables with a row for each input."""

    ids: list[str]
    tables: list[Table]
    """A column is taken from the first that has it."""
    warnings: Sequence[str] = ()
    """From reading those."""
    left_out: Mapping[str, str] = field(default_factory=dict)
    """The people and files that did not get so far, and why."""
    how: str = ""
    """How the maps found their people, in words."""

    def table_with(self, column: str) -> Table:
        if all(str(table.path) == NO_TABLE for table in self.tables):
            raise InputError(
                "Groups, predictors, covariates and a factor within people need a table of people."
                " Give --table."
            )
        return next((table for table in self.tables if column in table), self.tables[0])

    def subset(self, rows: Sequence[int]) -> "People":
        ids, tables = [self.ids[row] for row in rows], [table.subset(rows) for table in self.tables]
        return replace(self, ids=ids, tables=tables)

    def with_only(self, columns: Sequence[str], files: Sequence[Sequence[str]]) -> "People":
        """Keep the ids, some columns, and what the names of each input's ``files`` say anyway.

        Rows that other columns told apart get a number, so that they never pass for repeats.
        """
        wanted, tables = {"participant_id", *map(column_key, columns)}, []
        for table in self.tables:
            kept, others = {}, []
            for name, cells in table.columns.items():
                if name in chain(*FILE_COLUMNS):
                    kept[name] = [
                        "".join(pair[-1:] if "right" in name else pair[:1]) for pair in files
                    ]
                elif name in wanted or _is_in_names(name, cells, files):
                    kept[name] = cells
                else:
                    others.append(cells)
            if any(versions := _versions(self.ids, others)):
                kept[_VERSION] = list(map(str, versions))
            coded, quantities = (
                [name for name in names if name in kept]
                for names in (table.coded, table.quantities)
            )
            orders = {name: order for name, order in table.orders.items() if name in kept}
            tables.append(
                replace(table, columns=kept, coded=coded, quantities=quantities, orders=orders)
            )
        return replace(self, tables=tables)

    def state(self) -> dict[str, Any]:
        tables = [
            [
                t.path.name,
                t.columns,
                t.lines,
                t.separator,
                list(t.coded),
                list(t.quantities),
                dict(t.orders),
            ]
            for t in self.tables
        ]
        return {"ids": self.ids, "tables": tables, "left_out": dict(self.left_out), "how": self.how}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "People":
        tables = [Table(Path(name), *rest) for name, *rest in state["tables"]]
        return cls(state["ids"], tables, (), state.get("left_out", {}), state.get("how", ""))


def _is_in_names(entity: str, cells: Sequence[str], files: Sequence[Sequence[str]]) -> bool:
    pairs = zip(cells, files, strict=True)
    return all(names and parse_entities(names[0]).get(entity) == cell for cell, names in pairs)


def _versions(people: Sequence[str], columns: Sequence[Sequence[str]]) -> list[int]:
    """Number each person's different rows, from 0."""
    seen: dict[str, dict[tuple[str, ...], int]] = {}
    numbers = []
    for person, *cells in zip(people, *columns, strict=True):
        rows = seen.setdefault(person, {})
        numbers.append(rows.setdefault(tuple(cells), len(rows)))
    return numbers


def people_table(source: TableLike | Table) -> Table:
    """Read a table of people. Its sidecar marks categories by Levels, and quantities by Units."""
    if isinstance(source, Table):
        return source
    try:
        table = as_table(source, ["|".join(PERSON_COLUMNS)])
    except InputError as error:
        table = _by_row_names(source, error)
    keys = [name for name in PERSON_COLUMNS if name in table]
    if not keys and ROW_NAMES in table:
        keys = [ROW_NAMES]
    if not keys or (len(keys) > 1 and keys[0] != "participant_id"):
        raise InputError(f"{table.path}: it has no column participant_id. Give the ids that name.")
    table = replace(table, columns={"participant_id": table.columns[keys[0]]} | table.columns)
    # Row numbers would pass for a column that tells a person's rows apart.
    table.columns.pop(ROW_NAMES, None)
    return (
        table if isinstance(source, pd.DataFrame) else with_sidecar(table, sidecar_path(table.path))
    )


def with_sidecar(table: Table, sidecar: Path) -> Table:
    if not sidecar.exists():
        return table
    entries = {column_key(k): v for k, v in read_json(sidecar).items() if isinstance(v, dict)}
    coded, quantities = (
        [name for name, entry in entries.items() if lookup(entry, key)]
        for key in ("Levels", "Units")
    )
    orders = {name: list(map(str, lookup(entries[name], "Levels"))) for name in coded}
    return replace(table, coded=coded, quantities=quantities, orders=orders)


def _by_row_names(source: TableLike, error: InputError) -> Table:
    """Without a column of ids, a first one that has no name may hold them."""
    with suppress(InputError):
        if ROW_NAMES in (table := as_table(source)) and not table.is_numeric(ROW_NAMES):
            return table
    raise error


def join_table(people: People, source: TableLike | Table) -> tuple[list[int], People]:
    """Give measured inputs the columns of a new table. Returns those that it lists, and them.

    A row serves all of a person's inputs, unless its file or another column tells them apart.
    """
    table, absent = people_table(source), []
    check_id_column(table, list(dict.fromkeys(people.ids)))
    inputs, rows = _inputs_by_person(people, ids_in(table)), dict[int, int]()
    for row, person in enumerate(ids_in(table)):
        if (numbers := inputs.get(person_key(person))) is None:
            absent.append(person)
            continue
        with naming_file(f"{table.path}, line {table.lines[row]}"):
            for number in _inputs_of_row(people, numbers, table, row):
                first = rows.setdefault(number, row)
                if any(cells[first] != cells[row] for cells in table.columns.values()):
                    raise InputError(
                        f"it is about the same map of {person} as line {table.lines[first]}. Give"
                        " each person one row, or each map a row with its file."
                    )
    if not rows:
        raise InputError(
            f"{table.path}: it lists none of the people who were measured, such as"
            f" {people.ids[0]}. Check its participant_id column."
        )
    if absent:
        warn(f"Not measured, and so left out: {named(absent)}.")
    kept = sorted(rows)
    if dropped := Counter(p for number, p in enumerate(people.ids) if number not in rows):
        warn(
            f"Left out, as {table.path.name} has no row for them: {dropped.total()} map(s) of"
            f" {named(dropped)}. The bands are still those of all the maps."
        )
    listed = people.subset(kept)
    left_out = dict.fromkeys(absent, "not measured") | dict.fromkeys(dropped, "no row")
    tables = [table.subset([rows[n] for n in kept]), *listed.tables]
    return kept, replace(listed, tables=tables, left_out={**people.left_out, **left_out})


def _inputs_by_person(people: People, listed: Sequence[str]) -> dict[Key, list[int]]:
    """People who came as a list of images are called after their files, which hold their ids."""
    owners = people.ids
    is_list = any(table.path.name == NO_TABLE for table in people.tables)
    if is_list and set(map(person_key, owners)).isdisjoint(map(person_key, listed)):
        matches = people_named(owners, listed)
        counts = Counter(person for candidates in matches for person in candidates)
        if (
            all(len(candidates) <= 1 for candidates in matches)
            and max(counts.values(), default=0) == 1
        ):
            owners = [
                next(iter(candidates), person)
                for candidates, person in zip(matches, owners, strict=True)
            ]
    inputs: dict[Key, list[int]] = {}
    for number, person in enumerate(owners):
        inputs.setdefault(person_key(person), []).append(number)
    return inputs


def _inputs_of_row(people: People, numbers: list[int], table: Table, row: int) -> list[int]:
    """Find a person's inputs that agree with a row in its file, and in factors such as the task."""
    for name in sorted(table.columns, key=lambda name: name not in ("file", "file_left")):
        cell, is_file = table.columns[name][row], name in ("file", "file_left")
        known = next((t.columns[name] for t in people.tables if name in t), None)
        if known and is_file:
            numbers = [number for number in numbers if _is_same_file(known[number], cell)]
        elif known and len({known[n] for n in numbers}) > 1 and len(set(known)) <= MOST_LEVELS:
            numbers = [number for number in numbers if _plain(known[number]) == _plain(cell)]
        if not numbers:
            raise InputError(
                f"no measured map of this person has the {name} {cell!r}. Spell it as the first"
                " table did, or leave that column out; a new map needs a new run with the images."
            )
    return numbers


def _is_same_file(one: str, other: str) -> bool:
    """Whether one path ends in the other, since a table may have moved."""
    parts = ([p for p in PureWindowsPath(path).parts[::-1] if p != ".."] for path in (one, other))
    return all(map(eq, *parts))


def _plain(cell: str) -> str:
    return re.sub(r"\.0*$", "", cell)
