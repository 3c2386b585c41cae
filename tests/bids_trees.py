"""Small simulated BIDS derivatives."""

import json

import numpy as np
from synthetic import ellipsoid, save_volume, smooth_volume

from neurograph_frames.bids.people import read_participants

SIDES = np.sign(np.arange(15) - 7)[:, None, None]
ASEG = ellipsoid() * np.where(SIDES < 0, 8, 47)
SPACE = "MNI152NLin2009cAsym"


def describe(root, tool):
    root.mkdir(parents=True, exist_ok=True)
    description = {
        "Name": tool,
        "BIDSVersion": "1.8.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": tool}],
    }
    (root / "dataset_description.json").write_text(json.dumps(description))
    return root


def add_run(root, name, seed=0, space=SPACE, left_gain=1):
    entities = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
    values = 100 + smooth_volume(seed, 30) * np.where(SIDES < 0, left_gain, 1)[..., None]
    file = root.joinpath(*entities, "func", f"{name}_space-{space}_desc-preproc_bold.nii.gz")
    return save_volume(file, values, sidecar={"RepetitionTime": 2})


def small_cohort(folder, count):
    """BOLD that is stronger on the left, an aseg in its space, and events at the top level."""
    root = describe(folder / "fmriprep", "fMRIPrep")
    for number in range(1, count + 1):
        label = f"sub-{number:02d}"
        add_run(root, f"{label}_task-tap_run-01", number, left_gain=1.5)
        save_volume(root / label / "anat" / f"{label}_space-{SPACE}_desc-aseg_dseg.nii.gz", ASEG)
    (root / "task-tap_events.tsv").write_text(
        "onset\tduration\ttrial_type\n10\t1\ttap\n30\t1\ttap\n"
    )
    return root


def participant_rows(file, labels):
    return read_participants(file, (), labels, ()).rows_for([(label, None) for label in labels])
