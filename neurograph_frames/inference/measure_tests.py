"""Tables of the measures and levels, and their tests by region and band.

Each measure is fitted by ``model.regression``, on the scale that ``Measure.for_tests`` gives, with
one test for each region and band. The statistic is |t|, lowered for skew in comparisons between
people (see ``skew``). ``p`` comes from sign flips of the null model's residuals, and ``p_fwe`` from
the maximum over the bands and regions of one measure and contrast; the whole graph, the networks
and the parcels are separate families.

Three or more groups or conditions also get a joint test, whose statistic ``f`` is the mean t² of
all pairs. ``p_bands`` tests each band's effect against the mean of the bands', by max-t.

References
----------
Nichols and Holmes (2002). Nonparametric permutation tests for functional neuroimaging: a
    primer with examples. Human Brain Mapping 15, 1–25.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..cohort.confinement import ALONE, CONFINED
from ..cohort.regions import WHOLE, network_region, scope_of
from ..cohort.repeats import reliability
from ..errors import held_warnings
from ..graphs.graph import Graph
from ..measures.band_measures import MEASURES, SIDED
from ..measures.levels import LEVELS, SEED_LI
from ..measures.sides import mean_of_known, ratio, weaker
from ..model.contrasts import Contrast, joint_tests
from ..model.regression import second_t
from .maxima import plain_maxima
from .permutation import tie_threshold
from .registration import needs_margin, table_margins
from .skew import skew_corrected_t
from .testing import Tested, Testing

COLUMNS = ["measure", "contrast", "region", "band", "n", "effect", "ci_low", "ci_high", "t"]
COLUMNS += ["p", "p_fwe", "df", "d"]


def table_by_person(testing: Testing, names: Iterable[str]) -> pd.DataFrame:
    """List each person's measures or levels: ``measures.tsv`` or ``levels.tsv``."""
    measured, levels, within = testing.measured, testing.study.levels, testing.study.model.within
    values = {name: testing.by_cell(name).ravel() for name in names if name in measured.measures}
    for name in [name for name in values if f"reflected/{name}" in measured.measures]:
        on_mesh, reflected = values[name], testing.by_cell(f"reflected/{name}").ravel()
        values[name] = weaker(on_mesh, reflected)
        if name not in SIDED or MEASURES[name].is_signed:
            values |= {f"{name}_mesh_mirror": on_mesh, f"{name}_volume_mirror": reflected}
        if name == "li":
            values["abs_li"] = np.abs(values[name])
    shape = *levels.shape, *measured.measures[next(iter(values))].shape[1:]
    person, level, region, band = np.indices(shape).reshape(4, -1)
    columns = {"participant_id": levels.index[person]}
    if within:
        columns[within] = levels.columns[level]
    columns |= {"region": np.array(measured.regions)[region]}
    if shape[-1] > 1:
        columns["band"] = band + 1
    return pd.DataFrame(columns | values)[levels.to_numpy()[person, level]].reset_index(drop=True)


def table_of_tests(testing: Testing, graph: Graph) -> pd.DataFrame:
    """Test each measure in every contrast, region and band: ``tests.tsv``."""
    measured, model, tables = testing.measured, testing.study.model, list[pd.DataFrame]()
    has_mirror = any(facts.is_corrected for facts in measured.inputs)
    is_tested = np.repeat(np.array(measured.regions) == WHOLE, measured.n_bands)
    if CONFINED in measured.measures:
        is_tested = measured.measures[CONFINED].mean(axis=0).ravel() > 0.5
    for name, measure in MEASURES.items():
        to_scale, is_asked = measure.for_tests, model.asks_for(name)
        if name == "li_uncorrected" and not has_mirror:
            # The anatomy's asymmetry is everyone's, and so drops out of a comparison.
            to_scale, is_asked = np.asarray, model.asks_for("li")
        if to_scale is None or not is_asked or (measured.repeats and measure.parts is None):
            continue
        values = [
            testing.quotients(*(testing.by_cell(f"{m}{part}/{name}") for part in ("top", "bottom")))
            if measured.repeats
            else to_scale(testing.by_cell(m + name))
            for m in ("", "reflected/")
            if m + name in measured.measures
        ]
        values = [np.where(is_tested, by_mirror, np.nan) for by_mirror in values]
        contrasts = [c for c in testing.study.contrasts if measure.is_signed or c.kind != "mean"]
        tests = _fit_contrasts(testing, graph, name, values, contrasts, measure.is_signed)
        if ALONE + name in measured.measures:
            alone = to_scale(testing.by_cell(ALONE + name))
            tests = [_confirmed_by_region(testing, tested, alone) for tested in tests]
        tables += _permutation_tests(
            testing, name, values, tests, measure.is_signed, measured.regions
        )
    return _concatenated([*tables, *_seed_tests(testing, graph)])


