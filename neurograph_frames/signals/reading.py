"""From an image to ``Signals``: sampled, cleaned or averaged, and centred."""

import os
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError, warn
from ..graphs.graph import Graph
from ..graphs.masks import mask_anatomy
from ..io.files import PathLike, about
from ..io.image import Image
from ..io.names import bids_suffix
from ..io.opening import as_list, file_names, open_image
from ..io.transforms import Step
from ..io.volumes import Grid
from ..resources import require_memory
from ..settings import Settings, flag_name
from . import coverage, missing
from .cleaning import make_cleaner
from .reference import reference_uptake, reference_weights
from .sampling import Sampler, make_sampler
from .seeds import read_parcels, seed_maps
from .signals import Signals, center_rows
from .source import Source, read_sidecar
from .timing import frame_weights, repetition_time, sidecar_numbers

_SERIES_SETTINGS = ("confound_columns", "high_pass", "low_pass", "fd_threshold", "dummy_scans")


def read_signals(
    graph: Graph,
    image: Any,
    settings: Settings | None = None,
    *,
    confounds: PathLike | None = None,
    seeds: PathLike | Sequence[PathLike] = (),
    reference_region: PathLike | None = None,
    transforms: Sequence[Step] = (),
) -> Signals:
    """Read a path, nibabel image, ``SurfaceImage`` or pair of hemispheres onto a graph."""
    files = file_names(image)
    source = Source(
        files,
        stem=os.path.basename(files[0]) if files else "The image",
        metadata=read_sidecar(files[0]) if files else {},
        confounds=os.fspath(confounds) if confounds else None,
        seeds=[os.fspath(file) for file in as_list(seeds)],
        reference_region=os.fspath(reference_region) if reference_region else None,
        transforms=transforms,
    )
    return SignalReader(graph, settings or Settings()).read(source, image)


class SignalReader:
    """Reads sources onto one graph. Those on one grid share a sampler."""

    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.graph, self.settings = graph, settings
        self._last_sampler: tuple[str, Sampler] | None = None

    def read(self, source: Source, given: Any = None) -> Signals:
        image = open_image(source.files if given is None else given, self.settings.variable)
        with about(image.name):
            return self._read(source, image)

    def _read(self, source: Source, image: Image) -> Signals:
        kind = self._signal_type(source, image)
        _report_unused(source, kind, self.settings)
        tr = repetition_time(self.settings.tr, source.metadata, image.tr)
        start = sidecar_numbers(source.metadata, "StartTime")
        details: dict[str, Any] = {
            "signal_type": kind,
            "n_volumes": 1 if kind == "pet" else image.n_volumes,
            "tr": tr if kind == "timeseries" else None,
            "start_time": 0.0 if start is None else float(start[0]),
            "volume_names": list(image.volume_names) if kind == "maps" else [],
            "units": "SUVR" if source.reference_region else source.metadata.get("Units"),
        }
        sampler = self._sampler(source, image)
        covered, rows, volumes = self._sample(source, image, sampler, kind)
        temporal_mean = parcels = None
        if kind == "timeseries":
            cleaner = make_cleaner(source.confounds, image.n_volumes, volumes, tr, self.settings)
            (rows, temporal_mean), volumes = cleaner.apply(rows), cleaner.kept
            details |= {
                "confounds": cleaner.regressors,
                "n_censored": image.n_volumes - len(volumes),
            }
        else:
            rows = rows[volumes]
        if source.seeds:
            parcels = read_parcels(self.graph, covered, source.seeds, self.settings.ignore_space)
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

    def _signal_type(self, source: Source, image: Image) -> str:
        kind = self.settings.signal_type
        if kind == "auto":
            is_pet = bids_suffix(image.name) == "pet" or "FrameTimesStart" in source.metadata
            kind = "pet" if is_pet else "timeseries" if image.is_series else "maps"
        if kind != "timeseries" and (source.confounds or source.events or source.seeds):
            raise InputError(
                "confounds, events and seeds need a time series."
                " If it is one, give --signal-type timeseries."
            )
        if kind == "timeseries" and source.reference_region:
            raise InputError(
                "a reference region needs PET or maps. If it is dynamic PET,"
                " list FrameTimesStart and FrameDuration in its JSON sidecar."
            )
        if source.seeds and source.events:
            raise InputError("seed maps have no time axis. Run --seeds and --events apart.")
        return kind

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

    def _sample(
        self, source: Source, image: Image, sampler: Sampler, kind: str
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The covered vertices, their values in every volume, and the volumes that have data."""
        settings, weights = self.settings, sampler.weights
        if source.reference_region:
            region = reference_weights(image, source.reference_region, settings.reference_labels)
            weights = sparse.vstack([weights, region], format="csr")
        weights, needed = coverage.compact(weights)
        frames = (
            frame_weights(source.metadata, image.n_volumes, settings.pet_window)
            if kind == "pet"
            else None
        )
        background = None
        if settings.missing_value == missing.AUTO and kind != "timeseries":
            background = missing.Background(image, self.graph.anatomy, sampler, kind == "pet")
            data = _without_background(image, needed, frames, background)
        else:
            data = self._gather(source, image, needed, kind)
            if frames is not None:
                data = frames[None, frames > 0] @ data[frames > 0]
        volumes = coverage.present_volumes(data)
        valid = coverage.elements_with_data(data, volumes, kind == "timeseries")
        if source.brain_mask and isinstance(image.canvas, Grid):
            valid &= mask_anatomy(source.brain_mask, grid=image.canvas).vertices_at(needed) >= 0
        n_vertices = self.graph.n_vertices
        covered, rows = coverage.interpolate(weights[:n_vertices], data, valid)
        coverage.check_coverage(self.graph, covered, settings.min_coverage, source.stem)
        if kind != "timeseries":
            missing.report_zeros(source.stem, rows[volumes], image.step, background)
        if source.reference_region:
            rows[volumes] /= reference_uptake(weights[n_vertices:], data[volumes], valid)[:, None]
        return covered, rows, volumes

    def _gather(self, source: Source, image: Image, needed: np.ndarray, kind: str) -> np.ndarray:
        # Maps may sit on an offset far above their detail, and are few enough for float64.
        data = image.gather(needed, self.settings.precision if kind == "timeseries" else np.float64)
        value = self.settings.missing_value
        if not (value is None or isinstance(value, str)):
            marked = missing.is_marked(data, value, image.step)
            data[marked] = np.nan
            if not marked.any():
                missing.report_unmatched(source.stem, image, value)
        return data


def _without_background(
    image: Image, needed: np.ndarray, frames: np.ndarray | None, background: missing.Background
) -> np.ndarray:
    """Each map, or the mean of PET's frames, at the needed elements. Its background is NaN."""
    maps: Iterable[np.ndarray] = chain.from_iterable(image.read(slice(None)))
    if frames is not None:
        maps = [np.asarray(sum(w * frame for w, frame in zip(frames, maps, strict=True) if w))]
    count = image.n_volumes if frames is None else 1
    require_memory(8 * count * len(needed), f"Reading {image.name}")
    data = np.empty((count, len(needed)))
    for row, volume in zip(data, maps, strict=True):
        row[:] = np.where(background.find(volume, needed)[needed], np.nan, volume[needed])
    return data


def _report_unused(source: Source, kind: str, settings: Settings) -> None:
    """A setting that does nothing often means that a file was not read as its user thinks."""
    is_bold = bids_suffix(source.files[0] if source.files else "") == "bold"
    unused = list(_SERIES_SETTINGS) if kind == "maps" else []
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
