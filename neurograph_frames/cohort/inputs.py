"""A cohort's inputs between reading and measuring: each one's map, its reflection and its facts."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..graphs.graph import Graph
from ..io.scratch import Scratch, in_blocks
from ..measures.decomposition import CentredMaps
from ..settings import Settings
from ..signals.reflection import with_reflections
from ..signals.seeds import correlation_maps
from ..signals.signals import Signals, center_rows

_FEWEST_VERTICES = 10
_MOST_TREATMENTS = 200
_COMPANIONS = "confounds", "outliers", "reference_region", "transforms"
_TREATMENTS = (
    *("signal_type", "confounds", "n_frames", "sampling", "grid", "reference"),
    *("units", "corrected_decay"),
)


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

    @property
    def units(self) -> str | None:
        return self.treatment.get("details", {}).get("units")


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

    @classmethod
    def of(
        cls, inputs: Sequence[Signals], settings: Settings, reflect: bool = True
    ) -> "CohortInputs":
        """Volumes on a template's mesh are read again at −x, which is their second mirror."""
        graph, facts = inputs[0].whole_graph, list(map(_facts, inputs))
        inputs = with_reflections(inputs, settings) if reflect else inputs
        n_mirrors = 1 + any(signals.reflection is not None for signals in inputs)
        maps = Scratch().empty((len(inputs), n_mirrors, graph.n_vertices), float)
        for signals, versions in zip(inputs, maps, strict=True):
            versions[...] = np.nan
            versions[0, signals.covered] = _one_map(signals)
            if signals.reflection is not None:
                versions[1, signals.covered] = _one_reflected_map(signals, signals.reflection)
        whole = [
            None if about.is_map else signals for about, signals in zip(facts, inputs, strict=True)
        ]
        return cls(graph, facts, maps, whole)

    def part(self, rows: range) -> "CohortInputs":
        span = slice(rows.start, rows.stop)
        return CohortInputs(self.graph, self.facts[span], self.maps[span], self.signals[span])

    def covered_by_all(self, numbers: list[int]) -> np.ndarray:
        return np.asarray(np.isfinite(self.maps[numbers, 0]).all(axis=0))

    def masked(
        self, number: int, mask: np.ndarray, settings: Settings, room: Scratch
    ) -> CentredMaps:
        """Cut an input down to a mask. One that lies outside it keeps its own coverage."""
        signals, covered = self.signals[number], self.covered_by_all([number])
        keep = mask if mask.sum() >= min(_FEWEST_VERTICES, covered.sum()) else covered
        graph, run = self.graph.restrict(keep), None
        if signals is None:
            rows, *others = (np.array(version[None, keep]) for version in self.maps[number])
            reflection = others[0] if others and np.isfinite(others[0]).any() else None
        else:
            reflection, kept = signals.reflection, keep[covered]
            run = signals.seed_run and signals.seed_run.at(kept)
            if kept.all():
                centred = graph, signals.rows, signals.mean_amounts
                return CentredMaps(*centred, signals.is_series, reflection, run)
            if reflection is not None:
                reflection = room.keep(reflection[:, kept])
            rows = _with_means(signals, keep)
        amounts, is_series = center_rows(graph, rows), self.facts[number].is_series
        return CentredMaps(
            graph, room.keep(rows, settings.precision), amounts, is_series, reflection, run
        )


def usual_treatments(inputs: Sequence[InputFacts]) -> list[dict[str, Any]]:
    """List the different ways in which inputs were read, the most usual first."""
    counts = Counter(
        json.dumps(facts.treatment, sort_keys=True) for facts in inputs if facts.treatment
    )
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
    mean = signals.rows.mean(axis=0, dtype=float) + means[:, 0]
    if (run := signals.seed_run) is not None and run.has_pair.any():
        # Without their mirror images, the seeds' mean map would lean to the side that has more.
        maps = (
            correlation_maps(run.series, c[:, run.has_pair])
            for c in (run.courses, run.mirrored_courses)
        )
        mean = sum(seed_maps.mean(axis=0) for seed_maps in maps) / 2
    return np.asarray(mean)


def _one_reflected_map(signals: Signals, reflection: np.ndarray) -> np.ndarray:
    if not signals.is_series:
        return np.asarray(reflection.mean(axis=0, dtype=float))
    is_known, squares = np.isfinite(reflection).all(axis=0), np.zeros(reflection.shape[1])
    for volumes in in_blocks(*reflection.shape):
        rows = np.where(is_known, reflection[volumes], signals.rows[volumes])
        center_rows(signals.graph, rows)
        squares += np.square(rows, dtype=float).sum(axis=0)
    return np.where(is_known, np.sqrt(squares / len(reflection)), np.nan)


def _facts(signals: Signals) -> InputFacts:
    source, details = signals.source, signals.details
    is_map = len(signals.rows) == 1 and not (signals.is_series or signals.parcels)
    kind = signals.is_series, is_map, signals.whole_graph.anatomy.mirror.is_valid
    treatment = {
        "source": {name: bool(getattr(source, name)) for name in _COMPANIONS},
        "details": {name: details[name] for name in _TREATMENTS if name in details},
    }
    treatment["details"] |= {"n_volumes": details["n_volumes"]} if signals.parcels else {}
    described = details["coverage"], *kind, details["voxel_size"]
    return InputFacts(source.stem, source.citations, *described, treatment=treatment)
