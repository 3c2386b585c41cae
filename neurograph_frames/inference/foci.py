"""Where effects lie: foci of the map and of its asymmetry, over several widths of smoothing.

This is a vertexwise max-t test over a scale space (Worsley et al., 1996), with permutations in
place of random field theory. Each contrast is fitted by ``model.regression`` at every vertex and
width. At each width |t| is divided by the 90th percentile of its maxima under sign flips, and the
maximum over vertices and widths gives ``p_fwe`` (Nichols and Holmes, 2002). An unbalanced
comparison between people must also pass under permuted labels (see ``skew``).

A focus is a connected set of significant vertices of one sign, with any that lie near its peak. Its
size is descriptive: how far an effect reaches is for ``extent`` to say.

The heat kernel is positive, so unlike a band-pass filter it cannot turn a rise into a fall.

References
----------
Nichols and Holmes (2002). Nonparametric permutation tests for functional neuroimaging: a
    primer with examples. Human Brain Mapping 15, 1–25.
Worsley, Marrett, Neelin and Evans (1996). Searching scale space for activation in PET
    images. Human Brain Mapping 4, 74–90.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ..cohort.measurements import Measurements
from ..graphs.anatomy import LEFT, RIGHT, SurfaceAnatomy
from ..graphs.graph import Graph
from ..io.scratch import Scratch
from ..measures.sides import mean_of_known
from ..model.contrasts import Contrast
from ..model.regression import ALPHA
from ..progress import advance
from ..spectral.filtering import smooth
from .places import place_of
from .registration import image_margin, mean_pattern, needs_margin
from .skew import excess_of_shuffles
from .testing import ImageFit, Tested, Testing, spatial_ranks
from .widths import Width, smoothing_widths

COLUMNS = ["image", "contrast", "x", "y", "z", "region", "fwhm", "effect", "t", "size", "p_fwe"]
COLUMNS += ["n", "ci_low", "ci_high", "df", "d", "max_t", "width", "unsmoothed", "place"]
COLUMNS += ["unsmoothed_low", "unsmoothed_high", "margin"]

SCALE_QUANTILE = 0.9
"""The quantile of the null maxima by which each width is scaled."""

WIDESPREAD = 0.4
"""Of the anatomy: an effect that covers more is not likened to one patch."""
_SURE_SHIFT = 0.01
"""The p below which the map around a focus counts as shifted too."""


@dataclass(frozen=True)
class SmoothedMaps:
    image: str
    graph: Graph
    """The part that the image lies on."""
    widths: list[Width]
    values: np.ndarray
    """(n_widths, n_mirrors, n_inputs, n_vertices)."""


@dataclass(frozen=True)
class FocusTest:
    """One contrast on one image. Arrays are on the whole graph, with NaN where untested."""

    image: str
    contrast: str
    t: np.ndarray
    """(n_widths, n_vertices)."""
    freedom: list[float]
    effect: np.ndarray
    """Without smoothing."""
    p: np.ndarray
    """The smallest over the widths."""
    foci: pd.DataFrame
    peak: int | None
    """The first focus's, if it is a patch, among the vertices of the image's part of the graph."""
    outlines: list[np.ndarray]
    """Each focus's passing vertices within half its height, numbered likewise."""
    bounds: list[float]
    """At each width: the size of effect that is ruled out at all places."""


def smoothed_maps(
    graph: Graph, measured: Measurements, image: str, count: int = 3
) -> SmoothedMaps | None:
    """Give every input's map, or its asymmetry, as it is and smoothed at ``count`` widths."""
    covered = measured.covered if measured.mask is None else measured.covered & measured.mask
    inside, widths, mirror = (
        covered.any(axis=0),
        smoothing_widths(graph, count),
        graph.anatomy.mirror,
    )
    if image == "asymmetry":
        distinct = {coverage.tobytes(): coverage for coverage in covered}
        paired = map(mirror.compared, distinct.values())
        inside = reduce(np.logical_or, paired) & (graph.sides == LEFT) & mirror.is_valid
    if not inside.any():
        return None
    part, n_mirrors = graph.restrict(inside), 1 if image == "map" else measured.maps.shape[1]
    values = Scratch().empty((len(widths), n_mirrors, len(covered), part.n_vertices))
    for rows in measured.blocks():
        versions = [measured.masked_maps(rows)]
        if image == "asymmetry":
            versions = asymmetry_maps(graph, versions[0], measured.maps[rows, 1:])
        unsmoothed = np.ascontiguousarray(np.vstack(versions).T[inside])
        for at_width, width in zip(values, widths, strict=True):
            smoothed = (
                smooth(part, unsmoothed, width.tau) if width.tau and part.n_edges else unsmoothed
            )
            at_width[:, rows] = smoothed.T.reshape(n_mirrors, -1, part.n_vertices)
    return SmoothedMaps(image, part, widths, values)


