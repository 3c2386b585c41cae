"""Interfaces for the group level: one for loose files, and the steps of the BIDS App's."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from ..errors import InputError, held_warnings
from ..group.facts import CohortFacts
from ..group.model import Model
from ..group.participants import Participants, from_images, from_table
from ..io.names import sidecar_path
from ..io.records import COHORT_RECORD_NAME
from ..settings import Settings
from ..signals.inputs import with_companions
from ..signals.seeds import label_table_path
from ..signals.source import Source
from ..stages import group_level
from .analysis import CompanionInputs, PrefixInputs, ResultOutputs, SourceInputs
from .base import Stage, StageInputs, StageOutputs, settings_inputs
from .results import RecordOutputs


class _RegionInputs(StageInputs):
    regions = InputMultiObject(File(exists=True), desc="label images whose regions are measured")


class _GroupAnalysisInputs(
    CompanionInputs,
    _RegionInputs,
    settings_inputs(group_level.analyse_loose_cohort, missing_value="auto"),  # type: ignore[misc]
):
    graph_file = File(exists=True, mandatory=True, desc="from BuildGraph or `ngf graph`")
    table = File(exists=True, xor=["in_files"], mandatory=True, desc="people and their files")
    in_files = InputMultiObject(
        File(exists=True), xor=["table"], mandatory=True, desc="a map for each person"
    )
    transforms = traits.List(usedefault=True, desc="pairs of a file and whether to invert it")
    frame_file = File(exists=True, desc="a frame to use, in place of designing one")
    group_by = traits.Either(
        None, traits.Str, usedefault=True, hash_files=False, desc="the column of groups"
    )
    predictors = traits.List(
        traits.Str, usedefault=True, hash_files=False, desc="columns whose slope is tested"
    )
    covariates = traits.List(
        traits.Str, usedefault=True, hash_files=False, desc="columns to adjust for"
    )
    within = traits.Either(
        None,
        traits.Str,
        usedefault=True,
        hash_files=False,
        desc="a column that varies within people",
    )
    permutations = traits.Int(Model.permutations, usedefault=True, desc="draws of each test")

    def model(self) -> Model:
        return Model(
            self.group_by, self.predictors, self.covariates, self.within, self.permutations
        )

    def participants(self) -> Participants:
        found = (
            from_table(self.table, self.model())
            if self.table
            else from_images(self.in_files, self.model())
        )
        inputs = with_companions(found.inputs, **self.companions(), transforms=self.transforms)
        return Participants(inputs, found.cells, found.traits, found.warnings)

    def unseen_files(self) -> list[Path]:
        files = [self.table] if self.table else []
        with suppress(InputError), held_warnings():
            files += [file for item in self.participants().inputs for file in item.source.files]
        labels = [*(self.regions or ()), *(self.seeds or ())]
        return [*map(Path, files), *map(sidecar_path, files), *map(label_table_path, labels)]


class GroupAnalysis(Stage):
    """Measure and test a cohort, as ``ngf group`` does. Its ``out_files`` go to ``WriteReport``."""

    input_spec, output_spec = _GroupAnalysisInputs, RecordOutputs

    def produce(self, settings: Settings, folder: Path) -> Any:
        given = self.inputs
        return group_level.analyse_loose_cohort(
            given.graph_file,
            given.participants(),
            given.model(),
            given.frame_file or None,
            given.regions or (),
            settings,
            folder,
        )


class _CohortInputs(StageInputs):
    settings = traits.Dict(mandatory=True, desc="Settings, as a dictionary")


class _DesignCohortFrameInputs(_CohortInputs):
    graph_file = File(exists=True, mandatory=True, desc="a participant's graph")
    moments_files = traits.List(File(exists=True), mandatory=True)
    participants = traits.List(
        traits.Str, mandatory=True, hash_files=False, desc="whose each file is"
    )
    frame_file = File(exists=True, desc="a frame to use, in place of designing one")


class _DesignCohortFrameOutputs(StageOutputs):
    frame_file = File(exists=True)
    moments_file = File(exists=True)
    warps_table = File(exists=True)


class DesignCohortFrame(Stage):
    input_spec, output_spec = _DesignCohortFrameInputs, _DesignCohortFrameOutputs

    def produce(self, settings: Settings, folder: Path) -> Any:
        given = self.inputs
        return group_level.design_cohort_frame(
            given.graph_file,
            given.moments_files,
            given.participants,
            given.frame_file or None,
            settings,
            folder,
        )


class _ApplyCohortFrameInputs(_CohortInputs, SourceInputs, _RegionInputs):
    frame_file = File(exists=True, mandatory=True)

    def unseen_files(self) -> list[Path]:
        return [*super().unseen_files(), *map(label_table_path, self.regions or ())]


class _ApplyCohortFrameOutputs(StageOutputs):
    summary_file = File(exists=True)


class ApplyCohortFrame(Stage):
    input_spec, output_spec = _ApplyCohortFrameInputs, _ApplyCohortFrameOutputs

    def produce(self, settings: Settings, folder: Path) -> Any:
        given = self.inputs
        sources = [Source(**source) for source in given.sources]
        return group_level.summarize_analysis(
            given.graph_file, sources, given.frame_file, given.regions or (), settings, folder
        )


class _AnalyseCohortInputs(_CohortInputs, PrefixInputs):
    graph_files = traits.List(File(exists=True), mandatory=True)
    summary_files = traits.List(File(exists=True), mandatory=True)
    frame_file = File(exists=True, mandatory=True)
    moments_file = File(exists=True, mandatory=True)
    warps_table = File(exists=True, mandatory=True)
    cells = traits.List(mandatory=True, hash_files=False, desc="each run's participant and level")
    people = traits.Dict(mandatory=True, hash_files=False, desc="each participant's traits")
    model = traits.Dict(mandatory=True, hash_files=False, desc="a Model's fields")
    facts = traits.Dict(mandatory=True, hash_files=False, desc="a CohortFacts' fields")
    known_warnings = traits.List(traits.Str, usedefault=True, hash_files=False)
    warnings = traits.List(traits.Str, usedefault=True, hash_files=False)


class AnalyseCohort(Stage):
    input_spec, output_spec = _AnalyseCohortInputs, RecordOutputs

    def produce(self, settings: Settings, folder: Path) -> Any:
        given = self.inputs
        return group_level.analyse_summaries(
            given.graph_files,
            given.summary_files,
            group_level.CohortFrameFiles(given.frame_file, given.moments_file, given.warps_table),
            [(person, level) for person, level in given.cells],
            given.people,
            Model(**given.model),
            CohortFacts(**given.facts),
            [*given.known_warnings, *given.warnings],
            settings,
            given.prefix,
            folder,
        )


class _JoinTablesInputs(StageInputs):
    in_files = InputMultiObject(File(exists=True), mandatory=True)


class JoinTables(Stage):
    input_spec, output_spec = _JoinTablesInputs, ResultOutputs

    def produce(self, settings: Settings, folder: Path) -> Any:
        records = [file for file in self.inputs.in_files if file.endswith(COHORT_RECORD_NAME)]
        return group_level.join_tables(records, folder)
