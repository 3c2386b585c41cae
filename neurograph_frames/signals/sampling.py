"""How an image's elements map onto a graph's vertices, and where results are written back."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError
from ..graphs.anatomy import LEFT, RIGHT, Anatomy, RegionAnatomy, SurfaceAnatomy, VoxelAnatomy
from ..graphs.graph import Graph
from ..graphs.interpolation import grid_coordinates, heaviest_columns, interpolation_matrix
from ..io.files import naming_file
from ..io.images.cifti import CiftiParcels, Greyordinates
from ..io.images.image import Canvas, Image, Volumes
from ..io.images.matrices import Rows
from ..io.images.named_rows import NamedRows, named_signals
from ..io.images.opening import as_list, open_image
from ..io.images.surfaces import Vertices
from ..io.images.volumes import Grid
from ..io.names import HEMISPHERE_WORDS, split_extension
from ..io.tables.cells import column_key
from ..io.tables.sheets import TABLE_EXTENSIONS
from ..io.tables.table import as_table
from ..io.transforms import Step, pull_points
from ..resources import require_memory
from .coverage import compact

_RIBBON_DEPTHS = np.linspace(-0.8, 0.8, 5)


@dataclass(frozen=True)
class Placement:
    """The canvas that results go on, and each vertex's element of it, or −1."""

    canvas: Canvas
    elements: np.ndarray

    def state(self) -> dict[str, Any]:
        return {"canvas": self.canvas.state(), "elements": self.elements}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Placement":
        return cls(Canvas.from_state(state["canvas"]), state["elements"])

    def write(self, base: Path, covered: np.ndarray, volumes: Volumes) -> list[Path]:
        """Write values of the ``covered`` vertices. Other vertices get NaN, and the outside 0."""
        return self.canvas.write(base, self._painted(covered, volumes))

    def in_memory(self, anatomy: Anatomy, covered: np.ndarray, maps: Any) -> Any:
        """What ``write`` would write of some maps, as an image."""
        volumes = maps if isinstance(maps, Volumes) else Volumes(maps, len(maps))
        return image_in_memory(self.canvas, anatomy, self._painted(covered, volumes))

    def _painted(self, covered: np.ndarray, volumes: Volumes) -> Volumes:
        blank = np.zeros(self.canvas.size, np.float32)
        blank[self.elements[self.elements >= 0]] = np.nan
        targets = self.elements[covered]

        def painted(values: np.ndarray) -> np.ndarray:
            volume = blank.copy()
            volume[targets] = values
            return volume

        maps, present = iter(volumes.values), set(volumes.present or range(volumes.count))
        values = (painted(next(maps)) if n in present else blank for n in range(volumes.count))
        return replace(volumes, values=values, present=None)


def image_in_memory(canvas: Canvas, anatomy: Anatomy, volumes: Volumes) -> Any:
    """Values on a surface become an image only together with the graph's mesh."""
    image = canvas.in_memory(volumes)
    if not (isinstance(canvas, Vertices) and isinstance(anatomy, SurfaceAnatomy)):
        return image
    from nilearn.surface import InMemoryMesh, SurfaceImage

    meshes = {HEMISPHERE_WORDS[side]: anatomy.hemisphere(side) for side in anatomy.canvas.counts}
    shared = {
        word: InMemoryMesh(m.coordinates, m.faces) for word, m in meshes.items() if word in image
    }
    return SurfaceImage(shared, {word: image[word] for word in shared})


@dataclass(frozen=True)
class Sampler:
    """Vertex values as weighted means of an image's elements."""

    weights: sparse.csr_array
    """(n_vertices, n_elements). A row sums to less than 1 where the image ends."""
    placement: Placement
    is_direct: bool
    """Whether each vertex simply is an element."""

    @cached_property
    def compacted(self) -> tuple[sparse.csr_array, np.ndarray]:
        return compact(self.weights)

    @cached_property
    def nearest(self) -> np.ndarray:
        """The element that weighs most at each vertex, or −1."""
        return heaviest_columns(self.weights)


