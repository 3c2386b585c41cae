"""Checks ``ngf compare`` beside neuromaps' spin test and BrainSMASH, for the manual.

python benchmarks/compare.py [nulls] [planted] [coupling] [speed]

It needs ``pip install '.[benchmarks]'``. Each part takes a few minutes on two cores.
"""

import sys
import tempfile
import time
from dataclasses import replace
from functools import cache
from multiprocessing import Pool
from pathlib import Path

import numpy as np
import pandas as pd
from brainsmash.mapgen.sampled import Sampled
from cohorts import COARSE, graph_named, people, values_of
from error_rates import dealt, groups, images_of, measure
from harness import DATA, fill, markdown, percent, require, time_command
from neuromaps.nulls.spins import gen_spinsamples
from nilearn import datasets
from scipy import ndimage
from scipy.spatial import KDTree

import neurograph_frames as ngf
from neurograph_frames.correlation.bands import SharedBands
from neurograph_frames.correlation.coupling import coupling as coupling_of
from neurograph_frames.correlation.effect import Effect
from neurograph_frames.correlation.spatial_null import SpatialNull
from neurograph_frames.correlation.with_maps import References, correlations

N_TRIALS, N_PLANTED, N_SPINS = 300, 60, 1000
RECEPTORS = [file for file in sorted(DATA.glob("pet/*.nii.gz")) if "Template" not in file.name]
NAMES = [file.name.split("_")[0] for file in RECEPTORS]
SIZES = {"thickness": 30, "faces": 20, "cerebellum": 12}
"""Of each of two groups."""
STRENGTHS = 0.1, 0.3
"""The RMS of a whole planted pattern, and of one band, in standard deviations between people."""


def filled(graph, file):
    """A map that has its nearest known value wherever it has none."""
    signals = ngf.read_signals(graph, file, ngf.Settings(missing_value=None, ignore_space=True))
    known = graph.positions[signals.covered]
    return (signals.values + signals.band0())[KDTree(known).query(graph.positions)[1], 0]


def half_of_verbs(half=None):
    graph, table = graph_named("its own mask"), people("cerebellum").query("task == 'VerbGen'")
    table = table if half is None else table[table["half"] == table["half"].unique()[half]]
    maps = pd.DataFrame([values_of(graph, file) for file in table["file"]], table["participant_id"])
    images = [ngf.to_image(graph, row) for row in maps.groupby(level=0).mean().to_numpy()]
    return measure(graph, images)


@cache
def prepared(name):
    """Give a measured cohort, and the receptors as references on it."""
    is_cortex = name != "cerebellum"
    measured = measure(graph_named("fsaverage4"), images_of(name)) if is_cortex else half_of_verbs()
    graph, inside = measured.graph, effect_of(measured, 0).covered
    null = SpatialNull(SharedBands.on(graph, inside, measured.frame), 0)
    maps = np.column_stack([filled(graph, file) for file in RECEPTORS])
    return measured, References(NAMES, maps[inside], null)


def effect_of(measured, seed, columns=None, **model):
    study = dealt(measured, seed, columns or {}, **model).study
    return Effect(study, study.contrasts[0], measured.measurements)


def with_maps(measured, maps):
    old = measured.measurements
    return replace(measured, measurements=replace(old, maps=maps, inputs=old.inputs[: len(maps)]))


def two_groups(name, seed, pattern=0.0):
    """Deal people at random, and give the second group a pattern on the compared vertices."""
    (measured, references), group = prepared(name), groups(SIZES[name], SIZES[name])
    order, inside = (
        np.random.default_rng(seed).permutation(measured.n_maps),
        references.null.bands.graph.inside,
    )
    maps = np.array(measured.measurements.maps[order[: len(group)], :1])
    maps[SIZES[name] :, 0, inside] += pattern * np.nanmedian(maps[:, 0].std(axis=0))
    return effect_of(with_maps(measured, maps), seed, {"group": group}, group_by="group")


