"""Plain names for places, from their position alone, for want of an atlas.

Borders are planes and curves in MNI space. Real ones wander by a centimetre, so a place near one
is given both its names.
"""

import numpy as np

from .anatomy import SurfaceAnatomy, VoxelAnatomy
from .graph import Graph

_CORTEX = [-68, -104, -47], [68, 69, 77]
_CEREBELLUM = [-56, -92, -63], [56, -30, -3]
"""Their corners in MNI space. SUIT's cerebellum lies within a few mm of that."""
_SLACK_MM, _BORDER_MM = 9, 5
_LOBES = np.array(["insular", "cingulate", "occipital", "temporal", "frontal", "parietal"])
_INSULA, _CINGULATE, _OCCIPITAL, _TEMPORAL, _FRONTAL, _PARIETAL = range(len(_LOBES))


def plain_names(graph: Graph) -> np.ndarray | None:
    """Name each vertex without its side; None if the anatomy is none that we know."""
    anatomy, kind = graph.anatomy, graph.details.get("kind")
    if isinstance(anatomy, SurfaceAnatomy) and "structure" in graph.details:
        y = anatomy.positions[:, 1]
        thirds = np.digitize(y, y.min() + np.ptp(y) * np.array([1, 2]) / 3)
        words = "posterior", "middle", "anterior"
        return np.array([f"{word} {graph.details['structure']}" for word in words])[thirds]
    if isinstance(anatomy, SurfaceAnatomy) and _fills(anatomy.mesh.coordinates, _CORTEX):
        return cortical_names(anatomy.positions)
    is_cerebellum = isinstance(anatomy, VoxelAnatomy) and kind == "cerebellum"
    if is_cerebellum and _fills(graph.positions, _CEREBELLUM):
        x, _, z = graph.positions.T
        level = np.select([z > -32, z < -44], ["superior ", "inferior "], "")
        part = np.select([np.abs(x) < 10, np.abs(x) > 24], ["medial ", "lateral "], "")
        return np.asarray(level + part + "cerebellum")
    return None


def cortical_names(points: np.ndarray) -> np.ndarray:
    """Name points (n, 3) of the cortex, such as "lateral temporal cortex"."""
    points = np.column_stack([np.abs(points[:, 0]), points[:, 1:]])
    lobe, (x, y, z) = _lobes(points), points.T
    neighbor = lobe
    for step in _BORDER_MM * np.vstack([np.eye(3), -np.eye(3)]):
        neighbor = np.where(neighbor == lobe, _lobes(points + step), neighbor)
    is_beneath = np.select(
        [lobe == _FRONTAL, (lobe == _TEMPORAL) | (lobe == _OCCIPITAL)],
        [(z < -12) & (x < 42), (z < np.interp(y, [-70, -20], [-8, -22])) & (x < 52)],
    ).astype(bool)
    is_medial = np.where(lobe == _TEMPORAL, (x < 32) & (y < 5), (x < 18) & (z < 62) & (y < 62))
    face = np.select(
        [lobe <= _CINGULATE, is_medial, is_beneath, (z > 56) | (x < 28)],
        ["", "medial ", "ventral ", ""],
        "lateral ",
    )
    beside = np.where(neighbor == lobe, "", " or " + _LOBES[neighbor])
    return np.asarray(face + _LOBES[lobe] + beside + " cortex")


def _lobes(points: np.ndarray) -> np.ndarray:
    x, y, z = points.T
    is_medial = x < 20
    central = np.where(
        is_medial & (z < 70), -36, np.interp(z, [15, 30, 50, 65, 75], [-3, -10, -21, -27, -33])
    )
    sylvian = np.interp(y, [-60, -45, -30, -15, 0, 15, 25], [20, 22, 17, 9, -2, -11, -19])
    occipital = np.where(
        x < 27,
        np.interp(z, [-10, 3, 15, 30, 45], [-44, -46, -60, -70, -84]),
        np.interp(z, [-20, 0, 20, 40, 50], [-68, -69, -72, -80, -88]),
    )
    insular_floor, insular_roof = -14 + np.maximum(-8 - y, 0), 19 - np.maximum(y - 5, 0) / 3
    is_below = (
        (z < sylvian)
        & (y < 26)
        & ((x > 24) | (y < 3) | ((z < -27) & (y < 16)))
        & ((z < 0) | ~is_medial)
    )
    return np.select(
        [
            (x > 26) & (x < 44) & (y > -27) & (y < 27) & (z > insular_floor) & (z < insular_roof),
            (x < 17)
            & (np.hypot((y + 3) / 51, (z - 13) / 32) < 1)
            & ((z > 2) | ((y > 10) & (x < 10))),
            y < occipital,
            is_below,
            y > central,
        ],
        [_INSULA, _CINGULATE, _OCCIPITAL, _TEMPORAL, _FRONTAL],
        _PARIETAL,
    )


def _fills(points: np.ndarray, corners: tuple[list[int], list[int]]) -> bool:
    ends = points.min(axis=0), points.max(axis=0)
    return bool(np.abs(np.subtract(ends, corners)).max() < _SLACK_MM)
