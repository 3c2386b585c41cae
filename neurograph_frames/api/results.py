"""What an analysis or a cohort's has found, as an object: fresh, or opened from its folder."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, held_warnings, warn
from ..graphs.graph import Graph
from ..io.files import PathLike
from ..io.images.image import Volumes
from ..io.images.opening import ImageLike, as_list, file_names
from ..io.names import band_name
from ..io.tables.table import TableLike
from ..model.options import Model, model_among
from ..normative.person import z_name
from ..pipelines.refit import plan_refit
from ..results.cohort_images import extent_name, focus_name
from ..results.cohort_record import CohortFacts, in_reading_order
from ..results.columns import TABLES
from ..results.output_folder import check_output_folder
from ..results.record import CORRELATIONS, DEVIATIONS, load_record
from ..results.result import Result, SavedResult
from ..signals.sampling import Placement
from ..wording.answers import KEYS
from ..wording.contrast_tests import cohort_tables
from ..wording.correlations import correlation_findings
from ..wording.findings import cohort_findings
from ..wording.quantities import warnings_of
from .jobs import publish_job
from .plots import AnalysisPlots, CorrelationPlots, DeviationPlots, GroupPlots


class _Results:
    def __init__(self, result: Result, files: Sequence[str], others: Sequence[str] = ()) -> None:
        """The image ``files`` and ``others`` that it was made from must survive ``save``."""
        self._result, self._files, record = result, files, result.record
        self._other_inputs = list(map(os.path.abspath, others))
        self.frame, self.settings = result.bands.frame, result.settings
        self.warnings = list(record.warnings)
        for name in TABLES[record.owner]:
            table = result.table(name)
            setattr(self, name, None if table is None else table.copy())

    @property
    def graph(self) -> Graph:
        """The graph that was used."""
        return self._result.graph

    def save(self, output: PathLike) -> Path:
        """Write the tables, images, figures and report that the command writes.

        Parameters
        ----------
        output : path
            The folder for them.

        Returns
        -------
        pathlib.Path
            That folder.
        """
        owner = self._result.record.owner
        folder = check_output_folder(output, self._files, owner, self._other_inputs)
        publish_job(lambda: self._result, folder)
        return folder

    def _in_memory(
        self, values: np.ndarray, placement: Placement, freedom: float | None = None
    ) -> ImageLike:
        placed = placement.elements >= 0
        volumes = Volumes([values[placed]], 1, freedom=freedom)
        return placement.in_memory(self._result.graph.anatomy, placed, volumes)


class AnalysisResult(_Results, AnalysisPlots):
    """What ``analyze`` found, from ``load_results``.

    Attributes
    ----------
    energy, laterality, measures, bands : pandas.DataFrame or None
        Each table of the folder is an attribute of its name, and None if there is no such table.
    graph : Graph
        What the maps were read onto.
    frame : Frame
        The bands.
    settings : Settings
        Those that were used.
    findings : dict of str
        For each map that the report describes, what was found, in sentences.
    warnings : list of str
        What deserves a look.

    Examples
    --------
    >>> import tempfile
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> result = ngf.load_results(ngf.analyze(graph, images[0], tempfile.mkdtemp(), bands=2))
    >>> result
    <AnalysisResult: 1 input(s), 2 bands>
    >>> result.image("image1", band=2).shape == images[0].shape
    True
    """

    def __repr__(self) -> str:
        count = len(self._result.record.inputs)
        return f"<AnalysisResult: {count} input(s), {self.frame.n_bands} bands>"

    @cached_property
    def findings(self) -> dict[str, str]:
        """What the report says first."""
        from ..reports.map_findings import analysis_findings

        return {name: " ".join(sentences) for name, sentences in analysis_findings(self._result)}

    def image(self, source: str, band: int, image: str = "map", volume: int = 0) -> ImageLike:
        """Get one band of an input as an image.

        Parameters
        ----------
        source : str
            As named in ``energy``.
        band : int
            From 1, the coarsest.
        image : {"map", "laterality"}
            The band's map, which for a time series is its RMS; or its laterality image.
        volume : int
            Which of the input's maps, from 0.

        Returns
        -------
        nibabel image or nilearn.surface.SurfaceImage
        """
        if (values := self._result.image(band_name(source, band, image), volume)) is None:
            raise InputError(
                f"There is no {image} image of {source} in band {band} and volume {volume}. The"
                " table energy lists the sources, volumes and bands."
            )
        return self._in_memory(*values)


class GroupResult(_Results, GroupPlots):
    """What ``group_analysis`` found. Each table of ``ngf group`` is an attribute of its name.

    Attributes
    ----------
    measures : pandas.DataFrame
        Each participant's ``li``, ``abs_li``, ``homotopy``, ``energy`` and ``fraction``, by region
        and band.
    tests : pandas.DataFrame
        Each measure, contrast, region and band: the effect, its 95 % interval, t, and p without
        and with correction.
    levels, level_tests : pandas.DataFrame
        The same for what belongs to no band: each map's mean, and left minus right.
    foci, bounds : pandas.DataFrame
        Where the map, or its asymmetry, shows each contrast's effect; and what size is ruled out.
    peaks : pandas.DataFrame
        The regions that each finding reaches, with their sizes and peaks.
    scales, effects : pandas.DataFrame
        Each effect's spectrum, and its wavelength.
    scores, accuracy : pandas.DataFrame
        How far each person shows each effect, and the cross-validated AUC or r of that.
    checks, repeats : pandas.DataFrame
        How the scans differ; and with repeats, their noise and reliability.
    networks : pandas.DataFrame
        With seeds: the mean laterality of each network's seed pairs.
    design : pandas.DataFrame
        Each input's person, regressors and weight in each contrast, and who was left out.
    quality : pandas.DataFrame
        How each input compares with the cohort, and any flags.
    bands : pandas.DataFrame
        Each band's edges, share of the energy and wavelength in mm.
    graph : Graph
        What the maps were read onto.
    frame : Frame
        The cohort's bands.
    settings : Settings
        Those that were used.
    findings : dict of str
        For each contrast: where, at what scale and on which side, in sentences.
    answers : dict of dict
        The same apart, under ``where``, ``scale`` and ``side``.
    evidence : pandas.DataFrame
        The estimates, intervals and p behind those.
    further_findings, exploratory : dict of str
        What else passed ``p_study``, and what passed only ``p_fwe``.
    warnings : list of str
        What deserves a look.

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

    def __init__(self, result: Result, files: Sequence[str], others: Sequence[str] = ()) -> None:
        super().__init__(result, files, others)
        self._facts = CohortFacts.of(result.record)
        self.measures, self.tests = (table.copy() for table in cohort_tables(result))
        findings = cohort_findings(result)
        self.findings = {name: contrast.text for name, contrast in findings.items()}
        self.answers = {
            name: {KEYS[a.question]: " ".join(a.sentences) for a in contrast.answers if a.question}
            for name, contrast in findings.items()
        }
        self.further_findings = {n: " ".join(c.further) for n, c in findings.items() if c.further}
        self.exploratory = {
            n: " ".join(c.exploratory) for n, c in findings.items() if c.exploratory
        }
        self.evidence = pd.DataFrame(
            {"contrast": name, "question": KEYS[answer.question], **asdict(evidence)}
            for name, contrast in findings.items()
            for answer in contrast.answers
            for evidence in answer.evidence
        )

    def __repr__(self) -> str:
        return (
            f"<GroupResult: {self._facts.n_participants} participants, {self.frame.n_bands} bands,"
            f" contrasts: {', '.join(self._facts.questions)}>"
        )

    def image(
        self, contrast: str, band: int, image: str = "laterality", alpha: float | None = None
    ) -> ImageLike:
        """Get the t of a band's laterality image in a contrast.

        Parameters
        ----------
        contrast : str
            As named in ``tests``.
        band : int
            From 1, the coarsest.
        image : {"laterality", "map"}
            Only results of versions before 0.4 have the t of the signed band map.
        alpha : float, optional
            Keep only the extent of the asymmetry, as ``effect_image`` does. A band cannot locate.

        Returns
        -------
        nibabel image or nilearn.surface.SurfaceImage
            0 where nothing was tested or kept.
        """
        suffix = {"laterality": "tstat", "map": "maptstat"}.get(image, "")
        name = band_name(self._facts.contrasts.get(contrast, ""), band, suffix)
        if (t := self._holding(contrast).image(name)) is None:
            raise InputError(
                f"There is no such image. Choose a band from 1 to {self.frame.n_bands}, a contrast"
                f" from {list(self._facts.contrasts)}, and the image laterality. For the map"
                " itself, use effect_image."
            )
        kept = self._reached(contrast, "map" if image == "map" else "asymmetry", alpha)
        return self._in_memory(
            np.nan_to_num(t[0] * kept), t[1], self._holding(contrast).freedom(name)
        )

    def _holding(self, subject: str | None) -> Result:
        """A mean beside a comparison gets its images when they are first asked for."""
        is_aside = subject in self._facts.contrasts and subject not in in_reading_order(self._facts)
        return self._with_means if is_aside else self._result

    @cached_property
    def _with_means(self) -> Result:
        with held_warnings():
            model = model_among(asdict(self._facts) | {"means": True})
            return plan_refit(self._result, model).run()

    def _reached(self, contrast: str, image: str, alpha: float | None) -> np.ndarray | bool:
        if alpha is None:
            return True
        result, stem = self._holding(contrast), self._facts.contrasts[contrast]
        logp = result.image(extent_name(stem, image)) or result.image(
            focus_name(stem, image, "logp")
        )
        if logp is None:
            raise InputError(f"These results have no foci of the {image}. Leave out alpha.")
        return np.asarray(logp[0] > np.float32(-np.log10(alpha)))

    def effect_image(
        self, contrast: str, image: str = "map", alpha: float | None = None
    ) -> ImageLike:
        """Get a contrast's unsmoothed effect as an image, in the maps' own units.

        Parameters
        ----------
        contrast : str
            As named in ``tests``.
        image : {"map", "asymmetry"}
            The effect on the map, or on each place less its mirror image. That is left − right on
            the left side, and its negative on the right.
        alpha : float, optional
            Keep only the extent, where its corrected p is below this. A contrast without a finding
            has none, and keeps any exploratory foci.

        Returns
        -------
        nibabel image or nilearn.surface.SurfaceImage
            0 where nothing was tested or kept.
        """
        named = self._facts.contrasts.get(contrast, ""), image
        if not (effect := self._holding(contrast).image(focus_name(*named, "effect", 0))):
            raise InputError(
                f"There is no such image. Choose a contrast from {list(self._facts.contrasts)}, and"
                " the image map or asymmetry. Results of version 0.2 have none."
            )
        kept = self._reached(contrast, image, alpha)
        return self._in_memory(np.nan_to_num(effect[0] * kept), effect[1])

    def refit(
        self,
        table: TableLike | None = None,
        *,
        regions: ImageLike = (),
        random_seed: int | None = None,
        **model: Any,
    ) -> "GroupResult":
        """Fit a new model to the same measurements, without the images, like ``ngf group --from``.

        State the question in full. The earlier ``blocks``, ``repeats`` and ``normalize`` are kept,
        and for the same columns its ``controls``.

        Parameters
        ----------
        table : path or pandas.DataFrame, optional
            More columns, by ``participant_id``. People who are not in it are left out.
        regions : label image or list of them, optional
            Measure their regions, in place of the earlier ones.
        random_seed : int, optional
            By default the earlier one.
        **model
            The ``Model``, such as ``predictors="age"``.

        Returns
        -------
        GroupResult

        See Also
        --------
        group_analysis : The tests, their corrections and further references.
        Model : The columns and contrasts that can be asked for.

        Notes
        -----
        The tests are those of ``group_analysis``: least squares with sandwich errors, sign flips of
        the null model's residuals (Davidson and Flachaire, 2008), and correction by the maximum
        statistic (Nichols and Holmes, 2002). The bands stay as they were. The stored maps are
        measured again if the model needs it, as for other regions or another mask. p is corrected
        within this model alone, not over the models that were tried before.

        References
        ----------
        Davidson and Flachaire (2008). The wild bootstrap, tamed at last. Journal of
            Econometrics 146, 162–169.
        Nichols and Holmes (2002). Nonparametric permutation tests for functional neuroimaging:
            a primer with examples. Human Brain Mapping 15, 1–25.
        """
        pending = plan_refit(self._result, Model(**model), table, as_list(regions), random_seed)
        result = pending.run()
        warn(*warnings_of(result, result.announced))
        others = [*self._other_inputs, *file_names([table, *as_list(regions)])]
        return GroupResult(result, self._files, others)


