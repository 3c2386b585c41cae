"""Makes a reference of the people in a cohort's results.

Their maps are fitted by ``reference``, and their measures and levels by ``norms``, on the same
covariates.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..cohort.mask import cohort_mask
from ..cohort.storage import Cohort
from ..errors import InputError, held_warnings, named
from ..measures.band_measures import MEASURES
from ..people.columns import read_categories
from ..people.ids import person_key
from ..people.participants import People
from ..resources import cached_on_first
from ..results.cohort_record import CohortFacts
from ..results.result import Result, measured_cohort
from .adjustment import Adjustment
from .norms import Norm, fit_norm
from .ranking import too_few_controls
from .reference import Reference
from .scans import Scans
from .statistics import DIFFUSE, FOCAL

_SPARE = 4
"""Controls beyond the number of regressors, without which there is hardly a spread to judge by."""
_ODD = 4.0
"""A score is 0 for the median control of an image and width, and 1 at their 90th percentile."""


@dataclass(frozen=True)
class Controls:
    scans: Scans
    adjustment: Adjustment
    regressors: np.ndarray
    reference: Reference
    measures: Norm
    measures_z: np.ndarray
    """Each control's against the others."""
    warnings: list[str]

    def without(self, number: int) -> "Controls":
        """For someone who is one of them. Only what a comparison reads is changed."""
        regressors, values = (
            self.regressors[number],
            for_tests(self.scans.measures.iloc[[number]])[0],
        )
        return replace(
            self,
            reference=self.reference.without(number, self.scans.maps[number], regressors),
            measures=self.measures.without(regressors, values),
            measures_z=np.delete(self.measures_z, number, axis=0),
        )

    def table(self) -> pd.DataFrame:
        """List the controls by their focal score, the highest first: ``controls.tsv``."""
        focal, diffuse = map(self.reference.scores, (FOCAL, DIFFUSE))
        columns = {"score": focal, "diffuse_score": diffuse, "spread": self.reference.spreads[:, 0]}
        columns["is_odd"] = np.maximum(focal, diffuse) > _ODD
        table = pd.DataFrame({"participant_id": self.scans.ids} | columns)
        return table.sort_values("score", ascending=False, ignore_index=True)


def cohort_of_controls(result: Result) -> Cohort:
    cohort, facts = measured_cohort(result, "serve as controls"), CohortFacts.of(result.record)
    if cohort.placement is None:
        raise InputError(
            f"{result.record.folder}: each of these people has a space of their own, so no place"
            " can be compared. Analyse them in one space."
        )
    if facts.flip_by:
        raise InputError(
            "Some of these people were mirrored by --flip-by, so they say nothing of one person's"
            " left and right. Run `ngf group` on the controls without it."
        )
    if facts.within:
        raise InputError(
            f"These results hold several values of {facts.within}, and a reference needs one. Make"
            " one with `ngf group --from`, and a --table that lists only its maps."
        )
    return cohort


def rows_of_group(result: Result, group: str | None) -> list[int]:
    """Find the inputs of the controls: those of one group, or everyone's if there are no groups."""
    people, facts = cohort_of_controls(result).people, CohortFacts.of(result.record)
    column = facts.group_by or facts.groups_column
    with held_warnings():
        groups = read_categories(people.table_with(column), column) if column else []
    known = sorted(set(map(str, filter(None, groups))))
    if group is None:
        if len(known) > 1 and column not in facts.covariates:
            raise InputError(
                f"These people differ in {column} ({', '.join(known)}), so --controls must name the"
                " healthy ones. If all are, make that column a covariate with `ngf group --from`."
            )
        return list(range(len(people.ids)))
    if group not in groups:
        if column:
            available = f"only {', '.join(known)}."
        else:
            available = "no groups. Run the cohort with --group-by."
        raise InputError(
            f"--controls names the group {group!r}, and these results have {available}"
        )
    return [row for row, label in enumerate(groups) if label == group]


