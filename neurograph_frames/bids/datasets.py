"""The BIDS datasets that a run draws on, and their files."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.files import has_content
from ..io.names import bids_suffix, parse_entities, sidecar_path, split_extension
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
_UNKNOWN_TO_PYBIDS = ("pvc", "contrast", "stat", "node", "hash")


@dataclass(frozen=True)
class BidsFile:
    path: Path
    dataset: "Dataset"

    @cached_property
    def entities(self) -> dict[str, str]:
        entities = parse_entities(self.path)
        if self.suffix != "statmap":
            return entities
        if entities.get("space", "fsnative") == "fsnative" and entities.get("den", "").isdecimal():
            # nilearn counts the vertices, which differ between a person's hemispheres.
            del entities["den"]
        if "space" in entities or not (space := self.dataset.model_space):
            return entities
        last = {key: entities.pop(key) for key in ("contrast", "stat") if key in entities}
        return entities | {"space": "fsLR" if self.extension == ".dscalar.nii" else space} | last

    @cached_property
    def suffix(self) -> str:
        return bids_suffix(self.path)

    @cached_property
    def extension(self) -> str:
        return split_extension(self.path)[1]

    @property
    def datatype(self) -> str:
        """nilearn and FitLins keep their maps in no folder of a datatype."""
        return {"statmap": "func", "thickness": "anat"}.get(self.suffix, self.path.parent.name)

    @property
    def node(self) -> str | None:
        """The step of a FitLins model that wrote it."""
        top = self.path.relative_to(self.dataset.root).parts[0]
        return top if top.startswith("node-") else None

    @property
    def is_unfetched(self) -> bool:
        return not has_content(self.path) and (
            not self.path.exists() or self.path.stat().st_size > 0
        )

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
    """One dataset, with only the wanted participants listed."""

    def __init__(
        self, name: str, root: Path, participants: Sequence[str] | None, is_linked: bool = False
    ) -> None:
        """A dataset that ``is_linked`` was not named by the user, and gives no runs."""
        self.name, self.root, self._participants = name, root, participants
        self.is_linked = is_linked

    @cached_property
    def model_space(self) -> str | None:
        """FitLins names its maps' space only in its description."""
        pipeline = lookup(read_description(self.root), "PipelineDescription")
        options = lookup(pipeline, "Parameters") if isinstance(pipeline, dict) else None
        space = lookup(options, "space") if isinstance(options, dict) else None
        return space if isinstance(space, str) and space.isalnum() else None

    @cached_property
    def files(self) -> dict[str | None, list[BidsFile]]:
        """By participant; under None are the files that all inherit."""
        by_participant: dict[str | None, list[BidsFile]] = {}
        for path in sorted(self._paths(), key=str):
            file = BidsFile(path, self)
            by_participant.setdefault(file.entities.get("sub"), []).append(file)
        return by_participant

    def matching(self, query: Mapping[str, Any]) -> set[Path]:
        """The files that a filter file's query selects. null is absent, and ``*`` any value."""
        files = [file for files in self.files.values() for file in files]
        for key, value in query.items():
            name = _QUERY_NAMES.get(key.strip().lower(), key.strip().lower())
            values = value if isinstance(value, list) else [value]
            wanted = [None if item is None else str(item).strip() for item in values]
            if name in _UNKNOWN_TO_PYBIDS:
                files = [file for file in files if _has_label(file, name, wanted)]
            elif name not in _pybids_entities():
                raise InputError(
                    f"{key!r} is not an entity that PyBIDS can filter on. Check its spelling."
                )
            elif wanted:
                files = [file for file in files if _has_pybids_label(file, name, wanted)]
        return {file.path for file in files}

    def _paths(self) -> Iterator[Path]:
        """The files that PyBIDS would list. Its index takes over ten times as long as this walk."""

        def refuse(error: OSError) -> None:
            raise InputError(
                f"{error.filename}: this folder cannot be listed ({error.strerror}), so its files"
                " would be missed. Get permission to read it, or choose other participants."
            ) from error

        for folder, folders, names in os.walk(self.root, onerror=refuse, followlinks=True):
            inner = folder.removeprefix(str(self.root))
            # A Zarr image is a folder of countless chunks, and counts as one file.
            names += [name for name in folders if name.endswith(".zarr")]
            folders[:] = [
                name
                for name in folders
                if not (name.endswith(".zarr") or self._ignored.search(f"{inner}/{name}"))
            ]
            kept = (name for name in names if not self._ignored.search(f"{inner}/{name}"))
            yield from (Path(folder, name) for name in kept)

    @cached_property
    def _ignored(self) -> re.Pattern[str]:
        """Matches paths from the root on: other people's, hidden ones, figures and logs."""
        wanted = {f"sub-{label}" for label in self._participants or participants_in(self.root)}
        unwanted = [
            re.escape(item.name)
            for item in self.root.iterdir()
            if item.is_dir() and item.name not in wanted and not item.name.startswith("node-")
        ]
        return re.compile(
            rf"^/({'|'.join(['sourcedata', *unwanted])})(/|$)|/\.|/(figures|log)(/|$)"
            rf"|^/node-[^/]*/(?!({'|'.join(map(re.escape, wanted))})(/|$))"
        )


