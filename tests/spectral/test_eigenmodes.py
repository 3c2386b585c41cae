"""The lowest modes against dense eigendecompositions, where eigenvalues repeat."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse
from synthetic import dense_laplacian

import neurograph_frames as ngf


def path(size):
    return np.eye(size, k=1) + np.eye(size, k=-1)


def star(size):
    adjacency = np.zeros((size, size))
    adjacency[0, 1:] = adjacency[1:, 0] = 1
    return adjacency


def assert_lowest_modes(adjacency, count, kind):
    (values,), modes = ngf.eigenmodes(ngf.Graph(adjacency, kind), count)
    dense = dense_laplacian(adjacency, kind)
    assert values == pytest.approx(linalg.eigvalsh(dense)[:count], abs=1e-9)
    assert np.allclose(dense @ modes, modes * values, atol=1e-7)
    assert np.allclose(modes.T @ modes, np.eye(count), atol=1e-7)


@pytest.mark.parametrize(
    ("adjacency", "count"),
    [
        (sparse.kronsum(path(15), path(15)).toarray(), 40),
        (sparse.kronsum(sparse.kronsum(path(7), path(7)), path(7)).toarray(), 30),
        (linalg.block_diag(path(40), np.zeros((5, 5))), 7),
        (linalg.block_diag(*[path(20)] * 12), 30),
        (star(210), 20),
        (1 - np.eye(277), 20),
    ],
    ids=["square", "cube", "islands", "copies", "star", "complete"],
)
@pytest.mark.parametrize("kind", ["normalized", "combinatorial"])
def test_no_copy_of_an_eigenvalue_is_skipped(adjacency, count, kind):
    assert_lowest_modes(adjacency, count, kind)


@given(st.integers(2, 40), st.integers(1, 8), st.integers(0, 5), st.integers(1, 40))
def test_any_copies_of_a_path_have_their_lowest_modes(size, copies, islands, count):
    adjacency = linalg.block_diag(*[path(size)] * copies, np.zeros((islands, islands)))
    assert_lowest_modes(adjacency, min(count, len(adjacency) - 1), "combinatorial")


def test_equal_peaks_leave_the_sign_to_the_first_vertex():
    _, modes = ngf.eigenmodes(ngf.Graph(path(256), "combinatorial"), 2)
    wave = np.cos(np.pi * (np.arange(256) + 0.5) / 256) / np.sqrt(128)
    assert np.allclose(modes, np.column_stack([np.full(256, 1 / 16), wave]))
