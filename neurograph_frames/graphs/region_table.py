"""A network's names, sides, partners and positions, from a table and from the names in it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..errors import InputError, warn
from ..io.files import naming_file
from ..io.images.matrices import Rows
from ..io.tables.cells import column_key
from ..io.tables.region_names import (
    NAME_COLUMNS,
    SIDE_COLUMNS,
    SIDE_WORDS,
    sided_names,
    split_sides,
)
from ..io.tables.table import ROW_NAMES, Table, as_table
from .anatomy import LEFT, RIGHT, RegionAnatomy

_PARTNER = ("mirror", "partner", "mirror_partner", "homologue")
_NEITHER = ("m", "mid", "midline", "b", "both", "bilateral", "none", "0", "")
_NUMBERED_APART = re.compile(r"\d+Networks_[LR]H_.*_\d+$")
_ON_MIDLINE = re.compile("vermis|brain.?stem|callosum", re.IGNORECASE)
_MIDLINE = 0.02
"""Of the most lateral region's |x|: how far from x = 0 a centre may lie and have no side."""
_FACING = 1.5
"""How much farther than the nearest region of the other side a namesake may lie."""


def read_region_table(
    source: Any, n_vertices: int, labels: Sequence[str] | None = None
) -> tuple[RegionAnatomy, np.ndarray]:
    """Read the regions, and find each one's row of a matrix, by its ``labels`` if it has any.

    Sides and partners that the table lacks come from the names and the positions.
    """
    table = _with_names(source)
    with naming_file(table.path):
        if len(table) != n_vertices:
            raise InputError(
                f"it lists {len(table)} regions and the matrix has {n_vertices}. Give one row for"
                " each row of the matrix, in its order."
            )
        names, positions = _names(table), _positions(table)
        order = _matrix_rows(table, names, labels)
        sides = _sides(table, names, positions)
        partners = _partners(table, names, sides, positions)
    if lone := [n for n, side, p in zip(names, sides, partners, strict=True) if side and p < 0]:
        warn(f"Laterality leaves out {len(lone)} region(s) without a partner, such as {lone[0]}.")
    canvas = Rows(n_vertices, ".npy")
    return RegionAnatomy(canvas, np.arange(n_vertices), names, sides, partners, positions), order


def _with_names(source: Any) -> Table:
    """Read a table whose names have a column of their own, or else are its row names."""
    with suppress(InputError):
        table = as_table(source)
        if ROW_NAMES in table and not table.is_numeric(ROW_NAMES) and "1" not in table:
            return table
    return as_table(source, ["|".join(NAME_COLUMNS)])


def _column(table: Table, spellings: tuple[str, ...]) -> list[str] | None:
    name = next((name for name in spellings if name in table), None)
    return None if name is None else [cell or "" for cell in table.text(name)]


def _names(table: Table) -> list[str]:
    column = min((n for n in (*NAME_COLUMNS, ROW_NAMES) if n in table), key=table.is_numeric)
    names, seen = sided_names(table, column), {""}
    for line, name in zip(table.lines, names, strict=True):
        if column_key(name) in seen:
            raise InputError(f"the name on line {line} is empty or repeats. Give each its own.")
        seen.add(column_key(name))
    return names