def asymmetry_maps(graph: Graph, maps: np.ndarray, reflections: np.ndarray) -> list[np.ndarray]:
    """Give maps (n, n_vertices) less their mirror images: by the graph's, and any reflection."""
    asymmetries = [maps - mirrored_maps(graph, maps)]
    if reflections.shape[1]:
        # A reflected volume fits the mesh less well than its own side does. Taking the difference
        # on both hemispheres cancels that.
        difference = maps - reflections[:, 0]
        both = (difference - mirrored_maps(graph, difference)) / 2
        asymmetries.append(np.where(np.isnan(both + asymmetries[0]), asymmetries[0], both))
    return asymmetries


def focus_tests(testing: Testing, maps: SmoothedMaps) -> Iterator[FocusTest]:
    """Test each contrast at every vertex and width, corrected over both by the maximum |t|."""
    by_width = [partial(testing.cells, images) for images in maps.values]
    graph, places, margins = maps.graph.whole, spatial_ranks(maps.graph), []
    if maps.image == "asymmetry" and needs_margin(graph, testing.measured):
        pattern = mean_pattern(testing.measured, "level_difference")
        margins = [image_margin(graph, pattern, w.tau)[maps.graph.inside] for w in maps.widths]
    for contrast in testing.study.asked:
        fits = [
            fitted
            for values in by_width
            if (fitted := testing.test_image(contrast, values, places))
        ]
        advance(len(by_width) / len(testing.study.asked))
        if len(fits) < len(by_width):
            continue
        if margins and contrast.kind == "mean":
            fits = [
                replace(fitted, tested=replace(fitted.tested, margin=margin))
                for fitted, margin in zip(fits, margins, strict=True)
            ]
        yield _search_scale_space(testing, maps, contrast, fits)


def mirrored_maps(graph: Graph, maps: np.ndarray) -> np.ndarray:
    """Mirror maps (n, n_vertices), with NaN wherever a mirror image touches missing data."""
    matrix = graph.anatomy.mirror.matrix
    return np.where(np.diff(matrix.indptr) > 0, (matrix @ maps.T).T, np.nan)


def painted(graph: Graph, inside: np.ndarray, values: np.ndarray, sign: int | None) -> np.ndarray:
    """Put maps (n, n_inside) on the whole graph. With a ``sign``, the right shows the left's."""
    whole = np.full((graph.n_vertices, len(values)), np.nan)
    whole[inside] = values.T
    if sign is not None:
        right = graph.sides == RIGHT
        whole[right] = sign * graph.anatomy.mirror.nearest(whole)[right]
    return whole.T


def usual_freedom(freedom: np.ndarray) -> float:
    """The median over the vertices, since an image's header has room for one number."""
    known = freedom[np.isfinite(freedom)]
    return round(float(np.median(known)), 1) if len(known) else 0.0


