"""Meshes, and values on their vertices: GIfTI and FreeSurfer formats."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel import freesurfer, gifti

from ...errors import InputError, muted_libraries
from ...limits import MAX_VERTICES, check_limit
from ..files import PathLike, check_claimed_size, naming_file, open_unpacked, reading, writing
from ..names import (
    HEMISPHERE_WORDS,
    HEMISPHERES,
    split_extension,
    split_hemisphere,
    with_hemisphere,
)
from .image import Canvas, Image, Volumes, array_image
from .time_axis import TIME_SERIES, is_map_intent, reading_of

_CORTEX = "Cortex"
_SIDED_STRUCTURE = re.compile("(.+)(Left|Right)")
_STRUCTURE_KEY = "AnatomicalStructurePrimary"
_POINTSET, _TRIANGLE, _NODE_INDEX = 1008, 1009, 2002
_GEOMETRY = (_POINTSET, _TRIANGLE, 1007)
"""With the vectors that are a mesh's normals."""
_UNKNOWN = "?"
_MERGED = re.compile(r"(^|\.)mesh\..*resampled")
"""CAT12's name for the left hemisphere's values and then the right's."""


@dataclass(frozen=True, eq=False)
class Vertices(Canvas):
    """The vertices of one or both hemispheres, left first."""

    extensions = (".func.gii", ".gii")

    counts: dict[str, int]
    structure: str = _CORTEX
    """As GIfTI names it, without the side."""

    def state(self) -> dict[str, Any]:
        return {key: value for key, value in super().state().items() if value != _CORTEX}

    @property
    def size(self) -> int:
        return sum(self.counts.values())

    def span(self, hemisphere: str) -> slice:
        start = self.counts.get("L", 0) if hemisphere == "R" else 0
        return slice(start, start + self.counts[hemisphere])

    def in_memory(self, volumes: Volumes) -> Any:
        """Each hemisphere's values, as a ``SurfaceImage`` wants them."""
        values = volumes.stacked(self.size).T
        values = values[:, 0] if volumes.count == 1 else values
        return {HEMISPHERE_WORDS[side]: values[self.span(side)] for side in self.counts}

    def write(self, base: Path, volumes: Volumes, extension: str | None = None) -> list[Path]:
        values, paths = volumes.stacked(self.size), []
        names = volumes.names or [f"{base.name} {i}" for i in range(volumes.count)]
        intent = TIME_SERIES if volumes.is_series else 0
        facts = {"TimeStep": f"{1000 * volumes.tr:g}"} if volumes.tr else {}
        if volumes.freedom:
            # FreeSurfer finds no data in an array whose intent is a t test.
            facts = {"intent_p1": f"{volumes.freedom:g}"}
        for hemisphere, count in self.counts.items():
            # Packing takes most of the time, and saves a tenth of the space. But Workbench 2 aborts
            # on unpacked arrays whose Base64 ends in padding, if their length is 2 modulo 4.
            encoding = "B64GZ" if count % 4 == 2 and count % 3 else "B64BIN"
            structure = self.structure + HEMISPHERE_WORDS[hemisphere].title()
            arrays = [
                gifti.GiftiDataArray(row, intent, encoding=encoding, meta={"Name": name} | facts)
                for row, name in zip(values[:, self.span(hemisphere)], names, strict=True)
            ]
            meta = gifti.GiftiMetaData({_STRUCTURE_KEY: structure})
            named = len(self.counts) == 1 and f"hemi-{hemisphere}" in base.name
            stem = base.name if named else with_hemisphere(base.name, hemisphere)
            paths.append(base.with_name(stem + (extension or ".func.gii")))
            with writing(paths[-1]) as stream:
                stream.write(gifti.GiftiImage(darrays=arrays, meta=meta).to_xml())
        return paths


@dataclass(frozen=True, eq=False)
class Mesh:
    """Coordinates in mm, shape (n, 3), and triangles, shape (m, 3)."""

    coordinates: np.ndarray
    faces: np.ndarray
    distortion: str | None = None
    """Such as ``inflated``, if its file says that it is not the anatomy's own shape."""

    def __post_init__(self) -> None:
        points, faces = self.coordinates, self.faces
        if points.shape[1:] != (3,) or faces.shape[1:] != (3,) or faces.dtype.kind not in "iu":
            raise InputError("it is not a triangle mesh. Give a surface such as midthickness.")
        check_limit(len(points), MAX_VERTICES, "vertices", "Use a coarser mesh.")
        if not len(faces) or faces.min() < 0 or faces.max() >= len(points):
            raise InputError("its triangles name vertices that it lacks. Create it again.")
        if not np.isfinite(points[faces]).all():
            raise InputError("some of its coordinates are not finite. Create it again.")


