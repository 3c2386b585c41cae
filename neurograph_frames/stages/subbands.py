"""The stage that decomposes every input, and writes subband maps and band energies."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..io.archive import load_archive, map_array, save_archive
from ..io.files import PathLike
from ..io.frames import load_frame
from ..io.names import band_name
from ..io.sidecars import describe, write_table
from ..resources import map_threads
from ..settings import Settings
from ..signals.signals import Signals
from ..spectral.bank import FilterBank
from ..spectral.filtering import check_frame_fits
from ..spectral.frame import Frame
from ..spectral.sharing import Filtered, Piece, batch_width, batches, filter_pieces
from .declaring import FILTER_SETTINGS, uses
from .inputs import load_inputs

_MOST_INPUTS = 32


@dataclass(frozen=True)
class SubbandFiles:
    subband_files: list[Path]
    """Each input's coefficients, for later stages."""
    energy_table: Path
    out_files: list[Path]


@uses(*FILTER_SETTINGS, "maps", "write_timeseries")
def compute_subbands(
    graph_file: PathLike,
    signal_files: Sequence[PathLike],
    frame_file: PathLike,
    settings: Settings,
    prefix: str,
    folder: Path,
    write_images: bool = True,
) -> SubbandFiles:
    inputs, frame = load_inputs(graph_file, signal_files), load_frame(frame_file)
    archives, tables, images = [], [], []
    for number, collector in enumerate(_decomposed(inputs, frame, settings, folder)):
        with collector.scratch:
            tables.append(collector.energy_table())
            archives.append(collector.save(folder / f"subbands{number}.npz"))
            images += collector.write_images() if write_images else []
    sources = [name for signals in inputs for name in signals.source.citations]
    path = folder / f"{prefix}energy.tsv"
    written = write_table(path, pd.concat(tables), "Each volume's energy by band.", sources)
    return SubbandFiles(archives, path, written + images)


def load_subbands(path: PathLike) -> Filtered:
    """A time series has one map in each band, its RMS."""
    content = load_archive(path, "subbands", deferred="maps")
    return Filtered(map_array(path, "maps").swapaxes(1, 2), content["moments"], content["lmax"])


def _decomposed(
    inputs: list[Signals], frame: Frame, settings: Settings, folder: Path
) -> Iterator["_Collector"]:
    whole = inputs[0].whole_graph
    bank = FilterBank(frame, settings.tolerance, settings.max_order, settings.maps == "additive")
    check_frame_fits(whole, frame)
    n_layers = frame.n_bands * (1 + bank.with_squares)
    for start in range(0, len(inputs), _MOST_INPUTS):
        some = inputs[start : start + _MOST_INPUTS]
        graphs = map_threads(lambda signals: signals.graph, some)
        counts = {index: len(signals.rows) for index, signals in enumerate(some)}
        for batch in batches(counts, batch_width(whole, n_layers, settings.precision)):
            pieces = [Piece(graphs[i], some[i].covered, some[i].rows[span].T) for i, span in batch]
            results = filter_pieces(whole, pieces, bank, settings.precision)
            for index, columns in batch:
                if columns.start == 0:
                    collector = _Collector(some[index], frame.n_bands, settings, folder)
                collector.add(columns, results.pop(0))
                if columns.stop == counts[index]:
                    yield collector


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
        self.spectra: list[tuple[np.ndarray, float]] = []

    def add(self, columns: slice, found: Filtered) -> None:
        layers, mass = [self.signals.band0(columns), *found.bands], self.signals.graph.mass
        self.spectra.append((found.moments[: 0 if self.signals.is_series else None], found.lmax))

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

    def save(self, path: Path) -> Path:
        """The coefficients, (n_bands, n_maps, n_vertices), and each map's moments."""
        if self.signals.is_series:
            maps = self._rms()[1 : self.n_bands + 1, None].astype(np.float32)
        else:
            shape = self.n_bands, *self.signals.rows.shape
            maps = np.memmap(self.scratch, np.float32, "r", self._offset(1, 0), shape)
        moments, bounds = zip(*self.spectra, strict=True)
        content = {"maps": maps, "moments": np.concatenate(moments), "lmax": bounds[0]}
        return save_archive(path, "subbands", content, pack=False)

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
