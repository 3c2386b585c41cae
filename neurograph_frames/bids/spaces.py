"""Finds the chain of transforms on disk that leads from one space to another."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path

from ..io.files import has_content
from ..io.names import space_label
from ..io.templates import CEREBELLUM_SPACE
from ..io.transforms import LEVEL, TILT, Step, is_linear
from .datasets import BidsFile
from .participant import NATIVE_SPACES, UNNAMED_SPACE, Participant, Variant

QSIPREP_T1W = "QSIPrep's T1w"
"""Before version 1.0 QSIPrep called its ACPC-aligned space T1w, though it is not fMRIPrep's."""

_TRANSFORM_EXTENSIONS = (".txt", ".mat", ".h5", ".nii.gz")
_SYNONYMS = {"anat": "T1w", "T1wNative": "T1w", "T1wACPC": QSIPREP_T1W}
_NOT_SHARED = ("orig", "scanner", "fsnative")
"""These labels mean something else in each file that has them."""


class Spaces:
    """The spaces around one run, joined by the participant's transforms."""

    def __init__(self, participant: Participant, run: BidsFile) -> None:
        self._participant = participant
        functional = {
            file.dataset for file in participant.files if file.datatype in ("func", "pet")
        }
        self._diffusion = {
            file.dataset
            for file in participant.files
            if file.datatype == "dwi" or "qsi" in file.dataset.root.name.lower()
        } - functional
        self._cohorts: dict[str, set[str]] = {}
        for entities in (file.entities for file in participant.files):
            if "space" in entities and "cohort" in entities:
                self._cohorts.setdefault(entities["space"], set()).add(entities["cohort"])
        self._t1w = self._t1w_header(run)
        self._links: dict[str, dict[str, list[Step]]] = {}
        self._levelled: set[str] = set()
        files = participant.companions(
            run, lambda f: f.suffix == "xfm" and f.extension in _TRANSFORM_EXTENSIONS
        )
        # Forward uses come first, so that a file's own inverse beats inverting it.
        for inverse in False, True:
            for file in files:
                if not inverse or is_linear(file.path):
                    self._link(file, inverse)

    def space_of(self, file: BidsFile) -> str:
        if "space" in file.entities:
            return self._name(space_label(file.path) or file.entities["space"], file)
        if file.suffix == "statmap":
            return UNNAMED_SPACE
        native = {"func": NATIVE_SPACES["bold"], "pet": NATIVE_SPACES["pet"]}
        return self._name(native.get(file.datatype, "T1w"), file)

    def space_named(self, path: Path) -> str | None:
        """The space of a file that the user gave, if its name or its place tells."""
        label = space_label(path)
        for file in self._participant.files:
            if label and file.path.name == path.name and file.path.parent == path.parent.resolve():
                return self.space_of(file)
        return label and self._name(label, None)

    def knows(self, space: str) -> bool:
        return space in self._links or any(space in ends for ends in self._links.values())

    def route(self, start: str, end: str) -> list[Step] | None:
        """The fewest transforms that bring an image from ``start`` to ``end``; None if none do."""
        routes: dict[str, list[Step]] = {start: []}
        waiting = deque([start])
        while waiting:
            space = waiting.popleft()
            for target, steps in self._links.get(space, {}).items():
                if target not in routes:
                    routes[target] = [*routes[space], *steps]
                    waiting.append(target)
        return routes.get(end)

    def route_of(self, variant: Variant, end: str) -> list[Step] | None:
        """A run's route. The voxels of a CIFTI file are in MNI space, and stay there."""
        if variant.form == "volume":
            return self.route(self.space_of(variant.file), end)
        return [] if variant.form == "cifti" and end in (CEREBELLUM_SPACE, variant.space) else None

    def warnings_about(self, steps: Sequence[Step]) -> list[str]:
        """What a route through QSIPrep's anatomical space has to take on trust."""
        if self._levelled.isdisjoint(file for file, _ in steps):
            return []
        if self._t1w is None:
            return [
                "QSIPrep's anat space was taken to be T1w. That is centimetres off if the T1w is"
                " oblique, and no T1w image was found to tell. Pass the anatomical output with -d."
            ]
        merged = [
            file.dataset
            for file in self._participant.files
            if (file.datatype, file.suffix, file.entities.get("from")) == ("anat", "xfm", "orig")
        ]
        if len(set(merged)) < len(merged) and not self._participant.has_anatomy_by_session:
            return [
                "Several anatomical images were merged, and QSIPrep's merged image may not lie"
                " where the functional pipeline's does. Check the alignment in the report."
            ]
        return []

    def _link(self, file: BidsFile, inverse: bool) -> None:
        labels = [file.entities.get(key, "") for key in ("from", "to")]
        if (
            not all(labels)
            or set(labels) & set(_NOT_SHARED)
            or file.entities.get("mode", "image") != "image"
        ):
            return
        start, end = (self._name(label, file, beside_acpc="ACPC" in labels) for label in labels)
        if inverse:
            start, end = end, start
        steps: list[Step] = [(str(file.path), inverse)]
        if file.dataset in self._diffusion and "T1w" in (start, end):
            # QSIPrep works on the T1w with its header's rotation dropped.
            self._levelled.add(str(file.path))
            if self._t1w is not None:
                steps = (
                    [(self._t1w, LEVEL), *steps] if start == "T1w" else [*steps, (self._t1w, TILT)]
                )
        self._links.setdefault(start, {}).setdefault(end, steps)

    def _t1w_header(self, run: BidsFile) -> str | None:
        """An image on the grid of the T1w that the run was aligned to."""
        grids = ("T1w", "preproc"), ("mask", "brain"), ("dseg", None), ("dseg", "aseg")
        files = self._participant.companions(
            run,
            lambda f: (
                f.is_volume
                and f.datatype == "anat"
                and f.dataset not in self._diffusion
                and not {"space", "seg"} & f.entities.keys()
                and (f.suffix, f.entities.get("desc")) in grids
            ),
        )
        files.sort(key=lambda file: (not has_content(file.path), file.suffix != "T1w"))
        return str(files[0].path) if files else None

    def _name(self, label: str, file: BidsFile | None, beside_acpc: bool = False) -> str:
        if label == "T1w" and file and file.dataset in self._diffusion and not beside_acpc:
            return QSIPREP_T1W
        # A label without its cohort can mean only one, if the participant's files have only one.
        if len(cohorts := self._cohorts.get(label, ())) == 1:
            return f"{label}+{next(iter(cohorts))}"
        return _SYNONYMS.get(label, label)


def route_length(steps: Sequence[Step]) -> int:
    """The registrations in a route, each of which adds its error."""
    return sum(how not in (LEVEL, TILT) for _, how in steps)
