"""A cohort's inputs between reading and measuring: each one's map, its reflection and its facts."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import held_warnings
from ..graphs.anatomy import LEFT, RIGHT, SurfaceAnatomy
from ..graphs.graph import Graph
from ..graphs.mirror import bisecting_plane
from ..io.scratch import Scratch, in_blocks
from ..settings import Settings
from ..signals.reading import SignalReader, for_each_source
from ..signals.signals import Signals, center_rows

_REFLECTION = np.diag([-1.0, 1, 1, 1])
_OFF_CENTRE_MM, _UPRIGHT = 3.0, 0.995
_FEWEST_VERTICES = 10
_MOST_TREATMENTS = 200
_COMPANIONS = "confounds", "outliers", "has_empty_background", "reference_region", "transforms"
_TREATMENTS = "signal_type", "confounds", "n_frames", "sampling", "grid"


@dataclass(frozen=True)
class InputFacts:
    stem: str
    citations: list[str]
    coverage: dict[str, float | None]
    is_series: bool
    is_map: bool
    """Whether it is one map, so that ``maps`` hold all of it and it can be measured again."""
    is_corrected: bool
    voxel_size: float | None
    tables: dict[str, dict[str, list[Any]]] = field(default_factory=dict)
    """The columns of ``eventlocked`` and ``networks``, where the input has events or seeds."""
    treatment: dict[str, Any] = field(default_factory=dict)
    """What the methods say of it, in the form of an analysis's ``inputs``."""


@dataclass(frozen=True)
class Masked:
    """An input inside a mask, without its means, as ``compare_sides`` takes it."""

    graph: Graph
    rows: np.ndarray
    mean_amounts: np.ndarray
    is_series: bool
    reflection: np.ndarray | None

    @property
    def covered(self) -> np.ndarray:
        return self.graph.inside


@dataclass(frozen=True)
class CohortInputs:
    graph: Graph
    facts: list[InputFacts]
    maps: np.ndarray
    """(n_inputs, 1 or 2, n_vertices): each input's map, and any reflection of it in the volume.

    They are NaN where there are no data. Several maps give their mean, and a series its RMS.
    """
    signals: Sequence[Signals | None]
    """Of those that are more than one map."""
    reflections: Sequence[Signals | None]

    @classmethod
    def of(
        cls, inputs: Sequence[Signals], settings: Settings, n_mirrors: int = 2
    ) -> "CohortInputs":
        """Volumes on a template's mesh are read again at −x, which is their second mirror."""
        graph, facts = inputs[0].whole_graph, list(map(_facts, inputs))
        reader = SignalReader(graph, replace(settings, min_coverage=1e-9))
        has_two = n_mirrors == 2 and any(map(_can_be_reflected, inputs)) and _is_centred_mesh(graph)
        maps = Scratch().empty((len(inputs), 1 + has_two, graph.n_vertices), float)

        def fill(number: int) -> Signals | None:
            signals, own, source = inputs[number], maps[number], inputs[number].source
            own[...] = np.nan
            own[0, signals.covered] = _one_map(signals)
            if not (has_two and _can_be_reflected(signals)):
                return None
            reflected = replace(source, transforms=[*source.transforms, (_REFLECTION, False)])
            with held_warnings():
                if facts[number].is_map:
                    own[1] = reader.read_map(reflected)
                    return None
                reflection = reader.read(reflected)
            own[1, reflection.covered] = _one_map(reflection)
            return reflection

        reflections = for_each_source(fill, [signals.source for signals in inputs])
        kept = [own and reader.kept(own) for own in reflections]
        whole = [
            None if own.is_map else signals for own, signals in zip(facts, inputs, strict=True)
        ]
        return cls(graph, facts, maps, whole, kept)

    def covered_by_all(self, numbers: list[int]) -> np.ndarray:
        return np.asarray(np.isfinite(self.maps[numbers, 0]).all(axis=0))

    def masked(self, number: int, mask: np.ndarray, settings: Settings, room: Scratch) -> Masked:
        """Cut an input down to a mask. One that lies outside it keeps its own coverage."""
        signals, covered = self.signals[number], self.covered_by_all([number])
        keep = mask if mask.sum() >= min(_FEWEST_VERTICES, covered.sum()) else covered
        graph, reflection = self.graph.restrict(keep), None
        if signals is None:
            rows, *others = (np.array(own[None, keep]) for own in self.maps[number])
            reflection = others[0] if others and np.isfinite(others[0]).any() else None
        else:
            if (other := self.reflections[number]) is not None:
                reflection = room.empty((len(other.rows), graph.n_vertices))
                reflection[...] = np.nan
                reflection[:, other.covered[keep]] = _with_means(other, keep)
            if (keep == covered).all():
                return Masked(
                    graph, signals.rows, signals.mean_amounts, signals.is_series, reflection
                )
            rows = _with_means(signals, keep)
        amounts, is_series = center_rows(graph, rows), self.facts[number].is_series
        return Masked(graph, room.keep(rows, settings.precision), amounts, is_series, reflection)


