"""The stage that averages band energy around events."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import warn
from ..io.files import PathLike, about
from ..io.tables import read_tsv
from ..settings import Settings
from ..signals.scrubbing import is_denoised
from ..signals.signals import Signals
from ..signals.timing import require_tr
from ..stats.events import event_locked, read_onsets
from .inputs import load_inputs
from .sidecars import write_table


def lock_to_events(
    graph_file: PathLike,
    signal_files: Sequence[PathLike],
    energy_table: PathLike,
    settings: Settings,
    prefix: str,
    folder: Path,
) -> list[Path]:
    """Returns ``eventlocked.tsv`` and its sidecar; nothing if no input has events."""
    inputs = [signals for signals in load_inputs(graph_file, signal_files) if signals.source.events]
    energy = read_tsv(energy_table)
    tables = [table for signals in inputs for table in _curves(signals, energy, settings)]
    if not tables:
        return []
    sources = [name for signals in inputs for name in signals.source.citations]
    text = "Band energy around each trial type's onsets, as change from baseline."
    return write_table(folder / f"{prefix}eventlocked.tsv", pd.concat(tables), text, sources)


def _curves(signals: Signals, energy: pd.DataFrame, settings: Settings) -> list[pd.DataFrame]:
    source, volumes = signals.source, np.arange(signals.details["n_volumes"])
    assert source.events is not None
    with about(source.files[0]):
        times = (
            signals.details["start_time"] + require_tr(signals.details["tr"], "--events") * volumes
        )
    own = energy[energy["source"] == source.stem]
    by_volume = (
        own.pivot(index="volume", columns="band", values="energy").reindex(volumes).to_numpy()
    )
    onsets, tables = read_onsets(source.events), []
    for trial_type, starts in onsets.items():
        table = event_locked(by_volume, times, starts, settings.event_window)
        if table["n"].any():
            tables.append(
                table.assign(source=source.stem, trial_type=trial_type)[
                    ["source", "trial_type", *table]
                ]
            )
    late = sum(int((starts > times[-1]).sum()) for starts in onsets.values())
    name = Path(source.events).name
    if is_denoised(source.files[0]) and source.n_dropped is None:
        warn(
            f"{name}: its onsets fit {source.stem} only if the denoising dropped no first volumes,"
            " and no desc-linc_qc table beside the run says how many it did."
        )
    if late:
        warn(
            f"{name}: {late} onset(s) lie after the run's last volume at {times[-1]:g} s."
            " Onsets must be in seconds."
        )
    if len(tables) < len(onsets) or not tables:
        warn(
            f"{name}: {len(onsets) - len(tables)} of its {len(onsets)} trial type(s) have no trial"
            " with a baseline in the run."
        )
    return tables
