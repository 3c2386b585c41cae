"""The group level's models and permutations, against SciPy, statsmodels and plain loops."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from neurograph_frames.cohort.repeats import quotients, reliability
from neurograph_frames.inference.maxima import null_maxima, plain_maxima
from neurograph_frames.inference.permutation import Families, Family, Permutations
from neurograph_frames.inference.skew import N_SHUFFLES, Shuffles, skew_corrected_t
from neurograph_frames.io.tables.table import as_table
from neurograph_frames.model.options import Model
from neurograph_frames.model.regression import Design, fit
from neurograph_frames.model.study import plan_study
from neurograph_frames.people.participants import People

SEEDS = st.integers(0, 10**6)


def unrelated(matrix, contrast):
    return Design(matrix, contrast, np.arange(len(matrix)), np.zeros(len(matrix), int))


def contrasts_of(rows, **model):
    people = People(rows["participant_id"].tolist(), [as_table(rows)])
    return {contrast.name: contrast for contrast in plan_study(people, Model(**model)).contrasts}


def cohort(count, **columns):
    return pd.DataFrame({"participant_id": [f"p{n:02d}" for n in range(count)], **columns})


def fit_contrast(contrast, values):
    return fit(contrast.design, contrast.response(values)).columns()


def robust(columns, response, weights=(1,)):
    """The effect and t of statsmodels' HC2, for weights of the first columns."""
    known = np.isfinite(response)
    result = sm.OLS(response[known], np.column_stack(columns).astype(float)[known]).fit(
        cov_type="HC2"
    )
    test = result.t_test(np.pad(weights, (0, len(columns) - len(weights))))
    return [test.effect.item(), test.tvalue.item()]


@given(SEEDS, st.integers(3, 9))
def test_two_groups_give_welch_s_test_and_a_mean_student_s(seed, smaller):
    values = np.random.default_rng(seed).normal(0.2, 1, (20, 1, 3))
    values[:smaller] *= 3
    values[-1, :, 0] = np.nan
    contrasts = contrasts_of(cohort(20, group=1 * (np.arange(20) >= smaller)), group_by="group")
    first, second = values[:smaller, 0], values[smaller:, 0]
    for name, wanted in (
        ("1 - 0", stats.ttest_ind(second, first, equal_var=False, nan_policy="omit")),
        ("mean", stats.ttest_1samp(values[:, 0], 0, nan_policy="omit")),
        ("mean 0", stats.ttest_1samp(first, 0)),
    ):
        fitted, ends = fit_contrast(contrasts[name], values), wanted.confidence_interval()
        for key, value in ("t", wanted.statistic), ("df", wanted.df), ("ci_low", ends.low):
            assert fitted[key] == pytest.approx(value), (name, key)
    spread = np.sqrt((first.var(axis=0, ddof=1) + np.nanvar(second, axis=0, ddof=1)) / 2)
    fitted = fit_contrast(contrasts["1 - 0"], values)
    assert fitted["d"] == pytest.approx(fitted["effect"] / spread)


@given(SEEDS, st.booleans())
def test_every_kind_of_contrast_is_statsmodels_robust_fit(seed, has_gap):
    random, count = np.random.default_rng(seed), 20
    people = cohort(
        count, group=["a", "b"] * 10, age=random.normal(60, 8, count), dose=random.random(count)
    )
    rows = people.merge(pd.DataFrame({"task": ["x", "y"]}), how="cross")
    rows["motion"] = random.random(2 * count)
    values = random.normal(0.1, 0.2, (count, 2, 1))
    values[3] = np.nan if has_gap else 0
    model = {"group_by": "group", "predictors": "dose", "covariates": ["age", "motion"]}
    contrasts = contrasts_of(rows, **model, within="task", interactions=True)
    intercept, b = np.ones(count), people["group"].eq("b").to_numpy()
    age, dose = ((people[name] - people[name].mean()).to_numpy() for name in ("age", "dose"))
    motion = rows["motion"].to_numpy().reshape(count, 2) - rows["motion"].mean()
    usual, moved = motion.mean(axis=1), motion[:, 1] - motion[:, 0]
    mean, change = values[..., 0].mean(axis=1), values[:, 1, 0] - values[:, 0, 0]
    for name, columns, response in (
        ("mean", [intercept, age, dose, usual], mean),
        ("mean b", [b, ~b, age, dose, b * dose, usual], mean),
        ("mean y", [intercept, age, dose, motion[:, 1]], values[:, 1, 0]),
        ("b - a", [b, intercept, age, dose, b * dose, usual], mean),
        ("dose", [dose, intercept, age, b, usual], mean),
        ("(b - a) x dose", [b * dose, dose, intercept, age, b, usual], mean),
        ("y - x", [intercept, age, dose, moved], change),
        ("(y - x) x (b - a)", [b, intercept, age, dose, b * dose, moved], change),
        ("(y - x) x dose", [dose, intercept, age, b, moved], change),
        ("(y - x) x (b - a) x dose", [b * dose, dose, intercept, age, b, moved], change),
    ):
        fitted = fit_contrast(contrasts[name], values)
        assert [fitted["effect"][0], fitted["t"][0]] == pytest.approx(robust(columns, response)), (
            name
        )


