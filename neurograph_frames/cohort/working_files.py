"""The files in which a cohort's steps pass their work on. They are not kept stable."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..graphs.anatomy import Anatomy, anatomy_from_state
from ..graphs.graph import Graph
from ..io.archive import load_archive, map_array, save_archive
from ..io.energies import load_energy, save_energy
from ..io.images.image import Canvas
from ..signals.signals import load_signals, save_signals
from .chunks import Chunk
from .inputs import CohortInputs
from .measurements import Measurements, join_measurements
from .protocol import Protocol
from .storage import facts_from, facts_state, measurements_from, measurements_state


def save_chunk(chunk: Chunk, folder: Path) -> list[Path]:
    """Write a chunk's file, which comes first, and its energy and runs beside that."""
    runs = {number: signals for number, signals in enumerate(chunk.inputs.signals) if signals}
    paths = [save_signals(signals, folder / f"signals{n}.npz", {}) for n, signals in runs.items()]
    if chunk.energy:
        paths.append(save_energy(chunk.energy, folder / "moments.npz"))
    content = {
        "maps": chunk.inputs.maps,
        "weight": chunk.weight,
        "signals": list(runs),
        "canvases": [canvas.state() for canvas in chunk.canvases],
        "facts": facts_state(chunk.inputs.facts),
    }
    return [save_archive(folder / "chunk.npz", "chunk", content, pack=False), *paths]


def load_chunk(path: str, graph: Graph, with_signals: bool = True) -> Chunk:
    content, beside = load_archive(path, "chunk", "maps"), Path(path).with_name
    facts, runs = facts_from(content["facts"]), content["signals"] if with_signals else ()
    signals = [
        load_signals(beside(f"signals{number}.npz"), graph) if number in runs else None
        for number in range(len(facts))
    ]
    return Chunk(
        inputs=CohortInputs(graph, facts, map_array(path, "maps"), signals),
        canvases=list(map(Canvas.from_state, content["canvases"])),
        energy=load_energy(beside("moments.npz")) if content["weight"] else None,
        weight=content["weight"],
    )


def save_protocol(protocol: Protocol, path: Path) -> Path:
    return save_archive(path, "protocol", vars(protocol) | {"anatomy": protocol.anatomy.state()})


def load_protocol(path: str) -> Protocol:
    content = load_archive(path, "protocol")
    content["anatomy"] = anatomy_from_state(content["anatomy"])
    return Protocol(**{name: content[name] for name in Protocol.__dataclass_fields__})


def save_measurements(
    measurements: Measurements, graph: Graph, canvases: Sequence[Canvas], path: Path
) -> Path:
    content = measurements_state(measurements) | {
        "anatomy": graph.anatomy.state(),
        "canvases": [canvas.state() for canvas in canvases],
    }
    return save_archive(path, "measurements", content, pack=False)


def load_joined_measurements(
    paths: Sequence[str], count: int, common: Graph | None, mask: np.ndarray | None
) -> tuple[Measurements, list[Canvas]]:
    """Join what several nodes measured. Also gives each input's canvas."""
    canvases: list[Canvas] = []

    def opened(path: str) -> tuple[Measurements, Anatomy]:
        content = load_archive(path, "measurements", "images", "maps")
        canvases.extend(map(Canvas.from_state, content["canvases"]))
        return measurements_from(content, path), anatomy_from_state(content["anatomy"])

    return join_measurements(map(opened, paths), count, common, mask), canvases
