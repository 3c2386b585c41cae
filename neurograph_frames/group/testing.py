"""What all of a study's tests share: its measurements by person, its draws and its families."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .measuring import Measurements
from .model import Contrast
from .permutation import Draws, Families, Family
from .regression import Fit, fit, weaker_t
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
        return weaker_t(self.fit, self.second)

    def agreed(self, signs: np.ndarray) -> np.ndarray:
        """Give the |t| that both mirrors bear out in some draws, (n_draws, n_columns).

        One mirror may have a bias, and then the other decides alone. So each draw keeps the lead
        that the stronger mirror has in the data.
        """
        assert self.second is not None
        one, other = self.fit.null_t(signs), self.second.null_t(signs)
        for null, lead in zip((one, other), self._leads, strict=True):
            null += lead
        return np.asarray(np.maximum(np.minimum(one, other), -np.maximum(one, other)).clip(0))

    @cached_property
    def _leads(self) -> np.ndarray:
        assert self.second is not None
        both = np.array([self.fit.t, self.second.t])
        weaker = np.where(np.abs(both[0]) < np.abs(both[1]), *both)
        return np.asarray(np.nan_to_num(both - weaker), self.fit.terms.dtype)


class Testing:
    def __init__(self, measured: Measurements, study: Study, seed: int) -> None:
        self.measured, self.study = measured, study
        self.draws = Draws(int(study.roster.units.max()) + 1, study.model.permutations, seed)
        self.families = Families(self.draws)

    def by_cell(self, name: str) -> np.ndarray:
        """Give a stored measure as (n_people, n_levels, n_regions × n_bands)."""
        return self.study.by_cell(self.measured.measures[name].reshape(len(self.study.cells), -1))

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

    def family(
        self, contrast: Contrast, maxima: np.ndarray, agreed: np.ndarray | None = None
    ) -> Family:
        return Family(self.draws, maxima, contrast.least_p, agreed)

    def largest_agreed(self, tested: Tested, among: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Give each draw's largest |t| that both mirrors bear out, among some columns."""
        return self.draws.each(lambda s: tested.agreed(s)[:, among].max(axis=1), len(tested.fit.n))

    def question(self, contrast: Contrast, name: str, is_sided: bool) -> str | None:
        """Say what a test helps to answer. One that was not named beforehand is exploratory."""
        if not self.study.model.asks_for(name):
            return None
        return "differences" if contrast.kind != "mean" else "sides" if is_sided else "mean map"
