"""The compiled kernel against the plain recurrence, and shared passes against single ones."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.surface import InMemoryMesh
from synthetic import random_adjacency, twin_spheres

import neurograph_frames as ngf
from neurograph_frames.spectral import sharing
from neurograph_frames.spectral.bank import FilterBank
from neurograph_frames.spectral.blocks import run_in_blocks
from neurograph_frames.spectral.plain import run_plainly
from neurograph_frames.spectral.resolvent import run_by_solves
from neurograph_frames.spectral.sharing import Piece, filter_pieces


@given(st.integers(0, 999), st.sampled_from([1, 3, 20]), st.integers(2, 60), st.booleans())
def test_the_kernel_equals_the_plain_recurrence(seed, n_signals, n_terms, remove_null):
    random, graph = np.random.default_rng(seed), ngf.Graph(random_adjacency(seed, 150))
    given = graph.lmax, random.normal(size=(3, n_terms)), random.normal(size=(150, n_signals))
    quick, plain = (
        run(graph, *given, remove_null, "float64") for run in (run_in_blocks, run_plainly)
    )
    for found, wanted in zip(quick, plain, strict=True):
        assert np.allclose(found, wanted, atol=1e-9)


def with_holes(graph, count, seed):
    random, pieces = np.random.default_rng(seed), []
    for number in range(count):
        centre = graph.positions[random.integers(graph.n_vertices)]
        inside = np.linalg.norm(graph.positions - centre, axis=1) > 3 * number
        inside &= random.random(graph.n_vertices) > 0.01 * (number % 3)
        signals = random.normal(size=(inside.sum(), 1 + number % 2))
        pieces.append(Piece(graph.restrict(inside), inside, signals))
    return pieces


@pytest.mark.parametrize("name", ["blob", "fsaverage5"])
def test_maps_with_different_holes_share_a_pass(request, name):
    graph = request.getfixturevalue(name)
    frame, pieces = ngf.meyer_frame(4, graph.lmax / 4), with_holes(graph, 7, 0)

    def shared(threads):
        with ngf.limit_resources(threads):
            return filter_pieces(
                graph,
                pieces,
                FilterBank(frame, 1e-5, 9999),
                "float32",
            )

    for piece, one, two in zip(pieces, shared(1), shared(2), strict=True):
        alone = ngf.decompose(piece.graph, frame, piece.signals, tolerance=1e-5)
        assert np.abs(one.bands - alone).max() < 3e-4
        assert one.moments[..., 0].sum(axis=1) == pytest.approx(piece.graph.mass @ piece.signals**2)
        assert np.array_equal(one.bands, two.bands) and np.array_equal(one.moments, two.moments)


def test_solves_agree_with_a_dense_eigendecomposition():
    graph = ngf.surface_graph(*(InMemoryMesh(*mesh) for mesh in twin_spheres(400).values()))
    frame = ngf.wavelength_frame(graph, [120, 70, 30])
    signals = ngf.smooth(graph, np.random.default_rng(0).standard_normal((800, 2)), 10)
    expansion = FilterBank(frame, 1e-4, 9999, with_squares=True).expansion(graph.lmax)
    bands, moments = run_by_solves(graph, expansion, signals, graph.lmax, 64)
    eigenvalues, modes = np.linalg.eigh(graph.laplacian.toarray())
    root, kernels = np.sqrt(graph.mass)[:, None], frame(eigenvalues.clip(0))
    weights = modes.T @ (signals * root)
    exact = np.einsum("vm,bm,ms->bvs", modes / root, np.vstack([kernels, kernels**2]), weights)
    assert np.abs(bands - exact).max() < 2e-4 * np.abs(signals).max()
    total, mean = moments.sum(axis=1).T[:2]
    assert total == pytest.approx(np.square(weights).sum(axis=0))
    assert (total + mean) * graph.lmax / 2 == pytest.approx(eigenvalues @ weights**2, rel=0.01)


def test_one_map_with_coarse_bands_goes_by_solves_and_equals_the_polynomials(
    fsaverage5, monkeypatch
):
    frame = ngf.wavelength_frame(fsaverage5, [260, 220, 60])
    noise = np.random.default_rng(0).standard_normal((fsaverage5.n_vertices, 1))
    signals, used = ngf.smooth(fsaverage5, noise, 100), []
    monkeypatch.setattr(sharing, "run_by_solves", lambda *a: used.append(a) or run_by_solves(*a))
    solved = ngf.laterality(fsaverage5, frame, signals)[["li", "homotopy", "p"]]
    monkeypatch.setattr(FilterBank, "expansion", lambda *_: None)
    expected = ngf.laterality(fsaverage5, frame, signals)[["li", "homotopy", "p"]]
    assert used and np.allclose(solved, expected, atol=0.01)
    assert np.allclose(solved["li"], expected["li"], atol=1e-3)


@pytest.mark.parametrize(
    "fault", ["sys.modules['numba'] = None", "os.environ['NUMBA_DISABLE_JIT'] = '1'"]
)
def test_plain_scipy_takes_over_with_a_warning(fault):
    work = (
        "import neurograph_frames as ngf, numpy as np\n"
        "ring = np.roll(np.eye(30), 1, axis=0); graph = ngf.Graph(ring + ring.T)\n"
        "signals = ngf.simulate_signals(graph, 4, 0.3, 1)\n"
        "frame = ngf.design_frame(ngf.estimate_energy(graph, signals), 3)\n"
        "bands = ngf.decompose(graph, frame, signals)\n"
    )
    script = f"import os, sys; {fault}\n{work}print(bands.tolist())"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, env=os.environ
    )
    exec(work, names := {})
    assert "plain SciPy is used" in done.stderr
    assert np.allclose(json.loads(done.stdout), names["bands"], atol=1e-4)
