"""A cohort's analysis: it is measured once, and then any model is fitted to it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from ..errors import InputError, held_warnings, warn
from ..graphs.graph import Graph
from ..group import image_tests
from ..group.cohort import Cohort
from ..group.facts import CohortFacts
from ..group.measuring import Measurements, measure_inputs
from ..group.model import Model
from ..group.participants import People, join_table
from ..group.permutation import Draws
from ..group.pooling import averaged_tables
from ..group.quality import quality_table
from ..group.regions import WHOLE, read_regions
from ..group.space import common_placement
from ..group.study import Study, plan_study
from ..group.table_tests import table_of_measures, table_of_tests
from ..io.image import Volumes
from ..io.names import band_name
from ..io.opening import ImageLike
from ..io.tables import TableLike
from ..resources import serial_blas
from ..settings import Settings, check_given_frame, report_unwritten
from ..signals.reading import read_sources
from ..signals.sampling import Placement
from ..signals.source import Source
from ..spectral.energy import Energy
from ..spectral.frame import Frame
from ..stats.bands import Bands, band_centres, design_bands
from ..stats.ensemble import ensemble_energy
from ..stats.laterality import UNCORRECTED
from ..stats.sides import compared_graph, mean_of_known
from .results import BandImage, Outputs, Result, new_record

IMAGE_SUFFIXES = {"laterality": "", "map": "map"}
"""How the suffixes of each tested image's statistics start."""
_IMAGES = {
    "laterality": "the smoothed laterality image; positive where a place exceeds its mirror image",
    "map": "the signed band map",
}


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


def check_cohort(
    graph: Graph, people: People, model: Model, settings: Settings, frame: Frame | None
) -> None:
    """Refuse, before the long work, whatever would stop a cohort's analysis."""
    check_given_frame(frame, settings)
    with held_warnings():
        plan_study(people, model)
    if compared_graph(graph) is None:
        remedy = (
            "Its mask or mesh is one-sided: build it from both sides, or check --midline."
            if graph.sides.any()
            else "Give its vertices sides with `ngf graph matrix --regions`."
        )
        raise InputError(f"The graph has no left and right to compare. {remedy}")


def analyze_cohort(
    graph: Graph,
    sources: Sequence[Source],
    people: People,
    model: Model,
    settings: Settings,
    frame: Frame | None = None,
    regions: Sequence[ImageLike] = (),
) -> Result:
    """Measure a cohort and fit a model. The result holds the warnings; none is shown."""
    check_cohort(graph, people, model, settings, frame)
    # In a fixed order, so that not even rounding depends on who is listed first.
    order = sorted(range(len(sources)), key=lambda row: (people.ids[row], sources[row].stem))
    with held_warnings() as messages, serial_blas():
        warn(*people.warnings)
        people, runs = people.subset(order), Counter(people.ids)
        report_unwritten(settings, "maps", "write_timeseries")
        parts = read_regions(graph, regions, settings.ignore_space)
        inputs = read_sources(graph, [sources[row] for row in order], settings)
        for signals in inputs:
            if signals.details["signal_type"] == "maps" and len(signals.rows) > 1:
                warn(
                    f"{signals.source.stem} holds {len(signals.rows)} maps, which were averaged as"
                    " one person's repeats. If they are several people or contrasts, split the"
                    " file."
                )
        energy = ensemble_energy(inputs, settings, frame, [1 / runs[p] for p in people.ids])
        bands = design_bands(graph, energy, settings, frame)
        measurements = measure_inputs(inputs, bands.frame, settings, parts)
    placement = common_placement(graph, [s.placement.canvas for s in inputs], measurements)
    maps = [] if any(signals.is_series or signals.parcels for signals in inputs) else inputs
    cohort = Cohort(people, measurements, placement, maps, messages)
    facts = CohortFacts(designed_here=frame is None)
    return fit_model(Measured(graph, bands, energy.collapsed(), settings, cohort, facts), model)


