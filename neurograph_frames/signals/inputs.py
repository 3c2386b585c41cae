"""Turns paths and images in memory into sources: paired, named apart, and with companions."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from nibabel import GiftiImage, MGHImage

from ..errors import InputError
from ..io.files import require_file
from ..io.images.afni import AFNI_EXTENSIONS
from ..io.images.opening import HemispherePair, ImageLike, as_list, file_names, pairing_stem
from ..io.images.surfaces import gifti_hemisphere
from ..io.images.volumes import is_surface_shaped
from ..io.names import HEMISPHERE_WORDS, HEMISPHERES, split_extension, split_hemisphere
from ..io.tables.table import Table, TableLike, as_table
from ..io.transforms import TransformLike, as_steps
from .source import Source, source_of

Item = TypeVar("Item")

_HEMISPHERE_FOLDER = re.compile(r"(hemi-)?[LR]|[lr]h|left|right", re.IGNORECASE)
_SPLIT_FORMATS = AFNI_EXTENSIONS, (".hdr", ".img", ".hdr.gz", ".img.gz")


def sources_from(images: ImageLike, pair: bool = True, allow_repeats: bool = False) -> list[Source]:
    """Name each path, image or pair. With ``pair``, hemispheres find each other too.

    Images in memory are named ``image1``, ``image2``, … by their place in the list.
    """
    items = _paired_in_memory(as_list(images)) if pair else as_list(images)
    if not items:
        raise InputError("There is nothing to analyse. Give one or more images.")
    paths = {n: _paths(item) for n, item in enumerate(items) if _paths(item)}
    every = [path for image_files in paths.values() for path in image_files]
    if len(set(every)) < len(every):
        if allow_repeats and all(
            len({*image_files}) == len(image_files) for image_files in paths.values()
        ):
            # Hemispheres still pair up, within each stretch that repeats nothing.
            end = next(n for n in paths if any({*paths[n]} & {*paths[m]} for m in paths if m < n))
            return sources_from(items[:end]) + sources_from(items[end:], allow_repeats=True)
        repeated = next(path for path in every if every.count(path) > 1)
        raise InputError(f"{repeated}: it is given twice, and would count twice. Give it once.")
    loose = {
        image_files[0]: n for n, image_files in paths.items() if pair and len(image_files) == 1
    }
    groups = {
        n: (pairing_stem(image_files[0])[0], image_files)
        for n, image_files in paths.items()
        if image_files[0] not in loose
    }
    groups |= {
        loose[image_files[0]]: (stem, image_files) for stem, image_files in paired(list(loose))
    }
    names = dict(zip(groups, distinct_names(list(groups.values())), strict=True))
    sources = []
    for number, item in enumerate(items):
        if number in groups:
            source = replace(source_of(groups[number][1], names[number][0]), uris=names[number][1])
            is_pair = isinstance(item, HemispherePair)
            sources.append(
                replace(source, image=HemispherePair(*source.files)) if is_pair else source
            )
        elif number not in paths:
            sources.append(replace(source_of(file_names(item), f"image{number + 1}"), image=item))
    return sources


def with_companions(
    sources: Sequence[Source],
    confounds: TableLike | Sequence[TableLike] = (),
    events: TableLike | Sequence[TableLike] = (),
    seeds: ImageLike = (),
    reference_region: "ImageLike | None" = None,
    transforms: Sequence[TransformLike] = (),
) -> list[Source]:
    """Add confounds and events to the sources in order, and the rest to all of them."""
    shared: dict[str, Any] = {
        "seeds": [_located(image) for image in as_list(seeds)],
        "reference_region": _located(reference_region),
        "transforms": [(_located(step), inverse) for step, inverse in as_steps(transforms)],
    }
    changes = [shared.copy() for _ in sources]
    for name, tables in ("confounds", as_list(confounds)), ("events", as_list(events)):
        tables *= len(sources) if name == "events" and len(tables) == 1 else 1
        if tables and len(tables) != len(sources):
            raise InputError(
                f"There are {len(sources)} inputs and {len(tables)} {name} files. Give one for each"
                " input, in the same order."
            )
        for companions, table in zip(changes, tables, strict=False):
            companions[name] = _table(table, name)
    return [
        replace(source, **companions) for source, companions in zip(sources, changes, strict=True)
    ]


def hemisphere_pair(left: ImageLike, right: ImageLike) -> HemispherePair:
    """Two images whose sides are stated, unless a file's name says otherwise."""
    for side, item in zip(HEMISPHERES, (left, right), strict=True):
        if _paths(item) and (named_side := pairing_stem(str(item))[1]) not in (None, side):
            raise InputError(
                f"left and right are swapped: {Path(str(item)).name} is a"
                f" {HEMISPHERE_WORDS[str(named_side)]} hemisphere, and stands as the"
                f" {HEMISPHERE_WORDS[side]} one."
            )
    return HemispherePair(left, right)


