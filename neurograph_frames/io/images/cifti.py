"""Dense and parcellated CIFTI-2 files."""

from abc import abstractmethod
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, ClassVar

import nibabel as nib
import numpy as np
from nibabel import cifti2
from nibabel.cifti2.parse_cifti2 import Cifti2Parser

from ...errors import InputError
from ..files import check_claimed_size, open_unpacked, reading, writing
from ..names import HEMISPHERE_WORDS
from .image import Canvas, Image, Volumes, array_image, with_extension
from .volumes import Grid, data_offset, proxy_step, read_values, scaled, storage_step

_SHEETS = ("CORTEX", "HIPPOCAMPUS")
"""Structures that can be a mesh graph, the likeliest first."""

_PLACE_TYPES = ("CIFTI_INDEX_TYPE_BRAIN_MODELS", "CIFTI_INDEX_TYPE_PARCELS")
_CIFTI_EXTENSION = 32
_VALUES_PER_READ = 2**22


@dataclass(frozen=True, eq=False)
class _CiftiCanvas(Canvas):
    """``extensions`` and ``intents`` are those of maps, then of a series."""

    intents: ClassVar[tuple[str, str]]

    @property
    @abstractmethod
    def _places(self) -> Any: ...

    def in_memory(self, volumes: Volumes) -> Any:
        header = self._header(volumes, "map")
        return nib.Cifti2Image(volumes.stacked(self.size), header)

    def write(self, base: Path, volumes: Volumes, extension: str | None = None) -> list[Path]:
        is_timed, header = bool(volumes.is_series and volumes.tr), nib.Nifti2Header()
        header.set_intent(self.intents[is_timed])
        xml = self._header(volumes, base.name).to_xml()
        header.extensions.append(nib.nifti1.Nifti1Extension(_CIFTI_EXTENSION, xml))
        values = volumes.stacked(self.size)[None, None, None, None]
        image: Any = nib.Nifti2Image(values, None, header)
        path = with_extension(base, self.extensions[is_timed])
        with writing(path) as stream:
            image.to_stream(stream)
        return [path]

    def _header(self, volumes: Volumes, name: str) -> Any:
        # A series needs its step, and a missing one is never made up.
        rows: Any = cifti2.ScalarAxis(
            volumes.names or [f"{name} {i}" for i in range(volumes.count)]
        )
        if volumes.is_series and volumes.tr:
            rows = cifti2.SeriesAxis(0, volumes.tr, volumes.count)
        matrix = cifti2.Cifti2Matrix()
        matrix.extend([rows.to_mapping(0), self._places])
        return cifti2.Cifti2Header(matrix)


@dataclass(frozen=True, eq=False)
class CiftiParcels(_CiftiCanvas):
    """Named parcels."""

    extensions = (".pscalar.nii", ".ptseries.nii")
    intents = ("ConnParcelScalr", "ConnParcelSries")

    names: list[str]
    xml: np.ndarray
    """The bytes of a header that says where each parcel lies."""

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def _places(self) -> Any:
        return _parsed(self.xml.tobytes()).get_index_map(1)


@dataclass(frozen=True, eq=False)
class Greyordinates(_CiftiCanvas):
    """Surface vertices and voxels, each in a named structure."""

    extensions = (".dscalar.nii", ".dtseries.nii")
    intents = ("ConnDenseScalar", "ConnDenseSeries")

    structure_names: list[str]
    structures: np.ndarray
    vertices: np.ndarray
    voxels: np.ndarray
    mesh_sizes: dict[str, int]
    affine: np.ndarray | None
    shape: tuple[int, ...] | None

    @property
    def size(self) -> int:
        return len(self.structures)

    @property
    def grid(self) -> Grid:
        if self.affine is None or self.shape is None:
            raise InputError("this CIFTI file has no voxels. Use one with subcortex, such as 91k.")
        return Grid(self.shape, self.affine)

    def inside(self, part_of_name: str) -> np.ndarray:
        """The elements of the structures whose name contains some text."""
        chosen = [i for i, name in enumerate(self.structure_names) if part_of_name in name]
        return np.flatnonzero(np.isin(self.structures, chosen))

    def cortex_elements(self) -> dict[str, np.ndarray]:
        """For each hemisphere present: the element at each vertex of its mesh, or −1."""
        for sheet in _SHEETS:
            lookups = {}
            for side, word in HEMISPHERE_WORDS.items():
                if (structure := f"CIFTI_STRUCTURE_{sheet}_{word.upper()}") in self.mesh_sizes:
                    inside = self.inside(structure)
                    lookups[side] = np.full(self.mesh_sizes[structure], -1)
                    lookups[side][self.vertices[inside]] = inside
            if lookups:
                break
        return lookups

    def subset(self, elements: np.ndarray) -> "Greyordinates":
        return replace(
            self,
            structures=self.structures[elements],
            vertices=self.vertices[elements],
            voxels=self.voxels[elements],
        )

    @cached_property
    def _places(self) -> Any:
        """Made once, since Cifti2Image would take a second over it for every file."""
        names = np.array(self.structure_names)[self.structures]
        return cifti2.BrainModelAxis(
            names, self.voxels, self.vertices, self.affine, self.shape, dict(self.mesh_sizes)
        ).to_mapping(1)


def mask_values(image: Image) -> np.ndarray | None:
    """The values of a CIFTI file that holds labels or probabilities. None if it holds data."""
    if image.n_volumes > 1:
        return None
    values = np.nan_to_num(image.single_map())
    is_mask = values.min() >= 0 and (values.max() <= 1 or not (values % 1).any())
    return values if is_mask else None


