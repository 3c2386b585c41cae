"""The BIDS App's participant level, wired."""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from ..bids.agreement import options_in_effect
from ..bids.planning import Analysis
from ..interfaces import BuildGraph, PublishResults
from ..io.names import join_entities
from ..settings import Settings
from .analysis import init_analysis_wf

_BASE_GB = 0.8
_GB_PER_INPUT_GB = 2.5


def init_participant_wf(
    label: str,
    analyses: Sequence[Analysis],
    settings: Settings,
    output: Path,
    datasets: Mapping[str, Path],
    frame: Path | None,
    options: Mapping[str, Any],
) -> Workflow:
    """Every analysis of one participant. Analyses with the same anatomy share its graph."""
    workflow = Workflow(participant_node_name(label))
    graphs: dict[str, Node] = {}
    for analysis in analyses:
        name = node_name(f"{analysis.datatype}_{analysis.prefix}")
        recipe = repr((analysis.kind, analysis.graph_options))
        if recipe not in graphs:
            build = BuildGraph(
                kind=analysis.kind, options=analysis.graph_options, spheres_are_optional=True
            )
            graphs[recipe] = Node(
                build, f"graph_{name}", mem_gb=2.0 if analysis.kind == "whitematter" else _BASE_GB
            )
        steps = init_analysis_wf(settings, analysis.prefix, name)
        steps.inputs.inputnode.sources = [source.as_dict() for source in analysis.sources]
        if frame is not None:
            steps.inputs.inputnode.frame_file = str(frame)
        for step in "signals", "energy", "subbands":
            steps.get_node(step)._mem_gb = memory_estimate(
                [file for source in analysis.sources for file in source.files]
            )
        shown = {key: value for key, value in analysis.entities.items() if key != "sub"}
        steps.inputs.collect.context = {
            "title": title_of(shown, analysis.datatype),
            "shared_title": title_of(
                {key: value for key, value in shown.items() if key not in ("ses", "run")},
                analysis.datatype,
            ),
            "entities": analysis.entities,
            "input_entities": analysis.input_entities,
            "datasets": {name: str(root) for name, root in datasets.items()},
            "options": options_in_effect(options, analysis.kind, analysis.datatype),
            "warnings": analysis.warnings,
        }
        publish = PublishResults(
            out_dir=str(output / analysis.folder), owner=analysis.prefix.rstrip("_")
        )
        workflow.connect(graphs[recipe], "graph_file", steps, "inputnode.graph_file")
        workflow.connect(
            steps, "outputnode.out_files", Node(publish, f"publish_{name}"), "in_files"
        )
    return workflow


def participant_node_name(label: str) -> str:
    return node_name(f"sub-{label}")


def node_name(text: str) -> str:
    """A name that Nipype takes. A digest keeps apart texts that differ only in other characters."""
    name = re.sub(r"[^A-Za-z0-9_-]", "_", text)
    return (
        name.rstrip("_")
        if name == text
        else f"{name}_{hashlib.sha256(text.encode()).hexdigest()[:8]}"
    )


def title_of(entities: Mapping[str, str], datatype: str) -> str:
    names = {
        "func": "Maps" if "contrast" in entities else "BOLD",
        "pet": "PET",
        "anat": "Thickness",
    }
    return " ".join([names.get(datatype, datatype), *join_entities(entities).split("_")]).strip()


def memory_estimate(files: Sequence[str]) -> float:
    """GB for the scheduler to set aside, from the largest input."""
    largest = (
        max((os.path.getsize(file) for file in files if os.path.exists(file)), default=0) / 2**30
    )
    return _BASE_GB + min(_GB_PER_INPUT_GB * largest, 3.0)
