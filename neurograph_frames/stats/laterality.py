"""Laterality indices and images of band coefficients. Positive is leftward."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import InputError
from ..graphs.graph import Graph
from ..spectral.chebyshev import Polynomials
from ..spectral.filtering import DEFAULT_MAX_ORDER, DEFAULT_TOLERANCE, decompose, frame_polynomials
from ..spectral.frame import Frame
from .sides import balanced_vertices, compared_sides
from .spatial import SpatialNull
from .stationary import StationaryNull, band_statistics, holm

_MAPS_PER_BLOCK = 128


def laterality(graph: Graph, frame: Frame, signals: ArrayLike, *, seed: int = 0) -> pd.DataFrame:
    """Each map's laterality in each band, with the single-map test.

    ``signals`` has shape (n_vertices, n_maps), and loses its means first. What ``restrict`` or
    missing data cut from one side is cut from the other too; a saved graph forgets that cut.
    The columns are those of ``laterality.tsv``; ``volume`` numbers the maps.
    """
    values, keep = graph.check_signals(signals), balanced_vertices(graph)
    if not keep.any() or (sides := compared_sides(graph := graph.restrict(keep))) is None:
        raise InputError("Laterality needs a graph with vertices on the left and on the right.")
    centred = graph.remove_mean(values[keep])[0]
    each = [
        band_statistics(graph, sides, np.square(coefficients, dtype=float))
        for start in range(0, centred.shape[1], _MAPS_PER_BLOCK)
        for coefficients in decompose(
            graph, frame, centred[:, start : start + _MAPS_PER_BLOCK]
        ).transpose(2, 0, 1)
    ]
    statistics = np.stack(each, axis=2)
    polynomials = frame_polynomials(graph, frame, DEFAULT_TOLERANCE, DEFAULT_MAX_ORDER)
    p = single_map_p(graph, sides, frame, polynomials, list(centred.T), statistics, seed)
    return laterality_table(statistics[0], p, np.arange(len(p)))


def single_map_p(
    graph: Graph,
    sides: np.ndarray,
    frame: Frame,
    polynomials: Polynomials,
    maps: Sequence[np.ndarray],
    statistics: np.ndarray,
    seed: int,
) -> np.ndarray:
    """(n_maps, n_bands), from ``band_statistics`` stacked as (2, 2 sides, n_maps, n_bands)."""
    null = StationaryNull(graph, sides, frame, polynomials.order, seed)
    blocks = (slice(i, i + _MAPS_PER_BLOCK) for i in range(0, len(maps), _MAPS_PER_BLOCK))
    p = np.vstack([null.p_values(np.transpose(maps[b]), *statistics[:, :, b]) for b in blocks])
    if SpatialNull.is_needed(graph):
        in_space = SpatialNull(graph, sides, polynomials.coefficients, seed)
        # Nothing says which null a map is nearer to, so it must depart from both.
        p = np.maximum(p, in_space.p_values(maps, statistics[0]))
    return p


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


def laterality_image(graph: Graph, power: np.ndarray, total: float) -> np.ndarray:
    """(c² − mirrored c²) / (E_left + E_right); 0 without a mirror."""
    whole, covered = graph.cut_from
    mirror = np.append(np.where(covered, np.cumsum(covered) - 1, -1), -1)[whole.mirror[covered]]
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
