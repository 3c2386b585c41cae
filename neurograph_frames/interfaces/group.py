"""Interfaces for the BIDS App's group level."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from ..io.records import COHORT_RECORD_NAME
from ..settings import Settings
from ..signals.source import Source
from ..stages.cohort import design_cohort_frame, summarize_analysis
from ..stages.group import analyse_cohort, join_tables
from .analysis import PrefixInputs, ResultOutputs, SourceInputs
from .base import Stage, StageInputs, StageOutputs
from .results import ReportInputs, ReportOutputs


class _CohortInputs(PrefixInputs):
    graph_file = File(exists=True, mandatory=True, desc="a participant's graph")
    settings = traits.Dict(mandatory=True, desc="Settings, as a dictionary")


class _DesignCohortFrameInputs(_CohortInputs):
    moments_files = traits.List(File(exists=True), mandatory=True)
    participants = traits.List(
        traits.Str, mandatory=True, hash_files=False, desc="whose each file is"
    )
    frame_file = File(exists=True, desc="a frame to use, in place of designing one")


class _DesignCohortFrameOutputs(ResultOutputs):
    frame_file = File(exists=True)


class DesignCohortFrame(Stage):
    input_spec, output_spec = _DesignCohortFrameInputs, _DesignCohortFrameOutputs

    def produce(self, settings: Settings, folder: Path) -> dict[str, Any]:
        given = self.inputs
        files = design_cohort_frame(
            given.graph_file,
            given.moments_files,
            given.participants,
            given.frame_file or None,
            settings,
            given.prefix,
            folder,
        )
        return {"frame_file": files[0], "out_files": files}


class _ApplyCohortFrameInputs(_CohortInputs, SourceInputs):
    frame_file = File(exists=True, mandatory=True)


class _ApplyCohortFrameOutputs(StageOutputs):
    summary_file = File(exists=True)


class ApplyCohortFrame(Stage):
    input_spec, output_spec = _ApplyCohortFrameInputs, _ApplyCohortFrameOutputs

    def produce(self, settings: Settings, folder: Path) -> dict[str, Any]:
        given = self.inputs
        sources = [Source(**source) for source in given.sources]
        return {
            "summary_file": summarize_analysis(
                given.graph_file, sources, given.frame_file, settings, folder
            )
        }


class _AnalyseCohortInputs(_CohortInputs):
    summary_files = traits.List(File(exists=True), mandatory=True)
    participants = traits.List(
        traits.Str, mandatory=True, hash_files=False, desc="whose each file is"
    )
    frame_files = traits.List(File(exists=True), mandatory=True)
    warnings = traits.List(traits.Str, usedefault=True, hash_files=False)
    context = traits.Dict(mandatory=True, hash_files=False)


class AnalyseCohort(Stage):
    input_spec, output_spec = _AnalyseCohortInputs, ResultOutputs

    def produce(self, settings: Settings, folder: Path) -> dict[str, Any]:
        given = self.inputs
        context = given.context | {"warnings": [*given.context["warnings"], *given.warnings]}
        files = analyse_cohort(
            given.graph_file,
            given.summary_files,
            given.participants,
            given.frame_files,
            context,
            settings,
            given.prefix,
            folder,
        )
        return {"out_files": files}


class _JoinTablesInputs(StageInputs):
    in_files = InputMultiObject(File(exists=True), mandatory=True)


class JoinTables(Stage):
    input_spec, output_spec = _JoinTablesInputs, ResultOutputs

    def produce(self, settings: Settings, folder: Path) -> dict[str, Any]:
        records = [file for file in self.inputs.in_files if file.endswith(COHORT_RECORD_NAME)]
        return {"out_files": join_tables(records, folder)}


class WriteGroupReport(Stage):
    input_spec, output_spec = ReportInputs, ReportOutputs

    def produce(self, settings: Settings, folder: Path) -> dict[str, Any]:
        from ..reports.group import write_group_report

        given = self.inputs
        records = [file for file in given.in_files or () if file.endswith(COHORT_RECORD_NAME)]
        return {
            "out_file": write_group_report(
                records, folder / given.name, given.title, given.failures
            )
        }