@given(SEEDS)
def test_matched_pairs_give_the_paired_test(seed):
    values = np.random.default_rng(seed).normal(size=(16, 1, 2))
    rows = cohort(16, group=["a", "b"] * 8, pair=np.arange(16) // 2)
    fitted = fit_contrast(contrasts_of(rows, group_by="group", blocks="pair")["b - a"], values)
    wanted = stats.ttest_rel(values[1::2, 0], values[::2, 0])
    assert fitted["t"] == pytest.approx(wanted.statistic) and fitted["df"] == pytest.approx(7)


@given(SEEDS)
def test_families_and_covariates_against_dense_matrices(seed):
    random = np.random.default_rng(seed)
    units, groups = np.sort(random.permutation(24) % 10), np.arange(24) % 2
    matrix = np.column_stack([np.eye(2)[groups], random.normal(size=24)])
    values = random.normal(size=(24, 1)) * (1 + groups[:, None])
    fitted = fit(Design(matrix, np.array([-1.0, 1, 0]), units, groups, (0, 1)), values)
    inverse = np.linalg.pinv(matrix)
    weights, rest = inverse[1] - inverse[0], np.eye(24) - matrix @ inverse
    adjusted = np.zeros((10, 24))
    for unit, members in enumerate(units == np.arange(10)[:, None]):
        adjusted[unit, members] = np.linalg.solve(
            linalg.sqrtm(rest[members][:, members]).real, weights[members]
        )
    form = rest @ adjusted.T @ adjusted @ rest

    def t_of(y):
        return (weights @ y / np.sqrt(y.T @ form @ y)).item()

    squares = np.bincount(groups, np.square(rest @ values)[:, 0]) / np.bincount(
        groups, np.diag(rest)
    )
    scaled = form * squares[groups]
    assert fitted.t[0] == pytest.approx(t_of(values))
    assert fitted.freedom[0] == pytest.approx(np.trace(scaled) ** 2 / np.trace(scaled @ scaled))
    pooled = np.square(rest @ values).sum() / np.trace(rest)
    room, signs = np.bincount(groups, np.diag(rest)), Permutations(10, 5, seed).signs
    floors = np.where(room < room.max() - 0.5, 1, 0.1)
    spreads = (np.maximum(squares / pooled, floors) * room / (room - 2))[groups]
    # The null model's fit is the nearest without an effect, where a wide group counts for less.
    moved = (np.eye(24) - rest) @ (spreads * weights)
    residuals = rest @ values + np.outer(moved, weights @ values) / (weights @ moved)
    assert fitted.null_t(signs)[:, 0] == pytest.approx(
        [t_of(s[units, None] * residuals) for s in signs]
    )


@given(SEEDS)
def test_a_small_cohort_gets_every_flip(seed):
    values = np.random.default_rng(seed).normal(0.5, 1, (8, 3))
    signs = np.array(list(product([1, -1], repeat=8)))
    null = np.abs(stats.ttest_1samp(signs[..., None] * values, 0, axis=1).statistic)
    fitted, permutations = (
        fit(unrelated(np.ones((8, 1)), np.ones(1)), values),
        Permutations(8, 5000, seed),
    )
    # Statistics that differ by no more than float32 rounding count as ties.
    bar = null[0] * (1 - 1e-5 * (1 + null[0]))
    wanted = (null.max(axis=1)[:, None] >= bar).mean(axis=0)
    family = Family(permutations, plain_maxima(permutations, fitted))
    assert family.p_fwe(np.abs(fitted.t)) == pytest.approx(wanted)


@given(SEEDS, st.sampled_from(["mean", "1 - 0", "dose"]), st.booleans(), st.booleans())
def test_the_compiled_scan_of_the_permutations_equals_every_t(seed, name, has_blocks, has_mirror):
    random = np.random.default_rng(seed)
    columns = {"group": np.arange(30) % 2, "age": random.random(30), "dose": random.random(30)}
    rows = cohort(30, family=np.arange(30) // 2, **columns)
    model = {"group_by": "group", "predictors": "dose", "covariates": "age"}
    design = contrasts_of(rows, blocks="family" if has_blocks else None, **model)[name].design
    values = random.standard_normal((2, 30, 150)).astype(np.float32) + 0.3
    values[:, random.integers(30, size=20), random.integers(150, size=20)] = np.nan
    fitted, second = fit(design, values[0]), fit(design, values[0] + 0.3 * values[1])
    permutations, second = Permutations(30, 300, seed), second if has_mirror else None
    quick, plain = (scan(permutations, fitted, second) for scan in (null_maxima, plain_maxima))
    assert quick == pytest.approx(plain, rel=1e-3)


@pytest.mark.parametrize("name", ["mean", "1 - 0", "dose"])
def test_family_wise_error_with_unequal_spread_a_covariate_and_gaps(name):
    random, errors, group = np.random.default_rng(0), 0, 1 * (np.arange(24) < 6)
    for seed in range(500):
        if seed % 50 == 0:
            age, dose = 2 * group + random.standard_normal(24), random.random(24)
            rows = cohort(24, group=group, age=age, dose=dose)
            design = contrasts_of(rows, group_by="group", predictors="dose", covariates="age")[
                name
            ].design
        values = (
            random.standard_normal((24, 5)) * (1 + group + dose)[:, None]
            + (age - age.mean())[:, None]
        )
        values[random.random(values.shape) < 0.05] = np.nan
        fitted, permutations = fit(design, values), Permutations(24, 199, seed)
        errors += (
            np.nanmin(
                Family(permutations, plain_maxima(permutations, fitted)).p_fwe(np.abs(fitted.t))
            )
            <= 0.05
        )
    assert 0.02 <= errors / 500 <= 0.08


def test_p_study_holds_over_more_families_than_few_permutations_could_rank():
    random, mean, least = np.random.default_rng(0), unrelated(np.ones((20, 1)), np.ones(1)), []
    for seed in range(401):
        permutations, tables = Permutations(20, 99, seed), []
        families = Families(permutations)
        for size in range(1, 9):
            fitted = fit(mean, random.standard_normal((20, size)) + 5 * (seed == 400 and size == 3))
            marks = families.add(
                "any", Family(permutations, plain_maxima(permutations, fitted)), np.abs(fitted.t)
            )
            tables.append(pd.DataFrame(marks))
        least.append(families.finish(pd.concat(tables, ignore_index=True))["p_study"].min())
    assert 0.02 <= np.mean(np.array(least[:-1]) <= 0.05) <= 0.08 and least[-1] == 0.01


@given(SEEDS)
def test_a_group_s_mean_quotient_is_its_quotient_of_means(seed):
    random, groups = np.random.default_rng(seed), np.arange(30) % 2
    top, bottom = random.normal(size=(30, 2)), random.normal([3, 0], 1, (30, 2))
    bottom[:, 1] -= 1
    values = quotients(top, bottom, groups)
    assert values[1::2, 0].mean() == pytest.approx(top[1::2, 0].mean() / bottom[1::2, 0].mean())
    assert np.isnan(values[:, 1]).all()


def test_reliability_is_the_share_of_variance_between_people():
    random, sets = np.random.default_rng(0), [[[2 * n], [2 * n + 1]] for n in range(2000)]
    values = random.normal(size=(2000, 1)).repeat(2, axis=0) + random.normal(0, [1, 2], (4000, 2))
    assert reliability(values, sets) == pytest.approx([0.5, 0.2], abs=0.04)


def test_three_families_against_three_cannot_reach_significance():
    rows = cohort(12, group=np.repeat(["a", "b"], 6), family=np.arange(12) // 2)
    assert contrasts_of(rows, group_by="group", blocks="family")["b - a"].least_p == 0.1


def test_rounding_does_not_make_a_covariate_change_and_lone_categories_cost_only_themselves():
    people = cohort(12, age=20.1 + 1.3 * np.arange(12), site=[*"aaaaabbbbb", "c", "d"])
    rows = people.merge(pd.DataFrame({"visit": list("xxxy")}), how="cross")
    contrasts = contrasts_of(rows, within="visit", covariates=["age", "site"])
    assert (
        contrasts["y - x"].design.matrix.shape == contrasts["mean"].design.matrix.shape == (10, 3)
    )


def test_a_skewed_measure_in_a_small_group_keeps_its_error_rate():
    values = np.random.default_rng(0).exponential(size=(60, 12000)) - 1
    group = np.repeat([0, 1], [10, 50])
    design = Design(np.eye(2)[group], np.array([1.0, -1]), np.arange(60), group, (0, 1))
    fitted = fit(design, values)
    bar, strength = (
        stats.t.isf(0.025, fitted.freedom),
        skew_corrected_t(fitted.t, design, values, 3),
    )
    assert np.mean(np.abs(fitted.t) > bar) > 0.07 and 0.03 < np.mean(strength > bar) < 0.06
    halves = Design(np.eye(2)[np.arange(60) % 2], design.contrast, design.units, np.arange(60) % 2)
    t = fit(halves, values).t
    assert np.median(np.abs(t) - skew_corrected_t(t, halves, values, 3)) < 0.01


@pytest.mark.parametrize("count", [129, 3000])
def test_the_rough_sums_of_many_skewed_people_lose_no_extreme(count):
    random = np.random.default_rng(count)
    design = unrelated(
        np.column_stack([np.ones(count), random.lognormal(size=count)]), np.eye(2)[1]
    )
    values = random.standard_t(3, (count, 100)) + random.standard_t(3, (count, 1))
    fitted, permutations = (
        fit(design, (values * np.geomspace(1e-6, 1e6, 100))),
        Permutations(count, 1000, 0),
    )
    reached, t = random.uniform(0, 3, 1000), np.abs(fitted.null_t(permutations.signs))
    quick = null_maxima(permutations, fitted, reached=reached)
    assert quick == pytest.approx(np.maximum(t.max(axis=1), reached), rel=1e-4)


@given(SEEDS)
def test_shuffles_give_welch_s_largest_t_and_a_balanced_design_needs_none(seed):
    values = np.random.default_rng(seed).lognormal(size=(20, 7))
    lopsided, balanced = (
        contrasts_of(cohort(20, group=np.arange(20) < n), group_by="group")["True - False"].design
        for n in (5, 10)
    )
    assert Shuffles.are_needed(lopsided) and not Shuffles.are_needed(balanced)
    orders = np.random.default_rng(seed).random((N_SHUFFLES, 20)).argsort(axis=1)
    shuffled = values[orders.argsort(axis=1)]
    t = stats.ttest_ind(shuffled[:, :5], shuffled[:, 5:], axis=1, equal_var=False).statistic
    maxima = Shuffles(lopsided, seed).maxima([values[:, :3], values[:, 3:]])
    assert maxima == pytest.approx(np.abs(t).max(axis=1), rel=2e-3)


@given(SEEDS)
def test_d_is_in_standard_deviations_between_people_whatever_the_covariates(seed):
    random, group = np.random.default_rng(seed), np.arange(30) % 2
    age = random.normal(size=30)
    values = age + 0.3 * group + 0.1 * random.normal(size=30)
    rows = cohort(30, group=group, age=age)
    fitted = fit_contrast(
        contrasts_of(rows, group_by="group", covariates="age")["1 - 0"], values[:, None, None]
    )
    spread = np.sqrt(np.mean([values[group == level].var(ddof=1) for level in (0, 1)]))
    assert fitted["d"] == pytest.approx(fitted["effect"] / spread)
    slope = fit_contrast(contrasts_of(rows, predictors="age")["age"], values[:, None, None])
    assert slope["d"] == pytest.approx(np.corrcoef(age, values)[0, 1])


@pytest.mark.parametrize(
    ("count", "n_covariates", "family"), [(40, 12, 1), (60, 40, 1), (80, 20, 2)]
)
def test_with_many_covariates_the_maxima_are_those_of_every_t(count, n_covariates, family):
    random, group = np.random.default_rng(0), np.arange(count) < count // 3
    matrix = np.column_stack([~group, group, random.normal(size=(count, n_covariates))])
    weights = np.pad([-1.0, 1], (0, n_covariates))
    design = Design(matrix, weights, np.arange(count) // family, 1 * group, (0, 1))
    values = random.standard_t(5, size=(count, 1500)).astype(np.float32) * (1 + group[:, None])
    values[3, :200] = values[:, 7] = np.nan
    fitted, permutations = fit(design, values), Permutations(count // family, 700, 0)
    wanted, maxima = plain_maxima(permutations, fitted), null_maxima(permutations, fitted)
    assert np.isclose(maxima, wanted, rtol=1e-3).mean() > 0.995 and (maxima < 1.001 * wanted).all()
