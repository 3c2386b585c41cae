"""What tells of how a map was scanned or processed: coverage, smoothness, voxel size, scale."""

import numpy as np

from ..graphs.graph import Graph
from ..measures.decomposition import CentredMaps
from ..measures.sides import mean_of_known, ratio
from .inputs import InputFacts

CHECKS = {
    "coverage": "coverage",
    "smoothness": "smoothness",
    "voxel_size": "voxel size",
    "scale": "overall scale",
}
_VOLUMES = 16


def measure_checks(masked: CentredMaps, values: np.ndarray, facts: InputFacts) -> dict[str, float]:
    """Take the logarithm of each check. Smoothness is the map's RMS over that of its gradient."""
    graph, rows = masked.graph, masked.rows[:: -(-len(masked.rows) // _VOLUMES)].T.astype(float)
    edges = graph.adjacency.tocoo()
    roughness = edges.data @ np.square(rows[edges.row] - rows[edges.col]).sum(axis=1)
    checks = {
        "coverage": facts.coverage["all"] or np.nan,
        "smoothness": np.sqrt(ratio(graph.mass @ np.square(rows).sum(axis=1), roughness)),
        "voxel_size": facts.voxel_size or np.nan,
        "scale": np.sqrt(np.average(np.square(values), weights=graph.mass)),
    }
    return {name: float(np.log(value if value > 0 else np.nan)) for name, value in checks.items()}


def smoothness_and_scale(graph: Graph, maps: np.ndarray) -> np.ndarray:
    """Take the logarithm of these two checks, (n_maps, 2), wherever maps are not NaN."""
    edges, checks = graph.adjacency.tocoo(), []
    for values in maps:
        steps = np.square(values[edges.row] - values[edges.col])
        variation = np.nansum(graph.mass * np.square(values - mean_of_known(values)))
        power = ratio(np.nansum(graph.mass * np.square(values)), graph.mass @ np.isfinite(values))
        checks.append([ratio(variation, np.nansum(edges.data * steps)), power])
    return np.asarray(np.log(np.where(np.greater(checks, 0), checks, np.nan)) / 2)
