"""The stage that averages band energy around events."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from ..io.files import PathLike
from ..io.sidecars import write_table
from ..io.tables import read_tsv
from ..settings import Settings
from ..stats.events import event_tables
from .declaring import uses
from .inputs import load_inputs


@dataclass(frozen=True)
class EventFiles:
    """Empty if no input has events."""

    event_table: Path | None = None
    out_files: list[Path] = field(default_factory=list)


@uses("event_window")
def lock_to_events(
    graph_file: PathLike,
    signal_files: Sequence[PathLike],
    energy_table: PathLike,
    settings: Settings,
    prefix: str,
    folder: Path,
) -> EventFiles:
    inputs = [signals for signals in load_inputs(graph_file, signal_files) if signals.source.events]
    energy, tables = read_tsv(energy_table), []
    for signals in inputs:
        own = energy[energy["source"] == signals.source.stem]
        by_volume = own.pivot(index="volume", columns="band", values="energy").to_numpy()
        tables += event_tables(signals, by_volume, settings.event_window)
    if not tables:
        return EventFiles()
    sources = [name for signals in inputs for name in signals.source.citations]
    text = "Band energy around each trial type's onsets, as change from baseline."
    path = folder / f"{prefix}eventlocked.tsv"
    return EventFiles(path, write_table(path, pd.concat(tables), text, sources))
