"""Measures the method on the real cohorts, and fills the tables of docs/validation.md.

python benchmarks/validation.py [flips] [mirrors] [halves] [designs]

All four parts take about fifteen minutes on two cores.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from cohorts import graph_named, originals_and_mirrored, people
from harness import fill, markdown, percent, require
from scipy import stats
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import neurograph_frames as ngf
from neurograph_frames.inference.maxima import plain_maxima
from neurograph_frames.inference.permutation import Family, Permutations
from neurograph_frames.model.regression import Design, fit

SETTINGS = ngf.Settings(missing_value="auto")
BANDS = [f"band {band}" for band in range(1, 6)]
COHORTS = 1000
WHOLE_BRAIN = "fsaverage5", "fsLR", "cerebellum", "white matter"
COVERED = {
    "language": WHOLE_BRAIN,
    "faces": WHOLE_BRAIN,
    "verb generation": ("its own mask", "cerebellum"),
    "finger sequences": ("its own mask", "cerebellum"),
    "thickness": ("fsaverage5",),
    "hippocampal thickness": ("hippocampus",),
}
KNOWN = {
    ("language", "fsaverage5"): "left",
    ("language", "cerebellum"): "right",
    ("faces", "fsaverage5"): "right",
    ("faces", "cerebellum"): "left",
    ("verb generation", "its own mask"): "right",
}
TASKS = {"verb generation": "VerbGen", "finger sequences": "FingerSeq"}


def rows_of(cohort):
    if cohort in TASKS:
        return people("cerebellum").query(f"task == '{TASKS[cohort]}'")
    return people("hippocampus" if cohort == "hippocampal thickness" else cohort)


def fitted(graph, images, features, **changes):
    settings = replace(SETTINGS, **changes)
    return ngf.SubbandTransformer(graph, len(BANDS), features=features, settings=settings).fit(
        images
    )


def by_person(table, values):
    return pd.DataFrame(values).groupby(table["participant_id"].to_numpy()).mean().to_numpy()


def mean_test(values, count, seed):
    """Give t and p_fwe of each column's mean."""
    people = np.arange(len(values))
    mean = fit(Design(np.ones((len(people), 1)), np.ones(1), people, 0 * people), values)
    permutations = Permutations(len(values), count, seed)
    return mean.t, Family(permutations, plain_maxima(permutations, mean)).p_fwe(np.abs(mean.t))


def mirror_at_random(random, originals, mirrored):
    """Take each person's row from either array, with probability ½."""
    return np.where(random.random((len(originals), 1)) < 0.5, originals, mirrored)


def false_rates(originals, mirrored):
    """Give the share of randomly mirrored cohorts with a significant band, for each of two LIs."""
    random, least_p = np.random.default_rng(0), []
    for seed in range(COHORTS):
        cohort = mirror_at_random(random, originals, mirrored)
        least_p.append([np.nanmin(mean_test(li, 999, seed)[1]) for li in np.hsplit(cohort, 2)])
    return np.mean(np.array(least_p) <= 0.05, axis=0)


def starred(t, p):
    return rf"{t:+.1f}\*" if p < 0.05 else f"{t:+.1f}"


def t_values(values):
    return stats.ttest_1samp(values, 0, nan_policy="omit").statistic


def flips():
    """Test the known lateralities, and cohorts whose people are mirrored at random."""
    rates, known = [], []
    for cohort, names in COVERED.items():
        table = rows_of(cohort)
        for name in names:
            graph = graph_named(name)
            versions = originals_and_mirrored(graph, table["file"])
            bands = fitted(graph, versions[0], ["li_uncorrected", "li"])
            originals, mirrored = (by_person(table, bands.transform(images)) for images in versions)
            shares = false_rates(originals, mirrored)
            rates.append([cohort, len(originals), name, *map(percent, shares)])
            if (cohort, name) in KNOWN:
                t, p = mean_test(originals[:, len(BANDS) :], 9999, seed=0)
                known.append([cohort, name, KNOWN[cohort, name], *map(starred, t, p)])
            print(rates[-1], flush=True)
    fill("flips", markdown(["Cohort", "People", "Graph", "Uncorrected LI", "LI"], rates))
    fill("known", markdown(["Cohort", "Graph", "Known side", *BANDS], known))


