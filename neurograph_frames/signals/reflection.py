"""The second mirror of volumes that are read onto a template's mesh: their reflection at x = 0.

The mesh's own mirror matches folds, and so lies a few mm from that. Sampling alone can make a
symmetric volume look lateralized by one of the two.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import held_warnings
from ..graphs.anatomy import SurfaceAnatomy
from ..graphs.graph import Graph
from ..io.scratch import Scratch
from ..settings import Settings
from .mirroring import is_centred
from .reading import SignalReader, for_each_source
from .signals import Signals
from .source import Source

_REFLECTION = np.diag([-1.0, 1, 1, 1])
_OWN_SPACES = "T1w", "anat", "ACPC", "fsnative"


def with_reflections(inputs: Sequence[Signals], settings: Settings) -> list[Signals]:
    """Read each volume once more, reflected, where the graph is a template's mesh."""
    graph, scratch = inputs[0].whole_graph, Scratch()
    if not (any(map(can_be_reflected, inputs)) and is_template_mesh(graph)):
        return list(inputs)
    reader = reflection_reader(graph, settings)

    def read(number: int) -> Signals:
        signals = inputs[number]
        if not can_be_reflected(signals):
            return signals
        with held_warnings():
            if len(signals.rows) == signals.details["n_volumes"] == 1:
                values = reader.read_map(reflected(signals.source))
                return replace(signals, reflection=values[None, signals.covered])
            return beside_reflection(signals, reader.read(reflected(signals.source)))

    sources = [signals.source for signals in inputs]
    return [
        signals
        if signals.reflection is None
        else replace(signals, reflection=scratch.keep(signals.reflection, signals.reflection.dtype))
        for signals in for_each_source(read, sources)
    ]


def beside_reflection(signals: Signals, other: Signals) -> Signals:
    """Give signals the values of ``other``, which is the same input after reflection."""
    rows = np.full(signals.rows.shape, np.nan, other.rows.dtype)
    shared = signals.covered & other.covered
    for row, volume in zip(rows, signals.volumes, strict=True):
        for column in np.flatnonzero(other.volumes == volume):
            means = other.graph.mean_maps(other.mean_amounts[..., [column]])[:, 0]
            row[shared[signals.covered]] = (other.rows[column] + means)[shared[other.covered]]
    return replace(signals, reflection=rows)


def reflected(source: Source) -> Source:
    return replace(source, transforms=[*source.transforms, (_REFLECTION, False)])


def reflection_reader(graph: Graph, settings: Settings) -> SignalReader:
    """Make a reader that takes a reflected input, however little of the graph it covers."""
    reader = SignalReader(graph, settings)
    reader.min_coverage, reader.judges_thresholds = 1e-9, False
    return reader


def can_be_reflected(signals: Signals) -> bool:
    """A reflected run would give the maps of other seeds, and not these maps' mirror images."""
    return signals.details["voxel_size"] is not None and signals.parcels is None


def is_template_mesh(graph: Graph) -> bool:
    """Whether x = 0 parts a mesh whose sides are alike. One person's folds are not."""
    anatomy = graph.anatomy
    is_own_space = graph.details.get("space") in _OWN_SPACES
    return isinstance(anatomy, SurfaceAnatomy) and not is_own_space and is_centred(anatomy)
