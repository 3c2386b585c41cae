"""Room for arrays that may not all fit in memory."""

import math
import mmap
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from weakref import WeakSet

import numpy as np
from numpy.typing import DTypeLike

from ..resources import available_memory

_MOST_IN_MEMORY = 2**28
_SMALLEST_FILE = 2**26
"""Each mapping holds a file open, and a cohort has more inputs than a process has files."""
_MOST_FOR_A_WHILE = 2**30
_VALUES_AT_ONCE = 2**23
_LINES_TOGETHER = 64

_mappings: WeakSet[mmap.mmap] = WeakSet()
_folder: ContextVar[Path | None] = ContextVar("scratch folder", default=None)


@contextmanager
def scratch_in(folder: Path) -> Iterator[None]:
    """Put scratch files in a folder, in place of the system's temporary one."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def mapped(array: np.memmap) -> np.ndarray:
    """Note an array that lies in a file, for ``release_pages``."""
    if isinstance(array.base, mmap.mmap):
        _mappings.add(array.base)
    return np.asarray(array)


def release_pages() -> None:
    """Hand the pages of mapped files back to the system's cache, or they count as our memory."""
    with suppress(AttributeError, RuntimeError):
        for mapping in list(_mappings):
            mapping.madvise(mmap.MADV_DONTNEED)


def in_blocks(count: int, length: int) -> Iterator[slice]:
    """Go through ``count`` rows or columns of some ``length``, as many at once as memory likes."""
    step = max(1, _VALUES_AT_ONCE // max(length, 1) // _LINES_TOGETHER) * _LINES_TOGETHER
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))
        release_pages()


class Scratch:
    """Gives arrays in memory and, once those are many, in nameless files that end with them."""

    def __init__(self, is_brief: bool = False) -> None:
        """More stays in memory if it ``is_brief``, and so is not held beside others like it."""
        self._room = min(_MOST_IN_MEMORY, available_memory() // 8)
        if is_brief:
            self._room = min(_MOST_FOR_A_WHILE, available_memory() // 4)
        self._spare: np.ndarray = np.empty(0, np.uint8)
        self._lock = threading.Lock()

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> np.ndarray:
        n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
        if self._fits(n_bytes):
            return np.empty(shape, dtype)
        with self._lock:
            if n_bytes > len(self._spare):
                self._spare = _mapped_bytes(max(n_bytes, _SMALLEST_FILE))
            taken, self._spare = self._spare[:n_bytes], self._spare[n_bytes + -n_bytes % 64 :]
        return taken.view(dtype).reshape(shape)

    def keep(self, array: np.ndarray, dtype: DTypeLike = np.float32) -> np.ndarray:
        if self._fits(array.size * np.dtype(dtype).itemsize):
            return array.astype(dtype, copy=False)
        kept = self.empty(array.shape, dtype)
        kept[...] = array
        return kept

    def _fits(self, n_bytes: int) -> bool:
        with self._lock:
            fits = n_bytes <= self._room
            if fits:
                self._room -= n_bytes
        return fits


def _mapped_bytes(count: int) -> np.ndarray:
    with tempfile.TemporaryFile(dir=_folder.get()) as file:
        # A full disk is then an error here, and no crash when the array is filled.
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, count)
        return mapped(np.memmap(file, np.uint8, "w+", shape=count))
