"""What the BIDS App's two levels share: the datasets, the folders and the reports."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from nipype.pipeline.engine import Workflow

from ..bids.datasets import find_datasets
from ..bids.derivative import (
    check_derivative_folder,
    default_work_folder,
    record_failures,
    record_files,
    recorded_failures,
)
from ..bids.selection import Selection, read_filters
from ..interfaces.base import Stage
from ..io.records import COHORT_RECORD_NAME
from ..reports.citation import write_citation
from ..workflows.loose import checked_frame
from ..workflows.reporting import add_report
from ..workflows.running import run_workflow
from .console import print_error
from .options import execution_from, settings_from


class Level:
    def __init__(self, args: Namespace) -> None:
        self.args, self.settings, self.execution = args, settings_from(args), execution_from(args)
        self.datasets = find_datasets(Path(args.bids_dir), args.derivatives, args.participant_label)
        self.roots = {dataset.name: dataset.root for dataset in self.datasets}
        self.output = check_derivative_folder(
            args.output_dir, [Path(args.bids_dir), *self.roots.values()]
        )
        self.work = (
            Path(args.work_dir).resolve()
            if args.work_dir
            else default_work_folder(self.output, self.roots.values())
        )
        self.frame = checked_frame(args.frame, self.settings, self.output) if args.frame else None
        filters = (
            read_filters(args.bids_filter_file, self.datasets)
            if args.bids_filter_file
            else ({}, {})
        )
        self.selection = Selection(args.session_label, args.task_id, args.space, *filters)

    def execute(self, workflow: Workflow, n_branches: int) -> dict[str, str]:
        self.work.mkdir(parents=True, exist_ok=True)
        return run_workflow(workflow, self.work, self.output / "logs", self.execution, n_branches)

    def cohort_records(self) -> list[Path]:
        return sorted((self.output / "group").glob(f"*_{COHORT_RECORD_NAME}"))

    def add_report(
        self,
        reports: Workflow,
        writer: type[Stage],
        name: str,
        records: Sequence[Path],
        failures: Sequence[str],
    ) -> None:
        if not self.args.reports_only:
            record_failures(self.output, name, failures)
        add_report(
            reports, writer, name, records, recorded_failures(self.output, name), self.output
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
            f"Results in {self.args.output_dir}; open {Path(self.args.output_dir) / page}{failed}"
        )
        return int(count > 0)
