"""Sizes beyond which input is refused, before any memory is taken for it."""

from .errors import InputError

MAX_VERTICES = 5_000_000
MAX_EXACT_VERTICES = 12_000
MAX_GRID_VOXELS = 2**29
MAX_VOLUMES = 50_000
MAX_BANDS = 256
MAX_ORDER = 100_000
MAX_PERMUTATIONS = 1_000_000
MAX_WORKBOOK_BYTES = 2**28
MAX_WORKBOOK_CELLS = 20_000_000
MOST_LEVELS = 8
"""Of groups or conditions, since each two are compared."""


def check_limit(count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} exceed the limit of {limit:,}. {remedy}")


def check_band_count(n_bands: int) -> None:
    if n_bands != int(n_bands) or n_bands < 2:
        raise InputError(f"A frame needs a whole number of bands, 2 or more, not {n_bands}.")
    check_limit(n_bands, MAX_BANDS, "bands", "Ask for fewer bands.")
