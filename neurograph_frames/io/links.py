"""Names files without their place on this machine, as BIDS URIs or by their bare names."""

import hashlib
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any


def short_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def place_digest(path: str | Path) -> str:
    """Give what a path is known again by, though it cannot be read from it."""
    return short_digest(os.fsencode(os.path.abspath(path)))


def without_paths(values: Any, roots: Mapping[str, str]) -> Any:
    """Replace absolute paths: by ``bids:NAME:…`` in one of the ``roots``, else by the bare name."""
    deepest_first = sorted(roots, key=lambda name: -len(roots[name]))

    def relative(text: str) -> str:
        if not os.path.isabs(text):
            return text
        for name in deepest_first:
            if Path(text).is_relative_to(roots[name]):
                return f"bids:{name}:{Path(text).relative_to(roots[name]).as_posix()}"
        return os.path.basename(text)

    return _each_text(values, relative)


def with_paths(values: Any, roots: Mapping[str, Path]) -> Any:
    """Turn the BIDS URIs of some datasets back into paths."""

    def absolute(text: str) -> str:
        name, _, rest = text.removeprefix("bids:").partition(":")
        return str(roots[name] / rest) if text.startswith("bids:") and name in roots else text

    return _each_text(values, absolute)


def _each_text(values: Any, change: Callable[[str], str]) -> Any:
    if isinstance(values, list):
        return [_each_text(value, change) for value in values]
    return change(values) if isinstance(values, str) else values
