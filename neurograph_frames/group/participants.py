"""A cohort's people: whose each input is, and what tables say about it."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import eq
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd

from ..errors import InputError, held_warnings, warn
from ..io.files import PathLike, naming_file, require_file
from ..io.names import parse_entities, sidecar_path, split_extension
from ..io.opening import ImageLike
from ..io.tables import Table, TableLike, as_table, column_key
from ..io.text import lookup, read_json
from ..signals.inputs import hemisphere_pair, sources_from
from ..signals.source import Source

MOST_LEVELS = 8

_FILE_COLUMNS = (("file",), ("file_left", "file_right"))
_NO_TABLE = "the list of images"


@dataclass(frozen=True)
class People:
    """Each input's participant, and tables with a row for each input."""

    ids: list[str]
    tables: list[Table]
    """A column is taken from the first that has it."""
    warnings: Sequence[str] = ()
    """From reading those."""

    def table_with(self, column: str) -> Table:
        if str(self.tables[0].path) == _NO_TABLE:
            raise InputError(
                "Groups, predictors, covariates and a factor within people need a table of people."
                " Give --table."
            )
        return next((table for table in self.tables if column in table), self.tables[0])

    def subset(self, rows: Sequence[int]) -> "People":
        return People([self.ids[row] for row in rows], [t.subset(rows) for t in self.tables])

    def state(self) -> dict[str, Any]:
        tables = [
            [table.path.name, table.columns, table.lines, table.separator, list(table.coded)]
            for table in self.tables
        ]
        return {"ids": self.ids, "tables": tables}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "People":
        return cls(state["ids"], [Table(Path(name), *rest) for name, *rest in state["tables"]])


def read_people(given: ImageLike, is_table: bool | None = None) -> tuple[list[Source], People]:
    """List a cohort's inputs, from a table of files or from one image or pair for each person."""
    if is_table is None:
        is_path = isinstance(given, str | os.PathLike)
        is_text = is_path and split_extension(str(given))[1] in ("", ".tsv", ".csv", ".txt")
        is_table = isinstance(given, pd.DataFrame) or is_text
    if is_table:
        with held_warnings() as messages:
            table = people_table(given)
        people = People(_people(table), [table], messages)
        return _sources(table, given), people
    sources = sources_from(given)
    labels = [parse_entities(source.stem).get("sub") for source in sources]
    ids = [
        f"sub-{label}" if all(labels) else source.stem
        for label, source in zip(labels, sources, strict=True)
    ]
    if repeated := [person for person, count in Counter(ids).items() if count > 1]:
        raise InputError(
            f"Several images are {repeated[0]}'s, and would count as several people. List them in"
            " a table (--table), where a person's rows are averaged or compared."
        )
    columns = {"participant_id": ids, "file": ["".join(source.files[:1]) for source in sources]}
    listed = Table(Path(_NO_TABLE), columns, list(range(len(ids))), "\t")
    return sources, People(ids, [listed])


def people_table(source: TableLike) -> Table:
    """Read a table of people. Columns with ``Levels`` in its sidecar hold categories."""
    table = as_table(source, ("participant_id",))
    if isinstance(source, pd.DataFrame) or not (sidecar := sidecar_path(table.path)).exists():
        return table
    described = read_json(sidecar).items()
    coded = [key for key, entry in described if isinstance(entry, dict) and lookup(entry, "Levels")]
    return replace(table, coded=[column_key(key) for key in coded])


def join_table(people: People, source: TableLike) -> tuple[list[int], People]:
    """Give measured inputs the columns of a new table. Returns those that it lists, and them.

    A row serves all of a person's inputs, unless its file or another column tells them apart.
    """
    table, absent = people_table(source), []
    inputs: dict[str, list[int]] = {}
    rows: dict[int, int] = {}
    for number, person in enumerate(people.ids):
        inputs.setdefault(_bare(person), []).append(number)
    for row, person in enumerate(_people(table)):
        if (own := inputs.get(_bare(person))) is None:
            absent.append(person)
            continue
        with naming_file(f"{table.path}, line {table.lines[row]}"):
            for number in _inputs_of_row(people, own, table, row):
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
        warn(f"Not measured, and so left out: {', '.join(dict.fromkeys(absent))}.")
    kept = sorted(rows)
    if dropped := Counter(p for number, p in enumerate(people.ids) if number not in rows):
        warn(
            f"{dropped.total()} measured map(s) of {', '.join(dropped)} match no row of"
            f" {table.path.name}, and were left out. The bands are still those of all the maps."
        )
    listed = people.subset(kept)
    return kept, People(listed.ids, [table.subset([rows[n] for n in kept]), *listed.tables])


