"""One participant's files across all datasets, and which of them go with a run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..io.text import read_json
from ..signals.sidecar import ACQUISITION_KEYS, sidecar_values
from .datasets import BidsFile, Dataset, same_label

UNNAMED_SPACE = "unnamed"
INDIVIDUAL_SPACES = ("T1w", "T2w", "anat", "ACPC", "fsnative", "boldref", "petref", "func", "run")
NATIVE_SPACES = {"bold": "boldref", "pet": "petref"}

VARIANT_KEYS = ("hemi", "space", "cohort", "res", "den", "desc")
"""Entities that tell the forms of one run apart."""
_DESCRIBING_KEYS = (*VARIANT_KEYS, "from", "to", "mode", "label", "seg")
_DERIVED_KEYS = ("echo", "part", "pvc", "hash", "contrast", "stat")
"""A file without one of these serves all its values."""


@dataclass(frozen=True)
class Variant:
    """A run in one space and form: one file, or one for each hemisphere."""

    files: tuple[BidsFile, ...]

    @property
    def file(self) -> BidsFile:
        return self.files[0]

    @property
    def entities(self) -> dict[str, str]:
        return {key: value for key, value in self.file.entities.items() if key != "hemi"}

    @property
    def form(self) -> str:
        if self.file.is_volume:
            return "volume"
        return "surface" if ".gii" in self.file.extension else "cifti"

    @property
    def space(self) -> str:
        unlabelled = NATIVE_SPACES | {"thickness": "fsnative", "statmap": UNNAMED_SPACE}
        return self.entities.get("space") or unlabelled[self.file.suffix]

    def __str__(self) -> str:
        return f"{self.space} ({self.form})"


class Participant:
    def __init__(self, label: str, datasets: Sequence[Dataset]) -> None:
        self.label, self.datasets = label, datasets
        self.files = [
            file
            for dataset in datasets
            for owner in (label, None)
            for file in dataset.files.get(owner, [])
        ]
        self._anatomies: dict[Dataset, set[str | None]] = {}
        for file in self.files:
            if file.suffix == "T1w" and file.entities.get("desc") == "preproc":
                self._anatomies.setdefault(file.dataset, set()).add(file.entities.get("ses"))

    @property
    def has_anatomy_by_session(self) -> bool:
        """Whether T1w names another space in each session."""
        return len(set().union(*self._anatomies.values()) - {None}) > 1

    def companions(self, run: BidsFile, wanted: Callable[[BidsFile], bool]) -> list[BidsFile]:
        """Files that may serve a run, best first: its own, its session's, the participant's, and
        then another session's, as where the only anatomy was taken on the first visit.
        """

        anatomy = self.anatomy_session(run)

        def rank(file: BidsFile) -> tuple[int, bool, int]:
            session = file.entities.get("ses")
            if session is None:
                distance = 1
            elif session == run.entities.get("ses"):
                distance = 0
            else:
                distance = 2
            return (
                distance,
                file.dataset is not run.dataset,
                -len(file.entities) if file.datatype == run.datatype else 0,
            )

        def serves(file: BidsFile) -> bool:
            if file.datatype in ("anat", "dwi"):
                return not self.has_anatomy_by_session or self.anatomy_session(file) == anatomy
            return file.datatype == run.datatype and same_acquisition(file, run)

        ranked = sorted((file for file in self.files if wanted(file) and serves(file)), key=rank)
        near = [file for file in ranked if rank(file)[0] < 2]
        far = ranked[len(near) :]
        # Which of several other sessions the run was aligned to cannot be told.
        return near + far if len({file.entities["ses"] for file in far}) == 1 else near

    def inherited(
        self, run: BidsFile, suffixes: Sequence[str], extension: str, **entities: str
    ) -> list[BidsFile]:
        """The files that apply to a run by inheritance, most specific first."""
        applicable = [
            file
            for file in self.files
            if file.suffix in suffixes
            and file.extension == extension
            and all(file.entities.get(key) == value for key, value in entities.items())
            and file.applies_to(run, list(entities))
        ]
        return sorted(
            applicable,
            key=lambda file: (
                -len(file.entities),
                -len(file.path.parts),
                file.dataset is not run.dataset,
            ),
        )

    def is_another_runs(self, file: BidsFile, run: BidsFile) -> bool:
        """Whether a file that a run would inherit is named just as another acquisition is."""
        return not same_acquisition(file, run) and any(
            other.suffix == run.suffix
            and other.extension != ".json"
            and same_acquisition(file, other)
            for other in self.files
        )

    def metadata(self, run: BidsFile) -> dict[str, Any]:
        """The sidecar values that we use. Of another dataset's, only some still hold."""
        values: dict[str, Any] = {}
        sidecars = self.inherited(run, [run.suffix], ".json")
        for file in sorted(sidecars, key=lambda file: file.dataset is not run.dataset):
            is_own = file.dataset is run.dataset
            is_complete = run.suffix == "bold" and "RepetitionTime" in values
            if is_own and self.is_another_runs(file, run):
                continue
            if (is_complete and not is_own) or (file.is_unfetched and (values or not is_own)):
                continue
            content = sidecar_values(read_json(file.path), run.suffix)
            values = {k: v for k, v in content.items() if is_own or k in ACQUISITION_KEYS} | values
        return values

    def anatomy_session(self, file: BidsFile) -> str | None:
        """The session whose anatomical image a file's pipeline aligned it to."""
        sessions = self._anatomies.get(file.dataset, set())
        if not sessions and file.datatype == "dwi":
            # QSIRecon writes no anatomy, and works in QSIPrep's.
            diffusion = {other.dataset for other in self.files if other.datatype == "dwi"}
            sessions = sessions.union(*(self._anatomies.get(d, ()) for d in diffusion))
        return next(iter(sessions)) if len(sessions) == 1 else file.entities.get("ses")


def same_acquisition(file: BidsFile, run: BidsFile) -> bool:
    """Unlike inheritance, by which ``task-rest`` would also serve ``task-rest_acq-fast``."""
    keys = {*file.entities, *(key for key in run.entities if key not in _DERIVED_KEYS)}
    return all(
        same_label(key, file.entities.get(key, ""), run.entities.get(key))
        for key in keys.difference(_DESCRIBING_KEYS)
    )
