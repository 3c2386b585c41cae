"""Seed connectivity maps from a parcellation."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..graphs.graph import Graph
from ..io.files import naming_file
from ..io.image import Image, array_image
from ..io.names import sidecar_path
from ..io.opening import ImageLike, open_image
from ..io.surfaces import Vertices
from ..io.tables import read_table
from ..io.transforms import Step
from ..limits import MAX_VOLUMES, check_limit
from .coverage import check_space
from .sampling import make_sampler

_NOT_A_PARCEL = re.compile(r"medial.?wall|background|unknown|\?\?\?", re.IGNORECASE)
_NETWORK_IN_NAME = re.compile(r"\d+Networks_(?:[LR]H_)?([^_]+)")
_NO_NETWORK = "all"


@dataclass(frozen=True)
class Parcels:
    """Each vertex's parcel, or −1, and each parcel's name and network."""

    membership: np.ndarray
    names: list[str]
    networks: list[str]


def open_labels(sources: Sequence[ImageLike]) -> Iterator[Image]:
    """Open label images. A SurfaceImage gives two, as each hemisphere numbers its own parcels."""
    for image in map(open_image, sources):
        canvas = image.canvas
        if not isinstance(canvas, Vertices) or len(canvas.counts) == 1:
            yield image
            continue
        for side, count in canvas.counts.items():
            values = image.gather()[:, canvas.span(side)]
            yield array_image(f"image_hemi-{side}", Vertices({side: count}), values)


def read_parcels(
    graph: Graph,
    covered: np.ndarray,
    images: Sequence[Image],
    ignore_space: bool,
    transforms: Sequence[Step] = (),
) -> Parcels:
    """The parcels that have a covered vertex, from one label image or one for each hemisphere."""
    membership = np.full(int(covered.sum()), -1)
    found: list[tuple[str, str, str]] = []
    for image in images:
        file = image.name
        with naming_file(file):
            if not (ignore_space or transforms):
                check_space(graph, image, "resample the seeds to it")
            nearest = make_sampler(image.canvas, graph.anatomy, transforms).nearest[covered]
            values = np.where(nearest >= 0, np.nan_to_num(image.single_map())[nearest], 0)
            if not np.allclose(values, np.rint(values), rtol=0, atol=0.01):
                raise InputError(
                    "it is not a label image. Give whole numbers, one for each parcel."
                )
            labels = np.rint(values).astype(int)
            present = np.unique(labels[labels > 0]).tolist()
            check_limit(len(present), MAX_VOLUMES, "seeds", "Use a coarser parcellation.")
        table = _label_table(file)
        for label in present:
            name, network = table.get(label, (image.label_names.get(label, str(label)), None))
            if _NOT_A_PARCEL.search(name):
                continue
            if (membership[labels == label] >= 0).any():
                raise InputError(
                    f"{file}: its parcels overlap another file's. Give one parcellation."
                )
            membership[labels == label] = len(found)
            in_name = _NETWORK_IN_NAME.match(name)
            found.append(
                (name, network or (in_name[1] if in_name else _NO_NETWORK), Path(file).name)
            )
    if not found:
        raise InputError(
            f"{images[0].name}: no parcel lies on the graph. Give labels in the graph's space."
        )
    counts = Counter(name for name, _, _ in found)
    names = [name if counts[name] == 1 else f"{name} ({file})" for name, _, file in found]
    return Parcels(membership, names, [network for _, network, _ in found])


def seed_maps(series: np.ndarray, parcels: Parcels) -> np.ndarray:
    """Pearson's r, (n_parcels, n_vertices), from a zero-mean series (n_volumes, n_vertices)."""
    courses = np.array(
        [
            series[:, parcels.membership == parcel].mean(axis=1, dtype=np.float64)
            for parcel in range(len(parcels.names))
        ]
    )
    products = courses.astype(series.dtype) @ series
    lengths = np.sqrt(np.einsum("tv,tv->v", series, series, dtype=np.float64))
    scale = np.outer(np.linalg.norm(courses, axis=1), lengths)
    return np.divide(products, scale, out=np.zeros_like(scale), where=scale > 0)


def label_table_path(file: str) -> Path:
    return sidecar_path(file).with_suffix(".tsv")


def _label_table(file: str) -> dict[int, tuple[str, str | None]]:
    """Names and networks from a BIDS-style table beside the label image."""
    if not label_table_path(file).exists():
        return {}
    table = read_table(label_table_path(file), required=("index", "name"))
    indices = table.numbers("index")
    if (indices % 1 != 0).any() or len(set(indices)) < len(indices):
        raise InputError(f"{table.path}: each row needs an index of its own, a whole number.")
    networks = table.text("network") if "network" in table else [None] * len(table)
    return {
        int(index): (name or str(int(index)), network)
        for index, name, network in zip(indices, table.text("name"), networks, strict=True)
    }
