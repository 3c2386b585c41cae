"""Whether one wavelength describes an effect. The sentence and the figure both ask here."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..graphs.graph import Graph
from ..graphs.wavelengths import modes_longer_than
from ..inference.foci import WIDESPREAD
from ..model.regression import ALPHA

_FEWEST_MODES = 10


@dataclass(frozen=True)
class EffectShape:
    """How an effect is unlike a single patch. At most one of these is set."""

    peaks: list[float] = field(default_factory=list)
    """The spectrum's two scales, if one wavelength would describe neither."""
    covered: float | None = None
    """The share of the anatomy that its foci cover, if they are widespread."""
    has_dip: bool = False
    """There may be two scales, but too few modes lie between them to be sure."""
    is_shifted: bool = False
    """The whole map differs, and a focus cannot be told from that."""


def effect_shape(
    effect: pd.Series, spectrum: pd.DataFrame, foci: pd.DataFrame, graph: Graph
) -> EffectShape:
    """Judge one contrast by its rows of the tables of effects, scales and foci."""
    if pd.isna(effect["wavelength_mm"]) or effect["basis"] == "focus":
        return EffectShape()
    if peaks := two_peaks(spectrum, graph):
        return EffectShape(peaks=peaks)
    significant = significant_map_foci(foci)
    if len(significant):
        covered = significant["size"].sum() / graph.anatomy.sizes.sum()
        if covered > WIDESPREAD:
            return EffectShape(covered=covered)
    if len(foci) and foci.loc[foci["image"] == "map", "size"].head(1).isna().any():
        return EffectShape(is_shifted=True)
    return EffectShape(has_dip=bool(two_peaks(spectrum, graph, fewest_modes=0)))


def significant_map_foci(foci: pd.DataFrame) -> pd.DataFrame:
    """Keep the foci of the map that are findings, and stand out from the rest of it."""
    if foci.empty:
        return foci
    return foci[(foci["image"] == "map") & (foci["p_study"] < ALPHA) & foci["size"].notna()]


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
