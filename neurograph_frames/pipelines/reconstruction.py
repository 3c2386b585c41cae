"""Puts written subband maps together again."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..graphs.graph import Graph
from ..io.files import PathLike
from ..io.images.image import Volumes
from ..io.names import band_name
from ..resources import require_memory
from ..results.output_folder import check_output_folder
from ..results.publishing import publish
from ..results.record import Record, load_record
from ..results.result import SavedResult
from ..results.sidecars import describe
from ..results.working_folder import working_folder
from ..signals.sampling import Placement, read_written
from ..spectral.filtering import reconstruct
from ..spectral.frame import Frame
from ..spectral.sharing import batches

_BATCH = 64


@dataclass(frozen=True)
class _Written:
    """One input's bands, (n_bands + 1, n_volumes, n_covered); band 0 becomes the result."""

    stem: str
    suffix: str
    files: list[list[Path]]
    bands: np.ndarray
    covered: np.ndarray
    placement: Placement
    result: Volumes


def reconstruct_images(results: PathLike, output: PathLike) -> list[Path]:
    """Rebuild each input of an analysis, on the graph's vertices, from its band images."""
    record = load_record(results)
    if not record.inputs:
        raise InputError(
            f"{results}: a group keeps no one's bands. Give a folder of `ngf analyze`."
        )
    folder = check_output_folder(output, [record.path("frame.json")])
    saved = SavedResult(record)
    graph, frame = saved.graph, saved.bands.frame
    files: list[Path] = []
    with working_folder(folder, None) as scratch:
        waiting: list[_Written] = []
        for item in record.inputs:
            waiting.append(_read(saved, item["source"]["stem"], item["details"]))
            if (
                sum(written.bands.shape[1] for written in waiting) >= _BATCH
                or item is record.inputs[-1]
            ):
                _add_bands(waiting, graph, frame, record.settings)
                files += [file for written in waiting for file in _write(written, record, scratch)]
                waiting = []
        return publish(files, folder, "reconstruction", move=True, add=True)


def _read(saved: SavedResult, stem: str, details: dict[str, Any]) -> _Written:
    record, graph, count = saved.record, saved.graph, saved.bands.frame.n_bands + 1
    is_series = details["signal_type"] == "timeseries"
    suffix = "timeseries" if is_series else "map"
    files = [saved.image_files(band_name(stem, band, suffix)) for band in range(count)]
    if not all(files):
        raise InputError(
            f"{record.folder}: the bands of {stem} were kept only as RMS maps. Analyse it again"
            " with --write-timeseries."
        )
    means, placement = read_written(graph, files[0])
    covered = np.isfinite(means).any(axis=0)
    require_memory(len(files) * means.nbytes, "Reconstructing")
    bands = np.empty((len(files), len(means), covered.sum()), np.float32)
    bands[0] = means[:, covered]
    for band, images in zip(bands[1:], files[1:], strict=True):
        # Censored volumes are NaN in band 0, and so stay NaN.
        band[:] = np.nan_to_num(read_written(graph, images)[0][:, covered])
    result = Volumes(bands[0], len(means), is_series, details["tr"], details["volume_names"])
    return _Written(stem, suffix, files, bands, covered, placement, result)


def _add_bands(
    inputs: list[_Written], graph: Graph, frame: Frame, settings: dict[str, Any]
) -> None:
    options = {name: settings[name] for name in ("tolerance", "max_order", "precision")}
    groups: dict[bytes, list[int]] = {}
    for index, written in enumerate(inputs):
        groups.setdefault(written.covered.tobytes(), []).append(index)
    for group in groups.values():
        part = graph.restrict(inputs[group[0]].covered)
        for batch in batches({index: inputs[index].bands.shape[1] for index in group}, _BATCH):
            pieces = [inputs[index].bands[:, volumes] for index, volumes in batch]
            block = np.hstack([piece[1:] for piece in pieces]).swapaxes(1, 2)
            total = (
                block.sum(axis=0)
                if settings["maps"] == "additive"
                else reconstruct(part, frame, block, **options)
            )
            ends = np.cumsum([piece.shape[1] for piece in pieces])
            for piece, values in zip(pieces, np.split(total.T, ends[:-1]), strict=True):
                piece[0] += values


def _write(written: _Written, record: Record, folder: Path) -> list[Path]:
    paths = written.placement.write(
        folder / f"{written.stem}_desc-reconstructed_{written.suffix}",
        written.covered,
        written.result,
    )
    sources = [file.name for band in written.files for file in band]
    text = "The input on the graph, after any cleaning, rebuilt from its bands."
    return describe(
        paths, text, sources, Settings=record.settings, RepetitionTime=written.result.tr
    )
