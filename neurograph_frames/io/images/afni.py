"""AFNI's datasets: a ``.HEAD`` file of attributes beside a ``.BRIK`` file of volumes."""

import bz2
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..files import check_claimed_size, open_unpacked, reading
from ..names import split_extension
from .image import Image
from .volumes import Grid, read_values

AFNI_EXTENSIONS = (".head", ".brik", ".brik.gz", ".brik.bz2")

_ATTRIBUTE = re.compile(r"\s*type\s*=\s*(\w+)-attribute\s+name\s*=\s*(\S+)\s+count\s*=\s*(\d+)\s*")
_TYPES = {0: "u1", 1: "i2", 2: "i4", 3: "f4", 4: "f8"}
_SECONDS = {77001: 1e-3, 77002: 1.0}


def read_afni(path: Path) -> Image:
    """Either file of the pair may be given. Each volume has a type and a factor of its own."""
    with reading(_partner(path, [".HEAD"]), "an AFNI header") as head:
        info = _attributes(head.read_bytes().decode("latin-1"))
        grid = Grid(tuple(info["DATASET_DIMENSIONS"][:3]), _affine(info))
        count = int(info["DATASET_RANK"][1])
    details = afni_details(info, count)
    types, factors = info.get("BRICK_TYPES", [1]), info.get("BRICK_FLOAT_FACS", [0])
    if set(types) - set(_TYPES):
        raise InputError("it holds complex or colour values. Save real numbers.")
    order = {"LSB_FIRST": "<", "MSB_FIRST": ">"}.get(info.get("BYTEORDER_STRING", ""), "=")
    brik = _partner(path, [".BRIK", ".BRIK.gz", ".BRIK.bz2"])
    is_bzipped = brik.suffix == ".bz2"
    if not is_bzipped:
        with reading(brik, "AFNI's data"):
            check_claimed_size(brik, grid.size * count)

    def read(elements: np.ndarray | slice) -> Iterator[np.ndarray]:
        with (
            reading(brik, "AFNI's data"),
            bz2.open(brik) if is_bzipped else open_unpacked(brik) as stream,
        ):
            for index in range(count):
                dtype = np.dtype(order + _TYPES[types[min(index, len(types) - 1)]])
                values = read_values(stream, dtype, grid.size)[None, elements]
                factor = factors[index] if index < len(factors) else 0
                yield values * np.float64(factor) if factor else values
            stream.read(2**20)

    step = min(factors) if set(types) <= {0, 1, 2} else 0
    return Image(str(path), grid, count, read, step=max(step, 0), **details)


def afni_details(info: Mapping[str, Any], count: int) -> dict[str, Any]:
    """A dataset with a time axis is a series. One without is a bucket of maps."""
    if "TAXIS_NUMS" in info and count > 1:
        seconds = info["TAXIS_FLOATS"][1] * _SECONDS.get(info["TAXIS_NUMS"][2], 0)
        return {"is_series": True, "tr": seconds or None, "clue": "it has a time axis"}
    names = str(info.get("BRICK_LABS", "")).split("~")
    return {"is_series": False, "volume_names": names if len(names) == count and all(names) else ()}


def _partner(path: Path, endings: list[str]) -> Path:
    stem = split_extension(path)[0]
    files = [path.with_name(stem + form) for end in endings for form in (end, end.lower())]
    return (
        path
        if path in files
        else next((file for file in files if file.is_symlink() or file.exists()), files[0])
    )


def _attributes(text: str) -> dict[str, Any]:
    if text.lstrip().startswith("<"):
        raise InputError("this header is in AFNI's XML form. Convert it with 3dAFNItoNIFTI.")
    info: dict[str, Any] = {}
    position = 0
    while match := _ATTRIBUTE.search(text, position):
        kind, name, count = match[1], match[2], int(match[3])
        position = match.end()
        if kind == "string":
            info[name] = text[position + 1 : position + 1 + count].rstrip("~")
            position += count
        else:
            words = text[position:].split(maxsplit=count)[:count]
            info[name] = [int(word) if kind == "integer" else float(word) for word in words]
    return info


def _affine(info: Mapping[str, Any]) -> np.ndarray:
    """AFNI's x runs to the left and its y to the back."""
    affine = np.eye(4)
    if "IJK_TO_DICOM_REAL" in info:
        affine[:3] = np.reshape(info["IJK_TO_DICOM_REAL"], (3, 4))
    else:
        rows = np.array(info["ORIENT_SPECIFIC"][:3]) // 2
        affine[:3] = 0
        affine[rows, [0, 1, 2]], affine[rows, 3] = info["DELTA"][:3], info["ORIGIN"][:3]
    return np.diag([-1.0, -1, 1, 1]) @ affine
