import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import neurograph_frames as ngf

GRID = np.linspace(0, 2, 4001)


def test_meyer_kernels_match_the_authors(reference):
    values = np.loadtxt(reference / "meyer_kernels.tsv", skiprows=1)
    ours = np.vstack([ngf.meyer_frame(count, 2)(values[:, 0]) for count in (5, 7, 10)])
    assert np.abs(ours - values[:, 1:].T).max() < 1e-12


def test_sosks57_peaks_match_the_published_centres(reference):
    grid = np.linspace(0, 2, 100_001)
    peaks = grid[ngf.sosks57()(grid).argmax(axis=1)]
    assert np.abs(peaks - np.loadtxt(reference / "sosks57_centres.txt"))[1:-1].max() < 5e-4


@given(st.integers(2, 60), st.floats(0.01, 500), st.floats(1.2, 6), st.integers(2, 7))
def test_prototypes_are_parseval_within_and_beyond_their_range(count, lmax, gamma, degree):
    for frame in ngf.meyer_frame(count, lmax, gamma), ngf.bspline_frame(count, lmax, degree):
        kernels = frame(GRID * lmax * 3)
        assert kernels.shape == (count, len(GRID))
        assert np.abs(np.square(kernels).sum(axis=0) - 1).max() < 1e-12
        assert kernels[-1, -1] == pytest.approx(1)


def test_gamma_three_equalises_energy_and_the_published_gamma_does_not():
    equal, published = (np.trapezoid(ngf.meyer_frame(7, 2, g)(GRID) ** 2) for g in (3, 2.73))
    assert np.ptp(equal) / equal.mean() < 1e-6
    assert published[0] / published[3] == pytest.approx(1.078, abs=1e-3)


def test_cubic_bspline_has_its_textbook_values():
    assert ngf.bspline_frame(9, 8)([4.0])[3:6, 0] ** 2 == pytest.approx([1 / 6, 2 / 3, 1 / 6])


@pytest.mark.parametrize(
    "make",
    [
        lambda: ngf.meyer_frame(10_000, 2),
        lambda: ngf.meyer_frame(1, 2),
        lambda: ngf.meyer_frame(5, -1),
        lambda: ngf.bspline_frame(5, 2, degree=1),
        lambda: ngf.sosks57(n_lower=57),
    ],
)
def test_impossible_frames_are_refused(make):
    with pytest.raises(ngf.InputError):
        make()
