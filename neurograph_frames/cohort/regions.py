"""The regions in which maps are measured, with a structure's left and right part as one."""

import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..graphs.anatomy import RegionAnatomy
from ..graphs.graph import Graph
from ..io.images.opening import ImageLike, name_of
from ..io.names import split_extension
from ..io.tables.cells import column_key
from ..io.tables.region_names import sided_names, split_sides
from ..io.tables.table import TableLike, as_table
from ..io.templates import cerebellum_lobules
from ..signals.labels import Parcels, open_labels, read_parcels

WHOLE = "all"
_NETWORK = " network"

_LEAST_OVERLAP = 0.25
"""Some atlases number each side's parcels apart. Namesakes that do not face each other stay two."""

Regions = dict[str, np.ndarray | None]
"""Each region's vertices as a mask; None for the whole graph."""


class _Region(NamedTuple):
    name: str
    stem: str
    """Of its file."""
    inside: np.ndarray


def with_lobules(space: str | None, atlases: Sequence[ImageLike]) -> list[ImageLike]:
    """Replace the word ``lobules`` by TemplateFlow's atlas in the graph's space."""
    is_word = [isinstance(item, str) and item == "lobules" for item in atlases]
    if not any(is_word) or os.path.exists("lobules"):
        return list(atlases)
    if (atlas := cerebellum_lobules(space or "")) is None:
        raise InputError(
            "TemplateFlow has lobules in SUIT space alone, and this graph is in"
            f" {space or 'an unnamed one'}."
            " Give --regions a label image in the graph's space."
        )
    return [atlas if word else item for word, item in zip(is_word, atlases, strict=True)]


def read_regions(
    graph: Graph, atlases: Sequence[ImageLike], ignore_space: bool, with_networks: bool = False
) -> Regions:
    """List the whole graph, the regions of any label images, and any networks that they name."""
    if isinstance(anatomy := graph.anatomy, RegionAnatomy):
        parcellations = [_listed_parcels(anatomy, table) for table in atlases]
        files = list(map(name_of, atlases))
    else:
        images = list(open_labels(graph, with_lobules(graph.details.get("space"), atlases)))
        everywhere = np.ones(graph.n_vertices, bool)
        parcellations = [read_parcels(graph, everywhere, [image], ignore_space) for image in images]
        files = [image.name for image in images]
    stems = [split_extension(f)[0] for f in files]
    listed = [
        _Region(name, stem, parcels.membership == number)
        for parcels, stem in zip(parcellations, stems, strict=True)
        for number, name in enumerate(parcels.names)
    ]
    regions: Regions = {WHOLE: None}
    for name, inside in _with_both_sides(graph, listed):
        while name in regions:
            name += " (region)"
        regions[name] = inside
    networks: dict[str, np.ndarray] = {}
    for parcels in parcellations if with_networks else ():
        for number, (name, network) in enumerate(zip(parcels.names, parcels.networks, strict=True)):
            if network not in (name, WHOLE):
                region = network_region(network)
                networks[region] = networks.get(region, False) | (parcels.membership == number)
    return regions | {name: inside for name, inside in networks.items() if name not in regions}


def atlas_names(atlases: Sequence[ImageLike]) -> list[str]:
    """Say what the methods call each label image."""
    return [os.path.basename(name_of(atlas)) for atlas in atlases]


def network_region(network: str) -> str:
    return network + _NETWORK


def scope_of(region: str) -> str:
    return "whole" if region == WHOLE else "network" if region.endswith(_NETWORK) else "parcel"


def _with_both_sides(graph: Graph, listed: list[_Region]) -> Iterator[tuple[str, np.ndarray]]:
    """Join the namesakes that face each other. Others that share a name get their file's too."""
    namesakes: dict[str, list[_Region]] = {}
    for region, (bare, _) in zip(listed, split_sides([r.name for r in listed]), strict=True):
        namesakes.setdefault(bare, []).append(region)
    for bare, alike in namesakes.items():
        if len(alike) == 2 and _face_each_other(graph, alike[0].inside, alike[1].inside):
            yield bare, alike[0].inside | alike[1].inside
            continue
        for name, stem, inside in alike:
            is_shared = sum(other.name == name for other in alike) > 1
            yield f"{name} ({stem})" if is_shared else name, inside


def _listed_parcels(anatomy: RegionAnatomy, source: TableLike) -> Parcels:
    """Read a table of names: by its column ``network``, or else each with its partner."""
    table = as_table(source, required=("name",))
    rows = {column_key(name): row for row, name in enumerate(anatomy.names)}
    regions = sided_names(table, "name")
    owners: Sequence[str | None] = table.text("network") if "network" in table else regions
    names, membership = list(dict.fromkeys(filter(None, owners))), np.full(len(rows), -1)
    for line, name, owner in zip(table.lines, regions, owners, strict=True):
        if column_key(name) not in rows:
            raise InputError(
                f"{table.path}: the graph has no region {name!r} (line {line}). Use its own names."
            )
        membership[rows[column_key(name)]] = names.index(owner) if owner else -1
    return Parcels(membership[anatomy.elements], names, names)


def _face_each_other(graph: Graph, first: np.ndarray, second: np.ndarray) -> bool:
    leanings = [graph.sides[inside].mean() for inside in (first, second)]
    if max(leanings) < 0.5 or min(leanings) > -0.5:
        return False
    shared = (graph.anatomy.mirror.matrix @ first)[second].sum()
    return bool(shared >= _LEAST_OVERLAP * min(first.sum(), second.sum()))
