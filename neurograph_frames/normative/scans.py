"""People's maps, measures and covariates, a row for each, for comparing one with the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..cohort.measurements import Measurements
from ..cohort.normalizing import mean_of_map
from ..cohort.scan_checks import CHECKS
from ..measures.band_measures import MEASURES
from ..measures.levels import LEVELS
from ..measures.sides import mean_of_known

_POWERS = {"energy": 2, "level": 1, "level_difference": 1}
"""How each measure grows with the map's units."""


@dataclass(frozen=True)
class Scans:
    ids: list[str]
    maps: np.ndarray
    """(n_people, n_vertices), with NaN outside the controls' mask."""
    measures: pd.DataFrame
    """With a column for each measure, region and band. A level's band is 0."""
    checks: pd.DataFrame
    """The logarithm of each of ``CHECKS``."""
    n_maps: np.ndarray
    mask: np.ndarray | None

    @classmethod
    def of(
        cls,
        ids: Sequence[str],
        rows: Sequence[int],
        measured: Measurements,
        mask: np.ndarray | None,
        sizes: np.ndarray,
        normalize: str,
    ) -> "Scans":
        """Average each person's maps among some ``rows``. ``sizes`` are the vertices' areas."""
        members: dict[str, list[int]] = {}
        for row in rows:
            members.setdefault(ids[row], []).append(row)
        inside = np.ones(len(sizes), bool) if mask is None else mask
        maps, means = np.empty((len(members), len(sizes)), np.float32), np.ones(len(ids))
        for values, person_rows in zip(maps, members.values(), strict=True):
            masked = np.where(inside, measured.maps[person_rows, 0], np.nan)
            if normalize == "mean":
                means[person_rows] = [
                    mean_of_map(single, sizes, ids[person_rows[0]]) for single in masked
                ]
            values[:] = mean_of_known(masked / means[person_rows, None])
        columns = {}
        for name in (*(name for name, measure in MEASURES.items() if measure.for_tests), *LEVELS):
            if name not in measured.measures:
                continue
            # With repeats, a person's single maps are what a new one is comparable with.
            stored = measured.measures.get(f"single/{name}", measured.measures[name])
            scaled = stored / means[:, None, None] ** _POWERS.get(name, 0)
            for place, band in np.ndindex(*stored.shape[1:]):
                key = name, measured.regions[place], band + (name in MEASURES)
                columns[key] = scaled[:, place, band]
        checks = pd.DataFrame(
            {name: measured.measures[f"check/{name}"][:, 0, 0] for name in CHECKS}
        )
        checks["scale"] -= np.log(np.abs(means))
        owners = [ids[row] for row in rows]
        measures, checks = (
            table.iloc[list(rows)].groupby(np.array(owners), sort=False).mean()
            for table in (pd.DataFrame(columns), checks)
        )
        counts = np.array(list(map(len, members.values())))
        return cls(list(members), maps, measures, checks, counts, mask)
