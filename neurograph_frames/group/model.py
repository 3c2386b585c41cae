"""The questions asked of a cohort, as contrasts of a linear model. The unit is the participant."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from ..errors import InputError, warn

_FEWEST_PARTICIPANTS = 3

Trait = str | float | None
Traits = dict[str, dict[str, Trait]]
"""For each participant who has them all, the model's columns: text for categories, else numbers."""


@dataclass(frozen=True)
class Model:
    """The names of the columns that play each part."""

    group_by: str | None = None
    predictors: Sequence[str] = ()
    covariates: Sequence[str] = ()
    within: str | None = None
    permutations: int = 5000

    def __post_init__(self) -> None:
        for part in "predictors", "covariates":
            given = getattr(self, part)
            object.__setattr__(self, part, [given] if isinstance(given, str) else list(given))
        names = [name.lower() for name in (*self.between, self.within) if name]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"The column {repeated[0]} is named twice in the model. Name it once.")
        if not hasattr(self.permutations, "__index__") or self.permutations < 1:
            raise InputError("--permutations must be a whole number above 0.")

    @property
    def between(self) -> list[str]:
        """The columns that describe a person."""
        return [*filter(None, [self.group_by]), *self.predictors, *self.covariates]


@dataclass(frozen=True)
class Design:
    """The regressor under test, and those that it is adjusted for, without an intercept."""

    tested: np.ndarray
    others: np.ndarray

    @property
    def tests_mean(self) -> bool:
        return bool((self.tested == 1).all())

    @property
    def nuisance(self) -> np.ndarray:
        """Centred, so that the mean is that of a person with average covariates."""
        varied = self.others[:, np.ptp(self.others, axis=0) > 0]
        scaled = (varied - varied.mean(axis=0)) / varied.std(axis=0)
        return scaled if self.tests_mean else np.column_stack([np.ones(len(scaled)), scaled])

    def among(self, rows: np.ndarray) -> "Design":
        return Design(self.tested[rows], self.others[rows])

    def flaw(self) -> str | None:
        """Why it cannot be estimated, if so."""
        count = len(self.tested)
        if count < _FEWEST_PARTICIPANTS:
            return f"its {count} participant(s) are too few"
        spread = np.abs(self.tested).max() or 1
        matrix = np.column_stack([self.tested / spread, self.nuisance])
        if count <= matrix.shape[1]:
            return f"its {count} participants are too few for {matrix.shape[1]} regressors"
        if np.linalg.matrix_rank(matrix, tol=1e-8) < matrix.shape[1]:
            return "one of the model's columns follows from the others"
        return None


@dataclass(frozen=True)
class Contrast:
    name: str
    kind: str
    """``mean``, ``groups``, ``predictor``, ``within`` or ``interaction``."""
    people: np.ndarray
    level_weights: np.ndarray
    """How a person's values at the levels of the factor within people make one response."""
    design: Design
    terms: tuple[str, ...] = ()
    """The two things compared, the first minus the second; or the group or level of a mean."""

    def response(self, values: np.ndarray) -> np.ndarray:
        """From (n_people, n_levels, n_tests) to (n, n_tests)."""
        used = np.flatnonzero(self.level_weights)
        weights = self.level_weights.astype(values.dtype)
        return np.asarray(sum(weights[level] * values[self.people, level] for level in used))


def make_contrasts(
    model: Model, traits: Traits, levels: pd.DataFrame, strict: bool
) -> list[Contrast]:
    """``levels`` marks, for each participant (rows), the levels (columns) at which they have data.

    With ``strict``, a comparison that was asked for and cannot be made is an error.
    """
    contrasts = []
    _report_incomplete(model, traits, levels, strict)
    for contrast in _Builder(model, traits, levels).contrasts():
        if (flaw := contrast.design.flaw()) is None:
            contrasts.append(contrast)
        elif strict and (contrast.kind != "mean" or not contrast.terms):
            columns = (
                f" Check {', '.join(model.between)}, or leave some out." if model.between else ""
            )
            raise InputError(
                f"The contrast '{contrast.name}' cannot be estimated: {flaw}.{columns}"
            )
        else:
            warn(f"The contrast '{contrast.name}' was not tested: {flaw}.")
    return contrasts


