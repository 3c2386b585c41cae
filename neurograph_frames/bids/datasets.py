"""The BIDS datasets that a run draws on, indexed with PyBIDS."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.names import bids_suffix, parse_entities, split_extension
from ..io.text import lookup, read_json

DESCRIPTION = "dataset_description.json"
OUR_NAME = "neurograph_frames"

_QUERY_NAMES = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "rec": "reconstruction",
    "dir": "direction",
    "trc": "tracer",
    "ce": "ceagent",
    "resolution": "res",
    "density": "den",
}


@dataclass(frozen=True)
class BidsFile:
    path: Path
    dataset: "Dataset"

    @cached_property
    def entities(self) -> dict[str, str]:
        return parse_entities(self.path)

    @cached_property
    def suffix(self) -> str:
        return bids_suffix(self.path)

    @cached_property
    def extension(self) -> str:
        return split_extension(self.path)[1]

    @property
    def datatype(self) -> str:
        return self.path.parent.name

    @property
    def is_volume(self) -> bool:
        return self.extension in (".nii", ".nii.gz", ".mif", ".mif.gz", ".mgz")

    @property
    def uri(self) -> str:
        return f"bids:{self.dataset.name}:{self.path.relative_to(self.dataset.root).as_posix()}"

    def applies_to(self, other: "BidsFile", ignoring: Sequence[str] = ()) -> bool:
        """BIDS inheritance: each of this file's entities is also the other's."""
        return all(
            key in ignoring or same_label(key, value, other.entities.get(key))
            for key, value in self.entities.items()
        )


class Dataset:
    """One dataset, with only the wanted participants indexed."""

    def __init__(self, name: str, root: Path, participants: Sequence[str] | None) -> None:
        self.name, self.root, self._participants = name, root, participants

    @cached_property
    def files(self) -> dict[str | None, list[BidsFile]]:
        """By participant; under None are the files that all inherit."""
        found: dict[str | None, list[BidsFile]] = {}
        for path in sorted(self._layout.get(return_type="file")):
            file = BidsFile(Path(path), self)
            found.setdefault(file.entities.get("sub"), []).append(file)
        return found

    def matching(self, query: Mapping[str, Any]) -> set[Path]:
        """The files that a filter file's query selects. null is absent, and ``*`` any value."""
        from bids.layout import Query

        special = {None: Query.NONE, "*": Query.ANY}
        known, arguments = self._layout.get_entities(), {}
        for key, value in query.items():
            name = _QUERY_NAMES.get(key.strip().lower(), key.strip().lower())
            if name not in known:
                raise InputError(
                    f"{key!r} is not an entity that PyBIDS can filter on. Check its spelling."
                )
            values = value if isinstance(value, list) else [value]
            arguments[name] = [special.get(item, str(item).strip()) for item in values]
        return set(map(Path, self._layout.get(return_type="file", **arguments)))

    @cached_property
    def _layout(self) -> Any:
        from bids.layout import BIDSLayout, BIDSLayoutIndexer

        wanted = {f"sub-{label}" for label in self._participants or participants_in(self.root)}
        unwanted = [
            re.escape(item.name)
            for item in self.root.iterdir()
            if item.is_dir() and item.name not in wanted
        ]
        ignored = re.compile(
            rf"^/({'|'.join(['sourcedata', *unwanted])})(/|$)|/\.|/(figures|log)(/|$)"
        )
        indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=[ignored])
        with warnings.catch_warnings(action="ignore"):
            return BIDSLayout(
                self.root, validate=False, config=["bids", "derivatives"], indexer=indexer
            )


def find_datasets(
    root: Path, others: Sequence[str], participants: Sequence[str] | None
) -> list[Dataset]:
    """The main dataset, those given as ``NAME=PATH`` or ``PATH``, those nested in them as
    QSIRecon's are, and the raw dataset if the main one shows where it is.
    """
    given = [(_pipeline_name(root), root)]
    for item in others:
        name, _, path = item.partition("=") if not os.path.exists(item) else ("", "", "")
        given.append((name, Path(path)) if path else (Path(item).resolve().name, Path(item)))
    found: dict[Path, str] = {}
    for name, folder in given:
        if not folder.is_dir():
            raise InputError(f"{folder}: no such folder. Give the root of a BIDS dataset.")
        folder = folder.resolve()
        nested = [
            file.parent
            for pattern in ("derivatives/qsirecon*", "*prep")
            for file in sorted(folder.glob(f"{pattern}/{DESCRIPTION}"))
        ]
        for candidate in folder, *nested:
            found.setdefault(candidate, name if candidate == folder else candidate.name)
    if raw := _raw_dataset(root.resolve()):
        found.setdefault(raw, "raw")
    names = list(found.values())
    return [
        Dataset(name if names.index(name) == index else f"{name}{index}", folder, participants)
        for index, (folder, name) in enumerate(found.items())
        if not is_ours(read_description(folder))
    ]


def participants_in(root: Path) -> list[str]:
    return sorted(
        folder.name.removeprefix("sub-") for folder in root.glob("sub-*") if folder.is_dir()
    )


def read_description(root: Path) -> dict[str, Any]:
    return read_json(root / DESCRIPTION) if (root / DESCRIPTION).exists() else {}


def is_ours(description: Mapping[str, Any]) -> bool:
    return OUR_NAME in _generators(description)


def same_label(key: str, first: str, second: str | None) -> bool:
    """``run-1`` is ``run-01``."""
    if key in ("run", "echo", "res") and second is not None:
        return first.lstrip("0") == second.lstrip("0")
    return first == second


def _generators(description: Mapping[str, Any]) -> list[str]:
    tools = description.get("GeneratedBy") or ()
    return [str(tool["Name"]) for tool in tools if isinstance(tool, dict) and "Name" in tool]


def _pipeline_name(root: Path) -> str:
    """A name for BIDS URIs that tells fMRIPrep from PETPrep, even if both are mounted as /data."""
    name = next(iter(_generators(read_description(root))), root.resolve().name)
    return re.sub(r"[^a-z0-9]", "", name.lower()) or "preprocessed"


def _raw_dataset(root: Path) -> Path | None:
    link = lookup(lookup(read_description(root), "DatasetLinks") or {}, "raw")
    candidates = [root / str(link).removeprefix("file://")] if link else []
    candidates += [
        root / "sourcedata" / "raw",
        *(p.parent for p in (root, root.parent) if p.name == "derivatives"),
    ]
    return next(
        (folder.resolve() for folder in candidates if (folder / DESCRIPTION).exists()), None
    )
