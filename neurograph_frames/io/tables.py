"""Tables as people and spreadsheets save them, and the TSV that we write."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..errors import InputError
from .files import PathLike, reading, write_text
from .text import read_text

_MISSING = {"", "n/a", "na", "nan", "#n/a", "null"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_INVISIBLE = str.maketrans({"\xa0": " ", "\u202f": " ", "\u200b": None})
_FORMULA_START = r"^(?=[=+@-])"
_TEXT_COLUMNS = (
    *("source", "trial_type", "seed", "network", "participant_id", "group", "region", "flags"),
    *("basis", "check", "image", "measure"),
    *("contrast", "map_contrast", "datatype", "ses", "task", "acq", "ce", "trc", "rec", "echo"),
    *("part", "pvc", "stat", "hash", "space", "cohort", "res", "den"),
)


@dataclass(frozen=True)
class Table:
    """Cells as trimmed text, by column. Names are in lower case with underscores."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    separator: str
    coded: Sequence[str] = ()
    """Columns whose numbers are known to stand for categories."""

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return column_key(name) in self.columns

    def subset(self, rows: Sequence[int | None]) -> "Table":
        """Some rows in a new order, with an empty one for each None."""
        columns = {
            name: ["" if row is None else cells[row] for row in rows]
            for name, cells in self.columns.items()
        }
        lines = [0 if row is None else self.lines[row] for row in rows]
        return replace(self, columns=columns, lines=lines)

    def text(self, name: str) -> list[str | None]:
        """A column, with None where a value is missing."""
        if name not in self:
            raise InputError(
                f"{self.path}: it has no column {name!r}. Choose from {', '.join(self.columns)}."
            )
        return [None if c.lower() in _MISSING else c for c in self.columns[column_key(name)]]

    def is_numeric(self, name: str) -> bool:
        """Whether any cell is a number, so that the others should be too."""
        return any(cell and _is_number(cell) for cell in self.text(name))

    def numbers(self, name: str) -> np.ndarray:
        """A column, with NaN where a value is missing."""
        values = np.full(len(self), np.nan)
        marks = _sure_decimal_marks(cell for cell in self.text(name) if cell) or self._decimal_marks
        for row, cell in enumerate(self.text(name)):
            if cell is None:
                continue
            if not _is_number(cell) or any(mark in cell and marks != {mark} for mark in ".,"):
                raise InputError(
                    f"{self.path}: line {self.lines[row]} has {cell!r} in column {name}, which is"
                    " not clearly a number. Write it like 1234.5, or n/a if it is missing."
                )
            values[row] = float(cell.replace("−", "-").replace(",", "."))
        return values

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """For a column whose own numbers leave it open, as 1,250 does."""
        found = _sure_decimal_marks(cell for cells in self.columns.values() for cell in cells)
        return found or {"," if self.separator == ";" and not self._has_points else "."}

    @property
    def _has_points(self) -> bool:
        return any("." in c and _is_number(c) for cells in self.columns.values() for c in cells)


def read_table(path: PathLike, required: Sequence[str] = ()) -> Table:
    """A table separated by tabs, semicolons, commas, bars or spaces.

    Lines above the one that names the ``required`` columns are a title. If nothing is required
    and the first line is numeric, the columns are named 1, 2, ….
    """
    text = read_text(path)
    with reading(path, "a table") as file:
        lines = text.split("\n")
        start = _header_line(lines, required)
        separator = _separator(lines[start], [line for line in lines[start:] if line.strip()])
        rows = _rows(lines[start:], separator, start)
        header = rows[0][1]
        if all(_is_number(cell) or cell.lower() in _MISSING for cell in header):
            names = [str(number) for number in range(1, len(header) + 1)]
        else:
            names, rows = [column_key(cell) for cell in header], rows[1:]
        named = [name for name in names if name]
        if len(set(named)) < len(named):
            raise InputError("two of its columns have the same name. Rename one.")
        needed = max(index for index, name in enumerate(names) if name) + 1
        for line, cells in rows:
            if len(cells) < needed or any(cells[needed:]):
                raise InputError(
                    f"line {line} has {len(cells)} values for {needed} columns. Give each column"
                    " one value (n/a if missing), use one separator, and remove titles and notes."
                )
            if cells == header and not _is_number(cells[0]) and line != rows[0][0]:
                raise InputError(f"line {line} repeats the header. Remove it.")
        columns = {name: [row[i] for _, row in rows] for i, name in enumerate(names) if name}
        return Table(file, columns, [line for line, _ in rows], separator)


