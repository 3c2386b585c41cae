"""The BIDS App's group level, wired."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from ..bids.cohorts import Cohort, relocated_sources
from ..interfaces import PublishResults
from ..interfaces.group import AnalyseCohort, ApplyCohortFrame, DesignCohortFrame, JoinTables
from ..io.files import require_file
from ..settings import Settings
from .analysis import merge
from .participant import memory_estimate, node_name, title_of


def init_group_wf(
    cohorts: Sequence[Cohort],
    settings: Settings,
    output: Path,
    datasets: Mapping[str, Path],
    frame: Path | None,
    model: dict[str, Any],
) -> Workflow:
    """``model`` has the keys design, group_by, covariates, permutations and warnings."""
    workflow = Workflow("group")
    for kind in dict.fromkeys(cohort.kind for cohort in cohorts):
        tests = [
            _add_cohort(workflow, c, c.settings(settings), output, datasets, frame, model)
            for c in cohorts
            if c.kind == kind
        ]
        join = Node(JoinTables(kind=kind), f"join_{kind}")
        merge(workflow, [(test, "out_files") for test in tests], join, "in_files")
        publish = Node(PublishResults(out_dir=str(output / "group"), owner=kind), f"publish_{kind}")
        workflow.connect(join, "out_files", publish, "in_files")
    return workflow


def _add_cohort(
    workflow: Workflow,
    cohort: Cohort,
    settings: Settings,
    output: Path,
    datasets: Mapping[str, Path],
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
        sources = relocated_sources(record, datasets)
        apply = ApplyCohortFrame(graph_file=graph, sources=sources, settings=asdict(settings))
        memory = memory_estimate([file for source in sources for file in source["files"]])
        applied.append(
            Node(apply, node_name(f"apply_{cohort.datatype}_{record.prefix}"), mem_gb=memory)
        )
        workflow.connect(design, "frame_file", applied[-1], "frame_file")
    context = model | {
        "shared_title": title_of(cohort.entities, cohort.datatype),
        "entities": {"datatype": cohort.datatype} | cohort.entities,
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
