"""Names a vertex: by the user's regions, or else by a standard atlas, or else by its position."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..cohort.measurements import Measurements
from ..cohort.regions import scope_of
from ..errors import InputError, held_warnings
from ..graphs.anatomy import LEFT, RIGHT, RegionAnatomy
from ..graphs.graph import Graph
from ..graphs.lobes import plain_names
from ..io.tables.region_names import split_sides
from ..io.templates import cached_atlas
from ..resources import cached_on_first
from ..signals.labels import open_labels, read_parcels

BY_POSITION = "their position alone"

_SIDES = {LEFT: "left ", RIGHT: "right "}
_STARTS = "caudal|rostral|superior|inferior|middle|lateral|medial|transverse|anterior|posterior"
_DESIKAN = {
    "bankssts": "banks of the superior temporal sulcus",
    "isthmuscingulate": "isthmus of the cingulate",
    "frontalpole": "frontal pole",
    "temporalpole": "temporal pole",
    "corpuscallosum": "",
    **{name: name for name in ("cuneus", "precuneus", "insula")},
    **{f"pars{name}": f"pars {name}" for name in ("opercularis", "triangularis", "orbitalis")},
}


@dataclass(frozen=True)
class Names:
    source: str
    """For the methods: what the places were named by."""
    of_vertices: np.ndarray
    """Without their side; empty where there is none."""


def place_of(
    measured: Measurements, graph: Graph, vertex: int, is_pair: bool = False
) -> dict[str, object]:
    """Give a vertex's coordinates, its region, and its ``place`` in words.

    That has a side, unless it ``is_pair`` and so stands for its mirror image too.
    """
    anatomy = graph.anatomy
    holding = np.flatnonzero(measured.membership[:, vertex])
    names = [measured.regions[n] for n in holding if scope_of(measured.regions[n]) == "parcel"]
    if isinstance(anatomy, RegionAnatomy):
        names = [anatomy.names[anatomy.elements[vertex]]]
    elif anatomy.positions is None:
        names = [f"vertex {vertex}"]
    place = region = next(iter(names), None)
    if not (isinstance(anatomy, RegionAnatomy) or anatomy.positions is None):
        standard = standard_names(graph)
        name = region or (standard and str(standard.of_vertices[vertex]))
        place = _with_side(name, 0 if is_pair else graph.sides[vertex]) if name else None
    elif isinstance(anatomy, RegionAnatomy) and is_pair:
        place = f"{region} and {anatomy.names[anatomy.partners[anatomy.elements[vertex]]]}"
    point = np.full(3, np.nan) if anatomy.positions is None else anatomy.positions[vertex]
    return dict(zip("xyz", point.astype(float).round(1), strict=True), region=region, place=place)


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
            words = [_in_words(name) for name, _ in bare]
            return Names(title, np.array([*words, ""])[parcels.membership])
    return None if (names := plain_names(graph)) is None else Names(BY_POSITION, names)


def _in_words(label: str) -> str:
    if label.islower():
        return _DESIKAN.get(label, re.sub(f"({_STARTS})", r"\1 ", label) + " cortex")
    words = label.replace("I_IV", "I–IV").replace("Crus", "Crus ").replace("_", " ")
    return f"lobule {words}" if re.fullmatch("[IVX–]+[ab]?", words) else words


def _with_side(name: str, side: int) -> str:
    if name.isdecimal():
        name = f"region {name}"
    has_side = split_sides([name])[0][1] or name.startswith("Vermis")
    return name if has_side else _SIDES.get(side, "") + name
