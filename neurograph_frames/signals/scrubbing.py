"""Puts a series from which XCP-D took volumes back on the clock of its acquisition."""

import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.files import PathLike, has_content
from ..io.images.image import Image
from ..io.names import bids_suffix, join_entities, parse_entities
from ..io.tables.table import read_table

_NOT_IN_TABLE_NAMES = ("hemi", "space", "cohort", "res", "den", "desc")
_DUMMY_COLUMN = "num_dummy_volumes"


def is_denoised(file: PathLike) -> bool:
    description = parse_entities(file).get("desc", "")
    return bids_suffix(file) == "bold" and description.startswith(("denoised", "interpolated"))


def scrubbing_of(file: PathLike) -> dict[str, Any]:
    """``Source.outliers`` and ``Source.n_dropped``, as far as the tables beside a run tell."""
    if not is_denoised(file):
        return {}
    entities, folder = parse_entities(file), Path(file).parent
    run = join_entities({k: v for k, v in entities.items() if k not in _NOT_IN_TABLE_NAMES})
    scrubbing: dict[str, Any] = {}
    if os.path.lexists(outliers := folder / f"{run}_outliers.tsv"):
        scrubbing["outliers"] = str(outliers)
    for quality in sorted(folder.glob("*_desc-linc_qc.[ct]sv")):
        if quality.name.startswith(f"{run}_space-") and has_content(quality):
            table = read_table(quality)
            if _DUMMY_COLUMN in table and np.isfinite(count := table.numbers(_DUMMY_COLUMN)[0]):
                scrubbing["n_dropped"] = int(count)
    return scrubbing


def on_acquisition_clock(image: Image, outliers: str | None, n_dropped: int) -> Image:
    """The series with NaN for each volume that was dropped, censored or interpolated."""
    measured = np.ones(image.n_volumes, bool)
    stored = measured
    if outliers:
        table = read_table(outliers)
        # XCP-D may append its settings' hash to the column's name.
        names = [name for name in table.columns if name.startswith("framewise_displacement")]
        measured = table.numbers(names[0] if names else "framewise_displacement") == 0
        if image.n_volumes not in (len(measured), measured.sum()):
            raise InputError(
                f"it has {image.n_volumes} volumes, but {Path(outliers).name} lists {len(measured)}"
                f" and keeps {measured.sum()}. Take both from one run of XCP-D."
            )
        stored = measured | (image.n_volumes == len(measured))
    stored, measured = (np.pad(flags, (n_dropped, 0)) for flags in (stored, measured))

    def read(elements: np.ndarray | slice) -> Iterator[np.ndarray]:
        volumes = chain.from_iterable(image.read(elements))
        blank = np.full(np.arange(image.canvas.size)[elements].shape, np.nan, np.float32)
        for is_stored, is_measured in zip(stored, measured, strict=True):
            volume = next(volumes) if is_stored else blank
            yield (volume if is_measured else blank)[None]
        # Reaching the end tests the file's checksum.
        next(volumes, None)

    return replace(image, n_volumes=len(stored), read=read)
