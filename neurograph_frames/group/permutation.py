"""Least squares, and its null distribution by sign flips or permutations (Freedman and Lane)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from .model import Design

LEAST_PRESENT = 0.75
"""A test is made where at least this share of its participants has data."""

_TIE = 1e-5
"""Statistics this close, in proportion, are the same but for rounding."""


class Draws:
    """The rearrangements of a design: all of them if there are at most ``count``, else a sample."""

    def __init__(self, design: Design, count: int, seed: int) -> None:
        size, random = len(design.tested), np.random.default_rng(seed)
        self.flips = design.tests_mean
        basis = np.linalg.qr(np.column_stack([design.nuisance, design.tested]))[0]
        # The tested regressor comes first. Permuted residuals never gain a mean.
        self._basis = basis[:, ::-1][:, : basis.shape[1] - (not self.flips)].T
        rows = np.column_stack([design.tested, design.others])
        kinds = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        sizes = np.bincount(kinds[2]).tolist()
        # Flipping everyone changes no two-sided statistic, so the last person keeps their sign.
        distinct = (
            2 ** (size - 1)
            if self.flips
            else math.factorial(size) // math.prod(map(math.factorial, sizes))
        )
        self.is_exhaustive = distinct <= count
        if self.flips and self.is_exhaustive:
            self._table = 1 - 2 * (np.arange(distinct)[:, None] >> np.arange(size) & 1).astype(
                np.int8
            )
        elif self.flips:
            self._table = 1 - 2 * random.integers(0, 2, (count, size), np.int8)
        elif self.is_exhaustive:
            self._table = kinds[1][np.array(list(_arrangements(sizes)))]
        else:
            self._table = random.permuted(
                np.tile(np.arange(size, dtype=np.int32), (count, 1)), axis=1
            )

    def __len__(self) -> int:
        return len(self._table)

    def bases(self, some: slice) -> np.ndarray:
        """Orthonormal regressors of some draws: (n_regressors, n_draws, n_participants)."""
        table = self._table[some]
        return self._basis[:, None] * table if self.flips else self._basis[:, table]

    def p_values(self, n_as_large: np.ndarray) -> np.ndarray:
        """The arrangement that was observed counts too; a sample does not hold it."""
        if self.is_exhaustive:
            return np.asarray(np.maximum(n_as_large, 1) / len(self))
        return np.asarray((n_as_large + 1) / (len(self) + 1))

    def corrected(self, observed: np.ndarray, maxima: np.ndarray) -> np.ndarray:
        """Family-wise p, from each draw's largest statistic."""
        below = np.searchsorted(np.sort(maxima), lowered(observed))
        return np.where(np.isnan(observed), np.nan, self.p_values(len(self) - below))


@dataclass(frozen=True)
class Fit:
    """One model for each column of a response, fitted to the participants who have a value there.

    ``effect``, ``error`` and ``t`` are NaN in the columns that are not ``tested``.
    """

    n: np.ndarray
    effect: np.ndarray
    error: np.ndarray
    freedom: np.ndarray
    tested: np.ndarray
    residuals: np.ndarray
    """Of the tested columns, without the tested regressor: 0 where missing, and scaled."""

    @property
    def t(self) -> np.ndarray:
        return np.asarray(self.effect / self.error)

    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        margin = self.error * special.stdtrit(self.freedom, 0.975)
        return self.effect - margin, self.effect + margin

    def null_t(self, bases: np.ndarray) -> np.ndarray:
        """t of the tested columns in some draws: (n_draws, n_tested)."""
        dtype = self.residuals.dtype
        along = bases[0].astype(dtype) @ self.residuals
        left = 1 - np.square(along)
        for regressor in bases[1:]:
            left -= np.square(regressor.astype(dtype) @ self.residuals)
        np.maximum(left, np.finfo(dtype).eps, out=left)
        left /= self.freedom[self.tested].astype(dtype)
        return np.asarray(np.divide(along, np.sqrt(left, out=left), out=along))


def fit(design: Design, response: np.ndarray) -> Fit:
    """``response`` has shape (n_participants, n_tests), and NaN where a value is missing."""
    parts = [
        _fit_columns(design, response[:, start : start + 2048])
        for start in range(0, response.shape[1], 2048)
    ]
    return Fit(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def lowered(observed: np.ndarray) -> np.ndarray:
    """A bar that the observed arrangement, computed another way, is sure to reach."""
    return np.asarray(observed * (1 - _TIE * (1 + np.minimum(np.abs(observed), 100))))


def _fit_columns(design: Design, response: np.ndarray) -> tuple[np.ndarray, ...]:
    known, nuisance = np.isfinite(response), design.nuisance
    values, n = np.where(known, response, 0).astype(float), known.sum(axis=0)
    residuals = _unexplained(nuisance, values, known)
    regressor = _unexplained(nuisance, design.tested[:, None] * known, known)
    whole = np.square(
        _unexplained(nuisance, design.tested[:, None], np.ones((len(known), 1), bool))
    ).sum()
    spread, total = np.square(regressor).sum(axis=0), np.square(residuals).sum(axis=0)
    freedom = n - nuisance.shape[1] - 1
    tested = (n >= LEAST_PRESENT * len(known)) & (freedom > 0) & (spread > 1e-8 * whole)
    effect = (regressor * residuals).sum(axis=0) / np.where(tested, spread, 1)
    left = np.square(residuals - regressor * effect).sum(axis=0)
    # Values that do not vary have no t, and would spoil the maximum over the others.
    tested &= left > 1e-13 * np.square(values).sum(axis=0)
    error = np.sqrt(left / np.where(tested, freedom * spread, np.nan))
    # A regressor is shorter where people are missing: exactly so under flips, else on average.
    share = spread / whole if design.tests_mean else n / len(known)
    scaled = residuals[:, tested] / np.sqrt((total * share)[tested])
    return (
        n,
        np.where(tested, effect, np.nan),
        error,
        freedom,
        tested,
        scaled.astype(response.dtype),
    )


def _unexplained(nuisance: np.ndarray, values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each column less its least-squares fit over its own known rows."""
    count = nuisance.shape[1]
    if not count:
        return values
    products, partial = nuisance.T @ values, ~known.all(axis=0)
    weights = np.linalg.solve(nuisance.T @ nuisance, products)
    if partial.any():
        pairs = (nuisance[:, :, None] * nuisance[:, None]).reshape(len(nuisance), -1)
        normal = (known[:, partial].T @ pairs).reshape(-1, count, count)
        inverse = np.linalg.pinv(normal, rcond=1e-10, hermitian=True)
        weights[:, partial] = np.einsum("cij,jc->ic", inverse, products[:, partial])
    return np.asarray((values - nuisance @ weights) * known)


def _arrangements(sizes: list[int]) -> Iterator[np.ndarray]:
    """Every distinct order of ``sizes[k]`` copies of each number k."""
    if len(sizes) == 1:
        yield np.zeros(sizes[0], int)
        return
    rest = list(_arrangements(sizes[:-1]))
    for places in combinations(range(sum(sizes)), sum(sizes[:-1])):
        for others in rest:
            order = np.full(sum(sizes), len(sizes) - 1)
            order[list(places)] = others
            yield order
