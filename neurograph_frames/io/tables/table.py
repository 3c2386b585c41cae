"""Tables as people and spreadsheets save them, and the TSV that we write."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...errors import InputError
from ...limits import MOST_LEVELS
from ..files import PathLike, reading, write_text
from .cells import MISSING, column_key, is_date, is_either, is_number, number_in, sure_marks
from .sheets import TYPED, read_sheet

PERSON_COLUMNS = ("participant_id", "participant", "subject_id", "subject", "subjid", "sub", "id")
ROW_NAMES = ""
"""The name of a first column that has none, as pandas and R save their row names."""

_FORMULA_STARTS, _GUARD = tuple("=+@-"), re.compile(r"^'(?=[=+@-])")
_TEXT_COLUMNS = (
    *("source", "trial_type", "seed", "network", "participant_id", "group", "region", "flags"),
    *("basis", "check", "image", "measure", "file", "left_out", "side", "side_region"),
    *("place", "side_place", "gap_place", "dominance", "reference", "statistic"),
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
    quantities: Sequence[str] = ()
    """And those that are known not to."""
    orders: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The order of a column's categories, where the table states one."""

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return column_key(name) in self.columns

    @property
    def names(self) -> list[str]:
        return [name for name in self.columns if name != ROW_NAMES]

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
                f"{self.path}: it has no column {name!r}. Choose from {', '.join(self.names)}."
            )
        return [None if c.lower() in MISSING else c for c in self.columns[column_key(name)]]

    def filled(self, name: str) -> list[str]:
        """A column in which nothing may be missing."""
        cells = self.text(name)
        if None in cells:
            line = self.lines[cells.index(None)]
            raise InputError(
                f"{self.path}: line {line} has no {name}. Fill it in, or remove the row."
            )
        return [str(cell) for cell in cells]

    def is_numeric(self, name: str) -> bool:
        """Whether any cell is a number, so that the others should be too."""
        return any(cell and is_number(cell) for cell in self.text(name))

    def numbers(self, name: str) -> np.ndarray:
        """A column, with NaN where a value is missing."""
        cells, values = self.text(name), np.full(len(self), np.nan)
        decimal, thousands = sure_marks(filter(None, cells))
        for row, cell in enumerate(cells):
            if cell is not None:
                value = number_in(cell, decimal or self._decimal_marks, thousands)
                values[row] = self._refuse(name, row) if value is None else value
        is_ambiguous = np.array([is_either(cell or "") for cell in cells], bool)
        if is_ambiguous.any() and self.separator != TYPED and not (decimal or self._sure_marks):
            # Among decimals, several round hundreds are rare. Among thousands they are the rule.
            whole = np.abs(values[~is_ambiguous & np.isfinite(values)])
            if (whole >= 100).sum() >= 0.1 * len(values) and whole.max(initial=0) < 1000:
                self._refuse(name, int(is_ambiguous.argmax()))
        return values

    def _refuse(self, name: str, row: int) -> float:
        cell = self.columns[column_key(name)][row]
        cause = ""
        if is_date(cell):
            cause = " It is a date: spreadsheets turn entries such as 1.5 or 3-4 into those."
        elif is_either(cell):
            cause = " Its mark could part thousands or decimals."
        raise InputError(
            f"{self.path}: line {self.lines[row]} has {cell!r} in column {name}, which is not"
            f" clearly a number.{cause} Write it like 1234.5, or n/a if it is missing."
        )

    @cached_property
    def _sure_marks(self) -> set[str]:
        return sure_marks(cell for column in self.columns.values() for cell in column)[0]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """For a column whose own numbers leave it open, as 1,250 does."""
        if self.separator == TYPED:
            return {"."}
        cells = [cell for column in self.columns.values() for cell in column]
        has_points = any("." in cell and is_number(cell) for cell in cells)
        return self._sure_marks or {"," if self.separator == ";" and not has_points else "."}


