"""When volumes were taken: the repetition time, and other times in a sidecar."""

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
    if stated is None and (times := sidecar_numbers(metadata, "VolumeTiming")) is not None:
        # Volumes that were taken at listed times have a TR only if those are evenly spaced.
        steps = np.diff(times)
        header = float(steps.mean()) if len(steps) and np.ptp(steps) < 1e-2 else None
    found = header if stated is None else float(stated[0])
    return given or (found if found is not None and 0 < found <= _LONGEST_TR else None)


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
