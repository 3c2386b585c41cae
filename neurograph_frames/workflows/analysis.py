"""The workflow of one analysis: graph and images in, results out."""

from dataclasses import asdict
from typing import Any

from nipype.interfaces.utility import IdentityInterface, Merge
from nipype.pipeline.engine import Node, Workflow

from ..interfaces import (
    CollectResults,
    ComputeLaterality,
    ComputeSubbands,
    DesignFrame,
    EstimateEnergy,
    LockToEvents,
    ReadSignals,
)
from ..settings import Settings

_SOURCE_FIELDS = ("in_files", "confounds", "events", "seeds", "reference_region", "sources")


def init_analysis_wf(
    settings: Settings | None = None, prefix: str = "", name: str = "analysis_wf"
) -> Workflow:
    """Read signals, measure their energy, design a frame, decompose, and measure laterality.

    ``inputnode`` takes ``graph_file`` and ``in_files``, and optionally ``frame_file``,
    ``confounds``, ``events``, ``seeds`` and ``reference_region``. ``outputnode`` gives
    ``out_files`` (every result, for ``WriteReport`` and ``PublishResults``), ``frame_file``,
    ``energy_table`` and ``laterality_table``. ``prefix`` starts the names of tables.
    """
    settings = settings or Settings()
    inputnode = Node(IdentityInterface(["graph_file", "frame_file", *_SOURCE_FIELDS]), "inputnode")
    outputnode = Node(
        IdentityInterface(["out_files", "frame_file", "energy_table", "laterality_table"]),
        "outputnode",
    )
    signals = Node(ReadSignals.with_settings(settings), "signals")
    energy = Node(EstimateEnergy.with_settings(settings), "energy")
    frame = Node(DesignFrame.with_settings(settings, prefix=prefix), "frame")
    subbands = Node(ComputeSubbands.with_settings(settings, prefix=prefix), "subbands")
    laterality = Node(ComputeLaterality.with_settings(settings, prefix=prefix), "laterality")
    events = Node(LockToEvents.with_settings(settings, prefix=prefix), "events")
    collect = Node(CollectResults(settings=asdict(settings), prefix=prefix), "collect")

    workflow = Workflow(name)
    share(workflow, inputnode, _SOURCE_FIELDS, signals)
    share(
        workflow,
        inputnode,
        ["graph_file"],
        signals,
        energy,
        frame,
        subbands,
        laterality,
        events,
        collect,
    )
    share(workflow, inputnode, ["frame_file"], energy, frame)
    share(workflow, signals, ["signal_files"], energy, subbands, laterality, events, collect)
    share(workflow, energy, ["moments_file"], frame, collect)
    share(workflow, frame, ["frame_file"], subbands, laterality, outputnode)
    share(workflow, subbands, ["subband_files"], laterality)
    share(workflow, subbands, ["energy_table"], events, outputnode)
    share(workflow, laterality, ["laterality_table"], outputnode)
    share(workflow, collect, ["out_files"], outputnode)
    merge(
        workflow,
        [(node, "out_files") for node in (frame, subbands, laterality, events)],
        collect,
        "in_files",
    )
    merge(
        workflow,
        [(node, "warnings") for node in (signals, energy, frame, subbands, laterality, events)],
        collect,
        "warnings",
    )
    return workflow


def share(workflow: Workflow, source: Node, names: Any, *targets: Node) -> None:
    """Connect outputs to the inputs of the same names."""
    workflow.connect([(source, target, [(name, name) for name in names]) for target in targets])


def merge(workflow: Workflow, outputs: list[tuple[Any, str]], target: Node, field: str) -> None:
    """Connect several outputs, end to end, to one list input."""
    joined = Node(Merge(len(outputs)), f"{target.name}_{field}", run_without_submitting=True)
    for number, (source, output) in enumerate(outputs, 1):
        workflow.connect(source, output, joined, f"in{number}")
    workflow.connect(joined, "out", target, field)
