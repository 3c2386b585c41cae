"""Finds what an image stores as a number although it was not measured."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from ..errors import InputError, warn
from ..graphs.anatomy import Anatomy, SurfaceAnatomy
from ..graphs.mesh import edge_adjacency
from ..io.images.cifti import Greyordinates
from ..io.images.image import Image
from ..io.images.volumes import Grid
from ..resources import cached_on_first
from .sampling import Sampler

AUTO = "auto"
IMPOSSIBLE_ZEROS = "Those were taken for missing; --missing-value none keeps them."

_MANY_ZEROS = 0.01
_SMALLEST_WALL = 0.01
"""Of a hemisphere. A medial wall takes up about a tenth."""
_FEWEST_VALUES = 50
_WIDE_GAP = 0.2
_SHARP_EDGE = 0.15


def is_marked(data: np.ndarray, value: float, step: float = 0.0) -> np.ndarray:
    """Equal to ``value``, as nearly as numbers that are stored in steps can be."""
    return np.asarray(np.abs(data - value) <= max(0.5001 * step, 1e-7 * abs(value)))


def is_empty(volume: np.ndarray, step: float) -> bool:
    """Whether a volume has nothing but zeros and NaN."""
    # The first values settle it for nearly every volume of a long series.
    return not any((np.abs(part) > 0.5001 * step).any() for part in (volume[:256], volume))


def measured_volumes(stem: str, series: np.ndarray, step: float) -> np.ndarray:
    """The volumes with data. AFNI, for one, keeps a censored volume as zeros."""
    empty = np.array([is_empty(volume, step) for volume in series])
    zeroed = [index for index in np.flatnonzero(empty) if np.isfinite(series[index]).any()]
    if empty.all():
        raise InputError(
            "its coverage is 0% of the graph, where it is all 0 or missing. Check that it is in the"
            " graph's space."
        )
    if zeroed:
        warn(
            f"{stem}: {len(zeroed)} volume(s) are 0 all over the graph and count as censored, the"
            f" first being volume {zeroed[0]}."
        )
    return np.flatnonzero(~empty)


def looks_thresholded(values: np.ndarray, step: float = 0.0) -> bool:
    """Whether a map's non-zero values were cut off some way from 0.

    Thickness and uptake keep away from 0 too, but they have one sign and thin out towards their
    lowest value, where a thresholded map's values crowd against it.
    """
    sizes = np.abs(values)
    floor, low, median = np.quantile(sizes, [0, 0.05, 0.5])
    if floor <= max(_WIDE_GAP * median, 1.5 * step):
        return False
    # Accuracies and rounded values lie as far from each other as from 0.
    if len(gaps := np.diff(np.unique(sizes))) and floor <= 1.5 * np.median(gaps):
        return False
    return bool(values.min() < 0 < values.max() or low - floor <= _SHARP_EDGE * (median - floor))


def cannot_be_zero(values: np.ndarray, step: float = 0.0) -> bool:
    """Whether non-zero values keep far from 0 by their nature, as thickness does."""
    if len(values) < _FEWEST_VALUES or values.min() < 0 < values.max():
        return False
    least, low, median, high = np.quantile(np.abs(values), [0.01, 0.16, 0.5, 0.84])
    is_far = least > _WIDE_GAP * median and median > 3 * (high - low) / 2
    return bool(is_far and not looks_thresholded(values, step))


class Background:
    """For ``missing_value="auto"``: zeros that join a map's background, or cannot be measured."""

    def __init__(
        self,
        image: Image,
        anatomy: Anatomy,
        sampler: Sampler,
        is_measurement: bool = False,
        keeps_inner_zeros: bool = False,
    ) -> None:
        """``is_measurement`` says that the image is no statistic, and so is not thresholded."""
        self.image, self.anatomy, self.sampler = image, anatomy, sampler
        self.is_measurement, self.keeps_inner_zeros = is_measurement, keeps_inner_zeros
        self.was_thresholded, self.n_impossible, self.share_of_zeros = False, 0, 0.0

    def find(self, volume: np.ndarray, needed: np.ndarray) -> np.ndarray:
        """A mask over the image's elements. Nothing is sought if ``needed`` ones have no zero."""
        nothing = np.zeros(len(volume), bool)
        if not is_marked(volume[needed], 0, self.image.step).any():
            return nothing
        zeros = is_marked(volume, 0, self.image.step)
        empty = zeros | ~np.isfinite(volume)
        self.share_of_zeros = max(self.share_of_zeros, float(zeros[needed].mean()))
        if empty.all():
            return nothing
        background = zeros & self._joined(empty, ~np.isfinite(volume))
        inner = 0 if self.keeps_inner_zeros else (zeros & ~background)[needed].sum()
        if inner and cannot_be_zero(volume[needed][~empty[needed]], self.image.step):
            self.n_impossible = max(self.n_impossible, int(inner))
            return zeros
        if self.is_measurement or not background[needed].any():
            return background
        if looks_thresholded(volume[~empty], self.image.step):
            self.was_thresholded = True
            return nothing
        return background

    def _joined(self, empty: np.ndarray, unknown: np.ndarray) -> np.ndarray:
        canvas = self.image.canvas
        if isinstance(canvas, Grid):
            return _joined_to_border(empty, canvas)
        joined = np.zeros(len(empty), bool)
        if isinstance(self.anatomy, SurfaceAnatomy):
            elements = self.sampler.nearest
            has_value = elements >= 0
            vertices, elements = self.anatomy.elements[has_value], elements[has_value]
            blank, wall = np.ones((2, self.anatomy.canvas.size), bool)
            blank[vertices], wall[vertices] = empty[elements], unknown[elements]
            joined[elements] = self._joined_to_wall(blank, wall, self.anatomy)[vertices]
        elif isinstance(canvas, Greyordinates):
            inside = np.flatnonzero(canvas.voxels[:, 0] >= 0)
            places = canvas.grid.elements(canvas.voxels[inside])
            blank = np.ones(canvas.grid.size, bool)
            blank[places] = empty[inside]
            joined[inside] = _joined_to_border(blank, canvas.grid)[places]
        return joined

    def _joined_to_wall(
        self, blank: np.ndarray, wall: np.ndarray, anatomy: SurfaceAnatomy
    ) -> np.ndarray:
        patches = np.full(len(blank), -1)
        edges = _mesh_edges(anatomy)[blank][:, blank]
        patches[blank] = csgraph.connected_components(edges, False)[1]
        joined = np.isin(patches, patches[wall])
        for span in map(anatomy.canvas.span, anatomy.canvas.counts):
            # On a mesh whose medial wall was not cut away, it is the largest patch of zeros.
            if blank[span].any() and not wall[span].any():
                sizes = np.bincount(patches[span][blank[span]])
                if sizes.max() >= _SMALLEST_WALL * len(blank[span]):
                    joined |= patches == sizes.argmax()
        return joined


