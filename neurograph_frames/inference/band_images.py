"""Each band's laterality image, as a map of t. It shows a scale's pattern, and tests nothing.

The images are smoothed to the band's scale, and each contrast is fitted at every left vertex by
``model.regression.fit`` (least squares with the sandwich error of Bell and McCaffrey, 2002). There
are no permutations and no p: places are tested in ``foci``.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..graphs.anatomy import LEFT
from ..graphs.graph import Graph
from ..measures.sides import mean_of_known, ratio, smooth_to_scale, tau_of_scale
from ..progress import counted
from .foci import painted, usual_freedom
from .registration import image_margin, mean_pattern, needs_margin
from .testing import Testing


@dataclass(frozen=True)
class LateralityT:
    contrast: str
    band: int
    """From 1."""
    t: np.ndarray
    """On the whole graph, with NaN where nothing was fitted."""
    freedom: float


def laterality_t_images(
    testing: Testing, graph: Graph, centres: np.ndarray
) -> Iterator[LateralityT]:
    """Fit each contrast at every vertex of every band, whose middle eigenvalues are ``centres``."""
    measured, is_left = testing.measured, graph.sides == LEFT
    has_mirror = all(facts.is_corrected for facts in measured.inputs)
    contrasts = [c for c in testing.study.asked if has_mirror or c.kind != "mean"]
    if not (contrasts and is_left.any()):
        return
    left = graph.restrict(is_left)
    for band in counted(range(measured.n_bands)):
        values, margin = _smoothed(testing, left, band, centres[band]), np.zeros(graph.n_vertices)
        if has_mirror and needs_margin(graph, measured):
            power, tau = mean_pattern(measured, "li", band), tau_of_scale(graph, centres[band])
            total = 2 * mean_of_known(measured.measures["energy"][:, 0, band])
            margin = ratio(image_margin(graph, power, tau), total)
        for contrast in contrasts:
            if image_fit := testing.test_image(
                contrast, values, np.arange(left.n_vertices), permute=False
            ):
                tested = image_fit.tested
                if contrast.kind == "mean":
                    tested = replace(tested, margin=margin[is_left])
                t = painted(graph, is_left, tested.t[None], -1)[0]
                yield LateralityT(contrast.name, band + 1, t, usual_freedom(tested.fit.freedom))


def _smoothed(
    testing: Testing, left: Graph, band: int, centre: float
) -> Callable[[slice], list[np.ndarray]]:
    """Smooth each mirror's laterality images to a band's scale, for ``Testing.test_image``."""
    measured = testing.measured
    images = [measured.band_maps(band, k, left.inside) for k in range(1, measured.images.shape[1])]
    for rows in measured.blocks() if left.n_edges else ():
        # Both mirrors in one call, which fills its lanes.
        if np.isfinite(both := np.vstack([image[rows] for image in images])).any():
            smoothed = np.split(smooth_to_scale(left, both.T, centre).T, len(images))
            for image, values in zip(images, smoothed, strict=True):
                image[rows] = values
    if not measured.repeats:
        return partial(testing.cells, images)
    names = ("bottom/li", "reflected/bottom/li")[: len(images)]
    sums = [testing.by_cell(name)[..., [band]].astype(np.float32) for name in names]
    return lambda vertices: list(map(testing.quotients, testing.cells(images, vertices), sums))
