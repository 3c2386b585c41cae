"""Room for arrays that may not all fit in memory."""

import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ..resources import available_memory

_MOST_IN_MEMORY = 2**28
_SMALLEST_FILE = 2**26
"""Each mapping holds a file open, and a cohort has more inputs than a process has files."""

_folder: ContextVar[Path | None] = ContextVar("scratch folder", default=None)


@contextmanager
def scratch_in(folder: Path) -> Iterator[None]:
    """Put scratch files in a folder, in place of the system's temporary one."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


class Scratch:
    """Gives arrays in memory and, once those are many, in nameless files that end with them."""

    def __init__(self) -> None:
        self._room = min(_MOST_IN_MEMORY, available_memory() // 8)
        self._spare: np.ndarray = np.empty(0, np.uint8)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> np.ndarray:
        n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
        if self._fits(n_bytes):
            return np.empty(shape, dtype)
        if n_bytes > len(self._spare):
            size = max(n_bytes, _SMALLEST_FILE)
            with tempfile.TemporaryFile(dir=_folder.get()) as file:
                # A full disk is then an error here, and no crash when the array is filled.
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), 0, size)
                self._spare = np.asarray(np.memmap(file, np.uint8, "w+", shape=size))
        taken, self._spare = self._spare[:n_bytes], self._spare[n_bytes + -n_bytes % 64 :]
        return taken.view(dtype).reshape(shape)

    def keep(self, array: np.ndarray, dtype: DTypeLike = np.float32) -> np.ndarray:
        if self._fits(array.size * np.dtype(dtype).itemsize):
            return array.astype(dtype, copy=False)
        kept = self.empty(array.shape, dtype)
        kept[...] = array
        return kept

    def _fits(self, n_bytes: int) -> bool:
        fits = n_bytes <= self._room
        self._room -= n_bytes * fits
        return fits
