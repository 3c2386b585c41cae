"""One input of an analysis, with the files that go with it."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from ..io.files import PathLike, require_file
from ..io.names import sidecar_path
from ..io.opening import pairing_stem
from ..io.text import lookup, read_json
from ..io.transforms import Step
from ..spectral.errors import InputError

SIDECAR_KEYS = ("RepetitionTime", "StartTime", "FrameTimesStart", "FrameDuration", "Units")

_HEMISPHERE_FOLDER = re.compile(r"(hemi-)?[LR]|[lr]h|left|right")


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
    groups: dict[tuple[str, Any], list[Path]] = {}
    stems = [pairing_stem(path) for path in paths]
    counts = Counter(stems)
    for path, (stem, is_hemisphere) in zip(paths, stems, strict=True):
        folder = path.parent.parts
        if counts[stem, True] <= 2:
            folder = tuple(part for part in folder if not _HEMISPHERE_FOLDER.fullmatch(part))
        groups.setdefault((stem, folder if is_hemisphere else path), []).append(path)
    for (stem, key), group in list(groups.items()):
        # Files of one name in two folders are two inputs, whatever their hemisphere.
        if len({path.name for path in group}) < len(group):
            del groups[stem, key]
            groups |= {(stem, path): [path] for path in group}
    return sorted(
        ((stem, group) for (stem, _), group in groups.items()), key=lambda g: paths.index(g[1][0])
    )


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
