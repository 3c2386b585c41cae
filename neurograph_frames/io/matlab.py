"""The variables of MATLAB files, from version 4, which DSI Studio writes, to version 7.3."""

import math
import struct
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import io

from ..resources import require_memory
from .files import check_claimed_size, open_unpacked

_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")

_HEADER = struct.Struct("<5I")
_TYPES = dict(zip(range(0, 60, 10), ("<f8", "<f4", "<i4", "<i2", "<u2", "u1"), strict=True))
_LONGEST_NAME = 255
_MOST_MATRICES = 100_000
_PIECE_BYTES = 2**22

Wanted = Callable[[str, int, dict[str, np.ndarray]], bool]
"""Whether to keep a matrix, from its name, its number of values and those kept so far."""


def read_variables(path: Path) -> dict[str, Any]:
    try:
        return dict(io.loadmat(path, spmatrix=False))
    except NotImplementedError:
        return _hdf5_variables(path)


def _hdf5_variables(path: Path) -> dict[str, Any]:
    """The numeric variables of a version 7.3 file, in the order of their names."""
    from pymatreader import read_mat, whosmat

    variables = {}
    for name, shape, kind in whosmat(path):
        if kind == "sparse":
            variables[name] = read_mat(path, [name])[name]
            variables[name].check_format(full_check=True)
        elif kind.startswith(_NUMERIC_CLASSES) and all(shape):
            require_memory(8 * math.prod(shape), "Reading it")
            # pymatreader drops axes of length 1, and a row would pass for a column.
            variables[name] = np.reshape(read_mat(path, [name])[name], shape)
    return variables


def read_matrices(path: Path, wanted: Wanted) -> dict[str, np.ndarray]:
    """Each wanted matrix as its values in file order. Call it inside ``reading``."""
    matrices: dict[str, np.ndarray] = {}
    position = 0
    with open_unpacked(path) as stream:
        for _ in range(_MOST_MATRICES):
            if not (header := stream.read(_HEADER.size)):
                return matrices
            code, rows, columns, imaginary, name_length = _HEADER.unpack(header)
            # A last digit of 1 marks text.
            kind = _TYPES.get(code - (code % 10 == 1))
            if kind is None or imaginary or not 0 < name_length <= _LONGEST_NAME:
                raise ValueError(f"no MATLAB version 4 matrix starts at byte {position:,}")
            name = stream.read(name_length).partition(b"\0")[0].decode("latin-1")
            n_bytes = rows * columns * np.dtype(kind).itemsize
            position += _HEADER.size + name_length + n_bytes
            check_claimed_size(path, position)
            if wanted(name, rows * columns, matrices):
                require_memory(n_bytes + sum(m.nbytes for m in matrices.values()), "Reading it")
                matrices[name] = np.frombuffer(_read(stream, name, n_bytes, keep=True), kind)
            else:
                _read(stream, name, n_bytes, keep=False)
    raise ValueError(f"it has over {_MOST_MATRICES:,} matrices")


def _read(stream: IO[bytes], name: str, n_bytes: int, keep: bool) -> bytearray:
    """In pieces, so that memory follows what the file holds and not what it claims."""
    content = bytearray()
    while n_bytes:
        if not (piece := stream.read(min(n_bytes, _PIECE_BYTES))):
            raise EOFError(f"its matrix {name!r} ends early")
        n_bytes -= len(piece)
        if keep:
            content += piece
    return content
