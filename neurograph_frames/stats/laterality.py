"""Laterality indices and images of band coefficients. Positive is leftward."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..graphs.graph import Graph
from ..spectral.errors import InputError
from ..spectral.filtering import DEFAULT_MAX_ORDER, DEFAULT_TOLERANCE, decompose, frame_polynomials
from ..spectral.frame import Frame
from .sides import compared_sides
from .stationary import StationaryNull, band_statistics, holm

_MAPS_PER_BLOCK = 128


def laterality(graph: Graph, frame: Frame, signals: ArrayLike, *, seed: int = 0) -> pd.DataFrame:
    """Each map's laterality in each band, with the single-map test.

    ``signals`` has shape (n_vertices, n_maps), and loses its means first. The columns are those
    of ``laterality.tsv``; ``volume`` numbers the maps.
    """
    sides = compared_sides(graph, np.ones(graph.n_vertices, bool))
    if sides is None:
        raise InputError("Laterality needs a graph with vertices on the left and on the right.")
    centred = graph.remove_mean(signals)[0]
    statistics = [
        band_statistics(graph, sides, np.square(coefficients, dtype=float))
        for start in range(0, centred.shape[1], _MAPS_PER_BLOCK)
        for coefficients in decompose(
            graph, frame, centred[:, start : start + _MAPS_PER_BLOCK]
        ).transpose(2, 0, 1)
    ]
    energy, bunching = np.stack(statistics, axis=2)
    order = frame_polynomials(graph, frame, DEFAULT_TOLERANCE, DEFAULT_MAX_ORDER).order
    null = StationaryNull(graph, sides, frame, order, seed)
    return laterality_table(
        energy, null.p_values(centred, energy, bunching), np.arange(centred.shape[1])
    )


def laterality_table(energy: np.ndarray, p: np.ndarray, volumes: np.ndarray) -> pd.DataFrame:
    """From each side's energy, (2, n_maps, n_bands), and p-values, (n_maps, n_bands)."""
    row, band = np.indices(p.shape)
    columns = {
        "band": band + 1,
        "energy_left": energy[0],
        "energy_right": energy[1],
        "li": _index(*energy),
        "li_shape": _index(*_ratio(energy, energy.sum(axis=2, keepdims=True))),
        "p": p,
        "p_adjusted": holm(p),
        "volume": volumes[row],
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def laterality_image(
    graph: Graph, covered: np.ndarray, power: np.ndarray, total: float
) -> np.ndarray:
    """(c² − mirrored c²) / (E_left + E_right) on the covered vertices; 0 without a mirror."""
    place = np.append(np.where(covered, np.cumsum(covered) - 1, -1), -1)
    mirror = place[graph.anatomy.mirror[covered]]
    return np.where(mirror >= 0, power - power[mirror], 0) / (total or 1)


def network_shares(seeds: pd.DataFrame, alpha: float = 0.05) -> pd.DataFrame:
    """For each source, network and band: the share of seed maps that are significantly lateral."""
    significant = seeds["p_adjusted"] < alpha
    marked = seeds.assign(
        share_significant=significant,
        share_left=significant & (seeds["li"] > 0),
        share_right=significant & (seeds["li"] < 0),
    )
    groups = marked.groupby(["source", "network", "band"], sort=False)
    shares = groups[["share_significant", "share_left", "share_right"]].mean()
    return pd.concat([groups.size().rename("n_seeds"), shares], axis=1).reset_index()


def _index(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return _ratio(left - right, left + right)


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan))
