"""A network's names, sides, partners and positions, from a table and from the names in it."""

import re
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..io.files import naming_file
from ..io.matrices import Rows
from ..io.tables import Table, as_table
from .anatomy import LEFT, RIGHT, RegionAnatomy

_NAME = ("name", "region", "label")
_SIDE = ("side", "hemisphere", "hemi")
_PARTNER = ("mirror", "partner", "mirror_partner", "homologue")
_SIDES = {"l": LEFT, "lh": LEFT, "left": LEFT, "r": RIGHT, "rh": RIGHT, "right": RIGHT}
_NEITHER = ("m", "mid", "midline", "b", "both", "bilateral", "none", "0", "")

_SIDE_MARK = re.compile(r"(?:^|[\s_.-])(left|right|lh|rh|l|r)(?=[\s_.-]|$)", re.IGNORECASE)


def read_regions(source: Any, n_vertices: int) -> RegionAnatomy:
    """One row for each row of the matrix. Sides and partners that it lacks come from the names."""
    table = as_table(source)
    with naming_file(table.path):
        if len(table) != n_vertices:
            raise InputError(
                f"it lists {len(table)} regions and the matrix has {n_vertices}. Give one row for"
                " each row of the matrix, in its order."
            )
        if "index" in table and not (np.diff(table.numbers("index")) > 0).all():
            raise InputError("its index does not rise. Put the rows in the matrix's order.")
        names = _names(table)
        sides = _sides(table, names)
        partners = _partners(table, names, sides)
        positions = _positions(table, sides)
    if lone := [n for n, side, p in zip(names, sides, partners, strict=True) if side and p < 0]:
        warn(f"Laterality leaves out {len(lone)} region(s) without a partner, such as {lone[0]}.")
    return RegionAnatomy(
        Rows(n_vertices, ".npy"), np.arange(n_vertices), names, sides, partners, positions
    )


def _column(table: Table, spellings: tuple[str, ...]) -> list[str] | None:
    name = next((name for name in spellings if name in table), None)
    return None if name is None else [cell or "" for cell in table.text(name)]


def _names(table: Table) -> list[str]:
    names = _column(table, _NAME)
    if names is None:
        raise InputError("it has no column name. Give the columns name, side and mirror.")
    seen = {""}
    for line, name in zip(table.lines, names, strict=True):
        if name.casefold() in seen:
            raise InputError(f"the name on line {line} is empty or repeats. Give each its own.")
        seen.add(name.casefold())
    return names


def _sides(table: Table, names: list[str]) -> np.ndarray:
    named, cells = [split_side(name)[1] for name in names], _column(table, _SIDE)
    sides = named if cells is None else [_SIDES.get(cell.lower(), 0) for cell in cells]
    for row, cell in enumerate(cells or ()):
        if not sides[row] and cell.lower() not in _NEITHER:
            raise InputError(
                f"line {table.lines[row]} has the side {cell!r}. Write L, R or midline."
            )
        if sides[row] * named[row] < 0:
            raise InputError(
                f"left and right are swapped on line {table.lines[row]}: {names[row]} has the side"
                f" {cell}. Mend one of them."
            )
    return np.array(sides, np.int8)


def _partners(table: Table, names: list[str], sides: np.ndarray) -> np.ndarray:
    """A region on the midline is its own partner."""
    cells, rows = _column(table, _PARTNER), np.arange(len(names))
    if cells is None:
        keys = [(split_side(name)[0], side) for name, side in zip(names, sides, strict=True)]
        row_of = {key: row for row, key in enumerate(keys)}
        found = np.array([row_of.get((bare, -side), -1) for bare, side in keys])
    else:
        found = _stated_partners(table, names, cells)
    found = np.where((sides == 0) & (found < 0), rows, found)
    for row in np.flatnonzero((found >= 0) & ((found[found] != rows) | (sides[found] != -sides))):
        raise InputError(
            f"line {table.lines[row]} pairs {names[row]} with {names[found[row]]}. Partners must"
            " lie on opposite sides and name each other."
        )
    return found


def _stated_partners(table: Table, names: list[str], cells: list[str]) -> np.ndarray:
    keys = [name.casefold() for name in names]
    given = {cell.casefold() for cell in cells if cell}
    if not given <= set(keys) and all(cell.isdecimal() for cell in given):
        first = 0 if "0" in given else 1
        numbers = table.numbers("index") if "index" in table else first + np.arange(len(names))
        keys = [f"{number:g}" for number in numbers]
    row_of = {key: row for row, key in enumerate(keys)} | {"": -1}
    for line, cell in zip(table.lines, cells, strict=True):
        if cell.casefold() not in row_of:
            raise InputError(f"line {line} names the partner {cell!r}, which it does not list.")
    return np.array([row_of[cell.casefold()] for cell in cells])


def _positions(table: Table, sides: np.ndarray) -> np.ndarray | None:
    if not any(axis in table for axis in "xyz"):
        return None
    positions = np.column_stack([table.numbers(axis) for axis in "xyz"])
    for row in np.flatnonzero(np.isnan(positions).any(axis=1)):
        raise InputError(f"line {table.lines[row]} lacks x, y or z. Give all positions, or none.")
    if LEFT in sides and RIGHT in sides:
        left, right = (positions[sides == side, 0].mean() for side in (LEFT, RIGHT))
        if left > right:
            raise InputError(
                "its left regions lie to the right of its right ones. Give x in mm, negative on"
                " the left, and check the sides."
            )
    return positions


def split_side(name: str) -> tuple[str, int]:
    """``Left_CrusI`` is ``CrusI`` on the left. A name that says nothing clear has side 0."""
    marks = list(_SIDE_MARK.finditer(name))
    if len(marks) != 1:
        return name, 0
    bare = (name[: marks[0].start()] + name[marks[0].end() :]).strip(" _.-")
    return bare or "hemispheres", LEFT if marks[0][1][0] in "lL" else RIGHT
