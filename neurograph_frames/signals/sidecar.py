"""The sidecar values that we use, under today's BIDS names, and the times that they give."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.files import PathLike
from ..io.names import bids_suffix, sidecar_path
from ..io.text import lookup, read_json

ACQUISITION_KEYS = ("RepetitionTime", "InjectionStart", "ImageDecayCorrected", "TracerRadionuclide")
"""Those that preprocessing leaves as they are, so that the raw data's still hold."""
SIDECAR_KEYS = (
    *ACQUISITION_KEYS,
    *("StartTime", "VolumeTiming", "FrameTimesStart", "FrameDuration", "Units", "Modality"),
)

_OLDER_NAMES = {
    "RepetitionTime": ("TR",),
    "Units": ("Unit",),
    "FrameTimesStart": ("FrameTimeStart", "FrameStartTimes"),
    "FrameDuration": ("FrameDurations",),
}
_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60}

_LONGEST_TR = 30.0


def read_sidecar(file: PathLike) -> dict[str, Any]:
    sidecar = sidecar_path(file)
    return sidecar_values(read_json(sidecar), bids_suffix(file)) if os.path.lexists(sidecar) else {}


def sidecar_values(content: Mapping[str, Any], suffix: str) -> dict[str, Any]:
    values = {key: _first(content, key, *_OLDER_NAMES.get(key, ())) for key in SIDECAR_KEYS}
    if lookup(content, "TracerName") or str(values["Modality"]).upper() in ("PT", "PET"):
        values["Modality"] = "PET"
    else:
        values["Modality"] = None
    if values["FrameTimesStart"] is None and (frames := _frame_table(content)):
        values["FrameTimesStart"], values["FrameDuration"] = frames
    if suffix == "pet" or values["Modality"]:
        # Early versions of PETPrep renamed the frame times, and kept one duration if all agreed.
        starts, values["VolumeTiming"] = values["VolumeTiming"], None
        if values["FrameTimesStart"] is None:
            values["FrameTimesStart"] = starts
        if values["FrameDuration"] is None:
            values["FrameDuration"] = _first(content, "AcquisitionDuration")
    starts, durations = values["FrameTimesStart"], values["FrameDuration"]
    if isinstance(starts, list) and isinstance(durations, int | float):
        values["FrameDuration"] = [durations] * len(starts)
    if (
        durations is None
        and _is_numbers(starts)
        and _is_numbers(ends := lookup(content, "FrameTimesEnd"))
        and len(ends) == len(starts)
    ):
        values["FrameDuration"] = np.subtract(ends, starts).tolist()
    return {key: value for key, value in values.items() if value is not None}


def _first(content: Mapping[str, Any], *keys: str) -> Any:
    return next((value for key in keys if (value := lookup(content, key)) is not None), None)


def _is_numbers(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, int | float) for item in value)


def _frame_table(content: Mapping[str, Any]) -> tuple[list[float], list[float]] | None:
    """Starts and durations from the table of PET-BIDS's drafts, ``Time.FrameTimes``."""
    time = lookup(content, "Time")
    table = lookup(time if isinstance(time, dict) else content, "FrameTimes")
    try:
        labels = [label.lower() for label in table["Labels"]]
        seconds = np.array(table["Values"], float) * [_SECONDS[unit] for unit in table["Units"]]
        columns = dict(zip(labels, seconds.T, strict=True))
        starts = columns["framestart"]
        durations = (
            columns["frameend"] - starts if "frameend" in columns else columns["frameduration"]
        )
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    return starts.tolist(), durations.tolist()


def repetition_time(
    option: float | None, metadata: Mapping[str, Any], header: float | None
) -> float | None:
    """In seconds: as given, else the sidecar's, else the header's. None if implausible."""
    stated = sidecar_numbers(metadata, "RepetitionTime")
    if stated is None and (times := sidecar_numbers(metadata, "VolumeTiming")) is not None:
        # Volumes that were taken at listed times have a TR only if those are evenly spaced.
        steps = np.diff(times)
        header = float(steps.mean()) if len(steps) and np.ptp(steps) < 1e-2 else None
    recorded = header if stated is None else float(stated[0])
    return option or (recorded if recorded is not None and 0 < recorded <= _LONGEST_TR else None)


def start_time(metadata: Mapping[str, Any]) -> float:
    """When the first volume was taken, on the clock of the events."""
    stated = (sidecar_numbers(metadata, key) for key in ("StartTime", "VolumeTiming"))
    return next((float(times[0]) for times in stated if times is not None), 0.0)


def require_tr(tr: float | None, purpose: str) -> float:
    if tr is None:
        raise InputError(
            f"{purpose} needs the repetition time (TR),"
            f" which is missing or above {_LONGEST_TR:g} s, as one in milliseconds would be."
            " Give --tr, or RepetitionTime in the sidecar, in seconds."
        )
    return tr


def sidecar_numbers(metadata: Mapping[str, Any], key: str) -> np.ndarray | None:
    value = metadata.get(key)
    if value is None or value == "n/a":
        return None
    try:
        numbers = np.array([float(str(item)) for item in np.ravel(value)])
    except ValueError:
        numbers = np.array([])
    if not len(numbers) or not np.isfinite(numbers).all():
        raise InputError(f"{key} in its sidecar is {value!r}. Write it as seconds, like 2.5.")
    return numbers
