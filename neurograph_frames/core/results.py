"""Results: their tables and images, how they are written, and how they are opened again."""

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
from ..errors import InputError
from ..graphs.graph import Graph
from ..graphs.storage import save_graph, shared_graph
from ..group.cohort import Cohort, load_cohort, save_cohort
from ..group.plan import COLUMNS, CONTRASTS, WEIGHT, Plan
from ..io.energies import load_energy, save_energy
from ..io.files import PathLike, copy_file
from ..io.frames import load_frame
from ..io.image import Volumes
from ..io.names import HEMISPHERES, band_name, sidecar_path, split_extension, with_hemisphere
from ..io.records import DEVIATIONS, Record, save_record
from ..io.sidecars import describe, write_table
from ..io.tables import read_tsv
from ..io.text import read_json, write_json
from ..settings import Settings
from ..signals.sampling import Placement, read_written
from ..signals.signals import Signals
from ..spectral.energy import Energy
from ..stats.bands import Bands
from ..stats.levels import LEVELS
from ..stats.measures import MEASURES

_BOTH_TABLES = {
    "bands": "The frame's bands, coarse to fine.",
    "profile": "The energy in each SOSKS57 kernel.",
}
ANALYSIS_TABLES = _BOTH_TABLES | {
    "energy": "Each volume's energy by band.",
    "measures": "Each map's measures by band, as `ngf group` takes them.",
    "laterality": "Laterality by band.",
    "networks": "The share of seed maps with significant laterality.",
    "eventlocked": "Band energy around each trial type's onsets, as change from baseline.",
}
COHORT_TABLES = _BOTH_TABLES | {
    "design": "Each input as the model understood it, and those that were left out.",
    "measures": "Each participant's measures under the cohort's frame, averaged over repeats.",
    "tests": "Permutation tests by measure, contrast, region and band.",
    "clusters": "Clusters in the laterality image and in the signed band maps.",
    "foci": "Foci of the map and of its asymmetry, the strongest first.",
    "scales": "The spectrum of each contrast's effect on the map.",
    "effects": "The wavelength of each contrast's effect on the map, where there is one.",
    "levels": "What belongs to no band: each participant's level and left − right difference.",
    "level_tests": "Permutation tests by level, contrast and region.",
    "checks": "Whether the maps in a contrast differ in how they were scanned or processed.",
    "repeats": "Each band's share of noise, and how well single repeats agree.",
    "quality": "How each input compares with the cohort.",
    "laterality": "Permutation tests of LI, by contrast and band.",
    "indices": "Each participant's laterality under the cohort's frame, averaged over runs.",
    "eventlocked": "Band energy around onsets: the mean over participants of their mean change.",
    "networks": "The share of seed maps with significant laterality: the participants' mean.",
    "warps": (
        "Each participant's cumulative energy, and its distance from the cohort's and from white"
        " noise's."
    ),
}
DEVIATION_TABLES = _BOTH_TABLES | {
    "deviations": "Each person's p against the controls.",
    "foci": "Where each person's map, or its asymmetry, deviates; the strongest first.",
    "measures": "Each person's measures and levels, and their places among the controls'.",
    "checks": "How each scan compares with the controls' scans.",
    "controls": "How far each control deviates from the others.",
}
TABLES = {"analysis": ANALYSIS_TABLES, "group": COHORT_TABLES, DEVIATIONS: DEVIATION_TABLES}
FRAME_TABLES = (*_BOTH_TABLES, "warps")
_DEVIATION_COLUMNS = {
    "p": "The person's rank among the controls, by the largest deviation in any place, width and"
    " image.",
    "p_map": "The same for the map alone.",
    "p_asymmetry": "The same for its asymmetry alone.",
    "p_fwe": "The focus's smallest p, corrected over the image's vertices and widths.",
    "p_study": "The same, corrected over both images. A finding passes this.",
    "n_controls": "The number of controls behind it.",
    "n_doubts": "The number of messages about this person, which their report gives.",
    "spread": "The spread of the unsmoothed z over the map; about 1 in a typical control.",
    "side": "Of the map: left, right, both or midline. Of an asymmetry: the side that clearly"
    " departs further, or else either.",
    **{f"side_{name}": f"The peak's {name} on that side." for name in (*"xyz", "region", "place")},
    "fwhm": "The width of smoothing at which the peak stands out most; n/a on a network.",
    "effect": "The peak's value less what is expected, in the map's units, smoothed by fwhm.",
    "z_score": "The deviation in standard deviations, with the uncertainty of the controls' fit.",
    "z_left": "For an asymmetry: the map's z on the left, less the person's usual z.",
    "z_right": "The same at the mirror image.",
    "size": "The focus's area in mm², volume in mm³ or number of regions, at half its peak.",
    "measure": "The measure or level, as for `ngf group`.",
    "band": "The band, from 1 (coarsest); n/a for a level.",
    "value": "The person's value.",
    "percentile": "The percentage of controls below it, after adjustment. It is not corrected.",
    "ratio": "The scan's value over the controls' median.",
    "differs": "Whether that lies beyond the controls' spread, and over 2 % from 1.",
    "score": "The largest deviation from the other controls; a person's is ranked among these.",
    "is_odd": "Whether that is far above the others'.",
}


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
    ) -> list[Path]:
        """Write every table and image, each with its sidecar."""
        files = []
        for name, table in self.tables.items():
            path, own = folder / f"{prefix}{name}.tsv", _own_columns(name, context or {})
            own |= _design_columns(table, (context or {})["plan"]) if name == "design" else {}
            files += write_table(path, table, kinds[name], sources, own, Settings=settings)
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
    signals: Sequence[Signals] = ()
    """An analysis's inputs, while they are at hand."""
    announced: Sequence[str] = ()
    """Warnings that were shown before the long work."""

    @property
    def settings(self) -> Settings:
        return Settings(**self.record.settings)

    def table(self, name: str) -> pd.DataFrame | None:
        return (self.bands.tables | self.outputs.tables).get(name)

    def image(self, name: str, volume: int = 0) -> tuple[np.ndarray, Placement] | None:
        """One volume of an image on the graph's vertices, and its place; None if there is none."""
        found = self.outputs.images.get(name)
        return None if found is None else (found.on_graph(volume), found.placement)

    def image_names(self) -> list[str]:
        return list(self.outputs.images)

    def volumes(self, name: str) -> np.ndarray:
        """All volumes of an image, (n_volumes, n_vertices)."""
        found = self.outputs.images[name]
        values = np.full((found.volumes.count, len(found.covered)), np.nan, np.float32)
        present = found.volumes.present or range(found.volumes.count)
        for volume, own in zip(present, found.volumes.values, strict=True):
            values[volume, found.covered] = own
        return values

    def image_files(self, name: str) -> list[Path]:
        """An image's file, or its two hemispheres', if the record lists them."""
        stems = {name, *(with_hemisphere(name, side) for side in HEMISPHERES)}
        return [
            self._folder() / file
            for file in self.record.files
            if not file.endswith(".json") and split_extension(file)[0] in stems
        ]

    def sidecar(self, name: str) -> dict[str, Any]:
        """What is said of an image: its description, and for t its degrees of freedom."""
        found = self.outputs.images.get(name)
        return {} if found is None else {"Description": found.description, **found.facts}

    def freedom(self, name: str) -> float | None:
        return self.sidecar(name).get("DegreesOfFreedom")

    def band_maps(
        self, stem: str, suffix: str, volume: int = 0, first: int = 1
    ) -> np.ndarray | None:
        """One volume of each band's image, (n_vertices, n_bands); None if there are none."""
        bands = range(first, self.bands.frame.n_bands + 1)
        found = [self.image(band_name(stem, band, suffix), volume) for band in bands]
        return np.column_stack([one[0] for one in found if one]) if all(found) else None

    def write(self, folder: Path, graph_file: PathLike | None = None) -> list[Path]:
        """Write its files into an empty folder. The record comes first in the list of them.

        A ``graph_file`` is copied, so that it stays as it is if it lies among earlier results.
        """
        record = replace(self.record, folder=folder)
        graph, outputs = record.path("graph.npz"), Outputs(self.bands.tables) | self.outputs
        facts = record.sources, record.settings, TABLES[record.owner], record.context
        files = [
            copy_file(Path(graph_file), graph) if graph_file else save_graph(self.graph, graph),
            save_energy(self.energy, record.path("moments.npz")),
            write_json(record.path("frame.json"), self.bands.facts),
            *outputs.write(folder, record.prefix, *facts),
            *([save_cohort(self.cohort, record.path("cohort.npz"))] if self.cohort else []),
        ]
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
        tables = {name: found for name in FRAME_TABLES if (found := self.table(name)) is not None}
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
        found = [self.record.file, *(self._folder() / Path(f).name for f in self.record.files)]
        return [copy_file(file, folder / file.name) for file in found if file.exists()]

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


