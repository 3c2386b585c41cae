"""A cohort's analysis: plan, read in chunks, design the bands, measure in chunks, and fit.

``run_cohort`` takes these steps in one process. ``workflows/cohort.py`` gives each a Nipype node.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..cohort.chunks import (
    Chunk,
    chunks_of,
    count_moments,
    join_chunks,
    pilot_of,
    read_chunk,
    shares_of,
)
from ..cohort.common_anatomy import common_placement
from ..cohort.inputs import usual_treatments
from ..cohort.pooling import averaged_tables
from ..cohort.protocol import choose_protocol, measure_chunks
from ..cohort.quality import quality_table
from ..cohort.regions import Regions, atlas_names, read_regions
from ..cohort.storage import Cohort
from ..errors import InputError, held_warnings, named, warn
from ..graphs.graph import Graph
from ..inference import measure_tests, scales
from ..inference.all_tests import run_tests
from ..inference.places import standard_names
from ..inference.registration import needs_margin
from ..inference.scores import score_tables
from ..inference.testing import Testing
from ..inference.widths import smoothing_widths
from ..io.images.opening import ImageLike
from ..measures.band_measures import MEASURES
from ..measures.bands import Bands, design_bands
from ..measures.laterality import NO_MIRROR
from ..measures.levels import LEVELS
from ..measures.sides import compared_graph
from ..model.contrasts import joint_tests
from ..model.entities import check_kinds
from ..model.mirroring import with_mirroring
from ..model.options import Model
from ..people.ids import in_order
from ..people.participants import People
from ..progress import counted, progress
from ..resources import serial_blas
from ..results.cohort_images import cohort_images, image_stems
from ..results.cohort_record import CohortFacts
from ..results.result import Outputs, Result, new_record
from ..results.side_names import with_side_names
from ..settings import Settings, check_given_frame, report_unwritten
from ..signals.fingerprint import cohort_fingerprints
from ..signals.source import Source
from ..spectral.energy import Energy
from ..spectral.frame import Frame
from .planning import CohortPlan, Pending, plan_model


@dataclass(frozen=True)
class Measured:
    """A cohort, with what it was measured by."""

    graph: Graph
    bands: Bands
    energy: Energy
    cohort: Cohort


def plan_cohort(
    graph: Graph,
    sources: Sequence[Source],
    people: People,
    model: Model,
    settings: Settings,
    frame: Frame | None = None,
    regions: Sequence[ImageLike] = (),
    chunk_size: int | None = None,
) -> tuple[Pending, list[Source]]:
    """Refuse whatever would stop a cohort's analysis, and warn at once of what was guessed.

    Also gives the sources in the plan's order.
    """
    check_given_frame(frame, settings)
    _check_sides(graph)
    # In a fixed order, so that not even rounding depends on who is listed first.
    order = sorted(range(len(sources)), key=lambda n: (in_order(people.ids[n]), sources[n].stem))
    people, sources = people.subset(order), [sources[row] for row in order]
    with held_warnings() as messages:
        warn(*people.warnings)
        parts = read_regions(graph, regions, settings.ignore_space, with_networks=True)
        report_unwritten(settings, "maps", "write_timeseries")
        sources = with_mirroring(sources, people, model)
    facts = CohortFacts(
        designed_here=frame is None,
        atlases=atlas_names(regions),
        fingerprints=cohort_fingerprints(graph, sources, settings.variable),
    )
    plan = plan_model(replace(people, warnings=messages), sources, model, settings, facts)
    check_kinds([source.citations for source in sources], people, plan.study)
    warn(*plan.warnings)
    work = partial(
        run_cohort, plan, graph, sources, frame, parts, chunks_of(people.ids, chunk_size)
    )
    return Pending(plan, plan.warnings, work), sources


def run_cohort(
    plan: CohortPlan,
    graph: Graph,
    sources: Sequence[Source],
    frame: Frame | None,
    regions: Regions,
    chunks: Sequence[range],
) -> Result:
    """Take every step in this process. The result holds the warnings; none is shown."""
    settings, shares, is_large = plan.settings, shares_of(plan.people.ids), len(chunks) > 1
    with held_warnings() as messages, serial_blas():
        warn(*plan.people.warnings)
        n_moments = count_moments(graph, pilot_of(sources), settings, frame) if is_large else None

        def read(rows: range) -> Chunk:
            span = slice(rows.start, rows.stop)
            return read_chunk(graph, sources[span], shares[span], settings, frame, n_moments)

        with progress("Reading", len(chunks) if is_large else None):
            everyone = join_chunks(map(read, counted(chunks)), len(sources), graph, True)
        assert everyone.energy is not None
        protocol = choose_protocol(everyone.inputs, plan.study)
        with progress("Designing the bands"):
            bands = design_bands(graph, everyone.energy, settings, frame)
        measured = measure_chunks(everyone.inputs, chunks, protocol, bands.frame, settings, regions)
    placement = common_placement(graph, everyone.canvases, measured)
    cohort = Cohort(plan.people, measured, placement, messages)
    return fit_cohort(plan, Measured(graph, bands, everyone.energy, cohort))


def fit_cohort(plan: CohortPlan, measured: Measured) -> Result:
    """Test a plan's contrasts: in the measures, the levels, the images and the spectrum."""
    graph, cohort, study = measured.graph, measured.cohort, plan.study
    measurements = cohort.measurements
    with held_warnings() as messages, serial_blas():
        warn(*cohort.warnings, *plan.model_warnings)
        if measurements.repeats and not study.model.repeats:
            warn(
                "Everyone has several rows that no column tells apart, so those were taken as"
                " independent repeats, and the measures are of what they share. If they are not,"
                " give --repeats none."
            )
        testing = Testing(measurements, study, plan.settings.random_seed)
        tables = {
            "measures": _marked_if_uncorrected(
                measure_tests.table_by_person(testing, MEASURES), cohort
            ),
            "design": plan.design,
            "levels": measure_tests.table_by_person(testing, LEVELS),
            "quality": quality_table(measurements, study, graph if cohort.placement else None),
            **averaged_tables(cohort.people.ids, measurements.inputs),
        }
        if measurements.repeats:
            tables["repeats"] = measure_tests.table_of_repeats(testing)
        tests = run_tests(testing, graph, measured.bands.frame, measured.energy)
        with progress("Scoring each person"):
            tables |= score_tables(study, measurements, graph, tests.tables)
    facts, images = _facts(plan, graph, testing), {}
    if cohort.placement is None:
        messages.append(
            "Each participant's results lie in a space of their own, so there are no group images,"
            " foci or scales, and no common mask."
        )
    else:
        lengths = [width.fwhm for width in smoothing_widths(graph)]
        facts = replace(facts, widths=[None if np.isnan(fwhm) else fwhm for fwhm in lengths])
        images = cohort_images(testing, facts, plan.prefix, cohort.placement, tests)
    record = new_record(graph, plan.settings, [], messages, asdict(facts), plan.prefix)
    outputs = Outputs(with_side_names(tables | tests.tables, facts), images)
    return Result(record, graph, measured.bands, measured.energy, outputs, cohort)


