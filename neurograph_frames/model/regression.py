"""Least squares with standard errors that let every person, or family, have their own variance.

The error is the bias-reduced sandwich (HC2; with blocks, CR2), and the degrees of freedom are
Satterthwaite's from each group's variance. For two groups that is Welch's test, and for a mean
or for matched pairs Student's. The null comes from flipping the signs of the residuals that are
left without the tested effect: the wild bootstrap, with Rademacher weights. It is approximate,
except for a plain mean of symmetric errors.

References
----------
Bell and McCaffrey (2002). Bias reduction in standard errors for linear regression with
    multi-stage samples. Survey Methodology 28, 169–181.
Davidson and Flachaire (2008). The wild bootstrap, tamed at last. Journal of Econometrics
    146, 162–169.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..resources import cached_on_first, map_threads

LEAST_PRESENT = 0.75
"""A test is made where at least this share of its participants has data."""

_FEWEST_UNITS = 3
_MOST_UNSEEN = 0.1
"""Of an effect's variance: what may come from people whom the model fits exactly."""
_VALUES_AT_ONCE, _TERMS_AT_ONCE = 2**17, 2**24
_SPREAD_COLUMNS = 500
_LEAST_SPREAD = 0.1

LONE_PERSON = "a group or category in it has a single member, whose spread is unknown"
ALPHA = 0.05


@dataclass(frozen=True)
class Design:
    """Regressors (n, p), and the weights (p,) of their coefficients that make the effect."""

    matrix: np.ndarray
    contrast: np.ndarray
    units: np.ndarray
    """Each row's block, which is the person unless there are families or pairs."""
    groups: np.ndarray
    """Each row's group, from 0."""
    compared: tuple[int, ...] = ()
    """The groups whose spread standardizes the effect; by default everyone's does."""
    step: float = 1.0
    """For a slope, the predictor's standard deviation."""

    @cached_property
    def involved(self) -> np.ndarray:
        """Marks the rows that the effect is about. Others only help to fit the covariates."""
        return np.asarray(np.isin(self.groups, self.compared) | (not self.compared))

    def among(self, rows: np.ndarray) -> "Design":
        subset = {name: getattr(self, name)[rows] for name in ("matrix", "units", "groups")}
        return replace(self, **subset)

    def flaw(self) -> str | None:
        """Say why it cannot be estimated, if so."""
        count, size = self.matrix.shape
        if (n_units := len(set(self.units))) < _FEWEST_UNITS:
            return (
                f"its {n_units} {'participant(s)' if n_units == count else 'block(s)'} are too few"
            )
        if count <= size:
            return f"its {count} participants are too few for {size} regressors"
        weights = _Weights(self, np.ones((1, count), bool))
        if not weights.is_estimable[0]:
            return "one of the model's columns follows from the others"
        return None if weights.has_spread[0] else LONE_PERSON


@dataclass(frozen=True)
class Flips:
    """The terms that are summed with a permutation's signs. The first sum is its effect.

    Its variance is 1, less the square of one sum for each regressor, plus those of any others.
    """

    residuals: np.ndarray
    """Of the null model, (n_columns, n_rows)."""
    factors: np.ndarray
    """(n_patterns, n_terms, n_rows)."""
    pattern: np.ndarray
    """Which rows each column has."""

    def terms(self, columns: np.ndarray) -> np.ndarray:
        """Give those of columns (m, k), as (m, n_terms, n_rows, k)."""
        patterns, residuals = self.pattern[columns], self.residuals[columns]
        usual = np.bincount(patterns.ravel()).argmax()
        terms = np.ascontiguousarray(residuals.mT)[:, None] * self.factors[usual, ..., None]
        others = patterns != usual
        np.moveaxis(terms, 3, 1)[others] = residuals[others, None] * self.factors[patterns[others]]
        return np.asarray(terms)

    @cached_property
    def all_terms(self) -> np.ndarray:
        """(n_terms, n_rows, n_columns)."""
        return np.asarray(self.terms(np.arange(len(self.pattern))[None])[0])


