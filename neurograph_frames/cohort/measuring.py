"""Measures a cohort's inputs in its bands, and keeps what its tests need of each."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..io.scratch import Scratch
from ..measures.band_measures import MEASURES, SIDED, measure_map, measure_parts
from ..measures.decomposition import CentredMaps, Comparison, compare_sides, shared_by
from ..measures.events import event_tables
from ..measures.laterality import laterality_columns, source_table
from ..measures.levels import LEVELS, measure_levels
from ..measures.seed_pairs import network_table, with_seed_pairs
from ..measures.sides import mean_of_known, ratio
from ..model.study import RepeatSets
from ..progress import progress
from ..resources import imap_threads
from ..settings import Settings
from ..signals.signals import Signals
from ..spectral.frame import Frame
from .confinement import measure_confinement
from .inputs import CohortInputs, InputFacts
from .measurements import NEGATIVE_SHARE, Measurements
from .regions import Regions
from .scan_checks import measure_checks

_NOISE_FLOOR = 0.1
"""Of a denominator with its noise: the least that one person's noise-free one is taken to be."""


class _OneMap(NamedTuple):
    comparison: Comparison
    measures: dict[str, np.ndarray]
    images: np.ndarray
    unfiltered: dict[str, np.ndarray]
    """Its input's levels and checks, if it is the first of that input's maps."""


class _MeanOfMaps(NamedTuple):
    """An input's measures and images, averaged over its maps."""

    measures: dict[str, np.ndarray]
    images: np.ndarray
    seed_columns: list[dict[str, Any]]
    last: Comparison

    @classmethod
    def of(cls, maps: Iterable[_OneMap]) -> "_MeanOfMaps":
        each, seed_columns, levels = [], [], dict[str, np.ndarray]()
        # A running sum, since seeds bring an image for every parcel.
        total = n_known = np.zeros((), np.float32)
        for comparison, measures, images, unfiltered in maps:
            each.append(measures)
            levels |= unfiltered
            is_known = np.isfinite(images)
            total, n_known = total + np.where(is_known, images, 0), n_known + is_known
            if comparison.seed_pair:
                seed_columns.append(laterality_columns(comparison))
        means = {
            name: mean_of_known(np.array([of_map[name] for of_map in each])) for name in each[0]
        }
        return cls(means | levels, ratio(total, n_known), seed_columns, comparison)


def measure_inputs(
    inputs: CohortInputs,
    frame: Frame,
    settings: Settings,
    regions: Regions,
    mask: np.ndarray | None,
    repeats: RepeatSets,
    check_regions: bool = True,
) -> Measurements:
    """Decompose each input and its mirror images inside a mask, and measure every region.

    Only tests in regions need ``check_regions``.
    """
    graph, count, n_mirrors = inputs.graph, len(inputs.facts), inputs.maps.shape[1]
    everything = np.ones(graph.n_vertices, bool)
    inside = everything if mask is None else mask
    images = Scratch().empty((count, 1 + n_mirrors, frame.n_bands, graph.n_vertices))
    values, facts = dict[int, dict[str, np.ndarray]](), list(inputs.facts)
    sets = repeats or [[[number]] for number in range(count)]
    set_of = {number: members for members in sets for number in chain(*members)}
    waiting: dict[int, Comparison] = {}
    with progress("Measuring", sum(len(s.rows) if s else 1 for s in inputs.signals)):
        for number, maps in _measured_maps(inputs, sets, inside, frame, settings, regions):
            mean = _MeanOfMaps.of(maps)
            images[number], values[number] = mean.images, mean.measures
            if (signals := inputs.signals[number]) is not None:
                facts[number] = replace(facts[number], tables=_run_tables(signals, mean, settings))
            if repeats:
                waiting[number] = mean.last
                if len(waiting) == sum(map(len, set_of[number])):
                    _free_of_noise(set_of[number], waiting, regions, values, images)
                    waiting = {}
    measures = {name: np.array([values[n][name] for n in range(count)]) for name in values[0]}
    if check_regions:
        are_maps = all(about.is_map for about in facts)
        with progress("Measuring each region alone"):
            measures |= measure_confinement(
                graph, inputs.maps[:, 0], are_maps, frame, regions, inside
            )
    membership = np.array([everything if region is None else region for region in regions.values()])
    return Measurements(
        facts, list(regions), measures, images, inputs.maps, mask, membership, repeats
    )


def _measured_maps(
    inputs: CohortInputs,
    sets: RepeatSets,
    mask: np.ndarray,
    frame: Frame,
    settings: Settings,
    regions: Regions,
) -> Iterator[tuple[int, Iterator[_OneMap]]]:
    """Give each input's number and its maps, set by set. A set's inputs share one coverage."""
    coverages = [mask & inputs.covered_by_all([*chain(*members)]) for members in sets]
    order = [(number, n) for n, members in enumerate(sets) for number in chain(*members)]
    scratch, n_mirrors = Scratch(), inputs.maps.shape[1]

    def cut(place: int) -> CentredMaps:
        number, set_number = order[place]
        return inputs.masked(number, coverages[set_number], settings, scratch)

    # Time series are too large to be copied side by side.
    mapping = imap_threads if all(facts.is_map for facts in inputs.facts) else map
    masked = list(mapping(cut, range(len(order))))
    runs = [maps.seed_run for maps in masked]
    comparisons = with_seed_pairs(compare_sides(masked, frame, settings), runs, frame, settings)

    def measure(numbered: tuple[int, Comparison]) -> _OneMap:
        (volume, comparison), levels = numbered, {}
        if volume == 0:
            place = comparison.input_index
            number = order[place][0]
            levels = _levels_and_checks(
                masked[place], inputs.maps[number], inputs.facts[number], regions
            )
        measures = _band_measures(comparison, regions, n_mirrors)
        return _OneMap(comparison, measures, _images(comparison, n_mirrors), levels)

    by_input = groupby(comparisons, lambda comparison: comparison.input_index)
    measured = imap_threads(measure, chain.from_iterable(enumerate(maps) for _, maps in by_input))
    for place, maps in groupby(measured, lambda of_map: of_map.comparison.input_index):
        yield order[place][0], maps


