"""Opens signals of any supported format as an ``Image``."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import nibabel as nib
import numpy as np
from nibabel.brikhead import AFNIImage
from nibabel.filebasedimages import FileBasedImage

from ...errors import InputError
from ..files import PathLike, naming_file, open_unpacked, reading
from ..names import HEMISPHERE_WORDS, split_extension, split_hemisphere
from ..tables.sheets import TABLE_EXTENSIONS
from .afni import AFNI_EXTENSIONS, afni_details, read_afni
from .cifti import is_cifti, nibabel_cifti, stored_cifti
from .image import Image, array_image
from .matrices import MATRIX_EXTENSIONS, Rows, matrix_signals
from .mif import read_mif
from .surfaces import (
    Vertices,
    freesurfer_values,
    gifti_hemisphere,
    gifti_values,
    is_morphometry,
    join_hemispheres,
    load_gifti,
    on_hemisphere,
    vertex_values,
)
from .time_axis import reading_of
from .volumes import (
    Grid,
    is_surface_shaped,
    load_mgh,
    nibabel_volume,
    read_nifti_header,
    stored_volume,
)

if TYPE_CHECKING:
    import pandas as pd
    from nilearn.surface import SurfaceImage

ImageLike: TypeAlias = (
    "PathLike | FileBasedImage | SurfaceImage | np.ndarray | pd.DataFrame | Sequence[ImageLike]"
)
"""An image or its path; a pair of hemispheres; or, on a network, an array or a table."""

IN_MEMORY = "the image in memory"


class HemispherePair(NamedTuple):
    """Two images whose sides are stated by their places, as in a table's columns."""

    left: ImageLike
    right: ImageLike


def open_image(source: Any, variable: str | None = None) -> Image:
    """A path, a nibabel image, a nilearn ``SurfaceImage``, or a pair for the two hemispheres."""
    if hasattr(source, "data") and hasattr(source.data, "parts"):
        return _nilearn_surface(source)
    images = [open_one(item, variable) for item in as_list(source)]
    if isinstance(source, HemispherePair):
        images = list(map(on_hemisphere, images, HEMISPHERE_WORDS))
    canvas = images[0].canvas
    if len(images) == 1 and not (isinstance(canvas, Vertices) and len(canvas.counts) == 1):
        return images[0]
    sides = {_side(image): image for image in map(on_hemisphere, images)}
    if len(sides) != len(images):
        raise InputError(
            f"{images[-1].name}: its hemisphere is given twice. Give one left, one right."
        )
    return join_hemispheres(sides) if len(sides) == 2 else next(iter(sides.values()))


def open_one(source: Any, variable: str | None = None) -> Image:
    """One file or nibabel image. The hemisphere of surface values may be left unknown."""
    if isinstance(source, str | os.PathLike):
        with reading(source, "an image") as path:
            return _open_file(path, variable)
    name = name_of(source)
    with naming_file(name):
        if isinstance(source, nib.GiftiImage):
            return gifti_values(source, name)
        if isinstance(source, nib.Cifti2Image):
            return nibabel_cifti(source, name)
        if isinstance(source, AFNIImage):
            image = replace(nibabel_volume(source, name), is_guess=False, clue="")
            return replace(image, **afni_details(source.header.info, image.n_volumes))
        if isinstance(source, nib.spatialimages.SpatialImage):
            return _on_its_canvas(nibabel_volume(source, name), source.header)
        if isinstance(source, np.ndarray) and source.ndim in (1, 2):
            return array_image("the array", Rows(len(source), ".npy"), np.atleast_2d(source.T))
    raise InputError(
        f"Expected a path, a nibabel image or a SurfaceImage, not {type(source).__name__}."
    )


def open_volume(source: Any) -> tuple[Image, Grid]:
    image = open_one(source)
    if not isinstance(image.canvas, Grid):
        raise InputError(f"{image.name}: it is not a volume. Give a NIfTI, MGH or .mif image.")
    return image, image.canvas


