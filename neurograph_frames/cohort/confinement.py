"""Whether a region's band measures are its own, or its neighbours'.

A band's filter reaches about a wavelength. So a band is tested in a region only if the filter
stays mostly inside, and only as far as the region's own values, filtered by themselves, agree.
"""

import numpy as np

from ..errors import InputError
from ..graphs.graph import Graph
from ..io.scratch import in_blocks
from ..measures.band_measures import MEASURES, measure_map
from ..measures.decomposition import Comparison
from ..measures.sides import Sides, mean_of_known, on_both_sides, ratio, smooth_to_scale
from ..spectral.filtering import decompose
from ..spectral.frame import Frame
from .regions import Regions

CONFINED, ALONE = "confined", "alone/"
_LEAST_CONFINED = 0.5
_LEAST_CONFINED_UNCHECKED = 0.8
"""For time series and seed maps, which are not filtered again region by region."""
_TOLERANCE = 0.01


def measure_confinement(
    graph: Graph,
    maps: np.ndarray,
    are_maps: bool,
    frame: Frame,
    regions: Regions,
    mask: np.ndarray,
) -> dict[str, np.ndarray]:
    """Give measures of shape (n_inputs, n_regions, n_bands), from maps (n_inputs, n_vertices).

    ``confined`` is 1 where a band can be tested. Those after ``alone/`` are of a region by itself.
    """
    shape = len(maps), len(regions), frame.n_bands
    parts = [region for region in regions.values() if region is not None]
    measures = {CONFINED: np.ones(shape)}
    if not parts:
        return measures
    least = _LEAST_CONFINED if are_maps else _LEAST_CONFINED_UNCHECKED
    measures[CONFINED][:, 1:] = _shares_inside(graph, frame, np.transpose(parts), least) >= least
    if are_maps:
        measures |= {ALONE + name: np.full(shape, np.nan) for name in MEASURES}
        for number, region in enumerate(parts, 1):
            if measures[CONFINED][0, number].any() and (region & mask).any():
                for rows in in_blocks(len(maps), 8 * frame.n_bands * int(region.sum())):
                    for name, values in _alone(graph, maps[rows], frame, region, mask).items():
                        measures[ALONE + name][rows, number] = values
    return measures


def _shares_inside(graph: Graph, frame: Frame, regions: np.ndarray, least: float) -> np.ndarray:
    """Spread each region (a column) to each band's scale, and give what stays inside it."""
    edges, shares = frame.edges(), np.zeros((regions.shape[1], frame.n_bands))
    # A band's energy lies near its coarse end, however far the band goes on.
    centres = np.minimum(np.sqrt(edges[:-1] * edges[1:]), 2 * edges[:-1])
    centres[0], fitting = edges[1] / 2, np.ones(len(shares), bool)
    for band in range(frame.n_bands)[::-1]:
        if fitting.any():
            inside = regions[:, fitting].astype(np.float32)
            kept = graph.mass @ (inside * smooth_to_scale(graph, inside, centres[band]))
            shares[fitting, band] = ratio(kept, graph.mass @ inside)
            fitting = shares[:, band] >= least
    return shares


def _alone(
    graph: Graph, maps: np.ndarray, frame: Frame, region: np.ndarray, mask: np.ndarray
) -> dict[str, np.ndarray]:
    """Cut a region out of the graph, and take each measure there: (n_maps, n_bands)."""
    try:
        mirror, part = graph.anatomy.mirror, graph.restrict(on_both_sides(graph, region) & mask)
    except InputError:
        # Scattered vertices, without an edge or a triangle, have no bands of their own.
        return {}
    versions = [maps[:, part.inside].T]
    if mirror.is_valid:
        has_image = mirror.compared(mask)[part.inside, None]
        mirrored = mirror.matrix[part.inside] @ maps.T
        versions.append(np.where(has_image & np.isfinite(mirrored), mirrored, versions[0]))
    values = np.hstack(versions)
    values = np.where(np.isnan(values), np.nan_to_num(mean_of_known(values)), values)
    bands = decompose(part, frame, part.remove_mean(values)[0], tolerance=_TOLERANCE)
    # One call measures everyone, if their bands are stacked as though they were one map's.
    stacked = bands.transpose(2, 0, 1).reshape(len(versions), -1, part.n_vertices)
    measured = measure_map(Comparison(0, part, stacked[0], Sides.of_map(part, stacked)), [region])
    measures = {name: values.reshape(len(maps), -1) for name, values in measured.items()}
    energy = measures["energy"]
    return measures | {"fraction": ratio(energy, energy.sum(axis=1, keepdims=True))}
