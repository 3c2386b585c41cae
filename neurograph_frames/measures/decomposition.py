"""Filters inputs, and their mirror images, batch by batch. Every band measure starts here."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..graphs.graph import Graph
from ..io.scratch import Scratch
from ..progress import advance, progress
from ..resources import cached_on_first, map_threads
from ..settings import Settings
from ..signals.seeds import SeedRun
from ..signals.signals import Signals
from ..spectral.bank import LANES, FilterBank, check_frame_fits
from ..spectral.frame import Frame
from ..spectral.sharing import Filtered, Piece, batch_width, batches, filter_pieces
from .sides import Sides, compared_graph

Made = TypeVar("Made", covariant=True)

_MOST_GRAPHS = 32
"""In one batch. An input's own graphs take more memory than its maps."""


class Centred(Protocol):
    """What is needed of ``Signals``."""

    @property
    def graph(self) -> Graph: ...
    @property
    def covered(self) -> np.ndarray: ...
    @property
    def rows(self) -> np.ndarray: ...
    @property
    def mean_amounts(self) -> np.ndarray: ...
    @property
    def is_series(self) -> bool: ...
    @property
    def reflection(self) -> np.ndarray | None: ...


@dataclass(frozen=True)
class CentredMaps:
    """Maps on a graph without their means, as ``compare_sides`` takes them."""

    graph: Graph
    rows: np.ndarray
    mean_amounts: np.ndarray
    is_series: bool = False
    reflection: np.ndarray | None = None
    seed_run: SeedRun | None = None

    @classmethod
    def of(cls, graph: Graph, maps: ArrayLike) -> "CentredMaps":
        """From (n_vertices, n_maps)."""
        centred, amounts = graph.remove_mean(maps)
        return cls(graph, centred.T, amounts)

    @property
    def covered(self) -> np.ndarray:
        return self.graph.inside


class _Task(Protocol[Made]):
    """What one input needs filtered, and what is made of its bands."""

    n_columns: int

    def pieces(self, columns: slice) -> dict[str, Piece]: ...
    def finish(self, columns: slice, filtered: dict[str, Filtered]) -> Iterator[Made]: ...


def _run_tasks(
    inputs: Sequence[Centred],
    task_of: Callable[[int], _Task[Made]],
    n_passes: int,
    bank: FilterBank,
    precision: str,
) -> Iterator[Made]:
    """The batching loop. Each input's task filters about ``n_passes`` versions of its maps."""
    # They lie on two graphs at most. A power of two fills the recurrence's lanes.
    whole, step = inputs[0].graph.whole, _MOST_GRAPHS // min(n_passes, 2)
    check_frame_fits(whole, bank.frame)
    width = batch_width(whole, n_passes * bank.frame.n_bands * len(bank.powers), precision)
    coverages, alike = [signals.covered.tobytes() for signals in inputs], Counter[bytes]()
    for signals, key in zip(inputs, coverages, strict=True):
        alike[key] += len(signals.rows)
    counts = [max(alike[key], LANES / len(alike)) for key in coverages]
    for start in range(0, len(inputs), step):
        tasks = map_threads(task_of, range(len(inputs))[start : start + step])
        for batch in batches({number: task.n_columns for number, task in enumerate(tasks)}, width):
            spans = [(tasks[number], columns) for number, columns in batch]
            wanted = map_threads(lambda span: span[0].pieces(span[1]), spans)
            pieces = [
                replace(piece, n_alike=counts[start + number])
                for (number, _), each in zip(batch, wanted, strict=True)
                for piece in each.values()
            ]
            filtered = iter(filter_pieces(whole, pieces, bank, precision) if pieces else ())
            for (task, columns), names in zip(spans, wanted, strict=True):
                yield from task.finish(columns, {name: next(filtered) for name in names})
                advance(columns.stop - columns.start)


def total_energy(graph: Graph, bands: np.ndarray) -> np.ndarray:
    """Sum squared coefficients (n_bands, n_vertices, n) by area, which gives (n, n_bands)."""
    return np.asarray(np.einsum("bvs,bvs,v->sb", bands, bands, graph.mass))


@dataclass(frozen=True)
class Subbands:
    """One input's bands. ``images`` and ``rms`` start with band 0, and may be additive maps."""

    coefficients: np.ndarray
    """(n_bands, n_vertices, n_maps); of a time series one map, their RMS."""
    energy: np.ndarray
    """Each signal's ``total_energy``."""
    images: np.ndarray | None
    """(n_bands + 1, n_signals, n_vertices); of a time series only if they are to be written."""
    rms: np.ndarray | None
    """Of a time series: (n_bands + 1, n_vertices)."""


def decompose_inputs(inputs: Sequence[Signals], frame: Frame, settings: Settings) -> list[Subbands]:
    """Split each input into its bands."""
    powers = (1, 2) if settings.maps == "additive" else (1,)
    bank = FilterBank(frame, settings.tolerance, settings.max_order, powers)
    scratch = Scratch()

    def task_of(index: int) -> _SubbandTask:
        return _SubbandTask(inputs[index], frame.n_bands, settings, scratch)

    with progress("Splitting into bands", sum(len(signals.rows) for signals in inputs)):
        return list(_run_tasks(inputs, task_of, 1, bank, settings.precision))