def _located(item: Item) -> Item | str:
    """A path made absolute, or an object as it is."""
    return str(require_file(item)) if isinstance(item, str | os.PathLike) else item


def _table(table: TableLike, name: str) -> str | Table:
    if isinstance(table, str | os.PathLike):
        return str(require_file(table))
    if not isinstance(table, pd.DataFrame | np.ndarray):
        raise InputError(f"{name} must be a path or a DataFrame, not {type(table).__name__}.")
    named = pd.DataFrame(table).rename(columns=lambda c: c if isinstance(c, str) else f"column_{c}")
    return replace(as_table(named.reset_index(drop=True)), path=Path(f"the table of {name}"))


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


def paired(paths: list[Path]) -> list[tuple[str, list[Path]]]:
    """Hemispheres pair by stem within a folder, or in folders named after them."""
    paths = _one_of_each_image(paths)
    marks = {path: pairing_stem(path) for path in paths}
    groups = {path: [path] for path in paths}
    for folder_of in (lambda path: path.parent), _folder_without_hemisphere:
        alone: dict[Any, list[Path]] = {}
        for path, group in groups.items():
            if len(group) == 1 and marks[path][1]:
                alone.setdefault((marks[path][0], folder_of(path)), []).append(path)
        for first, *others in alone.values():
            # Too many for one pair are joined all the same, to be refused when they are opened.
            if any(marks[other][1] != marks[first][1] for other in others):
                groups[first] += [groups.pop(other)[0] for other in others]
    return [(marks[path][0], group) for path, group in groups.items()]


def distinct_names(inputs: Sequence[tuple[str, list[Path]]]) -> list[tuple[str, list[str]]]:
    """Each input's stem, and how to cite its files if their names do not tell it from another.

    A shared stem gains the folders that differ, then a number. Some file systems ignore case.
    """
    sharing: dict[str, list[int]] = {}
    for index, (stem, _) in enumerate(inputs):
        sharing.setdefault(stem.casefold(), []).append(index)
    taken = {stem for stem, indices in sharing.items() if len(indices) == 1}
    names: list[tuple[str, list[str]]] = [(stem, []) for stem, _ in inputs]
    for indices in (indices for indices in sharing.values() if len(indices) > 1):
        firsts = [inputs[index][1][0] for index in indices]
        root = os.path.commonpath([file.parent for index in indices for file in inputs[index][1]])
        for index, folders in zip(indices, _telling_folders(firsts), strict=True):
            stem = base = f"{folders}_{inputs[index][0]}"
            number = 1
            while stem.casefold() in taken:
                number += 1
                stem = f"{base}_{number}"
            taken.add(stem.casefold())
            names[index] = stem, [file.relative_to(root).as_posix() for file in inputs[index][1]]
    return names


def _telling_folders(files: list[Path]) -> list[str]:
    """``s2`` for ``s2.feat/stats/cope1.nii.gz`` among other people's."""
    if len({file.parent.name for file in files}) == len(files):
        return [file.parent.name for file in files]
    folders = [_folder_without_hemisphere(file).parts for file in files]
    counts = Counter(part for parts in folders for part in set(parts))
    return [
        "_".join(re.sub(r"\.g?feat$", "", part) for part in parts[1:] if counts[part] < len(files))
        or file.parent.name
        for parts, file in zip(folders, files, strict=True)
    ]


def _one_of_each_image(paths: list[Path]) -> list[Path]:
    """A wildcard finds both the header and the data of an image in two files."""
    images: dict[Any, Path] = {}
    for path in paths:
        stem, extension = split_extension(path)
        family = next((f for f in _SPLIT_FORMATS if extension in f), None)
        images.setdefault((path.parent, stem, family) if family else path, path)
    return list(images.values())


def _folder_without_hemisphere(path: Path) -> Path:
    return Path(*(part for part in path.parent.parts if not _HEMISPHERE_FOLDER.fullmatch(part)))
