"""The interface that analyses a whole cohort in one node."""

from contextlib import suppress
from pathlib import Path

from ..errors import InputError, held_warnings, warn
from ..graphs.storage import shared_graph
from ..io.frames import load_frame
from ..io.names import sidecar_path
from ..io.tables.atlas_labels import label_table_path
from ..model.options import model_among
from ..people.matching import read_people
from ..people.participants import People
from ..pipelines.cohort import plan_cohort
from ..results.result import Result
from ..settings import SETTING_NAMES, Settings
from ..signals.source import Source
from .analysis import CompanionInputs, GraphInputs
from .base import (
    Produced,
    Stage,
    StageInputs,
    file,
    files,
    model_inputs,
    settings_inputs,
)
from .results import RecordOutputs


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
    model_inputs(),  # type: ignore[misc]
    settings_inputs(*SETTING_NAMES),  # type: ignore[misc]
):
    table = file("the people, with their files unless those are given")
    in_files = files("a map for each person, or one stack of them")
    frame_file = file("a frame to use, in place of designing one")

    def cohort(self) -> tuple[list[Source], People]:
        graph, images = shared_graph(self.graph_file), list(self.in_files or ())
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

    def produce(self, inputs: _GroupAnalysisInputs, settings: Settings, folder: Path) -> Produced:
        model = model_among(inputs.get_traitsfree())
        frame = load_frame(inputs.frame_file) if inputs.frame_file else None
        graph, regions = shared_graph(inputs.graph_file), inputs.regions or ()
        with held_warnings():  # The record has them all, in the order that every way in gives.
            result = plan_cohort(graph, *inputs.cohort(), model, settings, frame, regions)[0].run()
        return written(result, folder)
