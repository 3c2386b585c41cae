"""Images on a voxel grid: NIfTI, MGH and Analyze."""

import math
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import nibabel as nib
import numpy as np
from isal import igzip
from nibabel.arrayproxy import ArrayProxy

from ...errors import InputError, warn
from ...limits import MAX_GRID_VOXELS, check_limit
from ...resources import require_memory
from ..files import check_claimed_size, open_unpacked, reading, writing
from .image import Canvas, Image, Volumes, with_extension
from .time_axis import ESTIMATE, header_reading, header_tr

_GEOMETRY_FIELDS = (
    *("qform_code", "sform_code", "xyzt_units", "pixdim", "srow_x", "srow_y", "srow_z"),
    *("quatern_b", "quatern_c", "quatern_d", "qoffset_x", "qoffset_y", "qoffset_z"),
)
UNVERIFIED = "Left and right are unverified"

_ALIGNED = 2
_ICOSAHEDRA = (2562, 10242, 40962, 163842)
_FOLDED_FSAVERAGE = (42, 47, 83)
_LONGER_THAN_A_SCAN = 2048


@dataclass(frozen=True, eq=False)
class Grid(Canvas):
    """Voxels, numbered with the first axis fastest."""

    extensions = (".nii.gz", ".nii")

    shape: tuple[int, ...]
    affine: np.ndarray
    header: dict[str, Any] = field(default_factory=dict)
    """NIfTI fields of the source, to be written again as they were."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", tuple(int(length) for length in self.shape))
        if len(self.shape) != 3 or min(self.shape) < 1 or self.affine.shape != (4, 4):
            raise InputError(f"its grid of shape {self.shape} is not three-dimensional.")
        check_limit(self.size, MAX_GRID_VOXELS, "voxels in a volume", "Check the header.")
        if not np.isfinite(self.affine).all() or np.linalg.cond(self.affine[:3, :3]) > 1e6:
            raise InputError("its affine is singular, so voxels have no position. Mend the header.")

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def voxel_sizes(self) -> np.ndarray:
        return np.asarray(np.linalg.norm(self.affine[:3, :3], axis=0))

    def to_world(self, voxels: np.ndarray) -> np.ndarray:
        return np.asarray(voxels @ self.affine[:3, :3].T + self.affine[:3, 3])

    def to_voxels(self, points: np.ndarray) -> np.ndarray:
        return np.asarray((points - self.affine[:3, 3]) @ np.linalg.inv(self.affine[:3, :3]).T)

    def elements(self, voxels: np.ndarray) -> np.ndarray:
        """The number of each voxel (n × 3), or −1 outside the grid."""
        (i, j, k), (n_i, n_j, n_k) = np.moveaxis(np.asarray(voxels, np.int64), -1, 0), self.shape
        inside = (i >= 0) & (i < n_i) & (j >= 0) & (j < n_j) & (k >= 0) & (k < n_k)
        return np.where(inside, i + n_i * (j + n_j * k), -1)

    def voxels(self, elements: np.ndarray) -> np.ndarray:
        return np.column_stack(np.unravel_index(elements, self.shape, order="F")).astype(np.int32)

    def in_memory(self, volumes: Volumes) -> Any:
        header = self._nifti_header(volumes)
        values = volumes.stacked(self.size).T.reshape(header.get_data_shape(), order="F")
        kind = nib.Nifti2Image if isinstance(header, nib.Nifti2Header) else nib.Nifti1Image
        return kind(values, header.get_best_affine(), header)

    def write(self, base: Path, volumes: Volumes, extension: str | None = None) -> list[Path]:
        path = with_extension(base, extension or ".nii.gz")
        header = self._nifti_header(volumes)
        with (
            writing(path) as file,
            igzip.IGzipFile("", "wb", 1, file, mtime=0)
            if path.suffix.lower() == ".gz"
            else nullcontext(file) as stream,
        ):
            stream.write(header.binaryblock + bytes(4))
            for volume in volumes.values:
                stream.write(np.ascontiguousarray(volume, np.float32).data.cast("B"))
        return [path]

    def _nifti_header(self, volumes: Volumes) -> Any:
        shape = self.shape if volumes.count == 1 else (*self.shape, volumes.count)
        header: Any = nib.Nifti1Header() if max(shape) < 2**15 else nib.Nifti2Header()
        header.set_data_shape(shape)
        header.set_data_dtype(np.float32)
        header.set_data_offset(header.single_vox_offset)
        if "pixdim" in self.header:
            for name, value in self.header.items():
                header[name] = value
            # Steps of 0 along unused axes, as AFNI writes them, stop other readers.
            header["pixdim"][4:][~(header["pixdim"][4:] > 0)] = 1
        else:
            code = self.header.get("sform_code") or _ALIGNED
            header.set_qform(self.affine, code)
            header.set_sform(self.affine, code)
            header.set_xyzt_units("mm")
        if volumes.tr is not None and not np.isclose(header_tr(header) or 0, volumes.tr):
            header["pixdim"][4] = volumes.tr
            header["xyzt_units"] = header["xyzt_units"] & 7 | 8
        if volumes.count > 1 and not volumes.is_series:
            header["intent_code"] = ESTIMATE
        if volumes.freedom:
            header.set_intent("t test", (volumes.freedom,))
        return header


def read_nifti_header(path: Path) -> Any:
    """The header as it is stored, without nibabel's checks, which some real files fail."""
    with open_unpacked(path) as stream:
        start = stream.read(4)
        stream.seek(0)
        size = {int.from_bytes(start, "little"), int.from_bytes(start, "big")}
        if not size & {348, 540}:
            raise ValueError("no NIfTI header")
        return (nib.Nifti2Header if 540 in size else nib.Nifti1Header).from_fileobj(
            stream, check=False
        )


