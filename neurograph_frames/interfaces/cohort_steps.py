"""A node for each step of a cohort's analysis. ``workflows/cohort.py`` connects them."""

from dataclasses import replace
from pathlib import Path

from nipype.interfaces.base import File, traits

from ..cohort.chunks import count_moments, join_chunks, read_chunk
from ..cohort.common_anatomy import common_graph, common_placement
from ..cohort.pooling import pool_people
from ..cohort.protocol import choose_protocol, measure_chunk
from ..cohort.regions import read_regions
from ..cohort.storage import Cohort
from ..cohort.working_files import (
    load_chunk,
    load_joined_measurements,
    load_protocol,
    save_chunk,
    save_measurements,
    save_protocol,
)
from ..errors import held_warnings, warn
from ..graphs.storage import load_graph, save_graph, shared_graph
from ..io.energies import load_energy, save_energy
from ..io.frames import load_frame, save_frame
from ..io.tables.table import read_tsv, write_tsv
from ..io.text import read_json, write_json
from ..measures.bands import frame_for, measure_bands
from ..pipelines.cohort import Measured, fit_cohort
from ..pipelines.planning import CohortPlan
from ..pipelines.refit import measured_again
from ..settings import Settings
from ..spectral.frame import Frame
from .analysis import GraphInputs, SourceInputs
from .base import Produced, Stage, StageInputs, StageOutputs, file, files, texts
from .cohort import RegionInputs, written
from .results import RecordOutputs


class _StepInputs(StageInputs):
    settings = traits.Dict(mandatory=True, desc="Settings, as a dictionary")
    frame_file = file("the cohort's frame")

    def frame(self) -> Frame | None:
        return load_frame(self.frame_file) if self.frame_file else None


class _PlanInputs(_StepInputs):
    plan = traits.Any(mandatory=True, nohash=True, desc="a CohortPlan")
    plan_digest = traits.Str(mandatory=True, desc="stands for the plan in Nipype's cache")


class _CountMomentsInputs(_StepInputs, SourceInputs):
    pass


class _CountMomentsOutputs(StageOutputs):
    count_file = file("for ReadChunk")


class CountMoments(Stage):
    """Find, on a few inputs, how many moments all chunks need."""

    input_spec, output_spec = _CountMomentsInputs, _CountMomentsOutputs

    def produce(self, inputs: _CountMomentsInputs, settings: Settings, folder: Path) -> Produced:
        graph = shared_graph(inputs.graph_file)
        count = count_moments(graph, inputs.prepared(), settings, inputs.frame())
        return {"count_file": write_json(folder / "count.json", {"n_moments": count})}


class _ReadChunkInputs(_StepInputs, SourceInputs):
    shares = traits.List(traits.Float, usedefault=True, desc="of the energy, if it is measured")
    count_file = file("from CountMoments")


class _ReadChunkOutputs(StageOutputs):
    chunk_file = file("for DesignCohort and MeasureChunk")
    other_files = traits.List(File(exists=True), desc="its parts, named so that Nipype keeps them")


class ReadChunk(Stage):
    """Read some people's inputs, and measure their energy."""

    input_spec, output_spec = _ReadChunkInputs, _ReadChunkOutputs

    def produce(self, inputs: _ReadChunkInputs, settings: Settings, folder: Path) -> Produced:
        graph, sources = shared_graph(inputs.graph_file), inputs.prepared()
        n_moments = read_json(inputs.count_file)["n_moments"] if inputs.count_file else None
        chunk = read_chunk(graph, sources, inputs.shares, settings, inputs.frame(), n_moments)
        chunk_file, *others = save_chunk(chunk, folder)
        return {"chunk_file": chunk_file, "other_files": others}


class _DesignCohortInputs(_PlanInputs):
    chunk_files = files("from ReadChunk, in the order of the people", mandatory=True)
    graph_files = files("each chunk's", mandatory=True)
    moments_files = files("each chunk's, if its energy was measured earlier")
    starts = traits.List(traits.Int, mandatory=True, desc="each chunk's first input")


class _DesignCohortOutputs(StageOutputs):
    graph_file = file("the graph that the chunks have in common")
    frame_file = file("the one that was given, or else a new one")
    moments_file = file("the cohort's energy")
    protocol_file = file("how each chunk is measured")
    final_protocol_file = file("how the cohort is measured again, if chunks cannot do it all")
    warps_table = file("with moments_files: how each person's energy compares with the cohort's")


