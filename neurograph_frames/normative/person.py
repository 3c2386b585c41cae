"""One person's rows of each table, their images, and the messages about their scan.

The band measures get the single-case z of ``norms`` (Crawford and Garthwaite, 2006) and a
percentile among the controls, which are descriptive and uncorrected.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..cohort.measurements import Measurements
from ..cohort.storage import Cohort
from ..graphs.graph import Graph
from ..inference.places import place_of
from ..io.images.image import Volumes
from ..model.regression import ALPHA
from ..results.result import BandImage
from ..signals.sampling import Placement
from .comparability import (
    away_from_foci,
    scan_warnings,
    table_of_checks,
)
from .controls import Controls, for_tests, rows_of_same_person
from .deviation import Deviation, compare
from .gaps import unusual_gap
from .ranking import too_few_controls
from .scans import Scans

_P_COLUMNS = ["p", "p_focal", "p_diffuse", "p_map", "p_asymmetry"]


@dataclass(frozen=True)
class PersonResult:
    tables: dict[str, pd.DataFrame]
    """Their rows of each table, by its name."""
    images: dict[str, BandImage]
    messages: list[str]


def compare_person(
    controls: Controls, scans: Scans, number: int, regressors: np.ndarray, cohort: Cohort, stem: str
) -> PersonResult:
    """Hold one of ``scans`` against the controls. Their files start with ``stem``."""
    person, values, atlas = scans.ids[number], scans.maps[number], cohort.measurements
    others, messages = _without_themselves(controls, person, values)
    graph = others.reference.graph
    deviation = compare(others.reference, values, regressors, atlas)
    checks = table_of_checks(others.scans.checks, scans.checks.iloc[[number]])
    checks = away_from_foci(checks, graph, others.scans, values, deviation.affected)
    messages += scan_warnings(others.scans, scans, number, checks)
    row = {"participant_id": person} | _summary(deviation, others, len(messages))
    if (gap := unusual_gap(graph, others.scans.maps, values)) is not None:
        row |= _about_gap(graph, gap, atlas)
        # What could not be tested may be the lesion, so the rest cannot clear this person.
        row["p"] = deviation.p["p"] if deviation.p["p"] < ALPHA else np.nan
    measures = scans.measures.iloc[[number]][others.scans.measures.columns]
    tables = {
        "deviations": pd.DataFrame([row]),
        "foci": deviation.foci.assign(participant_id=person),
        "diffuse": deviation.diffuse.assign(participant_id=person),
        "measures": _measure_deviations(others, measures, regressors),
        "checks": checks,
    }
    assert cohort.placement is not None
    images = dict(_deviation_images(stem, deviation, cohort.placement, others))
    return PersonResult(tables, images, messages)


def z_name(stem: str, image: str) -> str:
    return f"{stem}_desc-{image}_zstat"


def _summary(deviation: Deviation, controls: Controls, n_messages: int) -> dict[str, object]:
    return {
        **{name: deviation.p.get(name, np.nan) for name in _P_COLUMNS},
        "kind": deviation.kind,
        "n_controls": len(controls.reference.spreads),
        "spread": deviation.spread,
        "largest_z": deviation.largest_z,
        "n_reaching": deviation.n_reaching,
        "n_doubts": n_messages,
        "gap_size": 0.0,
        "gap_place": None,
    }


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
    scans = controls.scans
    copies, namesakes = rows_of_same_person(scans.ids, scans.maps, person, values[None])
    if not (same := copies + namesakes):
        return controls, []
    how = "has this very map" if copies else "has this person's id"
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
