"""One person against controls: the largest deviation over places and widths of smoothing.

The statistic is the largest |z| of ``norms`` over the vertices, divided by the ``discount`` for the
person's overall noise. Each image and width is put on one scale by the median and 90th percentile
of that statistic, and the largest is the person's score. Each control is scored against the others
in the same way, and p = (1 + controls who score as high) / (1 + controls).

That is a maximum-statistic test (Nichols and Holmes, 2002) in which each control in turn takes the
person's place. It assumes that the person is exchangeable with the controls, and nothing about the
maps' distribution or smoothness. ``p_fwe`` corrects over one image's vertices and widths, and
``p_study`` over the map and its asymmetry. Nothing corrects over people.

References
----------
Nichols and Holmes (2002). Nonparametric permutation tests for functional neuroimaging: a
    primer with examples. Human Brain Mapping 15, 1–25.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from ..cohort.measurements import Measurements
from ..graphs.anatomy import LEFT, RIGHT
from ..graphs.graph import Graph
from ..inference.foci import SCALE_QUANTILE, connected_foci, mirrored_maps, painted
from ..inference.places import place_of
from ..inference.widths import Width, smoothing_widths
from ..model.regression import ALPHA, LEAST_PRESENT
from ..spectral.filtering import smooth
from .norms import Norm, fit_norm

COLUMNS = ["participant_id", "image", "side", "x", "y", "z", "region", "fwhm", "effect", "z_score"]
COLUMNS += ["size", "p_fwe", "p_study", "unsmoothed", "width", "z_left", "z_right"]
COLUMNS += ["side_x", "side_y", "side_z", "side_region", "place", "side_place"]

_SPREAD_VERTICES = 2000
_NORMAL_IQR = 1.349
_SPIKE = 4.0
"""Robust standard deviations from the controls' median, beyond the person's own level."""
_NOISIEST = 2.0
"""A spread of z beyond this is no longer discounted: it is itself a deviation."""
_CLEAR_LEAD = 1.0
"""In z: how much further one side must depart for an asymmetry to be laid to it."""
_WHOLE_SIDE = 2.0
"""In z: how much further one side's median must depart for the other's to be the person's level."""
_UNUSUAL_Z = 2.0
_SIDES = {LEFT: "left", RIGHT: "right", 0: "midline"}


@dataclass(frozen=True)
class Deviation:
    """One person. Images are by name, on the whole graph, with NaN where nothing was tested."""

    p: dict[str, float]
    """``p`` for all images together, and ``p_`` and the name for each."""
    z: dict[str, np.ndarray]
    """(n_widths, n_vertices)."""
    effect: np.ndarray
    """The map less what is expected."""
    foci: pd.DataFrame
    spread: float
    affected: np.ndarray
    """Marks the foci at any width, an asymmetry's on both sides."""


