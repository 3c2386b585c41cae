"""The hidden list of the files that we wrote into a folder, with their digests."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from ..io.text import read_json
from ..resources import map_threads

FIGURES, VOLUMES = "figures", "volumes"

Manifest = dict[str, list[str]]
"""Each file's path in the folder, and its digest. While a run replaces it, it has two."""


def manifest_path(folder: Path, owner: str) -> Path:
    return folder / f".ngf-{owner}.json"


def read_manifest(folder: Path, owner: str) -> Manifest:
    file = manifest_path(folder, owner)
    listed = read_json(file) if file.exists() else {}
    return {name: digests for name, digests in listed.items() if _lies_within(name)}


def is_a_result(file: Path) -> bool:
    """Whether any manifest beside a file lists it."""
    return any(file.name in read_json(path) for path in file.parent.glob(".ngf-*.json"))


def present_digests(folder: Path, names: Iterable[str]) -> dict[str, str]:
    present = sorted(name for name in set(names) if (folder / name).exists())
    digests = map_threads(digest_of, [folder / name for name in present])
    return dict(zip(present, digests, strict=True))


def digest_of(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _lies_within(name: str) -> bool:
    *above, last = name.split("/")
    return above in ([], [FIGURES], [VOLUMES]) and Path(last).name == last != ".."
