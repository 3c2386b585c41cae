"""Each person's score on each contrast's effect: ``scores.tsv`` and ``accuracy.tsv``.

``ruler`` has the score. With repeats it gets an interval, from the person's own noise and from the
uncertainty of the ruler's length. On a cohort's mean asymmetry, that interval alone decides the
person's dominance: typical above 0, reversed below, and else undecided.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pandas as pd
from scipy import special

from ..cohort.measurements import Measurements
from ..graphs.graph import Graph
from ..io.scratch import in_blocks
from ..measures.sides import mean_of_known, weaker
from ..model.contrasts import Contrast
from ..model.options import FOCUS_IMAGES
from ..model.regressors import regressors_like
from ..model.study import Study
from .accuracy import auc, partial_r
from .extent import findings_of
from .foci import SmoothedMaps, smoothed_maps
from .registration import UNCANCELLED, image_margin, mean_pattern, needs_margin
from .ruler import RepeatNoise, Ruler, fit_ruler, share_along

COLUMNS = ["participant_id", "contrast", "image", "score", "ci_low", "ci_high", "percentile", "p"]
COLUMNS += ["dominance", "conventional_li"]
ACCURACY_COLUMNS = ["contrast", "image", "statistic", "estimate", "ci_low", "ci_high", "n"]
_SHOWING = {
    "map": {"map", "spectrum", "level"},
    "asymmetry": {"asymmetry", "level_difference", "conventional_li"},
}
"""The findings that show an image to have an effect."""


@dataclass(frozen=True)
class Scale:
    """One contrast's ruler in one image, with its members."""

    contrast: Contrast
    image: str
    ruler: Ruler
    traits: pd.DataFrame
    """What each member was adjusted for, by their id."""
    dose: np.ndarray
    n_units: int
    margin: float
    """The score that the error of a mesh's mirror could give."""
    noises: dict[str, list[tuple[float, RepeatNoise]]] = field(default_factory=dict)
    """Of each member's sets of repeats, with what each counts for in their map."""

    @property
    def is_dominance(self) -> bool:
        return self.contrast.kind == "mean" and self.image == "asymmetry"

    @property
    def has_groups(self) -> bool:
        return len(self.contrast.design.compared) == 2

    @property
    def pooled_noise(self) -> tuple[float, int]:
        return share_along(noise for _, noise in chain(*self.noises.values()))

    def rows(
        self,
        people: Sequence[str],
        scores: np.ndarray,
        noises: Mapping[str, list[tuple[float, RepeatNoise]]],
        are_members: bool,
    ) -> pd.DataFrame:
        """Give some people's rows of ``scores.tsv``."""
        half = self._half_widths(scores, [noises.get(person, []) for person in people])
        low, high = scores - half, scores + half
        table = pd.DataFrame({"participant_id": people, "score": scores, "ci_low": low})
        table = table.assign(ci_high=high, contrast=self.contrast.name, image=self.image)
        table["percentile"], table["p"] = self._places(scores, are_members)
        if self.is_dominance:
            calls = np.select([low > 0, high < 0], ["typical", "reversed"], "undecided")
            table["dominance"] = np.where(np.isnan(half), None, calls)  # type: ignore[call-overload]
        return table.reindex(columns=COLUMNS)[np.isfinite(scores)]

    def _half_widths(
        self, scores: np.ndarray, noises: list[list[tuple[float, RepeatNoise]]]
    ) -> np.ndarray:
        pooled, halves = self.pooled_noise, np.full(len(scores), np.nan)
        of_length = self._variance_of_length()
        for number, sets in enumerate(noises):
            share, freedom = pooled if pooled[1] else share_along(noise for _, noise in sets)
            if sets and freedom:
                noise = sum(weight**2 * part.overall / part.count for weight, part in sets)
                error = np.sqrt(share * noise + of_length * scores[number] ** 2)
                halves[number] = special.stdtrit(freedom, 0.975) * error + self.margin
        return halves

    def _variance_of_length(self) -> float:
        """Another cohort's effect would be stronger or weaker, and every score with it."""
        known = np.isfinite(self.ruler.scores)
        dose, scores = self.dose[known], self.ruler.scores[known]
        centred = dose - dose.mean() if np.ptp(dose) else dose
        return float(np.var(scores - dose) / (centred @ centred) * len(dose) / self.n_units)

    def _places(self, scores: np.ndarray, are_members: bool) -> tuple[np.ndarray, np.ndarray]:
        """Rank scores among the controls', or else all members'. Nobody is held against themselves.

        p is one-sided: as high as the other group among controls, or as low as this in a mean.
        """
        is_reference = np.isfinite(self.ruler.scores) & ((self.dose == 0) | (not self.has_groups))
        reference, itself = np.sort(self.ruler.scores[is_reference]), is_reference * are_members
        count = len(reference) - (itself if are_members else 0)
        below = np.searchsorted(reference, scores)
        percentile = 100 * (below + 0.5) / (count + 1)
        if self.has_groups:
            return percentile, (count - below + 1) / (count + 1)
        return percentile, (below + 1) / (count + 1) if not np.ptp(self.dose) else np.nan * scores

    def accuracy(self) -> Iterator[list[object]]:
        """Give its rows of ``accuracy.tsv``."""
        known = np.isfinite(self.ruler.scores)
        scores, dose = self.ruler.scores[known], self.dose[known]
        names, n_units = [self.contrast.name, self.image], min(self.n_units, len(scores))
        if self.has_groups and np.ptp(dose):
            yield [*names, "auc", *auc(scores, dose > 0, n_units), len(scores)]
        elif np.ptp(dose):
            covariates = regressors_like(self.traits, self.traits)[known]
            yield [*names, "r", *partial_r(scores, dose, covariates, n_units), len(scores)]
        if (share := self.pooled_noise)[1] and not self.has_groups:
            of_means, of_one = share[0] * np.mean(
                [
                    np.sum(
                        [[w**2 * s.overall / s.count, w**2 * s.overall] for w, s in sets], axis=0
                    )
                    for sets in self.noises.values()
                ],
                axis=0,
            )
            between = max(scores.var(ddof=1) - of_means, 0)
            yield [*names, "reliability", between / (between + of_one), np.nan, np.nan, len(scores)]


