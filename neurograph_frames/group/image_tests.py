"""Clusters in each band: tests of the laterality image and of the signed band maps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..graphs.anatomy import LEFT
from ..graphs.graph import Graph
from ..io.scratch import Scratch
from ..stats.sides import mean_of_known, ratio, smooth_to_scale
from .clusters import Cluster, ClusterTest
from .foci import mirrored_maps, painted, usual_freedom
from .measuring import Measurements
from .model import Contrast
from .permutation import ALPHA
from .testing import Testing

COLUMNS = ["image", "contrast", "band", "x", "y", "z", "size", "mass", "peak_t", "p_fwe"]
COLUMNS += ["peak_x", "peak_y", "peak_z", "confirmed"]


@dataclass(frozen=True)
class BandImages:
    kind: str
    inside: np.ndarray
    values: np.ndarray
    """(n_inputs, n_mirrors, n_bands, n_inside)."""
    unfiltered: np.ndarray
    """What a cluster is about, before any band: the map, or its squares less the mirrored ones."""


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
    freedom: np.ndarray
    """The usual degrees of freedom in each band."""


def band_images(graph: Graph, measured: Measurements, centres: np.ndarray) -> list[BandImages]:
    """Gather what is tested in each band, whose middle eigenvalues are ``centres``."""
    maps, left, found = measured.masked_maps(), graph.sides == LEFT, []
    if left.any():
        part, values = graph.restrict(left), Scratch().keep(measured.images[:, 1:, :, left])
        for band, centre in enumerate(centres if part.n_edges else ()):
            for own in values[:, :, band].swapaxes(0, 1):
                own[...] = smooth_to_scale(part, own.T, centre).T if np.isfinite(own).any() else own
        squares = np.square(maps - mean_of_known(maps.T)[:, None])
        excess = ratio(squares - mirrored_maps(graph, squares), mean_of_known(squares.T)[:, None])
        found.append(BandImages("laterality", left, values, excess[:, left]))
    return [*found, BandImages("map", np.ones_like(left), measured.images[:, :1], maps)]


def image_tests(testing: Testing, graph: Graph, images: BandImages) -> Iterator[ImageTest]:
    """Test each contrast at every vertex of every band."""
    measured, study, inside = testing.measured, testing.study, images.inside
    # An RMS is positive everywhere, so its mean needs no test.
    is_positive = images.kind == "map" and any(one.is_series for one in measured.inputs)
    chosen = [
        contrast for contrast in study.contrasts if contrast.kind != "mean" or not is_positive
    ]
    adjacency, sizes = graph.adjacency[inside][:, inside], graph.anatomy.sizes[inside]
    tests = {contrast.name: ClusterTest(testing.draws, contrast.least_p) for contrast in chosen}
    for band in range(measured.n_bands):
        values = list(map(study.by_cell, images.values[:, :, band].swapaxes(0, 1)))
        if measured.repeats and images.kind == "laterality":
            sums = (testing.by_cell(f"{m}bottom/li")[..., [band]] for m in ("", "reflected/"))
            values = [testing.quotients(own, next(sums).astype(own.dtype)) for own in values]
        for contrast in chosen:
            if tested := testing.test(contrast, values):
                tests[contrast.name].add_band(tested.fit, tested.t, adjacency, sizes)
    for contrast in chosen:
        if len((test := tests[contrast.name]).t) == measured.n_bands:
            confirmed = _confirmed(testing, contrast, test, study.by_cell(images.unfiltered))
            yield _result(images.kind, contrast.name, test, graph, inside, confirmed)


def _confirmed(
    testing: Testing, contrast: Contrast, test: ClusterTest, unfiltered: np.ndarray
) -> np.ndarray:
    """Mark the significant clusters over which the unfiltered effect is so too, with their sign.

    A band-pass filter rings: around a rise it shows falls that the maps do not have.
    """
    confirmed = test.cluster_p() < ALPHA
    chosen: list[Cluster] = [
        own for own, is_sure in zip(test.clusters, confirmed, strict=True) if is_sure
    ]
    means = [mean_of_known(np.moveaxis(unfiltered[..., own.vertices], 2, 0)) for own in chosen]
    if not chosen or (tested := testing.test(contrast, [np.stack(means, axis=2)])) is None:
        return np.zeros_like(confirmed)
    signs = np.sign([test.t[own.band - 1][own.peak] for own in chosen])
    confirmed[confirmed] = (tested.t * signs > 0) & (tested.fit.p < ALPHA / len(chosen))
    return np.asarray(confirmed)


def _result(
    kind: str, name: str, test: ClusterTest, graph: Graph, inside: np.ndarray, confirmed: np.ndarray
) -> ImageTest:
    t, numbers, rows = np.array(test.t), np.flatnonzero(inside), []
    p_cluster, positions = (
        np.where(np.isnan(t), np.nan, 1.0),
        graph.positions[inside] if hasattr(graph, "positions") else None,
    )
    names = getattr(graph.anatomy, "names", None)
    for cluster, p, is_confirmed in zip(test.clusters, test.cluster_p(), confirmed, strict=True):
        p_cluster[cluster.band - 1, cluster.vertices] = p
        peak = numbers[cluster.peak]
        centre = summit = np.full(3, np.nan)
        if positions is not None:
            centre, summit = cluster.centre(positions).round(1), positions[cluster.peak].round(1)
        peak_t = t[cluster.band - 1, cluster.peak]
        row = kind, name, cluster.band, *centre, cluster.size, cluster.mass, peak_t, p, *summit
        row += (
            (is_confirmed,)
            if names is None
            else (is_confirmed, names[graph.anatomy.elements[peak]])
        )
        rows.append(row)
    table = pd.DataFrame(rows, columns=COLUMNS if names is None else [*COLUMNS, "region"])

    images = [
        painted(graph, inside, values, sign if kind == "laterality" else None)
        for values, sign in ((t, -1), (test.vertex_p(), 1), (p_cluster, 1))
    ]
    freedom = np.array(list(map(usual_freedom, test.freedom)))
    return ImageTest(
        kind,
        name,
        images[0],
        images[1],
        images[2],
        table.sort_values("mass", ascending=False),
        freedom,
    )