def _design_columns(table: pd.DataFrame, plan: Plan) -> dict[str, str]:
    described = {
        "file": "Its file, or its two hemispheres'.",
        "left_out": "Why it is in no test; n/a if it is in one.",
        **{name: f"Read as {text}." for name, text in plan[COLUMNS].items()},
        **{
            WEIGHT + name: f"What the input's value counts for in the effect, which is {text}."
            for name, text in plan[CONTRASTS].items()
        },
    }
    return {name: "1 for this category, else 0." for name in table if name[-1] == "]"} | described


def _own_columns(table: str, context: Mapping[str, Any]) -> dict[str, str]:
    """What a table's columns mean, where that is not what they mean in the others."""
    scales = "".join(f"; for {name} as {m.scale}" for name, m in MEASURES.items() if m.scale)
    interval = {
        f"ci_{end}": f"The {word} end of the 95 % interval, not corrected."
        for end, word in (("low", "lower"), ("high", "upper"))
    }
    tests = interval | {
        "n": "The number of participants in this test.",
        "effect": "The mean, difference or slope, adjusted for the model's other columns, in the"
        f" measure's units{scales}; with repeats, always in the measure's own.",
        "p": "Two-sided p from the draws, not corrected.",
        "p_fwe": "p corrected over this measure and contrast's bands, and its parcels or networks.",
    }
    defined = {name: own.definition for name, own in (MEASURES | LEVELS).items()}
    listed = {name: f"{text[0].upper()}{text[1:]}." for name, text in defined.items()}
    own = {
        "measures": listed,
        "levels": listed,
        "tests": tests,
        "level_tests": tests | {"measure": "The column of levels.tsv that was tested."},
        "clusters": {
            "p_fwe": "p corrected over the clusters in all bands of this image and contrast."
        },
        "foci": tests
        | {
            "image": "'map', or 'asymmetry': on the left, positive where the left value is higher.",
            **{axis: f"RAS {axis} of the effect's peak, in mm." for axis in "xyz"},
            "region": "The region that holds the peak.",
            "effect": "The effect at the peak, in the map's units, smoothed by fwhm.",
            "size": "The focus's area in mm², volume in mm³, or number of regions.",
            "p_fwe": "The focus's smallest p, corrected over the image's vertices and widths.",
        },
        "scales": interval
        | {
            "band": "The band of the spectrum, from 1. Only a network's are those of bands.tsv.",
            "p": "p for the band, from the draws.",
            "p_fwe": "p corrected over the bands.",
        },
        "effects": interval
        | {
            "wavelength_mm": "The geometric mean wavelength of the effect's energy, in mm.",
            "basis": "Whether that is of the whole map, or of a patch like the first focus.",
            "band": "The same as a band of scales.tsv.",
            "p": "p for any effect energy, corrected over the bands.",
        },
        "checks": {"p": "Two-sided p from the t distribution, not corrected."},
        "repeats": {
            f"reliability_{name}": f"The intraclass correlation of {m.words} in single repeats."
            for name, m in MEASURES.items()
        },
    }.get(table, {})
    if context.get("kind") == DEVIATIONS:
        return own | _DEVIATION_COLUMNS if table not in FRAME_TABLES else own
    within = context.get("within")
    return own | ({within: "The level of the factor within people."} if within else {})
