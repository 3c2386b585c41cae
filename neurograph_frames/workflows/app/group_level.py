"""The BIDS App's group level: gather cohorts, test them, report."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from nipype.pipeline.engine import Node, Workflow

from ...bids.agreement import cohort_frame, cohort_settings
from ...bids.cohorts import Cohort, cohort_warnings, find_cohorts, labelled, sources_of
from ...bids.datasets import participants_in
from ...bids.derivative import recorded_failures
from ...bids.people import Participants, read_participants
from ...cohort.regions import atlas_names, with_lobules
from ...errors import InputError, held_warnings, print_error, print_paragraphs, print_warning, warn
from ...graphs.kinds import GRAPH_KINDS
from ...interfaces.deviations import Deviations
from ...interfaces.results import JoinTables, WriteReport
from ...io.files import require_file
from ...model.description import description_paragraphs
from ...model.direction import matching_value
from ...model.mirroring import with_mirroring
from ...model.options import Model, split_flip
from ...people.participants import People
from ...pipelines.planning import CohortPlan, plan_model
from ...results.cohort_record import CohortFacts
from ...results.output_folder import refuse_edited_results
from ...results.record import COHORT_RECORD_NAME, DEVIATIONS, load_record
from ...results.result import SavedResult
from ...wording.findings import print_findings
from ...wording.quantities import warnings_of
from ..cohort import ChunkFiles, init_cohort_wf
from .level import Level, node_name, title_of, with_results


class GroupLevel(Level):
    def run(self) -> int:
        options, failures = self.options, []
        if options.reports_only and not self.cohort_records():
            raise InputError(
                f"{self.output}: there are no group results to draw. Leave out --reports-only."
            )
        refuse_edited_results(self.output, "group")
        for owner in "figures", *GRAPH_KINDS:
            refuse_edited_results(self.output / "group", owner)
        if options.dry_run or not options.reports_only:
            wanted = options.participant_label, options.graph, self.selection
            failures = self._compute(
                find_cohorts(self.output, *wanted, self.roots, options.model.within)
            )
        if options.dry_run:
            return 0
        reports, by_kind = Workflow("reports"), dict[str, list[Path]]()
        for file in self.cohort_records():
            by_kind.setdefault(load_record(file).graph["kind"], []).append(file)
        for kind, files in by_kind.items():
            join = Node(JoinTables(in_files=with_results(files)), f"join_{kind}")
            reports.connect(join, "out_files", self.publishing(kind, kind, "group"), "in_files")
        report = self.add_report(reports, "group", self.drawing(WriteReport, self.cohort_records()))
        report.inputs.failures = self.failures_to_show("group", failures)
        report.inputs.results_at = "group/"
        reports.connect(
            report, "other_files", self.publishing("figures", "figures", "group"), "in_files"
        )
        return self.finish(reports, 1, failures, "group.html")

    def _compute(self, cohorts: Sequence[Cohort]) -> list[str]:
        labels = sorted({label for cohort in cohorts for label in cohort.participants})
        with held_warnings() as printed:
            people = self._people(labels)
            absences = self._absences(labels)
            warn(*absences)
        for message in printed:
            print_warning(message)
        workflow, early = Workflow("group"), {}
        for cohort in cohorts:
            with held_warnings() as cohort_messages:
                warn(*cohort_warnings(cohort, cohorts, self.options.given))
                model = self._model(cohort, cohorts)
            frame = self.frame or cohort_frame(cohort.records, self.options.given)
            runs = cohort.runs(people, model.within, model.repeats)
            plan = self._plan(
                cohort, replace(runs, warnings=[*absences, *cohort_messages]), model, frame
            )
            with held_warnings() as plan_messages:
                warn(*plan.warnings)
                self._wire(workflow, cohort, plan, frame)
            early[cohort.prefix] = [message for message in plan_messages if message not in printed]
            print(f"group/{cohort.prefix}*: {labelled(cohort.participants)}")
            print_paragraphs(description_paragraphs(plan.description))
            for message in early[cohort.prefix]:
                print_warning(f"{cohort.prefix}*: {message}")
        if self.options.dry_run:
            return []
        failures = self.execute(workflow, sum(len(cohort.records) for cohort in cohorts))
        for cohort in cohorts:
            file = self.output / "group" / f"{cohort.prefix}{COHORT_RECORD_NAME}"
            if not file.exists():
                continue
            for message in warnings_of(result := SavedResult(load_record(file))):
                if message not in (*printed, *early[cohort.prefix]):
                    print_warning(f"{cohort.prefix}*: {message}")
            # After a failure, the results may be an earlier run's.
            if not failures:
                print(f"group/{cohort.prefix}*:")
                print_findings(result)
            index = file.with_name(cohort.prefix + DEVIATIONS) / "report.html"
            if self.options.model.controls is not None and index.exists():
                print(f"Each person against the controls: {index}")
        for message in failures.values():
            print_error(message)
        return list(failures.values())

    def _model(self, cohort: Cohort, cohorts: Sequence[Cohort]) -> Model:
        """Where there is PET, --normalize is meant for that alone."""
        model = self.options.model
        if cohort.datatype != "pet" and any(other.datatype == "pet" for other in cohorts):
            model = replace(model, normalize=None)
        return replace(model, repeats=model.repeats or cohort.usual_repeats(model.within))

    def _plan(self, cohort: Cohort, runs: People, model: Model, frame: Path | None) -> CohortPlan:
        records = cohort.records
        settings = cohort_settings(records, self.options.given, frame is not None)
        facts = CohortFacts(
            shared_title=title_of(cohort.entities, cohort.datatype),
            entities={"datatype": cohort.datatype} | cohort.entities,
            sessions=sorted({r.context["entities"].get("ses") for r in records} - {None}),
            shares_space=cohort.shares_space,
            designed_here=frame is None,
            atlases=atlas_names(self.options.regions),
        )
        sources = [source for record in records for source in sources_of(record)]
        plan = plan_model(runs, sources, model, settings, facts, strict=False)
        if model.repeats == "run" and "contrast" in cohort.entities:
            plan = replace(plan, study=replace(plan.study, repeats=cohort.runs_by_session()))
        return replace(plan, prefix=cohort.prefix)

    def _wire(
        self, workflow: Workflow, cohort: Cohort, plan: CohortPlan, frame: Path | None
    ) -> None:
        """Add a cohort whose chunks are the participants' analyses."""
        name, sources = node_name(cohort.prefix), list(map(sources_of, cohort.records))
        marked = iter(with_mirroring([*chain(*sources)], plan.people, plan.study.model))
        chunks = [
            ChunkFiles(
                name=node_name(record.prefix),
                graph_file=str(require_file(record.path("graph.npz"))),
                sources=list(islice(marked, len(of_record))),
                moments_file=str(require_file(record.path("moments.npz"))),
            )
            for record, of_record in zip(cohort.records, sources, strict=True)
        ]
        labels = with_lobules(cohort.records[0].graph.get("space"), self.options.regions)
        regions = [str(require_file(str(file))) for file in labels]
        steps = init_cohort_wf(plan, chunks, str(frame) if frame else None, regions, name)
        publishing = self.publishing(f"results_{name}", cohort.prefix, "group")
        workflow.connect(steps, "outputnode.out_files", publishing, "in_files")
        if (controls := _control_group(plan)) is None:
            return
        comparing = Node(Deviations(controls=controls), f"deviations_{name}")
        workflow.connect(steps, "outputnode.record_file", comparing, "record_file")
        folder = f"group/{cohort.prefix}{DEVIATIONS}"
        publishing = self.publishing(f"deviations_{name}", DEVIATIONS, folder)
        workflow.connect(comparing, "out_files", publishing, "in_files")

    def _people(self, labels: Sequence[str]) -> Participants:
        """Read the tables of people and sessions, if the model needs any."""
        model, file = self.options.model, self.options.participants_file
        flipped = split_flip(model.flip_by)[:1] if model.flip_by else ()
        if not (columns := [*model.between, *filter(None, [model.blocks]), *flipped]):
            return Participants([])
        return read_participants(file, self.roots.values(), labels, columns)

    def _absences(self, labels: Sequence[str]) -> list[str]:
        messages, options = [], self.options
        expected = options.participant_label or participants_in(Path(options.bids_dir))
        if absent := sorted(set(expected) - set(labels)):
            messages.append(f"There are no participant-level results for {labelled(absent)}.")
        if failed := [label for label in labels if recorded_failures(self.output, f"sub-{label}")]:
            messages.append(
                f"The latest run of {labelled(failed)} had failures, so their results"
                " may be incomplete or from an earlier run."
            )
        return messages


def _control_group(plan: CohortPlan) -> str | None:
    """Find the group of --controls, if the others can be compared with it one by one."""
    model = plan.study.model
    if model.controls is None or not model.group_by or model.within:
        return None
    if model.flip_by:
        warn("Nobody was compared with the controls alone: that needs a run without --flip-by.")
        return None
    groups = plan.study.roster.orders[model.group_by]
    controls = matching_value(model.controls, groups)
    if plan.facts.shares_space and controls and len(groups) > 1:
        return controls
    warn(
        f"Nobody was compared with the controls: that needs the group {model.controls}"
        f" and another in one space, and there are {', '.join(sorted(groups))}."
    )
    return None
