"""The stage that measures the ensemble's energy."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..io.energies import save_energy
from ..io.files import PathLike, naming_file
from ..io.frames import load_frame
from ..settings import Settings
from ..stats.ensemble import ensemble_energy
from .declaring import FILTER_SETTINGS, uses
from .inputs import load_inputs


@dataclass(frozen=True)
class EnergyFiles:
    moments_file: Path


@uses(
    *FILTER_SETTINGS,
    "bands",
    "band_edges",
    "design_volumes",
    "energy_fraction",
    "exact",
    "random_seed",
)
def measure_energy(
    graph_file: PathLike,
    signal_files: Sequence[PathLike],
    frame_file: PathLike | None,
    settings: Settings,
    folder: Path,
) -> EnergyFiles:
    """With ``frame_file``, the moments resolve that frame instead of one yet to be designed."""
    inputs = load_inputs(graph_file, signal_files)
    frame = None if frame_file is None else load_frame(frame_file)
    with naming_file(inputs[0].source.files[0]):
        energy = ensemble_energy(inputs, settings, frame)
    return EnergyFiles(save_energy(energy, folder / "moments.npz"))
