"""Graph files."""

import hashlib
import math
import os
import re
import zipfile
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..io.archive import archive_kind, load_archive, save_archive
from ..io.files import PathLike, reading, require_file
from ..io.images.opening import name_of
from ..io.names import split_extension
from .anatomy import anatomy_from_state
from .graph import Graph

_IMAGE = re.compile("nii|gii|mg[hz]|mif|img|hdr|head|brik|mnc")

_loaded: WeakValueDictionary[bytes, Graph] = WeakValueDictionary()


def save_graph(graph: Graph, path: PathLike) -> Path:
    """Save a graph with its anatomy, for ``load_graph`` and the commands.

    Parameters
    ----------
    graph : Graph
        What to save.
    path : path
        The file, ending in ``.npz``.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> ngf.save_graph(graph, folder / "graph.npz").name
    'graph.npz'
    """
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
    """Load a graph that ``save_graph`` or ``ngf graph`` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : path
        The ``.npz`` file.

    Returns
    -------
    Graph

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> ngf.load_graph(ngf.save_graph(graph, folder / "graph.npz")).n_edges == graph.n_edges
    True
    """
    _refuse_image(path)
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


def holds_graph(path: PathLike) -> bool:
    return zipfile.is_zipfile(path) and archive_kind(path) == "graph"


def is_no_graph(name: PathLike) -> bool:
    """Tell an image, even one without an extension as FreeSurfer's are, from a graph file."""
    is_other = os.path.isfile(name) and split_extension(name)[1] != ".npz"
    return _names_an_image(name) or (is_other and not zipfile.is_zipfile(name))


def _names_an_image(name: PathLike) -> bool:
    return bool(_IMAGE.search(split_extension(name)[1]))


def _refuse_image(argument: object) -> None:
    """Tell someone who began with their images that a graph comes first."""
    name = name_of(argument, "")
    if not (hasattr(argument, "header") or _names_an_image(name)):
        return
    raise InputError(
        f"{name or 'The first argument'}: this is an image, and a graph must come first. Build one"
        " with `ngf graph cortex --template fsaverage5 -o graph.npz`, which also takes MNI volumes,"
        " or from a mask with `ngf graph cerebellum --mask MASK -o graph.npz`."
    )


def as_graph(graph: Graph | PathLike) -> Graph:
    return graph if isinstance(graph, Graph) else load_graph(graph)


def as_whole_graph(graph: Graph | PathLike) -> Graph:
    """A graph that stands alone, as one from ``restrict`` does once it is saved and loaded."""
    graph = as_graph(graph)
    if graph.whole is graph:
        return graph
    mass = graph.mass if graph.kind == "beltrami" else None
    return Graph.on_anatomy(
        graph.anatomy, graph.adjacency, graph.kind, graph.details, mass, graph.lmax
    )


def shared_graph(path: PathLike) -> Graph:
    """Load a graph, unless this process holds it already, with all that was derived from it."""
    digest = file_digest(path)
    if (graph := _loaded.get(digest)) is None:
        graph = _loaded[digest] = load_graph(path)
    return graph


def file_digest(path: PathLike) -> bytes:
    with require_file(path).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()
