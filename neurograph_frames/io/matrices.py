"""Adjacency matrices, and signals as matrices: ``.mat``, ``.npy``, ``.npz`` and text."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io as matlab
from scipy import sparse

from ..errors import InputError, warn
from .archive import archive_kind, read_array
from .files import PathLike, reading, writing
from .image import Canvas, Image, Volumes, array_image, with_extension
from .matlab import read_variables
from .names import split_extension
from .tables import read_table

MATRIX_EXTENSIONS = (".mat", ".npy", ".tsv", ".csv", ".txt")


@dataclass(frozen=True, eq=False)
class Rows(Canvas):
    """The rows of a matrix whose columns are signals."""

    extensions = MATRIX_EXTENSIONS

    count: int
    extension: str

    @property
    def size(self) -> int:
        return self.count

    def in_memory(self, volumes: Volumes) -> Any:
        return volumes.stacked(self.count).T

    def write(self, base: Path, volumes: Volumes, extension: str | None = None) -> list[Path]:
        extension = extension or self.extension
        path, matrix = with_extension(base, extension), volumes.stacked(self.count).T
        with writing(path) as stream:
            if extension == ".npy":
                np.save(stream, matrix)
            elif extension == ".mat":
                matlab.savemat(stream, {"signals": matrix})
                # The header's free text holds the time, which would make reruns differ.
                stream.seek(0)
                stream.write(b"MATLAB 5.0 MAT-file".ljust(116))
            else:
                np.savetxt(stream, matrix, "%.9g", "," if extension == ".csv" else "\t")
        return [path]


def matrix_signals(path: Path, variable: str | None = None) -> Image:
    """One signal to a column. A ``.mat`` file's matrices stand side by side, in file order."""
    matrices = {name: m for name, m in _matrices(path, variable).items() if not sparse.issparse(m)}
    matrices = {name: m[:, None] if m.ndim == 1 else m for name, m in matrices.items()}
    if len({len(matrix) for matrix in matrices.values()}) != 1:
        raise _choose_variable(matrices)
    if len(matrices) > 1:
        warn(f"{path.name}: its variables {', '.join(matrices)} were taken as one set of signals.")
    values = np.hstack(list(matrices.values()))
    return array_image(
        str(path), Rows(len(values), split_extension(path)[1].replace("npz", "npy")), values.T
    )


def read_adjacency(source: PathLike, variable: str | None = None) -> Any:
    with reading(source, "a matrix file") as path:
        matrices = _matrices(path, variable)
        square = {name: m for name, m in matrices.items() if m.shape == (m.shape[0],) * 2}
        if len(matrices) > 1 and len(square) != 1:
            raise _choose_variable(matrices)
        return next(iter((square or matrices).values()))


def _matrices(path: Path, variable: str | None) -> dict[str, Any]:
    extension = split_extension(path)[1]
    found: dict[str, Any]
    if extension == ".mat":
        found = read_variables(path)
    elif extension == ".npz":
        found = _npz_matrices(path)
    elif extension == ".npy":
        with path.open("rb") as stream:
            found = {"array": read_array(stream, path.stat().st_size)}
    else:
        table = read_table(path)
        found = {"table": np.column_stack([table.numbers(name) for name in table.columns])}
    usable = {
        name: value
        for name, value in found.items()
        if hasattr(value, "dtype") and value.dtype.kind in "biufc" and value.ndim in (1, 2)
        if max(value.shape) > 1
    }
    if (variable is not None and variable not in usable) or not usable:
        raise _choose_variable(usable)
    return usable if variable is None else {variable: usable[variable]}


def _npz_matrices(path: Path) -> dict[str, Any]:
    if kind := archive_kind(path):
        raise InputError(f"this is already a {kind} file. Give a plain matrix.")
    with zipfile.ZipFile(path) as archive:
        if "format.npy" in archive.namelist():
            matrix = sparse.load_npz(path)
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)
            return {"matrix": matrix}
        return {
            entry.filename.removesuffix(".npy"): read_array(archive.open(entry), entry.file_size)
            for entry in archive.infolist()
        }


def _choose_variable(matrices: dict[str, Any]) -> InputError:
    listing = ", ".join(f"{name} {matrix.shape}" for name, matrix in matrices.items())
    return InputError(f"it holds {listing or 'no usable matrix'}. Choose one with --variable.")
