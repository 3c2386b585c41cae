"""Temporal cleaning of a time series: mean, confounds, filters and censoring."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from ..errors import InputError, muted_libraries, warn
from ..io.tables.table import Table, as_table
from ..resources import map_threads, require_memory
from ..settings import Settings
from .sidecar import require_tr

_VERTICES_PER_BLOCK = 2048

_MOTION = ("transx", "transy", "transz", "rotx", "roty", "rotz")
_OLD_NAMES = {"x": "transx", "y": "transy", "z": "transz"}
_NOT_STEADY = "nonsteadystate*"
_DISPLACEMENT = "framewisedisplacement"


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
    table: str | Table | None,
    n_volumes: int,
    present: np.ndarray,
    tr: float | None,
    settings: Settings,
) -> Cleaner:
    confounds = read_confounds(table, n_volumes, settings, present)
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


@dataclass(frozen=True)
class Confounds:
    names: list[str]
    regressors: np.ndarray
    censored: np.ndarray


def read_confounds(
    source: str | Table | None,
    n_volumes: int,
    settings: Settings,
    present: np.ndarray | None = None,
) -> Confounds:
    """Volumes that are not among the ``present`` ones count as censored."""
    censored = np.arange(n_volumes) < settings.dummy_scans
    if present is not None:
        censored |= ~np.isin(np.arange(n_volumes), present)
    if source is None:
        if settings.fd_threshold or settings.confound_columns not in (None, ("none",)):
            raise InputError("--fd-threshold and --confound-columns need a confounds file.")
        return Confounds([], np.empty((n_volumes, 0)), censored)
    table = as_table(source)
    if len(table) != n_volumes:
        raise InputError(
            f"{table.path}: it has {len(table)} rows for {n_volumes} volumes."
            " Give this run's own confounds, with one row for each volume."
        )
    for name in _matching(table, _NOT_STEADY):
        censored |= table.numbers(name) > 0
    if settings.fd_threshold:
        censored |= table.numbers(_required(table, _DISPLACEMENT)[0]) > settings.fd_threshold
    names = _chosen(table, settings)
    regressors = np.array([_regressor(table, name, censored) for name in names])
    return Confounds(names, regressors.reshape(len(names), n_volumes).T, censored)


def _chosen(table: Table, settings: Settings) -> list[str]:
    if settings.confound_columns == ("none",):
        return []
    if settings.confound_columns:
        names = [
            name for pattern in settings.confound_columns for name in _required(table, pattern)
        ]
        return list(dict.fromkeys(names))
    if all(_matching(table, name) for name in _MOTION) and any(
        _matching(table, mark) for mark in (_DISPLACEMENT, "whitematter", "globalsignal")
    ):
        drifts = [] if settings.high_pass else ["cosine*"]
        return [n for p in (*_MOTION, "whitematter", "csf", *drifts) for n in _matching(table, p)]
    return [name for name in table.names if name not in _matching(table, _NOT_STEADY)]


def _matching(table: Table, pattern: str) -> list[str]:
    """fMRIPrep's old names (``WhiteMatter``, ``X``) match its new ones."""

    def plain(name: str) -> str:
        bare = name.lower().replace("_", "")
        return _OLD_NAMES.get(bare, bare)

    return [name for name in table.names if fnmatchcase(plain(name), plain(pattern))]


def _required(table: Table, pattern: str) -> list[str]:
    if columns := _matching(table, pattern):
        return columns
    some = ", ".join(table.names[:12])
    raise InputError(f"{table.path}: no column matches {pattern!r}. It has {some}, ….")


def _regressor(table: Table, name: str, censored: np.ndarray) -> np.ndarray:
    """Differences have no first value; that one and those of censored volumes are interpolated."""
    values = table.numbers(name)
    known = np.isfinite(values)
    gaps = np.flatnonzero(~known & ~censored & (np.arange(len(values)) > 0))
    if len(gaps) or not known.any():
        raise InputError(
            f"{table.path}: column {name} has no value on line"
            f" {table.lines[gaps[0] if len(gaps) else 0]}."
            " Fill it in, or choose other columns with --confound-columns."
        )
    if (known & ~censored).any():
        known &= ~censored
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
