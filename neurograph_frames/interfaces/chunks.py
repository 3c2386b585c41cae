"""The steps of ``ngf group`` on a large cohort, whose people are read and measured in chunks."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from ..core.group import Measured, fit_model, mask_and_repeats
from ..errors import held_warnings, warn
from ..graphs.graph import Graph
from ..graphs.storage import shared_graph
from ..group.chunks import Chunk, count_moments, join_chunks, read_chunk, with_mirrors
from ..group.cohort import Cohort, facts_from, facts_state
from ..group.facts import CohortFacts
from ..group.inputs import CohortInputs
from ..group.measuring import measure_inputs
from ..group.model import Model
from ..group.participants import People
from ..group.regions import read_regions
from ..group.space import common_placement
from ..group.study import plan_study
from ..io.archive import load_archive, map_array, save_archive
from ..io.energies import load_energy, save_energy
from ..io.frames import load_frame, save_frame
from ..io.image import Canvas
from ..io.text import read_json, write_json
from ..settings import Settings
from ..signals.signals import load_signals, save_signals
from ..spectral.frame import Frame
from ..stats.bands import frame_for, measure_bands
from .analysis import GraphInputs, SourceInputs
from .base import Produced, Stage, StageOutputs, file, files, texts
from .group import (
    CohortStepInputs,
    MeasurementsOutputs,
    RegionInputs,
    joined_measurements,
    save_measurements,
    written,
)
from .results import RecordOutputs


def _given_frame(given: CohortStepInputs) -> Frame | None:
    return load_frame(given.frame_file) if given.frame_file else None


class _CountMomentsInputs(CohortStepInputs, SourceInputs):
    pass


class _CountMomentsOutputs(StageOutputs):
    count_file = file("for ReadChunk")


class CountMoments(Stage):
    """Find, on a few inputs, how many moments all chunks need."""

    input_spec, output_spec = _CountMomentsInputs, _CountMomentsOutputs

    def produce(self, given: _CountMomentsInputs, settings: Settings, folder: Path) -> Produced:
        graph, frame = shared_graph(given.graph_file), _given_frame(given)
        count = count_moments(graph, given.prepared(), settings, frame)
        return {"count_file": write_json(folder / "count.json", {"n_moments": count})}


class _ReadChunkInputs(CohortStepInputs, SourceInputs):
    shares = traits.List(traits.Float, mandatory=True, desc="what each input counts for")
    count_file = file("from CountMoments", mandatory=True)


class _ReadChunkOutputs(StageOutputs):
    chunk_file = file("for DesignForChunks and MeasureChunk")
    other_files = traits.List(File(exists=True), desc="its parts, named so that Nipype keeps them")


class ReadChunk(Stage):
    """Read some people's inputs, and measure their energy."""

    input_spec, output_spec = _ReadChunkInputs, _ReadChunkOutputs

    def produce(self, given: _ReadChunkInputs, settings: Settings, folder: Path) -> Produced:
        graph, count = shared_graph(given.graph_file), read_json(given.count_file)["n_moments"]
        frame = _given_frame(given)
        chunk = read_chunk(graph, given.prepared(), given.shares, settings, frame, count)
        others = [save_energy(chunk.energy, folder / "moments.npz")] if chunk.energy else []
        content: dict[str, Any] = {"maps": chunk.inputs.maps, "weight": chunk.weight}
        kept = {n: signals for n, signals in enumerate(chunk.inputs.signals) if signals}
        others += [save_signals(own, folder / f"signals{n}.npz", {}) for n, own in kept.items()]
        content["signals"] = list(kept)
        content["canvases"] = [canvas.state() for canvas in chunk.canvases]
        content["facts"] = facts_state(chunk.inputs.facts)
        path = save_archive(folder / "chunk.npz", "chunk", content, pack=False)
        return {"chunk_file": path, "other_files": others}


def _load_chunk(path: str, graph: Graph) -> Chunk:
    content, beside = load_archive(path, "chunk", "maps"), Path(path).with_name
    facts = facts_from(content["facts"])
    signals = [
        load_signals(beside(f"signals{n}.npz"), graph) if n in content["signals"] else None
        for n in range(len(facts))
    ]
    inputs = CohortInputs(graph, facts, map_array(path, "maps"), signals)
    energy = load_energy(beside("moments.npz")) if content["weight"] else None
    return Chunk(
        inputs, list(map(Canvas.from_state, content["canvases"])), energy, content["weight"]
    )