def is_sheet(faces: np.ndarray) -> bool:
    """Whether a mesh is open, with a long rim, as a hippocampus's is."""
    sides = np.sort(faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)).astype(np.int64)
    counts = np.unique(sides[:, 0] << 32 | sides[:, 1], return_counts=True)[1]
    return bool((counts == 1).sum() > np.sqrt(len(faces)))


def read_mesh(source: Any, hemisphere: str) -> Mesh:
    """A mesh in scanner coordinates, from a path, a GiftiImage or a nilearn mesh."""
    source = getattr(source, "mesh", source)
    if isinstance(getattr(source, "parts", None), dict):
        if HEMISPHERE_WORDS[hemisphere] not in source.parts:
            raise InputError(f"The mesh has no {HEMISPHERE_WORDS[hemisphere]} hemisphere.")
        source = source.parts[HEMISPHERE_WORDS[hemisphere]]
    if isinstance(source, list | tuple) and len(source) == 2:
        return Mesh(np.asarray(source[0], float), np.asarray(source[1]))
    if hasattr(source, "coordinates"):
        return Mesh(np.asarray(source.coordinates, float), np.asarray(source.faces))
    if isinstance(source, gifti.GiftiImage):
        return _gifti_mesh(source, Path(source.get_filename() or "the surface").name, hemisphere)
    with reading(source, "a GIfTI or FreeSurfer surface") as path:
        if ".gii" in split_extension(path)[1]:
            return _gifti_mesh(load_gifti(path), path.name, hemisphere)
        _agreed_hemisphere(path.name, None, hemisphere)
        with muted_libraries():
            points, faces, volume = freesurfer.read_geometry(path, read_metadata=True)
        if volume.get("valid", "").startswith("1"):
            points = points + volume["cras"]
        return Mesh(points, faces.astype(np.int32), _shape_named(path.name))


def load_gifti(path: Path) -> Any:
    with open_unpacked(path) as stream:
        content = stream.read()
    if b"ExternalFileBinary" in content:
        # CAT12 keeps the values in a .dat file beside it.
        return gifti.GiftiImage.from_filename(path, mmap=False)
    return gifti.GiftiImage.from_bytes(content)


def gifti_hemisphere(image: Any) -> str | None:
    return _gifti_structure(image)[1]


def _gifti_structure(image: Any) -> tuple[str, str | None]:
    stated = (item.meta.get(_STRUCTURE_KEY) or "" for item in (image, *image.darrays[:1]))
    match = next(filter(None, map(_SIDED_STRUCTURE.fullmatch, stated)), None)
    return (match[1], match[2][0]) if match else (_CORTEX, None)


def gifti_triangles(image: Any) -> np.ndarray | None:
    return next((array.data for array in image.get_arrays_from_intent(_TRIANGLE)), None)


def gifti_values(image: Any, name: str) -> Image:
    """Read the values. A mesh beside them, as CAT12 writes it, is passed over."""
    arrays = [array for array in image.darrays if array.intent not in _GEOMETRY]
    intents = {array.intent for array in arrays}
    if _NODE_INDEX in intents or not intents:
        raise InputError("it holds a mesh or sparse data. Give one value for every vertex.")
    values = np.vstack([array.data.reshape(len(array.data), -1).T for array in arrays])
    step = float(arrays[0].meta.get("TimeStep") or 0)
    return vertex_values(
        name,
        values,
        *_gifti_structure(image)[::-1],
        # GIfTI gives the step no unit, and writers differ. No TR lies near 30 in either.
        tr=(step / 1000 if step > 30 else step) or None,
        label_names={key: str(text) for key, text in image.labeltable.get_labels_as_dict().items()},
        **(_gifti_reading(name, intents, step) if len(values) > 1 else {}),
    )


def _gifti_reading(name: str, intents: set[int], step: float) -> dict[str, Any]:
    if ".shape" in Path(name).name.lower():
        return {}
    if TIME_SERIES in intents or step:
        return reading_of(True, "its metadata call it a time series")
    if all(map(is_map_intent, intents)):
        return reading_of(False, "its arrays' intent is that of a map")
    return reading_of(True, "it has several arrays, though no time step", is_guess=True)


def freesurfer_values(path: Path) -> Image:
    """Morphometry such as ``lh.thickness``, or an annotation."""
    if split_extension(path)[1] == ".annot":
        labels, _, names = freesurfer.read_annot(path)
        label_names = {key: name.decode(errors="replace") for key, name in enumerate(names)}
        return vertex_values(str(path), labels[None], label_names=label_names)
    with path.open("rb") as stream:
        check_claimed_size(path, 15 + 4 * int.from_bytes(stream.read(7)[3:], "big"))
    return vertex_values(str(path), freesurfer.read_morph_data(path)[None])


