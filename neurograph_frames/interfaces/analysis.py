"""Interfaces for the stages of an analysis."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from ..graphs.kinds import GRAPH_KINDS
from ..io.energies import load_energy
from ..io.names import sidecar_path
from ..settings import Settings
from ..signals.inputs import sources_from_files
from ..signals.seeds import label_table_path
from ..signals.source import Source
from ..stages.energy import measure_energy
from ..stages.events import lock_to_events
from ..stages.frame import make_frame
from ..stages.inputs import build_graph, read_sources
from ..stages.laterality import compute_laterality
from ..stages.subbands import compute_subbands
from .base import Stage, StageInputs, StageOutputs, settings_inputs


class _GraphInputs(StageInputs):
    graph_file = File(exists=True, mandatory=True, desc="from BuildGraph or `ngf graph`")


class SignalInputs(_GraphInputs):
    signal_files = InputMultiObject(File(exists=True), mandatory=True, desc="from ReadSignals")


class PrefixInputs(StageInputs):
    prefix = traits.Str("", usedefault=True, desc="put before the names of tables")


class ResultOutputs(StageOutputs):
    out_files = traits.List(File(exists=True), desc="every result, with its sidecar")


class _BuildGraphInputs(StageInputs):
    kind = traits.Enum(*GRAPH_KINDS, mandatory=True, desc="the kind of graph")
    in_file = File(exists=True, desc="the builder's first argument: a mask, left surface or matrix")
    options = traits.Dict(
        usedefault=True,
        desc=("arguments of the builder, such as voxel_graph, paths as absolute strings"),
    )
    spheres_are_optional = traits.Bool(
        False, usedefault=True, desc="go on with a warning if the mirror spheres do not fit"
    )


class _BuildGraphOutputs(StageOutputs):
    graph_file = File(exists=True, desc="the graph")


class BuildGraph(Stage):
    """Build a graph and save it."""

    input_spec, output_spec = _BuildGraphInputs, _BuildGraphOutputs

    def produce(self, settings: Settings, folder: Path) -> Any:
        first = [self.inputs.in_file] if self.inputs.in_file else []
        given = self.inputs
        return build_graph(given.kind, first, given.options, given.spheres_are_optional, folder)


class SourceInputs(_GraphInputs):
    sources = traits.List(
        traits.Dict, usedefault=True, desc="prepared inputs; used by our own commands"
    )

    def unseen_files(self) -> list[Path]:
        given = self.get_traitsfree()
        seeds = [file for holder in (given, *self.sources) for file in holder.get("seeds", ())]
        return [*map(sidecar_path, given.get("in_files", ())), *map(label_table_path, seeds)]


class CompanionInputs(StageInputs):
    confounds = InputMultiObject(File(exists=True), desc="a table for each of in_files")
    events = InputMultiObject(
        File(exists=True), desc="a table for each of in_files, or one for all"
    )
    seeds = InputMultiObject(File(exists=True), desc="a parcellation, for seed maps of in_files")
    reference_region = File(exists=True, desc="a mask, for SUVR of in_files")

    def companions(self) -> dict[str, Any]:
        lists = {name: getattr(self, name) or () for name in ("confounds", "events", "seeds")}
        return lists | {"reference_region": self.reference_region or None}


class _ReadSignalsInputs(SourceInputs, CompanionInputs, settings_inputs(read_sources)):  # type: ignore[misc]
    in_files = InputMultiObject(File(exists=True), desc="images; hemispheres pair up by name")


class _ReadSignalsOutputs(StageOutputs):
    signal_files = traits.List(File(exists=True), desc="working files, one for each input")


class ReadSignals(Stage):
    """Read images onto a graph, clean them and set their means aside."""

    input_spec, output_spec = _ReadSignalsInputs, _ReadSignalsOutputs

    def produce(self, settings: Settings, folder: Path) -> Any:
        given = self.inputs
        sources = [Source(**source) for source in given.sources] or sources_from_files(
            given.in_files or (), **given.companions()
        )
        return read_sources(given.graph_file, sources, settings, folder)


class _EstimateEnergyInputs(SignalInputs, settings_inputs(measure_energy)):  # type: ignore[misc]
    frame_file = File(exists=True, desc="a frame that the moments must resolve")


class _EstimateEnergyOutputs(StageOutputs):
    moments_file = File(exists=True, desc="for DesignFrame or load_energy")


class EstimateEnergy(Stage):
    """Measure where the signals' energy lies in the spectrum."""

    input_spec, output_spec = _EstimateEnergyInputs, _EstimateEnergyOutputs

    def produce(self, settings: Settings, folder: Path) -> Any:
        given = self.inputs
        return measure_energy(
            given.graph_file, given.signal_files, given.frame_file or None, settings, folder
        )


