"""Holds single people against controls, and gathers what was found.

Each map is tested by ``reference``: its largest |z| is ranked among the controls' leave-one-out
maxima. The band measures get the single-case z of ``norms`` (Crawford and Garthwaite, 2006) and a
percentile among the controls, which are descriptive and uncorrected.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..cohort.comparability import check_scales, check_units
from ..cohort.inputs import CohortInputs, usual_treatments
from ..cohort.measurements import Measurements
from ..cohort.measuring import measure_inputs
from ..cohort.regions import WHOLE
from ..errors import InputError, held_warnings, named, warn
from ..graphs.graph import Graph
from ..inference.places import place_of, standard_names
from ..io.images.image import Volumes
from ..io.images.opening import ImageLike, as_list
from ..io.tables.cells import column_key
from ..io.tables.table import TableLike
from ..io.transforms import TransformLike
from ..model.options import check_normalization
from ..model.regression import ALPHA
from ..people.ids import ids_in, in_order, person_key
from ..people.matching import read_people
from ..people.participants import People, join_table, people_table
from ..progress import counted, progress
from ..resources import serial_blas
from ..results.cohort_record import CohortFacts
from ..results.record import DEVIATIONS
from ..results.result import BandImage, Outputs, Result, new_record
from ..settings import SETTING_NAMES, flag_name
from ..signals.fingerprint import fingerprint
from ..signals.inputs import with_companions
from ..signals.missing import IMPOSSIBLE_ZEROS
from ..signals.reading import read_sources
from ..signals.sampling import Placement
from ..signals.source import Source
from .comparability import (
    away_from_foci,
    batch_warnings,
    check_magnitudes,
    check_treatment,
    scan_warnings,
    table_of_checks,
)
from .controls import Controls, cohort_of_controls, fit_controls, for_tests, rows_of_group
from .gaps import unusual_gap, with_cavities
from .reference import COLUMNS, Deviation, too_few_controls
from .scans import Scans


@dataclass(frozen=True)
class Request:
    """Whom to compare with a cohort's controls, and how. Without images, its other people."""

    images: ImageLike = ()
    table: "TableLike | None" = None
    covariates: Sequence[str] = ()
    normalize: str | None = None
    controls: str | None = None
    reference_region: "ImageLike | None" = None
    transforms: Sequence[TransformLike] = ()
    confounds: "TableLike | Sequence[TableLike]" = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "covariates", as_list(self.covariates))
        check_normalization(self.normalize)

    def as_modelled(self, facts: CohortFacts) -> "Request":
        """Add what the controls' results remember. Named covariates replace their predictors."""
        if facts.normalize == "mean" and self.normalize == "none":
            raise InputError(
                "The controls' maps were divided by their means, so these must be too. Leave out"
                " --normalize."
            )
        columns: dict[str, str] = {}
        for name in *(self.covariates or facts.predictors), *facts.covariates:
            columns.setdefault(column_key(name), name)
        normalize = self.normalize or facts.normalize
        return replace(self, covariates=list(columns.values()), normalize=normalize)

    def inputs(self, reference: Result) -> tuple[list[Source], People | None]:
        """List the new maps and their people, if there are any."""
        columns = [] if self.table is None else people_table(self.table).names
        if not as_list(self.images) and not {"file", "file_left"} & {*columns}:
            if self.controls is None:
                raise InputError("Give images to compare, or --controls to compare the others.")
            return [], None
        known, variable = cohort_of_controls(reference).people.ids, reference.settings.variable
        sources, people = read_people(reference.graph, self.images, self.table, variable, known)
        companions = self.confounds, (), (), self.reference_region, self.transforms
        return with_companions(sources, *companions), people


def find_deviations(reference: Result, request: Request) -> Result:
    """Compare each person with the controls among a cohort's results."""
    cohort, graph = cohort_of_controls(reference), reference.graph
    request = request.as_modelled(CohortFacts.of(reference.record))
    normalize = request.normalize or "none"
    with held_warnings() as messages, serial_blas():
        rows = rows_of_group(reference, request.controls)
        sources, people = request.inputs(reference)
        everyone = _with_covariates(cohort.people, request)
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
            ids, measured = people.ids, _measure(reference, sources, controls)
        chosen = sorted(
            (n for n, p in enumerate(ids) if p in traits.index), key=lambda n: in_order(ids[n])
        )
        chosen, mask = _with_data(chosen, measured, controls.scans.mask), controls.scans.mask
        scans = Scans.of(ids, chosen, measured, mask, graph.anatomy.sizes, normalize)
        if request.normalize is None:
            check_scales(cohort.measurements.inputs, cohort.measurements.maps)
            used = [*cohort.measurements.inputs, *measured.inputs]
            check_units(facts.units for facts in used)
        if people is not None and request.normalize is None:
            check_magnitudes(controls.scans, scans)
        assert cohort.placement is not None
        with progress("Comparing people", len(scans.ids)):
            outputs, notes = _compare_people(
                controls, scans, traits, cohort.measurements, cohort.placement
            )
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
        "sources": list(dict.fromkeys(c for n in chosen for c in measured.inputs[n].citations)),
    }
    messages += [
        f"{person}: {note}" for person, person_notes in notes.items() for note in person_notes
    ]
    record = new_record(graph, reference.settings, [], messages, context)
    bands = replace(reference.bands, tables={"bands": reference.bands.tables["bands"]})
    return Result(record, graph, bands, reference.energy, outputs)


