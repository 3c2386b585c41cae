"""Whether a person's scan is like the controls' in cleaning, units, coverage and smoothness.

These are diagnostics, uncorrected, on the logarithm of each check. One scan differs if it lies
beyond Student's two-sided 0.5 % quantile from the controls' median, in units of 1.4826 times their
median absolute deviation. Five or more scans differ together if the Mann–Whitney U test gives p <
0.005. Either way the ratio must also exceed ``LEAST_RATIO``.

References
----------
Mann and Whitney (1947). On a test of whether one of two random variables is stochastically
    larger than the other. Annals of Mathematical Statistics 18, 50–60.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from ..cohort.comparability import OTHER_VOXELS
from ..cohort.inputs import InputFacts
from ..cohort.normalizing import can_be_normalized
from ..cohort.scan_checks import smoothness_and_scale
from ..errors import InputError
from ..graphs.graph import Graph
from ..inference.scan_differences import LEAST_RATIO, LEAST_UNAFFECTED, named_ratios
from .scans import Scans

COLUMNS = ["participant_id", "check", "ratio", "differs"]

_RARE = 0.005
_FEWEST_TOGETHER = 5
_MUCH_MISSING = 0.02
_OTHER_UNITS = 1.5
_SURELY_OTHER_UNITS = 3.0
"""No disease multiplies most of the brain by this much."""
_MOST_CONTROLS = 100
_OWN_TO_A_RUN = re.compile(r".*(cosine|outlier)_?\d+")
"""How many drifts and outliers a run has is its own affair."""
_SAME_CENTRE_MM, _SAME_VOLUME = 15.0, 2.0


def away_from_foci(
    checks: pd.DataFrame, graph: Graph, controls: Scans, values: np.ndarray, affected: np.ndarray
) -> pd.DataFrame:
    """Revise one person's rows of ``table_of_checks``. Disease changes smoothness and scale."""
    inside = np.isfinite(values) & ~affected
    is_open = checks["differs"] & checks["check"].isin(["smoothness", "scale"])
    if not (is_open.any() and affected.any() and inside.mean() >= LEAST_UNAFFECTED):
        return checks
    maps = np.vstack([controls.maps[:: -(-len(controls.ids) // _MOST_CONTROLS)], values])
    taken = smoothness_and_scale(graph, np.where(inside, maps, np.nan))
    both = pd.DataFrame(taken, columns=["smoothness", "scale"])
    rest, checks = table_of_checks(both[:-1], both[-1:]).set_index("check"), checks.copy()
    for row, name in checks.loc[is_open, "check"].items():
        if name in rest.index and not rest.loc[name, "differs"]:
            checks.loc[row, ["ratio", "differs"]] = rest.loc[name, "ratio"], False
    return checks


def check_magnitudes(controls: Scans, people: Scans) -> None:
    """Refuse a map that is many times the controls' nearly everywhere."""
    sample = controls.maps[:: -(-len(controls.ids) // _MOST_CONTROLS)]
    typical = np.nanmedian(np.abs(sample), axis=1)
    for person, values in zip(people.ids, people.maps, strict=True):
        size = np.nanmedian(np.abs(values))
        is_beyond = not typical.min() / _OTHER_UNITS <= size <= typical.max() * _OTHER_UNITS
        factor = size / np.median(typical) if size and typical.all() else 1
        if is_beyond and abs(np.log(factor)) > np.log(_SURELY_OTHER_UNITS):
            remedy = ", or give --normalize mean" if can_be_normalized(values) else ""
            raise InputError(
                f"The values of {person} are {factor:.3g} times the controls', as in other units."
                f" Convert the map{remedy}. If its scale is meant as it is, give --normalize none."
            )


def table_of_checks(controls: pd.DataFrame, people: pd.DataFrame) -> pd.DataFrame:
    """Give each check's ratio to the controls' median, and whether it lies beyond their spread."""
    gaps = people - controls.median()
    spread = 1.4826 * (controls - controls.median()).abs().median()
    rare = -special.stdtrit(len(controls) - 1, _RARE / 2)
    bar = np.maximum(rare * spread, np.log(LEAST_RATIO))
    columns = {"ratio": np.exp(gaps).round(3).stack(), "differs": (gaps.abs() > bar).stack()}
    table = pd.DataFrame(columns).dropna(subset="ratio").rename_axis(COLUMNS[:2])
    return table.reset_index()


def scan_warnings(controls: Scans, people: Scans, number: int, checks: pd.DataFrame) -> list[str]:
    """Say how one person's scan differs, given their rows of ``table_of_checks``."""
    differing, messages = checks[checks["differs"]].set_index("check")["ratio"], []
    tested = np.isfinite(controls.maps[:: max(1, len(controls.ids) // 50)]).mean(axis=0) > 0.9
    if (missing := np.isnan(people.maps[number, tested]).mean()) > _MUCH_MISSING:
        messages.append(
            f"This scan has no data on {missing:.0%} of what the controls cover. Nothing can be"
            " found there, and its edge can pass for a deviation."
        )
    elif holes := np.isfinite(controls.maps[:, np.isnan(people.maps[number])]).all(axis=0).sum():
        messages.append(
            f"This scan has no data in {holes:,} place(s) where all"
            " controls have. If that is a lesion, it was not tested."
        )
    scale = differing.get("scale", 1)
    if abs(np.log(scale)) > np.log(_OTHER_UNITS):
        differing = differing.drop("scale")
        if can_be_normalized(people.maps[number]):
            advice = ". Convert it, or give --normalize mean."
        else:
            advice = ", or from more noise or a very large deviation. Check how it was made."
        messages.append(
            f"This map's values are {scale:.3g} times the controls', as in other units{advice}"
        )
    if len(differing := differing.drop("coverage", errors="ignore")):
        messages.append(
            f"This scan differs from the controls' in {named_ratios(differing)}. Another scanner or"
            " pipeline can cause that, and can pass for a deviation."
        )
    if people.n_maps[number] != (usual := int(np.median(controls.n_maps))):
        messages.append(
            f"This person has {people.n_maps[number]} map(s) and most controls {usual}, so their"
            " means differ in noise."
        )
    return messages


def batch_warnings(controls: Scans, checks: pd.DataFrame) -> list[str]:
    """Warn of a shift that is small in each scan, and still shows in several together.

    ``checks`` are those of people who do not deviate: patients share what their disease changes.
    """
    if len(checks) < _FEWEST_TOGETHER:
        return []
    gaps, usual = checks.median() - controls.checks.median(), controls.checks.dropna(axis=1)
    names = [name for name in usual if abs(gaps[name]) > np.log(LEAST_RATIO)]
    if not names:
        return []
    # It is slow to import, and few jobs need it.
    from scipy.stats import mannwhitneyu

    p = {n: mannwhitneyu(checks[n].dropna(), usual[n]).pvalue for n in names}
    if not (shifted := [name for name in names if p[name] < _RARE]):
        return []
    return [
        f"The {len(checks)} scans without a deviation together differ from the controls' in"
        f" {named_ratios(np.exp(gaps[shifted]))}. Another scanner or pipeline can cause that, and"
        " can pass for a deviation."
    ]


def check_treatment(person: InputFacts, controls: Sequence[InputFacts]) -> None:
    """Refuse an input that was treated as none of the controls' was."""
    if (person.is_series, person.is_map) != (controls[0].is_series, controls[0].is_map):
        raise InputError(
            f"{person.stem} is another kind of input than the controls': one map, several, or a"
            " time series. Give the same kind; a stack of people needs a --table."
        )
    sizes = [control.voxel_size for control in controls if control.voxel_size]
    size = person.voxel_size
    if size and sizes and not min(sizes) / OTHER_VOXELS <= size <= max(sizes) * OTHER_VOXELS:
        raise InputError(
            f"{person.stem} has voxels of {size:g} mm and the controls of {np.median(sizes):g}"
            " mm, which would pass for a deviation. Bring it to their resolution and grid."
        )
    if recorded := [control for control in controls if control.treatment]:
        _check_confounds(person, recorded)
        _check_reference_region(person, recorded)


def _confounds(facts: InputFacts) -> set[str]:
    names = facts.treatment["details"].get("confounds", ())
    return {name for name in names if not _OWN_TO_A_RUN.fullmatch(name)}


def _check_confounds(person: InputFacts, controls: Sequence[InputFacts]) -> None:
    confounds, usual = _confounds(person), _confounds(controls[0])
    if any(confounds == _confounds(control) for control in controls):
        return
    if lacking := sorted(usual - confounds):
        raise InputError(
            f"The controls' runs were cleaned of {', '.join(lacking)}, and {person.stem} would not"
            " be. Give --confounds a table of this run that has those."
        )
    raise InputError(
        f"{person.stem} would be cleaned of {', '.join(sorted(confounds - usual))}, and the"
        " controls' runs were not. Give --confounds only what they had."
    )


def _check_reference_region(person: InputFacts, controls: Sequence[InputFacts]) -> None:
    has_region = person.treatment["source"]["reference_region"]
    if all(control.treatment["source"]["reference_region"] != has_region for control in controls):
        raise InputError(
            f"The controls' maps were not divided by a reference region, so {person.stem} must not"
            " be. Leave out --reference-region."
            if has_region
            else f"The controls' maps were divided by a reference region, and {person.stem} would"
            " not be. Give the same one to --reference-region."
        )
    place, *places = (
        # A region in a scan's own space cannot be held against another's.
        None
        if facts.treatment["source"]["transforms"]
        else facts.treatment["details"].get("reference")
        for facts in (person, *controls)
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


def _is_same_region(place: list[float], other: list[float]) -> bool:
    smaller, larger = sorted([place[3], other[3]])
    apart = np.linalg.norm(np.subtract(place[:3], other[:3]))
    return bool(apart <= _SAME_CENTRE_MM and larger <= _SAME_VOLUME * smaller + 0.1)


def _in_words(place: list[float]) -> str:
    return "{3:g} ml around {0:g}, {1:g}, {2:g} mm".format(*place)
