"""The stage that writes laterality tables and images."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import warn
from ..io.archive import map_array
from ..io.files import PathLike
from ..io.frames import load_frame
from ..io.names import band_name
from ..settings import Settings
from ..signals.signals import Signals
from ..spectral.filtering import frame_polynomials
from ..spectral.frame import Frame
from ..stats.laterality import laterality_image, laterality_table, network_shares, single_map_p
from ..stats.sides import compared_sides
from ..stats.stationary import band_statistics
from .balancing import balanced_files
from .inputs import by_coverage, load_inputs
from .sidecars import describe, write_table


def compute_laterality(
    graph_file: PathLike,
    signal_files: Sequence[PathLike],
    subband_files: Sequence[PathLike],
    frame_file: PathLike,
    settings: Settings,
    prefix: str,
    folder: Path,
) -> list[Path]:
    """Returns the results, ``laterality.tsv`` first; none if no input has two sides."""
    given = graph_file, signal_files, subband_files, frame_file, settings, folder
    with balanced_files(*given) as (signals, subbands):
        inputs, frame = load_inputs(graph_file, signals), load_frame(frame_file)
        return write_laterality(inputs, subbands, frame, settings, prefix, folder)


def write_laterality(
    inputs: list[Signals],
    subband_files: Sequence[PathLike],
    frame: Frame,
    settings: Settings,
    prefix: str,
    folder: Path,
    write_images: bool = True,
) -> list[Path]:
    """``compute_laterality`` for inputs from ``balanced_files``."""
    tables: dict[int, pd.DataFrame] = {}
    images: list[Path] = []
    for group in by_coverage([signals.covered for signals in inputs]):
        first = inputs[group[0]]
        sides = compared_sides(first.graph)
        if sides is None:
            if first.whole_graph.sides.any():
                stems = ", ".join(inputs[index].source.stem for index in group)
                warn(f"There is no laterality for {stems}: too few places have data on both sides.")
            continue
        statistics = {
            index: side_statistics(inputs[index], sides, map_array(subband_files[index], "maps"))
            for index in group
        }
        p_values = _p_values(inputs, statistics, sides, frame, settings)
        for index, (energy, _) in statistics.items():
            signals = inputs[index]
            tables[index] = _table(signals, energy, p_values[index])
            if write_images:
                maps = map_array(subband_files[index], "maps")
                images += _write_images(signals, maps, energy, folder)
                images += _write_seed_images(signals, tables[index], folder)
    if not tables:
        return []
    table = pd.concat([tables[index] for index in sorted(tables)])
    sources = [name for index in sorted(tables) for name in inputs[index].source.citations]
    written = write_table(folder / f"{prefix}laterality.tsv", table, "Laterality by band.", sources)
    if "seed" in table:
        text = "The share of seed maps with significant laterality."
        written += write_table(
            folder / f"{prefix}networks.tsv", network_shares(table), text, sources
        )
    return written + images


def side_statistics(signals: Signals, sides: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Energy and bunching, (2, 2 sides, n_maps, n_bands), from (n_bands, n_maps, n_vertices)."""
    graph = signals.graph
    return np.stack(
        [band_statistics(graph, sides, np.square(m, dtype=float)) for m in maps.swapaxes(0, 1)],
        axis=2,
    )


def _p_values(
    inputs: list[Signals],
    statistics: dict[int, np.ndarray],
    sides: np.ndarray,
    frame: Frame,
    settings: Settings,
) -> dict[int, np.ndarray]:
    """The volumes of a time series are not independent, so only maps are tested."""
    p_values = {index: np.full(values.shape[2:], np.nan) for index, values in statistics.items()}
    if tested := [index for index in statistics if not inputs[index].is_series]:
        graph = inputs[tested[0]].graph
        polynomials = frame_polynomials(graph, frame, settings.tolerance, settings.max_order)
        maps = [row for index in tested for row in inputs[index].rows]
        found = np.concatenate([statistics[index] for index in tested], axis=2)
        p = single_map_p(graph, sides, frame, polynomials, maps, found, settings.random_seed)
        ends = np.cumsum([len(inputs[index].rows) for index in tested])
        p_values |= zip(tested, np.split(p, ends[:-1]), strict=True)
    return p_values


def _table(signals: Signals, energy: np.ndarray, p: np.ndarray) -> pd.DataFrame:
    table = laterality_table(
        energy, p, np.array([np.nan]) if signals.is_series else signals.volumes
    )
    table.insert(0, "source", signals.source.stem)
    if signals.parcels is not None:
        table["seed"] = np.array(signals.parcels.names)[table["volume"]]
        table["network"] = np.array(signals.parcels.networks)[table["volume"]]
    return table


def _write_images(
    signals: Signals, maps: np.ndarray, energy: np.ndarray, folder: Path
) -> list[Path]:
    written = []
    for band, (coefficients, totals) in enumerate(zip(maps, energy.sum(axis=0).T, strict=True), 1):
        images = (
            laterality_image(signals.graph, np.square(one, dtype=float), total)
            for one, total in zip(coefficients, totals, strict=True)
        )
        base = folder / band_name(signals.source.stem, band, "laterality")
        paths = (
            signals.write(next(images)[:, None], base)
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
