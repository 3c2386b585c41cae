"""Pools runs over people, who all count alike: their energy, event curves and network shares."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ..measures.events import mean_with_uncertainty
from ..measures.sides import mean_of_known
from ..spectral.chebyshev import from_angle
from ..spectral.energy import Energy, pool_energies
from .inputs import InputFacts

_WARP_POINTS = 80


def pool_people(runs: Iterable[tuple[str, Energy]]) -> tuple[Energy, pd.DataFrame]:
    """Pool the moments that participants' analyses stored. Also returns ``warps.tsv``."""
    energies: dict[str, list[Energy]] = {}
    for person, energy in runs:
        energies.setdefault(person, []).append(energy.collapsed())
    people = {person: pool_energies(of_runs) for person, of_runs in energies.items()}
    cohort = pool_energies(list(people.values()))
    summed = cohort.collapsed()
    grid = from_angle(np.geomspace(2e-3, np.pi, _WARP_POINTS), cohort.lmax)
    reference = {
        "warp_to_cohort": summed.cumulative(grid),
        "warp_to_spectrum": summed.white_noise.cumulative(grid),
    }
    curves = {person: energy.cumulative(grid) for person, energy in people.items()}
    warps = pd.concat(
        pd.DataFrame(
            {"participant_id": person, "eigenvalue": grid, "cumulative_energy": curve}
        ).assign(**{name: np.abs(curve - other).max() for name, other in reference.items()})
        for person, curve in curves.items()
    )
    return cohort, warps


def averaged_tables(people: Sequence[str], inputs: Sequence[InputFacts]) -> dict[str, pd.DataFrame]:
    """Average event curves and network shares over each person's runs, and then over people."""
    tables = {}
    for name, average in ("eventlocked", _event_curves), ("networks", _network_means):
        pairs = zip(people, inputs, strict=True)
        if runs := [
            (p, pd.DataFrame(facts.tables[name])) for p, facts in pairs if name in facts.tables
        ]:
            tables[name] = average(runs)
    return tables


def _event_curves(tables: Sequence[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    """Average curves. Runs of another TR are interpolated to the first participant's lags."""
    curves: dict[tuple[str, int], dict[str, list[np.ndarray]]] = {}
    lags = np.unique(min(tables, key=lambda item: item[0])[1]["lag"])
    for person, table in tables:
        for (trial_type, band), rows in table.groupby(["trial_type", "band"]):
            curve = np.interp(lags, rows["lag"], rows["change"], np.nan, np.nan)
            curves.setdefault((trial_type, band), {}).setdefault(person, []).append(curve)
    return pd.concat(
        pd.DataFrame(
            {"trial_type": trial_type, "band": band, "lag": lags}
            | mean_with_uncertainty(
                np.ma.masked_invalid([mean_of_known(np.array(runs)) for runs in by_person.values()])
            )
        )
        for (trial_type, band), by_person in sorted(curves.items())
    )


def _network_means(tables: Sequence[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    keys = ["network", "band"]
    runs = pd.concat(table.assign(source=person) for person, table in tables)
    groups = runs.groupby(["source", *keys], sort=False).mean().groupby(keys, sort=False)
    return pd.concat([groups.size().rename("n"), groups.mean()], axis=1).reset_index()
