"""Measures how often single people are flagged against controls, and what that costs.

python benchmarks/deviations.py [lesions] [speed] [--splits 60]

The parts fill tables of docs/validation.md and docs/performance.md, in about 20 and 5 minutes.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from cohorts import graph_named, people, values_of
from harness import DATA, fill, markdown, percent, require, time_command

import neurograph_frames as ngf
from neurograph_frames.normative.reference import Reference, discount

GRAPH = "fsaverage5, default mirror"
COHORTS = {"thickness": 90, "faces": 30}
"""How many of each are controls. The others are kept out."""
SIZES = {"under 10": (1, 10), "10 to 50": (10, 50), "over 50": (50, np.inf)}
"""The lesions' areas on the cortex, in cm²."""
LESIONS_A_SPLIT = 12


def lesion_shapes(graph):
    """Each lesion's share of every vertex, for those that reach the cortex of one side."""
    files, settings = sorted(DATA.glob("lesions/*.nii.gz")), ngf.Settings(missing_value=None)
    masks = (ngf.read_signals(graph, file, settings) for file in files)
    shapes = np.array([(signals.values + signals.band0())[:, 0] for signals in masks])
    areas = [shapes @ (graph.anatomy.sizes * (graph.sides == side)) / 100 for side in (1, -1)]
    kept = (np.maximum(*areas) >= 1) & (np.minimum(*areas) < 0.1 * np.maximum(*areas))
    return shapes[kept], np.add(*areas)[kept], np.where(areas[0] > areas[1], "left", "right")[kept]


def trials(name, splits, shapes):
    graph, rows = graph_named(GRAPH), people(name)
    maps = np.array([values_of(graph, list(f) if name == "thickness" else f) for f in rows["file"]])
    # A comparison names its foci's places from a cohort's measurements.
    small = ngf.group_analysis(graph, list(rows["file"][:6]), band_edges=[40], permutations=1)
    measurements = small._result.cohort.measurements
    maps[:, np.isnan(maps).mean(axis=0) > 0.1] = np.nan
    if name == "thickness":
        # These maps were smoothed by 20 mm, and so is the loss.
        losses = ngf.smooth(graph, 1.0 * shapes.T, 20**2 / (16 * np.log(2))).T
        regressors = np.column_stack([np.ones(len(maps)), rows["age"]])
    else:
        losses, regressors = 3 * np.nanmedian(maps.std(axis=0)) * shapes, np.ones((len(maps), 1))
    random, records = np.random.default_rng(0), []
    for _ in range(splits):
        controls, others = np.split(random.permutation(len(maps)), [COHORTS[name]])
        reference = Reference.of(graph, maps[controls].astype(np.float32), regressors[controls])
        # The usual test at one width ranks the largest |z| as it is.
        largest_in_controls = reference.strengths * discount(reference.spreads)[..., None]
        cases = [(person, None) for person in others[:10]]
        cases += zip(
            random.choice(others, LESIONS_A_SPLIT),
            random.choice(len(shapes), LESIONS_A_SPLIT, replace=False),
            strict=True,
        )
        for person, lesion in cases:
            values = maps[person] - (0 if lesion is None else losses[lesion])
            comparison = reference.compare(
                values.astype(np.float32), regressors[person], measurements
            )
            largest_z = np.array([np.nanmax(np.abs(z), axis=1) for z in comparison.z.values()])
            ranks = (1 + (largest_in_controls >= largest_z).sum(axis=0)) / (len(controls) + 1)
            record = {"lesion": lesion, "flagged": comparison.p["p"] < 0.05}
            record |= {key: comparison.p[key] < 0.05 for key in ("p_map", "p_asymmetry")}
            record["side"] = comparison.foci["side"].iloc[0] if record["flagged"] else None
            for image, row in zip(comparison.z, ranks < 0.05, strict=True):
                record |= {
                    f"{image}, {width.fwhm:g} mm": hit
                    for width, hit in zip(reference.widths, row, strict=True)
                }
            records.append(record)
    return pd.DataFrame(records)


