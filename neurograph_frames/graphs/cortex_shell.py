"""What lies between a hemisphere's white and pial surface, and which segments cross them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.files import naming_file
from ..io.images.opening import name_of
from ..io.images.surfaces import Mesh, read_mesh
from ..io.names import HEMISPHERE_WORDS
from ..spectral.compiling import compiled

_PROBES = 2000

# Moves points off the corners and sides of triangles, where a crossing would count twice or never.
_NUDGE_MM = np.array([1.1e-7, 2.3e-7, 4.7e-7]) * np.sqrt([2, 3, 5])
_MOST_CELLS_PER_TRIANGLE = 64


class Barrier:
    """A mesh whose triangles are sorted into cubic cells, so a segment meets only those near it."""

    def __init__(self, mesh: Mesh) -> None:
        self.corners = np.ascontiguousarray(mesh.coordinates[mesh.faces], float)
        # Quantiles, so that a stray vertex cannot inflate the cells. The outer cells are endless.
        self._origin, far = np.quantile(self.corners[:, 0], [0.001, 0.999], axis=0)
        self._width = max((far - self._origin).max(), 1e-3) / len(self.corners) ** (1 / 3)
        self._shape = ((far - self._origin) / self._width).astype(np.int64) + 1
        a, b, c = self.corners.swapaxes(0, 1)
        self._boxes = np.stack(
            [np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)], 1
        )
        self._first, last = self._cells(self._boxes[:, 0]), self._cells(self._boxes[:, 1])
        if (last - self._first + 1).prod(axis=1).mean() > _MOST_CELLS_PER_TRIANGLE:
            raise InputError(
                "its triangles stretch across the whole surface, so it is damaged. Create it again."
            )
        self._bounds, self._members = _sort_into_cells(self._first, last, self._shape)

    def crossings(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """How many triangles each segment passes through. Both arguments have shape (n, 3)."""
        starts, ends = (np.ascontiguousarray(points + _NUDGE_MM) for points in (starts, ends))
        cells = self._cells(np.minimum(starts, ends)), self._cells(np.maximum(starts, ends))
        index = self._boxes, self._first, self._shape, self._bounds, self._members
        return np.asarray(_count_crossings(starts, ends, *cells, self.corners, *index))

    def encloses(self, points: np.ndarray) -> np.ndarray:
        """Whether each point is inside a closed mesh. Where two folds overlap, it is not."""
        outside = points.astype(float)
        outside[:, 0] = np.maximum(outside[:, 0], self.corners[..., 0].max()) + 1
        return np.asarray(self.crossings(points, outside) % 2 == 1)

    def _cells(self, points: np.ndarray) -> np.ndarray:
        cells = np.clip((points - self._origin) / self._width, 0, self._shape - 1)
        return np.ascontiguousarray(cells, np.int64)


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
        names.append(name_of(source, f"the {word} {kind} surface"))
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


def is_closed(mesh: Mesh) -> bool:
    """Whether the mesh has no rim: every side belongs to an even number of triangles."""
    starts, ends = mesh.faces.astype(np.int64), np.roll(mesh.faces, 1, axis=1).astype(np.int64)
    sides = np.sort(
        np.minimum(starts, ends) * len(mesh.coordinates) + np.maximum(starts, ends), None
    )
    return np.array_equal(sides[::2], sides[1::2])


@compiled
def _sort_into_cells(
    first: np.ndarray, last: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The triangles of cell c are ``members[bounds[c] : bounds[c + 1]]``."""
    bounds = np.zeros(shape[0] * shape[1] * shape[2] + 1, np.int64)
    members = np.empty(0, np.int32)
    for filling in (False, True):
        for triangle in range(len(first)):
            for x in range(first[triangle, 0], last[triangle, 0] + 1):
                for y in range(first[triangle, 1], last[triangle, 1] + 1):
                    for z in range(first[triangle, 2], last[triangle, 2] + 1):
                        cell = (x * shape[1] + y) * shape[2] + z
                        if filling:
                            bounds[cell] -= 1
                            members[bounds[cell]] = triangle
                        else:
                            bounds[cell] += 1
        if not filling:
            bounds = np.cumsum(bounds)
            members = np.empty(bounds[-1], np.int32)
    return bounds, members


@compiled
def _count_crossings(
    starts: np.ndarray,
    ends: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    corners: np.ndarray,
    boxes: np.ndarray,
    first: np.ndarray,
    shape: np.ndarray,
    bounds: np.ndarray,
    members: np.ndarray,
) -> np.ndarray:
    counts = np.zeros(len(starts), np.int32)
    for s in range(len(starts)):
        back, front = min(starts[s, 1], ends[s, 1]), max(starts[s, 1], ends[s, 1])
        bottom, top = min(starts[s, 2], ends[s, 2]), max(starts[s, 2], ends[s, 2])
        for x in range(low[s, 0], high[s, 0] + 1):
            for y in range(low[s, 1], high[s, 1] + 1):
                for z in range(low[s, 2], high[s, 2] + 1):
                    cell = (x * shape[1] + y) * shape[2] + z
                    for place in range(bounds[cell], bounds[cell + 1]):
                        t = members[place]
                        # Most segments are rays along x, which pass beside most of a cell.
                        if (
                            (boxes[t, 0, 1] > front)
                            | (boxes[t, 1, 1] < back)
                            | (boxes[t, 0, 2] > top)
                            | (boxes[t, 1, 2] < bottom)
                        ):
                            continue
                        # A triangle lies in several cells, and counts in the first that both share.
                        if (
                            x == max(first[t, 0], low[s, 0])
                            and y == max(first[t, 1], low[s, 1])
                            and z == max(first[t, 2], low[s, 2])
                        ):
                            counts[s] += _pierces(starts[s], ends[s], corners[t])
    return counts


_Vector = tuple[float, float, float]


@compiled
def _pierces(start: np.ndarray, end: np.ndarray, triangle: np.ndarray) -> bool:
    """Whether the line passes each side the same way round, and reaches the triangle's plane."""
    step = _minus(end, start)
    a, b, c = _minus(triangle[0], start), _minus(triangle[1], start), _minus(triangle[2], start)
    u, v, w = _volume(step, a, b), _volume(step, b, c), _volume(step, c, a)
    if not ((u > 0 and v > 0 and w > 0) or (u < 0 and v < 0 and w < 0)):
        return False
    return bool(0 <= _volume(a, b, c) / (u + v + w) <= 1)


@compiled
def _minus(p: np.ndarray, q: np.ndarray) -> _Vector:
    return p[0] - q[0], p[1] - q[1], p[2] - q[2]


@compiled
def _volume(p: _Vector, q: _Vector, r: _Vector) -> float:
    return (
        p[0] * (q[1] * r[2] - q[2] * r[1])
        + p[1] * (q[2] * r[0] - q[0] * r[2])
        + p[2] * (q[0] * r[1] - q[1] * r[0])
    )
