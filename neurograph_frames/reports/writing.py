"""Writes a report from the records of analyses or of cohorts."""

from collections.abc import Sequence
from pathlib import Path

from ..errors import held_warnings
from ..io.files import PathLike
from ..io.records import load_record
from .analysis import analysis_section
from .flatmap import find_flatmap
from .group import cohort_section
from .page import write_page


def write_report(
    record_files: Sequence[PathLike],
    path: PathLike,
    title: str,
    failures: Sequence[str] = (),
    flatmap: PathLike | None = None,
) -> Path:
    folder = find_flatmap(flatmap)
    # What reading the results would warn about is in the records already.
    with held_warnings():
        sections = [
            (analysis_section if record.inputs else cohort_section)(record, folder)
            for record in map(load_record, record_files)
        ]
    return write_page(path, title, sections, failures)
