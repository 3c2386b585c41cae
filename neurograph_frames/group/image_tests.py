"""Where effects lie: tests of the laterality image and of the signed band maps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..graphs.anatomy import LEFT, RIGHT
from ..graphs.graph import Graph
from ..stats.sides import smooth_to_scale
from .clusters import ClusterTest
from .measuring import Measurements
from .study import Study
from .table_tests import with_data

COLUMNS = ["image", "contrast", "band", "x", "y", "z", "size", "mass", "peak_t", "p_fwe"]
COLUMNS += ["peak_x", "peak_y", "peak_z"]


@dataclass(frozen=True)
class ImageTest:
    """Arrays have shape (n_bands, n_vertices), and NaN where nothing was tested."""

    image: str
    contrast: str
    t: np.ndarray
    p_vertex: np.ndarray
    p_cluster: np.ndarray
    """Each cluster's corrected p on its vertices, and 1 elsewhere."""
    clusters: pd.DataFrame


def image_tests(
    measured: Measurements, study: Study, graph: Graph, centres: np.ndarray, seed: int
) -> Iterator[ImageTest]:
    """Test each contrast at every vertex. ``centres`` are the bands' middle eigenvalues."""
    contrasts, count = study.contrasts, study.model.permutations
    is_series = any(one.is_series for one in measured.inputs)
    # An RMS is positive everywhere, so its mean needs no test.
    signed = [contrast for contrast in contrasts if contrast.kind != "mean" or not is_series]
    for kind, chosen, inside in (
        ("laterality", contrasts, graph.sides == LEFT),
        ("map", signed, np.ones(graph.n_vertices, bool)),
    ):
        adjacency, sizes = graph.adjacency[inside][:, inside], graph.anatomy.sizes[inside]
        tests: dict[str, ClusterTest] = {}
        for band, centre in enumerate(centres if chosen and inside.any() else ()):
            values = measured.band_images(kind, band)[:, inside]
            if kind == "laterality" and adjacency.nnz and np.isfinite(values).any():
                values = smooth_to_scale(graph.restrict(inside), values.T, centre).T
            values = study.by_cell(values)
            for contrast in chosen:
                if (given := with_data(contrast, values)) is not None:
                    test = tests.get(contrast.name) or ClusterTest(given[0], count, seed)
                    tests.setdefault(contrast.name, test).add_band(given[1], adjacency, sizes)
        yield from (_result(kind, name, test, graph, inside) for name, test in tests.items())


def _result(kind: str, name: str, test: ClusterTest, graph: Graph, inside: np.ndarray) -> ImageTest:
    t, numbers, rows = np.array(test.t), np.flatnonzero(inside), []
    p_cluster, positions = (
        np.where(np.isnan(t), np.nan, 1.0),
        graph.positions[inside] if hasattr(graph, "positions") else None,
    )
    names = getattr(graph.anatomy, "names", None)
    for cluster, p in zip(test.clusters, test.cluster_p(), strict=True):
        p_cluster[cluster.band - 1, cluster.vertices] = p
        peak = numbers[cluster.peak]
        centre = summit = np.full(3, np.nan)
        if positions is not None:
            centre, summit = cluster.centre(positions).round(1), positions[cluster.peak].round(1)
        peak_t = t[cluster.band - 1, cluster.peak]
        row = kind, name, cluster.band, *centre, cluster.size, cluster.mass, peak_t, p, *summit
        rows.append(row if names is None else (*row, names[graph.anatomy.elements[peak]]))
    table = pd.DataFrame(rows, columns=COLUMNS if names is None else [*COLUMNS, "region"])

    def painted(values: np.ndarray, sign: int) -> np.ndarray:
        """The right side of a laterality image shows the left's mirror image."""
        whole = np.full((graph.n_vertices, len(values)), np.nan)
        whole[inside] = values.T
        if kind == "laterality":
            right = graph.sides == RIGHT
            whole[right] = sign * graph.anatomy.mirror.nearest(whole)[right]
        return whole.T

    images = painted(t, -1), painted(test.vertex_p(), 1), painted(p_cluster, 1)
    return ImageTest(kind, name, *images, table.sort_values("mass", ascending=False))