def make_sampler(canvas: Canvas, anatomy: Anatomy, transforms: Sequence[Step] = ()) -> Sampler:
    if transforms and not isinstance(canvas, Grid):
        raise InputError("transforms apply to volumes only. Leave --transform out.")
    match canvas, anatomy:
        case Rows(), _:
            return _from_rows(canvas, anatomy)
        case NamedRows(names=names) | CiftiParcels(names=names), RegionAnatomy():
            return _by_name(canvas, names, anatomy)
        case CiftiParcels(), _:
            raise InputError(
                "it is parcellated. Give a dtseries or dscalar file, or build a graph of its"
                " parcels with `ngf graph matrix --regions`."
            )
        case Grid(), VoxelAnatomy():
            return _volume_to_voxels(canvas, anatomy, transforms)
        case Grid(), SurfaceAnatomy():
            return _volume_to_surface(canvas, anatomy, transforms)
        case Vertices(), SurfaceAnatomy():
            return _surface_to_surface(canvas, anatomy)
        case Greyordinates(), SurfaceAnatomy():
            return _onto_own_greyordinates(canvas, _look_up(canvas.cortex_elements(), anatomy))
        case Greyordinates(), VoxelAnatomy():
            return _cifti_to_voxels(canvas, anatomy)
        case _, VoxelAnatomy():
            raise InputError("it lies on a surface, and the graph on voxels. Give a volume.")
    raise InputError("the graph has no anatomy. Give its signals as .mat, .npy or .tsv.")


def _from_rows(canvas: Rows, anatomy: Anatomy) -> Sampler:
    count = len(anatomy.elements)
    if canvas.size != count:
        raise InputError(
            f"it has {canvas.size:,} rows and the graph {count:,} vertices. Give one row for each"
            " vertex and one column for each signal."
        )
    return _direct(canvas, np.arange(count))


def _by_name(canvas: Canvas, names: list[str], anatomy: RegionAnatomy) -> Sampler:
    rows = {column_key(name): row for row, name in enumerate(names)}
    if len(rows) < len(names):
        raise InputError("it names a region twice. Give each region once.")
    wanted = [anatomy.names[element] for element in anatomy.elements]
    elements = np.array([rows.get(column_key(name), -1) for name in wanted])
    if (elements < 0).all():
        raise InputError(
            f"its regions, such as {names[0]}, are none of the graph's, such as {wanted[0]}. Name"
            " them as in the graph's table of regions."
        )
    return _direct(canvas, elements)


def open_for(anatomy: Anatomy, source: Any, variable: str | None = None) -> Image:
    """``open_image``, which also knows a table by the names of a network's regions."""
    if isinstance(source, Image):
        return source
    first, *others = as_list(source.to_frame() if isinstance(source, pd.Series) else source)
    if isinstance(first, np.ndarray) and isinstance(anatomy, VoxelAnatomy | SurfaceAnatomy):
        raise InputError(
            "An array does not say where its values lie. Give an image, or use from_masker for the"
            " array of a nilearn masker."
        )
    is_text = isinstance(first, str | os.PathLike) and split_extension(first)[1] in TABLE_EXTENSIONS
    if (
        isinstance(anatomy, RegionAnatomy)
        and not others
        and (is_text or isinstance(first, pd.DataFrame))
    ):
        table = as_table(first)
        if signals := named_signals(table, anatomy.names):
            return signals
    return open_image(source, variable)


def _volume_to_voxels(grid: Grid, anatomy: VoxelAnatomy, transforms: Sequence[Step]) -> Sampler:
    if not transforms and (elements := _on_same_lattice(grid, anatomy)) is not None:
        return _direct(grid, elements)
    points = pull_points(anatomy.positions, transforms, grid, anatomy.canvas)
    header = {} if transforms else {"sform_code": grid.header.get("sform_code")}
    placement = Placement(replace(anatomy.canvas, header=header), anatomy.elements)
    return Sampler(interpolation_matrix(grid, points), placement, is_direct=False)


def _volume_to_surface(grid: Grid, anatomy: SurfaceAnatomy, transforms: Sequence[Step]) -> Sampler:
    layers = anatomy.positions[None]
    if anatomy.half_thickness is not None:
        layers = layers + _RIBBON_DEPTHS[:, None, None] * anatomy.half_thickness[anatomy.elements]
    points = pull_points(layers.reshape(-1, 3), transforms, grid, None).reshape(layers.shape)
    weights = sum(interpolation_matrix(grid, layer) for layer in points) / len(points)
    return Sampler(weights, Placement(anatomy.canvas, anatomy.elements), is_direct=False)


