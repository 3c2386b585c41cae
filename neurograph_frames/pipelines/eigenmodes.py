"""Writes a graph's lowest eigenmodes as images."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..graphs.graph import Graph
from ..io.images.image import Volumes
from ..results.sidecars import describe, write_table
from ..signals.sampling import Placement
from ..spectral.eigen import eigenmodes


def write_eigenmodes(graph: Graph, count: int, base: Path) -> list[Path]:
    """``base`` gains ``_desc-eigenmodes_map`` for the image, and ``_eigenvalues`` for the table."""
    eigenvalues, modes = eigenmodes(graph, count)
    part, mode = np.indices(eigenvalues.shape)
    names = np.array(["left", "right"] if len(eigenvalues) == 2 else ["whole"])
    table = pd.DataFrame(
        {"part": names[part.ravel()], "mode": mode.ravel(), "eigenvalue": eigenvalues.ravel()}
    )
    volumes = Volumes(modes.T, count, names=[f"mode {number}" for number in range(count)])
    placement = Placement(graph.anatomy.canvas, graph.anatomy.elements)
    images = placement.write(Path(f"{base}_desc-eigenmodes_map"), graph.inside, volumes)
    sources, text = graph.details.get("sources", []), "The lowest eigenmodes, each of unit energy."
    files = write_table(Path(f"{base}_eigenvalues.tsv"), table, "The modes' eigenvalues.", sources)
    return describe(images, text, sources, Settings=graph.describe()) + files
