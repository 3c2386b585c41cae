"""Holds single people against controls, and gathers their tables and images into a result."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..cohort.comparability import check_scales, check_units
from ..cohort.inputs import usual_treatments
from ..cohort.regions import WHOLE
from ..cohort.storage import Cohort
from ..errors import InputError, held_warnings, warn
from ..inference.places import standard_names
from ..model.regression import ALPHA
from ..people.ids import in_order
from ..progress import counted, progress
from ..resources import serial_blas
from ..results.cohort_record import CohortFacts
from ..results.record import DEVIATIONS
from ..results.result import Outputs, Result, new_record
from .comparability import (
    batch_warnings,
    check_magnitudes,
)
from .controls import Controls, cohort_of_controls, fit_controls, rows_of_group
from .measuring import measure_like_controls, rows_with_data
from .person import compare_person
from .request import Request, fingerprints_of, with_covariates
from .scans import Scans
from .scores import scores_of_members, scores_of_new_people


def find_deviations(reference: Result, request: Request) -> Result:
    """Compare each person with the controls among a cohort's results."""
    cohort, graph = cohort_of_controls(reference), reference.graph
    request = request.as_modelled(CohortFacts.of(reference.record))
    normalize = request.normalize or "none"
    with held_warnings() as messages, serial_blas():
        rows = rows_of_group(reference, request.controls)
        sources, people = request.inputs(reference)
        everyone = with_covariates(cohort.people, request)
        covariates = list(request.covariates)
        with progress("Fitting the controls"):
            controls = fit_controls(reference, everyone.subset(rows), rows, covariates, normalize)
            warn(*controls.warnings)
        if people is None:
            others = sorted(set(range(len(everyone.ids))) - set(rows))
            if not others:
                raise InputError(
                    "Everyone is a control, so there is nobody to compare. Give images."
                )
            traits = controls.adjustment.traits_of(everyone.subset(others))
            ids, measured = everyone.ids, cohort.measurements
        else:
            warn(*people.warnings)
            traits = controls.adjustment.traits_of(people)
            ids = people.ids
            measured, versions = measure_like_controls(reference, sources, controls)
        chosen = sorted(
            (n for n, p in enumerate(ids) if p in traits.index), key=lambda n: in_order(ids[n])
        )
        chosen, mask = rows_with_data(chosen, measured, controls.scans.mask), controls.scans.mask
        scans = Scans.of(ids, chosen, measured, mask, graph.anatomy.sizes, normalize)
        if request.normalize is None:
            check_scales(cohort.measurements.inputs, cohort.measurements.maps)
            used = [*cohort.measurements.inputs, *measured.inputs]
            check_units(facts.units for facts in used)
        if people is not None and request.normalize is None:
            check_magnitudes(controls.scans, scans)
        with progress("Comparing people", len(scans.ids)):
            outputs, notes = _compare_people(controls, scans, traits, cohort)
        if people is None:
            scores = scores_of_members(reference, scans.ids, request.controls)
        else:
            scored, maps = [ids[n] for n in chosen], versions[chosen]
            of_people = traits.loc[scans.ids]
            scores = scores_of_new_people(reference, scored, maps, of_people, request.controls)
        outputs |= Outputs({"scores": scores})
        is_ordinary = ~(outputs.tables["deviations"]["p"] < ALPHA).to_numpy()
        shared = batch_warnings(controls.scans, scans.checks[is_ordinary])
        warn(*shared)
    context = {
        "kind": DEVIATIONS,
        "n_controls": len(controls.scans.ids),
        "covariates": list(request.covariates),
        "normalize": normalize,
        "widths": [None if np.isnan(w.fwhm) else w.fwhm for w in controls.reference.widths],
        "stems": file_stems(scans.ids),
        "fingerprints": fingerprints_of(reference, sources, people),
        "traits": traits.loc[scans.ids].to_dict("index"),
        "treatments": usual_treatments([measured.inputs[n] for n in chosen]),
        "atlases": CohortFacts.of(reference.record).atlases,
        "naming": names.source if (names := standard_names(graph)) else "",
        "notes": {person: [*person_notes, *shared] for person, person_notes in notes.items()},
        "rulers": _rulers(reference, scores),
        "sources": list(dict.fromkeys(c for n in chosen for c in measured.inputs[n].citations)),
    }
    messages += [
        f"{person}: {note}" for person, person_notes in notes.items() for note in person_notes
    ]
    record = new_record(graph, reference.settings, [], messages, context)
    bands = replace(reference.bands, tables={"bands": reference.bands.tables["bands"]})
    return Result(record, graph, bands, reference.energy, outputs)


def _rulers(reference: Result, scores: pd.DataFrame) -> dict[str, dict[str, object]]:
    """Keep what the sentences need to know of the contrasts that people were scored on."""
    facts, rulers = CohortFacts.of(reference.record), {}
    for name in dict.fromkeys(scores["contrast"]):
        levels = reference.table("level_tests")
        assert levels is not None
        index = levels[(levels["contrast"] == name) & (levels["region"] == WHOLE)]
        index = index[index["measure"] == "conventional_li"]
        question = {key: facts.questions[name][key] for key in ("kind", "terms")}
        rulers[name] = question | {"conventional_li": next(iter(index["effect"].dropna()), None)}
    return rulers


def file_stems(people: Sequence[str]) -> dict[str, str]:
    """Start each person's files with their id, made safe and unlike all the others."""
    stems, taken = {}, {"report"}
    for person in people:
        stem = re.sub(r"[^\w-]", "_", person)
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        stems[person] = stem
    return stems


def _compare_people(
    controls: Controls, scans: Scans, traits: pd.DataFrame, cohort: Cohort
) -> tuple[Outputs, dict[str, list[str]]]:
    """Give everyone's tables and images, and the messages about each person."""
    regressors, stems = controls.adjustment.regressors(traits.loc[scans.ids]), file_stems(scans.ids)
    people = {
        person: compare_person(controls, scans, number, regressors[number], cohort, stems[person])
        for number, person in enumerate(counted(scans.ids))
    }
    tables = {
        name: _stacked([result.tables[name] for result in people.values()])
        for name in people[scans.ids[0]].tables
    }
    images = {name: image for result in people.values() for name, image in result.images.items()}
    messages = {person: result.messages for person, result in people.items()}
    return Outputs(tables | {"controls": controls.table()}, images), messages


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    # An empty table's columns have no type, and would take that of the others away.
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
