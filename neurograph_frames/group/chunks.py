"""A cohort in chunks of people, which separate jobs can read and measure."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..errors import held_warnings, warn
from ..graphs.graph import Graph
from ..io.image import Canvas
from ..io.scratch import Scratch, in_blocks, release_pages
from ..settings import Settings
from ..signals.reading import read_sources
from ..signals.source import Source
from ..spectral.energy import Energy, pool_energies
from ..spectral.frame import Frame
from ..stats.ensemble import ensemble_energy
from .inputs import CohortInputs

CHUNK_SIZE = 200
_PILOT_INPUTS = 16


@dataclass(frozen=True)
class Chunk:
    """Some inputs, once they are read."""

    inputs: CohortInputs
    canvases: list[Canvas]
    energy: Energy | None
    """None if all are constant."""
    weight: float
    """What they count for in the cohort's energy."""


def chunks_of(people: Sequence[str], size: int | None = None) -> list[range]:
    """Cut a list of inputs' people after every ``size`` of them, but never within one."""
    starts = [n for n in range(len(people)) if not n or people[n] != people[n - 1]]
    ends = [*starts[:: size or CHUNK_SIZE], len(people)]
    return [range(start, end) for start, end in pairwise(ends)]


def pilot_of(sources: Sequence[Source]) -> Sequence[Source]:
    """Pick the inputs on which ``count_moments`` decides for all."""
    return sources[:: -(-len(sources) // _PILOT_INPUTS)]


def count_moments(
    graph: Graph, pilot: Sequence[Source], settings: Settings, frame: Frame | None
) -> int | None:
    """Find how many moments every chunk needs. Those of different lengths would not add up."""
    with held_warnings():
        return ensemble_energy(read_sources(graph, pilot, settings), settings, frame).n_moments


def read_chunk(
    graph: Graph,
    sources: Sequence[Source],
    shares: Sequence[float],
    settings: Settings,
    frame: Frame | None,
    n_moments: int | None,
) -> Chunk:
    """Read inputs and measure their energy, to which each adds its share."""
    inputs = read_sources(graph, sources, settings)
    for signals in inputs:
        if signals.details["signal_type"] == "maps" and len(signals.rows) > 1:
            warn(
                f"{signals.source.stem} holds {len(signals.rows)} maps, which were averaged as"
                " one person's repeats. If they are several people's, give the file alone,"
                " with a --table that has a row for each."
            )
    varies = [signals.details["n_skipped"] < len(signals.rows) for signals in inputs]
    energy, weight = None, float(np.dot(varies, shares))
    if weight or n_moments is None:
        energy = ensemble_energy(inputs, settings, frame, shares, n_moments).collapsed()
    canvases = [signals.placement.canvas for signals in inputs]
    return Chunk(CohortInputs.of(inputs, settings), canvases, energy, weight)


def join_chunks(chunks: Iterable[Chunk], count: int) -> Chunk:
    """Join chunks of ``count`` inputs in all, holding one at a time."""
    parts: list[Chunk] = []
    maps, start = np.zeros((count, 0, 0)), 0
    for chunk in chunks:
        if len(own := chunk.inputs.maps) == count:
            return chunk
        maps = with_mirrors(maps, own.shape[1], own.shape[2])
        maps[start : start + len(own)] = with_mirrors(own, *maps.shape[1:])
        parts.append(replace(chunk, inputs=replace(chunk.inputs, maps=np.zeros(0))))
        start += len(own)
        release_pages()
    facts, signals = (
        [one for part in parts for one in getattr(part.inputs, name)]
        for name in ("facts", "signals")
    )
    inputs = CohortInputs(parts[0].inputs.graph, facts, maps, signals)
    energies, weights = [p.energy for p in parts if p.energy], [p.weight for p in parts if p.energy]
    canvases = [canvas for part in parts for canvas in part.canvases]
    return Chunk(inputs, canvases, pool_energies(energies, weights).collapsed(), sum(weights))


def with_mirrors(maps: np.ndarray, n_mirrors: int, n_vertices: int) -> np.ndarray:
    """Give ``CohortInputs.maps`` room for as many mirrors as another chunk has."""
    if maps.shape[1] >= n_mirrors:
        return maps
    wider = Scratch().empty((len(maps), n_mirrors, n_vertices), float)
    for rows in in_blocks(len(maps), wider[0].size) if maps.size else ():
        wider[rows, :1], wider[rows, 1:] = maps[rows], np.nan
    return wider
