"""The kinds of graph. The commands, workflows, reports and App learn of a kind from this table.

It imports no builder until one is needed, so that ``--help`` stays quick.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..io.templates import CEREBELLUM_LABELS

if TYPE_CHECKING:
    from .graph import Graph

Details = dict[str, Any]
"""``Graph.describe()``."""

Flags = dict[str, dict[str, Any]]
"""What argparse is told of each flag, or of several names with spaces between them."""


@dataclass(frozen=True)
class GraphKind:
    builder: str
    """The name of a public function."""
    title: str
    summary: str
    methods: Callable[[Details], str]
    """What the graph was, as the start of a sentence for a methods section."""
    flags: Flags
    """Each is named as the builder's argument is."""
    one_of: Flags = field(default_factory=dict)
    """Flags of which exactly one is needed."""
    recipe: str | None = None
    """How the App finds its anatomy: a method of ``bids.recipes.Recipes``. None if it cannot."""
    labels: tuple[int, ...] = ()
    """FreeSurfer's, for the recipes that take a segmentation."""
    remedy: str = ""
    """What the App says where it finds none."""
    app_options: tuple[str, ...] = ()
    """The App's arguments that bear on it."""
    is_default: bool = True
    """Whether the App tries it unasked."""
    memory_gb: float = 0.8


def about_coordinates(details: Mapping[str, Any]) -> str:
    """Say which space a graph's positions are in."""
    template, space = str(details.get("template")), details.get("space")
    if template.startswith("fsaverage"):
        where = "fsaverage's space (MNI305), which lies within a few mm of MNI152"
    elif template == "fsLR":
        where = "the space of the fsLR midthickness surface (MNI152)"
    elif space:
        where = f"the space {space}"
    else:
        where = (
            f"the space of {next(iter(details.get('sources', ())), None) or 'the given anatomy'}"
        )
    return f"Coordinates are RAS, in mm, in {where}."


def graph_title(graph: Details) -> str:
    return str(graph.get("structure", "")).capitalize() or GRAPH_KINDS[graph["kind"]].title


def build_graph(kind: str, *arguments: object, **options: object) -> "Graph":
    if kind not in GRAPH_KINDS:
        raise InputError(
            f"There is no graph of kind {kind!r}. Choose from {', '.join(GRAPH_KINDS)}."
        )
    package = import_module("..", __package__)
    graph: Graph = getattr(package, GRAPH_KINDS[kind].builder)(*arguments, **options)
    graph.details["kind"] = kind
    return graph


def flag(metavar: str | tuple[str, ...] | None, text: str, **more: object) -> dict[str, Any]:
    return {"help": text, **more} | ({"metavar": metavar} if metavar else {})


def list_flag(metavar: str | None, text: str, **more: object) -> dict[str, Any]:
    return flag(metavar, text, nargs="+", action="extend", **{"default": [], **more})


def switch(text: str) -> dict[str, Any]:
    return flag(None, text, action="store_true")


def transform_flags(route: str) -> Flags:
    def step(file: str, inverse: bool) -> tuple[str, bool]:
        return file, inverse

    texts = {
        "--transform": f"an ITK or FSL transform from {route}; repeat for a chain",
        "--inverse-transform": "the same, for an affine that was saved the other way round",
    }
    listed = partial(flag, "FILE", dest="transforms", action="append", default=[])
    return {k: listed(v, type=partial(step, inverse="inverse" in k)) for k, v in texts.items()}


def space_flag(what: str) -> Flags:
    text = f"accept {what} whose space label is not the graph's"
    return {"--ignore-space": switch(text)}


def midline_flag(automatic: str, default: str = "auto") -> Flags:
    text = (
        "the world x between left and right voxels; mask for the plane between FreeSurfer's"
        f" labels, else through the mask's centre; auto for {automatic} (default: {default})"
    )
    return {"--midline": flag("X", text, type=_number_or("auto", "mask"), default=default)}


def _number_or(*words: str) -> Callable[[str], float | str]:
    def number(text: str) -> float | str:
        return text if text in words else float(text)

    return number


def _choice(text: str, default: object, *others: object) -> dict[str, Any]:
    options = {"choices": (default, *others), "type": type(default), "default": default}
    return flag(None, f"{text} (default: {default})", **options)