def read_table(path: PathLike, required: Sequence[str] = ()) -> Table:
    """Read a workbook, or text separated by tabs, semicolons, commas, bars or spaces.

    ``required`` names columns that the header has, with alternatives as ``a|b``. If nothing is
    required and the first line holds values, the columns are named 1, 2, ….
    """
    with reading(path, "a table or workbook") as file:
        sheet = read_sheet(file, required)
        names, columns = list(map(column_key, sheet.header)), {}
        for index, name in enumerate(names):
            if name or (not any(names[:index]) and any(row[index] for _, row in sheet.rows)):
                columns[name] = [row[index] for _, row in sheet.rows]
        return Table(file, columns, [line for line, _ in sheet.rows], sheet.separator)


TableLike: TypeAlias = PathLike | pd.DataFrame


def as_table(source: TableLike | Table, required: Sequence[str] = ()) -> Table:
    """Read a file, or a DataFrame as if it were saved in the current folder, with its types."""
    if isinstance(source, Table):
        return source
    if not isinstance(source, pd.DataFrame):
        return read_table(source, required)
    if new := [name for name in source.index.names if name is not None and name not in source]:
        source = source.reset_index(new)
    keys = {column_key(str(name)): name for name in source}
    if len(keys) < source.shape[1]:
        raise InputError("Two of the table's columns have the same name. Rename one.")
    columns = {key: list(map(_cell, source[name])) for key, name in keys.items()}
    if source.index.name is None and source.index.inferred_type == "string":
        columns = {ROW_NAMES: list(map(_cell, source.index))} | columns
    if lacking := [name for name in required if not columns.keys() & name.split("|")]:
        raise InputError(f"The table has no column {lacking[0].partition('|')[0]}. Add it.")
    coded = [key for key, name in keys.items() if _holds_codes(source[name])]
    orders = {
        key: list(map(_cell, source[name].cat.categories))
        for key, name in keys.items()
        if getattr(source[name].dtype, "ordered", False)
    }
    return Table(Path("the table"), columns, list(range(len(source))), TYPED, coded, (), orders)


def _cell(value: Any) -> str:
    if isinstance(value, str | os.PathLike) or pd.api.types.is_scalar(value):
        return "" if pd.isna(value) else str(value).strip()
    return type(value).__name__


def _holds_codes(column: pd.Series) -> bool:
    """Text that hardly repeats is rather a quantity that was read as text."""
    kind, few = pd.api.types.infer_dtype(column), min(MOST_LEVELS, column.count() / 4)
    return kind == "categorical" or (kind == "string" and column.nunique() <= few)


def write_tsv(path: PathLike, table: pd.DataFrame) -> Path:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.copy()
    for name, kind in table.dtypes.items():
        if kind.kind not in "iufb" and any(map(_is_formula, table[name].tolist())):
            safe[name] = table[name].map(_guarded)
    safe.columns = pd.Index(map(_guarded, safe.columns))
    text = safe.to_csv(
        sep="\t", index=False, na_rep="n/a", float_format="%.8g", lineterminator="\n"
    )
    return write_text(path, text)


def read_tsv(path: PathLike, text: Sequence[str | None] = ()) -> pd.DataFrame:
    """A table that ``write_tsv`` wrote. ``text`` names further columns that hold no numbers."""
    types = dict.fromkeys([*_TEXT_COLUMNS, *map(_guarded, filter(None, text))], str)
    with reading(path, "one of our tables") as file:
        table = pd.read_csv(file, sep="\t", dtype=types, na_values=["n/a"], keep_default_na=False)
    for name, kind in table.dtypes.items():
        if kind.kind not in "iufb" and any(map(_GUARD.match, map(str, table[name].tolist()))):
            table[name] = table[name].str.replace(_GUARD.pattern, "", regex=True)
    return table.rename(columns=lambda name: _GUARD.sub("", name))


def _is_formula(cell: object) -> bool:
    return isinstance(cell, str) and cell.startswith(_FORMULA_STARTS)


def _guarded(cell: Any) -> Any:
    return f"'{cell}" if _is_formula(cell) else cell
