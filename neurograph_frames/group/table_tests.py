"""Tests of the measures, by region and band."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..errors import warn
from .cohort import Cohort
from .measures import MEASURES
from .model import Contrast, Design
from .permutation import Draws, fit, lowered

COLUMNS = [
    "measure",
    "contrast",
    "region",
    "band",
    "n",
    "effect",
    "ci_low",
    "ci_high",
    "t",
    "p",
    "p_fwe",
]

_DRAWS_AT_ONCE = 500


def table_of_tests(
    cohort: Cohort, contrasts: Sequence[Contrast], count: int, seed: int
) -> pd.DataFrame:
    tables = list(_tables(cohort, contrasts, count, seed))
    return (
        pd.concat(tables, ignore_index=True)[COLUMNS] if tables else pd.DataFrame(columns=COLUMNS)
    )


def permutation_test(
    design: Design, response: np.ndarray, count: int, seed: int
) -> dict[str, np.ndarray]:
    """``p_fwe`` covers all columns of ``response``; ``p`` comes from the same draws."""
    found, draws = fit(design, response), Draws(design, count, seed)
    observed, p = np.abs(found.t), np.full(response.shape[1], np.nan)
    n_as_large, maxima = np.zeros(found.tested.sum()), []
    for start in range(0, len(draws), _DRAWS_AT_ONCE):
        null = np.abs(found.null_t(draws.bases(slice(start, start + _DRAWS_AT_ONCE))))
        n_as_large += (null >= lowered(observed[found.tested])).sum(axis=0)
        maxima.append(null.max(axis=1, initial=0))
    p[found.tested] = draws.p_values(n_as_large)
    low, high = found.interval()
    return {
        "n": found.n,
        "effect": found.effect,
        "ci_low": low,
        "ci_high": high,
        "t": found.t,
        "p": p,
        "p_fwe": draws.corrected(observed, np.concatenate(maxima)),
    }


def with_data(contrast: Contrast, values: np.ndarray) -> tuple[Design, np.ndarray] | None:
    """The design and response of those who have any value; None if they are too few."""
    response = contrast.response(values)
    rows = np.isfinite(response).any(axis=1)
    design = contrast.design.among(rows)
    if design.flaw() or design.tests_mean != contrast.design.tests_mean:
        if rows.any():
            warn(f"Too few participants have values for some tests of '{contrast.name}'.")
        return None
    return design, response if rows.all() else response[rows]


def _tables(
    cohort: Cohort, contrasts: Sequence[Contrast], count: int, seed: int
) -> Iterator[pd.DataFrame]:
    region, band = np.indices((len(cohort.regions), cohort.n_bands)).reshape(2, -1)
    places = {"region": np.array(cohort.regions)[region], "band": band + 1}
    for name, measure in MEASURES.items():
        if measure.for_tests is None:
            continue
        values = measure.for_tests(cohort.measure(name))
        for contrast in contrasts:
            if (measure.is_signed or contrast.kind != "mean") and (
                given := with_data(contrast, values)
            ):
                labels = {"measure": name, "contrast": contrast.name}
                yield pd.DataFrame(labels | places | permutation_test(*given, count, seed))
