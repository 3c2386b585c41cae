"""The stages that design a cohort's frame and apply it to each participant."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..io.archive import map_array, save_archive
from ..io.energies import load_energy, save_energy
from ..io.files import PathLike
from ..io.frames import load_frame
from ..io.tables import read_tsv
from ..settings import Settings
from ..signals.signals import Signals
from ..signals.source import Source
from ..spectral.chebyshev import from_angle
from ..spectral.energy import Energy, pool_energies
from ..stats.laterality import laterality_image, laterality_table
from ..stats.sides import compared_sides
from .balancing import balanced_files
from .events import lock_to_events
from .frame import make_frame
from .inputs import load_inputs, read_sources
from .laterality import side_statistics, write_laterality
from .sidecars import write_table
from .subbands import compute_subbands

_WARP_POINTS = 80


def design_cohort_frame(
    graph_file: PathLike,
    moments_files: Sequence[PathLike],
    participants: Sequence[str],
    given: PathLike | None,
    settings: Settings,
    prefix: str,
    folder: Path,
) -> list[Path]:
    """Every participant counts alike, however many runs they have. The frame comes first."""
    runs: dict[str, list[Energy]] = {}
    for label, file in zip(participants, moments_files, strict=True):
        runs.setdefault(label, []).append(load_energy(file).collapsed())
    people = {label: pool_energies(energies) for label, energies in runs.items()}
    cohort = pool_energies(list(people.values())).collapsed()
    grid = from_angle(np.geomspace(2e-3, np.pi, _WARP_POINTS), cohort.lmax)
    reference = {
        "warp_to_cohort": cohort.cumulative(grid),
        "warp_to_spectrum": cohort.white_noise.cumulative(grid),
    }
    curves = {label: energy.cumulative(grid) for label, energy in people.items()}
    warps = pd.concat(
        pd.DataFrame(
            {"participant_id": f"sub-{label}", "eigenvalue": grid, "cumulative_energy": curve}
        ).assign(**{name: np.abs(curve - other).max() for name, other in reference.items()})
        for label, curve in curves.items()
    )
    text = (
        "Each participant's cumulative energy,"
        " and its distance from the cohort's and from white noise's."
    )
    return [
        *make_frame(graph_file, cohort, given, settings, prefix, folder),
        save_energy(cohort, folder / f"{prefix}moments.npz"),
        *write_table(folder / f"{prefix}warps.tsv", warps, text, []),
    ]


def summarize_analysis(
    graph_file: PathLike,
    sources: Sequence[Source],
    frame_file: PathLike,
    settings: Settings,
    folder: Path,
) -> Path:
    """Decompose one analysis's runs with the cohort's frame, and keep what the group needs."""
    with tempfile.TemporaryDirectory(dir=folder) as temporary:
        scratch = Path(temporary)
        signal_files = read_sources(graph_file, sources, settings, scratch)
        subband_files, results = compute_subbands(
            graph_file, signal_files, frame_file, settings, "", scratch, write_images=False
        )
        lock_to_events(graph_file, signal_files, results[0], settings, "", scratch)
        inputs = load_inputs(graph_file, signal_files)
        runs = [
            {"map": _on_whole_graph(signals, map_array(file, "maps").mean(axis=1))}
            for signals, file in zip(inputs, subband_files, strict=True)
        ]
        given = graph_file, signal_files, subband_files, frame_file, settings, scratch
        with balanced_files(*given) as (files, subbands):
            balanced = load_inputs(graph_file, files)
            if any(source.seeds for source in sources):
                frame = load_frame(frame_file)
                write_laterality(balanced, subbands, frame, settings, "", scratch, False)
            for run, signals, file in zip(runs, balanced, subbands, strict=True):
                run |= _mean_laterality(signals, map_array(file, "maps"))
        tables = (scratch / name for name in ("eventlocked.tsv", "networks.tsv"))
        content = {
            "runs": runs,
            "tables": {
                path.stem: read_tsv(path).to_dict("list") for path in tables if path.exists()
            },
            "anatomy": inputs[0].whole_graph.anatomy.state(),
            "placement": inputs[0].placement.state(),
        }
        return save_archive(folder / "summary.npz", "summary", content, pack=False)


def _mean_laterality(signals: Signals, maps: np.ndarray) -> dict[str, np.ndarray]:
    """The indices and the image of each band, averaged over the run's maps."""
    graph, sides = signals.graph, compared_sides(signals.graph)
    images = np.full((len(maps), graph.n_vertices), np.nan)
    indices = np.full((2, len(maps)), np.nan)
    if sides is not None:
        energy = side_statistics(signals, sides, maps)[0]
        table = laterality_table(
            energy, np.full(energy.shape[1:], np.nan), np.arange(energy.shape[1])
        )
        indices = table.groupby("band")[["li", "li_shape"]].mean().to_numpy().T
        for image, band, totals in zip(images, maps, energy.sum(axis=0).T, strict=True):
            each = (
                laterality_image(graph, np.square(one, dtype=float), total)
                for one, total in zip(band, totals, strict=True)
            )
            image[:] = np.where(sides != 0, sum(each) / len(band), np.nan)
    return {
        "laterality": _on_whole_graph(signals, images),
        "li": indices[0],
        "li_shape": indices[1],
    }


def _on_whole_graph(signals: Signals, images: np.ndarray) -> np.ndarray:
    whole = np.full((len(images), len(signals.covered)), np.nan, np.float32)
    whole[:, signals.covered] = images
    return whole
