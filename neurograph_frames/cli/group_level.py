"""Runs the BIDS App's group level: gather cohorts, test them, report."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Workflow

from ..bids.cohorts import Cohort, cohort_warnings, find_cohorts
from ..bids.datasets import participants_in
from ..bids.derivative import recorded_failures
from ..bids.participants_table import read_design
from ..errors import InputError, held_warnings
from ..interfaces.group import WriteGroupReport
from ..io.records import COHORT_RECORD_NAME, load_record
from ..reports.analysis import condensed
from ..workflows.group import init_group_wf
from ..workflows.reporting import add_joined_tables
from .console import print_error, print_warning
from .level import Level


class GroupLevel(Level):
    def run(self) -> int:
        args, failures = self.args, []
        if args.reports_only and not self.cohort_records():
            raise InputError(
                f"{self.output}: there are no group results to draw. Leave out --reports-only."
            )
        if args.dry_run or not args.reports_only:
            cohorts = find_cohorts(
                self.output, args.participant_label, args.graph, self.selection, self.roots
            )
            model = self._model(cohorts)
            workflow = init_group_wf(cohorts, args.given, self.output, self.frame, model)
            if args.dry_run:
                self._show(cohorts)
                return 0
            failures = self._compute(workflow, cohorts, model["warnings"])
        reports = Workflow("reports")
        add_joined_tables(reports, self.cohort_records(), self.output)
        self.add_report(reports, WriteGroupReport, "group", self.cohort_records(), failures)
        return self.finish(reports, 1, failures, "group.html")

    def _show(self, cohorts: Sequence[Cohort]) -> None:
        for cohort in cohorts:
            print(
                f"group/{cohort.prefix}*: sub-{', sub-'.join(dict.fromkeys(cohort.participants))}"
            )
            for message in cohort_warnings(cohort, cohorts, self.args.given):
                print_warning(f"{cohort.prefix}*: {message}")

    def _compute(self, workflow: Workflow, cohorts: Sequence[Cohort], said: list[str]) -> list[str]:
        failures = self.execute(workflow, sum(len(cohort.records) for cohort in cohorts))
        for cohort in cohorts:
            file = self.output / "group" / f"{cohort.prefix}{COHORT_RECORD_NAME}"
            for message in condensed(load_record(file).warnings, []) if file.exists() else ():
                if message not in said:
                    print_warning(f"{cohort.prefix}*: {message}")
        for message in failures.values():
            print_error(message)
        return list(failures.values())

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
        if failed := [label for label in labels if recorded_failures(self.output, f"sub-{label}")]:
            messages.append(
                f"The latest run of sub-{', sub-'.join(failed)} had failures, so their results"
                " may be incomplete or from an earlier run."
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
