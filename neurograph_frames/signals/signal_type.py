"""Decides whether an image is PET, a time series or maps."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from ..io.images.image import Image
from ..io.names import bids_suffix, split_extension
from ..settings import Settings
from .source import Source

SERIES_SETTINGS = ("confound_columns", "high_pass", "low_pass", "fd_threshold", "dummy_scans")

_MAP_WORD = re.compile(
    r"(?<![a-z])((var)?copes?|[ztf]stats?|[ztf]maps?|statmaps?|betas?|con|spm[tf]|thickness)(?![a-z])"
)
_SERIES_WORD = re.compile(r"(?<![a-z])(bold|rest|fmri|func|errts|timeseries)(?![a-z])")


def signal_type(source: Source, image: Image, settings: Settings, is_stack: bool = False) -> str:
    """Say ``pet``, ``timeseries`` or ``maps``. A guess is reported, and a contradiction refused.

    With ``is_stack``, volumes are maps where nothing but a guess would make them a time series.
    """
    kind = settings.signal_type
    needs_series = bool(source.seeds) or (source.confounds, source.events) != (None, None)
    if kind == "auto":
        is_meant = needs_series or any(getattr(settings, n) for n in (*SERIES_SETTINGS, "tr"))
        kind, doubt = likely_type(image, source.metadata, is_meant, is_stack)
        if doubt:
            warn(f"{source.stem} was read as {_READINGS[kind].format(doubt)}")
    if kind != "timeseries" and needs_series:
        raise InputError(
            "confounds, events and seeds need a time series."
            " If it is one, give --signal-type timeseries."
        )
    if kind == "timeseries" and source.reference_region is not None:
        raise InputError(
            "a reference region needs PET or maps. If it is dynamic PET,"
            " list FrameTimesStart and FrameDuration in its JSON sidecar."
        )
    if source.seeds and source.events:
        raise InputError("seed maps have no time axis. Run --seeds and --events apart.")
    return kind


_READINGS = {
    "maps": "separate maps, since {}. If it is a time series, give --signal-type timeseries.",
    "timeseries": (
        "a time series, since {}, and so the pattern that its volumes share was removed. If they"
        " are separate maps, give --signal-type maps."
    ),
}


def likely_type(
    image: Image,
    metadata: Mapping[str, Any],
    has_series_options: bool = False,
    is_stack: bool = False,
) -> tuple[str, str | None]:
    """The type by the surest clue, and that clue if it leaves a doubt."""
    suffix = bids_suffix(image.name)
    if suffix == "pet" or "FrameTimesStart" in metadata or metadata.get("Modality") == "PET":
        return "pet", None
    by_header = "timeseries" if image.is_series else "maps"
    if not image.clue:
        return by_header, None
    is_timed = "RepetitionTime" in metadata or "VolumeTiming" in metadata
    if suffix == "bold" or has_series_options:
        return "timeseries", None
    if not (image.is_series or image.is_guess):
        return "maps", image.clue if is_timed else None
    name = split_extension(Path(image.name))[0].lower()
    if word := _MAP_WORD.search(name):
        return "maps", f"its name has {word[0]!r}" if image.is_series or is_timed else None
    if is_timed:
        return "timeseries", None
    if word := _SERIES_WORD.search(name):
        return "timeseries", None if image.is_series else f"its name has {word[0]!r}"
    if is_stack and image.is_guess:
        return "maps", None
    return by_header, image.clue if image.is_guess else None
