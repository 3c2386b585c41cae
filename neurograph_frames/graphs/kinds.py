"""The kinds of graph. Commands, workflows and reports learn of a kind from this table alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .graph import Graph
from .matrix import matrix_graph
from .ribbon import ribbon_graph
from .surface import surface_graph
from .voxel import voxel_graph
from .whitematter import odf_graph

Details = dict[str, Any]
"""``Graph.describe()``."""


@dataclass(frozen=True)
class GraphKind:
    build: Callable[..., Graph]
    title: str
    methods: Callable[[Details], str]
    """What the graph was, as the start of a sentence for a methods section."""


def _cerebellum(graph: Details) -> str:
    template = f" of the {graph['template']} cerebellum" if graph.get("template") else ""
    return (
        f"The graph joined each of {graph['vertices']:,} grey-matter voxels{template} to its"
        f" {graph['neighbors']} neighbours"
    )


def _cortex(graph: Details) -> str:
    mesh = f"the {graph['template']} mesh" if graph["template"] else "a mesh"
    area = graph["reference_area"]
    scaled = f", each hemisphere scaled to {area:g} mm²" if area else ""
    return f"The graph was {mesh} of {graph['vertices']:,} cortical vertices{scaled}"


def _ribbon(graph: Details) -> str:
    return (
        f"The graph joined each of {graph['vertices']:,} voxels of the cortical ribbon to those of"
        f" its {graph['neighbors']} neighbours that no pial or white surface parts from it"
    )


def _white_matter(graph: Details) -> str:
    apart = " within a hemisphere" if graph["split_hemispheres"] else ""
    chosen = ", chosen from the data" if graph["alpha_chosen_from_data"] else ""
    return (
        f"The graph joined each of {graph['vertices']:,} white-matter voxels to its"
        f" {graph['neighbors']} neighbours{apart}, weighted by orientation distributions from"
        f" {graph['odf_source']} (Abramian et al., 2021; α = {graph['alpha']:g}{chosen},"
        f" β = {graph['beta']:g})"
    )


def _matrix(graph: Details) -> str:
    if graph.get("directed"):
        return (
            f"The graph was a directed network of {graph['vertices']:,} vertices, made symmetric"
            " through its random walk (Chung, 2005)"
        )
    return f"The graph was a given adjacency matrix of {graph['vertices']:,} vertices"


GRAPH_KINDS = {
    "cerebellum": GraphKind(voxel_graph, "Cerebellum", _cerebellum),
    "cortex": GraphKind(surface_graph, "Cortex", _cortex),
    "ribbon": GraphKind(ribbon_graph, "Cortical ribbon", _ribbon),
    "whitematter": GraphKind(odf_graph, "White matter", _white_matter),
    "matrix": GraphKind(matrix_graph, "Network", _matrix),
}
