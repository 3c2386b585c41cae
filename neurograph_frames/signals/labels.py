"""Parcellations: label images and their names, checked against each other and the graph."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..errors import InputError, warn
from ..graphs.anatomy import SurfaceAnatomy
from ..graphs.graph import Graph
from ..graphs.mirror import BY_NUMBER
from ..io.files import naming_file
from ..io.images.image import Image, array_image
from ..io.images.opening import ImageLike, open_image, open_one
from ..io.images.surfaces import Vertices, on_both_hemispheres
from ..io.images.volumes import Grid
from ..io.names import parse_entities, split_extension
from ..io.tables.atlas_labels import LabelNames, label_table_path, read_label_table
from ..io.tables.region_names import split_sides
from ..io.transforms import Step
from ..limits import MAX_VOLUMES, check_limit
from .coverage import check_space
from .sampling import make_sampler

_NOT_A_PARCEL = re.compile(r"medial.?wall|background|unknown|\?\?\?", re.IGNORECASE)
_NOTHING = re.compile(
    r"\W*|none|null|bg|clear.?label|un(labell?ed|assigned|defined|classified)|outside|air"
    r"|(label|roi)?.?0",
    re.IGNORECASE,
)
"""What atlases call their label 0."""
_NETWORK_IN_NAME = re.compile(r"\d+Networks_(?:[LR]H_)?([^_]+)")
_OF_THE_BODY = re.compile("hand|finger|f(oo|ee)t|toe|arm|leg|field|eye|saccade", re.IGNORECASE)
"""A functional region may be named after the side that it serves, which is not its own."""
_NO_NETWORK = "all"
_SUBFIELDS = ("Sub", "CA1", "CA2", "CA3", "CA4", "DG", "SRLM", "Cyst")
"""HippUnfold's labels from 1, which some of its files leave without names."""
_NUMBERED_ALIKE = (None, "bigbrain", "multihist7")
"""Its other atlases number the subfields in their own ways."""
_FEW_VERTICES = 10
_NO_LABELS = (
    "Give whole numbers, one for each parcel: threshold a probability map first, and resample"
    " labels by the nearest neighbour."
)


@dataclass(frozen=True)
class Parcels:
    """Each vertex's parcel, or −1, and each parcel's name and network."""

    membership: np.ndarray
    names: list[str]
    networks: list[str]


def open_labels(graph: Graph, sources: Sequence[ImageLike]) -> Iterator[Image]:
    """Open label images. One of both hemispheres gives two, as each may number its own parcels."""
    anatomy = graph.anatomy
    for source in sources:
        is_file = isinstance(source, str | os.PathLike) and ".gii" in split_extension(source)[1]
        is_shared = (
            is_file and isinstance(anatomy, SurfaceAnatomy) and anatomy.mirror.method == BY_NUMBER
        )
        image = on_both_hemispheres(open_one(source)) if is_shared else open_image(source)
        canvas = image.canvas
        if not isinstance(canvas, Vertices) or len(canvas.counts) == 1:
            yield image
            continue
        for side, count in canvas.counts.items():
            values = image.gather()[:, canvas.span(side)]
            name = image.name if is_shared else f"image_hemi-{side}"
            yield array_image(name, Vertices({side: count}), values, label_names=image.label_names)


def read_parcels(
    graph: Graph,
    covered: np.ndarray,
    images: Sequence[Image],
    ignore_space: bool,
    transforms: Sequence[Step] = (),
) -> Parcels:
    """The parcels that have a covered vertex, from one label image or one for each hemisphere."""
    membership = np.full(int(covered.sum()), -1)
    parcels: list[tuple[str, str, str]] = []
    for image in images:
        with naming_file(image.name):
            if not (ignore_space or transforms):
                check_space(graph, image, "resample the labels to it")
            nearest = make_sampler(image.canvas, graph.anatomy, transforms).nearest
            labels, names = _labels_on_graph(graph, image, nearest)
        is_reused = sum(other.name == image.name for other in images) > 1
        origin = (
            "".join(getattr(image.canvas, "counts", "")) if is_reused else Path(image.name).name
        )
        for label in np.unique(labels[covered & (labels >= 0)]).tolist():
            name, network = names[label]
            if _NOT_A_PARCEL.search(name):
                continue
            if (membership[inside := labels[covered] == label] >= 0).any():
                raise InputError(
                    f"{image.name}: its parcels overlap another file's. Give one parcellation."
                )
            membership[inside], in_name = len(parcels), _NETWORK_IN_NAME.match(name)
            network = network or (in_name[1] if in_name else _NO_NETWORK)
            parcels.append((name, network, origin))
    if not parcels:
        raise InputError(
            f"{images[0].name}: no parcel lies on the graph. Give labels in the graph's space."
        )
    counts = Counter(name for name, _, _ in parcels)
    listed = [name if counts[name] == 1 else f"{name} ({file})" for name, _, file in parcels]
    return Parcels(membership, listed, [network for _, network, _ in parcels])


