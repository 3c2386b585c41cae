"""Fits a contrast to a table's columns or to an image, with what all of a study's tests share.

The statistic is the t of ``model.regression`` (Bell and McCaffrey, 2002), which ``Tested.t`` can
only weaken: by a margin for registration, by a second mirror, or by a region filtered alone. Its
null distribution and corrections are in ``permutation``.
"""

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
from .maxima import confirmed_t, null_maxima
from .permutation import Families, Family, Permutations
from .skew import N_SHUFFLES, Shuffles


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
        self, tests: int | slice = slice(None), critical_t: float | None = None
    ) -> dict[str, Any]:
        """Give what tables tell of some ``tests``."""
        margin = np.broadcast_to(self.margin, self.t.shape)[tests]
        columns = self.stated.columns(tests, critical_t, margin) | {"t": self.t[tests]}
        return columns | ({"margin": margin} if np.any(self.margin) else {})


@dataclass(frozen=True)
class ImageFit:
    """A contrast at every vertex of an image, and what its permutations gave."""

    tested: Tested
    maxima: np.ndarray
    """Each permutation's largest |t|."""
    confirmed: np.ndarray | None
    """With two mirrors: each permutation's largest |t| that both confirm."""


def spatial_ranks(graph: Graph) -> np.ndarray:
    """Number the vertices so that neighbours are close together, which speeds ``null_maxima``."""
    if graph.anatomy.positions is None:
        return np.arange(graph.n_vertices)
    return np.argsort(KDTree(graph.positions, leafsize=8).indices)


class Testing:
    """A study's measurements, its permutations, and the families of the tests made so far."""

    def __init__(self, measured: Measurements, study: Study, seed: int) -> None:
        self.measured, self.study, self.seed = measured, study, seed
        self.permutations = Permutations(
            int(study.roster.units.max()) + 1, study.model.permutations, seed
        )
        self.families = Families(self.permutations)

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
        return [self.study.by_cell(image[:, columns]) for image in images]

    def quotients(self, top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        """Divide what repeats share, by cell, within each group and level."""
        column, people = self.study.model.group_by or "", self.study.levels.index
        traits = self.study.traits
        groups = [repr(traits[p].get(column, "") if p in traits else None) for p in people]
        return quotients(top, bottom, np.array(groups))

    def test(self, contrast: Contrast, values: list[np.ndarray]) -> Tested | None:
        """Fit values by cell, as the first mirror and any second one give them."""
        if (available := contrast.with_data(values[0])) is None:
            return None
        design, response, rows = available
        has_second = contrast.kind == "mean" and len(values) > 1
        second = fit(design, contrast.response(values[1])[rows]) if has_second else None
        return Tested(contrast, fit(design, response), second)

    def test_image(
        self,
        contrast: Contrast,
        values: Callable[[slice], list[np.ndarray]],
        ranks: np.ndarray,
        permute: bool = True,
    ) -> ImageFit | None:
        """``test`` the ``values`` block by block of vertices, and find each permutation's max |t|.

        ``ranks`` are from ``spatial_ranks``. Without ``permute``, the maxima stay 0.
        """
        size = self.study.levels.size
        # Both loops begin with the same block, which is often the only one.
        cells = lru_cache(1)(lambda start, stop: values(slice(start, stop)))
        rows = np.zeros(len(contrast.people), bool)
        for block in in_blocks(len(ranks), size):
            rows |= np.isfinite(contrast.response(cells(block.start, block.stop)[0])).any(axis=1)
            if rows.all():
                break
        if (design := contrast.among(rows)) is None:
            return None
        fits, confirmed, kept = [], None, slice(None) if rows.all() else rows
        maxima = np.zeros(len(self.permutations))
        for block in in_blocks(len(ranks), size):
            mirrors = cells(block.start, block.stop)
            if contrast.kind != "mean":
                mirrors = mirrors[:1]
            first, *second = (fit(design, contrast.response(mirror)[kept]) for mirror in mirrors)
            if permute:
                order = np.argsort(ranks[block])
                maxima = null_maxima(self.permutations, first, order=order, reached=maxima)
                if second:
                    confirmed = null_maxima(self.permutations, first, second[0], order, confirmed)
            fits.append([replace(fitted, flips=None) for fitted in (first, *second)])
        first, *second = map(Fit.side_by_side, zip(*fits, strict=True))
        return ImageFit(Tested(contrast, first, next(iter(second), None)), maxima, confirmed)

    def shuffles(self, contrast: Contrast, count: int = N_SHUFFLES) -> Shuffles | None:
        """Prepare to shuffle the labels, if the contrast is one that skew could mislead."""
        if contrast.kind in ("mean", "within") or not Shuffles.are_needed(contrast.design):
            return None
        return Shuffles(contrast.design, self.seed, count)

    def responses(
        self, contrast: Contrast, image: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Go through an image (n_inputs, n_vertices) in blocks, with each one's response."""
        for block in in_blocks(image.shape[1], self.study.levels.size):
            yield block, contrast.response(self.study.by_cell(image[:, block]))

    def family(
        self, contrast: Contrast, maxima: np.ndarray, confirmed: np.ndarray | None = None
    ) -> Family:
        return Family(self.permutations, maxima, contrast.least_p, confirmed)

    def confirmed_maxima(self, tested: Tested, among: np.ndarray) -> np.ndarray | None:
        """Give each permutation's largest |t| that both mirrors confirm, ``among`` some columns."""
        if (second := tested.second) is None:
            return None
        return self.permutations.map_blocks(
            lambda signs: confirmed_t(tested.fit, second, signs)[:, among].max(axis=1), len(among)
        )

    def question(self, contrast: Contrast, name: str, is_sided: bool) -> str | None:
        """Say what a test helps to answer. One that was not named beforehand is exploratory."""
        if not self.study.model.asks_for(name):
            return None
        if contrast.kind != "mean":
            return "differences"
        return "sides" if is_sided else "mean map"
