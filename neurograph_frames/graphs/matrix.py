"""Graphs from an adjacency matrix, such as a connectome's."""

import os
from contextlib import nullcontext, suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from ..errors import InputError, warn
from ..io.files import naming_file
from ..io.images.matrices import read_adjacency
from ..spectral.laplacian import checked_weights
from .anatomy import Anatomy
from .building import graph_builder, source_names
from .graph import Graph
from .region_table import read_region_table


@graph_builder
def matrix_graph(
    matrix: Any,
    *,
    laplacian: str = "normalized",
    variable: str | None = None,
    regions: Any = None,
    directed: bool = False,
) -> Graph:
    """Make a graph from a matrix of connection strengths, such as a connectome.

    Parameters
    ----------
    matrix : path, pandas.DataFrame, or array of shape (n_vertices, n_vertices)
        Weights of 0 or more, dense or sparse, or a ``.mat``, ``.npz``, ``.npy``, text or workbook
        file. One triangle stands for both.
    laplacian : {"normalized", "combinatorial"}
        The operator whose spectrum defines scale.
    variable : str, optional
        The matrix to take from a file that holds several.
    regions : path or pandas.DataFrame, optional
        A row for each vertex: ``name``, ``side`` (L, R or midline), ``mirror`` (the partner's name)
        and, if you like, ``x``, ``y`` and ``z`` in mm. Sides and partners may be left to positions,
        or to names such as ``Precentral_L``. A matrix with labels is matched by them, and needs no
        table; otherwise give the rows in its order.
    directed : bool
        Take ``matrix[i, j]`` for the connection from i to j, and use the symmetrised Laplacian of
        the random walk along those connections (Chung 2005).

    Returns
    -------
    Graph

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import neurograph_frames as ngf
    >>> table = pd.DataFrame({"name": ["a_L", "b_L", "b_R", "a_R"]})
    >>> ngf.matrix_graph(np.roll(np.eye(4), 1, axis=1), regions=table, directed=True).sides
    array([ 1,  1, -1, -1], dtype=int8)
    """
    is_file = isinstance(matrix, str | os.PathLike)
    with naming_file(matrix) if is_file else nullcontext():
        adjacency, labels = read_adjacency(matrix, variable)
        weights = checked_weights(adjacency if directed else _both_triangles(adjacency))
        if directed:
            weights = _symmetrised_flow(weights)
    count = weights.shape[0]
    anatomy = Anatomy.abstract(count)
    if regions is None and labels:
        # Labels that repeat, as those of networks do, name no regions.
        with suppress(InputError):
            anatomy = read_region_table(pd.DataFrame({"name": labels}), count)[0]
    if regions is not None:
        anatomy, order = read_region_table(regions, count, labels)
        weights = weights[order][:, order]
    details = {"kind": "matrix", "sources": source_names(matrix, regions), "directed": directed}
    with naming_file(matrix) if is_file else nullcontext():
        return Graph.on_anatomy(anatomy, weights, laplacian, details)


def _both_triangles(adjacency: Any) -> Any:
    """Complete a matrix with nothing on one side of its diagonal, as MRtrix writes it."""
    if len(shape := np.shape(adjacency)) != 2 or shape[0] != shape[1] or np.iscomplexobj(adjacency):
        return adjacency
    matrix = sparse.csr_array(adjacency, dtype=float)
    for word, turned in ("upper", matrix), ("lower", matrix.T):
        kept, blank = sparse.triu(turned, 1), sparse.tril(turned, -1)
        if np.nan_to_num(kept.data).any() and not np.nan_to_num(blank.data).any():
            warn(
                f"The matrix has only its {word} triangle, whose connections were taken to run both"
                " ways."
            )
            return kept + kept.T + sparse.diags_array(np.nan_to_num(turned.diagonal()))
    return adjacency


def _symmetrised_flow(weights: sparse.csr_array) -> sparse.csr_array:
    """(ΦP + PᵀΦ) / 2, for the walk P and its stationary distribution Φ.

    Its normalized Laplacian is Chung's. Each piece of the network keeps its total weight, so a
    symmetric matrix comes back as it was.
    """
    count, pieces = csgraph.connected_components(weights, connection="weak")
    if csgraph.connected_components(weights, connection="strong")[0] > count:
        raise InputError(
            "a walk along its connections cannot return to every vertex, as some only send or only"
            " receive. Remove those, or add a small weight to all connections."
        )
    out = weights.sum(axis=1)
    walk = sparse.diags_array(1 / np.where(out > 0, out, 1)) @ weights
    # Balance leaves one factor free in each piece, so its first vertex is held at 1.
    held = np.isin(np.arange(len(out)), np.unique(pieces, return_index=True)[1])
    balance = sparse.eye_array(len(out)) - sparse.diags_array(1.0 * ~held) @ walk.T
    visits = spsolve(sparse.csc_array(balance), held.astype(float))
    visits *= (np.bincount(pieces, out) / np.bincount(pieces, visits))[pieces]
    flow = sparse.diags_array(visits) @ walk
    return sparse.csr_array((flow + flow.T) / 2)
