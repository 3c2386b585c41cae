"""Which of a participant's images are analysed, and why any other is passed over."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ..io.names import join_entities
from .datasets import BidsFile, Dataset
from .participant import VARIANT_KEYS, Participant, Variant
from .selection import Selection

_SURFACE_EXTENSIONS = {
    "bold": (".func.gii", ".dtseries.nii", ".dscalar.nii"),
    "pet": (".func.gii", ".dtseries.nii", ".dscalar.nii"),
    "statmap": (".gii", ".func.gii", ".shape.gii", ".dscalar.nii"),
    "thickness": (".shape.gii", ".dscalar.nii"),
}
_STAGES = (None, "preproc", "denoised")
_COMBINED_OVER = ("run", "dir", "ses")


@dataclass
class Runs:
    chosen: list[list[Variant]] = field(default_factory=list)
    """Each run, as the variants to choose among."""
    passed_over: list[str] = field(default_factory=list)


def is_signal(file: BidsFile) -> bool:
    """A participant's preprocessed BOLD or PET, map of a contrast, or thickness."""
    if file.suffix not in _SURFACE_EXTENSIONS or "sub" not in file.entities:
        return False
    on_surface = file.extension in _SURFACE_EXTENSIONS[file.suffix]
    if file.suffix == "thickness":
        return on_surface
    # A raw image has neither a desc nor a space.
    marks = ["contrast"] if file.suffix == "statmap" else ["desc", "space"]
    return (on_surface or file.is_volume) and any(key in file.entities for key in marks)


def find_runs(participant: Participant, selection: Selection) -> Runs:
    signals = [file for file in participant.files if is_signal(file)]
    if "thickness" not in selection.named and not _is_anatomy_alone(participant, signals):
        signals = [file for file in signals if file.suffix != "thickness"]
    files = [file for file in signals if selection.wants(file)]
    reasons: dict[BidsFile, str] = {}
    for rule in _other_stage, _single_echo, _other_dataset, _other_statistic, _counted_twice:
        reasons |= rule(files, selection)
        files = [file for file in files if file not in reasons]
    runs = Runs([group for run in _grouped(files) for group in selection.by_space(run)])
    used = {_scan(variant.file) for run in runs.chosen for variant in run}
    reasons = dict.fromkeys(files, "it is not in a space that --space names") | reasons
    names: dict[str, list[str]] = {}
    for file, reason in reasons.items():
        if _scan(file) not in used:
            used.add(_scan(file))
            names.setdefault(reason, []).append(_scan(file))
    runs.passed_over = [f"{', '.join(scans)}: {reason}." for reason, scans in names.items()]
    return runs


def _is_anatomy_alone(participant: Participant, signals: list[BidsFile]) -> bool:
    """As in sMRIPrep's output. Where BOLD or PET has failed, thickness is no stand-in."""
    return all(file.suffix == "thickness" for file in signals) and not any(
        next(file.dataset.root.glob(f"sub-*/{level}{datatype}"), None)
        for file in signals[:1]
        for level in ("", "ses-*/")
        for datatype in ("func", "pet")
    )


def _other_stage(files: list[BidsFile], selection: Selection) -> dict[BidsFile, str]:
    return {
        file: f"only a filter file selects desc-{file.entities['desc']}"
        for file in files
        if file.entities.get("desc") not in _STAGES and not selection.chooses_by(file, "desc")
    }


def _single_echo(files: list[BidsFile], selection: Selection) -> dict[BidsFile, str]:
    """Some versions of fMRIPrep leave echo-1 in the name of the echoes' resampled combination."""
    echoes: dict[Any, set[str | None]] = {}
    for file in files:
        if "space" in file.entities or "echo" not in file.entities:
            echoes.setdefault((file.dataset, _scan(file)), set()).add(file.entities.get("echo"))
    return {
        file: "it has single echoes and no combination; a filter file can select an echo"
        for file in files
        if "echo" in file.entities
        and not selection.chooses_by(file, "echo")
        and not ("space" in file.entities and len(echoes[file.dataset, _scan(file)]) == 1)
    }


def _other_dataset(files: list[BidsFile], selection: Selection) -> dict[BidsFile, str]:
    """Each kind comes from the first dataset that has any. BOLD and its contrasts are one kind."""
    origins: dict[str, Dataset] = {}
    reasons = {}
    for file in files:
        kind = file.suffix if file.suffix in selection.named else file.datatype
        if file.dataset.is_linked or origins.setdefault(kind, file.dataset) is not file.dataset:
            reasons[file] = f"only the further dataset {file.dataset.name} has it"
    return reasons


def _other_statistic(files: list[BidsFile], selection: Selection) -> dict[BidsFile, str]:
    """One statistic for each contrast. An F test's effect is no single map."""
    maps = [f for f in files if f.suffix == "statmap" and not selection.chooses_by(f, "stat")]
    present: dict[str, set[str | None]] = {}
    for file in maps:
        present.setdefault(_scan(file), set()).add(file.entities.get("stat"))
    best = {}
    for scan, stats in present.items():
        preferred = ("z", "t") if "F" in stats else ("effect", "z", "t")
        best[scan] = next((stat for stat in preferred if stat in stats), None)
    return {
        file: "it has no effect, z or t map; a filter file can select another stat"
        for file in maps
        if file.entities.get("stat") != best[_scan(file)]
    }


def _counted_twice(files: list[BidsFile], _: Selection) -> dict[BidsFile, str]:
    """XCP-D may write runs and their concatenation, and FitLins their contrasts and combination."""
    reasons = {}
    derived = [f for f in files if f.suffix == "statmap" or f.entities.get("desc") == "denoised"]
    for whole in derived:
        for part in (file for file in derived if _combines(whole, file)):
            if whole.suffix == "statmap":
                reasons[part] = "a map that combines it with the other runs is used"
            else:
                reasons[whole] = "it joins runs that are analysed one by one"
    return reasons


def _combines(whole: BidsFile, part: BidsFile) -> bool:
    whole_entities, part_entities = whole.entities.items(), part.entities.items()
    if whole.node and part.node and whole_entities <= part_entities and _is_first_level(part):
        # A later node keeps only the entities that it groups by, and one run has no number.
        return not _is_first_level(whole)
    return (
        whole.suffix == part.suffix
        and whole_entities < part_entities
        and all(key in _COMBINED_OVER for key, _ in part_entities - whole_entities)
    )


def _is_first_level(file: BidsFile) -> bool:
    """FitLins writes design matrices beside the maps of its first node alone.

    A copy of the maps alone has none, but the node's name then tells.
    """
    if any(file.path.parent.glob("*design.tsv")):
        return True
    return re.match(r"node-(run|first|l(evel)?1(?!\d))", file.node or "", re.IGNORECASE) is not None


def _grouped(files: Iterable[BidsFile]) -> list[list[Variant]]:
    runs: dict[Any, dict[Any, list[BidsFile]]] = {}
    for file in files:
        entities = file.entities.items()
        run = file.suffix, *(item for item in entities if item[0] not in VARIANT_KEYS)
        variant = file.path.parent, file.extension, *sorted(i for i in entities if i[0] != "hemi")
        runs.setdefault((file.node, *run), {}).setdefault(variant, []).append(file)
    return [[Variant(tuple(files)) for files in run.values()] for run in runs.values()]


def _scan(file: BidsFile) -> str:
    """A name for all the forms in which one measurement was written."""
    ignored = (*VARIANT_KEYS, "echo", "stat")
    entities = {key: value for key, value in file.entities.items() if key not in ignored}
    return f"{join_entities(entities)}_{file.suffix}"
