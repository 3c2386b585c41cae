"""Results: their tables and images, how they are written, and how they are opened again."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._version import __version__
from ..cohort.storage import Cohort, load_cohort, save_cohort
from ..errors import InputError
from ..graphs.graph import Graph
from ..graphs.kinds import about_coordinates
from ..graphs.storage import save_graph, shared_graph
from ..io.energies import load_energy, save_energy
from ..io.files import PathLike, copy_file, require_file
from ..io.frames import load_frame
from ..io.images.image import Volumes
from ..io.names import HEMISPHERES, band_name, sidecar_path, split_extension, with_hemisphere
from ..io.tables.table import read_tsv
from ..io.text import read_json, write_json
from ..measures.bands import Bands
from ..settings import Settings
from ..signals.sampling import Placement, read_written
from ..spectral.energy import Energy
from .cohort_record import CohortFacts
from .columns import (
    ANALYSIS_TABLES,
    EVIDENCE_TABLES,
    FRAME_TABLES,
    TABLES,
    columns_of,
    design_columns,
)
from .record import Record, save_record
from .sidecars import describe, write_table


@dataclass(frozen=True)
class BandImage:
    """Values on the covered vertices, and what its sidecar says of them."""

    placement: Placement
    covered: np.ndarray
    volumes: Volumes
    description: str
    sources: Sequence[str] = ()
    facts: Mapping[str, object] = field(default_factory=dict)

    def on_graph(self, volume: int = 0) -> np.ndarray:
        """One volume, (n_vertices,), with NaN where data are missing."""
        values = np.full(len(self.covered), np.nan, np.float32)
        present = list(self.volumes.present or range(self.volumes.count))
        if volume in present:
            values[self.covered] = next(islice(self.volumes.values, present.index(volume), None))
        return values


@dataclass(frozen=True)
class Outputs:
    """Tables by their kind, and images by their file's name without its extension."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    images: dict[str, BandImage] = field(default_factory=dict)

    def __or__(self, other: "Outputs") -> "Outputs":
        return Outputs(self.tables | other.tables, self.images | other.images)

    def write(
        self,
        folder: Path,
        prefix: str,
        sources: Sequence[str],
        settings: Mapping[str, object],
        kinds: Mapping[str, str] = ANALYSIS_TABLES,
        context: Mapping[str, Any] | None = None,
        coordinates: str = "",
    ) -> list[Path]:
        """Write every table and image, each with its sidecar."""
        files = []
        for name, table in self.tables.items():
            path, columns = folder / f"{prefix}{name}.tsv", columns_of(name, context or {})
            columns |= design_columns(table, (context or {})["plan"]) if name == "design" else {}
            text = f"{kinds[name]} {coordinates if name in ('foci', 'peaks') else ''}".strip()
            files += write_table(path, table, text, sources, columns, Settings=settings)
        for name, image in self.images.items():
            paths = image.placement.write(folder / name, image.covered, image.volumes)
            cited = image.sources or sources
            files += describe(paths, image.description, cited, **image.facts, Settings=settings)
        return files


@dataclass
class Result:
    """All that an analysis, or a cohort's, has found. Reports are drawn from it."""

    record: Record
    graph: Graph
    bands: Bands
    energy: Energy
    outputs: Outputs
    cohort: Cohort | None = None
    announced: Sequence[str] = ()
    """Warnings that were shown before the long work."""

    @property
    def settings(self) -> Settings:
        return Settings(**self.record.settings)

    def table(self, name: str) -> pd.DataFrame | None:
        return (self.bands.tables | self.outputs.tables).get(name)

    def image(self, name: str, volume: int = 0) -> tuple[np.ndarray, Placement] | None:
        """One volume of an image on the graph's vertices, and its place; None if there is none."""
        image = self.outputs.images.get(name)
        return None if image is None else (image.on_graph(volume), image.placement)

    def image_names(self) -> list[str]:
        return list(self.outputs.images)

    def volumes(self, name: str) -> np.ndarray:
        """All volumes of an image, (n_volumes, n_vertices)."""
        image = self.outputs.images[name]
        values = np.full((image.volumes.count, len(image.covered)), np.nan, np.float32)
        present = image.volumes.present or range(image.volumes.count)
        for volume, volume_values in zip(present, image.volumes.values, strict=True):
            values[volume, image.covered] = volume_values
        return values

    def image_files(self, name: str) -> list[Path]:
        """An image's file, or its two hemispheres', if the record lists them."""
        stems = name, *(with_hemisphere(name, side) for side in HEMISPHERES)
        return [
            self._folder() / file
            for file in self.record.files
            if os.path.basename(file).startswith(stems)
            if not file.endswith(".json") and split_extension(file)[0] in stems
        ]

    def sidecar(self, name: str) -> dict[str, Any]:
        """What is said of an image: its description, and for t its degrees of freedom."""
        image = self.outputs.images.get(name)
        return {} if image is None else {"Description": image.description, **image.facts}

    def freedom(self, name: str) -> float | None:
        return self.sidecar(name).get("DegreesOfFreedom")

    def band_maps(
        self, stem: str, suffix: str, volume: int = 0, first: int = 1
    ) -> np.ndarray | None:
        """One volume of each band's image, (n_vertices, n_bands); None if there are none."""
        bands = range(first, self.bands.frame.n_bands + 1)
        maps = [self.image(band_name(stem, band, suffix), volume) for band in bands]
        return np.column_stack([one[0] for one in maps if one]) if all(maps) else None

    def write(self, folder: Path, graph_file: PathLike | None = None) -> list[Path]:
        """Write its files into an empty folder. The record comes first in the list of them.

        A ``graph_file`` is copied, so that it stays as it is if it lies among earlier results.
        """
        record = replace(self.record, folder=folder)
        graph, outputs = record.path("graph.npz"), Outputs(self.bands.tables) | self.outputs
        facts = record.cited, record.settings, TABLES[record.owner], record.context
        files = [
            copy_file(Path(graph_file), graph) if graph_file else save_graph(self.graph, graph),
            save_energy(self.energy, record.path("moments.npz")),
            write_json(record.path("frame.json"), self.bands.facts),
            *outputs.write(folder, record.prefix, *facts, about_coordinates(record.graph)),
        ]
        if self.cohort:
            kept = self.cohort.with_only(CohortFacts.of(record).columns)
            files.append(save_cohort(kept, record.path("cohort.npz")))
        return [save_record(record, files), *files]

    def _folder(self) -> Path:
        return self.record.folder