def fit_controls(
    result: Result, people: People, rows: list[int], covariates: list[str], normalize: str
) -> Controls:
    """Fit some ``rows`` of a cohort, whose tables are those of ``people``. The fit is kept."""
    with held_warnings() as messages:
        adjustment = Adjustment.of(people, covariates)
    ids, kept = cohort_of_controls(result).people.ids, set(adjustment.controls.index)
    known = tuple(adjustment.controls.itertuples(name=None))
    rows = [row for row in rows if ids[row] in kept]
    controls = _fit_reference(result, tuple(rows), known, tuple(covariates), normalize)
    return replace(controls, warnings=[*messages, *controls.warnings])


def rows_of_same_person(
    ids: Sequence[str], maps: np.ndarray, person: str, values: np.ndarray
) -> tuple[list[int], list[int]]:
    """List the ``maps`` that are copies of any of a person's ``values``, and those of their id."""
    sample = slice(None, None, max(1, values.shape[1] // 200))
    is_copy = np.isclose(maps[:, None, sample], values[:, sample], 1e-4, 0, True).all(axis=2)
    # An image in memory is only numbered.
    key = None if re.fullmatch(r"image\d+", person) else person_key(person)
    namesakes = [row for row, other in enumerate(ids) if person_key(other) == key]
    return np.flatnonzero(is_copy.any(axis=1)).tolist(), namesakes


def for_tests(measures: pd.DataFrame) -> np.ndarray:
    """Put each measure on the scale on which it is tested."""
    values = measures.to_numpy(float, copy=True)
    for name, measure in MEASURES.items():
        columns = measures.columns.get_level_values(0) == name
        if measure.for_tests and columns.any():
            values[:, columns] = measure.for_tests(values[:, columns])
    return values


@cached_on_first()
def _fit_reference(
    result: Result,
    rows: tuple[int, ...],
    known: tuple[tuple[object, ...], ...],
    covariates: tuple[str, ...],
    normalize: str,
) -> Controls:
    cohort, graph = cohort_of_controls(result), result.graph
    traits = pd.DataFrame([row[1:] for row in known], [row[0] for row in known], list(covariates))
    ids, measured, mask = cohort.people.ids, cohort.measurements, cohort.measurements.mask
    if mask is not None and 0 < len(rows) < len(ids):
        # Holes that patients share must not hide that place in everyone else.
        owners = [ids[row] for row in rows]
        mask = cohort_mask(graph, measured.covered[list(rows)], owners, [""] * len(rows), True)
    scans = Scans.of(ids, rows, measured, mask, graph.anatomy.sizes, normalize)
    if not measured.has_both_signs:
        is_index = scans.measures.columns.get_level_values(0) == "conventional_li"
        scans = replace(scans, measures=scans.measures.loc[:, ~is_index])
    adjustment = Adjustment(traits)
    regressors = adjustment.regressors(traits.loc[scans.ids])
    count, size = regressors.shape
    if count < size + _SPARE:
        raise InputError(
            f"{count} control(s) are too few for a reference. It needs {size + _SPARE}, and 20 to"
            " reach p < 0.05."
        )
    leverage = np.einsum("np,pn->n", regressors, np.linalg.pinv(regressors))
    if np.linalg.matrix_rank(regressors) < size or leverage.max() > 1 - 1e-6:
        raise InputError(
            f"Among the controls, one of {', '.join(covariates)} follows from the others, or varies"
            " in one person alone. Leave it out."
        )
    reference = Reference.of(graph, scans.maps, regressors)
    norm, z = fit_norm(regressors, for_tests(scans.measures))
    controls = Controls(scans, adjustment, regressors, reference, norm, z, warnings=[])
    if too_few_controls(count):
        controls.warnings.append(
            f"With {count} controls p cannot fall below {1 / (count + 1):.2g}, so nobody can be"
            " found to deviate. That takes at least 20."
        )
    if odd := controls.table().query("is_odd")["participant_id"].tolist():
        controls.warnings.append(
            f"These controls deviate far more than the others, and raise the bar: {named(odd)}."
            " Look at their scans."
        )
    return controls
