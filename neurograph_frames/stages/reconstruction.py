"""Puts written subband maps together again."""

import tempfile
from pathlib import Path

import numpy as np

from ..graphs.graph import Graph
from ..graphs.storage import load_graph
from ..io.files import PathLike
from ..io.frames import load_frame
from ..io.image import Volumes
from ..io.publishing import check_output_folder, publish
from ..io.records import Record, load_record
from ..signals.written import read_written
from ..spectral.errors import InputError
from ..spectral.filtering import reconstruct
from ..spectral.frame import Frame
from .sidecars import describe

_BATCH = 64


def reconstruct_images(results: PathLike, output: PathLike) -> list[Path]:
    """Rebuild each input of an analysis, on the graph's vertices, from its band images."""
    record = load_record(results)
    folder = check_output_folder(output, [record.path("frame.json")])
    graph, frame = load_graph(record.path("graph.npz")), load_frame(record.path("frame.json"))
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".ngf-work-", dir=folder) as scratch:
        files = [
            file
            for item in record.inputs
            for file in _reconstruct_one(record, graph, frame, item["source"]["stem"], item["details"], Path(scratch))
        ]
        return publish(files, folder, "reconstruction")


def _reconstruct_one(
    record: Record, graph: Graph, frame: Frame, stem: str, details: dict, folder: Path
) -> list[Path]:
    is_series = details["signal_type"] == "timeseries"
    suffix = "timeseries" if is_series else "map"
    files = [record.images(stem, band, suffix) for band in range(frame.n_bands + 1)]
    if not all(files):
        raise InputError(
            f"{record.folder}: the bands of {stem} were kept only as RMS maps. Analyse it again"
            " with --write-timeseries."
        )
    total, placement, image = read_written(graph, files[0])
    bands = np.array([read_written(graph, band)[0] for band in files[1:]])
    covered, present = np.isfinite(total).any(axis=0), np.flatnonzero(np.isfinite(total).any(axis=1))
    options = {name: record.settings[name] for name in ("tolerance", "max_order", "precision")}
    for volumes in np.array_split(present, -(-len(present) // _BATCH)):
        block = bands[:, volumes][..., covered].swapaxes(1, 2)
        is_additive = record.settings["maps"] == "additive"
        rest = block.sum(axis=0) if is_additive else reconstruct(graph.restrict(covered), frame, block, **options)
        total[np.ix_(volumes, covered)] += rest.T
    content = Volumes(total[:, covered], len(total), is_series, details["tr"], image.volume_names)
    paths = placement.write(folder / f"{stem}_desc-reconstructed_{suffix}", covered, content)
    sources = [file.name for band in files for file in band]
    text = "The input on the graph, after any cleaning, rebuilt from its bands."
    return describe(paths, text, sources, Settings=record.settings, RepetitionTime=details["tr"])
