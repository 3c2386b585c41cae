"""Whether groups differ in how they were scanned or processed, which can pass for an effect.

The logarithm of each of ``CHECKS`` is fitted with each comparison's own design, by
``model.regression`` (the sandwich error of Bell and McCaffrey, 2002). These are diagnostics, so p
is two-sided from Student's t, with no permutations and no correction. A check ``differs`` if p <
0.05 and its ratio lies beyond ``LEAST_RATIO``.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from ..cohort.normalizing import can_be_normalized
from ..cohort.scan_checks import CHECKS, smoothness_and_scale
from ..errors import warn
from ..graphs.graph import Graph
from ..measures.sides import mean_of_known, ratio
from ..model.contrasts import Contrast
from ..model.regression import ALPHA, Design, Fit, fit
from ..model.study import Study

COLUMNS = ["check", "contrast", "ratio", "t", "p", "differs"]

LEAST_RATIO = 1.02

LEAST_UNAFFECTED = 0.25
"""Of the graph: what must lie away from the foci, for the checks to be taken there."""
_MOST_PEOPLE = 400
_BESIDE_GAIN = 0.05
"""Of an effect's energy: what a mere gain may leave unexplained."""
_BLIND_TO_SCALE = (
    "li",
    "li_uncorrected",
    "seed_li",
    "abs_li",
    "homotopy",
    "fraction",
    "conventional_li",
)
_BLIND_TO_DETAIL = ("level", "level_difference")


def table_of_checks(
    measures: Mapping[str, np.ndarray],
    study: Study,
    without_effect: Callable[[Contrast], pd.DataFrame | None],
) -> pd.DataFrame:
    """Put each check through each comparison: ``checks.tsv``.

    A disease changes a map's smoothness and scale too. So where one of them differs, the smaller
    of that difference and the one that is left ``without_effect`` is given.
    """
    values = study.by_cell(np.hstack([measures[f"check/{name}"][:, 0] for name in CHECKS]))
    tables = []
    for contrast in (c for c in study.contrasts if c.kind != "mean"):
        table = _test_checks(contrast.design, contrast.response(values), list(CHECKS))
        is_open = table["differs"] & table.index.isin(["smoothness", "scale"])
        if is_open.any() and (rest := without_effect(contrast)) is not None:
            for name in table.index[is_open].intersection(rest.index):
                whole, left = (np.log(checks.loc[name, "ratio"]) for checks in (table, rest))
                if whole * left < 0:
                    table.loc[name] = 1.0, 0.0, 1.0, False
                elif abs(left) < abs(whole) or not rest.loc[name, "differs"]:
                    table.loc[name] = rest.loc[name]
        tables.append(table.reset_index().assign(contrast=contrast.name)[COLUMNS])
        if len(differing := tables[-1][table["differs"].to_numpy(bool)]):
            named = differences(differing)
            warn(f"The maps in the contrast '{contrast.name}' also differ in {named}.")
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)


