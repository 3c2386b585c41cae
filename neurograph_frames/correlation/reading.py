"""Reads reference maps onto a cohort's graph, and refuses those that cannot be correlated."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import InputError, held_warnings, warn
from ..graphs.graph import Graph
from ..io.files import naming_file
from ..settings import Settings
from ..signals.placing import open_placed
from ..signals.reading import SignalReader
from ..signals.sampling import make_sampler
from ..signals.source import Source

LEAST_OVERLAP = 0.5
_MOST_REFERENCES = 200
_PIECEWISE = 0.6
"""Of the edges: how many join equal values in a map of labels, at least."""


def read_references(
    graph: Graph, sources: Sequence[Source], settings: Settings, inside: np.ndarray
) -> dict[str, np.ndarray]:
    """Give each map by its name, with NaN where it has no data. The cohort has some ``inside``."""
    reader, references = SignalReader(graph, settings), dict[str, np.ndarray]()
    # Maps of binding are often cut at 0, and a reference is taken as it is.
    reader.min_coverage, reader.judges_thresholds = 1e-9, False
    for source in sources:
        _refuse_labels(graph, source, settings)
        for name, values in _maps_of(reader, source):
            with naming_file(source.name):
                _check_map(values, inside)
            references[name] = values
            if len(references) > _MOST_REFERENCES:
                raise InputError(
                    f"{source.name}: with it there are over {_MOST_REFERENCES} references. Give"
                    " fewer; for a map of each person, run `ngf group` and give its results."
                )
    return references


def _maps_of(reader: SignalReader, source: Source) -> Iterator[tuple[str, np.ndarray]]:
    with held_warnings() as messages:
        signals = reader.read(source)
    # The overlap is judged, and stated, for all references together.
    warn(*(message for message in messages if "has a coverage of" not in message))
    maps = np.full((len(signals.rows), reader.graph.n_vertices), np.nan)
    maps[:, signals.covered] = signals.rows + signals.graph.mean_maps(signals.mean_amounts).T
    names = signals.details["volume_names"]
    for volume, values in zip(signals.volumes, maps, strict=True):
        if signals.details["n_volumes"] == 1:
            yield source.stem, values
        else:
            label = names[volume] if len(set(names)) == len(names) > 0 else f"volume {volume}"
            yield f"{source.stem}, {label}", values


def _check_map(values: np.ndarray, inside: np.ndarray) -> None:
    known = values[inside & np.isfinite(values)]
    if len(known) < LEAST_OVERLAP * inside.sum():
        raise InputError(
            f"it overlaps only {len(known) / inside.sum():.0%} of the cohort's maps, and a"
            " correlation needs half. Check that it is in their space and covers this anatomy. If"
            " its zeros are values, as in a map of binding that was cut at 0, give --missing-value"
            " none."
        )
    if not np.ptp(known) > 1e-6 * np.abs(known).max():
        raise InputError(
            "it is constant where the cohort has data, so it has no pattern to follow."
        )


def _refuse_labels(graph: Graph, source: Source, settings: Settings) -> None:
    """Look at the stored values, since sampling would blend labels into a quantity."""
    with held_warnings():
        image = open_placed(graph, source.opened, settings)
    with naming_file(image.name):
        nearest = make_sampler(image.canvas, graph.anatomy, source.transforms).nearest
        stored = np.where(nearest >= 0, next(image.read(slice(None)))[0][nearest], np.nan)
        known, edges = stored[np.isfinite(stored)], graph.adjacency.tocoo()
        if len(np.unique(known)) < 2 or (known % 1).any():
            return
        is_inner = np.nan_to_num(stored[edges.row] * stored[edges.col]) != 0
        is_level = stored[edges.row] == stored[edges.col]
        if is_level[is_inner].sum() > _PIECEWISE * is_inner.sum():
            raise InputError(
                "it holds labels or a mask, whose numbers are no quantity. To ask about regions,"
                " give it to `ngf group --regions`."
            )
