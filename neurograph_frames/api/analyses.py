"""``ngf analyze`` and ``ngf group`` from Python."""

from collections.abc import Sequence
from pathlib import Path

from ..errors import warn
from ..graphs.graph import Graph
from ..graphs.storage import as_whole_graph
from ..io.files import PathLike
from ..io.images.opening import ImageLike, as_list, file_names
from ..io.tables.table import TableLike
from ..io.transforms import TransformLike
from ..model.options import MODEL_NAMES, model_among
from ..people.matching import read_people
from ..pipelines.cohort import plan_cohort
from ..resources import Execution, available_memory, thread_count
from ..settings import Settings, resolve_settings
from ..signals.inputs import sources_from, with_companions
from ..spectral.frame import Frame
from ..wording.quantities import warnings_of
from .jobs import Job, analysis_job, given_frame
from .results import GroupResult


def analyze(
    graph: Graph | PathLike,
    images: ImageLike,
    output: PathLike,
    settings: Settings | None = None,
    *,
    frame: Frame | PathLike | None = None,
    confounds: TableLike | Sequence[TableLike] = (),
    events: TableLike | Sequence[TableLike] = (),
    seeds: ImageLike = (),
    reference_region: "ImageLike | None" = None,
    transforms: Sequence[TransformLike] = (),
    work_dir: PathLike | None = None,
    **options: object,
) -> Path:
    """Split images into bands, and write maps, laterality and a report, like ``ngf analyze``.

    Parameters
    ----------
    graph : Graph or path
        The graph to analyse on.
    images : path, nibabel image, SurfaceImage, or a list of them
        Maps, time series or pairs of hemispheres. Those in memory are named ``image1``,
        ``image2``, … by their place in the list.
    output : path
        The folder for the results.
    settings : Settings, optional
        The number of bands, the missing value and so on.
    frame : Frame or path, optional
        Bands to use, in place of designing them for these images.
    confounds : paths or DataFrames, optional
        A table for each time series, in order.
    events : paths or DataFrames, optional
        A table of onsets in seconds for each time series, or one for all.
    seeds : label image or list of them, optional
        Analyse each parcel's connectivity map.
    reference_region : mask image, optional
        PET is divided by its mean there, which gives SUVR.
    transforms : sequence, optional
        From the images' space to the graph's, as for ``read_signals``.
    work_dir : path, optional
        Run as a Nipype workflow, and keep its steps here for quick reruns. All inputs must
        then be files.
    **options
        Any of the ``Settings``, such as ``bands=5``.

    Returns
    -------
    pathlib.Path
        The output folder, for ``load_results``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> folder = pathlib.Path(tempfile.mkdtemp())
    >>> results = ngf.analyze(graph, images[0], folder, bands=3)
    >>> ngf.load_results(results).laterality["band"].tolist()
    [1, 2, 3]
    """
    companions = confounds, events, seeds, reference_region, transforms
    sources = with_companions(sources_from(images), *companions)
    if work_dir and not all(source.is_on_disk for source in sources):
        warn("--work-dir had no effect: only files are cached, and some inputs are in memory.")
        work_dir = None
    execution = Execution(thread_count(), None, available_memory() / 2**20, work_dir)
    job = Job(graph, resolve_settings(settings, options), frame, output, execution)
    if work_dir:
        from joblib.externals import loky

        # Nipype changes the current folder, which all threads share.
        with loky.ProcessPoolExecutor(1) as process:
            result = process.submit(analysis_job, job, sources).result()
    else:
        result = analysis_job(job, sources)
    warn(*warnings_of(result, result.announced))
    return Path(output).resolve()


