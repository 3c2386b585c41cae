"""At what scale an effect lies: the spectrum of its map without the noise, and its wavelength.

A band's energy is the squared effect map in that band less its squared standard error, both from
``model.regression``. The band's statistic is the root of the ratio of those two, standardized by
its mean and standard deviation under sign flips. ``p_fwe`` comes from the maximum over the bands
(Nichols and Holmes, 2002).

Intervals come from a jackknife over at most 40 folds of the units. The wavelength is that of the
energy-weighted mean band, which is a ratio and so takes Fieller's interval.

References
----------
Nichols and Holmes (2002). Nonparametric permutation tests for functional neuroimaging: a
    primer with examples. Human Brain Mapping 15, 1–25.
Fieller (1954). Some problems in interval estimation. Journal of the Royal Statistical
    Society B 16, 175–185.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special
from scipy.interpolate import CubicSpline

from ..cohort.measurements import Measurements
from ..graphs.graph import Graph
from ..graphs.wavelengths import radius_of, wavelengths_of
from ..io.scratch import in_blocks
from ..measures.bands import wavelength_frame
from ..measures.sides import mean_of_known, ratio
from ..model.contrasts import Contrast
from ..model.regression import ALPHA, LEAST_PRESENT, Design, effect_and_noise, fit, pooling
from ..resources import map_threads
from ..spectral.filtering import decompose, smooth
from ..spectral.frame import Frame
from .foci import FocusTest, SmoothedMaps
from .permutation import tie_threshold
from .testing import Testing

SCALE_COLUMNS = ["contrast", "wavelength_mm", "effect_energy", "ci_low", "ci_high", "standardized"]
SCALE_COLUMNS += ["p", "p_fwe", "band"]
EFFECT_COLUMNS = ["contrast", "wavelength_mm", "ci_low", "ci_high", "p", "n", "band", "basis"]

_N_EDGES = 9
_LONGEST, _SHORTEST = 4.0, 1 / 7
"""The outer edges' wavelengths over the graph's radius: 240 and 9 mm on a human cortex."""
_TOLERANCE = 0.01
_MOST_FOLDS = 40
_MOST_UNITS_APART, _POOLS = 512, 256
"""The products between people grow with the square of their number, so many are pooled."""
_PATCHES = np.geomspace(0.02, 8, 12)
"""Heat's times that make the patches a focus is likened to, over the widest smoothing's."""
_Centre = tuple[float, float, float]
"""A place among the bands, from 1, and its 95 % interval."""


def scale_tests(
    testing: Testing, maps: SmoothedMaps, adapted: Frame, located: Sequence[FocusTest]
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Give each contrast's rows of ``scales.tsv``, and its row of ``effects.tsv``.

    The bands are fixed, or on a network the ``adapted`` ones. A small patch can be plain where it
    lies, and still be lost in the whole map's noise. Its wavelength is then taken at the first
    focus that was ``located``.
    """
    graph, measured = maps.graph.whole, testing.measured
    inside = well_covered(measured)
    if not inside.any() or not (part := graph.restrict(inside)).n_edges:
        return
    (frame, wavelengths), cells = _fixed_bands(graph, adapted), None
    if not is_pooled(testing):
        cells = testing.study.by_cell(_band_products(part, frame, filled_maps(measured, inside)))
    band = np.arange(frame.n_bands) + 1
    peaks = {test.contrast: test.peak for test in located if test.image == "map"}
    for contrast in testing.study.asked:
        if cells is None:
            design, pooled = _pooled_maps(testing, contrast, inside)
            response, count = _band_products(part, frame, pooled), contrast.design.involved.sum()
        elif available := contrast.with_data(cells):
            design, response, _ = available
            count = design.involved.sum()
        else:
            continue
        peak = peaks.get(contrast.name)
        scales, row, centre = _test_spectrum(
            testing, contrast, design, response, wavelengths, has_focus=peak is not None
        )
        row["n"] = count
        row["basis"] = None if np.isnan(centre[0]) else "whole map"
        if peak is not None and row["basis"] is None:
            centre, row["basis"] = _band_at_focus(testing, contrast, maps, peak, frame), "focus"
        middle, coarsest, finest = np.exp(np.interp(centre, band, np.log(wavelengths)))
        row |= {"wavelength_mm": middle, "ci_low": finest, "ci_high": coarsest, "band": centre[0]}
        yield scales, pd.DataFrame(row)


