"""Runs a level of the BIDS App: plan, compute, report."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Workflow

from ..bids.cohorts import Cohort, find_cohorts
from ..bids.datasets import find_datasets, participants_in
from ..bids.derivative import (
    check_derivative_folder,
    default_work_folder,
    describe_derivative,
    record_failures,
    record_files,
    recorded_failures,
)
from ..bids.participant import Participant
from ..bids.participants_table import read_design
from ..bids.planning import Analysis, Extras, Plan, plan_participant
from ..bids.recipes import AnatomyChoices
from ..bids.selection import Selection, read_filters
from ..interfaces import WriteReport
from ..interfaces.base import Stage
from ..interfaces.group import WriteGroupReport
from ..io.files import require_file
from ..io.records import COHORT_RECORD_NAME, load_record
from ..reports.methods import write_citation
from ..spectral.errors import InputError, held_warnings
from ..workflows.group import init_group_wf
from ..workflows.loose import checked_frame
from ..workflows.participant import init_participant_wf, participant_node_name
from ..workflows.reporting import add_report
from ..workflows.running import run_workflow
from .console import print_error, print_warning
from .options import execution_from, settings_from


def run_level(args: Namespace) -> int:
    return (_ParticipantLevel if args.analysis_level == "participant" else _GroupLevel)(args).run()


class _Level:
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
        self.selection = Selection(args.session_label, args.task_id, args.space)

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


class _ParticipantLevel(_Level):
    def run(self) -> int:
        labels = list(dict.fromkeys(self.args.participant_label)) or participants_in(
            Path(self.args.bids_dir)
        )
        labels = labels or sorted(
            {label for root in self.roots.values() for label in participants_in(root)}
        )
        known = {label for root in self.roots.values() for label in participants_in(root)}
        if not labels or set(labels) - known:
            wanted = (
                f"sub-{', sub-'.join(sorted(set(labels) - known))}" if labels else "participant"
            )
            raise InputError(
                f"{self.args.bids_dir}: it has no {wanted}. Found:"
                f" {', '.join(sorted(known)[:20]) or 'no sub-* folder'}."
                " Give the output folder of fMRIPrep or PETPrep."
            )
        plans = (
            {label: Plan() for label in labels} if self.args.reports_only else self._plan(labels)
        )
        if self.args.dry_run:
            for plan in plans.values():
                for analysis in plan.analyses:
                    _show(analysis)
        failed = any(plan.failures for plan in plans.values())
        idle = not any(plan.analyses for plan in plans.values())
        if self.args.dry_run or (
            failed and (self.args.stop_on_first_crash or (idle and not self.output.exists()))
        ):
            return int(failed)
        if self.args.reports_only and not any(record_files(self.output, label) for label in labels):
            raise InputError(
                f"{self.output}: there are no results to draw. Leave out --reports-only."
            )
        describe_derivative(self.output, self.datasets)
        if not idle:
            self._compute(plans)
        reports = Workflow("reports")
        for label, plan in plans.items():
            records = record_files(self.output, label)
            self.add_report(reports, WriteReport, f"sub-{label}", records, plan.failures)
        failures = [message for plan in plans.values() for message in plan.failures]
        return self.finish(reports, len(labels), failures, f"sub-{labels[0]}.html")

    def _plan(self, labels: Sequence[str]) -> dict[str, Plan]:
        args, selection = self.args, self.selection
        if args.bids_filter_file:
            filtered, names_desc = read_filters(args.bids_filter_file, self.datasets)
            selection = replace(selection, filtered=filtered, names_desc=names_desc)
        choices = AnatomyChoices(
            require_file(args.cerebellum_mask) if args.cerebellum_mask else None,
            args.cerebellum_labels,
            {name: getattr(args, name) for name in ("neighbors", "alpha", "split_hemispheres")},
            lambda file: selection.passes("fod", file),
        )
        given = (args.reference_region, args.events, args.confounds)
        extras = Extras(
            [str(require_file(file)) for file in args.seeds],
            *(file and str(require_file(file)) for file in given),
        )
        plans = {}
        for label in labels:
            kinds = args.graph and list(dict.fromkeys(args.graph))
            plan = plans[label] = plan_participant(
                Participant(label, self.datasets), kinds, selection, choices, extras
            )
            for message in plan.skipped:
                print_warning(f"sub-{label}: skipped for {message}")
            for message in plan.failures:
                print_error(f"sub-{label}: {message}")
        return plans

    def _compute(self, plans: dict[str, Plan]) -> None:
        workflow = Workflow("participants")
        workflow.add_nodes(
            [
                init_participant_wf(
                    label, plan.analyses, self.settings, self.output, self.roots, self.frame
                )
                for label, plan in plans.items()
                if plan.analyses
            ]
        )
        failures = self.execute(workflow, sum(len(plan.analyses) for plan in plans.values()))
        for label, plan in plans.items():
            for node, message in failures.items():
                if participant_node_name(label) in node.split("."):
                    plan.failures.append(message)
                    print_error(f"sub-{label}: {message}")
            if count := sum(
                len(load_record(file).warnings) for file in record_files(self.output, label)
            ):
                print_warning(f"sub-{label}: see {count} warning(s) in the report.")


class _GroupLevel(_Level):
    def run(self) -> int:
        args, failures = self.args, []
        cohorts = find_cohorts(self.output, args.participant_label, args.graph, self.selection)
        if not args.reports_only:
            workflow = init_group_wf(
                cohorts, self.settings, self.output, self.roots, self.frame, self._model(cohorts)
            )
            if args.dry_run:
                for cohort in cohorts:
                    print(
                        f"group/{cohort.prefix}*:"
                        f" sub-{', sub-'.join(dict.fromkeys(cohort.participants))}"
                    )
                return 0
            failures = list(
                self.execute(workflow, sum(len(cohort.records) for cohort in cohorts)).values()
            )
        for message in failures:
            print_error(message)
        reports = Workflow("reports")
        self.add_report(reports, WriteGroupReport, "group", self.cohort_records(), failures)
        return self.finish(reports, 1, failures, "group.html")

    def _model(self, cohorts: Sequence[Cohort]) -> dict[str, Any]:
        args = self.args
        labels = sorted({label for cohort in cohorts for label in cohort.participants})
        design: dict[str, Any] = {label: {"covariates": {}} for label in labels}
        with held_warnings() as messages:
            if args.group_by or args.covariates:
                design = read_design(
                    self._participants_file(), labels, args.group_by, args.covariates
                )
        if absent := sorted(
            set(args.participant_label or participants_in(Path(args.bids_dir))) - set(labels)
        ):
            messages.append(
                f"There are no participant-level results for sub-{', sub-'.join(absent)}."
            )
        for message in messages:
            print_warning(message)
        return {"design": design, "warnings": messages} | {
            name: getattr(args, name) for name in ("group_by", "covariates", "permutations")
        }

    def _participants_file(self) -> Path:
        tables = (root / "participants.tsv" for root in self.roots.values())
        found = self.args.participants_file or next(
            (table for table in tables if table.exists()), None
        )
        if found is None:
            raise InputError(
                "No participants.tsv was found. Give the raw dataset with -d,"
                " or --participants-file."
            )
        return Path(found)


def _show(analysis: Analysis) -> None:
    print(f"{analysis.folder / analysis.prefix}*")
    for name, value in analysis.graph_options.items():
        if value:
            print(f"  graph {name}: {value}")
    for source in analysis.sources:
        for name, value in source.as_dict().items():
            if name not in ("stem", "uris", "metadata"):
                print(
                    f"  {name.replace('_', ' ')}:"
                    f" {value if isinstance(value, str) else ', '.join(map(str, value))}"
                )
