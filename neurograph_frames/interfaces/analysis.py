"""Interfaces for the steps of one analysis."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from ..graphs.kinds import GRAPH_KINDS, build_graph
from ..graphs.storage import save_graph, shared_graph
from ..graphs.surface import UnfitSpheres
from ..io.archive import map_array, save_archive
from ..io.energies import energy_content, load_energy
from ..io.frames import load_frame
from ..io.names import sidecar_path
from ..io.tables.atlas_labels import label_table_path
from ..io.tables.table import read_tsv
from ..io.text import write_json
from ..measures.bands import design_bands
from ..measures.decomposition import decompose_inputs
from ..measures.ensemble import ensemble_energy
from ..pipelines.maps import event_outputs, laterality_outputs, subband_outputs
from ..results.result import Outputs
from ..settings import DESIGN_SETTINGS, FILTER_SETTINGS, Settings
from ..signals.inputs import sources_from, with_companions
from ..signals.reading import read_sources
from ..signals.reflection import with_reflections
from ..signals.signals import Signals, load_signals, save_signals
from ..signals.source import Source
from .base import Produced, Stage, StageInputs, StageOutputs, file, files, settings_inputs


class GraphInputs(StageInputs):
    graph_file = file("from BuildGraph or `ngf graph`", mandatory=True)


class SignalInputs(GraphInputs):
    signal_files = files("from ReadSignals", mandatory=True)

    def signals(self) -> list[Signals]:
        graph = shared_graph(self.graph_file)
        return [load_signals(path, graph) for path in self.signal_files]


class PrefixInputs(StageInputs):
    prefix = traits.Str("", usedefault=True, desc="put before the names of tables")


class ResultOutputs(StageOutputs):
    out_files = traits.List(File(exists=True), desc="every result, with its sidecar")


class _Step(Stage):
    def write(
        self, outputs: Outputs, signals: Sequence[Signals], folder: Path, **tables: str
    ) -> Produced:
        """Write a step's results. ``tables`` say which output names which of them."""
        prefix, cited = self.inputs.prefix, [name for s in signals for name in s.source.citations]
        named = {k: folder / f"{prefix}{v}.tsv" for k, v in tables.items() if v in outputs.tables}
        return {**named, "out_files": outputs.write(folder, prefix, cited, self.used)}


class _BuildGraphInputs(StageInputs):
    kind = traits.Str(mandatory=True, hash_files=False, desc=f"one of {', '.join(GRAPH_KINDS)}")
    in_file = file("the builder's first argument: a mask, left surface or matrix")
    options = traits.Dict(
        usedefault=True, desc="arguments of the builder, such as voxel_graph; paths are absolute"
    )
    spheres_are_optional = traits.Bool(
        False, usedefault=True, desc="go on with a warning if the mirror spheres do not fit"
    )


class _BuildGraphOutputs(StageOutputs):
    graph_file = file("the graph")


class BuildGraph(Stage):
    """Build a graph and save it."""

    input_spec, output_spec = _BuildGraphInputs, _BuildGraphOutputs

    def produce(self, inputs: _BuildGraphInputs, settings: Settings, folder: Path) -> Produced:
        path, options = folder / "graph.npz", inputs.options
        anatomy = [inputs.in_file] if inputs.in_file else []
        try:
            graph = build_graph(inputs.kind, *anatomy, **options)
        except UnfitSpheres as error:
            if not inputs.spheres_are_optional:
                raise
            graph = build_graph(inputs.kind, *anatomy, **options | {"mirror_spheres": None})
            graph.details["warnings"].append(f"The spheres were left out. {error.message}")
        return {"graph_file": save_graph(graph, path)}


class SourceInputs(GraphInputs):
    sources = traits.List(traits.Dict, usedefault=True, desc="prepared inputs, from our commands")

    def prepared(self) -> list[Source]:
        return [Source(**source) for source in self.sources or ()]

    def unseen_files(self) -> list[Path]:
        values = self.get_traitsfree()
        seeds = [
            file for source in (values, *(self.sources or ())) for file in source.get("seeds", ())
        ]
        return [*map(sidecar_path, values.get("in_files", ())), *map(label_table_path, seeds)]


class CompanionInputs(StageInputs):
    confounds = files("a table for each of in_files")
    events = files("a table for each of in_files, or one for all")
    seeds = files("a parcellation, for seed maps of in_files")
    reference_region = file("a mask, for SUVR of in_files")
    transforms = traits.List(usedefault=True, desc="pairs of a file and whether to invert it")

    def accompany(self, sources: Sequence[Source]) -> list[Source]:
        names = "confounds", "events", "seeds", "reference_region", "transforms"
        companions = {name: getattr(self, name) for name in names if getattr(self, name)}
        return with_companions(sources, **companions)


_Reading: Any = settings_inputs(
    *("signal_type", "variable", "missing_value", "min_coverage", "ignore_space", "tr"),
    *("confound_columns", "high_pass", "low_pass", "fd_threshold", "dummy_scans"),
    *("pet_window", "reference_labels", "exact", "precision", "row_order", "flip_unoriented"),
)


class _ReadSignalsInputs(SourceInputs, CompanionInputs, _Reading):
    in_files = files("images; hemispheres pair up by name")


class _ReadSignalsOutputs(StageOutputs):
    signal_files = traits.List(File(exists=True), desc="working files, one for each input")


class ReadSignals(Stage):
    """Read images onto a graph, clean them and set their means aside."""

    input_spec, output_spec = _ReadSignalsInputs, _ReadSignalsOutputs

    def produce(self, inputs: _ReadSignalsInputs, settings: Settings, folder: Path) -> Produced:
        sources = inputs.prepared() or inputs.accompany(sources_from(list(inputs.in_files or ())))
        signals = read_sources(shared_graph(inputs.graph_file), sources, settings)
        signals = with_reflections(signals, settings)
        paths = [
            save_signals(s, folder / f"signals{n}.npz", self.used) for n, s in enumerate(signals)
        ]
        return {"signal_files": paths}


