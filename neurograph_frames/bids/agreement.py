"""Checks that a cohort's participants were analysed alike, and as the group level was told."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from ..graphs.kinds import GRAPH_KINDS
from ..io.frames import frame_content, load_frame
from ..io.text import read_json
from ..results.record import RECORD_NAME, Record
from ..settings import DESIGN_SETTINGS, Settings, flag_name

_GROUP_SETTINGS = (*DESIGN_SETTINGS, "tolerance", "max_order", "random_seed", "event_window")
_WITHOUT_EFFECT = ("maps", "write_timeseries")
_FILE_OPTIONS = ("seeds", "events", "confounds", "reference_region", "cerebellum_mask")
_OPTIONS = {"func": ("seeds", "events", "confounds"), "pet": ("reference_region",)}


def options_in_effect(values: Mapping[str, Any], kind: str, datatype: str) -> dict[str, Any]:
    """The App's options, other than ``Settings``, that bear on an analysis. Files go by name."""
    names = [
        n for n in (*GRAPH_KINDS[kind].app_options, *_OPTIONS.get(datatype, ())) if n in values
    ]
    return {
        name: _file_names(values[name]) if name in _FILE_OPTIONS else values[name] for name in names
    }


def cohort_frame(records: Sequence[Record], command_line: Mapping[str, Any]) -> Path | None:
    """Find the frame that every participant was given, unless other bands are asked for now."""
    files = [record.path("frame.json") for record in records]
    supplied = [file for file in files if not read_json(file)["designed_here"]]
    if not supplied or command_line.keys() & DESIGN_SETTINGS:
        return None
    if supplied == files and len({repr(frame_content(load_frame(f))) for f in files}) == 1:
        return files[0]
    warn(
        "The participants were not all given the same --frame, so the cohort's bands were designed"
        " anew. Give --frame to the group level to choose them."
    )
    return None


def cohort_settings(
    records: Sequence[Record], command_line: Mapping[str, Any], has_frame: bool
) -> Settings:
    """The participants' settings, with those of the frame as given on the command line."""
    first = Settings(**records[0].settings)
    typed = {name: command_line[name] for name in asdict(first) if name in command_line}
    is_fixed = first.band_edges or "band_edges" in typed
    if has_frame or (is_fixed and typed.keys() & {"bands", "band_edges", "design"}):
        # Fixed and designed bands exclude each other, and the group level's choice holds.
        first = replace(
            first, bands=None, band_edges=None, design=None, noise_floor=None, energy_fraction=1.0
        )
    wanted = replace(first, **typed)
    for record in records:
        for name, value in asdict(Settings(**record.settings)).items():
            if name not in (*_GROUP_SETTINGS, *_WITHOUT_EFFECT):
                _require_same(record, flag_name(name), value, getattr(wanted, name))
    return replace(wanted, maps="coefficients", write_timeseries=False)


def check_alike(records: Sequence[Record], command_line: Mapping[str, Any]) -> list[str]:
    """Refuses what changes the measure. Returns warnings about what may be meant."""
    first = records[0]
    for record in records:
        options = record.context["options"]
        _require_same(record, "inputs of desc", _description(record), _description(first))
        for name, value in options_in_effect(
            command_line, record.graph["kind"], record.folder.name
        ).items():
            _require_same(record, flag_name(name), options[name], value)
        for name, value in first.context["options"].items():
            # Files may be each participant's own, but seed maps and SUVR are other signals.
            if name not in _FILE_OPTIONS or (
                name in ("seeds", "reference_region") and bool(value) != bool(options[name])
            ):
                _require_same(record, flag_name(name), options[name], value)
    messages = []
    traits = [_traits(record) for record in records]
    for name, value in traits[0].items():
        for record, other in zip(records, traits, strict=True):
            if other[name] != value:
                messages.append(
                    f"Participants differ in their {name} [sub-{first.context['entities']['sub']}"
                    f" has {value}, and sub-{record.context['entities']['sub']} has {other[name]}]."
                )
                break
    return messages


def _traits(record: Record) -> dict[str, str]:
    options = record.context["options"]
    files = {
        # A CIFTI file is its own mask, and names its run.
        "anatomy": [name for name in record.graph["sources"] if "_bold." not in name],
        "seeds": options.get("seeds"),
        "reference region": options.get("reference_region"),
    }
    cleaned = all(item["source"].get("confounds") for item in record.inputs)
    return {
        trait: re.sub(r"(sub|ses|run|acq)-[^_.]+_", "", ", ".join(names or ["no file"]))
        for trait, names in files.items()
    } | {"confounds": "a table for every run" if cleaned else "a run without a table"}


def _description(record: Record) -> str:
    return str(record.context["input_entities"].get("desc", "preproc"))


def _file_names(value: str | Sequence[str] | None) -> list[str]:
    return sorted(map(os.path.basename, [value] if isinstance(value, str) else value or ()))


def _require_same(record: Record, what: str, actual: Any, wanted: Any) -> None:
    def shown(value: Any) -> str:
        return " ".join(map(str, value if isinstance(value, list | tuple) else [value])) or "None"

    if actual != wanted:
        raise InputError(
            f"{record.prefix}{RECORD_NAME} was made with {what} {shown(actual)}, not"
            f" {shown(wanted)}. Run the participant level again, alike for everyone."
        )
