"""The ``ngf`` command's arguments."""

import argparse
from collections.abc import Sequence
from functools import partial
from typing import Any

from .._version import __version__
from .console import run_command
from .options import (
    add_execution,
    add_fibre_options,
    add_midline,
    add_resources,
    add_settings,
    positive_int,
)

_EDGE_LAPLACIANS = ("normalized", "combinatorial")


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)

    def run() -> Any:
        from . import commands

        return getattr(commands, args.command)(args)

    return run_command(run)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ngf", description="Signal-adapted subband analysis on graphs of the brain."
    )
    parser.add_argument("--version", action="version", version=f"neurograph-frames {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    kinds = _add(commands, "graph", "build a graph").add_subparsers(
        dest="kind", required=True, metavar="KIND"
    )
    for add_kind in _add_cerebellum, _add_cortex, _add_whitematter, _add_matrix:
        add_kind(kinds).add_argument(
            "-o", "--output", required=True, metavar="G.npz", help="the graph file to write"
        )

    analyze = _add_on_images(
        commands,
        "analyze",
        "design a frame for images, and write their subband maps, laterality and a report",
    )
    analyze.add_argument(
        "-o", "--output", required=True, metavar="DIR", help="the folder for the results"
    )
    analyze.add_argument(
        "--confounds",
        nargs="+",
        default=[],
        metavar="TSV",
        help="a confounds table for each time series, in order",
    )
    analyze.add_argument(
        "--events",
        nargs="+",
        default=[],
        metavar="TSV",
        help="a BIDS events table for each time series, or one for all",
    )
    add_settings(analyze)
    add_execution(analyze, "not kept")

    reconstruct = _add(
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
        type=float,
        metavar="X",
        help="a value, such as 0, that marks missing data as NaN does",
    )
    _add_ignore_space(smooth, "an image")
    add_resources(smooth)

    modes = _add(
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

    _add(
        commands, "info", "describe a graph, frame, moments file, output folder or image"
    ).add_argument("file", metavar="FILE", help="what to describe")
    demo = _add(commands, "demo", "analyse a real map, then a simulated cohort with the BIDS App")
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
    _add(commands, "fetch", "download the fsLR and cerebellum templates, for use offline")
    return parser


def _add(commands: Any, name: str, text: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name, help=text, description=f"{text[0].upper()}{text[1:]}."
    )
    return parser


def _add_on_images(commands: Any, name: str, text: str) -> argparse.ArgumentParser:
    parser = _add(commands, name, text)
    parser.add_argument("graph", metavar="G.npz", help="the graph, from `ngf graph`")
    parser.add_argument(
        "images", nargs="+", metavar="IMAGE", help="volumes, surface files, CIFTI or matrices"
    )
    _add_transforms(parser, "the images' space to the graph's")
    return parser


def _add_transforms(parser: argparse.ArgumentParser, route: str) -> None:
    for flag, inverse, text in (
        ("--transform", False, f"an ITK or FSL transform from {route}; repeat for a chain"),
        ("--inverse-transform", True, "the same, for an affine that was saved the other way round"),
    ):
        parser.add_argument(
            flag,
            dest="transforms",
            action="append",
            default=[],
            type=partial(_step, inverse=inverse),
            metavar="FILE",
            help=text,
        )


def _add_ignore_space(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument(
        "--ignore-space",
        action="store_true",
        help=f"accept {what} whose space label is not the graph's",
    )


def _step(file: str, inverse: bool) -> tuple[str, bool]:
    return file, inverse


def _add_mask(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mask",
        required=True,
        metavar="M",
        help="a binary mask, probability map, label image or CIFTI file",
    )
    parser.add_argument(
        "--labels", nargs="+", type=int, metavar="N", help="the labels to take from a label image"
    )
    parser.add_argument(
        "--threshold",
        type=float,
        metavar="T",
        help="take voxels above this (default: 0.5 for a probability map)",
    )
    add_midline(parser, "x = 0, unless such labels contradict it")
    _add_transforms(parser, "the mask's space to the graph's")
    _add_ignore_space(parser, "a mask")
    _add_laplacian(parser, _EDGE_LAPLACIANS)


def _add_laplacian(parser: argparse.ArgumentParser, choices: tuple[str, ...]) -> None:
    parser.add_argument(
        "--laplacian",
        choices=choices,
        default=choices[0],
        help=f"the operator (default: {choices[0]})",
    )


def _add_cerebellum(kinds: Any) -> argparse.ArgumentParser:
    parser = _add(kinds, "cerebellum", "join neighbouring grey-matter voxels")
    _add_mask(parser)
    parser.add_argument("--like", metavar="IMAGE", help="resample the mask to this image's grid")
    parser.add_argument(
        "--neighbors",
        type=int,
        choices=(6, 18, 26),
        default=26,
        help="neighbours of a voxel (default: 26)",
    )
    return parser


def _add_cortex(kinds: Any) -> argparse.ArgumentParser:
    parser = _add(kinds, "cortex", "use the mesh of each hemisphere")
    for side in "left", "right":
        parser.add_argument(
            f"--{side}",
            metavar="SURF",
            help=f"the {side} midthickness surface, or the white one if a pial is given",
        )
        parser.add_argument(
            f"--{side}-mask", metavar="M", help="non-zero on the cortex, zero on the medial wall"
        )
        parser.add_argument(
            f"--{side}-pial",
            metavar="S",
            help="volumes are sampled between the white surface and this",
        )
    parser.add_argument(
        "--template",
        choices=("fsaverage5", "fsaverage6", "fsaverage", "fsLR"),
        help="in place of surfaces; all but fsaverage5 come from TemplateFlow",
    )
    parser.add_argument(
        "--reference-area", type=float, metavar="MM2", help="scale each hemisphere to this area"
    )
    _add_laplacian(parser, ("beltrami", *_EDGE_LAPLACIANS))
    return parser


def _add_whitematter(kinds: Any) -> argparse.ArgumentParser:
    parser = _add(kinds, "whitematter", "join white-matter voxels along their fibres")
    _add_mask(parser)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--odf", metavar="SH", help="spherical-harmonic ODFs, NIfTI or .mif")
    source.add_argument(
        "--peaks", metavar="P", help="peak vectors in world axes, as MRtrix writes them"
    )
    source.add_argument("--dwi", metavar="D", help="diffusion-weighted images, for GQI")
    parser.add_argument(
        "--basis",
        choices=("mrtrix", "dipy", "descoteaux07"),
        default="mrtrix",
        help="of --odf; dipy is DIPY's default, descoteaux07 its legacy=False (default: mrtrix)",
    )
    parser.add_argument("--bval", metavar="B", help="b-values of --dwi")
    parser.add_argument("--bvec", metavar="V", help="directions of --dwi, in FSL's convention")
    add_fibre_options(parser)
    parser.add_argument(
        "--beta",
        type=float,
        default=50.0,
        metavar="B",
        help="how sharply weights fall below alpha (default: 50)",
    )
    return parser


def _add_matrix(kinds: Any) -> argparse.ArgumentParser:
    parser = _add(kinds, "matrix", "read an adjacency matrix")
    parser.add_argument("matrix", metavar="A", help="a .mat, .npz, .npy or .tsv file")
    parser.add_argument("--variable", metavar="NAME", help="the matrix, if the file holds several")
    _add_laplacian(parser, _EDGE_LAPLACIANS)
    return parser
