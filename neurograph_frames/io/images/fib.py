"""DSI Studio's fibre files: ``.fib``, ``.fib.gz`` and the masked ``.fz``.

Voxels are stored with the first axis fastest, and the axes point left, back and up (LPS).
Directions are along those axes. ``trans`` is the affine to RAS+ mm, stored row by row.
"""

import math
import re
from dataclasses import dataclass
from functools import cache
from itertools import count, takewhile
from pathlib import Path

import numpy as np
from nibabel import affines, orientations
from scipy.spatial import ConvexHull

from ...errors import InputError, warn
from ...limits import MAX_GRID_VOXELS, check_limit
from ...resources import require_memory
from ..files import PathLike, naming_file, reading
from ..matlab import read_matrices
from .volumes import Grid

NEWEST_VERSION = 202504

_PER_VOXEL = re.compile(r"mask|(fa|index|dir)\d")
_SMALL = re.compile(r"dimension|voxel_size|trans|version|odf_vertices|(fa|dir)\d\.(slope|inter)")
_MOST_SMALL_VALUES = 2**18
_BYTES_PER_VOXEL = 32
_LPS = np.array([-1.0, -1.0, 1.0])
_DAMAGED = "It is damaged: copy or create it again."
_IN_ORDER = 40
_NUMBERING = """
    42 43 44 45 40 41 46 47 48 49 50 51 52 53 54 55 56 57 58 59 60 61 62 69 70 63 64 65 66 67 68 71
    72 73 74 75 76 77 78 79 80 81 82 83 84 85 86 87 88 90 89 91 92 93 94 95 97 99 100 96 98 101 102
    104 105 103 106 107 108 109 110 111 112 113 114 115 116 117 119 120 121 122 123 124 125 118 126
    127 128 129 130 131 132 133 134 135 137 139 136 138 140 141 142 143 145 144 146 147 148 149 150
    151 152 154 153 155 163 156 157 158 159 160 161 162 164 165 166 169 173 174 167 168 170 172 175
    171 176 177 178 179 180 181 182 183 184 185 186 187 189 190 188 191 192 193 194 195 196 197 199
    200 198 202 203 208 210 201 204 205 206 207 209 212 213 216 217 220 214 218 211 215 219 221 223
    224 222 225 231 227 228 232 235 226 229 230 233 234 245 236 237 238 240 241 242 239 243 244 246
    250 247 248 249 252 253 260 251 255 256 257 258 259 254 262 266 270 263 267 261 264 265 268 269
    276 277 280 272 273 271 275 274 278 279 283 281 282 287 288 290 284 285 286 289 293 297 292 296
    300 294 298 299 291 295 308 325 309 324 340 323 306 326 327 310 311 338 307 322 339 321 304 305
    312 313
"""
"""The format counts from the top down, but rounding once decided within each ring. These are its
further directions' places in the exact order by falling z, y and x."""


