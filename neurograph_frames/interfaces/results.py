"""Interfaces that gather, draw and publish results."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

import pandas as pd
from nipype.interfaces.base import Directory, File, traits

from ..errors import held_warnings, warn
from ..io.archive import archived_settings
from ..io.text import read_json, write_json
from ..pipelines.maps import analysis_record
from ..results.cohort_record import CohortFacts
from ..results.columns import COHORT_TABLES, FRAME_TABLES
from ..results.output_folder import refuse_erasing_others
from ..results.publishing import link_or_copy, publish
from ..results.record import (
    COHORT_RECORD_NAME,
    RECORD_NAME,
    RECORD_NAMES,
    TITLES,
    load_record,
    save_record,
)
from ..results.result import Outputs, SavedResult
from ..settings import FILTER_SETTINGS, Settings
from .analysis import PrefixInputs, ResultOutputs, SignalInputs
from .base import Produced, Stage, StageInputs, StageOutputs, file, files, texts

_ENTITY_COLUMNS = {"contrast": "map_contrast"}
"""The contrast of a first-level map must not be mistaken for that of a group test."""


class _CollectResultsInputs(SignalInputs, PrefixInputs):
    moments_file = file("from EstimateEnergy", mandatory=True)
    in_files = traits.List(File(exists=True), mandatory=True, desc="the other steps' out_files")
    warnings = texts("those of the other steps")
    settings = traits.Dict(
        usedefault=True, desc="Settings, as a dictionary; those that the steps used come first"
    )
    context = traits.Dict(
        usedefault=True, hash_files=False, desc="JSON values to keep in the record"
    )


class RecordOutputs(ResultOutputs):
    record_file = file("the record, which lists the other results")


class CollectResults(Stage):
    """Gather an analysis in one folder, with the record of what each step used."""

    input_spec, output_spec = _CollectResultsInputs, RecordOutputs

    def produce(self, inputs: _CollectResultsInputs, settings: Settings, folder: Path) -> Produced:
        contents = {
            Path(path): read_json(path) for path in inputs.in_files if path.endswith(".json")
        }
        sidecars = {path: content for path, content in contents.items() if "Sources" in content}
        used = list(map(archived_settings, [*inputs.signal_files, inputs.moments_file]))
        used += [content.get("Settings", {}) for content in sidecars.values()]
        settings = replace(settings, **{k: v for step in used for k, v in step.items()})
        with held_warnings() as messages:
            warn(*inputs.context.get("warnings", []), *inputs.warnings)
            for name in *FILTER_SETTINGS, "random_seed":
                if len(values := {str(step[name]) for step in used if name in step}) > 1:
                    warn(
                        f"The steps used different values of {name}: {', '.join(sorted(values))}."
                        " The record has the last step's, and each sidecar its own."
                    )
        context = inputs.context | {"run_by": "Nipype"}
        record = analysis_record(inputs.signals(), settings, messages, context, inputs.prefix)
        record = replace(record, folder=folder)
        results = [
            link_or_copy(Path(inputs.graph_file), record.path("graph.npz")),
            link_or_copy(Path(inputs.moments_file), record.path("moments.npz")),
        ]
        for path in map(Path, inputs.in_files):
            target = folder / path.name
            if sidecar := sidecars.get(path):
                completed = {
                    "Sources": sidecar["Sources"] or record.sources,
                    "Settings": asdict(settings) | sidecar.get("Settings", {}),
                }
                results.append(write_json(target, sidecar | completed))
            else:
                results.append(link_or_copy(path, target))
        warn(*record.warnings)
        return {"record_file": save_record(record, results), "out_files": [record.file, *results]}


class _DrawingInputs(StageInputs):
    in_files = files("results, among them one or more records")
    flatmap = Directory(exists=True, desc="a folder with the surfaces of SUIT's flatmap")

    def results(self) -> Iterator[SavedResult]:
        names = RECORD_NAME, COHORT_RECORD_NAME
        return (SavedResult(load_record(f)) for f in self.in_files or () if f.endswith(names))


class _PageInputs(StageInputs):
    title = traits.Str(TITLES["analysis"], usedefault=True, desc="the page's title")
    name = traits.Str("report.html", usedefault=True, desc="the file's name")
    failures = texts("what could not be analysed")


class _WriteReportInputs(_DrawingInputs, _PageInputs):
    results_at = traits.Str(
        hash_files=False,
        desc="where the results will lie, seen from the page, such as ./; it then links to them,"
        " and other_files are written",
    )


class _WriteReportOutputs(StageOutputs):
    out_file = file("a page that opens offline")
    other_files = traits.List(File(exists=True), desc="figures/ and volumes/, for PublishResults")


class WriteReport(Stage):
    """Draw the report from the ``out_files`` of ``CollectResults`` or ``GroupAnalysis``."""

    input_spec, output_spec = _WriteReportInputs, _WriteReportOutputs

    def produce(self, inputs: _WriteReportInputs, settings: Settings, folder: Path) -> Produced:
        # Matplotlib is slow to import, and most of a cluster's jobs draw nothing.
        from ..reports.writing import write_report

        page, *others = write_report(
            inputs.results(),
            folder / inputs.name,
            inputs.title,
            inputs.failures,
            inputs.flatmap or None,
            inputs.results_at or None,
        )
        return {"out_file": page, "other_files": others}


class _FileOutputs(StageOutputs):
    out_file = file("what it wrote")


class DrawSections(Stage):
    """Draw some results' part of a page, which Nipype can then keep while other parts change."""

    input_spec, output_spec = _DrawingInputs, _FileOutputs

    def produce(self, inputs: _DrawingInputs, settings: Settings, folder: Path) -> Produced:
        from ..reports.writing import typeset_sections

        sections = typeset_sections(inputs.results(), inputs.flatmap or None)
        return {"out_file": write_json(folder / "sections.json", {"sections": sections})}