TableLike: TypeAlias = PathLike | pd.DataFrame


def as_table(source: TableLike | Table, required: Sequence[str] = ()) -> Table:
    """Read a file, or a DataFrame as if it were saved in the current folder."""
    if isinstance(source, Table):
        return source
    if not isinstance(source, pd.DataFrame):
        return read_table(source, required)
    if source.index.name is not None and source.index.name not in source:
        source = source.reset_index()
    columns = {column_key(str(name)): [_cell(value) for value in source[name]] for name in source}
    if lacking := [name for name in required if name not in columns]:
        raise InputError(f"The table has no column {lacking[0]}. Add it.")
    return Table(Path("the table"), columns, list(range(len(source))), "\t")


def _cell(value: Any) -> str:
    if isinstance(value, str | os.PathLike) or pd.api.types.is_scalar(value):
        return "" if pd.isna(value) else str(value).strip()
    return type(value).__name__


def column_key(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip().lower())


def write_tsv(path: PathLike, table: pd.DataFrame) -> Path:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.copy()
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].astype("string").str.replace(_FORMULA_START, "'", regex=True)
    text = safe.to_csv(
        sep="\t", index=False, na_rep="n/a", float_format="%.8g", lineterminator="\n"
    )
    return write_text(path, text)


def read_tsv(path: PathLike, text: Sequence[str | None] = ()) -> pd.DataFrame:
    """A table that ``write_tsv`` wrote. ``text`` names further columns that hold no numbers."""
    types = dict.fromkeys([*_TEXT_COLUMNS, *filter(None, text)], str)
    with reading(path, "one of our tables") as file:
        table = pd.read_csv(file, sep="\t", dtype=types, na_values=["n/a"], keep_default_na=False)
    for name in types.keys() & set(table):
        table[name] = table[name].str.replace(r"^'(?=[=+@-])", "", regex=True)
    return table


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.replace("−", "-")) is not None


def _sure_decimal_marks(cells: Iterable[str]) -> set[str]:
    sure = [cell for cell in cells if _is_number(cell) and not _COULD_BE_THOUSANDS.fullmatch(cell)]
    return {mark for mark in ".," if any(mark in cell for cell in sure)}


def _header_line(lines: list[str], required: Sequence[str]) -> int:
    for number, line in enumerate(lines[:100]):
        if not line.strip('\t ;,"') or re.match(r'#|"?sep=', line):
            continue
        words = {column_key(cell.strip("\"' ")) for cell in re.split(r"[\t;,|]", line)}
        if set(required) <= words | set(line.lower().split()):
            return number
    wanted = f"with the column {' and '.join(required)}" if required else "at all"
    raise InputError(f"it has no header line {wanted}. Name the columns in its first line.")


def _separator(header: str, lines: list[str]) -> str:
    unquoted = re.sub(r'"[^"]*"', "x", header).strip(" ")
    found = next((mark for mark in "\t;|," if mark in unquoted), None)
    if found == "," and all(_is_number(word) and "." not in word for word in header.split()):
        raise InputError(
            "its commas could be decimal marks or separators. Add a header line, or use tabs."
        )
    if found is None and any(mark in line for line in lines for mark in "\t;"):
        raise InputError("its first line is not separated like the others. Remove any title.")
    return found or " "


def _rows(lines: list[str], separator: str, offset: int) -> list[tuple[int, list[str]]]:
    """The line number and cells of each row that is not blank."""
    text = "\n".join(line.strip() if separator == " " else line for line in lines)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    for raw in reader:
        cells = [unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip() for cell in raw]
        if any("\n" in cell and separator in cell for cell in cells):
            raise InputError(f"a quote before line {offset + reader.line_num} is not closed.")
        if any(cells):
            rows.append((offset + reader.line_num, cells))
    return rows
