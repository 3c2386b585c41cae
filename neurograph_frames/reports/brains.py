"""Figures of maps and graphs on their anatomy."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..graphs.anatomy import SurfaceAnatomy, VoxelAnatomy
from ..graphs.graph import Graph
from ..spectral.errors import InputError
from ..spectral.filtering import impulses, smooth
from .style import DIVERGING, figure_of, panels, plain
from .views import View, slice_view, surface_view

_NO_DATA = 0.72
_COLUMNS = 4


def plot_maps(
    graph: Graph,
    maps: ArrayLike,
    titles: Sequence[str] | None = None,
    *,
    limit: float | None = None,
    through: ArrayLike | None = None,
) -> Figure:
    """Maps of shape (n_vertices, n_maps), on slices or on the surface, with left on the left.

    Each has its own colour scale unless ``limit`` is given. Slices pass ``through`` a point in
    mm, by default where the maps are strongest. NaN is grey.
    """
    array = np.asarray(maps, float)
    if array.ndim != 2 or len(array) != graph.n_vertices:
        raise InputError(f"Maps must have shape ({graph.n_vertices}, n_maps), not {array.shape}.")
    if isinstance(graph.anatomy, VoxelAnatomy):
        point = _strongest_point(graph, array) if through is None else np.asarray(through, float)
        view, where = slice_view(graph.anatomy, point), f"axial z = {point[2]:.0f} mm above coronal y = {point[1]:.0f} mm"
    elif isinstance(graph.anatomy, SurfaceAnatomy):
        view, where = surface_view(graph.anatomy), "lateral views above medial views"
    else:
        raise InputError("A graph from a matrix has no anatomy to draw maps on.")
    count = array.shape[1]
    columns = min(count, _COLUMNS if count != 5 else 5)
    width = min(11.4 / columns, 3.4)
    height = min(width * view.shade.shape[0] / view.shade.shape[1], 4.2) + 0.75
    rows = -(-count // columns)
    figure = Figure(figsize=(width * columns, height * rows + 0.25))
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    spacing = 0.75 / (height - 0.75)
    figure.subplots_adjust(0.01, 0.65 / figure.get_figheight(), 0.99, 1 - 0.3 / figure.get_figheight(), 0.06, spacing)
    for ax in axes:
        ax.set_axis_off()
    names = titles or [f"band {band}" for band in range(1, count + 1)]
    for ax, values, title in zip(axes[:count], array.T, names, strict=True):
        _paint(ax, graph, view, values, limit, title)
    figure.text(0.99, 0.02 / figure.get_figheight(), where, ha="right", va="bottom", color="0.4", fontsize="small")
    return figure


def plot_graph(graph: Graph) -> Figure:
    """The degrees, and heat-kernel atoms on the anatomy. In white matter they follow the fibres."""
    anatomy, centres = graph.anatomy, np.array([], int)
    if isinstance(anatomy, VoxelAnatomy | SurfaceAnatomy):
        centres = _atom_centres(graph)
    axes = panels(1 + len(centres), _COLUMNS, (2.9, 3.0))
    axes[0].hist(graph.degree, 40, (min(0, graph.degree.min()), graph.degree.max()), color="0.45")
    axes[0].set(xlabel="degree", ylabel="vertices")
    if len(centres):
        tau = 60.0 if graph.kind == "beltrami" else 8 / np.median(graph.diagonal[graph.diagonal > 0])
        for ax, centre, atom in zip(axes[1:], centres, smooth(graph, impulses(graph, centres), tau).T, strict=True):
            place = graph.positions[centre]
            view = (
                slice_view(anatomy, place, 16 * anatomy.canvas.voxel_sizes.max())
                if isinstance(anatomy, VoxelAnatomy)
                else surface_view(anatomy)
            )
            strength = np.sqrt(np.clip(atom / np.partition(atom, -3)[-3].clip(1e-12), 0, 1))
            ax.set_axis_off()
            _paint(ax, graph, view, np.where(strength > 0.08, strength, np.nan), 1, "atom at {:.0f}, {:.0f}, {:.0f}".format(*place))
    return figure_of(axes[0])


def _paint(ax: Axes, graph: Graph, view: View, values: np.ndarray, limit: float | None, title: str) -> None:
    known = values[np.isfinite(values)]
    sizes = np.abs(known[known != 0])
    top = limit or (np.percentile(sizes, 99.5) if len(sizes) else 1.0)
    bottom, colors = (0.0, colormaps["YlOrRd"]) if (known >= 0).all() else (-top, colormaps[DIVERGING])
    shown = np.where(view.vertices >= 0, values[view.vertices], np.nan)
    pixels = np.where(np.isnan(shown)[..., None], _NO_DATA, colors((shown - bottom) / (top - bottom))[..., :3])
    ax.imshow(np.nan_to_num(pixels * view.shade[..., None] * 0.97, nan=1.0), interpolation="nearest")
    ax.set_title(plain(title), fontsize="medium", pad=3)
    for letter, side, x in ("L", 1, 0.0), ("R", -1, 1.0):
        if (graph.sides == side).any():
            ax.text(x, 1, letter, transform=ax.transAxes, ha="right" if x else "left", va="top", color="0.35")
    bar = ax.inset_axes((0.3, -0.04, 0.4, 0.03))
    bar.imshow(np.linspace(0, 1, 64)[None], colors, aspect="auto")
    bar.set_axis_off()
    for x, number, align in (-0.04, bottom, "right"), (1.04, top, "left"):
        bar.text(x, 0.5, f"{number:.3g}", transform=bar.transAxes, ha=align, va="center", fontsize="x-small")


def _strongest_point(graph: Graph, maps: np.ndarray) -> np.ndarray:
    """A point whose axial and coronal slices hold the most energy."""
    power = np.nan_to_num(maps) ** 2
    strength = (power / power.sum(axis=0).clip(1e-300)).sum(axis=1)
    point = np.median(graph.positions, axis=0)
    for axis in 1, 2:
        levels, members = np.unique(np.rint(graph.positions[:, axis]), return_inverse=True)
        point[axis] = levels[np.bincount(members, strength).argmax()]
    return np.asarray(point)


def _atom_centres(graph: Graph) -> np.ndarray:
    """Well-connected vertices near the middle and on either flank, where the views show them."""
    positions = graph.positions
    low, middle, high = np.percentile(positions, [20, 55, 80], axis=0)
    if isinstance(graph.anatomy, SurfaceAnatomy):
        low, high = positions.min(axis=0), positions.max(axis=0)
        targets = [(low[0], *middle[1:]), (high[0], *middle[1:])]
    else:
        targets = [(low[0], *middle[1:]), (middle[0], low[1], middle[2]), (high[0], middle[1], high[2])]
    connected = np.flatnonzero(graph.degree >= np.percentile(graph.degree, 60))
    return connected[[np.linalg.norm(positions[connected] - target, axis=1).argmin() for target in targets]]
