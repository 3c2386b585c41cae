"""The stages that lead into the group level: from loose files, or from the App's analyses."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import held_warnings
from ..graphs.anatomy import anatomy_from_state
from ..graphs.graph import Graph
from ..graphs.storage import load_graph, shared_graph
from ..group.cohort import Cell, level_table
from ..group.facts import CohortFacts
from ..group.from_files import analyse_files
from ..group.inference import Study, analyse_cohort
from ..group.model import Model, Traits, make_contrasts
from ..group.outputs import TABLES, CohortResult, write_cohort, write_cohort_table
from ..group.participants import Participants
from ..group.pooling import pool_people
from ..group.regions import WHOLE, read_regions
from ..group.space import common_graph
from ..group.summaries import Summary, summarize
from ..io.archive import load_archive, save_archive
from ..io.energies import load_energy, save_energy
from ..io.files import PathLike
from ..io.frames import load_frame, save_frame
from ..io.image import Canvas
from ..io.records import RecordFiles, load_record
from ..io.sidecars import gather
from ..io.tables import read_tsv, write_tsv
from ..settings import Settings
from ..signals.inputs import Input, read_inputs
from ..signals.source import Source
from ..stats.bands import frame_for
from .declaring import uses

_ENTITY_COLUMNS = {"contrast": "map_contrast"}
"""The contrast of a first-level map must not be mistaken for that of a group test."""


@dataclass(frozen=True)
class CohortFrameFiles:
    frame_file: Path
    moments_file: Path
    warps_table: Path


@dataclass(frozen=True)
class SummaryFiles:
    summary_file: Path


@dataclass(frozen=True)
class TableFiles:
    out_files: list[Path]


@uses(*(setting.name for setting in fields(Settings)))
def analyse_loose_cohort(
    graph_file: PathLike,
    participants: Participants,
    model: Model,
    frame_file: PathLike | None,
    regions: Sequence[PathLike],
    settings: Settings,
    folder: Path,
) -> RecordFiles:
    frame = None if frame_file is None else load_frame(frame_file)
    graph = shared_graph(graph_file)
    result = analyse_files(graph, participants, model, settings, frame, regions, folder)
    return write_cohort(result, folder)


def design_cohort_frame(
    graph_file: PathLike,
    moments_files: Sequence[PathLike],
    participants: Sequence[str],
    given: PathLike | None,
    settings: Settings,
    folder: Path,
) -> CohortFrameFiles:
    energy, warps = pool_people(zip(participants, map(load_energy, moments_files), strict=True))
    frame = load_frame(given) if given else frame_for(shared_graph(graph_file), energy, settings)
    return CohortFrameFiles(
        save_frame(frame, folder / "frame.json"),
        save_energy(energy.collapsed(), folder / "moments.npz"),
        write_tsv(folder / "warps.tsv", warps),
    )


def summarize_analysis(
    graph_file: PathLike,
    sources: Sequence[Source],
    frame_file: PathLike,
    region_files: Sequence[PathLike],
    settings: Settings,
    folder: Path,
) -> SummaryFiles:
    """Decompose one analysis's runs with the cohort's frame, and keep what the group needs."""
    graph, frame = shared_graph(graph_file), load_frame(frame_file)
    regions = read_regions(graph, region_files, settings.ignore_space)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        inputs = list(read_inputs(graph, [Input(s) for s in sources], settings, Path(scratch)))
        content = {
            "summaries": [
                summary.state() for summary in summarize(inputs, frame, settings, regions)
            ],
            "anatomy": graph.anatomy.state(),
            "canvases": [signals.placement.canvas.state() for signals in inputs],
        }
    return SummaryFiles(save_archive(folder / "summary.npz", "summary", content, pack=False))


def analyse_summaries(
    graph_files: Sequence[PathLike],
    summary_files: Sequence[PathLike],
    frame: CohortFrameFiles,
    cells: Sequence[Cell],
    traits: Traits,
    model: Model,
    facts: CohortFacts,
    warnings: Sequence[str],
    settings: Settings,
    prefix: str,
    folder: Path,
) -> RecordFiles:
    """``cells`` has an entry for each run in the summaries, in their order."""
    count = len(graph_files) if facts.shares_space else 1
    graph = common_graph(lambda number: load_graph(graph_files[number]), count)
    canvases = [
        Canvas.from_state(state)
        for file in summary_files
        for state in load_archive(file, "summary", deferred="summaries")["canvases"]
    ]
    with held_warnings() as messages:
        contrasts = make_contrasts(model, traits, level_table(cells), strict=False)
    design = load_frame(frame.frame_file), load_energy(frame.moments_file)
    study = Study(graph, *design, cells, canvases, traits, model, contrasts, settings, facts)
    result = analyse_cohort(
        study, _summaries(summary_files, graph if facts.shares_space else None), folder
    )
    tables = result.tables | _li_tables(result) | {"warps": read_tsv(frame.warps_table)}
    said = list(dict.fromkeys([*warnings, *messages, *result.warnings]))
    return write_cohort(replace(result, tables=tables, warnings=said), folder, prefix)


def join_tables(record_files: Sequence[PathLike], folder: Path) -> TableFiles:
    """The rows of one graph's cohorts, told apart by their entities, in tables named ``KIND_…``."""
    records, results = [load_record(file) for file in record_files], []
    facts = [CohortFacts.of(record) for record in records]
    sources = [name for own in facts for name in own.sources]
    settings = {record.prefix.rstrip("_"): record.settings for record in records}
    for name in TABLES.keys() - {"warps"}:
        parts = [
            _with_entities(table, own.entities)
            for record, own in zip(records, facts, strict=True)
            if (table := record.table(f"{name}.tsv")) is not None
        ]
        if parts:
            path = folder / "parts" / f"{records[0].graph['kind']}_{name}.tsv"
            written = write_cohort_table(path, name, pd.concat(parts), None)
            results += gather(written, folder, sources, settings)
    return TableFiles(sorted(results))


def _summaries(files: Sequence[PathLike], graph: Graph | None) -> Iterator[Summary]:
    for file in files:
        content = load_archive(file, "summary")
        own = anatomy_from_state(content["anatomy"])
        for state in content["summaries"]:
            yield Summary(**state).moved(own, graph.anatomy if graph else None)


def _li_tables(result: CohortResult) -> dict[str, pd.DataFrame]:
    """The App's short tables of whole-graph LI."""
    tests, measures, facts = result.tables["tests"], result.tables["measures"], result.facts
    tests = tests[(tests["measure"] == "li") & (tests["region"] == WHOLE)]
    rows = measures[measures["region"] == WHOLE]
    indices = rows[["participant_id", *filter(None, [facts.within]), "band", "li", "li_shape"]]
    if facts.group_by:
        groups = {person: traits[facts.group_by] for person, traits in facts.traits.items()}
        indices.insert(1, "group", indices["participant_id"].map(groups))
    return {
        "laterality": tests[["contrast", "band", "n", "effect", "t", "p", "p_fwe"]],
        "indices": indices,
    }


def _with_entities(table: pd.DataFrame, entities: dict[str, Any]) -> pd.DataFrame:
    columns = {_ENTITY_COLUMNS.get(key, key): value for key, value in entities.items()}
    return table.assign(**{name: value for name, value in columns.items() if name not in table})
