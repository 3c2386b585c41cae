"""One input of an analysis, with the files that go with it."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.files import PathLike, require_file
from ..io.names import sidecar_path
from ..io.opening import pairing_stem
from ..io.text import lookup, read_json
from ..io.transforms import Step

SIDECAR_KEYS = ("RepetitionTime", "StartTime", "FrameTimesStart", "FrameDuration", "Units")

_HEMISPHERE_FOLDER = re.compile(r"(hemi-)?[LR]|[lr]h|left|right", re.IGNORECASE)


@dataclass(frozen=True)
class Source:
    """Plain values only, so that Nipype can notice when any of the files changes."""

    files: Sequence[str]
    stem: str
    metadata: dict[str, Any] = field(default_factory=dict)
    confounds: str | None = None
    events: str | None = None
    brain_mask: str | None = None
    seeds: Sequence[str] = ()
    reference_region: str | None = None
    transforms: Sequence[Step] = ()
    uris: Sequence[str] = ()
    """How sidecars cite the files, where that is not by name."""

    def as_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value}

    @property
    def citations(self) -> list[str]:
        return list(self.uris or map(os.path.basename, self.files))


def sources_from_files(
    files: Sequence[PathLike],
    confounds: Sequence[PathLike] = (),
    events: Sequence[PathLike] = (),
    seeds: Sequence[PathLike] = (),
    reference_region: PathLike | None = None,
    transforms: Sequence[Step] = (),
) -> list[Source]:
    """Pair hemispheres, read sidecars, and give each source a stem of its own."""
    paths = [require_file(file) for file in files]
    if not paths:
        raise InputError("There is nothing to analyse. Give one or more images.")
    if repeated := [path for path, count in Counter(paths).items() if count > 1]:
        raise InputError(f"{repeated[0]}: it is given twice, and would count twice. Give it once.")
    sources = [
        Source(
            files=[str(path) for path in group],
            stem=stem,
            metadata=read_sidecar(group[0]),
            seeds=[str(require_file(file)) for file in seeds],
            reference_region=str(require_file(reference_region)) if reference_region else None,
            transforms=[(str(require_file(file)), inverse) for file, inverse in transforms],
        )
        for stem, group in _paired(paths)
    ]
    if len(events) == 1:
        events = list(events) * len(sources)
    for name, tables in ("confounds", confounds), ("events", events):
        if tables and len(tables) != len(sources):
            raise InputError(
                f"There are {len(sources)} inputs and {len(tables)} {name} files. Give one for each"
                " input, in the same order."
            )
        for index, table in enumerate(tables):
            changes: dict[str, Any] = {name: str(require_file(table))}
            sources[index] = replace(sources[index], **changes)
    return _with_distinct_stems(sources)


def read_sidecar(file: PathLike) -> dict[str, Any]:
    sidecar = sidecar_path(file)
    content = read_json(sidecar) if os.path.lexists(sidecar) else {}
    return {key: value for key in SIDECAR_KEYS if (value := lookup(content, key)) is not None}


def _paired(paths: list[Path]) -> list[tuple[str, list[Path]]]:
    """Hemispheres pair by stem within a folder, or in folders named after them."""
    marks = {path: pairing_stem(path) for path in paths}
    groups = {path: [path] for path in paths}
    for folder_of in (lambda path: path.parent), _folder_without_hemisphere:
        alone: dict[Any, list[Path]] = {}
        for path, group in groups.items():
            if len(group) == 1 and marks[path][1]:
                alone.setdefault((marks[path][0], folder_of(path)), []).append(path)
        for first, *others in alone.values():
            # Too many for one pair are joined all the same, to be refused when they are opened.
            if any(marks[other][1] != marks[first][1] for other in others):
                groups[first] += [groups.pop(other)[0] for other in others]
    return [(marks[path][0], group) for path, group in groups.items()]


def _folder_without_hemisphere(path: Path) -> Path:
    return Path(*(part for part in path.parent.parts if not _HEMISPHERE_FOLDER.fullmatch(part)))


def _with_distinct_stems(sources: list[Source]) -> list[Source]:
    """A shared stem gains its folder's name, then a number. Some file systems ignore case."""
    counts = Counter(source.stem.casefold() for source in sources)
    taken = {stem for stem, count in counts.items() if count == 1}
    distinct = []
    for source in sources:
        stem = source.stem
        if counts[stem.casefold()] > 1:
            stem = base = f"{Path(source.files[0]).parent.name}_{stem}"
            number = 1
            while stem.casefold() in taken:
                number += 1
                stem = f"{base}_{number}"
            taken.add(stem.casefold())
        distinct.append(replace(source, stem=stem))
    return distinct
