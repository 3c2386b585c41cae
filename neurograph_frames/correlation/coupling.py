"""Whether a person's two maps are more alike than the maps of two people, band by band.

Each cohort's model is taken out of its maps first: its mean, groups and covariates. The statistic
is the mean correlation of a person's two maps, less that between people, and its null comes from
shuffling who is paired with whom (Weinstein et al., 2021). The test is one-sided, and ``p_fwe`` is
corrected over the bands by the maximum of the standardized statistic.

References
----------
Weinstein, Vandekar, Adebimpe, Tapera and others (2021). A simple permutation-based test of
    intermodal correspondence. Human Brain Mapping 42, 5175–5187.
"""

import numpy as np
import pandas as pd
from scipy import linalg

from ..measures.sides import ratio
from ..people.ids import person_key
from .bands import SharedBands
from .effect import Effect

_FEWEST, _MOST = 6, 200
"""People in both cohorts. Of more, an even sample serves."""


def coupling(first: Effect, second: Effect, bands: SharedBands, seed: int) -> pd.DataFrame | None:
    """Give ``coupling.tsv``; None unless the ids say that these are the same people."""
    rows = [{person_key(p): row for row, p in enumerate(e.people)} for e in (first, second)]
    shared = [key for key in rows[0] if key in rows[1]]
    if len(shared) < _FEWEST:
        return None
    shared = shared[:: -(-len(shared) // _MOST)]
    one, other = (
        bands.centred(_residuals(effect, bands, [of_cohort[key] for key in shared]))
        for effect, of_cohort in zip((first, second), rows, strict=True)
    )
    parts = bands.parts(other)
    sizes = [
        np.sqrt(np.einsum("bvn,vn,v->bn", split, maps, bands.graph.mass).clip(0))
        for split, maps in ((bands.parts(one), one), (parts, other))
    ]
    r = np.nan_to_num(ratio(bands.products(one, parts), sizes[0][:, :, None] * sizes[1][:, None]))
    count, people = len(shared), np.arange(len(shared))
    pairings = np.random.default_rng(seed).random((first.study.model.permutations, count)).argsort()
    means = r[:, people, np.vstack([people, pairings])].mean(axis=2)
    z = (means - means.mean(axis=1, keepdims=True)) / (means.std(axis=1, keepdims=True) + 1e-12)
    columns = {
        "r_own": means[:, 0],
        "r_others": (count * r.mean(axis=(1, 2)) - means[:, 0]) / (count - 1),
        "p": (z >= z[:, :1] - 1e-9).mean(axis=1),
        "p_fwe": (z.max(axis=0) >= z[:, :1] - 1e-9).mean(axis=1),
    }
    return pd.DataFrame(bands.labels | columns).assign(n=count)


def _residuals(effect: Effect, bands: SharedBands, rows: list[int]) -> np.ndarray:
    """Give what the model leaves of some people's maps, (n_vertices, n)."""
    design = effect.contrast.design
    # A mean's own design has no groups, whose difference would couple everyone in them.
    groups = [effect.study.traits[p].get(effect.study.model.group_by or "") for p in effect.people]
    matrix = np.column_stack([design.matrix, pd.get_dummies(groups).to_numpy(float)])
    basis = linalg.orth(matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300), 1e-8)
    blocks = (response for _, response in effect.responses(bands.graph.inside))
    return np.hstack([values[rows] - basis[rows] @ (basis.T @ values) for values in blocks]).T
