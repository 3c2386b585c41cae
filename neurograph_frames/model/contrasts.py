"""The questions asked of a cohort, as contrasts of a linear model. The unit is the participant."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd

from ..errors import InputError, named, warn
from ..people.columns import Trait
from .options import Model
from .regression import LONE_PERSON, Design

Traits = dict[str, dict[str, Trait]]
"""For each participant who has them all, the model's columns: text for categories, else numbers."""


@dataclass(frozen=True)
class Contrast:
    name: str
    kind: str
    """``mean``, ``groups``, ``predictor``, ``slopes``, ``within`` or ``interaction``."""
    people: np.ndarray
    level_weights: np.ndarray
    """How a person's values at the levels of the factor within people make one response."""
    design: Design
    terms: tuple[str, ...] = ()
    """The two things compared, the first minus the second; or the group or level of a mean."""

    def response(self, values: np.ndarray) -> np.ndarray:
        """From (n_people, n_levels, n_tests) to (n, n_tests)."""
        used = np.flatnonzero(self.level_weights)
        if self.level_weights[used].tolist() == [1]:
            return np.asarray(values[self.people, used[0]])
        weights = self.level_weights.astype(values.dtype)
        return np.asarray(sum(weights[level] * values[self.people, level] for level in used))

    def with_data(self, values: np.ndarray) -> tuple[Design, np.ndarray, np.ndarray] | None:
        """Give the design, response and rows of those who have any value; None if too few do."""
        response = self.response(values)
        rows = np.isfinite(response).any(axis=1)
        if (design := self.among(rows)) is None:
            return None
        return design, response if rows.all() else response[rows], rows

    def among(self, rows: np.ndarray) -> Design | None:
        """Give the design of some of its people; None if they are too few."""
        if rows.all():
            return self.design
        if not rows.any():
            return None
        if (design := self.design.among(rows)).flaw():
            warn(f"Too few participants have values for some tests of '{self.name}'.")
            return None
        return design

    @property
    def least_p(self) -> float:
        """The smallest p that its people allow: by their signs, and by their division in groups."""
        design = self.design
        inside = design.involved
        n_units = len(set(design.units[inside]))
        least = 2.0 ** (1 - n_units)
        members = [set(design.units[design.groups == group]) for group in design.compared]
        if len(members) == 2 and members[0].isdisjoint(members[1]):
            first = len(members[0])
            least = max(least, (1 + (2 * first == n_units)) / math.comb(n_units, first))
        return least


@dataclass(frozen=True)
class Roster:
    """A cohort's people as the model sees them. Arrays have a row for each row of ``levels``."""

    levels: pd.DataFrame
    """Who (rows) has data at which level (columns) of the factor within people."""
    traits: Traits
    units: np.ndarray
    """Each person's block, from 0."""
    varying: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Covariates that change between a person's levels: (n_people, n_levels, n_regressors)."""
    orders: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The groups and the levels, by their column. Each is subtracted from those after it."""


def make_contrasts(model: Model, roster: Roster, strict: bool) -> list[Contrast]:
    """With ``strict``, a comparison that was asked for and cannot be made is an error."""
    contrasts = []
    _report_incomplete(model, roster, strict)
    for contrast in _Builder(model, roster).contrasts():
        if (flaw := contrast.design.flaw()) is None:
            contrasts.append(contrast)
        elif strict and flaw != LONE_PERSON and (contrast.kind != "mean" or not contrast.terms):
            columns = [*model.between, *filter(None, [model.blocks])]
            remedy = f" Check {', '.join(columns)}, or leave some out." if columns else ""
            if roster.varying:
                remedy += (
                    f" {' and '.join(roster.varying)} changes within people; a change that is the"
                    f" same in everyone cannot be told from {model.within}."
                )
            raise InputError(f"The contrast '{contrast.name}' cannot be estimated: {flaw}.{remedy}")
        else:
            warn(f"The contrast '{contrast.name}' was not tested: {flaw}.")
    return contrasts


def joint_tests(model: Model, contrasts: Sequence[Contrast]) -> dict[str, list[Contrast]]:
    """Gather the pairs of three or more groups, or conditions, under their column's name."""
    factors = {model.group_by: "groups", model.within: "within"}
    pairs = {name: [c for c in contrasts if c.kind == kind] for name, kind in factors.items()}
    return {name: compared for name, compared in pairs.items() if name and len(compared) > 1}


def _report_incomplete(model: Model, roster: Roster, strict: bool) -> None:
    levels, traits = roster.levels, roster.traits
    if model.within and levels.shape[1] < 2:
        raise InputError(
            f"{model.within} has the one value {levels.columns[0]}. Leave out --within."
        )
    for name in model.between:
        values = {traits[label][name] for label in levels.index if label in traits}
        if len(values) == 1 and name not in roster.varying:
            message = f"Everyone has the same {name}, so it explains nothing. Leave it out."
            if strict:
                raise InputError(message)
            warn(message)
    if len(lacking := levels.index[~levels.all(axis=1)]):
        warn(
            f"Without data for every {model.within}, and so only in the tests that need no more:"
            f" {named(lacking)}."
        )


