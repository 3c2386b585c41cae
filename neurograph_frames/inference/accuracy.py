"""How well cross-validated scores tell groups apart, or follow a predictor.

Each member is scored by all the others, so every pair of people counts twice, and under the null
the statistic varies twice as much as that of independent scores. Both intervals allow for that.

References
----------
Hanley and McNeil (1982). The meaning and use of the area under a receiver operating
    characteristic (ROC) curve. Radiology 143, 29–36.
Newcombe (2006). Confidence intervals for an effect size measure based on the Mann–Whitney
    statistic. Part 2. Statistics in Medicine 25, 559–573.
"""

import numpy as np

Estimate = tuple[float, float, float]
"""With the ends of its 95 % interval."""

_Z, _DEPENDENCE = 1.96, 2.0


def auc(scores: np.ndarray, is_case: np.ndarray, n_units: int) -> Estimate:
    """Give the chance that a case scores above a control, with Newcombe's score interval."""
    cases, controls = scores[is_case], np.sort(scores[~is_case])
    below = np.mean([np.searchsorted(controls, cases, side) for side in ("left", "right")])
    area, true = below / len(controls), np.linspace(0, 1, 2001)
    m, n = (len(group) * n_units / len(scores) for group in (cases, controls))
    spread = 1 + ((m + n) / 2 - 1) * ((1 - true) / (2 - true) + true / (1 + true))
    possible = true[
        (area - true) ** 2 <= _Z**2 * _DEPENDENCE * true * (1 - true) * spread / (m * n)
    ]
    return float(area), possible.min(initial=area), possible.max(initial=area)


def partial_r(
    scores: np.ndarray, predictor: np.ndarray, covariates: np.ndarray, n_units: int
) -> Estimate:
    """Correlate what the covariates leave of both, with an interval by Fisher's z."""
    both = np.column_stack([scores, predictor])
    r = np.corrcoef((both - covariates @ np.linalg.lstsq(covariates, both)[0]).T)[0, 1]
    half = _Z * np.sqrt(_DEPENDENCE / max(n_units - covariates.shape[1] - 2, 1e-9))
    low, high = np.tanh(np.arctanh(np.clip(r, -1 + 1e-9, 1 - 1e-9)) + np.array([-half, half]))
    return float(r), float(low), float(high)
