"""Numba's compiler, as every kernel uses it."""

from collections.abc import Callable
from typing import Any

import numba

from ..errors import InputError


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError as error:
        # Numba says only that it has "no locator available".
        raise InputError(
            "Compiled code cannot be cached, since neither the installation nor the home folder"
            " can be written. Set NUMBA_CACHE_DIR to a folder that you can write to."
        ) from error
