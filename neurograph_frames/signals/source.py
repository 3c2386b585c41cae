"""One input of an analysis, with the files that go with it."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from ..errors import InputError
from ..io.files import PathLike, require_file
from ..io.transforms import Step
from .scrubbing import scrubbing_of
from .sidecar import read_sidecar
from .stems import distinct_names, paired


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
    reference_transforms: Sequence[Step] = ()
    """From the image to the reference region."""
    seed_transforms: Sequence[Step] = ()
    """From the seeds to the graph."""
    outliers: str | None = None
    """XCP-D's table of the volumes that it censored."""
    n_dropped: int | None = None
    """How many first volumes a pipeline removed, if that is known."""
    has_empty_background: bool = False
    """Whether the pipeline is known to write 0 where it has no estimate."""

    def as_dict(self) -> dict[str, Any]:
        values = asdict(self).items()
        return {k: v for k, v in values if v or (k == "n_dropped" and v is not None)}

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
    inputs = paired(paths)
    sources = [
        Source(
            files=[str(path) for path in group],
            stem=stem,
            metadata=read_sidecar(group[0]),
            seeds=[str(require_file(file)) for file in seeds],
            reference_region=str(require_file(reference_region)) if reference_region else None,
            transforms=[(str(require_file(file)), inverse) for file, inverse in transforms],
            uris=citations,
            **scrubbing_of(group[0]),
        )
        for (_, group), (stem, citations) in zip(inputs, distinct_names(inputs), strict=True)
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
    return sources
