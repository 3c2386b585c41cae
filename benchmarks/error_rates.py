"""Measures the group tests' false findings and power on the real cohorts, for docs/validation.md.

python benchmarks/error_rates.py [unlike] [findings] [power] [--cohorts 500]

Each person is measured once, and cohorts are then dealt from those measurements. The first two
parts take about an hour on two cores.
"""

import argparse
from dataclasses import replace
from functools import cache
from multiprocessing import Pool

import nibabel as nib
import numpy as np
import pandas as pd
from cohorts import DATA, flipped_volume, graph_named, on_fsaverage4, people
from harness import fill, markdown, require
from scipy import stats

import neurograph_frames as ngf
from neurograph_frames.inference.all_tests import run_tests
from neurograph_frames.inference.measure_tests import table_of_tests
from neurograph_frames.inference.testing import Testing
from neurograph_frames.io.tables.table import as_table
from neurograph_frames.measures.sides import mean_of_known
from neurograph_frames.model.options import Model
from neurograph_frames.model.study import plan_study
from neurograph_frames.people.participants import People

DRAWS = 199
GRAPHS = {"cerebellum": "cerebellum, 3 mm", "cortex": "fsaverage4"}
TO_TEST_SCALE = {"energy": (np.log, np.exp), "homotopy": (np.arctanh, np.tanh)}
MEANS = {}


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


def measure(graph, images, owners=None, **options):
    """Run ``ngf group`` on a pool of maps, in order. Gives what it measured, and by what."""
    owners = np.arange(len(images)) if owners is None else owners
    table = pd.DataFrame({"participant_id": [f"p{n:04d}" for n in owners], "file": images})
    table = table.assign(**options.pop("columns", {}))
    given = {"bands": 3, "permutations": 1, "ignore_space": True} | options
    result = ngf.group_analysis(graph, table, **given)._result
    return result.cohort.measurements, (graph, result.bands.frame, result.energy)


@cache
def pool(cohort, place, has_atlas=False):
    regions = [atlas_of(place)] * has_atlas
    return measure(graph_named(GRAPHS[place]), images_of(cohort), regions=regions)


def values_of(graph, image):
    signals = ngf.read_signals(graph, image, ngf.Settings(missing_value="auto", ignore_space=True))
    values = np.full(graph.n_vertices, np.nan)
    values[signals.covered] = (signals.values + signals.band0())[:, 0]
    return values


def remade(measured, change):
    """Apply one change to everything that has a row for each person."""
    found, design = measured
    arrays = {name: change(values, name) for name, values in found.measures.items()}
    found = replace(found, measures=arrays, inputs=found.inputs[: len(arrays["li"])])
    if design is not None:
        found = replace(found, images=change(found.images), maps=change(found.maps))
    return found, design


def taken(measured, rows):
    return remade(measured, lambda values, name="": values[rows])


def mixed(measured, rows, weights):
    """New people, who deviate from the pool's mean by weighted sums of real people's deviations."""

    def mix(values, name=""):
        if name == "confined":
            return values[rows[: len(weights)]]
        there, back = TO_TEST_SCALE.get(name, (np.asarray, np.asarray))
        key = id(values), name
        values = there(values)
        if key not in MEANS:
            MEANS[key] = mean_of_known(values).astype(values.dtype)
        deviations = values[rows] - MEANS[key]
        is_missing = np.isnan(deviations)
        deviations[is_missing] = 0
        found = MEANS[key] + np.tensordot(weights.astype(values.dtype), deviations, 1)
        found[is_missing[: len(weights)]] = np.nan
        return back(found)

    return remade(measured, mix)


def dealt(measured, seed, columns, **model):
    """Set up the comparisons, or else the mean, of one dealt cohort."""
    found, design = measured
    ids = [f"p{n:04d}" for n in range(len(found.inputs))]
    table = as_table(pd.DataFrame({"participant_id": ids, **columns}))
    study = plan_study(People(ids, [table]), Model(permutations=DRAWS, **model))
    asked = [contrast for contrast in study.contrasts if contrast.kind != "mean"]
    return Testing(found, replace(study, contrasts=asked or study.contrasts), seed), design


def groups(*sizes):
    return np.repeat(list("abc"[: len(sizes)]), sizes)