def _report_incomplete(model: Model, traits: Traits, levels: pd.DataFrame, strict: bool) -> None:
    if model.within and levels.shape[1] < 2:
        raise InputError(
            f"{model.within} has the one value {levels.columns[0]}. Leave out --within."
        )
    for name in model.between:
        if len({traits[label][name] for label in levels.index if label in traits}) == 1:
            message = f"Everyone has the same {name}, so it explains nothing. Leave it out."
            if strict:
                raise InputError(message)
            warn(message)
    if len(lacking := levels.index[~levels.all(axis=1)]):
        warn(
            f"Without data for every {model.within}, and so only in the tests that need no more:"
            f" {', '.join(lacking)}."
        )


class _Builder:
    def __init__(self, model: Model, traits: Traits, levels: pd.DataFrame) -> None:
        self.model, self.has_level = model, levels.to_numpy()
        self.levels = [str(level) for level in levels.columns]
        self.is_known = levels.index.isin(list(traits))
        self.table = pd.DataFrame(
            [traits.get(label, {}) for label in levels.index],
            columns=model.between,
            index=range(len(levels)),
        )
        self.groups: dict[str, np.ndarray] = {}
        if model.group_by:
            column = self.table[model.group_by]
            self.groups = {
                str(g): (column == g).to_numpy() for g in sorted(column.dropna().unique())
            }
        if set(self.levels) & set(self.groups):
            self.levels = [f"{model.within} {level}" for level in self.levels]
        self.adjusting = [*model.predictors, *model.covariates]

    def contrasts(self) -> Iterator[Contrast]:
        everyone, single = self.is_known, np.eye(len(self.levels))
        average = single.mean(axis=0)
        yield self._contrast("mean", "mean", everyone, average, 1, self.adjusting)
        for group, inside in self.groups.items():
            yield self._contrast(f"mean {group}", "mean", inside, average, 1, self.adjusting, group)
        yield from self._between_people(average)
        if not self.model.within:
            return
        for level, weights in zip(self.levels, single, strict=True):
            yield self._contrast(
                f"mean {level}", "mean", everyone, weights, 1, self.adjusting, level
            )
        for (i, first), (j, second) in combinations(enumerate(self.levels), 2):
            name, weights = f"{second} - {first}", single[j] - single[i]
            yield self._contrast(
                name, "within", everyone, weights, 1, self.adjusting, second, first
            )
            yield from self._between_people(weights, name)

    def _between_people(self, weights: np.ndarray, difference: str = "") -> Iterator[Contrast]:
        for first, second in combinations(self.groups, 2):
            name, both = f"{second} - {first}", self.groups[first] | self.groups[second]
            yield self._contrast(
                f"({difference}) x ({name})" if difference else name,
                "interaction" if difference else "groups",
                both,
                weights,
                self.groups[second],
                self.adjusting,
                *((difference, name) if difference else (second, first)),
            )
        for name in self.model.predictors:
            others = [other for other in self.model.between if other != name]
            yield self._contrast(
                f"({difference}) x {name}" if difference else name,
                "interaction" if difference else "predictor",
                self.is_known,
                weights,
                self.table[name].to_numpy(float),
                others,
                *((difference, name) if difference else (name,)),
            )

    def _contrast(
        self,
        name: str,
        kind: str,
        members: np.ndarray,
        weights: np.ndarray,
        tested: np.ndarray | float,
        others: list[str],
        *terms: str,
    ) -> Contrast:
        people = np.flatnonzero(members & self.has_level[:, weights != 0].all(axis=1))
        columns = self.table.iloc[people][others]
        matrix = pd.get_dummies(columns, drop_first=True) if others and len(people) else columns
        values = np.broadcast_to(np.asarray(tested, float), len(members))[people]
        return Contrast(name, kind, people, weights, Design(values, matrix.to_numpy(float)), terms)
