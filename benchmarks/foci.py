"""Checks a focus's interval and size, and its p in skewed maps, for docs/validation.md.

python benchmarks/foci.py [planted] [skewed] [--cohorts 400]

Each part takes a few minutes on two cores.
"""

import argparse
from dataclasses import replace
from itertools import product
from multiprocessing import Pool

import numpy as np
import pandas as pd
from cohorts import graph_named, values_of
from error_rates import dealt, groups, images_of, measure, real_halves, taken
from harness import fill, markdown, percent, require
from planted import PLACES, WIDTHS, patch

import neurograph_frames as ngf
from neurograph_frames.inference.foci import focus_tests, smoothed_maps

HEIGHTS = 1.5, 3.0
"""In standard deviations between people. The lower is mostly at the edge of what is found."""
DATA_SETS = "faces", "thickness", "verb generation"


def real_maps(name):
    if name == "verb generation":
        graph, halves = real_halves()
        return graph, halves.mean(axis=1)
    graph = graph_named("fsaverage5" if name == "faces" else "fsaverage4")
    return graph, np.array([values_of(graph, image) for image in images_of(name)])


def foci_of(measured, smoothed, values, group, seed):
    testing = dealt(measured, seed, {"group": group}, group_by="group")
    return next(focus_tests(testing, replace(smoothed, values=values))).foci


def prepared(graph, maps):
    """Smoothing is linear, so each map is smoothed once and cohorts are dealt from those."""
    images = [ngf.to_image(graph, values) for values in maps]
    measured = measure(graph, images, bands=None, band_edges=[40], missing_value=None)
    return measured, smoothed_maps(graph, measured.measurements, "map")


def planted_in(job):
    name, count = job
    with ngf.limit_resources(threads=1):
        (graph, maps), random, rows = real_maps(name), np.random.default_rng(0), []
        place, size = "cerebellum" if name == "verb generation" else "cortex", min(len(maps), 40)
        shapes = list(product(PLACES[place], WIDTHS[place]))
        patches = [patch(graph, point, fwhm)[1] for point, fwhm in shapes]
        measured, smoothed = prepared(graph, [*maps, *patches])
        group, spread = groups(size // 2, size // 2), np.nanstd(maps, axis=0)
        cohort = taken(measured, np.arange(size))
        for seed in range(count):
            number, height = seed % len(shapes), HEIGHTS[seed // len(shapes) % 2]
            gain = height * np.nanmedian(spread[patches[number] > 0.5])
            truth = gain * smoothed.values[:, 0, len(maps) + number]
            values = smoothed.values[:, :, random.permutation(len(maps))[:size]]
            values[:, 0, group == "b"] += truth[:, None]
            foci = foci_of(cohort, smoothed, values, group, seed)
            row = {"data": name, "height": height}
            if len(foci):
                first = foci.iloc[0]
                offsets = smoothed.graph.positions - first[["x", "y", "z"]].to_numpy(float)
                true_effect = truth[first["width"], np.linalg.norm(offsets, axis=1).argmin()]
                row["holds"] = float(first["ci_low"] <= true_effect <= first["ci_high"])
                row["ratio"] = first["size"] / (graph.anatomy.sizes @ (patches[number] >= 0.5))
            rows.append(row)
    return pd.DataFrame(rows)


def planted(count):
    with Pool(2) as processes:
        table = pd.concat(processes.map(planted_in, [(name, count) for name in DATA_SETS], 1))
    rows = [
        [
            *key,
            f"{trials['holds'].count()} of {len(trials)}",
            percent(trials["holds"].mean()),
            "{:.2f} ({:.2f}–{:.2f})".format(*trials["ratio"].quantile([0.5, 0.25, 0.75])),
        ]
        for key, trials in table.groupby(["data", "height"], sort=False)
    ]
    header = ["Data", "Height (SD)", "With a focus", "Interval holds it", "Size ÷ truth"]
    fill("foci", markdown(header, rows))


def skewed_in(job):
    (name, sigma), count = job
    with ngf.limit_resources(threads=1):
        (graph, maps), random = real_maps(name), np.random.default_rng(0)
        # Each real person's departure from the mean makes their pattern of simulated burden.
        z = (maps - np.nanmean(maps, axis=0)) / np.maximum(np.nanstd(maps, axis=0), 1e-9)
        pool = [*np.exp(0.5 * z.clip(-4, 4)), *np.exp(0.5 * -z.clip(-4, 4))]
        measured, smoothed = prepared(graph, pool)
        cohort, hits = taken(measured, np.arange(48)), 0
        for seed in range(count):
            burden = np.exp(sigma * random.normal(size=(48, 1))).astype(np.float32)
            values = burden * smoothed.values[:, :, random.permutation(len(pool))[:48]]
            hits += len(foci_of(cohort, smoothed, values, groups(40, 8), seed)) > 0
    return [name, sigma, percent(hits / count)]


def skewed(count):
    jobs = [(job, count) for job in product(DATA_SETS[1:], (0.0, 0.75, 1.5))]
    with Pool(2) as processes:
        rows = processes.map(skewed_in, jobs, 1)
    fill("skewed", markdown(["Patterns from", "SD of log burden", "With a focus"], rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (planted, skewed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--cohorts", type=int, default=400)
    args = parser.parse_args()
    require("cohorts", "cortex")
    for name in args.parts:
        parts[name](args.cohorts)
