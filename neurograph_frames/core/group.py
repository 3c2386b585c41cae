"""A cohort's analysis: it is measured once, and then any model is fitted to it."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..errors import InputError, held_warnings, named, warn
from ..graphs.graph import Graph
from ..group import scales, table_tests
from ..group.chunks import Chunk, chunks_of, count_moments, join_chunks, pilot_of, read_chunk
from ..group.cohort import Cohort
from ..group.comparability import check_comparable, check_units
from ..group.confinement import CONFINED
from ..group.facts import CohortFacts
from ..group.ids import in_order
from ..group.inputs import CohortInputs, InputFacts, covered_in, usual_treatments
from ..group.kinds import check_kinds
from ..group.mask import cohort_mask
from ..group.measuring import Measurements, measure_inputs
from ..group.model import NO_BLOCKS, NO_REPEATS, Model, joint_tests
from ..group.normalizing import normalized
from ..group.participants import People, join_table
from ..group.places import standard_names
from ..group.plan import Plan, design_table, plan_in_words
from ..group.pooling import averaged_tables
from ..group.quality import quality_table
from ..group.regions import WHOLE, Regions, atlas_names, read_regions
from ..group.registration import needs_margin
from ..group.repeats import RepeatSets
from ..group.space import common_placement
from ..group.study import Study, plan_study
from ..group.testing import Testing
from ..group.widths import smoothing_widths
from ..io.opening import ImageLike
from ..io.tables import TableLike
from ..progress import counted, progress
from ..resources import serial_blas
from ..settings import Settings, check_given_frame, report_unwritten
from ..signals.source import Source
from ..spectral.energy import Energy
from ..spectral.frame import Frame
from ..stats.bands import Bands, design_bands
from ..stats.laterality import NO_MIRROR
from ..stats.levels import LEVELS
from ..stats.measures import MEASURES
from ..stats.sides import compared_graph
from .group_images import cohort_images, image_stems
from .inference import run_tests
from .results import Outputs, Result, new_record

_SAME_MASK = 0.02
"""The share of the graph by which two masks may differ, and still count as one."""


@dataclass(frozen=True)
class Measured:
    """A cohort, with all that it was measured by."""

    graph: Graph
    bands: Bands
    energy: Energy
    settings: Settings
    cohort: Cohort
    facts: CohortFacts
    prefix: str = ""


@dataclass(frozen=True)
class Pending:
    """A cohort's analysis that has been checked, and whose long work is still to do."""

    plan: Plan
    design: pd.DataFrame
    announced: list[str]
    """The warnings that have been shown."""
    work: Callable[[], Result]
    people: People
    inputs: Sequence[Source | InputFacts]
    """In the order of ``people``."""

    def run(self) -> Result:
        result = self.work()
        result.announced = self.announced
        return result


def plan_cohort(
    graph: Graph,
    sources: Sequence[Source],
    people: People,
    model: Model,
    settings: Settings,
    frame: Frame | None = None,
    regions: Sequence[ImageLike] = (),
    chunk_size: int | None = None,
) -> Pending:
    """Refuse whatever would stop a cohort's analysis, and warn at once of what was guessed."""
    check_given_frame(frame, settings)
    if compared_graph(graph) is None:
        remedy = (
            "Its mask or mesh is one-sided: build it from both sides, or check --midline."
            if graph.sides.any()
            else "Give its vertices sides with `ngf graph matrix --regions`."
        )
        raise InputError(f"The graph has no left and right to compare. {remedy}")
    # In a fixed order, so that not even rounding depends on who is listed first.
    order = sorted(range(len(sources)), key=lambda n: (in_order(people.ids[n]), sources[n].stem))
    people, sources = people.subset(order), [sources[row] for row in order]
    with held_warnings() as messages:
        warn(*people.warnings)
        parts = read_regions(graph, regions, settings.ignore_space, with_networks=True)
        people, study = replace(people, warnings=list(messages)), plan_study(people, model)
    check_kinds([source.citations for source in sources], people, study)
    if study.compares and model.normalize is None:
        check_units(source.units for source in sources)
    facts = CohortFacts(designed_here=frame is None, atlases=atlas_names(regions))
    given = graph, sources, people, study, settings, frame
    work = partial(_analyze, *given, parts, facts, chunk_size)
    return _pending(people, study, sources, messages, work)


def _pending(
    people: People,
    study: Study,
    inputs: Sequence[Source | InputFacts],
    messages: list[str],
    work: Callable[[], Result],
) -> Pending:
    warn(*messages)
    with held_warnings():
        plan, design = plan_in_words(people, study), _design(people, study, inputs)
    return Pending(plan, design, messages, work, people, inputs)