def is_cifti(header: Any) -> bool:
    return _CIFTI_EXTENSION in header.extensions.get_codes()


def stored_cifti(path: Path, header: Any) -> Image:
    extension = header.extensions[header.extensions.get_codes().index(_CIFTI_EXTENSION)]
    canvas, n_volumes, details = _describe_xml(extension.content)
    if tuple(header.get_data_shape()[4:]) != (n_volumes, canvas.size):
        raise ValueError("its dimensions and its axes disagree")
    dtype, offset = header.get_data_dtype(), data_offset(header)
    check_claimed_size(path, offset + n_volumes * canvas.size * dtype.itemsize)

    def read(elements: np.ndarray | slice) -> Iterator[np.ndarray]:
        # Time runs fastest in the file, so no volume is whole before the last byte.
        wanted = np.arange(canvas.size)[elements]
        values = np.empty((len(wanted), n_volumes), np.result_type(dtype, np.float32))
        step = max(1, _VALUES_PER_READ // n_volumes)
        with reading(path, "a CIFTI file"), open_unpacked(path) as stream:
            stream.seek(offset)
            for start in range(0, canvas.size, step):
                count = min(step, canvas.size - start)
                rows = read_values(stream, dtype, count * n_volumes).reshape(count, -1)
                here = (wanted >= start) & (wanted < start + count)
                values[here] = scaled(rows[wanted[here] - start], header)
        for start in range(0, n_volumes, 64):
            yield values[:, start : start + 64].T

    step = storage_step(dtype, *header.get_slope_inter())
    return Image(str(path), canvas, n_volumes, read, step=step, **deepcopy(details))


def nibabel_cifti(image: Any, name: str) -> Image:
    canvas, _, details = _describe(image.header)
    return array_image(
        name, canvas, np.asarray(image.dataobj), step=proxy_step(image.dataobj), **details
    )


@lru_cache(maxsize=2)
def _describe_xml(xml: bytes) -> tuple[Canvas, int, dict[str, Any]]:
    """Kept, since parsing takes longer than reading a map, and a cohort's headers are alike."""
    try:
        header = _parsed(xml)
    except ValueError as error:
        if "CIFTI-2" not in str(error):
            raise
        raise InputError(
            "this is CIFTI-1. Convert it: wb_command -file-convert -cifti-version-convert IN 2 OUT"
        ) from error
    return _describe(header)


def _parsed(xml: bytes) -> Any:
    parser: Any = Cifti2Parser()
    parser.parse(string=xml)
    return parser.header


def _describe(header: Any) -> tuple[Canvas, int, dict[str, Any]]:
    rows, models = header.get_axis(0), header.get_index_map(1)
    details: dict[str, Any]
    if models.indices_map_to_data_type not in _PLACE_TYPES:
        raise InputError("its columns are no places in a brain. Give a dense or parcellated file.")
    if isinstance(rows, cifti2.SeriesAxis):
        seconds = float(rows.step or 0) if rows.unit == "SECOND" else 0
        details = {"is_series": len(rows) > 1, "tr": seconds if seconds > 0 else None}
    elif isinstance(rows, cifti2.LabelAxis):
        details = {"label_names": {key: name for key, (name, _) in rows.label[0].items()}}
    elif isinstance(rows, cifti2.ScalarAxis):
        details = {"volume_names": [str(name) for name in rows.name]}
    else:
        raise InputError("this CIFTI file is a connectome. Give a dtseries or dscalar file.")
    if models.indices_map_to_data_type == "CIFTI_INDEX_TYPE_PARCELS":
        names = [str(parcel.name) for parcel in models.parcels]
        return CiftiParcels(names, np.frombuffer(header.to_xml(), np.uint8)), len(rows), details
    return _greyordinates(models), len(rows), details


def _greyordinates(mapping: Any) -> Greyordinates:
    """A structure at a time, where nibabel's axis would take each element in turn."""
    models = sorted(mapping.brain_models, key=lambda model: model.index_offset)
    names = sorted({model.brain_structure for model in models})
    structures, places, size = [], [], 0
    mesh_sizes: dict[str, int] = {}
    for model in models:
        on_mesh = model.model_type == "CIFTI_MODEL_TYPE_SURFACE"
        indices = np.array(list(model.vertex_indices if on_mesh else model.voxel_indices_ijk))
        end = model.surface_number_of_vertices if on_mesh else mapping.volume.volume_dimensions
        if (model.index_offset, model.index_count) != (size, len(indices)):
            raise ValueError("its structures overlap or leave gaps")
        if (indices < 0).any() or (indices >= end).any():
            raise ValueError("a structure lies outside its mesh or grid")
        place = np.full((len(indices), 4), -1, np.int32)
        place[:, 0 if on_mesh else slice(1, None)] = indices
        places.append(place)
        structures.append(np.full(len(indices), names.index(model.brain_structure), np.int16))
        if on_mesh:
            mesh_sizes[model.brain_structure] = int(end)
        size += len(indices)
    volume, place = mapping.volume, np.vstack(places)
    return Greyordinates(
        names,
        np.concatenate(structures),
        place[:, 0],
        place[:, 1:],
        mesh_sizes,
        volume and np.asarray(volume.transformation_matrix_voxel_indices_ijk_to_xyz.matrix),
        volume and tuple(volume.volume_dimensions),
    )
