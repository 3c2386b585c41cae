"""Interfaces for a cohort: one for loose files, and the steps of the BIDS App's group level."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from nipype.interfaces.base import InputMultiObject, traits

from ..core.catalogue import COHORT_TABLES, FRAME_TABLES
from ..core.group import Measured, fit_model, plan_cohort
from ..core.results import Outputs, Result, SavedResult
from ..errors import InputError, held_warnings, warn
from ..graphs.anatomy import Anatomy, anatomy_from_state, matching_vertices
from ..graphs.graph import Graph
from ..graphs.storage import load_graph, shared_graph
from ..group.cohort import Cohort, measurements_from, measurements_state
from ..group.facts import CohortFacts
from ..group.inputs import CohortInputs
from ..group.listing import read_people
from ..group.mask import cohort_mask
from ..group.measuring import Measurements, join_measurements, measure_inputs
from ..group.model import Model
from ..group.participants import People
from ..group.pooling import pool_people
from ..group.regions import read_regions
from ..group.space import common_graph, common_placement
from ..io.archive import load_archive, save_archive
from ..io.energies import load_energy, save_energy
from ..io.frames import load_frame, save_frame
from ..io.image import Canvas
from ..io.label_tables import label_table_path
from ..io.names import sidecar_path
from ..io.records import COHORT_RECORD_NAME, load_record
from ..io.tables import read_tsv, write_tsv
from ..settings import SETTING_NAMES, Settings
from ..signals.reading import read_sources
from ..signals.sampling import read_written
from ..signals.source import Source
from ..stats.bands import frame_for, measure_bands
from .analysis import CompanionInputs, GraphInputs, PrefixInputs, ResultOutputs, SourceInputs
from .base import Produced, Stage, StageInputs, StageOutputs, file, files, settings_inputs, texts
from .results import RecordOutputs

_ENTITY_COLUMNS = {"contrast": "map_contrast"}
"""The contrast of a first-level map must not be mistaken for that of a group test."""


def _column(desc: str) -> traits.Either:
    return traits.Either(None, traits.Str, usedefault=True, hash_files=False, desc=desc)


def _columns(desc: str) -> InputMultiObject:
    return InputMultiObject(traits.Str, hash_files=False, desc=desc)


def written(result: Result, folder: Path) -> Produced:
    warn(*result.record.warnings)
    paths = result.write(folder)
    return {"record_file": paths[0], "out_files": paths}


class RegionInputs(StageInputs):
    regions = files("label images whose regions are measured")

    def unseen_files(self) -> list[Path]:
        return list(map(label_table_path, self.regions or ()))


class _GroupAnalysisInputs(
    GraphInputs,
    CompanionInputs,
    RegionInputs,
    settings_inputs(*SETTING_NAMES),  # type: ignore[misc]
):
    table = file("the people, with their files unless those are given")
    in_files = files("a map for each person, or one stack of them")
    file_patterns = texts("in place of in_files: absolute, with {column} for a row's value")
    frame_file = file("a frame to use, in place of designing one")
    group_by = _column("the column of groups")
    predictors = _columns("columns whose slope is tested")
    covariates = _columns("columns to adjust for")
    within = _column("a column that varies within people")
    permutations = traits.Int(Model.permutations, usedefault=True, desc="draws of each test")
    blocks = _column("a column of families or matched pairs")
    repeats = _column("a column that tells a person's independent runs apart")
    interactions = traits.Bool(False, usedefault=True, desc="test group by predictor too")
    coverage = traits.Enum("common", "own", usedefault=True, desc="one mask, or each map's own")
    measures = _columns("what is tested, named beforehand")
    normalize = traits.Enum(
        None, "none", "mean", usedefault=True, desc="divide maps by their means"
    )

    def cohort(self) -> tuple[list[Source], People]:
        graph, images = (
            shared_graph(self.graph_file),
            [*(self.in_files or self.file_patterns or ())],
        )
        sources, people = read_people(graph, images, self.table or None, self.variable)
        return self.accompany(sources), people

    def unseen_files(self) -> list[Path]:
        paths = [self.table] if self.table else []
        with suppress(InputError), held_warnings():
            paths += [path for source in self.cohort()[0] for path in source.files]
        labels = [*(self.regions or ()), *(self.seeds or ())]
        return [*map(Path, paths), *map(sidecar_path, paths), *map(label_table_path, labels)]


class GroupAnalysis(Stage):
    """Measure and test a cohort, as ``ngf group`` does. Its ``out_files`` go to ``WriteReport``."""

    input_spec, output_spec = _GroupAnalysisInputs, RecordOutputs

    def produce(self, given: _GroupAnalysisInputs, settings: Settings, folder: Path) -> Produced:
        model = Model(**{k: v for k, v in given.get_traitsfree().items() if k in vars(Model())})
        frame = load_frame(given.frame_file) if given.frame_file else None
        graph, regions = shared_graph(given.graph_file), given.regions or ()
        with held_warnings():  # The record has them all, in the order that every way in gives.
            result = plan_cohort(graph, *given.cohort(), model, settings, frame, regions).run()
        return written(result, folder)


class CohortStepInputs(StageInputs):
    settings = traits.Dict(mandatory=True, desc="Settings, as a dictionary")
    frame_file = file("the cohort's frame")


class _DesignCohortFrameInputs(CohortStepInputs, GraphInputs):
    moments_files = files("each analysis's", mandatory=True)
    participants = texts("whose each of them is")


class _DesignCohortFrameOutputs(StageOutputs):
    frame_file = file("the one that was given, or else a new one")
    moments_file = file("the cohort's energy")
    warps_table = file("how each participant's energy compares with it")


class DesignCohortFrame(Stage):
    """Pool the energy that participants' analyses measured, and design a frame for it."""

    input_spec, output_spec = _DesignCohortFrameInputs, _DesignCohortFrameOutputs

    def produce(
        self, given: _DesignCohortFrameInputs, settings: Settings, folder: Path
    ) -> Produced:
        energies = map(load_energy, given.moments_files)
        energy, warps = pool_people(zip(given.participants, energies, strict=True))
        frame = load_frame(given.frame_file) if given.frame_file else None
        frame = frame or frame_for(shared_graph(given.graph_file), energy, settings)
        return {
            "frame_file": save_frame(frame, folder / "frame.json"),
            "moments_file": save_energy(energy.collapsed(), folder / "moments.npz"),
            "warps_table": write_tsv(folder / "warps.tsv", warps),
        }