def _mask(instead: str = "", midline: str = "auto") -> Flags:
    text = "a binary mask, probability map, label image or CIFTI file"
    return {
        "--mask": flag("M", text + (instead and f"; {instead}"), required=not instead),
        "--labels": list_flag("N", "the labels to take from a label image", type=int, default=None),
        "--threshold": flag(
            "T", "take voxels above this (default: 0.5 for a probability map)", type=float
        ),
        **midline_flag("x = 0, unless such labels contradict it", midline),
        **transform_flags("the mask's space to the graph's"),
        **space_flag("a mask"),
        "--laplacian": _choice("the operator", "normalized", "combinatorial"),
    }


def _on_each_side(ending: str, metavar: str, text: str, **more: object) -> Flags:
    sides = "left", "right"
    return {f"--{side}{ending}": flag(metavar, text.format(side), **more) for side in sides}


FIBRE_FLAGS = {
    "--neighbors": _choice("neighbours of a white-matter voxel", 98, 26),
    "--alpha": flag(
        "A",
        "how well fibres must align for a strong edge: auto, or between 0 and 1 (default: auto)",
        type=_number_or("auto"),
        default="auto",
    ),
    "--split-hemispheres": switch("cut the white-matter graph at the midline"),
}
_GRID = {
    "--like": flag("IMAGE", "resample the mask to this image's grid"),
    "--neighbors": _choice("neighbours of a voxel", 26, 18, 6),
}


def _cerebellum(graph: Details) -> str:
    template = f" of the {graph['template']} cerebellum" if graph.get("template") else ""
    return (
        f"The graph joined each of {graph['vertices']:,} grey-matter voxels{template} to its"
        f" {graph['neighbors']} neighbours"
    )


def _cortex(graph: Details) -> str:
    mesh = f"the {graph['template']} mesh" if graph["template"] else "a mesh"
    area = graph["reference_area"]
    scaled = f", each hemisphere scaled to {area:g} mm²" if area else ""
    what = f"vertices of the {graph['structure']}" if "structure" in graph else "cortical vertices"
    return f"The graph was {mesh} of {graph['vertices']:,} {what}{scaled}"


def _ribbon(graph: Details) -> str:
    return (
        f"The graph joined each of {graph['vertices']:,} voxels of the cortical ribbon to those of"
        f" its {graph['neighbors']} neighbours that no pial or white surface parts from it"
    )


def _white_matter(graph: Details) -> str:
    apart = " within a hemisphere" if graph["split_hemispheres"] else ""
    chosen = ", chosen from the data" if graph["alpha_chosen_from_data"] else ""
    return (
        f"The graph joined each of {graph['vertices']:,} white-matter voxels to its"
        f" {graph['neighbors']} neighbours{apart}, weighted by orientation distributions from"
        f" {graph['odf_source']} (Abramian et al., 2021; α = {graph['alpha']:g}{chosen},"
        f" β = {graph['beta']:g})"
    )


def _matrix(graph: Details) -> str:
    if graph.get("directed"):
        return (
            f"The graph was a directed network of {graph['vertices']:,} vertices, made symmetric"
            " through its random walk (Chung, 2005)"
        )
    return f"The graph was a given adjacency matrix of {graph['vertices']:,} vertices"


