"""The group level's models, permutations and clusters, against plain computations."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

from neurograph_frames.group.clusters import ClusterTest
from neurograph_frames.group.model import Design, Model, make_contrasts
from neurograph_frames.group.study import level_table
from neurograph_frames.group.table_tests import permutation_test


def least_squares(columns, response):
    """The first column's effect, t and interval."""
    design = np.column_stack(columns).astype(float)
    beta, residual = np.linalg.lstsq(design, response)[:2]
    freedom = len(design) - design.shape[1]
    error = np.sqrt(residual[0] / freedom * np.linalg.inv(design.T @ design)[0, 0])
    return beta[0], beta[0] / error, beta[0] - error * stats.t.ppf(0.975, freedom)


@given(st.integers(0, 10**6), st.booleans())
def test_every_kind_of_contrast_is_a_least_squares_fit(seed, has_gap):
    random, count = np.random.default_rng(seed), 16
    people = pd.DataFrame(
        {"group": ["a", "b"] * 8, "age": random.normal(60, 8, count), "dose": random.random(count)},
        [f"p{number:02d}" for number in range(count)],
    )
    values = random.normal(0.1, 0.2, (count, 2, 2))
    values[3, :, 0] = np.nan if has_gap else 0
    model, cells = Model("group", ["dose"], ["age"], "task"), list(product(people.index, "xy"))
    made = make_contrasts(model, people.to_dict("index"), level_table(cells), strict=True)
    contrasts = {contrast.name: contrast for contrast in made}
    one, is_b = np.ones(count), people["group"].eq("b").to_numpy()
    age, dose = ((people[name] - people[name].mean()).to_numpy() for name in ("age", "dose"))
    mean, change = values[..., 0].mean(axis=1), values[:, 1, 0] - values[:, 0, 0]
    for name, columns, response in (
        ("mean", [one, age, dose], mean),
        ("b - a", [is_b, one, age, dose], mean),
        ("dose", [dose, one, age, is_b], mean),
        ("y - x", [one, age, dose], change),
        ("(y - x) x (b - a)", [is_b, one, age, dose], change),
        ("(y - x) x dose", [dose, one, age, is_b], change),
    ):
        known, contrast = np.isfinite(response), contrasts[name]
        found = permutation_test(contrast.design, contrast.response(values), 50, 0)
        expected = least_squares([column[known] for column in columns], response[known])
        assert [found[key][0] for key in ("effect", "t", "ci_low")] == pytest.approx(expected)
        assert found["n"][0] == known.sum() and (found["p"] <= found["p_fwe"]).all()


@given(st.integers(0, 10**6))
def test_a_small_cohort_gets_every_permutation(seed):
    values = np.random.default_rng(seed).normal(0.5, 1, (8, 3))
    in_second = [np.isin(range(8), chosen) for chosen in combinations(range(8), 3)]
    signs = np.array(list(product([1, -1], repeat=8)))
    for tested, null in (
        (in_second[0], [stats.ttest_ind(values[g], values[~g]).statistic for g in in_second]),
        (np.ones(8), stats.ttest_1samp(signs[..., None] * values, 0, axis=1).statistic),
    ):
        found = permutation_test(Design(tested * 1.0, np.zeros((8, 0))), values, 5000, seed)
        null = np.abs(null)
        bar = null[0] - 1e-9
        assert found["p"] == pytest.approx((null >= bar).mean(axis=0))
        assert found["p_fwe"] == pytest.approx((null.max(axis=1)[:, None] >= bar).mean(axis=0))


def test_clusters_are_those_of_image_labelling(blob):
    random, shape = np.random.default_rng(0), blob.voxels.max(axis=0) + 1
    response = random.standard_normal((9, blob.n_vertices)) + 2 * np.sin(blob.positions[:, 0] / 5)
    bar = stats.t.ppf(1 - 0.0005, 8)

    def masses(values):
        t = np.zeros(shape)
        t[tuple(blob.voxels.T)] = stats.ttest_1samp(values, 0).statistic
        for signed in t, -t:
            labels, count = ndimage.label(signed > bar, np.ones((3, 3, 3)))
            yield from 27 * ndimage.sum_labels(signed - bar, labels, range(1, count + 1))

    test = ClusterTest(Design(np.ones(9), np.zeros((9, 0))), 5000, 0)
    test.add_band(response, blob.adjacency, blob.anatomy.sizes)
    found = np.array([cluster.mass for cluster in test.clusters])
    assert len(found) >= 3 and np.sort(found) == pytest.approx(sorted(masses(response)))
    flips = product([1, -1], repeat=9)
    null = np.array([max(masses(np.array(f)[:, None] * response), default=0) for f in flips])
    assert test.cluster_p() == pytest.approx((null[:, None] >= found - 1e-6).mean(axis=0))


@pytest.mark.parametrize("tests_mean", [True, False])
def test_family_wise_error_with_a_covariate_and_gaps(tests_mean):
    random, errors = np.random.default_rng(0), 0
    for seed in range(500):
        group = 1.0 * (np.arange(24) < 6)
        covariate = 2 * group + random.standard_normal(24)
        values = random.standard_normal((24, 5)) + (covariate - covariate.mean())[:, None]
        values[random.random(values.shape) < 0.05] = np.nan
        design = Design(np.ones(24) if tests_mean else group, covariate[:, None])
        errors += np.nanmin(permutation_test(design, values, 199, seed)["p_fwe"]) <= 0.05
    assert 0.02 <= errors / 500 <= 0.08
