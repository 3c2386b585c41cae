"""Whether groups differ in how they were scanned or processed, which can pass for an effect."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..errors import warn
from ..stats.sides import ratio
from .inputs import InputFacts, Masked
from .permutation import ALPHA
from .regression import fit
from .study import Study

CHECKS = {
    "coverage": "coverage",
    "smoothness": "smoothness",
    "voxel_size": "voxel size",
    "scale": "overall scale",
}
COLUMNS = ["check", "contrast", "ratio", "t", "p", "differs"]

LEAST_RATIO = 1.02

_VOLUMES = 16
_BLIND_TO_SCALE = ("li", "abs_li", "homotopy", "fraction", "conventional_li")
_BLIND_TO_DETAIL = ("level", "level_difference")


def measure_checks(masked: Masked, values: np.ndarray, facts: InputFacts) -> dict[str, float]:
    """Take the logarithm of each check. Smoothness is the map's RMS over that of its gradient."""
    graph, rows = masked.graph, masked.rows[:: -(-len(masked.rows) // _VOLUMES)].T.astype(float)
    edges = graph.adjacency.tocoo()
    roughness = edges.data @ np.square(rows[edges.row] - rows[edges.col]).sum(axis=1)
    found = {
        "coverage": facts.coverage["all"] or np.nan,
        "smoothness": np.sqrt(ratio(graph.mass @ np.square(rows).sum(axis=1), roughness)),
        "voxel_size": facts.voxel_size or np.nan,
        "scale": np.sqrt(np.average(np.square(values), weights=graph.mass)),
    }
    return {name: float(np.log(value if value > 0 else np.nan)) for name, value in found.items()}


def table_of_checks(measures: Mapping[str, np.ndarray], study: Study) -> pd.DataFrame:
    """Put each check through each comparison: ``checks.tsv``."""
    values = study.by_cell(np.hstack([measures[f"check/{name}"][:, 0] for name in CHECKS]))
    rows = []
    for contrast in (own for own in study.contrasts if own.kind != "mean"):
        response, design = contrast.response(values), contrast.design
        # A voxel size may be the same within each group, and must still get a t.
        found = fit(design, response + 1e-4 * np.sin(np.arange(len(response)) ** 2)[:, None])
        for name, effect, t, p in zip(CHECKS, found.effect, found.t, found.p, strict=True):
            if np.isfinite(t):
                change = effect * design.step
                differs = p < ALPHA and abs(change) > np.log(LEAST_RATIO)
                shown = (t, p) if abs(change) > 1e-3 else (0.0, 1.0)
                rows.append((name, contrast.name, round(np.exp(change), 3), *shown, differs))
    table = pd.DataFrame(rows, columns=COLUMNS)
    for name, own in table[table["differs"].astype(bool)].groupby("contrast", sort=False):
        warn(f"The maps in the contrast '{name}' also differ in {differences(own)}.")
    return table


def differences(checks: pd.DataFrame) -> str:
    """Name some rows of the table, such as ``smoothness (+12 %)``."""
    return named_ratios(checks.set_index("check")["ratio"])


def named_ratios(ratios: pd.Series) -> str:
    named = [f"{CHECKS[name]} ({100 * (ratio - 1):+.0f} %)" for name, ratio in ratios.items()]
    return " and ".join(named).replace("-", "−")


def could_explain(measure: str, has_one_mask: bool) -> Sequence[str]:
    """List the checks in which a difference can cause one in a measure, level or image."""
    blind = ["coverage"] * has_one_mask + ["scale"] * (measure in _BLIND_TO_SCALE)
    blind += ["smoothness", "voxel_size"] * (measure in _BLIND_TO_DETAIL)
    return [name for name in CHECKS if name not in blind]