GRAPH_KINDS = {
    "cerebellum": GraphKind(
        "voxel_graph",
        "Cerebellum",
        "join neighbouring grey-matter voxels",
        _cerebellum,
        {
            **_mask("or give --template"),
            "--template": flag(
                None,
                "in place of a mask: this template's cerebellum, from TemplateFlow",
                choices=("MNI152NLin6Asym", "MNI152NLin2009cAsym", "SUIT"),
            ),
            **_GRID,
        },
        recipe="cerebellum",
        labels=CEREBELLUM_LABELS,
        remedy="A cerebellum graph needs CIFTI (fMRIPrep's --cifti-output), an aseg (its FreeSurfer"
        " step), --output-spaces MNI152NLin2009cAsym or MNI152NLin6Asym, or --cerebellum-mask.",
        app_options=("cerebellum_mask", "cerebellum_labels", "midline"),
    ),
    "cortex": GraphKind(
        "surface_graph",
        "Cortex",
        "use the mesh of each hemisphere, or of each hippocampus",
        _cortex,
        {
            **_on_each_side(
                "", "SURF", "the {} midthickness surface, or the white one if a pial is given"
            ),
            **_on_each_side("-mask", "M", "non-zero on the cortex, zero on the medial wall"),
            **_on_each_side("-pial", "S", "volumes are sampled between the white surface and this"),
            "--template": flag(
                None,
                "in place of surfaces; all but fsaverage5 come from TemplateFlow",
                choices=("fsaverage5", "fsaverage6", "fsaverage", "fsLR"),
            ),
            "--reference-area": flag("MM2", "scale each hemisphere to this area", type=float),
            "--mirror-spheres": flag(
                ("LH", "RH"),
                "spheres that match left with right: FreeSurfer's sphere.left_right, or a person's"
                " spheres as registered to fsaverage (sphere.reg) or fsLR",
                nargs=2,
            ),
            "--unfolded": flag("SURF", "the same vertices laid flat, to draw maps on as well"),
            "--laplacian": _choice("the operator", "beltrami", "normalized", "combinatorial"),
        },
        recipe="cortex",
        remedy="A cortex graph needs CIFTI (fMRIPrep's --cifti-output), --output-spaces fsaverage5"
        " or an MNI152 space, or the participant's surfaces (its FreeSurfer step).",
    ),
    "ribbon": GraphKind(
        "ribbon_graph",
        "Cortical ribbon",
        "join cortical grey-matter voxels, but not across a sulcus",
        _ribbon,
        {
            **_mask(midline="mask"),
            **_on_each_side("", "SURF", "the {} white surface", required=True),
            **_on_each_side("-pial", "S", "the {} pial surface", required=True),
            "--voxel-size": flag(
                "MM", "in place of --like: resample to voxels of this size", type=float
            ),
            **_GRID,
        },
        recipe="ribbon",
        remedy="A ribbon graph needs the participant's white and pial surfaces and a ribbon or aseg"
        " (fMRIPrep's FreeSurfer step), and a volume that can be brought to T1w.",
        app_options=("midline",),
        is_default=False,
    ),
    "whitematter": GraphKind(
        "odf_graph",
        "White matter",
        "join white-matter voxels along their fibres",
        _white_matter,
        {
            **_mask("with --fib, the file's own anisotropy by default"),
            "--like": flag(
                "IMAGE", "an image on the grid of a --fib file that does not state its place"
            ),
            "--basis": _choice(
                "of --odf; dipy is DIPY's default, descoteaux07 its legacy=False",
                *("mrtrix", "dipy", "descoteaux07"),
            ),
            "--bval": flag("B", "b-values of --dwi"),
            "--bvec": flag("V", "directions of --dwi, in FSL's convention"),
            **FIBRE_FLAGS,
            "--beta": flag(
                "B", "how sharply weights fall below alpha (default: 50)", type=float, default=50.0
            ),
        },
        one_of={
            "--odf": flag("SH", "spherical-harmonic ODFs, NIfTI or .mif"),
            "--peaks": flag("P", "peak vectors in world axes, as MRtrix writes them"),
            "--dwi": flag("D", "diffusion-weighted images, for GQI"),
            "--fib": flag("F", "fibre directions in DSI Studio's .fib.gz"),
        },
        recipe="fibres",
        remedy="No transform on disk leads from a volume of it to the FOD's space. Pass QSIPrep's"
        " output with -d, and run fMRIPrep with --output-spaces T1w.",
        app_options=("neighbors", "alpha", "split_hemispheres", "midline"),
        memory_gb=2.0,
    ),
    "matrix": GraphKind(
        "matrix_graph",
        "Network",
        "read an adjacency matrix",
        _matrix,
        {
            "matrix": flag("A", "a .mat, .npz, .npy or .tsv file"),
            "--variable": flag("NAME", "the matrix, if the file holds several"),
            "--regions": flag(
                "TSV",
                "a row for each vertex: name, side, mirror (its partner's name), and optionally"
                " x, y, z",
            ),
            "--directed": switch("row i, column j is the connection from i to j"),
            "--laplacian": _choice("the operator", "normalized", "combinatorial"),
        },
    ),
}