@dataclass(frozen=True, eq=False)
class Fib:
    """The fibres of every voxel, and as much as the file knows of where the voxels lie."""

    name: str
    shape: tuple[int, ...]
    voxel_sizes: np.ndarray
    affine: np.ndarray | None
    """None if the file does not say where it lies."""
    matrices: dict[str, np.ndarray]

    @property
    def n_fibres(self) -> int:
        return len(list(takewhile(lambda n: f"fa{n}" in self.matrices, count())))

    def anisotropy(self) -> np.ndarray:
        """The strongest fibre's QA or FA in every voxel, with the first axis fastest."""
        with naming_file(self.name):
            return self._strengths(0, slice(None))

    def peaks(self, elements: np.ndarray) -> np.ndarray:
        """Vectors along the voxel axes, as long as their anisotropy: (n_fibres, n_elements, 3)."""
        with naming_file(self.name):
            return np.stack([self._vectors(fibre, elements) for fibre in range(self.n_fibres)])

    def grid(self, reference: Grid | None = None) -> Grid:
        """The file's grid. A ``reference`` of the same voxels, in any order, says where it lies."""
        with naming_file(self.name):
            if reference is not None:
                return self._placed_on(reference)
            if self.affine is not None:
                return Grid(self.shape, self.affine)
            steps = _LPS * self.voxel_sizes
            corner = -steps * (np.array(self.shape) - 1) / 2
            return Grid(self.shape, affines.from_matvec(np.diag(steps), corner))

    def _placed_on(self, reference: Grid) -> Grid:
        stored = orientations.io_orientation(reference.affine)
        to_lps = orientations.ornt_transform(stored, orientations.axcodes2ornt("LPS"))
        grid = Grid(
            tuple(np.array(reference.shape)[np.argsort(to_lps[:, 0])]),
            reference.affine @ orientations.inv_ornt_aff(to_lps, reference.shape),
        )
        if grid.shape != self.shape or not np.allclose(grid.voxel_sizes, self.voxel_sizes, 1e-3):
            raise InputError(
                f"it has {_describe(self.shape, self.voxel_sizes)}, and the image that should say"
                f" where they lie has {_describe(grid.shape, grid.voxel_sizes)}. Give --like an"
                " image on the grid of the diffusion data."
            )
        return grid

    def _vectors(self, fibre: int, elements: np.ndarray) -> np.ndarray:
        strengths = self._strengths(fibre, elements)
        if f"dir{fibre}" in self.matrices:
            directions = np.nan_to_num(self._values(f"dir{fibre}", elements, 3), posinf=0, neginf=0)
        elif f"index{fibre}" in self.matrices:
            index = np.where(strengths > 0, self._values(f"index{fibre}", elements)[:, 0], 0)
            directions = self._table_entries(index, f"index{fibre}")
        else:
            raise InputError(
                f"it has fa{fibre}, but neither index{fibre} nor dir{fibre} to give that fibre's"
                " directions. Reconstruct it again in DSI Studio."
            )
        lengths = np.linalg.norm(directions, axis=1)
        return np.asarray(
            directions * (strengths / np.where(lengths > 0, lengths, np.inf))[:, None]
        )

    def _table_entries(self, index: np.ndarray, name: str) -> np.ndarray:
        table = self.matrices.get("odf_vertices", standard_directions()).astype(float)
        if table.size % 3 or not np.isfinite(table).all():
            raise InputError(f"its odf_vertices are not directions. {_DAMAGED}")
        if not np.isin(index, np.arange(table.size // 3)).all():
            raise InputError(f"its {name} names directions that odf_vertices lacks. {_DAMAGED}")
        return np.asarray(table.reshape(-1, 3)[index.astype(int)])

    def _strengths(self, fibre: int, elements: np.ndarray | slice) -> np.ndarray:
        values = np.nan_to_num(self._values(f"fa{fibre}", elements)[:, 0], posinf=0, neginf=0)
        return np.asarray(np.maximum(values, 0))

    def _values(self, name: str, elements: np.ndarray | slice, width: int = 1) -> np.ndarray:
        """Shape (n_elements, width), with any scaling and masking undone."""
        stored, size = self.matrices[name], math.prod(self.shape)
        slope, inter = (self.matrices.get(f"{name}.{part}") for part in ("slope", "inter"))
        if slope is not None and inter is not None and slope.size == inter.size == 1:
            stored = stored * slope.astype(np.float32) + inter.astype(np.float32)
        elif slope is not None or inter is not None:
            raise InputError(f"the scaling of its {name} is incomplete. {_DAMAGED}")
        if stored.size != size * width:
            inside = self.matrices.get("mask", np.zeros(0)) != 0
            if inside.size != size or stored.size != inside.sum() * width:
                raise InputError(
                    f"its {name} has {stored.size:,} values, which fit neither its {size:,} voxels"
                    f" nor a mask of them. {_DAMAGED}"
                )
            whole = np.zeros((size, width), stored.dtype)
            whole[inside] = stored.reshape(-1, width)
            stored = whole
        return stored.reshape(size, width)[elements].astype(float)


def read_fib(source: PathLike) -> Fib:
    """Read the fibres, and pass over the ODFs and other maps that the file may hold."""
    with reading(source, "a DSI Studio .fib or .fz file") as path:
        matrices = read_matrices(path, _is_needed)
        _check_version(matrices)
        if lacking := [key for key in ("dimension", "voxel_size", "fa0") if key not in matrices]:
            raise InputError(
                f"it lacks {' and '.join(lacking)}, so it holds no fibres. Give the .fib.gz that a"
                " reconstruction writes, not a .src.gz or a tract file."
            )
        shape, sizes = _shape(matrices), matrices["voxel_size"].astype(float)
        if sizes.size != 3 or not ((sizes > 0) & np.isfinite(sizes)).all():
            raise InputError(f"its voxel_size is not three lengths. {_DAMAGED}")
        require_memory(_BYTES_PER_VOXEL * math.prod(shape), "Reading it")
        return Fib(str(source), shape, sizes, _affine(path, matrices, shape, sizes), matrices)


def _is_needed(name: str, n_values: int, variables: dict[str, np.ndarray]) -> bool:
    _check_version(variables)
    if _PER_VOXEL.fullmatch(name):
        most = 3 * (math.prod(_shape(variables)) if "dimension" in variables else MAX_GRID_VOXELS)
    elif _SMALL.fullmatch(name):
        most = _MOST_SMALL_VALUES
    else:
        return False
    if n_values > most:
        raise InputError(f"its {name} claims {n_values:,} values, more than fit it. {_DAMAGED}")
    return True


def _check_version(matrices: dict[str, np.ndarray]) -> None:
    if (version := matrices.get("version", np.zeros(1)).max()) > NEWEST_VERSION:
        raise InputError(
            f"its format version, {version:.0f}, is newer than the {NEWEST_VERSION} that can be"
            " read. Update neurograph_frames, or reconstruct with an older DSI Studio."
        )


def _shape(matrices: dict[str, np.ndarray]) -> tuple[int, ...]:
    lengths = matrices["dimension"].tolist()
    if len(lengths) != 3 or not all(length >= 1 and length % 1 == 0 for length in lengths):
        raise InputError(f"its dimension is not three whole numbers. {_DAMAGED}")
    shape = tuple(map(int, lengths))
    check_limit(math.prod(shape), MAX_GRID_VOXELS, "voxels in a volume", _DAMAGED)
    return shape


def _affine(
    path: Path, matrices: dict[str, np.ndarray], shape: tuple[int, ...], sizes: np.ndarray
) -> np.ndarray | None:
    if "trans" not in matrices:
        return None
    stored = matrices["trans"].astype(float)
    if stored.size != 16 or not np.allclose(stored[12:15], 0, atol=1e-4):
        raise InputError(f"its trans is not an affine stored row by row. {_DAMAGED}")
    affine = np.vstack([stored[:12].reshape(3, 4), [0, 0, 0, 1]])
    # What DSI Studio writes when it does not know: the origin lies in a corner of the image, or
    # of the larger one that it was cropped from.
    corner = affine[:3, 3] / sizes
    in_corner = np.allclose(corner, np.rint(corner) * [1, 1, 0], atol=1e-3) and bool(
        (np.rint(corner[:2]) >= np.subtract(shape[:2], 1)).all()
    )
    is_stand_in = in_corner and np.allclose(affine[:3, :3], np.diag(_LPS * sizes), atol=1e-3)
    if is_stand_in or np.allclose(affine, np.eye(4)):
        return None
    if not np.allclose(Grid(shape, affine).voxel_sizes, sizes, rtol=0.01):
        warn(
            f"{path.name}: its trans and its voxel_size disagree, and trans was used. Check the"
            " graph against an image, or give --like."
        )
    if (axes := "".join(orientations.aff2axcodes(affine))) != "LPS":
        warn(
            f"Left and right are unverified: the trans of {path.name} says {axes}, although DSI"
            " Studio stores LPS; trans was used. Check a known landmark."
        )
    return affine


def _describe(shape: tuple[int, ...], sizes: np.ndarray) -> str:
    return f"{' × '.join(map(str, shape))} voxels of {' × '.join(f'{s:.3g}' for s in sizes)} mm"


@cache
def standard_directions() -> np.ndarray:
    """An icosahedron whose edges are halved three times: one half, and then its opposite."""
    turns = 0.4 * np.pi * np.arange(5)
    ring = np.column_stack([2 * np.cos(turns), 2 * np.sin(turns), np.ones(5)]) / np.sqrt(5)
    points = np.vstack([[0, 0, 1], [0, 0, -1], ring, -ring])
    for _ in range(3):
        sides = ConvexHull(points).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        middles = points[np.unique(np.sort(sides), axis=0)].sum(axis=1)
        points = np.vstack([points, middles / np.linalg.norm(middles, axis=1, keepdims=True)])
    falling = points[np.lexsort(-points.round(6).T)]
    half = falling[[*range(_IN_ORDER), *map(int, _NUMBERING.split())]]
    return np.vstack([half, -half])
