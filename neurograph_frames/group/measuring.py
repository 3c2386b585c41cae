"""Measures a cohort's inputs in its bands, and keeps what its tests need of each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ..graphs.anatomy import Anatomy, matching_vertices
from ..io.scratch import Scratch
from ..settings import Settings
from ..signals.signals import Signals
from ..spectral.frame import Frame
from ..stats.decomposition import Comparison, compare_sides
from ..stats.events import event_tables
from ..stats.laterality import LateralityColumns, network_shares, source_table
from ..stats.measures import MEASURES, measure_map
from ..stats.sides import mean_of_known, ratio
from .regions import Regions

IMAGES = ("map", "laterality")


@dataclass(frozen=True)
class MeasuredInput:
    stem: str
    citations: list[str]
    coverage: dict[str, float | None]
    is_series: bool
    is_corrected: bool
    tables: dict[str, dict[str, list[Any]]]
    """The columns of ``eventlocked`` and ``networks``, where the input has events or seeds."""


@dataclass(frozen=True)
class Measurements:
    """Of each input. If one holds several maps, their measures and images are averaged."""

    inputs: list[MeasuredInput]
    regions: list[str]
    measures: dict[str, np.ndarray]
    """Each has shape (n_inputs, n_regions, n_bands)."""
    images: np.ndarray
    """(n_inputs, len(IMAGES), n_bands, n_vertices), with NaN where data are missing."""

    @property
    def n_bands(self) -> int:
        return int(self.images.shape[2])

    def band_images(self, kind: str, band: int) -> np.ndarray:
        """Each input's image of a kind in a band (from 0): (n_inputs, n_vertices)."""
        return np.array(self.images[:, IMAGES.index(kind), band])

    def subset(self, rows: Sequence[int]) -> "Measurements":
        if len(rows) == len(self.inputs):
            return self
        images = Scratch().empty((len(rows), *self.images.shape[1:]))
        for image, row in zip(images, rows, strict=True):
            image[...] = self.images[row]
        measures = {name: values[list(rows)] for name, values in self.measures.items()}
        return Measurements([self.inputs[row] for row in rows], self.regions, measures, images)


def measure_inputs(
    inputs: Sequence[Signals], frame: Frame, settings: Settings, regions: Regions
) -> Measurements:
    """Decompose each input and its mirror image, and measure them in every region."""
    whole, described = inputs[0].whole_graph, []
    measures = {name: np.empty((len(inputs), len(regions), frame.n_bands)) for name in MEASURES}
    images = Scratch().empty((len(inputs), len(IMAGES), frame.n_bands, whole.n_vertices))
    columns = LateralityColumns(whole, frame, settings)
    found = compare_sides(inputs, frame, settings)
    for number, own in groupby(found, lambda comparison: comparison.input_index):
        signals, of_maps, seeds, tables = inputs[number], [], [], {}
        # A running mean, since seeds bring an image for every parcel.
        total, count = np.zeros((2, *images.shape[1:]), np.float32)
        for comparison in own:
            of_maps.append(measure_map(comparison, regions.values()))
            known = np.isfinite(image := _images(comparison))
            total, count = total + np.where(known, image, 0), count + known
            if signals.parcels and comparison.sides:
                seeds.append(columns.of(comparison))
        images[number] = ratio(total, count)
        for name, values in measures.items():
            values[number] = mean_of_known(np.array([one[name] for one in of_maps]))
        if seeds:
            tables["networks"] = network_shares(source_table(signals, seeds))
        if signals.source.events is not None and comparison.volume_energy is not None:
            curves = event_tables(signals, comparison.volume_energy, settings.event_window)
            tables |= {"eventlocked": pd.concat(curves)} if curves else {}
        described.append(
            MeasuredInput(
                signals.source.stem,
                signals.source.citations,
                signals.details["coverage"],
                signals.is_series,
                whole.anatomy.mirror.is_sound,
                {name: table.to_dict("list") for name, table in tables.items()},
            )
        )
    return Measurements(described, list(regions), measures, images)


def join_measurements(
    parts: Iterable[tuple[Measurements, Anatomy]], count: int, common: Anatomy | None
) -> Measurements:
    """Join ``count`` inputs that were measured apart, with their images on one anatomy or none."""
    found: list[Measurements] = []
    size, start = 0 if common is None else len(common.elements), 0
    for part, anatomy in parts:
        if not found:
            images = Scratch().empty((count, *part.images.shape[1:3], size))
        if common is not None:
            places, own = matching_vertices(common, anatomy), slice(start, start + len(part.inputs))
            images[own], start = np.where(places >= 0, part.images[..., places], np.nan), own.stop
        found.append(replace(part, images=images))
    regions = list(dict.fromkeys(name for part in found for name in part.regions))

    def in_all_regions(part: Measurements, name: str) -> np.ndarray:
        values = np.full((len(part.inputs), len(regions), part.n_bands), np.nan)
        values[:, list(map(regions.index, part.regions))] = part.measures[name]
        return values

    measures = {n: np.concatenate([in_all_regions(p, n) for p in found]) for n in found[0].measures}
    return Measurements([one for part in found for one in part.inputs], regions, measures, images)


def _images(comparison: Comparison) -> np.ndarray:
    inside = comparison.graph.inside
    images = np.full((2, len(comparison.bands), len(inside)), np.nan, np.float32)
    # A constant map was skipped, and its zeros are no measurement.
    if comparison.bands.any():
        images[0][:, inside] = comparison.bands
        images[1] = np.nan if comparison.sides is None else comparison.sides.image()
    return images
