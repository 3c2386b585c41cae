"""The variables of MATLAB files, from version 4, which DSI Studio writes, to version 7.3."""

import struct
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import io, sparse

from ..resources import require_memory
from .files import check_claimed_size, open_unpacked

_NUMERIC_CLASSES = (b"double", b"single", b"logical", b"int", b"uint")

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
    import h5py

    found: dict[str, Any] = {}
    with h5py.File(path, "r") as file:
        for name in file:
            if not isinstance(file.get(name, getlink=True), h5py.HardLink):
                continue
            item = file[name]
            is_numeric = bytes(item.attrs.get("MATLAB_class", b"")).startswith(_NUMERIC_CLASSES)
            if not is_numeric or item.attrs.get("MATLAB_empty"):
                continue
            # MATLAB stores columns first, so HDF5 shows each array transposed.
            found[name] = _sparse(item) if "MATLAB_sparse" in item.attrs else _array(item).T
    return found


def _sparse(group: Any) -> sparse.csc_array:
    starts = _array(group["jc"]).astype(np.int64)
    values, rows = (_array(group[key]) if key in group else np.empty(0) for key in ("data", "ir"))
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    matrix = sparse.csc_array((values, rows.astype(np.int64), starts), shape)
    matrix.check_format(full_check=True)
    return matrix


def _array(dataset: Any) -> np.ndarray:
    require_memory(dataset.size * dataset.dtype.itemsize, "Reading it")
    values = np.asarray(dataset)
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def read_matrices(path: Path, wanted: Wanted) -> dict[str, np.ndarray]:
    """Each wanted matrix as its values in file order. Call it inside ``reading``."""
    found: dict[str, np.ndarray] = {}
    position = 0
    with open_unpacked(path) as stream:
        for _ in range(_MOST_MATRICES):
            if not (header := stream.read(_HEADER.size)):
                return found
            code, rows, columns, imaginary, name_length = _HEADER.unpack(header)
            # A last digit of 1 marks text.
            kind = _TYPES.get(code - (code % 10 == 1))
            if kind is None or imaginary or not 0 < name_length <= _LONGEST_NAME:
                raise ValueError(f"no MATLAB version 4 matrix starts at byte {position:,}")
            name = stream.read(name_length).partition(b"\0")[0].decode("latin-1")
            n_bytes = rows * columns * np.dtype(kind).itemsize
            position += _HEADER.size + name_length + n_bytes
            check_claimed_size(path, position)
            if wanted(name, rows * columns, found):
                require_memory(n_bytes + sum(m.nbytes for m in found.values()), "Reading it")
                found[name] = np.frombuffer(_read(stream, name, n_bytes, keep=True), kind)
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
