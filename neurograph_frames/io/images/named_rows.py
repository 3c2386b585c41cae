"""Values of named regions: parcellated CIFTI files, and tables that name their regions."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, warn
from ..tables.cells import column_key
from ..tables.region_names import NAME_COLUMNS, sided_names
from ..tables.table import PERSON_COLUMNS, ROW_NAMES, Table, write_tsv
from .image import Canvas, Image, Volumes, array_image, with_extension
from .time_axis import reading_of


@dataclass(frozen=True, eq=False)
class NamedRows(Canvas):
    """Regions in a table. They are written with a row for each, whichever way they were read."""

    extensions = (".tsv",)

    names: list[str]

    @property
    def size(self) -> int:
        return len(self.names)

    def in_memory(self, volumes: Volumes) -> Any:
        columns = list(volumes.names) or [f"map_{number}" for number in range(volumes.count)]
        return pd.DataFrame(
            volumes.stacked(self.size).T, pd.Index(self.names, name="name"), columns
        )

    def write(self, base: Path, volumes: Volumes, extension: str | None = None) -> list[Path]:
        return [write_tsv(with_extension(base, ".tsv"), self.in_memory(volumes).reset_index())]


def named_signals(table: Table, wanted: Collection[str]) -> Image | None:
    """A table's values, if its header or one of its columns names regions."""
    spelling = {column_key(name): name for name in wanted}

    def image(names: Sequence[str], values: Any, listed: Iterable[str], **details: Any) -> Image:
        keys = set(map(column_key, listed))
        absent, unknown = sorted(spelling.keys() - keys), sorted(keys - spelling.keys())
        if unknown and 0 < len(absent) < len(spelling):
            nearest = get_close_matches(absent[0], unknown, 1, 0)[0]
            warn(
                f"{table.path.name} lacks {len(absent)} of the graph's regions, such as"
                f" {spelling[absent[0]]}, and has others, such as {nearest}. Check their spelling."
            )
        canvas = NamedRows([spelling.get(column_key(name), name) for name in names])
        return array_image(str(table.path), canvas, np.array(values), **details)

    is_whole = spelling.keys() == set(table.names)
    if columns := [n for n in table.names if n in spelling and (is_whole or not n.isdecimal())]:
        values = np.column_stack([table.numbers(name) for name in columns])
        clue = reading_of(True, "it has a column for each region", True) if len(table) > 1 else {}
        return image(columns, values, table.names, volume_names=_row_labels(table, columns), **clue)
    if (key := _column_of_names(table, spelling)) is None:
        return None
    others = {key, ROW_NAMES, "index", "id", *NAME_COLUMNS}
    others |= set("xyz") if all(axis in table for axis in "xyz") else set()
    others |= {name for name in table.names if name.endswith(("_label", "_index", "_id"))}
    maps = [name for name in table.columns if name not in others and table.is_numeric(name)]
    if not maps:
        raise InputError(f"{table.path}: it has no column of numbers beside the regions' names.")
    names = sided_names(table, key)
    return image(names, [table.numbers(name) for name in maps], names, volume_names=maps)


def _row_labels(table: Table, regions: list[str]) -> Sequence[str]:
    """Find whose each row is: in a column of ids, or else in a first one that is no region's."""
    first = [name for name in list(table.columns)[:2] if name not in regions]
    counted = list(map(str, range(len(table))))
    candidates = [name for name in PERSON_COLUMNS if name in table]
    candidates += [name for name in first if table.columns[name] != counted]
    return table.columns[candidates[0]] if candidates else ()


def _column_of_names(table: Table, wanted: Collection[str]) -> str | None:
    """Find the column with most of the names. Row names count even if they are all others."""
    shared = {
        key: sum(column_key(name) in wanted for name in sided_names(table, key))
        for key in table.columns
        if key in (ROW_NAMES, "index", "id", *NAME_COLUMNS) or not table.is_numeric(key)
    }
    sure = [k for k, n in shared.items() if n >= (len(table) if table.is_numeric(k) else 1)]
    texts = (key for key in (ROW_NAMES, *NAME_COLUMNS) if key in table)
    fallback = next((key for key in texts if not table.is_numeric(key)), None)
    return max(sure, key=shared.__getitem__, default=fallback)
