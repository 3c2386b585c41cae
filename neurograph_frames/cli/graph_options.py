"""The arguments of ``ngf graph``. Each is named as its builder's argument is."""

import argparse
from typing import Any

from .options import add_fibre_options, add_midline
from .parsing import add_command, add_ignore_space, add_transforms

_EDGE_LAPLACIANS = ("normalized", "combinatorial")


def add_graph_command(commands: Any) -> None:
    graph = add_command(commands, "graph", "build a graph")
    kinds = graph.add_subparsers(dest="kind", required=True, metavar="KIND")
    for add_kind in _add_cerebellum, _add_cortex, _add_ribbon, _add_whitematter, _add_matrix:
        add_kind(kinds).add_argument(
            "-o", "--output", required=True, metavar="G.npz", help="the graph file to write"
        )


def _add_mask(parser: argparse.ArgumentParser, instead: str = "") -> None:
    parser.add_argument(
        "--mask",
        required=not instead,
        metavar="M",
        help="a binary mask, probability map, label image or CIFTI file"
        + (instead and f"; {instead}"),
    )
    parser.add_argument(
        "--labels",
        nargs="+",
        action="extend",
        type=int,
        metavar="N",
        help="the labels to take from a label image",
    )
    parser.add_argument(
        "--threshold",
        type=float,
        metavar="T",
        help="take voxels above this (default: 0.5 for a probability map)",
    )
    add_midline(parser, "x = 0, unless such labels contradict it")
    add_transforms(parser, "the mask's space to the graph's")
    add_ignore_space(parser, "a mask")
    _add_laplacian(parser, _EDGE_LAPLACIANS)


def _add_laplacian(parser: argparse.ArgumentParser, choices: tuple[str, ...]) -> None:
    parser.add_argument(
        "--laplacian",
        choices=choices,
        default=choices[0],
        help=f"the operator (default: {choices[0]})",
    )


def _add_cerebellum(kinds: Any) -> argparse.ArgumentParser:
    parser = add_command(kinds, "cerebellum", "join neighbouring grey-matter voxels")
    _add_mask(parser, "or give --template")
    parser.add_argument(
        "--template",
        choices=("MNI152NLin6Asym", "MNI152NLin2009cAsym", "SUIT"),
        help="in place of a mask: this template's cerebellum, from TemplateFlow",
    )
    _add_grid(parser)
    return parser


def _add_ribbon(kinds: Any) -> argparse.ArgumentParser:
    parser = add_command(
        kinds, "ribbon", "join cortical grey-matter voxels, but not across a sulcus"
    )
    _add_mask(parser)
    parser.set_defaults(midline="mask")
    for side in "left", "right":
        parser.add_argument(
            f"--{side}", required=True, metavar="SURF", help=f"the {side} white surface"
        )
        parser.add_argument(
            f"--{side}-pial", required=True, metavar="S", help=f"the {side} pial surface"
        )
    parser.add_argument(
        "--voxel-size",
        type=float,
        metavar="MM",
        help="in place of --like: resample to voxels of this size",
    )
    _add_grid(parser)
    return parser


def _add_grid(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--like", metavar="IMAGE", help="resample the mask to this image's grid")
    parser.add_argument(
        "--neighbors",
        type=int,
        choices=(6, 18, 26),
        default=26,
        help="neighbours of a voxel (default: 26)",
    )


def _add_cortex(kinds: Any) -> argparse.ArgumentParser:
    parser = add_command(kinds, "cortex", "use the mesh of each hemisphere")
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
    parser.add_argument(
        "--mirror-spheres",
        nargs=2,
        metavar=("LH", "RH"),
        help="spheres that match left with right: FreeSurfer's sphere.left_right, or a person's"
        " spheres as registered to fsaverage (sphere.reg) or fsLR",
    )
    _add_laplacian(parser, ("beltrami", *_EDGE_LAPLACIANS))
    return parser


def _add_whitematter(kinds: Any) -> argparse.ArgumentParser:
    parser = add_command(kinds, "whitematter", "join white-matter voxels along their fibres")
    _add_mask(parser, "with --fib, the file's own anisotropy by default")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--odf", metavar="SH", help="spherical-harmonic ODFs, NIfTI or .mif")
    source.add_argument(
        "--peaks", metavar="P", help="peak vectors in world axes, as MRtrix writes them"
    )
    source.add_argument("--dwi", metavar="D", help="diffusion-weighted images, for GQI")
    source.add_argument("--fib", metavar="F", help="fibre directions in DSI Studio's .fib.gz")
    parser.add_argument(
        "--like",
        metavar="IMAGE",
        help="an image on the grid of a --fib file that does not state its place",
    )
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
    parser = add_command(kinds, "matrix", "read an adjacency matrix")
    parser.add_argument("matrix", metavar="A", help="a .mat, .npz, .npy or .tsv file")
    parser.add_argument("--variable", metavar="NAME", help="the matrix, if the file holds several")
    parser.add_argument(
        "--regions",
        metavar="TSV",
        help=(
            "a row for each vertex: name, side, mirror (its partner's name), and optionally x, y, z"
        ),
    )
    parser.add_argument(
        "--directed", action="store_true", help="row i, column j is the connection from i to j"
    )
    _add_laplacian(parser, _EDGE_LAPLACIANS)
    return parser
