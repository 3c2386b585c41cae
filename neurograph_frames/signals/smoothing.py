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
from ..graphs.storage import as_graph, file_digest
from ..io.files import PathLike, foreign_file, naming_file, refuse_overwriting
from ..io.images.image import Canvas, Image, Volumes
from ..io.images.opening import ImageLike, file_names
from ..io.images.surfaces import Vertices
from ..io.names import (
    HEMISPHERES,
    sidecar_path,
    split_extension,
    split_hemisphere,
    with_hemisphere,
)
from ..io.text import read_json, write_json
from ..io.transforms import TransformLike, as_steps
from ..settings import Settings
from ..spectral.filtering import smooth
from .coverage import check_coverage, check_space, interpolate
from .fingerprint import fingerprint
from .inputs import sources_from
from .missing import AUTO, Background, is_marked, report_unmatched, report_zeros
from .placing import open_placed
from .sampling import image_in_memory, make_sampler
from .scanner_space import check_registered
from .sidecar import read_sidecar, repetition_time
from .signal_type import likely_type

_BLOCK_BYTES = 2**27

_Marked = tuple[np.ndarray, np.ndarray]
"""A volume, and which of its elements have data."""
_DESCRIPTION = "Smoothed with the heat kernel of a graph."


def smooth_image(
    graph: Graph,
    image: ImageLike,
    tau: float,
    output: PathLike | None = None,
    *,
    transforms: Sequence[TransformLike] = (),
    ignore_space: bool = False,
    missing_value: float | str | None = "auto",
    row_order: str = "auto",
    flip_unoriented: bool | None = None,
) -> ImageLike:
    """Smooth an image along a graph, so that nothing leaks across a sulcus or out of a tract.

    What lies outside the graph stays as it was. An image on another grid is first resampled.

    Parameters
    ----------
    graph : Graph or path
        What to smooth along.
    image : path, nibabel image, SurfaceImage, or a list of them
        Every volume is smoothed.
    tau : float
        How long heat spreads. On a cortex graph the FWHM is about 3.33·√tau mm. On voxel graphs
        tau counts steps along edges; try 1 to 8.
    output : path, optional
        Write the result here, in place of returning it.
    transforms : sequence, optional
        From the image's space to the graph's, as for ``read_signals``.
    ignore_space : bool
        Accept an image whose name states another space than the graph's.
    missing_value : float, "auto" or None
        What marks missing data beside NaN; by default the zeros of the empty background. Those
        stay in place, and spread nowhere.
    row_order : {"auto", "graph", "numpy"}
        Of a matrix on a voxel graph, as in ``Settings``.
    flip_unoriented : bool, optional
        Whether to mirror an image that stores no orientation, as in ``Settings``.

    Returns
    -------
    image or list
        The smoothed image, or a list for a list. With ``output``, the paths that were written.

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> ngf.smooth_image(graph, images[0], tau=2).shape == images[0].shape
    True
    """
    placing = Settings(
        missing_value=missing_value, row_order=row_order, flip_unoriented=flip_unoriented
    )
    missing_value = placing.missing_value
    graph, transforms, inputs = as_graph(graph), as_steps(transforms), sources_from(image)
    if len(inputs) > 1:
        if output is not None:
            raise InputError(
                "One output takes one image, or one pair of hemispheres. Smooth each by itself."
            )
        options: dict[str, Any] = {
            "transforms": transforms,
            "ignore_space": ignore_space,
            "missing_value": missing_value,
            "row_order": row_order,
            "flip_unoriented": flip_unoriented,
        }
        return [smooth_image(graph, source.opened, tau, **options) for source in inputs]
    opened, files = open_placed(graph, image, placing), file_names(image)
    stem, extension = split_extension(output or "")
    if output is not None:
        _refuse_overwriting(base := Path(output).with_name(stem), files)
    with naming_file(opened.name):
        if not (transforms or ignore_space):
            check_space(graph, opened)
            check_registered(graph, opened)
        sampler = make_sampler(opened.canvas, graph.anatomy, transforms)
        metadata = read_sidecar(files[0]) if files else {}
        kind = likely_type(opened, metadata)[0]
        if kind != "pet":
            opened = replace(opened, is_series=kind == "timeseries")
        background = None
        if missing_value == AUTO and kind != "timeseries":
            background = Background(opened, graph.anatomy, sampler, kind == "pet")
        volumes = _marked(opened, np.unique(sampler.weights.indices), missing_value, background)
        canvas, elements = opened.canvas, sampler.nearest
        if not sampler.is_direct:
            canvas, elements = sampler.placement.canvas, sampler.placement.elements
            everywhere = graph.anatomy
            if isinstance(everywhere, VoxelAnatomy):
                everywhere = replace(everywhere, elements=np.arange(canvas.size))
            weights = make_sampler(opened.canvas, everywhere, transforms).weights
            resampled = (
                _resampled(
                    np.where(known, volume, np.nan), weights, everywhere.elements, canvas.size
                )
                for volume, known in volumes
            )
            volumes = ((volume, np.isfinite(volume)) for volume in resampled)
        tr = repetition_time(None, metadata, opened.tr)
        _check_name(canvas, stem, extension, bool(tr and opened.is_series))
        if output is not None:
            origin = fingerprint(graph, inputs[0])
            _refuse_replacing(base, [extension] if extension else canvas.extensions, origin)
        smoothed = _smoothed(graph, tau, volumes, elements, canvas.size, opened, background)
        content = Volumes(smoothed, opened.n_volumes, opened.is_series, tr, opened.volume_names)
        if output is None:
            return image_in_memory(canvas, graph.anatomy, content)
        written = canvas.write(base, content, extension or None)
    if opened.n_volumes > 1 and not opened.is_series and isinstance(canvas, Vertices):
        warn(f"{written[0].name} holds several maps. To analyze it, give --signal-type maps.")
    description = metadata | {
        "Description": _DESCRIPTION,
        "Sources": [Path(file).name for file in files],
        "Settings": {"tau": tau, "missing_value": missing_value, "graph": graph.describe()},
        "Version": __version__,
        "SourceDigests": origin,
        "Digests": [_digest(path) for path in written],
    }
    for path in written:
        write_json(
            sidecar_path(path),
            description | ({"RepetitionTime": tr} if tr and opened.is_series else {}),
        )
    return written


