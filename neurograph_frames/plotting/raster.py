"""Finds which triangle of a mesh shows at each pixel."""

import numpy as np

_ON_EDGE = 1e-5


def rasterize(
    screen: np.ndarray, faces: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Give each pixel's three vertices, or −1, and their weights, from (depth, column, row).

    The greatest depth is in front.
    """
    corners = screen.astype(np.float32)[faces]
    low = np.ceil(corners[..., 1:].min(axis=1)).clip(0).astype(int)
    high = np.minimum(np.floor(corners[..., 1:].max(axis=1)), np.array(shape[::-1]) - 1)
    edge_u, edge_v = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    area = edge_u[:, 1] * edge_v[:, 2] - edge_u[:, 2] * edge_v[:, 1]
    width, height = (high.astype(int) - low + 1).clip(0).T
    counts = width * height * (area != 0)
    face = np.repeat(np.arange(len(faces)), counts)
    rows, columns = np.divmod(
        np.arange(len(face)) - np.repeat(counts.cumsum() - counts, counts), width[face]
    )
    x, y = (
        (low - corners[:, 0, 1:]).astype(np.float32)[face]
        + np.column_stack([columns, rows]).astype(np.float32)
    ).T
    u = (x * edge_v[face, 2] - y * edge_v[face, 1]) / area[face]
    v = (y * edge_u[face, 1] - x * edge_u[face, 2]) / area[face]
    inside = np.flatnonzero((u >= -_ON_EDGE) & (v >= -_ON_EDGE) & (u + v <= 1 + _ON_EDGE))
    face, u, v = face[inside], u[inside], v[inside]
    pixels = (rows[inside] + low[face, 1]) * shape[1] + columns[inside] + low[face, 0]
    depth = corners[face, 0, 0] + u * edge_u[face, 0] + v * edge_v[face, 0]
    front = np.full(shape[0] * shape[1], -np.inf, np.float32)
    np.maximum.at(front, pixels, depth)
    seen = np.flatnonzero(depth == front[pixels])
    vertices, weights = np.full((len(front), 3), -1), np.zeros((len(front), 3), np.float32)
    vertices[pixels[seen]] = faces[face[seen]]
    weights[pixels[seen]] = np.column_stack([1 - u[seen] - v[seen], u[seen], v[seen]])
    return vertices.reshape(*shape, 3), weights.reshape(*shape, 3)
