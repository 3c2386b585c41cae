"""The space between one hemisphere's white and pial surface."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.files import naming_file
from ..io.names import HEMISPHERE_WORDS
from ..io.opening import file_names
from ..io.surfaces import read_mesh
from .crossings import Barrier, is_closed

_PROBES = 2000


@dataclass(frozen=True)
class Shell:
    """One hemisphere's cortex, in the world of its surfaces."""

    name: str
    white: Barrier
    pial: Barrier

    @property
    def points(self) -> np.ndarray:
        """Points all over the pial surface, shape (n, 3)."""
        return self.pial.corners[:, 0]

    def holds(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(self.pial.encloses(points) & ~self.white.encloses(points))

    def is_crossed(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return np.asarray(
            self.pial.crossings(starts, ends) + self.white.crossings(starts, ends) > 0
        )


def read_shell(white: Any, pial: Any, hemisphere: str) -> Shell:
    word = HEMISPHERE_WORDS[hemisphere]
    barriers, names = [], []
    for source, kind in (white, "white"), (pial, "pial"):
        if source is None:
            raise InputError(
                f"The {word} {kind} surface is missing. Give --left, --left-pial, --right and"
                " --right-pial."
            )
        names.append(next(iter(file_names(source)), f"the {word} {kind} surface"))
        mesh = read_mesh(source, hemisphere)
        with naming_file(names[-1]):
            if not is_closed(mesh):
                raise InputError(
                    "this surface has holes, so it has no inside. Give the whole surface, with its"
                    " medial wall."
                )
            barriers.append(Barrier(mesh))
    inner, outer = barriers
    if np.array_equal(inner.corners, outer.corners):
        raise InputError(
            f"{names[0]}: it is the same surface as {names[1]}. Give one white and one pial."
        )
    if _share_inside(outer, inner) > _share_inside(inner, outer) + 0.5:
        raise InputError(
            f"{names[0]}: it was given as the white surface, but it lies outside {names[1]}. Swap"
            " the two."
        )
    return Shell(names[0], inner, outer)


def _share_inside(surface: Barrier, other: Barrier) -> float:
    probes = surface.corners[:: len(surface.corners) // _PROBES + 1].mean(axis=1)
    return float(other.encloses(probes).mean())
