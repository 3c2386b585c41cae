"""Refuses an output folder in which a run would destroy something, before the long work."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from ..errors import InputError, named
from ..io.files import PathLike, foreign_file
from .manifest import VOLUMES, manifest_path, present_digests, read_manifest
from .record import RECORD_NAMES, load_record

Fingerprints = Mapping[str, Sequence[str]]
"""For each input or person, digests by which their scan is known again; or none."""


def check_output_folder(
    output: PathLike,
    images: Sequence[PathLike],
    owner: str | None = None,
    other_inputs: Iterable[PathLike] = (),
    result_names: Collection[str] = (),
) -> Path:
    """Give the absolute folder, unless ``owner``'s results would mix with or replace a user's.

    It may hold ``other_inputs``, such as tables, under names that no result has.
    """
    folder = Path(output).resolve()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{output}: this is a file. Give a folder for the results.")
    rivals = RECORD_NAMES.keys() - {owner} if owner in RECORD_NAMES else ()
    if any(manifest_path(folder, rival).exists() for rival in rivals):
        raise InputError(
            f"{output}: it holds the results of another command. Choose another folder."
        )
    earlier = read_manifest(folder, owner) if owner else {}
    volumes = {folder / name for name in earlier if name.startswith(f"{VOLUMES}/")}
    for file in map(Path, images):
        is_inside = folder in (file.parent.resolve(), file.resolve().parent)
        if is_inside or (volumes and file.resolve() in volumes):
            raise InputError(
                f"{output}: the output folder is the input folder of {file.name}. Choose another,"
                " so that results and inputs cannot mix."
            )
    results = {folder / name for name in (*earlier, *result_names)}
    for file in map(Path, other_inputs):
        if results & {file.resolve(), file.parent.resolve() / file.name}:
            raise InputError(
                f"{file}: the results would replace this input. Choose another output folder, or"
                " give a copy under another name."
            )
    for name in result_names:
        if name not in earlier and os.path.lexists(folder / name):
            raise foreign_file(folder / name)
    if owner:
        refuse_edited_results(folder, owner)
    return folder


def refuse_edited_results(folder: Path, owner: str) -> None:
    manifest = read_manifest(folder, owner)
    for name, digest in present_digests(folder, manifest).items():
        if digest not in manifest[name]:
            raise edited_file(folder / name)


def refuse_erasing_others(folder: Path, owner: str, new: Fingerprints) -> None:
    """Refuse to replace the results of inputs that a new run does not have.

    A cohort may lose and gain people, and is another one only if it shares none.
    """
    file = folder / RECORD_NAMES[owner]
    if not (file.exists() and file.name in read_manifest(folder, owner)):
        return
    earlier, digests = (
        load_record(file).fingerprints,
        {d for known_by in new.values() for d in known_by},
    )
    lost = [
        name
        for name, known_by in earlier.items()
        if digests.isdisjoint(known_by) and not (name in new and not (known_by and new[name]))
    ]
    if owner == "group" and new and lost and len(lost) == len(earlier):
        raise InputError(
            f"{folder}: it holds the results of other maps, such as {lost[0]}, which this run would"
            " erase. Choose another output folder, or delete this one."
        )
    if owner != "group" and lost:
        raise InputError(
            f"{folder}: it holds the results of {named(lost, 'other input')}, which this run would"
            " erase. Choose another output folder, give those inputs too, or delete this folder."
        )


def edited_file(path: Path) -> InputError:
    return InputError(
        f"{path}: this result has been changed since it was written, and a new run would replace"
        " it. Rename or delete it, or choose another output folder."
    )
