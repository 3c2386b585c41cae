"""Between images and values on a graph's vertices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, warn
from ..graphs.graph import Graph
from ..graphs.storage import as_graph
from ..io.images.opening import ImageLike
from ..io.tables.table import TableLike
from ..io.transforms import TransformLike
from ..settings import Settings, resolve_settings
from ..signals.coverage import coverage_shares
from ..signals.inputs import sources_from, with_companions
from ..signals.reading import SignalReader
from ..signals.sampling import Placement
from ..signals.signals import Signals, center_rows


def read_signals(
    graph: Graph,
    image: ImageLike,
    settings: Settings | None = None,
    *,
    confounds: TableLike | None = None,
    seeds: ImageLike = (),
    reference_region: "ImageLike | None" = None,
    transforms: Sequence[TransformLike] = (),
    **options: object,
) -> Signals:
    """Read an image's values at a graph's vertices, ready to be decomposed.

    The image is resampled if need be, a time series is cleaned, and each map's mean is set aside.

    Parameters
    ----------
    graph : Graph or path
        The graph to read onto.
    image : path, nibabel image, SurfaceImage, or a list of them
        One map or time series, a pair of hemispheres, or a list of maps. Several maps are read on
        the vertices that all of them cover.
    settings : Settings, optional
        How to read: the missing value, filters, censoring and so on.
    confounds : path or pandas.DataFrame, optional
        A row for each volume of a time series.
    seeds : label image or list of them, optional
        Makes the signals each parcel's connectivity map.
    reference_region : mask image, optional
        PET is divided by its mean there, which gives SUVR.
    transforms : sequence, optional
        From the image's space to the graph's: ITK or FSL files, or 4 × 4 matrices in RAS that take
        the graph's points to the image's. A pair ``(transform, True)`` inverts one.
    **options
        Any of the ``Settings``, such as ``missing_value=0``.

    Returns
    -------
    Signals
        Pass its ``graph`` and ``values`` to the array functions.

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> signals = ngf.read_signals(graph, images[:3])
    >>> signals.values.shape == (graph.n_vertices, 3)
    True
    """
    reader = SignalReader(as_graph(graph), resolve_settings(settings, options))
    tables = [] if confounds is None else [confounds]
    sources = with_companions(sources_from(image), tables, (), seeds, reference_region, transforms)
    each = [reader.read(source) for source in sources]
    return each[0] if len(each) == 1 else _side_by_side(each)


def to_image(graph: Graph, values: ArrayLike) -> ImageLike:
    """Turn values on a graph's vertices into an image that nibabel and nilearn know.

    Parameters
    ----------
    graph : Graph
        The graph that the values lie on. What ``restrict`` cut from it becomes NaN.
    values : array of shape (n_vertices,) or (n_vertices, n_maps)
        In the graph's vertex order.

    Returns
    -------
    nibabel.Nifti1Image or nilearn.surface.SurfaceImage
        On the graph's own grid or mesh, with 0 outside the graph. A network gives an array.

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> ngf.to_image(graph, graph.sides).shape == images[0].shape
    True
    """
    array = np.asarray(values)
    array = graph.check_signals(array[:, None] if array.ndim == 1 else array, allow_missing=True)
    anatomy = graph.whole.anatomy
    return Placement(anatomy.canvas, anatomy.elements).in_memory(anatomy, graph.inside, array.T)


def from_masker(
    graph: Graph, masker: Any, array: ArrayLike, settings: Settings | None = None
) -> Signals:
    """Bring the array of a nilearn masker into a graph's vertex order.

    A masker numbers voxels differently, so its array must never be passed on as it is: the shape
    may fit, but the values would land in the wrong places.

    Parameters
    ----------
    graph : Graph or path
        The graph to read onto. It need not have the masker's mask; what that lacks is missing.
    masker : nilearn.maskers.NiftiMasker or SurfaceMasker
        The fitted masker that made the array.
    array : array of shape (n_maps, n_masked) or (n_masked,)
        What its ``transform`` returned.
    settings : Settings, optional
        Rows are taken for separate maps, unless ``signal_type`` says otherwise.

    Returns
    -------
    Signals

    Examples
    --------
    >>> import numpy as np
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> from nilearn.maskers import NiftiMasker
    >>> masker = NiftiMasker(ngf.to_image(graph, graph.mass), standardize=None).fit()
    >>> signals = ngf.from_masker(graph, masker, masker.transform(images[0]))
    >>> np.allclose(signals.values, ngf.read_signals(graph, images[0]).values, atol=1e-5)
    True
    """
    from nilearn.image import math_img

    if not hasattr(masker, "mask_img_"):
        raise InputError("masker must be a fitted NiftiMasker or SurfaceMasker.")
    rows, settings = np.atleast_2d(np.asarray(array, float)), settings or Settings()
    values, inside = (masker.inverse_transform(each) for each in (rows, np.ones_like(rows)))
    image = math_img("np.where(inside > 0, values, np.nan)", values=values, inside=inside)
    kind = "maps" if settings.signal_type == "auto" else settings.signal_type
    return read_signals(graph, image, replace(settings, signal_type=kind))


def _side_by_side(each: list[Signals]) -> Signals:
    first, covered = each[0], np.all([signals.covered for signals in each], axis=0)
    if any(signals.is_series or signals.parcels for signals in each):
        raise InputError("Several time series cannot be one set of signals. Read each by itself.")
    if not covered.any():
        raise InputError("These maps have no vertex in common. Read each by itself.")
    if any((signals.covered != covered).any() for signals in each):
        warn(
            f"The maps differ in coverage, and were read on the {covered.mean():.1%} that all have."
        )
    rows = np.vstack([(s.values + s.band0())[covered[s.covered]].T for s in each])
    details = first.details | {"n_volumes": len(rows), "volume_names": []}
    details["coverage"] = coverage_shares(first.whole_graph, covered)
    amounts = center_rows(first.whole_graph.restrict(covered), rows)
    return replace(
        first,
        covered=covered,
        rows=rows,
        mean_amounts=amounts,
        volumes=np.arange(len(rows)),
        details=details,
    )
