"""One analysis: from sources on a graph to subband maps, energies and laterality."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from ..errors import held_warnings, warn
from ..graphs.graph import Graph
from ..io.images.image import Volumes
from ..io.links import place_digest, without_paths
from ..io.names import band_name
from ..io.scratch import Scratch
from ..measures.band_measures import measure_by_both_mirrors
from ..measures.bands import design_bands
from ..measures.decomposition import Subbands, compare_sides, decompose_inputs
from ..measures.ensemble import ensemble_energy
from ..measures.events import event_tables
from ..measures.laterality import NO_MIRROR, laterality_columns, laterality_image, source_table
from ..measures.levels import conventional_index, has_both_signs
from ..measures.seed_pairs import network_table, with_seed_pairs
from ..measures.sides import ratio
from ..progress import progress
from ..resources import serial_blas
from ..results.record import Record
from ..results.result import BandImage, Outputs, Result, new_record
from ..settings import Settings, check_given_frame
from ..signals.fingerprint import fingerprint
from ..signals.reading import read_sources
from ..signals.reflection import with_reflections
from ..signals.signals import Signals, in_input_order
from ..signals.source import Source
from ..spectral.frame import Frame


def analyze_sources(
    graph: Graph, sources: Sequence[Source], settings: Settings, frame: Frame | None = None
) -> Result:
    """Take every step of an analysis. The result holds the warnings; none is shown."""
    check_given_frame(frame, settings)
    with held_warnings() as messages, serial_blas():
        inputs = with_reflections(read_sources(graph, sources, settings), settings)
        energy = ensemble_energy(inputs, settings, frame)
        bands = design_bands(graph, energy, settings, frame)
        subbands = decompose_inputs(inputs, bands.frame, settings)
        outputs = subband_outputs(inputs, subbands, settings)
        known = [split.coefficients for split in subbands]
        outputs |= laterality_outputs(inputs, known, bands.frame, settings)
        outputs |= event_outputs(inputs, outputs.tables["energy"], settings)
    record = analysis_record(inputs, settings, messages, {})
    return Result(record, graph, bands, energy, outputs)


def analysis_record(
    inputs: Sequence[Signals],
    settings: Settings,
    warnings: Sequence[str],
    context: dict[str, Any],
    prefix: str = "",
) -> Record:
    """Describe an analysis. Files go by name, or by their place in the context's ``datasets``."""
    if roots := context.get("datasets", {}):
        context = context | {"datasets": {name: place_digest(root) for name, root in roots.items()}}
    listed = [
        {
            "source": {k: without_paths(v, roots) for k, v in signals.source.as_dict().items()},
            "details": signals.details,
            "fingerprint": fingerprint(signals.whole_graph, signals.source, settings.variable),
        }
        for signals in inputs
    ]
    return new_record(inputs[0].whole_graph, settings, listed, warnings, context, prefix)


def subband_outputs(
    inputs: Sequence[Signals], subbands: Sequence[Subbands], settings: Settings
) -> Outputs:
    """Make each input's band images, and ``energy.tsv``."""
    tables, images = [], dict[str, BandImage]()
    for signals, split in zip(inputs, subbands, strict=True):
        n_signals, n_bands = split.energy.shape
        columns = {
            "source": signals.source.stem,
            "volume": np.repeat(signals.volumes, n_bands),
            "band": np.tile(np.arange(1, n_bands + 1), n_signals),
            "energy": split.energy.ravel(),
            "fraction": ratio(split.energy, split.energy.sum(axis=1, keepdims=True)).ravel(),
            "mean_energy": split.energy.ravel() / signals.graph.mass.sum(),
        }
        tables.append(pd.DataFrame(columns))
        for band in range(n_bands + 1):
            what = f"Band {band} ({settings.maps})" if band else "Band 0, the removed means"
            facts = {"Units": signals.details["units"] or "those of the input"}
            if split.rms is not None:
                rms = Volumes(split.rms[band, None], 1)
                images |= _image(signals, band, "map", rms, f"{what}: RMS over time.", facts)
            if split.images is not None:
                suffix = "timeseries" if signals.is_series else "map"
                facts = facts | {"RepetitionTime": signals.details["tr"]}
                volumes = in_input_order(signals, split.images[band])
                images |= _image(signals, band, suffix, volumes, f"{what}.", facts)
    return Outputs({"energy": pd.concat(tables, ignore_index=True)}, images)


def laterality_outputs(
    inputs: Sequence[Signals], known: Sequence[np.ndarray], frame: Frame, settings: Settings
) -> Outputs:
    """Take each map's measures; and where it has two sides, its laterality table and images."""
    with progress("Comparing the sides", sum(len(signals.rows) for signals in inputs)):
        return _laterality_outputs(inputs, known, frame, settings)


