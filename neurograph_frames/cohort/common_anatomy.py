"""The vertices on which a cohort's images lie, and the file format that they are written in."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..graphs.anatomy import Anatomy, SurfaceAnatomy, VoxelAnatomy, matching_vertices
from ..graphs.graph import Graph, stiffness_cap_of
from ..graphs.mesh import beltrami_operator, edge_adjacency
from ..graphs.neighbors import half_offsets, neighbor_pairs, unit_adjacency
from ..io.images.image import Canvas
from ..signals.sampling import Placement, make_sampler
from .measurements import Measurements


def fingerprint(state: Any) -> bytes:
    """The same for equal nested dictionaries of arrays and plain values."""
    if isinstance(state, dict):
        content = b"".join(key.encode() + fingerprint(state[key]) for key in sorted(state))
    elif isinstance(state, np.ndarray):
        content = np.ascontiguousarray(state, float).tobytes()
    else:
        content = repr(list(state) if isinstance(state, tuple) else state).encode()
    return hashlib.sha256(content).digest()


def most_usual(keys: Sequence[bytes]) -> int:
    """The index of the most frequent key. Ties are settled by the keys, not by their order."""
    counts = Counter(keys)
    return keys.index(max(counts, key=lambda key: (counts[key], key)))


def common_graph(load: Callable[[int], Graph], count: int) -> Graph:
    """A graph of the places that at least half of some graphs have, whoever is listed first."""
    canvases, keys = [], []
    for number in range(count):
        anatomy = load(number).anatomy
        canvases.append(fingerprint(anatomy.canvas.state()))
        keys.append(fingerprint(anatomy.state()))
    usual = [n for n in range(count) if canvases[n] == canvases[most_usual(canvases)]]
    base = load(usual[most_usual([keys[number] for number in usual])])
    if len(set(keys)) == 1:
        return base
    everywhere = replace(base.anatomy, elements=np.arange(base.anatomy.canvas.size))
    votes = sum(matching_vertices(everywhere, load(n).anatomy) >= 0 for n in range(count))
    common = 2 * np.asarray(votes) >= count
    if isinstance(base.anatomy, VoxelAnatomy) and (
        base.anatomy.is_folded or np.ptp(base.adjacency.data)
    ):
        # Edges that follow fibres or folds cannot be made anew, so one person's must serve.
        return base.restrict(common[base.anatomy.elements])
    return _joined(everywhere.subset(common), base)


def common_placement(graph: Graph, canvases: Sequence[Canvas], measured: Measurements) -> Placement:
    """Choose the inputs' most usual canvas, or the graph's own if that one would lose data."""
    counts = sum(np.isfinite(measured.images[rows, 0, 0]).sum(axis=0) for rows in measured.blocks())
    has_data = np.asarray(counts) >= len(measured.inputs) / 2
    keys = {id(canvas): fingerprint(canvas.state()) for canvas in canvases}
    usual = canvases[most_usual([keys[id(canvas)] for canvas in canvases])]
    placement = make_sampler(usual, graph.anatomy).placement
    if (placement.elements[has_data] >= 0).all():
        return placement
    return Placement(graph.anatomy.canvas, graph.anatomy.elements)


def _joined(anatomy: Anatomy, base: Graph) -> Graph:
    size, mass = len(anatomy.elements), None
    if isinstance(anatomy, VoxelAnatomy):
        pairs = list(neighbor_pairs(anatomy.voxels, half_offsets(26, (26,))))
        edges = unit_adjacency(pairs, size)
    elif isinstance(anatomy, SurfaceAnatomy) and base.kind == "beltrami":
        edges, mass = beltrami_operator(anatomy, stiffness_cap_of(base))
    else:
        assert isinstance(anatomy, SurfaceAnatomy)
        edges = edge_adjacency(anatomy.faces, size)
    return Graph.on_anatomy(anatomy, edges, base.kind, base.details, mass)
