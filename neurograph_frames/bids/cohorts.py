"""Gathers participants' finished analyses into cohorts."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from ..io.names import join_entities
from ..io.records import Record, load_record
from ..settings import Settings, flag_name
from ..spectral.errors import InputError
from .derivative import record_files
from .participant import INDIVIDUAL_SPACES
from .planning import REPEAT_KEYS
from .selection import Selection, in_space

_GROUP_SETTINGS = (
    *("bands", "design", "energy_fraction", "noise_floor", "merge_lowest", "merge_top"),
    *("tolerance", "max_order", "random_seed", "event_window"),
)
_WITHOUT_EFFECT = ("maps", "write_timeseries", "exact", "design_volumes")


@dataclass(frozen=True)
class Cohort:
    """Analyses that differ only in participant, session and run."""

    kind: str
    datatype: str
    entities: dict[str, str]
    records: list[Record] = field(default_factory=list)

    @property
    def prefix(self) -> str:
        return (
            "_".join(filter(None, [self.kind, join_entities(self.entities), self.datatype])) + "_"
        )

    @property
    def participants(self) -> list[str]:
        """The participant of each record."""
        return [record.context["entities"]["sub"] for record in self.records]

    @property
    def shares_space(self) -> bool:
        return self.entities.get("space", "T1w") not in INDIVIDUAL_SPACES

    def settings(self, given: Settings) -> Settings:
        """The participants' settings, with the frame's as ``given`` unless those are defaults."""
        first, defaults = asdict(Settings(**self.records[0].settings)), asdict(Settings())
        changed = {name: value for name, value in asdict(given).items() if value != defaults[name]}
        for record in self.records:
            own = asdict(Settings(**record.settings))
            for name, value in (first | changed).items():
                if value != own[name] and name not in (*_GROUP_SETTINGS, *_WITHOUT_EFFECT):
                    raise InputError(
                        f"{record.prefix}analysis.json was made with {flag_name(name)} {own[name]},"
                        f" not {value}. Run the participant level again, alike for everyone."
                    )
        chosen = {name: value for name, value in changed.items() if name in _GROUP_SETTINGS}
        return replace(Settings(**first), **chosen, maps="coefficients", write_timeseries=False)


def find_cohorts(
    folder: Path,
    participants: Sequence[str] | None,
    kinds: Sequence[str] | None,
    selection: Selection,
) -> list[Cohort]:
    cohorts: dict[Any, Cohort] = {}
    for record in map(load_record, record_files(folder)):
        kind, entities = record.graph["kind"], record.context["entities"]
        if (
            (participants and entities["sub"] not in participants)
            or (kinds and kind not in kinds)
            or not selection.wants_entities(entities)
            or (
                selection.spaces
                and not any(
                    in_space(e, s)
                    for s in selection.spaces
                    for e in (entities, record.context["input_entities"])
                )
            )
        ):
            continue
        shared = {
            key: value for key, value in entities.items() if key not in ("sub", "ses", *REPEAT_KEYS)
        }
        key = kind, record.folder.name, *sorted(shared.items())
        cohorts.setdefault(key, Cohort(kind, record.folder.name, shared)).records.append(record)
    if not cohorts:
        raise InputError(
            f"{folder}: no participant's results match."
            " Run the participant level first, into this folder."
        )
    return list(cohorts.values())


def relocated_sources(record: Record, roots: Mapping[str, Path]) -> list[dict[str, Any]]:
    """A record's sources, with their paths following datasets that have moved or been remounted."""
    moves = [
        (Path(old), roots[name])
        for name, old in record.context["datasets"].items()
        if name in roots and not Path(old).exists()
    ]
    moves.sort(key=lambda move: -len(move[0].parts))

    def moved(value: Any) -> Any:
        if isinstance(value, list):
            return [moved(item) for item in value]
        if isinstance(value, str):
            return next(
                (
                    str(new / Path(value).relative_to(old))
                    for old, new in moves
                    if Path(value).is_relative_to(old)
                ),
                value,
            )
        return value

    return [{key: moved(value) for key, value in item["source"].items()} for item in record.inputs]
