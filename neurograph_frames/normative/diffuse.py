"""Where a diffuse deviation lies: the direction, side and regions of the most extreme tenth of z.

The test is of the tenth as a whole, at the width at which it stands out most. What is said of its
parts describes it, and no single region in it is a finding.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..cohort.measurements import Measurements
from ..cohort.regions import scope_of
from ..graphs.anatomy import LEFT, RIGHT, RegionAnatomy
from ..graphs.graph import Graph
from ..inference.places import place_of, standard_names
from ..model.regression import ALPHA
from .ranking import Ranking
from .reference import Departure, Reference
from .sides import side_of_asymmetry, side_of_extremes
from .statistics import EXTREME_SHARE, UNUSUAL_Z, extreme_tenth

COLUMNS = ["participant_id", "image", "side", "z_score", "share", "size", "places"]
COLUMNS += ["side_x", "side_y", "side_z", "fwhm", "width", "p_study"]

_LEAST_SHARE = 0.25
"""Of the tenth's squared z, for its lesser direction to be told."""
_BEYOND_CHANCE = 2.0
"""That direction also needs so many times the vertices that a normal z puts beyond the edge."""
_MOST_PLACES = 3
_LEAST_IN_PLACE = 0.05
"""Of the deviation's size, for a region after the first to be named."""


@dataclass(frozen=True)
class Extremes:
    table: pd.DataFrame
    """A row for each image and direction, the strongest first."""
    affected: np.ndarray
    """Marks all that the deviation may reach."""


def find_extremes(
    reference: Reference,
    departure: Departure,
    p: Mapping[str, float],
    ranking: Ranking,
    atlas: Measurements,
) -> Extremes:
    """Describe the extreme tenth of each image whose ``p`` passes."""
    graph, rows = reference.graph, list[dict[str, Any]]()
    affected, scores = (
        np.zeros(graph.n_vertices, bool),
        dict(zip(reference.parts, ranking.scores[-1], strict=True)),
    )
    for image in sorted(p, key=lambda image: -scores[image].max()):
        if p[image] >= ALPHA:
            continue
        width = int(scores[image].argmax())
        for row, vertices in _directions(reference, departure, image, width, atlas):
            row |= {"image": image, "width": width, "fwhm": reference.widths[width].fwhm}
            rows.append(row | {"p_study": p[image]})
            affected[vertices] = True
            if image == "asymmetry":
                affected[graph.anatomy.mirror.partners[vertices]] = True
    if rows:
        # The deviation reaches beyond its tenth.
        inside = reference.parts["map"].inside
        affected[inside] |= (np.abs(departure.z["map"][2:]) > UNUSUAL_Z).any(axis=0)
    return Extremes(pd.DataFrame(rows, columns=COLUMNS), affected)


def _directions(
    reference: Reference, departure: Departure, image: str, width: int, atlas: Measurements
) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    """Give a row and the vertices of the tenth's higher and lower part, the stronger first."""
    graph, sizes = reference.graph, reference.graph.anatomy.sizes
    whole = reference.on_graph(departure.z, slice(width, None))
    z = np.where(reference.parts[image].inside, whole[image][0], np.nan)
    tenth = extreme_tenth(z)
    for sign in _signs(z[tenth]):
        vertices = tenth[sign * z[tenth] > 0]
        # The peak comes first.
        vertices = vertices[np.argsort(-sign * z[vertices], kind="stable")]
        row: dict[str, Any] = {"z_score": z[vertices].mean(), "size": sizes[vertices].sum()}
        row["share"] = len(vertices) / len(tenth)
        if image == "map":
            of_asymmetry = sign * whole["asymmetry"] if "asymmetry" in whole else None
            side, named = side_of_extremes(graph, vertices, sign * z, of_asymmetry), vertices
            if side in ("left", "right"):
                named = vertices[graph.sides[vertices] == (LEFT if side == "left" else RIGHT)]
        else:
            side = side_of_asymmetry(graph, vertices, sign, whole["map"][0])[0]
            named = graph.anatomy.mirror.partners[vertices] if side == "right" else vertices
        peak = place_of(atlas, graph, int(named[0]))
        row |= {"side": side, "places": _main_places(graph, named, atlas)}
        yield row | {f"side_{axis}": peak[axis] for axis in "xyz"}, vertices


def _signs(extremes: np.ndarray) -> list[int]:
    """Give the tenth's main direction, and the other too if noise does not explain it."""
    power = np.square(extremes)
    main = 1 if power @ np.sign(extremes) > 0 else -1
    is_other = main * extremes < 0
    by_chance = special.ndtr(-np.abs(extremes).min()) / EXTREME_SHARE
    if (
        power @ is_other >= _LEAST_SHARE * power.sum()
        and is_other.mean() >= _BEYOND_CHANCE * by_chance
    ):
        return [main, -main]
    return [main]


def _main_places(graph: Graph, vertices: np.ndarray, atlas: Measurements) -> str | None:
    """Name the regions that hold the most of some vertices. No side is added to their names."""
    names = np.full(graph.n_vertices, "", object)
    if isinstance(graph.anatomy, RegionAnatomy):
        names[:] = np.asarray(graph.anatomy.names)[graph.anatomy.elements]
    else:
        if graph.anatomy.positions is not None and (standard := standard_names(graph)):
            names[:] = standard.of_vertices
        # As for a focus, the first of the user's regions that holds a vertex names it.
        for region, members in zip(atlas.regions[::-1], atlas.membership[::-1], strict=True):
            if scope_of(region) == "parcel":
                names[members] = f"region {region}" if region.isdecimal() else region
    shares, sizes = Counter[str](), graph.anatomy.sizes[vertices]
    for name, share in zip(names[vertices], sizes / sizes.sum(), strict=True):
        shares[name] += share
    del shares[""]
    main = [
        f"{name} ({100 * share:.0f} %)"
        for rank, (name, share) in enumerate(shares.most_common(_MOST_PLACES))
        if not rank or share >= _LEAST_IN_PLACE
    ]
    return "; ".join(main) or None
