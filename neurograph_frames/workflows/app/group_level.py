"""The BIDS App's group level: gather cohorts, test them, report."""

from collections.abc import Sequence
from pathlib import Path

from nipype.pipeline.engine import Workflow

from ...bids.cohorts import Cohort, cohort_warnings, find_cohorts
from ...bids.datasets import participants_in
from ...bids.derivative import recorded_failures
from ...bids.participants_table import participant_traits
from ...errors import InputError, held_warnings, print_error, print_warning
from ...group.model import Traits
from ...io.files import require_file
from ...io.records import COHORT_RECORD_NAME, load_record
from ...reports.condensing import warnings_of
from ..group import GroupJob, init_group_wf
from ..reporting import add_joined_tables
from .level import AppOptions, Level


def run_group_level(options: AppOptions) -> int:
    return _GroupLevel(options).run()


class _GroupLevel(Level):
    def run(self) -> int:
        options, failures = self.options, []
        if options.reports_only and not self.cohort_records():
            raise InputError(
                f"{self.output}: there are no group results to draw. Leave out --reports-only."
            )
        if options.dry_run or not options.reports_only:
            wanted = options.participant_label, options.graph, self.selection
            cohorts = find_cohorts(self.output, *wanted, self.roots, options.model.within)
            job = self._job(cohorts)
            workflow = init_group_wf(cohorts, job)
            if options.dry_run:
                self._show(cohorts)
                return 0
            failures = self._compute(workflow, cohorts, job.warnings)
        reports = Workflow("reports")
        add_joined_tables(reports, self.cohort_records(), self.output)
        self.add_report(reports, "group", self.cohort_records(), failures)
        return self.finish(reports, 1, failures, "group.html")

    def _show(self, cohorts: Sequence[Cohort]) -> None:
        for cohort in cohorts:
            print(
                f"group/{cohort.prefix}*: sub-{', sub-'.join(dict.fromkeys(cohort.participants))}"
            )
            for message in cohort_warnings(cohort, cohorts, self.options.given):
                print_warning(f"{cohort.prefix}*: {message}")

    def _compute(
        self, workflow: Workflow, cohorts: Sequence[Cohort], said: Sequence[str]
    ) -> list[str]:
        failures = self.execute(workflow, sum(len(cohort.records) for cohort in cohorts))
        for cohort in cohorts:
            file = self.output / "group" / f"{cohort.prefix}{COHORT_RECORD_NAME}"
            for message in warnings_of(load_record(file)) if file.exists() else ():
                if message not in said:
                    print_warning(f"{cohort.prefix}*: {message}")
        for message in failures.values():
            print_error(message)
        return list(failures.values())

    def _job(self, cohorts: Sequence[Cohort]) -> GroupJob:
        options, model = self.options, self.options.model
        labels = sorted({label for cohort in cohorts for label in cohort.participants})
        traits: Traits = {f"sub-{label}": {} for label in labels}
        with held_warnings() as messages:
            if model.between:
                traits = participant_traits(self._participants_file(), labels, model)
        expected = options.participant_label or participants_in(Path(options.bids_dir))
        if absent := sorted(set(expected) - set(labels)):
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
        regions = [str(require_file(file)) for file in options.regions]
        return GroupJob(model, traits, regions, self.frame, options.given, messages, self.output)

    def _participants_file(self) -> Path:
        tables = (root / "participants.tsv" for root in self.roots.values())
        found = self.options.participants_file or next((t for t in tables if t.exists()), None)
        if found is None:
            raise InputError(
                "No participants.tsv was found. Give the raw dataset with -d, or"
                " --participants-file."
            )
        return Path(found)
