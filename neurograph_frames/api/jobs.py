"""Runs an analysis into an output folder: in this process, or on Nipype if that is asked for."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..cohort.chunks import chunks_of
from ..cohort.regions import with_lobules
from ..errors import InputError, held_warnings, warn
from ..graphs.graph import Graph
from ..graphs.storage import as_whole_graph
from ..graphs.surface import surface_graph
from ..io.files import PathLike, naming_file, require_file
from ..io.frames import as_frame
from ..io.images.opening import file_names
from ..io.scratch import scratch_in
from ..model.options import Model
from ..people.matching import read_people
from ..pipelines.cohort import plan_cohort
from ..pipelines.maps import analyze_sources
from ..pipelines.planning import Pending
from ..resources import Execution
from ..results.columns import usual_files
from ..results.output_folder import Fingerprints, check_output_folder, refuse_erasing_others
from ..results.record import load_record
from ..results.result import Result, SavedResult
from ..results.working_folder import working_folder
from ..settings import Settings, check_given_frame
from ..signals.fingerprint import fingerprint
from ..signals.inputs import with_companions
from ..signals.reading import read_sources
from ..signals.source import Source
from ..spectral.frame import Frame

if TYPE_CHECKING:
    from ..workflows.factories import Workflow

_FITS = 0.5
"""The share of a hemisphere that a map must cover, for that to be the graph unasked."""


@dataclass(frozen=True)
class Job:
    graph: Graph | PathLike
    settings: Settings
    frame: Frame | PathLike | None
    output: PathLike
    execution: Execution
    flatmap: PathLike | None = None


def analysis_job(job: Job, sources: Sequence[Source]) -> Result:
    """Analyse sources, and publish the results with their report."""
    graph, frame = as_whole_graph(job.graph), given_frame(job.frame, job.settings)
    new = {source.stem: fingerprint(graph, source, job.settings.variable) for source in sources}
    folder = safe_folder(job.output, "analysis", job.graph, sources, [job.frame], new)
    if not job.execution.needs_nipype:
        compute = partial(analyze_sources, graph, sources, job.settings, frame)
        return publish_job(compute, folder, job.flatmap, job.graph)

    def build(graph_file: str, frame_file: str | None) -> "Workflow":
        from ..workflows.factories import init_analysis_wf

        workflow = init_analysis_wf(job.settings)
        listed = [source.as_dict() for source in sources]
        _set_inputs(workflow, graph_file=graph_file, frame_file=frame_file, sources=listed)
        return workflow

    return _on_nipype(build, job, folder, "analysis")


def cohort_job(
    job: Job,
    images: list[str],
    table: str | None,
    model: Model,
    regions: Sequence[PathLike],
    companions: Mapping[str, Any],
) -> Pending:
    """Check a cohort. Running what is returned publishes its results, with their report."""
    graph = as_whole_graph(job.graph)
    sources, people = read_people(graph, images, table, job.settings.variable)
    sources = with_companions(sources, **companions)
    labels = with_lobules(graph.details.get("space"), regions)
    folder = safe_folder(job.output, "group", job.graph, sources, [job.frame, table, *labels])
    frame = given_frame(job.frame, job.settings)
    size = job.execution.chunk_size
    pending, sources = plan_cohort(graph, sources, people, model, job.settings, frame, labels, size)
    refuse_erasing_others(folder, "group", pending.plan.facts.fingerprints)
    if not job.execution.needs_nipype:
        return replace(
            pending, work=partial(publish_job, pending.run, folder, job.flatmap, job.graph)
        )
    label_files = [str(require_file(str(file))) for file in labels]

    def in_chunks(graph_file: str, frame_file: str | None) -> "Workflow":
        from ..workflows.cohort import ChunkFiles, init_cohort_wf

        chunks = [
            ChunkFiles(str(number), graph_file, sources[rows.start : rows.stop])
            for number, rows in enumerate(chunks_of(pending.plan.people.ids, size))
        ]
        return init_cohort_wf(pending.plan, chunks, frame_file, label_files)

    def in_one_node(graph_file: str, frame_file: str | None) -> "Workflow":
        from ..workflows.factories import init_group_wf

        if len(chunks_of(pending.plan.people.ids, size)) > 1:
            warn("A stack is measured in one job. To share it out, give a file for each person.")
        workflow = init_group_wf(job.settings, **asdict(model))
        files = {"table": table, "in_files": images, "regions": label_files, **companions}
        files = {name: _absolute(value) for name, value in files.items()}
        _set_inputs(workflow, graph_file=graph_file, frame_file=frame_file, **files)
        return workflow

    # The people of a stack have no files of their own that a node could be given.
    build = in_chunks if all(source.is_on_disk for source in sources) else in_one_node
    return replace(pending, work=partial(_on_nipype, build, job, folder, "group"))


def default_graph(
    images: list[str], table: str | None, settings: Settings, companions: Mapping[str, Any]
) -> Graph:
    """Build fsaverage5's graph, if a cohort's first map fits it."""
    graph = surface_graph(template="fsaverage5")
    start = "No graph was named, and fsaverage5"
    remedy = "Build one with `ngf graph`, and name it first."
    with held_warnings():
        sources = read_people(graph, images, table, settings.variable)[0]
        first = with_companions(sources, **companions)[:1]
        try:
            (signals,) = read_sources(graph, first, settings)
        except InputError as error:
            raise InputError(
                f"{start} was tried. {error.message} If fsaverage5 does not fit your maps: {remedy}"
            ) from None
    if max(signals.details["coverage"][side] for side in ("left", "right")) < _FITS:
        raise InputError(
            f"{start} does not fit {first[0].name}, which covers under half of each side. {remedy}"
        )
    return graph


def publish_job(
    compute: Callable[[], Result],
    folder: Path,
    flatmap: PathLike | None = None,
    graph: Graph | PathLike | None = None,
) -> Result:
    """Claim a folder, compute a result, and publish it there with its report."""
    # Matplotlib is slow to import, and ``group_analysis`` draws nothing.
    from ..reports import writing

    writing.find_flatmap(flatmap)
    with working_folder(folder, None) as work, scratch_in(work):
        result, graph_file = compute(), None if isinstance(graph, Graph) else graph
        writing.publish_result(result, work, folder, flatmap, graph_file)
    return result


def given_frame(frame: Frame | PathLike | None, settings: Settings) -> Frame | None:
    """Open a frame that was given, unless the settings contradict it."""
    opened = None if frame is None else as_frame(frame)
    with naming_file("frame" if frame is opened else str(frame)):
        check_given_frame(opened, settings)
    return opened


def safe_folder(
    output: PathLike,
    owner: str,
    graph: Graph | PathLike,
    sources: Sequence[Source] = (),
    other_inputs: Sequence[object] = (),
    new: Fingerprints | None = None,
) -> Path:
    """Give the absolute output folder, unless results of ``new`` inputs would destroy something."""
    images = [file for source in sources for file in source.files]
    companions = [file for source in sources for file in source.companion_files]
    others = [*file_names(list(other_inputs)), *dict.fromkeys(companions)]
    names, graph_file = usual_files(owner), Path(output, "graph.npz")
    # The results keep a copy of the graph's file, so that file itself may lie there.
    if isinstance(graph, Graph) or Path(graph).resolve() != graph_file.resolve():
        names.append(graph_file.name)
    folder = check_output_folder(output, images, owner, others, names)
    if new is not None:
        refuse_erasing_others(folder, owner, new)
    return folder


def _set_inputs(workflow: "Workflow", **values: object) -> None:
    workflow.inputs.inputnode.trait_set(**{name: value for name, value in values.items() if value})


def _on_nipype(
    build: Callable[[str, str | None], "Workflow"], job: Job, folder: Path, owner: str
) -> Result:
    from ..workflows.running import run_and_publish

    run_and_publish(build, job.graph, job.frame, folder, owner, job.execution, job.flatmap)
    return SavedResult(load_record(folder))


def _absolute(value: object) -> object:
    if isinstance(value, list | tuple):
        return [_absolute(item) for item in value]
    return str(require_file(value)) if isinstance(value, str | os.PathLike) else value
