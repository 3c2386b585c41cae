"""From an image to ``Signals``: sampled, cleaned or averaged, and centred."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from ..errors import warn
from ..graphs.anatomy import SurfaceAnatomy
from ..graphs.graph import Graph
from ..graphs.masks import mask_anatomy
from ..io.files import naming_file
from ..io.images.image import Image, array_image
from ..io.images.matrices import Rows
from ..io.images.surfaces import Vertices
from ..io.images.volumes import Grid
from ..io.names import bids_suffix
from ..io.scratch import Scratch
from ..progress import counted, progress
from ..resources import imap_threads, require_memory
from ..settings import Settings, flag_name
from ..spectral.eigen import check_exact_size
from . import coverage, missing
from .cleaning import Cleaner, make_cleaner
from .decay import decay_corrected, lacks_decay_correction
from .labels import open_labels, read_parcels
from .mirroring import mirrored_sampler
from .pet import frame_weights, mean_of_frames, reference_place, reference_uptake, reference_weights
from .placing import open_placed
from .sampling import Sampler, make_sampler
from .scanner_space import check_registered
from .scrubbing import on_acquisition_clock
from .seeds import SeedRun, correlation_maps
from .sidecar import repetition_time, start_time
from .signal_type import SERIES_SETTINGS, signal_type
from .signals import Signals, center_rows
from .source import Source
from .thresholds import check_unthresholded

Made = TypeVar("Made")
_SMALL_BYTES = 2**24


def read_sources(graph: Graph, sources: Sequence[Source], settings: Settings) -> list[Signals]:
    """Read each source onto the graph."""
    if settings.exact:
        check_exact_size(graph)
    reader = SignalReader(graph, settings)
    with progress("Reading", len(sources)):
        inputs = for_each_source(lambda number: reader.read(sources[number]), sources)
        return list(map(reader.kept, counted(inputs)))


def for_each_source(read: Callable[[int], Made], sources: Sequence[Source]) -> Iterator[Made]:
    """Call ``read`` with each one's number: in threads, if all are small files of their own."""

    def is_small(source: Source) -> bool:
        sizes = (os.path.getsize(file) for file in source.files if os.path.isfile(file))
        return source.image is None and sum(sizes) <= _SMALL_BYTES

    return (imap_threads if all(map(is_small, sources)) else map)(read, range(len(sources)))


