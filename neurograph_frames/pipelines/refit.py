"""Another model of a cohort that is measured already, without its images."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from ..cohort.chunks import chunks_of
from ..cohort.confinement import CONFINED
from ..cohort.inputs import CohortInputs
from ..cohort.measurements import Measurements
from ..cohort.protocol import Protocol, choose_protocol, measure_chunks
from ..cohort.regions import WHOLE, Regions, atlas_names, read_regions
from ..errors import InputError, held_warnings, warn
from ..graphs.graph import Graph
from ..io.images.opening import ImageLike
from ..io.tables.table import TableLike
from ..model.options import NO_BLOCKS, Model
from ..people.participants import People, join_table
from ..resources import serial_blas
from ..results.cohort_record import CohortFacts
from ..results.result import Result, measured_cohort
from ..spectral.frame import Frame
from .cohort import Measured, fit_cohort
from .planning import CohortPlan, Pending, plan_model

_SAME_MASK = 0.02
"""The share of the graph by which two masks may differ, and still count as one."""


def plan_refit(
    result: Result,
    model: Model,
    table: TableLike | None = None,
    regions: Sequence[ImageLike] = (),
    random_seed: int | None = None,
) -> Pending:
    """Prepare another model of a measured cohort, with a new table's columns or new regions."""
    cohort, settings = measured_cohort(result, "be refitted"), result.settings
    people, measurements, parts = cohort.people, cohort.measurements, None
    if random_seed is not None:
        settings = replace(settings, random_seed=random_seed)
    with held_warnings() as messages, serial_blas():
        warn(*cohort.warnings)
        if table is not None:
            rows, people = join_table(people, table)
            measurements = measurements.subset(rows)
        if regions:
            parts = read_regions(result.graph, regions, settings.ignore_space, with_networks=True)
    facts = CohortFacts.of(result.record)
    facts = replace(facts, atlases=atlas_names(regions) or facts.atlases)
    model, people = _with_earlier_options(model, facts), replace(people, warnings=messages)
    if table is None:
        _check_columns(people, model)
    plan = plan_model(people, measurements.inputs, model, settings, facts)
    plan = _with_same_repeats(replace(plan, prefix=result.record.prefix), measurements)
    new = [message for message in plan.warnings if message not in cohort.warnings]
    warn(*new)
    cohort = replace(cohort, people=people, measurements=measurements, warnings=messages)
    measured = Measured(result.graph, result.bands, result.energy, cohort)
    return Pending(plan, new, partial(_refit, plan, measured, parts))


def measured_again(
    plan: CohortPlan,
    graph: Graph,
    frame: Frame,
    measurements: Measurements,
    protocol: Protocol,
    regions: Regions | None = None,
) -> Measurements:
    """Measure the stored maps by another protocol, or in other regions."""
    if not _has_maps(measurements):
        raise InputError(
            "Other regions, repeats or units need each person's map in one space, which these"
            " results lack: they are of time series, seeds or people's own spaces. Run on the"
            " images again."
        )
    if regions is None:
        regions = dict(zip(measurements.regions, measurements.membership, strict=True))
    inputs, chunks = _stored_inputs(graph, measurements), chunks_of(plan.people.ids)
    return measure_chunks(inputs, chunks, protocol, frame, plan.settings, regions | {WHOLE: None})


def _refit(plan: CohortPlan, measured: Measured, regions: Regions | None) -> Result:
    cohort, stored = measured.cohort, measured.cohort.measurements
    with held_warnings() as messages, serial_blas():
        warn(*cohort.warnings)
        protocol = choose_protocol(_stored_inputs(measured.graph, stored), plan.study)
        is_other = (
            regions is not None
            or sorted(protocol.repeats) != sorted(stored.repeats)
            or (protocol.is_normalized and plan.facts.normalize != "mean")
        )
        # Results of 0.3 have not checked their regions.
        is_stale = CONFINED not in stored.measures or not _is_same(protocol.mask, stored.mask)
        if is_other or (is_stale and _has_maps(stored)):
            frame = measured.bands.frame
            stored = measured_again(plan, measured.graph, frame, stored, protocol, regions)
        elif plan.study.compares and protocol.mask is not None:
            _check_mask(stored, protocol.mask)
    cohort = replace(cohort, measurements=stored, warnings=messages)
    return fit_cohort(plan, replace(measured, cohort=cohort))


def _with_earlier_options(model: Model, facts: CohortFacts) -> Model:
    """Keep the families, repeats, units and controls, which belong to the people."""
    if facts.normalize == "mean" and model.normalize == "none":
        raise InputError(
            "These results keep each map divided by its mean, so --normalize none needs a run on"
            " the images."
        )
    if model.flip_by not in (None, facts.flip_by):
        raise InputError(
            "These results keep each map as it was read, so --flip-by needs a run on the images."
        )
    blocks, repeats = model.blocks or facts.blocks, model.repeats
    asked = [name.casefold() for name in (*model.between, model.within) if name]
    if repeats is None and (facts.repeats or "").casefold() not in asked:
        repeats = facts.repeats
    is_same_comparison = (model.group_by, model.within) == (facts.group_by, facts.within)
    return replace(
        model,
        controls=model.controls or (facts.controls if is_same_comparison else None),
        flip_by=facts.flip_by,
        blocks=None if blocks == NO_BLOCKS else blocks,
        repeats=repeats,
        normalize=model.normalize or facts.normalize,
    )


def _with_same_repeats(plan: CohortPlan, measurements: Measurements) -> CohortPlan:
    """Keep the sets of repeats as they were measured, if the model and the people still fit."""
    model, earlier = plan.study.model, plan.facts
    members = list(chain.from_iterable(chain(*measurements.repeats)))
    is_same_model = (model.repeats, model.within) == (earlier.repeats, earlier.within)
    if not (model.repeats and is_same_model and -1 not in members):
        return plan
    return replace(plan, study=replace(plan.study, repeats=measurements.repeats))


def _check_columns(people: People, model: Model) -> None:
    for name in model.columns:
        if not any(name in table for table in people.tables):
            raise InputError(
                f"These results have no column {name}: saved results keep only those that their"
                " model used. Give --table, with participant_id and that column."
            )


def _check_mask(measurements: Measurements, wanted: np.ndarray) -> None:
    used = measurements.covered.any(axis=0) if measurements.mask is None else measurements.mask
    if (used & ~wanted).mean() > _SAME_MASK:
        raise InputError(
            "These groups need a smaller mask than the one that their time series or seed maps were"
            " measured in. Run this model on the images."
        )


def _stored_inputs(graph: Graph, measurements: Measurements) -> CohortInputs:
    facts = measurements.inputs
    return CohortInputs(graph, facts, measurements.maps, [None] * len(facts))


def _has_maps(measurements: Measurements) -> bool:
    return bool(measurements.maps.size) and all(facts.is_map for facts in measurements.inputs)


def _is_same(mask: np.ndarray | None, other: np.ndarray | None) -> bool:
    return np.array_equal(np.asarray(mask), np.asarray(other))
