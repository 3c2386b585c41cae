"""When volumes were taken: the repetition time, and PET's frames."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError

_LONGEST_TR = 30.0


def repetition_time(
    given: float | None, metadata: Mapping[str, Any], header: float | None
) -> float | None:
    """In seconds: as given, else the sidecar's, else the header's. None if implausible."""
    stated = sidecar_numbers(metadata, "RepetitionTime")
    found = header if stated is None else float(stated[0])
    return given or (found if found is not None and 0 < found <= _LONGEST_TR else None)


def require_tr(tr: float | None, purpose: str) -> float:
    if tr is None:
        raise InputError(
            f"{purpose} needs the repetition time (TR),"
            f" which is missing or above {_LONGEST_TR:g} s, as one in milliseconds would be."
            " Give --tr, or RepetitionTime in the sidecar, in seconds."
        )
    return tr


def frame_weights(
    metadata: Mapping[str, Any], n_frames: int, window: tuple[float, float] | None
) -> np.ndarray:
    """Each PET frame's share of the duration-weighted mean over a window."""
    starts, durations = (
        sidecar_numbers(metadata, key) for key in ("FrameTimesStart", "FrameDuration")
    )
    if starts is None or durations is None:
        if n_frames == 1:
            return np.ones(1)
        raise InputError("dynamic PET needs FrameTimesStart and FrameDuration in its JSON sidecar.")
    if not len(starts) == len(durations) == n_frames:
        raise InputError(
            f"it has {n_frames} frame(s), but its sidecar lists {len(starts)} frame start times and"
            f" {len(durations)} durations. Mend the sidecar."
        )
    ends = starts + durations
    if (durations <= 0).any() or (ends[:-1] > starts[1:] + 1).any():
        raise InputError(
            "the frames in its sidecar overlap or are out of order. FrameDuration must hold each"
            " frame's length in seconds, not its end."
        )
    first, last = window or (starts[0], ends[-1])
    overlap = np.maximum(np.minimum(ends, last) - np.maximum(starts, first), 0)
    if first < starts[0] - 1 or last > ends[-1] + 1 or not overlap.any():
        raise InputError(
            f"its frames span {starts[0]:g} to {ends[-1]:g} s, which does not hold the window"
            f" {first:g} to {last:g} s. Give --pet-window in seconds."
        )
    return np.asarray(overlap / overlap.sum())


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
