"""The BIDS App's participant level: plan, compute, report."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from ...bids.agreement import options_in_effect
from ...bids.datasets import participants_in
from ...bids.derivative import describe_derivative, record_files
from ...bids.given_files import Extras, is_region_label
from ...bids.participant import Participant
from ...bids.planning import Analysis, Plan, plan_participant
from ...bids.recipes import AnatomyChoices
from ...errors import InputError, print_error, print_warning, warn
from ...graphs.kinds import GRAPH_KINDS
from ...interfaces import BuildGraph
from ...interfaces.results import DrawSections, JoinSections, WriteReport
from ...io.files import PathLike, require_file
from ...io.images.opening import as_list
from ...io.links import place_digest
from ...results.output_folder import refuse_edited_results
from ...results.record import load_record
from ...settings import SETTING_NAMES, Settings, resolve_settings
from ..factories import BASE_GB, init_analysis_wf, memory_estimate, merge
from .level import AppOptions, Level, node_name, title_of

_LISTS = "derivatives", "session_label", "task_id", "space", "graph", "seeds", "cerebellum_labels"


def init_participant_wf(
    bids_dir: PathLike,
    output_dir: PathLike,
    label: str,
    settings: Settings | None = None,
    **options: Any,
) -> Workflow:
    """Analyse one participant of a BIDS derivative, as the App's participant level does.

    ``options`` are any settings, and the App's arguments that choose data and graphs, such as
    ``graph=["cerebellum"]``, ``task_id`` or ``derivatives``. The workflow needs no inputs. It
    writes the participant's results and report to ``output_dir``, which this call marks as our
    derivative, so that the App's group level can follow.
    """
    arguments = {name: options.pop(name) for name in options.keys() - set(SETTING_NAMES)}
    for name, value in arguments.items():
        items = [os.fspath(v) if isinstance(v, os.PathLike) else v for v in as_list(value)]
        arguments[name] = items if name in _LISTS and value is not None else items[0]
    for name, prefix in ("task_id", "task-"), ("session_label", "ses-"):
        arguments[name] = [value.removeprefix(prefix) for value in arguments.get(name) or ()]
    known = [name for name, kind in GRAPH_KINDS.items() if kind.recipe]
    if not {*known}.issuperset(arguments.get("graph") or ()):
        raise InputError(f"--graph must be among {', '.join(known)}, not {arguments['graph']}.")
    label = label.removeprefix("sub-")
    arguments["participant_label"] = [label]
    settings = resolve_settings(settings, options)
    level = ParticipantLevel(AppOptions(bids_dir, output_dir, settings, **arguments))
    plan = level.plan(level.labels())[label]
    if plan.failures:
        raise InputError(f"sub-{label}: {' '.join(plan.failures)}")
    warn(*(f"sub-{label}: skipped for {message}" for message in plan.skipped))
    describe_derivative(level.output, level.datasets, level.other_folders(plan.analyses))
    workflow, published = level.wire(label, plan.analyses)
    report = level.add_report(workflow, f"sub-{label}", level.drawing(WriteReport))
    merge(workflow, [(node, "out_files") for node in published], report, "in_files")
    return workflow


class ParticipantLevel(Level):
    def labels(self) -> list[str]:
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
        return labels

    def run(self) -> int:
        labels = self.labels()
        plans = (
            {name: Plan() for name in labels} if self.options.reports_only else self.plan(labels)
        )
        for label, plan in plans.items():
            for message in plan.skipped:
                print_warning(f"sub-{label}: skipped for {message}")
            for message in plan.failures:
                print_error(f"sub-{label}: {message}")
            for analysis in plan.analyses:
                if self.options.dry_run:
                    _show(analysis)
                for message in analysis.warnings:
                    print_warning(f"sub-{label}: {message}")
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
        for label in labels:
            refuse_edited_results(self.output, f"sub-{label}")
        analyses = [analysis for plan in plans.values() for analysis in plan.analyses]
        describe_derivative(self.output, self.datasets, self.other_folders(analyses))
        if not idle:
            self._compute(plans)
        reports = Workflow("reports")
        for label, plan in plans.items():
            self._add_page(reports, label, plan.failures)
        failures = [message for plan in plans.values() for message in plan.failures]
        return self.finish(reports, len(labels), failures, f"sub-{labels[0]}.html")

    def plan(self, labels: Sequence[str]) -> dict[str, Plan]:
        options, selection = self.options, self.selection
        choices = AnatomyChoices(
            require_file(options.cerebellum_mask) if options.cerebellum_mask else None,
            options.cerebellum_labels,
            {name: getattr(options, name) for name in ("neighbors", "alpha", "split_hemispheres")},
            options.midline,
            lambda file: selection.passes("fod", file.path),
        )
        region = options.reference_region
        events, confounds = (
            f and str(require_file(f)) for f in (options.events, options.confounds)
        )
        extras = Extras(
            [str(require_file(file)) for file in options.seeds],
            region and (region if is_region_label(region) else str(require_file(region))),
            events,
            confounds,
            self.settings.pet_window,
        )
        kinds = options.graph and list(dict.fromkeys(options.graph))
        return {
            name: plan_participant(
                Participant(name, self.datasets), kinds, selection, choices, extras
            )
            for name in labels
        }

    def wire(self, label: str, analyses: Sequence[Analysis]) -> tuple[Workflow, list[Node]]:
        """Connect a participant's analyses. Also returns the nodes that publish them."""
        workflow, published = Workflow(node_name(f"sub-{label}")), []
        graphs: dict[str, Node] = {}
        for analysis in analyses:
            name, kind = node_name(f"{analysis.datatype}_{analysis.prefix}"), analysis.kind
            # Analyses with the same anatomy share its graph.
            if (recipe := repr((kind, analysis.graph_options))) not in graphs:
                build = BuildGraph(
                    kind=kind, options=analysis.graph_options, spheres_are_optional=True
                )
                graphs[recipe] = Node(build, f"graph_{name}", mem_gb=GRAPH_KINDS[kind].memory_gb)
            steps = init_analysis_wf(self.settings, analysis.prefix, name)
            steps.inputs.inputnode.sources = [source.as_dict() for source in analysis.sources]
            if self.frame is not None:
                steps.inputs.inputnode.frame_file = str(self.frame)
            files = [file for source in analysis.sources for file in source.files]
            for step in "signals", "energy", "subbands":
                steps.get_node(step)._mem_gb = memory_estimate(files)
            steps.inputs.collect.context = self._context(analysis)
            published.append(self.publishing(name, analysis.prefix, analysis.folder))
            workflow.connect(graphs[recipe], "graph_file", steps, "inputnode.graph_file")
            workflow.connect(steps, "outputnode.out_files", published[-1], "in_files")
        return workflow, published

    def other_folders(self, analyses: Sequence[Analysis]) -> dict[str, str]:
        """Name the folders of any seeds, tables and masks that lie outside the datasets."""
        sources = (source for analysis in analyses for source in analysis.sources)
        folders = sorted({Path(f).parent for source in sources for f in source.companion_files})
        return {
            f"given{place_digest(folder)}": str(folder)
            for folder in folders
            if not any(map(folder.is_relative_to, self.roots.values()))
        }

    def _add_page(self, reports: Workflow, label: str, failures: Sequence[str]) -> None:
        """Each analysis is drawn by a node of its own, so a further one redraws no other."""
        writer = JoinSections(failures=self.failures_to_show(f"sub-{label}", failures))
        page, drawn = self.add_report(reports, f"sub-{label}", writer), []
        for record in record_files(self.output, label):
            name = node_name(f"figures_{record.relative_to(self.output)}")
            drawn.append(Node(self.drawing(DrawSections, [record]), name, mem_gb=BASE_GB))
        if drawn:
            merge(reports, [(node, "out_file") for node in drawn], page, "in_files")

    def _context(self, analysis: Analysis) -> dict[str, object]:
        shown = {key: value for key, value in analysis.entities.items() if key != "sub"}
        shared = {key: value for key, value in shown.items() if key not in ("ses", "run")}
        return {
            "title": title_of(shown, analysis.datatype),
            "shared_title": title_of(shared, analysis.datatype),
            "entities": analysis.entities,
            "input_entities": analysis.input_entities,
            "datasets": {name: str(root) for name, root in self.roots.items()}
            | self.other_folders([analysis]),
            "options": options_in_effect(vars(self.options), analysis.kind, analysis.datatype),
            "warnings": analysis.warnings,
        }

    def _compute(self, plans: dict[str, Plan]) -> None:
        workflow = Workflow("participants")
        workflow.add_nodes([self.wire(k, v.analyses)[0] for k, v in plans.items() if v.analyses])
        failures = self.execute(workflow, sum(len(plan.analyses) for plan in plans.values()))
        for label, plan in plans.items():
            for node, message in failures.items():
                if node_name(f"sub-{label}") in node.split("."):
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
