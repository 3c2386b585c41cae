"""A measured cohort, which any model can be fitted to, and its file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..graphs.graph import Graph
from ..io.archive import load_archive, map_array, save_archive
from ..io.files import PathLike, reading
from ..people.participants import People
from ..signals.sampling import Placement
from .inputs import InputFacts
from .measurements import Measurements


@dataclass(frozen=True)
class Cohort:
    people: People
    measurements: Measurements
    placement: Placement | None
    """Where its images are written; None if each person has a space of their own."""
    warnings: list[str]
    """Those that arose before any model."""

    def with_only(self, columns: Sequence[str]) -> "Cohort":
        """Forget all that the tables say of the people, but for some columns."""
        names = [facts.citations for facts in self.measurements.inputs]
        return replace(self, people=self.people.with_only(columns, names))


def save_cohort(cohort: Cohort, path: Path) -> Path:
    """Write ``cohort.npz``. Its graph, frame and settings are those of the results beside it."""
    content = measurements_state(cohort.measurements) | {
        "people": _packed(cohort.people.state()),
        "placement": cohort.placement and cohort.placement.state(),
        "warnings": _packed(cohort.warnings),
    }
    return save_archive(path, "cohort", content, pack=False)


def load_cohort(path: PathLike, graph: Graph) -> Cohort:
    """Open ``cohort.npz``, with its images mapped from disk."""
    content = load_archive(path, "cohort", "images", "maps")
    with reading(path, "a cohort file"):
        measurements = measurements_from(content, path)
        if content["format_version"] == 1:
            measurements = _from_version_1(measurements)
        placement = content["placement"] and Placement.from_state(content["placement"])
        if measurements.images.shape[-1] != (graph.n_vertices if placement else 0):
            raise ValueError("it does not fit the graph beside it")
        people = People.from_state(_unpacked(content["people"]))
        return Cohort(people, measurements, placement, _unpacked(content["warnings"]))


def _from_version_1(measured: Measurements) -> Measurements:
    """Leave out what it measured wrongly. A new model measures the stored maps again."""
    # Without a mirror, LI was the uncorrected index; and seeds were not measured in pairs.
    is_valid = [facts.is_corrected and "networks" not in facts.tables for facts in measured.inputs]
    measures = {
        name: np.where(np.reshape(is_valid, (-1, 1, 1)), values, np.nan)
        if name.rpartition("/")[2] in ("li", "abs_li", "li_shape")
        else values
        for name, values in measured.measures.items()
        if not name.endswith("conventional_li")
    }
    inputs = [
        replace(
            facts,
            tables={name: table for name, table in facts.tables.items() if name != "networks"},
        )
        for facts in measured.inputs
    ]
    return replace(measured, inputs=inputs, measures=measures)


def measurements_state(measurements: Measurements) -> dict[str, Any]:
    stored = {item.name: getattr(measurements, item.name) for item in fields(Measurements)}
    return stored | {"inputs": facts_state(measurements.inputs)}


def measurements_from(content: dict[str, Any], path: PathLike) -> Measurements:
    inputs = facts_from(content["inputs"])
    large = {name: map_array(path, name) for name in ("images", "maps")}
    stored: dict[str, Any] = content | {"inputs": inputs} | large
    return Measurements(**{item.name: stored[item.name] for item in fields(Measurements)})


def facts_state(inputs: list[InputFacts]) -> np.ndarray:
    return _packed([vars(facts) for facts in inputs])


def facts_from(state: np.ndarray) -> list[InputFacts]:
    return [InputFacts(**stored) for stored in _unpacked(state)]


def _packed(values: object) -> np.ndarray:
    """JSON as an array, since a large cohort's would outgrow an archive's index."""
    return np.frombuffer(json.dumps(values, default=lambda value: value.item()).encode(), np.uint8)


def _unpacked(array: np.ndarray) -> Any:
    return json.loads(array.tobytes())
