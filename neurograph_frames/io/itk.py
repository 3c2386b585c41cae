"""ITK's transform files, as ANTs and the pipelines write them: text, ``.mat``, ``.h5``, warps."""

import re
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import io as matlab
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..errors import InputError
from ..resources import require_memory

_FLIP = np.array([-1.0, -1, 1])
_LPS = np.diag([*_FLIP, 1])
_RAS_DISPLACEMENTS = 1006
"""The one NIfTI intent whose vectors ITK takes to be in RAS."""
_NIFTYREG = b"NREG_TRANS"

_Stored = tuple[str, np.ndarray, np.ndarray]
"""A transform's type, parameters and fixed parameters."""


@dataclass(frozen=True, eq=False)
class Warp:
    """Displacements in RAS, shape (3, x, y, z), on a grid."""

    shifts: np.ndarray
    affine: np.ndarray

    def move(self, points: np.ndarray) -> np.ndarray:
        """As in ITK: linear interpolation, and no displacement beyond the voxels' outer faces."""
        voxels = nib.affines.apply_affine(np.linalg.inv(self.affine), points)
        inside = ((voxels >= -0.5) & (voxels < np.subtract(self.shifts.shape[1:], 0.5))).all(axis=1)
        shifts = [
            ndimage.map_coordinates(s, voxels.T, order=1, mode="nearest") for s in self.shifts
        ]
        return np.asarray(points + inside[:, None] * np.column_stack(shifts))


Piece = np.ndarray | Warp
"""A matrix or a warp that takes RAS points of the fixed image to the moving one."""


def text_pieces(text: str) -> list[Piece]:
    stored = []
    for block in re.split(r"^Transform:", text, flags=re.MULTILINE)[1:]:
        lines = dict(re.findall(r"^(\w+):(.*)$", block, re.MULTILINE))
        free, fixed = (
            np.array(lines.get(key, "").split(), float) for key in ("Parameters", "FixedParameters")
        )
        stored.append((block.split()[0], free, fixed))
    return _pieces(stored)


def matlab_pieces(path: Path) -> list[Piece]:
    with path.open("rb") as stream:
        content = matlab.loadmat(stream)
    kinds = [name for name in content if "Transform" in name]
    if not kinds:
        raise InputError(
            "this MATLAB file holds no ITK transform. SPM's are not read: reslice the image in SPM."
        )
    return _pieces([(kind, content[kind].ravel(), content["fixed"].ravel()) for kind in kinds])


def h5_pieces(path: Path) -> list[Piece]:
    import h5py

    stored = []
    with h5py.File(path, "r") as file:
        for number in sorted(file["TransformGroup"], key=int):
            # Older versions of ITK spell the names without their s.
            group = {
                k.replace("Tranf", "Transf"): v for k, v in file["TransformGroup"][number].items()
            }
            arrays = [group.get(f"Transform{k}Parameters", np.empty(0)) for k in ("", "Fixed")]
            require_memory(16 * sum(array.size for array in arrays), "Reading it")
            free, fixed = map(np.asarray, arrays)
            stored.append((bytes(group["TransformType"][0]).decode(), free, fixed))
    return _pieces(stored)


def nifti_pieces(path: Path) -> list[Piece]:
    field = nib.Nifti1Image.from_filename(path)
    if field.shape[3:] != (1, 3):
        raise InputError("only ITK's warps are read. Convert it, or resample with applywarp.")
    if path.name.startswith(("y_", "iy_")):
        raise InputError("SPM's deformations are not read. Normalise the image in SPM.")
    vectors = np.asarray(field.dataobj)[:, :, :, 0]
    if field.header["intent_name"].item().rstrip(b"\0") == _NIFTYREG:
        vectors = _niftyreg_shifts(field, vectors)
    elif _holds_positions(field, vectors):
        raise InputError(
            "it holds positions, as SPM's deformations do, and not ITK's displacements. Resample"
            " the image with the program that made it."
        )
    elif field.header["intent_code"] != _RAS_DISPLACEMENTS:
        vectors = vectors * _FLIP.astype(np.float32)
    return [Warp(np.moveaxis(vectors, -1, 0), np.asarray(field.affine))]