class _Builder:
    def __init__(self, model: Model, roster: Roster) -> None:
        self.model, self.roster, levels = model, roster, roster.levels
        self.levels = [str(level) for level in levels.columns]
        self.is_known = levels.index.isin(list(roster.traits))
        rows = [roster.traits.get(label, {}) for label in levels.index]
        self.table = pd.DataFrame(rows, columns=model.between, index=range(len(levels)))
        for name in (name for name in model.covariates if name not in roster.varying):
            column = self.table[name]
            is_lone = ~column.duplicated(keep=False) & np.array(
                [isinstance(v, str) for v in column]
            )
            if is_lone.any():
                self.is_known &= ~is_lone.to_numpy()
                warn(
                    f"The contrasts leave out {named(levels.index[is_lone])}: nobody shares"
                    f" their {name}, so it cannot be adjusted for. Join rare categories."
                )
        self.group, self.groups = np.zeros(len(levels), int), list[str]()
        if model.group_by:
            self.group, names = pd.factorize(self.table[model.group_by], sort=True)
            self.groups = list(map(str, names))
        self.group_pairs = self._pairs(model.group_by, self.groups)
        self.level_pairs = self._pairs(model.within, self.levels)
        if set(self.levels) & set(self.groups):
            self.levels = [f"{model.within} {level}" for level in self.levels]

    def _pairs(self, column: str | None, values: list[str]) -> list[tuple[int, int]]:
        """Number each two values, the one that is subtracted first."""
        order = self.roster.orders.get(column or "", values)
        return list(combinations([values.index(value) for value in order if value in values], 2))

    def contrasts(self) -> Iterator[Contrast]:
        single = np.eye(len(self.levels))
        average = single.mean(axis=0)
        yield self._contrast("mean", "mean", average, ())
        for number, group in enumerate(self.groups):
            yield self._contrast(f"mean {group}", "mean", average, (group,), {number: 1})
        yield from self._between_people(average)
        if not self.model.within:
            return
        for level, weights in zip(self.levels, single, strict=True):
            yield self._contrast(f"mean {level}", "mean", weights, (level,))
        for i, j in self.level_pairs:
            first, second = self.levels[i], self.levels[j]
            name, weights = f"{second} - {first}", single[j] - single[i]
            yield self._contrast(name, "within", weights, (second, first))
            yield from self._between_people(weights, name)

    def _between_people(self, weights: np.ndarray, change: str = "") -> Iterator[Contrast]:
        start = f"({change}) x " if change else ""
        pairs = {(self.groups[j], self.groups[i]): {j: 1, i: -1} for i, j in self.group_pairs}
        for terms, group_weights in pairs.items():
            name = " - ".join(terms)
            if change:
                yield self._contrast(
                    f"{start}({name})", "interaction", weights, (change, name), group_weights
                )
            else:
                yield self._contrast(name, "groups", weights, terms, group_weights)
        for slope in self.model.predictors:
            kind, slope_terms = (
                ("interaction", (change, slope)) if change else ("predictor", (slope,))
            )
            yield self._contrast(start + slope, kind, weights, slope_terms, slope=slope)
            for terms, group_weights in pairs.items() if self.model.interactions else ():
                name = f"{start}({' - '.join(terms)}) x {slope}"
                yield self._contrast(
                    name, "slopes", weights, (*terms, slope, change), group_weights, slope
                )

    def _contrast(
        self,
        name: str,
        kind: str,
        weights: np.ndarray,
        terms: tuple[str, ...],
        group_weights: Mapping[int, int] | None = None,
        slope: str | None = None,
    ) -> Contrast:
        """Weigh the groups' means or slopes by ``group_weights``; or test one slope or the mean."""
        used, adjusting = weights != 0, [*self.model.predictors, *self.model.covariates]
        members = self.is_known & self.roster.levels.to_numpy()[:, used].all(axis=1)
        for values in self.roster.varying.values():
            members &= np.isfinite(values[:, used]).all(axis=(1, 2))
        # Other groups bear on these only through the covariates' slopes, which all share.
        if group_weights and not adjusting:
            members &= np.isin(self.group, list(group_weights))
        people = np.flatnonzero(members)
        groups = self.group[people] if group_weights or slope else np.zeros(len(people), int)
        present = sorted({*groups.tolist(), *(group_weights or ())}) or [0]
        means = 1.0 * (groups[:, None] == present)
        by_side = (
            np.array([group_weights.get(group, 0) for group in present])
            if group_weights
            else np.ones(1)
        )
        columns = {column: self._regressors(column, people, weights) for column in adjusting}
        tested, others, step = means, [], 1.0
        for column in self.model.predictors if group_weights and self.model.interactions else ():
            columns[column] = columns[column].sum(axis=1, keepdims=True) * (
                1 if column == slope else means
            )
        if slope:
            values = columns.pop(slope).sum(axis=1, keepdims=True)
            tested, others = values * (means if group_weights else 1), [means]
            step = float(values.std(ddof=1)) if len(people) > 1 else 1.0
        matrix = np.column_stack([tested, *others, *columns.values()])
        contrast = np.pad(by_side * 1.0, (0, matrix.shape[1] - len(by_side)))
        design = Design(
            matrix, contrast, self.roster.units[people], groups, (*(group_weights or ()),), step
        )
        return Contrast(name, kind, people, weights, design, terms)

    def _regressors(self, name: str, people: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A column as regressors that are 0 for an average person, or for no change."""
        if not len(people):
            return np.zeros((0, 1))
        if name in self.roster.varying:
            values, used = self.roster.varying[name][people], weights != 0
            centred = values - np.nanmean(values, axis=(0, 1))
            regressors = np.einsum("plr,l->pr", centred[:, used], weights[used])
            return np.asarray(
                regressors[:, np.abs(regressors).max(axis=0) > 1e-9 * np.nanmax(abs(values))]
            )
        regressors = pd.get_dummies(self.table.iloc[people][[name]].infer_objects()).to_numpy(float)
        regressors = regressors[:, 1:] if regressors.shape[1] > 1 else regressors
        return np.asarray((regressors - regressors.mean(axis=0))[:, np.ptp(regressors, axis=0) > 0])