def fingerprints_of(
    reference: Result, sources: Sequence[Source], people: People | None
) -> dict[str, list[str]]:
    digests: dict[str, list[str]] = {}
    for person, source in zip(people.ids if people else (), sources, strict=True):
        of_source = fingerprint(reference.graph, source, reference.settings.variable)
        digests.setdefault(person, []).extend(of_source)
    return digests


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


def z_name(stem: str, image: str) -> str:
    return f"{stem}_desc-{image}_zstat"


def _with_covariates(people: People, request: Request) -> People:
    """The new table gives the controls' covariates too, where their own tables lack them."""
    lacking = [c for c in request.covariates if not any(c in table for table in people.tables)]
    if not lacking:
        return people
    table = None if request.table is None else people_table(request.table)
    if table is not None and all(name in table for name in lacking) and len(ids_in(table)) > 1:
        if (name := next((n for n in ("file", "file_left") if n in table), None)) is not None:
            # A row with a file is someone to compare, who may be numbered as a control is.
            table = table.subset([row for row, cell in enumerate(table.columns[name]) if not cell])
        columns = {k: v for k, v in table.columns.items() if not k.startswith("file")}
        with held_warnings():
            try:
                kept, joined = join_table(people, replace(table, columns=columns))
            except InputError:
                kept = []
        if 2 * len(kept) > len(people.ids):
            places = {row: place for place, row in enumerate(kept)}
            covariates = joined.tables[0].subset(
                [places.get(row) for row in range(len(people.ids))]
            )
            return replace(people, tables=[covariates, *people.tables])
    raise InputError(
        f"The controls have no {lacking[0]}. List them with it in --table too, or run `ngf group`"
        " on them with a table that has it."
    )


def _measure(reference: Result, sources: Sequence[Source], controls: Controls) -> Measurements:
    """Read and measure new maps just as the controls' were."""
    settings, theirs = reference.settings, cohort_of_controls(reference).measurements
    try:
        with held_warnings() as messages:
            signals = read_sources(reference.graph, sources, settings)
    except InputError as error:
        if not any(
            re.search(f"(--|--no-){flag_name(name)[2:]}\\b", error.message)
            for name in SETTING_NAMES
        ):
            raise
        raise InputError(
            f"{error.message} Such a setting is taken from the controls' run, so give it there."
        ) from error
    inputs = CohortInputs.of(signals, settings, reflect=False)
    for facts in inputs.facts:
        check_treatment(facts, theirs.inputs)
    is_expected = np.isfinite(controls.scans.maps).all(axis=0)
    inputs = with_cavities(inputs, sources, settings, is_expected)
    # A person's gaps are told with their result.
    warn(*(message for message in messages if IMPOSSIBLE_ZEROS not in message))
    regions = dict(zip(theirs.regions, theirs.membership, strict=True)) | {WHOLE: None}
    frame, mask = reference.bands.frame, theirs.mask
    return measure_inputs(inputs, frame, settings, regions, mask, [], check_regions=False)


def _with_data(rows: list[int], measured: Measurements, mask: np.ndarray | None) -> list[int]:
    """A blank scan must not be called normal."""
    inside, kept = slice(None) if mask is None else mask, []
    for row in rows:
        values = measured.maps[row, 0, inside]
        values = values[np.isfinite(values)]
        if len(values) and np.ptp(values) > 1e-6 * np.abs(values).max():
            kept.append(row)
    blank = [measured.inputs[row].stem for row in rows if row not in kept]
    if not kept:
        raise InputError(
            f"{blank[0]}: empty or constant where the controls have data. Check the file."
        )
    if blank:
        warn(
            "Not compared, being empty or constant where the controls have data:"
            f" {named(blank, 'map')}."
        )
    return kept


