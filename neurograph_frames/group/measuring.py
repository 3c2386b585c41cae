"""Measures a cohort's inputs in its bands, and keeps what its tests need of each."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..graphs.anatomy import Anatomy, matching_vertices
from ..graphs.graph import Graph
from ..io.scratch import Scratch, in_blocks, release_pages
from ..progress import progress
from ..resources import imap_threads
from ..settings import Settings
from ..spectral.frame import Frame
from ..stats.decomposition import CentredMaps, Comparison, compare_sides, shared_by
from ..stats.events import event_tables
from ..stats.laterality import laterality_columns, source_table
from ..stats.levels import LEVELS, measure_levels
from ..stats.measures import MEASURES, SIDED, measure_map, measure_parts
from ..stats.seed_pairs import network_table, with_seed_pairs
from ..stats.sides import mean_of_known, ratio
from .checks import measure_checks
from .confinement import measure_confinement
from .inputs import CohortInputs, InputFacts, covered_in
from .regions import Regions
from .repeats import RepeatSets

NEGATIVE_SHARE = "negative_share"
_FEW_NEGATIVE = 0.02
_NOISE_FLOOR = 0.1
"""Of a denominator with its noise: the least that one person's noise-free one is taken to be."""


@dataclass(frozen=True)
class Measurements:
    """Of each input. If one holds several maps, their measures and images are averaged."""

    inputs: list[InputFacts]
    regions: list[str]
    measures: dict[str, np.ndarray]
    """Measures, levels and checks, each (n_inputs, n_regions, n_bands or 1).

    ``reflected/`` before a name means by the second mirror. With repeats, ``top/`` and
    ``bottom/`` are a measure's parts, and ``single/`` is what one input gives alone.
    ``confinement`` describes those by which regions are checked.
    """
    images: np.ndarray
    """(n_inputs, 2 or 3, n_bands, n_vertices): band maps, then laterality by each mirror."""
    maps: np.ndarray
    """As in ``CohortInputs``."""
    mask: np.ndarray | None
    """None if each input was measured on its own coverage."""
    membership: np.ndarray
    """(n_regions, n_vertices)."""
    repeats: RepeatSets = field(default_factory=list)

    @property
    def n_bands(self) -> int:
        return int(self.images.shape[2])

    @cached_property
    def covered(self) -> np.ndarray:
        return covered_in(self.maps)

    @property
    def has_both_signs(self) -> bool:
        """Whether the maps are statistics or contrasts. Thickness and uptake have one sign."""
        if (shares := self.measures.get(NEGATIVE_SHARE)) is None:
            return False
        return bool(_FEW_NEGATIVE < shares.mean() < 1 - _FEW_NEGATIVE)

    def blocks(self) -> Iterator[slice]:
        """Go through the inputs, some at a time."""
        return in_blocks(len(self.maps), 2 * self.maps.shape[2])

    def band_maps(self, band: int, kind: int = 0, inside: np.ndarray | None = None) -> np.ndarray:
        """Copy one of each input's ``images`` in a band (from 0): (n_inputs, n_inside)."""
        size = self.images.shape[3] if inside is None else int(inside.sum())
        found = Scratch(is_brief=True).empty((len(self.images), size))
        for rows in self.blocks():
            own = self.images[rows, kind, band]
            found[rows] = own if inside is None else np.compress(inside, own, axis=1)
        return found

    def masked_maps(self, rows: slice = slice(None), columns: slice = slice(None)) -> np.ndarray:
        inside = True if self.mask is None else self.mask[columns]
        return np.where(inside, self.maps[rows, 0, columns], np.nan)

    def subset(self, rows: Sequence[int]) -> "Measurements":
        if len(rows) == len(self.inputs):
            return self
        images, maps = (
            Scratch().empty((len(rows), *own.shape[1:]), own.dtype)
            for own in (self.images, self.maps)
        )
        for some in in_blocks(len(rows), self.images[0].size):
            images[some], maps[some] = self.images[rows[some]], self.maps[rows[some]]
        places = {row: place for place, row in enumerate(rows)}
        # An input that is gone becomes −1, and so marks its set as no longer what was measured.
        sets = [[[places.get(n, -1) for n in one] for one in own] for own in self.repeats]
        return replace(
            self,
            inputs=[self.inputs[row] for row in rows],
            measures={name: values[list(rows)] for name, values in self.measures.items()},
            images=images,
            maps=maps,
            repeats=[own for own in sets if max(chain(*own)) >= 0],
        )


class _OneMap(NamedTuple):
    comparison: Comparison
    measures: dict[str, np.ndarray]
    images: np.ndarray
    unfiltered: dict[str, np.ndarray]
    """Its input's levels and checks, if it is the first of that input's maps."""


