"""Moves finished results into an output folder, and removes what an earlier run left of its own.

A hidden manifest lists the files we wrote, with their digests. It names a file before that file
appears, so a run that is killed at any point can be finished by the next.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ..io.files import PARTIAL_PREFIX, copy_file, foreign_file
from ..io.text import write_json
from ..resources import map_threads
from .manifest import FIGURES, VOLUMES, digest_of, manifest_path, present_digests, read_manifest
from .output_folder import edited_file

_SUBFOLDERS = {f"ngf-{name}": name for name in (FIGURES, VOLUMES)}
"""By their names in a working folder, which no folder of a user's own files has."""
_ABANDONED_AFTER_SECONDS = 3600


def subfolder(work: Path, name: str) -> Path:
    """The place in a working folder for files that ``publish`` puts into a subfolder."""
    return work / f"ngf-{name}"


def publish(
    files: Sequence[Path], folder: Path, owner: str, move: bool = False, add: bool = False
) -> list[Path]:
    """Put ``files`` into ``folder``, in place of all that ``owner`` put there before.

    They are copied, unless ``move`` says that they lie on the same disk and are needed no more.
    With ``add``, earlier files of other names stay. A file that a user made or changed always does.
    """
    manifest, before = manifest_path(folder, owner), read_manifest(folder, owner)
    names = {file: _published_name(file) for file in files}
    wanted = dict(zip(names.values(), map_threads(digest_of, list(names)), strict=True))
    present = present_digests(folder, wanted if add else [*before, *wanted])
    for name in present:
        if name in wanted and present[name] not in (wanted[name], *before.get(name, ())):
            raise edited_file(folder / name) if name in before else foreign_file(folder / name)
    ours = {name: [wanted[name]] for name in wanted if name in before or name not in present}
    ours = before | ours if add else ours
    outdated = [name for name in before if name in present and present[name] != wanted.get(name)]
    changed = [file for file in files if present.get(names[file]) != wanted[names[file]]]
    if changed:
        claims = {
            name: sorted({*before.get(name, []), *ours.get(name, [])}) for name in before | ours
        }
        write_json(manifest, claims)
    # Old results go first, so that an interrupted run never leaves a mixture of two.
    for name in outdated:
        if present[name] in before[name]:
            (folder / name).unlink()
    # The first file is the record of the rest, so it appears last.
    for file in reversed(changed):
        target = folder / names[file]
        target.parent.mkdir(exist_ok=True)
        if move:
            file.replace(target)
        else:
            copy_file(file, target)
    write_json(manifest, ours)
    for directory in {(folder / name).parent for name in before | ours} - {folder}:
        _remove_abandoned(directory)
        with suppress(OSError):
            directory.rmdir()
    _remove_abandoned(folder)
    return [folder / names[file] for file in files]


def _published_name(file: Path) -> str:
    return Path(_SUBFOLDERS.get(file.parent.name, ""), file.name).as_posix()


def link_or_copy(source: Path, target: Path) -> Path:
    try:
        target.hardlink_to(source)
    except OSError:
        copy_file(source, target)
    return target


def _remove_abandoned(folder: Path) -> None:
    """A recent partial file may belong to a job that shares the folder."""
    for partial in folder.glob(f"{PARTIAL_PREFIX}*"):
        with suppress(OSError):
            if time.time() - partial.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                partial.unlink()