def _search_scale_space(
    testing: Testing, maps: SmoothedMaps, contrast: Contrast, fits: list[ImageFit]
) -> FocusTest:
    part, image, tests = maps.graph, maps.image, [fitted.tested for fitted in fits]
    t, maxima = (
        np.array([tested.t for tested in tests]),
        np.array([fitted.maxima for fitted in fits]),
    )
    # Smoothing leaves fewer independent places, and so smaller maxima. Dividing by what chance
    # gives at each width lets all widths count alike.
    null_scale = np.maximum(np.quantile(maxima, SCALE_QUANTILE, axis=1, keepdims=True), 1e-9)
    confirmed = None
    if fits[0].confirmed is not None:
        confirmed = (np.array([fitted.confirmed for fitted in fits]) / null_scale).max(axis=0)
    family = testing.family(contrast, (maxima / null_scale).max(axis=0), confirmed)
    scores, critical = np.abs(t) / null_scale, np.quantile(family.maxima, 1 - ALPHA)
    p = family.p_fwe(scores)
    # Flips allow for unequal spreads, and shuffles for skew. A focus must pass both.
    if (p < ALPHA).any() and (shuffled := _shuffled_maxima(testing, maps, tests)) is not None:
        shuffled = (shuffled / null_scale).max(axis=0)
        scores = scores / excess_of_shuffles(scores, family.maxima, shuffled)
        p, critical = family.p_fwe(scores), max(critical, np.quantile(shuffled, 1 - ALPHA))
    rows = []
    for sign in 1, -1:
        is_passing = (p < ALPHA) & (sign * t > 0)
        signed_foci = _describe_foci(
            testing, maps, tests, sign, is_passing, critical * null_scale[:, 0]
        )
        rows += [
            row | {"score": scores[:, members][is_passing[:, members]].max()}
            for row, members in signed_foci
        ]
    rows.sort(key=lambda row: -abs(row["max_t"]))
    foci = pd.DataFrame(rows, columns=COLUMNS).assign(image=image, contrast=contrast.name)
    question = testing.question(contrast, image, image == "asymmetry")
    best = np.array([row["score"] for row in rows], float)
    foci = foci.assign(**testing.families.add(question, family, best))

    def whole(values: np.ndarray, sign: int) -> np.ndarray:
        return painted(part.whole, part.inside, values, sign if image == "asymmetry" else None)

    is_patch = rows and rows[0]["size"] < WIDESPREAD * part.whole.anatomy.sizes.sum()
    first = rows[0]["peak"] if is_patch else None
    freedom = [usual_freedom(tested.fit.freedom) for tested in tests]
    effect, least = whole(tests[0].stated.effect[None], -1), whole(np.fmin.reduce(p)[None], 1)
    outlines = [row["outline"] for row in rows]
    bounds = list(map(_bound, tests, critical * null_scale[:, 0]))
    return FocusTest(
        image,
        contrast.name,
        whole(t, -1),
        freedom,
        effect[0],
        least[0],
        foci,
        first,
        outlines,
        bounds,
    )


def _shuffled_maxima(
    testing: Testing, maps: SmoothedMaps, tests: list[Tested]
) -> np.ndarray | None:
    if (shuffles := testing.shuffles(contrast := tests[0].contrast)) is None:
        return None
    maxima = []
    for tested, images in zip(tests, maps.values, strict=True):
        is_tested, blocks = np.isfinite(tested.fit.effect), testing.responses(contrast, images[0])
        maxima.append(shuffles.maxima(response[:, is_tested[block]] for block, response in blocks))
    return np.array(maxima)


def _bound(tested: Tested, critical_t: float) -> float:
    """Give the largest effect that any place's simultaneous interval holds, by either mirror."""
    fits = filter(None, [tested.fit, tested.second])
    ends = [np.abs(fitted.effect) + critical_t * fitted.error + tested.margin for fitted in fits]
    return float(np.fmax.reduce(ends, axis=None))


def _describe_foci(
    testing: Testing,
    maps: SmoothedMaps,
    tests: list[Tested],
    sign: int,
    is_passing: np.ndarray,
    critical_t: np.ndarray,
) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    """Give the row and the passing vertices of each focus of one sign.

    A peak is chosen for being high, so its interval is the one that holds at all places at once.
    """
    part, widths = maps.graph, maps.widths
    strength = np.where(is_passing, sign * np.array([tested.t for tested in tests]), 0)
    effects = sign * np.array([tested.stated.effect for tested in tests])
    is_taken = np.zeros(part.n_vertices, bool)
    for members, peak in connected_foci(part, strength, effects, widths):
        if is_taken[peak]:
            continue
        width, vertex = int(strength[:, peak].argmax()), np.flatnonzero(part.inside)[peak]
        row, plain = (tests[w].columns(peak, critical_t[w]) for w in (width, 0))
        row |= {"max_t": sign * strength[:, members].max(), "peak": peak}
        row |= {"fwhm": widths[width].fwhm, "width": width, "unsmoothed": plain["effect"]}
        row |= {"unsmoothed_low": plain["ci_low"], "unsmoothed_high": plain["ci_high"]}
        # The narrowest width that passes is sharpest, but may see only a spike on a wider effect.
        size, extent = 0.0, is_taken
        for level in {int(is_passing[:, members].any(axis=1).argmax()), width}:
            high = _at_half_height(part, np.where(is_taken, np.nan, effects[level]), members)
            if (sharpened := _without_smoothing(part, high, widths[level])) > size:
                size, extent = sharpened, high
        row |= {"size": np.nan, "outline": members[extent[members]]}
        if not _is_part_of_shift(testing, maps, tests[0].contrast, row, extent):
            row["size"] = size
            is_taken |= extent
        yield (
            row | place_of(testing.measured, part.whole, vertex, maps.image == "asymmetry"),
            members,
        )


