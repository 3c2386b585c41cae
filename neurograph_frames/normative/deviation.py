"""One map against a reference: its p, and the kind and place of its deviation.

A kind of deviation is stated if p passes, which allows for both statistics, and so does that kind's
own p. This is a closed test, so the chance of stating any in a healthy person is that of p.

One strong lesion lifts the diffuse statistic too. So where foci cover under a tenth of the graph, a
deviation is called diffuse only if it still passes when they are cut out of the map.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..cohort.measurements import Measurements
from ..model.regression import ALPHA
from .diffuse import find_extremes
from .focal import find_foci, with_skirts
from .ranking import Ranking, p_values
from .reference import Reference
from .statistics import DIFFUSE, EXTREME_SHARE, FOCAL


@dataclass(frozen=True)
class Deviation:
    """One person. Images are by name, on the whole graph, with NaN where nothing was tested."""

    p: dict[str, float]
    """``p`` for all together, and ``p_`` and the name for each statistic and each tested image."""
    kind: str | None
    """Focal, diffuse or both; None unless p passes."""
    z: dict[str, np.ndarray]
    """(n_widths, n_vertices)."""
    effect: np.ndarray
    """The map less what is expected."""
    foci: pd.DataFrame
    diffuse: pd.DataFrame
    spread: float
    largest_z: float
    """In size, over both images and all widths."""
    n_reaching: int
    """How many controls have a |z| as large."""
    affected: np.ndarray
    """Marks where the deviation lies."""


def compare(
    reference: Reference, values: np.ndarray, regressors: np.ndarray, atlas: Measurements
) -> Deviation:
    """Hold one map against the controls. Places get the names of the regions of ``atlas``."""
    (capped,) = reference.departures(values[None], regressors[None])
    rankings, uncapped = reference.rankings(capped), capped
    tested = {image: n for n, (image, z) in enumerate(capped.z.items()) if np.isfinite(z).any()}
    p = p_values(rankings, tested)
    if any(rankings[FOCAL].p(number) < ALPHA for number in tested.values()):
        # Capping flattens a strong focus, which would blur its peak, its size and its side.
        (uncapped,) = reference.departures(values[None], regressors[None], is_capped=False)
    foci = find_foci(reference, capped, uncapped, rankings[FOCAL], p["p"], atlas)
    diffuse_p = {
        image: max(of_image, p["p"])
        for image, of_image in _by_image(reference, rankings[DIFFUSE]).items()
    }
    if min(diffuse_p.values()) < ALPHA and _is_small(reference, foci.extent):
        rest = np.where(with_skirts(reference, capped, foci.extent), np.nan, values)
        (beside,) = reference.departures(rest[None], regressors[None])
        without_foci = _by_image(reference, reference.rankings(beside)[DIFFUSE])
        diffuse_p = {image: diffuse_p[image] for image in diffuse_p if without_foci[image] < ALPHA}
    extremes = find_extremes(reference, capped, diffuse_p, rankings[DIFFUSE], atlas)
    kind = FOCAL if foci.extent.any() else None
    if len(extremes.table):
        kind = "both" if kind else DIFFUSE
    largest_z = max(np.fmax.reduce(np.abs(z), axis=None, initial=0) for z in capped.z.values())
    return Deviation(
        p=p,
        kind=kind,
        z=reference.on_graph(capped.z),
        effect=reference.on_graph(capped.effects, slice(1))["map"][0],
        foci=foci.table,
        diffuse=extremes.table,
        spread=capped.spreads["map"],
        largest_z=float(largest_z),
        n_reaching=int((reference.largest_z.max(axis=(1, 2)) >= largest_z).sum()),
        affected=foci.affected | extremes.affected,
    )


def _by_image(reference: Reference, ranking: Ranking) -> dict[str, float]:
    """Give each image's p, corrected over the images."""
    p = ranking.p_of(ranking.scores[-1].max(axis=1))
    return dict(zip(reference.parts, p.tolist(), strict=True))


def _is_small(reference: Reference, extent: np.ndarray) -> bool:
    sizes = reference.graph.anatomy.sizes
    return bool(0 < sizes @ extent < EXTREME_SHARE * (sizes @ reference.parts["map"].inside))
