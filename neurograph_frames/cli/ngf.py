"""The ``ngf`` command's arguments."""

import argparse
from collections.abc import Sequence
from typing import Any

from .._version import __version__
from ..settings import number_or_auto
from .console import run_command
from .graph_options import add_graph_command
from .group_options import add_flatmap, add_model
from .options import (
    add_execution,
    add_resources,
    add_settings,
    positive_int,
)
from .parsing import add_command, add_ignore_space, add_transforms


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)

    def run() -> Any:
        from . import commands

        if args.command == "demo":
            return commands.demo(args, main)
        return getattr(commands, args.command)(args)

    return run_command(run)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ngf", description="Signal-adapted subband analysis on graphs of the brain."
    )
    parser.add_argument("--version", action="version", version=f"neurograph-frames {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    add_graph_command(commands)

    analyze = _add_on_images(
        commands,
        "analyze",
        "design a frame for images, and write their subband maps, laterality and a report",
    )
    _add_analysis_options(analyze)

    group = _add_on_images(
        commands, "group", "test a cohort that has one map, or several, for each person", "*"
    )
    group.add_argument(
        "--table",
        metavar="TSV",
        help="in place of images: participant_id, and file or file_left and file_right, relative to"
        " the table; rows may repeat a person",
    )
    add_model(group.add_argument_group("model"), "column of the table")
    _add_analysis_options(group)
    group.set_defaults(missing_value="auto")

    reconstruct = add_command(
        commands, "reconstruct", "rebuild the inputs of an analysis from its subband maps"
    )
    reconstruct.add_argument(
        "results", metavar="DIR", help="the output folder of analyze, or an analysis.json"
    )
    reconstruct.add_argument(
        "-o", "--output", required=True, metavar="DIR2", help="the folder for the images"
    )
    add_resources(reconstruct)

    smooth = _add_on_images(
        commands,
        "smooth",
        "smooth one image, or one pair of hemispheres, with the graph's heat kernel",
    )
    smooth.add_argument(
        "--tau",
        type=float,
        required=True,
        metavar="T",
        help="diffusion time; on a cortex graph FWHM is about 3.33·√T mm",
    )
    smooth.add_argument("-o", "--output", required=True, metavar="OUT", help="the image to write")
    smooth.add_argument(
        "--missing-value",
        type=number_or_auto,
        metavar="X",
        help="a value, such as 0, that marks missing data as NaN does; or auto",
    )
    add_ignore_space(smooth, "an image")
    add_resources(smooth)

    modes = add_command(
        commands,
        "eigenmodes",
        "write a graph's lowest eigenmodes as an image, and their eigenvalues",
    )
    modes.add_argument("graph", metavar="G.npz", help="the graph")
    modes.add_argument(
        "-k",
        "--count",
        type=positive_int,
        default=50,
        metavar="K",
        help="modes for each hemisphere (default: 50)",
    )
    modes.add_argument(
        "-o", "--output", required=True, metavar="DIR", help="the folder for the results"
    )

    add_command(
        commands, "info", "describe a graph, frame, moments file, output folder or image"
    ).add_argument("file", metavar="FILE", help="what to describe")
    demo = add_command(
        commands,
        "demo",
        "analyse a real map, then a simulated cohort with ngf group and the BIDS App",
    )
    demo.add_argument("output", metavar="DIR", help="the folder for inputs and results")
    demo.add_argument(
        "--participants",
        type=int,
        choices=range(100),
        default=8,
        metavar="N",
        help="size of the simulated cohort; 0 skips it (default: 8)",
    )
    demo.add_argument(
        "--inputs-only", action="store_true", help="write the inputs, and analyse nothing"
    )
    add_command(commands, "fetch", "download every template that can be asked for, for use offline")
    return parser


def _add_on_images(
    commands: Any, name: str, text: str, count: str = "+"
) -> argparse.ArgumentParser:
    parser = add_command(commands, name, text)
    parser.add_argument("graph", metavar="G.npz", help="the graph, from `ngf graph`")
    parser.add_argument(
        "images", nargs=count, metavar="IMAGE", help="volumes, surface files, CIFTI or matrices"
    )
    add_transforms(parser, "the images' space to the graph's")
    return parser


def _add_analysis_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", required=True, metavar="DIR", help="the folder for the results"
    )
    for flag, text in (
        ("--confounds", "a confounds table for each time series, in order"),
        ("--events", "an events table for each time series, or one for all"),
    ):
        parser.add_argument(flag, nargs="+", action="extend", default=[], metavar="TSV", help=text)
    add_flatmap(parser)
    add_settings(parser)
    add_execution(parser, "not kept")
