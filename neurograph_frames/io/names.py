"""What file names say: extensions, hemispheres and BIDS entities."""

import re
from collections.abc import Mapping
from pathlib import Path

from .files import PathLike

HEMISPHERES = ("L", "R")
HEMISPHERE_WORDS = {"L": "left", "R": "right"}

_EXTENSION = re.compile(
    r"((\.(func|shape|surf|label|time))?\.gii|(\.(dtseries|dscalar|dlabel))?\.nii"
    r"|\.(mgz|mgh|mif|img|hdr|mat|npy|npz|tsv|csv|txt|json|annot|h5|mnc))(\.gz)?$",
    re.IGNORECASE,
)
# From the surest to the least sure: in "tap_lh.R.func.gii" the hemisphere is R.
_HEMISPHERE_MARKS = (
    r"(?:^|_)hemi-([LR])(?=[_.]|$)",
    r"(?:^|\.)(L|R|lh|rh)(?=\.|$)",
    r"(?:^|[_.-])(L|R|lh|rh)(?=[_.-]|$)",
    r"(?:^|\.)(LH|RH)(?=\.|$)",
)
_AFTER_HEMISPHERE = ("space", "cohort", "res", "den", "label", "desc")


def split_extension(path: PathLike) -> tuple[str, str]:
    """A file's name without its extension, and the extension in lower case."""
    name = Path(path).name
    found = _EXTENSION.search(name)
    return (name[: found.start()], found.group().lower()) if found else (name, "")


def split_hemisphere(stem: str) -> tuple[str, str | None]:
    """A stem without its hemisphere mark, and ``L``, ``R`` or None."""
    for pattern in _HEMISPHERE_MARKS:
        if found := re.search(pattern, stem):
            rest = (stem[: found.start()] + stem[found.end() :]).strip("._-")
            return rest or "surface", found.group(1)[0].upper()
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
    entities = parse_entities(path)
    # A template's cut-out of the cerebellum, such as MNI152NLin6AsymC, is in the same space.
    label = entities.get("space") or entities.get("tpl")
    return label and re.sub(r"(?<=ym)C$", "", label)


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
