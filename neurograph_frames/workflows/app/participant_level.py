"""Runs the BIDS App's participant level: plan, compute, report."""

from collections.abc import Sequence
from pathlib import Path

from nipype.pipeline.engine import Workflow

from ...bids.datasets import participants_in
from ...bids.derivative import describe_derivative, record_files
from ...bids.given import Extras, is_region_label
from ...bids.participant import Participant
from ...bids.planning import Analysis, Plan, plan_participant
from ...bids.recipes import AnatomyChoices
from ...errors import InputError, print_error, print_warning
from ...io.files import require_file
from ...io.records import load_record
from ..participant import init_participant_wf, participant_node_name
from .level import AppOptions, Level


def run_participant_level(options: AppOptions) -> int:
    return _ParticipantLevel(options).run()


class _ParticipantLevel(Level):
    def run(self) -> int:
        known = {label for root in self.roots.values() for label in participants_in(root)}
        labels = (
            list(dict.fromkeys(self.options.participant_label))
            or participants_in(Path(self.options.bids_dir))
            or sorted(known)
        )
        if not labels or set(labels) - known:
            wanted = (
                f"sub-{', sub-'.join(sorted(set(labels) - known))}" if labels else "participant"
            )
            raise InputError(
                f"{self.options.bids_dir}: it has no {wanted}. Found:"
                f" {', '.join(sorted(known)[:20]) or 'no sub-* folder'}."
                " Give the output folder of fMRIPrep or PETPrep."
            )
        plans = (
            {label: Plan() for label in labels} if self.options.reports_only else self._plan(labels)
        )
        if self.options.dry_run:
            for plan in plans.values():
                for analysis in plan.analyses:
                    _show(analysis)
        failed = any(plan.failures for plan in plans.values())
        idle = not any(plan.analyses for plan in plans.values())
        if self.options.dry_run or (
            failed and (self.execution.stop_on_first_crash or (idle and not self.output.exists()))
        ):
            return int(failed)
        if self.options.reports_only and not any(
            record_files(self.output, label) for label in labels
        ):
            raise InputError(
                f"{self.output}: there are no results to draw. Leave out --reports-only."
            )
        describe_derivative(self.output, self.datasets)
        if not idle:
            self._compute(plans)
        reports = Workflow("reports")
        for label, plan in plans.items():
            records = record_files(self.output, label)
            self.add_report(reports, f"sub-{label}", records, plan.failures)
        failures = [message for plan in plans.values() for message in plan.failures]
        return self.finish(reports, len(labels), failures, f"sub-{labels[0]}.html")

    def _plan(self, labels: Sequence[str]) -> dict[str, Plan]:
        options, selection = self.options, self.selection
        choices = AnatomyChoices(
            require_file(options.cerebellum_mask) if options.cerebellum_mask else None,
            options.cerebellum_labels,
            {name: getattr(options, name) for name in ("neighbors", "alpha", "split_hemispheres")},
            options.midline,
            lambda file: selection.passes("fod", file.path),
        )
        region = options.reference_region
        extras = Extras(
            [str(require_file(file)) for file in options.seeds],
            region and (region if is_region_label(region) else str(require_file(region))),
            *(file and str(require_file(file)) for file in (options.events, options.confounds)),
        )
        plans = {}
        for label in labels:
            kinds = options.graph and list(dict.fromkeys(options.graph))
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
                    label,
                    plan.analyses,
                    self.settings,
                    self.output,
                    self.roots,
                    self.frame,
                    vars(self.options),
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


def _show(analysis: Analysis) -> None:
    print(f"{analysis.folder / analysis.prefix}*")
    for name, value in analysis.graph_options.items():
        if value:
            print(f"  graph {name}: {value}")
    for source in analysis.sources:
        for name, value in source.as_dict().items():
            if name not in ("stem", "uris", "metadata"):
                items = value if isinstance(value, list | tuple) else [value]
                print(f"  {name.replace('_', ' ')}: {', '.join(map(str, items))}")
    for message in analysis.warnings:
        print_warning(message)
