"""``ngf compare`` from Python."""

from collections.abc import Sequence
from typing import Any

from ..correlation.request import plan_comparison
from ..errors import warn
from ..io.files import PathLike
from ..io.images.opening import ImageLike
from ..io.transforms import TransformLike
from ..wording.quantities import warnings_of
from .results import AnalysisResult, CorrelationResult, GroupResult


def compare(
    result: GroupResult | PathLike,
    maps_or_result: "ImageLike | GroupResult",
    *,
    contrast: str | None = None,
    other_contrast: str | None = None,
    transforms: Sequence[TransformLike] = (),
    **options: Any,
) -> CorrelationResult:
    """Ask whether a cohort's effect follows other maps, and at what scale, like ``ngf compare``.

    Parameters
    ----------
    result : GroupResult or path
        What ``group_analysis`` found, or its folder.
    maps_or_result : image, list of images, GroupResult or path
        The references, as files or in memory; or another cohort on the same graph.
    contrast : str, optional
        Whose effect is compared; by default the first comparison, or else the mean.
    other_contrast : str, optional
        The same for the other cohort.
    transforms : sequence, optional
        From the references' space to the graph's, as for ``read_signals``.
    **options
        ``Settings`` for reading the references: ``missing_value``, ``ignore_space``, ``variable``,
        ``row_order`` and ``flip_unoriented``.

    Returns
    -------
    CorrelationResult

    See Also
    --------
    group_analysis : Measure the cohort, and fit its model.

    Notes
    -----
    r is taken over the whole map and in five bands, and must pass two tests. The first asks whether
    other people would show it: the cohort's model is fitted to each person's product with the
    reference, with its covariates, blocks and sign flips. The second asks whether another map would
    fit as well: r is held against that of Gaussian fields with the reference's spectrum and mirror
    symmetry, or its variogram if that gives r the larger variance, through its effective degrees of
    freedom (Clifford et al., 1989). p is the larger of the two. For two cohorts of the same people,
    coupling is tested by shuffling who is paired with whom (Weinstein et al., 2021).

    References
    ----------
    Clifford, Richardson and Hémon (1989). Assessing the significance of the correlation between
        two spatial processes. Biometrics 45, 123–134.
    Weinstein, Vandekar, Adebimpe, Tapera and others (2021). A simple permutation-based test of
        intermodal correspondence. Human Brain Mapping 42, 5175–5187.

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort(10)
    >>> ngf.compare(ngf.group_analysis(graph, images[2:], bands=2), images[:2])
    <CorrelationResult: mean with 2 map(s)>
    """
    first, second = (
        item._result if isinstance(item, GroupResult | AnalysisResult) else item
        for item in (result, maps_or_result)
    )
    comparison = plan_comparison(first, second, contrast, other_contrast, transforms, **options)
    compared = comparison.run()
    warn(*warnings_of(compared))
    return CorrelationResult(
        compared, [file for source in comparison.sources for file in source.files]
    )
