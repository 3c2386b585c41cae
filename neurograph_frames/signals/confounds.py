"""Chooses regressors and censored volumes from a confounds table."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from ..errors import InputError
from ..io.tables import Table, read_table
from ..settings import Settings

_MOTION = ("transx", "transy", "transz", "rotx", "roty", "rotz")
_OLD_NAMES = {"x": "transx", "y": "transy", "z": "transz"}
_NOT_STEADY = "nonsteadystate*"
_DISPLACEMENT = "framewisedisplacement"


@dataclass(frozen=True)
class Confounds:
    names: list[str]
    regressors: np.ndarray
    censored: np.ndarray


def read_confounds(
    path: str | None, n_volumes: int, settings: Settings, present: np.ndarray | None = None
) -> Confounds:
    """Volumes that are not among the ``present`` ones count as censored."""
    censored = np.arange(n_volumes) < settings.dummy_scans
    if present is not None:
        censored |= ~np.isin(np.arange(n_volumes), present)
    if path is None:
        if settings.fd_threshold or settings.confound_columns not in (None, ("none",)):
            raise InputError("--fd-threshold and --confound-columns need a confounds file.")
        return Confounds([], np.empty((n_volumes, 0)), censored)
    table = read_table(path)
    if len(table) != n_volumes:
        raise InputError(
            f"{path}: it has {len(table)} rows for {n_volumes} volumes."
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
    return [name for name in table.columns if name not in _matching(table, _NOT_STEADY)]


def _matching(table: Table, pattern: str) -> list[str]:
    """fMRIPrep's old names (``WhiteMatter``, ``X``) match its new ones."""

    def plain(name: str) -> str:
        bare = name.lower().replace("_", "")
        return _OLD_NAMES.get(bare, bare)

    return [name for name in table.columns if fnmatchcase(plain(name), plain(pattern))]


def _required(table: Table, pattern: str) -> list[str]:
    if found := _matching(table, pattern):
        return found
    some = ", ".join(list(table.columns)[:12])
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