@cache
def spins_of(name):
    """Turn the sphere by neuromaps. The medial wall takes the nearest cortex's value."""
    graph = prepared(name)[1].null.bands.graph
    parts = datasets.load_fsaverage("fsaverage5")["sphere"].parts.values()
    points, side = (
        np.vstack([part.coordinates[:COARSE] for part in parts]),
        np.repeat([0, 1], COARSE),
    )
    elements, apart = graph.whole.anatomy.elements[graph.inside], points + 1000 * side[:, None]
    nearest = KDTree(apart[elements]).query(apart)[1]
    return nearest[gen_spinsamples(points, side, N_SPINS + N_TRIALS, seed=0)[elements]].T


def by_spins(name, effect_map, maps):
    """Mark the references that pass over the whole map, corrected by the largest |r|."""
    if name == "cerebellum":
        return np.full(maps.shape[1], np.nan)
    turned = np.vstack([effect_map, effect_map[spins_of(name)[:N_SPINS]]])
    turned, maps = ((x - x.mean(axis=0)) / x.std(axis=0) for x in (turned.T, maps))
    observed, *null = np.abs(turned.T @ maps)
    return 1.0 * (observed > np.quantile(np.max(null, axis=1), 0.95))


def unrelated(name, seed):
    """Turn the receptors at random. On voxels, smooth noise by 8 to 24 mm, as PET is."""
    references = prepared(name)[1]
    if name != "cerebellum":
        return replace(references, maps=references.maps[spins_of(name)[N_SPINS + seed]])
    graph, random = references.null.bands.graph, np.random.default_rng(seed)
    positions = graph.whole.positions[graph.inside]
    points = (positions - positions.min(axis=0)) / 3 + 6
    noises = random.normal(size=(len(NAMES), *(points.max(axis=0) + 7).astype(int)))
    sigmas = np.linspace(8, 24, len(NAMES)) / 2.355 / 3
    volumes = map(ndimage.gaussian_filter, noises, sigmas)
    maps = [ndimage.map_coordinates(volume, points.T, order=1) for volume in volumes]
    return replace(references, maps=np.column_stack(maps))


def outcome(name, effect, references):
    table, effect_map = correlations(effect, references)
    return table, by_spins(name, effect_map, references.maps)


def null_rates(name):
    with ngf.limit_resources(threads=1):
        (measured, references), hits = prepared(name), []
        ages = {"age": people("thickness")["age"]} if name == "thickness" else {}
        real = effect_of(measured, 0, ages, predictors=list(ages))
        for seed in range(N_TRIALS):
            trials = (two_groups(name, seed), references), (real, unrelated(name, seed))
            outcomes = [outcome(name, *trial) for trial in trials]
            hits.append([[(table["p_fwe"] < 0.05).any(), spun.max()] for table, spun in outcomes])
    return [name, *map(share, np.mean(hits, axis=0).ravel())]


def share(value):
    return "needs a sphere" if np.isnan(value) else percent(value)


def nulls(processes):
    header = ["Data", "Random groups: ours", "Spins", "Unrelated maps: ours", "Spins"]
    fill("compare-nulls", markdown(header, processes.map(null_rates, list(SIZES)[::-1], 1)[::-1]))


def planted_rates(name):
    with ngf.limit_resources(threads=1):
        references, rows = prepared(name)[1], []
        bands = references.null.bands
        # The middle of the third band, which its neighbours hardly overlap.
        frame = ngf.wavelength_frame(
            bands.graph.whole, bands.wavelengths[2] * np.array([1.12, 0.89])
        )
        narrow = ngf.decompose(bands.graph, frame, references.parts[0], additive=True)[1]
        for seed in range(N_PLANTED):
            number = seed % len(NAMES)
            whole, in_band = (
                two_groups(name, seed, strength * maps[:, number] / maps[:, number].std())
                for strength, maps in zip(STRENGTHS, (references.parts[0], narrow), strict=True)
            )
            table, spun = outcome(name, whole, references)
            row = [(table["p_fwe"][table["reference"] == NAMES[number]] < 0.05).any(), spun[number]]
            passing = correlations(in_band, references)[0].query("p_fwe < 0.05")
            is_planted, is_credited = (
                passing["reference"] == NAMES[number],
                passing["p_partial"] < 0.05,
            )
            is_credited &= passing["r"] * passing["partial_r"] > 0
            in_bands = set(passing["band"][is_planted].dropna())
            row += [3 in in_bands, bool(in_bands - {3})]
            rows.append([*row, (is_credited & is_planted).any(), (is_credited & ~is_planted).any()])
    return [name, *map(share, np.mean(rows, axis=0))]


