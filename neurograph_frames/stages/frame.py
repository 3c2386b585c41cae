"""The stage that designs a frame, or takes a given one, and measures it."""

from pathlib import Path

from ..graphs.storage import shared_graph
from ..io.files import PathLike
from ..io.frames import load_frame
from ..settings import Settings
from ..spectral.energy import Energy
from ..stats.bands import DESIGN_SETTINGS, FrameFiles, frame_for, write_frame
from .declaring import uses


@uses(*DESIGN_SETTINGS, "tolerance", "max_order")
def make_frame(
    graph_file: PathLike | None,
    energy: Energy,
    given: PathLike | None,
    settings: Settings,
    prefix: str,
    folder: Path,
) -> FrameFiles:
    graph = shared_graph(graph_file) if graph_file else None
    frame = frame_for(graph, energy, settings) if given is None else load_frame(given)
    return write_frame(graph, frame, energy, settings, folder, prefix, given is None)
