"""What all of a study's tests share: its measurements by person, its draws and its families."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..cohort.measurements import Measurements
from ..cohort.repeats import quotients
from ..graphs.graph import Graph
from ..io.scratch import in_blocks
from ..measures.sides import weaker
from ..model.contrasts import Contrast
from ..model.regression import Fit, fit, second_t, smaller_effect
from ..model.study import Study
from .maxima import agreed_t, null_maxima
from .permutation import Draws, Families, Family
from .skew import shuffled_maxima


@dataclass(frozen=True)
class Tested:
    """A contrast's fit, and what counts of it."""

    contrast: Contrast
    fit: Fit
    second: Fit | None
    """For a mean side of volumes on a mesh: the fit by their reflection."""
    margin: np.ndarray | float = 0.0
    """For a mean side by a mesh's mirror alone: the effect that registration could give."""
    ceiling: np.ndarray | None = None
    """For regions: the t that each gives by itself."""

    @cached_property
    def stated(self) -> Fit:
        """The fit whose effect is reported."""
        return self.fit if self.second is None else smaller_effect(self.fit, self.second)

    @cached_property
    def t(self) -> np.ndarray:
        """The t of the effect beyond the margin, or a weaker one that another fit gives."""
        beyond = np.maximum(np.abs(self.fit.effect) - self.margin, 0)
        t = np.sign(self.fit.effect) * beyond / self.fit.error
        if self.second is not None:
            t = weaker(t, second_t(self.fit, self.second))
        return np.asarray(t if self.ceiling is None else weaker(t, self.ceiling))

    def columns(
        self, some: int | slice = slice(None), critical_t: float | None = None
    ) -> dict[str, Any]:
        """Give what tables tell of ``some`` of the tests."""
        margin = np.broadcast_to(self.margin, self.t.shape)[some]
        columns = self.stated.columns(some, critical_t, margin) | {"t": self.t[some]}
        return columns | ({"margin": margin} if np.any(self.margin) else {})


@dataclass(frozen=True)
class ImageFit:
    """A contrast at every vertex of an image, and what its draws gave."""

    tested: Tested
    maxima: np.ndarray
    """Each draw's largest |t|."""
    agreed: np.ndarray | None
    """With two mirrors: each draw's largest |t| that both bear out."""


def places_in_space(graph: Graph) -> np.ndarray:
    """Number the vertices patch by patch."""
    if graph.anatomy.positions is None:
        return np.arange(graph.n_vertices)
    return np.argsort(KDTree(graph.positions, leafsize=8).indices)


class Testing:
    def __init__(self, measured: Measurements, study: Study, seed: int) -> None:
        self.measured, self.study, self.seed = measured, study, seed
        self.draws = Draws(int(study.roster.units.max()) + 1, study.model.permutations, seed)
        self.families = Families(self.draws)

    def by_cell(self, name: str) -> np.ndarray:
        """Give a stored measure as (n_people, n_levels, n_regions × n_bands)."""
        values = self.measured.measures[name]
        if name.endswith("conventional_li"):
            values = np.where(self._has_conventional_index[:, None], values, np.nan)
        return self.study.by_cell(values.reshape(len(self.study.cells), -1))

    @cached_property
    def _has_conventional_index(self) -> np.ndarray:
        """Mark the regions where everyone has it. To leave some out would bias it."""
        measures = self.measured.measures
        lacking = np.isnan(measures["conventional_li"]) & np.isfinite(measures["level_difference"])
        return np.asarray(~lacking.any(axis=(0, 2)) & self.measured.has_both_signs)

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
        with_draws: bool = True,
    ) -> ImageFit | None:
        """``test`` the ``values`` of some vertices at a time, and go through the draws.

        ``places`` are from ``places_in_space``.
        """
        size, cells = self.study.levels.size, lru_cache(1)(lambda *ends: values(slice(*ends)))
        rows = np.zeros(len(contrast.people), bool)
        for some in in_blocks(len(places), size):
            rows |= np.isfinite(contrast.response(cells(some.start, some.stop)[0])).any(axis=1)
            if rows.all():
                break
        if (design := contrast.among(rows)) is None:
            return None
        fits, agreed, kept = [], None, slice(None) if rows.all() else rows
        maxima = np.zeros(len(self.draws))
        for some in in_blocks(len(places), size):
            mirrors = cells(some.start, some.stop)[: 1 + (contrast.kind == "mean")]
            first, *second = (fit(design, contrast.response(own)[kept]) for own in mirrors)
            if with_draws:
                order = np.argsort(places[some])
                maxima = null_maxima(self.draws, first, None, order, maxima)
                if second:
                    agreed = null_maxima(self.draws, first, second[0], order, agreed)
            fits.append([replace(own, flips=None) for own in (first, *second)])
        first, *second = map(Fit.side_by_side, zip(*fits, strict=True))
        return ImageFit(Tested(contrast, first, next(iter(second), None)), maxima, agreed)

    def shuffled_maxima(self, tested: Tested, image: np.ndarray) -> np.ndarray | None:
        """Shuffle the labels of a comparison between people, on an image (n_inputs, n_vertices)."""
        if (contrast := tested.contrast).kind in ("mean", "within"):
            return None

        def responses() -> Iterator[np.ndarray]:
            for some in in_blocks(image.shape[1], self.study.levels.size):
                response = contrast.response(self.study.by_cell(image[:, some]))
                yield response[:, np.isfinite(tested.fit.effect[some])]

        return shuffled_maxima(contrast.design, responses(), self.seed)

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