def load_mgh(path: Path) -> Any:
    """Read whole, since the header's last fields lie behind the data."""
    with open_unpacked(path) as stream:
        start = stream.read(20)
        count = math.prod(np.frombuffer(start, ">u4")[1:].tolist())
        check_claimed_size(path, count)
        require_memory(8 * count, "Reading it")
        return nib.MGHImage.from_bytes(start + stream.read(4 * count + 2**24))


def stored_volume(path: Path, header: Any) -> Image:
    """A NIfTI image that is unpacked one volume at a time."""
    grid, n_volumes, details = _describe(str(path), header.get_data_shape(), header, None)
    dtype, offset = header.get_data_dtype(), data_offset(header)
    check_claimed_size(path, offset + grid.size * n_volumes * dtype.itemsize)

    def read(elements: np.ndarray | slice) -> Iterator[np.ndarray]:
        with reading(path, "an image"), open_unpacked(path) as stream:
            stream.seek(offset)
            for _ in range(n_volumes):
                yield scaled(read_values(stream, dtype, grid.size)[None, elements], header)
            # The checksum of a gzipped file is tested only at its end.
            stream.read(2**20)

    step = storage_step(dtype, *header.get_slope_inter())
    return Image(str(path), grid, n_volumes, read, step=step, **details)


def nibabel_volume(image: Any, name: str) -> Image:
    grid, n_volumes, details = _describe(name, image.shape, image.header, image.affine)

    def read(elements: np.ndarray | slice) -> Iterator[np.ndarray]:
        data = image.dataobj
        if type(data) is ArrayProxy and _is_streamable(data):
            # A proxy unpacks its file from the start for each slice that is asked of it.
            with reading(data.file_like, "an image") as path, open_unpacked(path) as stream:
                stream.seek(data.offset)
                for _ in range(n_volumes):
                    values = read_values(stream, data.dtype, grid.size)[None, elements]
                    yield _rescaled(values, data.slope, data.inter)
            return
        require_memory(8 * grid.size * n_volumes * nib.is_proxy(data), "Reading it")
        data = np.asarray(data)
        for index in np.ndindex(*image.shape[3:]):
            yield data[(..., *index)].reshape(1, -1, order="F")[:, elements]

    return Image(name, grid, n_volumes, read, step=proxy_step(image.dataobj), **details)


def _is_streamable(proxy: Any) -> bool:
    name = proxy.file_like
    return isinstance(name, str) and proxy.order == "F" and not name.endswith((".bz2", ".zst"))


