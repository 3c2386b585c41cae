"""Finds the header and the rows in a file of text or a workbook, below any titles."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ..text import is_workbook, read_text
from .cells import MISSING, column_key, is_number
from .workbook_size import check_sheet, check_workbook

TABLE_EXTENSIONS = (".tsv", ".csv", ".txt", ".xlsx", ".xls", ".ods")
TYPED = ""
"""The separator of a table whose numbers were stored as numbers, and so are not ambiguous."""

_INVISIBLE = str.maketrans({"\xa0": " ", "\u202f": " ", "\u200b": None})
_HEADING = re.compile(r"((region|roi|parcel)_?)?(name|label|id|index|node|structure)?s?")
_MOST_TITLES = 100
_SEPARATORS = "\t;|,"
"""By preference. The comma is last, since names and numbers hold commas too."""

_Row = tuple[int, list[str]]
"""A line's number, and its cells."""


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    """As written. Without one the columns are 1, 2, …, and a column of names is unnamed."""
    rows: list[_Row]
    separator: str


def read_sheet(file: Path, required: Sequence[str]) -> Sheet:
    """Read the table that has the ``required`` columns, where ``a|b`` means either."""
    if not is_workbook(file):
        return _below_titles(read_text(file).split("\n"), required)
    tables: dict[str, Sheet] = {}
    errors = []
    for name, lines in _worksheets(file):
        try:
            sheet = _below_titles(lines, required, known_separator="\t")
            tables[name] = Sheet(sheet.header, sheet.rows, TYPED)
        except InputError as error:
            errors.append(InputError(f"in its sheet {name!r}, {error.message}"))
    if len(tables) > 1:
        raise InputError(
            f"its sheets {' and '.join(map(repr, tables))} could each be the table. Hide the"
            " others, or save the right one alone."
        )
    if not tables:
        errors.sort(key=lambda error: "no header line" in error.message)
        raise errors[0] if errors else InputError("this workbook is empty. Save it again.")
    return tables.popitem()[1]


def _cell_text(value: object) -> str:
    """Write a workbook's cell as it would be typed. Workbooks keep every number as a float."""
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return " ".join(f"{value:.0f}".split() if is_whole else str(value).split())


def _worksheets(file: Path) -> Iterator[tuple[str, list[str]]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    check_workbook(file)
    with file.open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
    for sheet in book.sheets_metadata:
        if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet:
            loaded = book.get_sheet_by_name(sheet.name)
            check_sheet(loaded.total_height + 1, loaded.total_width + 1)
            rows = loaded.to_python(skip_empty_area=False)
            cells = ([_cell_text(value) for value in column] for column in zip(*rows, strict=True))
            if columns := [column for column in cells if any(column)]:
                text = io.StringIO()
                csv.writer(text, delimiter="\t").writerows(zip(*columns, strict=True))
                yield sheet.name, text.getvalue().splitlines()


def _below_titles(
    lines: list[str], required: Sequence[str], known_separator: str | None = None
) -> Sheet:
    """The table under the first line that has the required columns and only titles above it."""
    starts = [
        number
        for number, line in enumerate(lines[:_MOST_TITLES])
        if line.strip('\t ;,"') and not re.match(r'#(?![\t;,])|"?sep=', line)
    ]
    errors, tried = [], list[int]()
    for start in (number for number in starts if _has_columns(lines[number], required)):
        try:
            separator = known_separator or _separator(lines[start:], required)
            if not all(_is_title(lines[number : start + 1], separator) for number in tried):
                break
            sheet = _with_header(_rows(lines[start:], separator, start), separator, bool(required))
            if _has_columns("\t".join(sheet.header), required, by_words=False):
                return sheet
        except InputError as error:
            errors.append(error)
        tried.append(start)
    if errors:
        raise errors[-1] if required else errors[0]
    wanted = " and ".join(name.partition("|")[0] for name in required)
    wanted = f"with the column {wanted}" if required else "at all"
    raise InputError(f"it has no header line {wanted}. Name the columns in its first line.")


def _has_columns(line: str, required: Sequence[str], by_words: bool = True) -> bool:
    cells = re.split(r"[\t;,|]", line)
    if by_words and len(cells) == 1:
        cells += line.split()
    keys = {column_key(cell.strip("\"' ")) for cell in cells}
    return all(keys.intersection(name.split("|")) for name in required)


def _is_title(lines: list[str], separator: str) -> bool:
    """Whether the first of some lines is no part of the table whose header is the last."""
    cells = _rows(lines[:1], separator, 0)[0][1]
    stands_apart = not all(line.strip('\t ;,"') for line in lines)
    below = _rows(lines[-1:], separator, 0)[0][1]
    could_be_header = all(map(_is_value, below)) and len(below) - len(cells) in (0, 1)
    is_alone = not could_be_header if separator == " " else not any(cells[1:])
    return lines[0] != lines[-1] and not all(map(_is_value, cells)) and (is_alone or stands_apart)


def _separator(lines: list[str], required: Sequence[str]) -> str:
    """The separator of a table whose header is the first of the lines."""
    header, *body = (re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines if line.strip())
    separator = _sniff(header)
    is_pandas_series = header == ",0"
    could_be_decimals = all(is_number(word) and "." not in word for word in header.split())
    if separator == "," and could_be_decimals and not is_pandas_series:
        raise InputError(
            "its commas could be decimal marks or separators. Add a header line, or use tabs."
        )
    has_commas = body and "," in body[0] and not any(map(is_number, body[0].split()))
    is_separated = has_commas or any(mark in line for line in body for mark in "\t;")
    if (separator is None and is_separated) or (separator == "," and "\t" in lines[-1]):
        raise InputError("its first line is not separated like the others. Remove any title.")
    is_one_column = required and _has_columns(lines[0], required, by_words=False)
    return separator or ("\t" if is_one_column else " ")


def _sniff(header: str) -> str | None:
    """The separator in a header line, if any. Rows are no guide: they have decimal commas."""
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_SEPARATORS)
    try:
        # It would take apostrophes for quotes, and the marks beside them for separators.
        return sniffer.sniff(header.replace("'", ""), _SEPARATORS).delimiter
    except csv.Error:
        return None