def checks_without_effect(
    graph: Graph,
    maps: np.ndarray,
    study: Study,
    contrast: Contrast,
    unaffected: np.ndarray,
    mask: np.ndarray,
) -> pd.DataFrame:
    """Compare the smoothness of the model's residuals, and the scale of the maps, off the foci.

    If the foci leave too little of the ``mask``, all of it serves. The scale differs only if what
    is left of the effect there is little but that gain.
    """
    is_local = (unaffected & mask).sum() >= LEAST_UNAFFECTED * mask.sum()
    inside, step = mask & unaffected if is_local else mask, -(-len(contrast.people) // _MOST_PEOPLE)
    # Every group keeps its share of a large cohort's sample.
    is_sampled = np.argsort(np.argsort(contrast.design.groups, kind="stable")) % step == 0
    design, people = contrast.design.among(is_sampled), contrast.people[is_sampled]
    basis = linalg.orth(design.matrix / np.maximum(np.linalg.norm(design.matrix, axis=0), 1e-300))
    room = np.sqrt(np.maximum(1 - np.square(basis).sum(axis=1, keepdims=True), 1e-9))
    response, spreads = np.zeros((len(people), 2)), np.zeros((len(people), 1))
    plain, pattern = np.zeros((len(people), mask.sum())), np.zeros(mask.sum())
    gains, usual_gain, has_baseline = np.zeros(len(people)), 0.0, True
    for level in np.flatnonzero(contrast.level_weights).tolist():
        weight = contrast.level_weights[level]
        everywhere = np.array(
            [mean_of_known(maps[rows]) for rows in study.inputs_of(people, level)]
        )
        values = np.where(inside, everywhere, np.nan)
        centred = values - mean_of_known(values)
        residuals = (centred - basis @ (basis.T @ np.nan_to_num(centred))) / room
        scales = smoothness_and_scale(graph, values)[:, 1]
        response += weight * np.transpose([smoothness_and_scale(graph, residuals)[:, 0], scales])
        filled = np.where(np.isnan(everywhere), mean_of_known(everywhere), everywhere)[:, mask]
        spread = np.maximum(filled[:, inside[mask]].std(axis=1), 1e-300)
        spreads[:, 0] += weight * (np.log(spread) - scales)
        plain += weight * filled
        gains += weight * np.exp(scales)
        # A gain scales one pattern, which all conditions share.
        pattern += filled.mean(axis=0)
        usual_gain += float(mean_of_known(np.exp(scales)))
        has_baseline &= can_be_normalized(filled)
    whole, rest = fit(design, plain), fit(design, plain - np.outer(gains / usual_gain, pattern))
    # A gain widens a map's spread as much as its RMS, and a shift leaves the spread as it is.
    relative, scale = fit(design, spreads), fit(design, response[:, 1:])
    is_shift = relative.p[0] < ALPHA and ratio(relative.effect, scale.effect)[0] < -0.5
    # Without a baseline, a gain scales the foci and little else, so it is judged there too.
    is_other_pattern = not has_baseline and _share_left(whole, rest, slice(None)) > 0.5
    if is_shift or is_other_pattern or _share_left(whole, rest, inside[mask]) > _BESIDE_GAIN:
        response[:, 1] = 0
    return _test_checks(design, response, ["smoothness", "scale"])


def _share_left(whole: Fit, rest: Fit, vertices: np.ndarray | slice) -> float:
    """Give the share of an effect's energy that is left in ``rest``, beyond noise."""
    # Twice the noise's energy, since a smooth map has few independent values.
    left = np.nansum(rest.effect[vertices] ** 2) - 2 * np.nansum(rest.error[vertices] ** 2)
    return float(ratio(left, np.nansum(whole.effect[vertices] ** 2)))


def _test_checks(design: Design, response: np.ndarray, names: list[str]) -> pd.DataFrame:
    # A voxel size may be the same within each group, and must still get a t.
    fitted = fit(design, response + 1e-4 * np.sin(np.arange(len(response)) ** 2)[:, None])
    change = fitted.effect * design.step
    is_noticeable = np.abs(change) > 1e-3
    columns = {
        "ratio": np.exp(change).round(3),
        "t": np.where(is_noticeable, fitted.t, 0),
        "p": np.where(is_noticeable, fitted.p, 1),
        "differs": (fitted.p < ALPHA) & (np.abs(change) > np.log(LEAST_RATIO)),
    }
    return pd.DataFrame(columns, pd.Index(names, name="check"))[np.isfinite(fitted.t)]


def differences(checks: pd.DataFrame) -> str:
    """Name some rows of the table, such as ``smoothness (+12 %)``."""
    return named_ratios(checks.set_index("check")["ratio"])


def named_ratios(ratios: pd.Series) -> str:
    named = [f"{CHECKS[name]} ({100 * (ratio - 1):+.0f} %)" for name, ratio in ratios.items()]
    return " and ".join(named).replace("-", "−")


def could_explain(measure: str, has_one_mask: bool) -> Sequence[str]:
    """List the checks in which a difference can cause one in a measure, level or image."""
    blind = []
    if has_one_mask:
        blind.append("coverage")
    if measure in _BLIND_TO_SCALE:
        blind.append("scale")
    if measure in _BLIND_TO_DETAIL:
        blind += ["smoothness", "voxel_size"]
    return [name for name in CHECKS if name not in blind]
