"""The laterality of seed maps, each measured together with that of its seed's mirror image.

A seed map peaks at its seed, and so leans to the seed's side. In the mean of the pair that cancels.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd
from scipy import special

from ..graphs.anatomy import LEFT, RIGHT
from ..graphs.graph import Graph
from ..settings import FILTER_SETTINGS, Settings
from ..signals.seeds import SeedRun, correlation_maps
from ..spectral.filtering import decompose
from ..spectral.frame import Frame
from .decomposition import CentredMaps, Comparison, compare_sides
from .sides import Sides, compared_graph, laterality_index, ratio, side_weights

_ALPHA = 0.05
_MOST_SEGMENTS, _FEWEST_SEGMENTS, _FEWEST_VOLUMES = 10, 4, 10
_SEEDS_AT_ONCE = 32


def with_seed_pairs(
    comparisons: Iterable[Comparison],
    runs: Sequence[SeedRun | None],
    frame: Frame,
    settings: Settings,
) -> Iterator[Comparison]:
    """Give each seed map the sides of its pair. ``runs`` are the inputs'; other maps pass."""
    for index, maps in groupby(comparisons, lambda comparison: comparison.input_index):
        run = runs[index]
        for seed, comparison in enumerate(maps):
            if run is None or comparison.sides is None or not comparison.sides.is_corrected:
                yield comparison
                continue
            if seed == 0:
                mirrored = correlation_maps(run.series, run.mirrored_courses).T
                partners = compare_sides(
                    [CentredMaps.of(comparison.graph, mirrored)], frame, settings
                )
                t, freedom = segment_t(comparison.graph, run, frame, settings)
            partner = next(partners).sides
            assert partner is not None
            pair = _pooled(comparison.sides, partner)
            seed_li, partner_li = (
                laterality_index(s.whole_energies) for s in (comparison.sides, partner)
            )
            p = 2 * special.stdtr(freedom, -np.abs(t[seed]))
            columns = {
                "own_side": (run.sides[seed] or np.nan) * (seed_li - partner_li) / 2,
                # Segments that lean against the whole run are no evidence for its side.
                "p": np.where(t[seed] * (seed_li + partner_li) < 0, 1, p),
            }
            yield replace(comparison, sides=pair, seed_pair=columns)


def segment_t(
    graph: Graph, run: SeedRun, frame: Frame, settings: Settings
) -> tuple[np.ndarray, int]:
    """Test each pair's laterality over the run's segments. Gives t (n_seeds, n_bands), and df.

    The left less the right energy is the product of two parts of the pair's maps: the one that
    stays when the run is mirrored, and the one that changes its sign. Each segment gives the second
    part anew, and in a run without a side its product with the first is as likely to have either
    sign. So Student's t over the segments needs no model of how the maps vary in space.
    """
    n_seeds, part = run.courses.shape[1], compared_graph(graph)
    count = min(_MOST_SEGMENTS, len(run.series) // _FEWEST_VOLUMES)
    if part is None or count < _FEWEST_SEGMENTS:
        return np.full((n_seeds, frame.n_bands), np.nan), 1
    mirror = graph.whole.anatomy.mirror.matrix[part.inside][:, graph.inside]
    halves, kept = side_weights(part), part.inside[graph.inside]
    leftward = halves[LEFT][1] - halves[RIGHT][1]
    options = {name: getattr(settings, name) for name in FILTER_SETTINGS}
    products = np.zeros((count, n_seeds, frame.n_bands))
    for start in range(0, n_seeds, _SEEDS_AT_ONCE):
        seeds = slice(start, start + _SEEDS_AT_ONCE)
        both = [
            _segment_maps(run.series, courses[:, seeds], count)
            for courses in (run.courses, run.mirrored_courses)
        ]
        for maps, partners in both, both[::-1]:
            even = maps.mean(axis=0)[kept] + mirror @ partners.mean(axis=0)
            bands = decompose(part, frame, part.remove_mean(even)[0], additive=True, **options)
            for segment in range(count):
                odd = part.remove_mean(maps[segment, kept] - mirror @ partners[segment])[0]
                products[segment, seeds] += np.einsum("bvs,vs->sb", bands, leftward[:, None] * odd)
    t = ratio(products.mean(axis=0), products.std(axis=0, ddof=1) / np.sqrt(count))
    return np.where(run.has_pair[:, None], t, np.nan), count - 1


def network_table(seeds: pd.DataFrame) -> pd.DataFrame:
    """Summarize the seed pairs of each source, network and band: ``networks.tsv``."""
    is_significant = (seeds["p"] < _ALPHA).astype(float).where(seeds["p"].notna())
    shares = {
        "share_significant": is_significant,
        "share_left": is_significant * (seeds["li"] > 0),
        "share_right": is_significant * (seeds["li"] < 0),
    }
    groups = seeds.assign(**shares).groupby(["source", "network", "band"], sort=False)
    means = groups[["li", "own_side", *shares]].mean()
    return pd.concat([groups["li"].count().rename("n_seeds"), means], axis=1).reset_index()


def _segment_maps(series: np.ndarray, courses: np.ndarray, count: int) -> np.ndarray:
    """Give each segment's seed maps, (n_segments, n_vertices, n_seeds)."""
    segments = zip(np.array_split(series, count), np.array_split(courses, count), strict=True)
    maps = [correlation_maps(a - a.mean(axis=0), b - b.mean(axis=0)).T for a, b in segments]
    return np.array(maps, np.float32)


def _pooled(seed: Sides, partner: Sides) -> Sides:
    """Join two maps' sides, at equal energy in each band, so that LI is the mean of theirs."""
    totals = np.array([sides.whole_energies.sum(axis=0) for sides in (seed, partner)])
    first, second = ratio(totals.mean(axis=0) / 2, totals)[..., None]
    assert seed.product is not None and partner.product is not None
    power = first * seed.power + second * partner.power
    return Sides(seed.graph, power, 0 * power, first * seed.product + second * partner.product)
