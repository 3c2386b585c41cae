"""Files that the user names once, for all participants."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..io.files import PathLike
from ..io.names import bids_suffix, parse_entities, split_extension
from .datasets import BidsFile
from .participant import Participant

_OF_THE_SCAN = ("sub", "ses", "acq", "ce", "rec", "run")


@dataclass(frozen=True)
class Extras:
    """What the user gave for every run they apply to."""

    seeds: Sequence[str] = ()
    reference_region: str | None = None
    """A file, or the label of PETPrep's reference masks."""
    events: str | None = None
    confounds: str | None = None
    pet_window: tuple[float, float] | None = None


def is_region_label(text: str) -> bool:
    return text.isalnum() and not Path(text).exists()


def own_reference_region(participant: Participant, run: BidsFile, region: str) -> Path:
    if not is_region_label(region):
        return own_version(participant, run, region)
    masks = participant.companions(
        run, lambda f: f.is_volume and f.suffix == "mask" and f.entities.get("desc") == "ref"
    )
    for mask in masks:
        if mask.entities.get("label") == region:
            return mask.path
    labels = ", ".join(sorted({mask.entities.get("label", "?") for mask in masks})) or "none"
    raise InputError(
        f"{region} is neither a file nor the label of one of this participant's reference masks"
        f" (found: {labels}). Run PETPrep with --ref-mask-name, or give a mask."
    )


def own_version(participant: Participant, run: BidsFile, named_file: PathLike) -> Path:
    """A file that is named after one participant stands for each participant's own."""
    path, entities = Path(named_file), parse_entities(named_file)
    if "sub" not in entities:
        return path
    theirs = _relabelled(path, "sub", entities["sub"], participant.label)
    candidates = [theirs]
    if "ses" in entities and "ses" in run.entities:
        session = _relabelled(theirs, "ses", entities["ses"], run.entities["ses"])
        candidates = [session] if participant.has_anatomy_by_session else [session, theirs]
    alike = participant.companions(run, lambda file: _content(file.path) == _content(path))
    for candidate in *candidates, *(file.path for file in alike):
        if candidate.is_symlink() or candidate.exists():
            return candidate
    raise InputError(
        f"{path.name} is named after one participant's scan, and {run.path.name} has no"
        f" {candidates[0].name} of its own. Add it; or, if the file suits everyone, take sub- out"
        " of its name."
    )


def _relabelled(path: Path, key: str, old: str, new: str) -> Path:
    return Path(re.sub(rf"(?<![^\W_]){key}-{re.escape(old)}(?![^\W_])", f"{key}-{new}", str(path)))


def _content(path: Path) -> tuple[object, ...]:
    """What a file holds, apart from whose it is."""
    entities = {k: v for k, v in parse_entities(path).items() if k not in _OF_THE_SCAN}
    return entities, bids_suffix(path), split_extension(path)[1]
