"""One input of an analysis, with the files that go with it."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from ..io.files import PathLike
from ..io.transforms import Step
from .scrubbing import scrubbing_of
from .sidecar import read_sidecar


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


def source_of(files: Sequence[PathLike], stem: str) -> Source:
    """With what the files beside the first one say of it."""
    names = [os.fspath(file) for file in files]
    if not names or not os.path.exists(names[0]):
        return Source(names, stem)
    return Source(names, stem, read_sidecar(names[0]), **scrubbing_of(names[0]))
