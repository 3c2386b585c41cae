"""Moments, designs and filters against dense eigendecompositions."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, linalg, sparse
from synthetic import dense_laplacian, random_adjacency

import neurograph_frames as ngf
from neurograph_frames.spectral import bank
from neurograph_frames.spectral.bank import frame_polynomials
from neurograph_frames.spectral.energy import Spectra
from neurograph_frames.spectral.filtering import _heat_coefficients

SEEDS = st.integers(0, 10_000)
KINDS = st.sampled_from(["normalized", "combinatorial"])
DESIGNS = ["equal-energy", "published", "merged", "spectrum", "uniform"]


def noise(graph, count, seed=0):
    return np.random.default_rng(seed).standard_normal((graph.n_vertices, count))


@pytest.mark.parametrize("name", ["minnesota", "alameda", "cerebellum"])
def test_energies_and_coefficients_agree_with_a_dense_eigendecomposition(data, name):
    adjacency = io.loadmat(data / f"graphs/A_{name}.mat", spmatrix=False)["A"]
    graph = ngf.Graph(adjacency)
    # Single precision halves the time of the largest, and errs far less than the bounds allow.
    dense = dense_laplacian(adjacency).astype(np.float32 if name == "cerebellum" else float)
    eigenvalues, vectors = (own.astype(float) for own in linalg.eigh(dense, driver="evd"))
    assert eigenvalues[-1] <= graph.lmax + 1e-12 <= 1.02 * eigenvalues[-1]
    signals = ngf.simulate_signals(graph, 6, 0.3, 2)
    spectra = vectors.T @ signals
    n_null = sparse.csgraph.connected_components(adjacency)[0]
    kept = np.square(spectra * (np.arange(len(spectra)) >= n_null)[:, None])
    energy = ngf.estimate_energy(graph, signals)
    frame = ngf.design_frame(energy)
    for kernels, bound in (frame, 1e-4), (ngf.bspline_frame(100, graph.lmax), 3e-4):
        expected = kernels(eigenvalues) ** 2 @ (kept / kept.sum(axis=0)).mean(axis=1)
        assert np.abs(energy.in_bands(kernels) - expected).sum() < bound
    errors = ngf.decompose(graph, frame, signals) - vectors @ (
        frame(eigenvalues)[..., None] * spectra
    )
    assert (np.linalg.norm(errors, axis=1) / np.linalg.norm(signals, axis=0)).max() < 1e-3


def test_one_merged_band_holds_all_energy_even_if_no_eigenvalue_is_zero():
    spectra = Spectra(2.0, np.full((1, 1, 2), 0.5), np.ones(1), np.array([1e-16, 1]))
    frame = replace(ngf.bspline_frame(10, 2), merge_starts=(0,))
    assert spectra.in_bands(frame) == pytest.approx([1])


def test_fifty_band_energy_matches_the_authors(data, reference):
    graph = ngf.Graph(sparse.load_npz(data / "graphs/cortex_voxels_adjacency.npz"))
    signals = np.load(data / "graphs/cortex_voxels_signals.npy")
    energy = ngf.estimate_energy(graph, signals, remove_null=False, n_moments=1024)
    shares = energy.in_bands(ngf.meyer_frame(50, 1.869129173598129))
    assert np.abs(shares - np.loadtxt(reference / "cortex_voxels_energy50.txt")).sum() < 1e-3


@given(SEEDS, KINDS, st.integers(3, 80))
def test_operator_and_bound_on_any_graph_with_islands(seed, kind, size):
    adjacency = random_adjacency(seed, size)
    graph, expected = ngf.Graph(adjacency, kind), dense_laplacian(adjacency, kind)
    assert np.allclose(graph.laplacian.toarray(), expected)
    eigenvalues = np.linalg.eigvalsh(expected)
    assert eigenvalues[-1] - 1e-9 <= graph.lmax <= 1.021 * eigenvalues[-1]
    assert (eigenvalues < 1e-9).sum() == graph.n_components


@given(SEEDS, KINDS, st.sampled_from(DESIGNS), st.integers(3, 9), st.sampled_from([1e-2, 1e-3]))
def test_any_design_is_parseval_within_its_stated_error(seed, kind, design, count, tolerance):
    graph = ngf.Graph(random_adjacency(seed, 80), kind)
    signals = noise(graph, 3, seed)
    frame = ngf.design_frame(ngf.estimate_energy(graph, signals, n_moments=256), count, design)
    polynomials = frame_polynomials(graph, frame, tolerance, 2000)
    points = np.cos(np.linspace(0, np.pi, 20_011))
    squares = np.square(np.polynomial.chebyshev.chebval(points, polynomials.coefficients.T))
    assert np.abs(squares.sum(axis=0) - 1).max() <= polynomials.tightness_error
    options = {"tolerance": tolerance, "max_order": 2000}
    again = ngf.reconstruct(
        graph, frame, ngf.decompose(graph, frame, signals, **options), **options
    )
    assert np.linalg.norm(again - signals) <= (polynomials.tightness_error + 1e-5) * np.linalg.norm(
        signals
    )


def test_exact_and_moment_energy_agree_signal_by_signal(blob):
    signals, frame = noise(blob, 3), ngf.meyer_frame(6, blob.lmax)
    exact, moments = (ngf.estimate_energy(blob, signals, exact=flag) for flag in (True, False))
    assert np.allclose(exact.per_signal(frame), moments.per_signal(frame), rtol=1e-4)
    assert (
        np.abs(exact.white_noise.in_bands(frame) - moments.white_noise.in_bands(frame)).max()
        < 0.015
    )


@pytest.mark.parametrize("fraction", [1.0, 0.7])
def test_equal_energy_shares_measured_from_the_coefficients(blob, fraction):
    signals = blob.remove_mean(ngf.smooth(blob, noise(blob, 40), 1.5))[0]
    frame = ngf.design_frame(ngf.estimate_energy(blob, signals), 4, energy_fraction=fraction)
    energy = np.square(ngf.decompose(blob, frame, signals)).sum(axis=1)
    wanted = [fraction / 4] * 4 + [1 - fraction] * (fraction < 1)
    assert (energy / energy.sum(axis=0)).mean(axis=1) == pytest.approx(wanted, rel=0.02)


def test_energy_on_one_eigenvalue_draws_a_warning_with_the_shares(blob):
    energy = ngf.estimate_energy(blob, ngf.eigenmodes(blob, 4)[1][:, 3:], n_moments=512)
    with pytest.warns(ngf.AnalysisWarning, match="too few eigenvalues.*%"):
        ngf.design_frame(energy)


def test_merged_design_has_the_stated_ends(blob):
    energy = ngf.estimate_energy(blob, ngf.smooth(blob, noise(blob, 40), 1))
    frame, grid = ngf.design_frame(energy, design="merged"), np.linspace(0, 2, 500)
    assert np.allclose(frame(grid)[0] ** 2, np.square(ngf.sosks57()(grid)[:20]).sum(axis=0))
    shares = energy.in_bands(frame)
    assert len(shares) == 5 and shares[-1] == pytest.approx(0.01, abs=0.005)
    fine = energy.in_bands(ngf.sosks57())[20 : frame.merge_starts[-1]]
    splits = [
        np.add.reduceat(fine, (0, *cut)).std() for cut in combinations(range(1, len(fine)), 2)
    ]
    assert shares[1:4].std() == pytest.approx(min(splits))


def test_noise_floor_recovers_the_clean_design(blob):
    clean = ngf.decompose(blob, ngf.meyer_frame(3, blob.lmax), noise(blob, 200))[0]
    noisy = ngf.estimate_energy(blob, clean / clean.std(axis=0) + noise(blob, 200, 1))
    wanted = ngf.design_frame(ngf.estimate_energy(blob, clean), 3).edges()[1:-1]
    assert ngf.design_frame(noisy, 3, noise_floor=0.6).edges()[1:-1] == pytest.approx(
        wanted, rel=0.15
    )
    assert ngf.design_frame(noisy, 3).edges()[2] > 2 * wanted[1]


def test_pooling_across_graphs_with_different_ranges():
    graphs = [ngf.Graph(scale * random_adjacency(scale), "combinatorial") for scale in (1, 3)]
    signals = [noise(graph, 4) for graph in graphs]
    frame = ngf.meyer_frame(4, graphs[0].lmax)
    pooled = ngf.pool_energies(list(map(ngf.estimate_energy, graphs, signals)))
    exact = [
        ngf.estimate_energy(g, s, exact=True).in_bands(frame)
        for g, s in zip(graphs, signals, strict=True)
    ]
    assert pooled.in_bands(frame) == pytest.approx(np.mean(exact, axis=0), abs=1e-4)


def test_additive_maps_sum_to_the_signal_and_atoms_are_filtered_impulses(blob):
    frame, signals = ngf.meyer_frame(5, blob.lmax), noise(blob, 2)
    assert np.allclose(
        ngf.decompose(blob, frame, signals, additive=True).sum(axis=0), signals, atol=1e-5
    )
    eigenvalues, vectors = np.linalg.eigh(dense_laplacian(blob.adjacency))
    expected = (frame(eigenvalues) * vectors[7]) @ vectors.T
    assert np.abs(ngf.atoms(blob, frame, [7])[..., 0] - expected).max() < 1e-3


def test_constant_signals_are_skipped_and_counted():
    graph = ngf.Graph(random_adjacency(0), "combinatorial")
    signals = np.column_stack([noise(graph, 1), np.zeros(60), np.full(60, 0.1)])
    energy = ngf.estimate_energy(graph, signals)
    assert (energy.n_signals, energy.n_skipped) == (1, 2)
    with pytest.raises(ngf.InputError, match="zero or constant"):
        ngf.estimate_energy(graph, signals[:, 1:])


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_energy_does_not_depend_on_units(blob, scale):
    signals, frame = noise(blob, 2), ngf.meyer_frame(4, 2)
    shares = [ngf.estimate_energy(blob, s * signals).in_bands(frame) for s in (1, scale)]
    assert np.allclose(*shares, atol=1e-6)


@pytest.mark.parametrize("count", [1, 5, 40, 131])
def test_results_do_not_depend_on_the_thread_count(blob, count):
    signals, frame, results = noise(blob, count), ngf.meyer_frame(5, blob.lmax), []
    for threads in 1, 2, 7:
        with ngf.limit_resources(threads):
            energy = ngf.estimate_energy(blob, signals).per_signal(frame)
            results.append(energy.tobytes() + ngf.decompose(blob, frame, signals).tobytes())
    assert len(set(results)) == 1


def test_float32_stays_close_to_float64_at_a_high_order(fsaverage5, monkeypatch):
    monkeypatch.setattr(bank, "cutoffs", lambda *_: ())
    signals = ngf.smooth(fsaverage5, noise(fsaverage5, 1), 100)
    frame = ngf.meyer_frame(5, 0.003)
    assert frame_polynomials(fsaverage5, frame, 1e-3, 20_000).order > 3000
    single, double = (
        ngf.decompose(fsaverage5, frame, signals, precision=p) for p in ("float32", "float64")
    )
    assert double.dtype == np.float64
    assert np.linalg.norm(single - double) < 1e-4 * np.linalg.norm(double)


def test_a_cap_on_the_order_is_reported(blob):
    with pytest.warns(ngf.AnalysisWarning, match="cap of 10 "):
        ngf.decompose(blob, ngf.meyer_frame(9, 2), noise(blob, 1), max_order=10)


@pytest.mark.parametrize("tau", [1e-9, 0.3, 1e3, 1e6])
def test_the_heat_series_keeps_its_tolerance_from_the_shortest_time_to_the_longest(tau):
    eigenvalues = np.append(0, np.geomspace(1e-9, 4, 200))
    found = np.polynomial.chebyshev.chebval(eigenvalues / 2 - 1, _heat_coefficients(tau, 4.0)[0])
    assert np.abs(found - np.exp(-tau * eigenvalues)).max() <= 1e-6


@pytest.mark.parametrize("tau", [1e12, 1e308])
def test_a_time_that_no_series_reaches_is_refused(blob, tau):
    with pytest.raises(ngf.InputError, match="too large"):
        ngf.smooth(blob, noise(blob, 1), tau)


def test_a_filter_too_long_for_float32_gets_a_remedy_that_works():
    graph = ngf.simulate_cohort()[0]
    with pytest.raises(ngf.InputError, match=r"too long for float32.*float64"):
        ngf.smooth(graph, noise(graph, 1), 1e7)
    assert np.ptp(ngf.smooth(graph, noise(graph, 1), 1e7, precision="float64")) < 1e-3


@given(SEEDS, st.floats(0.1, 30))
def test_smoothing_is_the_heat_kernel(seed, tau):
    adjacency = random_adjacency(seed)
    signals = np.random.default_rng(seed).standard_normal((60, 2))
    for kind in "combinatorial", "normalized":
        heat = linalg.expm(-tau * dense_laplacian(adjacency, kind))
        expected = heat @ signals / heat.sum(axis=1, keepdims=True)
        assert np.allclose(
            ngf.smooth(ngf.Graph(adjacency, kind), signals, tau), expected, atol=5e-5
        )


@pytest.mark.parametrize(
    ("adjacency", "cause"),
    [
        ([[0, 1], [2, 0]], "not symmetric"),
        ([[0, -1], [-1, 0]], "negative"),
        ([[0, np.nan], [np.nan, 0]], "NaN"),
        (np.eye(3), "no edges"),
        (np.ones((2, 3)), "square"),
        (sparse.coo_array((10**7, 10**7)), "limit"),
    ],
)
def test_bad_adjacency_is_refused(adjacency, cause):
    with pytest.raises(ngf.InputError, match=cause):
        ngf.Graph(adjacency)


def test_signals_are_never_guessed_from_their_shape(blob):
    for signals in (
        np.ones(blob.n_vertices),
        noise(blob, 3).T,
        np.full((blob.n_vertices, 1), np.nan),
    ):
        with pytest.raises(ngf.InputError):
            ngf.estimate_energy(blob, signals)


def test_exact_is_refused_on_a_large_graph():
    path = ngf.Graph(sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(50_000, 50_000)))
    with pytest.raises(ngf.InputError, match="limit of 12,000"):
        ngf.estimate_energy(path, noise(path, 1), exact=True)


def test_a_frame_is_refused_on_another_kind_of_laplacian(blob):
    frame = ngf.design_frame(ngf.estimate_energy(blob, noise(blob, 4)))
    with pytest.raises(ngf.InputError, match="designed for a normalized"):
        ngf.decompose(ngf.Graph(blob.adjacency, "combinatorial"), frame, noise(blob, 1))
