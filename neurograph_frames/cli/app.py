"""The BIDS App's arguments."""

import argparse
from collections.abc import Sequence
from operator import methodcaller

from .._version import __version__
from .console import run_command
from .group_options import add_flatmap, add_model, model_from
from .options import (
    add_execution,
    add_fibre_options,
    add_midline,
    add_settings,
    execution_from,
    settings_from,
)


def main(argv: Sequence[str] | None = None) -> int:
    parser = build_parser()
    args = parser.parse_args(argv)
    # The group level must tell an option that was typed at its default from one left out.
    typed = parser.parse_args(argv, argparse.Namespace(**dict.fromkeys(vars(args))))
    args.given = {name: value for name, value in vars(typed).items() if value is not None}

    def run() -> int:
        from ..workflows.app import AppOptions, run_group_level, run_participant_level

        own = {name: getattr(args, name) for name in AppOptions.plain_names()}
        options = AppOptions(settings_from(args), execution_from(args), model_from(args), **own)
        return (run_group_level if args.analysis_level == "group" else run_participant_level)(
            options
        )

    return run_command(run)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="neurograph-frames",
        description=(
            "Graph subbands and laterality from the outputs of fMRIPrep, PETPrep, QSIRecon, XCP-D,"
            " sMRIPrep and first-level models."
        ),
    )
    parser.add_argument(
        "bids_dir", metavar="DERIVATIVES", help="the output folder of fMRIPrep or PETPrep"
    )
    parser.add_argument("output_dir", metavar="OUT", help="the folder for our results")
    parser.add_argument(
        "analysis_level",
        choices=("participant", "group"),
        help="group needs the participants' results in OUT",
    )
    parser.add_argument("--version", action="version", version=f"neurograph-frames {__version__}")
    parser.add_argument(
        "--dry-run", action="store_true", help="show what would be used, and write nothing"
    )
    parser.add_argument(
        "--reports-only", action="store_true", help="draw the reports again from the results in OUT"
    )

    inputs = parser.add_argument_group("inputs")
    for flags, prefix, text in (
        (["--participant-label", "--participant_label"], "sub-", "participants"),
        (["--session-label", "--session-id"], "ses-", "sessions"),
        (["-t", "--task-id"], "task-", "tasks"),
    ):
        inputs.add_argument(
            *flags,
            nargs="+",
            action="extend",
            default=[],
            type=methodcaller("removeprefix", prefix),
            metavar="LABEL",
            help=f"only these {text}",
        )
    inputs.add_argument(
        "--space",
        nargs="+",
        action="extend",
        default=[],
        metavar="SPACE",
        help="analyse each of these spaces (default: the best one for each graph)",
    )
    inputs.add_argument(
        "--bids-filter-file",
        metavar="FILE",
        help="JSON with PyBIDS filters under bold, pet, fod, statmap or thickness",
    )
    inputs.add_argument(
        "-d",
        "--derivatives",
        "--datasets",
        nargs="+",
        action="extend",
        default=[],
        metavar="PATH",
        help="more datasets, as PATH or NAME=PATH: the raw data, QSIPrep, QSIRecon, sMRIPrep",
    )
    inputs.add_argument(
        "--events",
        nargs="?",
        metavar="TSV",
        help="one events table for every run (default: each run's own)",
    )
    inputs.add_argument(
        "--confounds",
        nargs="?",
        metavar="TSV",
        help="one confounds table for every run (default: each run's own)",
    )

    graphs = parser.add_argument_group("graphs")
    graphs.add_argument(
        "--graph",
        nargs="+",
        action="extend",
        choices=("cerebellum", "cortex", "whitematter", "ribbon"),
        help="the graphs to use (default: all that the data allow, but for ribbon)",
    )
    graphs.add_argument(
        "--cerebellum-mask",
        metavar="MASK",
        help="a mask, probability map or label image, in place of the participant's own",
    )
    graphs.add_argument(
        "--cerebellum-labels",
        nargs="+",
        action="extend",
        type=int,
        metavar="N",
        help="the labels to take from that image",
    )
    add_midline(graphs, "mask in a participant's own spaces, else x = 0")
    add_fibre_options(graphs)

    group = parser.add_argument_group("group level", "Columns are those of participants.tsv.")
    add_model(group, "entity, such as ses or task")
    group.add_argument(
        "--participants-file", metavar="TSV", help="in place of the datasets' participants.tsv"
    )
    add_flatmap(parser)
    add_settings(parser)
    add_execution(parser, "OUT_work beside OUT, or else OUT/.work")
    return parser
