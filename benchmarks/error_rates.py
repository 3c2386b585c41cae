"""Measures the group tests' false findings and power on the real cohorts, for docs/validation.md.

python benchmarks/error_rates.py [unlike] [findings] [power] [--cohorts 500]

Each person is measured once, and cohorts are then dealt from those measurements. The first two
parts take about an hour on two cores.
"""

import argparse
from dataclasses import dataclass, replace
from functools import cache
from multiprocessing import Pool
from unittest import mock

import nibabel as nib
import numpy as np
import pandas as pd
from cohorts import DATA, flipped_volume, graph_named, on_fsaverage4, people, values_of
from harness import fill, markdown, percent, require
from scipy import stats

import neurograph_frames as ngf
from neurograph_frames.cohort.measurements import Measurements
from neurograph_frames.inference.all_tests import run_tests
from neurograph_frames.inference.measure_tests import table_of_tests
from neurograph_frames.inference.testing import Testing
from neurograph_frames.io.tables.table import as_table
from neurograph_frames.measures.sides import mean_of_known
from neurograph_frames.model.options import Model
from neurograph_frames.model.study import plan_study
from neurograph_frames.people.participants import People

PERMUTATIONS = 199
GRAPHS = {"cerebellum": "cerebellum, 3 mm", "cortex": "fsaverage4"}
TO_TEST_SCALE = {"energy": (np.log, np.exp), "homotopy": (np.arctanh, np.tanh)}
MEANS = {}
"""Each pool's mean of each array, kept from one cohort to the next."""


@dataclass(frozen=True)
class Measured:
    """What ``ngf group`` measured in some maps, with the graph and the bands that it used."""

    measurements: Measurements
    graph: ngf.Graph
    frame: ngf.Frame
    energy: ngf.Energy

    @property
    def n_maps(self):
        return len(self.measurements.inputs)


def images_of(cohort):
    if cohort == "faces":
        return [nib.load(file) for file in people("faces")["file"]]
    pairs = people("thickness")["file"]
    return [on_fsaverage4(*(nib.load(f).get_fdata().ravel() for f in pair)) for pair in pairs]


def atlas_of(place):
    if place == "cerebellum":
        return DATA / "cerebellum/atl-Anatom_space-SUIT_dseg.nii.gz"
    files = (DATA / f"cortex/fsaverage5/{side}h.schaefer-100_mics.annot" for side in "lr")
    return on_fsaverage4(*(nib.freesurfer.read_annot(file)[0] for file in files))


def measure(graph, images, owners=None, columns=None, **options):
    """Run ``ngf group`` on a pool of maps, in order. ``owners`` numbers each map's person."""
    owners = np.arange(len(images)) if owners is None else owners
    table = pd.DataFrame({"participant_id": [f"p{n:04d}" for n in owners], "file": images})
    table = table.assign(**columns or {})
    options = {"bands": 3, "permutations": 1, "ignore_space": True} | options
    result = ngf.group_analysis(graph, table, **options)._result
    return Measured(result.cohort.measurements, graph, result.bands.frame, result.energy)


@cache
def pool(cohort, place, has_atlas=False):
    regions = [atlas_of(place)] if has_atlas else []
    return measure(graph_named(GRAPHS[place]), images_of(cohort), regions=regions)


def remade(measured, change, with_images=True):
    """Apply one change to everything that has a row for each person."""
    old = measured.measurements
    measures = {name: change(values, name) for name, values in old.measures.items()}
    new = replace(old, measures=measures, inputs=old.inputs[: len(measures["li"])])
    if with_images:
        new = replace(new, images=change(old.images), maps=change(old.maps))
    return replace(measured, measurements=new)


def taken(measured, rows, with_images=True):
    return remade(measured, lambda values, name="": values[rows], with_images)


def mixed(measured, rows, weights):
    """New people, who deviate from the pool's mean by weighted sums of real people's deviations."""

    def mix(values, name=""):
        if name == "confined":
            return values[rows[: len(weights)]]
        to_scale, from_scale = TO_TEST_SCALE.get(name, (np.asarray, np.asarray))
        key = id(values), name
        values = to_scale(values)
        if key not in MEANS:
            MEANS[key] = mean_of_known(values).astype(values.dtype)
        deviations = values[rows] - MEANS[key]
        is_missing = np.isnan(deviations)
        deviations[is_missing] = 0
        mixtures = MEANS[key] + np.tensordot(weights.astype(values.dtype), deviations, 1)
        mixtures[is_missing[: len(weights)]] = np.nan
        return from_scale(mixtures)

    return remade(measured, mix)