@dataclass(frozen=True)
class Fit:
    """One model for each column of a response, fitted to the participants who have a value there.

    All but ``n`` are NaN in the columns that cannot be tested.
    """

    n: np.ndarray
    effect: np.ndarray
    error: np.ndarray
    freedom: np.ndarray
    usual_freedom: np.ndarray
    """What it would be if the groups varied alike, and so the same in every permutation."""
    d: np.ndarray
    null_variance: np.ndarray
    """The part of the squared error that no flip changes. ``flips`` are in units of its root."""
    design: Design
    flips: Flips | None
    """None once the permutations are done with."""

    @classmethod
    def side_by_side(cls, fits: Sequence["Fit"]) -> "Fit":
        """Join the fits of different columns, which have given up their ``flips``."""
        names = [f.name for f in fields(cls) if isinstance(getattr(fits[0], f.name), np.ndarray)]
        joined: dict[str, Any] = {n: np.concatenate([vars(f)[n] for f in fits]) for n in names}
        return replace(fits[0], **joined)

    @cached_property
    def t(self) -> np.ndarray:
        return np.asarray(self.effect / np.where(self.error > 0, self.error, np.nan))

    @property
    def p(self) -> np.ndarray:
        """From the t distribution. It serves checks; results take theirs from the permutations."""
        return np.asarray(2 * special.stdtr(self.freedom, -np.abs(self.t)))

    def columns(
        self,
        tests: int | slice = slice(None),
        critical_t: float | None = None,
        margin: float | np.ndarray = 0.0,
    ) -> dict[str, Any]:
        """Give what tables tell of some ``tests``.

        The interval takes Student's quantile unless a ``critical_t`` is given, and any ``margin``.
        """
        effect, error, freedom = self.effect[tests], self.error[tests], self.freedom[tests]
        quantile = special.stdtrit(freedom, 0.975) if critical_t is None else critical_t
        half = error * quantile + margin
        interval = {"ci_low": effect - half, "ci_high": effect + half}
        others = {"t": self.t[tests], "df": freedom, "d": self.d[tests]}
        return {"n": self.n[tests], "effect": effect, **interval, **others}

    def flipped(self, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the effect and its variance, as ``flips`` scale them, under some sign flips."""
        assert self.flips is not None
        row_signs, count = (
            signs[:, self.design.units].astype(self.flips.residuals.dtype),
            len(self.n),
        )
        step = max(1, _TERMS_AT_ONCE // self.flips.factors[0].size)
        if count <= step:
            return self._flipped(row_signs, self.flips.all_terms)
        batches = np.split(np.arange(count), range(step, count, step))
        terms_of = self.flips.terms
        parts = map_threads(lambda some: self._flipped(row_signs, terms_of(some[None])[0]), batches)
        effect, variance = map(np.hstack, zip(*parts, strict=True))
        return effect, variance

    def _flipped(self, row_signs: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        effect = row_signs @ terms[0]
        variance = np.ones_like(effect)
        for number, term in enumerate(terms[1:]):
            part = np.square(row_signs @ term)
            if number < self.design.matrix.shape[1]:
                variance -= part
            else:
                variance += part
        return effect, np.maximum(variance, np.finfo(row_signs.dtype).eps, out=variance)

    def null_t(self, signs: np.ndarray) -> np.ndarray:
        """Give t under sign flips, (n_permutations, n_columns), with 0 where nothing is tested."""
        effect, variance = self.flipped(signs)
        return np.asarray(np.divide(effect, np.sqrt(variance, out=variance), out=effect))


def fit(design: Design, response: np.ndarray) -> Fit:
    """Fit a design to each column of a response (n_rows, n_columns) by ordinary least squares.

    NaN marks a missing value. A column is fitted to the rows that it has, if those are at least
    ``LEAST_PRESENT`` of all. t is the contrast's effect over its HC2 or CR2 error (Bell and
    McCaffrey, 2002), and ``Fit.null_t`` gives it under sign flips.
    """
    known, count = np.isfinite(response), len(response)
    n = known.sum(axis=0, where=design.involved[:, None])
    known &= known.sum(axis=0) >= LEAST_PRESENT * count
    weights, pattern = _weights_for(design, np.packbits(known, axis=0).T.tobytes())
    residuals, step = np.empty_like(response.T, order="C"), max(16, _VALUES_AT_ONCE // count)
    estimates, usual = np.empty((6, len(pattern))), np.bincount(pattern).argmax(0, keepdims=True)

    def values_of(block: slice | np.ndarray) -> np.ndarray:
        return np.where(known[:, block], response[:, block], 0).T

    alike, others = np.flatnonzero(pattern == usual), np.flatnonzero(pattern != usual)
    shifts = weights.shifts(values_of(alike[:: -(-len(alike) // _SPREAD_COLUMNS)]), int(usual[0]))

    def run(block: slice | np.ndarray, patterns: np.ndarray) -> None:
        values = values_of(block).astype(float, "C")
        *columns, residuals[block] = _fit_columns(
            design, weights, patterns, values, shifts[patterns]
        )
        estimates[:, block] = columns

    # Most columns share one pattern, which needs no copy of the weights for each. So all are
    # fitted by that one, and then the others again.
    map_threads(lambda start: run(slice(start, start + step), usual), range(0, len(pattern), step))
    step = max(1, step // design.matrix.shape[1])
    blocks = [others[start : start + step] for start in range(0, len(others), step)]
    map_threads(lambda block: run(block, pattern[block]), blocks)
    effect, error, freedom, typical, d, fixed = estimates
    flips = Flips(residuals, weights.factors.mT.astype(response.dtype), pattern)
    return Fit(n, effect, error, freedom, typical, d, fixed, design, flips)


def effect_weights(design: Design) -> np.ndarray:
    """Give what each row's value is multiplied by, for the sum to be the effect."""
    return np.asarray(_Weights(design, np.ones((1, len(design.matrix)), bool)).effect[0])