def _design(people: People, study: Study, inputs: Sequence[Source | InputFacts]) -> pd.DataFrame:
    return design_table(people, study, [own.citations for own in inputs], [o.stem for o in inputs])


def _analyze(
    graph: Graph,
    sources: Sequence[Source],
    people: People,
    study: Study,
    settings: Settings,
    frame: Frame | None,
    parts: Regions,
    facts: CohortFacts,
    chunk_size: int | None,
) -> Result:
    """Measure a cohort and fit its model. The result holds the warnings."""
    with held_warnings() as messages, serial_blas():
        warn(*people.warnings)
        report_unwritten(settings, "maps", "write_timeseries")
        chunks, shares = chunks_of(people.ids, chunk_size), shares_of(people)
        n_moments = count_moments(graph, pilot_of(sources), settings, frame) if chunks[1:] else None

        def read(rows: range) -> Chunk:
            own = slice(rows.start, rows.stop)
            return read_chunk(graph, sources[own], shares[own], settings, frame, n_moments)

        with progress("Reading", len(chunks) if chunks[1:] else None):
            everyone = join_chunks(map(read, counted(chunks)), len(sources))
        assert everyone.energy is not None
        with progress("Designing the bands"):
            bands = design_bands(graph, everyone.energy, settings, frame)
        with held_warnings():
            wanted = mask_and_repeats(graph, study, everyone.inputs)
        inputs = _in_units_of_model(everyone.inputs, study, wanted[0])
        found = measure_inputs(inputs, bands.frame, settings, parts, *wanted, chunks)
    cohort = Cohort(people, found, common_placement(graph, everyone.canvases, found), messages)
    return fit_model(Measured(graph, bands, everyone.energy, settings, cohort, facts), study.model)


def shares_of(people: People) -> list[float]:
    """Give what each input counts for in the energy, so that all people count alike."""
    runs = Counter(people.ids)
    return [1 / runs[person] for person in people.ids]


def measured_cohort(result: Result, purpose: str) -> Cohort:
    """Get each person's map and bands from results, or say why they do not have them."""
    if result.cohort is not None:
        return result.cohort
    record = result.record
    reason = (
        "are not a cohort's"
        if not record.is_cohort
        else "have lost their cohort.npz, which holds each person's map"
        if record.path("cohort.npz").name in record.files
        else f"are from version {record.version}, which did not keep each person's map"
    )
    raise InputError(
        f"{record.folder}: these results cannot {purpose}. They {reason}. Run `ngf group` on the"
        " images again."
    )


def plan_refit(
    result: Result,
    model: Model,
    table: TableLike | None = None,
    regions: Sequence[ImageLike] = (),
    random_seed: int | None = None,
) -> Pending:
    """Prepare another model of a measured cohort, with a new table's columns or new regions."""
    record, cohort, settings = (
        result.record,
        measured_cohort(result, "be refitted"),
        result.settings,
    )
    if random_seed is not None:
        settings = replace(settings, random_seed=random_seed)
    with held_warnings() as messages, serial_blas():
        warn(*(earlier := cohort.warnings))
        if table is not None:
            rows, people = join_table(cohort.people, table)
            cohort = replace(cohort, people=people, measurements=cohort.measurements.subset(rows))
        parts = (
            read_regions(result.graph, regions, settings.ignore_space, True) if regions else None
        )
    cohort, facts = replace(cohort, warnings=messages), CohortFacts.of(record)
    facts = replace(facts, atlases=atlas_names(regions) or facts.atlases)
    model = _with_what_was_said(model, facts)
    asked = [*model.between, model.within, model.blocks, model.repeats]
    for name in (name for name in asked if name not in (None, NO_REPEATS) and table is None):
        if not any(str(name) in own for own in cohort.people.tables):
            raise InputError(
                f"These results have no column {name}: saved results keep only those that their"
                " model used. Give --table, with participant_id and that column."
            )
    with held_warnings() as said:
        warn(*(message for message in messages if message not in earlier))
        study = plan_study(cohort.people, model)
    given = result.graph, result.bands, result.energy, settings, cohort, facts, record.prefix
    work = partial(fit_model, Measured(*given), model, parts)
    return _pending(cohort.people, study, cohort.measurements.inputs, said, work)


def _with_what_was_said(model: Model, facts: CohortFacts) -> Model:
    """Keep the families, repeats and units, which belong to the people and not to the question."""
    if facts.normalize == "mean" and model.normalize == "none":
        raise InputError(
            "These results keep each map divided by its mean, so --normalize none needs a run on"
            " the images."
        )
    blocks, repeats = model.blocks or facts.blocks, model.repeats
    asked = [name.casefold() for name in (*model.between, model.within) if name]
    if repeats is None and (facts.repeats or "").casefold() not in asked:
        # The App pairs no runs unless it said so.
        repeats = facts.repeats or (NO_REPEATS if facts.entities else None)
    return replace(
        model,
        blocks=None if blocks == NO_BLOCKS else blocks,
        repeats=repeats,
        normalize=model.normalize or facts.normalize,
    )


