"""Writes a report on results, and puts both into an output folder."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..errors import held_warnings
from ..io.files import PathLike
from ..plotting.flatmap import find_flatmap
from ..progress import progress
from ..resources import limit_resources, map_threads, thread_count
from ..results.manifest import VOLUMES
from ..results.output_folder import refuse_erasing_others
from ..results.publishing import publish, subfolder
from ..results.record import CORRELATIONS, DEVIATIONS, TITLES
from ..results.result import Result, SavedResult
from ..results.volumes import write_volumes
from .cohort import cohort_section
from .correlations import correlation_section
from .deviations import person_sections, write_deviation_reports
from .maps import analysis_section
from .page import Section, Typeset, typeset, write_page


def sections_of(result: Result, flatmap: PathLike | None = None) -> list[Section]:
    """Lay out a result's report, without drawing. Deviations have a section for each person."""
    # What this would warn about is in the record already.
    with held_warnings():
        if result.record.owner == CORRELATIONS:
            return [correlation_section(result)]
        if result.record.owner != DEVIATIONS:
            lay_out = cohort_section if result.record.is_cohort else analysis_section
            return [lay_out(result, find_flatmap(flatmap))]
        return person_sections(result)


def typeset_sections(results: Iterable[Result], flatmap: PathLike | None = None) -> list[Typeset]:
    """Draw results' sections for a page that has no files beside it."""
    sections = [section for result in results for section in sections_of(result, flatmap)]
    with held_warnings():
        return typeset(sections)[0]


def write_report(
    results: Iterable[Result],
    path: Path,
    title: str,
    failures: Sequence[str] = (),
    flatmap: PathLike | None = None,
    results_at: str | None = None,
) -> list[Path]:
    """Write a page. If it knows where the results will be, figures and volumes follow it."""
    results, folder = list(results), subfolder(path.parent, VOLUMES)
    sections = [section for result in results for section in sections_of(result, flatmap)]
    # Volumes are packed beside the page, whose smoothing and views keep all threads.
    write = limit_resources(thread_count())(write_page)
    tasks = [partial(write, path, title, sections, failures, results_at=results_at)]
    if results_at is not None:
        tasks += [partial(write_volumes, result, folder) for result in results]
    with held_warnings():
        return [file for files in map_threads(lambda task: task(), tasks) for file in files]


def publish_result(
    result: Result,
    work: Path,
    output: Path,
    flatmap: PathLike | None = None,
    graph_file: PathLike | None = None,
) -> None:
    """Write a result and its report in a working folder, and then move them to ``output``."""
    with progress("Writing the results"):
        files = result.write(work, graph_file)
    if not isinstance(result, SavedResult):
        result.record = replace(result.record, files=[file.name for file in files])
    with progress("Drawing the report"):
        files += write_own_reports(result, work, flatmap)
    with progress("Moving the results into place"):
        refuse_erasing_others(output, result.record.owner, result.record.fingerprints)
        publish(files, output, result.record.owner, move=True)


def write_own_reports(result: Result, folder: Path, flatmap: PathLike | None = None) -> list[Path]:
    """Write ``report.html``, figures and volumes; and for deviations a page for each person."""
    if result.record.owner != DEVIATIONS:
        title = TITLES[result.record.owner]
        return write_report(
            [result], folder / "report.html", title, flatmap=flatmap, results_at="./"
        )
    with held_warnings():
        pages = write_deviation_reports(result, folder)
    return pages + write_volumes(result, subfolder(folder, VOLUMES))
