"""How far an effect reaches: threshold-free cluster enhancement (TFCE) of its unsmoothed t.

TFCE (Smith and Nichols, 2009) gives each vertex the integral, over all thresholds h below its t, of
h² times the number of vertices in its cluster, or in a volume or network that number's root. p is
corrected by the largest |TFCE| under sign flips; an unbalanced comparison also takes shuffled
labels, and the larger p.

The search over widths in ``foci`` is the better test of whether there is an effect, and TFCE of how
far it goes. So TFCE runs only for a contrast that has a finding, and adds no false one under the
null. It misses small patches, so a focus that lies mostly outside it keeps its own outline and p.

References
----------
Smith and Nichols (2009). Threshold-free cluster enhancement: addressing problems of smoothing,
    threshold dependence and localisation in cluster inference. NeuroImage 44, 83–98.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..graphs.anatomy import SurfaceAnatomy
from ..graphs.graph import Graph
from ..model.contrasts import Contrast
from ..model.options import FOCUS_IMAGES
from ..model.regression import ALPHA, fit
from ..resources import check_cancelled, map_threads
from .foci import FocusTest, SmoothedMaps, painted, smoothed_maps
from .permutation import Family, Permutations
from .testing import Testing

N_PERMUTATIONS = 256
"""Enough for a threshold of 0.05, and each takes a few ms."""
_MAPS_AT_ONCE = 16
_OF_MAP, _OF_ASYMMETRY = ("map", "level", "spectrum"), ("asymmetry", "level_difference")


@dataclass(frozen=True)
class Extent:
    image: str
    contrast: str
    p: np.ndarray
    """On the whole graph, with NaN where untested. The extent is where it is below 0.05."""
    effect: np.ndarray
    """Without smoothing."""


def extents(
    testing: Testing, graph: Graph, tests: Sequence[FocusTest], tables: Mapping[str, pd.DataFrame]
) -> Iterator[Extent]:
    """Find the extent in each image of the contrasts that have a finding in the ``tables``."""
    contrasts = {contrast.name: contrast for contrast in testing.study.asked}
    for image in FOCUS_IMAGES:
        wanted = [
            test
            for test in tests
            if test.image == image and _is_due(testing, contrasts[test.contrast], image, tables)
        ]
        if wanted and (maps := smoothed_maps(graph, testing.measured, image, count=0)):
            for test in wanted:
                foci = tables["foci"].query("contrast == @test.contrast and image == @image")
                extent = _extent(testing, maps, contrasts[test.contrast], test, foci)
                yield (
                    extent
                    if image == "map"
                    else _in_directions_of_findings(graph, extent, foci, tables)
                )


def _in_directions_of_findings(
    graph: Graph, extent: Extent, foci: pd.DataFrame, tables: Mapping[str, pd.DataFrame]
) -> Extent:
    """A finding that the left is higher gives no second chance to say that the right is."""
    levels = tables["level_tests"]
    levels = levels[
        (levels["contrast"] == extent.contrast) & (levels["measure"] == "level_difference")
    ]
    signs = [np.sign(t) for rows in (foci, levels) for t in rows["t"][rows["p_study"] < ALPHA]]
    # On the right, the image holds right less left.
    is_kept = np.isin(np.sign(extent.effect) * graph.sides, signs) | np.isnan(extent.p)
    return replace(extent, p=np.where(is_kept, extent.p, 1))


def _is_due(
    testing: Testing, contrast: Contrast, image: str, tables: Mapping[str, pd.DataFrame]
) -> bool:
    """A side is claimed only after a finding of its own, so that it gets no second chance."""
    findings = findings_of(contrast.name, tables)
    if not testing.study.model.asks_for(image):
        return False
    if image == "asymmetry":
        return not findings.isdisjoint(_OF_ASYMMETRY)
    if contrast.kind == "mean":
        # That thickness or uptake is above 0 is no news.
        return testing.measured.has_both_signs and not findings.isdisjoint(_OF_MAP)
    return bool(findings)


def findings_of(contrast: str, tables: Mapping[str, pd.DataFrame]) -> set[str]:
    """Name the measures, levels and images in which a contrast has a finding."""
    names = set()
    tested = {"tests": "measure", "level_tests": "measure", "foci": "image", "effects": None}
    for name, column in tested.items():
        table = tables[name]
        passing = table[(table["contrast"] == contrast) & (table["p_study"] < ALPHA)]
        if len(passing):
            names |= set(passing[column]) if column else {"spectrum"}
    return names


def _extent(
    testing: Testing, maps: SmoothedMaps, contrast: Contrast, test: FocusTest, foci: pd.DataFrame
) -> Extent:
    part = maps.graph
    p, effect = tfce_p(testing, maps, contrast, test.t[0, part.inside]), test.effect[part.inside]
    for outline, focus in zip(test.outlines, foci.itertuples(), strict=True):
        outline = outline[effect[outline] * focus.t > 0]
        if focus.p_study < ALPHA and 2 * (p[outline] < ALPHA).sum() < len(outline):
            p[outline] = np.fmin(p[outline], focus.p_study)
    whole = painted(part.whole, part.inside, p[None], 1 if test.image == "asymmetry" else None)
    return Extent(test.image, test.contrast, whole[0], test.effect)


def tfce_p(testing: Testing, maps: SmoothedMaps, contrast: Contrast, t: np.ndarray) -> np.ndarray:
    """Give the corrected p of each vertex's TFCE, from the ``t`` of the unsmoothed ``maps``."""
    count = min(N_PERMUTATIONS, testing.study.model.permutations)
    flips = Permutations(testing.permutations.signs.shape[1], count, testing.seed)
    image, is_tested = maps.values[0, 0], np.isfinite(t)
    observed = np.where(is_tested, np.abs(enhanced(maps.graph, np.nan_to_num(t)[None])[0]), np.nan)
    null = np.zeros((len(flips), len(t)), np.float32)
    for block, response in testing.responses(contrast, image):
        null[:, block] = fit(contrast.design, response).null_t(flips.signs)
    p = Family(flips, _maxima(maps.graph, null * is_tested), contrast.least_p).p_fwe(observed)
    if (shuffles := testing.shuffles(contrast, len(flips))) is not None:
        for block, response in testing.responses(contrast, image):
            null[:, block] = shuffles.t(response)
        p = np.maximum(p, Family(flips, _maxima(maps.graph, null * is_tested)).p_fwe(observed))
    return p


def enhanced(graph: Graph, t: np.ndarray) -> np.ndarray:
    """Give the TFCE of maps (n_maps, n_vertices), with their signs."""
    # It imports SciPy's statistics, which are slow to load and not needed without a finding.
    from tfce import tfce

    power = 1.0 if isinstance(graph.anatomy, SurfaceAnatomy) else 0.5
    return np.asarray(tfce(t.T, adjacency=graph.adjacency, E=power, H=2.0).T)


def _maxima(graph: Graph, null: np.ndarray) -> np.ndarray:
    def largest(t: np.ndarray) -> np.ndarray:
        check_cancelled()
        return np.asarray(np.abs(enhanced(graph, t)).max(axis=1))

    batches = np.array_split(null, -(-len(null) // _MAPS_AT_ONCE))
    return np.concatenate(map_threads(largest, batches))