class _ChooseMaskInputs(StageInputs):
    graph_files = files("each analysis's", mandatory=True)
    runs = traits.List(mandatory=True, desc="each run's analysis, and its files of band 0")
    people = texts("whose each run is")
    strata = texts("each run's group and level")
    compares = traits.Bool(False, usedefault=True, desc="whether the model has a comparison")


class _ChooseMaskOutputs(StageOutputs):
    mask_file = file("for MeasureRuns and FitCohort")


class ChooseMask(Stage):
    """Find the cohort's mask, from where the participants' own results have data."""

    input_spec, output_spec = _ChooseMaskInputs, _ChooseMaskOutputs

    def produce(self, given: _ChooseMaskInputs, settings: Settings, folder: Path) -> Produced:
        common = common_graph(lambda n: load_graph(given.graph_files[n]), len(given.graph_files))
        covered = []
        for number, paths in given.runs:
            graph = shared_graph(given.graph_files[number])
            own = np.isfinite(read_written(graph, list(map(Path, paths)))[0]).any(axis=0)
            places = matching_vertices(common.anatomy, graph.anatomy)
            covered.append(own[places] & (places >= 0))
        mask = cohort_mask(common, np.array(covered), given.people, given.strata, given.compares)
        content = {"mask": mask, "anatomy": common.anatomy.state()}
        return {"mask_file": save_archive(folder / "mask.npz", "mask", content)}


def _mask_on(anatomy: Anatomy, path: str) -> np.ndarray | None:
    if not path or (content := load_archive(path, "mask"))["mask"] is None:
        return None
    places = matching_vertices(anatomy, anatomy_from_state(content["anatomy"]))
    return np.asarray(content["mask"][places] & (places >= 0))


class _MeasureRunsInputs(CohortStepInputs, SourceInputs, RegionInputs):
    mask_file = file("from ChooseMask")
    are_repeats = traits.Bool(False, usedefault=True, desc="keep only what the runs share")

    def unseen_files(self) -> list[Path]:
        return [*SourceInputs.unseen_files(self), *RegionInputs.unseen_files(self)]


class MeasurementsOutputs(StageOutputs):
    measurements_file = file("for the node that fits the model")