def weights_among(design: Design, present: np.ndarray) -> np.ndarray | None:
    """Give ``effect_weights`` among subsets (m, n) of the rows; None if any cannot estimate it."""
    weights = _Weights(design, present)
    return np.asarray(weights.effect) if weights.is_estimable.all() else None


def effect_and_noise(design: Design, response: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Give the squared effect and error among subsets (m, n) of people: (2, m, n_columns)."""
    weights, squares = _Weights(design, present), np.empty((2, len(present), response.shape[1]))
    for number, basis in enumerate(weights.basis):
        residuals = (response - basis @ (basis.T @ response)) * weights.adjusted[number, :, None]
        squares[0, number] = np.square(weights.effect[number] @ response)
        squares[1, number] = np.square(weights.by_block(residuals[None])[0]).sum(axis=0)
    return squares


def pooling(design: Design, count: int) -> tuple[Design, Callable[[np.ndarray], np.ndarray]]:
    """Gather the units into ``count`` pools. Gives their design, and what makes their response.

    A pool has its share of the effect, and what its members' residuals add to that. So the effect
    stays what it was, and its error is that of the same model with the pools as blocks.
    """
    weights = _Weights(design, np.ones((1, len(design.matrix)), bool))
    (along,), (basis,) = weights.effect, weights.basis
    units, members = np.unique(design.units, return_inverse=True)
    sums = sparse.csr_array((along, (members % count, np.arange(len(along)))))
    used = (shares := sums @ along / (along @ along)) > 1e-12
    sums, roots = sums[used], np.sqrt(shares[used])[:, None]

    def pool(response: np.ndarray) -> np.ndarray:
        residuals = sums @ response - (sums @ basis) @ (basis.T @ response)
        return np.asarray(residuals / roots + roots * (along @ response))

    return Design(roots, np.ones(1), units[:count][used], np.zeros(len(roots), int)), pool


def smaller_effect(first: Fit, other: Fit) -> Fit:
    """Take each column from the mirror whose effect is smaller. Values that do not vary have 0."""
    is_taken, is_constant = ~(np.abs(first.effect) <= np.abs(other.effect)), np.isnan(other.effect)
    is_taken &= np.isfinite(first.effect)
    taken: dict[str, Any] = {
        name: np.where(is_taken, np.nan_to_num(vars(other)[name]), vars(first)[name])
        for name in ("effect", "error", "d")
    }
    freedom = np.where(is_taken & ~is_constant, other.freedom, first.freedom)
    return replace(first, **taken, freedom=freedom, flips=None)


def second_t(first: Fit, other: Fit) -> np.ndarray:
    """Give the second mirror's t. That of a symmetric volume is 0, and not its rounding error's."""
    return np.where(np.abs(other.effect) <= 0.01 * np.abs(first.effect), 0, other.t)


class _Weights:
    """What a design does with the rows that are present, for several patterns (m, n) of them."""

    def __init__(self, design: Design, present: np.ndarray) -> None:
        self.design, self.present = design, present
        sizes = np.linalg.norm(design.matrix, axis=0)
        sizes[sizes == 0] = 1
        basis, spread, turn = np.linalg.svd(design.matrix / sizes * present[..., None], False)
        spans, wanted = spread > 1e-8, turn @ (design.contrast / sizes)
        lost = np.linalg.norm(wanted * ~spans, axis=1)
        self.is_estimable = lost <= 1e-6 * np.linalg.norm(wanted, axis=1)
        self.basis = basis * spans[:, None] * present[..., None]
        along = wanted / np.where(spans, spread, np.inf)
        self.effect = np.einsum("mnp,mp->mn", self.basis, along)
        self.leverage = np.square(self.basis).sum(axis=2)
        self.block = pd.factorize(design.units)[0]
        self._are_apart = self.block.max() + 1 == len(self.block)
        self.adjusted = self._adjusted(along)
        self.reach = self.by_block(self.adjusted[..., None] * self.basis)
        self.members = np.eye(design.groups.max() + 1)[design.groups]
        self.traces, self.products = self._satterthwaite()
        wanted_variance = np.square(self.effect).sum(axis=1)
        self.has_spread = self.traces.sum(axis=1) > (1 - _MOST_UNSEEN) * wanted_variance

    def by_block(self, values: np.ndarray) -> np.ndarray:
        """Sum over the rows of each block, which are the second axis."""
        if self._are_apart:
            return values
        rows = values.swapaxes(0, 1)
        sums = self._blocks @ rows.reshape(len(rows), -1)
        return np.asarray(sums.reshape(-1, *rows.shape[1:]).swapaxes(0, 1))

    @cached_property
    def _blocks(self) -> sparse.csr_array:
        rows = np.arange(len(self.block))
        return sparse.csr_array((np.ones(len(rows)), (self.block, rows)))

    def shifts(self, sample: np.ndarray, pattern: int) -> np.ndarray:
        """Give what an effect of 1 leaves in each row's residual under the null model: (m, n).

        A group that varies more is the likelier source of a chance effect, and takes more of it.
        Otherwise the observed signs would beat all flips that keep a small group's together.
        That spread is judged from a ``sample`` of columns (n_columns, n) of one pattern.
        """
        basis = self.basis[pattern]
        squares = np.square(sample - sample @ basis @ basis.T) @ self.members
        room = np.maximum((self.present - self.leverage)[pattern] @ self.members, 1e-9)
        pooled = squares.sum(axis=1, keepdims=True) / room.sum()
        spreads = (squares / room / np.where(pooled > 0, pooled, np.inf)).mean(axis=0)
        # False findings come where a small group's spread is underestimated. So it is at least the
        # pooled one, and is what a variance of so few degrees of freedom is expected to be.
        spreads = np.maximum(spreads, np.where(room < room.max() - 0.5, 1, _LEAST_SPREAD))
        spreads *= 1 + 2 / np.maximum(room * np.sqrt(len(sample)) - 2, 1)
        weighted = self.effect * spreads[self.design.groups]
        fitted = (weighted[:, None] @ self.basis @ self.basis.mT)[:, 0]
        return np.asarray(fitted / np.maximum(np.vecdot(weighted, self.effect), 1e-300)[:, None])

    @cached_property
    def factors(self) -> np.ndarray:
        """What multiplies the residuals to make ``Flips.terms``: (m, n, n_terms).

        Fitting lowers the squared error of y by Σ (q·y) (κ q·y + 2 r·y), which is here turned into
        one square for each regressor, less as many others. Without covariates, r is 0.
        """
        sizes, turn = np.linalg.eigh(self.reach.mT @ self.reach)
        basis, pulled = self.basis @ turn, (self.reach @ turn)[:, self.block]
        rest, count = self.adjusted[..., None] * pulled - basis * sizes[:, None], sizes.shape[1]
        if np.abs(rest).max() <= 1e-9 * sizes.max():
            return np.dstack([self.effect, (basis * np.sqrt(sizes.clip(0))[:, None])[..., ::-1]])
        span, parts = np.linalg.qr(np.dstack([basis, basis * sizes[:, None] + 2 * rest]))
        half = parts[..., :count] @ parts[..., count:].mT / 2
        sizes, turn = np.linalg.eigh(half + half.mT)
        lowering, raising = (span @ (turn * np.sqrt(s.clip(0))[:, None]) for s in (sizes, -sizes))
        return np.dstack([self.effect, lowering[..., ::-1][..., :count], raising[..., :count]])

    def _adjusted(self, along: np.ndarray) -> np.ndarray:
        """The effect's weights, raised by as much as fitting shrinks each block's residuals."""
        if self._are_apart:
            return np.asarray(self.effect * _inverse_root(1 - self.leverage))
        taken, turn = np.linalg.eigh(self.by_block(self.basis[..., None] * self.basis[:, :, None]))
        by_block = np.einsum(
            "mcpk,mck,mcqk,mq->mcp", turn, _inverse_root(1 - taken), turn, along, optimize=True
        )
        return np.asarray((self.basis * by_block[:, self.block]).sum(axis=2))

    def _satterthwaite(self) -> tuple[np.ndarray, np.ndarray]:
        """The squared error's mean (m, k) and half its variance (m, k, k), by groups' variances.

        Each group adds a diagonal matrix and one of low rank, so nothing of size n × n is formed.
        """
        forms = []
        for inside in self.members.T:
            in_group, reach = self.adjusted * inside, self.reach
            near = self.by_block(in_group[..., None] * self.basis)
            overlap = self.basis.mT @ (self.basis * inside[:, None])
            left, right = np.dstack([near, reach]), np.dstack([-reach, reach @ overlap - near])
            forms.append((self.by_block(in_group**2), (left * right).sum(axis=2), left, right))
        products = [
            (a * b + a * low_b + low_a * b).sum(axis=1)
            + ((left_a.mT @ left_b) * (right_a.mT @ right_b)).sum(axis=(1, 2))
            for a, low_a, left_a, right_a in forms
            for b, low_b, left_b, right_b in forms
        ]
        traces = np.transpose([(a + low).sum(axis=1) for a, low, _, _ in forms])
        return traces, np.transpose(products).reshape(-1, len(forms), len(forms))


@cached_on_first(2)
def _weights_for(design: Design, packed: bytes) -> tuple[_Weights, np.ndarray]:
    """Find the weights for each column's pattern of known rows. Every band has the same ones."""
    count = len(design.matrix)
    keys, pattern = np.unique(np.frombuffer(packed, f"V{-(-count // 8)}"), return_inverse=True)
    return _weights_of_patterns(design, keys.tobytes()), pattern


@cached_on_first()
def _weights_of_patterns(design: Design, packed: bytes) -> _Weights:
    """Kept apart, since responses of any width share them if nothing is missing."""
    count = len(design.matrix)
    keys = np.frombuffer(packed, np.uint8).reshape(-1, -(-count // 8))
    return _Weights(design, np.unpackbits(keys, axis=1, count=count).astype(bool))


def _fit_columns(
    design: Design, weights: _Weights, pattern: np.ndarray, values: np.ndarray, shift: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Fit values (n_columns, n_rows). Last come the scaled residuals of the null model.

    ``pattern`` has an entry for each column, or one for all.
    """
    basis, along, adjusted = (a[pattern] for a in (weights.basis, weights.effect, weights.adjusted))
    stacked = values[None] if len(pattern) == 1 else values[:, None]
    residuals = values - (stacked @ basis @ basis.mT).reshape(values.shape)
    effect, size = np.vecdot(along, values), np.vecdot(along, along)
    variance = _sum_of_squares(weights.by_block(adjusted * residuals))
    # Values that do not vary have no t, and would spoil the maximum over the others.
    varies = variance > 1e-13 * size * _sum_of_squares(values) / values.shape[1]
    tested = np.where((weights.is_estimable & weights.has_spread)[pattern] & varies, 1, np.nan)
    squares = np.square(residuals) @ weights.members
    room = np.maximum((weights.present - weights.leverage) @ weights.members, 1e-9)[pattern]

    def freedom(spreads: np.ndarray) -> np.ndarray:
        scatter = np.einsum("...g,...gh,...h->...", spreads, weights.products[pattern], spreads)
        return np.asarray((weights.traces[pattern] * spreads).sum(axis=1) ** 2 / (scatter * tested))

    spreads, spread = squares / room, _within_group_variance(design, weights, pattern, values)
    restricted = residuals + shift * effect[:, None]
    fixed = _sum_of_squares(weights.by_block(adjusted * restricted))
    d = design.step * effect / np.sqrt(np.where(spread > 0, spread, np.nan) * tested)
    freedoms = freedom(spreads), freedom(np.ones_like(spreads))
    scaled = restricted * np.nan_to_num(1 / np.sqrt(fixed * tested))[:, None]
    return effect * tested, np.sqrt(variance) * tested, *freedoms, d, fixed, scaled


def _within_group_variance(
    design: Design, weights: _Weights, pattern: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """The variance within the groups, before any covariate takes its part of it."""
    present, members = weights.present[pattern], weights.members
    counts = present @ members
    centred = values - (values @ members / np.maximum(counts, 1)) @ members.T * present
    squares, freedom = np.square(centred) @ members, np.maximum(counts - 1, 1e-9)
    if design.compared:
        return np.asarray((squares / freedom)[:, design.compared].mean(axis=1))
    return np.asarray(squares.sum(axis=1) / freedom.sum(axis=1))


def _sum_of_squares(rows: np.ndarray) -> np.ndarray:
    return np.asarray(np.vecdot(rows, rows))


def _inverse_root(values: np.ndarray) -> np.ndarray:
    return np.asarray(1 / np.sqrt(np.where(values > 1e-8, values, np.inf)))