def _run_tables(
    signals: Signals, mean: _MeanOfMaps, settings: Settings
) -> dict[str, dict[str, list[Any]]]:
    """Give a run's tables of networks and of events, where it has seeds or events."""
    tables, energy = {}, mean.last.volume_energy
    if mean.seed_columns:
        tables["networks"] = network_table(source_table(signals, mean.seed_columns))
    if signals.source.events is not None and energy is not None:
        curves = event_tables(signals, energy, settings.event_window)
        if curves:
            tables["eventlocked"] = pd.concat(curves)
    return {name: table.to_dict("list") for name, table in tables.items()}


def _by_each_mirror(comparison: Comparison, n_mirrors: int) -> dict[str, Comparison]:
    second = replace(comparison, sides=comparison.reflected or comparison.sides)
    return {"": comparison} | ({"reflected/": second} if n_mirrors == 2 else {})


def _band_measures(
    comparison: Comparison, regions: Regions, n_mirrors: int
) -> dict[str, np.ndarray]:
    signed = {*SIDED, *(name for name, measure in MEASURES.items() if measure.is_signed)}
    return {
        mirror + name: values
        for mirror, by_mirror in _by_each_mirror(comparison, n_mirrors).items()
        for name, values in measure_map(
            by_mirror, regions.values(), sorted(signed) if mirror else MEASURES
        ).items()
    }


def _images(comparison: Comparison, n_mirrors: int) -> np.ndarray:
    inside = comparison.graph.inside
    images = np.full((1 + n_mirrors, len(comparison.bands), len(inside)), np.nan, np.float32)
    # A constant map was skipped, and its zeros are no measurement.
    if comparison.bands.any():
        images[0][:, inside] = comparison.bands
        for image, by_mirror in zip(
            images[1:], _by_each_mirror(comparison, n_mirrors).values(), strict=True
        ):
            image[...] = np.nan if by_mirror.sides is None else by_mirror.sides.image()
    return images


def _levels_and_checks(
    masked: CentredMaps, maps: np.ndarray, facts: InputFacts, regions: Regions
) -> dict[str, np.ndarray]:
    graph, (values, *reflections) = masked.graph, maps[:, masked.graph.inside]
    levels = measure_levels(graph, values, regions.values())
    for reflection in reflections:
        second = measure_levels(graph, values, regions.values(), reflection)
        levels |= {f"reflected/{name}": second[name] for name in LEVELS if LEVELS[name].is_sided}
    checks = measure_checks(masked, values, facts)
    of_whole = {f"check/{name}": value for name, value in checks.items()}
    of_whole[NEGATIVE_SHARE] = float((values < 0).mean())
    return levels | {name: np.full((len(regions), 1), value) for name, value in of_whole.items()}


def _free_of_noise(
    repeats: list[list[int]],
    comparisons: dict[int, Comparison],
    regions: Regions,
    values: dict[int, dict[str, np.ndarray]],
    images: np.ndarray,
) -> None:
    """Give all of one set's inputs the measures and laterality images of what its repeats share."""
    rows, has_two = list(comparisons), len(repeats) > 1
    by_repeat = [[comparisons[n] for n in repeat] for repeat in repeats]
    # A lone repeat is paired with itself for the shapes alone: its values become NaN.
    shared = shared_by(by_repeat if has_two else by_repeat * 2)
    noise_free, noisy = (
        dict[str, np.ndarray](),
        measure_parts(comparisons[rows[0]], regions.values()),
    )
    for kind, (mirror, by_mirror) in enumerate(
        _by_each_mirror(shared, images.shape[1] - 1).items(), 1
    ):
        images[rows, kind] = by_mirror.sides.excess() if by_mirror.sides and has_two else np.nan
        for name, parts in measure_parts(by_mirror, regions.values()).items():
            top, bottom = (parts if has_two else parts * np.nan).swapaxes(0, 1)
            if not mirror or MEASURES[name].is_signed:
                noise_free |= {f"{mirror}top/{name}": top, f"{mirror}bottom/{name}": bottom}
                quotient = ratio(top, np.maximum(bottom, _NOISE_FLOOR * noisy[name][:, 1]))
                noise_free[mirror + name] = top if (bottom == 1).all() else quotient.clip(-1, 1)
    noise_free["abs_li"] = np.abs(noise_free["li"])
    for row in rows:
        values[row] |= {f"single/{name}": values[row][name] for name in MEASURES} | noise_free