def _check_sides(graph: Graph) -> None:
    if compared_graph(graph) is None:
        remedy = (
            "Its mask or mesh is one-sided: build it from both sides, or check --midline."
            if graph.sides.any()
            else "Give its vertices sides with `ngf graph matrix --regions`."
        )
        raise InputError(f"The graph has no left and right to compare. {remedy}")


def _facts(plan: CohortPlan, graph: Graph, testing: Testing) -> CohortFacts:
    """Add what the measurements and the tests have shown to what was known beforehand."""
    study, measurements, known = plan.study, testing.measured, plan.facts
    model, inputs = study.model, measurements.inputs
    asked = {c.name: (c.kind, list(c.terms), study.least_p(c)) for c in study.contrasts}
    for name, pairs in joint_tests(model, study.contrasts).items():
        levels = sorted({term for pair in pairs for term in pair.terms})
        asked[name] = "joint", levels, min(map(study.least_p, pairs))
    is_exhaustive = testing.permutations.is_exhaustive
    questions = {
        name: {"kind": kind, "terms": terms, "least_p": least_p, "exhaustive": is_exhaustive}
        for name, (kind, terms, least_p) in asked.items()
    }
    return replace(
        known,
        **asdict(model),
        sources=list(dict.fromkeys(name for facts in inputs for name in facts.citations)),
        traits={p: study.traits[p] for p in study.levels.index if p in study.traits},
        contrasts=image_stems(plan.prefix, "contrast", [c.name for c in study.contrasts]),
        questions=questions,
        plan=plan.description,
        varying=list(study.roster.varying),
        has_repeats=bool(measurements.repeats),
        n_mirrors=measurements.maps.shape[1],
        mask_share=None if measurements.mask is None else float(measurements.mask.mean()),
        n_participants=len(study.levels),
        n_pooled=known.n_pooled or known.n_participants or len(study.levels),
        n_tested=len({person for contrast in study.contrasts for person in contrast.people}),
        is_spectrum_pooled=scales.is_pooled(testing),
        is_corrected=all(facts.is_corrected for facts in inputs),
        is_series=any(facts.is_series for facts in inputs),
        has_baseline=not measurements.has_both_signs,
        has_margin=needs_margin(graph, measurements),
        groups_column=model.group_by or known.groups_column or known.group_by,
        treatments=usual_treatments(inputs),
        is_averaged=len(set(study.cells)) < len(study.cells),
        naming=names.source if (names := standard_names(graph)) else "",
    )


def _marked_if_uncorrected(table: pd.DataFrame, cohort: Cohort) -> pd.DataFrame:
    pairs = zip(cohort.people.ids, cohort.measurements.inputs, strict=True)
    lacking = sorted({person for person, facts in pairs if not facts.is_corrected})
    if not lacking or table["li_uncorrected"].isna().all():
        return table
    is_everyone = len(lacking) == len(set(cohort.people.ids))
    warn(NO_MIRROR if is_everyone else f"{NO_MIRROR} That holds for {named(lacking)}.")
    return table.assign(corrected=~table["participant_id"].isin(lacking))
