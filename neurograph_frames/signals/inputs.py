"""Lists of paths and images in memory, as named inputs, and the reading of many of them."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from nibabel import GiftiImage, MGHImage

from ..errors import InputError
from ..graphs.graph import Graph
from ..io.files import PathLike, require_file
from ..io.names import HEMISPHERE_WORDS, HEMISPHERES, split_extension, split_hemisphere
from ..io.opening import HemispherePair, as_list, file_names, pairing_stem
from ..io.surfaces import gifti_hemisphere
from ..io.transforms import Step
from ..io.volumes import is_surface_shaped
from ..settings import Settings
from .reading import SignalReader
from .signals import Signals, load_signals, save_signals
from .source import Source, source_of
from .stems import distinct_names, paired

_LARGEST_KEPT = 2**23
"""Bytes. Larger signals wait on disk."""


@dataclass(frozen=True)
class Input:
    source: Source
    image: Any = None
    """What to open, if not simply the source's files."""


def inputs_from(images: Any, pair: bool = True, allow_repeats: bool = False) -> list[Input]:
    """Each item is a path, an image or a pair. With ``pair``, hemispheres find each other too.

    Images in memory are named ``image1``, ``image2``, … by their place in the list.
    """
    items = _paired_in_memory(as_list(images)) if pair else as_list(images)
    if not items:
        raise InputError("There is nothing to analyse. Give one or more images.")
    paths = {n: _paths(item) for n, item in enumerate(items) if _paths(item)}
    every = [path for own in paths.values() for path in own]
    if len(set(every)) < len(every):
        if allow_repeats:
            return [found for item in items for found in inputs_from([item])]
        repeated = next(path for path in every if every.count(path) > 1)
        raise InputError(f"{repeated}: it is given twice, and would count twice. Give it once.")
    loose = {own[0]: n for n, own in paths.items() if pair and len(own) == 1}
    groups = {n: (pairing_stem(own[0])[0], own) for n, own in paths.items() if own[0] not in loose}
    groups |= {loose[own[0]]: (stem, own) for stem, own in paired(list(loose))}
    names = dict(zip(groups, distinct_names(list(groups.values())), strict=True))
    inputs = []
    for number, item in enumerate(items):
        if number in groups:
            source = replace(source_of(groups[number][1], names[number][0]), uris=names[number][1])
            inputs.append(Input(source, item if isinstance(item, HemispherePair) else None))
        elif number not in paths:
            inputs.append(Input(source_of(file_names(item), f"image{number + 1}"), item))
    return inputs


def with_companions(
    inputs: Sequence[Input],
    confounds: Sequence[PathLike] = (),
    events: Sequence[PathLike] = (),
    seeds: Sequence[PathLike] = (),
    reference_region: PathLike | None = None,
    transforms: Sequence[Step] = (),
) -> list[Input]:
    """Confounds and events go with the inputs in order, and the other files with all of them."""
    shared = {
        "seeds": [str(require_file(file)) for file in seeds],
        "reference_region": str(require_file(reference_region)) if reference_region else None,
        "transforms": [(str(require_file(file)), inverse) for file, inverse in transforms],
    }
    changes: list[dict[str, Any]] = [shared.copy() for _ in inputs]
    for name, tables in (
        ("confounds", confounds),
        ("events", list(events) * len(inputs) if len(events) == 1 else events),
    ):
        if tables and len(tables) != len(inputs):
            raise InputError(
                f"There are {len(inputs)} inputs and {len(tables)} {name} files. Give one for each"
                " input, in the same order."
            )
        for own, table in zip(changes, tables, strict=False):
            own[name] = str(require_file(table))
    return [
        replace(item, source=replace(item.source, **own))
        for item, own in zip(inputs, changes, strict=True)
    ]


def sources_from_files(files: Sequence[PathLike], **companions: Any) -> list[Source]:
    return [item.source for item in with_companions(inputs_from(list(files)), **companions)]


def hemisphere_pair(left: Any, right: Any) -> HemispherePair:
    """Two images whose sides are stated, unless a file's name says otherwise."""
    for side, item in zip(HEMISPHERES, (left, right), strict=True):
        if _paths(item) and (own := pairing_stem(item)[1]) not in (None, side):
            raise InputError(
                f"left and right are swapped: {Path(item).name} is a {HEMISPHERE_WORDS[str(own)]}"
                f" hemisphere, and stands as the {HEMISPHERE_WORDS[side]} one."
            )
    return HemispherePair(left, right)


def read_inputs(
    graph: Graph, inputs: Sequence[Input], settings: Settings, scratch: Path
) -> Iterator[Signals]:
    """Signals that are small enough for a whole cohort to be held at once."""
    reader, last = SignalReader(graph, settings), None
    for number, item in enumerate(inputs):
        signals = reader.read(item.source, item.image)
        signals = replace(signals, rows=signals.rows.astype(settings.precision, copy=False))
        if signals.rows.nbytes > _LARGEST_KEPT:
            signals = load_signals(save_signals(signals, scratch / f"signals{number}.npz"), graph)
        if last is not None and np.array_equal(last, signals.placement.elements):
            signals = replace(signals, placement=replace(signals.placement, elements=last))
        last = signals.placement.elements
        yield signals


def _paths(item: Any) -> list[Path]:
    parts = as_list(item)
    is_files = all(isinstance(part, str | os.PathLike) for part in parts)
    return [require_file(part) for part in parts] if is_files else []


def _paired_in_memory(images: list[Any]) -> list[Any]:
    """Two images of one hemisphere in a row, a left and a right one, are one input."""
    items: list[Any] = []
    for image in images:
        both = [*items[-1:], image]
        if set(map(_hemisphere_in_memory, both)) == set(HEMISPHERES):
            items[-1] = both
        else:
            items.append(image)
    return items


def _hemisphere_in_memory(image: Any) -> str | None:
    names = file_names(image) if isinstance(image, GiftiImage | MGHImage) else []
    stated = gifti_hemisphere(image) if isinstance(image, GiftiImage) else None
    is_surface = isinstance(image, GiftiImage) or (names and is_surface_shaped(image.shape))
    return stated or (
        split_hemisphere(split_extension(names[0])[0])[1] if names and is_surface else None
    )