def is_pooled(testing: Testing) -> bool:
    return bool(testing.permutations.signs.shape[1] > _MOST_UNITS_APART)


def well_covered(measured: Measurements) -> np.ndarray:
    """Mark the vertices of the cohort's mask at which enough people have data."""
    inside = measured.covered.mean(axis=0) >= LEAST_PRESENT
    return np.asarray(inside if measured.mask is None else inside & measured.mask)


def filled_maps(
    measured: Measurements, inside: np.ndarray, columns: slice = slice(None)
) -> np.ndarray:
    """Someone's holes take the cohort's mean, so that they add to no difference and to no noise."""
    maps = measured.masked_maps(columns=columns)[:, inside[columns]]
    return np.where(np.isnan(maps), mean_of_known(maps), maps) if np.isnan(maps).any() else maps


def _pooled_maps(
    testing: Testing, contrast: Contrast, inside: np.ndarray
) -> tuple[Design, np.ndarray]:
    """Give a design of a few hundred pools of people, and their maps."""
    design, pool = pooling(contrast.design, _POOLS)
    blocks = in_blocks(len(inside), len(testing.study.cells))
    filled = (
        filled_maps(testing.measured, inside, block) for block in blocks if inside[block].any()
    )
    return design, np.hstack(
        [pool(contrast.response(testing.study.by_cell(maps))) for maps in filled]
    )


def _band_products(graph: Graph, frame: Frame, maps: np.ndarray) -> np.ndarray:
    """Give few columns, (n, n_bands × n), that have each band's products between n maps."""
    centred = graph.remove_mean(maps.T)[0]
    # What all people share is filtered apart, or its rounding would drown their differences.
    mean, weights = centred.mean(axis=1, keepdims=True), np.sqrt(graph.mass / graph.mass.sum())

    def factors_of(band: np.ndarray) -> np.ndarray:
        weighted = (band[:, 1:].astype(float) + band[:, :1]) * weights[:, None]
        sizes, turn = np.linalg.eigh(weighted.T @ weighted)
        return np.asarray(turn * np.sqrt(np.maximum(sizes, 0)))

    bands = decompose(graph, frame, np.hstack([mean, centred - mean]), tolerance=_TOLERANCE)
    return np.hstack(map_threads(factors_of, list(bands)))


def _fixed_bands(graph: Graph, adapted: Frame) -> tuple[Frame, np.ndarray]:
    """Bands of equal width in octaves, and their middle wavelengths. A network has none."""
    if (scale := wavelengths_of(graph)) is not None:
        finest = max(1.3 * scale.shortest, 1.3 * float(np.nan_to_num(scale.of(graph.lmax / 1.5))))
        longest, shortest = _LONGEST * radius_of(graph), max(_SHORTEST * radius_of(graph), finest)
        if longest > 2 * shortest:
            edges = np.geomspace(longest, shortest, _N_EDGES)
            step = np.sqrt(edges[0] / edges[1])
            return wavelength_frame(graph, edges), np.append(edges * step, edges[-1] / step)
    return adapted, np.full(adapted.n_bands, np.nan)


