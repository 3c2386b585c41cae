"""The engine beside its peers, at equal accuracy, as ratios of medians within this run.

    python benchmarks/speed.py [name ...]

Graphs are real. Signals are simulated. Graphs are loaded and prepared outside the timing for all.
"""

import sys
from bisect import bisect_left
from functools import cache

import nibabel as nib
import numpy as np
import peers
from harness import DATA, markdown, medians
from numpy.polynomial.chebyshev import chebval
from scipy import sparse
from threadpoolctl import threadpool_limits

import neurograph_frames as ngf
from neurograph_frames.spectral.bank import frame_polynomials
from neurograph_frames.spectral.chebyshev import expand


def cortex_voxels():
    return ngf.Graph(sparse.load_npz(DATA / "graphs/cortex_voxels_adjacency.npz"))


def smooth_signals(graph, count, tau=2):
    """Smooth maps with a little white noise, of unit norm."""
    noise = np.random.default_rng(0).standard_normal((2, graph.n_vertices, count))
    signals = graph.remove_mean(ngf.smooth(graph, noise[0], tau) + 0.1 * noise[1])[0]
    return (signals / np.linalg.norm(signals, axis=0)).astype(np.float32)


def least(candidates, is_enough):
    return candidates[bisect_left(candidates, True, key=is_enough)]


def relative_error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def row(work, peer, target, ours, theirs, detail):
    verdict = "met" if theirs / ours >= target else "missed"
    return [
        work,
        peer,
        f"{ours:.3g}",
        f"{theirs:.3g}",
        f"{theirs / ours:.3g}×",
        f"{target}× {verdict}",
        detail,
    ]


def energy():
    graph, bound = cortex_voxels(), 1e-4
    signals, frame = smooth_signals(graph, 256), ngf.bspline_frame(100, graph.lmax)
    exact = ngf.estimate_energy(graph, signals, n_moments=2048, precision="float64")
    truth, (spectra,) = exact.in_bands(frame), exact.spectra
    squares = expand(frame.squared, graph.lmax, 2048)
    count = least(
        range(50, 2048, 2),
        lambda m: np.abs(squares[:, :m] @ spectra.ensemble[:m] - truth).sum() < 0.98 * bound,
    )

    def ours():
        return ngf.estimate_energy(graph, signals, n_moments=count).in_bands(frame)

    bank = peers.pygsp_filter(graph, frame, 100)

    def pygsp_shares(order):
        """What PyGSP's polynomials of this order would measure, worked out from the moments."""
        series = peers.pygsp_coefficients(bank, order) * np.append(0.5, np.ones(order))
        return spectra.ensemble @ spectra.response(
            lambda x: chebval(2 * x / graph.lmax - 1, series.T) ** 2
        )

    order = least(range(100, 1000, 20), lambda k: np.abs(pygsp_shares(k) - truth).sum() < bound)
    coefficients = peers.pygsp_coefficients(bank, order)

    def norms(block, terms=None):
        return np.square(peers.pygsp_apply(bank, coefficients[:, :terms], block)).sum(axis=1)

    width, threads = peers.best_blocking(lambda block: norms(block, 12), signals, (1, 2, 4))
    few, pygsp_energies = signals[:, : 2 * width], []
    doubled, vertices = peers.scipy_operator(graph)
    ordered = signals[vertices]
    blocking = peers.best_blocking(
        lambda block: peers.scipy_moments(doubled, block, 40), ordered, (8, 16, 32, 64)
    )

    def with_scipy():
        moments = np.hstack(
            peers.in_blocks(
                lambda block: peers.scipy_moments(doubled, block, count), ordered, *blocking
            )
        )
        return squares[:, :count] @ (moments / moments[0]).mean(axis=1)

    assert np.abs(ours() - truth).sum() < bound and np.abs(with_scipy() - truth).sum() < bound
    our_seconds, pygsp_seconds, scipy_seconds = medians(
        ours,
        lambda: pygsp_energies.append(np.hstack(peers.in_blocks(norms, few, width, threads))),
        with_scipy,
        repeats=3,
    )
    assert (
        np.abs(pygsp_energies[0] - exact.per_signal(frame)[:, : 2 * width]).sum(axis=0).max()
        < 3 * bound
    )
    work = "Energy in 100 bands to L1 1e-4, 256 signals"
    return [
        row(
            work,
            "PyGSP",
            500,
            our_seconds,
            pygsp_seconds * 256 / few.shape[1],
            f"{count} moments; order {order}, timed on {few.shape[1]} signals, {threads} thread(s)",
        ),
        row(
            "The same",
            "moments in SciPy",
            10,
            our_seconds,
            scipy_seconds,
            "float32, blocks of {}, {} thread(s)".format(*blocking),
        ),
    ]


