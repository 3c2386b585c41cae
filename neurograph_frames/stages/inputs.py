"""The stages that build a graph and read signals, and how later stages take those up."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..graphs.building import matrix_graph
from ..graphs.graph import Graph
from ..graphs.storage import load_graph, save_graph
from ..graphs.surface import surface_graph
from ..graphs.voxel import voxel_graph
from ..graphs.whitematter import odf_graph
from ..io.files import PathLike, require_file
from ..settings import Settings
from ..signals.reading import SignalReader
from ..signals.signals import Signals, load_signals, save_signals
from ..signals.source import Source
from ..spectral.eigen import check_exact_size

BUILDERS: dict[str, Callable[..., Graph]] = {
    "cerebellum": voxel_graph,
    "cortex": surface_graph,
    "whitematter": odf_graph,
    "matrix": matrix_graph,
}

Piece = tuple[int, slice]
"""The index of an input, and some of its columns."""


def build_graph(kind: str, arguments: list[str], options: dict[str, Any], folder: Path) -> Path:
    return save_graph(BUILDERS[kind](*arguments, **options), folder / "graph.npz")


def read_sources(
    graph_file: PathLike, sources: Sequence[Source], settings: Settings, folder: Path
) -> list[Path]:
    graph = shared_graph(graph_file)
    if settings.exact:
        check_exact_size(graph)
    reader = SignalReader(graph, settings)
    return [
        save_signals(reader.read(source), folder / f"signals{number}.npz")
        for number, source in enumerate(sources)
    ]


def shared_graph(path: PathLike) -> Graph:
    """Stages that run in one process share the graph, and all that was derived from it."""
    status = require_file(path).stat()
    return _cached_graph(os.path.abspath(path), status.st_mtime_ns, status.st_size)


def load_inputs(graph_file: PathLike, signal_files: Sequence[PathLike]) -> list[Signals]:
    graph = shared_graph(graph_file)
    return [load_signals(file, graph) for file in signal_files]


def by_coverage(covered: Sequence[np.ndarray]) -> list[list[int]]:
    """The indices of inputs that cover the same vertices, and so can share a recurrence."""
    groups: dict[bytes, list[int]] = {}
    for index, mask in enumerate(covered):
        groups.setdefault(np.packbits(mask).tobytes(), []).append(index)
    return list(groups.values())


def batches(counts: dict[int, int], width: int) -> Iterator[list[Piece]]:
    """Cut inputs with the given numbers of columns into batches of ``width`` columns."""
    batch: list[Piece] = []
    room = width
    for index, count in counts.items():
        start = 0
        while start < count:
            stop = min(start + room, count)
            batch.append((index, slice(start, stop)))
            room, start = room - (stop - start), stop
            if not room:
                yield batch
                batch, room = [], width
    if batch:
        yield batch


def split_batch(
    batch: list[Piece], array: np.ndarray, axis: int = -1
) -> Iterator[tuple[Piece, np.ndarray]]:
    """Hand each piece its own columns of a batch's result."""
    ends = np.cumsum([columns.stop - columns.start for _, columns in batch])
    return zip(batch, np.split(array, ends[:-1], axis), strict=True)


@lru_cache(maxsize=1)
def _cached_graph(path: str, _modified: int, _size: int) -> Graph:
    return load_graph(path)
