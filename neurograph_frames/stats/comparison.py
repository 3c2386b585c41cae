"""Decomposes inputs and their mirror images. All laterality starts here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import sparse

from ..graphs.graph import Graph
from ..resources import map_threads
from ..settings import Settings
from ..spectral.bank import FilterBank
from ..spectral.filtering import check_frame_fits
from ..spectral.frame import Frame
from ..spectral.sharing import Filtered, Piece, Span, batch_width, batches, filter_pieces
from .sides import Sides, compared_graph

_MOST_INPUTS = 16
"""In one batch. Each brings two graphs of its own, which take more memory than its maps."""


class Centred(Protocol):
    """What is needed of ``Signals``."""

    @property
    def graph(self) -> Graph: ...
    @property
    def rows(self) -> np.ndarray: ...
    @property
    def mean_amounts(self) -> np.ndarray: ...
    @property
    def is_series(self) -> bool: ...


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
    spectrum: tuple[np.ndarray, float] | None
    """The Chebyshev moments of a compared map, and their lmax."""
    volume_energy: np.ndarray | None = None
    """A time series' energy in each volume and band, unless its bands were ``known``."""

    def uncorrected(self) -> Sides:
        return Sides.of_map(self.graph, self.bands[None])


def compare_sides(
    inputs: Sequence[Centred],
    frame: Frame,
    settings: Settings,
    known: Sequence[Filtered] | None = None,
    mirrored: bool = True,
) -> Iterator[Comparison]:
    """Each map or series of each input, in order.

    ``known`` are the inputs' own bands, if at hand. Without ``mirrored``, no sides are compared.
    """
    whole = inputs[0].graph.whole
    check_frame_fits(whole, frame)
    bank = FilterBank(frame, settings.tolerance, settings.max_order)
    width = max(1, batch_width(whole, 2 * frame.n_bands, settings.precision))
    for start in range(0, len(inputs), _MOST_INPUTS):
        indices = range(start, min(start + _MOST_INPUTS, len(inputs)))
        jobs = map_threads(
            lambda i: _Job(i, inputs[i], known[i] if known else None, mirrored), indices
        )
        for batch in batches({n: job.n_columns for n, job in enumerate(jobs)}, width):
            wanted = map_threads(lambda span: jobs[span[0]].pieces(span), batch)  # noqa: B023
            pieces = [piece for each in wanted for piece in each.values()]
            found = iter(filter_pieces(whole, pieces, bank, settings.precision) if pieces else ())
            for (number, columns), names in zip(batch, wanted, strict=True):
                yield from jobs[number].finish(columns, {name: next(found) for name in names})


class _Job:
    """What one input needs decomposed, and what is made of the results."""

    def __init__(
        self, index: int, signals: Centred, known: Filtered | None, mirrored: bool
    ) -> None:
        self.index, self.signals, self.known = index, signals, known
        self.graph = signals.graph
        self.part = compared_graph(self.graph) if mirrored else None
        self.mirror: sparse.csr_array | None = None
        self.partners: np.ndarray | None = None
        mirror = self.graph.whole.anatomy.mirror
        if self.part is not None and mirror.is_sound:
            self.mirror = mirror.matrix[self.part.inside][:, self.graph.inside]
            self.partners = _symmetry(self.part, mirror.matrix)
        # A series keeps only its RMS, which cannot give the product with its mirror image.
        needs_series = signals.is_series and self.mirror is not None
        self.needs_own = self.part is not None and (
            self.part is not self.graph or (known is not None and needs_series)
        )
        is_idle = known is not None and signals.is_series and not self.needs_own
        self.n_columns = 1 if is_idle else len(signals.rows)
        self.sums: dict[str, np.ndarray] = {}
        self.volume_energy: list[np.ndarray] = []

    def pieces(self, span: Span) -> dict[str, Piece]:
        graph, part, centred = self.graph, self.part, self.signals.rows[span[1]].T
        wanted = {} if self.known else {"all": Piece(graph, graph.inside, centred)}
        if part is None:
            return wanted
        # The means go back first, since they were taken where only one side had data.
        values = centred + graph.mean_maps(self.signals.mean_amounts[..., span[1]])
        if self.needs_own:
            own = part.remove_mean(values[part.inside[graph.inside]])[0]
            wanted["own"] = Piece(part, part.inside, own)
        if self.mirror is not None and self.partners is None:
            wanted["mirrored"] = Piece(part, part.inside, part.remove_mean(self.mirror @ values)[0])
        return wanted

    def finish(self, columns: slice, found: dict[str, Filtered]) -> Iterator[Comparison]:
        if self.known is None:
            plain = found["all"]
        else:
            taken = slice(None) if self.signals.is_series else columns
            plain = replace(
                self.known, bands=self.known.bands[..., taken], moments=self.known.moments[taken]
            )
        own = found.get("own", plain)
        both = [own.bands]
        if self.mirror is not None:
            both.append(
                found["mirrored"].bands if self.partners is None else own.bands[:, self.partners]
            )
        if self.signals.is_series:
            yield from self._finish_series(columns, plain.bands, both)
            return
        for column in range(plain.bands.shape[2]):
            sides = (
                Sides.of_map(self.part, np.array([b[..., column] for b in both]))
                if self.part
                else None
            )
            spectrum = own.moments[column].sum(axis=0), own.lmax
            yield Comparison(self.index, self.graph, plain.bands[..., column], sides, spectrum)

    def _finish_series(
        self, columns: slice, plain: np.ndarray, both: list[np.ndarray]
    ) -> Iterator[Comparison]:
        factors = {"all": (plain, plain), "own": (both[0], both[0])}
        if len(both) == 2:
            factors |= {"mirrored": (both[1], both[1]), "product": (both[0], both[1])}
        weight = (columns.stop - columns.start) / self.n_columns
        for name, (one, other) in factors.items():
            mean = np.einsum("bvs,bvs->bv", one, other, dtype=float) / one.shape[2]
            self.sums[name] = self.sums.get(name, 0) + weight * mean
        if self.known is None:
            self.volume_energy += [np.einsum("bvs,bvs,v->sb", plain, plain, self.graph.mass)]
        if columns.stop == self.n_columns:
            by_volume = np.vstack(self.volume_energy) if self.volume_energy else None
            power = np.array([self.sums[name] for name in ("own", "mirrored")[: len(both)]])
            sides = (
                Sides(self.part, power, 0 * power, self.sums.get("product")) if self.part else None
            )
            yield Comparison(
                self.index, self.graph, np.sqrt(self.sums["all"]), sides, None, by_volume
            )


def _symmetry(graph: Graph, mirror: sparse.csr_array) -> np.ndarray | None:
    """Each vertex's partner, if the mirror maps the graph onto itself and so spares a pass."""
    own = mirror[graph.inside][:, graph.inside]
    if own.nnz != graph.n_vertices or own.data.min() < 1:
        return None
    partners = own.indices
    if (graph.degree[partners] != graph.degree).any() or (graph.mass[partners] != graph.mass).any():
        return None
    return None if (graph.adjacency[partners][:, partners] != graph.adjacency).nnz else partners
