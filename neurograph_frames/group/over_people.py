"""Event curves and network shares, averaged over each participant's runs and then over people."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..stats.events import mean_with_uncertainty
from .summaries import mean_of_known

Tables = Sequence[tuple[str, pd.DataFrame]]
"""Each run's participant and table."""


def event_curves(tables: Tables) -> pd.DataFrame:
    """Runs of another TR are interpolated to the lags of the first participant's."""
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


def network_means(tables: Tables) -> pd.DataFrame:
    keys = ["network", "band"]
    runs = pd.concat(table.assign(source=person) for person, table in tables)
    groups = runs.groupby(["source", *keys], sort=False).mean().groupby(keys, sort=False)
    return pd.concat([groups.size().rename("n"), groups.mean()], axis=1).reset_index()


AVERAGES = {"eventlocked": event_curves, "networks": network_means}
