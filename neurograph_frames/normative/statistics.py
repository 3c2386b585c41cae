"""The two statistics that sum up a map of z: one for a focal deviation, one for a diffuse one.

The focal one is the largest |z|, divided by the ``discount`` for the person's overall spread. It
finds a lesion, and hides a disease that is widespread, which raises the spread itself. The diffuse
one is the root mean square of the most extreme tenth of the vertices' z, without that discount.
"""

import numpy as np
import pandas as pd

FOCAL, DIFFUSE = KINDS = "focal", "diffuse"
EXTREME_SHARE = 0.1
UNUSUAL_Z = 2.0
NORMAL_IQR = 1.349
SAMPLED_VERTICES = 2000
"""So many are enough for a map's quartiles."""

_QUIETEST, _NOISIEST = 0.25, 2.0
"""The limits of the spread of z that is discounted. A larger one is itself a deviation."""


def strengths_of(z: np.ndarray, spreads: np.ndarray | float) -> dict[str, np.ndarray]:
    """Give each statistic of maps of z, (n_maps, n_vertices). A map without data has 0."""
    largest = np.fmax.reduce(np.abs(z), axis=1, initial=0)
    return {FOCAL: largest / discount(spreads), DIFFUSE: np.array(list(map(extreme_rms, z)))}


def extreme_tenth(z: np.ndarray) -> np.ndarray:
    """List the tenth of the vertices with data whose |z| is largest."""
    known = np.flatnonzero(np.isfinite(z))
    if not len(known):
        return known
    count = int(np.ceil(EXTREME_SHARE * len(known)))
    return known[np.argpartition(np.abs(z[known]), -count)[-count:]]


def extreme_rms(z: np.ndarray) -> float:
    """Give the root mean square of z over its ``extreme_tenth``."""
    extremes = z[extreme_tenth(z)].astype(float)
    return float(np.sqrt(np.mean(np.square(extremes)))) if len(extremes) else 0.0


def spread_of(z: np.ndarray) -> np.ndarray:
    """Give how noisy each person is all over: the IQR of their z, over a normal one's."""
    sample = pd.DataFrame(z[:, :: max(1, z.shape[1] // SAMPLED_VERTICES)].T)
    low, high = sample.quantile([0.25, 0.75]).to_numpy(float)
    return np.where(high > low, (high - low) / NORMAL_IQR, 1)


def discount(spreads: np.ndarray | float) -> np.ndarray:
    """What divides a noisy person's largest z, so that a few odd controls do not set the bar.

    Dividing by the spread itself, or without a limit, would hide a wide lesion. Without a floor,
    a map that is almost as expected, such as an average, would deviate by its last ripples.
    """
    return np.asarray(np.sqrt(np.clip(spreads, _QUIETEST, _NOISIEST)))
