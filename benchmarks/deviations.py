"""Measures how often single people are flagged against controls, and what that costs.

python benchmarks/deviations.py [rates] [speed] [--splits 60]

The parts fill tables of docs/validation.md and docs/performance.md, in about 15 and 5 minutes.
"""

import argparse
import tempfile
import time
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from cohorts import graph_named, people, values_of
from harness import DATA, fill, markdown, percent, require, time_command

import neurograph_frames as ngf
from neurograph_frames.graphs.anatomy import LEFT, RIGHT
from neurograph_frames.normative.deviation import compare
from neurograph_frames.normative.ranking import p_values
from neurograph_frames.normative.reference import Reference

GRAPH = "fsaverage5, default mirror"
COHORTS = {"thickness": (90, 30), "faces": (30,)}
"""How many of each are controls. The others are kept out."""
SIZES = {"under 10": (1, 10), "10 to 50": (10, 50), "over 50": (50, np.inf)}
"""The lesions' areas on the cortex, in cm²."""
OTHER_NETWORKS = "Vis", "SomMot", "DorsAttn", "SalVentAttn", "Limbic", "Cont"
SHAPES_A_NETWORK = 24
KEPT_OUT_A_SPLIT, LOSSES_A_SPLIT = 39, 12
"""At most so many others are tested as they are, and so many with each kind of loss."""
P_NAMES = "p_focal", "p_diffuse", "p", "p_map", "p_asymmetry"
KIND_NAMES = "focal", "diffuse", "both"


def lesion_shapes(graph):
    """Each lesion's share of every vertex, for those that reach the cortex of one side."""
    files, settings = sorted(DATA.glob("lesions/*.nii.gz")), ngf.Settings(missing_value=None)
    masks = (ngf.read_signals(graph, file, settings) for file in files)
    shapes = np.array([(signals.values + signals.band0())[:, 0] for signals in masks])
    areas = [shapes @ (graph.anatomy.sizes * (graph.sides == side)) / 100 for side in (1, -1)]
    kept = (np.maximum(*areas) >= 1) & (np.minimum(*areas) < 0.1 * np.maximum(*areas))
    return shapes[kept], np.add(*areas)[kept], np.where(areas[0] > areas[1], "left", "right")[kept]


def schaefer_names(graph):
    """Each vertex's parcel, such as 7Networks_LH_Default_PFC_1."""
    names = []
    for side in "lr":
        file = DATA / f"cortex/fsaverage5/{side}h.schaefer-100_mics.annot"
        labels, _, parcels = nib.freesurfer.read_annot(file)
        names.append(np.array(parcels).astype(str)[labels])
    return np.concatenate(names)[graph.anatomy.elements]


def network_shapes(graph, random):
    """Simulated losses of whole networks, in SD. Each parcel loses 0.5 to 1.5 times the mean."""
    names = schaefer_names(graph)
    parcels, shapes, facts = np.unique(names, return_inverse=True)[1], [], []
    for number in range(SHAPES_A_NETWORK):
        side, code = [("left", LEFT), ("right", RIGHT)][number % 2]
        other = OTHER_NETWORKS[number % len(OTHER_NETWORKS)]
        for case, network, depth, planted_side in (
            ("default, 2 SD", "Default", 2, "both"),
            ("default, 3.5 SD", "Default", 3.5, "both"),
            ("default on one side, 3.5 SD", "Default", 3.5, side),
            ("one of the other six, 3.5 SD", other, 3.5, "both"),
        ):
            inside = np.char.find(names, f"_{network}_") >= 0
            inside &= (graph.sides == code) | (planted_side == "both")
            shapes.append(depth * inside * random.uniform(0.5, 1.5, parcels.max() + 1)[parcels])
            facts.append({"planted": "network", "case": case, "true_side": planted_side})
    return np.array(shapes), pd.DataFrame(facts)


def cohort_and_losses(name, lesions, networks):
    """A cohort's maps and regressors, the losses in its units, and what names its places."""
    graph, rows = graph_named(GRAPH), people(name)
    maps = np.array([values_of(graph, list(f) if name == "thickness" else f) for f in rows["file"]])
    small = ngf.group_analysis(graph, list(rows["file"][:6]), band_edges=[40], permutations=1)
    maps[:, np.isnan(maps).mean(axis=0) > 0.1] = np.nan
    sd = np.nanmedian(maps.std(axis=0))
    if name == "thickness":
        # These maps were smoothed by 20 mm, and so is the loss.
        losses = np.vstack([lesions, sd * networks])
        losses = ngf.smooth(graph, losses.T, 20**2 / (16 * np.log(2))).T
        regressors = np.column_stack([np.ones(len(maps)), rows["age"]])
    else:
        losses, regressors = sd * np.vstack([3 * lesions, networks]), np.ones((len(maps), 1))
    atlas = small._result.cohort.measurements
    return maps.astype(np.float32), regressors, losses.astype(np.float32), atlas


def outcome(reference, departure):
    """Which p pass, and which tests of one image at one width would."""
    p = p_values(reference.rankings(departure), {"map": 0, "asymmetry": 1})
    record = {name: value < 0.05 for name, value in p.items()}
    # The usual test at one width ranks the largest |z| as it is.
    largest = np.array([np.nanmax(np.abs(z), axis=1) for z in departure.z.values()])
    ranks = (1 + (reference.largest_z >= largest).sum(axis=0)) / (len(reference.spreads) + 1)
    for image, row in zip(departure.z, ranks < 0.05, strict=True):
        record |= {
            f"{image}, {width.fwhm:g} mm": hit
            for width, hit in zip(reference.widths, row, strict=True)
        }
    return record


