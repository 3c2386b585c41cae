"""The compiled kernel against the plain recurrence, and shared passes against single ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_recurrence import run_plainly
from synthetic import random_adjacency

import neurograph_frames as ngf
from neurograph_frames.spectral.bank import FilterBank
from neurograph_frames.spectral.compiled.blocks import run_in_blocks
from neurograph_frames.spectral.recurrence import no_polynomials
from neurograph_frames.spectral.sharing import Piece, filter_pieces, run_together


@given(st.integers(0, 999), st.sampled_from([1, 3, 9, 20]), st.integers(2, 60), st.booleans())
def test_the_kernel_equals_the_plain_recurrence(seed, n_signals, n_terms, remove_null):
    random, graph = np.random.default_rng(seed), ngf.Graph(random_adjacency(seed, 150))
    coefficients, signals = random.normal(size=(3, n_terms)), random.normal(size=(150, n_signals))
    quick = run_in_blocks(graph, graph.lmax, coefficients, signals, remove_null, "float64")
    plain = run_plainly(graph, graph.lmax, coefficients, signals, remove_null)
    for actual, expected in zip(quick, plain, strict=True):
        assert np.allclose(actual, expected, atol=1e-9)


@pytest.mark.parametrize("name", ["blob", "fsaverage5"])
def test_a_signal_s_bands_do_not_depend_on_how_many_run_beside_it(request, name):
    graph, random = request.getfixturevalue(name), np.random.default_rng(0)
    coefficients, signals = random.normal(size=(3, 50)), random.normal(size=(graph.n_vertices, 30))
    alone, *together = (
        run_in_blocks(graph, graph.lmax, coefficients, signals[:, :count], False, "float32")[0]
        for count in (1, 3, 9, 30)
    )
    assert all(np.array_equal(alone[..., 0], bands[..., 0]) for bands in together)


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
        assert np.array_equal(one.bands, two.bands)
    spectra = run_together(graph, pieces, 1.5 * graph.lmax, no_polynomials(8), "float32")
    for piece, one in zip(pieces, spectra, strict=True):
        assert one.moments[..., 0].sum(axis=1) == pytest.approx(piece.graph.mass @ piece.signals**2)