def lesions(splits):
    shapes, areas, sides = lesion_shapes(graph_named(GRAPH))
    healthy_rows, lesion_rows = [], []
    for name in COHORTS:
        table = trials(name, splits, shapes)
        kept_out, planted = table[table["lesion"].isna()], table.dropna(subset="lesion")
        rates = (percent(kept_out[key].mean()) for key in ("flagged", "p_map", "p_asymmetry"))
        healthy_rows.append([name, COHORTS[name], len(kept_out), *rates])
        lesion = planted["lesion"].to_numpy(int)
        singles = planted.filter(like=" mm").mean()
        best = [singles.filter(like=image).idxmax() for image in ("map", "asymmetry")]
        planted = planted.assign(area=areas[lesion], is_right=planted["side"] == sides[lesion])
        planted["is_wrong"] = planted["side"].isin(["left", "right"]) & ~planted["is_right"]
        for label, limits in (SIZES | {"**all**": (0, np.inf)}).items():
            of_size = planted[planted["area"].between(*limits)]
            cells = [percent(of_size[key].mean()) for key in ("flagged", "map, 0 mm")]
            cells += [f"{percent(of_size[key].mean())} ({key.split(', ')[1]})" for key in best]
            cells += [
                percent(of_size.query("flagged")[key].mean()) for key in ("is_right", "is_wrong")
            ]
            lesion_rows.append([name, label, len(of_size), *cells])
    header = ["Data", "Controls", "Comparisons", "`p`", "`p_map`", "`p_asymmetry`"]
    fill("kept-out", markdown(header, healthy_rows))
    header = [
        "Data",
        "Lesion (cm²)",
        "Plantings",
        "Found",
        "Unsmoothed map",
        "Map at its best width",
    ]
    fill(
        "lesions",
        markdown([*header, "Asymmetry at its best", "Side right", "Side wrong"], lesion_rows),
    )


def speed(_):
    """Time further people against a fitted reference, and the command on 1,000 controls."""
    graph, table = graph_named(GRAPH), []
    for name, covariates in ("faces", []), ("thickness", ["age"]):
        rows, durations = people(name), []
        files = [list(file) if name == "thickness" else file for file in rows["file"]]
        controls = ngf.group_analysis(graph, rows[:-6].assign(file=files[:-6]), permutations=1)
        for row in range(-6, 0):
            start, person = time.perf_counter(), rows.iloc[[row]].assign(file=[files[row]])
            ngf.deviations(controls, person, covariates=covariates)
            durations.append(time.perf_counter() - start)
        table.append(
            [f"{name}: {len(rows) - 6} controls and one person", f"{durations[0]:.1f}", ""]
        )
        table.append([f"{name}: one more (median of 5)", f"{np.median(durations[1:]):.2f}", ""])

    maps, random = np.array([values_of(graph, pair) for pair in files]), np.random.default_rng(0)
    mixed = (
        maps.mean(axis=0) + random.normal(size=(1000, 129)) @ (maps - maps.mean(axis=0)) / 129**0.5
    )
    images = [ngf.to_image(graph, values) for values in mixed]
    with tempfile.TemporaryDirectory() as folder:
        large_cohort = ngf.group_analysis(
            graph, images, band_edges=[30, 15], permutations=1, tolerance=0.02
        )
        words = large_cohort.save(Path(folder, "controls")), *files[0], "-o", Path(folder, "out")
        seconds, peak = time_command("ngf", "deviations", *words)
    table.append(["`ngf deviations`, 1,000 simulated controls", f"{seconds:.0f}", f"{peak:.2f}"])
    fill("deviation-speed", markdown(["Job on fsaverage5", "Seconds", "Peak GB"], table))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (lesions, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--splits", type=int, default=60)
    args = parser.parse_args()
    require("cohorts", "lesions")
    for name in args.parts:
        parts[name](args.splits)
