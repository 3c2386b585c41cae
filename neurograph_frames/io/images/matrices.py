"""Adjacency matrices, and signals as matrices: ``.mat``, ``.npy``, ``.npz`` and text."""

import os
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import io as matlab
from scipy import sparse

from ...errors import InputError, warn
from ..archive import archive_kind, read_array
from ..files import reading, writing
from ..matlab import read_variables
from ..names import split_extension
from ..tables.cells import column_key
from ..tables.sheets import read_sheet
from ..tables.table import ROW_NAMES, Table, as_table, read_table
from .image import Canvas, Image, Volumes, array_image, with_extension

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
    extension = split_extension(path)[1].replace("npz", "npy")
    canvas = Rows(len(values), extension if extension in MATRIX_EXTENSIONS else ".tsv")
    return array_image(str(path), canvas, values.T)


def read_adjacency(source: Any, variable: str | None = None) -> tuple[Any, list[str] | None]:
    """Give the weights of a file, DataFrame or array, and any labels of its rows."""
    if isinstance(source, pd.DataFrame):
        numbers = source.select_dtypes(["number", "bool"])
        if numbers.shape != (len(source),) * 2:
            return _from_table(as_table(source), list(map(str, source)))
        rows, columns = ([str(label) for label in axis] for axis in numbers.axes)
        if source.shape != numbers.shape:
            rows = source.iloc[:, 0].astype(str).tolist()
        return _labelled(numbers.to_numpy(float), rows, columns)
    if not isinstance(source, str | os.PathLike):
        return source, None
    with reading(source, "a matrix file") as path:
        if split_extension(path)[1] not in (".mat", ".npy", ".npz"):
            return _from_table(read_table(path), read_sheet(path, ()).header)
        matrices = _matrices(path, variable)
        square = {name: m for name, m in matrices.items() if m.shape == (m.shape[0],) * 2}
        if len(matrices) > 1 and len(square) != 1:
            raise _choose_variable(matrices)
        return next(iter((square or matrices).values())), None


def _from_table(table: Table, header: list[str]) -> tuple[np.ndarray, list[str] | None]:
    keys, rows = list(table.columns), None
    if len(keys) == len(table) + 1:
        rows = table.columns[keys.pop(0)]
    weights = np.column_stack([table.numbers(key) for key in keys])
    if len(weights) == len(keys) + 1 and np.isin(weights[0] - np.arange(len(keys)), (0, 1)).all():
        return weights[1:], None
    if np.isnan(weights).any() and np.ptp(weights.diagonal()) > 0 and _are_numbers(keys):
        raise InputError(
            "it is a triangle with blank cells, and may have lost an empty row and column. Fill"
            " them, and the diagonal, with 0."
        )
    spelling = {column_key(name): name for name in header}
    return _labelled(weights, rows, [spelling.get(key, key) for key in keys])


def _labelled(
    weights: np.ndarray, rows: list[str] | None, columns: list[str]
) -> tuple[np.ndarray, list[str] | None]:
    """Give the weights with the columns in the rows' order, and the labels of both."""
    if _are_numbers(columns) and (rows is None or sorted(rows) != sorted(columns)):
        return weights, None if rows is None or _are_numbers(rows) else rows
    if rows is None:
        return weights, columns
    # R makes 7Networks_LH-1 the column X7Networks_LH.1.
    plain = [[re.sub(r"^x(?=\d)|[\W_]", "", n.lower()) for n in axis] for axis in (rows, columns)]
    if sorted(plain[0]) == sorted(plain[1]) and len(set(plain[0])) == len(rows):
        return weights[:, list(map(plain[1].index, plain[0]))], None if _are_numbers(rows) else rows
    if _are_numbers(rows) or plain[0] == plain[1] or set(plain[0]).isdisjoint(plain[1]):
        return weights, columns
    odd = next(row for row, name, other in zip(rows, *plain, strict=True) if name != other)
    raise InputError(f"its rows and its columns have other labels, such as {odd}. Name both alike.")


def _are_numbers(labels: list[str]) -> bool:
    """Whether labels merely count, as 0, 1, … and V1, V2, … do."""
    bare = [re.sub(r"^(v|x|var)(?=\d)", "", label.lower()) for label in labels]
    return any(bare == [str(n + start) for n in range(len(bare))] for start in (0, 1))


def _matrices(path: Path, variable: str | None) -> dict[str, Any]:
    extension = split_extension(path)[1]
    arrays: dict[str, Any]
    if extension == ".mat":
        arrays = read_variables(path)
    elif extension == ".npz":
        arrays = _npz_matrices(path)
    elif extension == ".npy":
        with path.open("rb") as stream:
            arrays = {"array": read_array(stream, path.stat().st_size)}
    else:
        table = read_table(path)
        if ROW_NAMES in table and all(cell.isdecimal() for cell in table.columns[ROW_NAMES]):
            table = table.subset(np.argsort(table.numbers(ROW_NAMES), kind="stable").tolist())
        arrays = {"table": np.column_stack([table.numbers(name) for name in table.names])}
    usable = {
        name: value
        for name, value in arrays.items()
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
