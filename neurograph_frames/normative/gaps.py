"""Places where a person has no data and all controls have, as in a cavity.

This is a rule, and no test: the largest connected gap is reported if it is over twice the 90th
percentile of those that single controls have.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from ..cohort.inputs import CohortInputs
from ..errors import held_warnings
from ..graphs.graph import Graph
from ..settings import Settings
from ..signals.missing import AUTO
from ..signals.reading import SignalReader
from ..signals.source import Source

_LEAST_SHARE = 0.001
"""Of the graph. A smaller gap is a stray vertex or two."""
_BEYOND_CONTROLS = 2.0


def with_cavities(
    inputs: CohortInputs, sources: Sequence[Source], settings: Settings, expected: np.ndarray
) -> CohortInputs:
    """Take a patch of zeros inside the brain as data, where the controls make data ``expected``.

    In a cohort such zeros count as missing. In a patient they are the lesion.
    """
    graph, maps = inputs.graph, np.array(inputs.maps)
    reader = SignalReader(graph, settings, keeps_inner_zeros=True)
    for source, facts, values in zip(sources, inputs.facts, maps[:, 0], strict=True):
        gap = expected & np.isnan(values)
        if facts.is_map and settings.missing_value == AUTO and _is_sizeable(graph, gap):
            with held_warnings():
                with_zeros = reader.read_map(source)
            if _is_sizeable(graph, cavity := gap & np.isfinite(with_zeros)):
                values[cavity] = with_zeros[cavity]
    return replace(inputs, maps=maps)


def unusual_gap(graph: Graph, controls: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """Mark a map's largest gap, if it is far larger than those that single controls have."""
    is_missing, sizes = np.isnan(controls), graph.anatomy.sizes
    n_lacking = is_missing.sum(axis=0)
    gap = _largest_patch(graph, np.isnan(values) & (n_lacking == 0))
    if not _is_sizeable(graph, gap):
        return None
    usual = [sizes @ _largest_patch(graph, missing & (n_lacking == 1)) for missing in is_missing]
    return gap if sizes @ gap > _BEYOND_CONTROLS * np.quantile(usual, 0.9) else None


def _is_sizeable(graph: Graph, gap: np.ndarray) -> bool:
    sizes = graph.anatomy.sizes
    return bool(sizes @ _largest_patch(graph, gap) > _LEAST_SHARE * sizes.sum())


def _largest_patch(graph: Graph, marked: np.ndarray) -> np.ndarray:
    largest = marked.copy()
    if marked.any():
        patches = csgraph.connected_components(graph.adjacency[marked][:, marked], False)[1]
        largest[marked] = patches == np.bincount(patches, graph.anatomy.sizes[marked]).argmax()
    return largest
