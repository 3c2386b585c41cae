"""What a header says about whether several volumes are a time series or separate maps."""

import math
from typing import Any

import nibabel as nib

TIME_SERIES, ESTIMATE = 2001, 1001
"""NIfTI's and GIfTI's intents."""

_MAP_INTENTS = {*range(2, 25), *range(ESTIMATE, 1008), 2005}
_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}


def is_map_intent(code: int) -> bool:
    """A statistic, an estimate, labels, vectors or a shape."""
    return code in _MAP_INTENTS


def reading_of(is_series: bool, clue: str, is_guess: bool = False) -> dict[str, Any]:
    """The fields of an ``Image`` that say how its volumes are read."""
    return {"is_series": is_series, "clue": clue, "is_guess": is_guess}


def header_reading(header: Any) -> dict[str, Any]:
    """For a volume with several entries along its fourth axis."""
    tr, step = header_tr(header), None
    if isinstance(header, nib.Nifti1Header):
        intent, step = int(header["intent_code"]), header["pixdim"][4]
        if intent == TIME_SERIES:
            return reading_of(True, "its header calls it a time series")
        if is_map_intent(intent):
            return reading_of(False, "its header's intent is that of a map")
        if _fourth_unit(header) in ("hz", "ppm", "rads"):
            return reading_of(False, "its fourth axis is not in units of time")
    elif isinstance(header, nib.freesurfer.mghformat.MGHHeader):
        step = header["tr"]
    if step == 0:
        return reading_of(False, "its header's TR is 0", is_guess=True)
    if tr is None:
        return reading_of(True, "it has several volumes, though no TR", is_guess=True)
    # Tools that merge maps write 1 s when they have nothing better.
    return reading_of(True, f"its header has a TR of {tr:g} s", is_guess=tr == 1)


def header_tr(header: Any) -> float | None:
    if isinstance(header, nib.Nifti1Header):
        seconds = float(str(header["pixdim"][4])) * _SECONDS.get(_fourth_unit(header), 0)
    else:
        is_mgh = isinstance(header, nib.freesurfer.mghformat.MGHHeader)
        seconds = float(header["tr"]) / 1000 if is_mgh else 0
    return seconds if 0 < seconds < math.inf else None


def _fourth_unit(header: Any) -> str:
    return str(nib.nifti1.unit_codes.label.get(int(header["xyzt_units"]) & 56))
