"""What all graph builders share: their warnings stay with the graph, for every later report."""

import functools
import os
from collections.abc import Callable
from typing import Any, ParamSpec

import numpy as np

from ..errors import held_warnings, warn
from ..io.images.opening import file_names
from .anatomy import LEFT, RIGHT, VoxelAnatomy
from .graph import Graph

Arguments = ParamSpec("Arguments")


def graph_builder(build: Callable[Arguments, Graph]) -> Callable[Arguments, Graph]:
    @functools.wraps(build)
    def build_and_check(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Graph:
        with held_warnings() as messages:
            graph = build(*args, **kwargs)
            _report_islands(graph)
            _report_imbalance(graph)
        graph.details["warnings"] = messages
        warn(*messages)
        return graph

    return build_and_check


def source_names(*sources: Any) -> list[str]:
    return [os.path.basename(name) for name in file_names(sources)]


def _report_islands(graph: Graph) -> None:
    sizes = np.sort(np.bincount(graph.components))[::-1]
    islands = sizes[graph.parts.max() + 1 :]
    if len(islands):
        warn(
            f"The graph has {len(islands):,} island(s) apart from its main part, with"
            f" {islands.sum():,} of its {graph.n_vertices:,} vertices, {(islands == 1).sum():,} of"
            " them isolated. Each island's mean goes to band 0."
        )


def _report_imbalance(graph: Graph) -> None:
    left, right = (int((graph.sides == side).sum()) for side in (LEFT, RIGHT))
    if isinstance(graph.anatomy, VoxelAnatomy) and 0 < min(left, right) < 0.4 * (left + right):
        warn(
            f"The midline leaves {left:,} voxels on the left and {right:,} on the right. If the"
            " mask is not in a template space, give --midline mask, or laterality will be wrong."
        )
