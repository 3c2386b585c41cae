"""A cohort's effect as a ruler: how far one person's map shows it.

A person's map, less what their covariates predict without the effect, is projected on the effect's
map by area. That is divided by the effect's squared norm without its noise, so that the score
estimates the person's ``dose``: 0 in controls and 1 in the other group, or a predictor less its
mean. A member is scored by the model of all the others, without their family.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..measures.sides import mean_of_known, ratio
from ..model.regression import LEAST_PRESENT
from .skew import unit_sums

_LEAST_SIGNAL = 0.1
"""Of the effect's squared norm: the least that is taken to be more than noise."""
_LEAST_SEEN = 0.5
"""Of that norm: what must lie where a person has data."""

Responses = Callable[[], Iterable[tuple[slice, np.ndarray]]]
"""Goes through blocks of vertices, with the members' values (n, n_in_block)."""


@dataclass(frozen=True)
class Ruler:
    effect: np.ndarray
    areas: np.ndarray
    """Of the vertices; 0 where too few members have data."""
    baseline: np.ndarray
    """(n_covariates, n_vertices): the coefficients of a map that has no dose."""
    offsets: np.ndarray
    """For each of those: what its noise shares with the effect's, which would shift a score."""
    norm: float
    scores: np.ndarray
    """The members'."""

    def score(self, maps: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """Score people who are no members, from maps (n, n_vertices) and their covariates."""
        return (
            self.project(maps - covariates @ self.baseline) + covariates @ self.offsets / self.norm
        )

    def project(self, maps: np.ndarray) -> np.ndarray:
        """Give how much of the effect some maps hold, where they have data."""
        weights = self.areas * self.effect
        seen = np.isfinite(maps) @ (weights * self.effect) / (weights @ self.effect)
        return ratio(np.nan_to_num(maps) @ weights / self.norm, seen * (seen >= _LEAST_SEEN))


def fit_ruler(
    responses: Responses,
    areas: np.ndarray,
    dose: np.ndarray,
    covariates: np.ndarray,
    units: np.ndarray,
) -> Ruler | None:
    """Fit maps to a dose and covariates. None if the members are too few, or do not differ."""
    matrix, members = np.column_stack([dose, covariates]), np.unique(units, return_inverse=True)[1]
    inverse, room = np.linalg.pinv(matrix), len(matrix) - np.linalg.matrix_rank(matrix)
    if (without_unit := _without_unit(matrix, inverse, members)) is None:
        return None
    summing = unit_sums(units)
    coefficients, areas = np.zeros((len(inverse), len(areas))), areas.copy()
    products, seen, wholes, noise = np.zeros((4, len(matrix)))
    for block, response in responses():
        known = np.isfinite(response)
        areas[block] *= known.mean(axis=0) >= LEAST_PRESENT
        values = np.where(known, response, np.nan_to_num(mean_of_known(response))).astype(float)
        coefficients[:, block] = inverse @ values
        residuals = values - matrix @ coefficients[:, block]
        # Least squares gives the fit without a unit from that unit's own residuals.
        errors = without_unit @ residuals
        effects = coefficients[0, block] - (summing @ (inverse[0, :, None] * errors))[members]
        products += (known * (errors + dose[:, None] * effects) * effects) @ areas[block]
        seen += (known * effects**2) @ areas[block]
        wholes += effects**2 @ areas[block]
        noise += (residuals * errors) @ areas[block]
    squared = coefficients[0] ** 2 @ areas
    if not squared > 0 or room < 2:
        return None
    norm = max(squared - inverse[0] ** 2 @ noise, _LEAST_SIGNAL * squared)
    offsets = inverse[1:] @ (inverse[0] * noise)
    # A model of fewer people has more of that shared noise.
    pulls = summing @ (inverse[1:].T * (without_unit @ inverse[0])[:, None])
    shared = covariates @ offsets + noise.mean() * np.vecdot(covariates, pulls[members])
    share = ratio(seen, wholes)
    scores = (ratio(products, share * (share >= _LEAST_SEEN)) + shared) / norm
    return Ruler(coefficients[0], areas, coefficients[1:], offsets, float(norm), scores)


def _without_unit(
    matrix: np.ndarray, inverse: np.ndarray, members: np.ndarray
) -> sparse.csr_array | None:
    """Give what turns residuals into each unit's errors when it is left out, if all can be."""
    order, blocks = np.argsort(members, kind="stable"), []
    for rows in np.split(order, np.cumsum(np.bincount(members))[:-1]):
        kept = np.eye(len(rows)) - matrix[rows] @ inverse[:, rows]
        if np.linalg.eigvalsh(kept)[0] < 1e-8:
            return None
        blocks.append(np.linalg.inv(kept))
    back = np.argsort(order)
    return sparse.csr_array(sparse.block_diag(blocks, "csr"))[back][:, back]


@dataclass(frozen=True)
class RepeatNoise:
    """How much a person's independent repeats differ: along the ruler, and over the whole map."""

    along: float
    overall: float
    count: int

    @classmethod
    def of(cls, ruler: Ruler, repeats: np.ndarray) -> "RepeatNoise":
        """Take the variances of two or more maps (n, n_vertices)."""
        departures, freedom = repeats - repeats.mean(axis=0), len(repeats) - 1
        along = np.square(ruler.project(departures)).sum() / freedom
        overall = np.square(np.nan_to_num(departures)).sum(axis=0) @ ruler.areas / freedom
        return cls(float(along), float(overall), len(repeats))


def share_along(noises: Iterable[RepeatNoise]) -> tuple[float, int]:
    """Pool what share of people's noise falls along the ruler. Also gives its degrees of freedom.

    Two repeats tell that hardly at all, but do tell how noisy a whole map is.
    """
    usable = [noise for noise in noises if noise.overall > 0 and np.isfinite(noise.along)]
    freedom = sum(noise.count - 1 for noise in usable)
    total = sum((noise.count - 1) * noise.along / noise.overall for noise in usable)
    return (total / freedom if freedom else np.nan), freedom
