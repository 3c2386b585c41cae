"""Figures of maps and graphs on their anatomy."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.image import BboxImage
from matplotlib.transforms import Bbox, TransformedBbox
from numpy.typing import ArrayLike

from ..errors import InputError
from ..graphs.anatomy import LEFT, RIGHT, SurfaceAnatomy, VoxelAnatomy
from ..graphs.graph import Graph
from ..spectral.filtering import impulses, smooth
from .style import DIVERGING, panel, plain
from .views import View, lies_on_template, points_view, slice_view, surface_view

_COLUMNS = 4
_LETTER_BOX = {"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.8}
_TITLE, _SCALE = 0.3, 0.3
"""Inches above and below each picture."""


def plot_maps(
    graph: Graph,
    maps: ArrayLike,
    titles: Sequence[str] | None = None,
    *,
    limit: float | None = None,
    through: ArrayLike | None = None,
) -> Figure:
    """Draw maps on slices or on the surface, with left on the left.

    Parameters
    ----------
    graph : Graph
        The anatomy that the maps lie on.
    maps : array of shape (n_vertices, n_maps)
        One picture is drawn for each column. NaN shows the anatomy, or grey.
    titles : sequence of str, optional
        By default "band 1", "band 2" and so on.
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
    >>> values = ngf.read_signals(graph, images).values
    >>> figure = ngf.plot_maps(graph, values[:, :2], ["first", "second"])
    """
    array = np.asarray(maps, float)
    if array.ndim != 2 or len(array) != graph.n_vertices:
        raise InputError(f"Maps must have shape ({graph.n_vertices}, n_maps), not {array.shape}.")
    return draw_maps(graph, view_of(graph, array, through), array, titles, limit)


def view_of(graph: Graph, maps: np.ndarray, through: ArrayLike | None) -> View:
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


def draw_maps(
    graph: Graph,
    view: View,
    array: np.ndarray,
    titles: Sequence[str] | None,
    limit: float | None,
    is_signed: bool = False,
) -> Figure:
    count = array.shape[1]
    columns = min(count, {5: 5, 6: 3}.get(count, _COLUMNS))
    width = min(11.4 / columns, 3.4)
    height = min(0.94 * width * view.shade.shape[0] / view.shade.shape[1], 4.2) + _TITLE + _SCALE
    figure = Figure(figsize=(width * columns, height * -(-count // columns) + 0.35))
    names = titles or [f"band {band}" for band in range(1, count + 1)]
    for index, (values, title) in enumerate(zip(array.T, names, strict=True)):
        row, column = divmod(index, columns)
        cell = Bbox.from_bounds(
            column * width, figure.get_figheight() - (row + 1) * height, width, height
        )
        _paint(figure, cell, graph, view, values, limit, title, is_signed)
    caption = view.caption.replace(", ", ",\n") if columns == 1 else view.caption
    figure.text(0.99, 0.005, caption, ha="right", va="bottom", color="0.4", fontsize="small")
    return figure


def plot_graph(graph: Graph) -> Figure:
    """Draw a graph's degrees, and how heat spreads on it from single vertices.

    In white matter the heat should follow the fibres, which shows that their axes were read right.

    Parameters
    ----------
    graph : Graph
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
    anatomy, centres = graph.anatomy, np.array([], int)
    if isinstance(anatomy, VoxelAnatomy | SurfaceAnatomy):
        centres = _atom_centres(graph)
    width, height = 2.85, 3.4
    figure = Figure(figsize=(width * (1 + len(centres)), height))
    ax = panel(figure.add_axes((0.28 / (1 + len(centres)), 0.16, 0.68 / (1 + len(centres)), 0.76)))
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
        _paint(figure, cell, graph, view, np.where(strength > 0.08, strength, np.nan), 1, title)
    return figure


def _paint(
    figure: Figure,
    cell: Bbox,
    graph: Graph,
    view: View,
    values: np.ndarray,
    limit: float | None,
    title: str,
    is_signed: bool = False,
) -> None:
    """One map with its title and scale, in a cell given in inches. Axes would be slow to draw."""
    known = values[np.isfinite(values)]
    sizes = np.abs(known[known != 0])
    top = limit or (np.percentile(sizes, 99.5) if len(sizes) else 1.0)
    bottom, colors = -top, colormaps[DIVERGING]
    if len(sizes) and (known >= 0).all() and not is_signed:
        # A map that sits on a baseline, as thickness does, would otherwise be all one colour.
        bottom, colors = (
            0.0 if limit else np.percentile(sizes, 0.5) * (sizes.min() < top),
            colormaps["YlOrRd"],
        )
    pixels = view.coloured(
        colors((values - bottom) / ((top - bottom) or 1), bytes=True), ~np.isnan(values)
    )
    room = Bbox.from_bounds(cell.x0, cell.y0 + _SCALE, cell.width, cell.height - _TITLE - _SCALE)
    picture = (
        room.shrunk(0.94, 1).shrunk_to_aspect(len(pixels) / pixels.shape[1]).anchored("C", room)
    )
    middle, inches = (cell.x0 + cell.x1) / 2, figure.dpi_scale_trans
    scale = Bbox.from_bounds(middle - 0.45, picture.y0 - 0.14, 0.9, 0.08)
    for box, data in (picture, pixels), (scale, colors(np.linspace(0, 1, 64), bytes=True)[None]):
        image = BboxImage(TransformedBbox(box, inches), interpolation="nearest")
        image.set_data(data)
        figure.add_artist(image)
    write = partial(figure.text, transform=inches, va="center")
    write(middle, picture.y1 + 0.14, plain(title), ha="center")
    write(scale.x0 - 0.05, scale.y0 + 0.03, f"{bottom:.3g}", ha="right", fontsize="x-small")
    write(scale.x1 + 0.05, scale.y0 + 0.03, f"{top:.3g}", ha="left", fontsize="x-small")
    for letter, side, x in ("L", LEFT, picture.x0 + 0.05), ("R", RIGHT, picture.x1 - 0.05):
        if (graph.sides == side).any():
            write(x, picture.y1 - 0.06, letter, ha="center", color="0.2", bbox=_LETTER_BOX)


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
