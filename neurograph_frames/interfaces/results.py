"""Interfaces that gather, draw and publish results."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.interfaces.base import Directory, File, InputMultiObject, traits

from ..io.publishing import publish
from ..io.records import COHORT_RECORD_NAME, RECORD_NAME
from ..settings import Settings
from ..stages.results import collect_results
from .analysis import PrefixInputs, ResultOutputs, SignalInputs
from .base import Stage, StageInputs, StageOutputs


@dataclass(frozen=True)
class _Report:
    out_file: Path


@dataclass(frozen=True)
class _Published:
    out_files: list[Path]


class _CollectResultsInputs(SignalInputs, PrefixInputs):
    moments_file = File(exists=True, mandatory=True, desc="from EstimateEnergy")
    in_files = traits.List(
        File(exists=True), mandatory=True, desc="the out_files of the other stages"
    )
    warnings = traits.List(
        traits.Str, usedefault=True, hash_files=False, desc="those of the other stages"
    )
    settings = traits.Dict(
        usedefault=True, desc="the Settings that the stages were given, as a dictionary"
    )
    context = traits.Dict(
        usedefault=True, hash_files=False, desc="JSON values to keep in the record"
    )


class RecordOutputs(ResultOutputs):
    record_file = File(exists=True, desc="the record, which lists the other results")


class CollectResults(Stage):
    """Gather an analysis in one folder, with the record that reports are drawn from."""

    input_spec, output_spec = _CollectResultsInputs, RecordOutputs

    def produce(self, settings: Settings, folder: Path) -> Any:
        given = self.inputs
        return collect_results(
            given.graph_file,
            given.signal_files,
            given.moments_file,
            given.in_files,
            given.warnings,
            given.context,
            settings,
            given.prefix,
            folder,
        )


class ReportInputs(StageInputs):
    in_files = InputMultiObject(File(exists=True), desc="results, among them one or more records")
    title = traits.Str("Subband analysis", usedefault=True, desc="the page's title")
    name = traits.Str("report.html", usedefault=True, desc="the file's name")
    failures = traits.List(
        traits.Str, usedefault=True, hash_files=False, desc="what could not be analysed"
    )
    flatmap = Directory(exists=True, desc="a folder with the surfaces of SUIT's flatmap")


class ReportOutputs(StageOutputs):
    out_file = File(exists=True, desc="a page that opens offline")


class WriteReport(Stage):
    """Draw the report from the ``out_files`` of ``CollectResults`` or ``GroupAnalysis``."""

    input_spec, output_spec = ReportInputs, ReportOutputs

    def produce(self, settings: Settings, folder: Path) -> Any:
        # Matplotlib is slow to import, and most of a cluster's jobs draw nothing.
        from ..reports.writing import write_report

        given, names = self.inputs, (RECORD_NAME, COHORT_RECORD_NAME)
        records = [file for file in given.in_files or () if file.endswith(names)]
        path, flatmap = folder / given.name, given.flatmap or None
        return _Report(write_report(records, path, given.title, given.failures, flatmap))


class _PublishResultsInputs(StageInputs):
    in_files = InputMultiObject(File(exists=True), mandatory=True, desc="the files to publish")
    out_dir = traits.Str(mandatory=True, desc="an absolute path")
    owner = traits.Str(
        "analysis", usedefault=True, desc="earlier files of the same owner are replaced"
    )


class PublishResults(Stage):
    """Copy results into a folder, each whole or not at all, and remove our stale ones."""

    input_spec, output_spec = _PublishResultsInputs, ResultOutputs
    _always_run = True

    def produce(self, settings: Settings, folder: Path) -> Any:
        given = self.inputs
        files = [Path(file) for file in given.in_files]
        return _Published(publish(files, Path(given.out_dir), given.owner))
