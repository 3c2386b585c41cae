"""Reads and measures the maps of the people to compare, just as the controls' were."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..cohort.inputs import CohortInputs
from ..cohort.measurements import Measurements
from ..cohort.measuring import measure_inputs
from ..cohort.regions import WHOLE
from ..errors import InputError, held_warnings, named, warn
from ..results.result import Result
from ..settings import SETTING_NAMES, flag_name
from ..signals.missing import IMPOSSIBLE_ZEROS
from ..signals.reading import read_sources
from ..signals.source import Source
from .comparability import (
    check_treatment,
)
from .controls import Controls, cohort_of_controls
from .gaps import with_cavities


def measure_like_controls(
    reference: Result, sources: Sequence[Source], controls: Controls
) -> tuple[Measurements, np.ndarray]:
    """Read and measure new maps as the controls' were. Also gives them with any reflections."""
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
    # Only scores need a reflection, and they are for single maps.
    are_maps = all(facts.is_map for facts in theirs.inputs)
    inputs = CohortInputs.of(signals, settings, reflect=are_maps and theirs.maps.shape[1] > 1)
    for facts in inputs.facts:
        check_treatment(facts, theirs.inputs)
    is_expected = np.isfinite(controls.scans.maps).all(axis=0)
    inputs = with_cavities(inputs, sources, settings, is_expected)
    # A person's gaps are told with their result.
    warn(*(message for message in messages if IMPOSSIBLE_ZEROS not in message))
    regions = dict(zip(theirs.regions, theirs.membership, strict=True)) | {WHOLE: None}
    frame, mask = reference.bands.frame, theirs.mask
    unreflected = replace(inputs, maps=inputs.maps[:, :1])
    measured = measure_inputs(unreflected, frame, settings, regions, mask, [], check_regions=False)
    return measured, inputs.maps


def rows_with_data(rows: list[int], measured: Measurements, mask: np.ndarray | None) -> list[int]:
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
