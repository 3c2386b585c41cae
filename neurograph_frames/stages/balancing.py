"""Decomposes lopsided inputs again, on the vertices whose mirror image has data too."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import warn
from ..io.archive import map_array, save_archive
from ..io.files import PathLike
from ..settings import Settings
from ..signals.coverage import BLOCK
from ..signals.signals import Signals, center_rows, save_signals
from ..spectral.laplacian import connected_components
from ..stats.sides import balanced_vertices
from .inputs import load_inputs
from .subbands import compute_subbands

_MANY_HOLES = 0.01
_NEGLIGIBLE_IN_A_SERIES = 0.002
"""On real runs, decomposing again without this share of vertices moves LI by about 0.001."""


@contextmanager
def balanced_files(
    graph_file: PathLike,
    signal_files: Sequence[PathLike],
    subband_files: Sequence[PathLike],
    frame_file: PathLike,
    settings: Settings,
    folder: Path,
) -> Iterator[tuple[list[PathLike], list[PathLike]]]:
    """The signal and subband files, with temporary ones in place of the lopsided."""
    signals, subbands, lopsided = list(signal_files), list(subband_files), []
    with tempfile.TemporaryDirectory(dir=folder) as temporary:
        scratch = Path(temporary)
        for index, given in enumerate(load_inputs(graph_file, signal_files)):
            keep = balanced_vertices(given.graph)
            _report_scatter(given)
            if keep.all() or not keep.any():
                continue
            signals[index] = save_signals(_cut(given, keep), scratch / f"signals{index}.npz")
            if given.is_series and 1 - keep.mean() <= _NEGLIGIBLE_IN_A_SERIES:
                content = {"maps": map_array(subbands[index], "maps")[..., keep]}
                path = scratch / f"cut{index}.npz"
                subbands[index] = save_archive(path, "subbands", content, pack=False)
            else:
                lopsided.append(index)
        if lopsided:
            plain = replace(settings, maps="coefficients", write_timeseries=False)
            files = [signals[index] for index in lopsided]
            redone = compute_subbands(graph_file, files, frame_file, plain, "", scratch, False)[0]
            for index, file in zip(lopsided, redone, strict=True):
                subbands[index] = file
        yield signals, subbands


def _report_scatter(signals: Signals) -> None:
    graph, missing = signals.whole_graph, ~signals.covered
    if missing.any() and graph.sides.any():
        holes = connected_components(graph.adjacency[missing][:, missing]).max() + 1
        if holes > _MANY_HOLES * graph.n_vertices:
            warn(
                f"{signals.source.stem} has {holes:,} separate holes. So many bias its laterality"
                " in fine bands, and its p-values. Use an unthresholded map, or fill them."
            )


def _cut(signals: Signals, keep: np.ndarray) -> Signals:
    """The means go back first, since they were taken on the lopsided graph."""
    rows = np.empty((len(signals.rows), keep.sum()), signals.rows.dtype)
    for start in range(0, len(rows), BLOCK):
        some = slice(start, start + BLOCK)
        means = signals.graph.mean_maps(signals.mean_amounts[..., some])
        rows[some] = (signals.rows[some] + means.T)[:, keep]
    covered, parcels = signals.covered.copy(), signals.parcels
    covered[signals.covered] = keep
    return replace(
        signals,
        covered=covered,
        rows=rows,
        mean_amounts=center_rows(signals.whole_graph.restrict(covered), rows),
        temporal_mean=None if signals.temporal_mean is None else signals.temporal_mean[keep],
        parcels=parcels and replace(parcels, membership=parcels.membership[keep]),
    )