class _SubbandTask:
    def __init__(
        self, signals: Signals, n_bands: int, settings: Settings, scratch: Scratch
    ) -> None:
        self.signals, self.n_bands = signals, n_bands
        self.settings, self.scratch = settings, scratch
        self.graph, self.n_columns = signals.graph, len(signals.rows)
        self.energy = np.empty((self.n_columns, n_bands))
        self.squares = np.zeros((n_bands + 1, self.graph.n_vertices))
        self.power = np.zeros((n_bands, self.graph.n_vertices))
        self.images: np.ndarray | None = None

    def pieces(self, columns: slice) -> dict[str, Piece]:
        return {"all": Piece(self.graph, self.graph.inside, self.signals.rows[columns].T)}

    def finish(self, columns: slice, by_piece: dict[str, Filtered]) -> Iterator[Subbands]:
        signals, n_bands, filtered = self.signals, self.n_bands, by_piece["all"]
        is_additive, is_series = self.settings.maps == "additive", signals.is_series
        if columns.start == 0:
            if self.settings.write_timeseries or not is_series:
                self.images = self.scratch.empty((n_bands + 1, *signals.rows.shape))
            if self.images is not None and not is_series:
                self.maps = self.images[1:]
                self.maps = self.scratch.empty(self.maps.shape) if is_additive else self.maps
        bands = filtered.bands[:n_bands]
        shown = [signals.band0(columns), *filtered.bands[-n_bands:]]

        def add(band: int) -> None:
            self.squares[band] += _sum_of_products(shown[band], shown[band])
            if self.images is not None:
                self.images[band, columns] = shown[band].T
            if band:
                self.energy[columns, band - 1] = total_energy(self.graph, bands[band - 1, None]).T

        map_threads(add, range(n_bands + 1))
        if not is_series:
            self.maps[:, columns] = bands.swapaxes(1, 2)
        elif is_additive:
            self.power += _sum_of_products(bands, bands)
        if columns.stop == self.n_columns:
            rms = None
            if is_series:
                rms = self.scratch.keep(np.sqrt(self.squares / self.n_columns))
                power = self.power if is_additive else self.squares[1:]
                self.maps = self.scratch.keep(np.sqrt(power / self.n_columns)[:, None])
            yield Subbands(self.maps.swapaxes(1, 2), self.energy, self.images, rms)


@dataclass(frozen=True)
class Comparison:
    """One map, or one whole time series."""

    input_index: int
    graph: Graph
    """All that the input covers."""
    bands: np.ndarray
    """The coefficients there, (n_bands, n_vertices); for a time series their RMS."""
    sides: Sides | None
    """None if too few places have data on both sides."""
    volume_energy: np.ndarray | None = None
    """A time series' energy in each volume and band, unless its bands were ``known``."""
    reflected: Sides | None = None
    """The map beside its reflection in the volume, where that was given as a second mirror."""
    plain: Sides | None = None
    """What stands for the squares of ``bands``, if those are not meant."""
    seed_pair: dict[str, np.ndarray] | None = None
    """For a seed map, whose ``sides`` are those of the pair: its further columns."""

    def uncorrected(self) -> Sides:
        return self.plain or Sides.of_map(self.graph, self.bands[None])


def shared_by(repeats: Sequence[Sequence[Comparison]]) -> Comparison:
    """Keep what independent repeats on one graph share. Each is the mean of one or more maps."""
    first = repeats[0][0]

    def crossed(sides_of: Callable[[Comparison], Sides | None]) -> Sides | None:
        by_repeat = [list(filter(None, map(sides_of, repeat))) for repeat in repeats]
        if not all(by_repeat):
            return None
        means = [np.mean([s.coefficients for s in repeat], axis=0) for repeat in by_repeat]
        return Sides.shared_by(by_repeat[0][0].graph, np.array(means))

    sides, reflected = crossed(lambda c: c.sides), crossed(lambda c: c.reflected)
    return replace(first, sides=sides, reflected=reflected, plain=crossed(Comparison.uncorrected))


def compare_sides(
    inputs: Sequence[Centred],
    frame: Frame,
    settings: Settings,
    known: Sequence[np.ndarray] | None = None,
    mirrored: bool = True,
) -> Iterator[Comparison]:
    """Put each map or series of each input, in order, beside its mirror image.

    ``known`` are the inputs' own bands, if at hand. Without ``mirrored``, no sides are compared.
    """

    def task_of(index: int) -> _ComparisonTask:
        return _ComparisonTask(index, inputs[index], known[index] if known else None, mirrored)

    bank = FilterBank(frame, settings.tolerance, settings.max_order)
    n_passes = 2 + any(signals.reflection is not None for signals in inputs)
    return _run_tasks(inputs, task_of, n_passes, bank, settings.precision)