class DeviationResult(_Results, DeviationPlots):
    """What ``deviations`` found. Each table of ``ngf deviations`` is an attribute of its name.

    Attributes
    ----------
    deviations : pandas.DataFrame
        Each person's ``p`` and ``kind`` of deviation. ``p_focal`` and ``p_diffuse`` are of one
        statistic, and ``p_map`` and ``p_asymmetry`` of one image.
    foci : pandas.DataFrame
        Where a focal deviation lies: the side, the peak in mm, the size and ``z_score``.
    diffuse : pandas.DataFrame
        Where a diffuse one lies: the side, the main ``places`` and the mean ``z_score``.
    measures : pandas.DataFrame
        Each band measure's ``z_score`` and ``percentile`` among the controls.
    scores : pandas.DataFrame
        How far they show each effect that the cohort found, and their dominance.
    checks, controls : pandas.DataFrame
        How each scan compares with the controls', and each control with the others.
    findings : dict of str
        For each person, what was found and what casts doubt on it, in sentences.
    warnings : list of str
        What deserves a look.

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> result = ngf.deviations(ngf.group_analysis(graph, images[1:], bands=2), images[0])
    >>> result.image("image1").shape == images[0].shape
    True
    """

    def __repr__(self) -> str:
        context = self._result.record.context
        people, controls = len(context["stems"]), context["n_controls"]
        return f"<DeviationResult: {people} compared with {controls} controls>"

    @cached_property
    def findings(self) -> dict[str, str]:
        """What each person's report says first."""
        from ..wording.deviations import deviation_findings

        notes = self._result.record.context["notes"]
        return {
            name: " ".join(sentences + notes[name])
            for name, sentences in deviation_findings(self._result)
        }

    def image(self, person: str, image: str = "map", width: int = 0) -> ImageLike:
        """Get a person's z against the controls as an image.

        Parameters
        ----------
        person : str
            As named in ``deviations``.
        image : {"map", "asymmetry"}
            Of the map, or of each place less its mirror image.
        width : int
            Of smoothing, from 0 for none to 4, as in ``foci``.

        Returns
        -------
        nibabel image or nilearn.surface.SurfaceImage
            0 where nothing was tested.
        """
        stems = self._result.record.context["stems"]
        z_map = self._result.image(z_name(stems.get(person, ""), image), width)
        if z_map is None or width not in range(len(self._result.record.context["widths"])):
            raise InputError(
                f"There is no such image. Choose a person from {list(stems)}, the image map or"
                " asymmetry, and a width from 0 to 4."
            )
        return self._in_memory(np.nan_to_num(z_map[0]), z_map[1])


