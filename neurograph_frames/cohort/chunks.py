"""A cohort in chunks of people, which separate jobs can read and measure."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..errors import held_warnings, warn
from ..graphs.anatomy import Anatomy, matching_vertices
from ..graphs.graph import Graph
from ..io.images.image import Canvas
from ..io.scratch import Scratch, in_blocks, release_pages
from ..measures.ensemble import ensemble_energy
from ..settings import Settings
from ..signals.reading import read_sources
from ..signals.source import Source
from ..spectral.energy import Energy, pool_energies
from ..spectral.frame import Frame
from .inputs import CohortInputs

CHUNK_SIZE = 200
_PILOT_INPUTS = 16


@dataclass(frozen=True)
class Chunk:
    """Some inputs, once they are read."""

    inputs: CohortInputs
    canvases: list[Canvas]
    energy: Energy | None
    """None if all are constant, or if it was measured earlier."""
    weight: float
    """What they count for in the cohort's energy."""


def chunks_of(people: Sequence[str], size: int | None = None) -> list[range]:
    """Cut a list of inputs' people after every ``size`` of them, but never within one."""
    starts = [n for n in range(len(people)) if not n or people[n] != people[n - 1]]
    ends = [*starts[:: size or CHUNK_SIZE], len(people)]
    return [range(start, end) for start, end in pairwise(ends)]


def shares_of(people: Sequence[str]) -> list[float]:
    """Give what each input counts for in the energy, so that all people count alike."""
    runs = Counter(people)
    return [1 / runs[person] for person in people]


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
    """Read inputs, and measure their energy if each has its ``shares`` of that."""
    inputs = read_sources(graph, sources, settings)
    for signals in inputs:
        if signals.details["signal_type"] == "maps" and len(signals.rows) > 1:
            warn(
                f"{signals.source.stem} holds {len(signals.rows)} maps, which were averaged as"
                " one person's repeats. If they are several people's, give the file alone,"
                " with a --table that has a row for each."
            )
    varies = [signals.details["n_skipped"] < len(signals.rows) for signals in inputs]
    energy, weight = None, float(np.dot(varies, shares)) if shares else 0.0
    if weight or (shares and n_moments is None):
        energy = ensemble_energy(inputs, settings, frame, shares, n_moments).collapsed()
    canvases = [signals.placement.canvas for signals in inputs]
    return Chunk(CohortInputs.of(inputs, settings), canvases, energy, weight)


def join_chunks(chunks: Iterable[Chunk], count: int, graph: Graph, shares_space: bool) -> Chunk:
    """Join chunks of ``count`` inputs in all, holding one at a time.

    Their maps are brought to one graph, or dropped if each lies in a space of its own.
    """
    parts: list[Chunk] = []
    maps, start = np.zeros((count, 0, 0)), 0
    for chunk in chunks:
        inputs = chunk.inputs
        if len(inputs.maps) == count and inputs.graph is graph and shares_space:
            return chunk
        places = places_in(graph if shares_space else None, inputs.graph.anatomy)
        maps = with_mirrors(maps, inputs.maps.shape[1], len(places))
        padded = with_mirrors(inputs.maps, maps.shape[1], inputs.graph.n_vertices)
        copy_to_places(padded, maps[start : start + len(padded)], places)
        parts.append(replace(chunk, inputs=replace(inputs, graph=graph, maps=np.zeros(0))))
        start += len(padded)
        release_pages()
    facts = [item for part in parts for item in part.inputs.facts]
    signals = [item for part in parts for item in part.inputs.signals]
    canvases = [canvas for part in parts for canvas in part.canvases]
    energies, weights = [p.energy for p in parts if p.energy], [p.weight for p in parts if p.energy]
    energy = pool_energies(energies, weights).collapsed() if energies else None
    return Chunk(CohortInputs(graph, facts, maps, signals), canvases, energy, sum(weights))


def places_in(common: Graph | None, anatomy: Anatomy) -> np.ndarray:
    """Find each vertex of a cohort's graph in one chunk's anatomy, or −1."""
    if common is None:
        return np.zeros(0, int)
    if anatomy is common.anatomy:
        return np.arange(common.n_vertices)
    return matching_vertices(common.anatomy, anatomy)


def copy_to_places(arrays: np.ndarray, targets: np.ndarray, places: np.ndarray) -> None:
    """Copy input by input, taking the last axis at ``places``. Where one is −1, it gets NaN."""
    is_same = np.array_equal(places, np.arange(arrays.shape[-1]))
    for target, values in zip(targets, arrays, strict=True):
        target[...] = values if is_same else np.where(places >= 0, values[..., places], np.nan)


def with_mirrors(maps: np.ndarray, n_mirrors: int, n_vertices: int) -> np.ndarray:
    """Give ``CohortInputs.maps`` room for as many mirrors as another chunk has."""
    if maps.shape[1] >= n_mirrors:
        return maps
    wider = Scratch().empty((len(maps), n_mirrors, n_vertices), float)
    for rows in in_blocks(len(maps), wider[0].size) if maps.size else ():
        wider[rows, :1], wider[rows, 1:] = maps[rows], np.nan
    return wider