def _labels_on_graph(
    graph: Graph, image: Image, nearest: np.ndarray
) -> tuple[np.ndarray, LabelNames]:
    """Give each vertex's label, or −1, and the names of those."""
    stored = image.single_map()
    values = np.nan_to_num(stored, nan=-1)
    at_vertices = np.where(nearest >= 0, values[nearest], -1)
    if not np.allclose(at_vertices, np.rint(at_vertices), rtol=0, atol=0.01):
        raise InputError(f"it is not a label image. {_NO_LABELS}")
    labels, every = (
        np.rint(at_vertices).astype(int).clip(-1),
        set(np.rint(np.unique(values)).tolist()),
    )
    check_limit(len(np.unique(labels)), MAX_VOLUMES, "parcels", "Use a coarser parcellation.")
    path, file = label_table_path(image.name), Path(image.name).name
    used = {int(label) for label in every if label > 0}
    table: LabelNames = {}
    # Other programs' lookup tables may number the regions otherwise than a file that names them.
    if path.suffix == ".tsv" or not image.label_names:
        table = _counted_as_the_image(read_label_table(path, used), used, path)
    names: LabelNames = {key: (name, None) for key, name in image.label_names.items()} | table
    atlas = parse_entities(file).get("atlas")
    if "subfields" in file and "structure" in graph.details and atlas in _NUMBERED_ALIKE:
        names = {key: (name, None) for key, name in enumerate(_SUBFIELDS, 1)} | names
    if not names and _is_scattered(graph, labels):
        raise InputError(f"its values change gradually, as probabilities do. {_NO_LABELS}")
    if not names and (others := _namesake_tables(image.name)):
        warn(
            f"The regions of {file} have numbers and no names. If {others[0].name} is its table,"
            f" copy that to {path.name}."
        )
    zero = names.get(0, ("", None))[0]
    if _is_nothing(zero):
        labels[labels == 0] = -1
        if not names and (stored == -1).any() and (at_vertices == 0).any():
            warn(f"{file} has both −1 and 0, and neither is a region. If 0 is one, add 1 to all.")
    elif isinstance(image.canvas, Grid) and (values < 0).sum() <= (values == 0).sum():
        labels[labels == 0] = -1
        warn(
            f"The region {zero} of {file} was left out: its label, 0, is also the background's. If"
            " the names count from 0 and the labels from 1, every name is wrong: add 1 to the"
            " names' index."
        )
    present = np.unique(labels[labels >= 0]).tolist()
    if table and (nameless := [label for label in present if label not in names]):
        warn(
            f"{path.name} has no name for {len(nameless)} label(s), such as"
            f" {nameless[0]}. Check that it is the table of {file}."
        )
    names = {label: names.get(label, (str(label), None)) for label in present}
    _check_sides(graph, labels, names)
    return labels, names


def _namesake_tables(file: str) -> list[Path]:
    """Find tables whose names start an atlas's own, as one that serves several spaces does."""
    table = label_table_path(file)
    words = table.stem.split("_")
    stems = ["_".join(words[:count]) for count in range(1, len(words))]
    names = [f"{stem}{end}.tsv" for stem in stems for end in ("", f"_{words[-1]}")]
    return [path for path in map(table.with_name, names) if path.is_file()]


def _counted_as_the_image(table: LabelNames, labels: set[int], path: Path) -> LabelNames:
    """Shift a table that counts from 0, as pandas and FSL's atlases do, to an image's 1, 2, …."""
    last = max(labels, default=0)
    if not table or set(table) != set(range(last)) or _is_nothing(table[0][0]):
        return table
    warn(
        f"{path.name} counts from 0 to {last - 1} and its image from 1 to {last},"
        f" so label 1 was taken for {table[0][0]}, and so on."
    )
    return {index + 1: entry for index, entry in table.items()}


def _is_nothing(name: str) -> bool:
    return bool(_NOTHING.fullmatch(name) or _NOT_A_PARCEL.search(name))


def _is_scattered(graph: Graph, labels: np.ndarray) -> bool:
    """Whether equal values lie in many tiny pieces, and not in parcels."""
    if (count := len(np.unique(labels[inside := labels > 0]))) < 10:
        return False
    edges = graph.adjacency[inside][:, inside].tocoo()
    same = labels[inside][edges.row] == labels[inside][edges.col]
    joined = sparse.coo_array((same[same], (edges.row[same], edges.col[same])), edges.shape)
    pieces = csgraph.connected_components(joined, directed=False)[0]
    return bool(pieces > max(3 * count, 0.15 * inside.sum()))


def _check_sides(graph: Graph, labels: np.ndarray, names: LabelNames) -> None:
    """Refuse names whose side is not where their parcels lie."""
    stated = split_sides([name for name, _ in names.values()])
    for (label, (name, _)), (_, side) in zip(names.items(), stated, strict=True):
        sides = graph.sides[labels == label]
        is_across = len(sides) > _FEW_VERTICES and (sides * side).mean() < -0.8
        if is_across and not _OF_THE_BODY.search(name):
            raise InputError(
                f"left and right are swapped: its region {name} lies on the"
                f" {'right' if side > 0 else 'left'}. Check that its names belong to these labels,"
                " and that it is not mirrored."
            )
