"""One cohort's effect against another's, where the people on both sides count.

A jackknife leaves the same fold of people out of both. It gives the error of the effects' product,
and takes out the bias that shared people add, whose own noise is in both effects. p over people is
Student's for that product, and is corrected over the bands by Bonferroni's rule. The spatial null
is that of ``spatial_null``, with the second effect as the reference.
"""

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse import csgraph

from ..errors import InputError
from ..measures.sides import ratio
from ..people.ids import person_key
from .bands import is_tail
from .effect import MOST_FOLDS, Effect, jackknife_error, with_interval
from .spatial_null import SpatialNull
from .with_maps import COLUMNS

_SAME = 0.9999


def correlations_of_effects(
    first: Effect, second: Effect, name: str, null: SpatialNull
) -> tuple[pd.DataFrame, np.ndarray]:
    """Give ``correlations.tsv``, and the two effects' maps as columns."""
    bands, folds = null.bands, _shared_folds(first, second)
    count = 1 + max(of_cohort.max() for of_cohort in folds)
    pairs = list(zip((first, second), folds, strict=True))
    maps = [effect.jackknife(bands.graph.inside, of_cohort, count) for effect, of_cohort in pairs]
    centred = list(map(bands.centred, maps))
    parts = list(map(bands.parts, centred))

    def products(one: int, other: int) -> np.ndarray:
        return np.asarray(np.einsum("bvk,vk,v->kb", parts[one], centred[other], bands.graph.mass))

    crossed, of_first, of_second = products(0, 1), products(0, 0), products(1, 1)
    sizes = np.sqrt(of_first.clip(0) * of_second.clip(0))
    unbiased = count * crossed[0] - (count - 1) * crossed[1:].mean(axis=0)
    if abs(crossed[0, 0]) > _SAME * sizes[0, 0]:
        raise InputError("That is one effect twice. Give other results, or an --other-contrast.")
    r, *left_out = ratio(crossed + unbiased - crossed[0], sizes).clip(-1 + 1e-9, 1 - 1e-9)
    freedom = min(count - 1, *(_freedom(effect) for effect in (first, second)))
    p_people = 2 * special.stdtr(freedom, -np.abs(ratio(unbiased, jackknife_error(crossed[1:]))))
    p_people = np.maximum(p_people, max(first.contrast.least_p, second.contrast.least_p))
    covariance = null.covariance(parts[0][..., 0], null.smoothness(centred[1][:, :1]))[:, 0, :, 0]
    p_space, of_space = null.p_values(r, ratio(covariance, np.outer(sizes[0], sizes[0])))
    columns = with_interval(r, left_out, freedom)
    columns |= {"p_people": p_people, "p_space": p_space, "p": np.maximum(p_people, p_space)}
    columns["p_fwe"] = np.maximum(np.minimum(len(r) * p_people, 1), of_space)
    table = pd.DataFrame(bands.labels | columns).assign(
        contrast=first.contrast.name, reference=name
    )
    untested = is_tail(of_first[0]) | is_tail(of_second[0])
    table.loc[untested, ["p_people", "p_space", "p", "p_fwe"]] = np.nan
    return table.reindex(columns=COLUMNS), np.column_stack([whole[:, 0] for whole in maps])


def _shared_folds(first: Effect, second: Effect) -> list[np.ndarray]:
    """Put each person, with their family in either cohort, into one fold of both."""
    effects = first, second
    people = pd.factorize(pd.Series([person_key(p) for effect in effects for p in effect.people]))[
        0
    ]
    units = [effect.contrast.design.units for effect in effects]
    families = people.max() + 1 + np.concatenate([units[0], units[0].max() + 1 + units[1]])
    size = families.max() + 1
    links = sparse.csr_array((np.ones(len(people)), (people, families)), (size, size))
    clusters = pd.factorize(csgraph.connected_components(links, directed=False)[1][people])[0]
    return np.split(clusters % MOST_FOLDS, [len(first.people)])


def _freedom(effect: Effect) -> int:
    """Cautiously, those of a contrast's smallest group."""
    design = effect.contrast.design
    groups = [design.groups == group for group in design.compared] or [design.involved]
    return max(min(len(set(design.units[members])) for members in groups) - 1, 1)
