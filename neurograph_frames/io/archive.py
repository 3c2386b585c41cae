"""Our versioned ``.npz`` files: nested dictionaries of JSON values and arrays, never pickles."""

import json
import math
import struct
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ..errors import InputError
from ..resources import require_memory
from .files import MOST_COMPRESSION, PathLike, reading, writing
from .scratch import in_blocks, mapped

FORMAT_VERSIONS = {
    "graph": 2,
    "frame": 1,
    "moments": 1,
    "analysis": 1,
    "cohort": 2,
    "signals": 1,
    "subbands": 1,
    "measurements": 1,
    "protocol": 1,
    "chunk": 1,
}

_INDEX = "index.json"
_ARRAY_KEY = "__array__"
_LARGEST_TO_PACK = 2**23
_LARGEST_UNMAPPED = 2**20


def format_header(kind: str) -> dict[str, Any]:
    return {"format": f"neurograph-frames {kind}", "format_version": FORMAT_VERSIONS[kind]}


def stated_kind(content: dict[str, Any]) -> str:
    return str(content.get("format")).removeprefix("neurograph-frames ")


def check_format(content: dict[str, Any], kind: str) -> None:
    if content.get("format") != format_header(kind)["format"]:
        raise InputError(f"this is not a neurograph-frames {kind} file. `ngf info` describes it.")
    version = content["format_version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"format version {version!r}")
    if version > FORMAT_VERSIONS[kind]:
        raise InputError(
            f"it has format version {version}, from a newer release; this one reads up to"
            f" {FORMAT_VERSIONS[kind]}. Upgrade neurograph-frames."
        )


def save_archive(path: PathLike, kind: str, content: dict[str, Any], pack: bool = True) -> Path:
    """The same content always gives the same bytes. ``map_array`` needs ``pack`` off."""
    arrays: list[np.ndarray] = []

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays.append(value)
        return {_ARRAY_KEY: f"array{len(arrays)}.npy"}

    index = json.dumps(format_header(kind) | content, default=set_aside)
    with writing(path) as stream, zipfile.ZipFile(stream, "w", compresslevel=1) as archive:
        archive.writestr(zipfile.ZipInfo(_INDEX), index)
        for number, array in enumerate(arrays, 1):
            is_packed = pack and array.nbytes <= _LARGEST_TO_PACK
            archive.compression = zipfile.ZIP_DEFLATED if is_packed else zipfile.ZIP_STORED
            with archive.open(f"array{number}.npy", "w", force_zip64=True) as member:
                _write_array(member, array)
    return Path(path)


def _write_array(stream: IO[bytes], array: np.ndarray) -> None:
    if array.nbytes <= _LARGEST_TO_PACK:
        npy.write_array(stream, np.ascontiguousarray(array), allow_pickle=False)
        return
    header = {"descr": npy.dtype_to_descr(array.dtype), "fortran_order": False}
    npy.write_array_header_1_0(stream, header | {"shape": array.shape})
    for rows in in_blocks(len(array), array[0].size):
        for row in array[rows] if array.ndim > 2 else [array[rows]]:
            stream.write(np.ascontiguousarray(row).reshape(-1).view(np.uint8).data)


def load_archive(path: PathLike, kind: str, *deferred: str) -> dict[str, Any]:
    """The saved content. The arrays under the ``deferred`` keys are left for ``map_array``."""
    with reading(path, f"a {kind} file") as file, zipfile.ZipFile(file) as archive:
        _check_sizes(archive, file, load_all=not deferred)
        index = _index(archive)
        check_format(index, kind)
        loaded: dict[str, np.ndarray] = {}

        def filled(value: Any) -> Any:
            if isinstance(value, list):
                return [filled(item) for item in value]
            if not isinstance(value, dict):
                return value
            if _ARRAY_KEY not in value:
                return {key: filled(item) for key, item in value.items()}
            name = value[_ARRAY_KEY]
            if name not in loaded:
                with archive.open(name) as member:
                    loaded[name] = read_array(member, archive.getinfo(name).file_size)
            return loaded[name]

        return {key: filled(value) for key, value in index.items() if key not in deferred}


def archive_kind(path: PathLike) -> str | None:
    """Which of our files this is; None for anyone else's ``.npz``."""
    with reading(path, "an .npz file") as file, zipfile.ZipFile(file) as archive:
        _check_sizes(archive, file, load_all=False)
        return stated_kind(_index(archive)) if _INDEX in archive.namelist() else None


def archived_settings(path: PathLike) -> dict[str, Any]:
    """The settings that a node made one of our files with, if it says so."""
    with reading(path, "one of our working files") as file, zipfile.ZipFile(file) as archive:
        return dict(_index(archive).get("settings", {}))


def map_array(path: PathLike, key: str) -> np.ndarray:
    """An unpacked archive's array, mapped from disk so that slices of it cost little memory."""
    with reading(path, "one of our working files") as file, file.open("rb") as stream:
        with zipfile.ZipFile(stream) as archive:
            entry = archive.getinfo(_index(archive)[key][_ARRAY_KEY])
        stream.seek(entry.header_offset + 26)
        stream.seek(sum(struct.unpack("<HH", stream.read(4))), 1)
        shape, dtype = _array_header(stream)
        # Each mapping holds a file open, and a cohort has more inputs than a process has files.
        count = math.prod(shape)
        if 0 < count * dtype.itemsize <= _LARGEST_UNMAPPED:
            return np.fromfile(stream, dtype, count).reshape(shape)
        return mapped(np.memmap(file, dtype, "r", stream.tell(), shape))


def read_array(stream: IO[bytes], n_bytes: int) -> np.ndarray:
    """A numeric ``.npy`` array from a stream that holds ``n_bytes``."""
    shape, dtype = _array_header(stream)
    # NumPy takes the memory that a header claims before it reads any values.
    if math.prod(shape) * dtype.itemsize != n_bytes - stream.tell():
        raise ValueError("an array's header does not match its size")
    require_memory(n_bytes, "Reading it")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def _array_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    is_version_1 = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
    try:
        shape, _, dtype = read_header(stream)
    except SyntaxError as error:
        raise ValueError("unreadable array header") from error
    if dtype.kind not in "biuf":
        raise InputError(f"it holds {dtype} values, not real numbers. Save a plain numeric array.")
    return shape, dtype


def _index(archive: zipfile.ZipFile) -> dict[str, Any]:
    if _INDEX not in archive.namelist():
        return {}
    if archive.getinfo(_INDEX).file_size > 2**24:
        raise ValueError("oversized index")
    with archive.open(_INDEX) as member:
        return dict(json.loads(member.read(2**24)))


def _check_sizes(archive: zipfile.ZipFile, file: Path, load_all: bool) -> None:
    entries = archive.infolist()
    if sum(entry.compress_size for entry in entries) > file.stat().st_size or any(
        entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        or entry.file_size > MOST_COMPRESSION * entry.compress_size
        for entry in entries
    ):
        raise ValueError("it claims more data than it holds")
    if load_all:
        require_memory(sum(entry.file_size for entry in entries), "Reading it")
