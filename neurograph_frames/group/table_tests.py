"""Tests of the measures, by region and band."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..errors import warn
from ..stats.measures import MEASURES
from .measuring import Measurements
from .model import Contrast, Design
from .permutation import Draws, fit, lowered
from .study import Study

COLUMNS = ["measure", "contrast", "region", "band", "n", "effect", "ci_low", "ci_high", "t"]
COLUMNS += ["p", "p_fwe"]

_DRAWS_AT_ONCE = 500


def table_of_measures(measured: Measurements, study: Study) -> pd.DataFrame:
    """List each person's measures, averaged over repeats: ``measures.tsv``."""
    levels, within = study.levels, study.model.within
    shape = *levels.shape, len(measured.regions), measured.n_bands
    person, level, region, band = np.indices(shape).reshape(4, -1)
    columns = {"participant_id": levels.index[person]}
    columns |= {within: levels.columns[level]} if within else {}
    columns |= {"region": np.array(measured.regions)[region], "band": band + 1}
    columns |= {name: _by_cell(measured, study, name).ravel() for name in measured.measures}
    return pd.DataFrame(columns)[levels.to_numpy()[person, level]].reset_index(drop=True)


def table_of_tests(measured: Measurements, study: Study, seed: int) -> pd.DataFrame:
    """Test each measure in every contrast, region and band: ``tests.tsv``."""
    tables = list(_tables(measured, study, seed))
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


def _by_cell(measured: Measurements, study: Study, name: str) -> np.ndarray:
    return study.by_cell(measured.measures[name].reshape(len(measured.inputs), -1))


def _tables(measured: Measurements, study: Study, seed: int) -> Iterator[pd.DataFrame]:
    region, band = np.indices((len(measured.regions), measured.n_bands)).reshape(2, -1)
    places = {"region": np.array(measured.regions)[region], "band": band + 1}
    for name, measure in MEASURES.items():
        if measure.for_tests is None or name not in measured.measures:
            continue
        values = measure.for_tests(_by_cell(measured, study, name))
        for contrast in study.contrasts:
            if (measure.is_signed or contrast.kind != "mean") and (
                given := with_data(contrast, values)
            ):
                found = permutation_test(*given, study.model.permutations, seed)
                yield pd.DataFrame({"measure": name, "contrast": contrast.name} | places | found)
