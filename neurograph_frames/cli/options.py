"""Options that ``ngf`` and the BIDS App share."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

from ..graphs.kinds import Flags, flag, list_flag, switch
from ..model.options import NORMALIZATIONS, Model
from ..parameters import described
from ..resources import Execution
from ..settings import SETTING_NAMES, Settings, flag_name, resolve_settings

Options = argparse._ActionsContainer
"""A parser, or a group of its arguments."""

_SETTING_GROUPS = {"bands": "frame design", "maps": "decomposition", "signal_type": "signals"}
_METAVARS = {
    "event_window": ("BEFORE", "AFTER"),
    "pet_window": ("START", "END"),
    "confound_columns": "COLUMN",
    "variable": "NAME",
    "band_edges": "MM",
}


def add_flags(parser: Options, flags: Flags) -> None:
    for name, details in flags.items():
        parser.add_argument(*name.split(), **details)


def typed_arguments(parser: argparse.ArgumentParser, argv: Sequence[str] | None) -> dict[str, Any]:
    """Parse only what was typed, so that a flag at its default differs from one left out."""
    names = vars(parser.parse_args(argv))
    # A list must start as None to be extended, and --missing-value none is typed as None.
    unset = dict.fromkeys(names) | {"missing_value": ...}
    typed = parser.parse_args(argv, argparse.Namespace(**unset))
    return {name: value for name, value in vars(typed).items() if value is not unset[name]}


def add_setting(parser: Options, name: str) -> None:
    setting = Settings.__dataclass_fields__[name]
    text, keywords = described(Settings)[name], dict(setting.metadata["flag"])
    if isinstance(setting.default, bool):
        keywords["action"] = "store_true"
    elif keywords.pop("is_yes_or_no", False):
        keywords["action"] = argparse.BooleanOptionalAction
    elif setting.default is not None and "default" not in text:
        shown = setting.default if isinstance(setting.default, tuple) else [setting.default]
        text += f" (default: {' '.join(map(str, shown))})"
    if keywords.get("nargs") == "+":
        keywords["action"] = "extend"
    if "type" in keywords:
        keywords["metavar"] = _METAVARS.get(name, "N" if keywords["type"] is int else "X")
    parser.add_argument(flag_name(name), default=setting.default, help=text, **keywords)


def add_settings(parser: argparse.ArgumentParser) -> None:
    for name in SETTING_NAMES:
        if name in _SETTING_GROUPS:
            group = parser.add_argument_group(_SETTING_GROUPS[name])
        add_setting(group, name)
    seeds = (
        "analyse the connectivity map of each parcel in a label image in the graph's space, or in"
        " one for each hemisphere"
    )
    region = (
        "divide PET by its mean in this mask, in the PET's space (SUVR); the BIDS App also takes"
        " the label of PETPrep's reference masks"
    )
    add_flags(
        group, {"--seeds": list_flag("LABELS", seeds), "--reference-region": flag("MASK", region)}
    )
    flatmap = "a folder with SUIT's FLAT, PIAL and WHITE surfaces, to draw the cerebellum on"
    frame = "apply this frame.json in place of designing one"
    add_flags(parser, {"--flatmap": flag("DIR", flatmap), "--frame": flag("FILE", frame)})


def add_resources(parser: argparse.ArgumentParser) -> Options:
    flags = {
        "--nprocs --n-cpus": count_flag("CPUs to use in all (default: the job's)"),
        "--omp-nthreads": count_flag(
            "threads of each step (default: the CPUs, shared among the analyses)"
        ),
        "--mem --mem-mb": flag(
            "SIZE", "memory to use in all, in MB or as 8G (default: the job's)", type=megabytes
        ),
    }
    add_flags(group := parser.add_argument_group("resources"), flags)
    return group


def add_execution(parser: argparse.ArgumentParser, default_work_dir: str) -> None:
    work = (
        f"keep Nipype's steps in a folder in here, for quick reruns (default: {default_work_dir})"
    )
    flags = {
        "-w --work-dir": flag("DIR", work),
        "--use-plugin": flag("FILE", "a YAML file with a Nipype plugin and its plugin_args"),
        "--write-graph": switch("write the workflow as a Graphviz .dot file"),
        "--stop-on-first-crash": switch("do not go on after a failure"),
    }
    add_flags(add_resources(parser), flags)


def model_flags() -> Flags:
    about = described(Model)
    regions = (
        "also measure each region of a label image, or of one for each hemisphere; or lobules, for"
        " those of a template cerebellum"
    )
    return {
        "--group-by": flag("COLUMN", about["group_by"]),
        "--controls": flag("VALUE", about["controls"]),
        "--predictors": list_flag("COLUMN", about["predictors"]),
        "--covariates": list_flag("COLUMN", about["covariates"]),
        "--within": flag("NAME", about["within"]),
        "--regions": list_flag("LABELS", regions),
        "--blocks": flag("COLUMN", about["blocks"]),
        "--repeats": flag("NAME", about["repeats"]),
        "--interactions": switch(about["interactions"]),
        "--measures": list_flag("NAME", about["measures"]),
        "--means": switch(about["means"]),
        "--flip-by": flag("COLUMN=VALUE", about["flip_by"]),
        "--normalize": flag(None, about["normalize"], choices=NORMALIZATIONS),
        "--permutations": count_flag(
            f"{about['permutations']} (default: {Model.permutations})", Model.permutations
        ),
    }


def count_flag(text: str, default: int | None = None) -> dict[str, Any]:
    return flag("N", text, type=positive_int, default=default)


def settings_from(args: argparse.Namespace) -> Settings:
    options = {name: value for name, value in vars(args).items() if name in SETTING_NAMES}
    return resolve_settings(None, options)


def execution_from(args: argparse.Namespace) -> Execution:
    return Execution(
        nprocs=args.nprocs,
        omp_nthreads=args.omp_nthreads,
        mem_mb=args.mem,
        work_dir=args.work_dir,
        plugin_file=args.use_plugin,
        write_graph=args.write_graph,
        stop_on_first_crash=args.stop_on_first_crash,
        chunk_size=vars(args).get("chunk_size"),
    )


def positive_int(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def megabytes(text: str) -> float:
    match = re.fullmatch(r"(\d+\.?\d*)\s*([MGT]?)I?B?", text.upper())
    if not match or not float(match[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 4000, 4000M or 4G")
    return float(match[1]) * {"G": 2**10, "T": 2**20}.get(match[2], 1)
