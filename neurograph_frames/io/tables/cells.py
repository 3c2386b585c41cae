"""What the text in a table's cell can mean: nothing, a number, a number with a unit, or a date."""

import re
from collections.abc import Collection, Iterable

MISSING = {"", "n/a", "na", "nan", "#n/a", "null"}

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
"""1,234 is a little over one in some countries, and over a thousand in others."""
_WITH_UNIT = re.compile(r"(.*?\d) ?((?:[^\W\d_]|[%°])[^\d]{0,11}[23]?)")
_MONTH = "(jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]{0,6}"
_DATE = re.compile(
    rf"\d{{1,4}}([./-])\d\d?\1\d{{2,4}}([ T].*)?|(\d\d?[-. ]+)?{_MONTH}[-. ]+\d{{2,4}}"
    rf"|\d\d?[-. ]+{_MONTH}\.?",
    re.IGNORECASE,
)


def column_key(name: str) -> str:
    return re.sub(r"[\s_]+", "_", name.strip().lower())


def is_number(cell: str) -> bool:
    cell = cell.replace("−", "-")
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(cell) is not None


def is_either(cell: str) -> bool:
    """Whether its one mark could part decimals as well as thousands."""
    return _EITHER.fullmatch(cell.replace("−", "-")) is not None


def split_unit(cell: str) -> tuple[str, str]:
    """``25 years`` is 25 and years. Anything else has no unit."""
    match = None if is_number(cell) or is_date(cell) else _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match and is_number(match[1]) else (cell, "")


def sure_marks(cells: Iterable[str]) -> tuple[set[str], set[str]]:
    """Find the decimal marks, and the thousands marks, that can be nothing else."""
    decimal, thousands = set[str](), set[str]()
    for cell in (cell.replace("−", "-") for cell in cells if not is_either(cell)):
        if _PLAIN.fullmatch(cell):
            decimal.update(mark for mark in ".," if mark in cell)
        elif match := _GROUPED.fullmatch(cell):
            thousands.add(match[1])
            decimal.update(match[2] or {".": ",", ",": "."}.get(match[1], ""))
    return decimal, thousands


def number_in(cell: str, decimal: Collection[str], thousands: Collection[str]) -> float | None:
    """Read a cell by its column's marks; None if those do not make it a number."""
    cell = cell.replace("−", "-")
    if (match := _GROUPED.fullmatch(cell)) and match[1] in thousands and match[1] not in decimal:
        cell = cell.replace(match[1], "")
    if not _PLAIN.fullmatch(cell) or any(m in cell and set(decimal) != {m} for m in ".,"):
        return None
    return float(cell.replace(",", "."))