_Estimating: Any = settings_inputs(
    *FILTER_SETTINGS,
    *("bands", "band_edges", "design_volumes", "energy_fraction", "exact", "random_seed"),
)


class _EstimateEnergyInputs(SignalInputs, _Estimating):
    frame_file = file("a frame that the moments must resolve")


class _EstimateEnergyOutputs(StageOutputs):
    moments_file = file("for DesignFrame or load_energy")


class EstimateEnergy(Stage):
    """Measure where the signals' energy lies in the spectrum."""

    input_spec, output_spec = _EstimateEnergyInputs, _EstimateEnergyOutputs

    def produce(self, inputs: _EstimateEnergyInputs, settings: Settings, folder: Path) -> Produced:
        frame = load_frame(inputs.frame_file) if inputs.frame_file else None
        content = energy_content(ensemble_energy(inputs.signals(), settings, frame))
        content["settings"] = self.used
        return {"moments_file": save_archive(folder / "moments.npz", "moments", content)}


class _DesignFrameInputs(PrefixInputs, settings_inputs(*DESIGN_SETTINGS, "tolerance", "max_order")):  # type: ignore[misc]
    moments_file = file("from EstimateEnergy", mandatory=True)
    graph_file = file("the graph, whose kind sets the default design")
    frame_file = file("a frame to measure, in place of designing one")


class _DesignFrameOutputs(ResultOutputs):
    frame_file = file("frame.json")
    bands_table = file("bands.tsv")


class DesignFrame(Stage):
    """Design a frame for the measured energy."""

    input_spec, output_spec = _DesignFrameInputs, _DesignFrameOutputs

    def produce(self, inputs: _DesignFrameInputs, settings: Settings, folder: Path) -> Produced:
        graph = shared_graph(inputs.graph_file) if inputs.graph_file else None
        frame = load_frame(inputs.frame_file) if inputs.frame_file else None
        bands = design_bands(graph, load_energy(inputs.moments_file), settings, frame)
        path = write_json(folder / f"{inputs.prefix}frame.json", bands.facts)
        tables = Outputs(bands.tables).write(folder, inputs.prefix, [], self.used)
        return {"frame_file": path, "bands_table": tables[0], "out_files": [path, *tables]}


class _FilterInputs(SignalInputs, PrefixInputs):
    frame_file = file("from DesignFrame", mandatory=True)


class _ComputeSubbandsInputs(
    _FilterInputs,
    settings_inputs(*FILTER_SETTINGS, "maps", "write_timeseries"),  # type: ignore[misc]
):
    pass


class _ComputeSubbandsOutputs(ResultOutputs):
    subband_files = traits.List(File(exists=True), desc="working files, one for each input")
    energy_table = file("energy.tsv")


class ComputeSubbands(_Step):
    """Decompose the signals, and write subband maps and band energies."""

    input_spec, output_spec = _ComputeSubbandsInputs, _ComputeSubbandsOutputs

    def produce(self, inputs: _ComputeSubbandsInputs, settings: Settings, folder: Path) -> Produced:
        signals = inputs.signals()
        decompositions = decompose_inputs(signals, load_frame(inputs.frame_file), settings)
        outputs = subband_outputs(signals, decompositions, settings)
        kept = [
            _save(decomposition.coefficients, folder / f"subbands{n}.npz")
            for n, decomposition in enumerate(decompositions)
        ]
        return self.write(outputs, signals, folder, energy_table="energy") | {"subband_files": kept}


def _save(bands: np.ndarray, path: Path) -> Path:
    return save_archive(path, "subbands", {"maps": bands.swapaxes(1, 2)}, pack=False)


def _load(path: str) -> np.ndarray:
    return map_array(path, "maps").swapaxes(1, 2)


class _ComputeLateralityInputs(_FilterInputs, settings_inputs(*FILTER_SETTINGS, "random_seed")):  # type: ignore[misc]
    subband_files = files("from ComputeSubbands", mandatory=True)


class _ComputeLateralityOutputs(ResultOutputs):
    laterality_table = file("laterality.tsv, if the data have two sides")


class ComputeLaterality(_Step):
    """Write each map's measures, and its laterality indices and images."""

    input_spec, output_spec = _ComputeLateralityInputs, _ComputeLateralityOutputs

    def produce(
        self, inputs: _ComputeLateralityInputs, settings: Settings, folder: Path
    ) -> Produced:
        signals, subbands = inputs.signals(), list(map(_load, inputs.subband_files))
        outputs = laterality_outputs(signals, subbands, load_frame(inputs.frame_file), settings)
        return self.write(outputs, signals, folder, laterality_table="laterality")


class _LockToEventsInputs(SignalInputs, PrefixInputs, settings_inputs("event_window")):  # type: ignore[misc]
    energy_table = file("from ComputeSubbands", mandatory=True)


class _LockToEventsOutputs(ResultOutputs):
    event_table = file("eventlocked.tsv, if any input has events")


class LockToEvents(_Step):
    """Average band energy around each trial type's onsets."""

    input_spec, output_spec = _LockToEventsInputs, _LockToEventsOutputs

    def produce(self, inputs: _LockToEventsInputs, settings: Settings, folder: Path) -> Produced:
        signals = inputs.signals()
        outputs = event_outputs(signals, read_tsv(inputs.energy_table), settings)
        return self.write(outputs, signals, folder, event_table="eventlocked")
