"""Corrects PET frames for radioactive decay, where their sidecar says that nobody has."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from .sidecar import sidecar_numbers

_HALF_LIVES = {11: 1221.8, 13: 597.9, 15: 122.24, 18: 6586.2, 64: 45724, 68: 4062.6, 82: 75.45}
"""In seconds, by mass number: of C, N, O, F, Cu, Ga and Rb."""


def lacks_decay_correction(metadata: Mapping[str, Any]) -> bool:
    return str(metadata.get("ImageDecayCorrected")).lower() in ("false", "0", "no")


def decay_corrected(
    frames: Iterable[np.ndarray], metadata: Mapping[str, Any]
) -> Iterator[np.ndarray]:
    """Bring each frame to the time of the injection, allowing for the decay during the frame."""
    starts, durations, injection = (
        sidecar_numbers(metadata, key)
        for key in ("FrameTimesStart", "FrameDuration", "InjectionStart")
    )
    mass = re.search(r"\d+", str(metadata.get("TracerRadionuclide")))
    half_life = _HALF_LIVES.get(int(mass[0])) if mass else None
    if half_life is None or starts is None or durations is None:
        raise InputError(
            "it is not corrected for decay, says its sidecar, so its uptake is too low. Correct it;"
            " or give the sidecar a TracerRadionuclide such as F18, with FrameTimesStart and"
            " FrameDuration, and it will be corrected here."
        )
    rate, elapsed = np.log(2) / half_life, starts - (0 if injection is None else injection[0])
    factors = np.exp(rate * elapsed) * rate * durations / -np.expm1(-rate * durations)
    return (factor * frame for factor, frame in zip(factors, frames, strict=True))
