"""Graph files."""

import math
from pathlib import Path

import numpy as np
from scipy import sparse

from ..io.archive import load_archive, save_archive
from ..io.files import PathLike, reading
from .anatomy import anatomy_from_state
from .graph import Graph


def save_graph(graph: Graph, path: PathLike) -> Path:
    """Write a graph, with its anatomy, as ``.npz``."""
    upper = sparse.triu(graph.adjacency, format="csr")
    content = {
        "laplacian": graph.kind,
        "lmax": graph.lmax,
        "upper_triangle": {"data": upper.data, "indices": upper.indices, "indptr": upper.indptr},
        "mass": graph.mass if graph.kind == "beltrami" else None,
        "anatomy": graph.anatomy.state(),
        "details": graph.details,
    }
    return save_archive(path, "graph", content)


def load_graph(path: PathLike) -> Graph:
    """Read a file written by ``save_graph`` or ``ngf graph``."""
    content = load_archive(path, "graph")
    with reading(path, "a graph file"):
        anatomy = anatomy_from_state(content["anatomy"])
        size, stored = len(anatomy.elements), content.pop("upper_triangle")
        matrix = sparse.csr_array(
            (stored.pop("data"), stored.pop("indices"), stored.pop("indptr")), shape=(size, size)
        )
        matrix.check_format(full_check=True)
        matrix = matrix + sparse.triu(matrix, 1, format="csr").T
        mass, lmax, details = content["mass"], float(content["lmax"]), dict(content["details"])
        if mass is not None and not (
            mass.shape == (size,) and np.isfinite(mass).all() and mass.min() > 0
        ):
            raise ValueError("invalid vertex areas")
        graph = Graph.on_anatomy(anatomy, matrix, content["laplacian"], details, mass, lmax)
        if not graph.diagonal.max() <= lmax < math.inf or not isinstance(details["kind"], str):
            raise ValueError("invalid description")
        return graph