def spread(cohort, place, first, second, gain, has_covariate=False):
    measured = pool(cohort, place)

    def draw(random, seed):
        found, group = measured[0], groups(first, second)
        rows = random.permutation(len(found.inputs))[: first + second]
        weights, columns, model = np.diag(np.where(group == "a", gain, 1.0)), {"group": group}, {}
        if has_covariate:
            columns["age"], model = (
                2 * (group == "a") + random.normal(size=len(rows)),
                {"covariates": "age"},
            )
            # Age acts on the maps as one more person's deviation does.
            rows = np.append(rows, random.integers(len(found.inputs)))
            weights = np.column_stack([weights, columns["age"] / 2])
        return dealt(mixed(measured, rows, weights), seed, columns, group_by="group", **model)

    return draw


def twins(cohort, place, n_pairs):
    measured, pairs = pool(cohort, place), np.arange(2 * n_pairs) // 2
    weights = np.hstack([0.4**0.5 * np.eye(2 * n_pairs), 0.6**0.5 * np.eye(n_pairs)[pairs]])

    def draw(random, seed):
        found = mixed(measured, random.permutation(len(measured[0].inputs))[: 3 * n_pairs], weights)
        columns = {"group": groups(n_pairs, n_pairs), "family": pairs}
        return dealt(found, seed, columns, group_by="group", blocks="family")

    return draw