def _inputs_of_row(people: People, own: list[int], table: Table, row: int) -> list[int]:
    """Find a person's inputs that agree with a row in its file, and in factors such as the task."""
    for name in sorted(table.columns, key=lambda name: name not in ("file", "file_left")):
        cell, is_file = table.columns[name][row], name in ("file", "file_left")
        known = next((t.columns[name] for t in people.tables if name in t), None)
        if known and is_file:
            own = [number for number in own if _is_same_file(known[number], cell)]
        elif known and len({known[n] for n in own}) > 1 and len(set(known)) <= MOST_LEVELS:
            own = [number for number in own if _plain(known[number]) == _plain(cell)]
        if not own:
            raise InputError(
                f"no measured map of this person has the {name} {cell!r}. Spell it as the first"
                " table did, or leave that column out; a new map needs a new run with the images."
            )
    return own


def _is_same_file(one: str, other: str) -> bool:
    """Whether one path ends in the other, since a table may have moved."""
    parts = ([p for p in PureWindowsPath(path).parts[::-1] if p != ".."] for path in (one, other))
    return all(map(eq, *parts))


def _plain(cell: str) -> str:
    return re.sub(r"\.0*$", "", cell)


def _bare(person: str) -> str:
    return person.casefold().removeprefix("sub-").lstrip("0")


def _people(table: Table) -> list[str]:
    people, spellings = filled(table, "participant_id"), dict[str, str]()
    for line, person in zip(table.lines, people, strict=True):
        if (first := spellings.setdefault(_bare(person), person)) != person:
            raise InputError(
                f"{table.path}: it has both {first!r} and, on line {line}, {person!r}. Spell one"
                " person one way."
            )
    if not people:
        raise InputError(f"{table.path}: it lists nobody. Give a row for each person and file.")
    return people


def filled(table: Table, name: str) -> list[str]:
    cells = table.text(name)
    if None in cells:
        line = table.lines[cells.index(None)]
        raise InputError(f"{table.path}: line {line} has no {name}. Fill it in, or remove the row.")
    return [str(cell) for cell in cells]


def _sources(table: Table, source: ImageLike) -> list[Source]:
    names = next((names for names in _FILE_COLUMNS if all(name in table for name in names)), None)
    if names is None:
        raise InputError(f"{table.path}: it needs the column file, or file_left and file_right.")
    columns = [_images(table, source, name) for name in names]
    first_lines: dict[str | int, int] = {}
    images, unit = [], "row" if isinstance(source, pd.DataFrame) else "line"
    for line, cells in zip(table.lines, zip(*columns, strict=True), strict=True):
        with naming_file(f"{table.path}, {unit} {line}"):
            found = [require_file(cell) if isinstance(cell, Path) else cell for cell in cells]
            for item in found:
                key = os.path.realpath(item) if isinstance(item, Path) else id(item)
                if key in first_lines:
                    raise InputError(
                        f"it repeats the file of line {first_lines[key]}, which would count twice."
                        " Remove the duplicate row."
                    )
                first_lines[key] = line
            images.append(hemisphere_pair(*found) if len(found) == 2 else found[0])
    return sources_from(images, pair=False)


def _images(table: Table, source: ImageLike, name: str) -> Sequence[ImageLike]:
    cells: Sequence[ImageLike] = filled(table, name)
    if isinstance(source, pd.DataFrame):
        cells = next(source[c].tolist() for c in source if column_key(str(c)) == name)
    return [_path(table, cell) if isinstance(cell, str | os.PathLike) else cell for cell in cells]


def _path(table: Table, cell: PathLike) -> Path:
    """Find a file relative to its table. One written on Windows has backslashes."""
    path = table.path.parent / Path(cell).expanduser()
    return path if os.path.lexists(path) else table.path.parent / PureWindowsPath(cell).as_posix()
