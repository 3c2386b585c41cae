"""What an extent covers, region by region, as a paper's table lists it: ``peaks.tsv``."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from ..graphs.anatomy import LEFT, RIGHT
from ..graphs.graph import Graph
from ..model.regression import ALPHA
from .extent import Extent
from .foci import mirrored_maps
from .places import SIDE_NAMES, places_of
from .testing import Testing

COLUMNS = ["contrast", "image", "place", "side", "size", "share", "x", "y", "z", "effect"]
COLUMNS += ["mean_effect", "p"]


def table_of_peaks(testing: Testing, graph: Graph, extents: Sequence[Extent]) -> pd.DataFrame:
    """List each region and sign of each extent. Those with most of the squared effect lead."""
    on_map = {extent.contrast: extent for extent in extents if extent.image == "map"}
    means = {contrast.name for contrast in testing.study.contrasts if contrast.kind == "mean"}
    rows = []
    for extent in extents:
        if extent.image == "map":
            sides = graph.sides
        elif extent.contrast in means:
            sides = np.sign(np.nan_to_num(extent.effect))
        else:
            sides = _affected_sides(graph, extent, on_map.get(extent.contrast))
        regions = _regions(testing, graph, extent, sides)
        rows += sorted(regions, key=lambda row: -row["size"] * row["mean_effect"] ** 2)
    return pd.DataFrame(rows, columns=COLUMNS)


def _affected_sides(graph: Graph, asymmetry: Extent, on_map: Extent | None) -> np.ndarray:
    """Find at each left vertex the side whose own effect accounts for the asymmetry's, or 0.

    Left − right falls where the left side falls, and also where the right one rises.
    """
    if on_map is None:
        return np.zeros(graph.n_vertices)
    left = np.where(on_map.p < ALPHA, on_map.effect, 0)
    right, sign = np.nan_to_num(mirrored_maps(graph, left[None])[0]), np.sign(asymmetry.effect)
    by_left, by_right = np.nan_to_num([sign * left, -sign * right]).clip(0)
    return np.asarray(np.sign(by_left - by_right))


def _regions(
    testing: Testing, graph: Graph, extent: Extent, sides: np.ndarray
) -> Iterator[dict[str, Any]]:
    is_pair, sizes = extent.image == "asymmetry", graph.anatomy.sizes
    vertices = np.flatnonzero((graph.sides == LEFT) | (not is_pair))
    places = places_of(testing.measured, graph, vertices, is_pair)
    totals = pd.Series(sizes[vertices]).groupby(places).sum()
    for sign in 1, -1:
        is_reached = (extent.p[vertices] < ALPHA) & (sign * extent.effect[vertices] > 0)
        reached, names = vertices[is_reached], places[is_reached]
        if not len(reached):
            continue
        # Where nothing names a place, each connected patch is one.
        patches = csgraph.connected_components(graph.adjacency[reached][:, reached], False)[1]
        groups = pd.Series(reached).groupby([names, np.where(names == "", patches, 0)])
        for (place, _), members in groups:
            inside = members.to_numpy()
            peak, size = inside[np.abs(extent.effect[inside]).argmax()], sizes[inside].sum()
            point = np.full(3, np.nan) if graph.anatomy.positions is None else graph.positions[peak]
            yield {
                "contrast": extent.contrast,
                "image": extent.image,
                "place": place or None,
                "side": _main_side(sides[inside], sizes[inside], is_pair),
                "size": size,
                "share": size / totals[place] if place else np.nan,
                **dict(zip("xyz", point.astype(float).round(1), strict=True)),
                "effect": extent.effect[peak],
                "mean_effect": sizes[inside] @ extent.effect[inside] / size,
                "p": extent.p[inside].min(),
            }


def _main_side(sides: np.ndarray, sizes: np.ndarray, is_pair: bool) -> str:
    """Name the side that a region of the map lies on, or that has most of an asymmetry."""
    if is_pair:
        larger = (s for s in (LEFT, RIGHT) if 2 * sizes[sides == s].sum() > sizes.sum())
        return next((SIDE_NAMES[side] for side in larger), "either")
    return "both" if LEFT in sides and RIGHT in sides else SIDE_NAMES[int(np.sign(sides.sum()))]