def refit_cohort(
    result: Result,
    model: Model,
    table: TableLike | None = None,
    regions: Sequence[ImageLike] = (),
    random_seed: int | None = None,
) -> Result:
    """Fit another model to a measured cohort, with the columns of a new table or new regions."""
    record, cohort, settings = result.record, result.cohort, result.settings
    if cohort is None:
        reason = (
            "are one analysis's, not a cohort's"
            if not record.is_cohort
            else "have lost their cohort.npz, which holds each person's map"
            if record.path("cohort.npz").name in record.files
            else f"are from version {record.version}, which did not keep each person's map"
        )
        raise InputError(
            f"{record.folder}: these results cannot be refitted. They {reason}. Run `ngf group` on"
            " the images again."
        )
    if regions and not cohort.maps:
        raise InputError(
            "New regions need each person's map, and these results keep only the bands of time"
            " series, seeds or the App's participants. Give --regions with the images."
        )
    if random_seed is not None:
        settings = replace(settings, random_seed=random_seed)
    with held_warnings() as messages, serial_blas():
        warn(*cohort.warnings)
        if table is not None:
            cohort = cohort.subset(*join_table(cohort.people, table))
        with held_warnings():
            plan_study(cohort.people, model)
        if regions:
            parts = read_regions(result.graph, regions, settings.ignore_space)
            found = measure_inputs(cohort.maps, result.bands.frame, settings, parts)
            cohort = replace(cohort, measurements=found)
    cohort, facts = replace(cohort, warnings=messages), CohortFacts.of(record)
    given = result.graph, result.bands, result.energy, settings
    return fit_model(Measured(*given, cohort, facts, record.prefix), model)


def fit_model(measured: Measured, model: Model, strict: bool = True) -> Result:
    """Test a model's contrasts in the measures and in the images."""
    cohort, seed = measured.cohort, measured.settings.random_seed
    found, graph = cohort.measurements, measured.graph if cohort.placement else None
    with held_warnings() as messages, serial_blas():
        warn(*cohort.warnings)
        study = plan_study(cohort.people, model, strict)
        facts = _facts(measured, study)
        tables = {
            "measures": _marked_if_uncorrected(table_of_measures(found, study), cohort),
            "tests": table_of_tests(found, study, seed),
            "quality": quality_table(found, study, graph),
            **averaged_tables(cohort.people.ids, found.inputs),
        }
        tests, images = [], {}
        if cohort.placement is None:
            warn(
                "Each participant's results lie in a space of their own, so there are no"
                " group images."
            )
        else:
            centres = band_centres(measured.bands.frame, measured.energy)
            tests = list(image_tests.image_tests(found, study, measured.graph, centres, seed))
            maps = [*_mean_maps(found, study, measured.prefix), *_statistic_maps(tests, facts)]
            images = dict(_band_images(maps, cohort.placement))
    clusters = [test.clusters for test in tests if len(test.clusters)]
    empty = pd.DataFrame(columns=image_tests.COLUMNS)
    tables["clusters"] = pd.concat(clusters, ignore_index=True) if clusters else empty
    tables |= _app_tables(tables, facts) if facts.entities else {}
    record = new_record(
        measured.graph, measured.settings, [], messages, asdict(facts), measured.prefix
    )
    outputs = Outputs(tables, images)
    return Result(record, measured.graph, measured.bands, measured.energy, outputs, cohort)


def mean_map_stem(prefix: str) -> str:
    return prefix.rstrip("_") or "mean"


def _facts(measured: Measured, study: Study) -> CohortFacts:
    model, inputs = study.model, measured.cohort.measurements.inputs
    questions = {
        contrast.name: {
            "kind": contrast.kind,
            "terms": list(contrast.terms),
            "exhaustive": Draws(contrast.design, model.permutations, 0).is_exhaustive,
        }
        for contrast in study.contrasts
    }
    cited = [name for one in inputs for name in one.citations]
    return replace(
        measured.facts,
        **asdict(model),
        # The App cites its participants' analyses.
        sources=measured.facts.sources if measured.facts.entities else cited,
        traits={p: study.traits[p] for p in study.levels.index if p in study.traits},
        contrasts=_image_stems(measured.prefix, "contrast", list(questions)),
        questions=questions,
        n_participants=len(study.levels),
        n_tested=len({person for contrast in study.contrasts for person in contrast.people}),
        is_corrected=all(one.is_corrected for one in inputs),
        is_series=any(one.is_series for one in inputs),
    )


