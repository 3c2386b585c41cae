"""What all of a study's tests share: its measurements by person, its draws and its families."""

from dataclasses import dataclass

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

    def family(self, contrast: Contrast, maxima: np.ndarray) -> Family:
        return Family(self.draws, maxima, contrast.least_p)

    def question(self, contrast: Contrast, name: str, is_sided: bool) -> str | None:
        """Say what a test helps to answer. One that was not named beforehand is exploratory."""
        if not self.study.model.asks_for(name):
            return None
        return "differences" if contrast.kind != "mean" else "sides" if is_sided else "mean map"
