"""Whether a scan is like the controls' in its coverage, smoothness, voxel size and units."""

import numpy as np
import pandas as pd
from scipy import special

from .checks import LEAST_RATIO, named_ratios
from .scans import Scans, can_be_normalized

COLUMNS = ["participant_id", "check", "ratio", "differs"]

_RARE = 0.005
_FEWEST_TOGETHER = 5
_MUCH_MISSING = 0.02
_OTHER_UNITS = 1.5


def table_of_likeness(controls: Scans, people: Scans) -> pd.DataFrame:
    """Give each check's ratio to the controls' median, and whether it lies beyond their spread."""
    gaps = people.checks - controls.checks.median()
    spread = 1.4826 * (controls.checks - controls.checks.median()).abs().median()
    rare = -special.stdtrit(len(controls.ids) - 1, _RARE / 2)
    bar = np.maximum(rare * spread, np.log(LEAST_RATIO))
    columns = {"ratio": np.exp(gaps).round(3).stack(), "differs": (gaps.abs() > bar).stack()}
    table = pd.DataFrame(columns).dropna(subset="ratio").rename_axis(COLUMNS[:2])
    return table.reset_index()


def scan_doubts(controls: Scans, people: Scans, number: int, checks: pd.DataFrame) -> list[str]:
    """Say how one person's scan differs, given their rows of ``table_of_likeness``."""
    differing, found = checks[checks["differs"]].set_index("check")["ratio"], []
    tested = np.isfinite(controls.maps[:: max(1, len(controls.ids) // 50)]).mean(axis=0) > 0.9
    if (missing := np.isnan(people.maps[number, tested]).mean()) > _MUCH_MISSING:
        found.append(
            f"This scan has no data on {missing:.0%} of what the controls cover. Nothing can be"
            " found there, and its edge can pass for a deviation."
        )
    elif holes := np.isfinite(controls.maps[:, np.isnan(people.maps[number])]).all(axis=0).sum():
        found.append(
            f"This scan has no data in {holes:,} place(s) where all"
            " controls have. If that is a lesion, it was not tested."
        )
    if abs(np.log(scale := differing.get("scale", 1))) > np.log(_OTHER_UNITS):
        differing = differing.drop("scale")
        found.append(
            f"This map's values are {scale:.3g} times the controls', as in other units"
            + (
                ". Convert it, or give --normalize mean."
                if can_be_normalized(people.maps[number])
                else ", or from more noise or a very large deviation. Check how it was made."
            )
        )
    if len(differing := differing.drop("coverage", errors="ignore")):
        found.append(
            f"This scan differs from the controls' in {named_ratios(differing)}. Another scanner or"
            " pipeline can cause that, and can pass for a deviation."
        )
    if people.n_maps[number] != (usual := int(np.median(controls.n_maps))):
        found.append(
            f"This person has {people.n_maps[number]} map(s) and most controls {usual}, so their"
            " means differ in noise."
        )
    return found


def batch_doubts(controls: Scans, people: Scans) -> list[str]:
    """A shift that is small in each scan still shows in several together."""
    if len(people.ids) < _FEWEST_TOGETHER:
        return []
    gaps, usual = people.checks.median() - controls.checks.median(), controls.checks.dropna(axis=1)
    names = [name for name in usual if abs(gaps[name]) > np.log(LEAST_RATIO)]
    if not names:
        return []
    # It is slow to import, and few jobs need it.
    from scipy.stats import mannwhitneyu

    p = {n: mannwhitneyu(people.checks[n].dropna(), usual[n]).pvalue for n in names}
    if not (shifted := [name for name in names if p[name] < _RARE]):
        return []
    return [
        f"These {len(people.ids)} scans together differ from the controls' in"
        f" {named_ratios(np.exp(gaps[shifted]))}. Another scanner or pipeline can cause that, and"
        " can pass for a deviation."
    ]
