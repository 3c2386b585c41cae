"""The workflows of one analysis and of a cohort: graph and images in, results out."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from nipype.interfaces.utility import IdentityInterface, Merge
from nipype.pipeline.engine import Node, Workflow

from ..interfaces import (
    CollectResults,
    ComputeLaterality,
    ComputeSubbands,
    DesignFrame,
    EstimateEnergy,
    GroupAnalysis,
    LockToEvents,
    ReadSignals,
)
from ..settings import Settings

_FILE_FIELDS = ("in_files", "confounds", "events", "seeds", "reference_region", "transforms")
BASE_GB = 0.8
_GB_PER_INPUT_GB = 2.5


def init_analysis_wf(
    settings: Settings | None = None, prefix: str = "", name: str = "analysis_wf"
) -> Workflow:
    """Read signals, measure their energy, design a frame, decompose, and measure laterality.

    ``inputnode`` takes ``graph_file`` and ``in_files``, and optionally ``frame_file``,
    ``confounds``, ``events``, ``seeds``, ``reference_region`` and ``transforms``.
    ``outputnode`` gives ``out_files`` (every result, for ``WriteReport`` and
    ``PublishResults``), ``frame_file``, ``energy_table`` and ``laterality_table``.
    ``prefix`` starts the names of tables.
    """
    settings = settings or Settings()
    inputnode = identity("inputnode", "graph_file", "frame_file", "sources", *_FILE_FIELDS)
    outputs = "out_files", "frame_file", "energy_table", "laterality_table"
    outputnode = identity("outputnode", *outputs)
    signals = Node(ReadSignals.with_settings(settings), "signals")
    energy = Node(EstimateEnergy.with_settings(settings), "energy")
    frame = Node(DesignFrame.with_settings(settings, prefix=prefix), "frame")
    subbands = Node(ComputeSubbands.with_settings(settings, prefix=prefix), "subbands")
    laterality = Node(ComputeLaterality.with_settings(settings, prefix=prefix), "laterality")
    events = Node(LockToEvents.with_settings(settings, prefix=prefix), "events")
    collect = Node(CollectResults(settings=asdict(settings), prefix=prefix), "collect")

    workflow, steps = Workflow(name), [signals, energy, frame, subbands, laterality, events]
    share(workflow, inputnode, ["sources", *_FILE_FIELDS], signals)
    share(workflow, inputnode, ["graph_file"], *steps, collect)
    share(workflow, inputnode, ["frame_file"], energy, frame)
    share(workflow, signals, ["signal_files"], energy, subbands, laterality, events, collect)
    share(workflow, energy, ["moments_file"], frame, collect)
    share(workflow, frame, ["frame_file"], subbands, laterality, outputnode)
    share(workflow, subbands, ["subband_files"], laterality)
    share(workflow, subbands, ["energy_table"], events, outputnode)
    share(workflow, laterality, ["laterality_table"], outputnode)
    share(workflow, collect, ["out_files"], outputnode)
    merge(workflow, [(node, "out_files") for node in steps[2:]], collect, "in_files")
    merge(workflow, [(node, "warnings") for node in steps], collect, "warnings")
    return workflow


def init_group_wf(
    settings: Settings | None = None, name: str = "group_wf", **options: object
) -> Workflow:
    """Measure a cohort and test it, as ``ngf group`` does.

    ``options`` are the model and any settings, named as for ``group_analysis``. ``inputnode``
    takes ``graph_file``, and a ``table`` of people, ``in_files`` or both; and optionally
    ``regions`` and what that of ``init_analysis_wf`` takes. ``outputnode``
    gives ``out_files`` (for ``WriteReport`` and ``PublishResults``), ``record_file`` (for
    ``load_results``) and ``warnings``.
    """
    inputs = "graph_file", "frame_file", "table", "regions", *_FILE_FIELDS
    outputs = "out_files", "record_file", "warnings"
    cohort = Node(GroupAnalysis.with_settings(settings or Settings(), **options), "cohort")
    workflow = Workflow(name)
    share(workflow, identity("inputnode", *inputs), inputs, cohort)
    share(workflow, cohort, outputs, identity("outputnode", *outputs))
    return workflow


def identity(name: str, *fields: str) -> Node:
    return Node(IdentityInterface(list(fields)), name)


def share(workflow: Workflow, source: Node, names: Sequence[str], *targets: Node) -> None:
    """Connect outputs to the inputs of the same names."""
    workflow.connect([(source, target, [(name, name) for name in names]) for target in targets])


def merge(
    workflow: Workflow, outputs: Sequence[tuple[Node | Workflow, str]], target: Node, field: str
) -> None:
    """Connect several outputs, end to end, to one list input."""
    joined = Node(Merge(len(outputs)), f"{target.name}_{field}", run_without_submitting=True)
    for number, (source, output) in enumerate(outputs, 1):
        workflow.connect(source, output, joined, f"in{number}")
    workflow.connect(joined, "out", target, field)


def memory_estimate(files: Sequence[str]) -> float:
    """GB for the scheduler to set aside, from the largest input."""
    largest = (
        max((path.stat().st_size for path in map(Path, files) if path.exists()), default=0) / 2**30
    )
    return BASE_GB + min(_GB_PER_INPUT_GB * largest, 3.0)