def mirrors():
    """The thickness cohort and its mirror image through FreeSurfer's spheres should cancel."""
    originals, mirrored = originals_and_mirrored(
        graph_named("fsaverage5"), people("thickness")["file"]
    )
    frame, rows = fitted(graph_named("fsaverage5"), originals, "li").frame_, []
    for label, name in ("FreeSurfer's", "fsaverage5"), ("Ours", "fsaverage5, default mirror"):
        bands = ngf.SubbandTransformer(graph_named(name), features="li", frame=frame).fit(
            originals[:2]
        )
        mean_li, mirrored_li = (
            bands.transform(images).mean(axis=0) for images in (originals, mirrored)
        )
        rows.append([label, "mean LI", *(f"{li:+.3f}" for li in mean_li)])
        rows.append(
            ["", "plus its mirror image's", *(f"{li:+.3f}" for li in mean_li + mirrored_li)]
        )
    fill("mirrors", markdown(["Mirror", "", *BANDS], rows))


def halves():
    table, names, rows = people("cerebellum"), ["li", "homotopy", "energy", "fraction"], []
    bands = fitted(graph_named("its own mask"), table["file"], names)
    features = pd.DataFrame(
        bands.transform(table["file"]), [table[c] for c in ("task", "half", "participant_id")]
    ).sort_index()
    for label, task in TASKS.items():
        agreement = features.loc[task, 1].corrwith(features.loc[task, 2], method="spearman")
        for name, r in zip(names, agreement.to_numpy().reshape(len(names), -1), strict=True):
            rows.append([label, f"`{name}`", *(f"{value:.2f}" for value in r)])
    fill("halves", markdown(["Task", "Measure", *BANDS], rows))


def designs():
    tasks, ages, rows = people("cerebellum"), people("thickness"), []
    cerebellum, cortex = graph_named("its own mask"), graph_named("fsaverage5, default mirror")
    language = [
        ngf.read_signals(cortex, file, SETTINGS).to_image() for file in people("language")["file"]
    ]
    for design in "equal-energy", "spectrum", "uniform":
        bands = fitted(cerebellum, tasks["file"], "fraction", design=design)
        is_verb, folds = tasks["task"] == "VerbGen", GroupKFold(6)
        score = cross_val_predict(
            make_pipeline(StandardScaler(), LogisticRegression()),
            np.log(bands.transform(tasks["file"])),
            is_verb,
            groups=tasks["participant_id"],
            cv=folds,
            method="decision_function",
        )
        thickness = fitted(cortex, ages["file"], "energy", design=design)
        model = make_pipeline(StandardScaler(), RidgeCV())
        age = cross_val_predict(
            model, np.log(thickness.transform(ages["file"])), ages["age"], cv=10
        )
        li = fitted(cortex, language, "li", design=design).transform(language)
        rows.append(
            [
                f"`{design}`",
                f"{roc_auc_score(is_verb, score):.2f}",
                f"{np.corrcoef(age, ages['age'])[0, 1]:.2f}",
                f"{np.nanmax(t_values(li)):.1f}",
                f"{100 * thickness.bands_['share'].max():.0f} %",
            ]
        )
    header = [
        "Design",
        "Task (AUC)",
        "Age (r)",
        "Language (largest t)",
        "Thickness in its fullest band",
    ]
    fill("designs", markdown(header, rows))


if __name__ == "__main__":
    require("cohorts", "cortex", "cerebellum", "diffusion")
    parts = {part.__name__: part for part in (flips, mirrors, halves, designs)}
    for name in sys.argv[1:] or parts:
        parts[name]()
