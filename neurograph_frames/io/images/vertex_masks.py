"""Which vertices of a hemisphere are cortex, from the many files that can say so."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import GiftiImage, freesurfer

from ...errors import warn
from ..files import naming_file, reading
from ..names import HEMISPHERE_WORDS, split_extension
from .cifti import Greyordinates, mask_values
from .image import Image
from .matrices import Rows
from .opening import name_of, open_one
from .surfaces import gifti_triangles, load_gifti, on_hemisphere, vertex_values

_NOT_CORTEX = re.compile(r"medial.?wall|unknown|corpus.?callosum|\?\?\?", re.IGNORECASE)


def read_vertex_mask(source: Any, hemisphere: str, n_vertices: int) -> np.ndarray:
    """Positive on the cortex. From values on the surface, in a column or in a CIFTI file, a
    parcellation, a FreeSurfer label, or the vertices that CIFTI data or a cut surface use.
    """
    name, listed = name_of(source, "the mask"), None
    if hasattr(getattr(source, "data", None), "parts"):
        return np.ravel(source.data.parts.get(HEMISPHERE_WORDS[hemisphere], ()))
    if isinstance(source, GiftiImage):
        listed = gifti_triangles(source)
    elif name.lower().endswith(".label"):
        with reading(source, "a FreeSurfer label") as path:
            listed = freesurfer.read_label(path)
    elif ".gii" in split_extension(name)[1]:
        with reading(source, "a GIfTI file") as path:
            listed = gifti_triangles(load_gifti(path))
    if listed is not None:
        values = np.bincount(listed.ravel(), minlength=n_vertices)[None]
    else:
        image = open_one(source)
        if isinstance(image.canvas, Greyordinates):
            return _cifti_mask(image, image.canvas, hemisphere)
        if not isinstance(image.canvas, Rows):
            return _without_wall(on_hemisphere(image, hemisphere).single_map(), image)
        values = image.gather()
    with naming_file(name):
        return on_hemisphere(vertex_values(name, values), hemisphere).single_map()


def _cifti_mask(image: Image, canvas: Greyordinates, hemisphere: str) -> np.ndarray:
    elements = canvas.cortex_elements().get(hemisphere, np.empty(0, int))
    values = mask_values(image)
    if values is None and image.n_volumes == 1 and (elements >= 0).all():
        # A map such as thickness that lists the medial wall too has nothing there.
        values = np.abs(np.nan_to_num(image.single_map()))
    if values is None:
        return elements >= 0
    return _without_wall(np.where(elements >= 0, values[elements], 0), image)


def _without_wall(values: np.ndarray, image: Image) -> np.ndarray:
    """A parcellation may label the medial wall like any region. A mask's names are no guide."""
    if not image.label_names or len(np.unique(values.clip(0))) <= 2:
        return values
    wall = [label for label, name in image.label_names.items() if _NOT_CORTEX.search(name)]
    values = np.where(np.isin(values, wall), 0, values)
    if (values > 0).all():
        warn(f"{Path(image.name).name} labels every vertex as cortex, so no medial wall was cut.")
    return values
