"""Moment files: an ensemble's energy, kept for each signal and part."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..spectral.energy import Energy, Spectra
from ..spectral.laplacian import KINDS
from .archive import load_archive, save_archive
from .files import PathLike, reading


def save_energy(energy: Energy, path: PathLike) -> Path:
    """Save an ensemble's energy, so that frames can be designed for it later.

    Parameters
    ----------
    energy : Energy
        What to save, with the energy of white noise on its graph.
    path : path
        The file, ending in ``.npz``.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> values = ngf.read_signals(graph, images).values
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> ngf.save_energy(ngf.estimate_energy(graph, values), folder / "moments.npz").name
    'moments.npz'
    """
    return save_archive(path, "moments", energy_content(energy))


def energy_content(energy: Energy) -> dict[str, object]:
    return {
        "laplacian": energy.laplacian,
        "signals": _content(energy),
        "white_noise": _content(energy.white_noise),
    }


def load_energy(path: PathLike) -> Energy:
    """Load an ensemble's energy from ``save_energy``, or from an analysis's ``moments.npz``.

    Parameters
    ----------
    path : path
        The ``.npz`` file.

    Returns
    -------
    Energy

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> values = ngf.read_signals(graph, images).values
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> file = ngf.save_energy(ngf.estimate_energy(graph, values), folder / "moments.npz")
    >>> ngf.load_energy(file).n_signals
    8
    """
    content = load_archive(path, "moments")
    with reading(path, "a moments file"):
        kind = KINDS[KINDS.index(content["laplacian"])]
        white = partial(Energy, _spectra(content["white_noise"]), kind, None)
        return Energy(_spectra(content["signals"]), kind, white)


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
