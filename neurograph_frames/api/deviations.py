"""``ngf deviations`` from Python, and its results."""

from collections.abc import Sequence

from ..errors import warn
from ..io.files import PathLike
from ..io.images.opening import ImageLike, file_names
from ..io.tables.table import TableLike
from ..io.transforms import TransformLike
from ..normative.comparison import find_deviations
from ..normative.request import Request
from ..results.record import load_record
from ..results.result import SavedResult
from ..wording.quantities import warnings_of
from .results import DeviationResult, GroupResult


def deviations(
    result: GroupResult | PathLike,
    images: ImageLike = (),
    table: TableLike | None = None,
    *,
    covariates: str | Sequence[str] = (),
    normalize: str | None = None,
    controls: str | None = None,
    reference_region: "ImageLike | None" = None,
    transforms: Sequence[TransformLike] = (),
    confounds: TableLike | Sequence[TableLike] = (),
) -> DeviationResult:
    """Ask whether single people's maps deviate from controls', and where, like ``ngf deviations``.

    The fitted reference is kept with a ``GroupResult``, so that further people are quick.

    Parameters
    ----------
    result : GroupResult or path
        What ``group_analysis`` found for the controls, or its folder.
    images : image, list of images, path or pandas.DataFrame, optional
        A map or pair of hemispheres for each person, or a table of them, as for
        ``group_analysis``. They are read with the controls' settings.
    table : path or pandas.DataFrame, optional
        The people's covariates, by ``participant_id``; and the controls', if their result has none.
    covariates : str or list of str, optional
        Columns that adjust what is expected, beside the covariates of the controls' model. By
        default its predictors.
    normalize : {"none", "mean"}, optional
        Divide every map, the controls' too, by its own mean. By default as the controls' were.
    controls : str, optional
        The group of ``result`` that is the controls, if it has groups. Without images, its others
        are compared.
    reference_region : mask image, optional
        PET is divided by its mean there. Give the one that the controls had.
    transforms : sequence, optional
        From the images' space to the graph's, as for ``read_signals``.
    confounds : paths or DataFrames, optional
        A table for each time series, in order, if the controls' runs had them.

    Returns
    -------
    DeviationResult

    See Also
    --------
    group_analysis : Measure the controls.

    Notes
    -----
    The controls are regressed on the covariates at each vertex of the map and of its asymmetry,
    unsmoothed and at four widths of smoothing. A person's z comes from the t of their difference
    from the prediction, with the standard error for a new case (Crawford and Garthwaite, 2006).
    The focal statistic is their largest |z|, discounted for their overall noise. The diffuse one is
    the root mean square of their most extreme tenth of z. Each is put on one scale for all widths,
    and its maximum is ranked among the controls' own, each taken against the other controls: a
    maximum-statistic test (Nichols and Holmes, 2002). p ranks everyone by the better of their two
    ranks. So it is corrected over vertices, widths, both images and both statistics, but not over
    people, and cannot fall below 1 / (n_controls + 1).

    References
    ----------
    Crawford and Garthwaite (2006). Comparing patients' predicted test scores from a regression
        equation with their obtained scores. Neuropsychology 20, 259–271.
    Nichols and Holmes (2002). Nonparametric permutation tests for functional neuroimaging: a
        primer with examples. Human Brain Mapping 15, 1–25.

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> controls = ngf.group_analysis(graph, images[1:], bands=2)
    >>> ngf.deviations(controls, images[0])
    <DeviationResult: 1 compared with 7 controls>
    """
    reference = (
        result._result if isinstance(result, GroupResult) else SavedResult(load_record(result))
    )
    request = Request(
        images, table, covariates, normalize, controls, reference_region, transforms, confounds
    )
    comparison = find_deviations(reference, request)
    warn(*warnings_of(comparison))
    return DeviationResult(comparison, file_names(images), file_names([table]))
