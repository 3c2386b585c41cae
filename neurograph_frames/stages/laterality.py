"""The stage that writes laterality tables and images."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import warn
from ..io.files import PathLike
from ..io.frames import load_frame
from ..io.names import band_name
from ..io.sidecars import describe, write_table
from ..settings import Settings
from ..signals.signals import Signals
from ..spectral.laplacian import connected_components
from ..stats.comparison import Comparison, compare_sides
from ..stats.laterality import UNCORRECTED, Tester, network_shares, source_table
from .declaring import FILTER_SETTINGS, uses
from .inputs import load_inputs
from .subbands import load_subbands

_MANY_HOLES = 0.01


@dataclass(frozen=True)
class LateralityFiles:
    """Empty if no input has two sides."""

    laterality_table: Path | None = None
    out_files: list[Path] = field(default_factory=list)


@uses(*FILTER_SETTINGS, "random_seed")
def compute_laterality(
    graph_file: PathLike,
    signal_files: Sequence[PathLike],
    subband_files: Sequence[PathLike],
    frame_file: PathLike,
    settings: Settings,
    prefix: str,
    folder: Path,
) -> LateralityFiles:
    inputs, frame = load_inputs(graph_file, signal_files), load_frame(frame_file)
    whole = inputs[0].whole_graph
    if not whole.sides.any():
        return LateralityFiles()
    tester, tables, sources, images = Tester(whole, frame, settings), [], [], []
    found = compare_sides(inputs, frame, settings, [load_subbands(file) for file in subband_files])
    for index, comparisons in groupby(found, lambda comparison: comparison.input_index):
        signals = inputs[index]
        if (result := _measure(signals, comparisons, tester)) is None:
            warn(
                f"There is no laterality for {signals.source.stem}: too few places have data on"
                " both sides."
            )
            continue
        _report_scatter(signals)
        tables.append(result[0])
        sources += signals.source.citations
        images += _write_images(signals, result[1], folder)
        images += _write_seed_images(signals, result[0], folder)
    if not tables:
        return LateralityFiles()
    if not whole.anatomy.mirror.is_sound:
        warn(UNCORRECTED)
    table, path = pd.concat(tables), folder / f"{prefix}laterality.tsv"
    written = write_table(path, table, "Laterality by band.", sources)
    if "seed" in table:
        text = "The share of seed maps with significant laterality."
        written += write_table(
            folder / f"{prefix}networks.tsv", network_shares(table), text, sources
        )
    return LateralityFiles(path, written + images)


def _measure(
    signals: Signals, comparisons: Iterable[Comparison], tester: Tester
) -> tuple[pd.DataFrame, list[np.ndarray]] | None:
    """An input's rows, and each map's images on the vertices that it covers."""
    columns, images, whole = [], [], signals.whole_graph
    # The template's own lopsided parts are no missing data, and show as 0.
    lacks_mirror = np.diff(whole.anatomy.mirror.matrix.indptr) == 0
    for comparison in comparisons:
        if comparison.sides is None:
            return None
        columns.append(tester.columns(comparison))
        image = np.where(lacks_mirror, 0, comparison.sides.image())
        images.append(image[:, signals.covered].astype(np.float32))
    return source_table(signals, columns), images


def _report_scatter(signals: Signals) -> None:
    graph, missing = signals.whole_graph, ~signals.covered
    if missing.any():
        holes = connected_components(graph.adjacency[missing][:, missing]).max() + 1
        if holes > _MANY_HOLES * graph.n_vertices:
            warn(
                f"{signals.source.stem} has {holes:,} separate holes. So many bias its laterality"
                " in fine bands, and its p-values. Use an unthresholded map, or fill them."
            )


def _write_images(signals: Signals, maps: list[np.ndarray], folder: Path) -> list[Path]:
    written = []
    for band, images in enumerate(zip(*maps, strict=True), 1):
        base = folder / band_name(signals.source.stem, band, "laterality")
        paths = (
            signals.write(images[0][:, None], base)
            if signals.is_series
            else signals.write_per_signal(images, base)
        )
        text = (
            f"Band {band}: (c² − mirrored c²) / (E_left + E_right). Positive where a place has more"
            " energy than its mirror image; the mean over the left side is about LI."
        )
        written += describe(paths, text, signals.source.citations, Band=band, Units="1")
    return written


def _write_seed_images(signals: Signals, table: pd.DataFrame, folder: Path) -> list[Path]:
    if signals.parcels is None:
        return []
    written = []
    for band, rows in table.groupby("band"):
        painted = np.append(rows["li"], 0)[signals.parcels.membership]
        paths = signals.write(
            painted[:, None], folder / band_name(signals.source.stem, band, "seedli")
        )
        text = f"Band {band}: each seed map's LI, on the seed's parcel. Positive is leftward."
        written += describe(paths, text, signals.source.citations, Band=band, Units="1")
    return written
