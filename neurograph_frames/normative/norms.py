"""What controls lead one to expect of a person, and how far the person lies from that.

Each column is regressed on the controls' covariates by ordinary least squares. A person's t is
their difference from the prediction, over the standard error for a new case, s·√(1 + xᵀ(XᵀX)⁻¹x)
(Crawford and Garthwaite, 2006). A control's own t leaves that control out: it is the externally
studentized residual. Both become z by Wallace's approximation. Nothing is corrected here; p comes
from ``ranking``.

References
----------
Crawford and Garthwaite (2006). Comparing patients' predicted test scores from a regression
    equation with their obtained scores. Neuropsychology 20, 259–271.
Wallace (1959). Bounds on normal approximations to Student's and the chi-square
    distributions. Annals of Mathematical Statistics 30, 1121–1130.
"""

from dataclasses import dataclass

import numpy as np

from ..measures.sides import mean_of_known, ratio
from ..model.regression import LEAST_PRESENT

_VALUES_AT_ONCE = 2**21


@dataclass(frozen=True)
class Norm:
    """A linear model of many columns, fitted to controls."""

    coefficients: np.ndarray
    """(n_regressors, n_columns)."""
    squares: np.ndarray
    """Each column's sum of squared residuals; NaN where too few controls have data."""
    freedom: np.ndarray
    inverse: np.ndarray
    """Of the regressors' products, which gives the fit's own uncertainty."""

    def deviation(
        self, regressors: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give one person's difference from the prediction, and the z of its single-case t."""
        difference = values - regressors @ self.coefficients
        variance = ratio(self.squares, self.freedom) * (1 + regressors @ self.inverse @ regressors)
        return difference, _as_z(ratio(np.square(difference), variance), difference, self.freedom)

    def without(self, regressors: np.ndarray, values: np.ndarray) -> "Norm":
        """Take one of the controls out again."""
        residual, pull = values - regressors @ self.coefficients, self.inverse @ regressors
        room, known = 1 - regressors @ pull, np.isfinite(residual)
        residual = np.where(known, residual, 0)
        return Norm(
            self.coefficients - np.outer(pull, residual / room),
            np.maximum(self.squares - residual**2 / room, 0),
            self.freedom - known,
            self.inverse + np.outer(pull, pull) / room,
        )


def fit_norm(regressors: np.ndarray, values: np.ndarray) -> tuple[Norm, np.ndarray]:
    """Fit values (n_controls, n_columns). Also gives each control's z against all the others."""
    (count, size), inverse = regressors.shape, np.linalg.inv(regressors.T @ regressors)
    solver = inverse @ regressors.T
    room = 1 - np.einsum("np,pn->n", regressors, solver)[:, None]
    coefficients, z = np.empty((size, values.shape[1])), np.empty(values.shape, np.float32)
    squares, freedom = np.empty((2, values.shape[1]))
    step = max(1, _VALUES_AT_ONCE // count)
    for columns in (slice(start, start + step) for start in range(0, values.shape[1], step)):
        observed = values[:, columns].astype(float)
        known = np.isfinite(observed)
        filled = np.where(known, observed, np.nan_to_num(mean_of_known(observed)))
        # A hole takes its fitted value, and so pulls the fit no way.
        for _ in range(0 if known.all() else 3):
            filled = np.where(known, observed, regressors @ (solver @ filled))
        coefficients[:, columns] = solver @ filled
        residuals = np.where(known, observed - regressors @ coefficients[:, columns], np.nan)
        deleted_squares, present = np.square(residuals) / room, known.sum(axis=0)
        total, freedom[columns] = np.nansum(np.square(residuals), axis=0), present - size
        varies = total > 1e-12 * np.square(filled).sum(axis=0)
        is_fit = varies & (present >= LEAST_PRESENT * count) & (present > size + 1)
        squares[columns] = np.where(is_fit, total, np.nan)
        others = ratio(squares[columns] - deleted_squares, freedom[columns] - 1)
        z[:, columns] = _as_z(ratio(deleted_squares, others), residuals, freedom[columns] - 1)
    return Norm(coefficients, squares, freedom, inverse), z


def _as_z(t_squared: np.ndarray, sign: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Give the normal deviate that is as rare as Student's t, by Wallace's (1959) approximation."""
    freedom = np.maximum(freedom, 1)
    size = np.sqrt(freedom * np.log1p(t_squared / freedom)) * (8 * freedom + 1) / (8 * freedom + 3)
    return np.asarray(np.copysign(size, sign))
