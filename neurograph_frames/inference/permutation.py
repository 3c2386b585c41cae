"""The draws that all of a study's tests share, and p-values corrected by them."""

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


class Draws:
    """Signs for each unit: every distinct way if there are at most ``count``, else a sample."""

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

    def strengths(self, found: Fit) -> Iterator[np.ndarray]:
        """Give |t| in each block of draws, (n_draws, n_columns)."""
        return (np.abs(found.null_t(signs)) for signs in self.blocks(len(found.n)))

    def each(self, statistic: Callable[[np.ndarray], np.ndarray], n_columns: int) -> np.ndarray:
        """Apply a function to the signs, block by block and in threads."""

        def run(signs: np.ndarray) -> np.ndarray:
            check_cancelled()
            return statistic(signs)

        return np.concatenate(map_threads(run, self.blocks(n_columns)))

    def p_values(self, n_as_large: np.ndarray) -> np.ndarray:
        """The signs that were observed count too; a sample does not hold them."""
        if self.is_exhaustive:
            return np.asarray(np.maximum(n_as_large, 1) / len(self))
        return np.asarray((n_as_large + 1) / (len(self) + 1))


@dataclass(frozen=True)
class Family:
    """Tests that are corrected together, by each draw's largest statistic among them."""

    draws: Draws
    maxima: np.ndarray
    least_p: float = 0.0
    agreed: np.ndarray | None = None
    """With two mirrors: each draw's largest statistic that both of them bear out."""

    def p_fwe(self, observed: np.ndarray) -> np.ndarray:
        below = np.searchsorted(self._ascending, lowered(observed))
        p = np.maximum(self.draws.p_values(len(self.draws) - below), self.least_p)
        return np.where(np.isnan(observed), np.nan, p)

    def rarity(self, observed: np.ndarray | None = None) -> np.ndarray:
        """Rank statistics, or else the draws, among the draws: the rarest is about 1.

        Every family has a rarest draw. How far out each lies breaks those ties, so that a study
        of many families can reach a small p with few draws.
        """
        values = next(own for own in (observed, self.agreed, self.maxima) if own is not None)
        ranks = len(self.draws) - np.searchsorted(self._ascending, lowered(values))
        ranks = np.maximum(ranks + (observed is not None and not self.draws.is_exhaustive), 1)
        middle, high = self._landmarks
        far = (values - middle) / max(high - middle, 1e-9)
        return np.asarray(ranks - far / (1 + np.abs(far)) / 2)

    @cached_property
    def _ascending(self) -> np.ndarray:
        return np.sort(self.maxima)

    @cached_property
    def _landmarks(self) -> np.ndarray:
        return np.quantile(self._ascending, [0.5, 0.9])


class Families:
    """All of a study's families, by the question that they answer."""

    def __init__(self, draws: Draws) -> None:
        self.draws = draws
        self._families: list[tuple[str | None, Family]] = []

    def add(self, question: str | None, family: Family, observed: np.ndarray) -> dict[str, object]:
        """Give some tests' ``p_fwe``, and what ``finish`` needs. No question means exploratory."""
        self._families.append((question, family))
        marks = {"_family": len(self._families) - 1, "_observed": observed}
        return {"p_fwe": family.p_fwe(observed), **marks}

    def finish(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add ``p_study``: corrected over a question's families, by the rarest in each draw."""
        p, rarest = np.full(len(table), np.nan), dict[str, np.ndarray]()
        for number, rows in table.groupby("_family").indices.items() if len(table) else ():
            question, family = self._families[number]
            if question is None:
                continue
            if question not in rarest:
                ranks = [own.rarity() for asked, own in self._families if asked == question]
                rarest[question] = np.sort(np.min(ranks, axis=0))
            observed = family.rarity(table["_observed"].to_numpy(float)[rows])
            p[rows] = self.draws.p_values(np.searchsorted(rarest[question], observed + _TIE))
        p = np.maximum(p, table["p_fwe"].to_numpy(float))
        return table.drop(columns=["_family", "_observed"], errors="ignore").assign(p_study=p)


def lowered(observed: np.ndarray) -> np.ndarray:
    """A bar that the observed signs, computed another way, are sure to reach."""
    return np.asarray(observed - _TIE * np.abs(observed) * (1 + np.minimum(np.abs(observed), 100)))