def find_datasets(
    root: Path, others: Sequence[str], participants: Sequence[str] | None
) -> list[Dataset]:
    """The main dataset, those given as ``NAME=PATH`` or ``PATH``, those nested in them as
    QSIRecon's are, and the preprocessed and raw datasets if the main one shows where they are.
    """
    requested = [(_pipeline_name(root), root)]
    for item in others:
        name, _, path = item.partition("=")
        if path and not os.path.exists(item):
            requested.append((name, Path(path)))
        else:
            requested.append((Path(item).resolve().name, Path(item)))
    name_of: dict[Path, str] = {}
    for name, folder in requested:
        if not folder.is_dir():
            raise InputError(f"{folder}: no such folder. Give the root of a BIDS dataset.")
        folder = folder.resolve()
        nested = [
            file.parent
            for pattern in ("derivatives/qsirecon*", "*prep")
            for file in sorted(folder.glob(f"{pattern}/{DESCRIPTION}"))
        ]
        for candidate in folder, *nested:
            name_of.setdefault(candidate, name if candidate == folder else candidate.name)
    named, origin = set(name_of), _linked_dataset(root.resolve(), "preprocessed")
    if origin:
        name_of.setdefault(origin, _pipeline_name(origin))
    if raw := _raw_dataset(root.resolve()) or (origin and _raw_dataset(origin)):
        name_of.setdefault(raw, "raw")
    names = list(name_of.values())
    return [
        Dataset(
            name if names.index(name) == index else f"{name}{index}",
            folder,
            participants,
            is_linked=folder == origin and folder not in named,
        )
        for index, (folder, name) in enumerate(name_of.items())
        if not is_ours(read_description(folder))
    ]


def participants_in(root: Path) -> list[str]:
    folders = (folder for place in ("", "node-*/") for folder in root.glob(f"{place}sub-*"))
    return sorted({folder.name.removeprefix("sub-") for folder in folders if folder.is_dir()})


def read_description(root: Path) -> dict[str, Any]:
    return read_json(root / DESCRIPTION) if has_content(root / DESCRIPTION) else {}


def is_ours(description: Mapping[str, Any]) -> bool:
    return OUR_NAME in _generators(description)


def same_label(key: str, first: str, second: str | None) -> bool:
    """``run-1`` is ``run-01``."""
    if key in ("run", "echo", "res") and first and second is not None:
        return first.lstrip("0") == second.lstrip("0")
    return first == second


@cache
def _pybids_entities() -> dict[str, Any]:
    """PyBIDS's rule for reading each entity from a path, by the name that filters use."""
    from bids.layout import Config

    return {**Config.load("bids").entities, **Config.load("derivatives").entities}


def _has_pybids_label(file: BidsFile, name: str, wanted: list[str | None]) -> bool:
    """Match as PyBIDS's queries do: run 1 is run 01, and an extension's dot is optional."""
    match = _pybids_entities()[name].regex.search(file.path.as_posix())
    if match is None:
        return None in wanted
    labels = [label for label in wanted if label is not None]
    if "*" in labels:
        return True
    if name == "run":
        return any(same_label(name, label, match[1]) for label in labels)
    if name == "extension":
        return any(match[1] == f".{label.lstrip('.')}" for label in labels)
    return match[1] in labels


def _has_label(file: BidsFile, key: str, wanted: list[str | None]) -> bool:
    """Match an entity that PyBIDS does not know, whatever its case."""
    label = file.entities.get(key)
    if key == "node" and file.node:
        label = file.node.removeprefix("node-")
    if key == "pvc" and label is None and file.suffix == "pet":
        # PETPrep may name the method in the sidecar alone.
        sidecar = sidecar_path(file.path)
        label = lookup(read_json(sidecar), "PVCMethod") if os.path.lexists(sidecar) else None
    if label is None:
        return None in wanted
    return "*" in wanted or str(label).lower() in (item.lower() for item in wanted if item)


def _generators(description: Mapping[str, Any]) -> list[str]:
    tools = description.get("GeneratedBy") or [description.get("PipelineDescription")]
    return [str(tool["Name"]) for tool in tools if isinstance(tool, dict) and "Name" in tool]


def _pipeline_name(root: Path) -> str:
    """A name for BIDS URIs that tells fMRIPrep from PETPrep, even if both are mounted as /data."""
    name = next(iter(_generators(read_description(root))), root.resolve().name)
    return re.sub(r"[^a-z0-9]", "", name.lower()) or "preprocessed"


def _linked_dataset(root: Path, name: str) -> Path | None:
    link = lookup(lookup(read_description(root), "DatasetLinks") or {}, name)
    folder = root / str(link).removeprefix("file://")
    if not link or not os.path.lexists(folder / DESCRIPTION) or folder.resolve() == root:
        return None
    # A link is a path as the pipeline saw it. In another container /data is something else.
    is_derived = read_description(folder).get("DatasetType") == "derivative"
    return None if name == "raw" and is_derived else folder.resolve()


def _raw_dataset(root: Path) -> Path | None:
    candidates = [
        root / "sourcedata" / "raw",
        *(p.parent for p in (root, root.parent) if p.name == "derivatives"),
    ]
    return _linked_dataset(root, "raw") or next(
        (folder.resolve() for folder in candidates if os.path.lexists(folder / DESCRIPTION)), None
    )
