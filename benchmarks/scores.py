"""Checks scores, their intervals and their accuracy on the real cohorts, for docs/validation.md.

python benchmarks/scores.py

It takes a few minutes.
"""

import nibabel as nib
import numpy as np
import pandas as pd
from cohorts import flipped_volume, graph_named, on_mesh, people, through_spheres, values_of
from harness import fill, markdown, percent, require
from nilearn.image import resample_to_img
from scipy import stats
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import LeaveOneOut, cross_val_predict

import neurograph_frames as ngf
from neurograph_frames.inference.accuracy import auc
from neurograph_frames.inference.ruler import fit_ruler

QUICK = {"band_edges": [40], "permutations": 200}
N_COHORTS = 500


def maps_of(graph, table):
    return np.array([values_of(graph, file) for file in table["file"]])


def ruler_of(graph, maps, dose, covariates):
    areas = graph.anatomy.sizes.astype(float)
    return fit_ruler(lambda: [(slice(None), maps)], areas, dose, covariates, np.arange(len(maps)))


def halves_of(task):
    graph, table = graph_named("its own mask"), people("cerebellum").query("task == @task")
    return graph, maps_of(graph, table.sort_values(["participant_id", "half"])).reshape(24, 2, -1)


def agreement(task):
    """Score each half by the ruler of the other people."""
    graph, halves = halves_of(task)
    asymmetry = halves - halves[..., graph.anatomy.mirror.partners]
    scores = [
        ruler_of(
            graph, np.delete(asymmetry.mean(axis=1), n, 0), np.ones(23), np.zeros((23, 0))
        ).project(of_person)
        for n, of_person in enumerate(asymmetry)
    ]
    return [
        f"{task}: rank correlation of the asymmetry score between halves",
        f"{stats.spearmanr(scores).statistic:.2f}",
    ]


def coverage(count=40):
    """Give people a known multiple of a real asymmetry, and each repeat real noise."""
    graph, halves = halves_of("VerbGen")
    halves = np.nan_to_num(halves)
    pattern, noise = halves.mean(axis=(0, 1)), (halves[:, 0] - halves[:, 1]) / np.sqrt(2)
    random, holds, wrong = np.random.default_rng(0), [], []
    for _ in range(count):
        planted = random.normal(1, 0.8, 24)
        # Each repeat's noise mixes the real ones, and has its own person's strength.
        mixed = random.normal(size=(24, 2, 24)) @ (noise / noise.std(axis=1, keepdims=True))
        maps = planted[:, None, None] * pattern + mixed * noise.std(axis=1)[:, None, None] / 24**0.5
        files = [ngf.to_image(graph, values) for values in maps.reshape(48, -1)]
        rows = pd.DataFrame(
            {"participant_id": np.arange(48) // 2, "half": [1, 2] * 24, "file": files}
        )
        options = {"repeats": "half", "measures": "level_difference", "missing_value": None}
        scores = ngf.group_analysis(graph, rows, **QUICK | options).scores.query(
            "image == 'asymmetry'"
        )
        truth = planted[scores["participant_id"].astype(int)]
        holds += list((scores["ci_low"] <= truth) & (truth <= scores["ci_high"]))
        wrong += list(scores["dominance"] == np.where(truth > 0, "reversed", "typical"))
    return [
        [
            f"Intervals that hold a planted score ({len(holds)} simulated people)",
            percent(np.mean(holds)),
        ],
        ["Those people who are called the wrong way round", percent(np.mean(wrong))],
    ]


def symmetric_volume(file):
    image = nib.load(file)
    values, other = (
        image.get_fdata(),
        resample_to_img(flipped_volume(file), image, "nearest").get_fdata(),
    )
    return nib.Nifti1Image(
        np.float32(np.where(values * other, (values + other) / 2, 0)), image.affine
    )


def mirrored_language():
    """Score six people by the other sixteen: as they are, mirrored, and made symmetric."""
    graph, files = graph_named("fsaverage5, default mirror"), list(people("language")["file"])
    on_surface = np.column_stack([on_mesh(graph, file) for file in files])
    turned = through_spheres(on_surface)
    versions = {
        "volumes": (files, map(flipped_volume, files[:6]), map(symmetric_volume, files[:6])),
        "maps on the mesh": [
            [ngf.to_image(graph, values[graph.anatomy.elements]) for values in maps.T]
            for maps in (on_surface, turned[:, :6], (on_surface + turned)[:, :6] / 2)
        ],
    }
    for name, (original, *others) in versions.items():
        cohort = ngf.group_analysis(graph, original[6:], **QUICK | {"permutations": 1000})
        means = [
            ngf.deviations(cohort, list(images))
            .scores.query("image == 'asymmetry'")["score"]
            .mean()
            for images in (original[:6], *others)
        ]
        figures = ", ".join(f"{mean:z.2f}" for mean in means).replace("-", "−")
        yield [
            f"Language {name}, on fsaverage5: mean score as they are, mirrored, and symmetric",
            figures,
        ]


def shuffled(name, maps, graph, sizes):
    random, is_case, estimates = np.random.default_rng(0), np.arange(sum(sizes)) < sizes[0], []
    for _ in range(N_COHORTS):
        cohort = maps[random.permutation(len(maps))[: len(is_case)]]
        ruler = ruler_of(graph, cohort, 1.0 * is_case, np.ones((len(is_case), 1)))
        estimates.append(auc(ruler.scores, is_case, len(is_case)))
    area, low, high = np.transpose(estimates)
    holds = percent(np.mean((low <= 0.5) & (high >= 0.5)))
    label = (
        f"{name}, {sizes[0]} against {sizes[1]} at random: mean AUC, and intervals that hold 0.5"
    )
    return [label, f"{area.mean():.2f}, {holds}"]


def age(graph, maps, ages):
    ours = ruler_of(graph, maps, ages - ages.mean(), np.ones((len(ages), 1))).scores
    known = maps[:, np.isfinite(maps).all(axis=0)]
    # Ridge regression is the same in the people's own span, which is far smaller.
    left, sizes, _ = np.linalg.svd(known - known.mean(axis=0), full_matrices=False)
    ridge = cross_val_predict(RidgeCV(np.logspace(-1, 5, 13)), left * sizes, ages, cv=LeaveOneOut())
    figures = ", ".join(f"{np.corrcoef(ages, guess)[0, 1]:.2f}" for guess in (ours, ridge))
    return ["Age from thickness, each left out: our r, and a tuned ridge regression's", figures]


if __name__ == "__main__":
    require("cohorts", "cortex")
    cortex, thick = graph_named("fsaverage5, default mirror"), people("thickness")
    faces, thickness = maps_of(cortex, people("faces")), maps_of(cortex, thick)
    rows = [
        agreement("VerbGen"),
        agreement("FingerSeq"),
        age(cortex, thickness, thick["age"].to_numpy()),
    ]
    rows += [
        shuffled("Faces", faces, cortex, (20, 20)),
        shuffled("Thickness", thickness, cortex, (12, 48)),
    ]
    print(*rows, sep="\n", flush=True)
    fill("scores", markdown(["Check", "Result"], [*rows, *mirrored_language(), *coverage()]))
