"""The stages that build a graph and read signals, and how later stages take those up."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from ..graphs.graph import Graph
from ..graphs.kinds import GRAPH_KINDS
from ..graphs.storage import load_graph, save_graph
from ..graphs.surface import UnfitSpheres
from ..io.files import PathLike, require_file
from ..settings import Settings
from ..signals.reading import SignalReader
from ..signals.signals import Signals, load_signals, save_signals
from ..signals.source import Source
from ..spectral.eigen import check_exact_size
from .declaring import uses


@dataclass(frozen=True)
class GraphFiles:
    graph_file: Path


@dataclass(frozen=True)
class SignalFiles:
    signal_files: list[Path]


@uses()
def build_graph(
    kind: str,
    arguments: list[str],
    options: dict[str, Any],
    spheres_are_optional: bool,
    folder: Path,
) -> GraphFiles:
    build = GRAPH_KINDS[kind].build
    try:
        graph = build(*arguments, **options)
    except UnfitSpheres as error:
        if not spheres_are_optional:
            raise
        graph = build(*arguments, **options | {"mirror_spheres": None})
        graph.details["warnings"].append(f"The spheres were left out. {error.message}")
    return GraphFiles(save_graph(graph, folder / "graph.npz"))


@uses(
    *("signal_type", "variable", "missing_value", "min_coverage", "ignore_space", "tr"),
    *("confound_columns", "high_pass", "low_pass", "fd_threshold", "dummy_scans"),
    *("pet_window", "reference_labels", "exact", "precision"),
)
def read_sources(
    graph_file: PathLike, sources: Sequence[Source], settings: Settings, folder: Path
) -> SignalFiles:
    graph = shared_graph(graph_file)
    if settings.exact:
        check_exact_size(graph)
    reader = SignalReader(graph, settings)
    return SignalFiles(
        [
            save_signals(reader.read(source), folder / f"signals{number}.npz")
            for number, source in enumerate(sources)
        ]
    )


def shared_graph(path: PathLike) -> Graph:
    """Stages that run in one process share the graph, and all that was derived from it."""
    status = require_file(path).stat()
    return _cached_graph(os.path.abspath(path), status.st_mtime_ns, status.st_size)


def load_inputs(graph_file: PathLike, signal_files: Sequence[PathLike]) -> list[Signals]:
    graph = shared_graph(graph_file)
    return [load_signals(file, graph) for file in signal_files]


@lru_cache(maxsize=1)
def _cached_graph(path: str, _modified: int, _size: int) -> Graph:
    return load_graph(path)