def dealt(measured, seed, columns, **model):
    """Set up the comparisons, or else the mean, of one dealt cohort."""
    ids = [f"p{n:04d}" for n in range(measured.n_maps)]
    table = as_table(pd.DataFrame({"participant_id": ids, **columns}))
    study = plan_study(People(ids, [table]), Model(permutations=PERMUTATIONS, **model))
    comparisons = [contrast for contrast in study.contrasts if contrast.kind != "mean"]
    study = replace(study, contrasts=comparisons or study.contrasts)
    return Testing(measured.measurements, study, seed)


def groups(*sizes):
    return np.repeat(list("abc"[: len(sizes)]), sizes)


# Each scenario gives a measured pool, and a function that deals one cohort from it.


def spread(cohort, place, n_first, n_second, gain, has_covariate=False):
    """The first group's deviations from the mean are ``gain`` times as large."""
    measured, group = pool(cohort, place), groups(n_first, n_second)

    def deal(random, seed):
        rows = random.permutation(measured.n_maps)[: len(group)]
        weights = np.diag(np.where(group == "a", gain, 1.0))
        columns, model = {"group": group}, {"group_by": "group"}
        if has_covariate:
            columns["age"] = 2 * (group == "a") + random.normal(size=len(rows))
            model["covariates"] = "age"
            # Age acts on the maps as one more person's deviation does.
            rows = np.append(rows, random.integers(measured.n_maps))
            weights = np.column_stack([weights, columns["age"] / 2])
        return dealt(mixed(measured, rows, weights), seed, columns, **model)

    return measured, deal


def twins(cohort, place, n_pairs):
    """Pairs of people who correlate at 0.6, and are in the same group."""
    measured, pairs = pool(cohort, place), np.arange(2 * n_pairs) // 2
    weights = np.hstack([0.4**0.5 * np.eye(2 * n_pairs), 0.6**0.5 * np.eye(n_pairs)[pairs]])

    def deal(random, seed):
        siblings = mixed(measured, random.permutation(measured.n_maps)[: 3 * n_pairs], weights)
        columns = {"group": groups(n_pairs, n_pairs), "family": pairs}
        return dealt(siblings, seed, columns, group_by="group", blocks="family")

    return measured, deal