def _matrix_rows(table: Table, names: list[str], labels: Sequence[str] | None) -> np.ndarray:
    rows = {column_key(label): row for row, label in enumerate(labels or ())}
    # L_insula and insula_lh are one region.
    by_side = dict(zip(split_sides(list(rows)), rows, strict=True))
    respelled = [by_side.get(key, "") for key in split_sides(list(map(column_key, names)))]
    for cells in names, respelled, *table.columns.values():
        if labels and len(rows) == len(names) and set(map(column_key, cells)) == rows.keys():
            order = np.array([rows[column_key(cell)] for cell in cells])
            if (np.diff(order) < 0).any():
                warn(
                    "The matrix's labels have another order than the table of regions, and were"
                    " matched by name. Values without names must follow the table's order."
                )
            return order
    if "index" in table and not (np.diff(table.numbers("index")) > 0).all():
        raise InputError("its index does not rise. Put the rows in the matrix's order.")
    if labels and len(rows) == len(names):
        places = [rows.get(column_key(name), row) for row, name in enumerate(names)]
        odd = next(label for label in labels if column_key(label) not in map(column_key, names))
        if places != list(range(len(names))):
            raise InputError(f"it lacks the matrix's region {odd}. Name the regions alike in both.")
        warn(
            f"The table of regions lacks the matrix's label {odd}, so the two were matched by"
            " position. Check their order."
        )
    return np.arange(len(names))


def _sides(table: Table, names: list[str], positions: np.ndarray | None) -> np.ndarray:
    named, cells = [side for _, side in split_sides(names)], _column(table, SIDE_COLUMNS)
    sides = np.array(named if cells is None else [SIDE_WORDS.get(c.lower(), 0) for c in cells])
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
    placed = np.zeros(len(names), int) if positions is None else _sides_at(positions[:, 0], sides)
    placed *= [not _ON_MIDLINE.search(name) for name in names]
    for row in np.flatnonzero(sides * placed < 0).tolist():
        raise InputError(
            f"{names[row]}, on line {table.lines[row]}, lies on the other side by its x. Mend one"
            " of them."
        )
    if cells is None and len(taken := np.flatnonzero(placed * (sides == 0))):
        sides[taken] = placed[taken]
        warn(f"{len(taken)} region(s), such as {names[taken[0]]}, got their side from their x.")
    if cells is None and sides.any() and len(middle := np.flatnonzero(sides == 0)):
        warn(
            f"{len(middle)} region(s), such as {names[middle[0]]}, name no side and count as"
            " midline. If they have one, give the column side."
        )
    return sides.astype(np.int8)


