"""What regions' names say of their sides, and where a table keeps those names."""

import re
from collections import Counter
from collections.abc import Sequence

from .cells import column_key
from .table import Table

NAME_COLUMNS = ("name", "region", "label", "region_name", "roi_name", "roi")
SIDE_COLUMNS = ("side", "hemisphere", "hemi")
SIDE_WORDS = {"l": 1, "lh": 1, "left": 1, "r": -1, "rh": -1, "right": -1}

_WORD = "(left|right|lh|rh|l|r)"
_MARK = re.compile(rf"(?:^|[\s_.-]){_WORD}(?=[\s_.-]|$)", re.IGNORECASE)
_JOINED = [
    re.compile(pattern.format(words), re.IGNORECASE)
    for words in ("left|right", "lh|rh", "l|r")
    for pattern in ("(?P<side>{})(?P<bare>.+)", "(?P<bare>.+)(?P<side>{})")
]
_BRACKETED = re.compile(rf" ?\({_WORD}\)", re.IGNORECASE)


def split_sides(names: Sequence[str]) -> list[tuple[str, int]]:
    """Give each name without its side, and 1 for left, −1 for right or 0.

    A letter with no separator, as in ``Lthal``, is a side only if the other side's twin is there.
    """
    splits = list(map(_split_side, names))
    for pattern in _JOINED:
        parts = {n: m for n, (b, s) in enumerate(splits) if not s and (m := pattern.fullmatch(b))}
        read = {n: (m["bare"], SIDE_WORDS[m["side"].lower()]) for n, m in parts.items()}
        present = set(read.values())
        for number, (bare, side) in read.items():
            if (bare, -side) in present:
                splits[number] = bare, side
    return splits


def sided_names(table: Table, column: str) -> list[str]:
    """Read names. Those that repeat get ``_L`` and ``_R`` from a column of sides."""
    names = [cell or "" for cell in table.text(column)]
    sides = next(
        (table.text(column_name) for column_name in SIDE_COLUMNS if column_name in table),
        [None] * len(names),
    )
    counts, endings = Counter(map(column_key, names)), {1: "_L", -1: "_R", 0: ""}
    return [
        name + endings[SIDE_WORDS.get(str(side).lower(), 0)] * (counts[column_key(name)] > 1)
        for name, side in zip(names, sides, strict=True)
    ]


def _split_side(name: str) -> tuple[str, int]:
    marks = [*_MARK.finditer(name), *_BRACKETED.finditer(name)]
    if len(marks) != 1:
        return name, 0
    bare = (name[: marks[0].start()] + name[marks[0].end() :]).strip(" _.-")
    return bare or "hemispheres", SIDE_WORDS[marks[0][1].lower()]
