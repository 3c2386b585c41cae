"""Numba's compiler, with a cache that also works where nothing of ours is writable."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Cache beside the package or in HOME, else in a private temporary folder, else not at all."""
    with suppress(RuntimeError):
        return numba.njit(nogil=True, cache=True)(function)
    with suppress(RuntimeError, OSError, AttributeError):
        folder = Path(tempfile.gettempdir()) / f"neurograph-frames-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            vars(numba.config)["CACHE_DIR"] = str(folder)
            return numba.njit(nogil=True, cache=True)(function)
    return numba.njit(nogil=True)(function)
