"""A participant's FreeSurfer folder, where the pipelines keep it."""

import os
from dataclasses import dataclass
from pathlib import Path

from ..io.transforms import Step
from .datasets import BidsFile
from .participant import Participant


@dataclass(frozen=True)
class Reconstruction:
    folder: Path
    to_t1w: Step | None
    """From the scanner coordinates of its volumes and surfaces to the pipeline's T1w."""

    def file(self, name: str, hemisphere: str = "") -> Path | None:
        """Such as ``mri/ribbon.mgz``, or ``surf/?h.white`` with ``L`` or ``R``. None if absent."""
        path = self.folder / name.replace("?", hemisphere.lower())
        return path if os.path.lexists(path) else None


def find_reconstruction(participant: Participant, run: BidsFile) -> Reconstruction | None:
    """The one made from the run's anatomy: in ``sourcedata``, beside a legacy tree, or given."""
    transforms = participant.companions(
        run,
        lambda f: (
            (f.suffix, f.extension) == ("xfm", ".txt")
            and (f.entities.get("from"), f.entities.get("to")) == ("fsnative", "T1w")
        ),
    )
    # The pipeline that wrote the transform knows best which reconstruction it belongs to.
    datasets = [*(file.dataset for file in transforms), run.dataset, *participant.datasets]
    roots = [dataset.root for dataset in dict.fromkeys(datasets)]
    places = [root / "sourcedata" / "freesurfer" for root in roots] + roots
    places += [root.with_name("freesurfer") for root in roots if root.name.endswith("prep")]
    for place in places:
        if folder := _subject_folder(place, participant, run):
            return Reconstruction(folder, (str(transforms[0].path), False) if transforms else None)
    return None


def _subject_folder(place: Path, participant: Participant, run: BidsFile) -> Path | None:
    subject = f"sub-{participant.label}"
    own = place / f"{subject}_ses-{participant.anatomy_session(run)}"
    folders = [own]
    if not participant.has_anatomy_by_session:
        by_session = [path for path in place.glob(f"{subject}_ses-*") if "." not in path.name]
        folders = [place / subject, own, *(by_session if len(by_session) == 1 else ())]
    return next((f for f in folders if (f / "mri").is_dir() or (f / "surf").is_dir()), None)
