"""``ngf analyze``: the analysis workflow on loose files."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nibabel import GiftiImage
from nipype.pipeline.engine import Node, Workflow

from ..errors import InputError, warn
from ..graphs.graph import Graph
from ..graphs.storage import save_graph
from ..interfaces import PublishResults, WriteReport
from ..io.files import PathLike, require_file
from ..io.frames import load_frame
from ..io.names import HEMISPHERES, sidecar_path
from ..io.opening import as_files, as_list, file_names
from ..io.publishing import check_output_folder, publish, working_folder
from ..io.records import load_record
from ..io.surfaces import gifti_hemisphere
from ..io.text import write_json
from ..io.transforms import Step
from ..resources import available_memory, thread_count
from ..settings import Settings
from ..signals.source import Source, read_sidecar, sources_from_files
from .analysis import init_analysis_wf, merge
from .running import Execution, run_workflow


def analyze(
    graph: Graph | PathLike,
    images: Any,
    output: PathLike,
    settings: Settings | None = None,
    *,
    frame: PathLike | None = None,
    confounds: Sequence[PathLike] = (),
    events: Sequence[PathLike] = (),
    seeds: Sequence[PathLike] = (),
    reference_region: PathLike | None = None,
    transforms: Sequence[Step] = (),
    work_dir: PathLike | None = None,
) -> Path:
    """What ``ngf analyze`` does. Returns the output folder.

    ``images`` are paths, nibabel images, nilearn surface images, or pairs of hemispheres. Those
    in memory are named ``image1``, ``image2``, … by their place in the list.
    """
    with tempfile.TemporaryDirectory() as scratch:
        files = [
            file
            for number, image in enumerate(_pair_giftis(as_list(images)), 1)
            for file in _stored(image, Path(scratch) / f"image{number}")
        ]
        sources = sources_from_files(
            files, as_list(confounds), as_list(events), as_list(seeds), reference_region, transforms
        )
        execution = Execution(nprocs=thread_count(), mem_mb=available_memory() / 2**20)
        folder = analyze_sources(
            graph, sources, output, settings or Settings(), frame, work_dir, execution
        )
    for message in load_record(folder).warnings:
        warn(message)
    return folder


def _pair_giftis(images: list[Any]) -> list[Any]:
    """A left and a right GIfTI image alone are one input, as they are for ``read_signals``."""
    sides = {gifti_hemisphere(image) for image in images if isinstance(image, GiftiImage)}
    return [images] if len(images) == 2 and sides == set(HEMISPHERES) else images


def _stored(image: Any, base: Path) -> list[Path]:
    """The image as files. One that was loaded from a file keeps what that file's sidecar says."""
    files, origins = as_files(image, base), file_names(image)
    if origins and files[0].parent == base.parent:
        write_json(sidecar_path(files[0]), read_sidecar(origins[0]))
    return files


def analyze_sources(
    graph: Graph | PathLike,
    sources: Sequence[Source],
    output: PathLike,
    settings: Settings,
    frame: PathLike | None,
    work_dir: PathLike | None,
    execution: Execution,
) -> Path:
    folder = check_output_folder(output, [file for source in sources for file in source.files])
    workflow, analysis = Workflow("analyze"), init_analysis_wf(settings)
    report = Node(WriteReport(), "report")
    publisher = Node(PublishResults(out_dir=str(folder)), "publish")
    workflow.connect(analysis, "outputnode.out_files", report, "in_files")
    merge(
        workflow, [(analysis, "outputnode.out_files"), (report, "out_file")], publisher, "in_files"
    )
    analysis.inputs.inputnode.sources = [source.as_dict() for source in sources]
    if frame is not None:
        analysis.inputs.inputnode.frame_file = str(checked_frame(frame, settings, folder))
    if not isinstance(graph, Graph):
        analysis.inputs.inputnode.graph_file = str(require_file(graph))
    with working_folder(folder, work_dir) as work:
        if isinstance(graph, Graph):
            analysis.inputs.inputnode.graph_file = str(save_graph(graph, work / "graph.npz"))
        failures = run_workflow(workflow, work, work / "crashes", execution)
        if execution.write_graph:
            publish([work / "analyze.dot"], folder, "workflow")
        if failures:
            message = next(iter(failures.values()))
            if message.startswith("Unexpected"):
                publish(sorted((work / "crashes").iterdir()), folder, "crashes")
            raise InputError(message)
    return folder


def checked_frame(frame: PathLike, settings: Settings, output: Path) -> Path:
    """A given frame's path, unless other settings contradict it."""
    loaded, path = load_frame(frame), require_file(frame)
    n_bands = loaded.n_bands - (loaded.energy_fraction < 1)
    if settings.noise_floor or not (
        settings.bands in (None, n_bands)
        and settings.design in (None, loaded.design)
        and settings.energy_fraction in (1, loaded.energy_fraction)
    ):
        raise InputError(
            f"{frame}: this frame is already designed ({n_bands} bands, {loaded.design}). Leave out"
            " --bands, --design, --energy-fraction and --noise-floor."
        )
    if path.resolve() == output / "frame.json":
        raise InputError(
            f"{frame}: the results would replace this frame. Choose another output folder."
        )
    return path