def score_tables(
    study: Study, measured: Measurements, graph: Graph, tables: Mapping[str, pd.DataFrame]
) -> dict[str, pd.DataFrame]:
    """Score the members. A mean is a ruler only if it is a finding, and no baseline."""
    scores, accuracy = [], list[list[object]]()
    for image in FOCUS_IMAGES if measured.maps.size else ():
        wanted = [
            contrast
            for contrast in study.asked
            if contrast.kind != "mean" or is_ruler(contrast, image, measured, tables)
        ]
        maps = smoothed_maps(graph, measured, image, count=0) if wanted else None
        for scale in filter(None, (fit_scale(study, measured, maps, c) for c in wanted if maps)):
            rows = member_rows(scale, study, measured)
            scores.append(rows)
            accuracy += scale.accuracy()
    accuracies = pd.DataFrame(accuracy, columns=ACCURACY_COLUMNS)
    return {"scores": stacked_scores(scores), "accuracy": accuracies}


def stacked_scores(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame([row for rows in tables for row in rows.to_dict("records")], None, COLUMNS)


def is_ruler(
    contrast: Contrast, image: str, measured: Measurements, tables: Mapping[str, pd.DataFrame]
) -> bool:
    """Whether a contrast has a finding in an image. The mean of thickness or uptake is none."""
    if contrast.kind == "mean" and not measured.has_both_signs:
        return False
    return not findings_of(contrast.name, tables).isdisjoint(_SHOWING[image])


def member_rows(scale: Scale, study: Study, measured: Measurements) -> pd.DataFrame:
    rows = scale.rows(list(scale.traits.index), scale.ruler.scores, scale.noises, are_members=True)
    if scale.is_dominance:
        names = "conventional_li", "reflected/conventional_li"
        by_mirror = [measured.measures[name][:, 0] for name in names if name in measured.measures]
        index = scale.contrast.response(study.by_cell(weaker(by_mirror[0], by_mirror[-1])))[:, 0]
        people = study.levels.index[scale.contrast.people]
        rows["conventional_li"] = rows["participant_id"].map(dict(zip(people, index, strict=True)))
    return rows


def fit_scale(
    study: Study,
    measured: Measurements,
    maps: SmoothedMaps,
    contrast: Contrast,
    covariates: Sequence[str] | None = None,
    left_out: Sequence[str] = (),
) -> Scale | None:
    """Fit a contrast's ruler, adjusted for the model's other columns or for some ``covariates``.

    A difference between slopes has none, since no one person has a slope.
    """
    people, design = study.levels.index[contrast.people], contrast.design
    is_member = design.involved & ~people.isin(left_out)
    if contrast.kind == "slopes" or not is_member.any():
        return None
    traits = pd.DataFrame([study.traits[person] for person in people[is_member]], people[is_member])
    dose, names = _dose(study, contrast, traits, design.groups[is_member])
    traits = traits[[name for name in names if covariates is None or name in covariates]]
    regressors = regressors_like(traits, traits) if np.ptp(dose) else np.zeros((len(dose), 0))
    # A volume's own reflection has none of the error that a mesh's mirror gives everyone.
    image, graph = maps.values[0, -1], maps.graph.whole

    def responses() -> Iterator[tuple[slice, np.ndarray]]:
        for block in in_blocks(image.shape[1], 4 * study.levels.size):
            yield block, contrast.response(study.by_cell(image[:, block]))[is_member]

    areas, units = graph.anatomy.sizes[maps.graph.inside].astype(float), design.units[is_member]
    if (ruler := fit_ruler(responses, areas, dose, regressors, units)) is None:
        return None
    margin = 0.0
    if contrast.kind == "mean" and maps.image == "asymmetry" and needs_margin(graph, measured):
        errors = image_margin(graph, mean_pattern(measured, "level_difference"))[maps.graph.inside]
        margin = UNCANCELLED * (ruler.areas * np.abs(ruler.effect)) @ errors / ruler.norm
    noises = _repeat_noises(study, measured, contrast, ruler, image)
    noises = {person: noises[person] for person in traits.index if person in noises}
    return Scale(contrast, maps.image, ruler, traits, dose, len(set(units)), margin, noises)


def _dose(
    study: Study, contrast: Contrast, traits: pd.DataFrame, groups: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Give how much of the effect each member should have, and the columns to adjust for."""
    if contrast.kind in ("mean", "within"):
        return np.ones(len(traits)), []
    names = [name for name in study.model.between if name not in study.roster.varying]
    if contrast.design.compared:
        dose, tested = 1.0 * (groups == contrast.design.compared[0]), study.model.group_by
    else:
        tested = contrast.terms[-1]
        dose = (traits[tested] - traits[tested].mean()).to_numpy(float)
    return dose, [name for name in names if name != tested]


def _repeat_noises(
    study: Study, measured: Measurements, contrast: Contrast, ruler: Ruler, image: np.ndarray
) -> dict[str, list[tuple[float, RepeatNoise]]]:
    """Measure the noise of those who have repeats at every level that the contrast uses."""
    by_cell: dict[tuple[str, str], list[RepeatNoise]] = {}
    weights = {k: w for k, w in zip(study.levels.columns, contrast.level_weights, strict=True) if w}
    for repeats in measured.repeats:
        if len(repeats) > 1 and (cell := study.cells[repeats[0][0]])[1] in weights:
            maps = np.array([mean_of_known(image[rows]) for rows in repeats])
            by_cell.setdefault(cell, []).append(RepeatNoise.of(ruler, maps))
    return {
        person: [
            (weight / len(by_cell[person, level]), noise)
            for level, weight in weights.items()
            for noise in by_cell[person, level]
        ]
        for person in study.levels.index
        if all((person, level) in by_cell for level in weights)
    }
