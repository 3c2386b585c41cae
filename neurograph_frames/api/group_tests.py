"""``ngf group`` from Python."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..graphs.graph import Graph
from ..graphs.storage import as_graph
from ..group.from_files import analyse_files
from ..group.model import Model
from ..group.outputs import CohortResult, write_cohort
from ..group.participants import from_images, from_table, is_table
from ..group.regions import region_files
from ..io.files import PathLike
from ..io.frames import as_frame
from ..io.opening import as_list
from ..io.publishing import check_output_folder, publish
from ..io.spilling import Spill
from ..io.working import working_folder
from ..reports.condensing import condensed
from ..reports.findings import cohort_findings, size_unit
from ..reports.wording import Scales
from ..settings import Settings
from ..signals.inputs import with_companions
from ..spectral.frame import Frame
from ..stats.bands import band_table, check_given_frame


class GroupResult:
    """What ``group_analysis`` found.

    Attributes
    ----------
    measures : pandas.DataFrame
        Each participant's ``li``, ``abs_li``, ``homotopy``, ``energy`` and ``fraction``, by region
        and band.
    tests : pandas.DataFrame
        Each measure, contrast, region and band: the effect, its 95 % interval, t, and p without
        and with correction.
    clusters : pandas.DataFrame
        Clusters in the laterality image and the band maps, with their peaks in mm.
    quality : pandas.DataFrame
        How each input compares with the cohort, and any flags.
    bands : pandas.DataFrame
        Each band's edges, share of the energy and wavelength in mm.
    frame : Frame
        The cohort's bands.
    findings : dict of str
        For each contrast, what was found, in sentences.

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> result = ngf.group_analysis(graph, images, ngf.Settings(bands=3))
    >>> result
    <GroupResult: 8 participants, 3 bands, contrasts: mean>
    >>> result.image("mean", band=2).shape == images[0].shape
    True
    """

    def __init__(self, result: CohortResult, files: Sequence[str]) -> None:
        self._result, self._files, tables = result, files, result.tables
        self.measures, self.tests = tables["measures"], tables["tests"]
        self.clusters, self.quality = tables["clusters"], tables["quality"]
        self.frame = result.frame
        self.bands = band_table(result.graph, result.frame, result.energy.collapsed())
        found = cohort_findings(
            self.tests, self.clusters, result.facts, Scales(self.bands), size_unit(result.graph)
        )
        self.findings = {contrast: " ".join(sentences) for contrast, sentences in found}

    def __repr__(self) -> str:
        facts = self._result.facts
        return (
            f"<GroupResult: {facts.n_participants} participants, {self.frame.n_bands} bands,"
            f" contrasts: {', '.join(facts.questions)}>"
        )

    def image(
        self, contrast: str, band: int, image: str = "laterality", alpha: float | None = None
    ) -> Any:
        """Get a contrast's t values as an image.

        Parameters
        ----------
        contrast : str
            As named in ``tests``.
        band : int
            From 1, the coarsest.
        image : {"laterality", "map"}
            Whether the laterality image was tested, or the signed band map.
        alpha : float, optional
            Keep only the clusters whose corrected p is below this.

        Returns
        -------
        nibabel image or nilearn.surface.SurfaceImage
            0 where nothing was tested or kept.
        """
        result = self._result
        tests = {(test.contrast, test.image): test for test in result.image_tests}
        if (contrast, image) not in tests or band not in range(1, self.frame.n_bands + 1):
            raise InputError(
                f"Choose a band from 1 to {self.frame.n_bands}, and a contrast and image from"
                f" {list(tests)}."
            )
        test, placement = tests[contrast, image], result.placement
        assert placement is not None
        kept = True if alpha is None else test.p_cluster[band - 1] < alpha
        placed = placement.elements >= 0
        return placement.in_memory(
            result.graph.anatomy, placed, [np.nan_to_num(test.t[band - 1] * kept)[placed]]
        )

    def save(self, output: PathLike) -> Path:
        """Write the tables, images and report that ``ngf group`` writes.

        Parameters
        ----------
        output : path
            The folder for them.

        Returns
        -------
        pathlib.Path
            That folder.
        """
        from ..reports.writing import write_report

        folder = check_output_folder(output, self._files, "group")
        with working_folder(folder, None) as work:
            files = write_cohort(self._result, work)
            report = write_report([files.record_file], work / "report.html", "Group results")
            publish([*files.out_files, report], folder, "group")
        return folder


def group_analysis(
    graph: Graph | PathLike,
    table_or_images: Any,
    settings: Settings | None = None,
    *,
    group_by: str | None = None,
    predictors: str | Sequence[str] = (),
    covariates: str | Sequence[str] = (),
    within: str | None = None,
    regions: Any = (),
    permutations: int = Model.permutations,
    frame: Frame | PathLike | None = None,
    seeds: Any = (),
    reference_region: Any = None,
    transforms: Sequence[Any] = (),
    **options: Any,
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
        The number of bands and so on. Without a ``missing_value`` in it, "auto" is used.
    group_by : str, optional
        The column of groups to compare.
    predictors : str or list of str, optional
        Columns of numbers whose slope is tested.
    covariates : str or list of str, optional
        Columns to adjust for.
    within : str, optional
        A column that varies within people, such as the task or session.
    regions : label image or list of them, optional
        Also measure each of their regions.
    permutations : int
        Draws of each test. A small cohort gets every possible one.
    frame : Frame or path, optional
        Bands to use, in place of designing them for this cohort.
    seeds : label image or list of them, optional
        For time series: analyse each parcel's connectivity map.
    reference_region : mask image, optional
        PET is divided by its mean there, which gives SUVR.
    transforms : sequence, optional
        From the images' space to the graph's, as for ``read_signals``.
    **options
        Any of the ``Settings``, such as ``bands=5``; ``missing_value=None`` makes zeros data.

    Returns
    -------
    GroupResult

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
    graph, settings = as_graph(graph), settings or Settings()
    if settings.missing_value is None:
        options.setdefault("missing_value", "auto")
    settings = replace(settings, **options)
    model = Model(group_by, as_list(predictors), as_list(covariates), within, permutations)
    if (given := None if frame is None else as_frame(frame)) is not None:
        check_given_frame(given, settings, "frame")
    people = (from_table if is_table(table_or_images) else from_images)(table_or_images, model)
    with Spill() as spill:
        inputs = with_companions(
            people.inputs,
            seeds=spill.each_image(seeds),
            reference_region=spill.image(reference_region),
            transforms=spill.transforms(transforms),
        )
        labels = region_files(graph, spill.each_image(regions))
        result = analyse_files(
            graph, replace(people, inputs=inputs), model, settings, given, labels
        )
    for message in condensed(
        result.warnings, [item.source.stem for item in inputs], "the saved cohort.json"
    ):
        warn(message)
    return GroupResult(result, [file for item in inputs for file in item.source.files])
