"""The stage that decomposes every input, and writes subband maps and band energies."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..graphs.graph import Graph
from ..io.archive import save_archive
from ..io.files import PathLike
from ..io.frames import load_frame
from ..io.names import band_name
from ..resources import available_memory, map_threads
from ..settings import Settings
from ..signals.signals import Signals
from ..spectral.filtering import frame_polynomials
from ..spectral.frame import Frame
from ..spectral.recurrence import apply_polynomials
from .inputs import batches, by_coverage, load_inputs, split_batch
from .sidecars import describe, write_table

_BATCH_BYTES = 2**28


def compute_subbands(
    graph_file: PathLike,
    signal_files: Sequence[PathLike],
    frame_file: PathLike,
    settings: Settings,
    prefix: str,
    folder: Path,
    write_images: bool = True,
) -> tuple[list[Path], list[Path]]:
    """Returns each input's coefficients for later stages, and the results, ``energy.tsv`` first."""
    inputs, frame = load_inputs(graph_file, signal_files), load_frame(frame_file)
    archives = [folder / f"subbands{index}.npz" for index in range(len(inputs))]
    tables: dict[int, pd.DataFrame] = {}
    images: list[Path] = []
    for group in by_coverage([signals.covered for signals in inputs]):
        graph = inputs[group[0]].graph
        polynomials = _polynomials(graph, frame, settings)
        column_bytes = len(polynomials) * graph.n_vertices * np.dtype(settings.precision).itemsize
        fitting = max(1, min(_BATCH_BYTES, available_memory() // 6) // column_bytes)
        counts = {index: len(inputs[index].rows) for index in group}
        for batch in batches(counts, min(256, 1 << fitting.bit_length() - 1)):
            rows = np.vstack([inputs[index].rows[columns] for index, columns in batch])
            result = apply_polynomials(graph, polynomials, rows.T, settings.precision)
            for (index, columns), bands in split_batch(batch, result):
                if columns.start == 0:
                    collector = _Collector(inputs[index], frame.n_bands, settings, folder)
                collector.add(columns, bands)
                if columns.stop == counts[index]:
                    with collector.scratch:
                        tables[index] = collector.energy_table()
                        save_archive(
                            archives[index],
                            "subbands",
                            {"maps": collector.coefficients()},
                            pack=False,
                        )
                        images += collector.write_images() if write_images else []
            del result, bands
    table = pd.concat([tables[index] for index in range(len(inputs))])
    sources = [name for signals in inputs for name in signals.source.citations]
    written = write_table(
        folder / f"{prefix}energy.tsv", table, "Each volume's energy by band.", sources
    )
    return archives, written + images


def _polynomials(graph: Graph, frame: Frame, settings: Settings) -> np.ndarray:
    """The kernels, then for additive maps their squares, so that one recurrence serves both."""
    fits = [
        frame_polynomials(
            graph, frame, settings.tolerance, settings.max_order, additive
        ).coefficients
        for additive in ([False, True] if settings.maps == "additive" else [False])
    ]
    length = max(fit.shape[1] for fit in fits)
    return np.vstack([np.pad(fit, ((0, 0), (0, length - fit.shape[1]))) for fit in fits])


class _Collector:
    """Gathers one input's bands, batch by batch. Whatever is kept in full waits on disk.

    Layer 0 is band 0, layers 1 to J are coefficients, and any further ones are additive maps.
    """

    def __init__(self, signals: Signals, n_bands: int, settings: Settings, folder: Path) -> None:
        self.signals, self.n_bands, self.settings, self.folder = signals, n_bands, settings, folder
        n_layers = 1 + n_bands * (2 if settings.maps == "additive" else 1)
        self.energy = np.empty((len(signals.rows), n_layers))
        self.squares = np.zeros((n_layers, signals.rows.shape[1]))
        self.scratch = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def add(self, columns: slice, bands: np.ndarray) -> None:
        layers, mass = [self.signals.band0(columns), *bands], self.signals.graph.mass

        def measure(layer: int) -> None:
            squares = np.square(layers[layer], dtype=np.float64)
            self.energy[columns, layer] = np.einsum("v,vs->s", mass, squares)
            self.squares[layer] += squares.sum(axis=1)

        map_threads(measure, range(len(layers)))
        if self.settings.write_timeseries or not self.signals.is_series:
            for number, layer in enumerate(layers):
                self.scratch.seek(self._offset(number, columns.start))
                self.scratch.write(np.ascontiguousarray(layer.T, np.float32).data)
            self.scratch.flush()

    def energy_table(self) -> pd.DataFrame:
        energy = self.energy[:, 1 : self.n_bands + 1]
        total = energy.sum(axis=1, keepdims=True)
        return pd.DataFrame(
            {
                "source": self.signals.source.stem,
                "volume": np.repeat(self.signals.volumes, self.n_bands),
                "band": np.tile(np.arange(1, self.n_bands + 1), len(energy)),
                "energy": energy.ravel(),
                "fraction": (energy / np.where(total > 0, total, np.nan)).ravel(),
            }
        )

    def coefficients(self) -> np.ndarray:
        """(n_bands, n_maps, n_vertices). A time series has one map, its RMS."""
        if self.signals.is_series:
            return self._rms()[1 : self.n_bands + 1, None].astype(np.float32)
        shape = self.n_bands, *self.signals.rows.shape
        return np.memmap(self.scratch, np.float32, "r", self._offset(1, 0), shape)

    def write_images(self) -> list[Path]:
        signals, written = self.signals, []
        for band, layer in enumerate([0, *range(len(self.squares))[-self.n_bands :]]):
            what = f"Band {band} ({self.settings.maps})" if band else "Band 0, the removed means"
            facts = {"Band": band, "Units": signals.details["units"] or "those of the input"}
            base = self.folder / band_name(signals.source.stem, band, "map")
            if signals.is_series:
                paths = signals.write(self._rms()[layer, :, None], base)
                written += describe(
                    paths, f"{what}: RMS over time.", signals.source.citations, **facts
                )
                if not self.settings.write_timeseries:
                    continue
                base = self.folder / band_name(signals.source.stem, band, "timeseries")
                facts["RepetitionTime"] = signals.details["tr"]
            paths = signals.write_per_signal(self._stored(layer), base)
            written += describe(paths, f"{what}.", signals.source.citations, **facts)
        return written

    def _rms(self) -> np.ndarray:
        return np.asarray(np.sqrt(self.squares / len(self.energy)))

    def _offset(self, layer: int, column: int) -> int:
        return 4 * self.squares.shape[1] * (layer * len(self.energy) + column)

    def _stored(self, layer: int) -> Iterator[np.ndarray]:
        for column in range(len(self.energy)):
            self.scratch.seek(self._offset(layer, column))
            yield np.frombuffer(self.scratch.read(4 * self.squares.shape[1]), np.float32)