def _laterality_outputs(
    inputs: Sequence[Signals], known: Sequence[np.ndarray], frame: Frame, settings: Settings
) -> Outputs:
    whole, scratch = inputs[0].whole_graph, Scratch()
    measures, tables, images = [], [], dict[str, BandImage]()
    # The template's own lopsided parts are no missing data, and show as 0.
    lacks_mirror = np.diff(whole.anatomy.mirror.matrix.indptr) == 0
    runs = [signals.seed_run for signals in inputs]
    compared = with_seed_pairs(compare_sides(inputs, frame, settings, known), runs, frame, settings)
    for index, comparisons in groupby(compared, lambda comparison: comparison.input_index):
        signals, rows, maps = inputs[index], [], []
        volumes = [np.nan] if signals.is_series else signals.volumes.tolist()
        for volume, comparison in zip(volumes, comparisons, strict=True):
            labels = {"source": signals.source.stem, "volume": volume}
            values = {
                name: by_region[0]
                for name, by_region in measure_by_both_mirrors(comparison).items()
            }
            measures.append(pd.DataFrame(labels | {"band": np.arange(frame.n_bands) + 1} | values))
            if comparison.sides is not None:
                rows.append(laterality_columns(comparison))
            if comparison.sides is not None and comparison.sides.is_corrected:
                image = np.where(lacks_mirror, 0, laterality_image(comparison))
                maps.append(scratch.keep(image[:, signals.covered]))
        if rows:
            tables.append(source_table(signals, rows))
            images |= _laterality_images(signals, maps, tables[-1])
        elif whole.sides.any():
            warn(
                f"There is no laterality for {signals.source.stem}: too few places have data on"
                " both sides."
            )
    made = {"measures": pd.concat(measures, ignore_index=True)}
    if indices := [row for signals in inputs for row in _conventional_indices(signals)]:
        made["levels"] = pd.DataFrame(indices, columns=["source", "volume", "conventional_li"])
    if tables:
        if not whole.anatomy.mirror.is_valid:
            warn(NO_MIRROR)
        table = made["laterality"] = pd.concat(tables, ignore_index=True)
        if "p" in table:
            made["networks"] = network_table(table)
    return Outputs(made, images)


def _conventional_indices(signals: Signals) -> Iterator[tuple[str, int, float]]:
    """The index counts values above thresholds, which means nothing for a map on a baseline."""
    graph = signals.whole_graph
    if signals.details["signal_type"] != "maps" or not graph.anatomy.mirror.is_valid:
        return
    for number, volume in enumerate(signals.volumes.tolist()):
        versions = np.full((1 + (signals.reflection is not None), graph.n_vertices), np.nan)
        means = signals.graph.mean_maps(signals.mean_amounts[..., [number]])[:, 0]
        versions[0, signals.covered] = values = signals.rows[number] + means
        if signals.reflection is not None:
            versions[1, signals.covered] = signals.reflection[number]
        if has_both_signs((values < 0).mean()):
            yield signals.source.stem, volume, conventional_index(graph, versions)


def event_outputs(inputs: Sequence[Signals], energy: pd.DataFrame, settings: Settings) -> Outputs:
    """Average the band energy of ``energy.tsv`` around the onsets, where inputs have events."""
    tables = []
    for signals in inputs:
        if signals.source.events is not None:
            rows = energy[energy["source"] == signals.source.stem]
            by_volume = rows.pivot(index="volume", columns="band", values="energy").to_numpy()
            tables += event_tables(signals, by_volume, settings.event_window)
    return Outputs({"eventlocked": pd.concat(tables, ignore_index=True)} if tables else {})


def _image(
    signals: Signals,
    band: int,
    suffix: str,
    volumes: Volumes,
    description: str,
    facts: Mapping[str, object],
) -> dict[str, BandImage]:
    cited, sidecar = signals.source.citations, {"Band": band, **facts}
    image = BandImage(signals.placement, signals.covered, volumes, description, cited, sidecar)
    return {band_name(signals.source.stem, band, suffix): image}


def _laterality_images(
    signals: Signals, maps: Iterable[np.ndarray], table: pd.DataFrame
) -> dict[str, BandImage]:
    images: dict[str, BandImage] = {}
    for band, values in enumerate(zip(*maps, strict=True), 1):
        volumes = Volumes(values, 1) if signals.is_series else in_input_order(signals, values)
        text = (
            f"Band {band}: (c² − mirrored c²) / (E_left + E_right). Positive where a place has more"
            " energy than its mirror image; the mean over the left side is about LI."
        )
        images |= _image(signals, band, "laterality", volumes, text, {"Units": "1"})
        if signals.parcels is not None:
            painted = np.append(table["li"][table["band"] == band], 0)[signals.parcels.membership]
            text = f"Band {band}: each seed pair's LI, on the seed's parcel. Positive is leftward."
            images |= _image(signals, band, "seedli", Volumes([painted], 1), text, {"Units": "1"})
    return images