def measure_inputs(
    inputs: CohortInputs,
    frame: Frame,
    settings: Settings,
    regions: Regions,
    mask: np.ndarray | None,
    repeats: RepeatSets,
    chunks: Sequence[range] = (),
    check_regions: bool = True,
) -> Measurements:
    """Decompose each input and its mirror images inside a mask, and measure every region.

    Each of the ``chunks`` of inputs is measured apart, just as a job of its own would measure it.
    Only tests in regions need ``check_regions``.
    """
    whole, count, n_mirrors = inputs.graph, len(inputs.facts), inputs.maps.shape[1]
    sets, everything = repeats or [[[n]] for n in range(count)], np.ones(whole.n_vertices, bool)
    images = Scratch().empty((count, 1 + n_mirrors, frame.n_bands, whole.n_vertices))
    values, facts = [dict[str, np.ndarray]()] * count, list(inputs.facts)
    given = inputs, frame, settings, regions, everything if mask is None else mask
    with progress("Measuring", sum(len(s.rows) if s else 1 for s in inputs.signals)):
        for chunk in chunks or [range(count)]:
            own = [one for one in sets if one[0][0] in chunk]
            _measure_sets(*given, own, bool(repeats), images, values, facts)
            release_pages()
    measures = {name: np.array([one[name] for one in values]) for name in values[0]}
    if check_regions:
        are_maps = all(one.is_map for one in facts)
        inside = everything if mask is None else mask
        with progress("Measuring each region alone"):
            measures |= measure_confinement(
                whole, inputs.maps[:, 0], are_maps, frame, regions, inside
            )
    membership = np.array([everything if own is None else own for own in regions.values()])
    return Measurements(
        facts, list(regions), measures, images, inputs.maps, mask, membership, repeats
    )


def _measure_sets(
    inputs: CohortInputs,
    frame: Frame,
    settings: Settings,
    regions: Regions,
    inside: np.ndarray,
    sets: RepeatSets,
    are_repeats: bool,
    images: np.ndarray,
    values: list[dict[str, np.ndarray]],
    facts: list[InputFacts],
) -> None:
    """Fill in some inputs' places in the last three."""
    if not sets:
        return
    order = [(row, number) for row, own in enumerate(sets) for number in chain(*own)]
    masks, scratch = [inside & inputs.covered_by_all([*chain(*own)]) for own in sets], Scratch()
    mapping = imap_threads if all(facts[number].is_map for _, number in order) else map
    masked = [*mapping(lambda own: inputs.masked(own[1], masks[own[0]], settings, scratch), order)]
    runs, n_mirrors, waiting = [own.seed_run for own in masked], inputs.maps.shape[1], {}
    found = with_seed_pairs(compare_sides(masked, frame, settings), runs, frame, settings)

    def measure(numbered: tuple[int, Comparison]) -> _OneMap:
        (count, comparison), levels = numbered, {}
        if not count:
            place = comparison.input_index
            number = order[place][1]
            levels = _unfiltered(masked[place], inputs.maps[number], facts[number], regions)
        measures = _band_measures(comparison, regions, n_mirrors)
        return _OneMap(comparison, measures, _images(comparison, n_mirrors), levels)

    by_input = groupby(found, lambda comparison: comparison.input_index)
    maps = imap_threads(measure, chain.from_iterable(enumerate(own) for _, own in by_input))
    for place, own_maps in groupby(maps, lambda one: one.comparison.input_index):
        (row, number), of_maps, seeds, levels = order[place], [], [], dict[str, np.ndarray]()
        signals = inputs.signals[number]
        # A running mean, since seeds bring an image for every parcel.
        total, n_known = np.zeros((2, *images.shape[1:]), np.float32)
        for comparison, measures, image, unfiltered in own_maps:
            of_maps.append(measures)
            levels |= unfiltered
            known = np.isfinite(image)
            total, n_known = total + np.where(known, image, 0), n_known + known
            if comparison.seed_pair:
                seeds.append(laterality_columns(comparison))
        images[number] = ratio(total, n_known)
        values[number] = {n: mean_of_known(np.array([m[n] for m in of_maps])) for n in of_maps[0]}
        values[number] |= levels
        if signals is not None:
            tables = {"networks": network_table(source_table(signals, seeds))} if seeds else {}
            if signals.source.events is not None and comparison.volume_energy is not None:
                curves = event_tables(signals, comparison.volume_energy, settings.event_window)
                tables |= {"eventlocked": pd.concat(curves)} if curves else {}
            own: dict[str, Any] = {name: table.to_dict("list") for name, table in tables.items()}
            facts[number] = replace(facts[number], tables=own)
        if are_repeats:
            waiting[number] = comparison
            if len(waiting) == sum(map(len, sets[row])):
                _free_of_noise(sets[row], waiting, regions, values, images)
                waiting = {}