def decomposition():
    graph = cortex_voxels()
    signals = smooth_signals(graph, 128)
    frame = ngf.design_frame(ngf.estimate_energy(graph, signals[:, :16]))
    order = frame_polynomials(graph, frame, 1e-3, 20_000).order
    bank = peers.pygsp_filter(graph, frame, 7)
    coefficients = peers.pygsp_coefficients(bank, order)
    blocking = peers.best_blocking(
        lambda block: peers.pygsp_apply(bank, coefficients[:, :60], block),
        signals,
        (1, 2, 4, 8, 16),
    )

    def theirs():
        return np.dstack(
            peers.in_blocks(
                lambda block: peers.pygsp_apply(bank, coefficients, block),
                signals[:, :32],
                *blocking,
            )
        )

    assert relative_error(ngf.decompose(graph, frame, signals)[..., :32], theirs()) < 1e-3
    our_seconds, pygsp_seconds = medians(
        lambda: ngf.decompose(graph, frame, signals), theirs, repeats=5
    )
    return [
        row(
            "Decomposition in 7 bands, 128 signals",
            "PyGSP",
            30,
            our_seconds,
            4 * pygsp_seconds,
            "order {}, timed on 32 signals, blocks of {}, {} thread(s)".format(order, *blocking),
        )
    ]


def smoothing():
    folder, tau = DATA / "diffusion", 4
    graph = ngf.odf_graph(
        folder / "wholebrain_fa.nii.gz", peaks=folder / "wholebrain_peaks.nii.gz", threshold=0.25
    )
    signals = np.random.default_rng(0).standard_normal((graph.n_vertices, 256), np.float32)
    bank = peers.pygsp_filter(graph, lambda x: np.exp(-tau * x)[None], 1)

    def heat(order, block):
        return peers.pygsp_apply(bank, peers.pygsp_coefficients(bank, order), block)[0]

    @cache
    def reach(order):
        """Outside the timing, as ours is: both keep it from one call to the next."""
        return heat(order, np.ones((graph.n_vertices, 1)))

    def theirs(order, columns, blocking):
        return np.hstack(
            peers.in_blocks(lambda block: heat(order, block) / reach(order), columns, *blocking)
        )

    truth = theirs(40, signals[:, :4], (4, 1))
    error = relative_error(ngf.smooth(graph, signals[:, :4], tau), truth)
    assert error < 1e-4
    order = least(
        range(3, 40), lambda k: relative_error(theirs(k, signals[:, :4], (4, 1)), truth) <= error
    )
    blocking = peers.best_blocking(lambda block: heat(order, block), signals, (8, 16, 32, 64))
    our_seconds, pygsp_seconds = medians(
        lambda: ngf.smooth(graph, signals, tau), lambda: theirs(order, signals, blocking), repeats=9
    )
    return [
        row(
            "Heat smoothing, white matter, 256 volumes",
            "PyGSP",
            10,
            our_seconds,
            pygsp_seconds,
            "error {:.0e}, order {}, blocks of {}, {} thread(s)".format(error, order, *blocking),
        )
    ]


