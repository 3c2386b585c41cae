"""The ``ngf`` command's arguments."""

import argparse
from collections.abc import Sequence

from .._version import __version__
from ..graphs.kinds import GRAPH_KINDS, Flags, flag, list_flag, space_flag, switch, transform_flags
from ..model.options import NORMALIZATIONS
from ..settings import READING_SETTINGS, SETTING_NAMES
from .console import fit_to_terminal, run_command
from .options import (
    add_execution,
    add_flags,
    add_resources,
    add_setting,
    add_settings,
    count_flag,
    model_flags,
)

Commands = argparse._SubParsersAction


def main(argv: Sequence[str] | None = None) -> int:
    fit_to_terminal()
    args = build_parser().parse_args(argv)

    def run() -> int | None:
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

    def add(name: str, text: str, flags: Flags, to: Commands = commands) -> argparse.ArgumentParser:
        command = to.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        add_flags(command, flags)
        return command

    kinds = add("graph", "build a graph", {}).add_subparsers(
        dest="kind", required=True, metavar="KIND"
    )
    for name, kind in GRAPH_KINDS.items():
        flags = kind.flags | _output("G.npz", "the graph file to write")
        graph = add(name, kind.summary, flags, kinds)
        if kind.one_of:
            add_flags(graph.add_mutually_exclusive_group(required=True), kind.one_of)

    text = "design a frame for images, and write their subband maps, laterality and a report"
    _add_analysis_options(add("analyze", text, _on_images("+")))

    people = {
        "--table": flag(
            "TSV",
            "the people, as text or a workbook: participant_id and any other columns. It names"
            " their files (file, or file_left and file_right); or the images are joined by the id"
            " in their names, or are a pattern such as '{participant_id}_con.nii', or one stack",
        ),
        "--dry-run": switch("show the people, files, columns and contrasts, and stop"),
        "--chunk-size": count_flag(
            "people to read and measure at once; on Nipype each chunk is a job (default: 200)"
        ),
        "--from": flag(
            "RESULTS",
            "in place of a graph and images: fit a new model to the people measured in this folder"
            " of ngf group; --table may add columns, by participant_id",
            dest="results",
        ),
    }
    text = "test a cohort that has one map, or several, for each person"
    graph_text = "the graph, from `ngf graph`; leave it out for fsaverage5, which takes MNI volumes"
    group = add("group", text, _on_images("*") | {"graph": flag("G.npz", graph_text)} | people)
    add_flags(group.add_argument_group("model"), model_flags())
    _add_analysis_options(group)
    for action in group._actions:
        # --from needs no graph. With nargs="?", argparse would miss one that follows an option.
        action.required &= action.dest not in ("graph", "images")
        # And it must tell a setting that was typed from one that was left out.
        action.default = argparse.SUPPRESS if action.dest in SETTING_NAMES else action.default

    flags = {
        "results": flag("RESULTS", "the output folder of ngf group, whose people are the controls"),
        "images": flag("IMAGE", "a map, or a pair of hemispheres, for each person", nargs="*"),
        **_output(),
        "--table": flag("TSV", "these people's covariates, and any files, as for ngf group"),
        "--covariates": list_flag(
            "COLUMN",
            "adjust for these, beside the model's covariates (default: the model's predictors)",
        ),
        "--controls": flag(
            "GROUP",
            "the value of --group-by that marks the controls; without images, the others in"
            " RESULTS are compared with it",
        ),
        "--normalize": flag(
            None,
            "divide every map by its own mean, or take its scale as it is (default: as the"
            " controls' maps were)",
            choices=NORMALIZATIONS,
        ),
        "--confounds": list_flag("TSV", "a table for each time series, as the controls' runs had"),
        "--reference-region": flag("MASK", "divide PET by its mean in this mask, as the controls'"),
        **transform_flags("the images' space to the graph's"),
    }
    add_resources(add("deviations", "compare single people with controls", flags))

    flags = {
        "results": flag("RESULTS", "the output folder of ngf group"),
        "maps": flag("MAP", "reference maps, or the output folder of another cohort", nargs="+"),
        **_output(),
        "--contrast": flag(
            "NAME", "whose effect is compared (default: the first comparison, or the mean)"
        ),
        "--other-contrast": flag("NAME", "the same for the other cohort"),
        **transform_flags("the maps' space to the graph's"),
    }
    compare = add(
        "compare", "ask whether a cohort's effect follows other maps, and at what scale", flags
    )
    for name in READING_SETTINGS:
        add_setting(compare, name)
    add_resources(compare)

    flags = {"results": flag("DIR", "the output folder of analyze, or an analysis.json")}
    flags |= _output("DIR2", "the folder for the images")
    text = "rebuild the inputs of an analysis from its subband maps"
    add_resources(add("reconstruct", text, flags))

    tau = "diffusion time; on a cortex graph FWHM is about 3.33·√T mm"
    flags = _on_images("+") | {"--tau": flag("T", tau, type=float, required=True)}
    flags |= _output("OUT", "the image to write") | space_flag("an image")
    text = "smooth one image, or one pair of hemispheres, with the graph's heat kernel"
    smooth = add("smooth", text, flags)
    for name in "missing_value", "row_order", "flip_unoriented":
        add_setting(smooth, name)
    add_resources(smooth)

    flags = {"graph": flag("G.npz", "the graph"), **_output()}
    flags["-k --count"] = count_flag("modes for each hemisphere (default: 50)", 50)
    add("eigenmodes", "write a graph's lowest eigenmodes as an image, and their eigenvalues", flags)

    text = "describe a graph, frame, moments file, output folder or image"
    add("info", text, {"file": flag("FILE", "what to describe")})

    size = "size of the simulated cohort; 0 skips it (default: 8)"
    flags = {
        "output": flag("DIR", "the folder for inputs and results"),
        "--participants": flag("N", size, type=int, choices=range(100), default=8),
        "--inputs-only": switch("write the inputs, and analyse nothing"),
    }
    add(
        "demo", "analyse a real map, then a simulated cohort with ngf group and the BIDS App", flags
    )
    add("fetch", "download every template that can be asked for, for use offline", {})
    return parser


def _output(metavar: str = "DIR", text: str = "the folder for the results") -> Flags:
    return {"-o --output": flag(metavar, text, required=True)}


def _on_images(count: str) -> Flags:
    return {
        "graph": flag("G.npz", "the graph, from `ngf graph`"),
        "images": flag("IMAGE", "volumes, surface files, CIFTI or matrices", nargs=count),
        **transform_flags("the images' space to the graph's"),
    }


def _add_analysis_options(parser: argparse.ArgumentParser) -> None:
    tables = {
        "--confounds": list_flag("TSV", "a confounds table for each time series, in order"),
        "--events": list_flag("TSV", "an events table for each time series, or one for all"),
    }
    add_flags(parser, _output() | tables)
    add_settings(parser)
    add_execution(parser, "no Nipype, and nothing kept")
