"""The permutations that all of a study's tests share, and the p-values corrected by them.

A permutation flips the sign of each unit's residuals under the null model; a unit is a person, or a
block such as a family. No labels are exchanged, so groups may differ in variance (see
``model.regression``). All tests are two-sided, and there are two corrections:

- ``p_fwe`` holds a statistic against the maximum over its ``Family`` in each permutation
  (single-step max-t; Nichols and Holmes, 2002).
- ``p_study`` holds its rank in that family against the smallest rank over all ``Families`` of one
  question (single-step min-p; Westfall and Young, 1993).

References
----------
Nichols and Holmes (2002). Nonparametric permutation tests for functional neuroimaging: a
    primer with examples. Human Brain Mapping 15, 1–25.
Westfall and Young (1993). Resampling-Based Multiple Testing. Wiley.
Winkler, Ridgway, Webster, Smith and Nichols (2014). Permutation inference for the general
    linear model. NeuroImage 92, 381–397.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..model.regression import Fit
from ..resources import check_cancelled, map_threads

_TIE = 1e-5
"""Statistics this close, in proportion, are the same but for rounding."""
_VALUES_AT_ONCE = 2**18
_FEWEST_AT_ONCE = 16


class Permutations:
    """Sign flips of the units: all distinct ones if there are at most ``count``, else a sample.

    ``signs`` is (n_permutations, n_units), of 1 and −1. A sample is drawn with replacement.
    """

    def __init__(self, n_units: int, count: int, seed: int) -> None:
        # Flipping everyone changes no two-sided statistic, so the last unit keeps its sign.
        self.is_exhaustive = 2 ** (n_units - 1) <= count
        if self.is_exhaustive:
            bits = np.arange(2 ** (n_units - 1))[:, None] >> np.arange(n_units) & 1
        else:
            bits = np.random.default_rng(seed).integers(0, 2, (count, n_units), np.int8)
        self.signs = (1 - 2 * bits).astype(np.int8)

    def __len__(self) -> int:
        return len(self.signs)

    def blocks(self, n_columns: int) -> list[np.ndarray]:
        """Split the signs, so that a block's statistics stay in the processor's cache."""
        step = max(_FEWEST_AT_ONCE, _VALUES_AT_ONCE // max(n_columns, 1))
        return np.split(self.signs, range(step, len(self), step))

    def null_abs_t(self, fitted: Fit) -> Iterator[np.ndarray]:
        """Give |t| in each block of permutations, (n_permutations, n_columns)."""
        return (np.abs(fitted.null_t(signs)) for signs in self.blocks(len(fitted.n)))

    def map_blocks(
        self, statistic: Callable[[np.ndarray], np.ndarray], n_columns: int
    ) -> np.ndarray:
        """Apply a function to the signs, block by block and in threads."""

        def run(signs: np.ndarray) -> np.ndarray:
            check_cancelled()
            return statistic(signs)

        return np.concatenate(map_threads(run, self.blocks(n_columns)))

    def p_values(self, n_as_large: np.ndarray) -> np.ndarray:
        """Turn counts of permutations that reach a statistic into p.

        That is b / m if all m permutations were made. A sample need not hold the observed signs, so
        they are added: (b + 1) / (m + 1).
        """
        if self.is_exhaustive:
            return np.asarray(np.maximum(n_as_large, 1) / len(self))
        return np.asarray((n_as_large + 1) / (len(self) + 1))


@dataclass(frozen=True)
class Family:
    """Tests that are corrected together, by each permutation's largest statistic among them."""

    permutations: Permutations
    maxima: np.ndarray
    least_p: float = 0.0
    confirmed: np.ndarray | None = None
    """With two mirrors: each permutation's largest statistic that both of them confirm."""

    def p_fwe(self, observed: np.ndarray) -> np.ndarray:
        """Give the share of the maxima that reach each statistic, and no less than ``least_p``."""
        below = np.searchsorted(self._ascending, tie_threshold(observed))
        p = np.maximum(self.permutations.p_values(len(self.permutations) - below), self.least_p)
        return np.where(np.isnan(observed), np.nan, p)

    def rank(self, observed: np.ndarray | None = None) -> np.ndarray:
        """Rank statistics, or else the permutations, among the maxima: the most extreme is about 1.

        Every family has a most extreme permutation. How far out each lies breaks those ties, so
        that a study of many families can reach a small p with few permutations.
        """
        if observed is not None:
            values = observed
        else:
            values = self.maxima if self.confirmed is None else self.confirmed
        ranks = len(self.permutations) - np.searchsorted(self._ascending, tie_threshold(values))
        if observed is not None and not self.permutations.is_exhaustive:
            ranks = ranks + 1
        ranks = np.maximum(ranks, 1)
        middle, high = self._median_and_90th
        far = (values - middle) / max(high - middle, 1e-9)
        return np.asarray(ranks - far / (1 + np.abs(far)) / 2)

    @cached_property
    def _ascending(self) -> np.ndarray:
        return np.sort(self.maxima)

    @cached_property
    def _median_and_90th(self) -> np.ndarray:
        return np.quantile(self._ascending, [0.5, 0.9])


class Families:
    """All of a study's families, by the question that they answer."""

    def __init__(self, permutations: Permutations) -> None:
        self.permutations = permutations
        self._families: list[tuple[str | None, Family]] = []

    def add(self, question: str | None, family: Family, observed: np.ndarray) -> dict[str, object]:
        """Give some tests' ``p_fwe``, and what ``finish`` needs. No question means exploratory."""
        self._families.append((question, family))
        marks = {"_family": len(self._families) - 1, "_observed": observed}
        return {"p_fwe": family.p_fwe(observed), **marks}

    def finish(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add ``p_study``, which is corrected over a question's families by the min-p method.

        It is the share of permutations whose best rank in any of those families is as good as the
        test's in its own. It is never below ``p_fwe``, and is NaN for an exploratory test.
        """
        p, best_ranks = np.full(len(table), np.nan), dict[str, np.ndarray]()
        for number, rows in table.groupby("_family").indices.items() if len(table) else ():
            question, family = self._families[number]
            if question is None:
                continue
            if question not in best_ranks:
                ranks = [other.rank() for asked, other in self._families if asked == question]
                best_ranks[question] = np.sort(np.min(ranks, axis=0))
            observed = family.rank(table["_observed"].to_numpy(float)[rows])
            p[rows] = self.permutations.p_values(
                np.searchsorted(best_ranks[question], observed + _TIE)
            )
        p = np.maximum(p, table["p_fwe"].to_numpy(float))
        return table.drop(columns=["_family", "_observed"], errors="ignore").assign(p_study=p)


def tie_threshold(observed: np.ndarray) -> np.ndarray:
    """Lower statistics by their rounding error, so that a permutation that ties with one counts."""
    return np.asarray(observed - _TIE * np.abs(observed) * (1 + np.minimum(np.abs(observed), 100)))
