"""From a cohort's summaries to its results: the one path of every way into the group level."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import held_warnings, warn
from ..graphs.graph import Graph
from ..io.image import Canvas
from ..settings import Settings
from ..spectral.energy import Energy
from ..spectral.frame import Frame
from ..stats.bands import band_centres
from ..stats.laterality import UNCORRECTED
from . import image_tests
from .cohort import Cell, Cohort
from .facts import CohortFacts
from .model import Contrast, Model, Traits
from .outputs import CohortResult
from .over_people import AVERAGES
from .permutation import Draws
from .quality import quality_table
from .space import common_placement
from .summaries import Summary, mean_of_known
from .table_tests import table_of_tests


@dataclass(frozen=True)
class Study:
    """All that is known of a cohort before its inputs are decomposed."""

    graph: Graph
    frame: Frame
    energy: Energy
    cells: Sequence[Cell]
    canvases: Sequence[Canvas]
    """Those that each input's results would be written on."""
    traits: Traits
    model: Model
    contrasts: Sequence[Contrast]
    settings: Settings
    facts: CohortFacts = field(default_factory=CohortFacts)


def analyse_cohort(
    study: Study, summaries: Iterable[Summary], scratch: Path | None
) -> CohortResult:
    """``summaries`` follow ``study.cells``. The result holds the warnings that arose."""
    model, draws = study.model, (study.model.permutations, study.settings.random_seed)
    graph = study.graph if study.facts.shares_space else None
    with held_warnings() as messages, Cohort(study.cells, scratch) as cohort:
        for summary in summaries:
            cohort.add(summary)
        facts = _facts(study, cohort)
        tables = {
            "measures": _measures(cohort, facts),
            "tests": table_of_tests(cohort, study.contrasts, *draws),
            "quality": quality_table(cohort, graph),
            **_averaged_tables(cohort),
        }
        tests, means, placement = [], {}, None
        if graph is None:
            warn(
                "Each participant's results lie in a space of their own, so there are no"
                " group images."
            )
        else:
            centres = band_centres(study.frame, study.energy.collapsed())
            tests = list(image_tests.image_tests(cohort, graph, study.contrasts, centres, *draws))
            means = _mean_maps(cohort, study.traits, model.group_by)
            placement = common_placement(graph, study.canvases, np.isfinite(means[""][0]))
        found = [test.clusters for test in tests if len(test.clusters)]
        tables["clusters"] = (
            pd.concat(found, ignore_index=True)
            if found
            else pd.DataFrame(columns=image_tests.COLUMNS)
        )
    given = study.graph, study.frame, study.energy, study.settings
    return CohortResult(*given, facts, tables, means, tests, placement, messages)


def _facts(study: Study, cohort: Cohort) -> CohortFacts:
    model = study.model
    return replace(
        study.facts,
        group_by=model.group_by,
        predictors=list(model.predictors),
        covariates=list(model.covariates),
        within=model.within,
        permutations=model.permutations,
        traits={
            person: study.traits[person] for person in cohort.levels.index if person in study.traits
        },
        questions={
            contrast.name: {
                "kind": contrast.kind,
                "terms": list(contrast.terms),
                "exhaustive": Draws(contrast.design, model.permutations, 0).is_exhaustive,
            }
            for contrast in study.contrasts
        },
        n_participants=len(cohort.levels),
        n_tested=len({person for contrast in study.contrasts for person in contrast.people}),
        is_corrected=all(summary.is_corrected for summary in cohort.summaries),
        is_series=any(summary.is_series for summary in cohort.summaries),
    )


def _measures(cohort: Cohort, facts: CohortFacts) -> pd.DataFrame:
    table = cohort.table(facts.within)
    if facts.is_corrected or table["li"].isna().all():
        return table
    pairs = zip(cohort.cells, cohort.summaries, strict=True)
    lacking = sorted({cell[0] for cell, summary in pairs if not summary.is_corrected})
    warn(
        UNCORRECTED
        + (f" That holds for {', '.join(lacking)}." if len(lacking) < facts.n_participants else "")
    )
    return table.assign(corrected=~table["participant_id"].isin(lacking))


def _averaged_tables(cohort: Cohort) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, average in AVERAGES.items():
        pairs = zip(cohort.cells, cohort.summaries, strict=True)
        if runs := [
            (cell[0], pd.DataFrame(s.tables[name])) for cell, s in pairs if name in s.tables
        ]:
            tables[name] = average(runs)
    return tables


def _mean_maps(cohort: Cohort, traits: Traits, group_by: str | None) -> dict[str, np.ndarray]:
    """Where at least half of the people have data."""
    groups = np.array([traits.get(p, {}).get(group_by or "", "") for p in cohort.levels.index])
    means: dict[str, list[np.ndarray]] = {name: [] for name in ["", *sorted(set(groups.tolist()))]}
    for band in range(cohort.n_bands):
        cells = cohort.by_cell(cohort.images("map", band))
        people = cells[:, 0] if cells.shape[1] == 1 else mean_of_known(cells.swapaxes(0, 1))
        for name, bands in means.items():
            own = people[groups == name] if name else people
            bands.append(np.where(np.isfinite(own).mean(axis=0) >= 0.5, mean_of_known(own), np.nan))
    return {name: np.array(bands) for name, bands in means.items()}
