"""Heat-kernel smoothing of an image on a graph."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from .._version import __version__
from ..errors import InputError, warn
from ..graphs.anatomy import VoxelAnatomy
from ..graphs.graph import Graph
from ..io.files import PathLike, about, refuse_overwriting
from ..io.image import Canvas, Volumes
from ..io.names import HEMISPHERES, sidecar_path, split_extension, split_hemisphere, with_hemisphere
from ..io.opening import file_names, open_image
from ..io.surfaces import Vertices
from ..io.text import write_json
from ..io.transforms import Step
from ..io.volumes import Grid
from ..settings import Settings
from ..spectral.filtering import smooth
from .coverage import ENOUGH_WEIGHT, check_coverage, check_space, is_marked, report_zeros
from .sampling import make_sampler
from .source import read_sidecar
from .timing import repetition_time

_BLOCK_BYTES = 2**27


def smooth_image(
    graph: Graph,
    image: Any,
    tau: float,
    output: PathLike,
    *,
    transforms: Sequence[Step] = (),
    ignore_space: bool = False,
    missing_value: float | None = None,
) -> list[Path]:
    """Smooth every volume with exp(−τλ) and write the result; returns the images written.

    What lies outside the graph stays as it was, and so does NaN or ``missing_value``, which
    spreads nowhere. An image on another grid is first resampled to the graph's.
    """
    opened = open_image(image)
    files = file_names(image)
    stem, extension = split_extension(output)
    base = Path(output).with_name(stem)
    _refuse_overwriting(base, files)
    with about(opened.name):
        if not (transforms or ignore_space):
            check_space(graph, opened)
        sampler = make_sampler(opened.canvas, graph.anatomy, transforms)
        volumes: Iterator[np.ndarray] = chain.from_iterable(opened.read(slice(None)))
        canvas, elements = opened.canvas, sampler.nearest
        if not sampler.is_direct:
            canvas, elements = sampler.placement.canvas, sampler.placement.elements
            everywhere = graph.anatomy
            if isinstance(everywhere, VoxelAnatomy):
                everywhere = replace(everywhere, elements=np.arange(canvas.size))
            weights = make_sampler(opened.canvas, everywhere, transforms).weights
            volumes = (
                _resampled(
                    np.where(_has_data(v, missing_value), v, np.nan),
                    weights,
                    everywhere.elements,
                    canvas.size,
                )
                for v in volumes
            )
        metadata = read_sidecar(files[0]) if files else {}
        tr = repetition_time(None, metadata, opened.tr)
        _check_name(canvas, stem, extension, bool(tr and opened.is_series))
        smoothed = _smoothed(
            graph, tau, volumes, elements, canvas.size, Path(opened.name).name, missing_value
        )
        content = Volumes(smoothed, opened.n_volumes, opened.is_series, tr, opened.volume_names)
        written = canvas.write(base, content, extension or None)
    if opened.n_volumes > 1 and not opened.is_series and isinstance(canvas, Grid | Vertices):
        warn(f"{written[0].name} holds several maps. To analyze it, give --signal-type maps.")
    description = metadata | {
        "Description": "Smoothed with the heat kernel of a graph.",
        "Sources": [Path(file).name for file in files],
        "Settings": {"tau": tau, "missing_value": missing_value, "graph": graph.describe()},
        "Version": __version__,
    }
    for path in written:
        write_json(
            sidecar_path(path),
            description | ({"RepetitionTime": tr} if tr and opened.is_series else {}),
        )
    return written


def _check_name(canvas: Canvas, stem: str, extension: str, is_timed: bool) -> None:
    wrong = ".dscalar.nii" if is_timed else ".dtseries.nii"
    endings = [ending for ending in canvas.extensions if ending != wrong]
    if extension and extension not in endings:
        raise InputError(f"its result cannot be {extension}. End the name in {endings[0]}.")
    named = split_hemisphere(stem)[1]
    if isinstance(canvas, Vertices) and named and set(canvas.counts) != {named}:
        raise InputError(
            f"its result cannot be named {stem}. Leave the hemisphere out of the name."
        )


def _smoothed(
    graph: Graph,
    tau: float,
    volumes: Iterable[np.ndarray],
    elements: np.ndarray,
    size: int,
    name: str,
    missing_value: float | None,
) -> Iterator[np.ndarray]:
    inside, remaining, checked = elements >= 0, iter(volumes), False
    while some := list(islice(remaining, int(np.clip(_BLOCK_BYTES // (4 * size), 1, 128)))):
        block = np.array(some, np.float32)
        values = np.where(inside, block[:, elements], np.nan).T
        known = _has_data(values, missing_value)
        present = np.where(known, values, np.nan)
        if not checked:
            check_coverage(graph, np.asarray(known.any(axis=1)), Settings.min_coverage, name)
            report_zeros(name, present.T)
            checked = True
        result = np.where(known, smooth(graph, present, tau), values)
        block[:, elements[inside]] = result[inside].T
        yield from block


def _has_data(values: np.ndarray, missing_value: float | None) -> np.ndarray:
    finite: np.ndarray = np.isfinite(values)
    return finite if missing_value is None else finite & ~is_marked(values, missing_value)


def _resampled(
    volume: np.ndarray, weights: sparse.csr_array, places: np.ndarray, size: int
) -> np.ndarray:
    known = np.isfinite(volume)
    reach = weights @ known.astype(float)
    result = np.zeros(size)
    result[places] = (
        weights @ np.where(known, volume, 0) / np.where(reach >= ENOUGH_WEIGHT, reach, np.nan)
    )
    return result


def _refuse_overwriting(base: Path, inputs: list[Any]) -> None:
    """Neither an image nor its sidecar may replace an input's."""
    stems = {base.name, *(with_hemisphere(base.name, side) for side in HEMISPHERES)}
    for file in map(Path, inputs):
        ending = file.name.removeprefix(split_extension(file)[0])
        for stem in stems:
            refuse_overwriting(base.with_name(stem + ending), [file])
