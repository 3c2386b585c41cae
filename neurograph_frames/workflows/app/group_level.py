"""The BIDS App's group level: gather cohorts, test them, report."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

from nipype.pipeline.engine import Node, Workflow

from ...bids.agreement import cohort_frame, cohort_settings
from ...bids.cohorts import Cohort, cohort_warnings, find_cohorts, labelled
from ...bids.datasets import participants_in
from ...bids.derivative import recorded_failures
from ...bids.people import Participants, read_participants
from ...core.results import SavedResult
from ...errors import InputError, held_warnings, print_error, print_paragraphs, print_warning, warn
from ...graphs.kinds import GRAPH_KINDS
from ...group.comparability import check_units
from ...group.facts import CohortFacts
from ...group.model import Model
from ...group.plan import Plan, plan_in_words, plan_paragraphs
from ...group.regions import atlas_names, with_lobules
from ...group.study import Study, plan_study
from ...interfaces.deviations import Deviations
from ...interfaces.group import ChooseMask, DesignCohortFrame, FitCohort, JoinTables, MeasureRuns
from ...interfaces.results import WriteReport
from ...io.files import naming_file, require_file
from ...io.names import band_name
from ...io.output_folder import refuse_edited_results
from ...io.records import COHORT_RECORD_NAME, DEVIATIONS, Record, load_record
from ...reports.wording import warnings_of
from ..factories import merge, share
from .level import Level, memory_estimate, node_name, title_of, with_results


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
        with held_warnings() as said:
            people = self._people(labels)
            warn(*(absences := self._absences(labels)))
        for message in said:
            print_warning(message)
        workflow, early = Workflow("group"), {}
        for cohort in cohorts:
            with held_warnings() as doubts:
                warn(*cohort_warnings(cohort, cohorts, self.options.given))
                fit, plan = self._wire(workflow, cohort, people, self._model(cohort, cohorts))
            doubts = [message for message in doubts if message not in said]
            fit.inputs.known_warnings = [*absences, *doubts]
            print(f"group/{cohort.prefix}*: {labelled(cohort.participants)}")
            print_paragraphs(plan_paragraphs(plan))
            for message in doubts:
                print_warning(f"{cohort.prefix}*: {message}")
            early[cohort.prefix] = doubts
        if self.options.dry_run:
            return []
        failures = self.execute(workflow, sum(len(cohort.records) for cohort in cohorts))
        for cohort in cohorts:
            file = self.output / "group" / f"{cohort.prefix}{COHORT_RECORD_NAME}"
            for message in warnings_of(SavedResult(load_record(file))) if file.exists() else ():
                if message not in (*said, *early[cohort.prefix]):
                    print_warning(f"{cohort.prefix}*: {message}")
            index = file.with_name(cohort.prefix + DEVIATIONS) / "report.html"
            if self.options.controls is not None and index.exists():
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

    def _wire(
        self, workflow: Workflow, cohort: Cohort, people: Participants, model: Model
    ) -> tuple[Node, Plan]:
        """Connect one cohort's steps. Returns the node that fits its model, and that in words."""
        name, records, options = node_name(cohort.prefix), cohort.records, self.options
        frame = self.frame or cohort_frame(records, options.given)
        settings = asdict(cohort_settings(records, options.given, frame is not None))
        runs = cohort.runs(people, model.within, model.repeats)
        study = plan_study(runs, model, strict=False)
        if study.compares and model.normalize is None:
            with naming_file(f"{cohort.prefix}*"):
                check_units(item["details"]["units"] for r in records for item in r.inputs)
        are_repeats = model.repeats == "run" and "contrast" in cohort.entities
        graphs = [str(require_file(record.path("graph.npz"))) for record in records]
        pooling = DesignCohortFrame(
            graph_file=graphs[0],
            moments_files=[str(require_file(record.path("moments.npz"))) for record in records],
            participants=[f"sub-{label}" for label in cohort.participants],
            settings=settings,
        )
        if frame is not None:
            pooling.inputs.frame_file = str(frame)
        labels = with_lobules(records[0].graph.get("space"), options.regions)
        regions = [str(require_file(str(file))) for file in labels]
        design, measured = Node(pooling, f"frame_{name}"), []
        for record, graph in zip(records, graphs, strict=True):
            sources = [item["source"] for item in record.inputs]
            measuring = MeasureRuns(graph_file=graph, sources=sources, settings=settings)
            measuring.inputs.are_repeats = are_repeats
            if options.regions:
                measuring.inputs.regions = regions
            memory = memory_estimate([file for source in sources for file in source["files"]])
            own = node_name(f"apply_{cohort.datatype}_{record.prefix}")
            measured.append(Node(measuring, own, mem_gb=memory))
        used = [*model.between, *filter(None, [model.within, model.blocks, model.repeats])]
        fitting = FitCohort(
            graph_files=graphs,
            people=runs.with_only(used, [()] * len(runs.ids)).state(),
            model=asdict(model),
            facts=asdict(
                replace(self._facts(cohort, frame is None), repeats="run" if are_repeats else None)
            ),
            settings=settings,
            prefix=cohort.prefix,
        )
        fit = Node(fitting, f"test_{name}")
        said = [design, *measured]
        if model.coverage == "common" and cohort.shares_space:
            choosing = ChooseMask(
                graph_files=graphs,
                runs=_band0_files(records),
                people=runs.ids,
                strata=study.strata,
                compares=study.compares,
            )
            said.append(Node(choosing, f"mask_{name}"))
            share(workflow, said[-1], ["mask_file"], *measured, fit)
        share(workflow, design, ["frame_file"], *measured, fit)
        share(workflow, design, ["moments_file", "warps_table"], fit)
        merge(
            workflow, [(node, "measurements_file") for node in measured], fit, "measurements_files"
        )
        merge(workflow, [(node, "warnings") for node in said], fit, "warnings")
        workflow.connect(
            fit, "out_files", self.publishing(name, cohort.prefix, "group"), "in_files"
        )
        if options.controls is not None:
            self._wire_deviations(workflow, cohort, fit, study)
        return fit, plan_in_words(runs, study)

    def _wire_deviations(self, workflow: Workflow, cohort: Cohort, fit: Node, study: Study) -> None:
        options, model, name = self.options, study.model, node_name(cohort.prefix)
        groups = {str(own.get(model.group_by or "")) for own in study.traits.values()}
        if not model.group_by or model.within:
            raise InputError("--controls names a group of --group-by, and cannot go with --within.")
        if not cohort.shares_space or options.controls not in groups or len(groups) < 2:
            warn(
                f"Nobody was compared with the controls: that needs the group {options.controls}"
                f" and another in one space, and there are {', '.join(sorted(groups))}."
            )
            return
        comparing = Deviations(controls=options.controls)
        node, folder = Node(comparing, f"deviations_{name}"), f"group/{cohort.prefix}{DEVIATIONS}"
        workflow.connect(fit, "record_file", node, "record_file")
        publishing = self.publishing(f"deviations_{name}", DEVIATIONS, folder)
        workflow.connect(node, "out_files", publishing, "in_files")

    def _facts(self, cohort: Cohort, designed_here: bool) -> CohortFacts:
        files = (record.file.relative_to(self.output) for record in cohort.records)
        return CohortFacts(
            shared_title=title_of(cohort.entities, cohort.datatype),
            entities={"datatype": cohort.datatype} | cohort.entities,
            sessions=sorted({r.context["entities"].get("ses") for r in cohort.records} - {None}),
            sources=[f"bids::{file.as_posix()}" for file in files],
            shares_space=cohort.shares_space,
            designed_here=designed_here,
            atlases=atlas_names(self.options.regions),
        )

    def _people(self, labels: Sequence[str]) -> Participants:
        """Read the tables of people and sessions, if the model needs any."""
        model, file = self.options.model, self.options.participants_file
        if not (columns := [*model.between, *filter(None, [model.blocks])]):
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


def _band0_files(records: Sequence[Record]) -> list[tuple[int, list[str]]]:
    """For each run its analysis, and the image that is NaN wherever it has no data."""
    found = []
    for number, record in enumerate(records):
        for item in record.inputs:
            files = SavedResult(record).image_files(band_name(item["source"]["stem"], 0, "map"))
            found.append((number, [str(require_file(file)) for file in files]))
    return found
