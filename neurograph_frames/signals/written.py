"""Reads back images that were written from a graph."""

from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..graphs.graph import Graph
from ..io.files import naming_file
from ..resources import require_memory
from .sampling import Placement, make_sampler, open_for


def read_written(
    graph: Graph, files: Sequence[Path], n_volumes: int | None = None
) -> tuple[np.ndarray, Placement]:
    """The first volumes, or all, as (n_volumes, n_vertices) with NaN where data are missing."""
    image = open_for(graph.anatomy, files)
    with naming_file(image.name):
        sampler = make_sampler(image.canvas, graph.anatomy)
        if not sampler.is_direct:
            raise InputError("it is no longer on the graph's grid. Run the analysis again.")
        elements, count = sampler.nearest, min(n_volumes or image.n_volumes, image.n_volumes)
        require_memory(4 * count * len(elements), "Reading it")
        volumes = islice(chain.from_iterable(image.read(np.maximum(elements, 0))), count)
        values = np.fromiter(volumes, np.dtype((np.float32, (len(elements),))), count)
    values[:, elements < 0] = np.nan
    return values, sampler.placement
