"""Permutation tests of laterality across participants."""

import warnings
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from ..errors import warn

_FEWEST_PARTICIPANTS = 3


@dataclass(frozen=True)
class Contrast:
    """One question: the participants it concerns, its regressor and its covariates."""

    name: str
    rows: np.ndarray
    tested: np.ndarray
    covariates: np.ndarray

    def test(self, values: np.ndarray, n_permutations: int, seed: int) -> dict[str, np.ndarray]:
        """Effect, t and family-wise p for each column of ``values`` (n_participants, n_tests)."""
        from nilearn.mass_univariate import permuted_ols

        targets = values[self.rows]
        effect = np.linalg.lstsq(np.column_stack([self.tested, self._nuisance]), targets)[0][0]
        # A column without variation has no t, and would spoil the maximum over the others.
        varied = np.ptp(targets, axis=0) > 0
        t, p = np.full((2, values.shape[1]), np.nan)
        if varied.any():
            with warnings.catch_warnings(action="ignore"):
                result = permuted_ols(
                    self.tested[:, None],
                    targets[:, varied],
                    self.covariates if self.covariates.size else None,
                    n_perm=n_permutations,
                    random_state=seed,
                )
            t[varied] = result["t"][0]
            # A small cohort often redraws its own labels; nilearn loses those ties to rounding.
            below = np.searchsorted(np.sort(result["h0_max_t"][0]), np.abs(t[varied]) * (1 - 1e-9))
            p[varied] = 1 - below / (n_permutations + 1)
        return {"effect": effect, "t": t, "p_fwe": p}

    @property
    def is_estimable(self) -> bool:
        design = np.column_stack([self.tested, self._nuisance])
        return bool(
            len(design) >= max(_FEWEST_PARTICIPANTS, design.shape[1] + 1)
            and np.linalg.matrix_rank(design) == design.shape[1]
        )

    @property
    def _nuisance(self) -> np.ndarray:
        intercepts = int(np.ptp(self.tested) > 0)
        return np.column_stack([np.ones((len(self.tested), intercepts)), self.covariates])


def make_contrasts(groups: pd.Series | None, covariates: pd.DataFrame) -> list[Contrast]:
    """LI against zero, in everyone and in each group, and the difference of each two groups."""

    def contrast(name: str, members: np.ndarray, tested: np.ndarray) -> Contrast:
        return Contrast(
            name, np.flatnonzero(members), tested[members] * 1.0, _centred(covariates[members])
        )

    everyone = np.ones(len(covariates), bool)
    wanted = [contrast("mean", everyone, everyone)]
    if groups is not None:
        members = {str(level): (groups == level).to_numpy() for level in sorted(groups.unique())}
        wanted += [contrast(f"mean {level}", inside, inside) for level, inside in members.items()]
        wanted += [
            contrast(f"{second} - {first}", members[first] | members[second], members[second])
            for first, second in combinations(members, 2)
        ]
    for item in wanted:
        if not item.is_estimable:
            warn(
                f"The contrast '{item.name}' was not tested:"
                f" its {len(item.rows)} participant(s) are too few, or a covariate duplicates it."
            )
    return [item for item in wanted if item.is_estimable]


def band_tests(contrast: Contrast, li: np.ndarray, n_permutations: int, seed: int) -> pd.DataFrame:
    """Test LI (n_participants, n_bands). ``p`` and ``p_fwe`` come from the same permutations."""
    family = contrast.test(li, n_permutations, seed)
    alone = [contrast.test(band[:, None], n_permutations, seed)["p_fwe"][0] for band in li.T]
    return pd.DataFrame(
        {
            "contrast": contrast.name,
            "band": np.arange(1, li.shape[1] + 1),
            "n": len(contrast.rows),
            "effect": family["effect"],
            "t": family["t"],
            "p": alone,
            "p_fwe": family["p_fwe"],
        }
    )


def _centred(covariates: pd.DataFrame) -> np.ndarray:
    """Categories as indicators. Centring makes the intercept the mean at average covariates."""
    if covariates.columns.empty:
        return np.empty((len(covariates), 0))
    matrix = pd.get_dummies(covariates, drop_first=True).to_numpy(float)
    matrix = matrix[:, np.ptp(matrix, axis=0) > 0]
    return np.asarray((matrix - matrix.mean(axis=0)) / matrix.std(axis=0))
