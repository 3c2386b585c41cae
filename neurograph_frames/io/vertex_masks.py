"""Which vertices of a hemisphere are cortex, from the many files that can say so."""

from typing import Any

import numpy as np
from nibabel import freesurfer

from .cifti import Greyordinates
from .files import about, reading
from .matrices import Rows
from .names import split_extension
from .opening import open_one
from .surfaces import gifti_triangles, load_gifti, on_hemisphere, vertex_values


def read_vertex_mask(source: Any, hemisphere: str, n_vertices: int) -> np.ndarray:
    """Positive on the cortex. From values on the surface or in a column, a FreeSurfer label, the
    vertices that a CIFTI file has, or those that a cut surface uses.
    """
    name = str(source)
    listed = None
    if name.lower().endswith(".label"):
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
            return image.canvas.cortex_elements().get(hemisphere, np.empty(0)) >= 0
        if not isinstance(image.canvas, Rows):
            return on_hemisphere(image, hemisphere).single_map()
        values = image.gather()
    with about(name):
        return on_hemisphere(vertex_values(name, values), hemisphere).single_map()
