"""One input of an analysis, with what goes with it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..io.files import PathLike
from ..io.images.image import Image
from ..io.images.opening import ImageLike, file_names
from ..io.tables.table import Table
from ..io.transforms import Step
from .scrubbing import scrubbing_of
from .sidecar import read_sidecar

_IN_MEMORY = "in memory"


@dataclass(frozen=True)
class Source:
    """One image or pair of hemispheres, and what goes with it. Each is a path or an object."""

    files: Sequence[str]
    stem: str
    metadata: dict[str, Any] = field(default_factory=dict)
    confounds: str | Table | None = None
    events: str | Table | None = None
    brain_mask: str | None = None
    seeds: Sequence[ImageLike] = ()
    reference_region: "ImageLike | None" = None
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
    image: "ImageLike | Image | None" = None
    """What to open, if not simply the files."""
    is_mirrored: bool = False
    """Whether it is read with left and right exchanged."""

    def as_dict(self) -> dict[str, Any]:
        """Plain values, for records and for Nipype's cache. An object is only marked as such."""
        values = {name: _plain(value) for name, value in vars(self).items()}
        kept = ["files"] if self.n_dropped is None else ["files", "n_dropped"]
        return {name: value for name, value in values.items() if value or name in kept}

    @property
    def is_on_disk(self) -> bool:
        return repr(_IN_MEMORY) not in repr(self.as_dict())

    @property
    def opened(self) -> "ImageLike | Image":
        return self.files if self.image is None else self.image

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.files[0] if self.files else self.stem

    @property
    def units(self) -> str | None:
        return self.metadata.get("Units") if self.reference_region is None else "SUVR"

    @property
    def companion_files(self) -> list[str]:
        steps = [
            step
            for step, _ in (*self.transforms, *self.reference_transforms, *self.seed_transforms)
        ]
        tables = self.confounds, self.events, self.outliers
        return file_names([*tables, self.brain_mask, self.reference_region, *self.seeds, *steps])

    @property
    def citations(self) -> list[str]:
        return list(self.uris or map(os.path.basename, self.files))


def source_of(files: Sequence[PathLike], stem: str) -> Source:
    """With what the files beside the first one say of it."""
    names = [os.fspath(file) for file in files]
    if not names or not os.path.exists(names[0]):
        return Source(names, stem)
    return Source(names, stem, read_sidecar(names[0]), **scrubbing_of(names[0]))


def _plain(value: object) -> object:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if isinstance(value, str | int | dict | None) else _IN_MEMORY
