"""A measured cohort, which any model can be fitted to, and its file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..graphs.graph import Graph
from ..io.archive import load_archive, map_array, save_archive
from ..io.files import PathLike, reading
from ..io.scratch import Scratch
from ..signals.sampling import Placement
from ..signals.signals import Signals
from ..signals.source import Source
from .measuring import MeasuredInput, Measurements
from .participants import People


@dataclass(frozen=True)
class Cohort:
    people: People
    measurements: Measurements
    placement: Placement | None
    """Where its images are written; None if each person has a space of their own."""
    maps: list[Signals]
    """Each input as it was read. Time series and seed maps are too large to keep."""
    warnings: list[str]
    """Those that arose before any model."""

    def subset(self, rows: Sequence[int], people: People) -> "Cohort":
        maps = [self.maps[row] for row in rows] if self.maps else []
        return replace(self, people=people, measurements=self.measurements.subset(rows), maps=maps)


def save_cohort(cohort: Cohort, path: Path) -> Path:
    """Write ``cohort.npz``. Its graph, frame and settings are those of the results beside it."""
    maps, counts = cohort.maps, [len(signals.rows) for signals in cohort.maps]
    shape = sum(counts), cohort.measurements.images.shape[-1]
    rows = Scratch().empty(shape, maps[0].rows.dtype if maps else np.float32)
    for signals, own in zip(maps, _split(rows, counts), strict=True):
        own[...] = np.nan
        own[:, signals.covered] = signals.rows
    described = [[s.mean_amounts.tolist(), s.volumes.tolist(), s.details] for s in maps]
    content = measurements_state(cohort.measurements) | {
        "people": _packed(cohort.people.state()),
        "placement": cohort.placement and cohort.placement.state(),
        "maps": rows,
        "map_details": _packed(described),
        "warnings": _packed(cohort.warnings),
    }
    return save_archive(path, "cohort", content, pack=False)


def load_cohort(path: PathLike, graph: Graph) -> Cohort:
    """Open ``cohort.npz``, with its images mapped from disk."""
    content = load_archive(path, "cohort", deferred="images")
    with reading(path, "a cohort file"):
        measurements, maps = measurements_from(content, path), []
        placement = content["placement"] and Placement.from_state(content["placement"])
        if measurements.images.shape[-1] != (graph.n_vertices if placement else 0):
            raise ValueError("it does not fit the graph beside it")
        described = _unpacked(content["map_details"])
        stored = _split(content["maps"], [len(volumes) for _, volumes, _ in described])
        for one, rows, kept in zip(measurements.inputs, stored, described, strict=False):
            source, covered = Source([], one.stem, uris=one.citations), np.isfinite(rows[0])
            values = rows[:, covered], np.array(kept[0]), None, np.array(kept[1]), kept[2]
            maps.append(Signals(graph, source, covered, placement, *values))
        people = People.from_state(_unpacked(content["people"]))
        return Cohort(people, measurements, placement, maps, _unpacked(content["warnings"]))


def measurements_state(measurements: Measurements) -> dict[str, Any]:
    return vars(measurements) | {"inputs": _packed([vars(one) for one in measurements.inputs])}


def measurements_from(content: dict[str, Any], path: PathLike) -> Measurements:
    inputs = [MeasuredInput(**one) for one in _unpacked(content["inputs"])]
    return Measurements(inputs, content["regions"], content["measures"], map_array(path, "images"))


def _split(rows: np.ndarray, counts: list[int]) -> list[np.ndarray]:
    return np.split(rows, np.cumsum(counts, dtype=int))[:-1]


def _packed(values: object) -> np.ndarray:
    """JSON as an array, since a large cohort's would outgrow an archive's index."""
    return np.frombuffer(json.dumps(values, default=lambda value: value.item()).encode(), np.uint8)


def _unpacked(array: np.ndarray) -> Any:
    return json.loads(array.tobytes())
