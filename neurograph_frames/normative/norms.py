"""What controls lead one to expect of a person, and how far the person lies from that."""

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
        """Give one person's difference from what is expected, and its z."""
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
    for some in (slice(start, start + step) for start in range(0, values.shape[1], step)):
        given = values[:, some].astype(float)
        known = np.isfinite(given)
        filled = np.where(known, given, np.nan_to_num(mean_of_known(given)))
        # A hole takes its fitted value, and so pulls the fit no way.
        for _ in range(0 if known.all() else 3):
            filled = np.where(known, given, regressors @ (solver @ filled))
        coefficients[:, some] = solver @ filled
        residuals = np.where(known, given - regressors @ coefficients[:, some], np.nan)
        own, present = np.square(residuals) / room, known.sum(axis=0)
        total, freedom[some] = np.nansum(np.square(residuals), axis=0), present - size
        varies = total > 1e-12 * np.square(filled).sum(axis=0)
        is_fit = varies & (present >= LEAST_PRESENT * count) & (present > size + 1)
        squares[some] = np.where(is_fit, total, np.nan)
        others = ratio(squares[some] - own, freedom[some] - 1)
        z[:, some] = _as_z(ratio(own, others), residuals, freedom[some] - 1)
    return Norm(coefficients, squares, freedom, inverse), z


def _as_z(t_squared: np.ndarray, sign: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Give the normal deviate that is as rare as Student's t, by Wallace's (1959) approximation."""
    freedom = np.maximum(freedom, 1)
    size = np.sqrt(freedom * np.log1p(t_squared / freedom)) * (8 * freedom + 1) / (8 * freedom + 3)
    return np.asarray(np.copysign(size, sign))