def laterality():
    folder = DATA / "cortex/fsLR32k"
    graph = ngf.surface_graph(
        *(folder / f"fs_LR.32k.{side}.midthickness.surf.gii" for side in "LR"),
        left_mask=folder / "L.atlasroi.32k_fs_LR.shape.gii",
        right_mask=folder / "R.atlasroi.32k_fs_LR.shape.gii",
    )
    maps = graph.remove_mean(
        ngf.smooth(graph, np.random.default_rng(0).standard_normal((graph.n_vertices, 100)), 12)
    )[0].astype(np.float32)
    # 500 modes reach this far, so both can answer for every band but the last.
    frame = ngf.meyer_frame(8, 0.9 * 4 * np.pi * 500 / (graph.mass.sum() / 2))
    sides = [graph.sides == side for side in (1, -1)]
    meshes = [(part.positions, part.anatomy.faces) for part in map(graph.restrict, sides)]
    areas = np.array([graph.mass[side].sum() for side in sides])

    def ours(count):
        """Energy per area, (2, n_bands - 1, n_maps). Each hemisphere has moments of its own."""
        (spectra,) = ngf.estimate_energy(graph, maps, n_moments=count).spectra
        energies = spectra.values @ spectra.response(frame.squared)
        return energies.transpose(1, 2, 0)[:, :-1] / areas[:, None, None]

    def index(energies):
        return (energies[0] - energies[1]) / energies.sum(axis=0)

    lapy_energies = []
    (lapy_seconds,) = medians(
        lambda: lapy_energies.append(
            peers.lapy_energies(meshes, [maps[side] for side in sides], frame, 500)[:, :-1]
        ),
        repeats=1,
    )
    count = least(
        range(200, 3000, 50),
        lambda m: np.abs(index(ours(m)) - index(lapy_energies[0])).max() < 0.01,
    )
    assert relative_error(ours(count), lapy_energies[0]) < 0.01
    (our_seconds,) = medians(lambda: index(ours(count)))
    detail = f"{count} moments; every LI within 0.01; LaPy timed once, in 2 processes"
    return [
        row(
            "Band energies and LI of 100 maps, fsLR 32k",
            "LaPy, 500 modes",
            20,
            our_seconds,
            lapy_seconds,
            detail,
        )
    ]


def threads():
    graph = cortex_voxels()
    signals, frame = smooth_signals(graph, 256), ngf.meyer_frame(7, graph.lmax)

    def on(count):
        with ngf.limit_resources(count):
            ngf.estimate_energy(graph, signals, n_moments=300)
            ngf.decompose(graph, frame, signals)

    two_threads, one_thread = medians(lambda: on(2), lambda: on(1), repeats=15)
    single, block = medians(
        *(lambda n=n: ngf.estimate_energy(graph, signals[:, :n], n_moments=1000) for n in (1, 128))
    )
    return [
        row(
            "Two threads",
            "one",
            1.7,
            two_threads,
            one_thread,
            "energy and decomposition, 256 signals",
        ),
        [
            "One signal",
            "a full block on each core",
            f"{single:.3g}",
            f"{block:.3g}",
            f"{block / single:.3g}×",
            "",
            "1,000 moments",
        ],
    ]


def scaling():
    small, large = (
        ngf.voxel_graph(nib.Nifti1Image(np.ones((length, 32, 32)), np.eye(4)))
        for length in (30, 300)
    )
    jobs = [
        (graph, np.random.default_rng(0).standard_normal((graph.n_vertices, count), np.float32))
        for graph, count in ((small, 128), (large, 128), (small, 1280))
    ]
    calls = [
        lambda g=graph, s=signals: ngf.estimate_energy(g, s, n_moments=200)
        for graph, signals in jobs
    ]
    calls[1]()
    usual, *others = medians(*calls)
    return [
        [
            f"Ten times the {what}",
            "30,720 × 128",
            f"{time:.3g}",
            f"{usual:.3g}",
            f"{time / usual:.3g}× the time",
            f"13× {'met' if time < 13 * usual else 'missed'}",
            "200 moments",
        ]
        for what, time in zip(("vertices", "volumes"), others, strict=True)
    ]


def main():
    parts = {
        part.__name__: part
        for part in (energy, decomposition, smoothing, laterality, threads, scaling)
    }
    print(
        markdown(["work", "against", "ours (s)", "theirs (s)", "ratio", "target", "settings"], []),
        end="",
    )
    # Two cores for everyone: peers that use threads of their own do so through BLAS.
    with ngf.limit_resources(2), threadpool_limits(2):
        for name in sys.argv[1:] or parts:
            print(*markdown([], parts[name]()).splitlines()[2:], sep="\n", flush=True)


if __name__ == "__main__":
    main()
