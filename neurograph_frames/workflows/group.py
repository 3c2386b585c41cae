"""The BIDS App's group level, wired."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from ..bids.agreement import cohort_settings
from ..bids.cohorts import Cohort, cohort_warnings
from ..interfaces import PublishResults
from ..interfaces.group import AnalyseCohort, ApplyCohortFrame, DesignCohortFrame
from ..io.files import require_file
from ..settings import Settings
from .analysis import merge
from .participant import memory_estimate, node_name, title_of


def init_group_wf(
    cohorts: Sequence[Cohort],
    given: Mapping[str, Any],
    output: Path,
    frame: Path | None,
    model: dict[str, Any],
) -> Workflow:
    """``given`` are the options on the command line.

    ``model`` has the keys design, group_by, covariates, permutations and warnings.
    """
    workflow = Workflow("group")
    for cohort in cohorts:
        settings = cohort_settings(cohort.records, given)
        warnings = model["warnings"] + cohort_warnings(cohort, cohorts, given)
        test = _add_cohort(
            workflow, cohort, settings, output, frame, model | {"warnings": warnings}
        )
        publish = PublishResults(out_dir=str(output / "group"), owner=cohort.prefix.rstrip("_"))
        name = node_name(f"publish_{cohort.prefix}")
        workflow.connect(test, "out_files", Node(publish, name), "in_files")
    return workflow


def _add_cohort(
    workflow: Workflow,
    cohort: Cohort,
    settings: Settings,
    output: Path,
    frame: Path | None,
    model: dict[str, Any],
) -> Node:
    name, records = node_name(cohort.prefix), cohort.records
    graphs = [str(require_file(record.path("graph.npz"))) for record in records]
    shared = {
        "graph_file": graphs[0],
        "settings": asdict(settings),
        "prefix": cohort.prefix,
        "participants": cohort.participants,
    }
    moments = [str(require_file(record.path("moments.npz"))) for record in records]
    design = Node(DesignCohortFrame(moments_files=moments, **shared), f"frame_{name}")
    if frame is not None:
        design.inputs.frame_file = str(frame)
    applied = []
    for record, graph in zip(records, graphs, strict=True):
        sources = [item["source"] for item in record.inputs]
        apply = ApplyCohortFrame(graph_file=graph, sources=sources, settings=asdict(settings))
        memory = memory_estimate([file for source in sources for file in source["files"]])
        applied.append(
            Node(apply, node_name(f"apply_{cohort.datatype}_{record.prefix}"), mem_gb=memory)
        )
        workflow.connect(design, "frame_file", applied[-1], "frame_file")
    context = model | {
        "shared_title": title_of(cohort.entities, cohort.datatype),
        "entities": {"datatype": cohort.datatype} | cohort.entities,
        "sessions": sorted({r.context["entities"].get("ses") for r in records} - {None}),
        "shares_space": cohort.shares_space,
        "sources": [
            f"bids::{record.path('analysis.json').relative_to(output).as_posix()}"
            for record in records
        ],
        "coverage": [
            {"input": item["source"]["stem"]} | item["details"]["coverage"]
            for r in records
            for item in r.inputs
        ],
    }
    test = Node(AnalyseCohort(context=context, **shared), f"test_{name}")
    workflow.connect(design, "out_files", test, "frame_files")
    merge(workflow, [(node, "summary_file") for node in applied], test, "summary_files")
    merge(workflow, [(node, "warnings") for node in (design, *applied)], test, "warnings")
    return test
