"""A cohort's effect in one contrast, with the people behind it."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..cohort.measurements import Measurements
from ..errors import InputError, held_warnings
from ..inference.scales import filled_maps, well_covered
from ..io.scratch import in_blocks
from ..model.contrasts import Contrast
from ..model.options import model_among
from ..model.regression import weights_among
from ..model.study import Study, plan_study
from ..results.cohort_record import CohortFacts, in_reading_order
from ..results.result import Result, measured_cohort

MOST_FOLDS = 40
NO_COHORT = (
    "Two maps alone cannot be tested: a test by their smoothness alone finds many false"
    " correlations, since people vary along patterns that resemble such maps. Run `ngf group` on"
    " each person's map, and give its results first."
)


@dataclass(frozen=True)
class Effect:
    study: Study
    contrast: Contrast
    measured: Measurements

    @classmethod
    def of(cls, result: Result, name: str | None, flag: str = "--contrast") -> "Effect":
        """Take one of a cohort's contrasts; by default its first comparison, or else its mean."""
        if result.record.owner == "analysis":
            raise InputError(NO_COHORT)
        cohort, facts = measured_cohort(result, "be compared"), CohortFacts.of(result.record)
        if cohort.placement is None:
            raise InputError(
                f"{result.record.folder}: each of these people has a space of their own, so they"
                " have no common map. Analyse them in one space."
            )
        with held_warnings():
            study = plan_study(cohort.people, model_among(asdict(facts)), strict=False)
        contrasts = {contrast.name: contrast for contrast in study.contrasts}
        if name is None:
            name = next((n for n in (*in_reading_order(facts), *contrasts) if n in contrasts), "")
        if (name := name.replace("−", "-")) not in contrasts:
            listed = ", ".join(map(repr, contrasts)) or "none"
            raise InputError(f"{flag} {name!r} is none of these results' contrasts: {listed}.")
        return cls(study, contrasts[name], cohort.measurements)

    @cached_property
    def covered(self) -> np.ndarray:
        return well_covered(self.measured)

    @property
    def people(self) -> list[str]:
        return list(self.study.levels.index[self.contrast.people])

    def responses(self, inside: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Go through the vertices ``inside`` in blocks, with each person's values."""
        start = 0
        for block in in_blocks(len(inside), len(self.study.cells)):
            if count := int(inside[block].sum()):
                maps = filled_maps(self.measured, inside, block)
                yield slice(start, start + count), self.contrast.response(self.study.by_cell(maps))
                start += count

    def jackknife(self, inside: np.ndarray, folds: np.ndarray, count: int) -> np.ndarray:
        """Give the effect's map, and then the same without each of ``count`` folds of people."""
        weights = weights_among(self.contrast.design, folds != np.arange(-1, count)[:, None])
        if weights is None:
            raise InputError(
                f"The contrast '{self.contrast.name}' rests on one person or family, so it has no"
                " interval. Fit a model that more people bear on."
            )
        return np.hstack([weights @ response for _, response in self.responses(inside)]).T


def jackknife_error(left_out: np.ndarray) -> np.ndarray:
    """Give the standard error of estimates that each leave out one fold, the first axis."""
    return np.asarray(np.sqrt(len(left_out) - 1) * left_out.std(axis=0))


def with_interval(r: np.ndarray, left_out: ArrayLike, freedom: float) -> dict[str, np.ndarray]:
    """Give the columns of r and its 95 % interval, from the jackknife of Fisher's z."""
    z, half = np.arctanh(r), special.stdtrit(freedom, 0.975) * jackknife_error(np.arctanh(left_out))
    return {"r": r, "ci_low": np.tanh(z - half), "ci_high": np.tanh(z + half)}
