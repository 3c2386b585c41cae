"""A person's p: their rank among the controls, by each of ``statistics`` and by both.

Each image and width of a statistic is put on one scale by its median and 90th percentile, and the
largest is the score. Each control is scored against the others in the same way, and p = (1 +
controls who score as high) / (1 + controls). That is a maximum-statistic test (Nichols and Holmes,
2002) in which each control in turn takes the person's place. It assumes that the person is
exchangeable with the controls, and nothing about the maps' distribution or smoothness. Nothing
corrects over people.

References
----------
Nichols and Holmes (2002). Nonparametric permutation tests for functional neuroimaging: a
    primer with examples. Human Brain Mapping 15, 1–25.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..inference.foci import SCALE_QUANTILE
from ..model.regression import ALPHA


@dataclass(frozen=True)
class Ranking:
    """One statistic of the controls and a person."""

    middle: np.ndarray
    """(n_images, n_widths), like ``unit``."""
    unit: np.ndarray
    scores: np.ndarray
    """(n_controls + 1, n_images, n_widths), with the person last."""

    @classmethod
    def of(cls, controls: np.ndarray, person: np.ndarray) -> "Ranking":
        # The person counts among those who set each width's scale, or the ranks would not be fair.
        strengths = np.concatenate([controls, person[None]])
        middle, unit = centre_and_scale(strengths)
        return cls(middle, unit, (strengths - middle) / unit)

    def maxima(self, image: int | None = None) -> np.ndarray:
        """Give everyone's score over the widths, of one image or of all."""
        by_image = self.scores.max(axis=2)
        return np.asarray(by_image.max(axis=1) if image is None else by_image[:, image])

    def p_of(self, scores: np.ndarray | float, image: int | None = None) -> np.ndarray:
        """Give the share of the controls and the person together who reach each score."""
        null = np.sort(self.maxima(image)[:-1])
        return np.asarray((len(null) + 1 - np.searchsorted(null, scores)) / (len(null) + 1))[()]

    def p(self, image: int | None = None) -> float:
        return float(self.p_of(self.maxima(image)[-1], image))


def p_values(rankings: Mapping[str, Ranking], images: Mapping[str, int]) -> dict[str, float]:
    """Give ``p``, and that of each statistic over all images and of each image by both."""

    def by_both(image: int | None) -> float:
        return joint_p(np.transpose([ranking.maxima(image) for ranking in rankings.values()]))

    p = {"p": by_both(None)}
    p |= {f"p_{kind}": ranking.p() for kind, ranking in rankings.items()}
    return p | {f"p_{image}": by_both(number) for image, number in images.items()}


def joint_p(scores: np.ndarray) -> float:
    """Give the last person's p by several statistics at once, from (n_people, n_statistics).

    Everyone is ranked by each statistic and keeps their best rank, so that no statistic swamps
    another by having a longer tail. Up to one person for each statistic then shares a rank. Of
    those, whoever leads the next person in their statistic by more comes first, in units of that
    statistic's spread: so a large enough deviation of either kind reaches 1 / n_people. The rule
    treats all people alike, which makes p exact if they are exchangeable.
    """
    count, ordered = len(scores), np.sort(scores, axis=0)
    below = np.transpose([np.searchsorted(*pair) for pair in zip(ordered.T, scores.T, strict=True)])
    following = np.take_along_axis(ordered, np.maximum(below - 1, 0), axis=0)
    leads = (scores - following) / centre_and_scale(scores)[1]
    ranks = count - below
    best = ranks.min(axis=1)
    lead = np.where(ranks == best[:, None], leads, 0).max(axis=1)
    return float(np.mean((best < best[-1]) | ((best == best[-1]) & (lead >= lead[-1]))))


def centre_and_scale(strengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each image and width its median, and the way from there to its 90th percentile.

    By these all count alike, and one in which artefacts give a long tail does not set the bar.
    """
    middle, high = np.quantile(strengths, [0.5, SCALE_QUANTILE], axis=0)
    return middle, np.maximum(high - middle, 1e-9)


def too_few_controls(count: int) -> bool:
    """Whether even the first rank among so many cannot pass."""
    return 1 / (count + 1) >= ALPHA
