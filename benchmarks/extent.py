"""Sets the extent beside TFCE alone and nilearn's test at 8 mm, for docs/validation.md.

python benchmarks/extent.py [area] [patches] [shuffled]

Each part takes a few minutes on two cores. The peers get plain t statistics, and none of our code.
"""

import sys
from functools import cache
from itertools import product
from multiprocessing import Pool

import numpy as np
import pandas as pd
from cohorts import graph_named, people, values_of
from error_rates import dealt, groups, measure, pool, taken
from harness import fill, markdown, percent, require
from nilearn.image import smooth_img
from nilearn.mass_univariate import permuted_ols
from planted import PLACES, patch, with_patch
from scipy import stats
from tfce import tfce

import neurograph_frames as ngf
from neurograph_frames.inference.all_tests import run_tests

N_SAMPLES, N_COHORTS, N_SHUFFLED, PERMUTATIONS, TRUE_T = 16, 32, 500, 199, 3.3
HEIGHTS = {10: 3.0, 25: 1.6, 60: 1.0}
"""For each patch's FWHM in mm, its height in standard deviations between people."""
METHODS = ["nilearn, 8 mm", "TFCE alone", "Our foci alone", "Our extent"]


@cache
def faces():
    graph = graph_named("fsaverage5, default mirror")
    return graph, np.array([values_of(graph, file) for file in people("faces")["file"]])


def by_tfce(graph, maps, is_second, seed):
    """Give the sign of each vertex that passes, for a mean or for two groups."""
    random, known = np.random.default_rng(seed), np.isfinite(maps).all(axis=0)
    maps, count = maps[:, known], len(maps)
    if is_second is None:
        signs = np.vstack([np.ones(count), random.choice([-1, 1], (PERMUTATIONS, count))])
    else:
        labels = 2.0 * is_second - 1
        signs = np.vstack([labels, *(random.permutation(labels) for _ in range(PERMUTATIONS))])
        maps = maps - maps.mean(axis=0)
    r = signs @ maps / np.sqrt(count * np.square(maps).sum(axis=0))
    t = np.zeros((len(signs), len(known)), np.float32)
    t[:, known] = r * np.sqrt((count - 1 - (is_second is not None)) / (1 - r**2))
    observed, *null = tfce(t.T, adjacency=graph.adjacency, E=1, H=2).T
    return np.sign(observed) * (np.abs(observed) > np.quantile(np.abs(null).max(axis=1), 0.95))


def by_nilearn(graph, maps, is_second, seed):
    known, image = np.isfinite(maps).all(axis=0), ngf.to_image(graph, np.nan_to_num(maps).T)
    smoothed = np.vstack(list(smooth_img(image, 8).data.parts.values()))[graph.anatomy.elements].T
    tested = np.ones((len(maps), 1)) if is_second is None else 1.0 * is_second[:, None]
    test = permuted_ols(
        tested, smoothed[:, known], None, is_second is not None, PERMUTATIONS, random_state=seed
    )
    signs = np.zeros(len(known))
    signs[known] = np.sign(test["t"][0]) * (test["logp_max_t"][0] > -np.log10(0.05))
    return signs


def by_ours(cohort, seed, group=None):
    """Give the signs of the foci that are findings, and of the extent."""
    model = ({}, {}) if group is None else ({"group": group}, {"group_by": "group"})
    tests = run_tests(dealt(cohort, seed, model[0], **model[1]), *run_arguments(cohort))
    search, foci = (
        tests.by_width[0],
        tests.tables["foci"].query("image == 'map' and p_study < 0.05"),
    )
    is_focus = search.p <= foci["p_fwe"].max() if len(foci) else np.zeros(len(search.p), bool)
    reached = [extent.p < 0.05 for extent in tests.extents if extent.image == "map"]
    signs = np.sign(np.nan_to_num(search.effect))
    return signs * is_focus, signs * (reached[0] if reached else 0)


def run_arguments(cohort):
    return cohort.graph, cohort.frame, cohort.energy


def measured_pool(graph, maps):
    images = [ngf.to_image(graph, values) for values in maps]
    return measure(graph, images, missing_value=None)


