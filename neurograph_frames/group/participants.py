"""A cohort's people and their inputs, from a table or from a list of images."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd

from ..errors import InputError, held_warnings
from ..io.files import naming_file, require_file
from ..io.names import parse_entities, split_extension
from ..io.tables import Table, as_table, column_key
from ..signals.inputs import Input, hemisphere_pair, inputs_from
from .cohort import Cell
from .measures import MEASURES
from .model import Model, Traits
from .traits import MOST_LEVELS, categories, read_traits

_FILE_COLUMNS = (("file",), ("file_left", "file_right"))


@dataclass(frozen=True)
class Participants:
    inputs: list[Input]
    cells: list[Cell]
    """Whose each input is, and at which level."""
    traits: Traits
    warnings: Sequence[str] = ()


def is_table(source: Any) -> bool:
    is_path = isinstance(source, str | os.PathLike)
    return isinstance(source, pd.DataFrame) or (
        is_path and split_extension(source)[1] in ("", ".tsv", ".csv", ".txt")
    )


def from_images(images: Any, model: Model) -> Participants:
    """One image, or one pair of hemispheres, for each person."""
    if model.between or model.within:
        raise InputError(
            "Groups, predictors, covariates and a factor within people need a table of people and"
            " files. Give --table."
        )
    inputs = inputs_from(images)
    labels = [parse_entities(item.source.stem).get("sub") for item in inputs]
    people = [
        f"sub-{label}" if all(labels) else item.source.stem
        for label, item in zip(labels, inputs, strict=True)
    ]
    if repeated := [person for person, count in Counter(people).items() if count > 1]:
        raise InputError(
            f"Several images are {repeated[0]}'s, and would count as several people. List them in"
            " a table (--table), where a person's rows are averaged or compared."
        )
    return Participants(inputs, [(person, "") for person in people], {p: {} for p in people})


def from_table(source: Any, model: Model) -> Participants:
    """``participant_id``, and ``file`` or ``file_left`` and ``file_right``, relative to it."""
    with held_warnings() as messages:
        return replace(
            _listed(as_table(source, ("participant_id",)), source, model), warnings=messages
        )


def _listed(table: Table, source: Any, model: Model) -> Participants:
    people = _people(table)
    rows: dict[str, list[int]] = {}
    for row, person in enumerate(people):
        rows.setdefault(person, []).append(row)
    levels = _levels(table, model.within) if model.within else [""] * len(table)
    traits = read_traits(table, rows, model)
    return Participants(_inputs(table, source), list(zip(people, levels, strict=True)), traits)


def _people(table: Table) -> list[str]:
    people, spellings = _filled(table, "participant_id"), dict[str, str]()
    for line, person in zip(table.lines, people, strict=True):
        bare = person.casefold().removeprefix("sub-")
        if (first := spellings.setdefault(bare.lstrip("0"), person)) != person:
            raise InputError(
                f"{table.path}: it has both {first!r} and, on line {line}, {person!r}. Spell one"
                " person one way."
            )
    if not people:
        raise InputError(f"{table.path}: it lists nobody. Give a row for each person and file.")
    return people


def _levels(table: Table, within: str) -> list[str]:
    categories(table, within)
    levels = _filled(table, within)
    if column_key(within) in ("participant_id", "region", "band", *MEASURES):
        raise InputError(
            f"{table.path}: the results have a column {within} of their own. Rename it."
        )
    if len(set(levels)) > MOST_LEVELS:
        raise InputError(
            f"{table.path}: column {within} has {len(set(levels))} different values, and each two"
            f" would be compared. Give --within a column with at most {MOST_LEVELS}."
        )
    return levels


def _filled(table: Table, name: str) -> list[str]:
    cells = table.text(name)
    if None in cells:
        line = table.lines[cells.index(None)]
        raise InputError(f"{table.path}: line {line} has no {name}. Fill it in, or remove the row.")
    return [str(cell) for cell in cells]


def _inputs(table: Table, source: Any) -> list[Input]:
    names = next((names for names in _FILE_COLUMNS if all(name in table for name in names)), None)
    if names is None:
        raise InputError(f"{table.path}: it needs the column file, or file_left and file_right.")
    columns = [_images(table, source, name) for name in names]
    first_lines: dict[Any, int] = {}
    images = []
    for line, cells in zip(table.lines, zip(*columns, strict=True), strict=True):
        with naming_file(
            f"{table.path}, {'row' if isinstance(source, pd.DataFrame) else 'line'} {line}"
        ):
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
    return inputs_from(images, pair=False)


def _images(table: Table, source: Any, name: str) -> Sequence[Any]:
    cells: Sequence[Any] = _filled(table, name)
    if isinstance(source, pd.DataFrame):
        cells = next(source[c].tolist() for c in source if column_key(str(c)) == name)
    return [_path(table, cell) if isinstance(cell, str | os.PathLike) else cell for cell in cells]


def _path(table: Table, cell: Any) -> Path:
    """A table written on Windows has backslashes."""
    path = table.path.parent / Path(cell).expanduser()
    return path if os.path.lexists(path) else table.path.parent / PureWindowsPath(cell).as_posix()