def planted(processes):
    header = ["Data", "Whole pattern: ours", "Spins", "One band: found there", "In another band"]
    header += ["Credited to it", "To another receptor"]
    fill("compare-planted", markdown(header, processes.map(planted_rates, list(SIZES), 1)))


def coupling(_processes):
    first, second = map(half_of_verbs, (0, 1))
    one, random = effect_of(first, 0), np.random.default_rng(0)
    bands = SharedBands.on(first.graph, one.covered & effect_of(second, 0).covered, first.frame)
    table, hits = coupling_of(one, effect_of(second, 0), bands, 0), []
    for seed in range(N_TRIALS):
        other = effect_of(with_maps(second, random.permutation(second.measurements.maps)), seed)
        hits.append((coupling_of(one, other, bands, seed)["p_fwe"] < 0.05).any())
    whole, count = table.iloc[0], (table["p_fwe"][1:] < 0.05).sum()
    rows = [
        [
            "r within a person, and between two",
            f"{whole['r_own']:.2f}, {whole['r_others']:z.2f}".replace("-", "−"),
        ],
        ["Bands that are coupled", f"{count} of {len(table) - 1}"],
        [f"Coupled when paired at random ({N_TRIALS} times)", percent(np.mean(hits))],
    ]
    fill("compare-coupling", markdown(["Halves of verb generation", "Result"], rows))


def spin_seconds(graph, effect, maps):
    start, parts = (
        time.perf_counter(),
        datasets.load_fsaverage("fsaverage5")["sphere"].parts.values(),
    )
    points = np.vstack([part.coordinates for part in parts])
    spins = gen_spinsamples(points, np.repeat([0, 1], len(points) // 2), N_SPINS, seed=0)
    whole = np.zeros(len(points))
    whole[graph.anatomy.elements] = effect
    whole[spins[graph.anatomy.elements]].T @ maps
    return time.perf_counter() - start


def brainsmash_seconds(graph, effect, maps, count=10):
    """Surrogates of the effect serve every reference. Their time is scaled up from a few."""
    start = time.perf_counter()
    distances, neighbours = KDTree(graph.positions).query(graph.positions, 1001)
    generator = Sampled(effect, distances, neighbours, knn=1000, seed=0, n_jobs=2)
    generator(2)
    ready = time.perf_counter()
    generator(count) @ maps
    return ready - start + (time.perf_counter() - ready) * N_SPINS / count


def speed(_processes):
    peers = {"neuromaps' spins": spin_seconds, "BrainSMASH": brainsmash_seconds}
    jobs = {"fsaverage5": ("fsaverage5, default mirror", peers)}
    jobs["Cerebellum, 2 mm"] = "cerebellum", {"BrainSMASH": brainsmash_seconds}
    rows = []
    for title, (name, rivals) in jobs.items():
        graph, scratch = graph_named(name), tempfile.TemporaryDirectory()
        folder, random = Path(scratch.name), np.random.default_rng(0)
        cohort = ngf.group_analysis(graph, DATA / "cohorts/faces/files.tsv").save(folder / "cohort")
        maps = ngf.smooth(graph, random.normal(size=(graph.n_vertices, 20)), 8.0)
        maps[:, :5] = np.column_stack([filled(graph, file) for file in RECEPTORS])
        (folder / "maps").mkdir()
        np.save(file := folder / "maps/references.npy", maps)
        order = ["--row-order", "graph"] if name == "cerebellum" else []
        seconds, peak = time_command("ngf", "compare", cohort, file, *order, "-o", folder / "out")
        for peer, timed in rivals.items():
            theirs = timed(graph, maps[:, 0], maps)
            figures = (
                f"{seconds:.1f}",
                f"{peak:.1f}",
                peer,
                f"{theirs:.0f}",
                f"{theirs / seconds:.1f}×",
            )
            rows.append([title, *figures])
    fill(
        "compare-speed", markdown(["Graph", "Ours (s)", "GB", "Peer", "Theirs (s)", "Ratio"], rows)
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (nulls, planted, coupling, speed)}
    require("cohorts", "cortex", "cerebellum", "pet")
    with Pool(2) as workers:
        for part in sys.argv[1:] or parts:
            parts[part](workers)
