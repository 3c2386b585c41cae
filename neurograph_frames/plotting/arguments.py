"""Turns images, signals and arrays into maps on a graph, for ``plot_maps``."""

import os
from typing import Any

import numpy as np

from ..errors import InputError
from ..graphs.graph import Graph
from ..io.files import naming_file
from ..signals.coverage import check_space, interpolate
from ..signals.inputs import sources_from
from ..signals.sampling import make_sampler, open_for
from ..signals.signals import Signals

_MOST_MAPS = 64


def maps_on(graph: Graph, data: Any) -> tuple[np.ndarray, list[str]]:
    """Give maps as (n_vertices, n_maps), with NaN for what they lack, and a title for each."""
    items = data if isinstance(data, list | tuple) and len(data) else [data]
    if isinstance(items[0], Signals):
        maps = np.hstack([_of_signals(graph, signals) for signals in items])
        names = [signals.source.stem for signals in items]
    elif (
        isinstance(items[0], str | os.PathLike)
        or hasattr(items[0], "header")
        or hasattr(items[0], "mesh")
    ):
        sources = sources_from(data)
        maps = np.hstack([_of_image(graph, source.opened) for source in sources])
        are_files = all(source.files for source in sources)
        names = [source.stem for source in sources] if are_files else []
    else:
        return _of_array(graph, np.asarray(data, float), is_list=isinstance(data, list))
    count = maps.shape[1]
    if len(names) != count:
        names = [f"map {number}" if count > 1 else "" for number in range(1, count + 1)]
    return maps, names


def _of_array(graph: Graph, array: np.ndarray, is_list: bool) -> tuple[np.ndarray, list[str]]:
    size = graph.n_vertices
    if array.ndim == 3 and array.shape[1] == size:
        n_bands, _, count = array.shape
        starts = [f"map {number}, " if count > 1 else "" for number in range(1, count + 1)]
        titles = [f"{start}band {band}" for start in starts for band in range(1, n_bands + 1)]
        return array.transpose(1, 2, 0).reshape(size, -1), titles
    if array.shape == (size,):
        return array[:, None], [""]
    if array.ndim == 2 and len(array) != size == array.shape[1] and is_list:
        array = array.T
    if array.ndim != 2 or len(array) != size:
        raise InputError(
            f"Maps must be images, or have shape ({size}, n_maps), not {array.shape}. Values of"
            " Signals lie on their own graph, which may be smaller."
        )
    return array, [f"band {band}" for band in range(1, array.shape[1] + 1)]


def _of_signals(graph: Graph, signals: Signals) -> np.ndarray:
    _check_count(len(signals.rows))
    if signals.whole_graph.n_vertices != graph.whole.n_vertices:
        raise InputError("These signals were read on another graph. Give their whole_graph.")
    maps = np.full((len(signals.covered), len(signals.rows)), np.nan)
    maps[signals.covered] = signals.values + signals.band0()
    return np.asarray(maps[graph.inside])


def _of_image(graph: Graph, source: Any) -> np.ndarray:
    image = open_for(graph.whole.anatomy, source)
    with naming_file(image.name):
        check_space(graph.whole, image, "resample it")
        _check_count(image.n_volumes)
        weights, needed = make_sampler(image.canvas, graph.whole.anatomy).compacted
        maps = np.full((weights.shape[0], image.n_volumes), np.nan)
        for column, values in zip(maps.T, image.gather(needed, float), strict=True):
            # Our images have 0 where nothing was tested or kept.
            covered, rows = interpolate(weights, values[None], np.isfinite(values) & (values != 0))
            column[covered] = rows[0]
    return np.asarray(maps[graph.inside])


def _check_count(count: int) -> None:
    if count > _MOST_MAPS:
        raise InputError(f"{count:,} maps are too many to draw. Choose at most {_MOST_MAPS}.")
