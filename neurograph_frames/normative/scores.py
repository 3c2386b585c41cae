"""Scores people on the effects that a cohort has found, and on the controls' mean asymmetry."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from ..cohort.normalizing import normalized
from ..errors import held_warnings
from ..inference.foci import asymmetry_maps, smoothed_maps
from ..inference.ruler import RepeatNoise
from ..inference.scores import COLUMNS, Scale, fit_scale, is_ruler, member_rows, stacked_scores
from ..measures.levels import conventional_index
from ..measures.sides import mean_of_known
from ..model.contrasts import Contrast
from ..model.options import FOCUS_IMAGES, model_among
from ..model.regressors import regressors_like
from ..model.study import Study, plan_study
from ..resources import cached_on_first
from ..results.cohort_record import CohortFacts
from ..results.result import Result
from .controls import cohort_of_controls, rows_of_same_person

_TESTS = "tests", "level_tests", "foci", "effects"


@dataclass(frozen=True)
class _Scales:
    study: Study
    scales: list[tuple[Scale, np.ndarray]]
    """Each with the vertices that it lies on."""


def scores_of_members(
    reference: Result, people: Sequence[str], controls: str | None
) -> pd.DataFrame:
    """Give some of a cohort's own people their scores, each by a ruler that they are not in."""
    fitted, measured = (
        _fit_scales(reference, controls, None, ()),
        cohort_of_controls(reference).measurements,
    )
    tables = []
    for scale, inside in fitted.scales:
        rows = member_rows(scale, fitted.study, measured)
        tables.append(rows[rows["participant_id"].isin(people)])
        if scale.contrast.kind == "mean":
            ids = [person for person, _ in fitted.study.cells]
            tables += [
                _person_rows(
                    reference, scale, inside, person, measured.maps[np.equal(ids, person)], {}
                )
                for person in people
                if person not in scale.traits.index
            ]
    return stacked_scores(tables)


def scores_of_new_people(
    reference: Result,
    ids: Sequence[str],
    maps: np.ndarray,
    traits: pd.DataFrame,
    controls: str | None,
) -> pd.DataFrame:
    """Score the people of ``traits``, from their inputs' ``ids`` and ``CohortInputs.maps``."""
    facts, measured = CohortFacts.of(reference.record), cohort_of_controls(reference).measurements
    # Nobody's group is known, so a slope is taken as in the controls.
    known = traits.assign(**{facts.group_by: controls} if facts.group_by and controls else {})
    tables = []
    for person, row in known.iterrows():
        versions = maps[np.equal(ids, person)]
        if facts.normalize == "mean":
            sizes = reference.graph.anatomy.sizes
            versions = normalized(versions, sizes, measured.mask, [person] * len(versions))
        itself = _members_like(reference, person, versions)
        for scale, inside in _fit_scales(reference, controls, tuple(known.columns), itself).scales:
            tables.append(_person_rows(reference, scale, inside, person, versions, row.to_dict()))
    return stacked_scores(tables)


def _members_like(reference: Result, person: str, versions: np.ndarray) -> tuple[str, ...]:
    """Find the members who have this person's id or one of their maps."""
    cohort = cohort_of_controls(reference)
    ids, maps = cohort.people.ids, cohort.measurements.maps[:, 0]
    copies, namesakes = rows_of_same_person(ids, maps, person, versions[:, 0])
    return tuple(sorted({ids[row] for row in copies + namesakes}))


@cached_on_first(2)
def _fit_scales(
    reference: Result,
    controls: str | None,
    covariates: tuple[str, ...] | None,
    left_out: tuple[str, ...],
) -> _Scales:
    cohort, facts = cohort_of_controls(reference), CohortFacts.of(reference.record)
    measured, tables = cohort.measurements, {name: reference.table(name) for name in _TESTS}
    with held_warnings():
        study = plan_study(cohort.people, model_among(asdict(facts)), strict=False)
    # The findings of earlier releases are not to be relied on.
    if reference.record.is_outdated or not all(about.is_map for about in measured.inputs):
        return _Scales(study, [])
    scales = []
    for image in FOCUS_IMAGES:
        contrasts = [c for c in _offered(study, controls) if is_ruler(c, image, measured, tables)]
        if contrasts and (maps := smoothed_maps(reference.graph, measured, image, count=0)):
            fitted = (fit_scale(study, measured, maps, c, covariates, left_out) for c in contrasts)
            scales += [(scale, maps.graph.inside) for scale in fitted if scale]
    return _Scales(study, scales)


def _offered(study: Study, controls: str | None) -> Iterator[Contrast]:
    """Of the means, only the controls' own is a ruler."""
    terms = () if controls is None or not study.model.group_by else (controls,)
    return (c for c in study.contrasts if c.kind != "mean" or c.terms == terms)


def _person_rows(
    reference: Result,
    scale: Scale,
    inside: np.ndarray,
    person: str,
    versions: np.ndarray,
    traits: dict[str, object],
) -> pd.DataFrame:
    """Score someone's inputs (n, n_mirrors, n_vertices). Several count as repeats."""
    graph, measured = reference.graph, cohort_of_controls(reference).measurements
    versions = np.where(True if measured.mask is None else measured.mask, versions, np.nan)
    maps, n_mirrors = versions[:, 0], measured.maps.shape[1]
    if scale.image == "asymmetry":
        if n_mirrors > 1 and not np.isfinite(versions[:, 1:]).any():
            # The ruler is the volumes', and would read the mesh's error as this person's.
            return pd.DataFrame(columns=COLUMNS)
        maps = asymmetry_maps(graph, maps, versions[:, 1:n_mirrors])[-1]
    maps, covariates = maps[:, inside], np.zeros((1, 0))
    if len(scale.ruler.baseline):
        covariates = regressors_like(scale.traits, pd.DataFrame([traits]))
    score = scale.ruler.score(mean_of_known(maps)[None], covariates)
    noises = {}
    if len(maps) > 1 and (noise := RepeatNoise.of(scale.ruler, maps)).overall > 0:
        noises[person] = [(1.0, noise)]
    rows = scale.rows([person], score, noises, are_members=False)
    if scale.is_dominance:
        rows["conventional_li"] = np.mean([conventional_index(graph, one) for one in versions])
    return rows