def is_morphometry(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(3) == b"\xff\xff\xff"


def vertex_values(
    name: str,
    values: np.ndarray,
    stated: str | None = None,
    structure: str = _CORTEX,
    **details: Any,
) -> Image:
    """An image on one hemisphere, which its name or its metadata may identify; or on both."""
    if not stated and _MERGED.search(Path(name).name) and values.shape[1] % 2 == 0:
        both = Vertices(dict.fromkeys(HEMISPHERES, values.shape[1] // 2))
        return array_image(name, both, values, **details)
    hemisphere = _agreed_hemisphere(name, stated) or _UNKNOWN
    return array_image(name, Vertices({hemisphere: values.shape[1]}, structure), values, **details)


def on_both_hemispheres(image: Image) -> Image:
    """Values that name no side, for meshes whose two sides share their vertices."""
    if not (isinstance(image.canvas, Vertices) and _UNKNOWN in image.canvas.counts):
        return image
    return join_hemispheres({side: on_hemisphere(image, side) for side in HEMISPHERES})


def on_hemisphere(image: Image, hemisphere: str | None = None) -> Image:
    """A one-hemisphere image whose side is certain: its own, which ``hemisphere`` must not deny."""
    if not isinstance(image.canvas, Vertices) or len(image.canvas.counts) != 1:
        raise InputError(f"{image.name}: it does not hold values on one hemisphere's vertices.")
    ((stated_side, count),) = image.canvas.counts.items()
    with naming_file(image.name):
        side = _agreed_hemisphere("", None if stated_side == _UNKNOWN else stated_side, hemisphere)
        if side is None:
            raise InputError(
                "nothing says clearly which hemisphere it is. Put hemi-L or hemi-R in its name."
            )
    return replace(image, canvas=replace(image.canvas, counts={side: count}))


def join_hemispheres(images: Mapping[str, Image]) -> Image:
    left, right = (images[side] for side in HEMISPHERES)
    if left.n_volumes != right.n_volumes:
        raise InputError(
            f"{left.name}: it has {left.n_volumes} volumes and {right.name} has"
            f" {right.n_volumes}. Give both hemispheres of the same run."
        )
    assert isinstance(left.canvas, Vertices)
    canvas = replace(left.canvas, counts={"L": left.canvas.size, "R": right.canvas.size})

    def read(elements: np.ndarray | slice) -> Iterator[np.ndarray]:
        for blocks in zip(left.read(slice(None)), right.read(slice(None)), strict=True):
            yield np.hstack(blocks)[:, elements]

    return replace(left, canvas=canvas, read=read, step=max(left.step, right.step))


def _gifti_mesh(image: Any, name: PathLike, hemisphere: str) -> Mesh:
    _agreed_hemisphere(str(name), gifti_hemisphere(image), hemisphere)
    points, faces = image.get_arrays_from_intent(_POINTSET), gifti_triangles(image)
    if not points or faces is None:
        raise InputError("it holds no mesh. Give a surface such as midthickness.surf.gii.")
    meta = points[0].meta
    coordinates = np.asarray(points[0].data, float)
    # mris_convert leaves the space unknown. Tools that apply the offset name one, or zero it.
    if points[0].coordsys.dataspace == nib.nifti1.xform_codes.code["unknown"]:
        coordinates = coordinates + [float(meta.get(f"VolGeomC_{axis}", 0)) for axis in "RAS"]
    stated = meta.get("GeometricType", "").lower()
    return Mesh(coordinates, np.asarray(faces), _shape_named(f"{name}.{stated}"))


def _shape_named(name: str) -> str | None:
    match = re.search(r"(?:^|[._])(?:very_?)?(inflated|spher(?:e|ical)|flat)(?=[._]|$)", name)
    return match[1] if match else None


def _agreed_hemisphere(name: str, stated: str | None, wanted: str | None = None) -> str | None:
    named = split_hemisphere(split_extension(name)[0])[1]
    claims = {"it was given as": wanted, "its name says": named, "its content says": stated}
    sides = {side for side in claims.values() if side}
    if len(sides) > 1:
        said = " but ".join(f"{who} {HEMISPHERE_WORDS[s]}" for who, s in claims.items() if s)
        raise InputError(f"left and right are swapped: {said}. Check which hemisphere it is.")
    return sides.pop() if sides else None
