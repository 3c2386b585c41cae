"""The stage that gathers an analysis in one folder, with its record."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .._version import __version__
from ..graphs.storage import shared_graph
from ..io.files import PathLike
from ..io.publishing import link_or_copy
from ..io.records import Record, RecordFiles, save_record
from ..io.sidecars import gather
from ..settings import Settings
from .inputs import load_inputs


def collect_results(
    graph_file: PathLike,
    signal_files: Sequence[PathLike],
    moments_file: PathLike,
    files: Sequence[PathLike],
    warnings: Sequence[str],
    context: dict[str, Any],
    settings: Settings,
    prefix: str,
    folder: Path,
) -> RecordFiles:
    graph, inputs = shared_graph(graph_file), load_inputs(graph_file, signal_files)
    sources = [name for signals in inputs for name in signals.source.citations]
    results = [
        link_or_copy(Path(graph_file), folder / f"{prefix}graph.npz"),
        link_or_copy(Path(moments_file), folder / f"{prefix}moments.npz"),
        *gather(files, folder, sources, asdict(settings)),
    ]
    record = Record(
        folder=folder,
        prefix=prefix,
        version=__version__,
        settings=asdict(settings),
        graph=graph.describe(),
        inputs=[{"source": s.source.as_dict(), "details": s.details} for s in inputs],
        warnings=list(
            dict.fromkeys(
                [*graph.details.get("warnings", []), *context.get("warnings", []), *warnings]
            )
        ),
        files=[path.name for path in results],
        context=context,
    )
    record_file = save_record(record)
    return RecordFiles(record_file, [record_file, *results])