class _JoinSectionsInputs(_PageInputs):
    in_files = files("from DrawSections")


class JoinSections(Stage):
    """Write the page of sections that are drawn already."""

    input_spec, output_spec = _JoinSectionsInputs, _FileOutputs

    def produce(self, inputs: _JoinSectionsInputs, settings: Settings, folder: Path) -> Produced:
        from ..reports.page import Typeset, join_sections

        parts = [Typeset(*row) for f in inputs.in_files or () for row in read_json(f)["sections"]]
        return {
            "out_file": join_sections(folder / inputs.name, inputs.title, parts, inputs.failures)
        }


class _PublishResultsInputs(StageInputs):
    in_files = files("the files to publish")
    out_dir = traits.Str(mandatory=True, desc="an absolute path")
    owner = traits.Str(
        "analysis", usedefault=True, desc="earlier files of the same owner are replaced"
    )
    keeps_others = traits.Bool(
        True, usedefault=True, desc="refuse to replace the results of other inputs"
    )


class PublishResults(Stage):
    """Copy results into a folder, each whole or not at all, and remove our stale ones."""

    input_spec, output_spec = _PublishResultsInputs, ResultOutputs
    _always_run = True

    def produce(self, inputs: _PublishResultsInputs, settings: Settings, folder: Path) -> Produced:
        paths = list(map(Path, inputs.in_files or ()))
        output = Path(inputs.out_dir)
        for path in paths if inputs.keeps_others else ():
            if path.name == RECORD_NAMES.get(inputs.owner):
                refuse_erasing_others(output, inputs.owner, load_record(path).fingerprints)
        return {"out_files": publish(paths, output, inputs.owner)}


class _JoinTablesInputs(StageInputs):
    in_files = files("the results of one graph's cohorts", mandatory=True)


class JoinTables(Stage):
    """Join the rows of one graph's cohorts, told apart by their entities."""

    input_spec, output_spec = _JoinTablesInputs, ResultOutputs

    def produce(self, inputs: _JoinTablesInputs, settings: Settings, folder: Path) -> Produced:
        records = [load_record(f) for f in inputs.in_files if f.endswith(COHORT_RECORD_NAME)]
        parts: dict[str, list[pd.DataFrame]] = {}
        for record in records:
            entities = CohortFacts.of(record).entities.items()
            columns = {_ENTITY_COLUMNS.get(key, key): value for key, value in entities}
            for name in sorted(COHORT_TABLES.keys() - {*FRAME_TABLES, "design"}):
                if (table := SavedResult(record).table(name)) is not None:
                    new = {key: value for key, value in columns.items() if key not in table}
                    parts.setdefault(name, []).append(table.assign(**new))
        # The columns of an empty table have no type, and would turn the others' numbers into text.
        filled = {
            name: [table for table in tables if len(table)] or tables
            for name, tables in parts.items()
        }
        joined = Outputs({name: pd.concat(tables) for name, tables in filled.items()})
        prefix, cited = f"{records[0].graph['kind']}_", [n for r in records for n in r.cited]
        used = {record.prefix.rstrip("_"): record.settings for record in records}
        return {"out_files": joined.write(folder, prefix, cited, used, COHORT_TABLES)}