class CorrelationResult(_Results, CorrelationPlots):
    """What ``compare`` found. Each table of ``ngf compare`` is an attribute of its name.

    Attributes
    ----------
    correlations : pandas.DataFrame
        For each reference, over the whole map and in each band: ``r`` with its interval,
        ``partial_r``, both tests' p, and the corrected ``p_fwe``.
    coupling : pandas.DataFrame or None
        For two cohorts of the same people: how alike a person's two maps are, and two people's.
    findings : str
        What the report says first.
    warnings : list of str
        What deserves a look.

    Examples
    --------
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort(9)
    >>> result = ngf.compare(ngf.group_analysis(graph, images[1:], bands=2), images[0])
    >>> result.correlations["reference"].unique().tolist()
    ['image1']
    """

    def __repr__(self) -> str:
        context = self._result.record.context
        contrast, count = context["effect"]["contrast"], len(context["images"])
        return f"<CorrelationResult: {contrast} with {count} map(s)>"

    @cached_property
    def findings(self) -> str:
        """What the report says first."""
        return correlation_findings(self._result).text


def load_results(
    path: PathLike,
) -> GroupResult | AnalysisResult | DeviationResult | CorrelationResult:
    """Open the results of any ``ngf`` analysis or of the BIDS App, of any release.

    Parameters
    ----------
    path : path
        The output folder. Where it holds several, one ``cohort.json`` or ``analysis.json``.

    Returns
    -------
    GroupResult, AnalysisResult, DeviationResult or CorrelationResult

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> import neurograph_frames as ngf
    >>> graph, images = ngf.simulate_cohort()
    >>> folder = ngf.group_analysis(graph, images, bands=2).save(tempfile.mkdtemp())
    >>> result = ngf.load_results(folder)
    >>> people = result.quality["participant_id"]
    >>> result.refit(pd.DataFrame({"participant_id": people, "age": range(8)}), predictors="age")
    <GroupResult: 8 participants, 2 bands, contrasts: mean, age>
    """
    record = load_record(path)
    kinds = {
        "analysis": AnalysisResult,
        "group": GroupResult,
        DEVIATIONS: DeviationResult,
        CORRELATIONS: CorrelationResult,
    }
    return kinds[record.owner](  # type: ignore[return-value]
        SavedResult(record), [str(record.file)]
    )
