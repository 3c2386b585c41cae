"""The same jobs done with PyGSP, SciPy and LaPy, each at its best."""

import logging
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import lapy
import numpy as np
from harness import medians
from pygsp import filters, graphs
from scipy import sparse
from threadpoolctl import threadpool_limits


def in_blocks(function, signals, width, threads):
    blocks = [
        np.ascontiguousarray(signals[:, i : i + width]) for i in range(0, signals.shape[1], width)
    ]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, blocks))


def best_blocking(function, signals, widths):
    """The block width and thread count that take least time over the same signals."""
    choices = [(width, threads) for width in widths for threads in (1, 2)]
    sample = signals[:, : 2 * max(widths)]
    trials = [lambda w=w, t=t: in_blocks(function, sample, w, t) for w, t in choices]
    return choices[np.argmin(medians(*trials, repeats=3))]


def pygsp_filter(graph, kernels, count):
    """PyGSP's filter bank on our graph, told the same lmax."""
    logging.getLogger("pygsp").setLevel(logging.ERROR)
    theirs = graphs.Graph(sparse.csr_matrix(graph.adjacency), lap_type="normalized")
    theirs._lmax = graph.lmax
    return filters.Filter(theirs, [lambda x, j=j: kernels(x)[j] for j in range(count)])


def pygsp_coefficients(bank, order):
    return np.atleast_2d(filters.compute_cheby_coeff(bank, m=order))


def pygsp_apply(bank, coefficients, block):
    """(n_filters, n_vertices, n_signals). The coefficients are computed outside the timing."""
    return filters.cheby_op(bank.G, coefficients, block).reshape(len(coefficients), *block.shape)


def scipy_operator(graph):
    """2H in float32 and in the vertex order that we use."""
    doubled = (graph.laplacian * (4 / graph.lmax) - 2 * sparse.eye_array(graph.n_vertices)).tocsr()
    order = sparse.csgraph.reverse_cuthill_mckee(doubled, symmetric_mode=True)
    return doubled[order][:, order].astype(np.float32), order


def scipy_moments(doubled, block, count):
    def dot(a, b):
        return np.einsum("vs,vs->s", a, b)

    older, last = block, doubled @ block / 2
    moments = [dot(older, older), dot(older, last)]
    while len(moments) < count:
        moments.append(2 * dot(last, last) - moments[0])
        new = doubled @ last
        new -= older
        moments.append(2 * dot(new, last) - moments[1])
        older, last = last, new
    return np.array(moments[:count], float)


def lapy_energy(mesh, maps, frame, n_modes):
    """A hemisphere's band energy per area, as far as its first modes reach."""
    with threadpool_limits(1):
        solver = lapy.Solver(lapy.TriaMesh(*mesh), lump=True)
        eigenvalues, modes = solver.eigs(n_modes)
        weights = modes[:, 1:].T @ (solver.mass @ maps)
    return frame(eigenvalues[1:]) ** 2 @ weights**2 / solver.mass.sum()


def lapy_energies(meshes, maps, frame, n_modes):
    """A process for each hemisphere, since the eigensolver holds Python's lock."""
    with ProcessPoolExecutor(2) as pool:
        return np.array(list(pool.map(lapy_energy, meshes, maps, [frame] * 2, [n_modes] * 2)))
