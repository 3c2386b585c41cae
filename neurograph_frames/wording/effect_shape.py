"""Whether one wavelength describes an effect. The sentence and the figure both ask here."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..graphs.graph import Graph
from ..graphs.wavelengths import modes_longer_than
from ..inference.foci import WIDESPREAD

_FEWEST_MODES = 10


@dataclass(frozen=True)
class EffectShape:
    """How an effect is unlike a single patch. At most one of these is set."""

    peaks: list[float] = field(default_factory=list)
    """The spectrum's two scales, if one wavelength would describe neither."""
    is_widespread: bool = False
    """Its extent covers much of the anatomy, or no focus stands out from the rest of the map."""
    has_dip: bool = False
    """There may be two scales, but too few modes lie between them to be sure."""


def effect_shape(
    effect: pd.Series,
    spectrum: pd.DataFrame,
    foci: pd.DataFrame,
    peaks_table: pd.DataFrame,
    graph: Graph,
) -> EffectShape:
    """Judge one contrast by its rows of the tables of effects, scales, foci and peaks."""
    if pd.isna(effect["wavelength_mm"]) or effect["basis"] == "focus":
        return EffectShape()
    if peaks := two_peaks(spectrum, graph):
        return EffectShape(peaks=peaks)
    reached = peaks_table[peaks_table["image"] == "map"] if len(peaks_table) else None
    is_wide = reached is not None and reached["size"].sum() > WIDESPREAD * graph.anatomy.sizes.sum()
    if is_wide or foci.loc[foci["image"] == "map", "size"].head(1).isna().any():
        return EffectShape(is_widespread=True)
    return EffectShape(has_dip=bool(two_peaks(spectrum, graph, fewest_modes=0)))


def two_peaks(
    spectrum: pd.DataFrame, graph: Graph, fewest_modes: float = _FEWEST_MODES
) -> list[float]:
    """Give the wavelengths of two clear peaks, if the mean one lies in a clear trough between."""
    lengths, estimates = (spectrum[name].to_numpy() for name in ("wavelength_mm", "effect_energy"))
    if np.isnan(lengths).any() or not estimates.sum() > 0:
        return []
    energy, middle = np.where(spectrum["ci_low"] > 0, estimates, 0), estimates @ np.log(lengths)
    # A coarse band of a small structure may be empty only because no mode falls in it.
    n_modes = np.diff(modes_longer_than(graph, np.sqrt(lengths[:-1] * lengths[1:])))
    for trough in np.argsort(spectrum["ci_high"].to_numpy()[1:-1]) + 1:
        peaks = [energy[:trough].argmax(), trough + 1 + energy[trough + 1 :].argmax()]
        bar = max(spectrum["ci_high"].iloc[trough], 2 * estimates[trough], energy.max() / 3)
        is_between = np.prod(np.log(lengths[peaks]) - middle / estimates.sum()) < 0
        if energy[peaks].min() > bar and is_between and n_modes[trough - 1] >= fewest_modes:
            return list(lengths[peaks])
    return []
