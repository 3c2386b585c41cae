"""The stages that build a graph and read signals, and how later stages take those up."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

from ..graphs.kinds import GRAPH_KINDS
from ..graphs.masks import open_grid
from ..graphs.storage import file_digest, save_graph, shared_graph
from ..graphs.surface import UnfitSpheres
from ..graphs.voxel import voxel_space
from ..io.files import PathLike, copy_file
from ..settings import Settings
from ..signals.reading import SignalReader
from ..signals.signals import Signals, load_signals, save_signals
from ..signals.source import Source
from ..spectral.eigen import check_exact_size
from .declaring import uses

_built: dict[str, tuple[Path, bytes]] = {}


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
    """Participants often share a graph, so one that this process has just built is copied."""
    path = folder / "graph.npz"
    key = repr(_stamped([kind, arguments, options | _by_grid(options), spheres_are_optional]))
    earlier, digest = _built.get(key, (path, b""))
    if earlier.is_file() and file_digest(earlier) == digest:
        return GraphFiles(copy_file(earlier, path))
    build = GRAPH_KINDS[kind].build
    try:
        graph = build(*arguments, **options)
    except UnfitSpheres as error:
        if not spheres_are_optional:
            raise
        graph = build(*arguments, **options | {"mirror_spheres": None})
        graph.details["warnings"].append(f"The spheres were left out. {error.message}")
    save_graph(graph, path)
    # A warning may name one participant's file.
    if not graph.details.get("warnings"):
        _built[key] = path, file_digest(path)
    return GraphFiles(path)


def _by_grid(options: dict[str, Any]) -> dict[str, Any]:
    """Of each participant's own ``like`` image, only the grid and the space matter."""
    if (like := options.get("like")) is None:
        return {}
    grid = open_grid(like)
    return {"like": repr((grid.shape, grid.affine.tolist(), grid.header, voxel_space(like)))}


def _stamped(value: Any) -> Any:
    """Options, with the size and time of every file that they name."""
    if isinstance(value, dict | list | tuple):
        return [_stamped(item) for item in (value.items() if isinstance(value, dict) else value)]
    if isinstance(value, str | os.PathLike) and os.path.isfile(value):
        status = os.stat(value)
        return os.path.abspath(value), status.st_size, status.st_ctime_ns
    # What has no file, such as an image in memory, may have changed unseen.
    return value if isinstance(value, str | int | float | None) else uuid4()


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


def load_inputs(graph_file: PathLike, signal_files: Sequence[PathLike]) -> list[Signals]:
    graph = shared_graph(graph_file)
    return [load_signals(file, graph) for file in signal_files]
