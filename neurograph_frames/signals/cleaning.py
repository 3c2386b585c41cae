"""Temporal cleaning of a time series: mean, confounds, filters and censoring."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError, muted_libraries, warn
from ..resources import map_threads, require_memory
from ..settings import Settings
from .confounds import read_confounds
from .timing import require_tr

_VERTICES_PER_BLOCK = 2048


@dataclass(frozen=True)
class Cleaner:
    """A linear map from a run's volumes to its cleaned, uncensored ones."""

    kept: np.ndarray
    regressors: list[str]
    matrix: np.ndarray | None
    """(n_kept, n_kept), or None if only the mean is removed."""

    def apply(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Clean (n_volumes, n_vertices) in place. Returns the kept rows, and their former mean."""
        mean = np.empty(values.shape[1])

        def clean(start: int) -> None:
            vertices = slice(start, start + _VERTICES_PER_BLOCK)
            block = values[self.kept, vertices].astype(np.float64)
            mean[vertices] = block.mean(axis=0)
            block -= mean[vertices]
            values[: len(self.kept), vertices] = (
                block if self.matrix is None else self.matrix @ block
            )

        map_threads(clean, range(0, values.shape[1], _VERTICES_PER_BLOCK))
        return values[: len(self.kept)], mean


def make_cleaner(
    confounds_file: str | None,
    n_volumes: int,
    present: np.ndarray,
    tr: float | None,
    settings: Settings,
) -> Cleaner:
    confounds = read_confounds(confounds_file, n_volumes, settings, present)
    kept = np.flatnonzero(~confounds.censored)
    if len(kept) < 2:
        raise InputError(
            f"all but {len(kept)} of its {n_volumes} volumes are censored. Raise --fd-threshold,"
            " lower --dummy-scans, or leave the run out."
        )
    cutoffs = [hertz for hertz in (settings.high_pass, settings.low_pass) if hertz]
    if not (confounds.names or cutoffs):
        return Cleaner(kept, [], None)
    if cutoffs and max(cutoffs) >= (nyquist := 0.5 / require_tr(tr, "filtering")):
        raise InputError(f"its Nyquist frequency is {nyquist:.3g} Hz. Choose cut-offs below that.")
    freedom = len(kept) - 1 - len(confounds.names)
    if freedom < 1:
        raise InputError(
            f"{len(confounds.names)} confounds would leave nothing of its {len(kept)} volumes."
            " Choose fewer with --confound-columns."
        )
    if freedom < len(kept) / 2:
        warn(f"Confounds leave only {freedom} degrees of freedom in {len(kept)} volumes.")
    return Cleaner(
        kept, confounds.names, _cleaning_matrix(confounds.regressors, kept, tr, settings)
    )


def _cleaning_matrix(
    regressors: np.ndarray, kept: np.ndarray, tr: float | None, settings: Settings
) -> np.ndarray:
    """nilearn's cleaning is linear, so cleaning one impulse for each volume gives all of it."""
    from nilearn import signal
    from scipy.interpolate import CubicSpline

    span = np.arange(kept[0], kept[-1] + 1)
    length = len(span)
    require_memory(64 * length**2, "Cleaning this many volumes")
    # A filter needs the gaps bridged, and nilearn's own bridging passes over some of them.
    bridged = CubicSpline(kept, np.eye(len(kept)))(span) if len(kept) < length else np.eye(length)
    try:
        with muted_libraries():
            matrix = signal.clean(
                bridged.copy(),
                detrend=False,
                standardize=None,
                sample_mask=kept - kept[0] if len(kept) < length else None,
                confounds=bridged @ regressors[kept] if regressors.size else None,
                high_pass=settings.high_pass,
                low_pass=settings.low_pass,
                t_r=tr,
                butterworth__copy=True,
            )
    except ValueError as error:
        raise InputError(
            f"its {length} volumes cannot be filtered ({error}). Drop the filter."
        ) from error
    return np.asarray(matrix - matrix.mean(axis=0))
