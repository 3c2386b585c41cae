"""Reads a column of a table of people as categories or as a quantity, and says what it guessed."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError, warn
from ..io.names import sidecar_path
from ..io.tables.cells import column_key, is_date, split_unit
from ..io.tables.table import Table
from ..limits import MOST_LEVELS

_BLANK = re.compile(r"[-–—?.]+|n\.a\.?|n/d|missing|#[a-z/0]+[!?]|-99+(\.0)?", re.IGNORECASE)
_CODED = re.compile(
    r"((study|scan|mri|pet|imaging|acquisition)_?)?"
    r"(site|scanner|cent(er|re)|batch|hospital|race|ethnicity)(_?(id|no|code))?|.+_(code|id)"
)
_SMALL_CODES = (-1, -2, -4, -7, -8, -9, 77, 88, 97, 98, 99)
_MISSING_CODE = re.compile(r"-?(9{3,}|9{2,}[78]|7{3,}|8{3,})|-(99|88|77)")
_FEWEST_TO_JUDGE = 4
Trait = str | float | None


def read_categories(table: Table, name: str) -> Sequence[Trait]:
    """Read text. A dash or a question mark is no category, unless it is one of two, as − and +."""
    cells, spellings = table.text(name), dict[str, str]()
    blanks = {cell for cell in cells if cell and _BLANK.fullmatch(cell)}
    others = set(cells) - blanks - {None}
    if all(len(str(cell)) < 3 and str(cell).isdecimal() for cell in others - {"999", "9999"}):
        blanks |= {str(cell) for cell in others & {"999", "9999"}}
    if len(others) < 2 or any("+" in str(cell)[:1] for cell in others):
        blanks -= {"-", "–"}
    if blanks:
        listed = " and ".join(map(repr, sorted(blanks)))
        warn(f"{listed} in the column {name} was taken for a missing value.")
    for line, cell in sorted(zip(table.lines, cells, strict=True), key=lambda pair: pair[0]):
        key = re.sub(r"^0*(\d+)(\.0)?$", r"\1", str(cell)).casefold()
        if cell is not None and (first := spellings.setdefault(key, cell)) != cell:
            raise InputError(
                f"{table.path}: column {name} has both {first!r} and, on line {line}, {cell!r}."
                " Spell it one way."
            )
    return [None if cell in blanks else cell for cell in cells]


def read_quantity(table: Table, name: str) -> Sequence[Trait]:
    """Read numbers, which may all have one unit. A code such as −9999 is a missing value."""
    _refuse_dates(table, name, fewest=1)
    if unit_of(table, name):
        bare = [split_unit(cell)[0] for cell in table.columns[column_key(name)]]
        table = replace(table, columns=table.columns | {column_key(name): bare})
    if any(table.text(name)) and not table.is_numeric(name):
        raise InputError(f"{table.path}: column {name} holds no numbers. Give it to --group-by.")
    values = _without_codes(name, table.numbers(name))
    _report_outlier(name, np.sort(values[np.isfinite(values)]))
    return [None if math.isnan(value) else value for value in values.tolist()]


def read_covariate(table: Table, name: str) -> Sequence[Trait]:
    """Read a quantity or categories, as the table says or else as its values suggest."""
    key, cells = column_key(name), Counter(filter(None, table.text(name)))
    has_few = len(cells) <= min(MOST_LEVELS, cells.total() / 2)
    is_stated = key in table.quantities
    if key in table.coded and not is_stated:
        return read_categories(table, name)
    if not table.is_numeric(name):
        _refuse_dates(table, name, fewest=min(MOST_LEVELS, cells.total() // 2) + 1)
        has_units = all(split_unit(cell)[1] for cell in cells if not _BLANK.fullmatch(cell))
        if not has_units or (has_few and not is_stated):
            return read_categories(table, name)
        known = [str(cell or "") for cell in read_categories(table, name)]
        return read_quantity(replace(table, columns={key: known}), name)
    if is_stated or not all(re.fullmatch(r"-?\d+(\.0)?", c) for c in cells):
        return read_quantity(table, name)
    where = sidecar_path(table.path).name if table.path.suffix else None
    if _CODED.fullmatch(key) or (has_few and any(re.match(r"0\d", cell) for cell in cells)):
        if len(cells) > 2:
            warn(
                f"The numbers of the covariate {name} were taken for codes of {len(cells)}"
                " categories. If they are a quantity, "
                + (f"give it Units in {where}." if where else "give the column another name.")
            )
        return read_categories(table, name)
    if len(cells) > 2 and (has_few or set(map(float, cells)) <= set(range(MOST_LEVELS + 1))):
        warn(
            f"The covariate {name} was taken as a quantity. If its numbers are codes, write them as"
            " words, or "
            + (f"list them under Levels in {where}." if where else "as a Categorical.")
        )
    return read_quantity(table, name)


def unit_of(table: Table, name: str) -> str:
    """Give the unit that stands behind every number of a column, if one does."""
    units = {split_unit(cell)[1] for cell in table.text(name) if cell}
    if "" in units or not units:
        return ""
    if len({unit.casefold().rstrip("s.") for unit in units}) > 1:
        raise InputError(
            f"{table.path}: column {name} has numbers in {' and in '.join(sorted(units)[:2])}."
            " Bring them to one unit."
        )
    return max(units)


def _refuse_dates(table: Table, name: str, fewest: int) -> None:
    cells = set(filter(None, table.text(name)))
    if len(cells) >= fewest and all(map(is_date, cells)):
        raise InputError(
            f"{table.path}: column {name} holds dates, such as {min(cells)}. Give a number, such as"
            " the age or the days since the first scan."
        )


def _without_codes(name: str, values: np.ndarray) -> np.ndarray:
    known = np.unique(values[np.isfinite(values)])
    is_code = np.array([bool(_MISSING_CODE.fullmatch(f"{value:.15g}")) for value in known], bool)
    if len(rest := known[~is_code]) < 2:
        return values
    for code in known[is_code]:
        if max(rest[0] - code, code - rest[-1]) > 3 * np.ptp(rest) or code < 0 <= rest[0]:
            warn(
                f"{code:.15g} in the column {name} was taken for a missing value, since the others"
                f" lie between {rest[0]:g} and {rest[-1]:g}."
            )
            values = np.where(values == code, np.nan, values)
    return values


def _report_outlier(name: str, values: np.ndarray) -> None:
    """Name a value that would decide the slope alone, as a slip or an unknown code does."""
    if len(known := np.unique(values)) < _FEWEST_TO_JUDGE:
        return
    for is_odd in np.isin(known, _SMALL_CODES), known == known[0], known == known[-1]:
        if not is_odd.any() or len(rest := known[~is_odd]) < _FEWEST_TO_JUDGE - 1:
            continue
        gaps, are_codes = (
            np.abs(known[is_odd, None] - rest).min(axis=1),
            {*known[is_odd]} <= {*_SMALL_CODES},
        )
        is_far = gaps > (2 if len(known) > 2 * _FEWEST_TO_JUDGE or are_codes else 5) * np.ptp(rest)
        is_far |= (known[is_odd] < 0) & are_codes & (rest[0] > 1)
        if is_far.any():
            listed = " and ".join(f"{value:g}" for value in known[is_odd][is_far])
            warn(
                f"The column {name} has the value {listed}, and the others lie between {rest[0]:g}"
                f" and {rest[-1]:g}. If it stands for a missing one, write n/a."
            )
            return
