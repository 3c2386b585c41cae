"""Names vertices: by the user's regions, or else by a standard atlas, or else by position."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from ..cohort.measurements import Measurements
from ..cohort.regions import scope_of
from ..errors import InputError, held_warnings
from ..graphs.anatomy import LEFT, RIGHT, RegionAnatomy, SurfaceAnatomy
from ..graphs.graph import Graph
from ..graphs.region_words import in_words
from ..graphs.standard_atlas import Names, names_in_mni
from ..io.tables.region_names import split_sides
from ..io.templates import cached_atlas
from ..resources import cached_on_first
from ..signals.labels import open_labels, read_parcels

SIDE_NAMES = {LEFT: "left", RIGHT: "right", 0: "midline"}


def place_of(
    measured: Measurements, graph: Graph, vertex: int, is_pair: bool = False
) -> dict[str, object]:
    """Give a vertex's coordinates, its region, and its ``place`` in words."""
    anatomy, region = graph.anatomy, _regions(measured, graph, np.array([vertex]))[0]
    place = places_of(measured, graph, np.array([vertex]), is_pair)[0]
    point = np.full(3, np.nan) if anatomy.positions is None else anatomy.positions[vertex]
    coordinates = dict(zip("xyz", point.astype(float).round(1), strict=True))
    return coordinates | {"region": region or None, "place": place or None}


def places_of(
    measured: Measurements, graph: Graph, vertices: np.ndarray, are_pairs: bool = False
) -> np.ndarray:
    """Put some vertices' places into words, which are empty where nothing names them.

    A place has a side, unless the vertices ``are_pairs`` and stand for their mirror images too.
    """
    anatomy, names = graph.anatomy, _regions(measured, graph, vertices)
    if isinstance(anatomy, RegionAnatomy) and are_pairs:
        partners = np.array(anatomy.names, object)[anatomy.partners[anatomy.elements[vertices]]]
        return np.asarray(names + " and " + partners)
    if isinstance(anatomy, RegionAnatomy) or anatomy.positions is None:
        return names
    if standard := standard_names(graph):
        names = np.where(names == "", standard.of_vertices[vertices], names)
    keys = list(zip(names, graph.sides[vertices].tolist(), strict=True))
    words = {key: _with_side(*key, are_pairs) for key in set(keys)}
    return np.array([words[key] for key in keys], object)


def _regions(measured: Measurements, graph: Graph, vertices: np.ndarray) -> np.ndarray:
    """Find the first of the user's parcels that holds each vertex; on a network, its own name."""
    anatomy = graph.anatomy
    if isinstance(anatomy, RegionAnatomy):
        return np.asarray(np.array(anatomy.names, object)[anatomy.elements[vertices]])
    if anatomy.positions is None:
        return np.array([f"vertex {vertex}" for vertex in vertices], object)
    names = np.full(len(vertices), "", object)
    for name, inside in zip(measured.regions, measured.membership, strict=True):
        if scope_of(name) == "parcel":
            names[inside[vertices] & (names == "")] = name
    return names


def _with_side(name: str, side: int, is_pair: bool) -> str:
    if not name:
        return ""
    ((bare, named_side),) = split_sides([name])
    words = in_words(bare)
    if is_pair and named_side:
        return f"{SIDE_NAMES[named_side]} {words} with its mirror image"
    if is_pair or not side or words.startswith("vermal"):
        return words
    return f"{SIDE_NAMES[side]} {words}"


def standard_names(graph: Graph) -> Names | None:
    """Find what names the places that the user's regions do not. Nothing is downloaded."""
    return _standard_names(graph, *cached_atlas(graph.details))


@cached_on_first()
def _standard_names(graph: Graph, title: str, files: tuple[Path, ...]) -> Names | None:
    with suppress(InputError), held_warnings():
        if files:
            everywhere = np.ones(graph.n_vertices, bool)
            parcels = read_parcels(graph, everywhere, list(open_labels(graph, files)), True)
            bare = split_sides([name.partition(" (")[0] for name in parcels.names])
            words = ["" if name == "corpuscallosum" else in_words(name) for name, _ in bare]
            return Names(title, np.array([*words, ""])[parcels.membership])
    if isinstance(graph.anatomy, SurfaceAnatomy) and "structure" in graph.details:
        y = graph.positions[:, 1]
        thirds = np.digitize(y, y.min() + np.ptp(y) * np.array([1, 2]) / 3)
        parts = np.array(["posterior ", "middle ", "anterior "]) + graph.details["structure"]
        return Names("their position alone", parts[thirds])
    return names_in_mni(graph)
