"""One participant's files across all datasets, and the runs among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..io.text import lookup, read_json
from ..signals.sidecar import SIDECAR_KEYS
from .datasets import BidsFile, Dataset

INDIVIDUAL_SPACES = ("T1w", "T2w", "anat", "ACPC", "fsnative", "boldref", "petref", "func", "run")
NATIVE_SPACES = {"bold": "boldref", "pet": "petref"}

_VARIANT_KEYS = ("hemi", "space", "cohort", "res", "den", "desc")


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
        return (
            "volume"
            if self.file.is_volume
            else "surface"
            if ".gii" in self.file.extension
            else "cifti"
        )

    @property
    def space(self) -> str:
        return self.entities.get("space") or NATIVE_SPACES[self.file.suffix]

    def __str__(self) -> str:
        return f"{self.space} ({self.form})"


class Participant:
    def __init__(self, label: str, datasets: Sequence[Dataset]) -> None:
        self.label = label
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

    def runs(self, wanted: Callable[[BidsFile], bool]) -> list[list[Variant]]:
        """Each BOLD or PET run, as the variants in which it was written.

        Each of the two comes from one dataset, the first that has any.
        """
        origins: dict[str, Dataset] = {}
        runs: dict[Any, dict[Any, list[BidsFile]]] = {}
        for file in self.files:
            if not (is_signal(file) and wanted(file)):
                continue
            if origins.setdefault(file.suffix, file.dataset) is file.dataset:
                entities = file.entities.items()
                run = (
                    file.suffix,
                    *((key, value) for key, value in entities if key not in _VARIANT_KEYS),
                )
                variant = (
                    file.extension,
                    *sorted(item for item in entities if item[0] != "hemi"),
                )
                runs.setdefault(run, {}).setdefault(variant, []).append(file)
        return [[Variant(tuple(files)) for files in run.values()] for run in runs.values()]

    def companions(self, run: BidsFile, wanted: Callable[[BidsFile], bool]) -> list[BidsFile]:
        """Files that may serve a run, best first: its own, its session's, the participant's, and
        then another session's, as where the only anatomy was taken on the first visit.
        """

        anatomy = self._anatomy_of(run)

        def rank(file: BidsFile) -> tuple[int, bool, int]:
            session = file.entities.get("ses")
            distance = 1 if session is None else 0 if session == run.entities.get("ses") else 2
            return (
                distance,
                file.dataset is not run.dataset,
                -len(file.entities) * (file.datatype == run.datatype),
            )

        def serves(file: BidsFile) -> bool:
            if file.datatype in ("anat", "dwi"):
                return not self.has_anatomy_by_session or self._anatomy_of(file) == anatomy
            describing = [
                key
                for key in file.entities
                if key in (*_VARIANT_KEYS, "from", "to", "mode", "label", "seg")
            ]
            return file.datatype == run.datatype and file.applies_to(run, describing)

        found = sorted((file for file in self.files if wanted(file) and serves(file)), key=rank)
        near = [file for file in found if rank(file)[0] < 2]
        far = found[len(near) :]
        # Which of several other sessions the run was aligned to cannot be told.
        return near + far if len({file.entities["ses"] for file in far}) == 1 else near

    def inherited(
        self, run: BidsFile, suffixes: Sequence[str], extension: str, **entities: str
    ) -> list[BidsFile]:
        """The files that apply to a run by inheritance, most specific first."""
        found = [
            file
            for file in self.files
            if file.suffix in suffixes
            and file.extension == extension
            and all(file.entities.get(key) == value for key, value in entities.items())
            and file.applies_to(run, list(entities))
        ]
        return sorted(
            found,
            key=lambda file: (
                -len(file.entities),
                -len(file.path.parts),
                file.dataset is not run.dataset,
            ),
        )

    def metadata(self, run: BidsFile) -> dict[str, Any]:
        """The sidecar values that we use. Of another dataset's, only the TR still holds."""
        values: dict[str, Any] = {}
        sidecars = self.inherited(run, [run.suffix], ".json")
        for file in sorted(sidecars, key=lambda file: file.dataset is not run.dataset):
            content = read_json(file.path)
            for key in SIDECAR_KEYS if file.dataset is run.dataset else ["RepetitionTime"]:
                if (value := lookup(content, key)) is not None:
                    values.setdefault(key, value)
        return values

    def _anatomy_of(self, file: BidsFile) -> str | None:
        """The session whose anatomical image a file's pipeline aligned it to."""
        sessions = self._anatomies.get(file.dataset, set())
        if not sessions and file.datatype == "dwi":
            # QSIRecon writes no anatomy, and works in QSIPrep's.
            diffusion = {other.dataset for other in self.files if other.datatype == "dwi"}
            sessions = sessions.union(*(self._anatomies.get(d, ()) for d in diffusion))
        return next(iter(sessions)) if len(sessions) == 1 else file.entities.get("ses")


def is_signal(file: BidsFile) -> bool:
    """Preprocessed BOLD or PET. A raw image has neither a ``desc`` nor a ``space``."""
    return (
        file.suffix in NATIVE_SPACES
        and (file.is_volume or file.extension in (".func.gii", ".dtseries.nii", ".dscalar.nii"))
        and ("desc" in file.entities or "space" in file.entities)
    )
