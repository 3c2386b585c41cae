"""The regions in which maps are measured, with a structure's left and right part as one."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..graphs.anatomy import RegionAnatomy
from ..graphs.graph import Graph
from ..graphs.region_names import split_side
from ..io.tables import column_key, read_table
from ..io.templates import cerebellum_lobules
from ..signals.seeds import Parcels, read_parcels

WHOLE = "all"

_LEAST_OVERLAP = 0.25
"""Some atlases number each side's parcels apart. Namesakes that do not face each other stay two."""

Regions = dict[str, np.ndarray | None]
"""Each region's vertices as a mask; None for the whole graph."""


def region_files(graph: Graph, given: Sequence[str]) -> list[str]:
    """The word ``lobules`` stands for TemplateFlow's atlas in the graph's space."""
    if "lobules" not in given or os.path.exists("lobules"):
        return list(given)
    if (atlas := cerebellum_lobules(space := graph.details.get("space") or "")) is None:
        raise InputError(
            "TemplateFlow has lobules in SUIT space alone, and this graph is in"
            f" {space or 'an unnamed one'}."
            " Give --regions a label image in the graph's space."
        )
    return [str(atlas) if name == "lobules" else name for name in given]


def read_regions(graph: Graph, files: Sequence[Any], ignore_space: bool) -> Regions:
    """The whole graph, then the regions of any label images."""
    parts: dict[str, dict[str, np.ndarray]] = {}
    for file in files:
        if isinstance(graph.anatomy, RegionAnatomy):
            parcels = _listed_parcels(graph.anatomy, file)
        else:
            parcels = read_parcels(graph, np.ones(graph.n_vertices, bool), [file], ignore_space)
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
    return regions


def _listed_parcels(anatomy: RegionAnatomy, file: str) -> Parcels:
    """From a table of names: by its column ``network``, or else each with its partner."""
    table = read_table(file, required=("name",))
    rows = {column_key(name): row for row, name in enumerate(anatomy.names)}
    owners = table.text("network" if "network" in table else "name")
    names, membership = list(dict.fromkeys(filter(None, owners))), np.full(len(rows), -1)
    for line, name, owner in zip(table.lines, table.text("name"), owners, strict=True):
        if column_key(name or "") not in rows:
            raise InputError(
                f"{file}: the graph has no region {name!r} (line {line}). Use its own names."
            )
        membership[rows[column_key(str(name))]] = names.index(owner) if owner else -1
    return Parcels(membership[anatomy.elements], names, names)


def _face_each_other(graph: Graph, one: np.ndarray, other: np.ndarray) -> bool:
    shared = (graph.anatomy.mirror.matrix @ one)[other].sum()
    return bool(shared >= _LEAST_OVERLAP * min(one.sum(), other.sum()))
