"""A cohort's analysis is planned once: checked, and described, before any image is read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from ..cohort.comparability import check_units
from ..cohort.inputs import InputFacts
from ..errors import held_warnings
from ..model.description import Description, describe_study, design_table
from ..model.options import Model
from ..model.study import Study, plan_study
from ..people.participants import People
from ..results.cohort_record import CohortFacts
from ..results.result import Result
from ..settings import Settings
from ..signals.source import Source


@dataclass(frozen=True)
class CohortPlan:
    """What every later step needs to know of a cohort. Inputs are in the order of ``people``."""

    people: People
    study: Study
    settings: Settings
    facts: CohortFacts
    """Those that are known beforehand."""
    description: Description
    design: pd.DataFrame
    model_warnings: list[str]
    """Those of this model. The people's own hold for any."""
    prefix: str = ""

    @property
    def warnings(self) -> list[str]:
        return [*self.people.warnings, *self.model_warnings]


@dataclass(frozen=True)
class Pending:
    """A plan, and the long work that is still to do."""

    plan: CohortPlan
    announced: Sequence[str]
    """The warnings that have been shown."""
    work: Callable[[], Result]

    def run(self) -> Result:
        result = self.work()
        result.announced = self.announced
        return result


def plan_model(
    people: People,
    inputs: Sequence[Source | InputFacts],
    model: Model,
    settings: Settings,
    facts: CohortFacts,
    strict: bool = True,
) -> CohortPlan:
    """Apply a model to people. With ``strict``, a comparison that cannot be made is an error."""
    files, stems = [source.citations for source in inputs], [source.stem for source in inputs]
    with held_warnings() as messages:
        study = plan_study(people, model, strict)
        description = describe_study(people, study)
        design = design_table(people, study, files, stems)
    if study.compares and model.normalize is None:
        check_units(source.units for source in inputs)
    new = [message for message in messages if message not in people.warnings]
    return CohortPlan(people, study, settings, facts, description, design, new)
