"""What the BIDS App's two levels share: the datasets, the folders and the reports."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node, Workflow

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
from ...interfaces import PublishResults
from ...interfaces.base import Stage
from ...io.files import PathLike, naming_file, require_file
from ...io.frames import load_frame
from ...io.names import join_entities
from ...model.options import Model
from ...plotting.flatmap import find_flatmap
from ...reports.citation import write_citation
from ...resources import Execution
from ...results.output_folder import refuse_edited_results
from ...results.publishing import publish
from ...results.record import COHORT_RECORD_NAME, TITLES, load_record
from ...results.working_folder import working_folder
from ...settings import Settings, check_given_frame
from ..factories import BASE_GB
from ..running import run_workflow


@dataclass(frozen=True)
class AppOptions:
    """What the App was told. Those after ``model`` are named as its arguments are."""

    bids_dir: PathLike
    output_dir: PathLike
    settings: Settings
    execution: Execution = field(default_factory=Execution)
    model: Model = field(default_factory=Model)
    dry_run: bool = False
    reports_only: bool = False
    derivatives: Sequence[str] = ()
    participant_label: Sequence[str] = ()
    session_label: Sequence[str] = ()
    task_id: Sequence[str] = ()
    space: Sequence[str] = ()
    bids_filter_file: str | None = None
    graph: Sequence[str] | None = None
    cerebellum_mask: str | None = None
    cerebellum_labels: Sequence[int] | None = None
    midline: float | str = "auto"
    neighbors: int = 98
    alpha: float | str = "auto"
    split_hemispheres: bool = False
    frame: str | None = None
    events: str | None = None
    confounds: str | None = None
    seeds: Sequence[str] = ()
    reference_region: str | None = None
    regions: Sequence[str] = ()
    participants_file: str | None = None
    flatmap: str | None = None
    given: dict[str, Any] = field(default_factory=dict)
    """Only the arguments that were typed."""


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
        work = self.execution.work_dir or default_work_folder(self.output, self.roots.values())
        self.work = Path(work).resolve()
        self.frame = require_file(options.frame) if options.frame else None
        if options.frame:
            with naming_file(options.frame):
                check_given_frame(load_frame(options.frame), self.settings)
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

    def drawing(self, kind: type[Stage], records: Sequence[Path] = ()) -> Stage:
        """Make a step that draws some results, and does so again only if they have changed."""
        inputs = {"in_files": with_results(records), "flatmap": self.flatmap}
        return kind(**{name: value for name, value in inputs.items() if value})

    def add_report(self, workflow: Workflow, name: str, writer: Stage) -> Node:
        """Add the nodes that write and publish ``name``.html."""
        writer.inputs.name = f"{name}.html"
        writer.inputs.title = TITLES.get(name, name)
        report = Node(writer, node_name(f"report_{name}"), mem_gb=BASE_GB)
        workflow.connect(report, "out_file", self.publishing(name, name), "in_files")
        return report

    def failures_to_show(self, name: str, failures: Sequence[str]) -> list[str]:
        """Keep this run's, unless it only draws the last run's reports."""
        if not self.options.reports_only:
            record_failures(self.output, name, failures)
        folders = sorted({*self.roots.values(), self.output, self.work}, reverse=True)
        places = "|".join(re.escape(f"{folder}/") for folder in folders)
        return [re.sub(places, "", text) for text in recorded_failures(self.output, name)]

    def publishing(self, name: str, owner: str, folder: PathLike = "") -> Node:
        """Make a node that publishes. An edited result is refused now, before any work."""
        output, owner = self.output / folder, owner.rstrip("_")
        refuse_edited_results(output, owner)
        publisher = PublishResults(out_dir=str(output), owner=owner, keeps_others=False)
        return Node(publisher, node_name(f"publish_{name}"))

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


def with_results(record_files: Sequence[Path]) -> list[str]:
    records = [load_record(file) for file in record_files]
    results = [record.folder / file for record in records for file in record.files]
    return [str(file) for file in (*record_files, *results) if file.exists()]


def node_name(text: str) -> str:
    """A name that Nipype takes. A digest keeps apart texts that differ only in other characters."""
    name = re.sub(r"[^A-Za-z0-9_-]", "_", text)
    return (
        name.rstrip("_")
        if name == text
        else f"{name}_{hashlib.sha256(text.encode()).hexdigest()[:8]}"
    )


def title_of(entities: Mapping[str, str], datatype: str) -> str:
    names = {
        "func": "Maps" if "contrast" in entities else "BOLD",
        "pet": "PET",
        "anat": "Thickness",
    }
    return " ".join([names.get(datatype, datatype), *join_entities(entities).split("_")]).strip()
