"""``ngf analyze`` and ``ngf group``: the workflows on loose files."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from ..errors import InputError, held_warnings, warn
from ..graphs.graph import Graph
from ..graphs.storage import save_graph
from ..group.from_files import checked_contrasts
from ..group.model import Model
from ..group.regions import region_files
from ..interfaces import GroupAnalysis, PublishResults, WriteReport
from ..io.files import PathLike, require_file
from ..io.frames import load_frame
from ..io.publishing import check_output_folder, publish
from ..io.working import working_folder
from ..reports.flatmap import find_flatmap
from ..settings import Settings
from ..signals.source import Source
from ..stages.inputs import shared_graph
from ..stats.bands import check_given_frame
from .analysis import init_analysis_wf, merge
from .running import Execution, run_workflow


@dataclass(frozen=True)
class Job:
    """Where results go, and how they are made."""

    output: PathLike
    work_dir: PathLike | None
    execution: Execution
    flatmap: PathLike | None = None


def analyze_sources(
    graph: Graph | PathLike,
    sources: Sequence[Source],
    settings: Settings,
    frame: PathLike | None,
    job: Job,
) -> Path:
    folder = check_output_folder(
        job.output, [f for source in sources for f in source.files], "analysis"
    )
    workflow, analysis = Workflow("analyze"), init_analysis_wf(settings)
    _add_publishing(
        workflow, (analysis, "outputnode.out_files"), "Subband analysis", "analysis", folder, job
    )
    analysis.inputs.inputnode.sources = [source.as_dict() for source in sources]
    if frame is not None:
        analysis.inputs.inputnode.frame_file = str(checked_frame(frame, settings, folder))
    if not isinstance(graph, Graph):
        analysis.inputs.inputnode.graph_file = str(require_file(graph))
    with working_folder(folder, job.work_dir) as work:
        if isinstance(graph, Graph):
            analysis.inputs.inputnode.graph_file = str(save_graph(graph, work / "graph.npz"))
        _run(workflow, work, folder, job.execution)
    return folder


def analyze_cohort(
    graph_file: PathLike,
    files: dict[str, Any],
    model: Model,
    settings: Settings,
    frame: PathLike | None,
    job: Job,
) -> Path:
    """``files`` are inputs of ``GroupAnalysis``. They are checked before any long work."""
    graph = shared_graph(graph_file)
    files = files | {"regions": region_files(graph, files["regions"])}
    given = {name: _absolute(name, value) for name, value in files.items() if value}
    analysis = GroupAnalysis.with_settings(
        settings, graph_file=str(require_file(graph_file)), **given, **asdict(model)
    )
    with held_warnings():
        participants = analysis.inputs.participants()
        checked_contrasts(graph, participants, model)
    folder = check_output_folder(
        job.output, [f for item in participants.inputs for f in item.source.files], "group"
    )
    if settings.write_timeseries or settings.maps != Settings.maps:
        warn(
            "--maps and --write-timeseries have no effect here. `ngf analyze` writes each"
            " input's bands."
        )
    if frame is not None:
        analysis.inputs.frame_file = str(checked_frame(frame, settings, folder))
    workflow = Workflow("group")
    _add_publishing(
        workflow, (Node(analysis, "cohort"), "out_files"), "Group results", "group", folder, job
    )
    with working_folder(folder, job.work_dir) as work:
        _run(workflow, work, folder, job.execution)
    return folder


def checked_frame(frame: PathLike, settings: Settings, output: Path) -> Path:
    """A given frame's path, unless other settings contradict it."""
    check_given_frame(load_frame(frame), settings, os.fspath(frame))
    if (path := require_file(frame)).resolve() == output / "frame.json":
        raise InputError(
            f"{frame}: the results would replace this frame. Choose another output folder."
        )
    return path


def _absolute(name: str, value: Any) -> Any:
    if name == "transforms":
        return [(str(require_file(file)), inverse) for file, inverse in value]
    return (
        [str(require_file(f)) for f in value]
        if isinstance(value, list)
        else str(require_file(value))
    )


def _add_publishing(
    workflow: Workflow, results: tuple[Any, str], title: str, owner: str, folder: Path, job: Job
) -> None:
    report = Node(WriteReport(title=title), "report")
    if flatmap := find_flatmap(job.flatmap):
        report.inputs.flatmap = str(flatmap)
    workflow.connect(*results, report, "in_files")
    publisher = Node(PublishResults(out_dir=str(folder), owner=owner), "publish")
    merge(workflow, [results, (report, "out_file")], publisher, "in_files")


def _run(workflow: Workflow, work: Path, folder: Path, execution: Execution) -> None:
    failures = run_workflow(workflow, work, work / "crashes", execution)
    if execution.write_graph:
        publish([work / f"{workflow.name}.dot"], folder, "workflow")
    if failures:
        message = next(iter(failures.values()))
        if message.startswith("Unexpected"):
            publish(sorted((work / "crashes").iterdir()), folder, "crashes")
        raise InputError(message)
