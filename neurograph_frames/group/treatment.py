"""Whether a new scan was cleaned and scaled as the controls' were."""

import re
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from .comparability import OTHER_VOXELS
from .inputs import InputFacts

_OWN_TO_A_RUN = re.compile(r".*(cosine|outlier)_?\d+")
"""How many drifts and outliers a run has is its own affair."""
_SAME_CENTRE_MM, _SAME_VOLUME = 15.0, 2.0


def check_treatment(person: InputFacts, controls: Sequence[InputFacts]) -> None:
    """Refuse an input that was treated as none of the controls' was."""
    if (person.is_series, person.is_map) != (controls[0].is_series, controls[0].is_map):
        raise InputError(
            f"{person.stem} is another kind of input than the controls': one map, several, or a"
            " time series. Give the same kind; a stack of people needs a --table."
        )
    sizes = [one.voxel_size for one in controls if one.voxel_size]
    size = person.voxel_size
    if size and sizes and not min(sizes) / OTHER_VOXELS <= size <= max(sizes) * OTHER_VOXELS:
        raise InputError(
            f"{person.stem} has voxels of {size:g} mm and the controls of {np.median(sizes):g}"
            " mm, which would pass for a deviation. Bring it to their resolution and grid."
        )
    if recorded := [one for one in controls if one.treatment]:
        _check_confounds(person, recorded)
        _check_reference_region(person, recorded)


def _confounds(facts: InputFacts) -> set[str]:
    names = facts.treatment["details"].get("confounds", ())
    return {name for name in names if not _OWN_TO_A_RUN.fullmatch(name)}


def _check_confounds(person: InputFacts, controls: Sequence[InputFacts]) -> None:
    given, usual = _confounds(person), _confounds(controls[0])
    if any(given == _confounds(one) for one in controls):
        return
    if lacking := sorted(usual - given):
        raise InputError(
            f"The controls' runs were cleaned of {', '.join(lacking)}, and {person.stem} would not"
            " be. Give --confounds a table of this run that has those."
        )
    raise InputError(
        f"{person.stem} would be cleaned of {', '.join(sorted(given - usual))}, and the controls'"
        " runs were not. Give --confounds only what they had."
    )


def _check_reference_region(person: InputFacts, controls: Sequence[InputFacts]) -> None:
    has_region = person.treatment["source"]["reference_region"]
    if all(one.treatment["source"]["reference_region"] != has_region for one in controls):
        raise InputError(
            f"The controls' maps were not divided by a reference region, so {person.stem} must not"
            " be. Leave out --reference-region."
            if has_region
            else f"The controls' maps were divided by a reference region, and {person.stem} would"
            " not be. Give the same one to --reference-region."
        )
    place, *places = (
        # A region in a scan's own space cannot be held against another's.
        None if one.treatment["source"]["transforms"] else one.treatment["details"].get("reference")
        for one in (person, *controls)
    )
    if (
        place
        and all(places)
        and not any(_is_same_region(place, other) for other in places if other)
    ):
        raise InputError(
            f"The reference region of {person.stem} ({_in_words(place)}) is not the controls'"
            f" ({_in_words(places[0] or [])}). Give theirs to --reference-region."
        )


def _is_same_region(one: list[float], other: list[float]) -> bool:
    smaller, larger = sorted([one[3], other[3]])
    apart = np.linalg.norm(np.subtract(one[:3], other[:3]))
    return bool(apart <= _SAME_CENTRE_MM and larger <= _SAME_VOLUME * smaller + 0.1)


def _in_words(place: list[float]) -> str:
    return "{3:g} ml around {0:g}, {1:g}, {2:g} mm".format(*place)
