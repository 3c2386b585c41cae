"""What the BIDS App's two levels share: the datasets, the folders and the reports."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Workflow

from ...bids.datasets import find_datasets
from ...bids.derivative import (
    check_derivative_folder,
    default_work_folder,
    record_failures,
    record_files,
    recorded_failures,
)
from ...bids.selection import Selection, read_filters
from ...errors import InputError, print_error, print_warning
from ...group.model import Model
from ...io.publishing import publish
from ...io.records import COHORT_RECORD_NAME
from ...io.working import working_folder
from ...reports.citation import write_citation
from ...reports.flatmap import find_flatmap
from ...settings import Settings
from ..loose import checked_frame
from ..reporting import add_report
from ..running import Execution, run_workflow


@dataclass(frozen=True)
class AppOptions:
    """What the App was told. All but the first three are named as its arguments are."""

    settings: Settings
    execution: Execution
    model: Model
    bids_dir: str
    output_dir: str
    work_dir: str | None
    dry_run: bool
    reports_only: bool
    derivatives: list[str]
    participant_label: list[str]
    session_label: list[str]
    task_id: list[str]
    space: list[str]
    bids_filter_file: str | None
    graph: list[str] | None
    cerebellum_mask: str | None
    cerebellum_labels: list[int] | None
    midline: float | str
    neighbors: int
    alpha: float | str
    split_hemispheres: bool
    frame: str | None
    events: str | None
    confounds: str | None
    seeds: list[str]
    reference_region: str | None
    regions: list[str]
    participants_file: str | None
    flatmap: str | None
    given: dict[str, Any]
    """Only the arguments that were typed."""

    @classmethod
    def plain_names(cls) -> list[str]:
        return [field.name for field in fields(cls)][3:]


class Level:
    def __init__(self, options: AppOptions) -> None:
        self.options, self.settings, self.execution = options, options.settings, options.execution
        self.flatmap = find_flatmap(options.flatmap)
        self.datasets = find_datasets(
            Path(options.bids_dir), options.derivatives, options.participant_label
        )
        self.roots = {dataset.name: dataset.root for dataset in self.datasets}
        self.output = check_derivative_folder(
            options.output_dir, [Path(options.bids_dir), *self.roots.values()]
        )
        self.work = (
            Path(options.work_dir).resolve()
            if options.work_dir
            else default_work_folder(self.output, self.roots.values())
        )
        self.frame = (
            checked_frame(options.frame, self.settings, self.output) if options.frame else None
        )
        filters = (
            read_filters(options.bids_filter_file, self.datasets)
            if options.bids_filter_file
            else ({}, {})
        )
        self.selection = Selection(options.session_label, options.task_id, options.space, *filters)

    def execute(self, workflow: Workflow, n_branches: int) -> dict[str, str]:
        steps = [f"{workflow.name}/{name.split('.')[0]}" for name in workflow.list_node_names()]
        with working_folder(self.output, self.work, sorted(set(steps))) as work:
            failures = run_workflow(
                workflow, work, self.output / "logs", self.execution, n_branches
            )
            if self.execution.write_graph:
                self._show_graph(work / f"{workflow.name}.dot")
        return failures

    def _show_graph(self, file: Path) -> None:
        try:
            publish([file], self.work, file.name)
        except InputError:
            print_warning(f"{self.work / file.name} is not ours to replace. The graph is {file}.")

    def cohort_records(self) -> list[Path]:
        return sorted((self.output / "group").glob(f"*_{COHORT_RECORD_NAME}"))

    def add_report(
        self,
        reports: Workflow,
        name: str,
        records: Sequence[Path],
        failures: Sequence[str],
    ) -> None:
        if not self.options.reports_only:
            record_failures(self.output, name, failures)
        add_report(
            reports, name, records, recorded_failures(self.output, name), self.output, self.flatmap
        )

    def finish(self, reports: Workflow, n_reports: int, failures: Sequence[str], page: str) -> int:
        """Draw the reports, and say how the run ended."""
        self.execution = replace(self.execution, write_graph=False)
        late = list(self.execute(reports, n_reports).values())
        records = [*record_files(self.output), *self.cohort_records()]
        write_citation(self.output / "logs" / "CITATION.md", records)
        for message in late:
            print_error(message)
        count = len(failures) + len(late)
        failed = f"; {count} failure(s), with crash files in logs" if count else ""
        print(
            f"Results in {self.options.output_dir}; open"
            f" {Path(self.options.output_dir) / page}{failed}"
        )
        return int(count > 0)
