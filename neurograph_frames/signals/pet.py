"""From PET's frames to one map: the mean over a window, and SUVR by a reference region."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError, warn
from ..graphs.masks import mask_anatomy
from ..io.images.image import Image
from ..io.images.opening import ImageLike, name_of
from ..io.images.surfaces import Vertices
from ..io.names import space_label
from ..io.transforms import Step
from .coverage import interpolate, other_space
from .missing import is_empty
from .sampling import make_sampler
from .sidecar import sidecar_numbers

_SLACK_SECONDS = 1


def frame_weights(
    stem: str, metadata: Mapping[str, Any], n_frames: int, window: tuple[float, float] | None
) -> np.ndarray:
    """Each frame's share of the duration-weighted mean over a window after the injection."""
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
    if (durations <= 0).any() or (ends[:-1] > starts[1:] + _SLACK_SECONDS).any():
        raise InputError(
            "the frames in its sidecar overlap or are out of order. FrameDuration must hold each"
            " frame's length in seconds, not its end."
        )
    if window is None:
        return np.asarray(durations / durations.sum())
    stated = sidecar_numbers(metadata, "InjectionStart")
    warn(*injection_warnings(stem, metadata, window))
    return _in_window(stem, starts, ends, window, 0.0 if stated is None else float(stated[0]))


def injection_warnings(
    stem: str, metadata: Mapping[str, Any], window: tuple[float, float] | None
) -> list[str]:
    """Say so if a window counts from an injection whose time is not stated."""
    if not (window and "FrameTimesStart" in metadata):
        return []
    if metadata.get("InjectionStart", "n/a") != "n/a":
        return []
    return [
        f"The time of {stem}'s injection is unknown, so the window was counted from the zero of its"
        " frame times. If they differ, give InjectionStart in its sidecar, or give the BIDS App the"
        " raw dataset with -d."
    ]


def _in_window(
    stem: str, starts: np.ndarray, ends: np.ndarray, window: tuple[float, float], injection: float
) -> np.ndarray:
    """Frame times count from TimeZero, which may be the start of the scan."""
    for origin in injection, 0.0:
        first, last = window[0] + origin, window[1] + origin
        overlap = np.maximum(np.minimum(ends, last) - np.maximum(starts, first), 0)
        if (
            first < starts[0] - _SLACK_SECONDS
            or last > ends[-1] + _SLACK_SECONDS
            or not overlap.any()
        ):
            continue
        if abs(injection) > _SLACK_SECONDS:
            counted = "the injection" if origin else "TimeZero, as it fits the frames only so"
            warn(
                f"{stem} was injected at {injection:g} s from its TimeZero. The window was counted"
                f" from {counted}: it is {first - injection:g} to {last - injection:g} s after the"
                " injection."
            )
        return np.asarray(overlap / overlap.sum())
    raise InputError(
        f"its frames span {starts[0] - injection:g} to {ends[-1] - injection:g} s after the"
        f" injection, which does not hold the window {window[0]:g} to {window[1]:g} s. Give"
        " --pet-window in seconds, and check InjectionStart in the sidecar."
    )


def mean_of_frames(
    stem: str, frames: Iterable[np.ndarray], weights: np.ndarray, step: float
) -> np.ndarray:
    """Empty frames count before the tracer arrives. After that they were lost, and are left out."""
    total, lost, has_arrived = np.zeros(1), [], False
    for index, (frame, weight) in enumerate(zip(frames, weights, strict=True)):
        empty = is_empty(frame, step)
        if weight and empty and has_arrived:
            lost.append(index)
        elif weight:
            total = total + weight * (np.zeros(len(frame)) if empty else frame)
        has_arrived = has_arrived or not empty
    if not has_arrived or len(lost) == np.count_nonzero(weights):
        raise InputError("it has no data on the graph in the window. Check its space and frames.")
    if lost:
        warn(f"{stem}: {len(lost)} empty frame(s) were left out, the first being frame {lost[0]}.")
    return total / (1 - weights[lost].sum())


def reference_weights(
    image: Image, region: ImageLike, labels: Sequence[int] | None, transforms: Sequence[Step] = ()
) -> sparse.csr_array:
    """Samples the image at each voxel of the region, to which any ``transforms`` lead from it."""
    if isinstance(image.canvas, Vertices):
        raise InputError("SUVR needs PET as a volume or CIFTI. Give that, or scale it beforehand.")
    wanted = space_label(name_of(region))
    if not transforms and (mask_space := other_space(image, wanted)):
        raise InputError(
            f"it is in space {mask_space} and {Path(name_of(region)).name} in {wanted}. Give a"
            " region in its space."
        )
    return make_sampler(image.canvas, mask_anatomy(region, labels), transforms).weights


def reference_place(region: ImageLike, labels: Sequence[int] | None) -> list[float]:
    """Give a region's centre in mm and its volume in ml, by which it can be known again."""
    anatomy = mask_anatomy(region, labels)
    return [*anatomy.positions.mean(axis=0).round().tolist(), round(anatomy.sizes.sum() / 1000, 1)]


def reference_uptake(weights: sparse.csr_array, data: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The region's mean in each map."""
    covered, values = interpolate(weights, data, valid)
    if covered.mean() < 0.5 or not (values.mean(axis=1) > 0).all():
        raise InputError(
            f"it covers {covered.mean():.0%} of the reference region, or has no positive uptake"
            " there. Check that the region is in its space."
        )
    if covered.mean() < 0.9:
        warn(f"Only {covered.mean():.0%} of the reference region has data.")
    return np.asarray(values.mean(axis=1))
