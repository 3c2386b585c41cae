"""Values of named regions: parcellated CIFTI files, and tables that name their regions."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .image import Canvas, Image, Volumes, array_image, with_extension
from .tables import Table, column_key, write_tsv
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
    """A table's values, if its header or one of its columns holds some of the ``wanted`` names."""
    spelling = {column_key(name): name for name in wanted}

    def image(names: Sequence[str], values: Any, **details: Any) -> Image:
        canvas = NamedRows([spelling.get(column_key(name), name) for name in names])
        return array_image(str(table.path), canvas, np.array(values), **details)

    if found := [name for name in table.columns if name in spelling and not name.isdecimal()]:
        values = np.column_stack([table.numbers(name) for name in found])
        clue = reading_of(True, "it has a column for each region", True) if len(table) > 1 else {}
        return image(found, values, **clue)
    for key, cells in table.columns.items():
        if not table.is_numeric(key) and any(column_key(cell) in spelling for cell in cells):
            maps = [name for name in table.columns if name != "index" and table.is_numeric(name)]
            return image(cells, [table.numbers(name) for name in maps], volume_names=maps)
    return None
