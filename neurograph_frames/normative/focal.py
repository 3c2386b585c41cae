"""Where a focal deviation lies: the foci that pass, each with its peak, size and side.

``p_fwe`` corrects over one image's vertices and widths. ``p_study`` corrects over the map and its
asymmetry, and is never below the person's p, which allows for the diffuse statistic too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from ..cohort.measurements import Measurements
from ..graphs.anatomy import LEFT, RIGHT
from ..graphs.graph import Graph
from ..inference.foci import connected_foci, painted
from ..inference.places import SIDE_NAMES, place_of
from ..model.regression import ALPHA
from .ranking import Ranking
from .reference import Departure, Reference
from .sides import side_of_asymmetry
from .statistics import UNUSUAL_Z, discount

COLUMNS = ["participant_id", "image", "side", "x", "y", "z", "region", "fwhm", "effect", "z_score"]
COLUMNS += ["size", "p_fwe", "p_study", "unsmoothed", "width", "z_left", "z_right"]
COLUMNS += ["side_x", "side_y", "side_z", "side_region", "place", "side_place"]


@dataclass(frozen=True)
class Foci:
    table: pd.DataFrame
    extent: np.ndarray
    """Marks the foci that are findings, at half their height and on their side."""
    affected: np.ndarray
    """Marks all that any focus may reach, at any width; an asymmetry's on both sides."""


def find_foci(
    reference: Reference,
    capped: Departure,
    uncapped: Departure,
    ranking: Ranking,
    least_p: float,
    atlas: Measurements,
) -> Foci:
    """List what passes in ``capped``, and read its peaks from ``uncapped``."""
    graph, rows = reference.graph, list[dict[str, Any]]()
    extent, affected = np.zeros((2, graph.n_vertices), bool)
    of_map = painted(graph, reference.parts["map"].inside, uncapped.z["map"], None)
    for number, (image, part) in enumerate(reference.parts.items()):
        z, effects = capped.z[image], uncapped.effects[image]
        steadied = np.nan_to_num(np.abs(z) / discount(capped.spreads[image]))
        scaled = (steadied - ranking.middle[number, :, None]) / ranking.unit[number, :, None]
        passing = np.where(ranking.p_of(scaled, number) < ALPHA, scaled, 0)
        marked = painted(graph, part.inside, passing, None if image == "map" else 1)
        affected |= (marked > 0).any(axis=0)
        for row, score, vertex, members in _peaks(reference, part, passing, z, effects):
            row |= {"image": image, "score": score}
            row |= place_of(atlas, graph, vertex, image == "asymmetry")
            row["p_fwe"] = ranking.p_of(score, number)
            row["p_study"] = max(float(ranking.p_of(score)), least_p)
            if image == "asymmetry":
                row["side"], row["z_left"], row["z_right"] = side_of_asymmetry(
                    graph, np.array([vertex]), row["z_score"], of_map[row["width"]]
                )
                partners = graph.anatomy.mirror.partners
                if row["side"] == "right":
                    vertex, members = int(partners[vertex]), partners[members]
                elif row["side"] == "either":
                    members = np.concatenate([members, partners[members]])
            extent[members] |= row["p_study"] < ALPHA
            place = place_of(atlas, graph, vertex)
            rows.append(row | {f"side_{name}": value for name, value in place.items()})
    rows.sort(key=lambda row: -row["score"])
    if affected.any():
        # What passes shrinks to a point near the bar, and the lesion does not.
        affected |= (np.abs(of_map[:3]) > UNUSUAL_Z).any(axis=0)
    return Foci(pd.DataFrame(rows, columns=COLUMNS), extent, affected)


def with_skirts(reference: Reference, departure: Departure, extent: np.ndarray) -> np.ndarray:
    """Widen foci by the patches of unusual z that touch them, unsmoothed or lightly smoothed."""
    adjacency, widened = reference.graph.adjacency, extent.copy()
    for z in np.concatenate(list(reference.on_graph(departure.z, slice(2)).values())):
        for inside in np.flatnonzero(z > UNUSUAL_Z), np.flatnonzero(z < -UNUSUAL_Z):
            if extent[inside].any():
                patches = csgraph.connected_components(adjacency[inside][:, inside], False)[1]
                widened[inside[np.isin(patches, patches[extent[inside]])]] = True
    return widened


def _peaks(
    reference: Reference, part: Graph, passing: np.ndarray, z: np.ndarray, effects: np.ndarray
) -> Iterator[tuple[dict[str, Any], float, int, np.ndarray]]:
    """Give each focus's row, its largest score, and the graph's vertices at its peak and in it."""
    sizes, vertices = reference.graph.anatomy.sizes[part.inside], np.flatnonzero(part.inside)
    sides = reference.graph.sides[vertices]
    for sign in 1, -1:
        strength = np.where(sign * z > 0, passing, 0)
        waiting = connected_foci(part, strength, sign * effects, reference.widths)
        while waiting:
            members, peak = waiting.pop(0)
            width = int(strength[:, peak].argmax())
            light = sign * effects[max(width - 1, 1)]
            extent = _extent(part, light, sign * z[width], peak)
            # Wide smoothing joins a lesion on each side across the midline.
            across = members[sides[members] * sides[peak] < 0]
            if len(across):
                other = across[np.nanargmax(light[across])]
                if other not in extent and light[other] >= light[peak] / 2:
                    waiting.append((across, other))
                    members = np.setdiff1d(members, across)
            left, right = (sizes[extent] @ (sides[extent] == side) for side in (LEFT, RIGHT))
            is_both = min(left, right) > max(left, right) / 2
            row = {"width": width, "fwhm": reference.widths[width].fwhm, "z_score": z[width, peak]}
            row |= {"effect": effects[width, peak], "unsmoothed": effects[0, peak]}
            row["side"] = "both" if is_both else SIDE_NAMES[int(sides[peak])]
            row["size"] = sizes[extent].sum()
            yield row, strength[:, members].max(), vertices[peak], vertices[extent]


def _extent(part: Graph, effect: np.ndarray, z: np.ndarray, peak: int) -> np.ndarray:
    """Find the vertices around a peak that reach half its height, and are out of the ordinary.

    What passes the test says little of size: it shrinks to a point near the bar, and wide smoothing
    widens it.
    """
    inside = np.union1d(np.flatnonzero((effect >= effect[peak] / 2) & (z > UNUSUAL_Z)), [peak])
    patches = csgraph.connected_components(part.adjacency[inside][:, inside], directed=False)[1]
    return np.asarray(inside[patches == patches[np.searchsorted(inside, peak)]])
