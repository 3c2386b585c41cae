"""The cerebellum unfolded, on SUIT's flatmap (Diedrichsen and Zotow 2015)."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
from platformdirs import user_cache_dir

from ..errors import InputError
from ..graphs.anatomy import VoxelAnatomy
from ..graphs.graph import Graph
from ..io.files import PathLike, reading
from ..io.images.surfaces import load_gifti
from .meshes import flat_view
from .views import View

_SURFACES = {"SUIT": "SUIT", "MNI152NLin6Asym": "FSL"}
"""The spaces that the flatmap has surfaces in, and what its files call them."""
_DEPTHS = (0.5, 0.25, 0.75, 0.0, 1.0)
_FITS = 0.8


def find_flatmap(chosen: PathLike | None) -> Path | None:
    """The folder that was given, else the one in our cache, else an installed SUITPy's."""
    if chosen is not None:
        for names in _files(Path(chosen), "SUIT"), _files(Path(chosen), "FSL"):
            if all(file.is_file() for file in names):
                return Path(chosen).resolve()
        raise InputError(
            f"{chosen}: it lacks FLAT.surf.gii, or PIAL_SUIT.surf.gii and WHITE_SUIT.surf.gii. Give"
            " the folder of SUIT's surfaces."
        )
    folders = [Path(user_cache_dir("neurograph-frames")) / "flatmap"]
    if (package := find_spec("SUITPy")) and package.origin:
        folders.append(Path(package.origin).with_name("surfaces"))
    return next((folder for folder in folders if (folder / "FLAT.surf.gii").is_file()), None)


def flatmap_view(graph: Graph, folder: Path | None) -> View | None:
    """None unless the graph is a cerebellum that the flatmap's surfaces run through."""
    anatomy, space = graph.anatomy, graph.details.get("space")
    if (
        folder is None
        or graph.details["kind"] != "cerebellum"
        or not isinstance(anatomy, VoxelAnatomy)
    ):
        return None
    fits = []
    for name in [name for label, name in _SURFACES.items() if space in (None, label)]:
        if all(file.is_file() for file in _files(folder, name)):
            (flat, faces), (pial, _), (white, _) = map(_mesh, _files(folder, name))
            vertices = np.full(len(flat), -1)
            for depth in _DEPTHS:
                voxels = np.rint(anatomy.canvas.to_voxels(pial + depth * (white - pial))).astype(
                    int
                )
                vertices = np.where(
                    vertices >= 0, vertices, anatomy.vertices_at(anatomy.canvas.elements(voxels))
                )
            fits.append(((vertices[np.unique(faces)] >= 0).mean(), vertices, flat, faces))
    if not fits or (best := max(fits, key=lambda fit: fit[0]))[0] < _FITS:
        return None
    return flat_view(*best[1:])


def _files(folder: Path, space: str) -> list[Path]:
    return [folder / f"{name}.surf.gii" for name in ("FLAT", f"PIAL_{space}", f"WHITE_{space}")]


def _mesh(file: Path) -> tuple[np.ndarray, np.ndarray]:
    with reading(file, "a GIfTI surface") as path:
        points, faces = load_gifti(path).agg_data(("pointset", "triangle"))
    return points.astype(float), faces
