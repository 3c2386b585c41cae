"""Checks what is said about the two sides, for docs/validation.md.

python benchmarks/sides.py [symmetric] [seeds] [--runs 120]

Each part takes a few minutes on two cores.
"""

import argparse

import numpy as np
import pandas as pd
from cohorts import DATA, graph_named, on_mesh, people, through_spheres
from error_rates import atlas_of
from harness import fill, markdown, percent, require
from scipy import signal

import neurograph_frames as ngf
from neurograph_frames.pipelines.maps import analyze_sources
from neurograph_frames.signals.inputs import sources_from, with_companions

SCHAEFER = [DATA / f"cortex/fsaverage5/{side}h.schaefer-100_mics.annot" for side in "lr"]
N_VOLUMES, N_BANDS = 200, 4
SEED_SETTINGS = ngf.Settings(bands=N_BANDS, signal_type="timeseries")


def findings_about_sides(result):
    tests = pd.concat([result.tests, result.level_tests.query("measure != 'level'")])
    significant, foci = tests.query("p_study < 0.05"), result.foci.query("image == 'asymmetry'")
    is_whole = significant["region"] == "all"
    return [(foci["p_study"] < 0.05).sum(), is_whole.sum(), (~is_whole).sum()]


def symmetric(_):
    """Average each map with its mirror image under FreeSurfer's spheres, which the graph lacks."""
    graph, rows = graph_named("fsaverage5, default mirror"), []
    for cohort in "thickness", "language", "faces":
        values = np.column_stack([on_mesh(graph, file) for file in people(cohort)["file"]])
        for name, maps in ("symmetric", (values + through_spheres(values)) / 2), ("real", values):
            images = [ngf.to_image(graph, column[graph.anatomy.elements]) for column in maps.T]
            result = ngf.group_analysis(graph, images, regions=SCHAEFER)
            rows.append([cohort, name, *findings_about_sides(result)])
    header = ["Cohort", "Maps", "Foci of asymmetry", "Tests of the whole graph", "Tests in regions"]
    fill("symmetric", markdown(header, rows))


def simulated_run(graph, random, left_gain):
    """Smooth noise with a memory of some volumes, and networks that are alike on both sides."""
    shape = graph.n_vertices, N_VOLUMES
    noise = ngf.smooth(graph, random.normal(size=shape), 6 if graph.kind == "beltrami" else 1)
    mirrored = np.column_stack([np.abs(graph.positions[:, 0]), graph.positions[:, 1:]])
    waves = np.cos(mirrored @ np.random.default_rng(0).normal(0, 0.08, (3, 6)) + np.arange(6))
    if graph.kind == "beltrami":
        waves = (waves + graph.anatomy.mirror.of_known(waves)) / 2
    networks = np.nan_to_num(waves) * np.where(graph.sides > 0, left_gain, 1)[:, None]
    series = noise / noise.std() + 0.4 * networks @ random.normal(size=(6, N_VOLUMES))
    return ngf.to_image(graph, 100 + signal.lfilter([1], [1, -0.5], series))


def blocks_of(graph):
    labels = np.zeros(graph.n_vertices)
    for axis, count in enumerate([4, 3, 2]):
        along = graph.positions[:, axis]
        labels = count * labels + np.digitize(
            along, np.quantile(along, np.arange(1, count) / count)
        )
    return ngf.to_image(graph, labels + 1)


def seeds(count):
    rows, random = [], np.random.default_rng(0)
    for place, name in ("cerebellum", "cerebellum, 3 mm"), ("cortex", "fsaverage4"):
        graph = graph_named(name)
        atlas = atlas_of(place) if place == "cortex" else blocks_of(graph)
        for gain, n_runs in (1, count), (1.5, count // 8):
            tables = []
            for _ in range(n_runs):
                run = with_companions(sources_from(simulated_run(graph, random, gain)), seeds=atlas)
                result = analyze_sources(graph, run, SEED_SETTINGS)
                tables.append(result.table("laterality").dropna(subset="p"))
            table = pd.concat(tables)
            is_found = (table["p"] < 0.05) & ((table["li"] > 0) | (gain == 1))
            shares = is_found.groupby(table["band"]).mean()
            rows.append([place, "none" if gain == 1 else "left", n_runs, *map(percent, shares)])
    bands = [f"band {band + 1}" for band in range(N_BANDS)]
    fill("seed-pairs", markdown(["Graph", "Planted side", "Runs", *bands], rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (symmetric, seeds)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--runs", type=int, default=120)
    args = parser.parse_args()
    require("cohorts", "cortex", "cerebellum")
    for name in args.parts:
        parts[name](args.runs)