def _marked_if_uncorrected(table: pd.DataFrame, cohort: Cohort) -> pd.DataFrame:
    pairs = zip(cohort.people.ids, cohort.measurements.inputs, strict=True)
    lacking = sorted({person for person, one in pairs if not one.is_corrected})
    if not lacking or table["li"].isna().all():
        return table
    is_everyone = len(lacking) == len(set(cohort.people.ids))
    warn(UNCORRECTED + ("" if is_everyone else f" That holds for {', '.join(lacking)}."))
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


_Maps = tuple[str, str, np.ndarray, str]
"""A stem, a suffix, a map for each band, and what they are."""


def _mean_maps(measured: Measurements, study: Study, prefix: str) -> Iterator[_Maps]:
    """Average everyone's band maps, and each group's, where at least half have data."""
    column = study.model.group_by or ""
    groups = np.array([study.traits.get(p, {}).get(column, "") for p in study.levels.index])
    means: dict[str, list[np.ndarray]] = {name: [] for name in ["", *sorted(set(groups.tolist()))]}
    for band in range(measured.n_bands):
        cells = study.by_cell(measured.band_images("map", band))
        people = cells[:, 0] if cells.shape[1] == 1 else mean_of_known(cells.swapaxes(0, 1))
        for name, bands in means.items():
            own = people[groups == name] if name else people
            bands.append(np.where(np.isfinite(own).mean(axis=0) >= 0.5, mean_of_known(own), np.nan))
    stems = _image_stems(prefix, "group", list(means)) | {"": mean_map_stem(prefix)}
    for name, bands in means.items():
        who = f"group {name}" if name else "all participants"
        yield stems[name], "map", np.array(bands), f"the mean subband map of {who}"


def _statistic_maps(tests: Sequence[image_tests.ImageTest], facts: CohortFacts) -> Iterator[_Maps]:
    for test in tests:
        stem, start = facts.contrasts[test.contrast], IMAGE_SUFFIXES[test.image]
        text, family = f"contrast '{test.contrast}'", "and bands; above 1.3 is p < 0.05"
        yield stem, f"{start}tstat", test.t, f"{text}: t of {_IMAGES[test.image]}"
        for suffix, p, unit in (
            ("logp", test.p_vertex, "vertices"),
            ("clusterlogp", test.p_cluster, "clusters"),
        ):
            words = f"{text}: −log10 p of that t, family-wise over {unit} {family}"
            yield stem, start + suffix, 0 - np.log10(p), words


def _band_images(maps: Sequence[_Maps], placement: Placement) -> Iterator[tuple[str, BandImage]]:
    placed = placement.elements >= 0
    for stem, suffix, bands, text in maps:
        for band, values in enumerate(bands[:, placed].astype(np.float32), 1):
            described = f"Band {band}, {text}.", (), {"Band": band}
            image = BandImage(placement, placed, Volumes([values], 1), *described)
            yield band_name(stem, band, suffix), image


def _image_stems(prefix: str, key: str, names: list[str]) -> dict[str, str]:
    """Turn names into BIDS labels. Odd characters become codes, and a clash gains a number."""
    stems: dict[str, str] = {}
    for name in names:
        words = (
            re.sub(r"^\((.*)\) x \(?(.*?)\)?$", r"\1 by \2", name).replace(" - ", " vs ").split(" ")
        )
        label = words[0] + "".join(word[:1].upper() + word[1:] for word in words[1:])
        label = re.sub(r"[^A-Za-z0-9]", lambda found: f"x{ord(found[0]):x}", label)
        stem = f"{prefix}{key}-{label}"
        is_taken = stem.casefold() in {other.casefold() for other in stems.values()}
        stems[name] = f"{stem}{len(stems)}" if is_taken else stem
    return stems
