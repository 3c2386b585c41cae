"""Digests by which an input is known again, without its path being kept."""

import os
from pathlib import Path

import numpy as np

from ..errors import held_warnings
from ..graphs.graph import Graph
from ..io.links import place_digest, short_digest
from .sampling import open_for
from .source import Source

_BYTES_READ = 2**24


def fingerprint(graph: Graph, source: Source, variable: str | None = None) -> list[str]:
    """Give a digest of the content, which survives a move, and one of the place of any file."""
    files = [Path(file) for file in source.files if os.path.isfile(file)]
    if not files:
        with held_warnings():
            image = open_for(graph.anatomy, source.opened, variable)
        return [short_digest(np.asarray(next(image.read(slice(None)))[0], float).tobytes())]
    content = b"".join(map(_start_of_data, files))
    return [short_digest(content), place_digest(files[0])]


def _start_of_data(file: Path) -> bytes:
    # Everyone's header may be the same.
    data = file.with_name(file.name.replace(".hdr", ".img"))
    with (data if data.exists() else file).open("rb") as stream:
        return stream.read(_BYTES_READ)
