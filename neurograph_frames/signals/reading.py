"""From an image to ``Signals``: sampled, cleaned or averaged, and centred."""

from collections.abc import Iterable
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import warn
from ..graphs.graph import Graph
from ..graphs.masks import mask_anatomy
from ..io.files import naming_file
from ..io.image import Image
from ..io.names import bids_suffix
from ..io.volumes import Grid
from ..resources import require_memory
from ..settings import Settings, flag_name
from . import coverage, missing
from .cleaning import Cleaner, make_cleaner
from .pet import frame_weights, mean_of_frames
from .reference import reference_uptake, reference_weights
from .sampling import Sampler, make_sampler, open_for
from .scrubbing import on_acquisition_clock
from .seeds import read_parcels, seed_maps
from .signal_type import SERIES_SETTINGS, signal_type
from .signals import Signals, center_rows
from .source import Source
from .timing import repetition_time, start_time


class SignalReader:
    """Reads sources onto one graph. Those on one grid share a sampler."""

    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.graph, self.settings = graph, settings
        self._last_sampler: tuple[str, Sampler] | None = None

    def read(self, source: Source, given: Any = None) -> Signals:
        image = open_for(
            self.graph.anatomy, source.files if given is None else given, self.settings.variable
        )
        with naming_file(image.name):
            return self._read(source, image)

    def _read(self, source: Source, image: Image) -> Signals:
        kind = signal_type(source, image, self.settings)
        _report_unused(source, kind, self.settings)
        if kind == "timeseries" and (source.outliers or source.n_dropped):
            image = on_acquisition_clock(image, source.outliers, source.n_dropped or 0)
        tr = repetition_time(self.settings.tr, source.metadata, image.tr)
        details: dict[str, Any] = {
            "signal_type": kind,
            "n_volumes": 1 if kind == "pet" else image.n_volumes,
            "tr": tr if kind == "timeseries" else None,
            "start_time": start_time(source.metadata),
            "volume_names": list(image.volume_names) if kind == "maps" else [],
            "units": "SUVR" if source.reference_region else source.metadata.get("Units"),
        }
        sampler = self._sampler(source, image)
        temporal_mean = parcels = None
        if kind == "timeseries":
            covered, rows, cleaner = self._series(source, image, sampler, tr)
            (rows, temporal_mean), volumes = cleaner.apply(rows), cleaner.kept
            details |= {
                "confounds": cleaner.regressors,
                "n_censored": image.n_volumes - len(volumes),
            }
        else:
            covered, rows, volumes = self._maps(source, image, sampler, kind == "pet")
        if source.seeds:
            parcels = read_parcels(
                self.graph,
                covered,
                source.seeds,
                self.settings.ignore_space,
                source.seed_transforms,
            )
            rows, temporal_mean, volumes = (
                seed_maps(rows, parcels),
                None,
                np.arange(len(parcels.names)),
            )
            details |= {"signal_type": "seeds", "n_volumes": len(rows), "tr": None}
            details |= {"volume_names": parcels.names, "units": "Pearson's r"}
        amounts = center_rows(self.graph.restrict(covered), rows)
        details["coverage"] = coverage.coverage_shares(self.graph, covered)
        details["n_skipped"] = sum(not row.any() for row in rows)
        if details["n_skipped"]:
            warn(
                f"{source.stem}: skipped {details['n_skipped']} signal(s) that are"
                " zero or constant."
            )
        return Signals(
            self.graph,
            source,
            covered,
            sampler.placement,
            rows,
            amounts,
            temporal_mean,
            volumes,
            details,
            parcels,
        )

    def _sampler(self, source: Source, image: Image) -> Sampler:
        if not (source.transforms or self.settings.ignore_space):
            coverage.check_space(self.graph, image)
        grid = image.canvas
        if not isinstance(grid, Grid):
            return make_sampler(grid, self.graph.anatomy, source.transforms)
        key = repr((grid.shape, grid.affine.tolist(), grid.header, source.transforms))
        if self._last_sampler is None or self._last_sampler[0] != key:
            self._last_sampler = key, make_sampler(grid, self.graph.anatomy, source.transforms)
        return self._last_sampler[1]

    def _series(
        self, source: Source, image: Image, sampler: Sampler, tr: float | None
    ) -> tuple[np.ndarray, np.ndarray, Cleaner]:
        """The covered vertices, their values in every volume, and how to clean them."""
        weights, needed = sampler.compacted
        data = self._gather(source, image, needed, self.settings.precision)
        present = missing.measured_volumes(source.stem, data, image.step)
        cleaner = make_cleaner(source.confounds, image.n_volumes, present, tr, self.settings)
        valid = coverage.elements_with_data(data, cleaner.kept, is_series=True)
        valid &= _in_brain(source, image, needed)
        return *self._interpolate(source, weights, data, valid), cleaner

    def _maps(
        self, source: Source, image: Image, sampler: Sampler, is_pet: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The covered vertices, their values in the maps that have data, and those maps."""
        settings, n_vertices = self.settings, self.graph.n_vertices
        weights, needed = sampler.compacted
        if source.reference_region:
            region = reference_weights(
                image,
                source.reference_region,
                settings.reference_labels,
                source.reference_transforms,
            )
            weights, needed = coverage.compact(sparse.vstack([sampler.weights, region], "csr"))
        background = None
        if settings.missing_value == missing.AUTO or (
            settings.missing_value is None and source.has_empty_background
        ):
            background = missing.Background(image, self.graph.anatomy, sampler, is_pet)
        data = self._map_values(source, image, needed, is_pet, background)
        volumes = coverage.present_volumes(data)
        valid = coverage.elements_with_data(data, volumes, is_series=False)
        valid &= _in_brain(source, image, needed)
        own = weights[:n_vertices] if source.reference_region else weights
        covered, rows = self._interpolate(source, own, data, valid)
        rows = rows[volumes]
        missing.report_zeros(source.stem, rows, image.step, background)
        if source.reference_region:
            rows /= reference_uptake(weights[n_vertices:], data[volumes], valid)[:, None]
        return covered, rows, volumes

    def _map_values(
        self,
        source: Source,
        image: Image,
        needed: np.ndarray,
        is_pet: bool,
        background: missing.Background | None,
    ) -> np.ndarray:
        """Each map, or the mean of PET's frames, at the needed elements, with NaN for missing."""
        # Maps may sit on an offset far above their detail, and are few enough for float64.
        maps: Iterable[np.ndarray] = (
            chain.from_iterable(image.read(slice(None)))
            if background
            else self._gather(source, image, needed, np.float64)
        )
        count = image.n_volumes
        if is_pet:
            shares = frame_weights(source.stem, source.metadata, count, self.settings.pet_window)
            if count > 1:
                maps, count = [mean_of_frames(source.stem, maps, shares, image.step)], 1
        if background is None:
            return np.asarray(maps)
        require_memory(8 * count * len(needed), f"Reading {image.name}")
        data = np.empty((count, len(needed)))
        for row, volume in zip(data, maps, strict=True):
            row[:] = np.where(background.find(volume, needed)[needed], np.nan, volume[needed])
        return data

    def _gather(self, source: Source, image: Image, needed: np.ndarray, dtype: Any) -> np.ndarray:
        data, value = image.gather(needed, dtype), self.settings.missing_value
        if not (value is None or isinstance(value, str)):
            marked = missing.is_marked(data, value, image.step)
            data[marked] = np.nan
            if not marked.any():
                missing.report_unmatched(source.stem, image, value)
        return data

    def _interpolate(
        self, source: Source, weights: sparse.csr_array, data: np.ndarray, valid: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        covered, rows = coverage.interpolate(weights, data, valid)
        coverage.check_coverage(self.graph, covered, self.settings.min_coverage, source.stem)
        return covered, rows


def _in_brain(source: Source, image: Image, needed: np.ndarray) -> np.ndarray:
    if not (source.brain_mask and isinstance(image.canvas, Grid)):
        return np.ones(len(needed), bool)
    return mask_anatomy(source.brain_mask, grid=image.canvas).vertices_at(needed) >= 0


def _report_unused(source: Source, kind: str, settings: Settings) -> None:
    """A setting that does nothing often means that a file was not read as its user thinks."""
    is_bold = bids_suffix(source.files[0] if source.files else "") == "bold"
    unused = list(SERIES_SETTINGS) if kind == "maps" else []
    if not (is_bold or "FrameTimesStart" in source.metadata):
        unused.append("pet_window")
    if not (is_bold or source.reference_region):
        unused.append("reference_labels")
    for name in filter(partial(getattr, settings), unused):
        needs = {
            "pet_window": "FrameTimesStart and FrameDuration in its JSON sidecar",
            "reference_labels": "--reference-region",
        }.get(name, "a time series")
        warn(f"{flag_name(name)} had no effect on {source.stem}: it needs {needs}.")