def sampled_area(seeds):
    with ngf.limit_resources(threads=1):
        (graph, maps), rows = faces(), []
        measured, sizes = measured_pool(graph, maps), graph.anatomy.sizes
        for seed in seeds:
            chosen, others = np.split(np.random.default_rng(seed).permutation(len(maps)), [10])
            t = np.nan_to_num(stats.ttest_1samp(maps[others], 0).statistic)
            truth = np.sign(t) * (np.abs(t) > TRUE_T)
            peers = [test(graph, maps[chosen], None, seed) for test in (by_nilearn, by_tfce)]
            for method, signs in zip(
                METHODS, [*peers, *by_ours(taken(measured, chosen), seed)], strict=True
            ):
                areas = {"true": signs * truth > 0, "all": signs != 0, "opposed": signs * t < 0}
                row = {name: sizes @ inside for name, inside in areas.items()}
                rows.append(row | {"method": method, "truth": sizes @ np.abs(truth)})
    return pd.DataFrame(rows)


def area(processes):
    trials = pd.concat(processes.map(sampled_area, np.split(np.arange(N_SAMPLES), 2)))
    sums = trials.groupby("method", sort=False).sum()
    rows = [
        ["True area that is found", *map(percent, sums["true"] / sums["truth"])],
        [
            "Found area where the others have the opposite sign",
            *map(percent, sums["opposed"] / sums["all"]),
        ],
    ]
    fill("extent", markdown(["", *METHODS], rows))


def planted_patches(seeds):
    with ngf.limit_resources(threads=1):
        (graph, maps), group, rows = faces(), groups(20, 20), []
        cases = list(product(HEIGHTS, PLACES["cortex"]))
        shapes = [patch(graph, point, fwhm)[1] for fwhm, point in cases]
        measured, spread = measured_pool(graph, [*maps, *shapes]), maps.std(axis=0)
        for seed, (number, (fwhm, _)) in product(seeds, enumerate(cases)):
            order, shape = np.random.default_rng([seed, number]).permutation(40), shapes[number]
            gains = HEIGHTS[fwhm] * np.nanmedian(spread[shape > 0.5]) * (group == "b")
            values = maps[order] + np.outer(gains, shape)
            peers = [test(graph, values, group == "b", seed) for test in (by_nilearn, by_tfce)]
            ours = by_ours(with_patch(measured, order, 40 + number, gains), seed, group)
            hits = [(signs[shape > 0.5] > 0).any() for signs in (*peers, *ours)]
            rows.append([fwhm, *hits])
    return pd.DataFrame(rows, columns=["fwhm", *METHODS])


def patches(processes):
    seeds = np.split(np.arange(N_COHORTS // len(PLACES["cortex"])), 2)
    shares = pd.concat(processes.map(planted_patches, seeds)).groupby("fwhm").mean()
    rows = [
        [f"{fwhm} mm, {HEIGHTS[fwhm]:g} SD", *map(percent, row)] for fwhm, row in shares.iterrows()
    ]
    fill("extent-patches", markdown(["Patch", *METHODS], rows))


def has_finding(seed):
    with ngf.limit_resources(threads=1):
        cohort = pool("faces", "cortex")
        group = np.random.default_rng(seed).permutation(groups(20, 20))
        testing = dealt(cohort, seed, {"group": group}, group_by="group")
        tables = run_tests(testing, *run_arguments(cohort)).tables
        is_stated = any(
            (table["p_study"] < 0.05).any() for table in tables.values() if "p_study" in table
        )
        alone = by_tfce(cohort.graph, cohort.measurements.masked_maps(), group == "b", seed)
    return is_stated, not tables["peaks"].empty, alone.any()


def shuffled(processes):
    shares = np.mean(processes.map(has_finding, range(N_SHUFFLED)), axis=0)
    header = ["Cohorts", "With any finding", "With an extent", "TFCE alone, on the map"]
    fill("extent-null", markdown(header, [[N_SHUFFLED, *map(percent, shares)]]))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (area, patches, shuffled)}
    require("cohorts", "cortex")
    with Pool(2) as workers:
        for name in sys.argv[1:] or parts:
            parts[name](workers)