def table_of_level_tests(testing: Testing, graph: Graph) -> pd.DataFrame:
    """Test each level in every contrast and region: ``level_tests.tsv``."""
    measured, tables = testing.measured, list[pd.DataFrame]()
    for name, level in LEVELS.items():
        keys = [key for key in (name, f"reflected/{name}") if key in measured.measures]
        if not (keys and testing.study.model.asks_for(name)):
            continue
        values = list(map(testing.by_cell, keys))
        # Repeats cannot take the noise out of a threshold, and noise pulls that index towards 0.
        is_noisy = name == "conventional_li" and measured.repeats
        contrasts = [c for c in testing.study.contrasts if c.kind == "mean" or not is_noisy]
        tests = _fit_contrasts(testing, graph, name, values, contrasts, level.is_sided)
        tables += _permutation_tests(testing, name, values, tests, level.is_sided, measured.regions)
    return _concatenated(tables).drop(columns="band")


def table_of_repeats(testing: Testing) -> pd.DataFrame:
    """Give each band's share of noise, and each measure's reliability: ``repeats.tsv``."""
    measured, within, tables = testing.measured, testing.study.model.within, []
    whole = {name: values[:, 0] for name, values in measured.measures.items()}
    for level in testing.study.levels.columns:
        sets = [
            s for s in measured.repeats if len(s) > 1 and testing.study.cells[s[0][0]][1] == level
        ]
        rows = [row for repeats in sets for repeat in repeats for row in repeat]
        if rows:
            kept = ratio(
                whole["energy"][rows].sum(axis=0), whole["single/energy"][rows].sum(axis=0)
            )
            columns: dict[str, object] = {within: level} if within else {}
            columns |= {"band": np.arange(measured.n_bands) + 1, "noise_share": 1 - kept}
            for name in (name for name, measure in MEASURES.items() if measure.for_tests):
                columns[f"reliability_{name}"] = reliability(whole[f"single/{name}"], sets)
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _concatenated(tables: list[pd.DataFrame]) -> pd.DataFrame:
    if not tables:
        return pd.DataFrame(columns=COLUMNS)
    table = pd.concat(tables, ignore_index=True)
    return table[[*COLUMNS, *(name for name in table if name not in COLUMNS)]]


def _seed_tests(testing: Testing, graph: Graph) -> Iterator[pd.DataFrame]:
    """Test the mean LI of each network's seed pairs."""
    runs = {
        number: pd.DataFrame(facts.tables["networks"]).set_index(["network", "band"])["li"]
        for number, facts in enumerate(testing.measured.inputs)
        if "networks" in facts.tables
    }
    if not (runs and testing.study.model.asks_for(SEED_LI)):
        return
    table = pd.DataFrame(
        runs, columns=range(len(testing.measured.inputs)), dtype=float
    ).sort_index()
    # Seeds that name no network are tested as the whole graph's LI.
    if len(table := table.drop(index=WHOLE, errors="ignore")):
        networks = list(map(network_region, table.index.unique("network")))
        values = [testing.study.by_cell(table.to_numpy().T)]
        tests = _fit_contrasts(
            testing, graph, SEED_LI, values, testing.study.contrasts, is_sided=True
        )
        yield from _permutation_tests(
            testing, SEED_LI, values, tests, is_sided=True, region_names=networks
        )


def _fit_contrasts(
    testing: Testing,
    graph: Graph,
    name: str,
    values: list[np.ndarray],
    contrasts: Sequence[Contrast],
    is_sided: bool,
) -> list[Tested]:
    """Fit each contrast. A mean side needs a valid mirror, and on a mesh a margin or a second."""
    measured = testing.measured
    if is_sided and not all(facts.is_corrected for facts in measured.inputs) and name != "li":
        contrasts = [contrast for contrast in contrasts if contrast.kind != "mean"]
    tests = [tested for contrast in contrasts if (tested := testing.test(contrast, values))]
    if tests and is_sided and needs_margin(graph, measured):
        margin = table_margins(graph, measured, name)
        return [
            replace(tested, margin=margin) if tested.contrast.kind == "mean" else tested
            for tested in tests
        ]
    return tests


