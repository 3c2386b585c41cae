"""Interfaces for the stages of an analysis."""

import hashlib
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from ..io.energies import load_energy
from ..io.names import sidecar_path
from ..settings import Settings
from ..signals.seeds import label_table_path
from ..signals.source import Source, sources_from_files
from ..stages.energy import measure_energy
from ..stages.events import lock_to_events
from ..stages.frame import make_frame
from ..stages.inputs import BUILDERS, build_graph, read_sources
from ..stages.laterality import compute_laterality
from ..stages.subbands import compute_subbands
from .base import Stage, StageInputs, StageOutputs, setting


class _GraphInputs(StageInputs):
    graph_file = File(exists=True, mandatory=True, desc="from BuildGraph or `ngf graph`")


class SignalInputs(_GraphInputs):
    signal_files = InputMultiObject(File(exists=True), mandatory=True, desc="from ReadSignals")


class _PolynomialInputs(StageInputs):
    tolerance = setting("tolerance")
    max_order = setting("max_order")


class PrefixInputs(StageInputs):
    prefix = traits.Str("", usedefault=True, desc="put before the names of tables")


class ResultOutputs(StageOutputs):
    out_files = traits.List(File(exists=True), desc="every result, with its sidecar")


class _BuildGraphInputs(StageInputs):
    kind = traits.Enum(*BUILDERS, mandatory=True, desc="the kind of graph")
    in_file = File(exists=True, desc="the builder's first argument: a mask, left surface or matrix")
    options = traits.Dict(
        usedefault=True,
        desc=(
            "arguments of voxel_graph, surface_graph, odf_graph or matrix_graph,"
            " paths as absolute strings"
        ),
    )


class _BuildGraphOutputs(StageOutputs):
    graph_file = File(exists=True, desc="the graph")


class BuildGraph(Stage):
    """Build a graph and save it."""

    input_spec, output_spec = _BuildGraphInputs, _BuildGraphOutputs

    def produce(self, settings: Settings, folder: Path) -> dict[str, Any]:
        first = [self.inputs.in_file] if self.inputs.in_file else []
        return {"graph_file": build_graph(self.inputs.kind, first, self.inputs.options, folder)}


class SourceInputs(_GraphInputs):
    sources = traits.List(
        traits.Dict, usedefault=True, desc="prepared inputs; used by our own commands"
    )

    def get_hashval(self, hash_method: str | None = None) -> tuple[Any, str]:
        """Sidecars and label tables are found beside the inputs, where Nipype does not look."""
        given = self.get_traitsfree()
        beside = [sidecar_path(file) for file in given.get("in_files", ())]
        for holder in given, *self.sources:
            beside += map(label_table_path, holder.get("seeds", ()))
        values, digest = super().get_hashval(hash_method)
        content = b"".join(file.read_bytes() for file in beside if file.is_file())
        return values, hashlib.sha256(digest.encode() + content).hexdigest()[: len(digest)]


class _ReadSignalsInputs(SourceInputs):
    in_files = InputMultiObject(File(exists=True), desc="images; hemispheres pair up by name")
    confounds = InputMultiObject(File(exists=True), desc="a table for each of in_files")
    events = InputMultiObject(
        File(exists=True), desc="a table for each of in_files, or one for all"
    )
    seeds = InputMultiObject(File(exists=True), desc="a parcellation, for seed maps of in_files")
    reference_region = File(exists=True, desc="a mask, for SUVR of in_files")
    confound_columns = setting("confound_columns")
    dummy_scans = setting("dummy_scans")
    exact = setting("exact")
    fd_threshold = setting("fd_threshold")
    high_pass = setting("high_pass")
    ignore_space = setting("ignore_space")
    low_pass = setting("low_pass")
    min_coverage = setting("min_coverage")
    missing_value = setting("missing_value")
    pet_window = setting("pet_window")
    precision = setting("precision")
    reference_labels = setting("reference_labels")
    signal_type = setting("signal_type")
    tr = setting("tr")
    variable = setting("variable")


class _ReadSignalsOutputs(StageOutputs):
    signal_files = traits.List(File(exists=True), desc="working files, one for each input")


class ReadSignals(Stage):
    """Read images onto a graph, clean them and set their means aside."""

    input_spec, output_spec = _ReadSignalsInputs, _ReadSignalsOutputs

    def produce(self, settings: Settings, folder: Path) -> dict[str, Any]:
        given = self.inputs
        sources = [Source(**source) for source in given.sources] or sources_from_files(
            given.in_files or (),
            given.confounds or (),
            given.events or (),
            given.seeds or (),
            given.reference_region,
        )
        return {"signal_files": read_sources(given.graph_file, sources, settings, folder)}


