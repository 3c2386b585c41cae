"""``analysis.json``: what an analysis read, what it was told, and what it wrote."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from .archive import check_format, format_header
from .files import PathLike, reading
from .names import HEMISPHERES, band_name, split_extension, with_hemisphere
from .tables import read_tsv
from .text import read_json, write_json

RECORD_NAME = "analysis.json"
COHORT_RECORD_NAME = "cohort.json"


@dataclass(frozen=True)
class Record:
    folder: Path
    prefix: str
    version: str
    settings: dict[str, Any]
    graph: dict[str, Any]
    inputs: list[dict[str, Any]]
    """For each source: its ``source``, and the ``details`` found in reading it."""
    warnings: list[str]
    files: list[str]
    context: dict[str, Any]
    """What the caller wished to keep with the analysis."""

    def path(self, name: str) -> Path:
        return self.folder / (self.prefix + name)

    def table(self, name: str) -> pd.DataFrame | None:
        return (
            read_tsv(self.path(name), [self.context.get("within")])
            if self.prefix + name in self.files
            else None
        )

    def images(self, stem: str, band: int, suffix: str) -> list[Path]:
        """A band's image, or its two hemispheres; empty if none was written."""
        base = band_name(stem, band, suffix)
        stems = {base, *(with_hemisphere(base, side) for side in HEMISPHERES)}
        return [
            self.folder / name
            for name in self.files
            if not name.endswith(".json") and split_extension(name)[0] in stems
        ]


@dataclass(frozen=True)
class RecordFiles:
    record_file: Path
    out_files: list[Path]
    """Every result. The record comes first, so that it is published last."""


def save_record(record: Record, name: str = RECORD_NAME) -> Path:
    content = {key: value for key, value in vars(record).items() if key != "folder"}
    return write_json(record.path(name), format_header("analysis") | content)


def load_record(path: PathLike) -> Record:
    """From the file, or from the folder of a loose-file analysis."""
    file = Path(path) / RECORD_NAME if Path(path).is_dir() else Path(path)
    if not file.exists() and file.with_name(COHORT_RECORD_NAME).exists():
        file = file.with_name(COHORT_RECORD_NAME)
    if not file.exists():
        raise InputError(
            f"{path}: no {RECORD_NAME} is there. Give the output folder of `ngf analyze`."
        )
    content = read_json(file)
    with reading(file, "an analysis record"):
        check_format(content, "analysis")
        names = Record.__dataclass_fields__.keys() - {"folder"}
        return Record(folder=file.parent, **{name: content[name] for name in names})
