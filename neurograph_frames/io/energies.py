"""Moment files: an ensemble's energy, kept for each signal and part."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..spectral.energy import Energy, Spectra
from ..spectral.laplacian import KINDS
from .archive import load_archive, save_archive
from .files import PathLike, reading


def save_energy(energy: Energy, path: PathLike) -> Path:
    """Write an ensemble's moments, with those of white noise on its graph, as ``.npz``."""
    content = {
        "laplacian": energy.laplacian,
        "signals": _content(energy),
        "white_noise": _content(energy.white_noise),
    }
    return save_archive(path, "moments", content)


def load_energy(path: PathLike) -> Energy:
    """Read a moment file."""
    content = load_archive(path, "moments")
    with reading(path, "a moments file"):
        kind = KINDS[KINDS.index(content["laplacian"])]
        white = Energy(_spectra(content["white_noise"]), kind, None)
        return Energy(_spectra(content["signals"]), kind, lambda: white)


def _content(energy: Energy) -> list[dict[str, Any]]:
    return [
        {"lmax": s.lmax, "values": s.values, "weights": s.weights, "eigenvalues": s.eigenvalues}
        for s in energy.spectra
    ]


def _spectra(content: list[dict[str, Any]]) -> list[Spectra]:
    members = [Spectra(**item) for item in content]
    if not members or not all(
        0 < s.lmax < math.inf
        and s.values.ndim == 3
        and s.values.shape[2] >= 2
        and s.weights.shape == s.values.shape[:1]
        and np.isfinite(s.ensemble).all()
        and (s.eigenvalues is None or s.eigenvalues.shape == s.values.shape[2:])
        for s in members
    ):
        raise ValueError("its arrays do not fit together")
    return members