def data_offset(header: Any) -> int:
    return max(int(header.get_data_offset()), int(header.single_vox_offset))


def read_values(stream: IO[bytes], dtype: np.dtype, count: int) -> np.ndarray:
    raw = stream.read(count * dtype.itemsize)
    if len(raw) < count * dtype.itemsize:
        raise EOFError("the data end early")
    return np.frombuffer(raw, dtype)


def scaled(values: np.ndarray, header: Any) -> np.ndarray:
    return _rescaled(values, *header.get_slope_inter())


def _rescaled(values: np.ndarray, slope: float | None, intercept: float | None) -> np.ndarray:
    if slope is None or (slope, intercept) == (1, 0):
        return values
    return values * np.float64(slope) + (intercept or 0)


def storage_step(dtype: np.dtype, slope: float | None, intercept: float | None) -> float:
    if dtype.kind not in "iu" or slope is None or (slope == 1 and not intercept):
        return 0.0
    return abs(float(slope))


def proxy_step(data: Any) -> float:
    """The storage step behind a nibabel image's ``dataobj``."""
    return storage_step(data.dtype, getattr(data, "slope", None), getattr(data, "inter", None))


def _describe(
    name: str, shape: tuple[int, ...], header: Any, affine: np.ndarray | None
) -> tuple[Grid, int, dict[str, Any]]:
    if header.get_data_dtype().kind not in "biuf":
        raise InputError("it holds complex or colour values. Save real numbers.")
    extra = [int(length) for length in shape[3:]]
    if sum(length > 1 for length in extra) > 1:
        raise InputError(f"its shape is {shape}. Give a 3-D image or a 4-D stack of them.")
    kept: dict[str, Any] = {}
    is_oriented = not isinstance(header, nib.AnalyzeHeader)
    if isinstance(header, nib.Nifti1Header):
        is_oriented = bool(header["qform_code"] or header["sform_code"])
        stated, is_mirrored = _nifti_affine(name, header)
        is_oriented &= not is_mirrored
        if affine is None or np.allclose(affine, stated, atol=1e-4):
            affine, kept = stated, {key: header[key].tolist() for key in _GEOMETRY_FIELDS}
        if kept and is_mirrored:
            # Results get a qform that agrees, or readers of it would show them on the other side.
            kept = {"sform_code": kept["sform_code"]}
    elif isinstance(header, nib.AnalyzeHeader):
        _warn_unverified(name, "is an Analyze file, which stores no orientation")
    grid = Grid((*shape, 1, 1)[:3], header.get_best_affine() if affine is None else affine, kept)
    details = header_reading(header) if extra and extra[0] > 1 else {}
    return grid, math.prod(extra), details | {"tr": header_tr(header), "is_oriented": is_oriented}


def _nifti_affine(name: str, header: Any) -> tuple[np.ndarray, bool]:
    """Give the affine, and whether the qform is its mirror image."""
    header = header.copy()
    header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1
    header["pixdim"][1:4] = np.abs(header["pixdim"][1:4])
    if not (header["qform_code"] or header["sform_code"]) and not is_surface_shaped(
        header.get_data_shape()
    ):
        _warn_unverified(name, "has neither a qform nor an sform")
    affine = np.asarray(header.get_best_affine())
    is_mirrored = bool(header["qform_code"] and header["pixdim"][0] * np.linalg.det(affine) < 0)
    if is_mirrored:
        _warn_unverified(
            name, "has a qform and an sform that are mirror images; the sform was used"
        )
    return affine, is_mirrored


def is_surface_shaped(shape: Sequence[int]) -> bool:
    """FreeSurfer stores values on a mesh as a volume of n × 1 × 1, or folded, as n/k × 1 × k."""
    if tuple(shape[:3]) == _FOLDED_FSAVERAGE:
        return True
    if len(shape) < 3 or shape[1] != 1:
        return False
    return shape[2] == 1 or shape[0] * shape[2] in _ICOSAHEDRA or shape[0] > _LONGER_THAN_A_SCAN


def _warn_unverified(name: str, cause: str) -> None:
    warn(f"{UNVERIFIED}: {Path(name).name} {cause}. Check a known landmark.")
