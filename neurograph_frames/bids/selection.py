"""Which runs the user asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import InputError, warn
from ..io.files import PathLike, naming_file
from ..io.text import read_json
from .datasets import BidsFile, Dataset, same_label
from .participant import Variant

_FILTER_KEYS = ("bold", "pet", "statmap", "thickness", "fod")
_UPSTREAM_KEYS = ("t1w", "t2w", "flair", "fmap", "sbref", "roi", "dwi")


@dataclass(frozen=True)
class Selection:
    sessions: Sequence[str] = ()
    tasks: Sequence[str] = ()
    spaces: Sequence[str] = ()
    """Labels, perhaps with modifiers as in ``MNI152NLin2009cAsym:res-2``."""
    filtered: Mapping[str, set[Path]] = field(default_factory=dict)
    """For each key of the filter file, the files that it lets through."""
    named: Mapping[str, set[str]] = field(default_factory=dict)
    """For each key of the filter file, the entities that it chooses by."""

    def wants(self, file: BidsFile) -> bool:
        return self.wants_entities(file.entities) and self.passes(file.suffix, file.path)

    def chooses_by(self, file: BidsFile, entity: str) -> bool:
        """Whether the filter file names an entity, and so overrides our default for it."""
        return entity in self.named.get(file.suffix, set())

    def wants_entities(self, entities: Mapping[str, str]) -> bool:
        return all(
            not labels or entities.get(key) in labels
            for key, labels in (("ses", self.sessions), ("task", self.tasks))
        )

    def passes(self, key: str, path: PathLike) -> bool:
        return key not in self.filtered or Path(path) in self.filtered[key]

    def by_space(self, variants: list[Variant]) -> list[list[Variant]]:
        """The variants to choose among: all of them, or those of each space that was named."""
        groups = [
            [v for v in variants if in_space({"space": v.space} | v.entities, space)]
            for space in self.spaces
        ]
        return [group for group in groups if group] if self.spaces else [variants]


def in_space(entities: Mapping[str, str], space: str) -> bool:
    label, *modifiers = space.split(":")
    label, _, cohort = label.partition("+")
    modifiers += [f"cohort-{cohort}"] if cohort else []
    return entities.get("space") == label and all(
        same_label(key, value, entities.get(key))
        for key, _, value in (m.partition("-") for m in modifiers)
    )


def read_filters(
    path: PathLike, datasets: Sequence[Dataset]
) -> tuple[dict[str, set[Path]], dict[str, set[str]]]:
    """``Selection.filtered`` and ``Selection.named`` from a filter file like fMRIPrep's."""
    content = {key.strip().lower(): query for key, query in read_json(path).items()}
    with naming_file(path):
        for key, query in content.items():
            if key not in (*_FILTER_KEYS, *_UPSTREAM_KEYS) or not isinstance(query, dict):
                raise InputError(
                    f"its entry {key!r} is not understood. Write it like"
                    ' {"bold": {"run": 1}}, under bold, pet, statmap, thickness or fod.'
                )
        if unused := sorted(content.keys() - _FILTER_KEYS):
            warn(f"{Path(path).name}: the filters for {', '.join(unused)} have no use here.")
        queries = {key: content[key] for key in _FILTER_KEYS if key in content}
        filtered = {
            key: {file for dataset in datasets for file in dataset.matching(query)}
            for key, query in queries.items()
        }
    return filtered, {
        key: {name.strip().lower() for name in query} for key, query in queries.items()
    }
