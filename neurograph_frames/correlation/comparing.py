"""Compares a cohort's effect with reference maps or another cohort's, and makes the result."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from ..cohort.common_anatomy import fingerprint
from ..errors import InputError, held_warnings
from ..io.frames import frame_content
from ..io.images.image import Volumes
from ..measures.bands import Bands
from ..model.mirroring import affected_side
from ..progress import progress
from ..resources import serial_blas
from ..results.cohort_images import image_stems
from ..results.cohort_record import CohortFacts
from ..results.record import CORRELATIONS
from ..results.result import BandImage, Outputs, Result, measured_cohort, new_record
from ..settings import Settings
from ..signals.source import Source
from .bands import SharedBands
from .coupling import coupling
from .effect import Effect
from .reading import LEAST_OVERLAP, read_references
from .spatial_null import SpatialNull
from .with_cohort import correlations_of_effects
from .with_maps import References, correlations

EFFECT_IMAGE = "effect_desc-compared_map"
_ONE_SIGNED = 0.8
"""The mean sign of an effect that has one sign in nine tenths of the map."""


def compare_with_maps(
    cohort: Result, sources: Sequence[Source], contrast: str | None, reading: Mapping[str, Any]
) -> Result:
    """Correlate a contrast's effect with each map. ``reading`` has the settings for their files."""
    effect, settings = Effect.of(cohort, contrast), Settings(**reading, signal_type="maps")
    with held_warnings() as messages, serial_blas():
        with progress("Reading the references"):
            maps = read_references(cohort.graph, sources, settings, effect.covered)
        null = _null_on(cohort, effect, np.isfinite(sum(maps.values(), np.zeros(1))))
        with progress("Correlating"):
            values = np.column_stack(list(maps.values()))[null.bands.graph.inside]
            table, effect_map = correlations(effect, References(list(maps), values, null))
    context = {"sources": [name for source in sources for name in source.citations]}
    shown = np.column_stack([effect_map, values])
    return _result(cohort, effect, null.bands, {"correlations": table}, shown, context, messages)


def compare_cohorts(
    cohort: Result, other: Result, contrast: str | None, other_contrast: str | None
) -> Result:
    """Correlate two cohorts' effects and, if they are the same people, test their coupling."""
    first, second = (
        Effect.of(cohort, contrast),
        Effect.of(other, other_contrast, "--other-contrast"),
    )
    if len({fingerprint(one.graph.anatomy.state()) for one in (cohort, other)}) > 1:
        raise InputError("These two results lie on different graphs. Run both cohorts on one.")
    facts = [CohortFacts.of(one.record) for one in (cohort, other)]
    if len({affected_side(of_cohort.flip_by) for of_cohort in facts}) > 1:
        raise InputError(
            "These cohorts were not mirrored alike, so their sides do not match. Give both the same"
            " side in --flip-by."
        )
    with held_warnings() as messages, serial_blas(), progress("Correlating"):
        null = _null_on(cohort, first, second.covered)
        table, shown = correlations_of_effects(first, second, second.contrast.name, null)
        tables = {"correlations": table}
        if (coupled := coupling(first, second, null.bands, null.seed)) is not None:
            tables["coupling"] = coupled
    context = {"other": _about(other, second)}
    return _result(cohort, first, null.bands, tables, shown, context, messages)


def _null_on(cohort: Result, effect: Effect, covered: np.ndarray) -> SpatialNull:
    inside = effect.covered & covered
    if inside.sum() < LEAST_OVERLAP * effect.covered.sum():
        raise InputError(
            f"The maps to compare share only {inside.sum() / effect.covered.sum():.0%} of where the"
            " cohort has data, and a correlation needs half. Leave out those that cover least."
        )
    bands = SharedBands.on(cohort.graph, inside, cohort.bands.frame)
    return SpatialNull(bands, cohort.settings.random_seed)


def _about(cohort: Result, effect: Effect) -> dict[str, Any]:
    """Keep what the page tells of a contrast, and nothing of any one person."""
    contrast, facts = effect.contrast, CohortFacts.of(cohort.record)
    question = {"kind": contrast.kind, "terms": list(contrast.terms)}
    kept = CohortFacts(**asdict(effect.study.model), questions={contrast.name: question})
    return {
        "contrast": contrast.name,
        "facts": asdict(kept),
        "n": int(contrast.design.involved.sum()),
        "least_p": effect.study.least_p(contrast),
        "units": replace(facts, questions=kept.questions).effect_units(contrast.name),
    }


def _result(
    cohort: Result,
    effect: Effect,
    bands: SharedBands,
    tables: dict[str, pd.DataFrame],
    maps: np.ndarray,
    context: dict[str, Any],
    messages: Sequence[str],
) -> Result:
    """``maps`` has the effect, and then each reference, in its columns."""
    placement, inside = measured_cohort(cohort, "be compared").placement, bands.graph.inside
    assert placement is not None
    references = list(dict.fromkeys(tables["correlations"]["reference"]))
    # An underscore would become a code. Spaces at the end keep names apart, and leave no trace.
    words = [name.replace("_", " ") + " " * number for number, name in enumerate(references)]
    stems = zip(references, image_stems("", "reference", words).values(), strict=True)
    names = {name: f"{stem}_desc-compared_map" for name, stem in stems}
    described = {EFFECT_IMAGE: f"The effect of '{effect.contrast.name}'"}
    described |= {image: f"The reference '{name}'" for name, image in names.items()}
    images = {
        name: BandImage(
            placement,
            inside,
            Volumes([values.astype(np.float32)], 1),
            f"{text}, where it was compared.",
        )
        for (name, text), values in zip(described.items(), maps.T, strict=True)
    }
    context = context | {"kind": CORRELATIONS, "effect": _about(cohort, effect), "images": names}
    lean = np.sign(maps[:, 0]).mean()
    context["effect"]["sign"] = int(np.sign(lean)) if abs(lean) > _ONE_SIGNED else 0
    context["share"] = float(inside.mean())
    record = new_record(cohort.graph, cohort.settings, [], messages, context)
    frame = Bands(bands.frame, frame_content(bands.frame), {})
    tables = {name: table.astype({"band": "Int64"}) for name, table in tables.items()}
    return Result(record, cohort.graph, frame, cohort.energy, Outputs(tables, images))
