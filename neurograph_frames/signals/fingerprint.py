"""Digests by which an input is known again, without its path being kept."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import held_warnings
from ..graphs.graph import Graph
from ..io.links import place_digest, short_digest
from .sampling import open_for
from .source import Source

_BYTES_READ = 2**24
_MOST_READ = 32


def fingerprint(graph: Graph, source: Source, variable: str | None = None) -> list[str]:
    """Give a digest of the content, which survives a move, and one of the place of any file."""
    files = [Path(file) for file in source.files if os.path.isfile(file)]
    if not files:
        with held_warnings():
            image = open_for(graph.anatomy, source.opened, variable)
        return [short_digest(np.asarray(next(image.read(slice(None)))[0], float).tobytes())]
    content = b"".join(map(_start_of_data, files))
    return [short_digest(content), place_digest(files[0])]


def cohort_fingerprints(
    graph: Graph, sources: Sequence[Source], variable: str | None = None
) -> dict[str, list[str]]:
    """Give digests under each input's name. A few inputs' content tells a cohort that has moved."""
    by_name = {name: source for source in sources for name in source.citations}
    digests = {}
    for number, name in enumerate(sorted(by_name)):
        source = by_name[name]
        if number < _MOST_READ:
            digests[name] = fingerprint(graph, source, variable)
        else:
            digests[name] = [place_digest(file) for file in source.files[:1]]
    return digests


def _start_of_data(file: Path) -> bytes:
    # Everyone's header may be the same.
    data = file.with_name(file.name.replace(".hdr", ".img"))
    with (data if data.exists() else file).open("rb") as stream:
        return stream.read(_BYTES_READ)
