"""The main regions of an extent, from its rows of ``peaks.tsv``."""

import re

import pandas as pd

from .quantities import coordinates, listing

_ENOUGH = 0.8
"""Of the squared effect: what the named regions need hold."""
_LEAST_OTHER_SIDE = 0.1
"""Of a region's extent on one side: what makes the other's worth naming too."""


def by_sign(peaks: pd.DataFrame) -> list[tuple[int, pd.DataFrame]]:
    """Part an extent into its rise and its fall. The one with more of the squared effect leads."""
    if peaks.empty:
        return []
    peaks = peaks.assign(weight=peaks["size"] * peaks["mean_effect"] ** 2)
    parts = [(sign, peaks[sign * peaks["effect"] > 0]) for sign in (1, -1)]
    return sorted((part for part in parts if len(part[1])), key=lambda p: -p[1]["weight"].sum())


def main_regions(peaks: pd.DataFrame, most: int) -> list[pd.DataFrame]:
    """Choose the regions of one part of ``by_sign`` to name, each with its one or two sides."""
    regions = [rows for _, rows in peaks.groupby([_bare(row) for _, row in peaks.iterrows()])]
    regions.sort(key=lambda rows: -rows["weight"].sum())
    chosen, held = list[pd.DataFrame](), 0.0
    for rows in regions[:most]:
        if held < _ENOUGH * peaks["weight"].sum():
            chosen.append(rows[rows["size"] >= _LEAST_OTHER_SIDE * rows["size"].max()])
            held += rows["weight"].sum()
    return chosen


def where_phrase(peaks: pd.DataFrame, most: int, has_articles: bool) -> str:
    """Such as ``most of all in the bilateral precuneus and left insula``."""
    chosen = main_regions(peaks, most)
    is_named = pd.notna(chosen[0]["place"].iloc[0])
    chosen = [rows for rows in chosen if pd.notna(rows["place"].iloc[0]) == is_named]
    chosen = chosen if is_named else chosen[:2]
    start = "" if sum(map(len, chosen)) == len(peaks) else "most of all "
    if not is_named:
        points = " and ".join(point_of(rows.iloc[0]) for rows in chosen)
        return f"{start}around x, y, z = {points} mm"
    bare = [_bare(rows.iloc[0]) for rows in chosen]
    sides = [
        "bilateral" if len(rows) > 1 else rows["place"].iloc[0].removesuffix(name).strip()
        for rows, name in zip(chosen, bare, strict=True)
    ]
    names, ending = [f"{side} {name}".strip() for side, name in zip(sides, bare, strict=True)], ""
    if set(sides) == {"bilateral"}:
        names, ending = bare, ", on both sides"
    if has_articles and not re.match("region|lobule|Crus|vermal|parcel", names[0]):
        names[0] = f"the {names[0]}"
    return f"{start}in {listing(names)}{ending}"


def _bare(peak: pd.Series) -> str:
    if pd.isna(peak["place"]):
        return point_of(peak)
    return str(peak["place"]).removeprefix(f"{peak['side']} " if peak["image"] == "map" else "")


def point_of(peak: pd.Series) -> str:
    """Give a peak's coordinates alone. An asymmetry stands for both sides."""
    text = coordinates(peak[["x", "y", "z"]], on_both_sides=peak["image"] != "map")
    return text.removeprefix("x, y, z = ").removesuffix(" mm")