def fit_model(
    measured: Measured, model: Model, regions: Regions | None = None, strict: bool = True
) -> Result:
    """Test a model's contrasts: in the measures, the levels, the images and the spectrum."""
    cohort, graph = measured.cohort, measured.graph
    with held_warnings() as messages, serial_blas():
        warn(*cohort.warnings)
        study = plan_study(cohort.people, model, strict)
        found = _as_the_model_needs(measured, study, regions)
        cohort = replace(cohort, measurements=found)
        testing = Testing(found, study, measured.settings.random_seed)
        facts = _facts(measured, testing)
        tables = {
            "measures": _marked_if_uncorrected(
                table_tests.table_by_person(testing, MEASURES), cohort
            ),
            "design": _design(cohort.people, study, found.inputs),
            "levels": table_tests.table_by_person(testing, LEVELS),
            "quality": quality_table(found, study, graph if cohort.placement else None),
            **({"repeats": table_tests.table_of_repeats(testing)} if found.repeats else {}),
            **averaged_tables(cohort.people.ids, found.inputs),
        }
        design = measured.bands.frame, measured.energy
        tests = run_tests(testing, graph, *design)
    images, tables = {}, tables | tests.tables
    if cohort.placement is None:
        messages.append(
            "Each participant's results lie in a space of their own, so there are no group images,"
            " foci or scales, and no common mask."
        )
    else:
        lengths = [width.fwhm for width in smoothing_widths(graph)]
        facts = replace(facts, widths=[None if np.isnan(fwhm) else fwhm for fwhm in lengths])
        given = cohort.placement, tests.by_band, tests.by_width
        images = cohort_images(testing, facts, measured.prefix, *given)
    tables |= _app_tables(tables, facts) if facts.entities else {}
    record = new_record(graph, measured.settings, [], messages, asdict(facts), measured.prefix)
    return Result(record, graph, measured.bands, measured.energy, Outputs(tables, images), cohort)


def mask_and_repeats(
    graph: Graph, study: Study, inputs: CohortInputs
) -> tuple[np.ndarray | None, RepeatSets]:
    """Check a study's inputs, and choose the mask and the repeats to measure them with."""
    check_comparable(inputs, study)
    model, mask, repeats = study.model, None, study.repeats
    if inputs.maps.size:
        people = [person for person, _ in study.cells]
        mask = cohort_mask(graph, covered_in(inputs.maps), people, study.strata, study.compares)
        mask = mask if model.coverage == "common" else None
    if repeats and not all(one.is_map for one in inputs.facts):
        if model.repeats:
            raise InputError(
                "--repeats needs one map in each file. Time series and seed maps are averaged."
            )
        repeats = []
    if repeats and not model.repeats:
        warn(
            "Everyone has several rows that no column tells apart, so those were taken as"
            " independent repeats, and the measures are of what they share. If they are not,"
            " give --repeats none."
        )
    return mask, repeats


def _as_the_model_needs(measured: Measured, study: Study, regions: Regions | None) -> Measurements:
    """Measure the stored maps again, if a model has another mask, repeats, units or regions."""
    found, nothing = measured.cohort.measurements, [None] * len(study.cells)
    inputs = CohortInputs(measured.graph, found.inputs, found.maps, nothing)
    mask, repeats = mask_and_repeats(measured.graph, study, inputs)
    # The App pairs the runs of each session, as its table alone would not.
    is_kept = measured.facts.entities and study.model.repeats == measured.facts.repeats
    repeats = found.repeats if is_kept and -1 not in _members(found.repeats) else repeats
    has_same_repeats = sorted(repeats) == sorted(found.repeats)
    inputs = _in_units_of_model(inputs, study, mask)
    has_same_mask = np.array_equal(np.asarray(mask), np.asarray(found.mask))
    is_current = CONFINED in found.measures and inputs.maps is found.maps
    if has_same_repeats and has_same_mask and is_current and regions is None:
        return found
    if found.maps.size and all(one.is_map for one in found.inputs):
        stored = dict(zip(found.regions, found.membership, strict=True)) | {WHOLE: None}
        frame, settings = measured.bands.frame, measured.settings
        chunks = chunks_of(measured.cohort.people.ids)
        return measure_inputs(inputs, frame, settings, regions or stored, mask, repeats, chunks)
    if regions or not has_same_repeats:
        raise InputError(
            "Other regions or repeats need each person's map in one space, which these results"
            " lack: they are of time series, seeds or people's own spaces. Run on the images again."
        )
    measured_in = found.covered.any(axis=0) if found.mask is None else found.mask
    if study.compares and mask is not None and (measured_in & ~mask).mean() > _SAME_MASK:
        raise InputError(
            "These groups need a smaller mask than the one that their time series or seed maps were"
            " measured in. Run this model on the images."
        )
    return found


