"""A cohort's summaries, arranged by participant and by level of the factor within people."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from .measures import MEASURES
from .summaries import Summary, mean_of_known

Cell = tuple[str, str]
"""A participant and a level, which is empty if there is no factor."""


def level_table(cells: Sequence[Cell]) -> pd.DataFrame:
    """Who (rows) has data at which level (columns). Sorted, so that no result depends on order."""
    people, levels = (sorted(set(names)) for names in zip(*cells, strict=True))
    present = set(cells)
    return pd.DataFrame(
        [[(p, level) in present for level in levels] for p in people], people, levels
    )


class Cohort(ExitStack):
    """Repeats within a cell are averaged. Images wait on disk, and are read a band at a time."""

    def __init__(self, cells: Sequence[Cell], scratch: Path | None) -> None:
        super().__init__()
        self.cells, self.levels = list(cells), level_table(cells)
        self.summaries: list[Summary] = []
        """One for each of ``cells``, without its images."""
        self._file: IO[bytes] = self.enter_context(tempfile.TemporaryFile(dir=scratch))  # noqa: SIM115
        self._shape: tuple[int, ...] = ()

    def add(self, summary: Summary) -> None:
        if summary.images:
            both = np.array([summary.images["map"], summary.images["laterality"]], np.float32)
            self._file.write(both.data)
            self._shape = both.shape
        self.summaries.append(replace(summary, images={}))

    @property
    def regions(self) -> list[str]:
        order = sorted(range(len(self.cells)), key=self.cells.__getitem__)
        return list(dict.fromkeys(name for i in order for name in self.summaries[i].regions))

    @property
    def n_bands(self) -> int:
        return int(self.summaries[0].measures["li"].shape[1])

    def measure(self, name: str) -> np.ndarray:
        """(n_people, n_levels, n_regions × n_bands)."""
        row_of = {region: row for row, region in enumerate(self.regions)}
        values = np.full((len(self.summaries), len(row_of), self.n_bands), np.nan)
        for own, summary in zip(values, self.summaries, strict=True):
            own[[row_of[region] for region in summary.regions]] = summary.measures[name]
        return self.by_cell(values.reshape(len(values), -1))

    def images(self, kind: str, band: int) -> np.ndarray:
        """Each input's ``map`` or ``laterality`` in a band (from 0): (n_inputs, n_vertices)."""
        _, n_bands, size = self._shape
        values = np.empty((len(self.summaries), size), np.float32)
        for number, row in enumerate(values):
            self._file.seek(4 * size * ((2 * number + (kind == "laterality")) * n_bands + band))
            row[:] = np.frombuffer(self._file.read(4 * size), np.float32)
        return values

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """From (n_inputs, n) to (n_people, n_levels, n)."""
        members: dict[Cell, list[int]] = {}
        for number, cell in enumerate(self.cells):
            members.setdefault(cell, []).append(number)
        means = np.full((*self.levels.shape, values.shape[1]), np.nan, values.dtype)
        for (person, level), rows in members.items():
            place = self.levels.index.get_loc(person), self.levels.columns.get_loc(level)
            means[place] = values[rows[0]] if len(rows) == 1 else mean_of_known(values[rows])
        return means

    def table(self, within: str | None) -> pd.DataFrame:
        """``measures.tsv``."""
        shape = *self.levels.shape, len(self.regions), self.n_bands
        person, level, region, band = np.indices(shape).reshape(4, -1)
        columns = {"participant_id": self.levels.index[person]}
        columns |= {within: self.levels.columns[level]} if within else {}
        columns |= {"region": np.array(self.regions)[region], "band": band + 1}
        table = pd.DataFrame(columns | {name: self.measure(name).ravel() for name in MEASURES})
        return table[self.levels.to_numpy()[person, level]].reset_index(drop=True)