class SignalReader:
    """Reads sources onto one graph. Those on one grid share a sampler."""

    def __init__(self, graph: Graph, settings: Settings, keeps_inner_zeros: bool = False) -> None:
        """With ``keeps_inner_zeros``, zeros away from the background are data, as a cavity is."""
        self.graph, self.settings, self.keeps_inner_zeros = graph, settings, keeps_inner_zeros
        self.min_coverage, self.judges_thresholds = settings.min_coverage, not keeps_inner_zeros
        self._last_samplers: dict[bool, tuple[str, Sampler]] = {}
        self._last_elements, self._scratch = np.empty(0), Scratch()
        self._sampling = threading.Lock()

    def read(self, source: Source) -> Signals:
        """Read an image. Several maps in it are read on the vertices that all of them cover."""
        image = open_placed(self.graph, source.opened, self.settings)
        with naming_file(image.name):
            kind = signal_type(source, image, self.settings)
            return self._read(source, image, kind, self._sampler(source, image))

    def read_map(self, source: Source) -> np.ndarray:
        """Read an image of one map as it is, with NaN where it has no data."""
        image = open_placed(self.graph, source.opened, self.settings)
        with naming_file(image.name):
            is_pet = signal_type(source, image, self.settings) == "pet"
            covered, rows, _ = self._maps(source, image, self._sampler(source, image), is_pet)
        values = np.full(self.graph.n_vertices, np.nan)
        values[covered] = rows[0]
        return values

    def read_samples(self, source: Source, is_stack: bool) -> Iterator[Signals | None]:
        """Read each map of an image by itself, or a whole time series or PET scan as one.

        A map of a stack or an array that covers too little gives None.
        """
        image = open_placed(self.graph, source.opened, self.settings)
        with naming_file(image.name):
            kind = signal_type(source, image, self.settings, is_stack)
            sampler = self._sampler(source, image)
            if kind != "maps" or (image.n_volumes == 1 and not isinstance(image.canvas, Rows)):
                yield self.kept(self._read(source, image, kind, sampler))
                return
            for volume, values in enumerate(chain.from_iterable(image.read(slice(None)))):
                one = array_image(image.name, image.canvas, values[None], step=image.step)
                named = replace(source, stem=f"{source.stem}, volume {volume},")
                try:
                    signals = self.kept(self._read(named, one, kind, sampler))
                except coverage.TooLittleCoverage as error:
                    warn(f"{named.stem} was not measured: {error.message}")
                    yield None
                else:
                    yield replace(signals, source=source, volumes=np.array([volume]))

    def kept(self, signals: Signals) -> Signals:
        """The same signals, stored so that a whole cohort's can be held at once."""
        if not np.array_equal(self._last_elements, signals.placement.elements):
            self._last_elements = signals.placement.elements
        placement = replace(signals.placement, elements=self._last_elements)
        rows = self._scratch.keep(signals.rows, self.settings.precision)
        run = signals.seed_run
        if run is not None:
            run = replace(run, series=self._scratch.keep(run.series, self.settings.precision))
        return replace(signals, rows=rows, placement=placement, seed_run=run)

    def _read(self, source: Source, image: Image, kind: str, sampler: Sampler) -> Signals:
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
            "units": source.units,
        }
        sizes = image.canvas.voxel_sizes if isinstance(image.canvas, Grid) else None
        details["voxel_size"] = None if sizes is None else round(float(np.cbrt(sizes.prod())), 3)
        details |= {"n_frames": image.n_volumes} if kind == "pet" else {}
        if kind == "pet" and lacks_decay_correction(source.metadata):
            details["corrected_decay"] = image.n_volumes > 1 or source.reference_region is None
        details |= {} if sampler.is_direct else _resampled(image, self.graph, source)
        temporal_mean = parcels = run = None
        if kind == "timeseries":
            covered, rows, cleaner = self._series(source, image, sampler, tr)
            (rows, temporal_mean), volumes = cleaner.apply(rows), cleaner.kept
            details |= {
                "confounds": cleaner.regressors,
                "n_censored": image.n_volumes - len(volumes),
            }
        else:
            covered, rows, volumes = self._maps(source, image, sampler, kind == "pet")
            if source.reference_region is not None and not source.reference_transforms:
                labels = self.settings.reference_labels
                details["reference"] = reference_place(source.reference_region, labels)
        if source.seeds:
            atlases, is_lenient = (
                list(open_labels(self.graph, source.seeds)),
                self.settings.ignore_space,
            )
            parcels = read_parcels(self.graph, covered, atlases, is_lenient, source.seed_transforms)
            run = SeedRun.of(self.graph.restrict(covered), rows, parcels)
            rows, temporal_mean = correlation_maps(rows, run.courses), None
            volumes = np.arange(len(rows))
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
        values = rows, amounts, temporal_mean, volumes, details, parcels, run
        return Signals(self.graph, source, covered, sampler.placement, *values)

    def _sampler(self, source: Source, image: Image) -> Sampler:
        checks_space = not (source.transforms or self.settings.ignore_space)
        if checks_space:
            coverage.check_space(self.graph, image)
        grid = image.canvas
        make = mirrored_sampler if source.is_mirrored else make_sampler
        if isinstance(grid, Grid):
            key = repr((grid.shape, grid.affine.tolist(), grid.header, source.transforms))
        elif isinstance(grid, Vertices) and not source.transforms:
            key = repr(grid.state())
        else:
            return make(grid, self.graph.anatomy, source.transforms)
        with self._sampling:
            last = self._last_samplers.get(source.is_mirrored)
            if last is None or last[0] != key:
                # Each scan in its own space has a grid of its own.
                if checks_space:
                    check_registered(self.graph, image)
                last = key, make(grid, self.graph.anatomy, source.transforms)
                self._last_samplers[source.is_mirrored] = last
            return last[1]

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
        covered, rows = coverage.interpolate(weights, data, valid)
        coverage.check_coverage(self.graph, covered, self.min_coverage, source.stem)
        return covered, rows, cleaner

    def _maps(
        self, source: Source, image: Image, sampler: Sampler, is_pet: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The covered vertices, their values in the maps that have data, and those maps."""
        settings, n_vertices = self.settings, self.graph.n_vertices
        weights, needed = sampler.compacted
        if source.reference_region is not None:
            region = reference_weights(
                image,
                source.reference_region,
                settings.reference_labels,
                source.reference_transforms,
            )
            weights, needed = coverage.compact(sparse.vstack([sampler.weights, region], "csr"))
        background = None
        if settings.missing_value == missing.AUTO:
            background = missing.Background(
                image, self.graph.anatomy, sampler, is_pet, self.keeps_inner_zeros
            )
        data = self._map_values(source, image, needed, is_pet, background)
        volumes = coverage.present_volumes(data)
        valid = coverage.elements_with_data(data, volumes, is_series=False)
        valid &= _in_brain(source, image, needed)
        graph_weights = weights if source.reference_region is None else weights[:n_vertices]
        covered, rows = coverage.interpolate(graph_weights, data, valid)
        rows = rows[volumes]
        if background and len(volumes) and self.judges_thresholds:
            check_unthresholded(self.graph, covered, rows[0], data[volumes[0]], background)
        coverage.check_coverage(self.graph, covered, self.min_coverage, source.stem)
        missing.report_zeros(source.stem, rows, image.step, background)
        if source.reference_region is not None:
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
        count, has_region = image.n_volumes, source.reference_region is not None
        if is_pet:
            shares = frame_weights(source.stem, source.metadata, count, self.settings.pet_window)
            # In one frame decay is a mere factor, which a reference region cancels.
            if lacks_decay_correction(source.metadata) and (count > 1 or not has_region):
                maps = decay_corrected(maps, source.metadata)
            if count > 1:
                maps, count = [mean_of_frames(source.stem, maps, shares, image.step)], 1
        if background is None:
            return maps if isinstance(maps, np.ndarray) else np.array(list(maps))
        require_memory(8 * count * len(needed), f"Reading {image.name}")
        data = np.empty((count, len(needed)))
        for row, volume in zip(data, maps, strict=True):
            row[:] = np.where(background.find(volume, needed)[needed], np.nan, volume[needed])
        return data

    def _gather(
        self, source: Source, image: Image, needed: np.ndarray, dtype: DTypeLike
    ) -> np.ndarray:
        data, value = image.gather(needed, dtype), self.settings.missing_value
        if not (value is None or isinstance(value, str)):
            marked = missing.is_marked(data, value, image.step)
            data[marked] = np.nan
            if not marked.any():
                missing.report_unmatched(source.stem, image, value)
        return data


def _resampled(image: Image, graph: Graph, source: Source) -> dict[str, Any]:
    """Say how an image was brought to the vertices, and from which grid if that is a mesh."""
    anatomy, grid = graph.anatomy, image.canvas
    if not (isinstance(anatomy, SurfaceAnatomy) and isinstance(grid, Grid)):
        return {"sampling": "voxels"}
    details = {"sampling": "surface" if anatomy.half_thickness is None else "ribbon"}
    geometry = {"shape": list(grid.shape), "affine": grid.affine.tolist()}
    geometry["header"] = {"sform_code": int(grid.header.get("sform_code") or 1)}
    return details | {"grid": None if source.transforms else geometry}


def _in_brain(source: Source, image: Image, needed: np.ndarray) -> np.ndarray:
    if not (source.brain_mask and isinstance(image.canvas, Grid)):
        return np.ones(len(needed), bool)
    return mask_anatomy(source.brain_mask, grid=image.canvas).vertices_at(needed) >= 0


def _report_unused(source: Source, kind: str, settings: Settings) -> None:
    """A setting that does nothing often means that a file was not read as its user thinks."""
    is_bold = bids_suffix(source.name) == "bold"
    unused = list(SERIES_SETTINGS) if kind == "maps" else []
    if not (is_bold or "FrameTimesStart" in source.metadata):
        unused.append("pet_window")
    if not is_bold and source.reference_region is None:
        unused.append("reference_labels")
    for name in filter(partial(getattr, settings), unused):
        needs = {
            "pet_window": "FrameTimesStart and FrameDuration in its JSON sidecar",
            "reference_labels": "--reference-region",
        }.get(name, "a time series")
        warn(f"{flag_name(name)} had no effect on {source.stem}: it needs {needs}.")