def _surface_to_surface(canvas: Vertices, anatomy: SurfaceAnatomy) -> Sampler:
    lookups = {side: np.arange(canvas.size)[canvas.span(side)] for side in canvas.counts}
    return _direct(canvas, _look_up(lookups, anatomy))


def _cifti_to_voxels(canvas: Greyordinates, anatomy: VoxelAnatomy) -> Sampler:
    grid, inside = canvas.grid, np.flatnonzero(canvas.voxels[:, 0] >= 0)
    places = grid.elements(canvas.voxels[inside])
    if (elements := _on_same_lattice(grid, anatomy)) is not None:
        lookup = np.full(grid.size + 1, -1)
        lookup[places] = inside
        return _onto_own_greyordinates(canvas, lookup[elements])
    through_grid = _volume_to_voxels(grid, anatomy, ())
    spread = sparse.csr_array((np.ones(len(inside)), (places, inside)), (grid.size, canvas.size))
    return replace(through_grid, weights=through_grid.weights @ spread)


def _on_same_lattice(grid: Grid, anatomy: VoxelAnatomy) -> np.ndarray | None:
    """Each vertex's voxel, if the grids differ only by axis order, extent or rounding."""
    steps = np.abs(np.linalg.solve(grid.affine, anatomy.canvas.affine)[:3, :3])
    voxels = grid_coordinates(grid, anatomy.positions)
    if np.allclose(np.sort(steps, axis=0), [[0], [0], [1]], atol=1e-3) and not (voxels % 1).any():
        return grid.elements(voxels.astype(int))
    return None


def _look_up(lookups: dict[str, np.ndarray], anatomy: SurfaceAnatomy) -> np.ndarray:
    """Each vertex's element, from tables that give one for each vertex of a hemisphere's mesh."""
    elements = np.full(len(anatomy.elements), -1)
    for side, count in anatomy.canvas.counts.items():
        if side not in lookups:
            continue
        if len(lookups[side]) != count:
            raise InputError(
                f"its {HEMISPHERE_WORDS[side]} hemisphere has {len(lookups[side]):,} vertices and"
                f" the graph's mesh {count:,}. Build the graph from the mesh that the data are on."
            )
        on_side = anatomy.sides == (LEFT if side == "L" else RIGHT)
        elements[on_side] = lookups[side][
            anatomy.elements[on_side] - anatomy.canvas.span(side).start
        ]
    return elements


def _direct(canvas: Canvas, elements: np.ndarray) -> Sampler:
    rows = np.flatnonzero(elements >= 0)
    entries = np.ones(len(rows)), (rows, elements[rows])
    weights = sparse.csr_array(entries, shape=(len(elements), canvas.size))
    return Sampler(weights, Placement(canvas, elements), is_direct=True)


def _onto_own_greyordinates(canvas: Greyordinates, elements: np.ndarray) -> Sampler:
    """Results go on a new brain-model axis, with only what the file and the graph share."""
    shared = np.unique(elements[elements >= 0])
    positions = np.where(elements >= 0, np.searchsorted(shared, elements), -1)
    return replace(_direct(canvas, elements), placement=Placement(canvas.subset(shared), positions))


def read_written(
    graph: Graph, files: Sequence[Path], n_volumes: int | None = None
) -> tuple[np.ndarray, Placement]:
    """Read back the first volumes, or all, as (n_volumes, n_vertices) with NaN for missing."""
    image = open_for(graph.anatomy, files)
    with naming_file(image.name):
        sampler = make_sampler(image.canvas, graph.anatomy)
        if not sampler.is_direct:
            raise InputError("it is no longer on the graph's grid. Run the analysis again.")
        elements, count = sampler.nearest, min(n_volumes or image.n_volumes, image.n_volumes)
        require_memory(4 * count * len(elements), "Reading it")
        volumes = islice(chain.from_iterable(image.read(np.maximum(elements, 0))), count)
        values = np.fromiter(volumes, np.dtype((np.float32, (len(elements),))), count)
    values[:, elements < 0] = np.nan
    return values, sampler.placement