def usual_treatments(inputs: Sequence[InputFacts]) -> list[dict[str, Any]]:
    """List the different ways in which inputs were read, the most usual first."""
    counts = Counter(json.dumps(one.treatment, sort_keys=True) for one in inputs if one.treatment)
    return [json.loads(text) for text, _ in counts.most_common(_MOST_TREATMENTS)]


def covered_in(maps: np.ndarray) -> np.ndarray:
    """Mark where each input has data, (n_inputs, n_vertices), from ``CohortInputs.maps``."""
    return np.vstack([np.isfinite(maps[rows, 0]) for rows in in_blocks(len(maps), maps[0].size)])


def _with_means(signals: Signals, keep: np.ndarray) -> np.ndarray:
    """Its rows at some vertices, with each volume's mean over space put back."""
    rows = np.array(signals.rows[:, keep[signals.covered]])
    for number, row in enumerate(rows):
        means = signals.graph.mean_maps(signals.mean_amounts[..., [number]])
        row += means[keep[signals.covered], 0]
    return rows


def _one_map(signals: Signals) -> np.ndarray:
    if signals.is_series:
        squares = np.einsum("tv,tv->v", signals.rows, signals.rows, dtype=float)
        return np.asarray(np.sqrt(squares / len(signals.rows)))
    means = signals.graph.mean_maps(signals.mean_amounts.mean(axis=2, keepdims=True))
    return np.asarray(signals.rows.mean(axis=0, dtype=float) + means[:, 0])


def _facts(signals: Signals) -> InputFacts:
    source, details = signals.source, signals.details
    is_map = len(signals.rows) == 1 and not (signals.is_series or signals.parcels)
    kind = signals.is_series, is_map, signals.whole_graph.anatomy.mirror.is_sound
    treatment = {
        "source": {name: bool(getattr(source, name)) for name in _COMPANIONS},
        "details": {name: details[name] for name in _TREATMENTS if name in details},
    }
    treatment["details"] |= {"n_volumes": details["n_volumes"]} if signals.parcels else {}
    described = details["coverage"], *kind, details["voxel_size"]
    return InputFacts(source.stem, source.citations, *described, treatment=treatment)


def _can_be_reflected(signals: Signals) -> bool:
    """A reflected run would give the maps of other seeds, and not these maps' mirror images."""
    return signals.details["voxel_size"] is not None and signals.parcels is None


def _is_centred_mesh(graph: Graph) -> bool:
    if not (isinstance(graph.anatomy, SurfaceAnatomy) and graph.anatomy.mirror.is_sound):
        return False
    plane = bisecting_plane(*(graph.positions[graph.sides == side] for side in (LEFT, RIGHT)))
    return plane[0] > _UPRIGHT and abs(plane[3]) < _OFF_CENTRE_MM
