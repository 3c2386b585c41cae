"""Finds the chain of transforms on disk that leads from one space to another."""

from collections import deque

from ..io.transforms import Step, is_linear
from .datasets import BidsFile
from .participant import NATIVE_SPACES, Participant

QSIPREP_T1W = "QSIPrep's T1w"
"""Before version 1.0 QSIPrep called its ACPC-aligned space T1w, though it is not fMRIPrep's."""

_TRANSFORM_EXTENSIONS = (".txt", ".mat", ".h5", ".nii.gz")
_SYNONYMS = {"anat": "T1w", "T1wNative": "T1w", "T1wACPC": QSIPREP_T1W}
_NOT_SHARED = ("orig", "scanner", "fsnative")
"""These labels mean something else in each file that has them."""


class Spaces:
    """The spaces around one run, joined by the participant's transforms."""

    def __init__(self, participant: Participant, run: BidsFile) -> None:
        functional = {
            file.dataset for file in participant.files if file.datatype in ("func", "pet")
        }
        self._diffusion = {
            file.dataset
            for file in participant.files
            if file.datatype == "dwi" or "qsi" in file.dataset.root.name.lower()
        } - functional
        self._links: dict[str, dict[str, Step]] = {}
        files = participant.companions(
            run, lambda f: f.suffix == "xfm" and f.extension in _TRANSFORM_EXTENSIONS
        )
        # Forward uses come first, so that a file's own inverse beats inverting it.
        for inverse in False, True:
            for file in files:
                labels = file.entities.get("from"), file.entities.get("to")
                if (
                    None in labels
                    or set(labels) & set(_NOT_SHARED)
                    or file.entities.get("mode", "image") != "image"
                ):
                    continue
                start, end = (self._name(str(label), file, "ACPC" in labels) for label in labels)
                if not inverse or is_linear(file.path):
                    start, end = (end, start) if inverse else (start, end)
                    self._links.setdefault(start, {}).setdefault(end, (str(file.path), inverse))

    def space_of(self, file: BidsFile) -> str:
        unlabelled = {"func": NATIVE_SPACES["bold"], "pet": NATIVE_SPACES["pet"]}.get(
            file.datatype, "T1w"
        )
        space = self._name(file.entities.get("space", unlabelled), file)
        # Transforms write a template's cohort into its label.
        with_cohort = f"{space}+{file.entities.get('cohort')}"
        return with_cohort if self.knows(with_cohort) else space

    def knows(self, space: str) -> bool:
        return space in self._links or any(space in ends for ends in self._links.values())

    def route(self, start: str, end: str) -> list[Step] | None:
        """The fewest transforms that bring an image from ``start`` to ``end``; None if none do."""
        routes: dict[str, list[Step]] = {start: []}
        waiting = deque([start])
        while waiting:
            space = waiting.popleft()
            for target, step in self._links.get(space, {}).items():
                if target not in routes:
                    routes[target] = [*routes[space], step]
                    waiting.append(target)
        return routes.get(end)

    def _name(self, label: str, file: BidsFile, beside_acpc: bool = False) -> str:
        if label == "T1w" and file.dataset in self._diffusion and not beside_acpc:
            return QSIPREP_T1W
        return _SYNONYMS.get(label, label)
