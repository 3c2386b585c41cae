"""What is kept of each of a cohort's inputs, for its tests."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np

from ..graphs.anatomy import Anatomy
from ..graphs.graph import Graph
from ..io.scratch import Scratch, in_blocks, release_pages
from ..measures.levels import has_both_signs
from ..model.study import RepeatSets
from .chunks import copy_to_places, places_in
from .inputs import InputFacts, covered_in

NEGATIVE_SHARE = "negative_share"


@dataclass(frozen=True)
class Measurements:
    """Of each input. If one holds several maps, their measures and images are averaged."""

    inputs: list[InputFacts]
    regions: list[str]
    measures: dict[str, np.ndarray]
    """Measures, levels and checks, each (n_inputs, n_regions, n_bands or 1).

    ``reflected/`` before a name means by the second mirror. With repeats, ``top/`` and
    ``bottom/`` are a measure's parts, and ``single/`` is what one input gives alone.
    ``confinement`` describes those by which regions are checked.
    """
    images: np.ndarray
    """(n_inputs, 2 or 3, n_bands, n_vertices): band maps, then laterality by each mirror."""
    maps: np.ndarray
    """As in ``CohortInputs``."""
    mask: np.ndarray | None
    """None if each input was measured on its own coverage."""
    membership: np.ndarray
    """(n_regions, n_vertices)."""
    repeats: RepeatSets = field(default_factory=list)

    @property
    def n_bands(self) -> int:
        return int(self.images.shape[2])

    @cached_property
    def covered(self) -> np.ndarray:
        return covered_in(self.maps)

    @property
    def has_both_signs(self) -> bool:
        shares = self.measures.get(NEGATIVE_SHARE)
        return shares is not None and has_both_signs(shares.mean())

    def blocks(self) -> Iterator[slice]:
        """Go through the inputs, some at a time."""
        return in_blocks(len(self.maps), 2 * self.maps.shape[2])

    def band_maps(self, band: int, kind: int = 0, inside: np.ndarray | None = None) -> np.ndarray:
        """Copy one of each input's ``images`` in a band (from 0): (n_inputs, n_inside)."""
        size = self.images.shape[3] if inside is None else int(inside.sum())
        copied = Scratch(is_brief=True).empty((len(self.images), size))
        for rows in self.blocks():
            block = self.images[rows, kind, band]
            copied[rows] = block if inside is None else np.compress(inside, block, axis=1)
        return copied

    def masked_maps(self, rows: slice = slice(None), columns: slice = slice(None)) -> np.ndarray:
        inside = True if self.mask is None else self.mask[columns]
        return np.where(inside, self.maps[rows, 0, columns], np.nan)

    def subset(self, rows: Sequence[int]) -> "Measurements":
        if len(rows) == len(self.inputs):
            return self
        images, maps = (
            Scratch().empty((len(rows), *array.shape[1:]), array.dtype)
            for array in (self.images, self.maps)
        )
        for block in in_blocks(len(rows), self.images[0].size):
            images[block], maps[block] = self.images[rows[block]], self.maps[rows[block]]
        places = {row: place for place, row in enumerate(rows)}
        # An input that is gone becomes −1, and so marks its set as no longer what was measured.
        sets = [
            [[places.get(n, -1) for n in repeat] for repeat in members] for members in self.repeats
        ]
        return replace(
            self,
            inputs=[self.inputs[row] for row in rows],
            measures={name: values[list(rows)] for name, values in self.measures.items()},
            images=images,
            maps=maps,
            repeats=[members for members in sets if max(chain(*members)) >= 0],
        )


def join_measurements(
    parts: Iterable[tuple[Measurements, Anatomy]],
    count: int,
    common: Graph | None,
    mask: np.ndarray | None,
) -> Measurements:
    """Join ``count`` inputs that were measured apart, with their images on one graph or none."""
    joined: list[Measurements] = []
    n_vertices, start, repeats = common.n_vertices if common else 0, 0, []
    regions: dict[str, np.ndarray] = {}
    for part, anatomy in parts:
        if not joined:
            images = Scratch().empty((count, *part.images.shape[1:3], n_vertices))
            maps = Scratch().empty((count, part.maps.shape[1], n_vertices), float)
        places, rows = places_in(common, anatomy), slice(start, start + len(part.inputs))
        copy_to_places(part.images, images[rows], places)
        copy_to_places(part.maps, maps[rows], places)
        for name, inside in zip(part.regions, part.membership, strict=True):
            regions[name] = regions.get(name, False) | (inside[places] & (places >= 0))
        repeats += [[[start + n for n in repeat] for repeat in members] for members in part.repeats]
        start = rows.stop
        release_pages()
        joined.append(replace(part, images=images, maps=maps, membership=np.zeros(0)))

    def in_all_regions(part: Measurements, name: str) -> np.ndarray:
        n_inputs, _, n_bands = part.measures[name].shape
        values = np.full((n_inputs, len(regions), n_bands), np.nan)
        values[:, list(map(list(regions).index, part.regions))] = part.measures[name]
        return values

    names = [name for name in joined[0].measures if all(name in part.measures for part in joined)]
    return Measurements(
        inputs=[facts for part in joined for facts in part.inputs],
        regions=list(regions),
        measures={n: np.concatenate([in_all_regions(part, n) for part in joined]) for n in names},
        images=images,
        maps=maps,
        mask=mask,
        membership=np.array(list(regions.values())),
        repeats=repeats,
    )