class MeasureRuns(Stage):
    """Measure one analysis's runs in the cohort's bands."""

    input_spec, output_spec = _MeasureRunsInputs, MeasurementsOutputs

    def produce(self, given: _MeasureRunsInputs, settings: Settings, folder: Path) -> Produced:
        graph = shared_graph(given.graph_file)
        regions = read_regions(
            graph, given.regions or (), settings.ignore_space, with_networks=True
        )
        inputs = read_sources(graph, given.prepared(), settings)
        repeats = [[[number] for number in range(len(inputs))]] * given.are_repeats
        read, frame = CohortInputs.of(inputs, settings), load_frame(given.frame_file)
        mask = _mask_on(graph.anatomy, given.mask_file)
        found = measure_inputs(read, frame, settings, regions, mask, repeats)
        return save_measurements(found, graph, [s.placement.canvas for s in inputs], folder)


def save_measurements(
    found: Measurements, graph: Graph, canvases: Sequence[Canvas], folder: Path
) -> Produced:
    content = measurements_state(found) | {"anatomy": graph.anatomy.state()}
    content["canvases"] = [canvas.state() for canvas in canvases]
    path = save_archive(folder / "measurements.npz", "measurements", content, pack=False)
    return {"measurements_file": path}


def joined_measurements(
    paths: Sequence[str], people: People, common: Graph | None, mask: np.ndarray | None
) -> tuple[Measurements, list[Canvas]]:
    """Join what several nodes measured. Also gives each input's canvas."""
    canvases: list[Canvas] = []

    def opened(path: str) -> tuple[Measurements, Anatomy]:
        content = load_archive(path, "measurements", "images", "maps")
        canvases.extend(map(Canvas.from_state, content["canvases"]))
        return measurements_from(content, path), anatomy_from_state(content["anatomy"])

    return join_measurements(map(opened, paths), len(people.ids), common, mask), canvases


class _FitCohortInputs(CohortStepInputs, PrefixInputs):
    graph_files = files("each analysis's", mandatory=True)
    measurements_files = files("each analysis's, from MeasureRuns", mandatory=True)
    moments_file = file("from DesignCohortFrame", mandatory=True)
    warps_table = file("from DesignCohortFrame", mandatory=True)
    mask_file = file("from ChooseMask")
    people = traits.Dict(mandatory=True, hash_files=False, desc="People, with a row for each run")
    model = traits.Dict(mandatory=True, hash_files=False, desc="a Model's fields")
    facts = traits.Dict(mandatory=True, hash_files=False, desc="a CohortFacts' fields")
    known_warnings = texts("those from planning")
    warnings = texts("those of the earlier steps")


class FitCohort(Stage):
    """Join the participants' measurements, and fit a model to them."""

    input_spec, output_spec = _FitCohortInputs, RecordOutputs

    def produce(self, given: _FitCohortInputs, settings: Settings, folder: Path) -> Produced:
        facts, people = CohortFacts(**given.facts), People.from_state(given.people)
        count = len(given.graph_files) if facts.shares_space else 1
        graph = common_graph(lambda number: load_graph(given.graph_files[number]), count)
        common, mask = (
            graph if facts.shares_space else None,
            _mask_on(graph.anatomy, given.mask_file),
        )
        found, canvases = joined_measurements(given.measurements_files, people, common, mask)
        placement = common_placement(graph, canvases, found) if facts.shares_space else None
        cohort = Cohort(people, found, placement, [*given.known_warnings, *given.warnings])
        frame, energy = load_frame(given.frame_file), load_energy(given.moments_file)
        bands = measure_bands(graph, frame, energy, settings, facts.designed_here)
        bands = replace(bands, tables=bands.tables | {"warps": read_tsv(given.warps_table)})
        measured = Measured(graph, bands, energy, settings, cohort, facts, given.prefix)
        return written(fit_model(measured, Model(**given.model), strict=False), folder)


class _JoinTablesInputs(StageInputs):
    in_files = files("the results of one graph's cohorts", mandatory=True)


class JoinTables(Stage):
    """Join the rows of one graph's cohorts, told apart by their entities."""

    input_spec, output_spec = _JoinTablesInputs, ResultOutputs

    def produce(self, given: _JoinTablesInputs, settings: Settings, folder: Path) -> Produced:
        records = [load_record(f) for f in given.in_files if f.endswith(COHORT_RECORD_NAME)]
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
            name: [own for own in tables if len(own)] or tables for name, tables in parts.items()
        }
        joined = Outputs({name: pd.concat(tables) for name, tables in filled.items()})
        prefix, cited = f"{records[0].graph['kind']}_", [n for r in records for n in r.cited]
        used = {record.prefix.rstrip("_"): record.settings for record in records}
        return {"out_files": joined.write(folder, prefix, cited, used, COHORT_TABLES)}