def _in_units_of_model(inputs: CohortInputs, study: Study, mask: np.ndarray | None) -> CohortInputs:
    if study.model.normalize != "mean":
        return inputs
    if not (inputs.maps.size and all(one.is_map for one in inputs.facts)):
        raise InputError(
            "--normalize mean needs one map in each file, and all in one space. Leave it out."
        )
    people = [person for person, _ in study.cells]
    return replace(inputs, maps=normalized(inputs.maps, inputs.graph.anatomy.sizes, mask, people))


def _members(sets: RepeatSets) -> list[int]:
    return [row for repeats in sets for one in repeats for row in one]


def _facts(measured: Measured, testing: Testing) -> CohortFacts:
    study, found, model = testing.study, testing.measured, testing.study.model
    asked = {c.name: (c.kind, list(c.terms), study.least_p(c)) for c in study.contrasts}
    for name, pairs in joint_tests(model, study.contrasts).items():
        levels = sorted({term for pair in pairs for term in pair.terms})
        asked[name] = "joint", levels, min(map(study.least_p, pairs))
    inputs, shared = found.inputs, {"exhaustive": testing.draws.is_exhaustive}
    questions = {
        name: {"kind": kind, "terms": terms, "least_p": least} | shared
        for name, (kind, terms, least) in asked.items()
    }
    cited = list(dict.fromkeys(name for one in inputs for name in one.citations))
    return replace(
        measured.facts,
        **asdict(model),
        # The App cites its participants' analyses.
        sources=measured.facts.sources if measured.facts.entities else cited,
        traits={p: study.traits[p] for p in study.levels.index if p in study.traits},
        contrasts=image_stems(measured.prefix, "contrast", [c.name for c in study.contrasts]),
        questions=questions,
        plan=plan_in_words(measured.cohort.people, study),
        varying=list(study.roster.varying),
        has_repeats=bool(found.repeats),
        n_mirrors=found.maps.shape[1],
        mask_share=None if found.mask is None else float(found.mask.mean()),
        n_participants=len(study.levels),
        n_pooled=measured.facts.n_pooled or measured.facts.n_participants or len(study.levels),
        n_tested=len({person for contrast in study.contrasts for person in contrast.people}),
        is_spectrum_pooled=scales.is_pooled(testing),
        is_corrected=all(one.is_corrected for one in inputs),
        is_series=any(one.is_series for one in inputs),
        has_baseline=not found.has_both_signs,
        has_margin=needs_margin(measured.graph, found),
        groups_column=model.group_by or measured.facts.groups_column or measured.facts.group_by,
        treatments=usual_treatments(inputs),
        is_averaged=len(set(study.cells)) < len(study.cells),
        naming=names.source if (names := standard_names(measured.graph)) else "",
    )


def _marked_if_uncorrected(table: pd.DataFrame, cohort: Cohort) -> pd.DataFrame:
    pairs = zip(cohort.people.ids, cohort.measurements.inputs, strict=True)
    lacking = sorted({person for person, one in pairs if not one.is_corrected})
    if not lacking or table["li_uncorrected"].isna().all():
        return table
    is_everyone = len(lacking) == len(set(cohort.people.ids))
    warn(NO_MIRROR + ("" if is_everyone else f" That holds for {named(lacking)}."))
    return table.assign(corrected=~table["participant_id"].isin(lacking))


def _app_tables(tables: dict[str, pd.DataFrame], facts: CohortFacts) -> dict[str, pd.DataFrame]:
    """Make the App's short tables of whole-graph LI."""
    tests, measures = tables["tests"], tables["measures"]
    tests = tests[(tests["measure"] == "li") & (tests["region"] == WHOLE)]
    rows = measures[measures["region"] == WHOLE]
    indices = rows[["participant_id", *filter(None, [facts.within]), "band", "li", "li_shape"]]
    if facts.group_by:
        groups = {person: traits[facts.group_by] for person, traits in facts.traits.items()}
        indices.insert(1, "group", indices["participant_id"].map(groups))
    return {
        "laterality": tests[["contrast", "band", "n", "effect", "t", "p", "p_fwe"]],
        "indices": indices,
    }