def statement(deviation):
    """The kind, the first focus's side, and the side of the first diffuse sentence."""
    record = {"kind": deviation.kind}
    if deviation.kind != "diffuse":
        record["focus_side"] = deviation.foci["side"].iloc[0]
    if deviation.kind != "focal":
        first = deviation.diffuse.sort_values("image", ascending=False, kind="stable").iloc[0]
        record["diffuse_side"] = first["side"]
    return record


def trials(cohort, n_controls, splits, plantings):
    """Deal controls and others. All others are tested as they are, and some with a loss."""
    maps, regressors, losses, atlas = cohort
    random, records = np.random.default_rng(0), []
    for _ in range(splits):
        controls, others = np.split(random.permutation(len(maps)), [n_controls])
        reference = Reference.of(graph_named(GRAPH), maps[controls], regressors[controls])
        healthy = others[:KEPT_OUT_A_SPLIT]
        chosen = plantings.groupby("planted").sample(LOSSES_A_SPLIT, random_state=random)
        rows = np.concatenate([healthy, random.choice(others, len(chosen))])
        values = maps[rows]
        values[len(healthy) :] -= losses[chosen.index]
        facts = [{"planted": "nothing"}] * len(healthy) + chosen.to_dict("records")
        for number, departure in enumerate(reference.departures(values, regressors[rows])):
            record = facts[number] | outcome(reference, departure)
            if record["p"] and record["planted"] != "nothing":
                traits = regressors[rows[number]]
                record |= statement(compare(reference, values[number], traits, atlas))
            records.append(record)
    return pd.DataFrame(records)


def found_by_each(planted):
    return [len(planted), *(percent(planted[p].mean()) for p in ("p_focal", "p_diffuse", "p"))]


def as_stated(planted, sides):
    """Count each kind among what was found, and the right and wrong among the ``sides`` stated."""
    found, sides = planted[planted["p"]], sides.reindex(planted.index).dropna()
    is_right = sides == planted["true_side"][sides.index]
    is_wrong = sides.isin(["left", "right"]) & ~is_right
    kinds = " / ".join(str((found["kind"] == kind).sum()) for kind in KIND_NAMES)
    return [kinds, *(f"{hits.sum()} of {len(sides)}" for hits in (is_right, is_wrong))]


def rates(splits):
    graph = graph_named(GRAPH)
    lesions, areas, sides = lesion_shapes(graph)
    networks, facts = network_shapes(graph, np.random.default_rng(0))
    of_lesions = pd.DataFrame({"planted": "lesion", "area": areas, "true_side": sides})
    plantings = pd.concat([of_lesions, facts], ignore_index=True)
    rows = {"kept-out": [], "lesions": [], "one-width": [], "thinned-networks": []}
    for name, counts in COHORTS.items():
        cohort = cohort_and_losses(name, lesions, networks)
        for count in counts:
            table, data = trials(cohort, count, splits, plantings), f"{name}, {count}"
            healthy, lesioned, thinned = (
                table[table["planted"] == what] for what in ("nothing", "lesion", "network")
            )
            first_sides = lesioned["focus_side"].fillna(lesioned["diffuse_side"])
            flagged = [percent(healthy[p].mean()) for p in P_NAMES]
            rows["kept-out"].append([name, count, len(healthy), *flagged])
            for label, limits in (SIZES | {"**all**": (0, np.inf)}).items():
                sized = lesioned[lesioned["area"].between(*limits)]
                rows["lesions"].append(
                    [data, label, *found_by_each(sized), *as_stated(sized, first_sides)]
                )
            singles = lesioned.filter(like=" mm").mean()
            best = [singles.filter(like=image).idxmax() for image in ("map", "asymmetry")]
            cells = [percent(lesioned[key].mean()) for key in ("p", "map, 0 mm")]
            cells += [f"{percent(singles[key])} ({key.split(', ')[1]})" for key in best]
            rows["one-width"].append([data, *cells])
            for case, part in *thinned.groupby("case"), ("**all**", thinned):
                rows["thinned-networks"].append(
                    [data, case, *found_by_each(part), *as_stated(part, part["diffuse_side"])]
                )
    found = ["Plantings", "`p_focal`", "`p_diffuse`", "`p`", "Called focal / diffuse / both"]
    found += ["Side right", "Side wrong"]
    headers = {
        "kept-out": ["Data", "Controls", "Comparisons", *(f"`{p}`" for p in P_NAMES)],
        "lesions": ["Data, controls", "Lesion (cm²)", *found],
        "one-width": [
            "Data, controls",
            "`p`",
            "Unsmoothed map",
            "Map at its best width",
            "Asymmetry at its best",
        ],
        "thinned-networks": ["Data, controls", "Network", *found],
    }
    for name, header in headers.items():
        fill(name, markdown(header, rows[name]))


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
    parts = {part.__name__: part for part in (rates, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--splits", type=int, default=60)
    args = parser.parse_args()
    require("cohorts", "cortex", "lesions")
    for name in args.parts:
        parts[name](args.splits)
