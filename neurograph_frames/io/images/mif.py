"""MRtrix's ``.mif`` and ``.mif.gz`` images."""

import math
import re
from collections import defaultdict
from pathlib import Path
from typing import IO

import numpy as np

from ...errors import InputError
from ...resources import require_memory
from ..files import check_claimed_size, open_unpacked
from .image import Image, array_image
from .time_axis import reading_of
from .volumes import Grid, read_values, storage_step

_LONGEST_HEADER = 2**24


def read_mif(path: Path) -> Image:
    with open_unpacked(path) as stream:
        header = _header(stream)
        shape = [int(length) for length in _listed(header, "dim")]
        if not 3 <= len(shape) <= 5 or min(shape) < 1:
            raise ValueError(f"dimensions {shape}")
        grid = Grid(tuple(shape[:3]), _affine(header))
        values = _stored_values(path, stream, header, math.prod(shape))
    values = _in_axis_order(values, shape, _listed(header, "layout"))
    step = 0.0
    if "scaling" in header:
        offset, multiplier = (float(number) for number in _listed(header, "scaling"))
        if not np.isfinite([offset, multiplier]).all():
            raise ValueError("scaling is not finite")
        step = storage_step(values.dtype, multiplier, offset)
        values = values * multiplier + offset
    volumes = values.T.reshape(-1, grid.size)
    details = reading_of(True, "it has several volumes", is_guess=True) if len(volumes) > 1 else {}
    return array_image(str(path), grid, volumes, step=step, **details)


def _header(stream: IO[bytes]) -> dict[str, list[str]]:
    if stream.readline(64).strip() != b"mrtrix image":
        raise ValueError("no MRtrix header")
    header: dict[str, list[str]] = defaultdict(list)
    while (line := stream.readline(_LONGEST_HEADER)).strip() != b"END":
        if not line or stream.tell() > _LONGEST_HEADER:
            raise ValueError("the header does not end")
        key, _, value = line.decode("latin-1").partition("#")[0].partition(":")
        if value:
            header[key.strip().lower()].append(value.strip())
    return dict(header)


def _listed(header: dict[str, list[str]], key: str) -> list[str]:
    return [item.strip() for item in header[key][-1].split(",")]


def _affine(header: dict[str, list[str]]) -> np.ndarray:
    if "transform" not in header:
        raise InputError(
            "it has no transform, so voxels have no position. Rewrite it with mrconvert."
        )
    affine = np.eye(4)
    rows = [[float(number) for number in row.split(",")] for row in header["transform"][:3]]
    affine[:3] = np.reshape(rows, (3, 4))
    affine[:3, :3] *= np.reshape([float(size) for size in _listed(header, "vox")[:3]], 3)
    return affine


def _stored_values(
    path: Path, stream: IO[bytes], header: dict[str, list[str]], count: int
) -> np.ndarray:
    location = header["file"][-1].split()
    if len(header["file"]) > 1 or location[0] != ".":
        raise InputError(
            "its data lie in another file, which is not opened. Join them with mrconvert."
        )
    datatype = header["datatype"][-1].lower()
    dtype = _dtype(datatype)
    n_stored = -(-count // 8) if datatype == "bit" else count
    offset = int(location[1])
    if offset < stream.tell():
        raise ValueError("the data start inside the header")
    check_claimed_size(path, offset + n_stored * dtype.itemsize)
    require_memory(2 * count * dtype.itemsize, "Reading it")
    stream.seek(offset)
    values = read_values(stream, dtype, n_stored)
    stream.read(2**20)
    return np.unpackbits(values, count=count) if datatype == "bit" else values


def _dtype(datatype: str) -> np.dtype:
    if datatype in ("bit", "uint8", "int8"):
        return np.dtype("uint8" if datatype == "bit" else datatype)
    match = re.fullmatch(r"(u?int(?:16|32|64)|float(?:16|32|64))(le|be)?", datatype)
    if not match:
        raise InputError(
            f"its data type {datatype!r} is not a real number. Convert it with mrconvert."
        )
    return np.dtype(match.group(1)).newbyteorder(">" if match.group(2) == "be" else "<")


def _in_axis_order(values: np.ndarray, shape: list[int], layout: list[str]) -> np.ndarray:
    """``layout`` ranks each axis by its stride; a minus sign means it is stored backwards."""
    ranks = [abs(int(entry)) for entry in layout]
    if len(set(ranks)) != len(ranks) or len(ranks) != len(shape):
        raise ValueError(f"layout {layout}")
    slowest_first = np.argsort(ranks)[::-1]
    array = values.reshape([shape[axis] for axis in slowest_first])
    backwards = tuple(axis for axis, entry in enumerate(layout) if entry.startswith("-"))
    return np.flip(array.transpose(np.argsort(slowest_first)), backwards)