def _sides_at(x: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """Positions tell the side only if they are centred on x = 0, as those in voxels are not."""
    if LEFT in stated and RIGHT in stated and x[stated == LEFT].mean() > x[stated == RIGHT].mean():
        raise InputError(
            "its left regions lie to the right of its right ones. Give x in mm, negative on the"
            " left, and check the sides."
        )
    is_centred = abs(x.max() + x.min()) < np.ptp(x) / 10
    # Where others name their side, a region that does not is likelier to lie on the midline.
    margin = _MIDLINE * np.abs(x).max() * (3 if stated.any() else 1)
    return np.asarray(-np.sign(x) * (np.abs(x) > margin) * is_centred, int)


def _partners(
    table: Table, names: list[str], sides: np.ndarray, positions: np.ndarray | None
) -> np.ndarray:
    """A region on the midline is its own partner."""
    cells, rows = _column(table, _PARTNER), np.arange(len(names))
    if cells is not None:
        partners = _stated_partners(table, names, cells)
    else:
        keys = [(bare, side) for (bare, _), side in zip(split_sides(names), sides, strict=True)]
        row_of = {key: row for row, key in enumerate(keys)}
        partners = np.array([row_of.get((bare, -side), -1) for bare, side in keys])
        if positions is not None and LEFT in sides and RIGHT in sides:
            partners = _facing_partners(names, sides, positions, partners)
        elif _are_numbered_apart(names, keys):
            raise InputError(
                "this atlas numbers each side's parcels apart, so namesakes need not face each"
                " other. Add the columns x, y and z of each region's centre, or a column mirror"
                " that names each one's partner."
            )
    partners = np.where((sides == 0) & (partners < 0), rows, partners)
    for row in np.flatnonzero(
        (partners >= 0) & ((partners[partners] != rows) | (sides[partners] != -sides))
    ):
        raise InputError(
            f"line {table.lines[row]} pairs {names[row]} with {names[partners[row]]}. Partners must"
            " lie on opposite sides and name each other."
        )
    return partners


def _are_numbered_apart(names: list[str], keys: list[tuple[str, int]]) -> bool:
    """Schaefer's are, and those of any atlas whose sides count a structure's parts unalike."""
    numbers: dict[str, dict[int, set[str]]] = {}
    for bare, side in keys:
        if side and (match := re.fullmatch(r"(.*)[_ .-](\d+)", bare)):
            numbers.setdefault(match[1], {}).setdefault(side, set()).add(match[2])
    uneven = sum(
        len(by_side) == 2 and by_side[LEFT] != by_side[RIGHT] for by_side in numbers.values()
    )
    return uneven > 1 or any(map(_NUMBERED_APART.match, names))


def _facing_partners(
    names: list[str], sides: np.ndarray, positions: np.ndarray, namesakes: np.ndarray
) -> np.ndarray:
    """Keep the namesakes that face each other. Others pair if each is the other's nearest."""
    middle = np.mean([positions[sides == side, 0].mean() for side in (LEFT, RIGHT)])
    folded, rows = (
        np.column_stack([abs(positions[:, 0] - middle), positions[:, 1:]]),
        np.arange(len(sides)),
    )
    distance, opposite = cdist(folded, folded), np.outer(sides, sides) < 0
    across = np.where(opposite, distance, np.inf)
    nearest, gap, apart = across.argmin(axis=1), across.min(axis=1), distance[rows, namesakes]
    np.fill_diagonal(distance, np.inf)
    spacing = np.median(np.where(opposite, np.inf, distance).min(axis=1))
    allowed = np.maximum(_FACING * np.minimum(gap, gap[namesakes]), spacing / 2)
    has_namesake = (namesakes >= 0) & (sides != 0)
    kept = has_namesake & (apart <= allowed)
    is_mutual = (nearest[nearest] == rows) & (sides != 0) & ~kept & ~kept[nearest]
    if (distant := has_namesake & ~kept).any():
        worst = int(np.where(distant, apart, 0).argmax())
        warn(
            f"{distant.sum() // 2} pair(s) of namesakes do not face each other: {names[worst]} lies"
            f" {apart[worst]:.0f} mm from the mirror image of {names[namesakes[worst]]}. They are"
            " not partners, unless the column mirror says so."
        )
    if is_mutual.any():
        first = int(is_mutual.argmax())
        warn(
            f"{is_mutual.sum() // 2} pair(s) of regions became partners by their positions, such as"
            f" {names[first]} and {names[nearest[first]]}."
        )
    return np.select([kept, is_mutual], [namesakes, nearest], -1)


def _stated_partners(table: Table, names: list[str], cells: list[str]) -> np.ndarray:
    keys = [name.casefold() for name in names]
    stated = {cell.casefold() for cell in cells if cell}
    if not stated <= set(keys) and all(cell.isdecimal() for cell in stated):
        first = 0 if "0" in stated else 1
        numbers = table.numbers("index") if "index" in table else first + np.arange(len(names))
        keys = [f"{number:g}" for number in numbers]
    row_of = {key: row for row, key in enumerate(keys)} | {"": -1}
    for line, cell in zip(table.lines, cells, strict=True):
        if cell.casefold() not in row_of:
            raise InputError(f"line {line} names the partner {cell!r}, which it does not list.")
    return np.array([row_of[cell.casefold()] for cell in cells])


def _positions(table: Table) -> np.ndarray | None:
    """Schaefer's own tables call them R, A and S."""
    axes = "ras" if all(axis in table for axis in "ras") and "x" not in table else "xyz"
    if not any(axis in table for axis in axes):
        return None
    positions = np.column_stack([table.numbers(axis) for axis in axes])
    for row in np.flatnonzero(np.isnan(positions).any(axis=1)):
        raise InputError(f"line {table.lines[row]} lacks x, y or z. Give all positions, or none.")
    return positions