def _rows(lines: list[str], separator: str, offset: int) -> list[_Row]:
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


def _with_header(rows: list[_Row], separator: str, has_names: bool) -> Sheet:
    first, others = rows[0][1], [cells for _, cells in rows[1:]]
    numbered = [str(number) for number in range(len(first))]
    are_named = len(others) > 0 and all(_is_named_values(cells) for cells in others)
    is_counted = first[1:] in (numbered[:-1], numbered[1:])
    if len(first) > 1 and not first[0] and (is_counted or are_named):
        header, rows = first, rows[1:]
    elif all(map(_is_value, first)):
        header = [*numbered[1:], str(len(first))]
    elif are_named and _is_named_values(first) and not (has_names or _heads_ids(first, others)):
        header = ["", *(f"map_{number}" for number in numbered[1:])]
    else:
        # R gives its column of row names no place in the header.
        are_counted = [cells[0] for cells in others] == [str(n + 1) for n in range(len(others))]
        has_row_names = are_named or are_counted
        is_short = all(first) and {len(cells) for cells in others} == {len(first) + 1}
        header, rows = first, rows[1:]
        if has_row_names and is_short and separator != "," and not has_names:
            header = ["", *first]
    named = [column_key(name) for name in header if name]
    if len(set(named)) < len(named):
        raise InputError("two of its columns have the same name. Rename one.")
    needed = max(index for index, name in enumerate(header) if name) + 1
    for line, cells in rows:
        if len(cells) < needed or any(cells[needed:]):
            raise InputError(
                f"line {line} has {len(cells)} values for {needed} columns. Give each column"
                " one value (n/a if missing), use one separator, and remove titles and notes."
            )
        if cells == first and not _is_value(cells[-1]) and line != rows[0][0]:
            raise InputError(f"line {line} repeats the header. Remove it.")
    if len(rows) > 1 and not has_names:
        (line, top), (_, bottom) = rows[0], rows[-1]
        if is_number(bottom[needed - 1]) and not any(map(_is_value, top[:needed])):
            raise InputError(f"line {line} has {top[needed - 1]!r} where a number should be.")
    return Sheet(header, rows, separator)


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell.lower() in MISSING


def _is_named_values(cells: list[str]) -> bool:
    return not _is_value(cells[0]) and any(cells[1:]) and all(map(_is_value, cells[1:]))


def _heads_ids(first: list[str], others: list[list[str]]) -> bool:
    """Whether a line such as ``name, 101, 102`` is a header, although it looks like a row."""
    has_fractions = any(not cell.isdecimal() for cell in others[0][1:])
    are_ids = len(first) > 2 and all(map(str.isdecimal, first[1:])) and has_fractions
    return are_ids or _HEADING.fullmatch(column_key(first[0])) is not None