@cached_on_first()
def _mesh_edges(anatomy: SurfaceAnatomy) -> sparse.csr_array:
    return edge_adjacency(anatomy.mesh.faces, anatomy.canvas.size)


def _joined_to_border(empty: np.ndarray, grid: Grid) -> np.ndarray:
    padded = np.pad(empty.reshape(grid.shape[::-1]), 1, constant_values=True)
    patches = ndimage.label(padded)[0]
    return np.asarray(patches[1:-1, 1:-1, 1:-1] == patches[0, 0, 0]).ravel()


def report_zeros(stem: str, rows: np.ndarray, step: float, background: Background | None) -> None:
    """Says so if zeros count as data that are many or far from all else, or if such were not."""
    zeros = is_marked(rows, 0, step).all(axis=0)
    if background and background.n_impossible:
        warn(
            f"{stem} is exactly 0 in {background.n_impossible:,} place(s), far from all its other"
            f" values. {IMPOSSIBLE_ZEROS}"
        )
    if 0 < (share := zeros.mean()) < 1 and (
        share > _MANY_ZEROS or cannot_be_zero(rows[0, ~zeros & np.isfinite(rows[0])], step)
    ):
        warn(
            f"{stem} is exactly 0 on {share:.{int(share < 0.01) * 2}%} of the graph, which counts"
            " as data. If 0 marks what was not measured, give --missing-value 0."
        )


def report_unmatched(stem: str, image: Image, value: float) -> None:
    """For a value that marks nothing on the graph: says so if the rest of the image lacks it."""
    if not any(is_marked(block, value, image.step).any() for block in image.read(slice(None))):
        warn(
            f"--missing-value {value:g} matches nothing in {stem}. Check which value the image"
            " has outside the brain."
        )
