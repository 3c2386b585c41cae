"""Tables of the measures and levels, and their tests by region and band."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from ..stats.levels import LEVELS
from ..stats.measures import MEASURES
from ..stats.sides import mean_of_known, ratio
from .extremes import plain_extremes
from .model import Contrast, joint_tests
from .permutation import lowered
from .regions import scope_of
from .regression import second_t
from .repeats import reliability
from .skew import strength_without_skew
from .testing import Tested, Testing

COLUMNS = ["measure", "contrast", "region", "band", "n", "effect", "ci_low", "ci_high", "t"]
COLUMNS += ["p", "p_fwe", "df", "d"]


def table_by_person(testing: Testing, names: Iterable[str]) -> pd.DataFrame:
    """List each person's measures or levels: ``measures.tsv`` or ``levels.tsv``."""
    measured, levels, within = testing.measured, testing.study.levels, testing.study.model.within
    values = {name: testing.by_cell(name).ravel() for name in names if name in measured.measures}
    shape = *levels.shape, *measured.measures[next(iter(values))].shape[1:]
    person, level, region, band = np.indices(shape).reshape(4, -1)
    columns = {"participant_id": levels.index[person]}
    columns |= {within: levels.columns[level]} if within else {}
    columns |= {"region": np.array(measured.regions)[region]}
    columns |= {"band": band + 1} if shape[-1] > 1 else {}
    return pd.DataFrame(columns | values)[levels.to_numpy()[person, level]].reset_index(drop=True)


def table_of_tests(testing: Testing) -> pd.DataFrame:
    """Test each measure in every contrast, region and band: ``tests.tsv``."""
    measured, tables = testing.measured, list[pd.DataFrame]()
    for name, measure in MEASURES.items():
        if measure.for_tests is None or (measured.repeats and measure.parts is None):
            continue
        values = [
            testing.quotients(*(testing.by_cell(f"{m}{part}/{name}") for part in ("top", "bottom")))
            if measured.repeats
            else measure.for_tests(testing.by_cell(m + name))
            for m in ("", "reflected/")
            if m + name in measured.measures
        ]
        contrasts = [c for c in testing.study.contrasts if measure.is_signed or c.kind != "mean"]
        tables += _tests(testing, name, values, contrasts, measure.is_signed)
    return _joined(tables)


def table_of_level_tests(testing: Testing) -> pd.DataFrame:
    """Test each level in every contrast and region: ``level_tests.tsv``."""
    tables: list[pd.DataFrame] = []
    for name, level in LEVELS.items():
        keys = [key for key in (name, f"reflected/{name}") if key in testing.measured.measures]
        values = list(map(testing.by_cell, keys))
        # Repeats cannot take the noise out of a threshold, and noise pulls that index towards 0.
        is_noisy = name == "conventional_li" and testing.measured.repeats
        contrasts = [c for c in testing.study.contrasts if c.kind == "mean" or not is_noisy]
        tables += _tests(testing, name, values, contrasts, level.is_sided)
    return _joined(tables).drop(columns="band")


def table_of_repeats(testing: Testing) -> pd.DataFrame:
    """Give each band's share of noise, and each measure's reliability: ``repeats.tsv``."""
    measured, within, tables = testing.measured, testing.study.model.within, []
    whole = {name: values[:, 0] for name, values in measured.measures.items()}
    for level in testing.study.levels.columns:
        sets = [
            s for s in measured.repeats if len(s) > 1 and testing.study.cells[s[0][0]][1] == level
        ]
        if rows := [row for repeats in sets for one in repeats for row in one]:
            kept = ratio(
                whole["energy"][rows].sum(axis=0), whole["single/energy"][rows].sum(axis=0)
            )
            columns: dict[str, object] = {within: level} if within else {}
            columns |= {"band": np.arange(measured.n_bands) + 1, "noise_share": 1 - kept}
            for name in (name for name, measure in MEASURES.items() if measure.for_tests):
                columns[f"reliability_{name}"] = reliability(whole[f"single/{name}"], sets)
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    if not tables:
        return pd.DataFrame(columns=COLUMNS)
    table = pd.concat(tables, ignore_index=True)
    return table[[*COLUMNS, *(name for name in table if name not in COLUMNS)]]