def _test_spectrum(
    testing: Testing,
    contrast: Contrast,
    design: Design,
    response: np.ndarray,
    lengths: np.ndarray,
    has_focus: bool,
) -> tuple[pd.DataFrame, dict[str, object], _Centre]:
    n_bands, permutations, fitted = len(lengths), testing.permutations, fit(design, response)
    folds = np.unique(design.units, return_inverse=True)[1] % _MOST_FOLDS
    present = folds != np.arange(-1, folds.max() + 1)[:, None]
    sums = effect_and_noise(design, response, present).reshape(2, len(present), n_bands, -1).sum(3)
    (whole, noise), left_out = sums[:, 0], sums[0, 1:] - sums[1, 1:]
    energy, weights = whole - noise, np.nan_to_num(fitted.null_variance).reshape(n_bands, -1)

    def null_ratios(signs: np.ndarray) -> np.ndarray:
        effect, variance = (part.reshape(len(signs), n_bands, -1) for part in fitted.flipped(signs))
        return np.asarray(np.vecdot(effect**2, weights) / (np.vecdot(variance, weights) + 1e-300))

    null = permutations.map_blocks(null_ratios, len(fitted.n))
    # Fine bands have many modes and vary little by chance, so each is standardized by itself.
    ratios = np.sqrt(np.vstack([whole / np.where(noise > 0, noise, np.nan), null]))
    observed, *others = (ratios - ratios[1:].mean(axis=0)) / (ratios[1:].std(axis=0) + 1e-12)
    family = testing.family(contrast, np.max(others, axis=1))
    p = np.maximum(
        permutations.p_values((others >= tie_threshold(observed)).sum(axis=0)), contrast.least_p
    )

    # The jackknife's variance, with no more degrees of freedom than the contrast has.
    freedom = min(len(left_out) - 1, np.fmax.reduce(fitted.usual_freedom))
    factor = special.stdtrit(freedom, 0.975) * np.sqrt(len(left_out) - 1)
    margin, band = factor * left_out.std(axis=0), np.arange(n_bands) + 1
    scales = {"wavelength_mm": lengths, "effect_energy": energy, "ci_low": energy - margin}
    scales |= {"ci_high": energy + margin, "standardized": observed, "band": band}
    scales |= {"p": np.where(np.isnan(observed), np.nan, p), "p_fwe": family.p_fwe(observed)}

    is_clear = energy.sum() > factor * left_out.sum(axis=1).std()
    is_clear &= not has_focus or (family.p_fwe(observed) < ALPHA).any()
    centre = _mean_band(energy, left_out, factor) if is_clear else (np.nan, np.nan, np.nan)
    row: dict[str, object] = {"contrast": contrast.name}
    question = testing.question(contrast, "spectrum", is_sided=False)
    row |= testing.families.add(question, family, np.fmax.reduce(observed, keepdims=True))
    return pd.DataFrame({"contrast": contrast.name} | scales)[SCALE_COLUMNS], row, centre


def _mean_band(energy: np.ndarray, left_out: np.ndarray, factor: float) -> _Centre:
    """Give the energy's mean band, and Fieller's interval: the bands that it could balance on.

    Negative energies stay, since cutting them off would pull a weak effect towards the noise.
    """
    band = np.arange(len(energy)) + 1.0
    centre = float(np.clip(energy @ band / energy.sum(), 1, len(band)))
    pivots = np.linspace(1, len(band), 901)
    arms = band[:, None] - pivots
    possible = pivots[np.abs(energy @ arms) <= factor * (left_out @ arms).std(axis=0)]
    return centre, possible.min(initial=centre), possible.max(initial=centre)


def _band_at_focus(
    testing: Testing, contrast: Contrast, maps: SmoothedMaps, peak: int, frame: Frame
) -> _Centre:
    """Find the patches whose peak smoothing lowers as much as the focus's, and give their bands.

    The patches are heat spread from the peak, so they bend and end as the anatomy does there.
    """
    graph, wide = maps.graph, maps.widths[-1].tau
    times, point = np.log(_PATCHES * wide), 1.0 * (np.arange(graph.n_vertices) == peak)[:, None]
    patches = np.hstack([smooth(graph, point, tau, precision="float64") for tau in np.exp(times)])
    bands = decompose(graph, frame, graph.remove_mean(patches)[0], tolerance=_TOLERANCE)
    energy = np.einsum("bvp,v->pb", np.square(bands, dtype=float), graph.mass)
    centres = ratio(energy @ (np.arange(frame.n_bands) + 1), energy.sum(axis=1))

    grid, height = np.linspace(times[0], times[-3], 200), CubicSpline(times, np.log(patches[peak]))
    values = testing.study.by_cell(maps.values[:, 0, :, peak].T.astype(float))
    # A peak is partly chosen noise, which only more smoothing evens out. So the lightest width
    # serves only for a patch that is too narrow for the next.
    for width in 2, 1:
        narrow = maps.widths[width].tau
        kept = np.exp(height(np.log(np.exp(grid) + wide)) - height(np.log(np.exp(grid) + narrow)))
        if not (tested := testing.test(contrast, [values[..., -1:] - kept * values[..., [width]]])):
            return np.nan, np.nan, np.nan
        p, band = np.nan_to_num(tested.fit.p), np.interp(grid, times, centres)
        if grid[p.argmax()] > np.log(narrow):
            break
    if p.max() < ALPHA and p.argmax() == len(grid) - 1:
        return np.nan, np.nan, np.nan
    # If the widest patch fits, so may any wider one.
    best, fitting = float(band[p.argmax()]), band[p >= ALPHA]
    if p[-1] >= ALPHA:
        fitting = np.append(fitting, 1.0)
    return best, fitting.min(initial=best), fitting.max(initial=best)
