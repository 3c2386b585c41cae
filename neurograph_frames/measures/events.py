"""Band energy around the onsets of events."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from ..errors import InputError, warn
from ..io.files import PathLike, naming_file, reading
from ..io.tables.table import Table, as_table
from ..io.text import is_workbook, read_text
from ..signals.scrubbing import is_denoised
from ..signals.sidecar import require_tr
from ..signals.signals import Signals

_UNNAMED = "event"
_THREE_NUMBERS = re.compile(r"([\d.eE+-]+\s+){2}[\d.eE+-]+")


def read_onsets(source: PathLike | Table) -> dict[str, np.ndarray]:
    """Read each trial type's onsets, in seconds, from a BIDS table or FSL's three columns."""
    if not (isinstance(source, Table) or is_workbook(source)) and _THREE_NUMBERS.fullmatch(
        read_text(source).strip().partition("\n")[0].strip()
    ):
        return _fsl_onsets(source)
    table = as_table(source, required=("onset",))
    onsets = table.numbers("onset")
    column = next(
        (name for name in ("trial_type", "trialtype", "trial-type") if name in table), None
    )
    types = np.array(
        [kind or _UNNAMED for kind in table.text(column)] if column else [_UNNAMED] * len(table)
    )
    known = np.isfinite(onsets)
    if not known.any():
        raise InputError(f"{table.path}: it lists no onsets. Give this run's events, in seconds.")
    if not known.all():
        warn(f"{table.path.name}: {(~known).sum()} event(s) without an onset were left out.")
    kinds = np.unique(types[known]).tolist()
    _report_lookalikes(table.path.name, kinds)
    return {kind: onsets[known & (types == kind)] for kind in kinds}


def _fsl_onsets(path: PathLike) -> dict[str, np.ndarray]:
    """Onset, duration and weight of one trial type, which is named after the file."""
    with reading(path, "FSL's three columns of numbers") as file:
        onsets, _, weights = np.loadtxt(read_text(file).splitlines(), ndmin=2).T
    happened = np.isfinite(onsets) & (weights != 0)
    if not happened.any():
        raise InputError(f"{path}: it lists no onsets. Give this run's events, in seconds.")
    if len(np.unique(weights[happened])) > 1:
        warn(f"{file.name}: its events differ in weight, but all count alike.")
    return {file.stem: onsets[happened]}


def _report_lookalikes(name: str, kinds: list[str]) -> None:
    spellings: dict[str, list[str]] = {}
    for kind in kinds:
        # A sign or a decimal point is part of a number, and no mere punctuation.
        plain = re.sub(r"(?![.+-]\d)[\W_]|(?<=[^\W\d])[.-]", "", kind.casefold())
        spellings.setdefault(plain or kind, []).append(kind)
    for alike in (alike for alike in spellings.values() if len(alike) > 1):
        warn(
            f"{name}: the trial types {' and '.join(map(repr, alike))} differ only by case or"
            " punctuation, and were kept apart. Spell them alike if they are one."
        )


def event_locked(
    energy: np.ndarray, times: np.ndarray, onsets: np.ndarray, window: tuple[float, float]
) -> pd.DataFrame:
    """The change from baseline at each band and lag, over trials, in percent of the mean baseline.

    ``energy`` has shape (n_volumes, n_bands), NaN where censored, at evenly spaced ``times``. A
    trial counts at the lags where it has data, if it has any in its baseline.
    """
    step = times[1] - times[0]
    lags = step * np.arange(-max(1, int(window[0] / step + 1e-6)), int(window[1] / step + 1e-6) + 1)
    position = np.round((onsets[:, None] + lags - times[0]) / step, 6)
    volumes = np.arange(len(times))
    trials = np.stack(
        [np.interp(position, volumes, band, np.nan, np.nan) for band in energy.T], axis=1
    )
    before = np.ma.masked_invalid(trials[..., lags < 0]).mean(axis=2, keepdims=True)
    change = 100 * np.ma.masked_invalid(trials - before.filled(np.nan)) / before.mean(axis=0)
    band, lag = np.meshgrid(np.arange(1, energy.shape[1] + 1), lags, indexing="ij")
    summary = mean_with_uncertainty(change)
    columns = {"band": band, "lag": lag} | summary
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def mean_with_uncertainty(samples: np.ma.MaskedArray) -> dict[str, np.ndarray]:
    """Over the first axis: the count, mean, standard error and 95 % interval."""
    count = samples.count(axis=0)
    mean = samples.mean(axis=0).filled(np.nan)
    freedom = np.where(count > 1, count - 1, np.nan)
    error = np.sqrt(samples.var(axis=0).filled(np.nan) / freedom)
    margin = error * special.stdtrit(freedom, 0.975)
    return {
        "n": count,
        "change": mean,
        "sem": error,
        "ci_low": mean - margin,
        "ci_high": mean + margin,
    }


def event_tables(
    signals: Signals, energy: np.ndarray, window: tuple[float, float]
) -> list[pd.DataFrame]:
    """A table for each trial type, from the energy of the kept volumes, (n_volumes, n_bands)."""
    source, volumes = signals.source, np.arange(signals.details["n_volumes"])
    assert source.events is not None
    with naming_file(source.name):
        times = (
            signals.details["start_time"] + require_tr(signals.details["tr"], "--events") * volumes
        )
    by_volume = np.full((len(volumes), energy.shape[1]), np.nan)
    by_volume[signals.volumes] = energy
    onsets, tables = read_onsets(source.events), []
    for trial_type, starts in onsets.items():
        table = event_locked(by_volume, times, starts, window)
        if table["n"].any():
            tables.append(
                table.assign(source=source.stem, trial_type=trial_type)[
                    ["source", "trial_type", *table]
                ]
            )
    late = sum(int((starts > times[-1]).sum()) for starts in onsets.values())
    name = (source.events.path if isinstance(source.events, Table) else Path(source.events)).name
    if is_denoised(source.name) and source.n_dropped is None:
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