@dataclass(frozen=True)
class Reference:
    graph: Graph
    widths: list[Width]
    parts: dict[str, Graph]
    """Where each image lies: the map, and with a valid mirror its asymmetry."""
    bounds: dict[str, np.ndarray]
    """The controls' median and robust standard deviation at each vertex of each image."""
    norms: dict[str, list[Norm]]
    strengths: np.ndarray
    """(n_controls, n_images, n_widths): each one's largest |z| against the others, steadied."""
    spreads: np.ndarray
    """(n_controls, n_images): of each one's unsmoothed z. It is 1 for a typical one."""

    @classmethod
    def of(cls, graph: Graph, maps: np.ndarray, regressors: np.ndarray) -> "Reference":
        """Fit the controls' maps (n, n_vertices), one width at a time to spare memory."""
        widths, norms = smoothing_widths(graph, 4), dict[str, list[Norm]]()
        parts, bounds, strengths, spreads = {}, {}, [], []
        images = ("map", "asymmetry") if graph.anatomy.mirror.is_valid else ("map",)
        for image in images:
            values = _map_or_asymmetry(graph, image, maps)
            if not (inside := np.isfinite(values).mean(axis=0) >= LEAST_PRESENT).any():
                continue
            parts[image], norms[image], values = graph.restrict(inside), [], values[:, inside]
            bounds[image] = _median_and_spread(values)
            largest: list[np.ndarray] = []
            for width in widths:
                norm, z = fit_norm(regressors, _smoothed(parts[image], values, width))
                if not largest:
                    # The first width is no smoothing, and only the others are capped.
                    values = _without_spikes(values, bounds[image])
                    spreads.append(_spread(z))
                norms[image].append(norm)
                largest.append(np.fmax.reduce(np.abs(z, out=z), axis=1, initial=0))
            strengths.append(np.transpose(largest / discount(spreads[-1])))
        return cls(
            graph, widths, parts, bounds, norms, np.stack(strengths, axis=1), np.transpose(spreads)
        )

    @property
    def scores(self) -> np.ndarray:
        """Each control's deviation, in the units in which a person's is ranked."""
        middle, unit = _centre_and_scale(self.strengths)
        return np.asarray(((self.strengths - middle) / unit).max(axis=(1, 2)))

    def without(self, number: int, values: np.ndarray, regressors: np.ndarray) -> "Reference":
        """Take out one control, given their map and regressors."""
        norms = {
            image: [
                n.without(regressors, v) for n, v in zip(self.norms[image], by_width, strict=True)
            ]
            for image, by_width in self._smoothed_images(values)
        }
        strengths, spreads = (
            np.delete(by_control, number, 0) for by_control in (self.strengths, self.spreads)
        )
        return replace(self, norms=norms, strengths=strengths, spreads=spreads)

    def compare(self, values: np.ndarray, regressors: np.ndarray, atlas: Measurements) -> Deviation:
        """Hold one map against the controls. Places get the names of the regions of ``atlas``."""
        effects, z = self._effects_and_z(values, regressors, is_capped=True)
        spreads = {image: float(_spread(image_z[:1])[0]) for image, image_z in z.items()}
        steadied = {
            image: np.abs(image_z) / discount(spreads[image]) for image, image_z in z.items()
        }
        strength = np.array(
            [np.fmax.reduce(abs_z, axis=1, initial=0) for abs_z in steadied.values()]
        )
        # The person counts among those who set each width's scale, or the ranks would not be fair.
        middle, unit = _centre_and_scale(np.concatenate([self.strengths, strength[None]]))
        null, scores = (
            ((maxima - middle) / unit).max(axis=-1) for maxima in (self.strengths, strength)
        )
        overall, p, rows = null.max(axis=1), {}, list[dict[str, Any]]()
        uncapped, affected = z, np.zeros(self.graph.n_vertices, bool)
        if any(
            _rank_p(image_null, score) < ALPHA
            for image_null, score in zip(null.T, scores, strict=True)
        ):
            # Capping flattens a strong focus, which would blur its peak, its size and its side.
            effects, uncapped = self._effects_and_z(values, regressors, is_capped=False)
        of_map = painted(self.graph, self.parts["map"].inside, uncapped["map"], None)
        whole = {
            image: painted(self.graph, part.inside, z[image], None if image == "map" else -1)
            for image, part in self.parts.items()
        }
        for number, (image, part) in enumerate(self.parts.items()):
            p[f"p_{image}"] = (
                float(_rank_p(null[:, number], scores[number]))
                if strength[number].any()
                else np.nan
            )
            centred = np.nan_to_num(steadied[image]) - middle[number, :, None]
            scaled = centred / unit[number, :, None]
            passing = np.where(_rank_p(null[:, number], scaled) < ALPHA, scaled, 0)
            marked = painted(self.graph, part.inside, passing, None if image == "map" else 1)
            affected |= (marked > 0).any(axis=0)
            for row, score, vertex in self._foci(part, passing, z[image], effects[image]):
                row |= {"image": image, "score": score}
                row |= place_of(atlas, self.graph, vertex, image == "asymmetry")
                row |= {
                    "p_fwe": _rank_p(null[:, number], score),
                    "p_study": _rank_p(overall, score),
                }
                if image == "asymmetry":
                    row |= self._deviating_side(vertex, row["z_score"], of_map[row["width"]])
                    if row["side"] == "right":
                        vertex = int(self.graph.anatomy.mirror.partners[vertex])
                place = place_of(atlas, self.graph, vertex)
                rows.append(row | {f"side_{name}": value for name, value in place.items()})
        rows.sort(key=lambda row: -row["score"])
        effect = painted(self.graph, self.parts["map"].inside, effects["map"][:1], None)[0]
        p = {"p": float(_rank_p(overall, scores.max())), **p}
        if affected.any():
            # What passes shrinks to a point near the bar, and the lesion does not.
            affected |= (np.abs(of_map[:3]) > _UNUSUAL_Z).any(axis=0)
        foci = pd.DataFrame(rows, columns=COLUMNS)
        return Deviation(p, whole, effect, foci, spreads["map"], affected)

    def _effects_and_z(
        self, values: np.ndarray, regressors: np.ndarray, is_capped: bool
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Give each image's effects and z, (n_widths, n_vertices of its part)."""
        effects, z = {}, {}
        for image, by_width in self._smoothed_images(values, is_capped):
            pairs = zip(self.norms[image], by_width, strict=True)
            deviations = np.array(
                [norm.deviation(regressors, smoothed) for norm, smoothed in pairs]
            )
            effects[image], z[image] = deviations.swapaxes(0, 1)
        return effects, z

    def _smoothed_images(
        self, values: np.ndarray, is_capped: bool = True
    ) -> Iterator[tuple[str, list[np.ndarray]]]:
        for image, part in self.parts.items():
            unsmoothed = _map_or_asymmetry(self.graph, image, values[None])[:, part.inside]
            capped = _without_spikes(unsmoothed, self.bounds[image]) if is_capped else unsmoothed
            yield image, [unsmoothed[0], *(_smoothed(part, capped, w)[0] for w in self.widths[1:])]

    def _foci(
        self, part: Graph, passing: np.ndarray, z: np.ndarray, effects: np.ndarray
    ) -> Iterator[tuple[dict[str, Any], float, int]]:
        """Give each focus's row, its largest score, and its peak as a vertex of the graph."""
        sizes, vertices = self.graph.anatomy.sizes[part.inside], np.flatnonzero(part.inside)
        sides = self.graph.sides[vertices]
        for sign in 1, -1:
            strength = np.where(sign * z > 0, passing, 0)
            waiting = connected_foci(part, strength, sign * effects, self.widths)
            while waiting:
                members, peak = waiting.pop(0)
                width = int(strength[:, peak].argmax())
                light = sign * effects[max(width - 1, 1)]
                extent = _extent(part, light, sign * z[width], peak)
                # Wide smoothing joins a lesion on each side across the midline.
                across = members[sides[members] * sides[peak] < 0]
                if len(across):
                    other = across[np.nanargmax(light[across])]
                    if other not in extent and light[other] >= light[peak] / 2:
                        waiting.append((across, other))
                        members = np.setdiff1d(members, across)
                left, right = (sizes[extent] @ (sides[extent] == side) for side in (LEFT, RIGHT))
                is_both = min(left, right) > max(left, right) / 2
                row = {"width": width, "fwhm": self.widths[width].fwhm, "z_score": z[width, peak]}
                row |= {"effect": effects[width, peak], "unsmoothed": effects[0, peak]}
                row["side"] = "both" if is_both else _SIDES[int(sides[peak])]
                row["size"] = sizes[extent].sum()
                yield row, strength[:, members].max(), vertices[peak]

    def _deviating_side(self, vertex: int, z: float, of_map: np.ndarray) -> dict[str, Any]:
        """Lay an asymmetry to the side that clearly departs further from the person's usual z."""
        nearer, further = sorted(
            (float(np.nanmedian(of_map[self.graph.sides == side])) for side in (LEFT, RIGHT)),
            key=abs,
        )
        is_whole_side = abs(further) - abs(nearer) >= _WHOLE_SIDE
        centred = of_map - (nearer if is_whole_side else (nearer + further) / 2)
        left, right = centred[vertex], mirrored_maps(self.graph, centred[None])[0, vertex]
        is_clear = abs(left + right) >= max(_CLEAR_LEAD, abs(left - right) / 2)
        side = "left" if (left + right) * z > 0 else "right"
        return {"side": side if is_clear else "either", "z_left": left, "z_right": right}


def _extent(part: Graph, effect: np.ndarray, z: np.ndarray, peak: int) -> np.ndarray:
    """Find the vertices around a peak that reach half its height, and are out of the ordinary.

    What passes the test says little of size: it shrinks to a point near the bar, and wide smoothing
    widens it.
    """
    inside = np.union1d(np.flatnonzero((effect >= effect[peak] / 2) & (z > _UNUSUAL_Z)), [peak])
    patches = csgraph.connected_components(part.adjacency[inside][:, inside], directed=False)[1]
    return np.asarray(inside[patches == patches[np.searchsorted(inside, peak)]])


def _map_or_asymmetry(graph: Graph, image: str, maps: np.ndarray) -> np.ndarray:
    if image == "map":
        return maps
    difference = maps - mirrored_maps(graph, maps).astype(maps.dtype)
    difference[:, graph.sides != LEFT] = np.nan
    return np.asarray(difference)


def _median_and_spread(values: np.ndarray) -> np.ndarray:
    low, middle, high = pd.DataFrame(values).quantile([0.25, 0.5, 0.75]).to_numpy(np.float32)
    spread = (high - low) / _NORMAL_IQR
    # Few controls can agree by chance, and most may have the very same value.
    return np.array([middle, np.maximum(spread, np.median(spread) or np.nanstd(values) or 1)])


def _without_spikes(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Cap extremes before smoothing, so that a vessel's artefact cannot pass for a wide patch."""
    middle, spread = bounds
    vertices = slice(None, None, max(1, len(middle) // _SPREAD_VERTICES))
    levels = pd.DataFrame((values[:, vertices] - middle[vertices]) / spread[vertices]).median(
        axis=1
    )
    centre = middle + levels.to_numpy(np.float32)[:, None] * spread
    return np.asarray(np.clip(values, centre - _SPIKE * spread, centre + _SPIKE * spread))


def _smoothed(part: Graph, values: np.ndarray, width: Width) -> np.ndarray:
    can_smooth = width.tau and part.n_edges and np.isfinite(values).any()
    return smooth(part, values.T, width.tau).T if can_smooth else values


def _spread(z: np.ndarray) -> np.ndarray:
    """Give how noisy each person is all over: the IQR of their z, over a normal one's."""
    sample = pd.DataFrame(z[:, :: max(1, z.shape[1] // _SPREAD_VERTICES)].T)
    low, high = sample.quantile([0.25, 0.75]).to_numpy(float)
    return np.where(high > low, (high - low) / _NORMAL_IQR, 1)


def discount(spreads: np.ndarray | float) -> np.ndarray:
    """What divides a noisy person's z, so that a few odd controls do not set the bar.

    Dividing by the spread itself, or without a limit, would hide a disease that is diffuse.
    """
    return np.asarray(np.sqrt(np.minimum(spreads, _NOISIEST)))


def _centre_and_scale(strengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each image and width its median, and the way from there to its 90th percentile.

    By these all count alike, and one in which artefacts give a long tail does not set the bar.
    """
    middle, high = np.quantile(strengths, [0.5, SCALE_QUANTILE], axis=0)
    return middle, np.maximum(high - middle, 1e-9)


def _rank_p(null: np.ndarray, scores: np.ndarray | float) -> np.ndarray:
    """Give p: the share of the controls and the person together who reach each score."""
    n_reaching = len(null) + 1 - np.searchsorted(np.sort(null), scores)
    return np.asarray(n_reaching / (len(null) + 1))[()]


def too_few_controls(count: int) -> bool:
    """Whether even the first rank among so many cannot pass."""
    return 1 / (count + 1) >= ALPHA
