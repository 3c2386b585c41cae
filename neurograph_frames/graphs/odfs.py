"""Orientation distributions from harmonics, peaks, fibres or raw DWI, as spherical harmonics."""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, special

from ..errors import InputError, muted_libraries
from ..io.files import PathLike
from ..io.images.fib import Fib
from ..io.images.gradients import read_gradients
from ..io.images.image import Image
from ..io.images.volumes import Grid
from ..resources import serial_blas

BASES = ("mrtrix", "dipy", "descoteaux07")

_ORDERS = {(order + 1) * (order + 2) // 2: order for order in range(2, 22, 2)}
_FITTED_ORDER = 8
_PEAK_WIDTH_DEGREES = 10


@dataclass(frozen=True)
class Odfs:
    """Even harmonic coefficients, shape (n_voxels, n_coefficients)."""

    coefficients: np.ndarray
    basis: str = "mrtrix"
    axes: np.ndarray = field(default_factory=lambda: np.eye(3))
    """Columns: the world directions of the axes that the coefficients refer to."""

    def cone_means(self, directions: np.ndarray, n_cones: int) -> np.ndarray:
        """Means over cones of solid angle 4π/n about world directions: (n_directions, n_voxels)."""
        order = _ORDERS[self.coefficients.shape[1]]
        harmonics, degree = real_harmonics(directions @ self.axes, order, self.basis)
        cosine = 1 - 2 / n_cones
        difference = special.eval_legendre(degree - 1, cosine) - special.eval_legendre(
            degree + 1, cosine
        )
        gains = np.where(degree > 0, difference / ((2 * degree + 1) * (1 - cosine)), 1)
        return np.asarray(np.maximum((harmonics * gains) @ self.coefficients.T, 0))


def harmonic_odfs(image: Image, grid: Grid, elements: np.ndarray, basis: str) -> Odfs:
    if basis not in BASES:
        raise InputError(f"Unknown basis {basis!r}. Choose from {', '.join(BASES)}.")
    if image.n_volumes not in _ORDERS:
        raise InputError(
            f"{image.name}: its {image.n_volumes} volumes fit no even harmonic order (6, 15, 28,"
            " 45, 66, …). For peak directions use --peaks, and for raw diffusion data --dwi."
        )
    coefficients = image.gather(elements).T
    if (coefficients[:, 0] < 0).mean() > 0.25:
        raise InputError(
            f"{image.name}: its first volume, an ODF's mean, is often negative. If it holds peak"
            " directions, use --peaks."
        )
    return Odfs(coefficients, basis, np.eye(3) if basis == "mrtrix" else _axes(grid))


def peak_odfs(image: Image, elements: np.ndarray) -> Odfs:
    """A narrow lobe along each peak, as tall as its vector is long. Vectors are in world axes."""
    if image.n_volumes % 3:
        raise InputError(
            f"{image.name}: it has {image.n_volumes} volumes. Peaks take 3 each (x, y, z)."
        )
    if _ORDERS.get(image.n_volumes, 0) >= _FITTED_ORDER:
        raise InputError(
            f"{image.name}: its {image.n_volumes} volumes look like harmonics. Use --odf."
        )
    peaks = np.nan_to_num(image.gather(elements), posinf=0, neginf=0).reshape(-1, 3, len(elements))
    return Odfs(_lobes(peaks.transpose(0, 2, 1)))


def fib_odfs(fib: Fib, grid: Grid, elements: np.ndarray) -> Odfs:
    """A narrow lobe along each of DSI Studio's fibres, as tall as its anisotropy."""
    return Odfs(_lobes(fib.peaks(elements)), axes=_axes(grid))


@serial_blas()
def _lobes(peaks: np.ndarray) -> np.ndarray:
    """Harmonic coefficients for vectors of shape (n_peaks, n_voxels, 3)."""
    # Each harmonic is a fixed mixture of a direction's monomials, which are far quicker to make.
    probes = np.random.default_rng(0).standard_normal((500, 3))
    harmonics, degree = real_harmonics(probes, _FITTED_ORDER)
    taper = np.exp(-degree * (degree + 1) * np.radians(_PEAK_WIDTH_DEGREES) ** 2 / 2)
    mixture = np.linalg.lstsq(_monomials(probes), harmonics * taper)[0]
    coefficients = np.zeros((peaks.shape[1], len(degree)))
    for vectors in peaks:
        lengths = np.linalg.norm(vectors, axis=1)
        for present in np.array_split(np.flatnonzero(lengths), len(vectors) // 2**12 + 1):
            coefficients[present] += lengths[present, None] * _monomials(vectors[present]) @ mixture
    return coefficients


def _monomials(vectors: np.ndarray) -> np.ndarray:
    """Every xᵃyᵇzᶜ of the fitted order, at the directions of vectors (n, 3)."""
    units, top = vectors.astype(float).T, _FITTED_ORDER
    x, y, z = (
        np.vander(axis, top + 1, increasing=True) for axis in units / np.linalg.norm(units, axis=0)
    )
    a, b = np.nonzero(np.add.outer(range(top + 1), range(top + 1)) <= top)
    return np.asarray(x[:, a] * y[:, b] * z[:, top - a - b])


def gqi_odfs(
    image: Image, grid: Grid, elements: np.ndarray, bval: PathLike, bvec: PathLike
) -> Odfs:
    """Generalized q-sampling ODFs, less their isotropic part."""
    from dipy.core.gradients import gradient_table
    from dipy.data import default_sphere
    from dipy.reconst.gqi import GeneralizedQSamplingModel

    if ".mif" in image.name.lower():
        raise InputError(
            f"{image.name}: FSL's bvecs refer to a NIfTI. Use mrconvert -export_grad_fsl."
        )
    values, vectors = read_gradients(bval, bvec, image.n_volumes)
    axes = _axes(grid)
    # FSL's vectors are in voxel axes, with x reversed if the image is stored right-handed.
    world = vectors * [-np.sign(np.linalg.det(axes)), 1, 1] @ axes.T
    if (~world.any(axis=1) & (values > 50)).any():
        raise InputError(f"{bvec}: a weighted volume has no direction. Remove trace volumes.")
    model = GeneralizedQSamplingModel(gradient_table(values, bvecs=world), method="standard")
    # The model is linear, so its fit to each single volume is its whole matrix.
    to_amplitudes = model.fit(np.eye(image.n_volumes)).odf(default_sphere)
    to_harmonics = np.linalg.pinv(real_harmonics(default_sphere.vertices, _FITTED_ORDER)[0]).T
    signals = image.gather(elements, np.float32).T
    coefficients = []
    for block in np.array_split(signals, len(signals) // 2**14 + 1):
        amplitudes = block @ to_amplitudes
        coefficients.append((amplitudes - amplitudes.min(axis=1, keepdims=True)) @ to_harmonics)
    return Odfs(np.vstack(coefficients))


def real_harmonics(
    directions: np.ndarray, order: int, basis: str = "mrtrix"
) -> tuple[np.ndarray, np.ndarray]:
    """The basis at each direction, shape (n, n_coefficients), and each function's degree."""
    from dipy.reconst import shm

    x, y, z = directions.T
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    function = shm.real_sh_tournier if basis == "mrtrix" else shm.real_sh_descoteaux
    # DIPY's models write its "legacy" basis, and warn about it.
    with muted_libraries():
        harmonics, _, degree = function(order, polar, azimuth, legacy=basis == "dipy")
    return harmonics, degree


def _axes(grid: Grid) -> np.ndarray:
    return np.asarray(linalg.polar(grid.affine[:3, :3] / grid.voxel_sizes)[0])