def group_analysis(
    graph: Graph | PathLike,
    table_or_images: "TableLike | ImageLike",
    settings: Settings | None = None,
    *,
    table: TableLike | None = None,
    regions: ImageLike = (),
    frame: Frame | PathLike | None = None,
    seeds: ImageLike = (),
    reference_region: "ImageLike | None" = None,
    transforms: Sequence[TransformLike] = (),
    **options: object,
) -> GroupResult:
    """Ask at what scale, and where, a cohort's two sides or its groups differ, like ``ngf group``.

    Parameters
    ----------
    graph : Graph or path
        The graph that everyone's maps are read onto.
    table_or_images : path, pandas.DataFrame, or list of images
        A map or pair of hemispheres for each person; or a table with ``participant_id`` and
        ``file``, or ``file_left`` and ``file_right``. Its rows may repeat a person, and a
        DataFrame may hold images in place of paths.
    settings : Settings, optional
        The number of bands and so on.
    table : path or pandas.DataFrame, optional
        The people, without a column of files. The images are then joined to it by the id in their
        names; or are a pattern such as ``"{participant_id}_con.nii"``; or are one stack, with a
        volume for each row.
    regions : label image or list of them, optional
        Also measure each of their regions.
    frame : Frame or path, optional
        Bands to use, in place of designing them for this cohort.
    seeds : label image or list of them, optional
        For time series: analyse each parcel's connectivity map.
    reference_region : mask image, optional
        PET is divided by its mean there, which gives SUVR.
    transforms : sequence, optional
        From the images' space to the graph's, as for ``read_signals``.
    **options
        The ``Model``, such as ``group_by="diagnosis"``, and any ``Settings``, such as ``bands=5``.

    Returns
    -------
    GroupResult

    See Also
    --------
    Model : The columns and contrasts that can be asked for.
    GroupResult.refit : Fit another model to the same measurements.
    deviations : Compare single people with this cohort.

    Notes
    -----
    Each contrast is fitted by least squares to every measure, region and band, and, if people share
    a space, to every vertex at several widths of smoothing. t has a sandwich standard error, which
    lets each person or block have their own variance (HC2 or CR2; Bell and McCaffrey, 2002).
    Two-sided p comes from flipping the signs of the null model's residuals (the wild bootstrap;
    Davidson and Flachaire, 2008). Comparisons between people allow for skew: tables lower t
    (Johnson, 1978), and in an unbalanced design a focus must also pass under shuffled residuals
    (Freedman and Lane, 1983). ``p_fwe`` is corrected by the maximum statistic within one measure or
    image and contrast (Nichols and Holmes, 2002). ``p_study`` is corrected over all tests of one
    question, by the smallest p in the same permutations (Westfall and Young, 1993).

    References
    ----------
    Bell and McCaffrey (2002). Bias reduction in standard errors for linear regression with
        multi-stage samples. Survey Methodology 28, 169–181.
    Davidson and Flachaire (2008). The wild bootstrap, tamed at last. Journal of Econometrics
        146, 162–169.
    Freedman and Lane (1983). A nonstochastic interpretation of reported significance levels.
        Journal of Business and Economic Statistics 1, 292–298.
    Johnson (1978). Modified t tests and confidence intervals for asymmetrical populations.
        Journal of the American Statistical Association 73, 536–544.
    Nichols and Holmes (2002). Nonparametric permutation tests for functional neuroimaging: a
        primer with examples. Human Brain Mapping 15, 1–25.
    Westfall and Young (1993). Resampling-Based Multiple Testing. Wiley.

    Examples
    --------
    >>> import pandas as pd
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> table = pd.DataFrame({"participant_id": range(8), "file": images, "sex": ["F", "M"] * 4})
    >>> result = ngf.group_analysis(graph, table, group_by="sex", bands=3)
    >>> result.tests.query("contrast == 'mean'")["p_fwe"].lt(0.05).tolist()
    [True, True, True]
    """
    graph, model = as_whole_graph(graph), model_among(options)
    settings = resolve_settings(
        settings, {k: v for k, v in options.items() if k not in MODEL_NAMES}
    )
    bands = given_frame(frame, settings)
    sources, people = read_people(graph, table_or_images, table, settings.variable)
    sources = with_companions(sources, (), (), seeds, reference_region, transforms)
    pending, _ = plan_cohort(graph, sources, people, model, settings, bands, as_list(regions))
    result = pending.run()
    warn(*warnings_of(result, result.announced))
    others = file_names([table_or_images, table, frame, *as_list(regions)])
    files = [file for source in sources for file in source.files]
    return GroupResult(result, files, [*others, *sources[0].companion_files])