def versions(measured, count, first, step=1):
    """Deal people at random into two groups. The pool holds each in versions, one after another."""
    n_versions = len(measured[0].inputs) // (count * step)

    def draw(random, seed):
        version = np.where(np.arange(count) < first, 1, 0) * (n_versions // 2)
        version += random.integers(n_versions // 2, size=count)
        rows = (version * count + random.permutation(count)) * step
        return dealt(
            taken(measured, rows), seed, {"group": groups(first, count - first)}, group_by="group"
        )

    return draw


def field_of_view(place):
    graph = graph_named(GRAPHS[place])
    maps, height = [values_of(graph, image) for image in images_of("faces")], graph.positions[:, 2]
    cut = [np.where(height < np.quantile(height, 1 / 8), np.nan, one) for one in maps]
    images, columns = [ngf.to_image(graph, one) for one in maps + cut], {"group": groups(40, 40)}
    return versions(measure(graph, images, columns=columns, group_by="group"), 40, 20)


def with_repeats(graph, pairs, **options):
    images = [ngf.to_image(graph, one) for pair in pairs for one in pair]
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
        own, gains = np.nan_to_num(halves[:, 0] - halves[:, 1]) / 2**0.5, (0, 2**0.5)
    else:
        graph = graph_named("fsaverage4")
        maps = np.array([values_of(graph, image) for image in images_of("faces")])
        halves, gains = np.stack([maps, maps], axis=1), (0.7, 0.7 * 3**0.5)
        own = np.nan_to_num(maps - np.roll(maps, 1, axis=0)) / 2**0.5
    size = own.std(axis=1, keepdims=True)
    added = np.stack([np.roll(own / size, shift, axis=0) * size for shift in (5, 11)], axis=1)
    signs = [np.array([a, b])[:, None] for a in (1, -1) for b in (1, -1)]
    pairs = np.concatenate([halves + gain * sign * added for gain in gains for sign in signs])
    return versions(with_repeats(graph, pairs), len(halves), len(halves) // 2, step=2)


def shuffled(place, *sizes):
    measured = pool("faces", place, has_atlas=True)

    def draw(random, seed):
        found = taken(measured, random.permutation(40))
        return dealt(found, seed, {"group": groups(*sizes)}, group_by="group")

    return draw


def mirrored(place):
    given, graph = list(people("faces")["file"]), graph_named(GRAPHS[place])
    measured = measure(graph, [*given, *map(flipped_volume, given)], regions=[atlas_of(place)])

    def draw(random, seed):
        rows = np.arange(40) + 40 * random.integers(2, size=40)
        return dealt(taken(measured, rows), seed, {})

    return draw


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


def rates(job):
    """Give the share of cohorts with p_fwe < 0.05 in each family, and with any finding."""
    (label, data, make, arguments), count = job
    with ngf.limit_resources(threads=1):
        draw, random, hits = make(*arguments), np.random.default_rng(0), []
        for seed in range(count):
            testing, design = draw(random, seed)
            tables = run_tests(testing, *design).tables
            tests, levels, foci = tables["tests"], tables["level_tests"], tables["foci"]
            whole = pd.concat([tests, levels]).query("region == 'all'").dropna(subset="p_fwe")
            hit = {f"table {k}": own.min() < 0.05 for k, own in whole.groupby("measure")["p_fwe"]}
            sure = set(foci.query("p_fwe < 0.05")["image"])
            hit |= {f"image {image}": image in sure for image in ("map", "asymmetry")}
            stated = [tests, levels, foci, tables["effects"]]
            if testing.study.contrasts[0].kind == "mean":
                stated = [tests, levels.query("measure != 'level'"), foci.query("image != 'map'")]
            hits.append(hit | {"finding": any((own["p_study"] < 0.05).any() for own in stated)})
    shares = pd.DataFrame(hits).astype(float).mean()
    print(label, data, (100 * shares).round(1).to_dict(), flush=True)
    return label, data, shares


def each_rate(rows, count):
    with Pool(2, maxtasksperchild=1) as processes:
        return processes.map(rates, [(row, count) for row in rows], chunksize=1)


def percent(share):
    return f"{100 * share:.1f} %"


def unlike(count):
    rows = []
    for label, data, shares in each_rate(UNLIKE, count):
        cells = [shares.filter(like=kind) for kind in ("table", "image")]
        spans = [
            f"{percent(own.mean())} ({100 * own.min():.1f}–{100 * own.max():.1f})" for own in cells
        ]
        rows.append([label, data, *spans, percent(shares["finding"])])
    fill(
        "unlike",
        markdown(["The groups differ in", "Data", "Tables", "Images", "Any finding"], rows),
    )


def findings(count):
    rows = [
        [label, data, percent(own["finding"])] for label, data, own in each_rate(FINDINGS, count)
    ]
    fill("false-findings", markdown(["Null", "Data", "Any finding"], rows))


def pooled_p(values, is_first, random):
    """The classical test: Student's t, with the labels permuted, corrected over bands."""
    labels = np.array([is_first, *(random.permutation(is_first) for _ in range(DRAWS))])
    ordered = values[np.argsort(~labels, axis=1)]
    t = np.abs(stats.ttest_ind(*np.split(ordered, [is_first.sum()], axis=1), axis=1).statistic)
    return np.mean(t.max(axis=1) >= t[0].max())


def power(count):
    """How often a true rise of LI in one group is found, where no remedy was needed."""
    graph, halves = real_halves()
    faces = graph_named(GRAPHS["cerebellum"])
    maps = np.array([values_of(faces, image) for image in images_of("faces")])

    def planted(on, values, gain):
        return np.concatenate([values, values * np.where(on.sides > 0, gain, 1)])

    def found(measured, first, second, step=1, classical=False, **model):
        random, n_people, hits = (
            np.random.default_rng(0),
            len(measured[0].inputs) // step // 2,
            0,
        )
        for seed in range(count):
            group = groups(first, second)
            rows = (random.permutation(n_people)[: len(group)] + n_people * (group == "a")) * step
            own = taken((measured[0], None), rows)[0]
            if step == 2 and not own.repeats:
                other = measured[0].measures["li"][rows + 1]
                own.measures["li"] = (own.measures["li"] + other) / 2
            if classical:
                hits += pooled_p(own.measures["li"][:, 0], group == "a", random) < 0.05
                continue
            columns = {"group": group, "family": np.arange(len(group)) // 2}
            testing = dealt((own, None), seed, columns, group_by="group", measures="li", **model)[0]
            hits += table_of_tests(testing, measured[1][0])["p_fwe"].min() < 0.05
        return percent(hits / count)

    images = [ngf.to_image(faces, one) for one in planted(faces, maps, 1.12)]
    masked, own = (measure(faces, images, coverage=how) for how in ("common", "own"))
    # More of the cohort's own pattern on the left is more signal, and no more noise.
    raised = halves + 0.8 * (graph.sides > 0) * mean_of_known(halves.mean(axis=1))
    shared, averaged = (
        with_repeats(graph, np.concatenate([halves, raised]), repeats=r) for r in ("half", "none")
    )
    rows = [
        *(
            [
                f"Own variances, {a} against {b}",
                found(masked, a, b, classical=True),
                found(masked, a, b),
            ]
            for a, b in ((20, 20), (10, 30), (6, 18))
        ),
        ["One mask, 20 against 20", found(own, 20, 20), found(masked, 20, 20)],
        [
            "`--blocks` on unrelated pairs, 20 against 20",
            found(masked, 20, 20),
            found(masked, 20, 20, blocks="family"),
        ],
        ["`--repeats`, 12 against 12", found(averaged, 12, 12, 2), found(shared, 12, 12, 2)],
    ]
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
