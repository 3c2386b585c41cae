"""Gathers participants' finished analyses into cohorts, with their rows of participants.tsv."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

from ..errors import InputError, named, warn
from ..io.links import place_digest, with_paths, without_paths
from ..io.names import bids_suffix, join_entities, parse_entities
from ..io.tables.cells import column_key
from ..io.tables.table import Table
from ..model.options import NO_REPEATS
from ..model.study import RepeatSets
from ..people.participants import People
from ..results.record import Record, load_record
from ..signals.source import Source
from .agreement import check_alike
from .derivative import linked_folders, record_files
from .participant import INDIVIDUAL_SPACES
from .people import Participants
from .planning import REPEAT_KEYS
from .selection import Selection, in_space

_SPACE_KEYS = ("space", "cohort", "res", "den")
_ENTITIES = {"session": "ses", "acquisition": "acq", "tracer": "trc", "direction": "dir"}


@dataclass(frozen=True)
class Cohort:
    """Analyses that differ only in participant, session, run, and what ``--within`` names."""

    kind: str
    datatype: str
    entities: dict[str, str]
    records: list[Record] = field(default_factory=list)
    """With only the inputs that were asked for, at their present paths."""

    @property
    def prefix(self) -> str:
        return (
            "_".join(filter(None, [self.kind, join_entities(self.entities), self.datatype])) + "_"
        )

    @property
    def participants(self) -> list[str]:
        """The participant of each record."""
        return [record.context["entities"]["sub"] for record in self.records]

    def runs(self, people: Participants, within: str | None, repeats: str | None) -> People:
        """Give each run its visit's row, and the entity that is compared within people."""
        cells, visits = [], []
        for label, record in zip(self.participants, self.records, strict=True):
            for stem in (item["source"]["stem"] for item in record.inputs):
                level = parse_entities(stem).get(entity_of(within)) if within else ""
                if level is None:
                    raise InputError(
                        f"{stem} has no {within} in its name. Give --within an entity that every"
                        " run has, such as ses or task, or narrow the runs with a filter."
                    )
                cells.append((f"sub-{label}", level))
                visits.append((label, parse_entities(stem).get("ses")))
        if within and len({level for _, level in cells}) < 2:
            raise InputError(
                f"The runs of {self.prefix}* all have one {within}, so there is nothing to compare."
                " Leave out --within, or choose other runs."
            )
        listed = people.rows_for(visits)
        columns = {"participant_id": listed.ids}
        if within:
            columns[column_key(within)] = [level for _, level in cells]
        if repeats not in (None, NO_REPEATS):
            stems = [item["source"]["stem"] for record in self.records for item in record.inputs]
            labels = [parse_entities(stem).get(entity_of(str(repeats)), "none") for stem in stems]
            # Runs may differ in their direction alone.
            columns[column_key(str(repeats))] = stems if repeats == "run" else labels
        runs = Table(Path("the runs"), columns, list(range(len(cells))), "\t")
        tables = [replace(table, columns=table.columns | columns) for table in listed.tables]
        return People(listed.ids, tables or [runs])

    def runs_by_session(self) -> RepeatSets:
        """Take the runs of each analysis as one set of repeats."""
        numbers = count()
        return [[[next(numbers)] for _ in record.inputs] for record in self.records]

    def usual_repeats(self, within: str | None) -> str:
        """Take the runs of a first-level contrast as repeats, if everyone has several."""
        if "contrast" not in self.entities or entity_of(within or "") in REPEAT_KEYS:
            return NO_REPEATS
        several = [len(record.inputs) > 1 for record in self.records]
        if any(several) and not all(several):
            warn(
                "Only some participants have several runs, so runs were averaged and the measures"
                " include their noise. --repeats run leaves out those with one."
            )
        return "run" if all(several) else NO_REPEATS

    @property
    def shares_space(self) -> bool:
        return self.entities.get("space", "T1w") not in INDIVIDUAL_SPACES


def sources_of(record: Record) -> list[Source]:
    return [Source(**item["source"]) for item in record.inputs]


def labelled(labels: Sequence[str]) -> str:
    return named(f"sub-{label}" for label in labels)


