"""Registers fsaverage5's right hemisphere to its left, from the files that nilearn ships.

    python tools/register_sides.py neurograph_frames/graphs/fsaverage5_right_on_left.npy

The right sphere is reflected and turned onto the left. Then it is moved in small smooth steps
(Thirion's demons) until the two sides' sulcal depth agrees. The smoothing was chosen to
come close to FreeSurfer's own left–right registration, which adding curvature does not improve.
"""

import sys

import numpy as np
from scipy import linalg, sparse
from scipy.spatial import KDTree

from neurograph_frames.graphs.mesh import edge_adjacency
from neurograph_frames.graphs.spheres import barycentric_matrix, fsaverage5_sphere, unit_vectors
from neurograph_frames.io.images.surfaces import load_gifti
from neurograph_frames.io.templates import fsaverage5_file

STEPS = 14
SMOOTHING = 90
"""Rounds of averaging over neighbours, after each step."""
LONGEST_STEP = 0.06
"""In radians; about two edges."""


def values(kind, side):
    return load_gifti(fsaverage5_file(kind, side)).darrays[0].data.astype(float)


def smoothed(sphere, field, rounds):
    size = len(sphere.coordinates)
    near = edge_adjacency(sphere.faces, size) + sparse.eye_array(size)
    average = sparse.diags_array(1 / near.sum(axis=1)) @ near
    for _ in range(rounds):
        field = average @ field
    return field


def depth(side):
    field = values("sulc", side)
    return (field - field.mean()) / field.std()


def gradients(sphere, field):
    """By least squares over each vertex's edges: (n_vertices, 3)."""
    points = sphere.coordinates
    start, end = edge_adjacency(sphere.faces, len(points)).nonzero()
    along = points[end] - points[start]
    normal, rises = points[:, :, None] * points[:, None], np.zeros((len(points), 3))
    np.add.at(normal, start, along[:, :, None] * along[:, None])
    np.add.at(rises, start, along * (field[end] - field[start])[:, None])
    return np.linalg.solve(normal, rises[..., None])[..., 0]


def register():
    left, right = fsaverage5_sphere("L"), fsaverage5_sphere("R")
    opposite = KDTree(values("white", "L")).query(values("white", "R") * [-1, 1, 1])[1]
    turn = linalg.orthogonal_procrustes(right.coordinates, left.coordinates[opposite])[0]
    start = moved = right.coordinates @ turn
    fixed, own = depth("L"), depth("R")
    slopes = gradients(left, fixed)
    for _ in range(STEPS):
        sampling = barycentric_matrix(left, moved)
        gap, slope = own - sampling @ fixed, sampling @ slopes
        caution = np.square(slope).sum(axis=1) + np.square(gap / LONGEST_STEP) + 1e-6
        shift = moved - start + 2 * slope * (gap / caution)[:, None]
        moved = unit_vectors(start + smoothed(right, shift, SMOOTHING))
    return moved.astype(np.float32)


if __name__ == "__main__":
    np.save(sys.argv[1], register())
