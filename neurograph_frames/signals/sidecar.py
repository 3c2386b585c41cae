"""The sidecar values that we use, under today's BIDS names."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..io.files import PathLike
from ..io.names import bids_suffix, sidecar_path
from ..io.text import lookup, read_json

ACQUISITION_KEYS = ("RepetitionTime", "InjectionStart", "ImageDecayCorrected")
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
