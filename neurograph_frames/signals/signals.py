"""An input as signals on a graph, and its form on disk between Nipype's nodes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..graphs.graph import Graph
from ..io.archive import load_archive, map_array, save_archive
from ..io.files import PathLike
from ..io.images.image import Volumes
from ..resources import map_threads
from .labels import Parcels
from .sampling import Placement
from .seeds import SeedRun
from .source import Source

_ROWS_PER_STEP = 16


@dataclass(frozen=True, eq=False, repr=False)
class Signals:
    """An image's values on the part of a graph that it covers, from ``read_signals``.

    Each map's mean has been set aside as band 0. Pass ``graph`` and ``values`` to the array
    functions, and turn their results into images with ``to_image``.

    Attributes
    ----------
    graph : Graph
        The part of ``whole_graph`` where the image has data.
    values : array of shape (graph.n_vertices, n_signals)
        In the image's units, without their means.
    covered : boolean array of shape (whole_graph.n_vertices,)
        Marks the vertices of ``graph``.
    volumes : array of shape (n_signals,)
        Each column's volume in the input, from 0. Censored volumes are absent.

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> signals = ngf.read_signals(graph, images[0])
    >>> signals.to_image(signals.values**2).shape == images[0].shape
    True
    """

    whole_graph: Graph
    source: Source
    covered: np.ndarray
    placement: Placement
    rows: np.ndarray
    """(n_signals, n_covered), so that a run of volumes is one stretch of memory or of a file."""
    mean_amounts: np.ndarray
    temporal_mean: np.ndarray | None
    volumes: np.ndarray
    details: dict[str, Any]
    parcels: Parcels | None = None
    seed_run: SeedRun | None = None
    """What seed maps were made from."""
    reflection: np.ndarray | None = None
    """Of volumes on a mesh: ``rows`` as read at −x, with their means, and NaN without data."""

    def __repr__(self) -> str:
        count, size = self.rows.shape
        return (
            f"<Signals: {count:,} of {self.source.stem} ({self.details['signal_type']}) on"
            f" {size:,} vertices>"
        )

    @property
    def graph(self) -> Graph:
        return self.whole_graph.restrict(self.covered)

    @property
    def values(self) -> np.ndarray:
        """Shape (graph.n_vertices, n_signals)."""
        return self.rows.T

    @property
    def is_series(self) -> bool:
        return self.temporal_mean is not None

    def band0(self, columns: slice = slice(None)) -> np.ndarray:
        """The means that were taken out, so that ``values + band0()`` is the cleaned input."""
        maps = self.graph.mean_maps(self.mean_amounts[..., columns])
        return maps if self.temporal_mean is None else maps + self.temporal_mean[:, None]

    def to_image(self, maps: ArrayLike | None = None) -> Any:
        """Turn values on these vertices into an image of the input's kind.

        Parameters
        ----------
        maps : array of shape (graph.n_vertices,) or (graph.n_vertices, n_maps), optional
            By default the signals themselves, with their means put back.

        Returns
        -------
        nibabel image or nilearn.surface.SurfaceImage
            NaN where the input had no data, and 0 outside the graph.
        """
        array = self.values + self.band0() if maps is None else np.asarray(maps)
        array = self.graph.check_signals(
            array[:, None] if array.ndim == 1 else array, allow_missing=True
        )
        volumes = Volumes(
            array.T, array.shape[1], self.is_series and array.shape[1] > 1, self.details["tr"]
        )
        return self.placement.in_memory(self.whole_graph.anatomy, self.covered, volumes)


def in_input_order(signals: Signals, values: Iterable[np.ndarray]) -> Volumes:
    """One map for each signal, with the input's count of volumes, their timing and their names."""
    count, tr, names = (signals.details[key] for key in ("n_volumes", "tr", "volume_names"))
    return Volumes(values, count, signals.is_series, tr, names, signals.volumes.tolist())


def center_rows(graph: Graph, rows: np.ndarray) -> np.ndarray:
    """Take band 0 out of ``rows``, in place, and return its amounts."""

    def center(start: int) -> np.ndarray:
        rest, amounts = graph.remove_mean(rows[start : start + _ROWS_PER_STEP].T)
        rows[start : start + _ROWS_PER_STEP] = rest.T
        return amounts

    return np.concatenate(map_threads(center, range(0, len(rows), _ROWS_PER_STEP)), axis=2)


def save_signals(signals: Signals, path: Path, settings: Mapping[str, object]) -> Path:
    """Write signals for a later node, with the ``settings`` that they were read with."""
    content = {f.name: getattr(signals, f.name) for f in fields(signals) if f.name != "whole_graph"}
    content |= {
        "source": signals.source.as_dict(),
        "placement": signals.placement.state(),
        "parcels": signals.parcels and vars(signals.parcels),
        "seed_run": signals.seed_run and vars(signals.seed_run),
        "is_reflected": signals.reflection is not None,
        "settings": settings,
    }
    return save_archive(path, "signals", content, pack=False)


def load_signals(path: PathLike, graph: Graph) -> Signals:
    content = load_archive(path, "signals", "rows", "reflection")
    if len(content["covered"]) != graph.n_vertices:
        raise InputError(f"{path}: these signals were read on another graph. Use that graph.")
    content |= {
        "whole_graph": graph,
        "rows": map_array(path, "rows"),
        "source": Source(**content["source"]),
        "placement": Placement.from_state(content["placement"]),
        "parcels": content["parcels"] and Parcels(**content["parcels"]),
        "seed_run": content["seed_run"] and SeedRun(**content["seed_run"]),
        "reflection": map_array(path, "reflection") if content["is_reflected"] else None,
    }
    return Signals(**{f.name: content[f.name] for f in fields(Signals)})
