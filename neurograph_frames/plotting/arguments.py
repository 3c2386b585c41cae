"""Opens whatever our own functions return, for the plotting functions."""

import os
from typing import Any

import numpy as np

from ..errors import InputError
from ..graphs.graph import Graph
from ..io.files import naming_file
from ..results.record import load_record
from ..results.result import Result, SavedResult
from ..signals.coverage import check_space, interpolate
from ..signals.inputs import sources_from
from ..signals.sampling import make_sampler, open_for
from ..signals.signals import Signals

_MOST_MAPS = 64


def result_in(given: Any) -> Result | None:
    """Open a result object, or the folder that ``analyze`` returns; None for anything else."""
    if isinstance(given, str | os.PathLike) and os.path.isdir(given):
        return SavedResult(load_record(given))
    return getattr(given, "_result", None)


def maps_on(graph: Graph, given: Any) -> tuple[np.ndarray, list[str]]:
    """Give maps as (n_vertices, n_maps), with NaN for what they lack, and a title for each."""
    items = given if isinstance(given, list | tuple) and len(given) else [given]
    if isinstance(items[0], Signals):
        maps = np.hstack([_of_signals(graph, one) for one in items])
        names = [one.source.stem for one in items] if len(items) == maps.shape[1] else []
    elif (
        isinstance(items[0], str | os.PathLike)
        or hasattr(items[0], "header")
        or hasattr(items[0], "mesh")
    ):
        sources = sources_from(given)
        maps = np.hstack([_of_image(graph, source.opened) for source in sources])
        is_named = len(sources) == maps.shape[1] and all(source.files for source in sources)
        names = [source.stem for source in sources] * is_named
    else:
        return _of_array(graph, np.asarray(given, float), isinstance(given, list))
    return maps, names or [f"map {n}" * (maps.shape[1] > 1) for n in range(1, maps.shape[1] + 1)]


def _of_array(graph: Graph, array: np.ndarray, is_list: bool) -> tuple[np.ndarray, list[str]]:
    size = graph.n_vertices
    if array.ndim == 3 and array.shape[1] == size:
        n_bands, _, count = array.shape
        starts = [f"map {number}, " * (count > 1) for number in range(1, count + 1)]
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