class _DesignFrameInputs(PrefixInputs, settings_inputs(make_frame)):  # type: ignore[misc]
    moments_file = File(exists=True, mandatory=True, desc="from EstimateEnergy")
    graph_file = File(exists=True, desc="the graph, whose kind sets the default design")
    frame_file = File(exists=True, desc="a frame to measure, in place of designing one")


class _DesignFrameOutputs(ResultOutputs):
    frame_file = File(exists=True, desc="frame.json")
    bands_table = File(exists=True, desc="bands.tsv")


class DesignFrame(Stage):
    """Design a frame for the measured energy."""

    input_spec, output_spec = _DesignFrameInputs, _DesignFrameOutputs

    def produce(self, settings: Settings, folder: Path) -> Any:
        given = self.inputs
        return make_frame(
            given.graph_file or None,
            load_energy(given.moments_file),
            given.frame_file or None,
            settings,
            given.prefix,
            folder,
        )


class _FilterInputs(SignalInputs, PrefixInputs):
    frame_file = File(exists=True, mandatory=True, desc="from DesignFrame")


class _ComputeSubbandsInputs(_FilterInputs, settings_inputs(compute_subbands)):  # type: ignore[misc]
    write_images = traits.Bool(
        True, usedefault=True, desc="write the subband maps, not only their energy"
    )


class _ComputeSubbandsOutputs(ResultOutputs):
    subband_files = traits.List(File(exists=True), desc="working files, one for each input")
    energy_table = File(exists=True, desc="energy.tsv")


class ComputeSubbands(Stage):
    """Decompose the signals, and write subband maps and band energies."""

    input_spec, output_spec = _ComputeSubbandsInputs, _ComputeSubbandsOutputs

    def produce(self, settings: Settings, folder: Path) -> Any:
        given = self.inputs
        return compute_subbands(
            given.graph_file,
            given.signal_files,
            given.frame_file,
            settings,
            given.prefix,
            folder,
            given.write_images,
        )


class _ComputeLateralityInputs(_FilterInputs, settings_inputs(compute_laterality)):  # type: ignore[misc]
    subband_files = InputMultiObject(File(exists=True), mandatory=True, desc="from ComputeSubbands")


class _ComputeLateralityOutputs(ResultOutputs):
    laterality_table = File(exists=True, desc="laterality.tsv, if the data have two sides")


class ComputeLaterality(Stage):
    """Write laterality indices, p-values and images."""

    input_spec, output_spec = _ComputeLateralityInputs, _ComputeLateralityOutputs

    def produce(self, settings: Settings, folder: Path) -> Any:
        given = self.inputs
        return compute_laterality(
            given.graph_file,
            given.signal_files,
            given.subband_files,
            given.frame_file,
            settings,
            given.prefix,
            folder,
        )


class _LockToEventsInputs(SignalInputs, PrefixInputs, settings_inputs(lock_to_events)):  # type: ignore[misc]
    energy_table = File(exists=True, mandatory=True, desc="from ComputeSubbands")


class _LockToEventsOutputs(ResultOutputs):
    event_table = File(exists=True, desc="eventlocked.tsv, if any input has events")


class LockToEvents(Stage):
    """Average band energy around each trial type's onsets."""

    input_spec, output_spec = _LockToEventsInputs, _LockToEventsOutputs

    def produce(self, settings: Settings, folder: Path) -> Any:
        given = self.inputs
        return lock_to_events(
            given.graph_file, given.signal_files, given.energy_table, settings, given.prefix, folder
        )
