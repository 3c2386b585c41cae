"""Options that ``ngf`` and the BIDS App share."""

import argparse
import re
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from ..settings import Settings, flag_name

if TYPE_CHECKING:
    from ..workflows.running import Execution

_SETTING_GROUPS = {"bands": "frame design", "maps": "decomposition", "signal_type": "signals"}
_METAVARS = {
    "event_window": ("BEFORE", "AFTER"),
    "pet_window": ("START", "END"),
    "confound_columns": "COLUMN",
    "variable": "NAME",
    "band_edges": "MM",
}


def add_settings(parser: argparse.ArgumentParser) -> None:
    for setting in fields(Settings):
        if setting.name in _SETTING_GROUPS:
            group = parser.add_argument_group(_SETTING_GROUPS[setting.name])
        text, flag = setting.metadata["help"], dict(setting.metadata["flag"])
        if isinstance(setting.default, bool):
            flag["action"] = "store_true"
        elif setting.default is not None and "default" not in text:
            shown = setting.default if isinstance(setting.default, tuple) else [setting.default]
            text += f" (default: {' '.join(map(str, shown))})"
        if flag.get("nargs") == "+":
            flag["action"] = "extend"
        if "type" in flag:
            flag["metavar"] = _METAVARS.get(setting.name, "N" if flag["type"] is int else "X")
        group.add_argument(flag_name(setting.name), default=setting.default, help=text, **flag)
    group.add_argument(
        "--seeds",
        nargs="+",
        action="extend",
        default=[],
        metavar="LABELS",
        help=(
            "analyse the connectivity map of each parcel in a label image in the graph's space,"
            " or in one for each hemisphere"
        ),
    )
    group.add_argument(
        "--reference-region",
        metavar="MASK",
        help="divide PET by its mean in this mask, in the PET's space (SUVR); the BIDS App also"
        " takes the label of PETPrep's reference masks",
    )
    parser.add_argument(
        "--frame", metavar="FILE", help="apply this frame.json in place of designing one"
    )


def add_resources(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("resources")
    group.add_argument(
        "--nprocs",
        "--n-cpus",
        type=positive_int,
        metavar="N",
        help="CPUs to use in all (default: the job's)",
    )
    group.add_argument(
        "--omp-nthreads",
        type=positive_int,
        metavar="N",
        help="threads of each step (default: the CPUs, shared among the analyses)",
    )
    group.add_argument(
        "--mem",
        "--mem-mb",
        type=megabytes,
        metavar="SIZE",
        help="memory to use in all, in MB or as 8G (default: the job's)",
    )
    return group


def add_execution(parser: argparse.ArgumentParser, default_work_dir: str) -> None:
    group = add_resources(parser)
    group.add_argument(
        "-w",
        "--work-dir",
        metavar="DIR",
        help=f"keep intermediate results here, for quick reruns (default: {default_work_dir})",
    )
    group.add_argument(
        "--use-plugin", metavar="FILE", help="a YAML file with a Nipype plugin and its plugin_args"
    )
    group.add_argument(
        "--write-graph", action="store_true", help="write the workflow as a Graphviz .dot file"
    )
    group.add_argument(
        "--stop-on-first-crash", action="store_true", help="do not go on after a failure"
    )


def add_midline(parser: Any, automatic: str) -> None:
    parser.add_argument(
        "--midline",
        type=number_or("auto", "mask"),
        default="auto",
        metavar="X",
        help=(
            "the world x between left and right voxels; mask for the plane between FreeSurfer's"
            f" labels, else through the mask's centre (default: auto, which is {automatic})"
        ),
    )


def add_fibre_options(parser: Any) -> None:
    parser.add_argument(
        "--neighbors",
        type=int,
        choices=(26, 98),
        default=98,
        help="neighbours of a white-matter voxel (default: 98)",
    )
    parser.add_argument(
        "--alpha",
        type=number_or("auto"),
        default="auto",
        metavar="A",
        help=(
            "how well fibres must align for a strong edge: auto, or between 0 and 1 (default: auto)"
        ),
    )
    parser.add_argument(
        "--split-hemispheres", action="store_true", help="cut the white-matter graph at the midline"
    )


def settings_from(args: argparse.Namespace) -> Settings:
    return Settings(**{setting.name: getattr(args, setting.name) for setting in fields(Settings)})


def execution_from(args: argparse.Namespace) -> "Execution":
    from ..workflows.running import Execution

    return Execution(
        args.nprocs,
        args.omp_nthreads,
        args.mem,
        args.use_plugin,
        args.write_graph,
        args.stop_on_first_crash,
        progress=True,
    )


def positive_int(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def megabytes(text: str) -> float:
    found = re.fullmatch(r"(\d+\.?\d*)\s*([MGT]?)I?B?", text.upper())
    if not found or not float(found[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 4000, 4000M or 4G")
    return float(found[1]) * {"G": 2**10, "T": 2**20}.get(found[2], 1)


def number_or(*words: str) -> Any:
    def number(text: str) -> float | str:
        return text if text in words else float(text)

    return number
