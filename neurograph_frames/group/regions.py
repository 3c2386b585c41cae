"""The regions in which maps are measured, with a structure's left and right part as one."""

import os
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..graphs.anatomy import RegionAnatomy
from ..graphs.graph import Graph
from ..graphs.region_table import split_side
from ..io.opening import ImageLike
from ..io.tables import TableLike, as_table, column_key
from ..io.templates import cerebellum_lobules
from ..signals.seeds import Parcels, open_labels, read_parcels

WHOLE = "all"
_NETWORK = " network"

_LEAST_OVERLAP = 0.25
"""Some atlases number each side's parcels apart. Namesakes that do not face each other stay two."""

Regions = dict[str, np.ndarray | None]
"""Each region's vertices as a mask; None for the whole graph."""


def with_lobules(graph: Graph, given: Sequence[ImageLike]) -> list[ImageLike]:
    """Replace the word ``lobules`` by TemplateFlow's atlas in the graph's space."""
    is_word = [isinstance(item, str) and item == "lobules" for item in given]
    if not any(is_word) or os.path.exists("lobules"):
        return list(given)
    if (atlas := cerebellum_lobules(space := graph.details.get("space") or "")) is None:
        raise InputError(
            "TemplateFlow has lobules in SUIT space alone, and this graph is in"
            f" {space or 'an unnamed one'}."
            " Give --regions a label image in the graph's space."
        )
    return [atlas if word else item for word, item in zip(is_word, given, strict=True)]


def read_regions(
    graph: Graph, given: Sequence[ImageLike], ignore_space: bool, with_networks: bool = False
) -> Regions:
    """List the whole graph, the regions of any label images, and any networks that they name."""
    parts: dict[str, dict[str, np.ndarray]] = {}
    if isinstance(anatomy := graph.anatomy, RegionAnatomy):
        found = [_listed_parcels(anatomy, table) for table in given]
    else:
        images = open_labels(with_lobules(graph, given))
        found = [
            read_parcels(graph, np.ones(graph.n_vertices, bool), [image], ignore_space)
            for image in images
        ]
    for parcels in found:
        for number, name in enumerate(parcels.names):
            named = parts.setdefault(split_side(name)[0], {})
            # Each hemisphere's file may use the same name.
            key = name if name not in named else f"{name} ({len(named) + 1})"
            named[key] = parcels.membership == number
    regions: Regions = {WHOLE: None}
    for bare, named in parts.items():
        if len(named) == 2 and _face_each_other(graph, *named.values()):
            named = {bare: np.logical_or(*named.values())}
        for name, inside in named.items():
            regions[name if name not in regions else f"{name} (region)"] = inside
    networks: dict[str, np.ndarray] = {}
    for parcels in found if with_networks else ():
        for number, (name, network) in enumerate(zip(parcels.names, parcels.networks, strict=True)):
            if network not in (name, WHOLE):
                own = network + _NETWORK
                networks[own] = networks.get(own, False) | (parcels.membership == number)
    return regions | {name: inside for name, inside in networks.items() if name not in regions}


def scope_of(region: str) -> str:
    return "whole" if region == WHOLE else "network" if region.endswith(_NETWORK) else "parcel"


def _listed_parcels(anatomy: RegionAnatomy, source: TableLike) -> Parcels:
    """Read a table of names: by its column ``network``, or else each with its partner."""
    table = as_table(source, required=("name",))
    rows = {column_key(name): row for row, name in enumerate(anatomy.names)}
    owners = table.text("network" if "network" in table else "name")
    names, membership = list(dict.fromkeys(filter(None, owners))), np.full(len(rows), -1)
    for line, name, owner in zip(table.lines, table.text("name"), owners, strict=True):
        if column_key(name or "") not in rows:
            raise InputError(
                f"{table.path}: the graph has no region {name!r} (line {line}). Use its own names."
            )
        membership[rows[column_key(str(name))]] = names.index(owner) if owner else -1
    return Parcels(membership[anatomy.elements], names, names)


def _face_each_other(graph: Graph, one: np.ndarray, other: np.ndarray) -> bool:
    shared = (graph.anatomy.mirror.matrix @ one)[other].sum()
    return bool(shared >= _LEAST_OVERLAP * min(one.sum(), other.sum()))
