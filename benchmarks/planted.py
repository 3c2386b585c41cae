"""Plants patches in real maps, and checks the place, sign and scale that are reported.

python benchmarks/planted.py [--cohorts 12]

It fills a table of docs/validation.md, in about five minutes on two cores.
"""

import argparse
from itertools import product
from multiprocessing import Pool

import numpy as np
import pandas as pd
from cohorts import graph_named, people, values_of
from error_rates import dealt, groups, measure, real_halves, remade
from harness import fill, markdown, percent, require
from scipy.sparse import csgraph

import neurograph_frames as ngf
from neurograph_frames.inference.foci import focus_tests, smoothed_maps
from neurograph_frames.inference.scales import scale_tests

PLACES = {
    "cortex": [(-58, -20, 2), (42, 30, 25), (-30, -70, 45), (8, 45, 20)],
    "cerebellum": [(24, -52, -25), (-30, -70, -30), (20, -68, -50), (-36, -55, -48)],
}
WIDTHS = {"cortex": (10, 20, 40), "cerebellum": (10, 15, 25)}
HEIGHTS = (3.0, 2.0, 1.5)
"""In standard deviations between people, from the narrowest patch to the widest."""
CLEAR = 0.01


def real_maps(place):
    if place == "cerebellum":
        graph, halves = real_halves()
        return graph, halves.mean(axis=1)
    graph = graph_named("fsaverage5")
    return graph, np.array([values_of(graph, file) for file in people("faces")["file"]])


def patch(graph, point, fwhm):
    """A Gaussian around the vertex nearest a point; on a mesh, by the distance along it."""
    centre = np.linalg.norm(graph.positions - point, axis=1).argmin()
    distance = np.linalg.norm(graph.positions - graph.positions[centre], axis=1)
    if graph.kind == "beltrami":
        edges = graph.adjacency.tocoo(copy=True)
        edges.data = np.linalg.norm(graph.positions[edges.row] - graph.positions[edges.col], axis=1)
        distance = csgraph.dijkstra(edges.tocsr(), indices=centre)
    return graph.positions[centre], np.exp(-4 * np.log(2) * np.square(distance / fwhm))


def true_wavelength(graph, values):
    """The geometric mean over the patch's own spectrum, in 30 bands and without any noise."""
    shortest = 9 if graph.kind == "beltrami" else 12
    edges = np.geomspace(400, shortest, 29)
    energy = ngf.estimate_energy(graph, values[:, None]).in_bands(
        ngf.wavelength_frame(graph, edges)
    )
    step = np.sqrt(edges[0] / edges[1])
    return np.exp(energy @ np.log(np.append(edges * step, edges[-1] / step)) / energy.sum())


def with_patch(measured, order, patch_row, gains):
    """Put the people in an ``order``, and add the pool's ``patch_row`` to each, times a gain."""

    def plant(values, name=""):
        return values[order] + np.multiply.outer(gains, values[patch_row]).astype(values.dtype)

    return remade(measured, plant)


def reported(cohort, group, seed, centre, sign):
    """Compare two groups, and say how the first focus and the wavelength came out."""
    testing = dealt(cohort, seed, {"group": group}, group_by="group")
    smoothed = smoothed_maps(cohort.graph, cohort.measurements, "map")
    focus_test = next(focus_tests(testing, smoothed))
    _, effects = next(scale_tests(testing, smoothed, cohort.frame, [focus_test]))
    foci = focus_test.foci
    outcome = {"wrong": (foci["t"] * sign < 0).any()}
    if len(foci) and foci["p_fwe"].iloc[0] <= CLEAR:
        outcome["miss"] = np.linalg.norm(foci[["x", "y", "z"]].iloc[0] - centre)
        outcome |= effects.iloc[0][["wavelength_mm", "ci_low", "ci_high", "basis"]].to_dict()
    return outcome


def trials(job):
    place, count = job
    with ngf.limit_resources(threads=1):
        graph, maps = real_maps(place)
        size, spread = len(maps), np.std(maps, axis=0)
        group = groups(size // 2, size // 2)
        cases = list(product(PLACES[place], zip(WIDTHS[place], HEIGHTS, strict=True)))
        centres, shapes = zip(
            *(patch(graph, point, fwhm) for point, (fwhm, _) in cases), strict=True
        )
        # Filtering is linear, so each patch is measured once, beside the people.
        images = [ngf.to_image(graph, values) for values in (*maps, *shapes)]
        measured = measure(graph, images, bands=None, band_edges=[40], missing_value=None)
        random, rows = np.random.default_rng(0), []
        for number, (_, (fwhm, height)) in enumerate(cases):
            case = {"place": place, "fwhm": fwhm, "truth": true_wavelength(graph, shapes[number])}
            peak = height * np.nanmedian(spread[shapes[number] > 0.5])
            for seed in range(count):
                sign = (-1) ** seed
                gains = sign * peak * (group == "b")
                cohort = with_patch(measured, random.permutation(size), size + number, gains)
                rows.append(case | reported(cohort, group, seed, centres[number], sign))
    return pd.DataFrame(rows)


def summary(name, fwhm, outcomes):
    clear = outcomes.dropna(subset="miss")
    scaled = clear.dropna(subset="wavelength_mm")
    holds = (scaled["ci_low"] <= scaled["truth"]) & (scaled["truth"] <= scaled["ci_high"])
    return [
        *(name, fwhm, f"{len(clear)} of {len(outcomes)}"),
        *map(percent, [(clear["miss"] <= 10).mean(), clear["wrong"].mean()]),
        *(len(scaled), percent(holds.mean())),
        f"{(scaled['wavelength_mm'] / scaled['truth']).median():.2f}",
        f"{(scaled['ci_high'] / scaled['ci_low']).median():.1f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=12, help="for each place and width")
    count = parser.parse_args().cohorts
    require("cohorts", "cortex")
    with Pool(2) as processes:
        table = pd.concat(processes.map(trials, [(place, count) for place in PLACES]))
    lines = [
        summary(*key, outcomes) for key, outcomes in table.groupby(["place", "fwhm"], sort=False)
    ]
    header = ["Graph", "FWHM (mm)", "Clearly found", "Within 10 mm", "Wrong sign"]
    header += ["Given a wavelength", "Interval holds it", "Estimate ÷ truth", "Upper ÷ lower end"]
    fill("planted", markdown(header, [*lines, summary("**all**", "", table)]))