def versions(measured, n_people, n_first, step=1):
    """Deal people at random into two groups. The pool holds each in versions, one after another."""
    n_versions = measured.n_maps // (n_people * step)

    def deal(random, seed):
        version = np.where(np.arange(n_people) < n_first, 1, 0) * (n_versions // 2)
        version += random.integers(n_versions // 2, size=n_people)
        rows = (version * n_people + random.permutation(n_people)) * step
        return dealt(
            taken(measured, rows),
            seed,
            {"group": groups(n_first, n_people - n_first)},
            group_by="group",
        )

    return measured, deal


def field_of_view(place):
    """One group lacks the lowest eighth of the graph."""
    graph = graph_named(GRAPHS[place])
    maps, height = [values_of(graph, image) for image in images_of("faces")], graph.positions[:, 2]
    cut = [np.where(height < np.quantile(height, 1 / 8), np.nan, values) for values in maps]
    images, columns = (
        [ngf.to_image(graph, values) for values in maps + cut],
        {"group": groups(40, 40)},
    )
    return versions(measure(graph, images, columns=columns, group_by="group"), 40, 20)


def with_repeats(graph, pairs, **options):
    images = [ngf.to_image(graph, values) for pair in pairs for values in pair]
    owners, columns = np.arange(len(images)) // 2, {"half": np.arange(len(images)) % 2}
    return measure(graph, images, owners, columns=columns, **{"repeats": "half"} | options)


def real_halves():
    graph, rows = graph_named("its own mask"), people("cerebellum").query("task == 'VerbGen'")
    files = rows.sort_values(["participant_id", "half"])["file"]
    return graph, np.array([values_of(graph, file) for file in files]).reshape(24, 2, -1)


def noise(place):
    """Three times the noise. Each is added with both signs, so that the pool itself has no bias."""
    if place == "cerebellum":
        graph, halves = real_halves()
        residuals = np.nan_to_num(halves[:, 0] - halves[:, 1]) / 2**0.5
        gains = 0, 2**0.5
    else:
        graph = graph_named("fsaverage4")
        maps = np.array([values_of(graph, image) for image in images_of("faces")])
        halves, gains = np.stack([maps, maps], axis=1), (0.7, 0.7 * 3**0.5)
        residuals = np.nan_to_num(maps - np.roll(maps, 1, axis=0)) / 2**0.5
    size = residuals.std(axis=1, keepdims=True)
    added = np.stack([np.roll(residuals / size, shift, axis=0) * size for shift in (5, 11)], axis=1)
    signs = [np.array([a, b])[:, None] for a in (1, -1) for b in (1, -1)]
    pairs = np.concatenate([halves + gain * sign * added for gain in gains for sign in signs])
    # A person's versions share halves on purpose, and a dealt cohort holds only one of them.
    with mock.patch("neurograph_frames.cohort.comparability._check_copies"):
        measured = with_repeats(graph, pairs)
    return versions(measured, len(halves), len(halves) // 2, step=2)


def shuffled(place, *sizes):
    """Groups of some ``sizes``, whose labels mean nothing."""
    measured = pool("faces", place, has_atlas=True)

    def deal(random, seed):
        reordered = taken(measured, random.permutation(40))
        return dealt(reordered, seed, {"group": groups(*sizes)}, group_by="group")

    return measured, deal


def mirrored(place):
    """Each person is mirrored with probability ½."""
    files, graph = list(people("faces")["file"]), graph_named(GRAPHS[place])
    measured = measure(graph, [*files, *map(flipped_volume, files)], regions=[atlas_of(place)])

    def deal(random, seed):
        rows = np.arange(40) + 40 * random.integers(2, size=40)
        return dealt(taken(measured, rows), seed, {})

    return measured, deal


CEREBELLUM, CORTEX = "faces, cerebellum", "faces, cortex"
UNLIKE = [
    ("Nothing; 6 against 18", CORTEX, spread, ("faces", "cortex", 6, 18, 1)),
    ("Spread (SD × 2); 6 against 18", CORTEX, spread, ("faces", "cortex", 6, 18, 2)),
    ("Spread; 6 against 18", CEREBELLUM, spread, ("faces", "cerebellum", 6, 18, 2)),
    ("Spread; 10 against 30", CORTEX, spread, ("faces", "cortex", 10, 30, 2)),
    ("The same, with a covariate", CORTEX, spread, ("faces", "cortex", 10, 30, 2, True)),
    ("Spread; 15 against 100", "thickness", spread, ("thickness", "cortex", 15, 100, 2)),
    ("Field of view, by an eighth", CORTEX, field_of_view, ("cortex",)),
    ("Noise (variance × 3), with `--repeats`", "verb generation", noise, ("cerebellum",)),
    ("Noise (variance × 3), with `--repeats`", CORTEX, noise, ("cortex",)),
    ("Nothing, but twins, with `--blocks`", "thickness", twins, ("thickness", "cortex", 20)),
]
FINDINGS = [
    ("Labels shuffled, 13, 13 and 14", CEREBELLUM, shuffled, ("cerebellum", 13, 13, 14)),
    ("Labels shuffled, 20 and 20", CORTEX, shuffled, ("cortex", 20, 20)),
    ("People mirrored at random", CEREBELLUM, mirrored, ("cerebellum",)),
    ("People mirrored at random", CORTEX, mirrored, ("cortex",)),
]


def false_results(measured, testing):
    """Say which families of a cohort's tests have p_fwe < 0.05, and whether it has any finding."""
    tables = run_tests(testing, measured.graph, measured.frame, measured.energy).tables
    tests, levels, foci = tables["tests"], tables["level_tests"], tables["foci"]
    whole = pd.concat([tests, levels]).query("region == 'all'").dropna(subset="p_fwe")
    hits = {f"table {name}": p.min() < 0.05 for name, p in whole.groupby("measure")["p_fwe"]}
    with_focus = set(foci.query("p_fwe < 0.05")["image"])
    hits |= {f"image {image}": image in with_focus for image in ("map", "asymmetry")}
    if testing.study.contrasts[0].kind == "mean":
        # Mirroring leaves the mean map real, so only findings about the sides are false.
        nulls = [tests, levels.query("measure != 'level'"), foci.query("image != 'map'")]
    else:
        nulls = [tests, levels, foci, tables["effects"]]
    return hits | {"finding": any((table["p_study"] < 0.05).any() for table in nulls)}


def rates(job):
    """Give the share of a scenario's cohorts that have each of the ``false_results``."""
    (label, data, scenario, arguments), count = job
    with ngf.limit_resources(threads=1):
        measured, deal = scenario(*arguments)
        random = np.random.default_rng(0)
        hits = [false_results(measured, deal(random, seed)) for seed in range(count)]
    shares = pd.DataFrame(hits).astype(float).mean()
    print(label, data, (100 * shares).round(1).to_dict(), flush=True)
    return label, data, shares


def each_rate(rows, count):
    with Pool(2, maxtasksperchild=1) as processes:
        return processes.map(rates, [(row, count) for row in rows], chunksize=1)


def unlike(count):
    rows = []
    for label, data, shares in each_rate(UNLIKE, count):
        cells = [shares.filter(like=kind) for kind in ("table", "image")]
        spans = [
            f"{percent(cell.mean())} ({100 * cell.min():.1f}–{100 * cell.max():.1f})"
            for cell in cells
        ]
        rows.append([label, data, *spans, percent(shares["finding"])])
    fill(
        "unlike",
        markdown(["The groups differ in", "Data", "Tables", "Images", "Any finding"], rows),
    )


def findings(count):
    rows = [
        [label, data, percent(shares["finding"])]
        for label, data, shares in each_rate(FINDINGS, count)
    ]
    fill("false-findings", markdown(["Null", "Data", "Any finding"], rows))


def pooled_p(values, is_first, random):
    """The classical test: Student's t, with the labels permuted, corrected over bands."""
    labels = np.array([is_first, *(random.permutation(is_first) for _ in range(PERMUTATIONS))])
    ordered = values[np.argsort(~labels, axis=1)]
    t = np.abs(stats.ttest_ind(*np.split(ordered, [is_first.sum()], axis=1), axis=1).statistic)
    return np.mean(t.max(axis=1) >= t[0].max())


def detection_rate(measured, count, sizes, step=1, classical=False, **model):
    """Give the share of ``count`` cohorts in which two groups of some ``sizes`` differ in LI.

    The pool holds everyone as they are, and then with the effect; each has ``step`` maps.
    """
    random, group = np.random.default_rng(0), groups(*sizes)
    columns = {"group": group, "family": np.arange(len(group)) // 2}
    n_people, hits = measured.n_maps // step // 2, 0
    for seed in range(count):
        rows = (random.permutation(n_people)[: len(group)] + n_people * (group == "a")) * step
        cohort = taken(measured, rows, with_images=False)
        measures = cohort.measurements.measures
        if step == 2 and not cohort.measurements.repeats:
            measures["li"] = (measures["li"] + measured.measurements.measures["li"][rows + 1]) / 2
        if classical:
            p = pooled_p(measures["li"][:, 0], group == "a", random)
        else:
            testing = dealt(cohort, seed, columns, group_by="group", measures="li", **model)
            p = table_of_tests(testing, measured.graph)["p_fwe"].min()
        hits += p < 0.05
    return percent(hits / count)


def power(count):
    """How often a true rise of LI in one group is found, where no remedy was needed."""
    graph = graph_named(GRAPHS["cerebellum"])
    maps = np.array([values_of(graph, image) for image in images_of("faces")])
    maps = np.concatenate([maps, maps * np.where(graph.sides > 0, 1.12, 1)])
    faces = measure(graph, [ngf.to_image(graph, values) for values in maps])
    rows = [
        [
            "Own variances, {} against {}".format(*sizes),
            detection_rate(faces, count, sizes, classical=True),
            detection_rate(faces, count, sizes),
        ]
        for sizes in ((20, 20), (10, 30), (6, 18))
    ]
    rates = [detection_rate(faces, count, (20, 20), blocks=blocks) for blocks in (None, "family")]
    rows.append(["`--blocks` on unrelated pairs, 20 against 20", *rates])

    graph, halves = real_halves()
    # More of the cohort's own pattern on the left is more signal, and no more noise.
    raised = halves + 0.8 * (graph.sides > 0) * mean_of_known(halves.mean(axis=1))
    pairs = np.concatenate([halves, raised])
    rates = [
        detection_rate(with_repeats(graph, pairs, repeats=repeats), count, (12, 12), step=2)
        for repeats in ("none", "half")
    ]
    rows.append(["`--repeats`, 12 against 12", *rates])
    fill("remedy-power", markdown(["Remedy", "Found without it", "Found with it"], rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (unlike, findings, power)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--cohorts", type=int, default=500)
    args = parser.parse_args()
    require("cohorts", "cortex", "cerebellum")
    for name in args.parts:
        parts[name](args.cohorts)