def _confirmed_by_region(testing: Testing, tested: Tested, alone: np.ndarray) -> Tested:
    """Let a region's t count only as far as the region by itself gives it."""
    with held_warnings():
        by_itself = testing.test(tested.contrast, [alone])
    ceiling = np.zeros(alone.shape[2]) if by_itself is None else by_itself.t.copy()
    whole = slice(testing.measured.n_bands)
    ceiling[whole] = tested.t[whole]
    return replace(tested, ceiling=ceiling)


def _permutation_tests(
    testing: Testing,
    name: str,
    values: list[np.ndarray],
    tests: Sequence[Tested],
    is_sided: bool,
    region_names: Sequence[str],
) -> Iterator[pd.DataFrame]:
    regions, permutations = np.array(region_names), testing.permutations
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
        insides, maxima = [scopes == s for s in dict.fromkeys(scopes)], []
        counts = 0 * observed  # NaN where nothing is tested.
        for block in null:
            counts += (block >= tie_threshold(observed)).sum(axis=0)
            maxima.append([block[:, inside].max(axis=1) for inside in insides])
        p = np.maximum(permutations.p_values(counts), contrast.least_p)
        table = pd.DataFrame({"measure": name, "contrast": label, **places, "p": p})
        question, parts = testing.question(contrast, name, is_sided), []
        for inside, largest in zip(insides, np.hstack(maxima), strict=True):
            family = testing.family(contrast, largest, testing.confirmed_maxima(tested, inside))
            asked = question if np.isfinite(observed[inside]).any() else None
            parts.append(
                table[inside].assign(**testing.families.add(asked, family, observed[inside]))
            )
        return pd.concat(parts).sort_index()

    done = {tested.contrast.name: tested for tested in tests}
    for label, tested in done.items():
        observed = _observed_statistic(tested, values[0], n_bands)
        table = rows(label, tested, observed, permutations.null_abs_t(tested.fit))
        table = table.assign(**tested.columns())
        if tested.second is not None:
            table["t_volume_mirror"] = second_t(tested.fit, tested.second)
        if n_bands > 1 and regions[0] == WHOLE:
            table.loc[: n_bands - 1, "p_bands"] = _p_between_bands(testing, tested, values, n_bands)
        yield table
    for label, pairs in joint_tests(
        testing.study.model, [tested.contrast for tested in tests]
    ).items():
        if compared := [done[pair.name] for pair in pairs if pair.name in done]:
            fits, least = [c.fit for c in compared], min(compared, key=lambda c: c.contrast.least_p)
            f = np.mean([np.square(pair.t) for pair in compared], axis=0)
            null = (
                np.square(b).mean(axis=0)
                for b in zip(*map(permutations.null_abs_t, fits), strict=True)
            )
            people = np.unique(np.concatenate([pair.people for pair in pairs]))
            n = np.isfinite(values[0][people]).any(axis=1).sum(axis=0)
            yield rows(label, least, f, null).assign(f=f, n=n)


def _observed_statistic(tested: Tested, values: np.ndarray, n_bands: int) -> np.ndarray:
    """Give the |t| to be ranked. Under the null, means and changes have no skew."""
    available = tested.contrast.with_data(values)
    if available is None or tested.contrast.kind in ("mean", "within"):
        return np.asarray(np.abs(tested.t))
    design, response, _ = available
    return skew_corrected_t(tested.t, design, response, n_bands)


def _p_between_bands(
    testing: Testing, tested: Tested, values: list[np.ndarray], n_bands: int
) -> np.ndarray:
    """Test whether each band's effect on the whole graph differs from the mean of the bands'."""
    whole = [by_mirror[..., :n_bands] for by_mirror in values]
    apart = [
        by_mirror - mean_of_known(np.moveaxis(by_mirror, 2, 0))[..., None] for by_mirror in whole
    ]
    if (centred := testing.test(tested.contrast, apart)) is None:
        return np.full(n_bands, np.nan)
    if np.any(tested.margin):
        margins = np.broadcast_to(tested.margin, tested.t.shape)[:n_bands]
        centred = replace(centred, margin=margins + mean_of_known(margins))
    largest = plain_maxima(testing.permutations, centred.fit)
    return testing.family(tested.contrast, largest).p_fwe(np.abs(centred.t))
