"""What all of a study's tests share: its measurements by person, its draws and its families."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from ..graphs.graph import Graph
from ..io.scratch import in_blocks
from .extremes import Extremes, agreed_t, null_extremes
from .measuring import Measurements
from .model import Contrast
from .permutation import Draws, Families, Family
from .regression import Fit, fit, second_t, weaker_t
from .repeats import quotients
from .study import Study


@dataclass(frozen=True)
class Tested:
    """A contrast's fit, and the t that counts. For a mean, every mirror must bear that out."""

    contrast: Contrast
    fit: Fit
    second: Fit | None

    @property
    def t(self) -> np.ndarray:
        if self.second is None:
            return self.fit.t
        return weaker_t(self.fit.t, second_t(self.fit, self.second))


@dataclass(frozen=True)
class ImageFit:
    """A contrast at every vertex of an image, and what its draws gave."""

    tested: Tested
    null: Extremes
    agreed: np.ndarray | None
    """If asked for, and there are two mirrors: each draw's largest |t| that both bear out."""


def places_in_space(graph: Graph) -> np.ndarray:
    """Number the vertices patch by patch."""
    if graph.anatomy.positions is None:
        return np.arange(graph.n_vertices)
    return np.argsort(KDTree(graph.positions, leafsize=8).indices)


class Testing:
    def __init__(self, measured: Measurements, study: Study, seed: int) -> None:
        self.measured, self.study = measured, study
        self.draws = Draws(int(study.roster.units.max()) + 1, study.model.permutations, seed)
        self.families = Families(self.draws)

    def by_cell(self, name: str) -> np.ndarray:
        """Give a stored measure as (n_people, n_levels, n_regions × n_bands)."""
        return self.study.by_cell(self.measured.measures[name].reshape(len(self.study.cells), -1))

    def cells(self, images: Iterable[np.ndarray], columns: slice) -> list[np.ndarray]:
        """Give some columns of each mirror's images (n_inputs, n_vertices), by cell."""
        return [self.study.by_cell(own[:, columns]) for own in images]

    def quotients(self, top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        """Divide what repeats share, by cell, within each group and level."""
        column, people = self.study.model.group_by or "", self.study.levels.index
        traits = self.study.traits
        groups = [repr(traits[p].get(column, "") if p in traits else None) for p in people]
        return quotients(top, bottom, np.array(groups))

    def test(self, contrast: Contrast, values: list[np.ndarray]) -> Tested | None:
        """Fit values by cell, as the first mirror and any second one give them."""
        if (given := contrast.with_data(values[0])) is None:
            return None
        design, response, rows = given
        has_second = contrast.kind == "mean" and len(values) > 1
        second = fit(design, contrast.response(values[1])[rows]) if has_second else None
        return Tested(contrast, fit(design, response), second)

    def test_image(
        self,
        contrast: Contrast,
        values: Callable[[slice], list[np.ndarray]],
        places: np.ndarray,
        thresholds: Callable[[Fit], np.ndarray] | None = None,
        reached: np.ndarray | None = None,
    ) -> ImageFit | None:
        """``test`` the ``values`` of some vertices at a time, and go through the draws.

        ``places`` are from ``places_in_space``. With ``thresholds`` the points that pass them are
        kept, and else what two mirrors agree on. The draws' largest start from any ``reached``.
        """
        size, cells = self.study.levels.size, lru_cache(1)(lambda *ends: values(slice(*ends)))
        rows = np.zeros(len(contrast.people), bool)
        for some in in_blocks(len(places), size):
            rows |= np.isfinite(contrast.response(cells(some.start, some.stop)[0])).any(axis=1)
            if rows.all():
                break
        if (design := contrast.among(rows)) is None:
            return None
        fits, nulls, agreed, kept = [], [], None, slice(None) if rows.all() else rows
        for some in in_blocks(len(places), size):
            mirrors = cells(some.start, some.stop)[: 1 + (contrast.kind == "mean")]
            first, *second = (fit(design, contrast.response(own)[kept]) for own in mirrors)
            bars, order = thresholds(first) if thresholds else None, np.argsort(places[some])
            null = null_extremes(self.draws, first, bars, None, order, reached)
            nulls.append(replace(null, columns=null.columns + some.start))
            reached = null.largest
            if second and not thresholds:
                agreed = null_extremes(self.draws, first, None, second[0], order, agreed).largest
            fits.append([replace(own, flips=None) for own in (first, *second)])
        first, *second = map(Fit.side_by_side, zip(*fits, strict=True))
        tested = Tested(contrast, first, next(iter(second), None))
        return ImageFit(tested, Extremes.in_turn(nulls), agreed)

    def family(
        self, contrast: Contrast, maxima: np.ndarray, agreed: np.ndarray | None = None
    ) -> Family:
        return Family(self.draws, maxima, contrast.least_p, agreed)

    def largest_agreed(self, tested: Tested, among: np.ndarray) -> np.ndarray | None:
        """Give each draw's largest |t| that both mirrors bear out, among a table's columns."""
        if (second := tested.second) is None:
            return None
        return self.draws.each(
            lambda signs: agreed_t(tested.fit, second, signs)[:, among].max(axis=1), len(among)
        )

    def question(self, contrast: Contrast, name: str, is_sided: bool) -> str | None:
        """Say what a test helps to answer. One that was not named beforehand is exploratory."""
        if not self.study.model.asks_for(name):
            return None
        return "differences" if contrast.kind != "mean" else "sides" if is_sided else "mean map"
