"""What file names say: extensions, hemispheres and BIDS entities."""

import re
from collections.abc import Mapping
from pathlib import Path

from .files import PathLike

HEMISPHERES = ("L", "R")
HEMISPHERE_WORDS = {"L": "left", "R": "right"}

_EXTENSION = re.compile(
    r"((\.(func|shape|surf|label|time))?\.gii|(\.(dtseries|dscalar|dlabel|ptseries|pscalar))?\.nii"
    r"|\.(mgz|mgh|mif|img|hdr|mat|npy|npz|tsv|csv|txt|xlsx?|ods|json|annot|h5|mnc|head|brik(\.bz2)?))(\.gz)?$",
    re.IGNORECASE,
)
# From the surest to the least sure: in "tap_lh.R.func.gii" the hemisphere is R.
_HEMISPHERE_MARKS = (
    r"(?:^|_)hemi-([LR])(?=[_.]|$)",
    r"(?:^|\.)(L|R|lh|rh)(?=\.|$)",
    r"(?:^|[_.-])(L|R|lh|rh)(?=[_.-]|$)",
    r"(?:^|[_.-])(lh|rh)(?=2fs|(?:_?to_?)?fs(?:average|LR|_LR))",
    r"(?:^|\.)(LH|RH)(?=\.|$)",
)
_SAME_SPACE = {"ANAT": "T1W", "FSNATIVE": "T1W", "T1WNATIVE": "T1W"}
_MESH = re.compile("fsaverage|fsLR|onavg|civet|dhcpAsym|dhcpSym")
_AFTER_HEMISPHERE = ("space", "cohort", "res", "den", "label", "desc")


def split_extension(path: PathLike) -> tuple[str, str]:
    """A file's name without its extension, and the extension in lower case."""
    name = Path(path).name
    match = _EXTENSION.search(name)
    return (name[: match.start()], match.group().lower()) if match else (name, "")


def split_hemisphere(stem: str, stated: str | None = None) -> tuple[str, str | None]:
    """A stem without its hemisphere mark, and ``L``, ``R`` or None.

    Where equally sure marks disagree, as in "L_hand_rh", only ``stated`` can tell which is meant.
    """
    for pattern in _HEMISPHERE_MARKS:
        by_length = sorted(re.finditer(pattern, stem), key=lambda match: len(match[1]))
        marks = {match[1][0].upper(): match for match in by_length}
        side = stated if len(marks) > 1 else next(iter(marks), None)
        if side is not None:
            before, after = stem[: marks[side].start()], stem[marks[side].end() :]
            joint = "_" if after[:1].isalnum() else ""
            return (before + joint + after).strip("._-") or "surface", side
        if marks:
            break
    return stem, None


def sidecar_path(path: PathLike) -> Path:
    return Path(path).with_name(split_extension(path)[0] + ".json")


def parse_entities(path: PathLike) -> dict[str, str]:
    """A BIDS name's entities, in order and as written."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", split_extension(path)[0]))


def bids_suffix(path: PathLike) -> str:
    return split_extension(path)[0].rpartition("_")[2]


def join_entities(entities: Mapping[str, str]) -> str:
    return "_".join(f"{key}-{value}" for key, value in entities.items())


def space_label(path: PathLike) -> str | None:
    """A file's whole space, with a template's cohort after a ``+``, as transforms write it."""
    entities = parse_entities(path)
    label = entities.get("space") or entities.get("tpl")
    if label is None:
        return "T1w" if _is_individual_volume(path) else None
    # A template's cut-out of the cerebellum, such as MNI152NLin6AsymC, is in the same space.
    label = re.sub(r"(?<=ym)C$", "", label)
    return f"{label}+{entities['cohort']}" if "cohort" in entities else label


def mesh_label(path: PathLike) -> str | None:
    """The template mesh that a file's name states, whatever its density."""
    if re.search("fsaverage_?sym", Path(path).name, re.IGNORECASE):
        return "fsaverageSym"
    match = _MESH.match(space_label(path) or "")
    return match[0] if match else None


def _is_individual_volume(path: PathLike) -> bool:
    """Named as a pipeline names a participant's derivatives, unlike ``sub-01_con.nii``."""
    entities = parse_entities(path)
    return (
        "sub" in entities
        and split_extension(path)[1] in (".nii", ".nii.gz", ".mgz", ".mif", ".mif.gz")
        and (bids_suffix(path) in ("mask", "dseg", "probseg") or entities.get("desc") == "preproc")
    )


def spaces_differ(first: str | None, second: str | None) -> bool:
    """Whether two labels are both known, and name different spaces."""
    if not (first and second):
        return False
    (space, _, cohort), (other_space, _, other_cohort) = (
        s.upper().partition("+") for s in (first, second)
    )
    space, other_space = (_SAME_SPACE.get(label, label) for label in (space, other_space))
    if cohort and other_cohort and cohort != other_cohort:
        return True
    # Plain "MNI", where the surface templates lie, goes with every version of that space. BIDS
    # calls SPM's version IXI549Space.
    are_mni = all(label.startswith(("MNI", "IXI549")) for label in (space, other_space))
    return space != other_space and not ("MNI" in (space, other_space) and are_mni)


def with_hemisphere(name: str, hemisphere: str) -> str:
    """``hemi-`` put before the output's own ``desc-``, or in its BIDS place for the BIDS App."""
    from_app = re.search(r"^sub-.*_label-cortex_desc-[^_]+_[^_]+$", name)
    first = re.search(f"_({'|'.join(_AFTER_HEMISPHERE)})-", name)
    position = first.start() if from_app and first else name.rfind("_desc-")
    if position < 0:
        position = len(name)
    return f"{name[:position]}_hemi-{hemisphere}{name[position:]}"


def band_name(stem: str, band: int, suffix: str) -> str:
    return f"{stem}_desc-band{band:02d}_{suffix}"
