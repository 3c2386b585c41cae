"""A record states what each node really used."""

import json

import pytest
from bids_trees import small_cohort

import neurograph_frames as ngf
from neurograph_frames.workflows import init_analysis_wf


def test_settings_that_were_changed_on_a_node(blob_file, left_map, tmp_path):
    workflow = init_analysis_wf(ngf.Settings(bands=5))
    workflow.base_dir = str(tmp_path / "work")
    workflow.inputs.inputnode.trait_set(graph_file=blob_file, in_files=[left_map])
    workflow.inputs.signals.missing_value = 0
    workflow.inputs.frame.bands = 3
    workflow.inputs.subbands.tolerance = 0.01
    workflow.run()
    result = ngf.load_results(folder := tmp_path / "work/analysis_wf/collect")
    assert (result.settings.missing_value, result.settings.bands) == (0, 3)
    assert any("different values of tolerance: 0.001, 0.01" in said for said in result.warnings)
    for name, used in ("energy", 0.01), ("laterality", 0.001):
        assert json.loads((folder / f"{name}.json").read_text())["Settings"]["tolerance"] == used


@pytest.mark.parametrize("given_to", [["01", "02"], ["01"]])
def test_the_app_s_group_level_keeps_the_frame_that_everyone_was_given(app, tmp_path, given_to):
    root, out = small_cohort(tmp_path, 2), tmp_path / "out"
    frame = ngf.save_frame(ngf.meyer_frame(3, lmax=1.5), tmp_path / "published.json")
    for label in "01", "02":
        words = ["--participant-label", label, *["--frame", frame] * (label in given_to)]
        app(root, out, "participant", "--graph", "cerebellum", *words)
    said, is_shared = app(root, out, "group").err, len(given_to) == 2
    assert ngf.load_results(out).frame.n_bands == (3 if is_shared else 7)
    assert ("not all given the same --frame" in said) != is_shared