class DesignCohort(Stage):
    """Design one frame, and choose one protocol, for all the chunks."""

    input_spec, output_spec = _DesignCohortInputs, _DesignCohortOutputs

    def produce(self, inputs: _DesignCohortInputs, settings: Settings, folder: Path) -> Produced:
        plan: CohortPlan = inputs.plan
        people, shares_space = plan.people.ids, plan.facts.shares_space
        paths = list(inputs.graph_files)
        voting = paths if shares_space and len(set(paths)) > 1 else paths[:1]
        graph = common_graph(lambda number: shared_graph(voting[number]), len(voting))
        chunks = (
            load_chunk(chunk_file, shared_graph(graph_file), with_signals=False)
            for chunk_file, graph_file in zip(inputs.chunk_files, paths, strict=True)
        )
        everyone = join_chunks(chunks, len(people), graph, shares_space)
        protocol, energy = choose_protocol(everyone.inputs, plan.study), everyone.energy
        outputs: Produced = {"graph_file": save_graph(graph, folder / "graph.npz")}
        if inputs.moments_files:
            owners = [people[start] for start in inputs.starts]
            energies = map(load_energy, inputs.moments_files)
            energy, warps = pool_people(zip(owners, energies, strict=True))
            outputs["warps_table"] = write_tsv(folder / "warps.tsv", warps)
        assert energy is not None
        if protocol.splits_repeats(inputs.starts):
            outputs["final_protocol_file"] = save_protocol(protocol, folder / "final.npz")
            protocol = replace(protocol, repeats=[])
        frame = inputs.frame() or frame_for(graph, energy, settings)
        return outputs | {
            "frame_file": save_frame(frame, folder / "frame.json"),
            "moments_file": save_energy(energy.collapsed(), folder / "moments.npz"),
            "protocol_file": save_protocol(protocol, folder / "protocol.npz"),
        }


class _MeasureChunkInputs(_StepInputs, GraphInputs, RegionInputs):
    chunk_file = file("from ReadChunk", mandatory=True)
    protocol_file = file("from DesignCohort", mandatory=True)
    start = traits.Int(mandatory=True, desc="its first input's number in the cohort")

    def unseen_files(self) -> list[Path]:
        # A chunk's runs lie beside its file, which alone is hashed by its content.
        return [*RegionInputs.unseen_files(self), *map(Path, filter(None, [self.chunk_file]))]


class _MeasureChunkOutputs(StageOutputs):
    measurements_file = file("for FitCohort")


class MeasureChunk(Stage):
    """Measure some people's inputs in the cohort's bands."""

    input_spec, output_spec = _MeasureChunkInputs, _MeasureChunkOutputs

    def produce(self, inputs: _MeasureChunkInputs, settings: Settings, folder: Path) -> Produced:
        graph, frame = shared_graph(inputs.graph_file), load_frame(inputs.frame_file)
        labels, protocol = inputs.regions or (), load_protocol(inputs.protocol_file)
        regions = read_regions(graph, labels, settings.ignore_space, with_networks=True)
        chunk = load_chunk(inputs.chunk_file, graph)
        rows = range(inputs.start, inputs.start + len(chunk.inputs.facts))
        measured = measure_chunk(chunk.inputs, rows, protocol, frame, settings, regions)
        path = save_measurements(measured, graph, chunk.canvases, folder / "measurements.npz")
        return {"measurements_file": path}


class _FitCohortInputs(_PlanInputs, GraphInputs):
    measurements_files = files("from MeasureChunk, in the order of the people", mandatory=True)
    moments_file = file("from DesignCohort", mandatory=True)
    protocol_file = file("from DesignCohort", mandatory=True)
    final_protocol_file = file("from DesignCohort")
    warps_table = file("from DesignCohort")
    warnings = texts("those of the earlier steps")


class FitCohort(Stage):
    """Join the chunks' measurements, and test the plan's contrasts."""

    input_spec, output_spec = _FitCohortInputs, RecordOutputs

    def produce(self, inputs: _FitCohortInputs, settings: Settings, folder: Path) -> Produced:
        plan: CohortPlan = inputs.plan
        graph, shares_space = load_graph(inputs.graph_file), plan.facts.shares_space
        frame, energy = load_frame(inputs.frame_file), load_energy(inputs.moments_file)
        measurements, canvases = load_joined_measurements(
            inputs.measurements_files,
            count=len(plan.people.ids),
            common=graph if shares_space else None,
            mask=load_protocol(inputs.protocol_file).mask,
        )
        with held_warnings() as messages:
            warn(*plan.people.warnings, *inputs.warnings)
            bands = measure_bands(graph, frame, energy, settings, plan.facts.designed_here)
            if inputs.final_protocol_file:
                protocol = load_protocol(inputs.final_protocol_file)
                measurements = measured_again(plan, graph, frame, measurements, protocol)
        if inputs.warps_table:
            bands = replace(bands, tables=bands.tables | {"warps": read_tsv(inputs.warps_table)})
        placement = common_placement(graph, canvases, measurements) if shares_space else None
        cohort = Cohort(plan.people, measurements, placement, messages)
        return written(fit_cohort(plan, Measured(graph, bands, energy, cohort)), folder)
