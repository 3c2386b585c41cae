"""The few maps of an analysis that its report draws and describes."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..measures.bands import band_centres
from ..measures.sides import smooth_to_scale
from ..results.result import Result
from ..settings import FILTER_SETTINGS
from ..spectral.filtering import reconstruct

_MOST_MAPS_DRAWN = 3


@dataclass
class ShownMap:
    """One map of an input, or one whole time series."""

    result: Result
    item: dict[str, Any]
    volume: int
    rows: pd.DataFrame | None
    """Its part of the laterality table."""
    _smoothed: dict[int, np.ndarray] = field(default_factory=dict)

    @property
    def stem(self) -> str:
        return str(self.item["source"]["stem"])

    @property
    def name(self) -> str:
        details = self.item["details"]
        if details["signal_type"] == "timeseries" or details["n_volumes"] == 1:
            return self.stem
        names = details["volume_names"]
        return f"{self.stem}, {names[self.volume] if names else f'volume {self.volume}'}"

    @property
    def units(self) -> str:
        is_divided = self.item["source"].get("reference_region")
        return "SUVR" if is_divided else str(self.item["details"].get("units") or "")

    @property
    def leading_band(self) -> int:
        """The one whose sides differ most."""
        if self.rows is None or self.rows["li"].isna().all():
            return 1
        return int(self.rows["band"][self.rows["li"].abs().idxmax()])

    @cached_property
    def laterality(self) -> np.ndarray | None:
        if self.result.graph.anatomy.positions is None:
            return None
        return self.result.band_maps(self.stem, "laterality", self.volume)

    def smooth_laterality(self, band: int) -> np.ndarray:
        """Smooth one band's image, from 1, to its scale."""
        assert self.laterality is not None
        if band not in self._smoothed:
            image, centre = self.laterality[:, [band - 1]], self._centres[band - 1]
            self._smoothed[band] = smooth_to_scale(self.result.graph, image, centre)[:, 0]
        return self._smoothed[band]

    @cached_property
    def _centres(self) -> np.ndarray:
        return band_centres(self.result.bands.frame, self.result.energy.collapsed())

    def input_values(self) -> np.ndarray | None:
        """Rebuild the input on the graph from its bands. Of a time series, give its mean."""
        kind, result = self.item["details"]["signal_type"], self.result
        bands = result.band_maps(self.stem, "map", self.volume, first=0)
        if bands is None or kind == "seeds":
            return None
        if kind == "timeseries":
            return bands[:, 0]
        if result.settings.maps == "additive":
            return np.asarray(bands.sum(axis=1))
        values, covered = bands[:, 0].copy(), np.isfinite(bands).all(axis=1)
        part, coefficients = result.graph.restrict(covered), bands[covered, 1:].T[..., None]
        options = {name: getattr(result.settings, name) for name in FILTER_SETTINGS}
        values[covered] += reconstruct(part, result.bands.frame, coefficients, **options)[:, 0]
        return values


def shown_maps(result: Result, table: pd.DataFrame | None) -> list[ShownMap]:
    """Choose all the maps if they are few, else those whose sides differ most."""
    items = {item["source"]["stem"]: item for item in result.record.inputs}
    if table is None:
        return [ShownMap(result, item, 0, None) for item in items.values()][:_MOST_MAPS_DRAWN]
    keys = [table["source"], table["volume"].fillna(0).astype(int)]
    maps = [
        ShownMap(result, items[s], volume, rows)
        for (s, volume), rows in table.groupby(keys, sort=False)
    ]
    if len(maps) > _MOST_MAPS_DRAWN:
        strength = table["li"].abs().groupby(keys, sort=False).mean()
        maps = [
            maps[number] for number in np.argsort(-strength.fillna(0).to_numpy(), kind="stable")
        ]
    return maps[:_MOST_MAPS_DRAWN]