def _niftyreg_shifts(field: nib.Nifti1Image, vectors: np.ndarray) -> np.ndarray:
    """NiftyReg's fields are in RAS: positions if ``intent_p1`` is 0, and displacements if 1."""
    if (kind := field.header["intent_p1"]) not in (0, 1):
        raise InputError(
            "it holds NiftyReg's control points or velocities. Make a field of it with"
            " `reg_transform -disp`."
        )
    voxels = np.moveaxis(np.indices(vectors.shape[:3], np.float32), 0, -1)
    return vectors if kind else vectors - nib.affines.apply_affine(field.affine, voxels)


def _holds_positions(field: nib.Nifti1Image, vectors: np.ndarray) -> bool:
    """Whether the vectors grow along every axis as the voxels' own coordinates do."""
    if min(vectors.shape[:3]) < 2:
        return False
    coarse = vectors[::4, ::4, ::4] if min(vectors.shape[:3]) > 8 else vectors
    step = 1 if coarse is vectors else 4
    slopes = [np.median(np.nan_to_num(np.diff(coarse, axis=a)), axis=(0, 1, 2)) for a in range(3)]
    along = np.transpose(slopes) / step @ np.linalg.inv(np.asarray(field.affine)[:3, :3])
    return bool((np.abs(np.diag(along)) > 0.7).all())


def _pieces(stored: list[_Stored]) -> list[Piece]:
    """In the order in which they act on points: a composite's last comes first."""
    if stored and stored[0][0].startswith("CompositeTransform"):
        stored = stored[1:]
    elif len(stored) > 1:
        raise InputError(
            f"it lists {len(stored)} transforms, as one for each volume's motion does. Give the"
            " transform between two spaces."
        )
    if not stored:
        raise ValueError("it holds no transform")
    return [_piece(*item) for item in reversed(stored)]


def _piece(name: str, free: np.ndarray, fixed: np.ndarray) -> Piece:
    kind = name.partition("_")[0]
    if not name.endswith("_3_3"):
        raise InputError(f"its {name} is not three-dimensional. Give a transform of volumes.")
    if not (np.isfinite(free).all() and np.isfinite(fixed).all()):
        raise ValueError("its parameters are not finite")
    if kind.endswith("DisplacementFieldTransform"):
        shape, origin, sizes = fixed[:3].astype(int), fixed[3:6], fixed[6:9]
        shifts = free.reshape((3, *shape), order="F")
        shifts[:2] *= -1
        grid = nib.affines.from_matvec(fixed[9:].reshape(3, 3) * sizes, origin)
        return Warp(shifts, _LPS @ grid.astype(float))
    matrix, shift = _linear_parts(kind, free.astype(float), fixed)
    centre = fixed[:3] if len(fixed) else np.zeros(3)
    return np.asarray(
        _LPS @ nib.affines.from_matvec(matrix, shift + centre - matrix @ centre) @ _LPS
    )


def _linear_parts(kind: str, free: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix that acts about the centre, and the translation, in LPS."""
    match kind, len(free):
        case (("AffineTransform" | "MatrixOffsetTransformBase" | "Rigid3DTransform"), 12):
            return free[:9].reshape(3, 3), free[9:]
        case "Euler3DTransform", 6:
            # A fourth fixed parameter switches the order of the rotations.
            axes, order = ("ZYX", [2, 1, 0]) if fixed[3:].any() else ("ZXY", [2, 0, 1])
            return Rotation.from_euler(axes, free[order]).as_matrix(), free[3:]
        case "VersorTransform", 3:
            return _versor(free), np.zeros(3)
        case "VersorRigid3DTransform", 6:
            return _versor(free[:3]), free[3:]
        case "Similarity3DTransform", 7:
            return free[6] * _versor(free[:3]), free[3:6]
        case "QuaternionRigidTransform", 7:
            return Rotation.from_quat(free[:4]).as_matrix(), free[4:]
        case "ScaleTransform", 3:
            return np.diag(free), np.zeros(3)
        case "TranslationTransform", 3:
            return np.eye(3), free
        case "IdentityTransform", _:
            return np.eye(3), np.zeros(3)
    raise InputError(
        f"ITK's {kind} with {len(free)} parameters is not read. Turn it into an affine or a warp,"
        " with antsApplyTransforms."
    )


def _versor(axis: np.ndarray) -> np.ndarray:
    return np.asarray(Rotation.from_quat([*axis, np.sqrt(max(0, 1 - axis @ axis))]).as_matrix())
