"""Brings the results of volumes that were read onto a mesh back into volumes, for viewing."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..graphs.anatomy import SurfaceAnatomy
from ..io.images.image import Volumes
from ..io.images.volumes import Grid
from ..resources import cached_on_first, map_threads
from .result import Result
from .sidecars import describe

_VOXEL_MM, _MARGIN_MM = 2.0, 8.0
_LEAST_REACH_MM = 2.0
"""About half the cortex's greatest thickness."""
_ABOUT = "Each voxel along the mesh has its nearest vertex's value, and 0 is none. For viewing."


def write_volumes(result: Result, folder: Path) -> list[Path]:
    """Write a NIfTI copy of each map on a mesh that came from volumes. Time series get none."""
    if not isinstance(anatomy := result.graph.anatomy, SurfaceAnatomy):
        return []

    def write(name: str, grid: Grid, voxels: np.ndarray, vertices: np.ndarray) -> list[Path]:
        def filled(values: np.ndarray) -> np.ndarray:
            volume = np.zeros(grid.size, np.float32)
            volume[voxels] = np.nan_to_num(values)[vertices]
            return volume

        maps, freedom = result.volumes(name), result.freedom(name)
        volumes = Volumes(map(filled, maps), len(maps), freedom=freedom)
        text = f"{result.sidecar(name).get('Description', name)} {_ABOUT}"
        return describe(grid.write(folder / name, volumes), text, [name], DegreesOfFreedom=freedom)

    tasks = [(name, *_projection(anatomy, json.dumps(grid))) for name, grid in _grids(result)]
    return [file for files in map_threads(lambda task: write(*task), tasks) for file in files]


def volume_names(result: Result) -> list[str]:
    return [name for name, _ in _grids(result)]


def _grids(result: Result) -> Iterator[tuple[str, dict[str, Any] | None]]:
    """Each image that came from volumes, with their grid if that lies in the graph's space."""
    record = result.record
    names = [name for name in result.image_names() if not name.endswith("_timeseries")]
    for item in record.inputs:
        start, details = f"{item['source']['stem']}_desc-band", item["details"]
        if "grid" in details:
            yield from ((name, details["grid"]) for name in names if name.startswith(start))
    read = [entry["details"] for entry in record.context.get("treatments", ())]
    for details in [entry for entry in read if "grid" in entry][:1]:
        yield from ((name, details["grid"]) for name in names)


@cached_on_first()
def _projection(anatomy: SurfaceAnatomy, stated: str) -> tuple[Grid, np.ndarray, np.ndarray]:
    """A grid, its voxels that lie along the mesh, and the nearest vertex of each."""
    low, high = anatomy.positions.min(axis=0), anatomy.positions.max(axis=0)
    if geometry := json.loads(stated):
        grid = Grid(geometry["shape"], np.array(geometry["affine"]), geometry["header"])
    else:
        affine = np.diag([_VOXEL_MM] * 3 + [1])
        affine[:3, 3] = np.floor(low - _MARGIN_MM)
        grid = Grid(tuple((high - low + 2 * _MARGIN_MM) // _VOXEL_MM), affine)
    spacing = np.sqrt(np.median(anatomy.sizes))
    reach = np.hypot(max(_LEAST_REACH_MM, grid.voxel_sizes.max() / 2), spacing / 2)
    points = grid.to_world(grid.voxels(np.arange(grid.size)))
    near = np.flatnonzero(((points > low - reach) & (points < high + reach)).all(axis=1))
    distance, vertices = KDTree(anatomy.positions).query(points[near], distance_upper_bound=reach)
    return grid, near[np.isfinite(distance)], vertices[np.isfinite(distance)]
