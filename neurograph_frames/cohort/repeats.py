"""Statistics of independent repeats of a map: measures without their noise, and reliability."""

import numpy as np
import pandas as pd

from ..measures.sides import mean_of_known, ratio
from ..model.study import RepeatSets

_LEAST_SIGNAL = 2
"""Standard errors above 0 that a group's denominator needs, before a quotient is tested."""


def quotients(top: np.ndarray, bottom: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Give each person (first axis) a value, such that a group's mean is its quotient of means.

    One person's denominator can be near 0 or below, and dividing by it would bring the noise
    back. So each gets the group's quotient, plus what they add to it to first order.
    """
    bottom = np.where(np.isnan(top), np.nan, bottom)
    values = np.full_like(top, np.nan)
    for group in np.unique(groups):
        above, below = top[groups == group], bottom[groups == group]
        mean, count = mean_of_known(below), np.isfinite(below).sum(axis=0)
        error = np.sqrt(ratio(mean_of_known(np.square(below - mean)), count - 1))
        mean = np.where(mean > _LEAST_SIGNAL * error, mean, np.nan)
        quotient = mean_of_known(above) / mean
        values[groups == group] = quotient + (above - quotient * below) / mean
    return values


def reliability(values: np.ndarray, sets: RepeatSets) -> np.ndarray:
    """Give the intraclass correlation ICC(1) of single repeats' values (n_inputs, n_bands)."""
    owners = [number for number, repeats in enumerate(sets) for _ in repeats]
    singles = [values[rows].mean(axis=0) for repeats in sets for rows in repeats]
    people = pd.DataFrame(singles).groupby(owners)
    within = people.var().mean()
    between = people.mean().var() - within * (1 / people.count().replace(0, np.nan)).mean()
    return ratio(between.to_numpy(), (between + within).to_numpy())
