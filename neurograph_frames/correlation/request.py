"""What to compare a cohort's effect with: some maps, or other results."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError
from ..io.files import PathLike
from ..io.images.opening import ImageLike, as_list
from ..io.transforms import TransformLike
from ..results.record import RECORD_NAMES, load_record
from ..results.result import Result, SavedResult
from ..settings import READING_SETTINGS, flag_name
from ..signals.inputs import sources_from, with_companions
from ..signals.source import Source
from .comparing import compare_cohorts, compare_with_maps
from .effect import NO_COHORT


@dataclass(frozen=True)
class Comparison:
    cohort: Result
    other: Result | None
    sources: Sequence[Source]
    contrast: str | None = None
    other_contrast: str | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)

    def run(self) -> Result:
        if self.other is None:
            return compare_with_maps(self.cohort, self.sources, self.contrast, self.reading)
        return compare_cohorts(self.cohort, self.other, self.contrast, self.other_contrast)


def plan_comparison(
    cohort: "Result | PathLike | ImageLike",
    others: "Result | PathLike | ImageLike",
    contrast: str | None = None,
    other_contrast: str | None = None,
    transforms: Sequence[TransformLike] = (),
    **reading: Any,
) -> Comparison:
    """Open the results and name the maps. ``reading`` has settings for the maps' files."""
    if unknown := [name for name in reading if name not in READING_SETTINGS]:
        raise InputError(
            f"{flag_name(unknown[0])} is no option here. The cohort's own settings hold."
        )
    if (first := _results_in(cohort)) is None:
        is_absent = isinstance(cohort, str | os.PathLike) and not os.path.exists(cohort)
        raise InputError(f"{cohort}: there is no such folder." if is_absent else NO_COHORT)
    items = [others] if isinstance(others, Result) else as_list(others)
    results = [result for item in items if (result := _results_in(item)) is not None]
    if results and len(items) > 1:
        raise InputError("Give either maps or one other cohort's results, and not both or several.")
    if results:
        return Comparison(first, results[0], [], contrast, other_contrast)
    if other_contrast is not None:
        raise InputError("--other-contrast needs a second cohort's results in place of the maps.")
    sources = with_companions(sources_from(items), transforms=transforms)
    return Comparison(first, None, sources, contrast, reading=reading)


def _results_in(item: object) -> Result | None:
    if isinstance(item, str | os.PathLike):
        is_record = os.fspath(item).endswith(tuple(RECORD_NAMES.values()))
        return SavedResult(load_record(item)) if is_record or os.path.isdir(item) else None
    return item if isinstance(item, Result) else None
