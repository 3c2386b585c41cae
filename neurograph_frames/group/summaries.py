"""What the group level keeps of each input, once it is decomposed with the cohort's frame."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ..graphs.anatomy import Anatomy, matching_vertices
from ..settings import Settings
from ..signals.signals import Signals
from ..spectral.frame import Frame
from ..stats.comparison import Comparison, compare_sides
from ..stats.events import event_tables
from ..stats.laterality import Tester, network_shares, source_table
from .measures import MEASURES, Place
from .regions import Regions


@dataclass(frozen=True)
class Summary:
    """One input. If it holds several maps, their measures and images are averaged."""

    source: str
    regions: list[str]
    measures: dict[str, np.ndarray]
    """Each has shape (n_regions, n_bands)."""
    images: dict[str, np.ndarray]
    """``map`` and ``laterality``, (n_bands, n_vertices), with NaN where data are missing."""
    tables: dict[str, dict[str, list[Any]]]
    """The columns of ``eventlocked`` and ``networks``, where the input has events or seeds."""
    coverage: dict[str, float | None]
    is_series: bool
    is_corrected: bool

    def state(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def moved(self, own: Anatomy, common: Anatomy | None) -> "Summary":
        """With its images on another anatomy's vertices, or with none."""
        found = None if common is None else matching_vertices(common, own)
        images = {
            name: np.where(found >= 0, image[:, found], np.nan)
            for name, image in self.images.items()
            if found is not None
        }
        return replace(self, images=images)


def summarize(
    inputs: Sequence[Signals], frame: Frame, settings: Settings, regions: Regions
) -> Iterator[Summary]:
    whole = inputs[0].whole_graph
    tester, comparisons = Tester(whole, frame, settings), compare_sides(inputs, frame, settings)
    for number, own in groupby(comparisons, lambda comparison: comparison.input_index):
        signals, measures, images, seeds, tables = inputs[number], [], _Mean(), [], {}
        for comparison in own:
            measures.append(measure(comparison, regions))
            images.add(_images(comparison))
            if signals.parcels and comparison.sides:
                seeds.append(tester.columns(comparison))
        if seeds:
            tables["networks"] = network_shares(source_table(signals, seeds))
        if signals.source.events and comparison.volume_energy is not None:
            curves = event_tables(signals, comparison.volume_energy, settings.event_window)
            tables |= {"eventlocked": pd.concat(curves)} if curves else {}
        yield Summary(
            signals.source.stem,
            list(regions),
            {name: mean_of_known(np.array([one[name] for one in measures])) for name in MEASURES},
            dict(zip(("map", "laterality"), images.value().astype(np.float32), strict=True)),
            {name: table.to_dict("list") for name, table in tables.items()},
            signals.details["coverage"],
            signals.is_series,
            whole.anatomy.mirror.is_sound,
        )


def measure(
    comparison: Comparison, regions: Regions, names: Iterable[str] = MEASURES
) -> dict[str, np.ndarray]:
    """Measures of one map, each of shape (n_regions, n_bands)."""
    plain = comparison.uncorrected()
    places = [Place(comparison, plain, region) for region in regions.values()]
    return {name: np.array([MEASURES[name].compute(p) for p in places]) for name in names}


def mean_of_known(values: np.ndarray) -> np.ndarray:
    count = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(count > 0, count, np.nan))


def _images(comparison: Comparison) -> np.ndarray:
    inside = comparison.graph.inside
    images = np.full((2, len(comparison.bands), len(inside)), np.nan, np.float32)
    # A constant map was skipped, and its zeros are no measurement.
    if comparison.bands.any():
        images[0][:, inside] = comparison.bands
        images[1] = np.nan if comparison.sides is None else comparison.sides.image()
    return images


class _Mean:
    """``mean_of_known``, without keeping a seed's worth of images for every parcel."""

    def __init__(self) -> None:
        self._total: Any = 0
        self._count: Any = 0

    def add(self, values: np.ndarray) -> None:
        known = np.isfinite(values)
        self._total, self._count = self._total + np.where(known, values, 0), self._count + known

    def value(self) -> np.ndarray:
        return np.asarray(self._total / np.where(self._count > 0, self._count, np.float32("nan")))
