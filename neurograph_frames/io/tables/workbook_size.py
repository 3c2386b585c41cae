"""How much memory a workbook would take, found before it is opened.

A small file can unpack to gigabytes, and one stray cell makes a sheet as large as its place.
"""

import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

from ...limits import MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS, check_limit
from ...resources import require_memory

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!\s*</)')
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_BYTES_PER_BYTE, _BYTES_PER_CELL = 6, 150


def check_workbook(file: Path) -> None:
    """Refuse an ``.xlsx`` or ``.ods`` file that is too large."""
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as book:
        parts = [part for part in book.infolist() if part.filename.endswith(".xml")]
        size = sum(part.file_size for part in parts)
        check_limit(size, MAX_WORKBOOK_BYTES, "unpacked bytes", "Save the table as text.")
        require_memory(_BYTES_PER_BYTE * size, "Unpacking this workbook")
        for part in parts:
            if "worksheets/" in part.filename:
                check_sheet(*_excel_extent(book.read(part)))
            elif part.filename == "content.xml":
                with book.open(part) as content:
                    for sheet in ElementTree.parse(content).iter(f"{_TABLE}table"):
                        check_sheet(*_open_document_extent(sheet))


def check_sheet(n_rows: int, n_columns: int) -> None:
    remedy = (
        f"A sheet reaches row {n_rows:,} and column {n_columns:,}: clear any stray cell there, or"
        " save the table as text."
    )
    check_limit(n_rows * n_columns, MAX_WORKBOOK_CELLS, "cells", remedy)
    require_memory(_BYTES_PER_CELL * n_rows * n_columns, f"A sheet of {n_rows:,} rows")


def _excel_extent(sheet: bytes) -> tuple[int, int]:
    n_rows, letters = 0, set()
    for cell in _FILLED_CELL.finditer(sheet):
        n_rows = max(n_rows, int(cell[2]))
        letters.add(cell[1])
    last = max(letters, key=lambda name: (len(name), name), default=b"")
    return n_rows, sum((letter - 64) * 26**place for place, letter in enumerate(last[::-1]))


def _open_document_extent(sheet: ElementTree.Element) -> tuple[int, int]:
    n_rows = n_columns = row_number = 0
    for row in sheet.iter(f"{_TABLE}table-row"):
        row_number, column = row_number + int(row.get(f"{_TABLE}number-rows-repeated", 1)), 0
        for cell in row:
            column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            if len(cell):
                n_rows, n_columns = row_number, max(n_columns, column)
    return n_rows, n_columns
