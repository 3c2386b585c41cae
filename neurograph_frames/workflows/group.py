"""The BIDS App's group level, wired."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from ..bids.agreement import cohort_settings
from ..bids.cohorts import Cohort, cohort_warnings
from ..group.facts import CohortFacts
from ..group.model import Model, Traits
from ..interfaces import PublishResults
from ..interfaces.group import AnalyseCohort, ApplyCohortFrame, DesignCohortFrame
from ..io.files import require_file
from .analysis import merge, share
from .participant import memory_estimate, node_name, title_of


@dataclass(frozen=True)
class GroupJob:
    """What is asked of every cohort."""

    model: Model
    traits: Traits
    regions: Sequence[str]
    frame: Path | None
    given: Mapping[str, Any]
    """The options on the command line."""
    warnings: Sequence[str]
    output: Path


def init_group_wf(cohorts: Sequence[Cohort], job: GroupJob) -> Workflow:
    workflow = Workflow("group")
    for cohort in cohorts:
        test = _add_cohort(workflow, cohort, job)
        test.inputs.known_warnings = [*job.warnings, *cohort_warnings(cohort, cohorts, job.given)]
        publish = PublishResults(out_dir=str(job.output / "group"), owner=cohort.prefix.rstrip("_"))
        name = node_name(f"publish_{cohort.prefix}")
        workflow.connect(test, "out_files", Node(publish, name), "in_files")
    return workflow


def _add_cohort(workflow: Workflow, cohort: Cohort, job: GroupJob) -> Node:
    name, records = node_name(cohort.prefix), cohort.records
    settings = asdict(cohort_settings(records, job.given))
    graphs = [str(require_file(record.path("graph.npz"))) for record in records]
    pooling = DesignCohortFrame(
        graph_file=graphs[0],
        moments_files=[str(require_file(record.path("moments.npz"))) for record in records],
        participants=[f"sub-{label}" for label in cohort.participants],
        settings=settings,
    )
    design = Node(pooling, f"frame_{name}")
    if job.frame is not None:
        design.inputs.frame_file = str(job.frame)
    applied = []
    for record, graph in zip(records, graphs, strict=True):
        sources = [item["source"] for item in record.inputs]
        apply = ApplyCohortFrame(graph_file=graph, sources=sources, settings=settings)
        if job.regions:
            apply.inputs.regions = list(job.regions)
        memory = memory_estimate([file for source in sources for file in source["files"]])
        applied.append(
            Node(apply, node_name(f"apply_{cohort.datatype}_{record.prefix}"), mem_gb=memory)
        )
    testing = AnalyseCohort(
        graph_files=graphs,
        cells=cohort.cells(job.model.within),
        people=job.traits,
        model=asdict(job.model),
        facts=asdict(_facts(cohort, job)),
        settings=settings,
        prefix=cohort.prefix,
    )
    test = Node(testing, f"test_{name}")
    share(workflow, design, ["frame_file"], *applied)
    share(workflow, design, ["frame_file", "moments_file", "warps_table"], test)
    merge(workflow, [(node, "summary_file") for node in applied], test, "summary_files")
    merge(workflow, [(node, "warnings") for node in (design, *applied)], test, "warnings")
    return test


def _facts(cohort: Cohort, job: GroupJob) -> CohortFacts:
    files = (record.path("analysis.json").relative_to(job.output) for record in cohort.records)
    return CohortFacts(
        shared_title=title_of(cohort.entities, cohort.datatype),
        entities={"datatype": cohort.datatype} | cohort.entities,
        sessions=sorted({r.context["entities"].get("ses") for r in cohort.records} - {None}),
        sources=[f"bids::{file.as_posix()}" for file in files],
        shares_space=cohort.shares_space,
        designed_here=job.frame is None,
    )
