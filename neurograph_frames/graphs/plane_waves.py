"""Where in a voxel graph's spectrum the energy of a plane wave really lies.

A mask's edges give a wave a long tail of fine detail. So most of its energy lies below its
Rayleigh quotient, which is the mean.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from ..resources import cached_on_first
from ..spectral.chebyshev import damped_cumulative, from_angle
from ..spectral.recurrence import chebyshev_moments
from .graph import Graph
from .wavelengths import wavelengths_of

_OCTAVES = np.array([4, 3, 2, 1])
"""The waves that are tried, above the graph's shortest wavelength."""
_LONGEST = 2 / 3
"""Of the mask's length. Longer waves are told apart by the mask's shape alone."""
_MOMENTS = 256
_TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
_DIRECTIONS = Rotation.from_rotvec([0.3, 0.5, 0.7]).apply(_TETRAHEDRON)
"""Spread evenly, and along none of a grid's axes or diagonals."""


def waves_centred_on(graph: Graph, eigenvalues: np.ndarray) -> np.ndarray:
    """The Rayleigh quotients of the plane waves that have half their energy below these values."""
    medians, quotients = _measured(graph)
    if not len(medians):
        return eigenvalues
    factors = np.interp(np.log(eigenvalues), np.log(medians), quotients / medians)
    return np.asarray(eigenvalues * factors)


@cached_on_first()
def _measured(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """The rising median eigenvalues of a few waves, and their Rayleigh quotients."""
    scale = wavelengths_of(graph)
    assert scale is not None
    lengths = scale.shortest * 2.0**_OCTAVES
    lengths = lengths[lengths < _LONGEST * np.ptp(graph.positions, axis=0).max()]
    if not len(lengths):
        return lengths, lengths
    along = (graph.positions @ _DIRECTIONS.T).astype(np.float32)
    phases = [along * float(2 * np.pi / mm) for mm in lengths]
    waves = np.hstack([wave(phase) for phase in phases for wave in (np.cos, np.sin)])
    moments = chebyshev_moments(graph, waves, _MOMENTS, remove_null=True, precision="float32")
    angles, below = damped_cumulative(moments.reshape(len(lengths), -1, _MOMENTS).sum(axis=1))
    halfway = np.array([np.interp(row[-1] / 2, row, angles) for row in below])
    return np.maximum.accumulate(from_angle(halfway, graph.lmax)), scale.eigenvalues(lengths)
