"""The variables of MATLAB files, up to v7.3."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from ..resources import require_memory

_NUMERIC_CLASSES = (b"double", b"single", b"logical", b"int", b"uint")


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
