"""One mask for a cohort, so that no difference in the field of view passes for one in the brain."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..graphs.graph import Graph
from ..measures.sides import compared_graph

_MAY_LACK = 0.1
_LEAST_TO_COUNT = 0.5
"""Of what most of their group cover, on each side."""
_LEAST_KEPT = 0.25


def cohort_mask(
    graph: Graph, covered: np.ndarray, people: Sequence[str], strata: Sequence[str], compares: bool
) -> np.ndarray | None:
    """Keep the vertices that nine in ten of every group have, or all but one of a smaller group.

    ``covered`` is (n_inputs, n_vertices). Someone with a tiny field of view has no say. If too
    little would be left, a model that ``compares`` maps is refused, and another gets no mask.
    """
    mask, members = np.ones(graph.n_vertices, bool), dict[str, dict[str, list[int]]]()
    for row, (person, stratum) in enumerate(zip(people, strata, strict=True)):
        members.setdefault(stratum, {}).setdefault(person, []).append(row)
    for rows_of in members.values():
        by_person = np.array([covered[rows].all(axis=0) for rows in rows_of.values()])
        usual = by_person.mean(axis=0) >= 0.5
        sides = [usual & (graph.sides == side) for side in set(graph.sides) - {0} or {0}]
        counts = np.all(
            [by_person[:, s].sum(axis=1) >= _LEAST_TO_COUNT * s.sum() for s in sides], axis=0
        )
        # One person alone is no group, and is in no comparison.
        if len(by_person) > 1:
            mask &= (~by_person[counts]).sum(axis=0) <= max(1, _MAY_LACK * counts.sum())
    mask &= covered.any(axis=0)
    anyone = graph.restrict(covered.any(axis=0))
    is_enough = mask.sum() >= _LEAST_KEPT * anyone.n_vertices
    if is_enough and (
        compares or compared_graph(graph.restrict(mask)) or not compared_graph(anyone)
    ):
        return mask
    if compares:
        raise InputError(
            f"The maps have too little coverage in common ({mask.mean():.0%} of the graph) to be"
            " compared: their fields of view would pass for an effect. Check that all lie in one"
            " space. Then leave out those with a small field of view, or build a graph of the part"
            " that all cover."
        )
    return None


def mask_costs(covered: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
    """Give each input's share of the graph that was lost: a vertex counts for all who lack it."""
    if mask is None:
        return np.zeros(len(covered))
    lacking = ~covered[:, ~mask & covered.any(axis=0)]
    return np.asarray(np.einsum("iv,v->i", lacking, 1 / np.maximum(lacking.sum(axis=0), 1))) / len(
        mask
    )