def _compare_people(
    controls: Controls,
    scans: Scans,
    traits: pd.DataFrame,
    atlas: Measurements,
    placement: Placement,
) -> tuple[Outputs, dict[str, list[str]]]:
    checks, stems = table_of_checks(controls.scans, scans), file_stems(scans.ids)
    regressors, notes = controls.adjustment.regressors(traits.loc[scans.ids]), {}
    rows, foci, measures, likeness, images = [], [], [], [], dict[str, BandImage]()
    graph = controls.reference.graph
    for number, person in enumerate(counted(scans.ids)):
        others, messages = _without_themselves(controls, person, scans.maps[number])
        deviation = others.reference.compare(scans.maps[number], regressors[number], atlas)
        values, of_person = scans.maps[number], checks[checks["participant_id"] == person]
        likeness.append(away_from_foci(of_person, graph, others.scans, values, deviation.affected))
        messages += scan_warnings(others.scans, scans, number, likeness[-1])
        if deviation.spread > max(others.reference.spreads[:, 0].max(), 1.5):
            messages.append(
                "This map departs from the controls' almost everywhere, by more than any of theirs."
                " More noise, another scanner, failed registration or a diffuse disease does that."
            )
        row = {
            "participant_id": person,
            "p": 1.0,
            "p_map": np.nan,
            "p_asymmetry": np.nan,
        } | deviation.p
        more: dict[str, object] = {
            "n_controls": len(others.reference.spreads),
            "spread": deviation.spread,
        }
        more |= {"n_doubts": len(messages), "gap_size": 0.0, "gap_place": None}
        if (gap := unusual_gap(graph, others.scans.maps, values)) is not None:
            more |= _about_gap(graph, gap, atlas)
            # What could not be tested may be the lesion, so the rest cannot clear this person.
            row["p"] = deviation.p["p"] if deviation.p["p"] < ALPHA else np.nan
        rows.append(row | more)
        notes[person] = messages
        if len(deviation.foci):
            foci.append(deviation.foci.assign(participant_id=person))
        measures.append(
            _measure_deviations(
                others,
                scans.measures.iloc[[number]][others.scans.measures.columns],
                regressors[number],
            )
        )
        images.update(_deviation_images(stems[person], deviation, placement, others))
    tables = {
        "deviations": pd.DataFrame(rows),
        "foci": pd.concat(foci, ignore_index=True) if foci else pd.DataFrame(columns=COLUMNS),
        "measures": pd.concat(measures, ignore_index=True),
        "checks": pd.concat(likeness, ignore_index=True),
        "controls": controls.table(),
    }
    return Outputs(tables, images), notes


def _about_gap(graph: Graph, gap: np.ndarray, atlas: Measurements) -> dict[str, object]:
    vertices = np.flatnonzero(gap)
    if graph.anatomy.positions is not None:
        offsets = graph.positions[gap] - graph.positions[gap].mean(axis=0)
        vertices = vertices[np.argsort(np.linalg.norm(offsets, axis=1))]
    place = place_of(atlas, graph, vertices[0])
    where = place["place"] or f"x, y, z = {', '.join(f'{place[axis]:.0f}' for axis in 'xyz')} mm"
    return {"gap_size": graph.anatomy.sizes[gap].sum(), "gap_place": where}


def _without_themselves(
    controls: Controls, person: str, values: np.ndarray
) -> tuple[Controls, list[str]]:
    """Someone who is in the reference would be compared with themselves, and seem too normal."""
    vertices = slice(None, None, max(1, len(values) // 200))
    is_copy = np.isclose(controls.scans.maps[:, vertices], values[vertices], 1e-4, 0, True).all(
        axis=1
    )
    is_named = not re.fullmatch(r"image\d+", person)
    namesakes = [
        n for n, other in enumerate(controls.scans.ids) if person_key(other) == person_key(person)
    ]
    same = np.flatnonzero(is_copy).tolist()
    if is_named:
        same += namesakes
    if not same:
        return controls, []
    how = "has this very map" if is_copy.any() else "has this person's id"
    count = len(controls.scans.ids) - 1
    note = f"The control {controls.scans.ids[same[0]]} {how}, and was left out of the reference."
    if too_few_controls(count):
        note += f" The other {count} cannot reach p < 0.05."
    return controls.without(same[0]), [note]


def _measure_deviations(
    controls: Controls, measures: pd.DataFrame, regressors: np.ndarray
) -> pd.DataFrame:
    """Give each measure's z, and the share of the controls whose own z is lower."""
    z = controls.measures.deviation(regressors, for_tests(measures)[0])[1]
    below, known = (
        (controls.measures_z < z).sum(axis=0),
        np.isfinite(controls.measures_z).sum(axis=0),
    )
    table = measures.columns.to_frame(False, ["measure", "region", "band"])
    table["band"] = table["band"].where(table["band"] > 0).astype("Int64")
    table.insert(0, "participant_id", measures.index[0])
    percentile = 100 * (below + 0.5) / (known + 1)
    return table.assign(value=measures.iloc[0].to_numpy(), z_score=z, percentile=percentile)[
        np.isfinite(z)
    ]


def _deviation_images(
    stem: str, deviation: Deviation, placement: Placement, controls: Controls
) -> Iterator[tuple[str, BandImage]]:
    placed, widths = placement.elements >= 0, controls.reference.widths
    lengths = [None if np.isnan(width.fwhm) else width.fwhm for width in widths]
    names = [f"width {n}" if mm is None else f"FWHM {mm:g} mm" for n, mm in enumerate(lengths)]
    for image, z in deviation.z.items():
        what = "the map" if image == "map" else "the map less its mirror image"
        text = f"z of {what} against the controls, with a volume for each width of smoothing."
        volumes = Volumes(z[:, placed].astype(np.float32), len(z), names=names)
        yield (
            z_name(stem, image),
            BandImage(placement, placed, volumes, text, (), {"FWHM": lengths}),
        )
    effect = Volumes([deviation.effect[placed].astype(np.float32)], 1)
    text = "The map less what the controls lead one to expect, unsmoothed."
    yield f"{stem}_desc-map_effect", BandImage(placement, placed, effect, text)