class _ModelInputs(CohortStepInputs, GraphInputs):
    people = traits.Dict(mandatory=True, hash_files=False, desc="People, with a row for each input")
    model = traits.Dict(mandatory=True, hash_files=False, desc="a Model's fields")


class _DesignForChunksInputs(_ModelInputs):
    chunk_files = files("from ReadChunk, in the order of the people", mandatory=True)


class _DesignForChunksOutputs(StageOutputs):
    frame_file = file("the one that was given, or else a new one")
    moments_file = file("the cohort's energy")
    mask_file = file("its mask, repeats and number of mirrors")


class DesignForChunks(Stage):
    """Design one frame and choose one mask for all the chunks."""

    input_spec, output_spec = _DesignForChunksInputs, _DesignForChunksOutputs

    def produce(self, given: _DesignForChunksInputs, settings: Settings, folder: Path) -> Produced:
        graph, people = shared_graph(given.graph_file), People.from_state(given.people)
        chunks = (_load_chunk(path, graph) for path in given.chunk_files)
        everyone = join_chunks(chunks, len(people.ids))
        assert everyone.energy is not None
        frame = _given_frame(given) or frame_for(graph, everyone.energy, settings)
        with held_warnings():
            study = plan_study(people, Model(**given.model))
            mask, repeats = mask_and_repeats(graph, study, everyone.inputs)
        content = {"mask": mask, "repeats": repeats, "n_mirrors": everyone.inputs.maps.shape[1]}
        return {
            "frame_file": save_frame(frame, folder / "frame.json"),
            "moments_file": save_energy(everyone.energy, folder / "moments.npz"),
            "mask_file": save_archive(folder / "mask.npz", "mask", content),
        }


class _MeasureChunkInputs(CohortStepInputs, GraphInputs, RegionInputs):
    chunk_file = file("from ReadChunk", mandatory=True)
    mask_file = file("from DesignForChunks", mandatory=True)
    start = traits.Int(mandatory=True, desc="its first input's number in the cohort")


class MeasureChunk(Stage):
    """Measure some people's inputs in the cohort's bands."""

    input_spec, output_spec = _MeasureChunkInputs, MeasurementsOutputs

    def produce(self, given: _MeasureChunkInputs, settings: Settings, folder: Path) -> Produced:
        graph, shared = shared_graph(given.graph_file), load_archive(given.mask_file, "mask")
        with held_warnings():
            regions = read_regions(graph, given.regions or (), settings.ignore_space, True)
        chunk = _load_chunk(given.chunk_file, graph)
        maps = with_mirrors(chunk.inputs.maps, shared["n_mirrors"], graph.n_vertices)
        repeats = [
            [np.subtract(one, given.start).tolist() for one in own]
            for own in shared["repeats"]
            if 0 <= own[0][0] - given.start < len(maps)
        ]
        inputs, frame = replace(chunk.inputs, maps=maps), load_frame(given.frame_file)
        found = measure_inputs(inputs, frame, settings, regions, shared["mask"], repeats)
        return save_measurements(found, graph, chunk.canvases, folder)


class _FitChunksInputs(_ModelInputs):
    measurements_files = files("from MeasureChunk, in the order of the people", mandatory=True)
    moments_file = file("from DesignForChunks", mandatory=True)
    mask_file = file("from DesignForChunks", mandatory=True)
    designed_here = traits.Bool(mandatory=True, desc="whether no frame was given")
    atlases = texts("the names of the regions' files")
    known_warnings = texts("those from planning")
    warnings = texts("those of the earlier steps")


class FitChunks(Stage):
    """Join the chunks' measurements, and fit a model to them."""

    input_spec, output_spec = _FitChunksInputs, RecordOutputs

    def produce(self, given: _FitChunksInputs, settings: Settings, folder: Path) -> Produced:
        graph, people = shared_graph(given.graph_file), People.from_state(given.people)
        mask = load_archive(given.mask_file, "mask")["mask"]
        found, canvases = joined_measurements(given.measurements_files, people, graph, mask)
        frame, energy = load_frame(given.frame_file), load_energy(given.moments_file)
        with held_warnings() as messages:
            warn(*given.known_warnings, *given.warnings)
            bands = measure_bands(graph, frame, energy, settings, given.designed_here)
        cohort = Cohort(people, found, common_placement(graph, canvases, found), messages)
        facts = CohortFacts(designed_here=given.designed_here, atlases=list(given.atlases))
        measured = Measured(graph, bands, energy, settings, cohort, facts)
        return written(fit_model(measured, Model(**given.model)), folder)
