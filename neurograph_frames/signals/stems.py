"""Pairs loose files into inputs, and names each input so that its results can be told apart."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..io.afni import AFNI_EXTENSIONS
from ..io.names import split_extension
from ..io.opening import pairing_stem

_HEMISPHERE_FOLDER = re.compile(r"(hemi-)?[LR]|[lr]h|left|right", re.IGNORECASE)
_SPLIT_FORMATS = AFNI_EXTENSIONS, (".hdr", ".img", ".hdr.gz", ".img.gz")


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