def pairing_stem(source: PathLike) -> tuple[str, str | None]:
    """A file's stem without any hemisphere mark, and its hemisphere if it is known to hold one."""
    stem, extension = split_extension(source)
    with reading(source, "an image") as path:
        if not _holds_vertices(path, extension):
            return stem, None
        rest, hemisphere = split_hemisphere(stem)
        if hemisphere is None and ".gii" in extension:
            hemisphere = gifti_hemisphere(load_gifti(path))
            rest, marked = split_hemisphere(stem, hemisphere)
            if hemisphere and not marked:
                rest = "".join(stem.rsplit(HEMISPHERE_WORDS[hemisphere], 1)).strip("._-")
        return rest or "surface", hemisphere


def _holds_vertices(path: Path, extension: str) -> bool:
    if ".gii" in extension or extension == ".annot":
        return True
    if extension.startswith(".mg"):
        with open_unpacked(path) as stream:
            return is_surface_shaped(np.frombuffer(stream.read(16), ">i4")[1:].tolist())
    if extension.startswith(".nii"):
        header = read_nifti_header(path)
        return is_surface_shaped(header.get_data_shape()) and not is_cifti(header)
    return not extension and is_morphometry(path)


def _open_file(path: Path, variable: str | None) -> Image:
    extension = split_extension(path)[1]
    if ".nii" in extension:
        header = read_nifti_header(path)
        if is_cifti(header):
            return stored_cifti(path, header)
        return _on_its_canvas(stored_volume(path, header), header)
    if ".gii" in extension:
        return gifti_values(load_gifti(path), str(path))
    if extension in AFNI_EXTENSIONS:
        return read_afni(path)
    if extension.startswith(".mif"):
        return read_mif(path)
    if extension in (*MATRIX_EXTENSIONS, *TABLE_EXTENSIONS, ".npz"):
        return matrix_signals(path, variable)
    if extension == ".annot" or is_morphometry(path):
        return freesurfer_values(path)
    loaded: Any = load_mgh(path) if extension.startswith(".mg") else nib.load(path)
    image = nibabel_volume(loaded, str(path))
    # Read now, while a failure can still be reported under the file's name.
    values = image.gather(dtype=np.result_type(loaded.get_data_dtype(), np.float32))
    return _on_its_canvas(
        replace(image, read=array_image(image.name, image.canvas, values).read), loaded.header
    )


def _on_its_canvas(image: Image, header: Any) -> Image:
    if not is_surface_shaped(header.get_data_shape()):
        return image
    values = image.gather(dtype=np.result_type(header.get_data_dtype(), np.float32))
    on_mesh = vertex_values(image.name, values)
    return replace(image, canvas=on_mesh.canvas, read=on_mesh.read)


def _nilearn_surface(surface: Any) -> Image:
    parts = {side: surface.data.parts.get(word) for side, word in HEMISPHERE_WORDS.items()}
    arrays = {side: data.reshape(len(data), -1) for side, data in parts.items() if data is not None}
    values = np.vstack(list(arrays.values())).T
    canvas = Vertices({side: len(data) for side, data in arrays.items()})
    details = reading_of(True, "it has several columns", is_guess=True) if len(values) > 1 else {}
    return array_image("the SurfaceImage", canvas, values, **details)


def _side(image: Image) -> str:
    assert isinstance(image.canvas, Vertices)
    return next(iter(image.canvas.counts))


def as_list(source: Any) -> list[Any]:
    return list(source) if isinstance(source, list | tuple) else [source]


def name_of(source: Any, otherwise: str = IN_MEMORY) -> str:
    """What messages call an image."""
    return next(iter(file_names(source)), otherwise)


def file_names(source: Any) -> list[str]:
    """The paths among one or more images, with those of nibabel images that were loaded."""
    names = (
        item.get_filename() if hasattr(item, "get_filename") else item for item in as_list(source)
    )
    return [os.fspath(name) for name in names if isinstance(name, str | os.PathLike)]
