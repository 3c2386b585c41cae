"""Figures of maps and graphs on their anatomy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

from ..errors import InputError
from ..graphs.anatomy import SurfaceAnatomy, VoxelAnatomy
from ..graphs.graph import Graph
from ..graphs.storage import as_graph
from ..io.files import PathLike
from ..spectral.filtering import impulses, smooth
from .arguments import maps_on
from .meshes import surface_view
from .painting import ABOVE, BELOW, Painting, paint
from .style import COLUMN, PAGE, add_letter, panel, panel_letter, small_ticks, styled
from .views import View, lies_on_template, points_view, slice_view

_COLUMNS = 4
_TALLEST, _CAPTION = 2.9, 0.14
"""Inches."""


@styled
def plot_maps(
    graph: Graph | PathLike,
    maps: Any,
    titles: Sequence[str] | None = None,
    *,
    limit: float | None = None,
    through: ArrayLike | None = None,
) -> Figure:
    """Draw maps on slices or on the surface, with left on the left.

    Parameters
    ----------
    graph : Graph or path
        The anatomy that the maps lie on.
    maps : images, paths, Signals or an array
        One picture is drawn for each volume, or each column of an array (n_vertices, n_maps). The
        arrays of ``decompose`` and ``atoms`` serve too. NaN, and an image's 0, show the anatomy.
    titles : sequence of str, optional
        By default the files' names, or "band 1", "band 2" and so on for an array.
    limit : float, optional
        The end of one colour scale for all. By default each map has its own.
    through : array of shape (3,), optional
        A point in mm that slices pass through; by default where the maps are strongest.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> figure = ngf.plot_maps(graph, images[:2], ["first", "second"])
    """
    graph = as_graph(graph)
    array, names = maps_on(graph, maps)
    if isinstance(titles, str):
        names = [titles]
    elif titles is not None:
        names = list(titles) or names
    if len(names) != array.shape[1]:
        raise InputError(
            f"There are {array.shape[1]} maps and {len(names)} titles. Give one for each."
        )
    is_signed = bool(limit and (array < 0).any())
    paintings = [
        Painting(values, name, limit, is_signed)
        for values, name in zip(array.T, names, strict=True)
    ]
    return draw_maps(graph, paintings, view_of(graph, array, through))


def view_of(graph: Graph, maps: np.ndarray, through: ArrayLike | None = None) -> View:
    if isinstance(graph.anatomy, VoxelAnatomy):
        point = _strongest_point(graph, maps) if through is None else np.asarray(through, float)
        return slice_view(graph.anatomy, point, lies_on_template(graph))
    if isinstance(graph.anatomy, SurfaceAnatomy):
        return surface_view(graph.anatomy)
    if graph.anatomy.positions is None:
        raise InputError(
            "This graph has no positions to draw maps at. Give x, y and z in its regions."
        )
    return points_view(graph.positions)


@styled
def draw_maps(graph: Graph, paintings: Sequence[Painting], view: View | None = None) -> Figure:
    """Lay out paintings in rows. By default the view is the one that shows them best."""
    view = view or view_of(graph, np.column_stack([painting.values for painting in paintings]))
    count = len(paintings)
    columns = min(count, {5: 5, 6: 3}.get(count, _COLUMNS))
    width = (PAGE if count > 2 else COLUMN) / columns
    height = picture_height(view, width) + ABOVE + BELOW
    figure = Figure(figsize=(width * columns, height * -(-count // columns) + _CAPTION))
    for index, painting in enumerate(paintings):
        row, column = divmod(index, columns)
        bottom = figure.get_figheight() - (row + 1) * height
        cell = Bbox.from_bounds(column * width, bottom, width, height)
        paint(figure, cell, graph, view, painting, panel_letter(index, count))
    figure.text(0.99, 0.008, view.caption, ha="right", va="bottom", color="0.4", fontsize="small")
    return figure


def picture_height(view: View, width: float) -> float:
    return float(min(0.96 * width * view.shade.shape[0] / view.shade.shape[1], _TALLEST))


@styled
def plot_graph(graph: Graph | PathLike) -> Figure:
    """Draw a graph's degrees, and how heat spreads on it from single vertices.

    In white matter the heat should follow the fibres, which shows that their axes were read right.

    Parameters
    ----------
    graph : Graph or path
        What to draw.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> figure = ngf.plot_graph(graph)
    """
    graph = as_graph(graph)
    anatomy, centres = graph.anatomy, np.array([], int)
    if isinstance(anatomy, VoxelAnatomy | SurfaceAnatomy):
        centres = _atom_centres(graph)
    width, height = PAGE / (1 + len(centres)) if len(centres) else COLUMN, 2.5
    figure = Figure(figsize=(width * (1 + len(centres)), height))
    ax = panel(
        small_ticks(
            figure.add_axes((0.28 / (1 + len(centres)), 0.16, 0.66 / (1 + len(centres)), 0.76))
        )
    )
    ax.hist(
        graph.degree,
        40,
        range=(min(0, graph.degree.min()), graph.degree.max()),
        color="0.45",
        histtype="stepfilled",
    )
    ax.set(xlabel="degree", ylabel="vertices")
    if not len(centres):
        return figure
    add_letter(ax, "a")
    tau = 60.0 if graph.kind == "beltrami" else 8 / np.median(graph.diagonal[graph.diagonal > 0])
    for index, atom in enumerate(smooth(graph, impulses(graph, centres), tau).T):
        place = graph.positions[centres[index]]
        if isinstance(anatomy, VoxelAnatomy):
            view = slice_view(
                anatomy, place, lies_on_template(graph), 16 * anatomy.canvas.voxel_sizes.max()
            )
        elif isinstance(anatomy, SurfaceAnatomy):
            view = surface_view(anatomy)
        strength = np.sqrt(np.clip(atom / np.partition(atom, -3)[-3].clip(1e-12), 0, 1))
        cell = Bbox.from_bounds((index + 1) * width, 0, width, height)
        title = "atom at {:.0f}, {:.0f}, {:.0f} mm".format(*place)
        paint(
            figure,
            cell,
            graph,
            view,
            Painting(np.where(strength > 0.08, strength, np.nan), title, 1),
            panel_letter(index + 1, len(centres) + 1),
        )
    return figure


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
        targets = [
            (low[0], *middle[1:]),
            (middle[0], low[1], middle[2]),
            (high[0], middle[1], high[2]),
        ]
    connected = np.flatnonzero(graph.degree >= np.percentile(graph.degree, 60))
    return connected[
        [np.linalg.norm(positions[connected] - target, axis=1).argmin() for target in targets]
    ]