def join_measurements(
    parts: Iterable[tuple[Measurements, Anatomy]],
    count: int,
    common: Graph | None,
    mask: np.ndarray | None,
) -> Measurements:
    """Join ``count`` inputs that were measured apart, with their images on one graph or none."""
    found: list[Measurements] = []
    size, start, n_mirrors, repeats = common.n_vertices if common else 0, 0, 2, []
    regions: dict[str, np.ndarray] = {}
    for part, anatomy in parts:
        if not found:
            images = Scratch().empty((count, *part.images.shape[1:3], size))
            maps = Scratch().empty((count, part.maps.shape[1], size), float)
        places = matching_vertices(common.anatomy, anatomy) if common else np.zeros(0, int)
        is_same = np.array_equal(places, np.arange(part.maps.shape[2]))
        own, n_mirrors = slice(start, start + len(part.inputs)), min(n_mirrors, part.maps.shape[1])
        for joined, given, kinds in (
            (images, part.images, n_mirrors + 1),
            (maps, part.maps, n_mirrors),
        ):
            for target, one in zip(joined[own, :kinds], given[:, :kinds], strict=True):
                target[...] = one if is_same else np.where(places >= 0, one[..., places], np.nan)
        for name, inside in zip(part.regions, part.membership, strict=True):
            regions[name] = regions.get(name, False) | (inside[places] & (places >= 0))
        repeats += [[[start + n for n in one] for one in sets] for sets in part.repeats]
        start = own.stop
        release_pages()
        found.append(replace(part, images=images, maps=maps, membership=np.zeros(0)))

    def in_all_regions(part: Measurements, name: str) -> np.ndarray:
        given = part.measures[name]
        values = np.full((len(given), len(regions), given.shape[2]), np.nan)
        values[:, list(map(list(regions).index, part.regions))] = given
        return values

    names = [name for name in found[0].measures if all(name in part.measures for part in found)]
    measures = {name: np.concatenate([in_all_regions(p, name) for p in found]) for name in names}
    inputs, membership = (
        [one for part in found for one in part.inputs],
        np.array([*regions.values()]),
    )
    kept = images[:, : n_mirrors + 1], maps[:, :n_mirrors]
    return Measurements(inputs, list(regions), measures, *kept, mask, membership, repeats)


def _by_each_mirror(comparison: Comparison, n_mirrors: int) -> dict[str, Comparison]:
    second = replace(comparison, sides=comparison.reflected or comparison.sides)
    return {"": comparison} | ({"reflected/": second} if n_mirrors == 2 else {})


def _band_measures(
    comparison: Comparison, regions: Regions, n_mirrors: int
) -> dict[str, np.ndarray]:
    signed = {*SIDED, *(name for name, measure in MEASURES.items() if measure.is_signed)}
    return {
        mirror + name: values
        for mirror, own in _by_each_mirror(comparison, n_mirrors).items()
        for name, values in measure_map(
            own, regions.values(), sorted(signed) if mirror else MEASURES
        ).items()
    }


def _images(comparison: Comparison, n_mirrors: int) -> np.ndarray:
    inside = comparison.graph.inside
    images = np.full((1 + n_mirrors, len(comparison.bands), len(inside)), np.nan, np.float32)
    # A constant map was skipped, and its zeros are no measurement.
    if comparison.bands.any():
        images[0][:, inside] = comparison.bands
        for image, own in zip(
            images[1:], _by_each_mirror(comparison, n_mirrors).values(), strict=True
        ):
            image[...] = np.nan if own.sides is None else own.sides.image()
    return images


def _unfiltered(
    masked: CentredMaps, maps: np.ndarray, facts: InputFacts, regions: Regions
) -> dict[str, np.ndarray]:
    graph, (own, *reflections) = masked.graph, maps[:, masked.graph.inside]
    found = measure_levels(graph, own, regions.values())
    for reflection in reflections:
        second = measure_levels(graph, own, regions.values(), reflection)
        found |= {f"reflected/{name}": second[name] for name in LEVELS if LEVELS[name].is_sided}
    checks = measure_checks(masked, own, facts)
    of_whole = {f"check/{name}": value for name, value in checks.items()}
    of_whole[NEGATIVE_SHARE] = float((own < 0).mean())
    return found | {name: np.full((len(regions), 1), value) for name, value in of_whole.items()}


def _free_of_noise(
    repeats: list[list[int]],
    comparisons: dict[int, Comparison],
    regions: Regions,
    values: list[dict[str, np.ndarray]],
    images: np.ndarray,
) -> None:
    """Give all of one set's inputs the measures and laterality images of what its repeats share."""
    rows, has_two = list(comparisons), len(repeats) > 1
    shared = shared_by([[comparisons[n] for n in one] for one in repeats * (1 if has_two else 2)])
    found, noisy = dict[str, np.ndarray](), measure_parts(comparisons[rows[0]], regions.values())
    for kind, (mirror, own) in enumerate(_by_each_mirror(shared, images.shape[1] - 1).items(), 1):
        images[rows, kind] = own.sides.excess() if own.sides and has_two else np.nan
        for name, parts in measure_parts(own, regions.values()).items():
            top, bottom = (parts if has_two else parts * np.nan).swapaxes(0, 1)
            if not mirror or MEASURES[name].is_signed:
                found |= {f"{mirror}top/{name}": top, f"{mirror}bottom/{name}": bottom}
                quotient = ratio(top, np.maximum(bottom, _NOISE_FLOOR * noisy[name][:, 1]))
                found[mirror + name] = top if (bottom == 1).all() else quotient.clip(-1, 1)
    found["abs_li"] = np.abs(found["li"])
    for row in rows:
        values[row] |= {f"single/{name}": values[row][name] for name in MEASURES} | found