def _tests(
    testing: Testing,
    name: str,
    values: list[np.ndarray],
    contrasts: Sequence[Contrast],
    is_sided: bool,
) -> Iterator[pd.DataFrame]:
    if not (values and testing.study.model.asks_for(name)):
        return
    regions, draws = np.array(testing.measured.regions), testing.draws
    n_bands = values[0].shape[2] // len(regions)
    places = {
        "region": regions.repeat(n_bands),
        "band": np.tile(np.arange(n_bands) + 1, len(regions)),
    }
    scopes = np.array(list(map(scope_of, places["region"])))

    def rows(
        label: str, tested: Tested, observed: np.ndarray, null: Iterable[np.ndarray]
    ) -> pd.DataFrame:
        """The whole graph, the networks and the parcels are three families."""
        contrast = tested.contrast
        insides, counts, maxima = [scopes == s for s in dict.fromkeys(scopes)], 0 * observed, []
        for block in null:
            counts += (block >= lowered(observed)).sum(axis=0)
            maxima.append([block[:, inside].max(axis=1) for inside in insides])
        p = np.maximum(draws.p_values(counts), contrast.least_p)
        table = pd.DataFrame({"measure": name, "contrast": label, **places, "p": p})
        question, parts = testing.question(contrast, name, is_sided), []
        for inside, largest in zip(insides, np.hstack(maxima), strict=True):
            family = testing.family(contrast, largest, testing.largest_agreed(tested, inside))
            asked = question if np.isfinite(observed[inside]).any() else None
            parts.append(
                table[inside].assign(**testing.families.add(asked, family, observed[inside]))
            )
        return pd.concat(parts).sort_index()

    done = {c.name: tested for c in contrasts if (tested := testing.test(c, values))}
    for label, tested in done.items():
        observed = _strength(tested, values[0], n_bands)
        table = rows(label, tested, observed, draws.strengths(tested.fit))
        table = table.assign(**tested.fit.columns())
        if tested.second is not None:
            table["t_volume_mirror"] = second_t(tested.fit, tested.second)
        if n_bands > 1:
            table.loc[: n_bands - 1, "p_bands"] = _between_bands(testing, tested, values, n_bands)
        yield table
    for label, pairs in joint_tests(testing.study.model, contrasts).items():
        if compared := [done[pair.name] for pair in pairs if pair.name in done]:
            fits, least = [c.fit for c in compared], min(compared, key=lambda c: c.contrast.least_p)
            f = np.mean([np.square(one.t) for one in fits], axis=0)
            null = (
                np.square(b).mean(axis=0) for b in zip(*map(draws.strengths, fits), strict=True)
            )
            people = np.unique(np.concatenate([pair.people for pair in pairs]))
            n = np.isfinite(values[0][people]).any(axis=1).sum(axis=0)
            yield rows(label, least, f, null).assign(f=f, n=n)


def _strength(tested: Tested, values: np.ndarray, n_bands: int) -> np.ndarray:
    """Give the |t| that meets the draws. Under the null, means and changes have no skew."""
    given = tested.contrast.with_data(values)
    if given is None or tested.contrast.kind in ("mean", "within"):
        return np.asarray(np.abs(tested.t))
    return strength_without_skew(tested.t, *given[:2], n_bands)


def _between_bands(
    testing: Testing, tested: Tested, values: list[np.ndarray], n_bands: int
) -> np.ndarray:
    """Test whether each band's effect on the whole graph differs from the mean of the bands'."""
    whole = [own[..., :n_bands] for own in values]
    apart = [own - mean_of_known(np.moveaxis(own, 2, 0))[..., None] for own in whole]
    if (found := testing.test(tested.contrast, apart)) is None:
        return np.full(n_bands, np.nan)
    largest = plain_extremes(testing.draws, found.fit).largest
    return testing.family(tested.contrast, largest).p_fwe(np.abs(found.t))