class _EstimateEnergyInputs(SignalInputs, _PolynomialInputs):
    frame_file = File(exists=True, desc="a frame that the moments must resolve")
    bands = setting("bands")
    design_volumes = setting("design_volumes")
    energy_fraction = setting("energy_fraction")
    exact = setting("exact")
    precision = setting("precision")
    random_seed = setting("random_seed")


class _EstimateEnergyOutputs(StageOutputs):
    moments_file = File(exists=True, desc="for DesignFrame or load_energy")


class EstimateEnergy(Stage):
    """Measure where the signals' energy lies in the spectrum."""

    input_spec, output_spec = _EstimateEnergyInputs, _EstimateEnergyOutputs

    def produce(self, settings: Settings, folder: Path) -> dict[str, Any]:
        given = self.inputs
        return {
            "moments_file": measure_energy(
                given.graph_file, given.signal_files, given.frame_file or None, settings, folder
            )
        }


class _DesignFrameInputs(_PolynomialInputs, PrefixInputs):
    moments_file = File(exists=True, mandatory=True, desc="from EstimateEnergy")
    graph_file = File(exists=True, desc="the graph, whose kind sets the default design")
    frame_file = File(exists=True, desc="a frame to measure, in place of designing one")
    bands = setting("bands")
    design = setting("design")
    energy_fraction = setting("energy_fraction")
    merge_lowest = setting("merge_lowest")
    merge_top = setting("merge_top")
    noise_floor = setting("noise_floor")


class _DesignFrameOutputs(ResultOutputs):
    frame_file = File(exists=True, desc="frame.json")
    bands_table = File(exists=True, desc="bands.tsv")


class DesignFrame(Stage):
    """Design a frame for the measured energy."""

    input_spec, output_spec = _DesignFrameInputs, _DesignFrameOutputs

    def produce(self, settings: Settings, folder: Path) -> dict[str, Any]:
        given = self.inputs
        files = make_frame(
            given.graph_file or None,
            load_energy(given.moments_file),
            given.frame_file or None,
            settings,
            given.prefix,
            folder,
        )
        return {"frame_file": files[0], "bands_table": files[1], "out_files": files}


class _FilterInputs(SignalInputs, _PolynomialInputs, PrefixInputs):
    frame_file = File(exists=True, mandatory=True, desc="from DesignFrame")


class _ComputeSubbandsInputs(_FilterInputs):
    write_images = traits.Bool(
        True, usedefault=True, desc="write the subband maps, not only their energy"
    )
    maps = setting("maps")
    precision = setting("precision")
    write_timeseries = setting("write_timeseries")


class _ComputeSubbandsOutputs(ResultOutputs):
    subband_files = traits.List(File(exists=True), desc="working files, one for each input")
    energy_table = File(exists=True, desc="energy.tsv")


class ComputeSubbands(Stage):
    """Decompose the signals, and write subband maps and band energies."""

    input_spec, output_spec = _ComputeSubbandsInputs, _ComputeSubbandsOutputs

    def produce(self, settings: Settings, folder: Path) -> dict[str, Any]:
        given = self.inputs
        subbands, files = compute_subbands(
            given.graph_file,
            given.signal_files,
            given.frame_file,
            settings,
            given.prefix,
            folder,
            given.write_images,
        )
        return {"subband_files": subbands, "energy_table": files[0], "out_files": files}


class _ComputeLateralityInputs(_FilterInputs):
    subband_files = InputMultiObject(File(exists=True), mandatory=True, desc="from ComputeSubbands")
    random_seed = setting("random_seed")


class _ComputeLateralityOutputs(ResultOutputs):
    laterality_table = File(exists=True, desc="laterality.tsv, if the data have two sides")


class ComputeLaterality(Stage):
    """Write laterality indices, p-values and images."""

    input_spec, output_spec = _ComputeLateralityInputs, _ComputeLateralityOutputs

    def produce(self, settings: Settings, folder: Path) -> dict[str, Any]:
        given = self.inputs
        files = compute_laterality(
            given.graph_file,
            given.signal_files,
            given.subband_files,
            given.frame_file,
            settings,
            given.prefix,
            folder,
        )
        return {"out_files": files} | ({"laterality_table": files[0]} if files else {})


class _LockToEventsInputs(SignalInputs, PrefixInputs):
    energy_table = File(exists=True, mandatory=True, desc="from ComputeSubbands")
    event_window = setting("event_window")


class _LockToEventsOutputs(ResultOutputs):
    event_table = File(exists=True, desc="eventlocked.tsv, if any input has events")


class LockToEvents(Stage):
    """Average band energy around each trial type's onsets."""

    input_spec, output_spec = _LockToEventsInputs, _LockToEventsOutputs

    def produce(self, settings: Settings, folder: Path) -> dict[str, Any]:
        given = self.inputs
        files = lock_to_events(
            given.graph_file, given.signal_files, given.energy_table, settings, given.prefix, folder
        )
        return {"out_files": files} | ({"event_table": files[0]} if files else {})