class SavedResult(Result):
    """A result in its folder, of any release. Each part is read when it is first needed."""

    def __init__(self, record: Record) -> None:
        self.record, self.outputs = record, Outputs()
        self._written = record.file.stat().st_mtime_ns
        self._tables: dict[str, pd.DataFrame] = {}

    @cached_property
    def graph(self) -> Graph:  # type: ignore[override]
        return shared_graph(self._path("graph.npz"))

    @cached_property
    def bands(self) -> Bands:  # type: ignore[override]
        tables = {name: table for name in FRAME_TABLES if (table := self.table(name)) is not None}
        file = self._path("frame.json")
        return Bands(load_frame(file), read_json(file), tables)

    @cached_property
    def energy(self) -> Energy:  # type: ignore[override]
        return load_energy(self._path("moments.npz"))

    @cached_property
    def cohort(self) -> Cohort | None:  # type: ignore[override]
        file = self._path("cohort.npz")
        is_kept = file.name in self.record.files and file.exists()
        return load_cohort(file, self.graph) if is_kept else None

    def table(self, name: str) -> pd.DataFrame | None:
        if (file := self._path(f"{name}.tsv")).name not in self.record.files:
            return None
        if name not in self._tables:
            if name in EVIDENCE_TABLES and not self.record.is_as_written(require_file(file)):
                raise InputError(
                    f"{file}: this table has been changed since it was written, and findings rest"
                    " on it. Restore it, or compute the results again; for a cohort, `ngf group"
                    " --from` does that without the images."
                )
            self._tables[name] = read_tsv(file, self._text_columns(name))
        return self._tables[name]

    def _text_columns(self, table: str) -> list[str | None]:
        context = self.record.context
        texts = [context.get(part) for part in ("within", "blocks", "repeats")]
        traits: dict[str, object] = next(iter(context.get("traits", {}).values()), {})
        texts += [column for column, value in traits.items() if isinstance(value, str)]
        return texts if table == "design" else texts[:1]

    def image(self, name: str, volume: int = 0) -> tuple[np.ndarray, Placement] | None:
        if volume < 0 or not (files := self.image_files(name)):
            return None
        values, placement = read_written(self.graph, files, volume + 1)
        return (values[volume], placement) if volume < len(values) else None

    def image_names(self) -> list[str]:
        stems = (split_extension(file) for file in self.record.files if "_desc-" in file)
        names = (stem for stem, end in stems if end.endswith((".gii", ".nii", ".nii.gz")))
        return list(dict.fromkeys(re.sub("_hemi-[LR](?=_)", "", name) for name in names))

    def volumes(self, name: str) -> np.ndarray:
        return read_written(self.graph, self.image_files(name))[0]

    def sidecar(self, name: str) -> dict[str, Any]:
        sidecars = filter(Path.exists, map(sidecar_path, self.image_files(name)))
        return next(map(read_json, sidecars), {})

    def write(self, folder: Path, graph_file: PathLike | None = None) -> list[Path]:
        stored = [self.record.file, *(self._folder() / Path(f).name for f in self.record.files)]
        return [copy_file(file, folder / file.name) for file in stored if file.exists()]

    def _path(self, name: str) -> Path:
        return self._folder() / (self.record.prefix + name)

    def _folder(self) -> Path:
        """Its folder, unless a later run has replaced what is in it."""
        file = self.record.file
        if not file.exists() or file.stat().st_mtime_ns != self._written:
            raise InputError(f"{file}: these results have changed. Load them again.")
        return self.record.folder


def new_record(
    graph: Graph,
    settings: Settings,
    inputs: list[dict[str, Any]],
    warnings: Sequence[str],
    context: dict[str, Any],
    prefix: str = "",
) -> Record:
    """Describe results that are not written yet. The graph's own warnings come first."""
    said = list(dict.fromkeys([*graph.details.get("warnings", []), *warnings]))
    return Record(
        Path(), prefix, __version__, asdict(settings), graph.describe(), inputs, said, [], context
    )


def measured_cohort(result: Result, purpose: str) -> Cohort:
    """Get each person's map and bands from results, or say why they do not have them."""
    if result.cohort is not None:
        return result.cohort
    record = result.record
    reason = (
        "are not a cohort's"
        if not record.is_cohort
        else "have lost their cohort.npz, which holds each person's map"
        if record.path("cohort.npz").name in record.files
        else f"are from version {record.version}, which did not keep each person's map"
    )
    raise InputError(
        f"{record.folder}: these results cannot {purpose}. They {reason}. Run `ngf group` on the"
        " images again."
    )