class _ComparisonTask:
    def __init__(
        self, index: int, signals: Centred, known: np.ndarray | None, mirrored: bool
    ) -> None:
        self.index, self.signals, self.known = index, signals, known
        self.graph = signals.graph
        self.part = compared_graph(self.graph) if mirrored else None
        self.mirror: sparse.csr_array | None = None
        self.partners: np.ndarray | None = None
        self.reflection = signals.reflection
        mirror = self.graph.whole.anatomy.mirror
        if self.part is not None and mirror.is_valid:
            self.mirror = mirror.matrix[self.part.inside][:, self.graph.inside]
            self.partners = _symmetry(self.part)
        # A series keeps only its RMS, which cannot give the product with its mirror image.
        needs_series = signals.is_series and self.mirror is not None
        self.needs_compared = self.part is not None and (
            self.part is not self.graph or (known is not None and needs_series)
        )
        is_idle = known is not None and signals.is_series and not self.needs_compared
        self.n_columns = 1 if is_idle else len(signals.rows)
        self.sums: dict[str, np.ndarray] = {}
        self.volume_energy: list[np.ndarray] = []

    def pieces(self, columns: slice) -> dict[str, Piece]:
        graph, part, centred = self.graph, self.part, self.signals.rows[columns].T
        wanted = {} if self.known is not None else {"all": Piece(graph, graph.inside, centred)}
        if part is None:
            return wanted
        # The means go back first, since they were taken where only one side had data.
        values = centred + graph.mean_maps(self.signals.mean_amounts[..., columns])
        compared = {"compared": values[part.inside[graph.inside]]} if self.needs_compared else {}
        if self.mirror is not None and (self.partners is None or self.reflection is not None):
            mirrored = self.mirror @ values
            if self.partners is None:
                compared["mirrored"] = mirrored
            if self.reflection is not None:
                other = self.reflection[columns].T[part.inside[graph.inside]]
                compared["reflected"] = np.where(np.isnan(other), mirrored, other)
        without_means = zip(
            compared, map_threads(part.remove_mean, [*compared.values()]), strict=True
        )
        return wanted | {name: Piece(part, part.inside, rest) for name, (rest, _) in without_means}

    def finish(self, columns: slice, filtered: dict[str, Filtered]) -> Iterator[Comparison]:
        if self.known is None:
            plain = filtered["all"].bands
        else:
            plain = self.known[..., slice(None) if self.signals.is_series else columns]
        both = [filtered["compared"].bands if "compared" in filtered else plain]
        if self.mirror is not None:
            both.append(
                filtered["mirrored"].bands if self.partners is None else both[0][:, self.partners]
            )
        if "reflected" in filtered:
            both.append(filtered["reflected"].bands)
        if self.signals.is_series:
            yield from self._finish_series(columns, plain, both)
            return
        for column in range(plain.shape[2]):
            maps, sides, reflected = np.array([b[..., column] for b in both]), None, None
            if self.part is not None:
                sides = Sides.of_map(self.part, maps[:2])
                reflected = Sides.of_map(self.part, maps[::2]) if len(maps) == 3 else None
            yield Comparison(self.index, self.graph, plain[..., column], sides, reflected=reflected)

    def _finish_series(
        self, columns: slice, plain: np.ndarray, both: list[np.ndarray]
    ) -> Iterator[Comparison]:
        factors = {"all": (plain, plain), "compared": (both[0], both[0])}
        if len(both) == 3:
            factors["reflected"] = both[2], both[2]
        if len(both) > 1:
            factors |= {"mirrored": (both[1], both[1]), "product": (both[0], both[1])}
        weight = (columns.stop - columns.start) / self.n_columns
        sums = map_threads(lambda pair: _sum_of_products(*pair), [*factors.values()])
        for (name, (factor, _)), total in zip(factors.items(), sums, strict=True):
            self.sums[name] = self.sums.get(name, 0) + weight * (total / factor.shape[2])
        if self.known is None:
            self.volume_energy += [total_energy(self.graph, plain)]
        if columns.stop == self.n_columns:
            by_volume = np.vstack(self.volume_energy) if self.volume_energy else None
            power = np.array(
                [self.sums[n] for n in ("compared", "mirrored", "reflected")[: len(both)]]
            )
            sides: list[Sides | None] = [None, None]
            product = self.sums.get("product")
            for number, pair in enumerate([power[:2], power[::2]][: max(1, len(both) - 1)]):
                sides[number] = Sides(self.part, pair, 0 * pair, product) if self.part else None
            rms = np.sqrt(self.sums["all"])
            yield Comparison(self.index, self.graph, rms, sides[0], by_volume, sides[1])


def _sum_of_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("...s,...s->...", first, second, dtype=float))


@cached_on_first()
def _symmetry(graph: Graph) -> np.ndarray | None:
    """Each vertex's partner, if the mirror maps the graph onto itself and so spares a pass."""
    mirror = graph.whole.anatomy.mirror.matrix[graph.inside][:, graph.inside]
    if mirror.nnz != graph.n_vertices or mirror.data.min() < 1:
        return None
    partners = mirror.indices
    if (graph.degree[partners] != graph.degree).any() or (graph.mass[partners] != graph.mass).any():
        return None
    return None if (graph.adjacency[partners][:, partners] != graph.adjacency).nnz else partners