def _at_half_height(graph: Graph, effect: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Mark what reaches half of a focus's height, and is joined to it."""
    is_high = effect >= np.nanmax(effect[members]) / 2
    is_high[members[np.nanargmax(effect[members])]] = True
    patches = np.full(len(effect), -1)
    patches[is_high] = csgraph.connected_components(graph.adjacency[is_high][:, is_high], False)[1]
    return np.asarray(is_high & np.isin(patches, patches[members]))


def _without_smoothing(graph: Graph, extent: np.ndarray, width: Width) -> float:
    """Give an extent's size less what smoothing added. Squared widths add up, as Gaussians' do."""
    size = float(graph.whole.anatomy.sizes[graph.inside][extent].sum())
    if not width.fwhm > 0:
        return size
    n_axes = 2 if isinstance(graph.anatomy, SurfaceAnatomy) else 3
    ball = math.pi / (2 * n_axes)
    squared = (size / ball) ** (2 / n_axes)
    # Noise can make a peak narrower than the smoothing itself.
    return float(ball * max(squared - width.fwhm**2, squared / 4) ** (n_axes / 2))


def _is_part_of_shift(
    testing: Testing,
    maps: SmoothedMaps,
    contrast: Contrast,
    focus: dict[str, Any],
    extent: np.ndarray,
) -> bool:
    """Whether the rest of the map differs too, by as much as the peak may. Noise then chose it."""
    part = maps.graph
    around = part.components == part.components[focus["peak"]]
    # Beside a wide extent, only what noise made low would be left.
    if extent[around].mean() < WIDESPREAD:
        around &= ~extent
    levels = [
        mean_of_known(maps.values[0, -1, rows][:, around].T) for rows in testing.measured.blocks()
    ]
    tested = testing.test(contrast, [testing.study.by_cell(np.concatenate(levels)[:, None])])
    if tested is None or not tested.fit.p[0] < _SURE_SHIFT:
        return False
    return bool(focus["ci_low"] <= tested.fit.effect[0] <= focus["ci_high"])


def connected_foci(
    graph: Graph, strength: np.ndarray, effects: np.ndarray, widths: list[Width]
) -> list[tuple[np.ndarray, int]]:
    """Find the vertices and the peak of each focus, strongest first.

    ``strength`` is the statistic where it is significant and else 0, and ``effects`` have the sign
    that is sought; both are (n_widths, n_vertices).
    """
    passing = np.flatnonzero(strength.any(axis=0))
    if not len(passing):
        return []
    labels = csgraph.connected_components(graph.adjacency[passing][:, passing], directed=False)[1]
    patches = [passing[labels == label] for label in range(labels.max() + 1)]
    patches.sort(key=lambda patch: -strength[:, patch].max())
    foci: list[tuple[np.ndarray, int]] = []
    for patch in patches:
        # t peaks where people agree, which need not be where the effect is largest.
        light = max(1, int(strength[:, patch].max(axis=1).argmax()) - 1)
        peak = int(patch[np.nanargmax(effects[light, patch])])
        near = (n for n, (_, other) in enumerate(foci) if _is_near(graph, patch, other, widths))
        if (number := next(near, None)) is None:
            foci.append((patch, peak))
        else:
            foci[number] = np.concatenate([foci[number][0], patch]), foci[number][1]
    return foci


def _is_near(graph: Graph, patch: np.ndarray, peak: int, widths: list[Width]) -> bool:
    """Whether a patch is part of a stronger focus, as one across a sulcus from its peak is."""
    if math.isnan(reach := widths[2].fwhm) or graph.sides[peak] not in graph.sides[patch]:
        return False
    return bool(KDTree(graph.positions[patch]).query(graph.positions[peak])[0] < reach)
