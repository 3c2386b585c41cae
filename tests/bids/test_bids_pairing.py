"""Each run gets its own files, and none is passed over without a word."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from bids.layout import BIDSLayout, BIDSLayoutIndexer, Query
from bids_trees import ASEG, SPACE, add_run, describe, participant_rows, small_cohort
from synthetic import itk_text, save_volume

from neurograph_frames.bids.datasets import find_datasets
from neurograph_frames.bids.participant import Participant
from neurograph_frames.bids.planning import Extras, plan_participant
from neurograph_frames.bids.recipes import AnatomyChoices
from neurograph_frames.bids.selection import Selection, read_filters
from neurograph_frames.errors import InputError

RUN = "sub-01_task-tap_run-01"


@pytest.fixture
def root(tmp_path):
    return small_cohort(tmp_path, 1)


def planned(root, *others, filters=None, spaces=(), **extras):
    datasets, chosen = find_datasets(root, list(map(str, others)), None), ({}, {})
    if filters:
        (root.parent / "filters.json").write_text(json.dumps(filters))
        chosen = read_filters(root.parent / "filters.json", datasets)
    selection = Selection((), (), spaces, *chosen)
    plan = plan_participant(
        Participant("01", datasets), ["cerebellum"], selection, AnatomyChoices(), Extras(**extras)
    )
    sources = {s.stem.partition("_space")[0]: s for a in plan.analyses for s in a.sources}
    warnings = [message for analysis in plan.analyses for message in analysis.warnings]
    return sources, " ".join([*plan.failures, *plan.skipped, *warnings])


def add_table(root, name):
    path = root / "sub-01/func" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("onset\n1\n")
    return str(path)


@pytest.mark.parametrize("labels", [None, ["01"]])
def test_a_dataset_has_the_files_that_pybids_lists(root, tmp_path, labels):
    others = "sub-02/anat", "sub-01/figures", "sub-01/.git", "sourcedata/sub-01", "code"
    others += ("sub-01/micr/sub-01_SPIM.ome.zarr/0",)
    for folder in *others, "node-run/sub-01", "node-run/sub-02", "node-run/reports":
        (root / folder).mkdir(parents=True)
        (root / folder / "sub-01_T1w.json").write_text("{}")
    (root / "sub-01/func/sub-01_unfetched.nii.gz").symlink_to(tmp_path / "absent")
    (root / "sub-01/linked").symlink_to(root / "code")
    dataset = find_datasets(root, [], labels)[0]
    listed = {file.path for files in dataset.files.values() for file in files}
    assert listed == pybids_files(pybids_index(dataset))
    assert root / "sub-01/linked/sub-01_T1w.json" in listed
    assert (root / "node-run/sub-02/sub-01_T1w.json" in listed) == (labels is None)


def pybids_index(dataset):
    indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=[dataset._ignored])
    return BIDSLayout(dataset.root, validate=False, config=["bids", "derivatives"], indexer=indexer)


def pybids_files(layout, **query):
    return set(map(Path, layout.get(return_type="file", **query)))


def test_a_filter_selects_what_a_query_of_pybids_does(root):
    for entities in "run-10", "run-0", "acq-Fast_run-2_echo-01", "echo-1_res-02", "ce-x_dir-AP":
        add_table(root, f"sub-01_task-rest_{entities}_bold.nii.gz")
    dataset = find_datasets(root, [], None)[0]
    layout, special = pybids_index(dataset), {None: Query.NONE, "*": Query.ANY}
    queries = [{"task": "rest", "run": [2, None]}, {"suffix": "bold", "acquisition": "fast"}]
    for name in layout.get_entities():
        labels = {str(file.entities[name]) for file in layout.get(**{name: Query.ANY})}
        choices = [*labels, *(label.lstrip("0.") or "0" for label in labels), "1", "other"]
        if labels:
            queries += [{name: value} for value in (*choices, None, "*", [], [choices[0], None])]
    for query in queries:
        asked = {
            name: [special.get(v, str(v)) for v in (value if isinstance(value, list) else [value])]
            for name, value in query.items()
        }
        assert dataset.matching(query) == pybids_files(layout, **asked), query


def test_a_folder_that_cannot_be_listed_is_not_passed_over(root, monkeypatch):
    scandir = os.scandir

    def guarded(path):
        if str(path).endswith("sub-01/func"):
            raise PermissionError(13, "Permission denied", path)
        return scandir(path)

    monkeypatch.setattr(os, "scandir", guarded)
    with pytest.raises(InputError, match="sub-01/func: this folder cannot be listed"):
        [dataset.files for dataset in find_datasets(root, [], None)]


def test_a_row_finds_its_participant_as_in_any_table_of_people(tmp_path):
    file = tmp_path / "participants.tsv"
    file.write_text("participant_id\tage\nLAB_A1\t1\nsub-sub02\t2\nsub03\t3\n4.0\t4\nB5\t5\n")
    people = participant_rows(file, ["04", "LABA1", "sub02", "sub03", "B5b"])
    assert people.tables[0].text("age") == ["4", "1", "2", "3", None]
    with pytest.raises(InputError, match="sub-04 and sub-4 are one id"):
        participant_rows(file, ["04", "4"])


def unfetch(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    path.symlink_to(".git/annex/objects/absent")


def test_another_acquisition_lends_no_confounds_mask_or_sidecar(root):
    other = add_run(root, f"{RUN}_acq-fast")
    other.with_name(other.name.replace(".nii.gz", ".json")).unlink()
    table = add_table(root, f"{RUN}_desc-confounds_timeseries.tsv")
    add_table(root, f"{RUN}_events.tsv")
    save_volume(root / f"sub-01/func/{RUN}_space-{SPACE}_desc-brain_mask.nii.gz", ASEG)
    sources, messages = planned(root)
    plain, fast = sources[RUN], sources[f"{RUN}_acq-fast"]
    assert plain.confounds == table and plain.brain_mask and plain.metadata
    assert not (fast.confounds or fast.brain_mask or fast.metadata)
    assert "No confounds table" in messages and "from another run" in messages


def test_a_run_is_not_moved_by_another_run_s_transform(root):
    save_volume(root / "sub-01/anat/sub-01_desc-aseg_dseg.nii.gz", ASEG)
    for name in "sub-01_task-x", "sub-01_task-x_acq-fast":
        save_volume(root / f"sub-01/func/{name}_desc-preproc_bold.nii.gz", ASEG)
    (root / "sub-01/func/sub-01_task-x_from-boldref_to-T1w_xfm.txt").write_text(itk_text(np.eye(4)))
    sources, messages = planned(root)
    assert set(sources) == {RUN, "sub-01_task-x_label-cerebellum"} and "acq-fast" in messages


def test_confounds_belong_to_one_stage_dataset_and_run(root, tmp_path):
    older = describe(tmp_path / "older", "fMRIPrep")
    foreign = add_table(older, f"{RUN}_desc-confounds_timeseries.tsv")
    assert planned(root, older)[0][RUN].confounds is None
    add_table(root, f"{RUN}_desc-confounds_timeseries.tsv")
    save_volume(root / f"sub-01/func/{RUN}_space-{SPACE}_desc-smoothAROMAnonaggr_bold.nii.gz", ASEG)
    sources, messages = planned(root, filters={"bold": {"desc": "smoothAROMAnonaggr"}})
    assert sources[RUN].confounds is None and "before the stage" in messages
    add_run(root, "sub-01_task-tap_run-02")
    sources, messages = planned(root, confounds=foreign)
    assert list(sources) == [RUN] and "another run's" in messages


def test_every_run_is_used_or_named(root, tmp_path):
    add_run(root, "sub-01_task-combined_echo-1")
    table = add_table(root, "sub-01_task-combined_desc-confounds_timeseries.tsv")
    for echo in 1, 2:
        add_run(root, f"sub-01_task-single_echo-{echo}")
    add_run(root, "sub-01_task-elsewhere", space="T1w")
    save_volume(root / f"sub-01/func/sub-01_task-odd_space-{SPACE}_desc-mine_bold.nii.gz", ASEG)
    add_run(describe(tmp_path / "older", "fMRIPrep"), "sub-01_task-old")
    sources, messages = planned(root, tmp_path / "older", spaces=[SPACE])
    assert set(sources) == {RUN, "sub-01_task-combined_echo-1"}
    assert sources["sub-01_task-combined_echo-1"].confounds == table
    assert all(f"task-{task}_bold" in messages for task in ("single", "elsewhere", "odd", "old"))


def test_only_a_needed_file_must_be_fetched(root):
    raw = describe(root / "sourcedata/raw", "scanner")
    for name in (
        "dataset_description.json",
        f"sub-01/func/{RUN}_bold.json",
        f"sub-01/func/{RUN}_events.tsv",
    ):
        unfetch(raw / name)
    unfetch(root / f"sub-01/anat/sub-01_space-{SPACE}_desc-aparcaseg_dseg.nii.gz")
    sources, messages = planned(root)
    assert sources[RUN].metadata == {"RepetitionTime": 2} and "no event-locked curves" in messages
    unfetch(next(root.glob("sub-01/func/*bold.json")))
    sources, messages = planned(root)
    assert not sources and "datalad get" in messages


def test_two_cohorts_of_a_template_are_two_spaces(tmp_path):
    root = describe(tmp_path / "fmriprep", "fMRIPrep")
    add_run(root, RUN, space="MNIInfant_cohort-1")
    aseg = save_volume(
        root / "sub-01/anat/sub-01_space-MNIInfant_cohort-2_desc-aseg_dseg.nii", ASEG
    )
    assert not planned(root)[0]
    aseg.rename(str(aseg).replace("cohort-2", "cohort-1"))
    assert planned(root)[0]


def test_pet_is_chosen_by_its_correction_and_keeps_the_raw_data_s_clock(root):
    for name, sidecar in (
        ("trc-a", None),
        ("trc-a_pvc-GTM", None),
        ("trc-b", {"PVCMethod": "GTM"}),
    ):
        path = root / f"sub-01/pet/sub-01_{name}_space-{SPACE}_desc-preproc_pet.nii.gz"
        save_volume(path, ASEG, sidecar=sidecar)
    raw = describe(root / "sourcedata/raw", "scanner")
    stated = {"InjectionStart": -60, "Units": "Bq/mL"}
    save_volume(raw / "sub-01/pet/sub-01_trc-a_pet.nii.gz", ASEG, sidecar=stated)
    sources, _ = planned(root, filters={"pet": {"pvc": "gtm"}})
    assert set(sources) == {RUN, "sub-01_trc-a_pvc-GTM", "sub-01_trc-b"}
    assert sources["sub-01_trc-a_pvc-GTM"].metadata == {"InjectionStart": -60}
    assert set(planned(root, filters={"pet": {"pvc": None}})[0]) == {RUN, "sub-01_trc-a"}


def test_one_run_s_onsets_are_not_laid_on_a_concatenation(root, tmp_path):
    denoised = describe(tmp_path / "xcpd", "xcp_d")
    name = f"sub-01/func/sub-01_task-tap_space-{SPACE}_desc-denoised_bold.nii.gz"
    save_volume(denoised / name, ASEG)
    assert planned(denoised, root)[0]["sub-01_task-tap"].events
    add_run(root, "sub-01_task-tap_run-02")
    sources, messages = planned(denoised, root)
    assert sources["sub-01_task-tap"].events is None and "joins several runs" in messages
