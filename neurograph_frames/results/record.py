"""A result folder's record: what a run read, was told, and wrote."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.archive import check_format, format_header
from ..io.files import PathLike, reading
from ..io.text import read_json, write_json

RECORD_NAME = "analysis.json"
COHORT_RECORD_NAME = "cohort.json"
DEVIATIONS, CORRELATIONS = "deviations", "correlations"
RECORD_NAMES = {
    "analysis": RECORD_NAME,
    "group": COHORT_RECORD_NAME,
    DEVIATIONS: "comparison.json",
    CORRELATIONS: "compare.json",
}
TITLES = {
    "analysis": "Subband analysis",
    "group": "Group results",
    CORRELATIONS: "Comparison of maps",
}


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
    digests: dict[str, str] = field(default_factory=dict)
    """Of its tables, as they were written."""

    @property
    def is_cohort(self) -> bool:
        return self.owner == "group"

    @property
    def is_outdated(self) -> bool:
        """Whether it is of a release before 0.4, some of whose tests were wrong."""
        return tuple(map(int, self.version.split(".")[:2])) < (0, 4)

    @property
    def owner(self) -> str:
        """Whose results these replace, when they are published."""
        return "analysis" if self.inputs else str(self.context.get("kind", "group"))

    @property
    def file(self) -> Path:
        return self.path(RECORD_NAMES[self.owner])

    @property
    def sources(self) -> list[str]:
        """The names of all the inputs."""
        sources = [item["source"] for item in self.inputs]
        cited = [source.get("uris") or map(os.path.basename, source["files"]) for source in sources]
        return [name for names in cited for name in names] or self.context.get("sources", [])

    @property
    def cited(self) -> list[str]:
        """What sidecars give as their sources. A cohort's name nobody, and can be published."""
        if not self.is_cohort:
            return self.sources
        folder = "bids::group/" if self.context.get("entities") else ""
        return [f"{folder}{self.prefix}design.tsv"]

    @property
    def fingerprints(self) -> dict[str, list[str]]:
        """Whose results these are, with any digests by which their scans are known again."""
        if self.owner == "analysis":
            return {item["source"]["stem"]: item.get("fingerprint", []) for item in self.inputs}
        if self.owner == CORRELATIONS:
            contrast = self.context["effect"]["contrast"]
            return {f"{contrast} with {name}": [] for name in self.context["images"]}
        digests = self.context.get("fingerprints", {})
        names = self.sources if self.is_cohort else self.context["stems"]
        return {name: digests.get(name, []) for name in names}

    def is_as_written(self, table: Path) -> bool:
        return table.name not in self.digests or self.digests[table.name] == _digest(table)

    def path(self, name: str) -> Path:
        return self.folder / (self.prefix + name)


def save_record(record: Record, files: Sequence[Path]) -> Path:
    content = vars(record) | {"files": sorted(file.name for file in files)}
    tables = sorted((file for file in files if file.suffix == ".tsv"), key=lambda file: file.name)
    content["digests"] = {file.name: _digest(file) for file in tables}
    del content["folder"]
    return write_json(record.file, format_header("analysis") | content)


def load_record(path: PathLike) -> Record:
    """Read a record, or the only one in a folder of results or in the App's ``group``."""
    file = Path(os.path.abspath(path))
    if file.is_dir():
        names = RECORD_NAME, *(start + COHORT_RECORD_NAME for start in ("", "*_", "group/*_"))
        names += f"*_{RECORD_NAME}", RECORD_NAMES[DEVIATIONS], RECORD_NAMES[CORRELATIONS]
        records = next(filter(None, (sorted(file.glob(name)) for name in names)), [])
        if len(records) > 1:
            raise InputError(
                f"{path}: it has {len(records)} results. Name one, such as {records[0]}."
            )
        file = records[0] if records else file / RECORD_NAME
    if not file.exists():
        raise InputError(
            f"{path}: no {RECORD_NAME} or {COHORT_RECORD_NAME} is there. Give the output folder of"
            " `ngf analyze` or `ngf group`."
        )
    content = read_json(file)
    with reading(file, "an analysis record"):
        check_format(content, "analysis")
        for item in content["inputs"]:
            # Up to 0.3 the App marked the maps whose background was missing, one by one.
            is_marked = item["source"].pop("has_empty_background", False)
            if is_marked and content["settings"]["missing_value"] is None:
                content["settings"]["missing_value"] = "auto"
        kept = Record.__dataclass_fields__.keys() - {"folder"}
        return Record(folder=file.parent, **{k: v for k, v in content.items() if k in kept})


def _digest(table: Path) -> str:
    # Git and some transfers change the ends of lines, and nothing else.
    return hashlib.sha256(table.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]