def _check_name(canvas: Canvas, stem: str, extension: str, is_timed: bool) -> None:
    wrong = "scalar.nii" if is_timed else "tseries.nii"
    endings = [ending for ending in canvas.extensions if not ending.endswith(wrong)]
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
    volumes: Iterable[_Marked],
    elements: np.ndarray,
    size: int,
    image: Image,
    background: Background | None,
) -> Iterator[np.ndarray]:
    inside, remaining, checked = elements >= 0, iter(volumes), False
    while some := list(islice(remaining, int(np.clip(_BLOCK_BYTES // (4 * size), 1, 128)))):
        block = np.array([volume for volume, _ in some], np.float32)
        values = np.where(inside, block[:, elements], np.nan).T
        known = (inside & np.array([known[elements] for _, known in some])).T
        present = np.where(known, values, np.nan)
        if not checked:
            name = Path(image.name).name
            check_coverage(graph, np.asarray(known.any(axis=1)), Settings.min_coverage, name)
            report_zeros(name, present.T, image.step, background)
            checked = True
        result = np.where(known, smooth(graph, present, tau), values)
        block[:, elements[inside]] = result[inside].T
        yield from block


def _marked(
    image: Image, needed: np.ndarray, value: float | str | None, background: Background | None
) -> Iterator[_Marked]:
    matched = False
    for volume in chain.from_iterable(image.read(slice(None))):
        known = np.isfinite(volume)
        if background:
            known &= ~background.find(volume, needed)
        elif not (value is None or isinstance(value, str)):
            marked = is_marked(volume, value, image.step)
            known, matched = known & ~marked, matched or bool(marked.any())
        yield volume, known
    if not (matched or value is None or isinstance(value, str)):
        report_unmatched(Path(image.name).name, image, value)


def _resampled(
    volume: np.ndarray, weights: sparse.csr_array, places: np.ndarray, size: int
) -> np.ndarray:
    covered, values = interpolate(weights, volume[None].astype(float), np.isfinite(volume))
    result = np.zeros(size)
    result[places] = np.nan
    result[places[covered]] = values[0]
    return result


def _refuse_overwriting(base: Path, inputs: list[str]) -> None:
    """Neither an image nor its sidecar may replace an input's, or a sidecar of the user's."""
    stems = _output_stems(base)
    for file in map(Path, inputs):
        ending = file.name.removeprefix(split_extension(file)[0])
        for stem in stems:
            refuse_overwriting(base.with_name(stem + ending), [file])
    for sidecar in (base.with_name(f"{stem}.json") for stem in stems):
        if sidecar.exists() and read_json(sidecar).get("Description") != _DESCRIPTION:
            raise foreign_file(sidecar)


def _refuse_replacing(base: Path, extensions: Sequence[str], origin: list[str]) -> None:
    """Only our own result of the same input may be replaced, and only as it was written."""
    stems = _output_stems(base)
    paths = (base.with_name(stem + extension) for stem in stems for extension in extensions)
    for path in filter(Path.exists, paths):
        sidecar = read_json(sidecar_path(path)) if sidecar_path(path).exists() else {}
        is_as_written = _digest(path) in sidecar.get("Digests", ())
        if not is_as_written or set(origin).isdisjoint(sidecar["SourceDigests"]):
            raise InputError(
                f"{path} exists, and is not this input's unchanged result. Choose another name, or"
                " delete it."
            )


def _output_stems(base: Path) -> list[str]:
    """A result is one file, or one for each hemisphere."""
    return [base.name, *(with_hemisphere(base.name, side) for side in HEMISPHERES)]


def _digest(path: Path) -> str:
    return file_digest(path).hex()[:12]