def entity_of(within: str) -> str:
    name = within.lower().removesuffix("_id")
    return _ENTITIES.get(name, name)


def find_cohorts(
    folder: Path,
    participants: Sequence[str] | None,
    kinds: Sequence[str] | None,
    selection: Selection,
    roots: Mapping[str, Path],
    within: str | None = None,
) -> list[Cohort]:
    varying = "sub", "ses", *REPEAT_KEYS, entity_of(within or "")
    cohorts: dict[Any, Cohort] = {}
    # Named sessions are part of a cohort's name, so that one's results do not replace another's.
    sessions = {"ses": "+".join(sorted(set(selection.sessions)))} if selection.sessions else {}
    linked = [*linked_folders(folder), *roots.values()]
    for stored in map(load_record, record_files(folder)):
        kind, entities = stored.graph["kind"], stored.context["entities"]
        if (participants and entities["sub"] not in participants) or (kinds and kind not in kinds):
            continue
        record = replace(stored, inputs=_selected_inputs(stored, selection, roots, linked))
        if not record.inputs:
            continue
        shared = sessions | {key: value for key, value in entities.items() if key not in varying}
        key = kind, record.folder.name, *sorted(shared.items())
        cohorts.setdefault(key, Cohort(kind, record.folder.name, shared)).records.append(record)
    if not cohorts:
        raise InputError(
            f"{folder}: no participant's results match."
            " Run the participant level first, into this folder."
        )
    return list(cohorts.values())


def cohort_warnings(
    cohort: Cohort, cohorts: Sequence[Cohort], command_line: Mapping[str, Any]
) -> list[str]:
    """What may make its participants less than comparable. What surely does is refused."""
    return check_alike(cohort.records, command_line) + _split_by_space(cohort, cohorts)


def _split_by_space(cohort: Cohort, cohorts: Sequence[Cohort]) -> list[str]:
    """A warning, if some who did the same scan have their results only in another space."""

    def scan(other: Cohort) -> Any:
        entities = {key: value for key, value in other.entities.items() if key not in _SPACE_KEYS}
        return other.kind, other.datatype, entities

    everyone = {label for c in cohorts if scan(c) == scan(cohort) for label in c.participants}
    if elsewhere := sorted(everyone - set(cohort.participants)):
        return [
            f"This cohort lacks {labelled(elsewhere)}, whose results are in another space."
            " Run the participant level with one --space for everyone."
        ]
    return []


def _selected_inputs(
    record: Record, selection: Selection, roots: Mapping[str, Path], linked: Sequence[Path]
) -> list[dict[str, Any]]:
    entities, of_inputs = record.context["entities"], record.context["input_entities"]
    if not selection.wants_entities(entities):
        return []
    if selection.spaces and not any(
        in_space(entities, space) or in_space(of_inputs, space) for space in selection.spaces
    ):
        return []
    if "odf_source" in record.graph and "fod" in selection.filtered:
        fods = {path.name for path in selection.filtered["fod"]}
        if fods.isdisjoint(record.graph["sources"]):
            return []
    return [
        item | {"source": source}
        for item, source in zip(
            record.inputs, _relocated_sources(record, roots, linked), strict=True
        )
        if any(selection.passes(bids_suffix(file), file) for file in source["files"])
    ]


def _relocated_sources(
    record: Record, roots: Mapping[str, Path], linked: Sequence[Path]
) -> list[dict[str, Any]]:
    """A record's sources, in the datasets where they were, or else in those of the same names."""
    stored = record.context["datasets"]
    # Up to 0.3 a record held the paths themselves.
    paths = {name: place for name, place in stored.items() if os.path.isabs(place)}
    by_digest = {place_digest(root): root for root in linked}
    current = dict(roots)
    for name, place in stored.items():
        root = Path(place) if name in paths else by_digest.get(place)
        if root and (root.exists() or name not in roots):
            current[name] = root

    def located(key: str, value: Any) -> Any:
        if key == "uris":
            return value
        return with_paths(without_paths(value, paths | {"": "/"}), current | {"": Path("/")})

    return [{k: located(k, v) for k, v in item["source"].items()} for item in record.inputs]
